//! Whether the origin answers, and how soon.

use std::time::Duration;

use churnlab_scenario::FaultKind;
use churnlab_scenario::plan::{Action, Event};

/// How long anyone waits for the origin before the request fails.
pub const ORIGIN_DEADLINE: Duration = Duration::from_secs(30);

pub struct OriginState {
    usual_delay: Duration,
    /// The faults in force, each with the delay that it adds; `None` is an outage.
    faults: Vec<(Option<u32>, Option<Duration>)>,
}

impl OriginState {
    pub fn new(usual_delay: Duration) -> Self {
        Self { usual_delay, faults: Vec::new() }
    }

    pub fn apply(&mut self, event: &Event) {
        match &event.action {
            Action::Begin(strike) => match strike.kind {
                FaultKind::OriginDown => self.faults.push((event.fault, None)),
                FaultKind::OriginSlow { delay } => self.faults.push((event.fault, Some(delay))),
                _ => {}
            },
            Action::End => self.faults.retain(|(fault, _)| *fault != event.fault),
            Action::Join(_) | Action::Depart(..) => {}
        }
    }

    /// `None` while it is down.
    #[inline]
    pub fn delay(&self) -> Option<Duration> {
        self.faults.iter().try_fold(self.usual_delay, |sum, (_, delay)| Some(sum + (*delay)?))
    }
}
