//! What a run makes in a Docker Engine, how it strikes it, and how it is all removed again.

mod cleaning;
mod image;
mod site;

use anyhow::{Context, ensure};
use bollard::Docker;
pub use cleaning::{remove, survey};
pub use image::{Image, RootFiles};
use serde::{Deserialize, Serialize};
pub use site::{Blueprint, Container, Site};

/// Requests to the engine that are under way at one time.
pub const PARALLEL_REQUESTS: usize = 8;
const USUAL_HOST: &str = "unix:///var/run/docker.sock";

/// An `async fn` is compiled in the crate that awaits it. A boxed one keeps bollard's code in this
/// crate, which is built without optimisation.
type Call<'a, T> = futures::future::BoxFuture<'a, T>;

/// What has been done to a container.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    pub killed: bool,
    pub paused: bool,
    pub disconnected: bool,
}

impl Condition {
    pub fn is_whole(self) -> bool {
        self == Self::default()
    }
}

/// Each request has bollard's deadline of two minutes.
async fn connect() -> anyhow::Result<Docker> {
    // An empty value counts as none, as it does for Docker's own client.
    let host = std::env::var("DOCKER_HOST").ok().filter(|host| !host.is_empty());
    let host = host.as_deref().unwrap_or(USUAL_HOST);
    ensure!(
        ["unix://", "tcp://", "http://"].iter().any(|scheme| host.starts_with(scheme)),
        "DOCKER_HOST must start with unix:// or tcp://. For an engine behind SSH, run churnlab on its \
         machine, or forward its socket with `ssh -NL /tmp/docker.sock:/var/run/docker.sock HOST` \
         and set DOCKER_HOST=unix:///tmp/docker.sock"
    );
    let connect = async { Docker::connect_with_host(host)?.negotiate_version().await };
    connect.await.context(
        "cannot reach the Docker Engine; start it, or name its socket in DOCKER_HOST, and check \
         that you may use it",
    )
}

fn is_missing(error: &bollard::errors::Error) -> bool {
    matches!(error, bollard::errors::Error::DockerResponseServerError { status_code: 404, .. })
}
