//! Starts peers as a user's script would.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};

use churnlab_cache::Routing;
use churnlab_cache::routing::Router;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{churnlab, eventually, live_turn};
use crate::http::{Message, Origin, Pending, send, send_raw};

/// What the members of one cluster have in common.
pub(crate) struct Cluster {
    pub(crate) folder: TempDir,
    flags: Vec<String>,
    _turn: File,
}

pub(crate) struct Peer {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) proxy: SocketAddr,
    pub(crate) admin: SocketAddr,
    pub(crate) process: Process,
}

/// One peer, or two entries and the home of the paths that a test asks for.
pub(crate) struct Front {
    /// The home first.
    peers: Vec<Peer>,
    site: String,
    _cluster: Cluster,
}

/// Killed when it is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Cluster {
    pub(crate) fn new(flags: &str) -> Self {
        let flags = flags.split_whitespace().map(Into::into).collect();
        Self { folder: TempDir::new().unwrap(), flags, _turn: live_turn() }
    }

    pub(crate) fn before(origin: &Origin, flags: &str) -> Self {
        Self::new(&format!("--origin {} {flags}", origin.url("")))
    }

    pub(crate) fn command(&self, flags: &str) -> Command {
        let mut command = churnlab(self.folder.path());
        command.env("XDG_STATE_HOME", self.folder.path()).arg("node");
        for port in ["--listen", "--proxy", "--admin"].iter().filter(|port| !flags.contains(*port))
        {
            command.args([port, "0"]);
        }
        command.args(&self.flags).args(flags.split_whitespace());
        command
    }

    pub(crate) fn peer(&self, flags: &str) -> Peer {
        Peer::start(&mut self.command(flags))
    }

    pub(crate) fn join(&self, member: &Peer, flags: &str) -> Peer {
        self.peer(&format!("--join {} {flags}", member.address))
    }

    pub(crate) fn peers<const N: usize>(&self) -> [Peer; N] {
        self.many(N).try_into().ok().unwrap()
    }

    /// Returns when they all know each other.
    fn many(&self, count: usize) -> Vec<Peer> {
        let mut peers = vec![self.peer("")];
        while peers.len() < count {
            peers.push(self.join(&peers[0], ""));
        }
        peers.iter().for_each(|peer| peer.await_members(count));
        peers
    }
}

/// Runs a test on one peer and then through three, each time before a new origin.
pub(crate) fn on_one_and_three(
    script: fn(&Message, usize, &mut TcpStream),
    flags: &str,
    test: impl Fn(&Origin, &Front),
) {
    for count in [1, 3] {
        let origin = Origin::start(script);
        test(&origin, &Front::start(&origin.url(""), flags, count));
    }
}

impl Front {
    pub(crate) fn start(site: &str, flags: &str, count: usize) -> Self {
        let cluster = Cluster::new(&format!("--origin {site} {flags}"));
        println!("{count} in the cluster");
        Self { peers: cluster.many(count), site: site.into(), _cluster: cluster }
    }

    pub(crate) fn entries(&self) -> usize {
        (self.peers.len() - 1).max(1)
    }

    pub(crate) fn entry(&self, turn: usize) -> &Peer {
        &self.peers[self.peers.len() - 1 - turn % self.entries()]
    }

    /// `/name`, with a query that gives it the right home.
    pub(crate) fn path(&self, name: impl Display) -> String {
        let homes: Vec<_> = self.peers.iter().collect();
        homed(&self.site, format!("/{name}?"), &homes).next().unwrap()
    }
}

/// Paths on `site` whose homes among these peers are, in order, these peers.
pub(crate) fn paths_homed(site: &str, homes: &[&Peer]) -> impl Iterator<Item = String> + use<> {
    homed(site, "/".into(), homes)
}

fn homed(site: &str, prefix: String, homes: &[&Peer]) -> impl Iterator<Item = String> + use<> {
    let names: Vec<_> = homes.iter().map(|peer| peer.name.clone()).collect();
    let (router, site) = (Router::new(&Routing::default(), &names, 0), site.to_owned());
    (0..100_000).map(move |number| format!("{prefix}{number}")).filter(move |path| {
        let place = router.key_hash(format!("{site}{path}").as_bytes());
        (0..router.peers())
            .all(|home| router.owner(&router.view(home..router.peers()), place) == Some(home))
    })
}

pub(crate) fn path_homed(origin: &Origin, homes: &[&Peer]) -> String {
    paths_homed(&origin.url(""), homes).next().unwrap()
}

impl Peer {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut process = Process(command.arg("--json").stdout(Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let fields: Value = serde_json::from_str(&line).expect("the peer starts");
        let field = |name: &str| fields[name].as_str().unwrap().to_owned();
        let (proxy, admin) = (field("proxy").parse().unwrap(), field("admin").parse().unwrap());
        Self { name: field("name"), address: field("address"), proxy, admin, process }
    }

    pub(crate) fn begin(&self, target: &str, fields: &str) -> Pending {
        send(self.proxy, &format!("GET {target}"), fields, "")
    }

    pub(crate) fn raw(&self, text: &str) -> Pending {
        send_raw(self.proxy, text)
    }

    #[track_caller]
    pub(crate) fn get(&self, target: &str, fields: &str) -> Message {
        self.begin(target, fields).finish()
    }

    #[track_caller]
    pub(crate) fn ask(&self, start: &str, fields: &str, body: &str) -> Message {
        send(self.proxy, start, fields, body).finish()
    }

    pub(crate) fn metric(&self, name: &str) -> u64 {
        let page = send(self.admin, "GET /metrics", "", "").finish();
        let prefix = format!("churnlab_{name} ");
        let value = page.text().lines().find_map(|line| line.strip_prefix(&prefix));
        value.unwrap_or_else(|| panic!("no {name} in {}", page.text())).parse().unwrap()
    }

    pub(crate) fn await_metric(&self, name: &str, value: u64) {
        eventually(&format!("{name} = {value}"), || (self.metric(name) == value).then_some(()));
    }

    pub(crate) fn await_members(&self, count: usize) {
        self.await_metric("members", count as u64);
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
