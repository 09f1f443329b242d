//! What one key must be for the model to reach a hit rate.

use std::fmt;

use churnlab_cache::Capacity;
use churnlab_report::{Breach, FORMAT};
use churnlab_scenario::{Draft, Key, Scenario, ScenarioError};
use rayon::prelude::*;
use serde::Serialize;

use crate::dial::{NumericKind, spaced};
use crate::formula::{Formula, predict};
use crate::text::{paragraph, significant};

/// The first look at a key's whole range: so many steps at even ratios, and so many even ones.
const STEPS: (u32, u32) = (72, 20);
/// Where the steps at even ratios start, for a key that can be 0.
const SMALLEST: f64 = 1e-9;
/// Where the search ends, so that whole numbers stay exact.
const LARGEST: f64 = 1e15;
/// Enough to narrow any interval down to two neighbouring values.
const MOST_HALVINGS: usize = 128;
/// Hit rates this close differ by rounding alone.
const ROUNDING: f64 = 1e-12;
/// A gain this small does not move the peak.
const FLAT: f64 = 1e-7;

#[derive(Debug, Serialize)]
pub struct Solution {
    format: u32,
    key: &'static str,
    target: f64,
    model: Formula,
    outcome: Outcome,
    /// In rising order of value.
    solutions: Vec<Crossing>,
    best: Setting,
    /// The least and the greatest value tried.
    searched: [Setting; 2],
    reason: Option<String>,
    /// What a more faithful model gives at the answer, though it does not cover the whole search.
    better_model: Option<Opinion>,
    broken_assumptions: Vec<Breach>,
}

