//! A web page that shows a live run, and lets its user inject faults.

mod actions;
mod guard;
mod metrics;
mod painter;
mod server;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;

use anyhow::anyhow;
use bytes::Bytes;
use churnlab_coordinator::Command;
use churnlab_report::{Status, dashboard_page};
use churnlab_scenario::plan::Plan;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::feed::Update;
use crate::exit::{BadInput, Failure};
use crate::output;
use actions::Desk;
use painter::Easel;

/// The status is copied for the server no more often than this, in the run's seconds.
const STATUS_PERIOD: f64 = 0.1;

/// Serves until it is dropped.
pub(super) struct Dashboard {
    site: Arc<Site>,
    _stop: oneshot::Sender<()>,
}

/// The conductor takes none of these locks.
struct Site {
    page: Bytes,
    token: String,
    status: Mutex<Arc<Status>>,
    easel: Arc<Mutex<Easel>>,
    desk: Mutex<Desk>,
}

impl Dashboard {
    pub(super) fn open(
        address: SocketAddr,
        plan: &Plan,
        status: Status,
        updates: mpsc::Receiver<Update>,
        commands: mpsc::Sender<Command>,
    ) -> Result<Self, Failure> {
        let refused = |cause| {
            anyhow!(
                "the dashboard cannot listen on {address}: {cause}; choose another --dashboard-address"
            )
        };
        let listener = TcpListener::bind(address).map_err(refused).bad_input()?;
        announce(listener.local_addr()?);
        listener.set_nonblocking(true)?;

        let token = hex::encode(rand::random::<[u8; 16]>());
        let site = Arc::new(Site {
            page: dashboard_page(&status, &token, actions::usual_crowd(plan.scenario()))?.into(),
            token,
            status: Mutex::new(Arc::new(status)),
            easel: Arc::default(),
            desk: Mutex::new(Desk::new(plan.scenario(), commands)),
        });
        let (plan, easel) = (plan.clone(), site.easel.clone());
        let paint = move || painter::run(&plan, updates, &easel);
        thread::Builder::new().name("charts".into()).spawn(paint)?;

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

    pub(super) fn show(&self, status: &Status) {
        let mut shown = self.site.status.lock();
        if status.seconds >= (shown.seconds + STATUS_PERIOD).min(status.total_seconds) {
            *shown = Arc::new(status.clone());
        }
    }
}

fn announce(address: SocketAddr) {
    let mut reachable = address;
    if address.ip().is_unspecified() {
        reachable.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    output::note(format_args!("dashboard: http://{reachable}/"));
    if !address.ip().is_loopback() {
        output::note(format_args!(
            "it listens on {address}; whoever can reach that can inject faults. \
             From outside a container, use the port that it is published on"
        ));
    }
}
