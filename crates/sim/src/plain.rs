//! A shortcut for requests that take time, but go to one healthy peer and at most on to the origin.
//! Such a *plain* request has a task's slot and sends a task's messages, but does without a fetch
//! and a read. An event, a refusal or a deadline *promotes* it to the whole machine, wherever it is.

use std::slice::from_ref;
use std::time::Duration;

use churnlab_cache::Role;
use churnlab_load::Protocol;
use churnlab_protocol::{AttemptError, CacheEntry, CallId, Served, Slot, Source};
use churnlab_scenario::Shape;
use prefetch_index::prefetch_index;

use crate::agenda::{Fifo, Lane, nanos};
use crate::body::{Body, is_intact};
use crate::requests::Caller;
use crate::simulation::{Message, Simulation};

/// Stands in `Simulation::task_peers` for a plain request.
const PLAIN: u32 = u32::MAX;

/// Where a plain request is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Leg {
    /// Between its client and its peer.
    Travelling,
    /// In the queue, or for another's fetch.
    Waiting,
    Fetching,
}

/// The plain requests that are between client and peer, by the nanosecond of their arrival. With a
/// queue for each kind of message the processor finds out sooner which comes next, and that is
/// most of what a message costs.
pub(crate) struct Trips {
    /// Otherwise they are in the agenda.
    is_open: bool,
    requests: Fifo<CallId>,
    replies: Fifo<Slot>,
}

impl Trips {
    pub(crate) fn new() -> Self {
        Self { is_open: false, requests: Fifo::new(), replies: Fifo::new() }
    }
}

impl Simulation {
    /// Sends requests, and delivers the messages between them, until the next event or window.
    pub(crate) fn send_plain_requests(&mut self) {
        self.trips.is_open = self.jitter.is_none();
        self.send_while_calm();
        self.trips.is_open = false;
        self.post_trips();
    }

    fn post_trips(&mut self) {
        let Self { trips: Trips { requests, replies, .. }, agenda, .. } = self;
        while !requests.is_empty() {
            agenda.post_at(
                Duration::from_nanos(requests.first),
                Message::Arrive(requests.pop().slot()),
            );
        }
        while !replies.is_empty() {
            agenda
                .post_at(Duration::from_nanos(replies.first), Message::Reply(replies.pop(), None));
        }
    }

    #[inline(always)]
    fn deliver_until(&mut self, due: u64) {
        loop {
            let (request, reply) = (self.trips.requests.first, self.trips.replies.first);
            let (trip, other) = (request.min(reply), self.agenda.next_nanos());
            if trip.min(other) > due {
                return;
            } else if other <= trip {
                self.deliver();
            } else if request <= reply {
                self.agenda.advance(request);
                let call = self.trips.requests.pop();
                self.prefetch_task(self.trips.requests.peek().slot());
                self.admit_plain(call);
            } else {
                self.agenda.advance(reply);
                let slot = self.trips.replies.pop();
                self.prefetch_task(self.trips.replies.peek());
                self.finish_plain(slot);
            }
        }
    }

    /// The tasks under way do not fit in the processor's first cache.
    #[inline(always)]
    fn prefetch_task(&self, slot: Slot) {
        let task = &self.tasks[slot];
        prefetch_index(from_ref(&task.at), 0);
        prefetch_index(from_ref(&task.ask.request), 0);
        prefetch_index(from_ref(&task.ask.page), 0);
        prefetch_index(from_ref(&task.exchange.answer.served), 0);
    }

