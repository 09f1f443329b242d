//! The Compose file and the Dockerfile's prebuilt path, with the binary under test.
#![cfg(target_os = "linux")]

mod common;

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use common::live_turn;
use serde_json::Value;
use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SCENARIO: &str = r#"
warmup = "0s"
workload = { rate = 200, trace = "keys.txt" }
"#;

/// A checkout, as far as Compose reads one. All that Compose made of it goes when it is dropped.
struct Project {
    folder: TempDir,
    port: u16,
}

impl Project {
    fn new() -> Self {
        let folder =
            tempfile::Builder::new().prefix("churnlab-test-").suffix("x").tempdir().unwrap();
        let copy = |from: &Path, to: PathBuf| {
            fs::create_dir_all(to.parent().unwrap()).unwrap();
            fs::copy(from, to).unwrap();
        };
        for name in ["docker-compose.yml", "Dockerfile", ".dockerignore"] {
            copy(&Path::new(ROOT).join(name), folder.path().join(name));
        }
        // The binary under test is not static, so its libraries go with it.
        let binary = env!("CARGO_BIN_EXE_churnlab");
        copy(binary.as_ref(), folder.path().join("dist/bin/churnlab"));
        let listing = Command::new("ldd").arg(binary).output().unwrap().stdout;
        let listing = String::from_utf8(listing).unwrap();
        for library in listing.split_whitespace().filter(|word| word.starts_with('/')) {
            copy(library.as_ref(), folder.path().join(format!("dist{library}")));
        }
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { folder, port }
    }

    fn compose(&self, arguments: &str, variables: &[(&str, &str)]) -> Output {
        let plugin = Command::new("docker").args(["compose", "version"]).output().unwrap();
        let mut command =
            Command::new(if plugin.status.success() { "docker" } else { "docker-compose" });
        command.args(plugin.status.success().then_some("compose")).args(arguments.split(' '));
        command.current_dir(self.folder.path()).env("PWD", self.folder.path());
        command
            .env("CHURNLAB_BUILD", "prebuilt")
            .env("CHURNLAB_DASHBOARD_PORT", self.port.to_string());
        command.envs(variables.iter().copied()).output().unwrap()
    }

    /// Returns all that was printed.
    #[track_caller]
    fn up(&self, flags: &str, variables: &[(&str, &str)], status: i32) -> String {
        let output = self.compose(&format!("up --no-color {flags}"), variables);
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{said}");
        said
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        self.compose("down --timeout=0 --volumes --rmi=local", &[]);
        // The classic builder leaves each stage behind as an image with no name.
        let prune = ["image", "prune", "--force", "--filter=label=churnlab.stage=context"];
        let _ = Command::new("docker").args(prune).output();
    }
}

#[test]
#[ignore = "needs Docker and Compose"]
fn compose_runs_a_scenario_as_the_user_and_reports_its_status() {
    let (_turn, project) = (live_turn(), Project::new());
    let folder = project.folder.path();
    fs::create_dir(folder.join("my work")).unwrap();
    fs::write(folder.join("my work/test.toml"), SCENARIO).unwrap();
    let keys = String::from_iter((0..200).map(|line| format!("/page/{}\n", line % 7)));
    fs::write(folder.join("my work/keys.txt"), keys).unwrap();
    let user =
        if folder.metadata().unwrap().uid() == 0 { 4321 } else { folder.metadata().unwrap().uid() };
    for path in [folder, &folder.join("my work/keys.txt")] {
        chown(path, Some(user), None).unwrap();
        fs::set_permissions(path, Permissions::from_mode(0o700)).unwrap();
    }
    let (scale, scenario) =
        ("--scale peer=3 --scale load=2", ("CHURNLAB_SCENARIO", "my work/test.toml"));

    // With no flag to stop it, this returns only when every container has ended by itself.
    let said = project.up(&format!("--build {scale}"), &[scenario], 0);
    assert!(said.contains("cluster.peers is 3, not the scenario's 10"), "{said}");
    assert!(said.contains("3 × agent, 2 × load"), "{said}");
    let run = fs::read_dir(folder.join("runs")).unwrap().next().expect(&said).unwrap().path();
    assert_eq!(run.join("summary.json").metadata().unwrap().uid(), user);
    let summary: Value =
        serde_json::from_slice(&fs::read(run.join("summary.json")).unwrap()).unwrap();
    assert_eq!(summary["ending"], "complete");
    assert_eq!(summary["misses"]["cold"], 7);
    let again = common::churnlab(folder).arg("sim").arg(&run).output().unwrap();
    assert!(again.status.success(), "the run folder names a path that the host lacks");

    let flags = format!("--exit-code-from coordinator {scale}");
    project.up(&flags, &[scenario, ("CHURNLAB_FLAGS", "--set expect.min_hit_rate=1")], 1);
    let said = project.up(&flags, &[("CHURNLAB_SCENARIO", "sqirrel")], 2);
    assert!(said.contains("no such file or built-in scenario"), "{said}");
}

#[test]
fn the_build_context_has_every_crate() {
    let ignore = fs::read_to_string(Path::new(ROOT).join(".dockerignore")).unwrap();
    for entry in fs::read_dir(ROOT).unwrap().map(Result::unwrap) {
        let kept = format!("!{}", entry.file_name().display());
        let is_crate = entry.path().join("src/lib.rs").exists() || entry.file_name() == "benches";
        assert!(!is_crate || ignore.lines().any(|line| line == kept), ".dockerignore needs {kept}");
    }
}
