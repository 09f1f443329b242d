//! A coordinator and its members as plain processes on loopback, and `run --dry-run`.

mod common;

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Output, Stdio};
use std::time::{Duration, Instant};

use common::{Finished, churnlab, live_turn};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const LIGHT: [&str; 4] = ["churn=none", "cluster.peers=3", "warmup=0s", "workload.rate=200"];

/// Killed when dropped, so that a failed test leaves nothing.
struct Process(Child);

struct Coordinator {
    process: Process,
    stderr: BufReader<ChildStderr>,
    address: String,
    scratch: TempDir,
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

impl Process {
    fn status(&mut self) -> Option<i32> {
        self.0.wait().unwrap().code()
    }
}

impl Coordinator {
    fn start(scratch: TempDir, sets: &[&str], flags: &[&str]) -> Self {
        let mut command = common::command(scratch.path(), "coordinator", "squirrel", sets);
        command.args(["--listen=127.0.0.1:0", "--key-file=key", "--new-key"]).args(flags);
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        let mut this = Self { process: Process(child), stderr, address: String::new(), scratch };
        this.address = this.line_with("waiting on").split(' ').nth(2).unwrap().into();
        this
    }

    fn line_with(&mut self, text: &str) -> String {
        let mut lines = self.stderr.by_ref().lines().map(Result::unwrap);
        lines.find(|line| line.contains(text)).unwrap_or_else(|| panic!("no line with {text}"))
    }

    fn member(&self, role: &str) -> Process {
        let mut command = churnlab(self.scratch.path());
        command.args([role, "--key-file=key", "--coordinator", &self.address]);
        Process(command.stderr(Stdio::null()).spawn().unwrap())
    }