    #[inline(never)]
    fn send_while_calm(&mut self) {
        while let Some(due) =
            self.client.next_plain_due().map(nanos).filter(|&due| due < self.calm_until)
        {
            self.deliver_until(due);
            if !self.tasks.has_vacant_slot() && !self.has_room() {
                return;
            }
            self.agenda.advance(due);
            if self.shortcuts.instant == Some(Shape::Owner) && self.serve_one_instantly()
                || self.shortcuts.instant_writes && self.write_one_instantly()
            {
                continue;
            }
            let slot = self.new_task(PLAIN);
            let (members, impairments, task) =
                (&self.members, &self.truth.impairments, &mut self.tasks[slot]);
            let owner = self.client.issue_plain(&mut task.ask, |owner| {
                let peer = members.up[owner.peer as usize].as_ref().map(|member| &member.host.peer);
                peer.is_some_and(|peer| peer.life() == owner && !peer.awaits_copies())
                    && (impairments.is_empty() || !impairments.concern(owner.peer))
            });
            let Some(owner) = owner else {
                self.tasks.remove(slot);
                self.transmit();
                continue;
            };
            let call = self.tasks.wait(slot);
            let task = &mut self.tasks[slot];
            (task.at, task.leg, task.caller) = (owner, Some(Leg::Travelling), Caller::Peer(call));
            task.exchange.clear();
            if !self.will_promote {
                let deadline = task.ask.request.due + self.settings.peer.client.deadline;
                self.will_promote = true;
                self.agenda.post_first_at(deadline, Message::Promote);
            }
            match self.trip() {
                0 => self.admit_plain(call),
                trip if self.trips.is_open => self.trips.requests.push(due + trip, call),
                trip => self.agenda.post(Lane::Network, trip, Message::Arrive(slot)),
            }
        }
    }

    /// Takes the message if it is for a plain request.
    #[inline(always)]
    pub(crate) fn continue_plain(&mut self, message: Message) -> bool {
        let is_plain = |slot| self.tasks[slot].leg.is_some();
        let waits = |call| self.tasks.find(call).is_some_and(is_plain);
        match message {
            Message::Arrive(slot) if is_plain(slot) => {
                let (Caller::Peer(call) | Caller::Client(call)) = self.tasks[slot].caller;
                self.admit_plain(call);
            }
            Message::Reply(slot, _) if is_plain(slot) => self.finish_plain(slot),
            Message::FromOrigin(Caller::Peer(call), body) if waits(call) => {
                self.fill_plain(call.slot(), body, true)
            }
            Message::Resume(call) if waits(call) => {
                match self.tasks[call.slot()].exchange.is_shared() {
                    true => self.reply_plain(call.slot()),
                    false => self.look_up_plain(call),
                }
            }
            _ => return false,
        }
        true
    }

    #[cold]
    pub(crate) fn promote_all(&mut self) {
        self.post_trips();
        for call in self.tasks.select(|slot| self.task_peers[slot as usize] == PLAIN) {
            self.promote(call.slot());
        }
    }

    /// No event has happened since it was sent.
    #[cold]
    fn promote(&mut self, slot: Slot) {
        let epoch = self.truth.roster.epoch();
        let task = &mut self.tasks[slot];
        let (leg, fetch) = (task.leg.take(), self.client.take_back(&task.ask, task.at, epoch));
        let fetching = (leg == Some(Leg::Fetching)).then_some((epoch, self.settings.peer.coalesce));
        task.exchange.take_over(self.client.get(fetch), fetching);
        (task.caller, self.task_peers[slot as usize]) = (Caller::Client(fetch), task.at.peer);
        task.is_local = false;
        if leg == Some(Leg::Travelling) {
            self.tasks.end_wait(slot);
        }
        self.set_alarm(self.client.poll_timeout());
    }

    #[inline(always)]
    fn admit_plain(&mut self, call: CallId) {
        if self.settings.queue.is_none() {
            return self.look_up_plain(call);
        }
        let task = &mut self.tasks[call.slot()];
        match self.members.host(task.at.peer).enqueue(self.agenda.now()) {
            Some(Duration::ZERO) => self.look_up_plain(call),
            Some(queued) => {
                task.leg = Some(Leg::Waiting);
                self.agenda.post(Lane::Peer, nanos(queued), Message::Resume(call));
            }
            None => {
                self.promote(call.slot());
                self.reply(call.slot(), Some(AttemptError::Refused));
                self.transmit();
            }
        }
    }

