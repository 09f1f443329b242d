//! The requests that a plan's clients make, without a cluster to send them to.

use std::time::Duration;

use churnlab_plan::{Action, Event, Plan, Request, Requests};
use churnlab_scenario::{FaultKind, Rate};

use crate::draw::{self, Purpose};

/// Hands over each read and write in order of time, those of the warm-up included.
pub fn each_issued<E>(
    plan: &Plan,
    mut take: impl FnMut(Request) -> Result<(), E>,
) -> Result<(), E> {
    let (scenario, mut requests, mut schedule) =
        (plan.scenario(), plan.operations(), plan.schedule());
    let mut up = matches!(scenario.workload.rate, Rate::PerPeer(_))
        .then(|| schedule.initially_up().len() as u32);
    loop {
        let event = schedule.next_before(Duration::MAX, || None);
        let until = event.as_ref().map_or(Duration::MAX, |event| event.at);
        while let Some(request) = requests.next_before(until) {
            if request.write.is_some() || !is_thinned(&request, up, scenario.cluster.peers) {
                take(request)?;
            }
        }
        match event {
            Some(event) => follow(&event, &mut requests, &mut up),
            None => return Ok(()),
        }
    }
}

/// Does to the requests what an event does. `up` counts the peers, if the rate depends on that.
pub(crate) fn follow(event: &Event, requests: &mut Requests, up: &mut Option<u32>) {
    match (&event.action, event.fault) {
        (Action::Join(_), _) => *up = up.map(|up| up + 1),
        (Action::Depart(..), _) => *up = up.map(|up| up - 1),
        (Action::Begin(injection), Some(fault)) => {
            if let FaultKind::FlashCrowd { rate, page } = injection.kind {
                requests.add_crowd(event.at, fault, rate, page);
            }
        }
        (Action::End, Some(fault)) => requests.end_crowd(event.at, fault),
        (Action::Begin(_) | Action::End, None) => {}
    }
}

/// The plan runs at the rate of a full cluster, and thinning leaves a Poisson process.
#[inline(always)]
pub(crate) fn is_thinned(request: &Request, up: Option<u32>, peers: u32) -> bool {
    up.is_some_and(|up| {
        !request.crowd
            && draw::uniform(request.draw, Purpose::Thinning, 0) > f64::from(up) / f64::from(peers)
    })
}
