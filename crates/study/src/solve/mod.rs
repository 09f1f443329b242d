//! What one key must be for the best model to reach a hit rate.

mod curve;

use std::fmt;

use churnlab_analysis::metrics::Unit::SmallShare;
use churnlab_cache::Capacity;
use churnlab_plan::Plan;
use churnlab_predict::{Best, Breach, Check, FORMAT, Model, Predicted};
use churnlab_scenario::{Draft, Key, ScenarioError};
use curve::{Curve, Setting, Survey, Uncovered};
use serde::Serialize;

use crate::numeric::NumericKind;
use crate::text::{paragraph, significant};
use crate::{check, parallel, plan_with};

/// Hit rates this close differ by rounding alone.
const ROUNDING: f64 = 1e-12;
/// A key that moves the hit rate by less than this is lost in the error of the approximations.
const NO_EFFECT: f64 = 1e-6;

#[derive(Debug, Serialize)]
pub struct Solution {
    format: u32,
    key: String,
    target: f64,
    /// That of the first solution, or else of `best`.
    model: Model,
    outcome: Outcome,
    /// In rising order of value.
    solutions: Vec<Crossing>,
    best: Setting,
    /// The least and the greatest value that have a model.
    searched: [Setting; 2],
    uncovered: Vec<Uncovered>,
    reason: Option<String>,
    /// The least favourable of the answer's checks.
    check: Option<Check>,
    /// Scripts may read these two. Only a model that holds gives an answer, so both stay empty.
    better_model: (),
    broken_assumptions: [Breach; 0],
    #[serde(skip)]
    kind: NumericKind,
}

