//! Questions about the requests alone, with no cluster: a trace's, or a scenario's.

pub mod curves;
pub mod export;
pub mod fit;

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use churnlab_plan::{Plan, Request, available_memory};
use churnlab_scenario::words::count;
use churnlab_sim::one_cache::{NEVER, Reads};
use churnlab_trace::Trace;

/// For its object, its size and its next read, in lists that grow by doubling.
const BYTES_PER_READ: f64 = 24.0;

pub enum Traffic {
    Trace(Arc<Trace>),
    Scenario(Box<Plan>),
}

impl Traffic {
    /// Reads and writes, in order of time.
    fn each<E>(&self, mut take: impl FnMut(Request) -> Result<(), E>) -> Result<(), E> {
        match self {
            Self::Scenario(plan) => churnlab_load::each_issued(plan, take),
            Self::Trace(trace) => trace.records().try_for_each(|record| {
                let (due, client, object, size) =
                    (record.time, record.client, record.object, record.size);
                take(Request { due, client, object, size, ..Request::default() })
            }),
        }
    }

    /// The first `most` reads, if they fit the memory.
    fn reads(&self, with_sizes: bool, most: usize) -> anyhow::Result<Reads> {
        let (expected, warmup, remedy) = match self {
            Self::Trace(trace) => {
                (trace.requests() as f64, Duration::ZERO, "use a part of the trace")
            }
            Self::Scenario(plan) => {
                let remedy = "shorten duration and warmup with --set";
                (plan.expected_requests(), plan.scenario().warmup, remedy)
            }
        };
        let fitting = available_memory().map_or(f64::INFINITY, |it| it as f64 / BYTES_PER_READ);
        let fitting = fitting.min(NEVER.into()) as usize;
        let refusal =
            || format!("at most {} reads fit the memory here; {remedy}", count(fitting as u64));
        ensure!(expected.min(most as f64) < fitting as f64, refusal());
        let mut reads = Reads { sizes: with_sizes.then(Vec::new), ..Reads::default() };
        let _ = self.each(|request| {
            if request.write.is_none() {
                reads.objects.push(request.object);
                reads.sizes.iter_mut().for_each(|sizes| sizes.push(request.size));
                reads.warmup += usize::from(request.due < warmup);
            }
            if reads.objects.len() < most.min(fitting) { Ok(()) } else { Err(()) }
        });
        // Flash crowds are in no estimate.
        ensure!(reads.objects.len() < fitting, refusal());
        Ok(reads)
    }

    /// How its files were read, and the doubts about that.
    fn notes_and_cautions(&self) -> (Vec<String>, Vec<String>) {
        match self {
            Self::Trace(trace) => (trace.notes(), trace.cautions()),
            Self::Scenario(plan) => (plan.input_notes(), plan.input_cautions()),
        }
    }

    fn has_sizes(&self) -> bool {
        match self {
            Self::Trace(trace) => trace.has_sizes(),
            Self::Scenario(_) => true,
        }
    }
}
