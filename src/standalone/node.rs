use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use churnlab_cache::{Eviction, Misplaced, Policy, Routing};
use churnlab_proxy::{
    Addresses, GreetingError, JoinError, MAX_OBJECT_BYTES, Refusal, Settings, Site, WebPeer,
};
use churnlab_wire::{Multiaddr, NetworkError};
use clap::{Args, value_parser};
use ipnet::IpNet;
use strum::VariantArray;
use tokio_util::sync::CancellationToken;

use super::files::{self, Identity};
use super::{descriptors, values};
use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::{output, runtime};

/// The n-th peer of a folder adds n to each.
const LISTEN_PORTS: u16 = 7400;
const PROXY_PORTS: u16 = 8400;
const ADMIN_PORTS: u16 = 9400;
const MIN_CAPACITY_BYTES: u64 = 64 << 10;
const USUAL_MAX_OBJECT_BYTES: u64 = 8 << 20;
/// Peers that are started together need not start in order.
const JOIN_PATIENCE: Duration = Duration::from_secs(10);
const JOIN_PAUSE: Duration = Duration::from_millis(250);

/// Run one peer of a cooperative web cache: an HTTP proxy that shares its copies with the others
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab node                                   the first peer; it prints how to join it
  churnlab node --join 127.0.0.1:7401             another on the same machine
  curl -x 127.0.0.1:8401 -i http://example.com/   a page through the first
  churnlab node --origin http://127.0.0.1:8000    a reverse proxy for one site
  churnlab node --listen 10.0.0.6:7401 --join 10.0.0.5:7401 --key-file cluster.key

SIGTERM, SIGHUP or Ctrl-C hands this peer's copies to the others, and leaves.")]
pub(crate) struct Node {
    /// Any member, as HOST:PORT or a multiaddress; can be repeated, and one must answer
    #[arg(long, value_name = "ADDRESS", value_parser = values::member)]
    join: Vec<Multiaddr>,
    /// Be a reverse proxy for this site, and for nothing else
    #[arg(long, value_name = "URL")]
    origin: Option<Site>,
    /// Where clients connect [default: 127.0.0.1:8401 for the first peer, 8402 for the second, ...]
    #[arg(long, value_name = "[IP:]PORT", value_parser = values::socket)]
    proxy: Option<SocketAddr>,
    /// Where other peers connect [default: 127.0.0.1:7401, 7402, ...]
    #[arg(long, value_name = "[IP:]PORT", value_parser = values::socket)]
    listen: Option<SocketAddr>,
    /// Where other peers reach --listen; needed when that is 0.0.0.0 or [::]
    #[arg(long, value_name = "IP[:PORT]", value_parser = values::advertised)]
    advertise: Option<(IpAddr, Option<u16>)>,
    /// Where /metrics and /health are served [default: 127.0.0.1:9401, 9402, ...]
    #[arg(long, value_name = "[IP:]PORT", value_parser = values::socket)]
    admin: Option<SocketAddr>,
    /// Fetch from this loopback or private network for other peers too; can be repeated
    #[arg(long, value_name = "NETWORK", value_parser = values::network, conflicts_with = "origin")]
    allow: Vec<IpNet>,
    /// The folder for the key and identities [default: ~/.local/state/churnlab]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// The cluster's key; made if it is absent and there is no --join [default: DIR/cluster.key]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// This peer's identity; made if it is absent [default: the first free DIR/peer-N.identity]
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
    /// Memory for copies, stored and in flight
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = values::size)]
    capacity: u64,
    /// Larger bodies pass through uncached [default: 8MiB, or an eighth of the capacity if less]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_object: Option<u64>,
    /// Which copy goes when the store is full: lru, fifo, random, q-lru, lfu, clock, sieve or s3-fifo
    #[arg(long, value_name = "POLICY", default_value = "lru",
          value_parser = |text: &str| one_of(Eviction::VARIANTS, text))]
    eviction: Eviction,
    /// How a page finds its peers, the same for all members: ring, rendezvous or tree
    #[arg(long, value_name = "POLICY", default_value = "ring",
          value_parser = |text: &str| one_of(&[Policy::Ring, Policy::Rendezvous, Policy::Tree], text))]
    routing: Policy,
    /// The children of each tree node
    #[arg(long, value_name = "D", default_value_t = Routing::default().degree,
          value_parser = value_parser!(u32).range(2..))]
    degree: u32,
    /// The request from which a tree node keeps a copy
    #[arg(long, value_name = "Q", default_value_t = Routing::default().threshold,
          value_parser = value_parser!(u32).range(1..))]
    threshold: u32,
    /// How many peers keep each page, the same for all members
    #[arg(long, value_name = "R", default_value_t = 1, value_parser = value_parser!(u32).range(1..=16))]
    replicas: u32,
    /// How a page's new home gets its copy, the same for all members: handoff (the old home sends
    /// it), pull (the new home asks on a miss) or keep (it does not) [default: handoff; keep for a tree]
    #[arg(long, value_name = "POLICY",
          value_parser = |text: &str| one_of(&[Misplaced::Handoff, Misplaced::Pull, Misplaced::Keep], text))]
    misplaced: Option<Misplaced>,
    /// How long an origin or a client may be silent
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    timeout: Duration,
    /// How often this peer checks on another
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = values::duration)]
    probe_period: Duration,
    /// Once it serves, print its name and addresses as one line of JSON
    #[arg(long)]
    json: bool,
}

