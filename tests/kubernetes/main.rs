//! `run --backend kubernetes` and `clean`, against a real cluster.
#![cfg(target_os = "linux")]

mod cluster;
#[path = "../common/mod.rs"]
mod common;
mod workloads;

use std::fs;

use cluster::{Running, beside_a_cluster, kubectl, objects, run};
use common::{churnlab, eventually, shell};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

const ENDLESS: &str = "warmup = '0s'\nduration = '10m'\ncluster.peers = 2\nworkload.rate = 100";

fn endless(flags: &str) -> Running {
    let mut running = Running::start(TempDir::new().unwrap(), ENDLESS, flags);
    running.await_words("hit rate");
    running
}

fn clean() -> String {
    String::from_utf8(churnlab("/".as_ref()).arg("clean").output().unwrap().stdout).unwrap()
}

#[test]
#[ignore = "needs Kubernetes (CHURNLAB_KUBELET), and its script in CHURNLAB_SHARED"]
fn the_default_scenario_follows_its_replay_and_no_ending_leaves_anything() {
    beside_a_cluster(|| {
        run("squirrel", "").assert_like_replay();

        let mut running = endless("--dashboard");
        let status = format!("curl --fail --silent {}metrics", running.await_words("dashboard: "));
        assert!(shell("/".as_ref(), &status).contains("churnlab_"));
        let all = objects();
        let kinds = Vec::from_iter(all.iter().map(|object| object["kind"].as_str().unwrap()));
        assert_eq!(kinds, ["Job", "Pod", "Pod", "Pod", "Pod", "Pod", "Secret"]);
        for object in &all[1..] {
            assert_eq!(object["metadata"]["ownerReferences"][0]["uid"], all[0]["metadata"]["uid"]);
        }
        for pod in &all[1..6] {
            assert_eq!(pod["spec"]["volumes"].as_array().unwrap().len(), 1, "it has a token");
            assert!(pod["spec"]["containers"][0]["resources"]["requests"]["memory"].is_string());
        }
        assert!(clean().contains("still going, kept 1 job, 5 pods"));
        kill_process(Pid::from_child(&running.child), Signal::INT).unwrap();
        let interrupted = running.finish();
        assert!(interrupted.status == Some(130) && interrupted.number("requests.total") > 0.0);

        let mut killed = endless("");
        killed.child.kill().unwrap();
        eventually("the cluster to remove the run", || objects().is_empty().then_some(()));
        killed.finish();
    });
}

#[test]
#[ignore = "needs Kubernetes (CHURNLAB_KUBELET), and its script in CHURNLAB_SHARED"]
fn a_trace_reaches_the_pods_and_a_fault_deletes_one() {
    const SCENARIO: &str = r#"
warmup = "0s"
duration = "10s"
cluster.peers = 2
workload = { rate = 200, trace = "my keys.txt" }
fault = [{ kind = "crash", at = "500ms", for = "7s", peers = [0], container = true }]
"#;
    beside_a_cluster(|| {
        // It is larger than a ConfigMap can be.
        let (scratch, padding) = (TempDir::new().unwrap(), "x".repeat(1000));
        let keys = (0..2000).map(|line| format!("/{padding}/{}\n", line % 37));
        fs::write(scratch.path().join("my keys.txt"), String::from_iter(keys)).unwrap();
        let running = Running::start(scratch, SCENARIO, "--workers=2");
        let pod = || {
            objects()
                .into_iter()
                .find(|it| it["metadata"]["name"].as_str().unwrap().ends_with("-peer-0"))
        };
        let first = eventually("the peer's pod", pod);
        eventually("its successor", || {
            pod().filter(|it| it["metadata"]["uid"] != first["metadata"]["uid"])
        });
        let finished = running.finish();
        finished.assert_like_replay();
        assert_eq!(finished.number("misses.cold"), 37.0);
        let mut loads = finished.rows("loads.csv").into_iter().filter(|row| row["peer"] == "0");
        assert_ne!(loads.next_back().unwrap()["requests"], "0");
    });
}

#[test]
#[ignore = "needs Kubernetes (CHURNLAB_KUBELET), and its script in CHURNLAB_SHARED"]
fn what_keeps_a_run_from_starting_is_named_and_clean_finds_what_is_left() {
    beside_a_cluster(|| {
        let folder = TempDir::new().unwrap();
        let patch = |name: &str, text: &str| {
            fs::write(folder.path().join(name), text).unwrap();
            format!("--pod-patch={}", folder.path().join(name).display())
        };
        let nowhere = patch("nowhere.yaml", "spec:\n  nodeSelector: {pool: none}");
        for (flags, said) in [
            ("--image=127.0.0.1:1/missing", "failed to pull"),
            (
                &format!("{nowhere} --schedule-timeout=1s"),
                "didn't match Pod's node affinity/selector",
            ),
            (&patch("host.yaml", "spec:\n  hostPID: true"), "violates PodSecurity"),
            (&patch("astray.yaml", "nodeSelector: {pool: none}"), "unknown field \"nodeSelector\""),
            ("--namespace=default", "lack the permission to create jobs.batch, delete jobs.batch"),
            ("--context=one-node --namespace=absent", "\"absent\" not found"),
            ("--context=absent", "absent"),
        ] {
            let refused = run("squirrel", flags);
            assert!(
                refused.status == Some(3) && refused.stderr.contains(said),
                "{said}: {}",
                refused.stderr
            );
        }

        // A pod that never starts cannot notice that its command is gone.
        let mut killed = Running::start(
            TempDir::new().unwrap(),
            ENDLESS,
            &format!("{nowhere} --schedule-timeout=1m"),
        );
        eventually("the Job and its pod", || (objects().len() == 2).then_some(()));
        killed.child.kill().and_then(|()| killed.child.wait()).unwrap();
        kubectl("create secret generic churnlab-namesake");
        assert!(clean().contains("removed 1 job, 1 pod"));
        killed.finish();
        kubectl("get secret churnlab-namesake");
    });
}
