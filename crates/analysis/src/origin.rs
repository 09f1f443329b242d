//! The origin's load, and what became of an origin that has a capacity.

use std::time::Duration;

use churnlab_history::{OriginQueue, Window};
use churnlab_scenario::words::{number, percent, time};

use super::{Evidence, faults, figures, per, share, timeline};
use crate::peaks::Peaks;
use crate::{OriginLoad, OriginState, Queue, WindowRow};

/// Service is poor when a larger share of the requests than this is not served in time.
const POOR: f64 = 0.02;
/// An origin whose load falls by this share from one quarter of the aftermath to the next is
/// recovering.
const RELIEF: f64 = 0.05;
/// The part of its capacity by which a sample may misjudge a queue's load.
pub const LOAD_MARGIN: f64 = 0.05;

pub(crate) fn load(evidence: &Evidence, timeline: &[WindowRow], peaks: &Peaks) -> OriginLoad {
    let history = evidence.history;
    let mut queue = OriginQueue::default();
    history.windows.iter().for_each(|window| queue.add(&window.origin));
    OriginLoad {
        requests: timeline.iter().map(|window| window.origin_requests).sum::<u64>()
            + history.late_origin_requests,
        peak_rate: timeline::origin_peak(evidence, timeline, 0..timeline.len()),
        peaks: peaks.usual(),
        span_peak: peaks.chosen(),
        over_capacity: evidence.scenario.origin.service_rate.and_then(|rate| peaks.above(rate)),
        queue: evidence.scenario.origin.service_rate.map(|service_rate| Queue {
            service_rate,
            longest: queue.longest,
            wait_ms: figures::delays(queue.waits),
            refused: queue.refused,
            swamped_seconds: super::seconds(queue.swamped),
        }),
        state: Ending::new(evidence).map(|ending| ending.state),
    }
}

/// The state in a sentence, unless the origin coped.
pub(super) fn describe(evidence: &Evidence) -> Option<String> {
    let Ending { state, last, calm_for, unharmed } = Ending::new(evidence)?;
    let figures = format!(
        "the origin was asked for {}/s against the {}/s that it can serve, and {} of the requests \
         were served in time",
        number(last.asked / evidence.share),
        number(evidence.scenario.origin.service_rate?),
        percent(last.in_time)
    );
    let calm_for = time(calm_for.unwrap_or_default().as_secs_f64());
    Some(match state {
        OriginState::Coped => return None,
        OriginState::Recovered => "The origin was overloaded for a time, and recovered.".into(),
        OriginState::Recovering => format!(
            "The origin had not recovered {calm_for} after the last fault, but its load was \
             falling: {figures}. Raise duration to see the end of it."
        ),
        OriginState::Collapsed => format!(
            "The cache collapsed, and did not recover: {calm_for} after the last fault ended, \
             {figures}. The same load is carried without the fault, so this is a metastable \
             failure: the origin is too late to refill the cache, and the misses keep it late."
        ),
        OriginState::Overloaded => {
            let without = match unharmed {
                Unharmed::Fails => " The load is too much for it even without the fault.",
                Unharmed::MayFail => {
                    " Even without the fault its load is so near its capacity that a sample cannot \
                     tell whether it keeps up."
                }
                Unharmed::Copes | Unharmed::Unknown => "",
            };
            format!("The origin was overloaded at the end: {figures}.{without}")
        }
    })
}

struct Ending {
    state: OriginState,
    /// The last quarter of the time since the last fault did anything.
    last: Service,
    /// That time, if every fault has ended.
    calm_for: Option<Duration>,
    unharmed: Unharmed,
}

/// How the origin does in the same stretch of the run without faults.
#[derive(Clone, Copy, PartialEq)]
enum Unharmed {
    Copes,
    MayFail,
    Fails,
    Unknown,
}

#[derive(Clone, Copy)]
struct Service {
    /// Requests a second at the origin, the refused ones included. A sample's are not scaled.
    asked: f64,
    in_time: f64,
}

impl Ending {
    fn new(evidence: &Evidence) -> Option<Self> {
        let (capacity, history) = (evidence.scenario.origin.service_rate?, evidence.history);
        let (windows, events) = (&history.windows, &history.events);
        let last_act = events.iter().rfind(|event| event.fault.is_some()).map(|event| event.at);
        let have_ended = faults::under_way(events).is_none();
        let end = windows.last().map(|window| window.start + window.length)?;
        let since = windows.partition_point(|window| Some(window.start) < last_act);
        let quarter = ((windows.len() - since) / 4).max(1);
        let tail = windows.len() - quarter..windows.len();
        let last = Service::of(&windows[tail.clone()])?;
        let before = Service::of(&windows[tail.start.saturating_sub(quarter)..tail.start]);
        let twin = evidence.controls.without_faults;
        let unharmed = twin.and_then(|twin| Service::of(twin.windows.get(tail.clone())?));
        let calm_for = last_act.filter(|_| have_ended).map(|at| end.saturating_sub(at));

        let is_poor = |service: Service| service.in_time < 1.0 - POOR;
        let full_load = |service: Service| service.asked / evidence.share + evidence.unseen_misses;
        let unharmed = match unharmed {
            None => Unharmed::Unknown,
            Some(service) if is_poor(service) => Unharmed::Fails,
            Some(it) if evidence.is_sampled() && full_load(it) > (1.0 - LOAD_MARGIN) * capacity => {
                Unharmed::MayFail
            }
            Some(_) => Unharmed::Copes,
        };
        let suffered = |window: &Window| {
            let OriginQueue { waits, refused, swamped, longest: _ } = window.origin;
            // A fast origin is swamped by a queue that it clears in a millisecond.
            let deadline = evidence.scenario.clients.deadline;
            refused > 0 || waits.worst > if swamped.is_zero() { deadline } else { deadline / 10 }
        };
        // Requests can also be late for causes that are not the origin's.
        let state = if !is_poor(last) || !windows[tail].iter().any(suffered) {
            if windows.iter().any(suffered) { OriginState::Recovered } else { OriginState::Coped }
        } else if calm_for.is_none() || unharmed != Unharmed::Copes {
            OriginState::Overloaded
        } else if last.asked / evidence.share <= capacity
            || before.is_none_or(|before| last.asked < before.asked * (1.0 - RELIEF))
        {
            OriginState::Recovering
        } else {
            OriginState::Collapsed
        };
        Some(Self { state, last, calm_for, unharmed })
    }
}

impl Service {
    fn of(windows: &[Window]) -> Option<Self> {
        let sum = |of: fn(&Window) -> u64| windows.iter().map(of).sum::<u64>();
        let seconds: Duration = windows.iter().map(|window| window.length).sum();
        Some(Self {
            asked: per(
                sum(|window| window.origin_requests + window.origin.refused) as f64,
                seconds.as_secs_f64(),
            )?,
            in_time: share(sum(|window| window.counts.in_time), sum(|w| w.counts.total()))?,
        })
    }
}
