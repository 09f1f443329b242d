//! Faults that leave a peer up but spoil its traffic. Nobody is told of them: requests find out by
//! their deadlines.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_cache::routing::nth_draw;
use serde::{Deserialize, Serialize};

use crate::FifoServer;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Impairment {
    pub fault: u32,
    pub peers: Vec<PeerIndex>,
    pub effect: Effect,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    Freeze,
    /// The peers and these clients reach only each other.
    Partition {
        clients: Vec<u32>,
    },
    Delay {
        delay: Duration,
        jitter: Duration,
    },
    /// In bytes a second.
    Throttle {
        bandwidth: u64,
    },
    /// The shares that are lost of the requests to the peers, and of their replies.
    Lossy {
        shares: [f64; 2],
    },
}

/// Who sent a message.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Party {
    Client(u32),
    Peer(PeerIndex),
}

impl Default for Party {
    fn default() -> Self {
        Self::Client(0)
    }
}

/// The impairments in force. Overlapping delays add up, and the tightest throttle holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Impairments(Vec<Impairment>);

impl Impairments {
    pub(crate) fn begin(&mut self, mut impairment: Impairment) {
        impairment.peers.sort_unstable();
        if let Effect::Partition { clients } = &mut impairment.effect {
            clients.sort_unstable();
        }
        self.0.push(impairment);
    }

    pub(crate) fn end(&mut self, fault: u32) {
        self.0.retain(|impairment| impairment.fault != fault);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn is_frozen(&self, peer: PeerIndex) -> bool {
        self.on(peer).any(|effect| *effect == Effect::Freeze)
    }

    /// Whether any could touch a request to this peer.
    #[inline(always)]
    pub fn concern(&self, peer: PeerIndex) -> bool {
        self.0.iter().any(|it| matches!(it.effect, Effect::Partition { .. }) || it.affects(peer))
    }

    #[inline]
    pub fn separates(&self, sender: Party, peer: PeerIndex) -> bool {
        self.0.iter().any(|impairment| {
            let Effect::Partition { clients } = &impairment.effect else { return false };
            let sender_inside = match sender {
                Party::Client(client) => clients.binary_search(&client).is_ok(),
                Party::Peer(sender) => impairment.affects(sender),
            };
            sender_inside != impairment.affects(peer)
        })
    }

    /// `draw` is the request's random bits.
    #[inline(always)]
    pub fn loses_request(&self, peer: PeerIndex, draw: u64) -> bool {
        !self.is_empty() && self.loses(0, peer, draw)
    }

    #[inline(always)]
    pub fn loses_reply(&self, peer: PeerIndex, draw: u64) -> bool {
        !self.is_empty() && self.loses(1, peer, draw)
    }

    /// Each fault, peer and direction has a draw of its own.
    fn loses(&self, direction: usize, peer: PeerIndex, draw: u64) -> bool {
        self.0.iter().any(|impairment| {
            let Effect::Lossy { shares } = impairment.effect else { return false };
            let which = u64::from(impairment.fault) << 33 | u64::from(peer) << 1 | direction as u64;
            impairment.affects(peer)
                && (nth_draw(draw, which) as f64) < shares[direction] * u64::MAX as f64
        })
    }

    /// How long `peer` holds back a reply of `bytes` that it sends through `uplink`, or `None` if
    /// the reply could not leave well within `timeout` and is dropped. `draw` is random bits.
    pub fn reply_delay(
        &self,
        peer: PeerIndex,
        uplink: &mut FifoServer,
        now: Duration,
        bytes: u64,
        draw: u64,
        timeout: Duration,
    ) -> Option<Duration> {
        if self.loses_reply(peer, draw) {
            return None;
        }
        let (mut latency, mut sending) = (Duration::ZERO, Duration::ZERO);
        for effect in self.on(peer) {
            match *effect {
                Effect::Delay { delay, jitter } => {
                    let spread =
                        jitter.mul_f64(2.0 * f64::from((draw >> 16) as u16) / f64::from(u16::MAX));
                    latency += (delay + spread).saturating_sub(jitter);
                }
                Effect::Throttle { bandwidth } => {
                    sending = sending
                        .max(Duration::try_from_secs_f64(bytes as f64 / bandwidth as f64).ok()?);
                }
                Effect::Freeze | Effect::Partition { .. } | Effect::Lossy { .. } => {}
            }
        }
        if sending.is_zero() {
            return Some(latency);
        }
        // A full queue stands at its limit. Were that the deadline, each reply would race with it.
        Some(latency + uplink.enter(now, sending, timeout * 4 / 5)?)
    }

    fn on(&self, peer: PeerIndex) -> impl Iterator<Item = &Effect> {
        self.0
            .iter()
            .filter(move |impairment| impairment.affects(peer))
            .map(|impairment| &impairment.effect)
    }
}

impl Impairment {
    #[inline(always)]
    fn affects(&self, peer: PeerIndex) -> bool {
        self.peers.binary_search(&peer).is_ok()
    }
}
