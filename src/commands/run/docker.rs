//! The image of a run in containers.

use std::path::PathBuf;

use anyhow::anyhow;
use churnlab_chaos::docker::{Image, RootFiles};
use churnlab_scenario::Server;
use clap::Args;

use crate::exit::{BadInput, Failure};

#[derive(Args)]
pub(super) struct ImageArgs {
    /// For containers and pods: an image of this version of churnlab [default for Docker: one packed for the run]
    #[arg(long, value_name = "NAME", conflicts_with = "binary")]
    pub(super) image: Option<String>,
    /// With --backend docker: the Linux build of churnlab to pack [default: this program]
    #[arg(long, value_name = "FILE")]
    pub(super) binary: Option<PathBuf>,
}

impl ImageArgs {
    pub(super) fn for_docker(&self, server: Server) -> Result<Image, Failure> {
        if self.image.is_none() && !matches!(server, Server::Peer | Server::Node) {
            return Err(anyhow!(
                "cluster.server = {server} needs an --image that holds both churnlab and the server; \
                 in a checkout, `docker build --build-arg BASE_IMAGE=SERVER -t NAME .` makes one"
            ))
            .bad_input();
        }
        Ok(match (&self.image, &self.binary) {
            (Some(name), _) => Image::Named(name.clone()),
            (_, Some(binary)) => Image::Packed(RootFiles::of(binary).bad_input()?),
            (None, None) => Image::Packed(RootFiles::of(&std::env::current_exe()?)?),
        })
    }
}
