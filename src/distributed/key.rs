//! Where the members of a run get its key. Never from an argument, which others can read.

use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use churnlab_coordinator::remote::KEY_VARIABLE;
use churnlab_wire::ClusterKey;
use clap::Args;

const MAX_FILE_BYTES: u64 = 4096;

#[derive(Args)]
pub(crate) struct KeyArgs {
    /// A file with the cluster key, 64 hexadecimal digits [default: the key in CHURNLAB_KEY]
    #[arg(long, value_name = "FILE", env = "CHURNLAB_KEY_FILE")]
    key_file: Option<PathBuf>,
}

impl KeyArgs {
    pub(super) fn read(&self) -> anyhow::Result<ClusterKey> {
        let Some(path) = &self.key_file else {
            let Ok(text) = std::env::var(KEY_VARIABLE) else {
                bail!("the cluster key is missing; give --key-file or set {KEY_VARIABLE}");
            };
            return text.parse().with_context(|| format!("{KEY_VARIABLE} holds no key"));
        };
        let read = || {
            let mut bytes = Vec::new();
            File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
            anyhow::Ok(churnlab_trace::text::decode(&bytes)?.parse()?)
        };
        read().with_context(|| format!("cannot read a key from {}", path.display()))
    }

    /// Makes a key, and puts it in the place of an earlier run's.
    pub(super) fn renew(&self) -> anyhow::Result<ClusterKey> {
        let path = self.key_file.as_ref().context("--new-key needs --key-file")?;
        if let Err(error) = self.read()
            && !is_absent(&error)
        {
            return Err(error.context("--new-key replaces nothing but a key"));
        }
        let key = ClusterKey::generate();
        write(path, &key).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(key)
    }
}

/// Whether `read` failed only because the file is not there.
pub(super) fn is_absent(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::NotFound)
}

/// The file appears whole. Only its owner may read it, and the group of a set-group-ID folder.
fn write(path: &Path, key: &ClusterKey) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let is_shared = folder.metadata()?.permissions().mode() & 0o2000 != 0;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", key.to_hex())?;
    file.as_file().set_permissions(Permissions::from_mode(if is_shared {
        0o640
    } else {
        0o600
    }))?;
    file.persist(path)?;
    Ok(())
}
