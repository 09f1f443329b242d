//! `network.latency` in a live run. The caller waits out both trips, so no server needs to know.

use std::time::Duration;

/// `latency` is one way, in real time.
pub(crate) async fn round_trip<T>(latency: Duration, call: impl Future<Output = T>) -> T {
    trip(latency).await;
    let reply = call.await;
    trip(latency).await;
    reply
}

async fn trip(latency: Duration) {
    if !latency.is_zero() {
        tokio::time::sleep(latency).await;
    }
}
