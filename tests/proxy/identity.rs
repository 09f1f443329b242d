//! A peer whose clock was stepped back, and a peer with a copy of another's identity.

use std::process::{Command, Stdio};
use std::{fs, io};

use serde_json::Value;

use crate::common::eventually;
use crate::http::send;
use crate::peers::{Cluster, Peer, Process};

fn lists(observer: &Peer, member: &Peer) -> bool {
    let health = send(observer.admin, "GET /health", "", "").finish();
    let health: Value = serde_json::from_slice(&health.body).unwrap();
    health["members"].as_array().unwrap().contains(&member.name.as_str().into())
}

fn set_back_a_year(command: &mut Command) -> &mut Command {
    command.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketime.so.1");
    command.env("FAKETIME", "-365d").env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
}

#[test]
fn a_copied_identity_is_refused_and_the_original_stays() {
    let cluster = Cluster::new("");
    let [member, original] = cluster.peers();
    let folder = cluster.folder.path();
    fs::copy(folder.join("churnlab/peer-2.identity"), folder.join("twin.identity")).unwrap();
    for through in [&member, &original] {
        let flags = format!("--identity twin.identity --join {}", through.address);
        let mut twin = Process(cluster.command(&flags).stderr(Stdio::piped()).spawn().unwrap());
        let status = eventually("the copy gives up", || twin.0.try_wait().unwrap());
        let message = io::read_to_string(twin.0.stderr.take().unwrap()).unwrap();
        assert_eq!(status.code(), Some(2), "{message}");
        assert!(message.contains(&original.address) && message.contains("twin.identity"));
        assert!(lists(&member, &original) && lists(&original, &member));
    }
}

#[test]
#[ignore = "needs Debian's libfaketime"]
fn a_peer_rejoins_after_its_clock_was_stepped_back() {
    let year = |date: &mut Command| date.arg("+%Y%j").output().unwrap().stdout;
    assert!(year(set_back_a_year(&mut Command::new("date"))) < year(&mut Command::new("date")));

    let cluster = Cluster::new("--probe-period 200ms");
    let [member, first_life] = cluster.peers();
    let name = first_life.name.clone();
    drop(first_life);
    member.await_members(1);
    let mut restart = cluster.command(&format!("--join {}", member.address));
    let second_life = Peer::start(set_back_a_year(&mut restart));
    assert_eq!(second_life.name, name);
    eventually("both list each other", || {
        (lists(&member, &second_life) && lists(&second_life, &member)).then_some(())
    });
}
