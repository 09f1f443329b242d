//! `--attach` to a StatefulSet and to a Deployment.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::cluster::{IMAGE, apply, beside_a_cluster, from_the_manual, kubectl, run};
use crate::common::{Finished, assert_near};

/// Pods of memcached. Those of all workloads have the same label.
fn deploy(kind: &str, name: &str, replicas: u32) {
    apply(&format!(
        "apiVersion: apps/v1
kind: {kind}
metadata: {{name: {name}}}
spec:
  replicas: {replicas}
  selector: {{matchLabels: {{app: memcached}}}}
  template:
    metadata: {{labels: {{app: memcached}}}}
    spec:
      securityContext: {{runAsNonRoot: true, runAsUser: 11211, seccompProfile: {{type: RuntimeDefault}}}}
      containers:
      - name: memcached
        image: {IMAGE}
        command: [/bin/memcached, -t, '1']
        ports: [{{containerPort: 11211}}, {{containerPort: 9150}}]
        securityContext: {{allowPrivilegeEscalation: false, capabilities: {{drop: [ALL]}}}}"
    ));
    kubectl(&format!("rollout status {kind}/{name} --timeout=60s"));
}

fn uids() -> Vec<String> {
    let list =
        kubectl("get pods --selector=app=memcached --output=jsonpath={.items[*].metadata.uid}");
    list.split(' ').map(Into::into).collect()
}

#[test]
#[ignore = "needs Kubernetes (CHURNLAB_KUBELET), and its script in CHURNLAB_SHARED"]
fn the_recipe_measures_a_rollout_of_a_statefulset_and_gates_on_last_weeks() {
    beside_a_cluster(|| {
        deploy("StatefulSet", "cache", 4);
        let (scratch, before) = (TempDir::new().unwrap(), uids());
        let scenario = from_the_manual("docs/recipes.md", "# rollout.toml");
        let gate = |scenario: &str| {
            fs::write(scratch.path().join("rollout.toml"), scenario).unwrap();
            let script = format!(
                "churnlab() {{ \"$BINARY\" \"$@\"; }}\n{}",
                from_the_manual("docs/recipes.md", "# gate.sh")
            );
            let mut command = Command::new("bash");
            command
                .args(["-c", &script])
                .current_dir(&scratch)
                .env("BINARY", env!("CARGO_BIN_EXE_churnlab"));
            command.envs([("CONTEXT", "guest"), ("IMAGE", IMAGE)]).output().unwrap()
        };
        let first = gate(&scenario);
        let copy = TempDir::new().unwrap();
        crate::common::shell(
            scratch.path(),
            &format!("cp -r baseline {}/out", copy.path().display()),
        );
        let rollout = Finished::read(first, copy);
        rollout.assert_like_replay();
        assert_eq!([rollout.times("leave").len(), rollout.times("join").len()], [4, 4]);
        assert_eq!(rollout.field("read_first").to_string(), "[]");
        assert_eq!(rollout.times("fault-end"), rollout.times("join")[3..]);
        print!("{}", rollout.stdout);
        assert!(uids().iter().all(|uid| !before.contains(uid)));
        assert!(rollout.number("faults.0.dip") > 0.05 && rollout.number("requests.stale") > 0.0);
        assert_near(
            "stale reads",
            rollout.number("staleness.share"),
            rollout.number("staleness.replay"),
            0.005,
        );

        // Clients that are slow to hear of a rollout, and have nowhere else to go.
        let worse =
            gate(&scenario.replace("view_delay = \"1s\"", "attempts = 1\nview_delay = '4s'"));
        let said = String::from_utf8_lossy(&worse.stdout);
        assert!(worse.status.code() == Some(1) && said.contains("worse"), "{said}");
        let again = gate(&scenario);
        print!("{}", String::from_utf8_lossy(&again.stdout));
        assert!(again.status.success(), "{}", String::from_utf8_lossy(&again.stdout));
    });
}

#[test]
#[ignore = "needs Kubernetes (CHURNLAB_KUBELET), and its script in CHURNLAB_SHARED"]
fn a_deployments_pods_are_followed_through_a_crash_and_a_rollout_and_no_others_are_touched() {
    const SCENARIO: &str = r#"
warmup = "1s"
duration = "12s"
cluster.server = "memcached"
workload = { rate = 1000, objects = 500, zipf = 0 }
fault = [{ kind = "crash", at = "500ms", peers = [1] }, { kind = "rolling-restart", at = "4s", down = "1s" }]
"#;
    beside_a_cluster(|| {
        deploy("StatefulSet", "bystander", 1);
        let bystander = uids();
        deploy("Deployment", "cache", 3);
        let (before, attach) = (uids(), "--context=guest --attach=deployment/cache");
        let dry = run(SCENARIO, &format!("{attach} --dry-run"));
        assert!(dry.status == Some(0) && dry.stderr.contains("by deleting pods"), "{}", dry.stderr);
        assert_eq!(uids(), before);
        let absent = run(SCENARIO, "--context=guest --attach=deployment/absent");
        assert!(
            absent.status == Some(3) && absent.stderr.contains("not found"),
            "{}",
            absent.stderr
        );

        let finished = run(SCENARIO, attach);
        finished.assert_like_replay();
        assert_eq!(["crash", "leave", "join"].map(|event| finished.times(event).len()), [1, 3, 4]);
        assert_eq!(finished.number("server.attached.unplanned"), 0.0);
        assert_eq!(
            Vec::from_iter(uids().into_iter().filter(|uid| before.contains(uid))),
            bystander
        );
    });
}
