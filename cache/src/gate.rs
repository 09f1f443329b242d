//! A server of finite speed that works through its queue in order.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default)]
pub struct Gate {
    busy_until: Duration,
}

impl Gate {
    /// Takes on `work` and tells how long until it is done, unless that is more than `patience`.
    #[inline]
    pub fn enter(&mut self, now: Duration, work: Duration, patience: Duration) -> Option<Duration> {
        let done_in = self.busy_until.saturating_sub(now).saturating_add(work);
        (done_in <= patience).then(|| {
            self.busy_until = now + done_in;
            done_in
        })
    }
}
