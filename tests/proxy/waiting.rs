//! Who waits for whose fetch. The origin holds its replies at a gate, so what is under way at once
//! can be counted.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::common::eventually;
use crate::http::{FRESH, Gate, Message, Origin, Pending, begin_reply, noise, reply};
use crate::peers::{Cluster, Front, on_one_and_three};

const CROWD: usize = 24;

/// A request gives up a wait after 10 s, which would let any of these tests pass in the end.
#[track_caller]
fn await_fetches(origin: &Origin, path: &str, count: usize) {
    let started = Instant::now();
    eventually("the fetches", || (origin.seen(path).len() >= count).then_some(()));
    assert!(started.elapsed() < Duration::from_secs(9), "requests waited out their deadline");
}

/// Returns once the peers have taken all the requests in, as they do so in order.
fn crowd(front: &Front, path: &str, fields: impl Fn(usize) -> String) -> Vec<Pending> {
    let pending = (0..CROWD).map(|turn| front.entry(turn).begin(path, &fields(turn))).collect();
    (0..2).for_each(|turn| drop(front.entry(turn).get(&front.path("later"), "")));
    pending
}

#[test]
fn a_request_waits_for_no_reply_that_it_could_not_use() {
    static FIRST: Gate = Gate::new();
    static REST: Gate = Gate::new();
    let script = |request: &Message, count, socket: &mut TcpStream| {
        let fields = match request.path() {
            "/later" => return reply(socket, 200, "", ""),
            "/varied" => "Cache-Control: max-age=600\nVary: X-Kind",
            "/private" => "Cache-Control: private",
            "/no-cache" => &format!("Cache-Control: no-cache\nETag: \"{count}\""),
            _ => FRESH,
        };
        if count == 1 {
            FIRST.pass()
        } else {
            REST.pass()
        }
        reply(socket, 200, fields, request.field("x-kind"));
    };
    on_one_and_three(script, "", |origin, front| {
        for (name, more) in [
            ("reloaded", "Cache-Control: max-age=0"),
            ("varied", ""),
            ("private", ""),
            ("no-cache", ""),
        ] {
            let path = front.path(name);
            for round in 0..2_usize {
                [&FIRST, &REST].into_iter().for_each(Gate::close);
                let kind = |turn: usize| (round * CROWD + turn).to_string();
                let pending = crowd(front, &path, |turn| format!("X-Kind: {}\n{more}", kind(turn)));
                // Only the first reply for a page tells whom it is for. No request waits for a second.
                if round == 0 && more.is_empty() {
                    await_fetches(origin, &path, 1);
                    assert_eq!(origin.seen(&path).len(), 1, "{name}");
                    FIRST.open();
                }
                await_fetches(origin, &path, (round + 1) * CROWD);
                [&FIRST, &REST].into_iter().for_each(Gate::open);
                for (turn, pending) in pending.into_iter().enumerate() {
                    assert_eq!(pending.finish().text(), kind(turn), "{name}");
                }
            }
        }
    });
}

