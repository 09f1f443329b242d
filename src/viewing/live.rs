//! Carries out a live run in the user's sight.

use std::time::Duration;

use churnlab_coordinator::{Command, Controls};
use churnlab_history::{Counts, History};
use churnlab_scenario::plan::Plan;
use clap::Args;
use tokio::sync::mpsc;

use crate::exit::Failure;
use crate::{output, runtime};

const LINE_PERIOD: Duration = Duration::from_secs(2);

#[derive(Args)]
pub(crate) struct LiveArgs {}

impl LiveArgs {
    /// Shows the progress of `run`, and passes Ctrl-C on to it.
    pub(crate) fn watch(
        &self,
        plan: &Plan,
        run: impl AsyncFnOnce(Controls<'_>) -> anyhow::Result<History>,
    ) -> Result<History, Failure> {
        let (interrupts, commands) = mpsc::channel(64);
        runtime::on_interrupt(move || drop(interrupts.try_send(Command::Interrupt)))?;
        let (end, mut next_line) = (plan.scenario().end(), LINE_PERIOD);
        let mut watch = |now: Duration, history: &History| {
            if now >= next_line {
                next_line += LINE_PERIOD;
                let mut counts = Counts::default();
                history.windows.iter().for_each(|window| counts.add(&window.counts));
                let left = end.saturating_sub(now).as_secs_f64();
                output::note(format_args!(
                    "{left:.0} s left, {} hits in {} requests",
                    counts.hits,
                    counts.total()
                ));
            }
        };
        Ok(runtime::block_on(run(Controls { commands, watch: &mut watch }))??)
    }
}
