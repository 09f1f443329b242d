//! The flags of `--attach`.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use churnlab_chaos::kubernetes::Workload;
use churnlab_coordinator::attached::{Attachment, Commands};
use churnlab_history::Departures;
use churnlab_scenario::Server;
use churnlab_servers::{Access, PASSWORD_VARIABLE, Tls};
use clap::Args;

use crate::distributed::wait_time;

#[derive(Args)]
#[command(next_help_heading = "Servers that are running already")]
pub(super) struct AttachArgs {
    /// HOST:PORT,HOST:PORT,...; or under --backend kubernetes, statefulset/NAME or deployment/NAME
    #[arg(long, value_name = "SERVERS", conflicts_with = "server_command")]
    attach: Vec<String>,
    /// A shell command that stops the server at $HOST:$PORT, whose number from 0 is $INDEX
    #[arg(long, value_name = "COMMAND", requires = "attach", requires = "start_command")]
    stop_command: Option<String>,
    /// One that starts it again, and returns
    #[arg(long, value_name = "COMMAND", requires = "stop_command")]
    start_command: Option<String>,
    /// How long a command may take, and again a server to go or to come back
    #[arg(long, value_name = "TIME", default_value = "1m", requires = "attach", value_parser = wait_time)]
    pub(super) command_timeout: Duration,
    /// Go on even if the run's keys could evict others
    #[arg(long, requires = "attach")]
    allow_eviction: bool,
    /// For HTTP caches: the address at which they find their origin, which the run then is
    #[arg(long, value_name = "IP:PORT", requires = "attach")]
    pub(super) origin_listen: Option<SocketAddr>,
    /// The port of a workload's pods [default: their only one, or the protocol's usual one]
    #[arg(long, requires = "attach")]
    pub(super) port: Option<u16>,
    /// Connect with TLS. Redis's password is read from CHURNLAB_REDIS_PASSWORD, its user from CHURNLAB_REDIS_USER
    #[arg(long, requires = "attach")]
    tls: bool,
    /// The certificate authorities to trust, in PEM [default: the system's]
    #[arg(long, value_name = "FILE", requires = "tls")]
    tls_ca: Option<PathBuf>,
    /// A client's certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "tls", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name in the servers' certificates, and in HTTP's Host [default: each one's HOST]
    #[arg(long, value_name = "NAME", requires = "attach")]
    server_name: Option<String>,
}

pub(super) enum Target {
    Addresses(Vec<String>),
    /// As in `statefulset/cache`.
    Workload(String),
}

impl AttachArgs {
    pub(super) fn is_given(&self) -> bool {
        !self.attach.is_empty()
    }

    pub(super) fn target(&self) -> anyhow::Result<Option<Target>> {
        let separates = |letter: char| letter == ',' || letter.is_whitespace();
        let words = self.attach.iter().flat_map(|list| list.split(separates));
        let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
        Ok(match (&words[..], words.first().and_then(|word| Workload::title(word))) {
            _ if !self.is_given() => None,
            ([], _) => bail!("--attach names no server"),
            ([_], Some(title)) => Some(Target::Workload(title)),
            _ => {
                for (index, address) in words.iter().enumerate() {
                    check_address(address)?;
                    ensure!(!words[..index].contains(address), "--attach has {address} twice");
                }
                Some(Target::Addresses(words.into_iter().map(Into::into).collect()))
            }
        })
    }

    pub(super) fn commands(&self) -> anyhow::Result<Option<Commands>> {
        let Some((stop, start)) = self.stop_command.clone().zip(self.start_command.clone()) else {
            return Ok(None);
        };
        ensure!(
            !stop.trim().is_empty() && !start.trim().is_empty(),
            "--stop-command or --start-command is empty; give `true` for one that has nothing to do"
        );
        Ok(Some(Commands { stop, start, deadline: self.command_timeout }))
    }

    pub(super) fn attachment(
        &self,
        target: String,
        addresses: Vec<String>,
        server: Server,
        departures: Departures,
    ) -> anyhow::Result<Attachment> {
        let identity = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        let tls = self.tls.then(|| Tls::read(self.tls_ca.as_deref(), identity)).transpose()?;
        let name = |address: &String| {
            let host = address.rsplit_once(':')?.0;
            (!host.starts_with('[') && host.parse::<IpAddr>().is_err()).then(|| host.into())
        };
        let names =
            addresses.iter().map(|address| self.server_name.clone().or_else(|| name(address)));
        let access = Access::new(tls, names.collect());
        let (origin, may_evict) = (self.origin_listen, self.allow_eviction);
        Ok(Attachment { target, server, addresses, access, departures, origin, may_evict })
    }
}

fn check_address(address: &str) -> anyhow::Result<()> {
    // A URL may hold a password, which must not be shown.
    ensure!(
        !address.contains("://") && !address.contains('@'),
        "--attach takes HOST:PORT, and no URL. The protocol is cluster.server, TLS is --tls, and \
         Redis's password is read from {PASSWORD_VARIABLE}"
    );
    let is_host = |host: &str| match host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(host) => host.parse::<Ipv6Addr>().is_ok(),
        None => {
            host.starts_with(|first: char| first.is_ascii_alphanumeric())
                && host.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
        }
    };
    let parts = address.rsplit_once(':');
    let parts =
        parts.filter(|(host, port)| is_host(host) && port.parse().is_ok_and(|port: u16| port > 0));
    parts.map(drop).with_context(|| {
        format!(
            "--attach has {address:?}; expected HOST:PORT, as in cache-1:11211 or [::1]:6379, or one \
             statefulset/NAME or deployment/NAME"
        )
    })
}
