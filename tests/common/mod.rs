//! Runs the binary as a user would, and reads what it wrote.
#![allow(dead_code, unreachable_pub, reason = "each test binary uses its own part of this")]

use std::collections::HashMap;
use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub const BACKENDS: [&str; 2] = ["sim", "run"];

/// A finished `run` or `sim`.
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub summary: Value,
    pub folder: PathBuf,
    _scratch: TempDir,
}

pub fn churnlab(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_churnlab"));
    command.current_dir(folder);
    command
}

/// Live clusters take turns, or each would measure the others. Hold this while one runs.
pub fn live_turn() -> File {
    let lock = File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join("live.lock")).unwrap();
    lock.lock().unwrap();
    lock
}

/// `scenario` is a built-in name or a path, or the text of a scenario if it has several lines.
pub fn run(backend: &str, scenario: &str, sets: &[&str]) -> Finished {
    let scratch = TempDir::new().unwrap();
    let mut command = command(scratch.path(), backend, scenario, sets);
    let _turn = (backend == "run").then(live_turn);
    Finished::read(command.output().unwrap(), scratch)
}

/// Like `run`, but the command must succeed with no corrupt reply.
pub fn run_ok(backend: &str, scenario: &str, sets: &[&str]) -> Finished {
    let finished = run(backend, scenario, sets);
    assert_eq!(
        finished.status,
        Some(0),
        "{backend} {sets:?}\n{}{}",
        finished.stdout,
        finished.stderr
    );
    assert_eq!(finished.number("requests.corrupt"), 0.0);
    let causes = finished.summary["misses"].as_object().unwrap().values();
    assert_eq!(
        causes.map(|count| count.as_f64().unwrap()).sum::<f64>(),
        finished.number("requests.misses")
    );
    finished
}

/// Writes its run folder to `out` in `scratch`.
pub fn command(scratch: &Path, backend: &str, scenario: &str, sets: &[&str]) -> Command {
    let mut command = churnlab(scratch);
    command.args([backend, "--out", "out"]);
    if scenario.contains('\n') {
        fs::write(scratch.join("test.toml"), scenario).unwrap();
        command.arg("test.toml");
    } else {
        command.arg(scenario);
    }
    command.args(sets.iter().flat_map(|set| ["--set", set]));
    command
}

pub fn copy(from: &Path, to: PathBuf) {
    fs::create_dir_all(to.parent().unwrap()).unwrap();
    fs::copy(from, to).unwrap();
}

pub fn copy_libraries(binary: &str, root: &Path) {
    let listing = Command::new("ldd").arg(binary).output().unwrap().stdout;
    let listing = String::from_utf8(listing).unwrap();
    for library in listing.split_whitespace().filter(|word| word.starts_with('/')) {
        copy(library.as_ref(), root.join(&library[1..]));
    }
}

/// The address of a port that was free a moment ago.
pub fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

/// Runs a shell command that must succeed, and returns its standard output.
#[track_caller]
pub fn shell(folder: &Path, command: &str) -> String {
    let output = Command::new("sh").args(["-ec", command]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Polls for something that another process brings about.
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let give_up = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(Instant::now() < give_up, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn assert_near(what: &str, value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{what}: {value} is not {expected} ± {tolerance}"
    );
}

impl Finished {
    pub fn read(output: Output, scratch: TempDir) -> Self {
        let folder = scratch.path().join("out");
        let summary = fs::read(folder.join("summary.json"))
            .map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap());
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
            summary,
            folder,
            _scratch: scratch,
        }
    }

    /// A field of the summary, as in `hit_rate.measured` or `faults.0.dip`.
    #[track_caller]
    pub fn field(&self, path: &str) -> &Value {
        let field = self.summary.pointer(&format!("/{}", path.replace('.', "/")));
        field.unwrap_or_else(|| panic!("the summary has no {path}\n{}", self.stderr))
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.field(path).as_f64().unwrap_or_else(|| panic!("{path} is {}", self.field(path)))
    }

    pub fn rows(&self, file: &str) -> Vec<HashMap<String, String>> {
        csv::Reader::from_path(self.folder.join(file))
            .unwrap()
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    /// The times of the events of one kind.
    pub fn times(&self, event: &str) -> Vec<f64> {
        let rows = self.rows("events.csv").into_iter().filter(|row| row["event"] == event);
        rows.map(|row| row["time"].parse().unwrap()).collect()
    }

    /// The run has the replay's requests, so only those that cross an event can differ. A point of
    /// hit rate is twice what a valid run may lose to lateness.
    #[track_caller]
    pub fn assert_like_replay(&self) {
        assert_eq!(
            (self.status, self.field("valid")),
            (Some(0), &true.into()),
            "{}{}",
            self.stdout,
            self.stderr
        );
        assert_eq!(self.number("requests.failed") + self.number("requests.corrupt"), 0.0);
        assert_near(
            "the hit rate",
            self.number("hit_rate.measured"),
            self.number("predicted.replay"),
            0.01,
        );
    }

    pub fn column(&self, file: &str, name: &str) -> Vec<f64> {
        self.rows(file).iter().map(|row| row[name].parse().unwrap_or(f64::NAN)).collect()
    }
}
