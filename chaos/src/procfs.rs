//! What Linux's `/proc` says of a process. Elsewhere, and for a process that is gone, it says nothing.

use std::fs;

/// From proc_pid_stat(5).
pub struct Stat {
    /// `T` if it is stopped, `Z` if it is a zombie.
    pub state: char,
    pub parent: u32,
    /// In clock ticks after the boot.
    pub started: u64,
}

pub fn stat(pid: u32) -> Option<Stat> {
    let text = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The name before these can hold spaces and brackets.
    let mut fields = text.rsplit_once(") ")?.1.split(' ');
    Some(Stat {
        state: fields.next()?.parse().ok()?,
        parent: fields.next()?.parse().ok()?,
        started: fields.nth(17)?.parse().ok()?,
    })
}

pub fn children(parent: u32) -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten();
    let pids = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(move |&pid| stat(pid).is_some_and(|stat| stat.parent == parent))
}

/// A size from proc_pid_status(5), such as `RssAnon`.
pub fn memory_bytes(pid: u32, name: &str) -> Option<u64> {
    size_bytes(&format!("/proc/{pid}/status"), name)
}

pub fn descriptors(pid: u32) -> Option<u64> {
    Some(fs::read_dir(format!("/proc/{pid}/fd")).ok()?.count() as u64)
}

/// What the machine could still give out.
pub fn available_bytes() -> Option<u64> {
    size_bytes("/proc/meminfo", "MemAvailable")
}

fn size_bytes(path: &str, name: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    let size = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    Some(size.strip_suffix("kB")?.trim().parse::<u64>().ok()? * 1024)
}
