//! The Compose file and the Dockerfile's prebuilt path, with the binary under test.
#![cfg(target_os = "linux")]

mod common;

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use common::{copy, copy_libraries, live_turn};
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
    /// Compose, with the flags that it always gets.
    program: Vec<String>,
    /// Where Compose is run from.
    work: PathBuf,
}

/// Compose 2 if it is named or is Docker's plugin, or with `old`, `docker-compose` if there is one.
fn compose_program(old: bool) -> Vec<String> {
    let named = std::env::var("CHURNLAB_COMPOSE_V2").ok().map(|path| vec![path]);
    let plugin = vec!["docker".into(), "compose".into()];
    let alone = old.then(|| vec!["docker-compose".into()]);
    let works = |words: &Vec<String>| {
        let output = Command::new(&words[0]).args(&words[1..]).arg("version").output();
        output.is_ok_and(|output| output.status.success())
    };
    [alone, named, Some(plugin)].into_iter().flatten().find(works).expect("there is no Compose")
}

impl Project {
    fn new(program: Vec<String>) -> Self {
        let folder =
            tempfile::Builder::new().prefix("churnlab-test-").suffix("x").tempdir().unwrap();
        for name in ["docker-compose.yml", "Dockerfile", ".dockerignore"] {
            copy(&Path::new(ROOT).join(name), folder.path().join(name));
        }
        // The binary under test is not static, so its libraries go with it.
        let binary = env!("CARGO_BIN_EXE_churnlab");
        copy(binary.as_ref(), folder.path().join("dist/bin/churnlab"));
        copy_libraries(binary, &folder.path().join("dist"));
        let port = common::free_address().port();
        Self { work: folder.path().into(), folder, port, program }
    }

    fn compose(&self, arguments: &str, variables: &[(&str, &str)]) -> Output {
        let mut command = Command::new(&self.program[0]);
        command.args(&self.program[1..]).args(arguments.split(' '));
        command.current_dir(&self.work).env("PWD", &self.work);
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
        let prune = ["image", "prune", "--force", "--filter=label=churnlab.stage=files"];
        let _ = Command::new("docker").args(prune).output();
    }
}

#[test]
#[ignore = "needs Docker and Compose"]
fn compose_runs_a_scenario_as_the_user_and_reports_its_status() {
    let (_turn, project) = (live_turn(), Project::new(compose_program(true)));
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

/// This machine's memcached as an image, laid out as Debian's are. It goes when it is dropped.
struct MemcachedImage(String);

impl MemcachedImage {
    fn import() -> Self {
        const PROGRAM: &str = "/usr/bin/memcached";
        let root = TempDir::new().unwrap();
        fs::set_permissions(root.path(), Permissions::from_mode(0o755)).unwrap();
        for name in ["bin", "lib", "lib64"] {
            fs::create_dir_all(root.path().join("usr").join(name)).unwrap();
            symlink(format!("usr/{name}"), root.path().join(name)).unwrap();
        }
        copy(PROGRAM.as_ref(), root.path().join(&PROGRAM[1..]));
        copy_libraries(PROGRAM, root.path());
        let name = format!("churnlab-test-memcached-{}", std::process::id());
        let import = ["-c", "tar -c . | docker import - $0", &name];
        assert!(Command::new("sh").args(import).current_dir(&root).status().unwrap().success());
        Self(name)
    }
}

impl Drop for MemcachedImage {
    fn drop(&mut self) {
        let _ = Command::new("docker").args(["image", "rm", &self.0]).output();
    }
}

#[test]
#[ignore = "needs Docker, memcached, and Compose 2 as a plugin or in CHURNLAB_COMPOSE_V2"]
fn compose_2_runs_memcached_from_another_folder() {
    let (_turn, image, work) = (live_turn(), MemcachedImage::import(), TempDir::new().unwrap());
    let mut project = Project::new(compose_program(false));
    let file = project.folder.path().join("docker-compose.yml");
    project.program.extend(["-f".into(), file.to_str().unwrap().into()]);
    project.work = work.path().into();
    let scenario = "warmup = 0\nduration = '2s'\ncluster.server = 'memcached'\n\
                    churn = { up_rate = 2, down_rate = 1 }\nworkload = { rate = 300, objects = 20 }";
    fs::write(work.path().join("test.toml"), scenario).unwrap();
    let variables = [
        ("CHURNLAB_DIR", "."),
        ("CHURNLAB_BASE_IMAGE", &image.0),
        ("CHURNLAB_SCENARIO", "test.toml"),
        ("CHURNLAB_FLAGS", "--out out"),
    ];
    let said = project.up("--build --exit-code-from coordinator --scale peer=3", &variables, 0);
    let summary = fs::read(work.path().join("out/summary.json")).expect(&said);
    let summary: Value = serde_json::from_slice(&summary).unwrap();
    assert_eq!(summary["server"]["program"], "memcached");
    assert_eq!(
        (&summary["requests"]["failed"], &summary["misses"]["cold"]),
        (&0.into(), &20.into())
    );
    assert!(summary["server"]["counters"]["hits"].as_u64() > Some(0));
}

#[test]
#[ignore = "needs Docker and Compose"]
fn compose_works_in_the_folder_that_churnlab_dir_names() {
    let (_turn, project, named) =
        (live_turn(), Project::new(compose_program(true)), TempDir::new().unwrap());
    let scenario = "warmup = 0\nduration = '1s'\nworkload = { rate = 300, trace = 'keys.txt' }";
    fs::write(named.path().join("test.toml"), scenario).unwrap();
    fs::write(named.path().join("keys.txt"), "/a\n/b\n".repeat(200)).unwrap();
    let variables = [
        ("CHURNLAB_DIR", named.path().to_str().unwrap()),
        ("CHURNLAB_SCENARIO", "test.toml"),
        ("CHURNLAB_FLAGS", "--out out"),
    ];
    let said = project.up("--build --exit-code-from coordinator --scale peer=1", &variables, 0);
    let summary = fs::read(named.path().join("out/summary.json")).expect(&said);
    assert_eq!(serde_json::from_slice::<Value>(&summary).unwrap()["misses"]["cold"], 2);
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
