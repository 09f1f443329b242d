//! A request's way through a peer: its own copy, a fetch under way, the next peer, the origin.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::{Hop, Path};
use churnlab_cache::{
    Answer, AttemptError, Copy, ENTRY_NODE, Incarnation, Lookup, Party, Served, Source, Visit,
    skipping,
};

use futures::future::BoxFuture;

use super::state::Node;
use crate::Content;
use crate::flights::Seat;
use crate::protocol::{Get, Reply};

/// What a request does when the peer has no copy.
enum Next {
    AwaitHandoff(Duration),
    /// The page changed hands while the request was on its way.
    Redirect(Hop),
    Pass,
    Fetch {
        epoch: u64,
    },
}

impl Node {
    /// `None` is silence: the request is cut off by a fault, or its sender has given up.
    pub(super) async fn get(self: &Arc<Self>, get: Get) -> Option<Reply> {
        let hop = *get.path.first()?;
        let mut now = self.clock.now();
        let (queued, impaired) = {
            let mut state = self.state_at(now, get.epoch);
            // Under gossip, others can hold an address for longer than its peer is a member.
            if self.rumours.is_some() && !state.roster.is_alive(self.life) {
                return Some(Reply::Absent);
            }
            if now > get.abandoned_at || state.impairments.separates(get.sender, self.life.peer) {
                return None;
            }
            (state.cache.admit(now), !state.impairments.is_empty())
        };
        let Some(queued) = queued else { return Some(Reply::Refused) };
        if !queued.is_zero() {
            tokio::time::sleep(queued).await;
            now = self.clock.now();
        }
        let answer = match hop.node {
            ENTRY_NODE => Box::pin(self.enter(&get, now)).await,
            _ => self.answer(&get, hop, now).await,
        };
        if impaired {
            self.delay_reply(&get, &answer).await?;
        }
        Some(Reply::Answer(answer))
    }

    async fn enter(self: &Arc<Self>, get: &Get, now: Duration) -> Answer<Content> {
        let routes = {
            let state = &mut *self.state_at(now, None);
            state.cache.route(
                &self.router,
                state.roster.view(),
                get.page.key_hash,
                get.draw,
                self.attempts,
            )
        };
        match routes {
            Some(routes) => self.ask_upstream(get, &routes, get.epoch.is_some()).await,
            None => self.answer(get, Hop { node: 0, peer: self.life.peer }, now).await,
        }
    }

    async fn answer(self: &Arc<Self>, get: &Get, hop: Hop, mut now: Duration) -> Answer<Content> {
        loop {
            match self.look_up(get, hop, now) {
                Ok(served) => return Answer::new(Some(served)),
                Err(Next::AwaitHandoff(until)) => {
                    self.wait_for(until, None, |state| state.awaited.is_empty()).await
                }
                Err(Next::Redirect(owner)) => {
                    return self.ask_upstream(get, &skipping(&[owner]), true).await;
                }
                Err(Next::Pass) => {
                    return self.ask_upstream(get, &skipping(&get.path[1..]), false).await;
                }
                Err(Next::Fetch { epoch }) => match self.flights.board((get.page.id, hop.node)) {
                    Seat::Leader(leader) => {
                        let mut answer =
                            self.ask_upstream(get, &skipping(&get.path[1..]), false).await;
                        self.keep(get, &mut answer, epoch);
                        leader.land(answer.served.clone());
                        return answer;
                    }
                    Seat::Follower(follower) => {
                        if let Some(served) = follower.wait().await {
                            return Answer::new(
                                served.map(|served| Served { source: Source::Coalesced, ..served }),
                            );
                        }
                    }
                },
            }
            now = self.clock.now();
        }
    }

