//! Carries out a live run in the user's sight.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use churnlab_analysis::Forecast;
use churnlab_coordinator::{Command, Controls};
use churnlab_dashboard::{Dashboard, Feed, Update};
use churnlab_history::History;
use churnlab_plan::Plan;
use clap::Args;
use clap::builder::FalseyValueParser;
use tokio::sync::mpsc;

use super::terminal::Terminal;
use crate::exit::{BadInput, Failure};
use crate::{output, runtime};

const ANY_PORT: &str = "127.0.0.1:0";

#[derive(Args)]
pub(crate) struct LiveArgs {
    /// Serve live charts, buttons that inject faults, and Prometheus /metrics
    #[arg(long, env = "CHURNLAB_DASHBOARD", value_parser = FalseyValueParser::new())]
    pub(crate) dashboard: bool,
    /// Where --dashboard listens: an IP address and a port, or a port alone; 0 takes a free one
    #[arg(
        long,
        env = "CHURNLAB_DASHBOARD_ADDRESS",
        value_name = "ADDR",
        default_value = ANY_PORT,
        value_parser = parse_address
    )]
    pub(crate) dashboard_address: SocketAddr,
}

impl LiveArgs {
    /// Shows the progress of `run`, and passes Ctrl-C and the dashboard's actions on to it.
    pub(crate) fn watch(
        &self,
        plan: &Plan,
        is_attached: bool,
        run: impl AsyncFnOnce(Controls<'_>) -> anyhow::Result<History>,
    ) -> Result<History, Failure> {
        let forecast = Forecast::new(plan);
        let (orders, commands) = mpsc::channel(64);
        let (feed, updates) = Feed::new();
        let mut feeds = vec![feed];
        let mut dashboard = None;
        if self.dashboard {
            let (feed, updates) = Feed::new();
            feeds.push(feed);
            let (listener, status) = (listen(self.dashboard_address)?, forecast.follow().status);
            dashboard = Some(Dashboard::open(
                listener,
                plan,
                is_attached,
                status,
                updates,
                orders.clone(),
            )?);
        } else if self.dashboard_address.port() != 0 && self.dashboard_address.ip().is_loopback() {
            // A container is given its address whether or not the dashboard is on.
            output::note("--dashboard-address does nothing without --dashboard");
        }
        runtime::on_interrupt(move || drop(orders.try_send(Command::Interrupt)))?;

        thread::scope(|scope| {
            let view = || view(&forecast, updates, dashboard.as_ref());
            thread::Builder::new().name("view".into()).spawn_scoped(scope, view)?;
            // The view ends when its feed is dropped, with this closure.
            let mut watch = move |now: Duration, history: &History| {
                feeds.iter_mut().for_each(|feed| feed.offer(now, history));
            };
            Ok(runtime::block_on(run(Controls { commands, watch: &mut watch }))??)
        })
    }
}

fn view(forecast: &Forecast, mut updates: mpsc::Receiver<Update>, dashboard: Option<&Dashboard>) {
    let (mut follower, mut terminal) = (forecast.follow(), Terminal::new());
    while let Some(update) = updates.blocking_recv() {
        let Update { now, news, origin_requests } = update;
        follower.advance(now, news.events, news.windows, &origin_requests);
        terminal.show(&follower.status);
        if let Some(dashboard) = dashboard {
            dashboard.show(&follower.status);
        }
    }
}

/// Also tells the user where to look.
fn listen(address: SocketAddr) -> Result<TcpListener, Failure> {
    let refused = |cause| {
        anyhow!(
            "the dashboard cannot listen on {address}: {cause}; choose another --dashboard-address"
        )
    };
    let listener = TcpListener::bind(address).map_err(refused).bad_input()?;
    announce(listener.local_addr()?);
    Ok(listener)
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

/// Compose passes an empty value for a variable that is not set.
fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let text = if matches!(text, "" | "false") { ANY_PORT } else { text };
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
    let on_loopback = port.parse().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    on_loopback.or(text.parse()).map_err(|_| {
        "expected an IP address and a port, as in 127.0.0.1:8080, or a port alone".into()
    })
}
