//! Runs the scenarios of a reproduction. Each is a text of `key=value` settings.

use std::path::Path;

use churnlab_analysis::{Run, Summary};
use churnlab_history::Ending;
use churnlab_plan::Plan;
use churnlab_predict::{Predicted, Prediction};
use churnlab_scenario::Draft;

use super::panel::{Measurement, Row};
use crate::watch::Interrupted;
use crate::{Estimate, Live, Watch, parallel};

pub(super) struct Lab<'a> {
    pub(super) seed: u64,
    pub(super) live: Option<Live<'a>>,
    pub(super) watch: Watch<'a>,
}

impl Lab<'_> {
    /// Independent for each label and number, so that no two points share their luck.
    pub(super) fn seed_for(&self, label: &str, number: u32) -> u64 {
        let digest = blake3::hash(format!("{} {number} {label}", self.seed).as_bytes());
        u64::from_le_bytes(std::array::from_fn(|index| digest.as_bytes()[index]))
    }

    pub(super) fn predict(&self, settings: &str) -> anyhow::Result<Predicted> {
        Ok(Prediction::new(&self.plan(settings, 0)?).predicted)
    }

    pub(super) fn simulate(&self, settings: &str, number: u32) -> anyhow::Result<Summary> {
        let plan = self.plan(settings, number)?;
        Ok(Run::new(&plan, &self.watch.jobs(1).simulate(&plan)?, None).summary)
    }

    /// Does `work` for each item, on all cores.
    pub(super) fn each<Item: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = Item>,
        work: impl Fn(Item) -> anyhow::Result<T> + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let attempt = |item| {
            self.watch.check()?;
            work(item)
        };
        parallel::map(items, attempt).into_iter().collect()
    }

    /// Adds a live measurement to `row`, if those are wanted.
    pub(super) fn measure(
        &self,
        row: &mut Row,
        settings: &str,
        figure: impl Fn(&Summary) -> Option<Estimate>,
    ) -> anyhow::Result<()> {
        let Some(live) = self.live else { return Ok(()) };
        self.watch.check()?;
        let plan = self.plan(&format!("{settings} warmup=3s duration=20s window=250ms"), 0)?;
        let history = live(&plan)?;
        match &history.ending {
            Ending::Interrupted => return Err(Interrupted.into()),
            Ending::Aborted(cause) => anyhow::bail!("a live run broke off: {cause}"),
            Ending::Running | Ending::Complete => {}
        }
        let summary = Run::new(&plan, &history, None).summary;
        row.live = figure(&summary).map(|estimate| Measurement {
            estimate,
            valid: summary.valid,
            warnings: summary.warnings.clone(),
        });
        Ok(())
    }

    fn plan(&self, settings: &str, number: u32) -> anyhow::Result<Plan> {
        let mut draft = Draft::parse("", "reproduce", Path::new(""))?;
        draft.set(&format!("seed={}", self.seed_for(settings, number)))?;
        settings.split_whitespace().try_for_each(|setting| draft.set(setting))?;
        Ok(Plan::new(&draft)?)
    }
}

pub(super) fn measured(summary: &Summary) -> Option<Estimate> {
    Some(Estimate { value: summary.hit_rate.measured?, ci95: summary.hit_rate.ci95 })
}

pub(super) fn long_run(summary: &Summary) -> Option<Estimate> {
    Some(Estimate { value: summary.hit_rate.long_run?, ci95: summary.hit_rate.long_run_ci95 })
}
