//! Servers that a test starts by itself, as a user's would be running already.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use tempfile::TempDir;

use crate::common::{self, Finished, eventually, free_address, shell};

pub(crate) const MEMCACHED: &str = "memcached -u $(id -un) -t 1 -l $HOST -p $PORT";
pub(crate) const PASSWORD: &str = "correct-horse-battery";
/// Over TLS alone, with a client's certificate. Its one user can neither flush nor see others' keys.
pub(crate) const REDIS: &str = "redis-server --bind $HOST --port 0 --tls-port $PORT --save '' \
    --unixsocket $FOLDER/$INDEX.socket --tls-ca-cert-file $FOLDER/ca.pem \
    --tls-cert-file $FOLDER/leaf.pem --tls-key-file $FOLDER/leaf.key \
    --user guest on \\>$CHURNLAB_REDIS_PASSWORD '~churnlab:*' +get +set +del +eval +getrange +info";
pub(crate) const TLS: &str = "--tls --tls-ca=ca.pem --tls-cert=leaf.pem --tls-key=leaf.key";
const CERTIFICATES: &str =
    "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
    $new -subj /CN=authority -keyout ca.key -out ca.pem
    $new -subj /CN=leaf -keyout leaf.key -out leaf.pem -CA ca.pem -CAkey ca.key \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
pub(crate) const STOP: &str = "kill -9 $(cat $FOLDER/$INDEX.pid)";

/// They are killed when it is dropped.
pub(crate) struct Fleet {
    pub(crate) folder: TempDir,
    pub(crate) addresses: Vec<SocketAddr>,
    /// The command that starts one in the background.
    pub(crate) start: String,
}

impl Fleet {
    /// `program` stays in the foreground.
    pub(crate) fn start(count: usize, program: &str) -> Self {
        Self::with_files(count, program, &[])
    }

    pub(crate) fn with_files(count: usize, program: &str, files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        shell(folder.path(), CERTIFICATES);
        files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        let start = format!("{program} >/dev/null 2>&1 & echo $! >$FOLDER/$INDEX.pid");
        let mut fleet = Self { folder, addresses: Vec::new(), start };
        for index in 0..count {
            fleet.addresses.push(free_address());
            let mut command = fleet.with_variables(Command::new("sh"));
            command
                .args(["-c", &fleet.start])
                .env("INDEX", index.to_string())
                .env("HOST", "127.0.0.1");
            assert!(
                command
                    .env("PORT", fleet.addresses[index].port().to_string())
                    .status()
                    .unwrap()
                    .success()
            );
            eventually("a server to listen", || TcpStream::connect(fleet.addresses[index]).ok());
        }
        fleet
    }

    pub(crate) fn with_variables(&self, mut command: Command) -> Command {
        command.env("FOLDER", self.folder.path());
        command.envs([("CHURNLAB_REDIS_USER", "guest"), ("CHURNLAB_REDIS_PASSWORD", PASSWORD)]);
        command
    }

    /// `flags` are words with no space in them.
    pub(crate) fn command(&self, scratch: &TempDir, scenario: &str, flags: &str) -> Command {
        shell(self.folder.path(), &format!("cp *.pem *.key {}", scratch.path().display()));
        let mut command =
            self.with_variables(common::command(scratch.path(), "run", scenario, &[]));
        let addresses = Vec::from_iter(self.addresses.iter().map(SocketAddr::to_string));
        command
            .args(["--explain=quick", "--attach", &addresses.join(",")])
            .args(flags.split_whitespace());
        command
    }

    pub(crate) fn run(&self, scenario: &str, flags: &str, commands: Option<[&str; 2]>) -> Finished {
        let scratch = TempDir::new().unwrap();
        let mut command = self.command(&scratch, scenario, flags);
        if let Some([stop, start]) = commands {
            command.args(["--stop-command", stop, "--start-command", start]);
        }
        Finished::read(command.output().unwrap(), scratch)
    }

    pub(crate) fn are_up(&self) -> Vec<bool> {
        self.addresses.iter().map(|address| TcpStream::connect(address).is_ok()).collect()
    }

    pub(crate) fn ask_memcached(&self, index: usize, command: &str) -> String {
        let mut server = TcpStream::connect(self.addresses[index]).unwrap();
        write!(server, "{command}\r\n").unwrap();
        let (mut reply, mut chunk) = (String::new(), [0; 4096]);
        while !reply.ends_with("END\r\n") && reply != "STORED\r\n" {
            let length = server.read(&mut chunk).unwrap();
            assert_ne!(length, 0, "{reply}");
            reply += &String::from_utf8_lossy(&chunk[..length]);
        }
        reply
    }

    pub(crate) fn ask_redis(&self, index: usize, command: &str) -> String {
        shell(self.folder.path(), &format!("redis-cli -s {index}.socket {command}"))
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        // A Varnish's and an nginx's workers end with their master only after a SIGTERM.
        let end = "kill -s CONT $(cat *.pid); kill $(cat *.pid)";
        let _ = Command::new("sh").args(["-c", end]).current_dir(&self.folder).output();
    }
}
