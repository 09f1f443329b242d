//! `--repeat` on `sim` and `run`.

use std::path::Path;

use churnlab_history::History;
use churnlab_plan::Plan;
use churnlab_scenario::Draft;
use churnlab_study::sweep::{Repeats, Sweep, SweepFolder};
use clap::{Args, value_parser};

use super::Watcher;
use super::sweep::{numbered, status};
use crate::conclude::ResultArgs;
use crate::exit::{BadInput, Outcome};
use crate::output;

/// Carries out one live run, for the repeats in a folder.
type Live<'a> = &'a (dyn Fn(&Plan, &Path, &Watcher) -> anyhow::Result<History> + Sync);

#[derive(Args)]
pub(crate) struct RepeatArgs {
    /// Run this many seeds, counting up from the scenario's; count their outcomes, and give intervals
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    repeat: Option<u32>,
}

impl RepeatArgs {
    pub(crate) fn is_given(&self) -> bool {
        self.repeat.is_some()
    }

    /// Simulates the runs unless there is a `live`.
    pub(crate) fn execute(
        &self,
        draft: &Draft,
        results: &ResultArgs,
        live: Option<Live<'_>>,
    ) -> Outcome {
        let seeds = self.repeat.unwrap_or(1);
        let sweep = Sweep::repeating(draft, seeds, live.is_some(), results.explain).bad_input()?;
        let folder = SweepFolder::open(results.out.as_deref(), &sweep).bad_input()?;
        let (path, missing) = (folder.path().display(), sweep.missing(&folder).len());
        output::note(format_args!("{missing} of {seeds} runs to make, into {path}"));
        let watcher = Watcher::new("simulating")?;
        let ran = watcher.watch(|watch| match live {
            Some(live) => sweep.measure(
                &folder,
                &numbered(format!(" of {missing}"), |plan| live(plan, folder.path(), &watcher)),
                watch,
            ),
            None => sweep.simulate(&folder, watch),
        });
        let repeats = Repeats::new(&sweep, &folder, results.verbose);
        let written = repeats.write(&sweep, &folder);
        output::print_result(&repeats, results.json)?;
        status(repeats.results(), &folder, ran.and(written).and(repeats.ending()), &watcher)
    }
}
