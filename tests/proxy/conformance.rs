//! What is stored and reused, by RFC 9111, RFC 5861 and RFC 9213, on one peer and through three.

use std::net::TcpStream;

use crate::common::eventually;
use crate::http::{FRESH, Gate, Message, Origin, reply};
use crate::peers::{Cluster, on_one_and_three};

const DATED: &str = "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT";
/// Ninety seconds stale as it arrives.
const STALE: &str = "Age: 100\nETag: \"e\"\nCache-Control: max-age=10";

/// The number in a path such as `/7?2`.
fn case(request: &Message) -> usize {
    request.path()[1..].parse().unwrap()
}

#[test]
fn a_reply_is_reused_only_if_it_is_storable_and_fresh() {
    const UNDERSTAND: &str = "Cache-Control: max-age=600, no-store, must-understand";
    const CASES: &[(u16, &str, bool)] = &[
        (200, FRESH, true),
        (200, "Cache-Control: MAX-AGE=\"600\"", true),
        (200, "Cache-Control: max-age=0, s-maxage=600", true),
        (200, "Cache-Control: max-age=600, proxy-revalidate", true),
        (200, "Cache-Control: max-age=99999999999999999999999", true),
        (200, "Cache-Control: a=\"\\\", no-store\", max-age=600", true),
        (200, "Cache-Control: max-age=600\nAge: soon", true),
        (200, "Cache-Control: max-age=600\nPragma: no-cache", true),
        (200, "", false),
        (200, "Cache-Control: max-age=600, s-maxage=0", false),
        (200, "Cache-Control: max-age=-600", false),
        (200, "Cache-Control: a=\"max-age=600\"", false),
        (200, "Cache-Control: max-age=600\nAge: 600", false),
        (200, "Cache-Control: max-age=600\nAge: 600, 0", false),
        (200, "Cache-Control: max-age=600\nAge: 99999999999999999999999", false),
        (200, "Cache-Control: max-age=600\nDate: Sun, 06 Nov 1994 08:49:37 GMT", false),
        (200, "Cache-Control: max-age=600, no-store", false),
        (200, "Cache-Control: max-age=600, no-cache", false),
        (200, "Cache-Control: max-age=600\nVary: accept, *", false),
        // Nothing private is shared.
        (200, "Cache-Control: max-age=600\nCache-Control: Private", false),
        (200, "Cache-Control: max-age=600\nCache-Control: private, note=\"é\"", false),
        (200, "Cache-Control: max-age=600, private=\"x-user\"", false),
        (200, "Cache-Control: max-age=600, note=\"open, private", false),
        (200, "Cache-Control: public, max-age=600\nSet-Cookie: id=1", false),
        (200, "Cache-Control: private\nCDN-Cache-Control: max-age=600", false),
        (200, "CDN-Cache-Control: max-age=600\nSet-Cookie: id=1", false),
        // RFC 9110 §5.6.7.
        (200, "Expires: Fri, 31 Dec 2094 23:59:59 GMT", true),
        (200, "Expires: FRI, 31 DEC 2094 23:59:59 gmt", true),
        (200, "Expires: Wednesday, 31-Dec-70 23:59:59 GMT", true),
        (200, "Expires: Fri Dec  3 23:59:59 2094", true),
        (200, "Expires: Fri, 31 Dec 2094 23:59:59 GMT\nDate: today", true),
        (200, "Expires: Fri, 31 Dec 2094 23:59:59 UTC", false),
        (200, "Expires: Fri, 31 Dec 2094 23:59:59 GMT\nExpires: 0", false),
        (200, "Expires: 0\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT", false),
        // RFC 9111 §3 and §4.2.2, and RFC 6585.
        (204, FRESH, true),
        (299, FRESH, true),
        (301, FRESH, true),
        (307, FRESH, true),
        (400, FRESH, true),
        (404, FRESH, true),
        (503, FRESH, true),
        (599, FRESH, true),
        (429, FRESH, false),
        (500, "", false),
        (200, DATED, true),
        (410, DATED, true),
        (302, DATED, false),
        (599, DATED, false),
        (599, "Cache-Control: public\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT", true),
        (200, UNDERSTAND, true),
        (599, UNDERSTAND, false),
        // RFC 9213.
        (200, "CDN-Cache-Control: max-age=600", true),
        (200, "CDN-Cache-Control: note;a=1, max-age=600\nCache-Control: no-store", true),
        (200, "CDN-Cache-Control: max-age=600, no-store=?0\nExpires: 0", true),
        (200, "CDN-Cache-Control: max-age=0, max-age=600", true),
        (200, "CDN-Cache-Control:\nCache-Control: max-age=600", true),
        (200, "CDN-Cache-Control: max-age=600\nAge: 600", false),
        (200, "CDN-Cache-Control: max-age=0\nCache-Control: max-age=600", false),
        (200, "CDN-Cache-Control: no-store\nCache-Control: max-age=600", false),
        (200, "CDN-Cache-Control: no-cache\nCache-Control: max-age=600", false),
        (200, "CDN-Cache-Control: private\nCache-Control: max-age=600", false),
        (200, "CDN-Cache-Control: note\nExpires: Fri, 31 Dec 2094 23:59:59 GMT", false),
        (200, "CDN-Cache-Control: max-age=600, %\nCache-Control: no-store", false),
        (200, "CDN-Cache-Control: max-age=\"600\"\nCache-Control: no-store", false),
    ];
    let script = |request: &Message, _, socket: &mut TcpStream| {
        let (status, fields, _) = CASES[case(request)];
        reply(socket, status, fields, if status == 204 { "" } else { "page" });
    };
    on_one_and_three(script, "", |origin, front| {
        for (index, &(status, fields, reused)) in CASES.iter().enumerate() {
            let path = front.path(index);
            assert_eq!(
                [0, 1, 0].map(|turn| front.entry(turn).get(&path, "").status()),
                [status; 3]
            );
            assert_eq!(origin.seen(&path).len(), if reused { 1 } else { 3 }, "{status} {fields}");
        }
    });
}

