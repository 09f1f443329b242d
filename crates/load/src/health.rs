//! Which peers each client has ejected, and when it takes them back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_history::Ejection;
use churnlab_scenario::{Clients, Scenario};
use hashbrown::HashMap;

/// A client, and a peer.
pub(crate) type Pair = (u32, PeerIndex);

pub(crate) struct Health {
    settings: Clients,
    /// Only the pairs whose latest attempt failed, or whose peer is ejected.
    states: HashMap<Pair, State>,
    /// For each peer, in how many of those it is.
    suspicions: Vec<u32>,
    /// At least one for each ejection. One that comes too early is set again.
    timers: BinaryHeap<Reverse<(Duration, Pair)>>,
    /// For the caller to take.
    pub(crate) events: Vec<Ejection>,
}

#[derive(Clone, Copy)]
enum State {
    Failures(u32),
    /// Until it returns, or is next probed.
    Ejected(Duration),
}

impl Health {
    pub(crate) fn new(Scenario { clients, cluster, .. }: &Scenario) -> Self {
        let (states, timers, events) = Default::default();
        let suspicions = vec![0; cluster.peers as usize];
        Self { settings: clients.clone(), states, suspicions, timers, events }
    }

    /// Whether no client has anything against any peer.
    #[inline(always)]
    pub(crate) fn is_clear(&self) -> bool {
        self.states.is_empty()
    }

    #[inline(always)]
    pub(crate) fn is_suspect(&self, peer: PeerIndex) -> bool {
        !self.is_clear() && self.suspicions[peer as usize] > 0
    }

    #[inline]
    pub(crate) fn is_ejected(&self, pair: Pair, now: Duration) -> bool {
        self.is_suspect(pair.1)
            && matches!(self.states.get(&pair), Some(&State::Ejected(until))
                if now < until || self.settings.health_probe.is_some())
    }

    pub(crate) fn failed(&mut self, pair: Pair, now: Duration) {
        let Clients { eject_for, eject_after, health_probe, .. } = self.settings;
        if !self.settings.eject() {
            return;
        }
        let state = self.states.entry(pair).or_insert_with(|| {
            self.suspicions[pair.1 as usize] += 1;
            State::Failures(0)
        });
        let until = now.saturating_add(eject_for.max(health_probe.unwrap_or_default()));
        *state = match *state {
            State::Failures(count) if count + 1 < eject_after => State::Failures(count + 1),
            State::Failures(_) => {
                self.timers.push(Reverse((until, pair)));
                self.events.push(Ejection {
                    at: now,
                    client: pair.0,
                    peer: pair.1,
                    is_return: false,
                });
                State::Ejected(until)
            }
            // The failure of a request that was already under way begins the time anew.
            State::Ejected(_) if health_probe.is_none() => State::Ejected(until),
            probed @ State::Ejected(_) => probed,
        };
    }

    #[inline(always)]
    pub(crate) fn succeeded(&mut self, pair: Pair) {
        if self.is_suspect(pair.1) && matches!(self.states.get(&pair), Some(State::Failures(_))) {
            self.clear(pair, Duration::ZERO);
        }
    }

    /// For a peer that has started again.
    pub(crate) fn trust(&mut self, peer: PeerIndex, now: Duration) {
        if self.is_suspect(peer) {
            (0..self.settings.count).for_each(|client| self.clear((client, peer), now));
        }
    }

    /// Forgets the failures, and ends an ejection.
    pub(crate) fn clear(&mut self, pair @ (client, peer): Pair, at: Duration) {
        let Some(state) = self.states.remove(&pair) else { return };
        self.suspicions[peer as usize] -= 1;
        if let State::Ejected(_) = state {
            self.events.push(Ejection { at, client, peer, is_return: true });
        }
    }

    #[inline(always)]
    pub(crate) fn next_timer(&self) -> Duration {
        self.timers.peek().map_or(Duration::MAX, |timer| timer.0.0)
    }

    /// Takes back the peers whose time is over, until it comes to one that must be probed.
    pub(crate) fn poll_probe(&mut self, now: Duration) -> Option<Pair> {
        while self.next_timer() < now {
            let Reverse((at, pair)) = self.timers.pop()?;
            let Some(State::Ejected(until)) = self.states.get_mut(&pair) else { continue };
            match self.settings.health_probe {
                None if *until > at => self.timers.push(Reverse((*until, pair))),
                None => self.clear(pair, at),
                Some(period) if *until == at => {
                    *until = at.saturating_add(period);
                    self.timers.push(Reverse((*until, pair)));
                    return Some(pair);
                }
                // It was set for an earlier ejection.
                Some(_) => {}
            }
        }
        None
    }
}
