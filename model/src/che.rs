//! The characteristic-time approximation (Che, Tung and Wang 2002; Martina, Garetto and Leonardi
//! 2014). Shards behave as one cache of their total size (Saino, Psaras and Pavlou 2016, Theorem 6).

use crate::Popularity;
use crate::solve::root;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    Lru,
    /// Random eviction has the same hit rate.
    Fifo,
    /// LRU that stores a miss with this chance.
    QLru(f64),
}

/// A cache under independent requests, in its steady state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cache {
    pub policy: Policy,
    /// T, counted in requests; infinite when everything fits.
    pub time: f64,
    pub hit_rate: f64,
}

/// Like LRU leaves in front of an LRU root. Shares are of all requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TwoLevels {
    pub leaves: f64,
    pub root: f64,
    /// T0, counted in one leaf's requests.
    pub root_time: f64,
}

impl Cache {
    /// `capacity` is in objects, and may be infinite.
    pub fn new(popularity: &Popularity, policy: Policy, capacity: f64) -> Self {
        let time = fill_time(popularity, capacity, |chance, time| policy.holds(chance * time));
        Self { policy, time, hit_rate: popularity.mean(|chance| policy.holds(chance * time)) }
    }

    /// The hit rate of an object with this chance of being asked for.
    pub(crate) fn holds(&self, chance: f64) -> f64 {
        self.policy.holds(chance * self.time)
    }
}

impl TwoLevels {
    pub fn new(popularity: &Popularity, leaves: u32, leaf_size: f64, root_size: f64) -> Self {
        let leaf = Cache::new(popularity, Policy::Lru, leaf_size);
        if leaf.time.is_infinite() {
            return Self { leaves: 1.0, root: 0.0, root_time: f64::INFINITY };
        }
        let others = f64::from(leaves) - 1.0;
        let root_time = fill_time(popularity, root_size, |chance, time| {
            1.0 - quiet(chance, leaf.time, time).since_any_moment.powf(others + 1.0)
        });
        let root = popularity.mean(|chance| {
            let quiet = quiet(chance, leaf.time, root_time);
            let absent = quiet.since_a_miss * quiet.since_any_moment.powf(others);
            (1.0 - leaf.holds(chance)) * (1.0 - absent)
        });
        Self { leaves: leaf.hit_rate, root, root_time }
    }
}

impl Policy {
    /// The chance of being cached, for an object asked for `x` times in a characteristic time.
    fn holds(self, x: f64) -> f64 {
        let asked = -(-x).exp_m1();
        match self {
            Self::Lru => asked,
            Self::Fifo => (1.0 + x.recip()).recip(),
            Self::QLru(admit) if admit <= 0.0 => 0.0,
            Self::QLru(admit) => admit * asked / ((-x).exp() + admit * asked),
        }
    }
}

/// The time at which the chances of being held add up to the capacity.
fn fill_time(popularity: &Popularity, capacity: f64, held: impl Fn(f64, f64) -> f64) -> f64 {
    if capacity >= popularity.objects() {
        f64::INFINITY
    } else if capacity <= 0.0 {
        0.0
    } else {
        root(1e-12, 1e120, |time| popularity.sum(|chance| held(chance, time)) - capacity)
    }
}

/// The chances that a leaf has no miss for an object during some time: 1 − F and 1 − A.
struct Quiet {
    since_a_miss: f64,
    since_any_moment: f64,
}

fn quiet(chance: f64, leaf_time: f64, time: f64) -> Quiet {
    let mean_gap = (chance * leaf_time).exp() / chance;
    if time.is_infinite() {
        Quiet { since_a_miss: 0.0, since_any_moment: 0.0 }
    } else if time < leaf_time {
        Quiet { since_a_miss: 1.0, since_any_moment: 1.0 - time / mean_gap }
    } else {
        let since_a_miss = (-(time - leaf_time) / (mean_gap - leaf_time)).exp();
        Quiet { since_a_miss, since_any_moment: since_a_miss * (1.0 - leaf_time / mean_gap) }
    }
}
