//! Time since the start of a run, on which all of its processes agree.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Stands at zero until the run starts. Clones share their setting.
#[derive(Clone, Debug)]
pub struct Clock {
    /// The start of the run on this host's monotonic clock, in nanoseconds.
    zero: Arc<AtomicI64>,
}

/// How long a sleeper goes without seeing that the clock was set.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
const NOT_STARTED: i64 = i64::MAX / 2;

impl Clock {
    pub fn now(&self) -> Duration {
        Duration::from_nanos((monotonic() - self.zero()).max(0) as u64)
    }

    /// How long a span of the run's time really takes.
    pub fn real(&self, span: Duration) -> Duration {
        span
    }

    pub async fn sleep_until(&self, at: Duration) {
        let at = i64::try_from(at.as_nanos()).unwrap_or(i64::MAX);
        loop {
            match u64::try_from(at.saturating_sub(monotonic() - self.zero())) {
                Ok(left) if left > 0 => {
                    tokio::time::sleep(Duration::from_nanos(left).min(LONGEST_SLEEP)).await;
                }
                _ => return,
            }
        }
    }

    /// Sleeps for ever when there is nothing to wait for, as a branch of `select!` should.
    pub async fn sleep_until_some(&self, at: Option<Duration>) {
        match at {
            Some(at) => self.sleep_until(at).await,
            None => std::future::pending().await,
        }
    }

    pub fn start_in(&self, delay: Duration) {
        self.set_zero(monotonic() + delay.as_nanos() as i64);
    }

    /// Means the same to every process on this host.
    pub fn zero(&self) -> i64 {
        self.zero.load(Ordering::Relaxed)
    }

    pub fn set_zero(&self, zero: i64) {
        self.zero.store(zero, Ordering::Relaxed);
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self { zero: Arc::new(AtomicI64::new(NOT_STARTED)) }
    }
}

/// Unlike `Instant`, this can be sent to another process.
pub(crate) fn monotonic() -> i64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec * 1_000_000_000 + now.tv_nsec
}