#[derive(Debug, thiserror::Error)]
pub enum SolveError {
    #[error("--solve: {0}")]
    UnknownKey(String),
    #[error("--solve: {0} is not a number; compare its values with `churnlab sweep`")]
    NotNumeric(&'static str),
    #[error("--solve: no value of {0} fits this scenario: {1}")]
    NoValue(&'static str, ScenarioError),
    #[error("--solve: no model covers trees or replayed churn; use `churnlab sweep`")]
    NoModel,
    #[error(
        "--solve: for this scenario {model} gives {hit_rate} whatever {key} is; \
         `churnlab sweep` measures what no model covers"
    )]
    NoEffect { key: &'static str, model: &'static str, hit_rate: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Outcome {
    Solved,
    Always,
    Never,
}

#[derive(Clone, Debug, Serialize)]
struct Setting {
    value: f64,
    /// As `--set` takes it.
    text: String,
    hit_rate: f64,
}

#[derive(Debug, Serialize)]
struct Opinion {
    model: Formula,
    hit_rate: f64,
}

/// A value that reaches the target, next to one that does not.
#[derive(Debug, Serialize)]
struct Crossing {
    bound: Bound,
    #[serde(flatten)]
    setting: Setting,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Bound {
    AtLeast,
    AtMost,
}

/// `scenario` is the draft as it stands.
pub fn solve(
    draft: &Draft,
    scenario: &Scenario,
    name: &str,
    target: f64,
) -> Result<Solution, SolveError> {
    let key = Key::find(name).map_err(SolveError::UnknownKey)?;
    let in_bytes = matches!(scenario.cluster.capacity, Capacity::Bytes(_));
    let dial = NumericKind::new(key, in_bytes).ok_or(SolveError::NotNumeric(key.name))?;
    let (curve, mut points) = Curve::survey(draft, name, key, dial)?;
    let model = curve.model;
    let best = curve.peak(&points);
    if points.iter().all(|point| best.hit_rate - point.hit_rate < ROUNDING) {
        let hit_rate = percent(best.hit_rate);
        return Err(SolveError::NoEffect { key: key.name, model: model.title(), hit_rate });
    }
    points.insert(points.partition_point(|point| point.value < best.value), best.clone());

    let reaches = |point: &Setting| point.hit_rate >= target - ROUNDING;
    let crossing = |pair: &[Setting]| match (reaches(&pair[0]), reaches(&pair[1])) {
        (false, true) => Some((Bound::AtLeast, curve.narrow(&pair[1], pair[0].value, reaches))),
        (true, false) => Some((Bound::AtMost, curve.narrow(&pair[0], pair[1].value, reaches))),
        _ => None,
    };
    let solutions: Vec<_> = (points.par_windows(2).filter_map(crossing))
        .map(|(bound, setting)| Crossing { bound, setting })
        .collect();
    let outcome = match (solutions.is_empty(), reaches(&best)) {
        (false, _) => Outcome::Solved,
        (true, true) => Outcome::Always,
        (true, false) => Outcome::Never,
    };
    let answer = solutions.first().map_or(&best, |crossing| &crossing.setting);
    let predicted = predict(draft, &[&curve.assignment(answer.value)]).unwrap_or_default();
    let better_model = Formula::best([&predicted])
        .and_then(|model| Some(Opinion { model, hit_rate: model.of(&predicted)? }))
        .filter(|opinion| percent(opinion.hit_rate) != percent(answer.hit_rate));
    Ok(Solution {
        format: FORMAT,
        key: key.name,
        target,
        model,
        outcome,
        searched: [points[0].clone(), points[points.len() - 1].clone()],
        reason: (outcome == Outcome::Never).then(|| curve.obstacles(key, &best)),
        better_model,
        broken_assumptions: model.breaches(&predicted),
        solutions,
        best,
    })
}

/// One model's hit rate as a function of one key.
struct Curve<'a> {
    draft: &'a Draft,
    name: &'a str,
    dial: NumericKind,
    model: Formula,
}

impl<'a> Curve<'a> {
    /// Also returns at least one point of it, and as many as the scenario takes of the key's range.
    fn survey(
        draft: &'a Draft,
        name: &'a str,
        key: &'static Key,
        dial: NumericKind,
    ) -> Result<(Self, Vec<Setting>), SolveError> {
        // At 0 there is no churn at all, and so other models.
        let least = if key.name == "churn.down_rate" { SMALLEST } else { key.min };
        let most = key.max.min(LARGEST);
        let by_ratio = spaced(least.max(SMALLEST), most, STEPS.0, true);
        let values = by_ratio.chain(spaced(least, most, STEPS.1, false));
        let mut values: Vec<f64> = values.map(|value| dial.round(value)).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let mut curve = Self { draft, name, dial, model: Formula::Fluid };
        let tried: Vec<_> = (values.into_par_iter())
            .map(|value| Ok((value, predict(draft, &[&curve.assignment(value)])?)))
            .collect();
        let (mut taken, mut refusal) = (Vec::new(), None);
        for result in tried {
            match result {
                Ok(point) => taken.push(point),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        if let Some(error) = refusal.filter(|_| taken.is_empty()) {
            return Err(SolveError::NoValue(key.name, error));
        }
        curve.model = Formula::best(taken.iter().map(|(_, at)| at)).ok_or(SolveError::NoModel)?;
        let points = (taken.iter())
            .filter_map(|(value, at)| Some(curve.setting(*value, curve.model.of(at)?)))
            .collect();
        Ok((curve, points))
    }

    fn assignment(&self, value: f64) -> String {
        format!("{}={}", self.name, self.dial.write(value))
    }

    fn setting(&self, value: f64, hit_rate: f64) -> Setting {
        Setting { value, text: self.dial.write(value), hit_rate }
    }

    fn at(&self, value: f64) -> Option<Setting> {
        let predicted = predict(self.draft, &[&self.assignment(value)]).ok()?;
        Some(self.setting(value, self.model.of(&predicted)?))
    }

    /// `None` when the two are neighbours.
    fn between(&self, one: f64, other: f64) -> Option<Setting> {
        let middle = self.dial.round(one.midpoint(other));
        (middle != one && middle != other).then(|| self.at(middle))?
    }

    /// The last value that reaches the target, on the way from `good` to `bad`.
    fn narrow(&self, good: &Setting, mut bad: f64, reaches: impl Fn(&Setting) -> bool) -> Setting {
        let mut good = good.clone();
        for _ in 0..MOST_HALVINGS {
            match self.between(good.value, bad) {
                Some(middle) if reaches(&middle) => good = middle,
                Some(middle) => bad = middle.value,
                None => break,
            }
        }
        good
    }

    /// The highest point, which can lie between two of `points`. Of a plateau, its least value.
    fn peak(&self, points: &[Setting]) -> Setting {
        let highest = points.iter().map(|point| point.hit_rate).fold(0.0, f64::max);
        let index =
            points.iter().position(|point| point.hit_rate >= highest - ROUNDING).unwrap_or(0);
        let mut best = points[index].clone();
        let mut ends = [index.saturating_sub(1), (index + 1).min(points.len() - 1)]
            .map(|index| points[index].value);
        for _ in 0..MOST_HALVINGS {
            let before = ends;
            for side in 0..2 {
                match self.between(ends[side], best.value) {
                    Some(middle) if middle.hit_rate > best.hit_rate + FLAT => {
                        ends[1 - side] = std::mem::replace(&mut best, middle).value;
                    }
                    Some(middle) => ends[side] = middle.value,
                    None => {}
                }
            }
            if ends == before {
                break;
            }
        }
        best
    }

    /// What holds the hit rate down at its best, found by taking away one thing at a time.
    fn obstacles(&self, key: &Key, best: &Setting) -> String {
        const OBSTACLES: [(&str, &str); 3] = [
            ("churn", "without churn"),
            ("workload.ttl", "if copies never expired"),
            ("cluster.capacity", "with unbounded stores"),
        ];
        let gain = |(name, without): (&str, &str)| {
            let (setting, removal) = (self.assignment(best.value), format!("{name}=none"));
            let predicted = predict(self.draft, &[&setting, &removal]).ok()?;
            let hit_rate = self.model.of(&predicted).or(predicted.fluid)?;
            (hit_rate > best.hit_rate + ROUNDING && name != key.name)
                .then(|| format!("{} {without}", percent(hit_rate)))
        };
        let gains: Vec<_> = OBSTACLES.into_iter().filter_map(gain).collect();
        match gains.is_empty() {
            true => format!("{} can go no further.", key.name),
            false => format!("There it would be {}.", gains.join(", and ")),
        }
    }
}

impl fmt::Display for Solution {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, model) = (self.key, self.model.title());
        let target = format!("{}%", significant(self.target * 100.0, 12));
        let range = format!("from {} to {}", self.searched[0].text, self.searched[1].text);
        let best = format!("{} at {key}={}", percent(self.best.hit_rate), self.best.text);
        let answer = match self.outcome {
            Outcome::Solved => format!("By {model}, a hit rate of {target} takes"),
            Outcome::Always => format!("By {model}, every {key} {range} reaches {target}."),
            Outcome::Never => {
                format!("By {model}, no {key} {range} reaches {target}. The best is {best}.")
            }
        };
        paragraph(out, "", &format!("{answer} {}", self.reason.as_deref().unwrap_or_default()))?;
        for (index, Crossing { bound, setting }) in self.solutions.iter().enumerate() {
            let (joint, words) = match bound {
                Bound::AtLeast => ("or ", "at least"),
                Bound::AtMost => ("and ", "at most"),
            };
            let (joint, hit_rate) =
                (if index == 0 { "" } else { joint }, percent(setting.hit_rate));
            writeln!(out, "  {joint}{words} {key}={}, which gives {hit_rate}", setting.text)?;
        }
        if let Some(Opinion { model, hit_rate }) = &self.better_model {
            let (model, hit_rate) = (model.title(), percent(*hit_rate));
            let text = format!(
                "At that value {model} applies too, and its {hit_rate} is the better figure."
            );
            paragraph(out, "Caution    ", &text)?;
        }
        let caution = |breach: &Breach| paragraph(out, "Caution    ", &breach.text);
        self.broken_assumptions.iter().try_for_each(caution)
    }
}

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}
