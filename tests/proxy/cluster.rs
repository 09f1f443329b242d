//! Peers together: homes, trees, invalidation, hand-off and failure.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use rustix::process::Signal;

use crate::common::eventually;
use crate::http::{FRESH, Origin, begin_reply, noise, reply};
use crate::peers::{Cluster, path_homed, paths_homed};

#[test]
fn the_home_fetches_once_for_all_and_each_peer_says_what_it_did() {
    let origin = Origin::counting();
    let cluster = Cluster::new("--allow 127.0.0.1");
    let [a, b, home] = cluster.peers();
    let url = origin.url(&path_homed(&origin, &[&home, &a, &b]));
    let fetched = "fwd=uri-miss; fwd-status=200; stored";
    for (peer, status) in [
        (&a, format!("{}; {fetched}, {}; {fetched}", home.name, a.name)),
        (&b, format!("{}; hit, {}; {fetched}", home.name, b.name)),
        (&b, format!("{}; hit", b.name)),
        (&home, format!("{}; hit", home.name)),
    ] {
        let page = peer.get(&url, "");
        assert_eq!((page.text(), page.field("cache-status")), ("1", status));
    }
    assert_eq!([&a, &b, &home].map(|peer| peer.metric("origin_requests_total")), [0, 0, 1]);
}

#[test]
fn a_tree_asks_the_origin_at_most_degree_times_threshold() {
    let origin = Origin::start(|request, _, socket| reply(socket, 200, FRESH, request.target()));
    let cluster = Cluster::before(&origin, "--routing tree --degree 2 --threshold 1");
    let peers = cluster.peers::<6>();
    let mut longest = 0;
    for path in (0..30).map(|page| format!("/{page}")) {
        for pending in peers.each_ref().map(|peer| peer.begin(&path, "")) {
            let page = pending.finish();
            assert_eq!(page.text(), path);
            longest = longest.max(page.field("cache-status").split(", ").count());
        }
        assert!(origin.seen(&path).len() <= 2, "{path}");
    }
    assert_eq!(longest, 3, "a client's peer, a leaf and a child of the root");
}

#[test]
fn an_unsafe_method_invalidates_every_copy() {
    for routing in ["ring", "tree"] {
        let origin =
            Origin::start(|request, count, socket| match request.start.split(' ').next() {
                Some("GET") => reply(socket, 200, FRESH, count.to_string()),
                Some("DELETE") => reply(socket, 403, "", ""),
                _ => reply(socket, 201, "Location: made", ""),
            });
        let cluster = Cluster::before(&origin, &format!("--routing {routing}"));
        let peers = cluster.peers::<3>();
        let versions =
            |path| peers.each_ref().map(|peer| peer.get(path, "").text().parse::<u32>().unwrap());
        let (page, made) = (versions("/a/page"), versions("/a/made"));
        assert_eq!(peers[0].ask("DELETE /a/page", "", "").status(), 403);
        assert_eq!(versions("/a/page"), page);
        assert_eq!(peers[1].ask("POST /a/page", "", "new").status(), 201);
        for (path, before) in [("/a/page", page), ("/a/made", made)] {
            assert!(versions(path).iter().min() > before.iter().max(), "{routing} {path}");
        }
    }
}

#[test]
fn a_fetch_under_way_does_not_store_what_was_invalidated() {
    let gate = Arc::new(OnceLock::new());
    let opened = gate.clone();
    let origin = Origin::start(move |_, count, socket| {
        if count == 1 {
            opened.wait();
        }
        reply(socket, 200, FRESH, count.to_string());
    });
    let cluster = Cluster::before(&origin, "");
    let [reader, writer, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &reader, &writer]);
    let early = reader.begin(&path, "");
    eventually("the fetch", || origin.seen(&path).pop());
    writer.ask(&format!("PUT {path}"), "", "new");
    let late = reader.begin(&path, "");
    gate.set(()).unwrap();
    assert_eq!([early.finish().text(), late.finish().text()], ["1", "3"]);
    assert_eq!([home.get(&path, "").text(), reader.get(&path, "").text()], ["3", "3"]);
}

