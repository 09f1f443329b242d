//! What live commands need of the process: a runtime, its signals and its own program.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use churnlab_chaos::agent::Program;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

static HAS_HUNG_UP: AtomicBool = AtomicBool::new(false);
/// Whether a run is going on that must start the user's servers again before the process ends.
pub(crate) static OWES_SERVERS: AtomicBool = AtomicBool::new(false);

pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let mut result = None;
    churnlab_coordinator::block_on(std::pin::pin!(async { result = Some(work.await) }))?;
    Ok(result.expect("the work has ended"))
}

/// From now on Ctrl-C, SIGTERM and SIGHUP call `react`, on a thread of its own, and no longer end the
/// process. SIGHUP counts only as the first of them: a terminal that closes sends it twice, and
/// nobody is asking for haste.
pub(crate) fn on_interrupt(mut react: impl FnMut() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate, mut hangup) = {
        let _context = runtime.enter();
        let hangup = (!is_under_nohup()).then(|| signal(SignalKind::hangup())).transpose()?;
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, hangup)
    };
    let listen = async move {
        loop {
            tokio::select! {
                _ = interrupt.recv() => react(),
                _ = terminate.recv() => react(),
                Some(()) = async { hangup.as_mut()?.recv().await } => {
                    HAS_HUNG_UP.store(true, Ordering::Relaxed);
                    react();
                }
            }
            hangup = None;
        }
    };
    std::thread::Builder::new()
        .name("signals".into())
        .spawn(move || runtime.block_on(listen))
        .map(drop)
}

pub(crate) fn has_hung_up() -> bool {
    HAS_HUNG_UP.load(Ordering::Relaxed)
}

/// Whether SIGHUP is ignored. Only Linux tells; elsewhere, `nohup` leaves no terminal on standard
/// output.
fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    match status.lines().find_map(|line| line.strip_prefix("SigIgn:")) {
        Some(mask) => u128::from_str_radix(mask.trim(), 16).is_ok_and(|mask| mask & 1 == 1),
        None => !io::stdout().is_terminal(),
    }
}

/// A flag that the first Ctrl-C sets. The second ends the process, unless `OWES_SERVERS`.
pub(crate) fn interrupt_flag() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    let interrupted = flag.clone();
    on_interrupt(move || {
        if interrupted.swap(true, Ordering::Relaxed) && !OWES_SERVERS.load(Ordering::Relaxed) {
            std::process::exit(crate::exit::Status::Interrupted as i32);
        }
    })?;
    Ok(flag)
}

/// This very program, as a peer.
pub(crate) fn peer_program() -> io::Result<Program> {
    let mut flags = vec![format!("--log={}", LevelFilter::current())];
    let plugins = churnlab_cache::plugin::loaded().iter();
    flags.extend(plugins.map(|plugin| format!("--plugin={}", plugin.path.display())));
    Ok(Program { path: std::env::current_exe()?, flags, server_command: None })
}
