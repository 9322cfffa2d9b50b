//! Rendering on all cores, in bounded memory.

use rayon::prelude::*;

/// The results that are computed together, and so held in memory at once.
const BATCH: usize = 12;

/// The results of `make` for `0..count`, in order.
pub(crate) fn in_parallel<T: Send>(
    count: usize,
    make: impl Fn(usize) -> T + Sync,
) -> impl Iterator<Item = T> {
    (0..count).step_by(BATCH).flat_map(move |first| {
        let batch = first..count.min(first + BATCH);
        batch.into_par_iter().map(&make).collect::<Vec<_>>()
    })
}
