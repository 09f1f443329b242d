//! Checks every attached server before a run, and says what the run will do to them. It stores nothing.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bytesize::ByteSize;
use churnlab_history::Departures;
use churnlab_plan::{Action, Plan};
use churnlab_scenario::words::{count, counted, time};
use churnlab_scenario::{Feature, WriteAction};
use churnlab_servers::origin::Http1Origin;
use churnlab_servers::{Facts, Probe};
use churnlab_wire::{Clock, ClusterKey};
use futures::stream::FuturesUnordered;
use futures::{StreamExt, stream};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use super::{Attachment, Commands};
use crate::{origin, resources};

const DEADLINE: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 64;
/// Of the servers that fail, so many are described.
const MOST_FAILURES: usize = 8;
const MOST_EVENTS: usize = 1_000_000;
/// A size class wastes up to a fifth of its room.
const WASTE: f64 = 1.25;

pub(crate) struct Survey {
    pub(crate) servers: Vec<(SocketAddr, Facts)>,
}

/// What a plan asks of the servers.
struct Demand {
    departures: u64,
    /// About the most that one server is given.
    bytes: u64,
}

/// The survey, as a text for the user. It stands in for the origin that HTTP caches need.
pub async fn preview(
    plan: &Plan,
    attachment: &Attachment,
    commands: Option<&Commands>,
) -> anyhow::Result<String> {
    let key = ClusterKey::generate();
    let listener = attachment.origin.map(origin::listen).transpose()?;
    let stand_in = async {
        let Some(listener) = listener else { return std::future::pending().await };
        let (origin, mut connections) =
            (Http1Origin::new(&key, Clock::default()), FuturesUnordered::new());
        loop {
            tokio::select! {
                Ok((stream, _)) = listener.accept(), if connections.len() < 16 * AT_ONCE => {
                    connections.push(origin.serve(stream, |_| async { None }));
                }
                Some(()) = connections.next() => {}
                else => return anyhow!("the origin cannot accept a connection"),
            }
        }
    };
    let survey = tokio::select! {
        survey = Survey::take(plan, attachment, &key) => survey?,
        error = stand_in => return Err(error),
    };
    let mut text = survey.describe(plan, attachment);
    if let Some(Commands { stop, start, .. }) = commands {
        text += &format!("\n  to stop a server:  {stop}\n  to start it again: {start}");
    }
    Ok(attachment.access.redact(&text))
}

impl Survey {
    pub(crate) async fn take(
        plan: &Plan,
        attachment: &Attachment,
        key: &ClusterKey,
    ) -> anyhow::Result<Self> {
        let writes = plan.scenario().writes.as_ref();
        let must_purge = writes.is_some_and(|writes| writes.action != WriteAction::None);
        let inspections = attachment.addresses.iter().zip(0..).map(|(address, peer)| async move {
            let inspect = async {
                let socket = resolve(address).await?;
                let probe = Probe::new(attachment.server, &attachment.access, key, peer, socket)?;
                anyhow::Ok((socket, probe.inspect(must_purge).await?))
            };
            let found = timeout(DEADLINE, inspect).await;
            let found = found.unwrap_or_else(|_| Err(anyhow!("no answer within {DEADLINE:?}")));
            found.map_err(|error| format!("{address}: {error:#}"))
        });
        let found: Vec<_> =
            stream::iter(Vec::from_iter(inspections)).buffered(AT_ONCE).collect().await;
        let failures = Vec::from_iter(found.iter().filter_map(|it| it.as_ref().err().cloned()));
        ensure!(
            failures.is_empty(),
            "cannot attach to {} of {} as {}:\n  {}",
            failures.len(),
            counted(found.len() as u64, "server"),
            attachment.server,
            failures[..failures.len().min(MOST_FAILURES)].join("\n  ")
        );
        let survey = Self { servers: found.into_iter().flatten().collect() };
        survey.check(plan, attachment).map(|()| survey)
    }