    fn finish(mut self) -> Finished {
        let mut stderr = Vec::new();
        self.stderr.read_to_end(&mut stderr).unwrap();
        let status = self.process.0.wait().unwrap();
        Finished::read(Output { status, stdout: Vec::new(), stderr }, self.scratch)
    }
}

#[track_caller]
fn assert_fails(folder: &Path, arguments: &str, status: i32, message: &str) {
    let output = churnlab(folder).env_remove("CHURNLAB_KEY").args(arguments.split(' ')).output();
    let output = output.unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{arguments}: {stderr}");
    assert!(stderr.contains(message), "{arguments}: {stderr}");
}

#[test]
fn members_that_are_started_apart_carry_out_the_simulators_plan() {
    let sets = [
        &LIGHT[..],
        &["duration=2s", "fault.0.kind=crash", "fault.0.peers=[1]", "fault.0.container=true"],
    ]
    .concat();
    let (_turn, scratch) = (live_turn(), TempDir::new().unwrap());
    let key = scratch.path().join("key");
    fs::write(&key, "0".repeat(64)).unwrap();
    let coordinator = Coordinator::start(scratch, &sets, &["--agents=2", "--workers=2"]);
    assert_ne!(fs::read_to_string(&key).unwrap().trim(), "0".repeat(64));
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let members = ["agent", "agent", "load", "load", "origin"].map(|role| coordinator.member(role));

    let (live, simulated) = (coordinator.finish(), common::run_ok("sim", "squirrel", &sets));
    assert_eq!(live.status, Some(0), "{}", live.stderr);
    assert_eq!(live.field("backend"), "distributed");
    assert_eq!(live.field("requests.total"), simulated.field("requests.total"));
    assert_eq!(live.number("requests.failed"), 0.0);
    assert_eq!(live.rows("events.csv"), simulated.rows("events.csv"));
    assert!(live.field("not_modelled").to_string().contains("--backend docker"));
    assert_eq!(members.map(|mut member| member.status()), [Some(0); 5]);
}

#[test]
fn a_dead_member_is_named_and_what_was_measured_is_kept() {
    let _turn = live_turn();
    let host = format!("on {} (127.0.0.1)", rustix::system::uname().nodename().to_str().unwrap());
    let names = [
        format!("lost agent 0 {host}, which ran peer-0 and 2 more"),
        format!("lost load worker 0 {host}"),
        format!("lost the origin {host}"),
    ];
    for (victim, name) in names.into_iter().enumerate() {
        let sets = [&LIGHT[..], &["duration=10m"]].concat();
        let mut coordinator = Coordinator::start(TempDir::new().unwrap(), &sets, &[]);
        let mut members =
            Vec::from(["agent", "load", "origin"].map(|role| coordinator.member(role)));
        coordinator.line_with(" left");
        drop(members.remove(victim));
        let finished = coordinator.finish();
        assert_eq!(finished.status, Some(3));
        assert!(finished.stderr.contains(&name), "{}", finished.stderr);
        assert_eq!(finished.field("ending"), "aborted");
        assert_eq!(finished.field("valid"), false);
        assert!(finished.number("requests.total") > 0.0);
        assert!(members.iter_mut().all(|member| member.status() == Some(3)));
    }
}

#[test]
fn a_worker_with_another_trace_is_refused() {
    let scratch = TempDir::new().unwrap();
    let trace = scratch.path().join("keys.txt");
    let keys = |distinct| String::from_iter((0..400).map(|line| format!("/{}\n", line % distinct)));
    fs::write(&trace, keys(300)).unwrap();
    let coordinator =
        Coordinator::start(scratch, &[&LIGHT[..], &["workload.trace=keys.txt"]].concat(), &[]);
    fs::write(&trace, keys(7)).unwrap();
    let _members = ["agent", "load", "origin"].map(|role| coordinator.member(role));
    let Finished { status, stderr, .. } = coordinator.finish();
    assert_eq!(status, Some(3), "{stderr}");
    assert!(
        stderr.contains("load worker 0 on ") && stderr.contains("workload.trace differs"),
        "{stderr}"
    );
}

#[test]
fn a_slowed_run_reports_in_the_scenarios_time() {
    let sets =
        [&LIGHT[..], &["slowdown=3", "duration=1s", "workload.ttl=200ms", "origin.delay=50ms"]]
            .concat();
    let began = Instant::now();
    let live = common::run_ok("run", "squirrel", &sets);
    assert!(began.elapsed() > Duration::from_secs(3));
    assert_eq!(live.number("measured_seconds"), 1.0);
    let simulated = common::run_ok("sim", "squirrel", &sets);
    assert_eq!(live.field("requests.total"), simulated.field("requests.total"));
    // Most requests miss. Had the origin's delay not been slowed too, they would take 17 ms.
    assert!(live.number("latency_ms.p50") >= 49.0);
}

#[test]
fn a_run_that_falls_behind_in_its_warm_up_starts_again_more_slowly() {
    let _turn = live_turn();
    let sets = [&LIGHT[..], &["slowdown=auto", "warmup=4s", "duration=500ms"]].concat();
    let mut coordinator = Coordinator::start(TempDir::new().unwrap(), &sets, &[]);
    let members = ["agent", "load", "origin"].map(|role| coordinator.member(role));
    coordinator.line_with(" left");
    let worker = Pid::from_child(&members[1].0);
    kill_process(worker, Signal::STOP).unwrap();
    std::thread::sleep(Duration::from_millis(800));
    kill_process(worker, Signal::CONT).unwrap();
    coordinator.line_with("starts again with slowdown = ");

    let (live, simulated) = (coordinator.finish(), common::run_ok("sim", "squirrel", &sets));
    assert_eq!(live.status, Some(0), "{}", live.stderr);
    // Nothing is left of the first start: the stores were empty again.
    for field in ["requests.total", "requests.misses", "misses.cold"] {
        assert_eq!(live.field(field), simulated.field(field), "{field}");
    }
    assert_eq!(members.map(|mut member| member.status()), [Some(0); 3]);
}

#[test]
fn a_wrong_key_is_turned_away_and_missing_members_are_counted() {
    let mut coordinator = Coordinator::start(TempDir::new().unwrap(), &LIGHT, &[]);
    let (folder, address) = (coordinator.scratch.path(), &coordinator.address);
    fs::write(folder.join("other"), "1".repeat(64)).unwrap();
    let arguments = format!("agent --key-file=other --coordinator={address}");
    assert_fails(folder, &arguments, 2, "does not hold the same cluster key");
    assert!(coordinator.process.0.try_wait().unwrap().is_none());

    let alone = "coordinator --key-file=other --listen=127.0.0.1:0 --agents=2 --wait=0s --out=none";
    assert_fails(folder, alone, 3, "0 of 2 agents, 0 of 1 load workers and 0 of 1 origin");
    assert!(!folder.join("none").exists());
}

#[test]
fn a_coordinator_that_cannot_start_harms_no_file() {
    let (scratch, taken) = (TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (folder, address) = (scratch.path(), taken.local_addr().unwrap());
    let files = [("key", "2".repeat(64)), ("notes", "not a key".into())];
    files.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    for flags in ["--key-file=key", "--key-file=key --new-key"] {
        assert_fails(folder, &format!("coordinator --listen={address} {flags}"), 3, "in use");
    }
    let start = "coordinator --listen=127.0.0.1:0";
    assert_fails(folder, &format!("{start} --key-file=notes --new-key"), 2, "nothing but a key");
    assert_fails(folder, start, 2, "--key-file");
    for (name, text) in files {
        assert_eq!(fs::read_to_string(folder.join(name)).unwrap(), text);
    }
}

#[test]
fn bad_input_for_containers_is_refused_before_docker_is_asked() {
    let scratch = TempDir::new().unwrap();
    fs::write(scratch.path().join("script"), "#!/bin/sh\n").unwrap();
    for (arguments, message) in [
        ("run --image=churnlab", "--image needs --backend docker"),
        ("run --backend=docker --binary=script", "not a Linux program"),
        ("run split-brain --backend=docker --set=fault.0.container=true", "fault.0.clients=0"),
        ("agent --coordinator=localhost", "a host and a port"),
    ] {
        assert_fails(scratch.path(), arguments, 2, message);
    }
}

#[test]
fn a_dry_run_prints_the_events_of_the_run_and_writes_nothing() {
    let (scratch, sets) = (TempDir::new().unwrap(), ["churn.up_rate=1", "churn.down_rate=0.2"]);
    let mut command = common::command(scratch.path(), "run", "rolling-restart", &sets);
    let output = command.args(["--dry-run", "--json"]).output().unwrap();
    let schedule: Value = serde_json::from_slice(&output.stdout).unwrap();
    let printed = schedule["events"].as_array().unwrap().iter().map(|event| {
        let text = |key: &str| event[key].as_str().unwrap().to_owned();
        (event["time"].as_f64().unwrap(), text("event"), text("name"))
    });
    let rows = common::run("sim", "rolling-restart", &sets).rows("events.csv");
    let happened = rows
        .iter()
        .map(|row| (row["time"].parse().unwrap(), row["event"].clone(), row["name"].clone()));
    assert_eq!(Vec::from_iter(printed), Vec::from_iter(happened));
    assert!(rows.len() > 30);
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}

/// Hosts as network namespaces: a hub that does not forward, and two spokes that each have a link
/// to it. They go when this is dropped.
struct Hosts(String);

impl Hosts {
    fn new() -> Self {
        const SCRIPT: &str = "
            for host in 0 1 2; do ip netns add $0$host; ip -n $0$host link set lo up; done
            ip netns exec ${0}0 sh -c 'echo 0 >/proc/sys/net/ipv4/ip_forward'
            for spoke in 1 2; do
                ip -n ${0}0 link add to$spoke type veth peer name hub netns $0$spoke
                ip -n ${0}0 address add 10.0.$spoke.1/24 dev to$spoke
                ip -n ${0}0 link set to$spoke up
                ip -n $0$spoke address add 10.0.$spoke.2/24 dev hub
                ip -n $0$spoke link set hub up
                ip -n $0$spoke route add 10.0.1.1 via 10.0.$spoke.1
            done";
        let hosts = Self(format!("churnlab-test-{}-", std::process::id()));
        assert!(Command::new("sh").args(["-ec", SCRIPT, &hosts.0]).status().unwrap().success());
        hosts
    }

    fn churnlab(&self, host: u8, folder: &Path, arguments: &str) -> Command {
        let mut command = Command::new("ip");
        command.args([
            "netns",
            "exec",
            &format!("{}{host}", self.0),
            env!("CARGO_BIN_EXE_churnlab"),
        ]);
        command.args(arguments.split(' ')).arg("--key-file=key").current_dir(folder);
        command
    }

    /// The coordinator, the load and the origin are on the hub. Each agent is given as its host,
    /// and the address by which it joins.
    fn run(&self, misplaced: &str, agents: [(u8, &str); 2]) -> Finished {
        let scratch = TempDir::new().unwrap();
        let others = [("load", (0, "10.0.1.1")), ("origin", (0, "10.0.1.1"))];
        let members = agents.map(|agent| ("agent", agent)).into_iter().chain(others);
        let _members = Vec::from_iter(members.map(|(role, (host, address))| {
            let arguments = format!("{role} --coordinator={address}:7400");
            let mut member = self.churnlab(host, scratch.path(), &arguments);
            Process(member.stderr(Stdio::null()).spawn().unwrap())
        }));
        let arguments = format!(
            "coordinator --listen=0.0.0.0:7400 --new-key --agents=2 --out=out --set=duration=500ms \
             --set=cluster.misplaced={misplaced} --set={}",
            LIGHT.join(" --set=")
        );
        Finished::read(self.churnlab(0, scratch.path(), &arguments).output().unwrap(), scratch)
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        let remove = "for host in 0 1 2; do ip netns delete $0$host; done";
        let _ = Command::new("sh").args(["-c", remove, &self.0]).status();
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_missing_path_is_named_if_the_scenario_needs_it() {
    let (_turn, hosts) = (live_turn(), Hosts::new());
    let apart = [(1, "10.0.1.1"), (2, "10.0.1.1")];
    let through_loopback = [(0, "127.0.0.1"), (2, "10.0.1.1")];
    for (agents, named) in [(apart, "(10.0.1.2)"), (through_loopback, "joined through loopback")] {
        let Finished { status, stderr, .. } = hosts.run("handoff", agents);
        assert_eq!(status, Some(3), "{stderr}");
        for words in ["cannot reach agent", "(10.0.2.2)", named] {
            assert!(stderr.contains(words), "{stderr}");
        }
    }
    let run = hosts.run("keep", apart);
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    assert_eq!(run.number("requests.failed"), 0.0);
}