    fn look_up(
        self: &Arc<Self>,
        get: &Get,
        hop: Hop,
        now: Duration,
    ) -> Result<Served<Content>, Next> {
        let mut state = self.state_at(now, None);
        match state.cache.lookup(get.page, hop, now) {
            Lookup::Hit(Copy { body, expires, .. }) => {
                return Ok(Served {
                    body: body.clone(),
                    source: Source::Store,
                    expires: *expires,
                    holder: Some(self.life),
                });
            }
            Lookup::Pass => return Err(Next::Pass),
            Lookup::Fetch => {}
        }
        if !state.awaited.is_empty() && now < state.hold_until {
            return Err(Next::AwaitHandoff(state.hold_until));
        }
        match get.epoch.and_then(|epoch| self.new_owner(&state, get.page, epoch)) {
            Some(peer) => Err(Next::Redirect(Hop { node: 0, peer })),
            None => Err(Next::Fetch { epoch: state.roster.epoch() }),
        }
    }

    /// Tries each of `paths` in turn, and last the origin. `to_owner` tells that the first leads to
    /// the page's owner.
    async fn ask_upstream(
        self: &Arc<Self>,
        get: &Get,
        paths: &[Path],
        to_owner: bool,
    ) -> Answer<Content> {
        let mut visits = Vec::new();
        let mut answer = 'found: {
            for path in paths {
                let (now, peer) = (self.clock.now(), path[0].peer);
                let (life, epoch) = {
                    let roster = &self.state_at(now, None).roster;
                    (roster.life(peer), (to_owner && visits.is_empty()).then(|| roster.epoch()))
                };
                let timeout = self.deadline * path.len() as u32;
                let sender = Party::Peer(self.life.peer);
                let onward =
                    Get { path: path.clone(), sender, epoch, abandoned_at: now + timeout, ..*get };
                let result = self.forward(life, onward, timeout).await;
                visits.push(Visit { peer, error: result.as_ref().err().copied() });
                if let Ok(answer) = result {
                    break 'found answer;
                }
            }
            let content = self.origin.fetch(get.page, get.counted).await;
            Answer::from_origin(content, self.clock.now().saturating_add(get.lifetime))
        };
        visits.into_iter().for_each(|visit| answer.add_forward(visit));
        answer
    }

    /// Boxed, because it can recurse, and so that the future of a request that hits stays small.
    fn forward<'a>(
        self: &'a Arc<Self>,
        to: Incarnation,
        get: Get,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<Answer<Content>, AttemptError>> {
        if to != self.life {
            return Box::pin(self.links.get(to, get, timeout));
        }
        // One peer can play two nodes of a path, and libp2p does not dial itself.
        Box::pin(async move {
            let reply = tokio::time::timeout(timeout, self.get(get)).await;
            reply.ok().flatten().ok_or(AttemptError::TimedOut)?.into_answer()
        })
    }

    /// `epoch` is the one in which the fetch began.
    fn keep(self: &Arc<Self>, get: &Get, answer: &mut Answer<Content>, epoch: u64) {
        let Some(served) = &mut answer.served else { return };
        let now = self.clock.now();
        let state = &mut *self.state_at(now, None);
        let copy = Copy { page: get.page, expires: served.expires, body: served.body.clone() };
        if let Some(owner) = self.new_owner(state, get.page, epoch) {
            self.pass_on(state, owner, vec![copy]);
        } else if !state.cache.keep(copy, now, &mut |page, event| state.events.push((page, event)))
        {
            return;
        }
        served.holder = Some(self.life);
        answer.copies += 1;
        state.send_fates();
    }

    async fn delay_reply(self: &Arc<Self>, get: &Get, answer: &Answer<Content>) -> Option<()> {
        let bytes = answer.served.as_ref().map_or(0, |served| served.body.bytes.len() as u64);
        let now = self.clock.now();
        let delay = {
            let state = &mut *self.state_at(now, None);
            let timeout = get.abandoned_at.saturating_sub(now);
            state.impairments.reply_delay(
                self.life.peer,
                &mut state.uplink,
                now,
                bytes,
                get.draw,
                timeout,
            )?
        };
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        Some(())
    }
}
