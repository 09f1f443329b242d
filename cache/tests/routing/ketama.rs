use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;

use churnlab_cache::Policy;
use tempfile::TempDir;

use crate::{named_router, owners};

#[test]
fn known_placements() {
    let names = ["127.0.0.1:7777", "127.0.0.1:7778"].map(String::from);
    assert_eq!(key_hash(&names, &[], &["/some/path".into(), "/g".into()]), [1, 0]);
}

#[test]
fn a_peer_owns_each_of_its_points_however_its_name_is_written() {
    let names = ["cache", "cache:80", "[::1]", "[::1]:8080", "UNIX:/run/a:1", "héé:x", "end:"];
    let hashed =
        ["cache\0", "cache\x0080", "[::1]\0", "[::1]\x008080", "/run/a:1\0", "héé:x\0", "end\0"];
    let router = named_router(Policy::Ketama, &names.map(String::from), 0);
    for (peer, server) in (0..).zip(hashed) {
        let key_hashes: Vec<_> = points(server).map(u64::from).collect();
        assert_eq!(owners(&router, &router.view(0..7), &key_hashes), [peer; 160], "{server:?}");
    }
}

#[test]
fn a_peer_that_lost_every_point_is_the_last_resort() {
    let names = ["cache", "cache:"].map(String::from);
    assert_eq!(key_hash(&names, &[], &["/a".into()]), [0]);
    assert_eq!(key_hash(&names, &[0], &["/a".into()]), [1]);
}

#[test]
#[ignore = "needs nginx"]
fn nginx_places_1000_keys_alike() {
    let keys: Vec<_> = (0..1000).map(|key| format!("/page/{key}?v={}", key % 7)).collect();
    for down in [&[][..], &[1, 4]] {
        let prefix = TempDir::new().unwrap();
        let free: Vec<_> = (0..6).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let mut names: Vec<_> =
            free.into_iter().map(|port| port.local_addr().unwrap().to_string()).collect();
        names.push(format!("unix:{}/peer", prefix.path().display()));
        assert_eq!(
            Nginx::start(&prefix, &names, down).key_hash(&keys),
            key_hash(&names, down, &keys)
        );
    }
}

#[test]
#[ignore = "needs nginx"]
fn nginx_settles_a_shared_point_alike() {
    for (reversed, down) in [(false, &[][..]), (true, &[]), (false, &[0]), (true, &[0])] {
        let prefix = TempDir::new().unwrap();
        let path = |number: u32| format!("{}/{number}", prefix.path().display());
        let mut seen = HashMap::new();
        let (mut pair, point) = (0..100_000)
            .find_map(|number| {
                points(&format!("{}\0", path(number))).find_map(|point| {
                    let other = seen.insert(point, number).filter(|&other| other != number)?;
                    Some(([other, number], point))
                })
            })
            .expect("16 million points of 32 bits collide");
        if reversed {
            pair.reverse();
        }
        let numbers = pair.into_iter().chain(100_000..100_008);
        let names: Vec<_> = numbers.map(|number| format!("unix:{}", path(number))).collect();
        // One key in 65,536 is this close before the point; the arc that ends there is 40 times that.
        let keys: Vec<_> = (0..10_000_000)
            .map(|key| format!("/{key}"))
            .filter(|key| point.wrapping_sub(crc32fast::hash(key.as_bytes())) < 1 << 16)
            .take(3)
            .collect();
        assert!(!keys.is_empty());
        assert_eq!(
            Nginx::start(&prefix, &names, down).key_hash(&keys),
            key_hash(&names, down, &keys)
        );
    }
}

fn key_hash(names: &[String], down: &[u32], keys: &[String]) -> Vec<u32> {
    let router = named_router(Policy::Ketama, names, 0);
    let view = router.view((0..router.peers()).filter(|peer| !down.contains(peer)));
    let key_hashes: Vec<_> = keys.iter().map(|key| router.key_hash(key.as_bytes())).collect();
    owners(&router, &view, &key_hashes)
}

/// `server` is the host, a zero byte and the port.
fn points(server: &str) -> impl Iterator<Item = u32> {
    let next =
        |last: &u32| Some(crc32fast::hash(&[server.as_bytes(), &last.to_le_bytes()].concat()));
    std::iter::successors(Some(0), next).skip(1).take(160)
}

/// One process that is both the balancer and its servers, each of which answers with its index.
struct Nginx {
    process: Child,
    front: PathBuf,
}

impl Nginx {
    #[expect(clippy::disallowed_methods, reason = "nginx gives no sign that it is ready")]
    fn start(prefix: &TempDir, names: &[String], down: &[u32]) -> Self {
        let (mut upstream, mut servers) = (String::new(), String::new());
        for (peer, name) in (0..).zip(names) {
            let state = if down.contains(&peer) { "down" } else { "" };
            upstream += &format!("server {name} {state};\n");
            servers += &format!("server {{ listen {name}; return 200 '{peer}'; }}\n");
        }
        let front = prefix.path().join("front");
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; client_body_temp_path temp; proxy_temp_path temp;
                fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
                upstream peers {{ hash $request_uri consistent; {upstream} }}
                {servers}
                server {{ listen unix:{}; location / {{ proxy_pass http://peers; }} }}
            }}",
            front.display()
        );
        std::fs::write(prefix.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(prefix.path());
        let mut nginx = Self { process: command.spawn().expect("nginx is on the PATH"), front };
        for _ in 0..3000 {
            if UnixStream::connect(&nginx.front).is_ok() {
                return nginx;
            }
            assert_eq!(nginx.process.try_wait().unwrap(), None, "nginx stopped");
            std::thread::sleep(Duration::from_millis(10));
        }
        panic!("nginx did not listen within 30 s");
    }

    fn key_hash(&self, keys: &[String]) -> Vec<u32> {
        let ask = |key| {
            let mut stream = UnixStream::connect(&self.front).unwrap();
            stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
            stream.write_all(format!("GET {key} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
            let mut reply = String::new();
            stream.read_to_string(&mut reply).unwrap();
            reply.split_once("\r\n\r\n").and_then(|(_, body)| body.parse().ok()).expect(&reply)
        };
        keys.iter().map(ask).collect()
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
