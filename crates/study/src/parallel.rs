//! Work on all cores. rayon's code is large, and this compiles it once for all callers.

use parking_lot::Mutex;
use rayon::prelude::*;

/// Each item is a job of its own.
pub(crate) fn map<Item: Send, T: Send>(
    items: impl IntoIterator<Item = Item>,
    work: impl Fn(Item) -> T + Sync,
) -> Vec<T> {
    let jobs = Vec::from_iter(items.into_iter().map(|item| Mutex::new((Some(item), None))));
    for_each(jobs.len(), &|index| {
        let (item, result) = &mut *jobs[index].lock();
        *result = item.take().map(&work);
    });
    jobs.into_iter().filter_map(|job| job.into_inner().1).collect()
}

fn for_each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(work);
}
