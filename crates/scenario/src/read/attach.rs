//! Fits a scenario to servers that are running already.

use super::value::Value;
use super::{Draft, Key};
use crate::{Persistence, Place, ScenarioError, Server};

impl Draft {
    /// The protocol of the servers.
    pub fn attached_server(&self) -> Result<Server, ScenarioError> {
        let cause = "--attach needs the servers' protocol: add --set cluster.server=memcached or redis, \
                     or for HTTP nginx (no shared fetches) or varnish (shared fetches)";
        let server =
            self.raw.get("cluster.server").filter(|it| !matches!(it, Server::Peer | Server::Node));
        server.ok_or_else(|| self.raw.error(&["cluster.server"], cause))
    }

    /// Gives it one peer for each of so many servers, of which the last are its gutter. The peers take
    /// the servers' `names`, unless the scenario has names of its own. Returns what it has overridden.
    pub fn attach(
        &mut self,
        servers: usize,
        names: Option<Vec<String>>,
        keeps_stores: bool,
    ) -> Result<Vec<String>, ScenarioError> {
        let (raw, mut notes, names) = (&self.raw, Vec::new(), &names.unwrap_or_default());
        let gutter = raw.get::<u32>("cluster.gutter").unwrap_or(0) as usize;
        let owners = servers.saturating_sub(gutter);
        if owners == 0 {
            let cause =
                format!("--attach has {servers} servers, which leaves none beside the gutter");
            return Err(raw.error(&["cluster.gutter"], cause));
        }
        if let Some(own) = raw.get::<Vec<String>>("cluster.names") {
            let is_swapped =
                own.iter().zip(names).any(|(own, name)| own != name && names.contains(own));
            let cause = match own.len() {
                count if count != owners => format!("holds {count} names for {owners} servers"),
                _ if is_swapped => "has the servers in another order than --attach".into(),
                _ => String::new(),
            };
            if !cause.is_empty() {
                return Err(raw.error(&["cluster.names"], format!("cluster.names {cause}")));
            }
        }
        if let Some(given) = raw.get::<u32>("cluster.peers").filter(|&it| it as usize != owners) {
            notes.push(format!(
                "cluster.peers is {owners}, not the scenario's {given}: one for each server"
            ));
        }
        if keeps_stores && raw.get("cluster.store") == Some(Persistence::Lost) {
            notes.push("cluster.store is kept, not lost: no server is stopped".into());
        }
        let takes_names =
            !names.is_empty() && !raw.has("cluster.names") && !raw.has("churn.replay");
        let place = Place::Flag("--attach".into());
        self.set(&format!("cluster.peers={owners}"))?;
        if keeps_stores {
            self.set("cluster.store=kept")?;
        }
        if takes_names {
            let key = Key::find("cluster.names").map_err(|cause| place.error(cause))?;
            self.raw.insert(key, Some(Value::Names(names[..owners].into())), place);
        }
        Ok(notes)
    }
}
