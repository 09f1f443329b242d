//! The rules of RFC 9110 and RFC 9111 for a shared cache.

use std::io::Write;

use crate::common::eventually;
use crate::http::{FRESH, Origin, reply, send};
use crate::peers::{Cluster, path_homed};

const DATED: &str = "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT";

#[test]
fn a_copy_ages_across_peers_and_then_is_revalidated() {
    let origin = Origin::start(|request, _, socket| match &*request.field("if-none-match") {
        "\"v1\"" => reply(socket, 304, &format!("{FRESH}\nETag: \"v1\"\nX-Round: 2"), ""),
        _ => {
            let fields = "Cache-Control: max-age=102\nAge: 100\nETag: \"v1\"\nX-Round: 1";
            reply(socket, 200, &format!("{fields}\nLink: <a>\nLink: <b>"), "page");
        }
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    entry.get(&path, "");
    let renewed = eventually("the copy to expire", || {
        let page = entry.get(&path, "");
        if page.field("x-round") == "1" {
            assert!(matches!(&*page.field("age"), "100" | "101"), "{page:?}");
        }
        (page.field("x-round") == "2").then_some(page)
    });
    assert_eq!((renewed.summary(), &*renewed.field("link")), ((200, "page"), "<a>, <b>"));
    let status = format!("{}; fwd=stale; fwd-status=304; stored", entry.name);
    assert!(renewed.field("cache-status").ends_with(&status), "{renewed:?}");
    assert_eq!(entry.get(&path, "").field("cache-status"), format!("{}; hit", entry.name));
    assert_eq!(origin.seen(&path).len(), 2);
}

#[test]
fn a_304_for_another_version_does_not_renew_the_copy() {
    let origin = Origin::start(|_, count, socket| match count {
        2 => reply(socket, 304, "ETag: \"3\"", ""),
        _ => reply(
            socket,
            200,
            &format!("Cache-Control: no-cache\nETag: \"{count}\""),
            count.to_string(),
        ),
    });
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    assert_eq!([peer.get("/", "").text(), peer.get("/", "").text()], ["1", "3"]);
}

#[test]
fn a_request_chooses_how_old_a_copy_it_takes() {
    let origin = Origin::start(|request, count, socket| {
        let fields = match request.target() {
            "/stale" => "Cache-Control: max-age=10\nAge: 100",
            "/strict" => "Cache-Control: max-age=10, must-revalidate\nAge: 100",
            _ => "Cache-Control: max-age=600\nAge: 100",
        };
        reply(socket, 200, &format!("{fields}\nETag: \"{count}\""), count.to_string());
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    assert_eq!(entry.get(&path, "Cache-Control: only-if-cached").status(), 504);
    assert_eq!(home.get(&path, "").text(), "1");
    for (path, fields, body) in [
        (&*path, "Cache-Control: only-if-cached", "1"),
        (&path, "Cache-Control: max-age=300, min-fresh=300", "1"),
        (&path, "Cache-Control: No-Cache", "2"),
        (&path, "Pragma: no-cache", "3"),
        (&path, "Cache-Control: max-age=50", "4"),
        (&path, "Cache-Control: min-fresh=550", "5"),
        (&path, "", "5"),
        ("/unkept", "Cache-Control: no-store", "1"),
        ("/unkept", "", "2"),
        ("/stale", "", "1"),
        ("/stale", "Cache-Control: max-stale", "1"),
        ("/stale", "Cache-Control: max-stale=20", "2"),
        ("/strict", "", "1"),
        ("/strict", "Cache-Control: max-stale", "2"),
    ] {
        assert_eq!(entry.get(path, fields).summary(), (200, body), "{path} {fields}");
    }
}

#[test]
fn each_variant_has_its_own_copy() {
    let origin = Origin::start(|request, _, socket| {
        reply(
            socket,
            200,
            &format!("{FRESH}\nVary: Accept-Language"),
            request.field("accept-language"),
        );
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    for peer in [&entry, &home, &entry] {
        for (fields, body) in [
            ("Accept-Language: de\nConnection: accept-language", ""),
            ("Accept-Language: de", "de"),
            ("Accept-Language: de\nAccept-Language: fr", "de, fr"),
            ("", ""),
            ("Accept-Language: de", "de"),
        ] {
            assert_eq!(peer.get(&path, fields).text(), body, "{fields}");
        }
    }
    assert_eq!(origin.seen(&path).len(), 3);
}

#[test]
fn head_conditions_and_ranges_are_answered_from_a_copy() {
    let origin = Origin::start(|request, _, socket| match &*request.field("range") {
        "" => reply(socket, 200, &format!("{FRESH}\n{DATED}\nETag: \"a,b\""), "0123456789"),
        _ => reply(socket, 206, &format!("{FRESH}\nContent-Range: bytes 0-1/10"), "01"),
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    let head = || entry.ask(&format!("HEAD {path}"), "", "").field("content-length");
    assert_eq!(head(), "10");
    assert_eq!(entry.get(&path, "Range: bytes=0-1").summary(), (206, "01"));
    for (fields, expected) in [
        ("If-None-Match: \"a,b\"", (304, "")),
        ("", (200, "0123456789")),
        ("If-None-Match: \"x\", W/\"a,b\"", (304, "")),
        ("If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT", (304, "")),
        ("If-Modified-Since: Sun, 06 Nov 1994 08:49:36 GMT", (200, "0123456789")),
        (
            "If-None-Match: \"x\"\nIf-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT",
            (200, "0123456789"),
        ),
        ("Range: bytes=2-4\nIf-Range: \"a,b\"", (206, "234")),
        ("Range: bytes=2-4\nIf-Range: \"x\"", (200, "0123456789")),
        ("Range: bytes=10-", (416, "")),
        ("Range: bytes=2-4\nConnection: range", (200, "0123456789")),
    ] {
        assert_eq!(entry.get(&path, fields).summary(), expected, "{fields}");
    }
    assert_eq!(entry.get(&path, "Range: bytes=-3").field("content-range"), "bytes 7-9/10");
    assert_eq!((&*head(), origin.seen(&path).len()), ("10", 3));
}

#[test]
fn fields_for_one_hop_go_no_further() {
    let origin = Origin::start(|request, _, socket| {
        let fields = "Connection: x-back\nX-Back: 1\nKeep-Alive: timeout=5\nLocation: http://";
        reply(socket, 302, &format!("{fields}{}/next", request.field("host")), "");
    });
    let cluster = Cluster::before(&origin, "");
    let [entry, home] = cluster.peers();
    let path = path_homed(&origin, &[&home, &entry]);
    let fields = "Connection: x-forth\nX-Forth: 1\nProxy-Authorization: Basic eA==\nTE: gzip
X-Forwarded-Host: other.test\nX-Forwarded-For: 192.0.2.1";
    let (page, seen) = (entry.get(&path, fields), origin.seen(&path).remove(0));
    for name in ["x-forth", "proxy-authorization", "te", "x-forwarded-host", "churnlab-page"] {
        assert_eq!(seen.field(name), "", "{name}");
    }
    assert_eq!(["x-back", "keep-alive", "churnlab-held"].map(|name| page.field(name)), [""; 3]);
    assert_eq!(seen.field("host"), origin.address.to_string());
    assert_eq!(seen.field("x-forwarded-for"), "127.0.0.1");
    assert_eq!(seen.field("via"), format!("1.1 {}, 1.1 {}", entry.name, home.name));
    assert_eq!(page.field("via"), format!("1.1 {}, 1.1 {}", home.name, entry.name));
    assert_eq!(page.field("location"), "/next");
}

#[test]
fn uploads_reach_the_origin_once() {
    let origin = Origin::start(|request, _, socket| match request.target() {
        "/cut" => {}
        _ => reply(socket, 200, FRESH, &request.body),
    });
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    assert_eq!(peer.ask("PUT /", "", "sized").text(), "sized");
    assert_eq!(peer.ask("GET /", "", "odd").text(), "odd");
    let mut upload = send(peer.proxy, "POST /", "Transfer-Encoding: chunked", "");
    upload.socket.get_mut().write_all(b"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n").unwrap();
    assert_eq!(upload.finish().text(), "abc");
    assert_eq!(peer.get("/", "").text(), "");
    assert_eq!((peer.ask("POST /cut", "", "").status(), origin.seen("/cut").len()), (502, 1));
}
