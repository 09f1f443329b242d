//! The labels on all that a run makes. They tell whose it is, and whether that process still lives.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::time::{Duration, SystemTime};

use churnlab_wire::ClusterKey;
use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

use crate::procfs;

pub(crate) const RUN_LABEL: &str = "churnlab.run";
pub(crate) const ROLE_LABEL: &str = "churnlab.role";
const PLACE_LABEL: &str = "churnlab.place";
const PROCESS_LABEL: &str = "churnlab.process";
const BIRTH_LABEL: &str = "churnlab.birth";
const SINCE_LABEL: &str = "churnlab.since";
/// A run from another machine that has no coordinator this long after its start is over.
const LONGEST_SETUP: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub struct Mark {
    pub run: String,
    /// Where `process` means something: a host, its boot and a namespace of process ids.
    place: String,
    process: i32,
    /// Tells the process from a later one with its id. Empty where there is no `/proc`.
    birth: String,
    /// In seconds since 1970.
    since: u64,
}

/// What one run has in a Docker Engine or a Kubernetes namespace.
pub struct Leftovers {
    pub mark: Mark,
    /// The kind of each, and its id.
    pub things: Vec<(&'static str, String)>,
    pub(crate) has_coordinator: bool,
}

#[derive(Default)]
pub(crate) struct Runs(BTreeMap<String, Leftovers>);

impl Leftovers {
    pub fn is_alive(&self) -> bool {
        self.mark.is_alive(self.has_coordinator)
    }

    pub(crate) fn ids(&self, kind: &str) -> Vec<&String> {
        self.things.iter().filter(|thing| thing.0 == kind).map(|thing| &thing.1).collect()
    }
}

impl Runs {
    /// Adds a thing to the run that has made it, if any has.
    pub(crate) fn add(
        &mut self,
        labels: &HashMap<String, String>,
        kind: &'static str,
        id: Option<String>,
    ) -> Option<&mut Leftovers> {
        let mark = Mark::read(labels)?;
        let empty = Leftovers { mark, things: Vec::new(), has_coordinator: false };
        let run = self.0.entry(empty.mark.run.clone()).or_insert(empty);
        run.things.push((kind, id?));
        Some(run)
    }

    pub(crate) fn into_list(self) -> Vec<Leftovers> {
        self.0.into_values().collect()
    }
}

impl Mark {
    /// For a new run of this process.
    pub fn generate() -> Self {
        let process = std::process::id();
        Self {
            run: ClusterKey::generate().to_hex()[..12].into(),
            place: place(),
            process: process as i32,
            birth: procfs::stat(process).map(|stat| stat.started.to_string()).unwrap_or_default(),
            since: now(),
        }
    }

    /// `None` for anything that no run has made.
    fn read(labels: &HashMap<String, String>) -> Option<Self> {
        Some(Self {
            run: labels.get(RUN_LABEL)?.clone(),
            place: labels.get(PLACE_LABEL)?.clone(),
            process: labels.get(PROCESS_LABEL)?.parse().ok().filter(|&process| process > 0)?,
            birth: labels.get(BIRTH_LABEL)?.clone(),
            since: labels.get(SINCE_LABEL)?.parse().ok()?,
        })
    }

    /// No value needs quoting.
    pub(crate) fn labels(&self) -> HashMap<String, String> {
        let labels = [
            (RUN_LABEL, self.run.clone()),
            (PLACE_LABEL, self.place.clone()),
            (PROCESS_LABEL, self.process.to_string()),
            (BIRTH_LABEL, self.birth.clone()),
            (SINCE_LABEL, self.since.to_string()),
        ];
        labels.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }

    /// A coordinator ends with the command that started it, so it speaks for one that is elsewhere.
    fn is_alive(&self, has_coordinator: bool) -> bool {
        if self.place != place() {
            return has_coordinator || now() < self.since.saturating_add(LONGEST_SETUP.as_secs());
        }
        match procfs::stat(self.process as u32) {
            Some(stat) => stat.state != 'Z' && stat.started.to_string() == self.birth,
            None => Pid::from_raw(self.process)
                .is_some_and(|process| test_kill_process(process) != Err(Errno::SRCH)),
        }
    }
}

fn place() -> String {
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    let place = format!("{host}.{boot}.{}", namespace.display());
    place
        .chars()
        .filter(|&letter| letter.is_ascii_alphanumeric() || ".-".contains(letter))
        .collect()
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_lives_as_long_as_its_process_or_else_its_coordinator() {
        let ours = Mark::read(&Mark::generate().labels()).unwrap();
        assert!(ours.is_alive(false));
        assert!(!Mark { process: i32::MAX, ..ours.clone() }.is_alive(true));
        if cfg!(target_os = "linux") {
            assert!(!Mark { birth: "0".into(), ..ours.clone() }.is_alive(true));
        }

        let elsewhere = Mark { place: "another-host".into(), ..ours };
        assert!(elsewhere.is_alive(false));
        let old = Mark { since: 0, ..elsewhere };
        assert!(old.is_alive(true) && !old.is_alive(false));
    }
}
