//! The limit on open files, whose usual value is below the connections that a peer takes.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Enough for all of a peer's connections and fetches.
const WANTED: u64 = 1 << 16;

pub(super) fn raise_limit() {
    raise(getrlimit(Resource::Nofile), |limit| setrlimit(Resource::Nofile, limit).is_ok());
}

/// macOS gives no hard limit, yet refuses a soft one above a bound of its own. So this asks for
/// less and less.
fn raise(limit: Rlimit, mut set: impl FnMut(Rlimit) -> bool) {
    let Some(current) = limit.current else { return };
    let mut wanted = limit.maximum.map_or(WANTED, |hard| hard.min(WANTED));
    while wanted > current && !set(Rlimit { current: Some(wanted), ..limit }) {
        wanted -= wanted.div_ceil(8);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_rises_as_far_as_the_system_lets_it_and_never_falls() {
        for (soft, hard, hidden_bound, expected) in [
            (256, None, 10_240, 10_240 / 8 * 7..=10_240),
            (1024, Some(4096), u64::MAX, 4096..=4096),
            (1024, Some(1 << 20), u64::MAX, WANTED..=WANTED),
            (1 << 20, None, u64::MAX, 1 << 20..=1 << 20),
            (256, None, 0, 256..=256),
        ] {
            let mut now = soft;
            raise(Rlimit { current: Some(soft), maximum: hard }, |asked| {
                let granted = asked.current.filter(|&soft| soft <= hidden_bound);
                now = granted.unwrap_or(now);
                granted.is_some()
            });
            assert!(expected.contains(&now), "{soft} {hard:?}: {now}");
        }
    }
}
