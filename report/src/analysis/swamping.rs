//! Episodes in which a peer was asked for more than it can serve.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use churnlab_cache::PeerIndex;
use churnlab_history::Window;
use churnlab_scenario::plan::{Action, Event};

use super::{Evidence, events, per};
use crate::words::printable;
use crate::{Episode, HotPage, LoadRow, Swamping};

/// `loads.csv` shows the rest.
const MOST_EPISODES: usize = 100;
const PAGES_PER_EPISODE: usize = 3;

pub(crate) fn find(evidence: &Evidence, loads: &[LoadRow]) -> Option<Swamping> {
    let cluster = &evidence.scenario.cluster;
    let (rate, peers) = (cluster.service_rate?, cluster.peers as usize);
    let windows = &evidence.history.windows;
    let mut found = Vec::new();
    for peer in 0..peers {
        let load = |window: usize| &loads[window * peers + peer];
        let swamped: Vec<usize> = (0..windows.len()).filter(|&at| load(at).swamped).collect();
        for run in swamped.chunk_by(|one, next| one + 1 == *next) {
            let over =
                |at: usize| load(at).requests as f64 - rate * windows[at].length.as_secs_f64();
            let excess: f64 = run.iter().map(|&at| over(at)).sum();
            found.push((excess, peer as PeerIndex, &windows[run[0]..run[0] + run.len()]));
        }
    }
    found.sort_by(|one, other| other.0.total_cmp(&one.0));
    let worst = found.iter().take(MOST_EPISODES);
    let episodes = worst.map(|&(_, peer, windows)| episode(evidence, peer, windows)).collect();
    Some(Swamping { episode_count: found.len(), episodes })
}

fn episode(evidence: &Evidence, peer: PeerIndex, windows: &[Window]) -> Episode {
    let load = |window: &Window| window.loads[peer as usize];
    let rate = |window: &Window| per(load(window).requests as f64, window.length.as_secs_f64());
    let mut pages = BTreeMap::<&str, u64>::new();
    for page in windows.iter().flat_map(|window| &window.hot_pages) {
        if page.peer == peer {
            *pages.entry(&page.name).or_default() += page.requests;
        }
    }
    let mut pages = Vec::from_iter(pages);
    pages.sort_by_key(|&(_, requests)| Reverse(requests));
    pages.truncate(PAGES_PER_EPISODE);

    let before = evidence.events_before(windows[0].start + windows[0].length);
    let is_change = |event: &&Event| matches!(event.action, Action::Join(_) | Action::Depart(..));
    Episode {
        peer,
        name: evidence.name(peer),
        start: evidence.time(windows[0].start),
        seconds: windows.iter().map(|window| window.length).sum::<Duration>().as_secs_f64(),
        peak_rate: windows.iter().filter_map(rate).fold(0.0, f64::max),
        refused: windows.iter().map(|window| load(window).refused).sum(),
        hottest_pages: (pages.into_iter())
            .map(|(name, requests)| HotPage { name: printable(name), requests })
            .collect(),
        event_before: before.iter().rfind(is_change).map(|event| events::row(evidence, event)),
        fault: under_way(before, windows[0].start),
    }
}

/// The latest fault that these events begin and that had not ended by `since`.
fn under_way(events: &[Event], since: Duration) -> Option<u32> {
    let mut open = Vec::new();
    for event in events {
        match event.action {
            Action::Begin(_) => open.push(event.fault),
            Action::End if event.at <= since => open.retain(|&fault| fault != event.fault),
            _ => {}
        }
    }
    open.pop()?
}
