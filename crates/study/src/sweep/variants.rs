//! From `--vary` flags to checked variants.

use std::ops::Range;

use churnlab_plan::Plan;
use churnlab_predict::{Predicted, Prediction};
use churnlab_scenario::{Draft, Key, ScenarioError};

use super::{CHECKED, Limit, Place, identity};
use crate::numeric::spelling;
use crate::{Effort, plan_with};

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
    pub(super) purpose: Purpose,
    /// Judged beside the scenario's `[expect]`.
    pub(super) limits: Vec<Limit>,
    /// How the folder names it to someone who tries to resume another.
    pub(super) description: String,
    /// Of all that decides a run's result, and so not of `repeat`.
    pub(super) digest: String,
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Compare,
    /// Of one scenario. Each run keeps its folder, and the first is explained with this effort.
    Repeat(Effort),
    /// `--find` chooses the variants. Its runs take `share` once a check has found theirs too small.
    Search {
        needs_twins: bool,
        share: Option<f64>,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum SweepError {
    #[error("--vary {0}: {1}")]
    Flag(String, String),
    #[error("--find: {0}")]
    Find(String),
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
    /// In the journal. A search numbers its variants by their steps on its scale.
    pub(super) number: usize,
    /// One for each factor.
    pub(super) values: Vec<String>,
    pub(super) draft: Draft,
    pub(super) predicted: Predicted,
    /// The bytes that a simulation of it needs.
    pub(super) memory: u64,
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
        for flag in vary {
            let factor = Factor::parse(flag, draft, &factors)
                .map_err(|cause| SweepError::Flag(flag.escape_debug().to_string(), cause))?;
            factors.push(factor);
        }
        let sweep = Self::of(draft, factors, repeat, is_live, progress)?;
        for number in (0..sweep.variants.len()).filter(|_| is_live) {
            let checked = sweep.plan((number, 0)).and_then(|plan| plan.check_killed_servers());
            checked
                .map_err(|error| SweepError::Variant { variant: sweep.name_of(number), error })?;
        }
        Ok(sweep)
    }

    /// For `--repeat` on a single run.
    pub fn repeating(
        draft: &Draft,
        repeat: u32,
        is_live: bool,
        effort: Effort,
    ) -> Result<Self, SweepError> {
        let mut sweep = Self::of(draft, Vec::new(), repeat, is_live, &mut |_, _| {})?;
        sweep.specialise(Purpose::Repeat(effort), "--repeat");
        sweep.description += " --repeat";
        Ok(sweep)
    }

    pub fn runs(&self) -> usize {
        self.variants.len() * self.repeat as usize
    }

    pub(super) fn of(
        draft: &Draft,
        factors: Vec<Factor>,
        repeat: u32,
        is_live: bool,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Self, SweepError> {
        let mut combinations = vec![Vec::new()];
        for factor in &factors {
            if combinations.len() * factor.values.len() > MOST_VARIANTS {
                return Err(SweepError::TooLarge);
            }
            combinations = (combinations.iter())
                .flat_map(|head| {
                    factor.values.iter().map(|last| [head, &vec![last.clone()][..]].concat())
                })
                .collect();
        }
        if combinations.len() * repeat as usize > MOST_RUNS {
            return Err(SweepError::TooLarge);
        }

        let mut hasher = blake3::Hasher::new();
        hasher.update(format!("{} {is_live}", env!("CARGO_PKG_VERSION")).as_bytes());
        let (mut variants, mut first) = (Vec::new(), None);
        for (number, values) in combinations.into_iter().enumerate() {
            let (variant, plan) = Variant::new(draft, &factors, number, values, is_live, progress)?;
            hasher.update(identity::of(&plan).as_bytes());
            first.get_or_insert_with(|| (plan.scenario().name.clone(), plan.scenario().seed));
            variants.push(variant);
        }
        let (name, first_seed) = first.expect("every factor has a value");
        let flag = |factor: &Factor| format!(" --vary {}={}", factor.key, factor.values.join(","));
        let flags: String = factors.iter().map(flag).collect();
        let description =
            format!("{name}{flags} --seed {first_seed}{}", if is_live { " --live" } else { "" });
        let digest = hasher.finalize().to_string();
        Ok(Self {
            name,
            factors,
            variants,
            first_seed,
            repeat,
            is_live,
            purpose: Purpose::Compare,
            limits: Vec::new(),
            description,
            digest,
        })
    }

    /// Makes a sweep of one key's two values into the start of a search between them.
    pub(super) fn become_search(&mut self, limits: &[Limit], needs_twins: bool) {
        let (Factor { key, values }, seed) = (&self.factors[0], self.first_seed);
        let flags: String = limits.iter().map(|limit| format!(" {limit}")).collect();
        self.description = format!(
            "{} --find {key} --between {}{flags} --seed {seed}",
            self.name,
            values.join(",")
        );
        self.specialise(Purpose::Search { needs_twins, share: None }, &format!("{key}{flags}"));
        self.limits = limits.to_vec();
    }

    fn specialise(&mut self, purpose: Purpose, mark: &str) {
        self.digest = blake3::hash(format!("{} {mark}", self.digest).as_bytes()).to_string();
        self.purpose = purpose;
    }

    pub(super) fn is_search(&self) -> bool {
        matches!(self.purpose, Purpose::Search { .. })
    }

    pub(super) fn imposed_share(&self) -> Option<f64> {
        if let Purpose::Search { share, .. } = self.purpose { share } else { None }
    }

    /// Those of a variant's runs that count. A search has fresh seeds after its own.
    pub(super) fn places(&self, number: usize) -> Range<Place> {
        (number, 0)..(number, if self.is_search() { CHECKED } else { self.repeat })
    }

    /// Gives a search one more value, unless it has that step.
    pub(super) fn insert(
        &mut self,
        draft: &Draft,
        step: usize,
        value: String,
    ) -> Result<(), SweepError> {
        if let Err(index) = self.index_of(step) {
            let values = vec![value.clone()];
            let (variant, _) =
                Variant::new(draft, &self.factors, step, values, false, &mut |_, _| {})?;
            self.variants.insert(index, variant);
            self.factors[0].values.insert(index, value);
        }
        Ok(())
    }

    pub(super) fn plan(&self, (number, repeat): Place) -> Result<Plan, ScenarioError> {
        let (repeat, share) =
            if repeat == CHECKED { (0, None) } else { (repeat, self.imposed_share()) };
        let mut assignments = vec![format!("seed={}", self.first_seed.wrapping_add(repeat.into()))];
        assignments.extend(share.map(|share| format!("sample={share}")));
        plan_with(&self.variant(number).draft, &assignments)
    }

    pub(super) fn name_of(&self, number: usize) -> String {
        name(&assignments(&self.factors, &self.variant(number).values))
    }

    fn variant(&self, number: usize) -> &Variant {
        &self.variants[self.index_of(number).expect("a place names a variant")]
    }

    fn index_of(&self, number: usize) -> Result<usize, usize> {
        self.variants.binary_search_by_key(&number, |variant| variant.number)
    }
}

impl Variant {
    fn new(
        draft: &Draft,
        factors: &[Factor],
        number: usize,
        values: Vec<String>,
        is_live: bool,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<(Self, Plan), SweepError> {
        let (assignments, mut draft) = (assignments(factors, &values), draft.clone());
        let check = if is_live { Plan::check_live } else { Plan::check_sim };
        let plan = (assignments.iter().try_for_each(|assignment| draft.set(assignment)))
            .and_then(|()| Plan::reading(&draft, progress))
            .and_then(|plan| check(&plan).map(|()| plan))
            .map_err(|error| SweepError::Variant { variant: name(&assignments), error })?;
        let (predicted, memory) = (Prediction::new(&plan).predicted, plan.memory());
        Ok((Self { number, values, draft, predicted, memory }, plan))
    }
}

impl Factor {
    pub(super) fn parse(flag: &str, draft: &Draft, earlier: &[Self]) -> Result<Self, String> {
        let (written, values) =
            flag.split_once('=').ok_or("expected KEY=A,B, as in churn.down_rate=0.1,1,10")?;
        let key = spelling(Key::find(written)?, written);
        if key == "seed" {
            return Err("all variants share their seeds; use --seed and --repeat".into());
        }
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