impl Node {
    pub(crate) fn execute(self) -> Outcome {
        let max_object_bytes = self.check().bad_input()?;
        let folder = || self.dir.clone().map_or_else(files::default_folder, Ok).bad_input();
        let key_file = match &self.key_file {
            Some(path) => path.clone(),
            None => folder()?.join("cluster.key"),
        };
        let key = files::cluster_key(&key_file, !self.join.is_empty()).bad_input()?;
        let identity = match &self.identity {
            Some(path) => Identity::at(path).bad_input()?,
            None => Identity::first_free(&folder()?).bad_input()?,
        };
        let usual = |ports: u16| (Ipv4Addr::LOCALHOST, ports + identity.number).into();
        let (policy, degree, threshold) = (self.routing, self.degree, self.threshold);
        let settings = Settings {
            identity: identity.keypair.clone(),
            key,
            listen: self.listen.unwrap_or(usual(LISTEN_PORTS)),
            advertise: self.advertise,
            proxy: self.proxy.unwrap_or(usual(PROXY_PORTS)),
            admin: self.admin.unwrap_or(usual(ADMIN_PORTS)),
            origin: self.origin.clone(),
            allow: self.allow.clone(),
            routing: Routing { policy, degree, threshold, ..Routing::default() },
            replicas: self.replicas,
            misplaced: self.misplaced.unwrap_or(match policy.is_tree() {
                true => Misplaced::Keep,
                false => Misplaced::Handoff,
            }),
            eviction: self.eviction,
            capacity_bytes: self.capacity,
            max_object_bytes,
            timeout: self.timeout,
            probe_period: self.probe_period,
        };

        descriptors::raise_limit();
        let stop = CancellationToken::new();
        let signalled = stop.clone();
        runtime::on_interrupt(move || {
            if signalled.is_cancelled() {
                std::process::exit(Status::Interrupted as i32);
            }
            signalled.cancel();
        })?;

        runtime::block_on(async {
            let peer = WebPeer::start(settings).await?;
            let joining = self.join_any(&peer, &identity.path);
            let Some(joined) = stop.run_until_cancelled(joining).await else {
                return Ok(Status::Interrupted);
            };
            self.announce(&peer.addresses, joined?, &key_file, &identity.path)?;
            if let Some(refusal) = stop.run_until_cancelled(peer.refused()).await {
                return Err(copied(&refusal, &identity.path)).bad_input();
            }
            output::note("handing off and leaving; interrupt again to stop at once");
            peer.leave().await;
            Ok(Status::Done)
        })?
    }

    /// Returns the size of the largest body to keep.
    fn check(&self) -> anyhow::Result<u64> {
        ensure!(self.capacity >= MIN_CAPACITY_BYTES, "--capacity must be at least 64KiB");
        let largest = MAX_OBJECT_BYTES.min(self.capacity / 8);
        let max_object = self.max_object.unwrap_or(largest.min(USUAL_MAX_OBJECT_BYTES));
        ensure!(
            max_object <= largest,
            "--max-object can be at most 16MiB, and an eighth of --capacity: here {largest} bytes"
        );
        ensure!(
            self.advertise.is_some() || self.listen.is_none_or(|at| !at.ip().is_unspecified()),
            "--listen names every address of this machine; give the one to use in --advertise"
        );
        let moves_copies = self.misplaced.is_some_and(|policy| policy != Misplaced::Keep);
        ensure!(
            !self.routing.is_tree() || (self.replicas == 1 && !moves_copies),
            "a tree gives a page no one home, so it takes no --replicas, and no --misplaced but keep"
        );
        let is_loopback = |member: &Multiaddr| {
            let text = member.to_string();
            text.starts_with("/ip4/127.") || text.starts_with("/ip6/::1/")
        };
        ensure!(
            self.listen.is_some() || self.advertise.is_some() || self.join.iter().all(is_loopback),
            "members on other machines could not reach this peer on loopback; give --listen IP:PORT"
        );
        Ok(max_object)
    }

