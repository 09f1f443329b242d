//! What live commands need of the process: a runtime, its signals and its own program.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use churnlab_chaos::agent::Program;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

/// One thread is enough for each role, and lets its writes gather into batches.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    Ok(result)
}

/// From now on Ctrl-C and SIGTERM call `react`, on a thread of its own, and no longer end the process.
pub(crate) fn on_interrupt(mut react: impl FnMut() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate) = {
        let _context = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    let listen = async move {
        loop {
            tokio::select! {
                _ = interrupt.recv() => react(),
                _ = terminate.recv() => react(),
            }
        }
    };
    std::thread::Builder::new()
        .name("signals".into())
        .spawn(move || runtime.block_on(listen))
        .map(drop)
}

/// A flag that the first Ctrl-C sets. The second ends the process.
pub(crate) fn interrupt_flag() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    let interrupted = flag.clone();
    on_interrupt(move || {
        if interrupted.swap(true, Ordering::Relaxed) {
            std::process::exit(crate::exit::Status::Interrupted as i32);
        }
    })?;
    Ok(flag)
}

/// This very program, as a peer.
pub(crate) fn peer_program() -> io::Result<Program> {
    let flags = vec![format!("--log={}", LevelFilter::current())];
    Ok(Program { path: std::env::current_exe()?, flags, server_command: None })
}