#[test]
fn clients_read_along_with_a_slow_body() {
    const HALF: usize = 100_000;
    static GATE: Gate = Gate::new();
    let script = |request: &Message, _, socket: &mut TcpStream| {
        let length = match request.path() {
            "/sized" | "/broken" => format!("Content-Length: {}", 2 * HALF),
            _ => String::new(),
        };
        let body = noise("slow", if request.path() == "/outgrown" { 20 * HALF } else { 2 * HALF });
        begin_reply(socket, 200, &format!("{FRESH}\n{length}"));
        socket.write_all(&body[..HALF]).unwrap();
        GATE.pass();
        if request.path() != "/broken" {
            socket.write_all(&body[HALF..]).unwrap();
        }
    };
    on_one_and_three(script, "--max-object 1MiB", |origin, front| {
        for name in ["sized", "unsized", "outgrown", "broken"] {
            let path = front.path(name);
            GATE.close();
            // HTTP/1.0 gets the bytes with no framing among them.
            let begin = |turn| front.entry(turn).raw(&format!("GET {path} HTTP/1.0\r\n\r\n"));
            let start_reading = |mut pending: Pending| {
                let (head, mut first_half) = (pending.head(), vec![0; HALF]);
                pending.socket.read_exact(&mut first_half).unwrap();
                (pending, head, first_half)
            };
            let early: Vec<_> = (0..6).map(begin).collect();
            let mut readers: Vec<_> = early.into_iter().map(start_reading).collect();
            readers.extend((0..6).map(begin).map(start_reading));
            let statuses: Vec<_> =
                readers.iter().map(|(_, head, _)| head.field("cache-status")).collect();
            let said = |end| statuses.iter().filter(|status| status.ends_with(end)).count();
            assert_eq!(
                (said("; stored"), said("; collapsed")),
                (front.entries(), 12 - front.entries())
            );

            GATE.open();
            let expected = noise(
                "slow",
                match name {
                    "outgrown" => 20 * HALF,
                    "broken" => HALF,
                    _ => 2 * HALF,
                },
            );
            std::thread::scope(|scope| {
                for (mut pending, _, mut body) in readers {
                    let expected = &expected;
                    scope.spawn(move || {
                        let _ = pending.socket.read_to_end(&mut body);
                        assert!(body == *expected, "{name}: {} bytes", body.len());
                    });
                }
            });
            let is_kept =
                front.entry(0).get(&path, "Cache-Control: only-if-cached").status() == 200;
            assert_eq!(is_kept, name.ends_with("sized"), "{name}");
            // A peer takes a broken body for its home's fault, and tries the origin.
            assert!(origin.seen(&path).len() == 1 || name == "broken", "{name}");
        }
    });
}

#[test]
fn a_reader_that_stalls_on_a_body_too_large_to_keep_is_left_behind_and_loses_nothing() {
    const LENGTH: usize = 24 << 20;
    static GATE: Gate = Gate::new();
    let origin = Origin::start(|_, _, socket| {
        begin_reply(socket, 200, FRESH);
        GATE.pass();
        let _ = socket.write_all(&noise("large", LENGTH));
    });
    let cluster = Cluster::before(&origin, "--max-object 1MiB");
    let [peer] = cluster.peers();
    let readers = [(); 2].map(|()| {
        let mut pending = peer.begin("/", "");
        (pending.head(), pending)
    });
    GATE.open();
    for ((mut page, mut pending), fetches) in readers.into_iter().rev().zip(1..) {
        page.read_body(&mut pending.socket).unwrap();
        assert!(page.body == noise("large", LENGTH));
        assert_eq!(origin.seen("/").len(), fetches);
    }
}

#[test]
fn waiters_share_a_reply_that_the_store_does_not_admit() {
    static GATE: Gate = Gate::new();
    let script = |request: &Message, count: usize, socket: &mut TcpStream| {
        if request.path() != "/later" {
            GATE.pass();
        }
        reply(socket, 200, if request.path() == "/later" { "" } else { FRESH }, count.to_string());
    };
    // q-LRU admits one page in ten, so all of six once in a million runs.
    on_one_and_three(script, "--eviction q-lru", |origin, front| {
        for page in 0..6 {
            let path = front.path(page);
            GATE.close();
            let pending = crowd(front, &path, |_| String::new());
            await_fetches(origin, &path, 1);
            GATE.open();
            pending.into_iter().for_each(|pending| assert_eq!(pending.finish().text(), "1"));
        }
        assert!(front.entry(0).metric("stored_pages") < 6);
    });
}

#[test]
fn a_time_out_at_the_home_is_an_error_at_the_entry_and_is_not_waited_for_twice() {
    static NEVER: Gate = Gate::new();
    let script = |_: &Message, _, _: &mut TcpStream| NEVER.pass();
    on_one_and_three(script, "--timeout 1s", |origin, front| {
        let (path, entry) = (front.path(0), front.entry(0));
        let page = entry.get(&path, "");
        assert_eq!((page.status(), origin.seen(&path).len()), (504, 1));
        assert_eq!(
            page.field("proxy-status"),
            format!("{}; error=http_response_timeout", entry.name)
        );
        let count = |outcome| {
            entry.metric(&format!("requests_total{{from=\"client\",outcome=\"{outcome}\"}}"))
        };
        assert_eq!((count("error"), count("pass")), (1, 0));
    });
}
