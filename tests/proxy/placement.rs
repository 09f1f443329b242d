//! Where copies are after joins, leaves and crashes: hand-off, replicas and pull.

use std::process::Stdio;

use rustix::process::Signal;

use crate::common::eventually;
use crate::http::{FRESH, Origin, noise, reply};
use crate::peers::{Cluster, Peer, path_homed, paths_homed};

/// Whether the peer itself holds the page. With `no-store`, a request goes to no other peer.
fn holds(peer: &Peer, path: &str) -> bool {
    peer.get(path, "Cache-Control: only-if-cached, no-store").status() == 200
}

#[test]
fn a_page_reaches_its_home_when_two_peers_that_outrank_its_holder_join_together() {
    let origin = Origin::counting();
    let cluster = Cluster::before(&origin, "");
    let [holder, first] = cluster.peers();
    let site = origin.url("");
    let paths: Vec<_> = paths_homed(&site, &[&holder, &first]).take(200).collect();
    paths.iter().for_each(|path| drop(holder.get(path, "")));

    // The holder is frozen while they join, so it hears of both at once.
    holder.signal(Signal::STOP);
    let (a, b) = (cluster.join(&first, ""), cluster.join(&first, ""));
    holder.signal(Signal::CONT);
    let mut checked = 0;
    for homes in [[&a, &b, &holder, &first], [&b, &a, &holder, &first]] {
        for path in paths_homed(&site, &homes).take_while(|path| paths.contains(path)) {
            eventually("the copy to reach its home", || holds(homes[0], &path).then_some(()));
            checked += 1;
        }
    }
    assert!(checked > 0);
}

#[test]
fn the_pages_of_a_failed_hand_off_are_counted() {
    let origin = Origin::start(|request, _, socket| {
        reply(socket, 200, FRESH, noise(request.target(), 200_000));
    });
    // Gossip is too slow here to notice that the heir has died.
    let cluster = Cluster::before(&origin, "--probe-period 1h");
    let mut leaver = Peer::start(cluster.command("").stderr(Stdio::piped()));
    let heir = cluster.join(&leaver, "");
    leaver.await_members(2);
    // They take four batches.
    let paths = paths_homed(&origin.url(""), &[&leaver, &heir]).take(7);
    paths.for_each(|path| drop(leaver.get(&path, "")));
    drop(heir);
    leaver.signal(Signal::TERM);
    let log = std::io::read_to_string(leaver.process.0.stderr.take().unwrap()).unwrap();
    assert!(log.contains(" 7 pages could not be handed"), "{log}");
    assert_eq!(leaver.process.0.wait().unwrap().code(), Some(0));
}

#[test]
fn replicas_outlive_the_home_and_are_repaired() {
    let origin = Origin::counting();
    let cluster = Cluster::before(&origin, "--replicas 2 --probe-period 500ms");
    let [home, second, third] = cluster.peers();
    let path = path_homed(&origin, &[&home, &second, &third]);
    home.get(&path, "");
    eventually("the replica", || holds(&second, &path).then_some(()));
    assert!(!holds(&third, &path));

    drop(home);
    eventually("the repair", || holds(&third, &path).then_some(()));
    assert_eq!(third.get(&path, "").text(), "1");
    second.ask(&format!("PUT {path}"), "", "new");
    assert_eq!([third.get(&path, "").text(), second.get(&path, "").text()], ["3", "3"]);
}

#[test]
fn a_new_home_asks_for_the_copy_only_with_pull_or_replicas() {
    for (flags, version) in [
        ("--misplaced pull", "1"),
        ("--misplaced keep --replicas 2", "1"),
        ("--misplaced keep", "2"),
    ] {
        let origin = Origin::counting();
        let cluster = Cluster::before(&origin, flags);
        let [old] = cluster.peers();
        (0..40).for_each(|page| drop(old.get(&format!("/{page}"), "")));
        let new = cluster.join(&old, "");
        [&old, &new].iter().for_each(|peer| peer.await_members(2));
        let mut moved = paths_homed(&origin.url(""), &[&new, &old]);
        let path = moved.next().unwrap();
        assert!(!holds(&new, &path), "{flags}");
        assert_eq!(new.get(&path, "").text(), version, "{flags}");
        assert!(holds(&new, &path), "{flags}");

        // The old home is asked for what it has, and fetches nothing for the new one.
        let unseen = moved.find(|path| origin.seen(path).is_empty()).unwrap();
        assert_eq!(new.get(&unseen, "").text(), "1");
        assert_eq!(old.metric("origin_requests_total"), 40, "{flags}");
        assert_eq!(new.metric("peer_failures_total"), 0, "{flags}");
    }
}
