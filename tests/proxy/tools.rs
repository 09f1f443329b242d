//! With real software on both sides: nginx, curl, wrk and Chromium.

use std::fs;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::common::eventually;
use crate::peers::{Cluster, Front, Peer, Process, paths_homed};

const PAGE: &str =
    "<link rel=icon href=data:,><p id=state>waiting</p><script src=/app.js></script>";

/// `/app.js` is a script, and every other path is `PAGE`.
struct Nginx {
    folder: TempDir,
    plain: SocketAddr,
    tls: SocketAddr,
    _process: Process,
}

impl Nginx {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [plain, tls] = ports.map(|port| port.local_addr().unwrap());
        let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=site \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
            -keyout key.pem -out certificate.pem";
        run(Command::new("openssl").args(certificate.split_whitespace()).current_dir(&folder));
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path temporary;"))
            .concat();
        let configuration = format!(
            "daemon off; master_process off; pid pid; events {{}}
             http {{ {temporary} access_log access.log; server {{
                 listen {plain}; listen {tls} ssl;
                 ssl_certificate certificate.pem; ssl_certificate_key key.pem;
                 root .; expires 10m; default_type text/html;
                 location / {{ try_files $uri /page.html =404; }}
                 location = /packed.html {{
                     gzip on; gzip_vary on; gzip_proxied any; expires 2s; add_header Vary Origin;
                 }}
             }} }}"
        );
        let script = "document.getElementById('state').textContent = 'loaded'";
        for (file, text) in [
            ("nginx.conf", &*configuration),
            ("page.html", PAGE),
            ("packed.html", PAGE),
            ("app.js", script),
        ] {
            fs::write(folder.path().join(file), text).unwrap();
        }
        let packed = fs::File::open(folder.path().join("packed.html")).unwrap();
        packed.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
        let mut nginx = Command::new("nginx");
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let process = Process(nginx.spawn().unwrap());
        eventually("nginx to listen", || TcpStream::connect(plain).ok());
        Self { folder, plain, tls, _process: process }
    }

    fn site(&self) -> String {
        format!("http://{}", self.plain)
    }

    fn fetches(&self, path: &str) -> usize {
        let log = fs::read_to_string(self.folder.path().join("access.log")).unwrap();
        log.matches(&format!("GET {path} ")).count()
    }
}

#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn curl(peer: &Peer, url: &str) -> Command {
    let mut curl = Command::new("curl");
    curl.args(["-fsS", "--max-time", "60", "--noproxy", "", "-x", &peer.proxy.to_string(), url]);
    curl
}

#[test]
#[ignore = "needs nginx, openssl and curl"]
fn three_peers_fetch_a_page_from_nginx_once_and_outlive_its_home() {
    let nginx = Nginx::start();
    let cluster = Cluster::new("--allow 127.0.0.1");
    let [a, b, home] = cluster.peers();
    let paths: Vec<_> = paths_homed(&nginx.site(), &[&home, &a, &b]).take(2).collect();
    let get =
        |peer, path| assert_eq!(run(&mut curl(peer, &format!("{}{path}", nginx.site()))), PAGE);
    [&a, &b, &home].into_iter().for_each(|peer| get(peer, &paths[0]));
    get(&home, &paths[1]);
    home.signal(Signal::KILL);
    for path in &paths {
        [&b, &a].into_iter().for_each(|peer| get(peer, path));
    }
    // The second page was held by its home alone.
    assert_eq!([nginx.fetches(&paths[0]), nginx.fetches(&paths[1])], [1, 2]);
}

#[test]
#[ignore = "needs nginx, openssl and curl"]
fn https_is_tunnelled_or_fetched_from_a_verified_origin() {
    let nginx = Nginx::start();
    let (site, certificate) =
        (format!("https://{}", nginx.tls), nginx.folder.path().join("certificate.pem"));
    let cluster = Cluster::new("");
    assert_eq!(run(curl(&cluster.peer(""), &site).arg("--cacert").arg(&certificate)), PAGE);

    let reverse = format!("--origin {site}");
    let trusting = Peer::start(cluster.command(&reverse).env("SSL_CERT_FILE", certificate));
    assert_eq!([trusting.get("/a", "").text(), trusting.get("/a", "").text()], [PAGE; 2]);
    assert_eq!(nginx.fetches("/a"), 1);
    let refused = cluster.peer(&reverse).get("/a", "");
    assert!(refused.status() == 502 && refused.text().contains("certificate"), "{refused:?}");
}

