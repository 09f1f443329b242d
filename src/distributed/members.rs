//! The commands that join a coordinator: `agent`, `load` and `origin`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use churnlab_chaos::agent::{self, AGENT_SERVICE, Booking};
use churnlab_coordinator::origin::{self, ORIGIN_SERVICE};
use churnlab_coordinator::raise_descriptor_limit;
use churnlab_coordinator::worker::{self, WORKER_SERVICE};
use churnlab_wire::control::Member;
use churnlab_wire::{ClusterKey, NetworkError, Service};
use clap::Args;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::key::{KeyArgs, is_absent};
use super::owner::OwnerArgs;
use crate::commands::sidecar::ServerArgs;
use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::{output, runtime};

const RETRY_PERIOD: Duration = Duration::from_millis(200);
/// Compose may signal all its services at once, and kills them ten seconds later. Within that time
/// the coordinator can still wind the run down.
const GRACE: Duration = Duration::from_secs(8);
/// Compose must see the coordinator end first, or it takes a member's end for the run's.
const LINGER: Duration = Duration::from_secs(1);

/// Run peer processes on this host, for a coordinator
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab agent --coordinator 10.0.0.1:7400 --key-file run.key")]
pub(crate) struct Agent {
    #[command(flatten)]
    join: JoinArgs,
    #[command(flatten)]
    server: ServerArgs,
    /// The agent's number, under which it can register again after a fault of its container
    #[arg(long, hide = true)]
    seat: Option<u32>,
}

/// Send a share of a run's requests, for a coordinator
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab load --coordinator 10.0.0.1:7400 --key-file run.key

A trace or a replay must be at the same path here as at the coordinator.")]
pub(crate) struct Load {
    #[command(flatten)]
    join: JoinArgs,
    #[command(flatten)]
    owner: OwnerArgs,
}

/// Serve as a run's origin, for a coordinator
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab origin --coordinator 10.0.0.1:7400 --key-file run.key")]
pub(crate) struct Origin {
    #[command(flatten)]
    join: JoinArgs,
}

#[derive(Args)]
struct JoinArgs {
    /// Where the coordinator listens
    #[arg(long, value_name = "HOST:PORT", env = "CHURNLAB_COORDINATOR", value_parser = host_and_port)]
    coordinator: String,
    #[command(flatten)]
    key: KeyArgs,
    /// How long to wait for the coordinator, and for the key file to appear
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = wait_time)]
    wait: Duration,
}

impl Agent {
    pub(super) fn execute(self) -> Outcome {
        let program = self.server.program()?;
        let coordinator = self.join.coordinator.clone();
        let booking = self.seat.map(|slot| Booking { coordinator, slot });
        // A pod that a fault deletes must not linger.
        let grace = if booking.is_some() { Duration::ZERO } else { GRACE };
        self.join.serve(AGENT_SERVICE, grace, |member, key| {
            agent::run_booked(member, key, program, booking)
        })
    }
}

impl Load {
    pub(super) fn execute(self) -> Outcome {
        self.owner.assume()?;
        self.join.serve(WORKER_SERVICE, GRACE, |member, key| worker::run(member, key, None))
    }
}

impl Origin {
    pub(super) fn execute(self) -> Outcome {
        self.join.serve(ORIGIN_SERVICE, GRACE, origin::run)
    }
}

impl JoinArgs {
    /// `work` tells whether the run came to its end.
    fn serve<Order, Report, Work>(
        &self,
        role: Service,
        grace: Duration,
        work: impl FnOnce(Member<Order, Report>, ClusterKey) -> Work,
    ) -> Outcome
    where
        Order: DeserializeOwned + Send + 'static,
        Report: Serialize + 'static,
        Work: Future<Output = bool>,
    {
        raise_descriptor_limit();
        let interrupt = Arc::new(Notify::new());
        let notifier = interrupt.clone();
        runtime::on_interrupt(move || notifier.notify_one())?;
        let grace_ends = async {
            interrupt.notified().await;
            output::note(format_args!(
                "leaving in {grace:?} at most; interrupt again to leave now"
            ));
            let _ = tokio::time::timeout(grace, interrupt.notified()).await;
        };
        runtime::block_on(async {
            let (member, key) = tokio::select! {
                joined = self.join(role) => joined?,
                () = interrupt.notified() => return Ok(Status::Interrupted),
            };
            let finished = tokio::select! {
                finished = work(member, key) => finished,
                () = grace_ends => return Ok(Status::Interrupted),
            };
            sleep(LINGER).await;
            if finished {
                return Ok(Status::Done);
            }
            Err(anyhow!("the coordinator broke the run off, was lost, or had no place left").into())
        })?
    }

    /// Reads the key anew for each attempt, since the coordinator may yet replace an old one.
    async fn join<Order, Report>(
        &self,
        role: Service,
    ) -> Result<(Member<Order, Report>, ClusterKey), Failure>
    where
        Order: DeserializeOwned + Send + 'static,
        Report: Serialize + 'static,
    {
        let give_up = Instant::now() + self.wait;
        loop {
            let error = match self.key.read() {
                Err(error) if is_absent(&error) => error,
                Err(error) => return Err(error).bad_input(),
                Ok(key) => {
                    match Member::join(&self.coordinator, &key, role, Duration::ZERO).await {
                        Ok(member) => return Ok((member, key)),
                        Err(error) => {
                            let refused =
                                error.to_string().ends_with(&NetworkError::WrongKey.to_string());
                            if refused
                                && self.key.read().is_ok_and(|now| now.to_hex() == key.to_hex())
                            {
                                return Err(error).bad_input();
                            }
                            error.into()
                        }
                    }
                }
            };
            if Instant::now() >= give_up {
                let waited = humantime::format_duration(self.wait);
                return Err(error.context(format!("gave up after {waited}")).into());
            }
            sleep(RETRY_PERIOD).await;
        }
    }
}

pub(crate) fn wait_time(text: &str) -> Result<Duration, String> {
    const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);
    match humantime::parse_duration(text) {
        Ok(time) if time <= LONGEST => Ok(time),
        Ok(_) => Err("the longest wait is 7 days".into()),
        Err(error) => Err(error.to_string()),
    }
}

fn host_and_port(text: &str) -> Result<String, &'static str> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err("expected a host and a port, as in 10.0.0.1:7400"),
    }
}
