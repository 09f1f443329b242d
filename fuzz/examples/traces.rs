//! Whatever a trace holds, it is refused, or it plays in order with the counts that it claims.
#![no_main]

use std::sync::Arc;

use churnlab_scenario::trace::{Trace, TraceFormat, TraceSource};
use strum::VariantArray;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length picks a format or has it detected, so that any sample file can be a seed.
    let format =
        TraceFormat::VARIANTS.get(bytes.len() % (2 * TraceFormat::VARIANTS.len())).copied();
    let Ok(trace) = Trace::from_reader(&TraceSource { format, ..TraceSource::default() }, bytes)
    else {
        return;
    };
    let trace = Arc::new(trace);
    let records: Vec<_> = trace.records().collect();
    assert!(records.is_sorted_by_key(|record| record.time));
    let mut counts = vec![0; trace.objects() as usize];
    records.iter().for_each(|record| counts[record.object as usize] += 1);
    assert_eq!(counts, trace.popularity());
    assert_eq!(trace.describe().requests, records.len() as u64);
});