#[test]
fn a_forward_proxy_is_no_cdn() {
    let fields = "CDN-Cache-Control: max-age=600\nCache-Control: no-store";
    let origin =
        Origin::start(move |_, count, socket| reply(socket, 200, fields, count.to_string()));
    let cluster = Cluster::new("");
    let [peer] = cluster.peers();
    assert_eq!([(); 2].map(|()| peer.get(&origin.url("/"), "").body), [b"1", b"2"]);
}

#[test]
fn a_stale_copy_outlasts_an_outage_unless_a_directive_forbids_it() {
    /// More directives, how the origin fails (0 is by hanging up), the request, and its status.
    const CASES: &[(&str, u16, &str, u16)] = &[
        ("", 0, "", 200),
        ("", 0, "Range: bytes=0-1", 206),
        ("", 0, "Cache-Control: no-cache", 502),
        ("", 0, "Cache-Control: max-age=0", 502),
        ("", 0, "Cache-Control: max-stale=20", 502),
        ("must-revalidate", 0, "", 504),
        ("proxy-revalidate", 0, "", 504),
        ("no-cache", 0, "", 504),
        ("s-maxage=10", 0, "", 504),
        ("stale-if-error=20", 0, "", 502),
        ("", 503, "", 503),
        ("stale-if-error=600", 503, "", 200),
        ("stale-if-error=600", 500, "", 200),
        ("stale-if-error=600", 404, "", 404),
        ("stale-if-error=20", 503, "", 503),
        ("stale-if-error=600, must-revalidate", 503, "", 503),
        ("", 503, "Cache-Control: stale-if-error=600", 200),
    ];
    let script = |request: &Message, count, socket: &mut TcpStream| match CASES[case(request)] {
        (directives, ..) if count == 1 => {
            reply(socket, 200, &format!("{STALE}, {directives}"), "page");
        }
        (_, 0, ..) => {}
        (_, status, ..) => reply(socket, status, "", "error"),
    };
    on_one_and_three(script, "", |origin, front| {
        for (index, &(_, _, fields, status)) in CASES.iter().enumerate() {
            let path = front.path(index);
            front.entry(0).get(&path, "");
            // The second entry has no copy of its own.
            for turn in [1, 0].into_iter().take(if status == 504 { 0 } else { 2 }).chain([0]) {
                let page = front.entry(turn).get(&path, fields);
                assert_eq!(page.status(), status, "{:?} {page:?}", CASES[index]);
                if status == 200 {
                    assert_eq!(page.text(), "page");
                    assert!(page.field("cache-status").contains("; ttl=-"), "{page:?}");
                    assert!(page.field("age").parse::<u32>().unwrap() >= 100);
                }
            }
            assert!(origin.seen(&path).len() > 1);
        }
    });
}

