//! One run's network and containers.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use bollard::Docker;
use bollard::container::LogOutput;
use bollard::errors::Error;
use bollard::models::{
    ContainerCreateBody, EndpointIpamConfig, EndpointSettings, HostConfig, HostConfigLogConfig,
    Ipam, IpamConfig, Mount, MountType, NetworkConnectRequest, NetworkCreateRequest,
    NetworkDisconnectRequest, NetworkingConfig,
};
use bollard::query_parameters::{AttachContainerOptions, CreateContainerOptions, LogsOptions};
use futures::{StreamExt, TryStreamExt};
use ipnet::Ipv4Net;
use rustix::process::{getegid, geteuid, getgroups};

use super::{Call, Condition, Image, connect};
use crate::mark::ROLE_LABEL;
use crate::{Console, Mark, Output};

/// Another program can take a subnet between our finding and our claiming it.
const SUBNET_ATTEMPTS: usize = 5;

/// All that it makes bears its mark, and stays until `remove` is called with that.
pub struct Site {
    docker: Docker,
    mark: Mark,
    image: String,
    network: String,
    subnet: Ipv4Net,
    rootless: bool,
}

pub struct Blueprint {
    pub name: String,
    pub role: &'static str,
    pub address: Ipv4Addr,
    pub arguments: Vec<String>,
    pub environment: Vec<String>,
    /// The host's files that it reads, each under its own path.
    pub files: Vec<PathBuf>,
    /// Whether its standard streams are for `attach`, and not for the engine's log.
    pub attached: bool,
}

pub struct Container {
    pub name: String,
    id: String,
    address: Ipv4Addr,
}

impl Site {
    /// Makes the image, if need be, and a network with no way out.
    pub fn open<'a>(mark: &'a Mark, image: &'a Image) -> Call<'a, anyhow::Result<Self>> {
        Box::pin(async move {
            let docker = connect().await?;
            let image = image.provide(&docker, mark).await?;
            let network = format!("churnlab-{}", mark.run);
            let mut subnet = make_network(&docker, &network, mark).await;
            for _ in 1..SUBNET_ATTEMPTS {
                if subnet.is_err() {
                    subnet = make_network(&docker, &network, mark).await;
                }
            }
            let subnet = subnet.context("cannot make a network")?;
            let security = docker.info().await?.security_options.unwrap_or_default();
            let rootless = security.iter().any(|option| option == "name=rootless");
            Ok(Self { docker, mark: mark.clone(), image, network, subnet, rootless })
        })
    }

    /// Those that are free for containers: all but the gateway's.
    pub fn addresses(&self) -> impl Iterator<Item = Ipv4Addr> + use<> {
        self.subnet.hosts().skip(1)
    }

    pub fn create(&self, blueprint: Blueprint) -> Call<'_, anyhow::Result<Container>> {
        Box::pin(async move {
            let Blueprint { name, role, address, arguments, environment, files, attached } =
                blueprint;
            let mut labels = self.mark.labels();
            labels.insert(ROLE_LABEL.into(), role.into());
            let (user, groups) = reader_of(&files, self.rootless)?.unzip();
            let host = HostConfig {
                network_mode: Some(self.network.clone()),
                readonly_rootfs: Some(true),
                // Varnish loads the configuration that it compiles there.
                tmpfs: Some(HashMap::from([("/tmp".into(), "mode=1777,exec".into())])),
                cap_drop: Some(vec!["ALL".into()]),
                security_opt: Some(vec!["no-new-privileges".into()]),
                group_add: groups,
                mounts: Some(files.iter().map(|path| mount(path)).collect()),
                log_config: attached
                    .then(|| HostConfigLogConfig { typ: Some("none".into()), config: None }),
                ..Default::default()
            };
            let endpoints = HashMap::from([(self.network.clone(), endpoint(address))]);
            let body = ContainerCreateBody {
                // A member is named by its host in what the coordinator says.
                hostname: Some(format!("{}-{name}", self.network)),
                image: Some(self.image.clone()),
                cmd: Some(arguments),
                env: Some(environment),
                user,
                labels: Some(labels),
                attach_stdin: Some(attached),
                open_stdin: Some(attached),
                stdin_once: Some(attached),
                host_config: Some(host),
                networking_config: Some(NetworkingConfig { endpoints_config: Some(endpoints) }),
                ..Default::default()
            };
            let full_name = Some(format!("{}-{name}", self.network));
            let options = CreateContainerOptions { name: full_name, ..Default::default() };
            let created = self.docker.create_container(Some(options), body).await;
            let id = created.with_context(|| format!("cannot make the container of {name}"))?.id;
            Ok(Container { name, id, address })
        })
    }

    /// Call this before `start`, so that no output is missed.
    pub fn attach<'a>(&'a self, container: &'a Container) -> Call<'a, anyhow::Result<Console>> {
        Box::pin(async move {
            let (stream, stdin, stdout, stderr) = (true, true, true, true);
            let options =
                AttachContainerOptions { stream, stdin, stdout, stderr, ..Default::default() };
            let attached = self.docker.attach_container(&container.id, Some(options)).await?;
            let output = attached.output.scan((), |(), output| {
                std::future::ready(output.ok().map(|output| match output {
                    LogOutput::StdOut { message } => Output::Standard(message),
                    other => Output::Error(other.into_bytes()),
                }))
            });
            Ok(Console::new(attached.input, output.boxed()))
        })
    }

    pub fn start<'a>(&'a self, container: &'a Container) -> Call<'a, anyhow::Result<()>> {
        Box::pin(async move {
            let started = self.docker.start_container(&container.id, None).await;
            started.with_context(|| format!("cannot start the container of {}", container.name))
        })
    }

    /// Takes a container from one condition to another. It keeps its address throughout.
    pub fn change<'a>(
        &'a self,
        container: &'a Container,
        from: Condition,
        to: Condition,
    ) -> Call<'a, anyhow::Result<()>> {
        Box::pin(async move {
            let (docker, id) = (&self.docker, container.id.clone());
            let is_paused = |condition: Condition| condition.paused && !condition.killed;
            if is_paused(from) && !is_paused(to) {
                docker.unpause_container(&id).await?;
            }
            if to.killed && !from.killed {
                docker.kill_container(&id, None).await?;
                match docker.wait_container(&id, None).next().await {
                    Some(Err(Error::DockerContainerWaitError { .. })) | None => {}
                    Some(ended) => drop(ended?),
                }
            }
            if to.disconnected && !from.disconnected {
                let request = NetworkDisconnectRequest { container: id.clone(), force: None };
                docker.disconnect_network(&self.network, request).await?;
            } else if from.disconnected && !to.disconnected {
                let endpoint_config = Some(endpoint(container.address));
                let request = NetworkConnectRequest { container: id.clone(), endpoint_config };
                docker.connect_network(&self.network, request).await?;
            }
            if from.killed && !to.killed {
                self.start(container).await?;
            }
            if is_paused(to) && !is_paused(from) {
                docker.pause_container(&id).await?;
            }
            Ok(())
        })
    }

    /// How the container ended and what it said last, if it has failed. A member that ends with
    /// status 3 has only lost its coordinator, and that explains nothing.
    pub fn last_words<'a>(&'a self, container: &'a Container) -> Call<'a, Option<String>> {
        Box::pin(async move {
            let state = self.docker.inspect_container(&container.id, None).await.ok()?.state?;
            let status = state.exit_code.filter(|status| ![0, 3].contains(status))?;
            let mut words =
                format!("the container of {} ended with status {status}", container.name);
            if state.oom_killed == Some(true) {
                words += ", out of memory";
            }
            let options = LogsOptions { stderr: true, tail: "1".into(), ..Default::default() };
            if let Ok(Some(line)) = self.docker.logs(&container.id, Some(options)).try_next().await
            {
                words += &format!(" ({})", line.to_string().trim());
            }
            Some(words)
        })
    }
}

