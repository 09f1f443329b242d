//! What one user or one machine sees never reaches another.

use std::io::Write;
use std::net::TcpListener;
use std::sync::{Arc, OnceLock};

use crate::common::eventually;
use crate::http::{FRESH, Origin, reply, send};
use crate::peers::{Cluster, path_homed, paths_homed};

#[test]
fn credentials_stay_on_their_peer_and_share_only_public_replies() {
    let origin = Origin::start(|request, _, socket| {
        let fields = match request.target().split('/').nth(1).unwrap() {
            "public" => "Cache-Control: public, max-age=600",
            "varied" => "Cache-Control: public, max-age=600\nVary: Cookie, Authorization",
            _ => FRESH,
        };
        reply(socket, 200, fields, request.field("cookie") + &request.field("authorization"));
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    for field in ["Cookie", "Authorization"] {
        let get = |path: &str, user: &str| {
            let fields = if user.is_empty() { String::new() } else { format!("{field}: {user}") };
            entry.get(&format!("{path}/{field}"), &fields).text().to_owned()
        };
        for path in ["/plain", "/varied"] {
            let users = ["ann", "bob", "", "ann", ""];
            assert_eq!(users.map(|user| get(path, user)), users, "{path} {field}");
        }
        assert_eq!(["ann", "bob", ""].map(|user| get("/public", user)), ["ann"; 3]);
        let path = path_homed(&origin, &[&home, &entry]);
        assert_eq!(
            entry.get(&path, &format!("{field}: ann")).field("via"),
            format!("1.1 {}", entry.name)
        );
    }
}

#[test]
fn a_cookie_set_by_a_304_reaches_one_user() {
    let origin = Origin::start(|_, count, socket| match count {
        1 => reply(socket, 200, "Cache-Control: no-cache\nETag: \"e\"", "page"),
        2 => reply(socket, 304, &format!("{FRESH}\nETag: \"e\"\nSet-Cookie: id=2"), ""),
        _ => reply(socket, 200, FRESH, "page"),
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    for (peer, cookie) in [(&entry, ""), (&entry, "id=2"), (&home, ""), (&entry, "")] {
        let page = peer.get(&path, "");
        assert_eq!((page.summary(), &*page.field("set-cookie")), ((200, "page"), cookie));
    }
}

#[test]
fn waiters_share_a_fetch_only_if_its_reply_is_theirs_too() {
    let gates = Arc::new([const { OnceLock::new() }; 4]);
    const CASES: [(&str, [&str; 4], usize); 4] = [
        ("", ["a", "a", "a", "a"], 1),
        ("Vary: X-User", ["a", "b", "a", "b"], 2),
        ("Cache-Control: private", ["a", "b", "c", "d"], 4),
        ("Set-Cookie: id=1", ["a", "b", "c", "d"], 4),
    ];
    let opened = gates.clone();
    let origin = Origin::start(move |request, _, socket| {
        let Ok(case) = request.target()[1..].parse::<usize>() else {
            return reply(socket, 200, "", "");
        };
        opened[case].wait();
        let user = if case == 0 { "a".into() } else { request.field("x-user") };
        reply(socket, 200, &format!("{FRESH}\n{}", CASES[case].0), user);
    });
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    for (case, (fields, users, fetches)) in CASES.into_iter().enumerate() {
        let path = format!("/{case}");
        let waiting = users.map(|user| peer.begin(&path, &format!("X-User: {user}")));
        eventually("the first fetch", || origin.seen(&path).pop());
        // The peer takes requests in order, so by this reply the others wait.
        peer.get("/later", "");
        assert_eq!(origin.seen(&path).len(), 1);
        gates[case].set(()).unwrap();
        assert_eq!(waiting.map(|pending| pending.finish().text().to_owned()), users, "{fields}");
        assert_eq!(origin.seen(&path).len(), fetches, "{fields}");
    }
    assert_eq!(peer.metric("requests_total{from=\"client\",outcome=\"coalesced\"}"), 5);
}

#[test]
fn a_peer_fetches_loopback_for_another_only_if_that_is_allowed() {
    let origin = Origin::counting();
    let cluster = Cluster::new("");
    let open = cluster.peer("--allow 127.0.0.0/8 --allow ::1");
    let strict = cluster.join(&open, "");
    [&open, &strict].iter().for_each(|peer| peer.await_members(2));
    for host in ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "127.1", "2130706433"] {
        let site = format!("http://{host}:{}", origin.address.port());
        let path = paths_homed(&site, &[&strict, &open])
            .find(|path| origin.seen(path).is_empty())
            .unwrap();
        let url = format!("{site}{path}");
        // Its own user may, but neither that copy nor that connection then serves another peer.
        assert_eq!([strict.get(&url, "").text(), strict.get(&url, "").text()], ["1", "1"]);
        assert_eq!(open.get(&url, "").text(), "2", "{host}");
        assert_eq!(origin.seen(&path)[1].field("via"), format!("1.1 {}", open.name));
    }
    assert_eq!(strict.metric("requests_total{from=\"peer\",outcome=\"error\"}"), 5);

    let mut strict = strict;
    strict.signal(rustix::process::Signal::TERM);
    strict.process.0.wait().unwrap();
    assert_eq!(open.metric("handoff_adopted_total"), 0);
    let allowing = cluster.join(&open, "--allow 127.0.0.1");
    eventually("the new member to serve", || {
        let path = paths_homed(&origin.url(""), &[&allowing, &open])
            .find(|path| origin.seen(path).is_empty())?;
        open.get(&origin.url(&path), "")
            .field("cache-status")
            .starts_with(&allowing.name)
            .then_some(())
    });
}

#[test]
fn a_reverse_proxy_serves_its_site_alone_and_all_of_it() {
    let (origin, other) = (Origin::counting(), Origin::counting());
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    assert_eq!(peer.get(&other.url("/"), "").status(), 403);
    assert_eq!(peer.ask(&format!("CONNECT {}", other.address), "", "").status(), 403);
    for path in ["/metrics", "/health", &format!("//{}/", other.address)] {
        assert_eq!((peer.get(path, "").summary(), origin.seen(path).len()), ((200, "1"), 1));
    }
    assert!(other.seen("/").is_empty());
}

#[test]
fn a_forward_proxy_tunnels_uncached_and_explains_what_it_cannot_do() {
    let origin = Origin::counting();
    let cluster = Cluster::new("");
    let [peer] = cluster.peers();
    for count in ["1", "2"] {
        let mut tunnel = send(peer.proxy, &format!("CONNECT {}", origin.address), "", "");
        assert_eq!(tunnel.head().status(), 200);
        tunnel.socket.get_mut().write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
        let page = tunnel.finish();
        assert_eq!((page.text(), &*page.field("via")), (count, ""));
    }
    assert!(peer.get("/", "").text().contains("--origin"));
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let refused = peer.get(&format!("http://{closed}/"), "");
    assert!(refused.status() == 502 && refused.text().contains("refused"), "{refused:?}");
}

#[test]
fn a_request_that_comes_round_again_is_refused() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = port.local_addr().unwrap();
    let cluster = Cluster::new(&format!("--origin http://{address}"));
    drop(port);
    assert_eq!(cluster.peer(&format!("--proxy {address}")).get("/", "").status(), 508);
}