#[test]
fn a_stale_copy_is_served_while_one_request_revalidates_it() {
    static GATE: Gate = Gate::new();
    let script = |request: &Message, count, socket: &mut TcpStream| {
        let window = ["600", "20", "600, must-revalidate"][case(request)];
        if count == 1 {
            return reply(socket, 200, &format!("{STALE}, stale-while-revalidate={window}"), "old");
        }
        GATE.pass();
        reply(socket, 200, FRESH, "new");
    };
    on_one_and_three(script, "", |origin, front| {
        let path = front.path(0);
        GATE.close();
        for turn in 0..6 {
            assert_eq!(front.entry(turn).get(&path, "").text(), "old");
        }
        let asked = eventually("the revalidation", || origin.seen(&path).get(1).cloned());
        assert_eq!(asked.field("if-none-match"), "\"e\"");
        GATE.open();
        for turn in 0..2 {
            eventually("the new page", || {
                (front.entry(turn).get(&path, "").text() == "new").then_some(())
            });
        }
        assert_eq!(origin.seen(&path).len(), 2);
        for path in [front.path(1), front.path(2)] {
            assert_eq!([0, 0].map(|turn| front.entry(turn).get(&path, "").body), [b"old", b"new"]);
        }
    });
}

#[test]
fn requests_that_mean_the_same_select_the_same_variant() {
    const CASES: &[(&str, &str, bool)] = &[
        ("X-Kind: a,b", "X-Kind: a ,  b", true),
        ("X-Kind: a, b", "X-Kind: a\nX-Kind: b", true),
        ("X-Kind: a, b", "X-Kind: b, a", false),
        ("X-Kind: a", "X-Kind: A", false),
        ("X-Kind: a b", "X-Kind: ab", false),
        ("X-Kind: \"a,b\"", "X-Kind: \"a, b\"", false),
        ("X-Kind:", "", false),
        ("X-Kind: de", "Accept-Language: de", false),
        ("Accept-Language: en, de;q=0.5", "Accept-Language: DE ; q=0.5,En", true),
        ("Accept-Language: en, de;q=0.5", "Accept-Language: en;q=0.5, de", false),
    ];
    let script = |_: &Message, count: usize, socket: &mut TcpStream| {
        reply(socket, 200, &format!("{FRESH}\nVary: accept-language ,X-KIND"), count.to_string());
    };
    on_one_and_three(script, "", |_, front| {
        for (index, &(first, second, is_same)) in CASES.iter().enumerate() {
            let path = front.path(index);
            front.entry(0).get(&path, first);
            for turn in [1, 0] {
                let page = front.entry(turn).get(&path, second);
                assert_eq!(page.text(), if is_same { "1" } else { "2" }, "{first} | {second}");
            }
        }
    });
}

