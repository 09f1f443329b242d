//! Large bodies, memory, and those who stall or send nonsense.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use churnlab_proxy::{CONTROL_SERVICE, PAGE_SERVICE};
use churnlab_wire::{ClusterKey, Keypair, Network, NetworkError};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::eventually;
use crate::http::{FRESH, Origin, begin_reply, noise, reply, send};
use crate::peers::{Cluster, paths_homed};

#[test]
fn a_large_body_streams_uncached_and_holds_up_no_small_one() {
    const LENGTH: usize = 3 << 20;
    for length in [format!("Content-Length: {LENGTH}"), String::new()] {
        let gate = Arc::new(OnceLock::new());
        let opened = gate.clone();
        let origin = Origin::start(move |request, _, socket| {
            if request.field("x-large").is_empty() {
                return reply(socket, 200, FRESH, "small");
            }
            let body = noise("large", LENGTH);
            begin_reply(socket, 200, &format!("{FRESH}\n{length}"));
            socket.write_all(&body[..LENGTH / 2]).unwrap();
            opened.wait();
            socket.write_all(&body[LENGTH / 2..]).unwrap();
        });
        let cluster = Cluster::before(&origin, "--max-object 1MiB");
        let [entry, home] = cluster.peers();
        let paths: Vec<_> = paths_homed(&origin.url(""), &[&home, &entry]).take(2).collect();
        let mut pending = entry.begin(&paths[0], "X-Large: 1");
        let mut page = pending.head();
        assert_eq!(entry.get(&paths[1], "").text(), "small");
        gate.set(()).unwrap();
        page.read_body(&mut pending.socket).unwrap();
        assert!(page.body == noise("large", LENGTH));
        assert!(entry.get(&paths[0], "X-Large: 1").body == page.body);
        assert_eq!(origin.seen(&paths[0]).len(), 2);
    }
}

#[test]
fn copies_stay_within_the_capacity() {
    let origin = Origin::start(|request, _, socket| {
        reply(socket, 200, FRESH, noise(request.target(), 100_000))
    });
    let cluster = Cluster::before(&origin, "--capacity 1MiB");
    let [peer] = cluster.peers();
    for round in 0..4 {
        let paths = (0..30).map(|page| format!("/{round}/{page}"));
        let pending: Vec<_> = paths.map(|path| (peer.begin(&path, ""), path)).collect();
        for (pending, path) in pending {
            assert!(peer.metric("used_bytes") <= 1 << 20);
            assert!(pending.finish().body == noise(&path, 100_000));
        }
    }
    assert!(peer.metric("evictions_total") > 0);
    // Three quarters of the capacity hold seven such pages, and nothing else is left over.
    assert_eq!(peer.metric("stored_pages"), 7);
    peer.await_metric("used_bytes", peer.metric("stored_bytes"));
}

#[test]
fn a_client_that_stalls_is_dropped_and_holds_up_nobody() {
    const LENGTH: usize = 16 << 20;
    let origin = Origin::start(|_, _, socket| reply(socket, 200, FRESH, vec![7; LENGTH]));
    let cluster = Cluster::before(&origin, "--timeout 2s --max-object 16MiB");
    let [peer] = cluster.peers();
    let mut mute = TcpStream::connect(peer.proxy).unwrap();
    mute.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    mute.write_all(b"GET / HT").unwrap();
    let half_sent = send(peer.proxy, "PUT /upload", "Content-Length: 9", "");
    let deaf = peer.begin("/", "");
    eventually("the fetch", || origin.seen("/").pop());
    assert_eq!((peer.get("/", "").body.len(), origin.seen("/").len()), (LENGTH, 1));

    // Once the copy is invalidated, only the deaf client holds its memory.
    send(peer.proxy, "DELETE /", "", "").head();
    peer.await_metric("used_bytes", 0);
    assert!(deaf.try_finish().is_err());
    mute.read_to_end(&mut Vec::new()).unwrap();
    assert!(half_sent.try_finish().is_ok_and(|page| page.status() == 408));
    assert_eq!(peer.get("/", "").body.len(), LENGTH);
}

