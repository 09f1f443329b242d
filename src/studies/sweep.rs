use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use churnlab_scenario::ScenarioError;
use churnlab_scenario::plan::Plan;
use churnlab_study::sweep::{self, Results, SweepError, SweepFolder, metric_names};
use clap::builder::PossibleValuesParser;
use clap::{Args, value_parser};

use super::Watcher;
use crate::exit::{BadInput, Failure, Outcome, Status};
use crate::input::ScenarioArgs;
use crate::output::{self, Progress};

/// Compare variants of a scenario over the same seeds
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab sweep --vary churn.down_rate=0.5,2,8
  churnlab sweep flash-crowd --vary routing.policy=ring,bounded,tree --metric swamped_seconds
  churnlab sweep cluster --vary cluster.misplaced=keep,handoff --repeat 3 --live --out runs/handoff

The same command with the same --out resumes a sweep, or adds seeds if --repeat is higher.")]
pub(crate) struct Sweep {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// A key and its values; with several, every combination is run
    #[arg(long, value_name = "KEY=A,B")]
    vary: Vec<String>,
    /// Seeds for each variant, counting up from the scenario's
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    repeat: u32,
    /// Run on live peers, one run at a time, and not in the simulator
    #[arg(long)]
    live: bool,
    /// Load workers for each live run
    #[arg(long, value_name = "N", default_value_t = 1, requires = "live", value_parser = value_parser!(u16).range(1..=256))]
    workers: u16,
    /// What to compare on the screen; the files have all [default: hit_rate]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = PossibleValuesParser::new(metric_names()))]
    metric: Vec<String>,
    /// The folder: new, empty, or that of the same sweep [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
}

impl Sweep {
    pub(crate) fn execute(self) -> Outcome {
        let sweep = self.check()?;
        let folder = SweepFolder::open(self.out.as_deref(), &sweep).bad_input()?;
        let (path, missing) = (folder.path().display(), sweep.missing(&folder).len());
        output::note(format_args!("{missing} of {} runs to make, into {path}", sweep.runs()));

        let watcher = Watcher::new("simulating")?;
        let begun = AtomicUsize::new(0);
        let live = |plan: &Plan| {
            let number = begun.fetch_add(1, Ordering::Relaxed) + 1;
            output::note(format_args!("run {number} of {missing}"));
            watcher.run_live(plan, self.workers)
        };
        let ran = watcher.watch(|watch| match self.live {
            true => sweep.measure(&folder, &live, watch),
            false => sweep.simulate(&folder, watch),
        });

        let results = Results::new(&sweep, &folder, &self.metric);
        let written = folder.write(&sweep, &results);
        output::print_result(&results, self.json)?;
        if !results.is_complete() {
            output::note(format_args!("to resume, give the same command with --out {path}"));
        }
        ran.and(written)?;
        output::note(format_args!("wrote {path}"));
        Ok(match (watcher.is_interrupted(), results.passed()) {
            (true, _) => Status::Interrupted,
            (false, true) => Status::Done,
            (false, false) => Status::CheckFailed,
        })
    }

    fn check(&self) -> Result<sweep::Sweep, Failure> {
        let (draft, mut progress) = (self.scenario.draft()?, Progress::new("reading the trace"));
        let progress = &mut |done, total| progress.set(done, total);
        match sweep::Sweep::new(&draft, &self.vary, self.repeat, self.live, progress) {
            Err(SweepError::Variant { error: ScenarioError::Trace(error), .. }) => {
                Err(Failure::of_trace(error))
            }
            checked => checked.bad_input(),
        }
    }
}
