//! A run's peer under gossip: the schedule tells it only of its own join and leave, and gives it
//! addresses to join through.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::gossip::{Incarnations, Settings};
use churnlab_cache::{Belief, Change, ChangeKind, Incarnation, Party, PeerIndex};
use churnlab_wire::{Multiaddr, Network, Stream};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::state::{Node, State};
use crate::gossip::{Gossip, Member, News};
use crate::orders::PeerReport;

pub(super) struct Rumours {
    pub(super) gossip: Gossip,
    names: Vec<String>,
    /// Taken when the peer joins.
    news: Mutex<Option<mpsc::Receiver<News>>>,
    /// The oldest first.
    pub(super) seeds: Mutex<Vec<(Incarnation, Multiaddr)>>,
}

impl Rumours {
    pub(super) fn new(
        network: Network,
        life: Incarnation,
        address: Multiaddr,
        names: &[String],
        probe_period: Duration,
    ) -> Self {
        let me = Member {
            name: names[life.peer as usize].clone(),
            address,
            incarnation: life.incarnation.into(),
        };
        let incarnations = Incarnations::Scheduled;
        let settings = Settings { probe_period, incarnations, seed: rand::random() };
        let (gossip, news) = Gossip::start_with(network, me, settings, Duration::ZERO);
        Self {
            gossip,
            names: names.to_vec(),
            news: Mutex::new(Some(news)),
            seeds: Mutex::default(),
        }
    }

    fn index(&self, name: &str) -> Option<PeerIndex> {
        self.names.iter().position(|known| known == name).map(|index| index as PeerIndex)
    }
}

impl Node {
    pub(super) fn accept_gossip(self: &Arc<Self>, stream: Stream) {
        let Some(rumours) = &self.rumours else { return };
        let node = self.clone();
        rumours.gossip.accept_if(stream, move |name| {
            let sender = node.rumours.as_ref().and_then(|rumours| rumours.index(name));
            let state = node.state_at(node.clock.now(), None);
            state.roster.is_alive(node.life)
                && sender.is_some_and(|sender| {
                    !state.impairments.separates(Party::Peer(sender), node.life.peer)
                })
        });
    }

    pub(super) fn join_by_gossip(self: &Arc<Self>, state: &mut State) {
        if let Some(news) = self.rumours.as_ref().and_then(|rumours| rumours.news.lock().take()) {
            self.believe(state, self.life, true);
            tokio::spawn(self.clone().introduce());
            tokio::spawn(self.clone().follow(news));
        }
    }

    async fn introduce(self: Arc<Self>) {
        let Some(rumours) = &self.rumours else { return };
        let seeds = rumours.seeds.lock().clone();
        let others = seeds.into_iter().filter(|(life, _)| life.peer != self.life.peer);
        rumours.gossip.join_any(others.map(|(_, address)| address).collect()).await;
    }

    async fn follow(self: Arc<Self>, mut news: mpsc::Receiver<News>) {
        while let Some(news) = news.recv().await {
            let up = matches!(news, News::Up(_));
            let (News::Up(member) | News::Down(member)) = news;
            let Some(peer) = self.rumours.as_ref().and_then(|rumours| rumours.index(&member.name))
            else {
                continue;
            };
            let life = Incarnation { peer, incarnation: member.incarnation as u32 };
            if up {
                self.links.expect(life);
                self.links.locate(life, member.address);
            }
            let mut state = self.state_at(self.clock.now(), None);
            if state.roster.is_alive(self.life) {
                self.believe(&mut state, life, up);
            }
        }
    }

    fn believe(self: &Arc<Self>, state: &mut State, subject: Incarnation, up: bool) {
        let belief = Belief { at: self.clock.now(), observer: self.life, subject, up };
        let was_up = state.roster.is_alive(self.life);
        state.roster.believe(&belief);
        let kind = if up { ChangeKind::Join } else { ChangeKind::Crash };
        self.rebalance(
            state,
            &Change { at: belief.at, peer: subject.peer, kind },
            was_up,
            belief.at,
        );
        self.report(&PeerReport::Believes(belief));
    }
}