#[test]
#[ignore = "needs nginx and openssl"]
fn a_page_that_nginx_compresses_stays_apart_from_the_plain_one_after_a_304() {
    let nginx = Nginx::start();
    for count in [1, 3] {
        let front = Front::start(&nginx.site(), "", count);
        let (path, entry) = (front.path("packed.html"), front.entry(0));
        let packed = entry.get(&path, "Accept-Encoding: gzip");
        assert_eq!(packed.field("content-encoding"), "gzip");
        let renewed = entry.get(&path, "Accept-Encoding: gzip\nCache-Control: max-age=0");
        assert!(renewed.field("cache-status").ends_with("fwd-status=304; stored"), "{renewed:?}");
        assert_eq!((&renewed.body, renewed.field("etag")), (&packed.body, packed.field("etag")));
        for turn in 0..2 {
            let strong = packed.field("etag").replace("W/", "");
            let range = format!("Accept-Encoding: gzip\nRange: bytes=0-4\nIf-Range: {strong}");
            let part = front.entry(turn).get(&path, &range);
            assert!(part.status() == 200 || part.body == PAGE.as_bytes()[..5], "{part:?}");
            assert_eq!(front.entry(turn).get(&path, "").text(), PAGE);
        }
    }
}

#[test]
#[ignore = "needs nginx, openssl and Chromium"]
fn chromium_loads_a_site_through_a_peer() {
    let nginx = Nginx::start();
    let cluster = Cluster::new("--allow 127.0.0.1");
    for peer in &cluster.peers::<2>() {
        let profile = TempDir::new().unwrap();
        // Only the site goes through the proxy, and no other name resolves.
        let page = run(Command::new("chromium")
            .args([
                "--headless",
                "--no-sandbox",
                "--disable-gpu",
                "--disable-background-networking",
            ])
            .args(["--disable-component-update", "--no-first-run", "--dump-dom"])
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--proxy-server=http={}", peer.proxy))
            .arg("--proxy-bypass-list=*;<-loopback>")
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .arg(format!("{}/index", nginx.site())));
        assert!(page.contains(">loaded<"), "{page}");
        assert_eq!(peer.metric("stored_pages"), 2);
    }
    assert_eq!([nginx.fetches("/index"), nginx.fetches("/app.js")], [1, 1]);
}

#[test]
#[ignore = "needs nginx, openssl and wrk"]
fn killing_and_restarting_the_other_peers_fails_no_request_under_wrk() {
    let nginx = Nginx::start();
    // So small a store keeps the requests going to the other peers.
    let cluster = Cluster::new(&format!("--origin {} --capacity 1MiB", nginx.site()));
    let [entry, second, third] = cluster.peers();
    let script = cluster.folder.path().join("pages.lua");
    fs::write(&script, "request = function() return wrk.format(nil, '/' .. math.random(5000)) end")
        .unwrap();
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-c16", "-d120s", "--timeout", "20s", "-s"]).arg(script);
    let mut wrk =
        Process(wrk.arg(format!("http://{}", entry.proxy)).stdout(Stdio::piped()).spawn().unwrap());

    let mut others = vec![second, third];
    for _ in 0..10 {
        let victim = others.remove(0);
        let served = || victim.metric("requests_total{from=\"peer\",outcome=\"miss\"}");
        eventually("the peer to carry load", || (served() > 200).then_some(()));
        drop(victim);
        others.push(cluster.join(&entry, ""));
    }
    rustix::process::kill_process(rustix::process::Pid::from_child(&wrk.0), Signal::INT).unwrap();
    let report = std::io::read_to_string(wrk.0.stdout.take().unwrap()).unwrap();
    assert!(report.contains("requests in"), "{report}");
    assert!(!report.contains("Socket errors") && !report.contains("Non-2xx"), "{report}");
    assert!(entry.metric("peer_failures_total") > 0);
}