#[test]
fn a_peer_that_was_taken_for_dead_learns_what_it_missed() {
    let origin = Origin::counting();
    let cluster = Cluster::before(&origin, "--probe-period 200ms");
    let [writer, sleeper] = cluster.peers();
    assert_eq!(sleeper.get("/", "").text(), "1");
    sleeper.signal(Signal::STOP);
    writer.await_members(1);
    writer.ask("POST /", "", "new");
    sleeper.signal(Signal::CONT);
    eventually("the old copy to go", || (sleeper.get("/", "").text() != "1").then_some(()));
}

#[test]
fn copies_move_to_a_newcomer_and_back_when_it_leaves() {
    let origin = Origin::start(|_, count, socket| {
        reply(socket, 200, &format!("{FRESH}\nAge: 100\nVary: X-Kind"), count.to_string());
    });
    let cluster = Cluster::before(&origin, "");
    let [first] = cluster.peers();
    let old: Vec<_> = (0..40).map(|page| format!("/{page}")).collect();
    old.iter().for_each(|path| drop(first.get(path, "X-Kind: a")));

    let mut second = cluster.join(&first, "");
    let (moved, new): (Vec<_>, Vec<_>) = paths_homed(&origin.url(""), &[&second, &first])
        .take(50)
        .partition(|path| old.contains(path));
    second.await_metric("stored_pages", moved.len() as u64);
    second.await_members(2);
    for path in &moved {
        let page = second.get(path, "X-Kind: a");
        assert_eq!(page.field("cache-status"), format!("{}; hit", second.name));
        assert!(page.field("age").parse::<u32>().unwrap() >= 100);
    }
    assert_eq!(second.get(&moved[0], "X-Kind: b").text(), "2");

    new.iter().for_each(|path| drop(second.get(path, "")));
    second.signal(Signal::TERM);
    assert_eq!(second.process.0.wait().unwrap().code(), Some(0));
    first.await_members(1);
    for path in &new {
        assert_eq!(first.get(path, "").text(), "1");
    }
}

#[test]
fn a_home_that_dies_or_freezes_fails_no_request() {
    for signal in [Signal::KILL, Signal::STOP] {
        let origin = Origin::counting();
        let cluster = Cluster::before(&origin, "--probe-period 2s");
        let [entry, home, heir] = cluster.peers();
        let mut paths = paths_homed(&origin.url(""), &[&home, &heir, &entry]);
        assert!(
            entry.get(&paths.next().unwrap(), "").field("cache-status").starts_with(&home.name)
        );
        home.signal(signal);
        for path in paths.take(3) {
            let page = entry.get(&path, "");
            assert!(
                page.text() == "1" && page.field("cache-status").starts_with(&heir.name),
                "{page:?}"
            );
        }
    }
}

#[test]
fn a_body_that_its_home_breaks_off_is_finished_but_never_spliced() {
    const LENGTH: usize = 400_000;
    for (signal, second_version) in
        [(Signal::KILL, "old"), (Signal::STOP, "old"), (Signal::KILL, "new")]
    {
        let never = OnceLock::<()>::new();
        let origin = Origin::start(move |_, count, socket| {
            if count > 1 {
                return reply(socket, 200, FRESH, noise(second_version, LENGTH));
            }
            begin_reply(socket, 200, &format!("{FRESH}\nContent-Length: {LENGTH}"));
            socket.write_all(&noise("old", LENGTH / 2)).unwrap();
            never.wait();
        });
        let cluster = Cluster::before(&origin, "");
        let [entry, home] = cluster.peers();
        let path = path_homed(&origin, &[&home, &entry]);
        let mut pending = entry.begin(&path, "");
        let mut page = pending.head();
        home.signal(signal);
        let is_whole = page.read_body(&mut pending.socket).is_ok();
        assert_eq!(is_whole, second_version == "old");
        assert!(page.body == noise("old", page.body.len()));
        assert!(entry.get(&path, "").body == noise(second_version, LENGTH));
        assert_eq!(entry.metric("resumed_bodies_total"), u64::from(is_whole));
    }
}