    /// Returns the name of the member that answered.
    async fn join_any(&self, peer: &WebPeer, identity: &Path) -> Result<Option<String>, Failure> {
        let started = Instant::now();
        loop {
            let mut failures = Vec::new();
            for member in &self.join {
                let error = match peer.join(member.clone()).await {
                    Ok(name) => return Ok(Some(name)),
                    Err(error) => error,
                };
                if let Some(JoinError::Refused(refusal)) = error.downcast_ref() {
                    return Err(copied(refusal, identity)).bad_input();
                }
                let failure = format!("cannot join {member}: {error}");
                if let Some(
                    GreetingError::OtherTerms { .. }
                    | GreetingError::Network(NetworkError::WrongKey),
                ) = error.downcast_ref()
                {
                    return Err(anyhow!(failure)).bad_input();
                }
                failures.push(failure);
            }
            if failures.is_empty() {
                return Ok(None);
            } else if started.elapsed() > JOIN_PATIENCE {
                return Err(anyhow!(failures.join("\n")).into());
            }
            tokio::time::sleep(JOIN_PAUSE).await;
        }
    }

    fn announce(
        &self,
        addresses: &Addresses,
        joined: Option<String>,
        key_file: &Path,
        identity: &Path,
    ) -> anyhow::Result<()> {
        let Addresses { name, listen, proxy, admin, address } = addresses;
        if self.origin.is_none() && !proxy.ip().is_loopback() {
            output::note(format_args!("warning: whoever can reach {proxy} can browse through it"));
        }
        if self.json {
            return Ok(output::print(serde_json::to_string(addresses)?)?);
        }
        let role = joined.map_or("started a cluster".into(), |member| format!("joined {member}"));
        let usage = match &self.origin {
            Some(site) => format!("serves {site}"),
            None => format!("as in: curl -x {proxy} -i http://example.com/"),
        };
        let elsewhere = if listen.ip().is_loopback() {
            "For peers on other machines, start this one with --listen IP:PORT."
        } else {
            "On another machine, copy the key file first, and add --listen IP:PORT."
        };
        Ok(output::print(format_args!(
            "{name} {role}\n  proxy     http://{proxy}  {usage}\n  \
             metrics   http://{admin}/metrics\n  key       {}\n  identity  {}\n\n\
             To add a peer on this machine:\n  churnlab node --join {address}{}\n{elsewhere}",
            key_file.display(),
            identity.display(),
            self.shared_flags(),
        ))?)
    }

    /// What a peer that joins this one must repeat, quoted for a shell.
    fn shared_flags(&self) -> String {
        let path = |path: &PathBuf| {
            std::path::absolute(path).unwrap_or(path.clone()).display().to_string()
        };
        let is_tree = self.routing.is_tree();
        let flags = [
            ("origin", self.origin.as_ref().map(Site::to_string)),
            ("routing", (self.routing != Policy::Ring).then(|| self.routing.to_string())),
            ("degree", is_tree.then(|| self.degree.to_string())),
            ("threshold", is_tree.then(|| self.threshold.to_string())),
            ("replicas", (self.replicas > 1).then(|| self.replicas.to_string())),
            ("misplaced", self.misplaced.map(|policy| policy.to_string())),
            ("dir", self.dir.as_ref().map(path)),
            ("key-file", self.key_file.as_ref().map(path)),
        ];
        let allowed = self.allow.iter().map(|network| ("allow", Some(network.to_string())));
        let flags = flags.into_iter().chain(allowed);
        flags
            .filter_map(|(flag, value)| {
                Some(format!(" --{flag} {}", churnlab_scenario::words::quote(value?)))
            })
            .collect()
    }
}

fn copied(refusal: &Refusal, identity: &Path) -> anyhow::Error {
    let file = identity.display();
    anyhow!("{refusal}, so {file} is a copy of its file; delete the copy to get a new identity")
}

fn one_of<T: Copy + ToString>(choices: &[T], text: &str) -> Result<T, String> {
    let names: Vec<_> = choices.iter().map(T::to_string).collect();
    let found = names.iter().position(|name| name == text);
    found.map(|index| choices[index]).ok_or_else(|| format!("choose from {}", names.join(", ")))
}
