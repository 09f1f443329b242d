//! Lets a container act as whoever owns a mounted folder, whose id Compose cannot tell it.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Context;
use clap::Args;

use crate::exit::{BadInput, Failure};

/// Where `docker-compose.yml` mounts `CHURNLAB_DIR`.
const NAMED_FOLDER: &str = "/churnlab-dir";

#[derive(Args)]
pub(super) struct OwnerArgs {
    /// If started as root, first become the user who owns this folder
    #[arg(long, value_name = "DIR")]
    as_owner_of: Option<PathBuf>,
}

impl OwnerArgs {
    /// Call this before anything else: it starts the program anew.
    pub(super) fn assume(&self) -> Result<(), Failure> {
        let Some(path) = &self.as_owner_of else { return Ok(()) };
        let named = named_folder()?;
        let path = named.unwrap_or(path);
        // Root has no capabilities here. It may look at a private folder, but not by way of `.`.
        let folder = std::path::absolute(path).and_then(std::fs::metadata);
        let folder = folder.with_context(|| format!("cannot read {}", path.display()));
        let folder = folder.bad_input()?;
        if !rustix::process::geteuid().is_root() || folder.uid() == 0 {
            return Ok(named.map_or(Ok(()), std::env::set_current_dir)?);
        }
        let mut program = Command::new(std::env::current_exe()?);
        let error =
            program.args(std::env::args_os().skip(1)).uid(folder.uid()).gid(folder.gid()).exec();
        Err(anyhow::Error::from(error)
            .context(format!("cannot become user {}", folder.uid()))
            .into())
    }
}

/// The folder to work in, if `CHURNLAB_DIR` names another than the one that Compose is run from.
/// That one has a mount of its own, since Compose would take `.` for the checkout.
fn named_folder() -> std::io::Result<Option<&'static Path>> {
    let (here, mounted) = (std::env::current_dir()?, Path::new(NAMED_FOLDER));
    let is_other = std::env::var_os("CHURNLAB_DIR").is_some_and(|named| here.join(named) != here);
    Ok((is_other && mounted.is_dir()).then_some(mounted))
}
