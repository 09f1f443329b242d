//! Hands a growing history to another thread, piece by piece, and never waits for that thread.

use std::collections::BTreeMap;
use std::time::Duration;

use churnlab_history::{Ejections, Episodes, History};
use tokio::sync::mpsc;

const QUEUE: usize = 8;
/// What one update may carry, so that catching up is spread over many calls.
const MOST_EVENTS: usize = 1024;
const MOST_LOADS: usize = 8192;
const OPEN_TO_CORRECTION: usize = 256;

pub struct Feed {
    updates: mpsc::Sender<Update>,
    events_sent: usize,
    windows_sent: usize,
    ejections_sent: usize,
}

pub struct Update {
    pub now: Duration,
    /// Its events, ejections and windows are the new ones only, and it has no pages.
    pub news: History,
    /// The origin reports apart from the workers, so its counts for windows already sent can still
    /// grow. These are the latest of them.
    pub origin_requests: Vec<u64>,
}

impl Feed {
    pub fn new() -> (Self, mpsc::Receiver<Update>) {
        let (updates, receiver) = mpsc::channel(QUEUE);
        (Self { updates, events_sent: 0, windows_sent: 0, ejections_sent: 0 }, receiver)
    }

    /// What a busy reader has no room for goes with a later call.
    pub fn offer(&mut self, now: Duration, history: &History) {
        let Ok(room) = self.updates.try_reserve() else { return };
        let events = &history.events[self.events_sent..];
        let (sent, unsent) = history.windows.split_at(self.windows_sent);
        // A window never goes ahead of the events in it.
        let most_windows = match unsent.first().filter(|_| events.len() <= MOST_EVENTS) {
            Some(window) => (MOST_LOADS / window.loads.len().max(32)).max(1),
            None => 0,
        };
        let news = History {
            events: events.iter().take(MOST_EVENTS).cloned().collect(),
            windows: unsent.iter().take(most_windows).cloned().collect(),
            pages: Vec::new(),
            ending: history.ending.clone(),
            initially_up: history.initially_up.clone(),
            troubles: history.troubles.clone(),
            late_origin_requests: 0,
            origin_arrivals: Default::default(),
            server: None,
            episodes: Episodes::default(),
            groups: Vec::new(),
            not_modelled: Vec::new(),
            staleness: history.staleness.clone(),
            ejections: Ejections {
                events: history.ejections.events[self.ejections_sent..].to_vec(),
                are_events_cut: history.ejections.are_events_cut,
                counts: BTreeMap::new(),
            },
            ..*history
        };
        self.events_sent += news.events.len();
        self.ejections_sent += news.ejections.events.len();
        self.windows_sent += news.windows.len();
        let latest = &sent[sent.len().saturating_sub(OPEN_TO_CORRECTION)..];
        let origin_requests = latest.iter().map(|window| window.origin_requests).collect();
        room.send(Update { now, news, origin_requests });
    }
}

impl Update {
    /// `history` holds the news of all earlier updates.
    pub(crate) fn add_to(self, history: &mut History) {
        for (window, &count) in
            history.windows.iter_mut().rev().zip(self.origin_requests.iter().rev())
        {
            window.origin_requests = count;
        }
        for event in self.news.events {
            history.events.insert(history.events.partition_point(|it| it.at <= event.at), event);
        }
        history.windows.extend(self.news.windows);
        history.ejections.events.extend(self.news.ejections.events);
        history.ejections.are_events_cut = self.news.ejections.are_events_cut;
        history.staleness = self.news.staleness;
        (history.pace, history.troubles) = (self.news.pace, self.news.troubles);
    }
}

#[cfg(test)]
mod tests {
    use churnlab_plan::Plan;
    use churnlab_scenario::Draft;

    use super::*;

    #[test]
    fn a_reader_that_falls_behind_still_gets_the_whole_history() {
        let mut draft = Draft::open("squirrel").unwrap();
        for setting in ["window=5ms", "churn.up_rate=10", "churn.down_rate=10", "workload.rate=100"]
        {
            draft.set(setting).unwrap();
        }
        let mut history = churnlab_sim::simulate(&Plan::new(&draft).unwrap());
        assert!(history.events.len() > MOST_EVENTS);
        let (mut feed, mut updates) = Feed::new();
        feed.offer(Duration::ZERO, &history);
        let mut copy = updates.try_recv().unwrap().news;
        assert!(copy.windows.is_empty(), "they must wait for their events");
        for _ in 0..4 {
            (0..2 * QUEUE).for_each(|_| feed.offer(Duration::ZERO, &history));
            while let Ok(update) = updates.try_recv() {
                update.add_to(&mut copy);
            }
            assert!(history.windows.starts_with(&copy.windows));
            history.windows.last_mut().unwrap().origin_requests += 1;
        }
        feed.offer(Duration::ZERO, &history);
        updates.try_recv().unwrap().add_to(&mut copy);
        assert!(copy.windows == history.windows && copy.events == history.events);
    }
}