    #[inline(never)]
    fn look_up_plain(&mut self, call: CallId) {
        let (slot, now) = (call.slot(), self.agenda.now());
        let task = &mut self.tasks[slot];
        let (peer, page) = (&mut self.members.host(task.at.peer).peer, task.ask.page.id);
        // After a miss, a look-aside client has more to do.
        if self.client.protocol() == Protocol::LookAside
            && !peer.store().peek(page).is_some_and(|entry| entry.is_fresh(now))
        {
            task.leg = Some(Leg::Waiting);
            self.promote(slot);
            self.continue_task(slot, Message::Resume(call));
            return self.transmit();
        }
        if let Some(entry) = peer.store_mut().get(page).filter(|entry| entry.is_fresh(now)) {
            let (body, expires, holder) = (entry.body, entry.expires, Some(task.at));
            task.exchange.answer.served =
                Some(Served { body, source: Source::Store, expires, holder });
            return self.reply_plain(slot);
        }
        // Where no fetch is under way and this one takes no time, nobody can wait for it.
        let is_alone = self.latency == 0
            && self.origin.is_instant()
            && peer.flights().is_none_or(|it| it.is_empty());
        if !is_alone
            && peer
                .flights()
                .is_some_and(|it| it.join((page, 0, 0), true, Some(|| call)) == Role::Waits)
        {
            task.leg = Some(Leg::Waiting);
            return;
        }
        task.leg = Some(Leg::Fetching);
        let counted = self.client.is_measured(&task.ask);
        if let Some(body) = self.call_origin(Caller::Peer(call), page, counted) {
            self.fill_plain(slot, body, !is_alone);
        }
    }

    #[inline(never)]
    fn fill_plain(&mut self, slot: Slot, body: Option<Body>, leads: bool) {
        let (task, now) = (&mut self.tasks[slot], self.agenda.now());
        let (peer, page) = (&mut self.members.host(task.at.peer).peer, task.ask.page);
        if let Some(body) = body {
            let expires = now.saturating_add(self.client.lifetime(&task.ask));
            let events = &mut |page, event| self.client.note(page, task.at, event);
            let kept = peer.keep(page.id, CacheEntry { page, expires, body }, now, events);
            let (answer, holder) = (&mut task.exchange.answer, kept.then_some(task.at));
            (answer.served, answer.copies) =
                (Some(Served { holder, ..Served::from_origin(body, expires) }), kept.into());
        }
        if let Some(flights) = peer.flights().filter(|_| leads) {
            let followers = flights.end((page.id, 0, 0));
            if !followers.is_empty() {
                self.share(slot, followers);
            }
        }
        self.reply_plain(slot);
    }

    #[inline(always)]
    fn reply_plain(&mut self, slot: Slot) {
        let trip = self.trip();
        if trip == 0 && !self.agenda.has_due() {
            return self.finish_plain(slot);
        }
        self.tasks[slot].leg = Some(Leg::Travelling);
        match trip > 0 && self.trips.is_open {
            true => self.trips.replies.push(self.agenda.now_nanos() + trip, slot),
            false => self.agenda.post(Lane::Network, trip, Message::Reply(slot, None)),
        }
    }

    #[inline(never)]
    fn finish_plain(&mut self, slot: Slot) {
        if self.client.may_retry() && self.tasks[slot].exchange.answer.served.is_none() {
            self.promote(slot);
            self.continue_task(slot, Message::Reply(slot, None));
            return self.transmit();
        }
        let task = &mut self.tasks[slot];
        let answer = &task.exchange.answer;
        let intact = answer.served.as_ref().is_some_and(|it| is_intact(task.ask.page.id, &it.body));
        self.client.finish_plain(self.agenda.now(), &task.ask, task.at, answer, intact);
        task.leg = None;
        self.tasks.remove(slot);
    }
}