#[test]
fn a_304_changes_nothing_that_describes_the_stored_bytes() {
    let script = |request: &Message, _, socket: &mut TcpStream| {
        // Without a date, the strong tag of the 304 is not known to be the stored page's.
        let dated = [DATED, ""][case(request)];
        if !request.field("if-none-match").is_empty() {
            reply(socket, 304, &format!("{FRESH}\n{dated}\nETag: \"e\"\nVary: Origin"), "");
        } else if request.field("accept-encoding") == "gzip" {
            let fields = "Cache-Control: max-age=0\nETag: W/\"e\"\nContent-Encoding: gzip";
            reply(socket, 200, &format!("{fields}\n{dated}\nVary: Accept-Encoding"), "packed");
        } else {
            reply(socket, 200, "", "plain");
        }
    };
    on_one_and_three(script, "", |origin, front| {
        for (index, is_renewed) in [true, false].into_iter().enumerate() {
            let (path, entry) = (front.path(index), front.entry(0));
            entry.get(&path, "Accept-Encoding: gzip");
            let again = entry.get(&path, "Accept-Encoding: gzip");
            assert_eq!((again.text(), &*again.field("etag")), ("packed", "W/\"e\""));
            assert_eq!(origin.seen(&path).len() == 2, is_renewed);
            assert_eq!(again.field("vary") == "Accept-Encoding, Origin", is_renewed);
            for turn in 0..2 {
                let range = "Accept-Encoding: gzip\nRange: bytes=0-1\nIf-Range: \"e\"";
                assert_eq!(front.entry(turn).get(&path, range).status(), 200);
                assert_eq!(front.entry(turn).get(&path, "").text(), "plain");
            }
        }
    });
}

#[test]
fn if_modified_since_falls_back_on_the_date() {
    let script = |_: &Message, _, socket: &mut TcpStream| reply(socket, 200, FRESH, "page");
    on_one_and_three(script, "", |origin, front| {
        let path = front.path(0);
        let date = front.entry(0).get(&path, "").field("date");
        for turn in 0..2 {
            let since = |date| front.entry(turn).get(&path, &format!("If-Modified-Since: {date}"));
            assert_eq!(since(&*date).status(), 304);
            assert_eq!(since("Sun, 06 Nov 1994 08:49:37 GMT").status(), 200);
        }
        assert_eq!(origin.seen(&path).len(), 1);
    });
}

#[test]
fn a_clients_validators_reach_the_origin_if_no_copy_has_any() {
    let script = |request: &Message, _, socket: &mut TcpStream| {
        let fields = format!("{}\nETag: \"e\"", ["Cache-Control: private", FRESH][case(request)]);
        match &*request.field("if-none-match") {
            "\"e\"" => reply(socket, 304, &fields, ""),
            _ => reply(socket, 200, &fields, "page"),
        }
    };
    on_one_and_three(script, "", |origin, front| {
        let (private, public) = (front.path(0), front.path(1));
        for (turn, more) in ["", "", "Cookie: id=1", ""].into_iter().enumerate() {
            let page = front.entry(turn).get(&private, &format!("If-None-Match: \"e\"\n{more}"));
            assert_eq!(page.status(), 304);
        }
        let asked: Vec<_> =
            origin.seen(&private).iter().map(|it| it.field("if-none-match")).collect();
        assert_eq!(asked, ["\"e\""; 4]);

        // A page that only ever gets conditional requests is stored all the same.
        assert_eq!(front.entry(0).get(&public, "If-None-Match: \"e\"").status(), 304);
        front.entry(0).await_metric("stored_pages", 1);
        assert_eq!(
            (front.entry(1).get(&public, "").text(), origin.seen(&public).len()),
            ("page", 2)
        );
    });
}

#[test]
fn a_relative_location_is_invalidated() {
    let script = |request: &Message, count: usize, socket: &mut TcpStream| {
        reply(socket, 200, &format!("{FRESH}\n{}", request.text()), count.to_string());
    };
    on_one_and_three(script, "", |_, front| {
        let mut version = 1;
        for (field, is_named) in [
            ("Location: ./item", true),
            ("Location: ../d/item", true),
            ("Content-Location: x/../item#part", true),
            ("Location: ../item", false),
            ("Location: //elsewhere.test/a/d/item", false),
        ] {
            let read =
                || [0, 1].map(|turn| front.entry(turn).get("/a/d/item", "").text().to_owned());
            read();
            front.entry(0).ask("POST /a/d/form", "", field);
            version += usize::from(is_named);
            assert_eq!(read(), [(); 2].map(|()| version.to_string()), "{field}");
        }
    });
}
