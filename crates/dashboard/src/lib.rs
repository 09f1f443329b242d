//! A web page that shows a live run, and lets its user inject faults.
#![doc(hidden)]

mod actions;
mod charts;
mod feed;
mod guard;
mod metrics;
mod server;

use std::net::TcpListener;
use std::sync::Arc;
use std::{io, thread};

use actions::FaultControl;
use charts::Charts;
use churnlab_analysis::Status;
use churnlab_coordinator::Command;
use churnlab_plan::Plan;
pub use feed::{Feed, Update};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

/// The status is copied for the server no more often than this, in the run's seconds.
const STATUS_PERIOD: f64 = 0.1;

/// Serves until it is dropped.
pub struct Dashboard {
    site: Arc<Site>,
    _stop: oneshot::Sender<()>,
}

/// The conductor takes none of these locks.
struct Site {
    /// The flash crowd that the page offers, in requests a second.
    crowd_rate: f64,
    token: String,
    status: Mutex<Arc<Status>>,
    charts: Arc<Mutex<Charts>>,
    faults: Mutex<FaultControl>,
}

impl Dashboard {
    pub fn open(
        listener: TcpListener,
        plan: &Plan,
        is_attached: bool,
        status: Status,
        updates: mpsc::Receiver<Update>,
        commands: mpsc::Sender<Command>,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;

        let site = Arc::new(Site {
            crowd_rate: actions::usual_crowd(plan.scenario()),
            token: hex::encode(rand::random::<[u8; 16]>()),
            status: Mutex::new(Arc::new(status)),
            charts: Arc::default(),
            faults: Mutex::new(FaultControl::new(plan.scenario(), is_attached, commands)),
        });
        let (plan, charts) = (plan.clone(), site.charts.clone());
        let draw = move || charts::run(&plan, updates, &charts);
        thread::Builder::new().name("charts".into()).spawn(draw)?;

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let (stop, stopped) = oneshot::channel();
        let serve = server::serve(listener, site.clone(), stopped);
        thread::Builder::new().name("dashboard".into()).spawn(move || runtime.block_on(serve))?;
        Ok(Self { site, _stop: stop })
    }

    pub fn show(&self, status: &Status) {
        let mut shown = self.site.status.lock();
        if status.seconds >= (shown.seconds + STATUS_PERIOD).min(status.total_seconds) {
            *shown = Arc::new(status.clone());
        }
    }
}
