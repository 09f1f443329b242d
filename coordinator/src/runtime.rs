//! The allocator and the event loop of every role. They are here because the command line is built
//! without optimisation. For the same reason each role's main future is boxed in its own crate: an
//! `async fn` is compiled in the crate that awaits it.

use std::io;
use std::pin::Pin;

/// A live run spends a tenth of its time in the system allocator, and a large simulation gains a
/// fifth from huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// One thread is enough for each role, and lets its writes gather into batches.
pub fn block_on(work: Pin<&mut dyn Future<Output = ()>>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(work);
    runtime.shutdown_background();
    Ok(())
}
