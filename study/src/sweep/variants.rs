//! From `--vary` flags to checked variants.

use std::path::Path;

use churnlab_report::{Predicted, Prediction};
use churnlab_scenario::plan::Plan;
use churnlab_scenario::{ChurnLaw, Draft, Key, Scenario, ScenarioError};

use super::Place;

const MOST_VARIANTS: usize = 10_000;
const MOST_RUNS: usize = 100_000;

pub struct Sweep {
    pub(super) name: String,
    pub(super) factors: Vec<Factor>,
    /// Every combination of the factors' values; the last factor changes fastest.
    pub(super) variants: Vec<Variant>,
    pub(super) first_seed: u64,
    pub(super) repeat: u32,
    pub(super) is_live: bool,
    /// Of all that decides a run's result, and so not of `repeat`.
    pub(super) digest: String,
}

#[derive(Debug, thiserror::Error)]
pub enum SweepError {
    #[error("--vary {0}: {1}")]
    Flag(String, String),
    #[error("a sweep takes at most {MOST_VARIANTS} variants and {MOST_RUNS} runs")]
    TooLarge,
    #[error("{variant}: {error}")]
    Variant { variant: String, error: ScenarioError },
}

pub(super) struct Factor {
    pub(super) key: String,
    pub(super) values: Vec<String>,
}

pub(super) struct Variant {
    /// One for each factor.
    pub(super) values: Vec<String>,
    pub(super) draft: Draft,
    pub(super) predicted: Predicted,
}

impl Sweep {
    /// Checks every variant. `progress` hears how much of a trace is read.
    pub fn new(
        draft: &Draft,
        vary: &[String],
        repeat: u32,
        is_live: bool,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Self, SweepError> {
        let mut factors: Vec<Factor> = Vec::new();
        let mut combinations = vec![Vec::new()];
        for flag in vary {
            let factor = Factor::parse(flag, draft, &factors)
                .map_err(|cause| SweepError::Flag(flag.escape_debug().to_string(), cause))?;
            if combinations.len() * factor.values.len() > MOST_VARIANTS {
                return Err(SweepError::TooLarge);
            }
            combinations = (combinations.iter())
                .flat_map(|head| {
                    factor.values.iter().map(|last| [head, &vec![last.clone()][..]].concat())
                })
                .collect();
            factors.push(factor);
        }
        if combinations.len() * repeat as usize > MOST_RUNS {
            return Err(SweepError::TooLarge);
        }

        let mut hasher = blake3::Hasher::new();
        hasher.update(format!("{} {is_live}", env!("CARGO_PKG_VERSION")).as_bytes());
        let (mut variants, mut first) = (Vec::new(), None);
        for values in combinations {
            let assignments = assignments(&factors, &values);
            let mut draft = draft.clone();
            let plan = (assignments.iter().try_for_each(|assignment| draft.set(assignment)))
                .and_then(|()| draft.plan(progress))
                .and_then(|plan| if is_live { plan.check_live().map(|()| plan) } else { Ok(plan) })
                .map_err(|error| SweepError::Variant { variant: name(&assignments), error })?;
            let scenario = plan.scenario();
            hasher.update(format!("{:?}", (scenario.to_toml(), files(scenario))).as_bytes());
            first.get_or_insert_with(|| (scenario.name.clone(), scenario.seed));
            variants.push(Variant { values, draft, predicted: Prediction::new(&plan).predicted });
        }
        let (name, first_seed) = first.expect("every factor has a value");
        let digest = hasher.finalize().to_string();
        Ok(Self { name, factors, variants, first_seed, repeat, is_live, digest })
    }

    pub fn runs(&self) -> usize {
        self.variants.len() * self.repeat as usize
    }

    pub(super) fn plan(&self, (variant, repeat): Place) -> Result<Plan, ScenarioError> {
        let mut draft = self.variants[variant].draft.clone();
        draft.set(&format!("seed={}", self.first_seed.wrapping_add(repeat.into())))?;
        draft.plan(&mut |_, _| {})
    }

    pub(super) fn name_of(&self, variant: usize) -> String {
        name(&assignments(&self.factors, &self.variants[variant].values))
    }
}

impl Factor {
    fn parse(flag: &str, draft: &Draft, earlier: &[Self]) -> Result<Self, String> {
        let (written, values) =
            flag.split_once('=').ok_or("expected KEY=A,B, as in churn.down_rate=0.1,1,10")?;
        let key = match Key::find(written)?.name {
            "seed" => return Err("all variants share their seeds; use --seed and --repeat".into()),
            key => match key.strip_prefix("fault.") {
                Some(leaf) => written
                    .trim()
                    .rsplit_once('.')
                    .map_or(key.into(), |(fault, _)| format!("{}.{leaf}", fault.to_lowercase())),
                None => key.to_owned(),
            },
        };
        if earlier.iter().any(|factor| factor.key == key) {
            return Err(format!("{key} is varied twice"));
        }
        let values = split(values);
        for (index, value) in values.iter().enumerate().take(MOST_VARIANTS) {
            if values[..index].contains(value) {
                return Err(format!("{value} is there twice; --repeat runs a variant again"));
            }
            if let Err(ScenarioError::Invalid { cause, .. }) =
                draft.clone().set(&format!("{key}={value}"))
            {
                return Err(cause);
            }
        }
        Ok(Self { key, values })
    }
}

/// At the commas that are outside brackets and quotes.
fn split(text: &str) -> Vec<String> {
    let (mut depth, mut quote, mut at_start) = (0u32, None, true);
    let is_separator = |letter: char| {
        match (quote, letter) {
            (Some(open), _) if letter == open => quote = None,
            (None, '"' | '\'') if at_start || depth > 0 => quote = Some(letter),
            (None, '[') => depth += 1,
            (None, ']') => depth = depth.saturating_sub(1),
            _ => {}
        }
        let separates = letter == ',' && depth == 0 && quote.is_none();
        at_start = separates || (at_start && letter == ' ');
        separates
    };
    text.split(is_separator).map(|value| value.trim().to_owned()).collect()
}

fn assignments(factors: &[Factor], values: &[String]) -> Vec<String> {
    factors.iter().zip(values).map(|(factor, value)| format!("{}={value}", factor.key)).collect()
}

fn name(assignments: &[String]) -> String {
    if assignments.is_empty() { "the scenario".into() } else { assignments.join(" ") }
}

/// The size and the age of the files that a scenario names.
fn files(scenario: &Scenario) -> Vec<Option<(u64, u128)>> {
    let trace = scenario.workload.trace.as_ref().map(|source| source.path.as_path());
    let replay = scenario.churn.as_ref().and_then(|churn| match &churn.law {
        ChurnLaw::Replay(path) => Some(path.as_path()),
        _ => None,
    });
    let stamp = |path: &Path| {
        let metadata = path.metadata().ok()?;
        let modified = metadata.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
        Some((metadata.len(), modified.as_nanos()))
    };
    trace.into_iter().chain(replay).map(stamp).collect()
}
