//! Flags, files and joining.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::http::send;
use crate::peers::{Cluster, Process};

#[track_caller]
fn assert_refused(cluster: &Cluster, flags: &str, status: i32, cause: &str) {
    let output = cluster.command(flags).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(status) && message.contains(cause), "{flags}: {message}");
}

#[test]
fn the_first_peer_says_how_to_join_it_and_keeps_its_secrets() {
    let cluster = Cluster::new("");
    let mut first =
        Process(cluster.command("--routing tree").stdout(Stdio::piped()).spawn().unwrap());
    let lines = BufReader::new(first.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut advice =
        lines.filter_map(|line| Some(line.strip_prefix("  churnlab node ")?.to_owned()));
    let flags = advice.next().unwrap();
    let second = cluster.peer(&flags);
    second.await_members(2);
    let health: Value =
        serde_json::from_slice(&send(second.admin, "GET /health", "", "").finish().body).unwrap();
    assert_eq!((&health["status"], &health["name"]), (&json!("ok"), &json!(second.name)));
    assert!(health["members"].as_array().unwrap().contains(&json!(second.name)));
    for file in ["cluster.key", "peer-1.identity", "peer-2.identity"] {
        let file = fs::metadata(cluster.folder.path().join("churnlab").join(file)).unwrap();
        assert_eq!(file.permissions().mode() & 0o777, 0o600);
    }
    let name = second.name.clone();
    drop(second);
    assert_eq!(cluster.peer(&flags).name, name);
}

#[test]
fn an_identity_of_the_first_format_opens() {
    // The key pair is the Ed25519 vector of libp2p's specification of peer ids.
    let secret = "7e0830617c4a7de83925dfb2694556b12936c477a0e1feb2e148ec9da60fee7d";
    let cluster = Cluster::new("--identity old");
    let write = |text: String| fs::write(cluster.folder.path().join("old"), text).unwrap();
    write(json!({ "format": 1, "ed25519": secret }).to_string());
    let peer = cluster.peer("--advertise 127.0.0.1:7");
    assert_eq!(
        peer.address,
        "/ip4/127.0.0.1/tcp/7/p2p/12D3KooWBtg3aaRMjxwedh83aGiUkwSxDwUZkzuJcfaqUmo7R3pq"
    );
    assert_refused(&cluster, "", 2, "another peer is running");
    drop(peer);
    write(json!({ "format": 2 }).to_string());
    assert_refused(&cluster, "", 2, "later churnlab");
}

#[test]
fn a_peer_that_does_not_belong_is_told_why() {
    let cluster = Cluster::new("");
    let [member] = cluster.peers();
    fs::write(cluster.folder.path().join("other.key"), "ab".repeat(32)).unwrap();
    for (flags, cause) in [
        ("--key-file other.key", "does not hold the same cluster key"),
        ("--key-file absent.key", "no cluster key in absent.key"),
        ("--routing tree", "all members must agree"),
        ("--replicas 2", "all members must agree"),
        ("--misplaced pull", "all members must agree"),
        ("--origin http://127.0.0.1:1", "all members must agree"),
    ] {
        assert_refused(&cluster, &format!("--join {} {flags}", member.address), 2, cause);
    }
    assert_eq!(member.metric("members"), 1);
    assert_refused(&cluster, &format!("--proxy {}", member.proxy), 3, "choose another --proxy");
}

#[test]
fn bad_flags_are_named() {
    let cluster = Cluster::new("");
    for (flags, cause) in [
        ("--listen 0.0.0.0:0", "--advertise"),
        ("--origin http://127.0.0.1/app", "no path"),
        ("--capacity 1", "at least 64KiB"),
        ("--capacity 8MiB --max-object 2MiB", "an eighth"),
        ("--join /ip4/127.0.0.1/udp/1", "multiaddress"),
        ("--allow intranet", "network"),
        ("--routing slots", "ring, rendezvous, tree"),
        ("--timeout 0s", "10ms"),
        ("--replicas 0", "1..=16"),
        ("--misplaced drop", "handoff, pull, keep"),
        ("--routing tree --replicas 2", "no one home"),
        ("--routing tree --misplaced pull", "no one home"),
    ] {
        assert_refused(&cluster, flags, 2, cause);
    }
}
