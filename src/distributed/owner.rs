//! Lets a container act as whoever owns a mounted folder, whose id Compose cannot tell it.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Context;
use clap::Args;

use crate::exit::{BadInput, Failure};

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
        // Root has no capabilities here. It may look at a private folder, but not by way of `.`.
        let folder = std::path::absolute(path).and_then(std::fs::metadata);
        let folder = folder.with_context(|| format!("cannot read {}", path.display()));
        let folder = folder.bad_input()?;
        if !rustix::process::geteuid().is_root() || folder.uid() == 0 {
            return Ok(());
        }
        let mut program = Command::new(std::env::current_exe()?);
        let error =
            program.args(std::env::args_os().skip(1)).uid(folder.uid()).gid(folder.gid()).exec();
        Err(anyhow::Error::from(error)
            .context(format!("cannot become user {}", folder.uid()))
            .into())
    }
}
