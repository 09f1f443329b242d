//! The ring of nginx's `hash … consistent` (`ngx_http_upstream_hash_module`), which descends from
//! Last.fm's ketama (2007) by way of Cache::Memcached::Fast. Every server has weight 1.

use super::ring::{self, Point, Ring};

const POINTS_PER_PEER: usize = 160;

pub(super) fn ring(names: &[String]) -> Ring {
    let points = (0..).zip(names).flat_map(|(peer, name)| {
        let (host, port) = host_and_port(name);
        let mut server = crc32fast::Hasher::new();
        for part in [host, "\0", port] {
            server.update(part.as_bytes());
        }
        (0..POINTS_PER_PEER).scan(0u32, move |position, _| {
            let mut hasher = server.clone();
            hasher.update(&position.to_le_bytes());
            *position = hasher.finalize();
            Some(Point { position: *position, peer })
        })
    });
    let mut points = ring::sorted(points);
    // Of equal points nginx keeps one, even while its server is down. With a stable `qsort`, such
    // as glibc's, that is the server listed first.
    points.dedup_by_key(|point| point.position);
    Ring::from_sorted(names.len() as u32, points)
}

/// Splits a name as it is written: no default port is filled in.
fn host_and_port(name: &str) -> (&str, &str) {
    match (name.split_at_checked(5), name.rsplit_once(':')) {
        (Some((scheme, path)), _) if scheme.eq_ignore_ascii_case("unix:") => (path, ""),
        (_, Some((host, port))) if port.bytes().all(|byte| byte.is_ascii_digit()) => (host, port),
        _ => (name, ""),
    }
}
