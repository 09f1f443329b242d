//! A server of finite speed that works through its queue in order.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default)]
pub struct FifoServer {
    busy_until: Duration,
}

impl FifoServer {
    /// Takes on `work` and tells how long until it is done, unless that is more than `timeout`.
    #[inline]
    pub fn enter(&mut self, now: Duration, work: Duration, timeout: Duration) -> Option<Duration> {
        let done_in = self.busy_until.saturating_sub(now).saturating_add(work);
        (done_in <= timeout).then(|| {
            self.busy_until = now + done_in;
            done_in
        })
    }
}
