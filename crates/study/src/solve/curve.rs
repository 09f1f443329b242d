//! The best model's hit rate as a function of one key.

use churnlab_predict::{Best, Model, Predicted};
use churnlab_scenario::{Draft, Key, ScenarioError};
use serde::Serialize;

use super::{ROUNDING, percent};
use crate::numeric::{NumericKind, spaced};
use crate::{parallel, plan_with};

/// The first look at a key's whole range: so many steps at even ratios, and so many even ones.
const STEPS: (u32, u32) = (72, 20);
/// Where the steps at even ratios start, for a key that can be 0.
const SMALLEST: f64 = 1e-9;
/// Where the search ends, so that whole numbers stay exact.
const LARGEST: f64 = 1e15;
/// Enough to narrow any interval down to two neighbouring values.
const MOST_HALVINGS: usize = 128;
/// A gain this small does not move the peak.
const FLAT: f64 = 1e-7;

pub(super) struct Curve<'a> {
    pub(super) draft: &'a Draft,
    /// The key as the user wrote it, with the number of its group or fault.
    pub(super) name: &'a str,
    pub(super) kind: NumericKind,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Setting {
    pub(super) value: f64,
    /// As `--set` takes it.
    pub(super) text: String,
    pub(super) hit_rate: f64,
    pub(super) model: Model,
    pub(super) stale: Option<f64>,
}

/// The key's range, cut where models cease to apply.
#[derive(Default)]
pub(super) struct Survey {
    /// In rising order; none is empty.
    pub(super) covered: Vec<Vec<Setting>>,
    pub(super) uncovered: Vec<Uncovered>,
}

/// The values between two that have a model. An absent end is that of the key's range.
#[derive(Debug, Serialize)]
pub(super) struct Uncovered {
    pub(super) above: Option<Setting>,
    pub(super) below: Option<Setting>,
    pub(super) reason: String,
}

impl Curve<'_> {
    /// Fails if the scenario takes no value of the key.
    pub(super) fn survey(&self, key: &Key) -> Result<Survey, ScenarioError> {
        // At 0 there is no churn at all, which is no answer to how slow it must be.
        let least = if key.name == "churn.down_rate" { SMALLEST } else { key.min };
        let most = key.max.min(LARGEST);
        let by_ratio = spaced(least.max(SMALLEST), most, STEPS.0, true);
        let values = by_ratio.chain(spaced(least, most, STEPS.1, false));
        let mut values: Vec<f64> = values.map(|value| self.kind.round(value)).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let tried = parallel::map(values, |value| Ok((value, self.predict(value, &[])?)));
        let (mut taken, mut refusal) = (Vec::new(), None);
        for result in tried {
            match result {
                Ok(point) => taken.push(point),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        refusal.filter(|_| taken.is_empty()).map_or_else(|| Ok(self.cut(&taken)), Err)
    }

    /// The last value that is `good`, on the way from the setting `from` to the value `bad`.
    pub(super) fn narrow(
        &self,
        from: &Setting,
        mut bad: f64,
        good: impl Fn(&Setting) -> bool,
    ) -> Setting {
        let mut last = from.clone();
        for _ in 0..MOST_HALVINGS {
            let Some(middle) = self.between(last.value, bad) else { break };
            match self.at(middle).filter(&good) {
                Some(setting) => last = setting,
                None => bad = middle,
            }
        }
        last
    }

    /// The highest point, which can lie between two of `points`. Of a plateau, its least value.
    pub(super) fn peak(&self, points: &[Setting]) -> Setting {
        let highest = points.iter().map(|point| point.hit_rate).fold(0.0, f64::max);
        let index =
            points.iter().position(|point| point.hit_rate >= highest - ROUNDING).unwrap_or(0);
        let mut best = points[index].clone();
        let mut ends = [index.saturating_sub(1), (index + 1).min(points.len() - 1)]
            .map(|index| points[index].value);
        for _ in 0..MOST_HALVINGS {
            let before = ends;
            for side in 0..2 {
                let Some(middle) = self.between(ends[side], best.value) else { continue };
                match self.at(middle).filter(|middle| middle.hit_rate > best.hit_rate + FLAT) {
                    Some(higher) => ends[1 - side] = std::mem::replace(&mut best, higher).value,
                    None => ends[side] = middle,
                }
            }
            if ends == before {
                break;
            }
        }
        best
    }

    /// What holds the hit rate down at its best, found by taking away one thing at a time.
    pub(super) fn obstacles(&self, key: &Key, best: &Setting) -> String {
        const OBSTACLES: [(&str, &str); 4] = [
            ("churn", "without churn"),
            ("writes", "without writes"),
            ("workload.ttl", "if copies never expired"),
            ("cluster.capacity", "with unbounded stores"),
        ];
        let gain = |(name, without): (&str, &str)| {
            let hit_rate = self.predict(best.value, &[format!("{name}=none")]).ok()?.best?.hit_rate;
            (percent(hit_rate) != percent(best.hit_rate) && hit_rate > best.hit_rate)
                .then(|| format!("{} {without}", percent(hit_rate)))
        };
        let others = OBSTACLES.into_iter().filter(|(name, _)| {
            *name != key.name && (*name, key.name) != ("writes", "writes.rate")
        });
        let gains: Vec<_> = others.filter_map(gain).collect();
        match gains.is_empty() {
            true => format!("{} can go no further.", key.name),
            false => format!("There it would be {}.", gains.join(", and ")),
        }
    }

    /// Each covered stretch is drawn out to the last value that has a model.
    fn cut(&self, points: &[(f64, Predicted)]) -> Survey {
        let mut survey = Survey::default();
        let stretches: Vec<_> =
            points.chunk_by(|one, next| one.1.best.is_some() == next.1.best.is_some()).collect();
        for (index, stretch) in stretches.iter().enumerate() {
            let mut covered: Vec<Setting> =
                stretch.iter().filter_map(|(value, at)| self.setting(*value, at)).collect();
            if covered.is_empty() {
                let above = survey.covered.last().and_then(|before| before.last().cloned());
                let nearest = if above.is_some() { 0 } else { stretch.len() - 1 };
                let reason = stretch[nearest].1.no_model.clone().unwrap_or_default();
                survey.uncovered.push(Uncovered { above, below: None, reason });
                continue;
            }
            if let Some(gap) = survey.uncovered.last_mut() {
                let before = stretches[index - 1];
                covered.insert(0, self.narrow(&covered[0], before[before.len() - 1].0, |_| true));
                gap.below = Some(covered[0].clone());
            }
            if let Some(after) = stretches.get(index + 1) {
                covered.push(self.narrow(&covered[covered.len() - 1], after[0].0, |_| true));
            }
            survey.covered.push(covered);
        }
        survey
    }

    fn predict(&self, value: f64, more: &[String]) -> Result<Predicted, ScenarioError> {
        let assignment = format!("{}={}", self.name, self.kind.write(value));
        Ok(Predicted::of_hit_rate(&plan_with(self.draft, &[&[assignment], more].concat())?))
    }

    fn setting(&self, value: f64, predicted: &Predicted) -> Option<Setting> {
        let (Best { model, hit_rate }, stale) = (predicted.best?, predicted.stale);
        Some(Setting { value, text: self.kind.write(value), hit_rate, model, stale })
    }

    fn at(&self, value: f64) -> Option<Setting> {
        self.setting(value, &self.predict(value, &[]).ok()?)
    }

    /// `None` when the two are neighbours.
    fn between(&self, one: f64, other: f64) -> Option<f64> {
        Some(self.kind.round(one.midpoint(other)))
            .filter(|&middle| middle != one && middle != other)
    }
}
