//! A 1 KiB hit: from nginx's `proxy_cache`, from a peer's proxy, and from a peer over libp2p.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::process::{Running, churnlab, output};
use crate::{ROUNDS, peer, row};

const SECONDS: u32 = 4;

/// The best of the rounds so far.
#[derive(Clone, Copy)]
pub(crate) struct Served {
    pub(crate) rate: f64,
    pub(crate) cpu_per_hit: f64,
}

/// One process, which is both a site and a cache in front of it. It is tuned as for a small, hot
/// site: its cache is in memory, and it keeps the cache's files open.
pub(crate) struct Nginx {
    process: Running,
    site: u16,
    cache: u16,
    _memory: TempDir,
}

pub(crate) fn compare(scratch: &Path) -> Result<()> {
    let nginx = Nginx::start(scratch)?;
    let origin = format!("http://127.0.0.1:{}", nginx.site);
    let ports = ["--proxy=0", "--listen=0", "--admin=0"];
    let mut node = Running::start(
        churnlab(scratch, &["node", "--dir=node", "--json", "--origin", &origin], &[]).args(ports),
    )?;
    let mut greeting = String::new();
    BufReader::new(node.0.stdout.as_mut().context("no output")?).read_line(&mut greeting)?;
    let greeting: serde_json::Value = serde_json::from_str(&greeting)?;
    let proxy = greeting["proxy"].as_str().context("the peer names no proxy")?;

    let [mut theirs, mut proxied, mut direct] = [Served::NOTHING; 3];
    for _ in 0..ROUNDS {
        theirs = theirs.best(nginx.serve()?);
        proxied = proxied.best(wrk(&node, proxy)?);
        direct = direct.best(peer::serve(Duration::from_secs(SECONDS.into()))?);
    }
    let micros = |served: Served| format!("{:.1} µs", served.cpu_per_hit * 1e6);
    let rate = |served: Served| format!("{:.0}/s", served.rate);
    let cheaper = theirs.cpu_per_hit / direct.cpu_per_hit;
    row(
        "A peer's CPU for a 1 KiB hit, 64 in flight",
        micros(direct),
        format!("tuned nginx {}", micros(theirs)),
        Some(cheaper),
    );
    row(
        "Hits through a peer's HTTP proxy",
        rate(proxied),
        format!("tuned nginx {}", rate(theirs)),
        Some(proxied.rate / theirs.rate),
    );
    Ok(())
}

impl Served {
    pub(crate) const NOTHING: Self = Self { rate: 0.0, cpu_per_hit: f64::INFINITY };

    pub(crate) fn best(self, other: Self) -> Self {
        Self {
            rate: self.rate.max(other.rate),
            cpu_per_hit: self.cpu_per_hit.min(other.cpu_per_hit),
        }
    }
}

impl Nginx {
    pub(crate) fn start(scratch: &Path) -> Result<Self> {
        let listeners = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
        let [site, cache] =
            listeners.map(|listener| listener.local_addr().map(|address| address.port()));
        let (site, cache) = (site?, cache?);
        fs::write(scratch.join("page"), [b'x'; 1024])?;
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path temp;"))
            .concat();
        let memory = TempDir::new_in("/dev/shm").context("nginx's cache needs /dev/shm")?;
        let in_memory = memory.path().display();
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{
                 access_log off; keepalive_requests 100000000; {temporary}
                 open_file_cache max=1000 inactive=1h; open_file_cache_valid 1h;
                 proxy_cache_path {in_memory} keys_zone=pages:1m use_temp_path=off;
                 server {{ listen 127.0.0.1:{site}; root .; expires 1h; }}
                 server {{ listen 127.0.0.1:{cache}; location / {{ proxy_cache pages; proxy_pass http://127.0.0.1:{site}; }} }}
             }}"
        );
        fs::write(scratch.join("nginx.conf"), configuration)?;
        let process = Running::start(
            Command::new("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(scratch),
        )?;
        let listening = (0..100).any(|_| {
            std::thread::sleep(Duration::from_millis(20));
            TcpStream::connect(("127.0.0.1", cache)).is_ok()
        });
        ensure!(listening, "nginx does not listen");
        Ok(Self { process, site, cache, _memory: memory })
    }

    pub(crate) fn serve(&self) -> Result<Served> {
        wrk(&self.process, &format!("127.0.0.1:{}", self.cache))
    }
}

fn wrk(server: &Running, address: &str) -> Result<Served> {
    let before = server.cpu_seconds()?;
    let report = output(Command::new("wrk").args([
        "-t1",
        "-c64",
        &format!("-d{SECONDS}s"),
        &format!("http://{address}/page"),
    ]))?;
    let cpu = server.cpu_seconds()? - before;
    ensure!(
        !report.contains("Non-2xx") && !report.contains("Socket errors"),
        "requests failed:\n{report}"
    );
    let words: Vec<_> = report.split_whitespace().collect();
    let at = |word| {
        words.iter().position(|found| *found == word).context("wrk's report is not understood")
    };
    let (requests, rate): (f64, f64) =
        (words[at("requests")? - 1].parse()?, words[at("Requests/sec:")? + 1].parse()?);
    Ok(Served { rate, cpu_per_hit: cpu / requests })
}