/// An engine gives fixed addresses only in a subnet that was asked for by name. So it first picks
/// a free one itself, for a network that is removed again.
async fn make_network(docker: &Docker, name: &str, mark: &Mark) -> anyhow::Result<Ipv4Net> {
    let request = |ipam| NetworkCreateRequest {
        name: name.into(),
        internal: Some(true),
        labels: Some(mark.labels()),
        ipam,
        ..Default::default()
    };
    let probe = docker.create_network(request(None)).await?.id;
    let inspected = docker.inspect_network(&probe, None).await;
    docker.remove_network(&probe).await?;
    let ranges = inspected?.ipam.and_then(|ipam| ipam.config).unwrap_or_default();
    let subnet = ranges.into_iter().find_map(|range| range.subnet?.parse::<Ipv4Net>().ok());
    let subnet = subnet.context("the engine gave it no IPv4 subnet")?;
    let range = IpamConfig { subnet: Some(subnet.to_string()), ..Default::default() };
    let ipam = Ipam { config: Some(vec![range]), ..Default::default() };
    docker.create_network(request(Some(ipam))).await?;
    Ok(subnet)
}

fn endpoint(address: Ipv4Addr) -> EndpointSettings {
    let fixed =
        EndpointIpamConfig { ipv4_address: Some(address.to_string()), ..Default::default() };
    EndpointSettings { ipam_config: Some(fixed), ..Default::default() }
}

fn mount(path: &Path) -> Mount {
    let path = Some(path.to_string_lossy().into_owned());
    Mount {
        typ: Some(MountType::BIND),
        source: path.clone(),
        target: path,
        read_only: Some(true),
        ..Default::default()
    }
}

/// The user and groups that a container needs to read `files`, if the image's own cannot.
fn reader_of(files: &[PathBuf], rootless: bool) -> anyhow::Result<Option<(String, Vec<String>)>> {
    for path in files {
        let file = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
        if file.mode() & 0o004 == 0 {
            if rootless {
                // Such an engine maps a container's root to our user, and our id to a stranger's.
                return Ok(Some(("0:0".into(), Vec::new())));
            }
            // Without its capabilities, root cannot read what belongs to others.
            let user = if geteuid().is_root() { file.uid() } else { geteuid().as_raw() };
            let groups = getgroups()?.iter().map(|group| group.as_raw().to_string()).collect();
            return Ok(Some((format!("{user}:{}", getegid().as_raw()), groups)));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_file_is_read_as_its_owner_who_is_root_under_a_rootless_engine() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let user = |rootless| reader_of(&[file.path().into()], rootless).unwrap().unwrap().0;
        assert_eq!(user(false), format!("{}:{}", geteuid().as_raw(), getegid().as_raw()));
        assert_eq!(user(true), "0:0");
    }
}
