//! `run --backend docker` and `clean`, against a real engine.
#![cfg(target_os = "linux")]

mod common;

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::SystemTime;

use common::{Finished, churnlab, eventually, live_turn};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Peer 0's container is paused from the second second on.
const ENDLESS: &str = r#"
warmup = "0s"
duration = "10m"
cluster.peers = 2
workload.rate = 100
fault = [{ kind = "freeze", at = "1s", peers = [0], container = true }]
"#;

/// The pause and the disconnection outlast the 10 s after which a silent agent counts as lost.
const CAMPAIGN: &str = r#"
warmup = "3s"
duration = "20s"
cluster.peers = 4
workload = { rate = 300, objects = 40, zipf = 0 }
fault = [
    { kind = "crash", at = "1s", for = "8s", peers = [0], container = true },
    { kind = "freeze", at = "1s", for = "13s", peers = [1], container = true },
    { kind = "partition", at = "1s", for = "13s", peers = [2], container = true },
    { kind = "crash", at = "19s", peers = [3], container = true },
]
"#;

/// Ends the run and cleans up when dropped, so that a failed test leaves nothing.
struct Running {
    child: Child,
    stderr: BufReader<ChildStderr>,
    id: String,
    scratch: Option<TempDir>,
}

impl Running {
    fn start(scratch: TempDir, scenario: &str, sets: &[&str]) -> Self {
        let mut command = common::command(scratch.path(), "run", scenario, sets);
        command.arg("--backend=docker").stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap());
        let mut said = String::new();
        while !said.ends_with("-*\n") {
            assert_ne!(stderr.read_line(&mut said).unwrap(), 0, "{said}");
        }
        let id = said.rsplit('-').nth(1).unwrap().into();
        Self { child, stderr, id, scratch: Some(scratch) }
    }

    /// Returns once a container is paused.
    fn endless() -> Self {
        let running = Self::start(TempDir::new().unwrap(), ENDLESS, &[]);
        let paused = format!("ps -q --filter=status=paused {}", running.filter());
        eventually("a paused container", || (!docker(&paused).is_empty()).then_some(()));
        running
    }

    fn filter(&self) -> String {
        format!("--filter=label=churnlab.run={}", self.id)
    }

    /// Containers, networks and images.
    fn inventory(&self) -> [usize; 3] {
        ["ps -aq", "network ls -q", "images -q"]
            .map(|list| docker(&format!("{list} {}", self.filter())).lines().count())
    }

    fn interrupt(&self) {
        kill_process(Pid::from_child(&self.child), Signal::INT).unwrap();
    }

    /// However it ends, a run leaves nothing in the engine.
    fn finish(mut self, status: i32) -> Finished {
        let mut stderr = Vec::new();
        self.stderr.read_to_end(&mut stderr).unwrap();
        let output =
            std::process::Output { status: self.child.wait().unwrap(), stdout: Vec::new(), stderr };
        let finished = Finished::read(output, self.scratch.take().unwrap());
        assert_eq!(finished.status, Some(status), "{}", finished.stderr);
        assert_eq!(self.inventory(), [0; 3]);
        finished
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
        clean();
        let mut unread = String::new();
        let _ = self.stderr.read_to_string(&mut unread);
        print!("{unread}");
    }
}

