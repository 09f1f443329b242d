//! Moves copies to their new owners when a peer joins or leaves.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::{
    Belief, Change, ChangeKind, Copy, Incarnation, Misplaced, Page, Party, PeerIndex, Transfer,
};
use futures::future::join_all;

use super::state::{MAX_REQUESTS_IN_FLIGHT, Node, State};
use crate::Content;
use crate::protocol::{Call, Handoff};

const BATCH_BYTES: usize = 512 << 10;
/// What a copy takes in a frame beside its body, at most.
const COPY_OVERHEAD_BYTES: usize = 96;
const BATCH_DEADLINE: Duration = Duration::from_secs(2);
/// How long a leaver waits for requests that were sent before it left.
const LINGER: Duration = Duration::from_millis(20);

impl Node {
    pub(super) fn apply_change(
        self: &Arc<Self>,
        state: &mut State,
        change: &Change,
        now: Duration,
    ) {
        let was_up = state.roster.is_alive(self.life);
        match &self.rumours {
            None => state.roster.apply(change),
            Some(_) if change.peer != self.life.peer => return,
            Some(_) if change.kind == ChangeKind::Join => return self.join_by_gossip(state),
            Some(_) => state.roster.believe(&Belief {
                at: now,
                observer: self.life,
                subject: self.life,
                up: false,
            }),
        }
        self.rebalance(state, change, was_up, now);
    }

    /// The roster has taken `change` in already.
    pub(super) fn rebalance(
        self: &Arc<Self>,
        state: &mut State,
        change: &Change,
        was_up: bool,
        now: Duration,
    ) {
        let (epoch, is_up) = (state.roster.epoch(), state.roster.is_alive(self.life));
        let leaving = was_up && !is_up && change.kind == ChangeKind::Leave;
        if !is_up && !leaving {
            return;
        }
        let view = state.roster.view();
        let transfers = state.cache.rebalance(&self.router, view, change, &mut |page, event| {
            state.events.push((page, event))
        });

        let mut owed = BTreeMap::<PeerIndex, Vec<_>>::new();
        // Under gossip nobody knows when the others will learn of a change, so nobody waits.
        if self.misplaced == Misplaced::Handoff && self.rumours.is_none() {
            let others = view.peers().filter(|&peer| peer != self.life.peer);
            let reachable =
                |peer: &PeerIndex| !state.impairments.separates(Party::Peer(self.life.peer), *peer);
            let awaited_before = state.awaited.len();
            // Even an empty hand-off is sent: its receiver holds its misses until it comes.
            match change.kind {
                ChangeKind::Join if was_up => drop(owed.insert(change.peer, Vec::new())),
                ChangeKind::Join => {
                    state.awaited.extend(others.filter(reachable).map(|donor| (epoch, donor)))
                }
                ChangeKind::Leave if leaving => owed.extend(others.map(|peer| (peer, Vec::new()))),
                ChangeKind::Leave => state
                    .awaited
                    .extend(Some(change.peer).filter(reachable).map(|donor| (epoch, donor))),
                ChangeKind::Crash => state.awaited.retain(|&(_, donor)| donor != change.peer),
            }
            if state.awaited.len() > awaited_before {
                // What did not come in its time must not hold up misses again.
                if now >= state.hold_until {
                    state.awaited.drain(..awaited_before);
                }
                state.hold_until = now + self.deadline / 2;
            }
        }
        for Transfer { to, copy } in transfers {
            owed.entry(to).or_default().push(copy);
        }
        state.send_fates();
        self.progress.notify_waiters();

        let sends: Vec<_> = owed
            .into_iter()
            .map(|(to, copies)| self.clone().send(state.roster.life(to), epoch, copies, true))
            .collect();
        if leaving {
            tokio::spawn(self.clone().leave(join_all(sends)));
        } else {
            sends.into_iter().for_each(|send| drop(tokio::spawn(send)));
        }
    }

    /// Tells whether the hand-off got through.
    pub(super) async fn receive_handoff(self: &Arc<Self>, handoff: Handoff) -> bool {
        let Handoff { from, epoch, copies, last } = handoff;
        self.wait_for(self.clock.now() + self.deadline, Some(epoch), |state| {
            state.roster.epoch() >= epoch
        })
        .await;
        let now = self.clock.now();
        let state = &mut *self.state_at(now, None);
        if state.impairments.separates(Party::Peer(from), self.life.peer) {
            return false;
        }
        let mut moved_again = BTreeMap::<PeerIndex, Vec<_>>::new();
        for copy in copies {
            match self.new_owner(state, copy.page, epoch) {
                Some(owner) => moved_again.entry(owner).or_default().push(copy),
                None => state
                    .cache
                    .adopt(copy, now, &mut |page, event| state.events.push((page, event))),
            }
        }
        for (owner, copies) in moved_again {
            self.pass_on(state, owner, copies);
        }
        state.send_fates();
        if last {
            state.awaited.retain(|&awaited| awaited != (epoch, from));
            self.progress.notify_waiters();
        }
        true
    }

    /// The peer that has taken `page` from this one since `epoch`, if copies follow their owners.
    pub(super) fn new_owner(&self, state: &State, page: Page, epoch: u64) -> Option<PeerIndex> {
        if self.misplaced == Misplaced::Keep || epoch >= state.roster.epoch() {
            return None;
        }
        self.router
            .owner(state.roster.view(), page.key_hash)
            .filter(|&owner| state.roster.life(owner) != self.life)
    }

    /// Deals with copies that arrived after their pages had changed hands.
    pub(super) fn pass_on(
        self: &Arc<Self>,
        state: &State,
        owner: PeerIndex,
        copies: Vec<Copy<Content>>,
    ) {
        if self.misplaced == Misplaced::Handoff {
            tokio::spawn(self.clone().send(
                state.roster.life(owner),
                state.roster.epoch(),
                copies,
                false,
            ));
        }
    }

    async fn send(
        self: Arc<Self>,
        to: Incarnation,
        epoch: u64,
        copies: Vec<Copy<Content>>,
        owed: bool,
    ) {
        let mut copies = copies.into_iter().peekable();
        loop {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while bytes < BATCH_BYTES
                && let Some(copy) = copies.next()
            {
                bytes += copy.body.bytes.len() + COPY_OVERHEAD_BYTES;
                batch.push(copy);
            }
            let done = copies.peek().is_none();
            if done && owed {
                self.await_earlier_handoffs(epoch).await;
            }
            let handoff =
                Handoff { from: self.life.peer, epoch, copies: batch, last: done && owed };
            if self.links.call(to, Call::Handoff(handoff), BATCH_DEADLINE).await.is_err() || done {
                return;
            }
        }
    }

    /// Copies still on their way here may have to go on, and their next owner waits for them only
    /// until this peer's last batch.
    async fn await_earlier_handoffs(self: &Arc<Self>, epoch: u64) {
        let until = self.state_at(self.clock.now(), None).hold_until;
        self.wait_for(until, None, |state| state.awaited.iter().all(|&(due, _)| due >= epoch))
            .await;
    }

    async fn leave(self: Arc<Self>, handoffs: impl Future<Output: Send>) {
        let farewell = async {
            if let Some(rumours) = &self.rumours {
                rumours.gossip.leave().await;
            }
        };
        tokio::join!(handoffs, farewell);
        tokio::time::sleep(LINGER).await;
        let _ = tokio::time::timeout(
            self.deadline,
            self.in_flight.acquire_many(MAX_REQUESTS_IN_FLIGHT),
        )
        .await;
        // The last replies are queued, but not yet written.
        tokio::time::sleep(LINGER).await;
        self.gone.notify_one();
    }
}