#[derive(Debug, thiserror::Error)]
pub enum SolveError {
    #[error("--solve: {0}")]
    UnknownKey(String),
    #[error("--solve: {0} is not a number; compare its values with `churnlab sweep`")]
    NotNumeric(&'static str),
    #[error("--solve: no value of {0} fits this scenario: {1}")]
    NoValue(&'static str, ScenarioError),
    #[error("--solve: no model applies{place}. {reason}")]
    NoModel { place: String, reason: String },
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

/// A value that reaches the target, next to one that does not.
#[derive(Debug, Serialize)]
struct Crossing {
    bound: Bound,
    #[serde(flatten)]
    setting: Setting,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Bound {
    AtLeast,
    AtMost,
}

impl Bound {
    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::AtLeast => "at least",
            Self::AtMost => "at most",
        }
    }
}

/// `plan` is that of the draft as it stands.
pub fn solve(draft: &Draft, plan: &Plan, name: &str, target: f64) -> Result<Solution, SolveError> {
    let key = Key::find(name).map_err(SolveError::UnknownKey)?;
    let in_bytes = matches!(plan.scenario().cluster.capacity, Capacity::Bytes(_));
    let kind = NumericKind::new(key, in_bytes).ok_or(SolveError::NotNumeric(key.name))?;
    let (curve, name) = (Curve { draft, name, kind }, crate::numeric::spelling(key, name));
    let Survey { mut covered, uncovered } =
        curve.survey(key).map_err(|error| SolveError::NoValue(key.name, error))?;
    let no_model = |gap: &Uncovered| SolveError::NoModel {
        place: format!(" {}", gap.place(&name)),
        reason: gap.reason.clone(),
    };

    let peaks: Vec<Setting> = covered.iter().map(|points| curve.peak(points)).collect();
    for (points, peak) in covered.iter_mut().zip(&peaks) {
        points.insert(points.partition_point(|point| point.value < peak.value), peak.clone());
    }
    let higher = |one: Setting, other: Setting| match other.hit_rate > one.hit_rate {
        true => other,
        false => one,
    };
    let Some(best) = peaks.into_iter().reduce(higher) else {
        let reason = Predicted::of_hit_rate(plan).no_model.unwrap_or(uncovered[0].reason.clone());
        return Err(SolveError::NoModel { place: String::new(), reason });
    };
    let points = covered.concat();
    if points.iter().all(|point| best.hit_rate - point.hit_rate < NO_EFFECT) {
        let (model, hit_rate) = (best.model.title(), percent(best.hit_rate));
        let no_effect = SolveError::NoEffect { key: key.name, model, hit_rate };
        return Err(uncovered.first().map_or(no_effect, no_model));
    }

    let reaches = |point: &Setting| point.hit_rate >= target - ROUNDING;
    let crossing = |pair: &[Setting]| match (reaches(&pair[0]), reaches(&pair[1])) {
        (false, true) => Some((Bound::AtLeast, curve.narrow(&pair[1], pair[0].value, reaches))),
        (true, false) => Some((Bound::AtMost, curve.narrow(&pair[0], pair[1].value, reaches))),
        _ => None,
    };
    let pairs = covered.iter().flat_map(|points| points.windows(2));
    let solutions: Vec<_> = (parallel::map(pairs, crossing).into_iter().flatten())
        .map(|(bound, setting)| Crossing { bound, setting })
        .collect();
    let hides_a_crossing = |gap: &&Uncovered| {
        gap.above.as_ref().zip(gap.below.as_ref()).is_some_and(|(a, b)| reaches(a) != reaches(b))
    };
    let outcome = match (solutions.is_empty(), uncovered.iter().find(hides_a_crossing)) {
        (false, _) => Outcome::Solved,
        (true, Some(gap)) => return Err(no_model(gap)),
        (true, None) if reaches(&best) => Outcome::Always,
        (true, None) => Outcome::Never,
    };
    Ok(Solution {
        format: FORMAT,
        key: name,
        target,
        model: solutions.first().map_or(best.model, |crossing| crossing.setting.model),
        outcome,
        searched: [points[0].clone(), points[points.len() - 1].clone()],
        reason: (outcome == Outcome::Never).then(|| curve.obstacles(key, &best)),
        check: None,
        better_model: (),
        broken_assumptions: [],
        uncovered,
        solutions,
        best,
        kind,
    })
}

impl Solution {
    /// Simulates each value that is offered as a solution, or else the best one.
    pub fn checked(mut self, draft: &Draft) -> Result<Self, SolveError> {
        let mut settings: Vec<_> = self.solutions.iter_mut().map(|it| &mut it.setting).collect();
        if settings.is_empty() {
            settings.push(&mut self.best);
        }
        let seconds = check::SECONDS / settings.len() as f64;
        let mut checks = Vec::new();
        for &mut Setting { ref text, model, hit_rate, ref mut stale, .. } in settings {
            let assignment = format!("{}={text}", self.key);
            let place = format!(" at {assignment}");
            let plan = plan_with(draft, &[assignment]).expect("the search has planned this value");
            let check = check::within(seconds, &plan, Best { model, hit_rate }, *stale);
            if check.agrees == Some(false) {
                return Err(SolveError::NoModel { place, reason: check.text });
            }
            stale.take_if(|_| check.stale.as_ref().is_some_and(|it| it.agrees == Some(false)));
            checks.push(check);
        }
        self.check = checks.into_iter().min_by_key(|check| {
            (check.agrees, check.stale.as_ref().map(|it| it.agrees == Some(true)))
        });
        Ok(self)
    }
}

impl Uncovered {
    fn place(&self, key: &str) -> String {
        match (&self.above, &self.below) {
            (Some(above), Some(below)) => {
                format!("between {key}={} and {}", above.text, below.text)
            }
            (Some(above), None) => format!("above {key}={}", above.text),
            (None, Some(below)) => format!("below {key}={}", below.text),
            (None, None) => format!("at any {key}"),
        }
    }
}

impl fmt::Display for Solution {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, model) = (&self.key, self.model.title());
        let target = format!("{}%", significant(self.target * 100.0, 12));
        let [from, to] = self.searched.each_ref().map(|end| self.kind.show(end.value));
        let range = format!("from {from} to {to}");
        let best =
            format!("{} at {key}={}", percent(self.best.hit_rate), self.kind.show(self.best.value));
        let answer = match self.outcome {
            Outcome::Solved => format!("By {model}, a hit rate of {target} takes"),
            Outcome::Always => format!("By {model}, every {key} {range} reaches {target}."),
            Outcome::Never => {
                format!("By {model}, no {key} {range} reaches {target}. The best is {best}.")
            }
        };
        paragraph(out, "", &format!("{answer} {}", self.reason.as_deref().unwrap_or_default()))?;
        for (index, Crossing { bound, setting }) in self.solutions.iter().enumerate() {
            let joint = match bound {
                _ if index == 0 => "",
                Bound::AtLeast => "or ",
                Bound::AtMost => "and ",
            };
            let (words, value) = (bound.words(), self.kind.show(setting.value));
            let stale = setting.stale.map(|it| format!(", with {} stale", SmallShare.show(it)));
            let (hit_rate, stale) = (percent(setting.hit_rate), stale.unwrap_or_default());
            writeln!(out, "  {joint}{words} {key}={value}, which gives {hit_rate}{stale}")?;
        }
        if let Some(check) = &self.check {
            paragraph(out, "Check      ", &check.text)?;
            check.stale.iter().try_for_each(|it| paragraph(out, "Check      ", &it.text))?;
        }
        // Next to a value that misses the target, a gap is far from any answer.
        let matters = |gap: &&Uncovered| {
            let mut ends = gap.above.iter().chain(&gap.below);
            self.outcome != Outcome::Solved || ends.any(|end| end.hit_rate >= self.target)
        };
        self.uncovered.iter().filter(matters).try_for_each(|gap| {
            let text = format!("No model applies {}. {}", gap.place(key), gap.reason);
            paragraph(out, "Caution    ", &text)
        })
    }
}

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}
