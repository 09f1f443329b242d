//! A live run as its user sees it: the dashboard, its metrics and the terminal.

mod browser;
mod chromium;
#[path = "../common/mod.rs"]
mod common;
mod routes;
mod terminal;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::Duration;

use common::{Finished, command, eventually, live_turn};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// Light, and long enough that each test ends it.
const SCENARIO: &str = r#"
name = "<i>watched</i>"
warmup = "0s"
duration = "3m"
[cluster]
names = ["a", "b", 'c"<b>\']
[workload]
rate = 200
objects = 50
"#;

/// A run with a dashboard.
struct Watched {
    address: String,
    process: Option<(Child, TempDir)>,
    _turn: File,
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Watched {
    fn start(sets: &[&str]) -> Self {
        let (scratch, _turn) = (TempDir::new().unwrap(), live_turn());
        let log = scratch.path().join("log");
        let mut command = command(scratch.path(), "run", SCENARIO, sets);
        command.env("CHURNLAB_DASHBOARD", "1").env("CHURNLAB_DASHBOARD_ADDRESS", "");
        let child = command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap()).spawn();
        let mut run =
            Self { address: String::new(), process: Some((child.unwrap(), scratch)), _turn };
        run.address = eventually("the dashboard's address", || {
            Some(
                fs::read_to_string(&log).ok()?.split_once("http://")?.1.split_once("/\n")?.0.into(),
            )
        });
        assert!(run.address.starts_with("127.0.0.1:"));
        run
    }

    /// Adds the run's own Host unless `headers` has one.
    fn ask(&self, request: &str, headers: &[&str], body: &str) -> Reply {
        let mut text = format!("{request} HTTP/1.1\r\nConnection: close\r\n");
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            text += &format!("Host: {}\r\n", self.address);
        }
        headers.iter().for_each(|header| text += &format!("{header}\r\n"));
        text += &format!("Content-Length: {}\r\n\r\n{body}", body.len());
        let (mut stream, mut reply) = (TcpStream::connect(&self.address).unwrap(), String::new());
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    fn await_status(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || {
            let view: Value = serde_json::from_str(&self.ask("GET /status", &[], "").body).unwrap();
            Some(view["status"].clone()).filter(&holds)
        })
    }

    /// Ends the run once all that has been seen so far is in its measured time.
    fn finish(mut self) -> Finished {
        let seen = self.await_status("a status", |_| true)["seconds"].as_f64().unwrap();
        self.await_status("the next window", |status| {
            status["seconds"].as_f64() > Some(seen + 0.5)
        });
        let (child, scratch) = self.process.take().unwrap();
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        let finished = Finished::read(child.wait_with_output().unwrap(), scratch);
        assert_eq!(finished.status, Some(130));
        finished
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if let Some((child, _)) = &mut self.process {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// The event and the name of each row that a user caused.
fn manual_events(run: &Finished) -> Vec<String> {
    let rows = run.rows("events.csv").into_iter().filter(|row| row["detail"].ends_with("manual"));
    rows.map(|row| format!("{} {}", row["event"], row["name"])).collect()
}
