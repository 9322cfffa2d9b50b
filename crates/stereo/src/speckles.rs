//! Takes out false matches by their neighbours: a true surface is smooth, and larger than a speck.

/// Neighbours are of one surface if their disparities differ by no more than this many half pixels.
const MAX_STEP: u8 = 2;

/// Pixels side by side in a row that are of one surface.
struct Run {
    pixels: std::ops::Range<usize>,
    /// An earlier run of the same surface, or itself.
    parent: usize,
    /// The surface's pixels, if it is its first run.
    area: usize,
}

/// Empties each connected surface of fewer than `min_area` pixels.
pub(crate) fn remove(disparities: &mut [u8], width: usize, min_area: usize) {
    let is_joined = |a: u8, b: u8| a.abs_diff(b) <= MAX_STEP && (a == 0) == (b == 0);
    let mut runs: Vec<Run> = Vec::new();
    let mut above = 0;
    let mut start = 0;
    for run in disparities.chunks_exact(width).flat_map(|row| row.chunk_by(|a, b| is_joined(*a, *b))) {
        let pixels = start..start + run.len();
        start = pixels.end;
        if run[0] == 0 {
            continue;
        }
        let own = runs.len();
        runs.push(Run { pixels: pixels.clone(), parent: own, area: run.len() });
        while runs[above].pixels.end + width <= pixels.start {
            above += 1;
        }
        for other in above..own {
            let mut shared = pixels.start.max(runs[other].pixels.start + width)
                ..pixels.end.min(runs[other].pixels.end + width);
            if shared.is_empty() {
                break;
            }
            if shared.any(|at| is_joined(disparities[at], disparities[at - width])) {
                unite(&mut runs, own, other);
            }
        }
    }
    for run in 0..runs.len() {
        let first = root(&mut runs, run);
        if runs[first].area < min_area {
            disparities[runs[run].pixels.clone()].fill(0);
        }
    }
}

fn root(runs: &mut [Run], mut run: usize) -> usize {
    while runs[run].parent != run {
        runs[run].parent = runs[runs[run].parent].parent;
        run = runs[run].parent;
    }
    run
}

fn unite(runs: &mut [Run], a: usize, b: usize) {
    let roots = [root(runs, a), root(runs, b)];
    let first = roots[0].min(roots[1]);
    let second = roots[0].max(roots[1]);
    if first != second {
        runs[second].parent = first;
        runs[first].area += runs[second].area;
    }
}