    fn check(&self, plan: &Plan, attachment: &Attachment) -> anyhow::Result<()> {
        let (needed, mut seen) = (Demand::of(plan).bytes, HashMap::new());
        for ((socket, facts), address) in self.servers.iter().zip(&attachment.addresses) {
            if let Some(first) = seen.insert(socket, address) {
                bail!("{first} and {address} are the same server");
            }
            if let Some(room) = facts.room.filter(|&room| room < needed && !attachment.may_evict) {
                bail!(
                    "{address} has {} free, and the run may store {} there, so it would evict other \
                     keys or refuse writes; lower workload.objects, or give --allow-eviction",
                    ByteSize(room),
                    ByteSize(needed)
                );
            }
        }
        Ok(())
    }

    pub(crate) fn version(&self) -> String {
        let versions =
            self.servers.iter().map(|(_, it)| it.version.as_deref().unwrap_or("unknown"));
        Vec::from_iter(BTreeSet::from_iter(versions)).join(", ")
    }

    pub(crate) fn describe(&self, plan: &Plan, attachment: &Attachment) -> String {
        let mut lines = vec![format!("{} checked:", counted(self.servers.len() as u64, "server"))];
        for ((_, facts), (address, index)) in
            self.servers.iter().zip(attachment.addresses.iter().zip(0..))
        {
            let version = facts.version.as_ref().map_or(String::new(), |it| format!(" {it}"));
            let room = facts.room.map_or(String::new(), |it| format!(", {} free", ByteSize(it)));
            lines.push(format!("  {index}  {address}  {}{version}{room}", attachment.server));
        }
        format!("{}\n{}", lines.join("\n"), intentions(plan, attachment))
    }
}

/// What the run will do to the servers.
pub fn intentions(plan: &Plan, attachment: &Attachment) -> String {
    let (scenario, demand, mut lines) = (plan.scenario(), Demand::of(plan), Vec::new());
    let seconds = scenario.end().as_secs_f64() * crate::slowdown::first(scenario);
    let prefix = if attachment.is_http() { "/churnlab/RUN/" } else { "churnlab:RUN:" };
    lines.push(format!(
        "The run sends about {} requests in {}, and stores up to {} in each server. Its keys \
             begin with {prefix}, where RUN is new, and expire a minute after its end.",
        count(plan.expected_operations() as u64),
        time(seconds),
        ByteSize(demand.bytes)
    ));
    let departures = counted(demand.departures, "departure");
    lines.push(match attachment.departures {
        _ if demand.departures == 0 => "It plans no departure.".into(),
        Departures::CutOff => {
            format!("It plans {departures}, but stops no server: it only cuts the clients off.")
        }
        Departures::Commands => {
            format!("It plans {departures}, by these commands, and starts every server again.")
        }
        Departures::Kubernetes => {
            format!("It plans {departures}, by deleting pods or by a rollout.")
        }
    });
    lines.join("\n")
}

impl Demand {
    fn of(plan: &Plan) -> Self {
        let (scenario, mut schedule) = (plan.scenario(), plan.schedule());
        let mut up = schedule.initially_up().len();
        let (mut fewest, mut departures) = (up, 0);
        let events = std::iter::from_fn(|| schedule.next_before(scenario.end(), || Some(0)));
        for event in events.take(MOST_EVENTS) {
            match event.action {
                Action::Join(_) => up += 1,
                Action::Depart(..) => (up, departures) = (up - 1, departures + 1),
                Action::Begin(_) | Action::End => {}
            }
            fewest = fewest.min(up);
        }
        // A server keeps what it stood in for, and under churn it comes to stand in for all.
        let is_uneven = scenario.features().has_any(&[Feature::Churning, Feature::Weights]);
        let shares = if scenario.faults.is_empty() { 1.25 } else { 2.0 };
        let share = if is_uneven { 1.0 } else { (shares / fewest as f64).min(1.0) };
        Self { departures, bytes: (share * WASTE * resources::asked_bytes(plan)) as u64 }
    }
}

/// The first of a name's addresses that takes a connection. The caller sets the deadline.
pub(super) async fn resolve(address: &str) -> anyhow::Result<SocketAddr> {
    let mut last = anyhow!("the name has no address");
    for socket in lookup_host(address).await.context("cannot look the name up")? {
        match TcpStream::connect(socket).await {
            Ok(_) => return Ok(socket),
            Err(error) => last = error.into(),
        }
    }
    Err(last)
}
