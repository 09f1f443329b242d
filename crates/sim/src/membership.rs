//! Starts, ends, freezes and thaws peers, as an agent does in a live run.

use churnlab_cache::{Change, ChangeKind, Incarnation};
use churnlab_protocol::{CallId, ClusterEvent, LINGER};

use crate::kept::correctly_placed;
use crate::peers::{Mail, Member};
use crate::simulation::Simulation;

impl Simulation {
    pub(crate) fn change(&mut self, event: &ClusterEvent, change: Change) {
        let measures = self.meter.as_ref().is_some_and(|meter| meter.is_ready(change.at));
        let before = measures.then(|| correctly_placed(self, change.at));
        let life = self.truth.roster.life(change.peer);
        if let Some(detection) = &mut self.detection {
            match change.kind {
                ChangeKind::Join => detection.joins(life.next(), change.at),
                ChangeKind::Crash | ChangeKind::Leave => detection.departs(life, change.at),
            }
        }
        self.start_or_end(event, &change);
        // A hand-off that takes no time is over before the next event of this instant.
        while self.agenda.has_due() {
            self.deliver_one();
        }
        let counts = before.map(|before| (before, correctly_placed(self, change.at)));
        if let Some((meter, (before, after))) = self.meter.as_mut().zip(counts) {
            meter.record(&change, before, after, self.truth.roster.view().up_count());
        }
    }

    pub(crate) fn impair(&mut self, event: &ClusterEvent) {
        self.truth.apply(event);
        for peer in self.truth.roster.view().peers().collect::<Vec<_>>() {
            self.refreeze(self.truth.roster.life(peer));
        }
    }

    pub(crate) fn exit_if_done(&mut self, life: Incarnation) {
        let (now, is_busy) = (self.agenda.now(), !self.tasks_at(life).is_empty());
        let leavers = &mut self.members.leavers;
        let Some(index) = leavers.iter().position(|it| it.host.peer.life() == life) else { return };
        if leavers[index].host.may_exit(now, is_busy) {
            let member = leavers.remove(index);
            self.end(member);
        } else {
            self.post_mail(now + LINGER, life, Mail::MayExit);
        }
    }

    fn start_or_end(&mut self, event: &ClusterEvent, change: &Change) {
        let (index, last) = (change.peer as usize, self.truth.roster.life(change.peer));
        if change.kind == ChangeKind::Join {
            let life = last.next();
            let member = self.members.up[index].insert(Member::new(&self.settings, life));
            self.stores
                .remove(&change.peer)
                .into_iter()
                .for_each(|it| member.host.restore(&self.settings, it));
            self.refreeze(life);
        }
        self.truth.apply(event);
        let life = self.truth.roster.life(change.peer);
        let mut runs = true;
        if let Some(mut member) = self.members.up[index].take_if(|_| life == last) {
            member.note_swamping(change.at, &mut self.collector);
            runs = change.kind == ChangeKind::Leave && member.frozen.is_none();
            if runs {
                self.members.leavers.push(member);
                self.post_mail(change.at + LINGER, life, Mail::MayExit);
            } else {
                self.stores.extend(
                    self.settings.keeps_store.then(|| (life.peer, member.host.peer.take_store())),
                );
                self.end(member);
            }
        }
        let settings = &self.settings.peer;
        // Among thousands of peers, telling those whom it cannot concern would be most of the work.
        let moves_copies = settings.misplaced.gives_up_copies();
        let concerns_others = match change.kind {
            ChangeKind::Join => moves_copies || !settings.client.eject_for.is_zero(),
            ChangeKind::Crash | ChangeKind::Leave => {
                let reshuffles = self.router.routing().policy.moves_others();
                moves_copies && (settings.holds_misses || settings.replicas > 1 || reshuffles)
            }
        };
        if !self.settings.peer.gossip && concerns_others {
            let members = self.members.up.iter().flatten().chain(&self.members.leavers);
            for life in members.map(|member| member.host.peer.life()).collect::<Vec<_>>() {
                self.tell(life, change);
            }
        } else if runs {
            self.tell(life, change);
        }
        // What a leaver has not handed off is there for its successor, however soon that comes.
        if let Some(leaver) =
            self.members.get(life).filter(|_| self.settings.keeps_store && life == last)
        {
            self.stores.insert(life.peer, leaver.host.peer.take_store());
        }
    }

    fn tell(&mut self, life: Incarnation, change: &Change) {
        let gossips = self.settings.peer.gossip;
        let Some(member) = self.members.get(life) else { return };
        if let Some(backlog) = &mut member.frozen {
            backlog.changes.push(*change);
        } else if gossips {
            self.join_or_leave_by_gossip(life, change.kind);
        } else {
            member.own_roster.iter_mut().for_each(|roster| roster.apply(change));
            self.drive(life, |host, cx| host.changed(cx, change));
        }
    }

    /// Freezes or thaws a peer, as the impairments now say.
    fn refreeze(&mut self, life: Incarnation) {
        let (is_frozen, gossips) =
            (self.truth.impairments.is_frozen(life.peer), self.settings.peer.gossip);
        let Some(member) = self.members.get(life) else { return };
        if is_frozen {
            member.frozen.get_or_insert_default();
            if !gossips {
                member.own_roster.get_or_insert_with(|| Box::new(self.truth.roster.clone()));
            }
        } else if let Some(backlog) = member.frozen.take() {
            backlog.changes.iter().for_each(|change| self.tell(life, change));
            if let Some(member) = self.members.get(life).filter(|_| !gossips) {
                member.own_roster = None;
            }
            let now = self.agenda.now();
            backlog.messages.into_iter().for_each(|message| self.agenda.post_at(now, message));
        }
    }

    /// The process is gone, and its links break.
    fn end(&mut self, member: Member) {
        let mut tasks = self.tasks_at(member.host.peer.life());
        // In the order of their sending, whichever shortcut they took.
        tasks.sort_by_key(|call| self.tasks[call.slot()].exchange.read().query.abandoned_at);
        tasks.into_iter().for_each(|call| self.break_off(call.slot()));
        for message in member.frozen.into_iter().flat_map(|backlog| backlog.messages) {
            self.bounce(message);
        }
    }

    /// Those that wait for something.
    fn tasks_at(&self, life: Incarnation) -> Vec<CallId> {
        self.tasks.select(|slot| {
            self.task_peers[slot as usize] == life.peer && self.tasks[slot].at == life
        })
    }
}