#[test]
fn an_origin_that_stalls_or_breaks_off_leaves_no_copy() {
    let never = OnceLock::<()>::new();
    let origin = Origin::start(move |_, count, socket| match count {
        1 => _ = never.wait(),
        2 => {
            begin_reply(socket, 200, &format!("{FRESH}\nContent-Length: 9"));
            socket.write_all(b"half").unwrap();
        }
        _ => reply(socket, 200, FRESH, "whole"),
    });
    let cluster = Cluster::before(&origin, "--timeout 1s");
    let [peer] = cluster.peers();
    assert_eq!(peer.get("/", "").status(), 504);
    assert!(!peer.begin("/", "").try_finish().is_ok_and(|page| page.status() == 200));
    assert_eq!(peer.get("/", "").text(), "whole");
}

#[test]
fn a_malformed_or_oversized_request_is_refused() {
    let origin = Origin::counting();
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    assert_eq!(peer.get("/", "no colon").status(), 400);
    assert_eq!(peer.get("/", "Content-Length: 1\nContent-Length: 2").status(), 400);
    assert_eq!(peer.get("/", &format!("X-Long: {}", "x".repeat(33_000))).status(), 431);
    assert_eq!(peer.get("/", "").text(), "1");
}

#[tokio::test]
async fn a_wrong_key_or_a_bad_frame_ends_only_its_own_stream() {
    let (origin, other) = (Origin::counting(), Origin::counting());
    let cluster = Cluster::before(&origin, "");
    let [peer] = cluster.peers();
    let network = |key| Network::client(&Keypair::generate_ed25519(), key);
    let stranger =
        network(ClusterKey::generate()).open(peer.address.parse().unwrap(), PAGE_SERVICE).await;
    assert!(matches!(stranger, Err(NetworkError::WrongKey)));

    let key = std::fs::read_to_string(cluster.folder.path().join("churnlab/cluster.key")).unwrap();
    let member = network(key.parse().unwrap());
    let request = |method: &str, url: String| {
        format!(
            "{method} / HTTP/1.1\r\nconnection: close\r\nchurnlab-route: 1\r\nchurnlab-page: {url}\r\n\r\n"
        )
    };
    for (service, bytes, answer) in [
        (CONTROL_SERVICE, b"\0\0\0\x03\xff\xff\xff".to_vec(), ""),
        (CONTROL_SERVICE, b"\xff\xff\xff\xff".to_vec(), ""),
        (PAGE_SERVICE, b"\0\x01\x02\r\n\r\n".to_vec(), "HTTP/1.1 400"),
        (PAGE_SERVICE, request("GET", other.url("/")).into(), "HTTP/1.1 403"),
        (PAGE_SERVICE, request("DELETE", origin.url("/")).into(), "HTTP/1.1 403"),
        (PAGE_SERVICE, request("GET", origin.url("/")).into(), "HTTP/1.1 200"),
    ] {
        let exchange = async {
            let mut stream = member.open(peer.address.parse().unwrap(), service).await.unwrap();
            let length = stream.read_u16().await.unwrap();
            let mut terms = vec![0; length.into()];
            stream.read_exact(&mut terms).await.unwrap();
            stream.write_all(&[&length.to_be_bytes(), &terms[..], &bytes].concat()).await.unwrap();
            stream.flush().await.unwrap();
            let mut answered = Vec::new();
            let _ = stream.read_to_end(&mut answered).await;
            answered.truncate(12);
            answered
        };
        let answered = tokio::time::timeout(Duration::from_secs(60), exchange).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&answered), answer);
    }
    assert_eq!((peer.get("/", "").text(), other.seen("/").len()), ("1", 0));
}
