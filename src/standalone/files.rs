//! The two secrets that a peer keeps on disk: the cluster's key and its own identity.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use churnlab_wire::{ClusterKey, Keypair};
use serde_json::{Value, json};

use crate::output;

const IDENTITY_FORMAT: u64 = 1;
const MAX_PEERS_PER_FOLDER: u16 = 99;
const MAX_FILE_BYTES: u64 = 4096;

/// No other peer can use the file while this exists.
pub(super) struct Identity {
    pub(super) keypair: Keypair,
    pub(super) path: PathBuf,
    /// Its place among the peers of its folder, from 1.
    pub(super) number: u16,
    _lock: File,
}

pub(super) fn default_folder() -> anyhow::Result<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|p| p.is_absolute());
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    Ok(state.context("there is no home folder; give --dir")?.join("churnlab"))
}

/// A peer that founds a cluster makes the key. One that joins must have been given it.
pub(super) fn cluster_key(path: &Path, joining: bool) -> anyhow::Result<ClusterKey> {
    let name = path.display();
    if !path.exists() {
        ensure!(
            !joining,
            "there is no cluster key in {name}; copy a member's there, or give --key-file"
        );
        create(path, &ClusterKey::generate().to_hex())?;
    }
    let key = read(&open(path)?, path)?.parse();
    key.with_context(|| format!("{name} does not hold a cluster key"))
}

impl Identity {
    /// The first of the folder's identities that no running peer has.
    pub(super) fn first_free(folder: &Path) -> anyhow::Result<Self> {
        for number in 1..=MAX_PEERS_PER_FOLDER {
            if let Some(identity) = Self::take(folder.join(format!("peer-{number}.identity")))? {
                return Ok(Self { number, ..identity });
            }
        }
        bail!("{MAX_PEERS_PER_FOLDER} peers already run from {}; give --identity", folder.display())
    }

    pub(super) fn at(path: &Path) -> anyhow::Result<Self> {
        Self::take(path.into())?
            .with_context(|| format!("another peer is running with {}", path.display()))
    }

    fn take(path: PathBuf) -> anyhow::Result<Option<Self>> {
        if !path.exists() {
            let secret = hex::encode(rand::random::<[u8; 32]>());
            create(&path, &json!({ "format": IDENTITY_FORMAT, "ed25519": secret }).to_string())?;
        }
        let file = open(&path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            locked => locked.with_context(|| format!("cannot lock {}", path.display()))?,
        }
        let keypair = parse_identity(&read(&file, &path)?)
            .with_context(|| format!("cannot use {} as an identity", path.display()))?;
        Ok(Some(Self { keypair, path, number: 1, _lock: file }))
    }
}

fn parse_identity(text: &str) -> anyhow::Result<Keypair> {
    let fields: Value = serde_json::from_str(text).context("it is not JSON")?;
    let format = fields["format"].as_u64().context("it names no format")?;
    ensure!(format == IDENTITY_FORMAT, "it has format {format}, which takes a later churnlab");
    let mut secret = [0; 32];
    hex::decode_to_slice(fields["ed25519"].as_str().unwrap_or_default(), &mut secret)
        .context("its ed25519 field is not 64 hexadecimal digits")?;
    Ok(Keypair::ed25519_from_bytes(secret)?)
}

/// The file appears whole, with mode 0600. If another peer was quicker, its file stands.
fn create(path: &Path, line: &str) -> anyhow::Result<()> {
    let write = || {
        let path = std::path::absolute(path)?;
        let folder = path.parent().unwrap_or(&path);
        fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(file, "{line}")?;
        file.as_file().sync_all()?;
        match file.persist_noclobber(&path) {
            Err(failed) if failed.error.kind() != io::ErrorKind::AlreadyExists => Err(failed.error),
            _ => Ok(()),
        }
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn open(path: &Path) -> anyhow::Result<File> {
    File::open(path).with_context(|| format!("cannot open {}", path.display()))
}

/// An editor may have saved it with a byte-order mark, or as UTF-16.
fn read(file: &File, path: &Path) -> anyhow::Result<String> {
    let (name, mut bytes) = (path.display(), Vec::new());
    file.take(MAX_FILE_BYTES)
        .read_to_end(&mut bytes)
        .with_context(|| format!("cannot read {name}"))?;
    if file.metadata()?.permissions().mode() & 0o004 != 0 {
        output::note(format_args!("warning: every user can read {name}; `chmod 600` it"));
    }
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into())
}
