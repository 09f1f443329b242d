//! A real cluster of one node for each test, with an image of the binary and of memcached.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{self, Finished, copy, copy_libraries, live_turn, shell};

pub(crate) const IMAGE: &str = "local/churnlab:test";
/// It enforces the restricted Pod Security level.
pub(crate) const NAMESPACE: &str = "lab";
/// As `docker save` lays an image out.
const PACK: &str = r#"tar -C root -cf layer.tar .
    echo '{"architecture": "amd64", "os": "linux", "config": {"Entrypoint": ["/bin/churnlab"]},
        "rootfs": {"type": "layers", "diff_ids": ["sha256:'$(sha256sum <layer.tar | cut -c1-64)'"]}}' >config.json
    echo '[{"Config": "config.json", "RepoTags": ["local/churnlab:test"], "Layers": ["layer.tar"]}]' >manifest.json
    tar -cf image.tar manifest.json config.json layer.tar"#;

/// Runs the calling test once more, beside a new cluster, and there it runs `test`. The test then has
/// the user that the manual's Role makes, in the context `guest`.
pub(crate) fn beside_a_cluster(test: impl FnOnce()) {
    if std::env::var_os("ONE_NODE").is_some() {
        prepare();
        return test();
    }
    let (_turn, folder) = (live_turn(), TempDir::new().unwrap());
    let root = folder.path().join("root");
    for (program, name) in
        [(env!("CARGO_BIN_EXE_churnlab"), "churnlab"), ("/usr/bin/memcached", "memcached")]
    {
        copy(program.as_ref(), root.join("bin").join(name));
        copy_libraries(program, &root);
    }
    fs::set_permissions(&root, Permissions::from_mode(0o755)).unwrap();
    shell(folder.path(), PACK);
    let shared = std::env::var("CHURNLAB_SHARED").expect("CHURNLAB_SHARED names no folder");
    let mut command = Command::new("timeout");
    command.arg("240").arg(Path::new(&shared).join("kubernetes/one-node"));
    // Kubernetes's programs are on the PATH, or else beside this one.
    if let Some(programs) =
        std::env::var_os("CHURNLAB_KUBELET").as_deref().and_then(|it| Path::new(it).parent())
    {
        command.env("PATH", format!("{}:{}", std::env::var("PATH").unwrap(), programs.display()));
    }
    command
        .arg("--image")
        .arg(folder.path().join("image.tar"))
        .arg(std::env::current_exe().unwrap());
    let output = command
        .args(["--ignored", "--show-output", "--exact", std::thread::current().name().unwrap()])
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    println!("{said}");
    assert!(output.status.success() && said.contains("1 passed"));
}

fn prepare() {
    kubectl(&format!("create namespace {NAMESPACE}"));
    kubectl(&format!("label namespace {NAMESPACE} pod-security.kubernetes.io/enforce=restricted"));
    apply(&from_the_manual("docs/kubernetes.md", "# role.yaml"));
    kubectl("create serviceaccount guest");
    kubectl(&format!(
        "create rolebinding guest --role=churnlab --serviceaccount={NAMESPACE}:guest"
    ));
    kubectl(&format!(
        "config set-credentials guest --token={}",
        kubectl("create token guest").trim()
    ));
    kubectl(&format!(
        "config set-context guest --cluster=one-node --user=guest --namespace={NAMESPACE}"
    ));
    kubectl("config use-context guest");
}

/// The block of code that begins with this line.
pub(crate) fn from_the_manual(page: &str, first_line: &str) -> String {
    let page = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    page[page.find(first_line).unwrap()..].split("```").next().unwrap().into()
}

/// As the cluster's administrator.
#[track_caller]
pub(crate) fn kubectl(arguments: &str) -> String {
    let scope =
        if arguments.starts_with("config") { "" } else { "--context=one-node --namespace=lab" };
    shell(Path::new("/"), &format!("kubectl {scope} {arguments}"))
}

pub(crate) fn apply(manifest: &str) {
    kubectl(&format!("apply --filename=- <<'END'\n{manifest}\nEND"));
}

/// All that runs have made.
pub(crate) fn objects() -> Vec<Value> {
    let list =
        kubectl("get jobs,pods,secrets,configmaps,services --selector=churnlab.run --output=json");
    serde_json::from_str::<Value>(&list).unwrap()["items"].as_array().unwrap().clone()
}

pub(crate) struct Running {
    pub(crate) child: Child,
    stderr: BufReader<ChildStderr>,
    said: String,
    scratch: TempDir,
}

impl Running {
    /// `flags` are words with no space in them.
    pub(crate) fn start(scratch: TempDir, scenario: &str, flags: &str) -> Self {
        let mut command = common::command(scratch.path(), "run", scenario, &[]);
        command.args(["--backend=kubernetes", "--explain=quick"]).args(flags.split_whitespace());
        command.args((!flags.contains("--image")).then(|| format!("--image={IMAGE}")));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        Self { child, stderr, said: String::new(), scratch }
    }

    /// Returns the rest of the line.
    pub(crate) fn await_words(&mut self, words: &str) -> String {
        while !self.said.contains(words) {
            assert_ne!(self.stderr.read_line(&mut self.said).unwrap(), 0, "{}", self.said);
        }
        self.said.split_once(words).unwrap().1.lines().next().unwrap_or_default().into()
    }

    /// However it ends, a run leaves nothing in the cluster.
    pub(crate) fn finish(mut self) -> Finished {
        self.stderr.read_to_string(&mut self.said).unwrap();
        let output = Output { stderr: self.said.into(), ..self.child.wait_with_output().unwrap() };
        let finished = Finished::read(output, self.scratch);
        assert_eq!(objects(), [] as [Value; 0], "{}", finished.stderr);
        finished
    }
}

pub(crate) fn run(scenario: &str, flags: &str) -> Finished {
    Running::start(TempDir::new().unwrap(), scenario, flags).finish()
}
