//! A peer process that an agent has started for a run.

mod actions;
mod journal;
mod membership;
mod read_path;
mod serve;
mod state;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use churnlab_wire::gossip::GOSSIP_SERVICE;
use churnlab_wire::multiaddr::Protocol;
use churnlab_wire::supervised::{self, Started, ToProcess};
use churnlab_wire::{Network, codec, tcp_address};
use futures::future::LocalBoxFuture;

use self::state::Node;
use crate::orders::{PeerOrder, PeerReport};
use crate::protocol::CACHE_SERVICE;

const SWEEP_PERIOD: Duration = Duration::from_millis(250);
/// A crash loses the swamping since the last report.
const SWAMPING_PERIOD: Duration = Duration::from_millis(20);

/// Runs until the peer has left, or its agent is gone.
pub fn run() -> LocalBoxFuture<'static, anyhow::Result<()>> {
    Box::pin(follow_orders())
}

async fn follow_orders() -> anyhow::Result<()> {
    const BY_HAND: &str = "`churnlab peer` is started by an agent, not by hand";
    let Started { key, ip, clock, setup, reports, mut orders } =
        supervised::start().await.context(BY_HAND)?;
    let PeerOrder::Setup(setup) = codec::decode(&setup)? else { bail!("no setup came") };
    let has_queue = setup.settings.queue.is_some();

    let identity = key.identity(&setup.members.names[setup.life.peer as usize]);
    // A new port for each life lets a successor get ready while its predecessor still serves.
    let (network, socket, mut inbound) =
        Network::listen(&identity, key.clone(), SocketAddr::new(ip, 0)).await?;
    let address = tcp_address(socket).with(Protocol::P2p(identity.public().to_peer_id()));
    let node = Arc::new(Node::new(*setup, network, address.clone(), &key, clock, reports)?);
    node.report(&PeerReport::Listening(address));

    let [mut sweeps, mut swamping] = [SWEEP_PERIOD, SWAMPING_PERIOD].map(|period| {
        let mut ticks = tokio::time::interval(node.clock.real(period));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        ticks
    });
    loop {
        tokio::select! {
            order = orders.receive() => match order {
                Ok(ToProcess::Message(order)) => node.obey(codec::decode(&order)?),
                Ok(ToProcess::ClockZero(zero)) => node.clock.set_zero(zero),
                Ok(ToProcess::Welcome { .. }) | Err(_) => return Ok(()),
            },
            Some(inbound) = inbound.recv() => match inbound.service {
                CACHE_SERVICE => drop(tokio::spawn(node.clone().serve(inbound.stream))),
                GOSSIP_SERVICE => node.accept_gossip(inbound.stream),
                _ => {}
            },
            () = node.clock.sleep_until_some(node.next_scheduled()) => drop(node.state_at(node.clock.now(), None)),
            _ = sweeps.tick() => {
                node.sweep();
                node.report_tally();
            }
            _ = swamping.tick(), if has_queue => node.report_tally(),
            () = node.gone.notified() => return Ok(()),
        }
    }
}