fn docker(arguments: &str) -> String {
    let output = Command::new("docker").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn clean() -> String {
    String::from_utf8(
        churnlab(".".as_ref()).args(["clean", "--backend=docker"]).output().unwrap().stdout,
    )
    .unwrap()
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

#[test]
#[ignore = "needs Docker"]
fn struck_containers_serve_nothing_and_then_return() {
    let (_turn, since) = (live_turn(), now());
    let running = Running::start(TempDir::new().unwrap(), CAMPAIGN, &[]);
    let id = running.id.clone();
    let cut_off =
        format!("inspect --format={{{{.NetworkSettings.Networks}}}} churnlab-{id}-peer-2");
    eventually("a container with no network", || {
        let output = Command::new("docker").args(cut_off.split(' ')).output().unwrap();
        (output.stdout == b"map[]\n").then_some(())
    });
    let finished = running.finish(0);

    let actions = |peer: u32| {
        let wanted = "--filter=event=start --filter=event=pause --filter=event=unpause";
        let container = format!("--filter=container=churnlab-{id}-peer-{peer}");
        docker(&format!(
            "events --since={since} --until={} {container} {wanted} --format={{{{.Action}}}}",
            now()
        ))
    };
    assert_eq!(actions(0), "start\nstart\n");
    assert_eq!(actions(1), "start\npause\nunpause\n");

    let loads = finished.rows("loads.csv");
    let load = |peer: &str, from: f64, to: f64| -> u64 {
        let within = |time: &str| (from..to).contains(&time.parse().unwrap());
        let rows = loads.iter().filter(|row| row["peer"] == peer && within(&row["time"]));
        rows.map(|row| row["requests"].parse::<u64>().unwrap()).sum()
    };
    // What is sent to a frozen peer counts as its load.
    assert_eq!([load("0", 2.0, 7.0), load("2", 2.0, 7.0)], [0, 0]);
    for peer in ["0", "1", "2"] {
        assert!(load(peer, 0.0, 1.0) > 0 && load(peer, 15.0, 20.0) > 0, "peer {peer}");
    }
    assert_eq!(finished.number("requests.failed") + finished.number("requests.corrupt"), 0.0);
}

#[test]
#[ignore = "needs Docker"]
fn clean_spares_a_live_run_and_ctrl_c_keeps_what_it_measured() {
    let _turn = live_turn();
    let running = Running::endless();
    assert!(clean().contains(&format!("run {}: still going", running.id)));
    assert_eq!(running.inventory(), [5, 1, 1]);
    running.interrupt();
    let finished = running.finish(130);
    assert_eq!(finished.field("ending"), "interrupted");
    assert!(finished.number("requests.total") > 0.0);
}

#[test]
#[ignore = "needs Docker"]
fn ctrl_c_while_containers_start_leaves_none() {
    let _turn = live_turn();
    let running = Running::start(TempDir::new().unwrap(), ENDLESS, &["cluster.peers=30"]);
    eventually("a peer's container", || (running.inventory()[0] > 1).then_some(()));
    running.interrupt();
    running.finish(130);
}

#[test]
#[ignore = "needs Docker"]
fn clean_removes_all_of_a_killed_run_and_nothing_else() {
    let _turn = live_turn();
    let mut running = Running::endless();
    let namesake = format!("churnlab-{}-namesake", running.id);
    docker(&format!("network create --internal {namesake}"));
    running.child.kill().unwrap();
    running.child.wait().unwrap();
    let busy = format!("ps -q --filter=status=running {}", running.filter());
    eventually("the containers to stop by themselves", || docker(&busy).is_empty().then_some(()));

    let said = clean();
    docker(&format!("network rm {namesake}"));
    assert!(said.contains("removed 5 containers, 1 network, 1 image"), "{said}");
    assert_eq!(running.inventory(), [0; 3]);
}

#[test]
#[ignore = "needs Docker"]
fn a_lost_coordinator_is_named_and_what_it_measured_is_kept() {
    let _turn = live_turn();
    let running = Running::endless();
    docker(&format!("kill churnlab-{}-coordinator", running.id));
    let finished = running.finish(3);
    assert!(finished.stderr.contains("lost the coordinator"), "{}", finished.stderr);
    assert_eq!(finished.field("ending"), "aborted");
    assert!(finished.number("requests.total") > 0.0);
}

#[test]
#[ignore = "needs Docker"]
fn containers_read_a_private_trace_and_a_broken_bound_exits_1() {
    let (_turn, scratch) = (live_turn(), TempDir::new().unwrap());
    let trace = scratch.path().join("my keys.txt");
    fs::write(&trace, String::from_iter((0..200).map(|line| format!("/page/{}\n", line % 7))))
        .unwrap();
    fs::set_permissions(&trace, Permissions::from_mode(0o600)).unwrap();
    let scenario = "warmup = \"0s\"\ncluster.peers = 2\nexpect.min_hit_rate = 1\n\
                    workload = { rate = 200, trace = \"my keys.txt\" }";
    let finished = Running::start(scratch, scenario, &[]).finish(1);
    assert_eq!(finished.number("misses.cold"), 7.0);
}

#[test]
fn an_engine_behind_ssh_is_refused_with_a_remedy() {
    let scratch = TempDir::new().unwrap();
    let mut clean = churnlab(scratch.path());
    let clean = clean
        .args(["clean", "--dry-run", "--backend=docker"])
        .env("DOCKER_HOST", "ssh://localhost");
    let said = String::from_utf8(clean.output().unwrap().stderr).unwrap();
    assert!(said.contains("forward its socket"), "{said}");
}

#[test]
#[ignore = "needs Docker"]
fn an_empty_docker_host_means_the_usual_engine() {
    let scratch = TempDir::new().unwrap();
    let mut clean = churnlab(scratch.path());
    assert!(
        clean
            .args(["clean", "--dry-run", "--backend=docker"])
            .env("DOCKER_HOST", "")
            .status()
            .unwrap()
            .success()
    );
}
