//! The rows of `events.csv`.

use std::collections::BTreeMap;
use std::time::Duration;

use churnlab_plan::{Action, Event, Injection};
use churnlab_scenario::Departure;

use super::Evidence;
use crate::{EventKind, EventRow};

pub(crate) fn rows(evidence: &Evidence) -> Vec<EventRow> {
    let start = evidence.history.initially_up.iter().map(|&peer| EventRow {
        time: evidence.time(Duration::ZERO),
        peer: Some(peer),
        name: evidence.name(peer),
        ..EventRow::default()
    });
    let mut kinds = BTreeMap::new();
    let later = evidence.history.events.iter().map(|event| {
        let mut row = row(evidence, event);
        match row.event {
            EventKind::FaultBegin => drop(kinds.insert(row.fault, row.name.clone())),
            EventKind::FaultEnd => row.name = kinds.remove(&row.fault).unwrap_or_default(),
            _ => {}
        }
        row
    });
    let ejections = evidence.history.ejections.events.iter().map(|event| EventRow {
        time: evidence.time(event.at),
        event: if event.is_return { EventKind::Return } else { EventKind::Eject },
        peer: Some(event.peer),
        name: evidence.name(event.peer),
        fault: None,
        detail: format!("client={}", event.client),
    });
    let mut rows: Vec<_> = start.chain(later).chain(ejections).collect();
    rows.sort_by(|one, other| one.time.total_cmp(&other.time));
    rows
}

pub(super) fn row(evidence: &Evidence, event: &Event) -> EventRow {
    let (kind, peer) = match event.action {
        Action::Join(peer) => (EventKind::Join, Some(peer)),
        Action::Depart(peer, Departure::Crash) => (EventKind::Crash, Some(peer)),
        Action::Depart(peer, Departure::Vanish) => (EventKind::Vanish, Some(peer)),
        Action::Depart(peer, Departure::Leave) => (EventKind::Leave, Some(peer)),
        Action::Begin(_) => (EventKind::FaultBegin, None),
        Action::End => (EventKind::FaultEnd, None),
    };
    let (name, mut details) = match &event.action {
        Action::Begin(injection) => (injection.kind.to_string(), details(injection)),
        _ => (peer.map(|peer| evidence.name(peer)).unwrap_or_default(), Vec::new()),
    };
    if let Action::Begin(injection) = &event.action {
        details.extend(evidence.zone_of(event, injection).map(|zone| format!("zone={zone}")));
    }
    if evidence.is_manual(event) {
        details.push("manual".into());
    }
    let time = evidence.time(event.at);
    EventRow { time, event: kind, peer, name, fault: event.fault, detail: details.join(" ") }
}

fn details(injection: &Injection) -> Vec<String> {
    let list = |key, items: &[u32]| {
        let items: Vec<_> = items.iter().map(u32::to_string).collect();
        (!items.is_empty()).then(|| format!("{key}={}", items.join("+")))
    };
    let mut details = Vec::from_iter(list("peers", &injection.peers));
    details.extend(list("clients", &injection.clients));
    // The list of a partition's clients stands in for their share.
    let own = injection.kind.settings().into_iter().filter(|&(key, _)| key != "clients");
    details.extend(own.map(|(key, value)| format!("{key}={value}")));
    details.extend(injection.container.then(|| "container".into()));
    details
}
