//! Cuts one column's voxels into solid spans, and finds the height of each one's top.

use surefoot_types::Class;

use crate::volume::Block;

/// A voxel with less than this share of the weight of another within so many metres is only its noise.
const NOISE: (f32, f32) = (0.12, 0.22);
/// Voxels further apart, in m, are in different spans.
const GAP: f32 = 0.1;
/// The voxels within this many metres of a top are averaged for its height.
const TOP: f32 = 0.055;
/// What lies further below, in m, is another storey, which shows through every hole in this one's map.
const BELOW: f32 = 1.2;

/// One submap's voxel in a column.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    pub(super) height: f32,
    pub(super) weight: f32,
    /// The variance that its pose adds, in m².
    pub(super) drift: f32,
    pub(super) submap: u16,
    pub(super) occupancy: u8,
    pub(super) is_seen_from_above: bool,
    pub(super) is_forbidden: bool,
}

impl Sample {
    pub(super) fn new(height: f32, block: &Block, place: usize, submap: usize, classes: &[Class]) -> Self {
        let voxel = &block.voxels[place];
        let is_forbidden = classes.iter().any(|class| {
            class.forbidden && block.coat(place).is_some_and(|coat| coat.label() == class.label)
        });
        Self {
            height,
            weight: voxel.weight,
            drift: 0.0,
            submap: submap as u16,
            occupancy: voxel.occupancy() as u8,
            is_seen_from_above: voxel.is_seen_from_above,
            is_forbidden,
        }
    }
}

/// Something solid in a column, with heights in m.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) bottom: f32,
    pub(super) top: f32,
    /// Of the top.
    pub(super) variance: f32,
    /// Its top was seen from above, so a foot might stand there.
    pub(super) is_floor: bool,
    pub(super) is_forbidden: bool,
}

impl Span {
    /// Whether it matters to a foot at this height. A lower span that is no floor is the floor's own underside.
    pub(super) fn bears_on(&self, height: f32) -> bool {
        self.top > height - if self.is_floor { BELOW } else { TOP }
    }
}

/// Appends the spans of samples that are in order of height. What is taller than a `step` is an obstacle.
pub(super) fn cut(samples: &[Sample], step: f32, solid: &mut Vec<Sample>, spans: &mut Vec<Span>) {
    solid.clear();
    solid.extend(
        samples
            .iter()
            .enumerate()
            .filter(|&(at, sample)| {
                let is_near = |other: &&Sample| (other.height - sample.height).abs() < NOISE.1;
                let mut near = samples[..at]
                    .iter()
                    .rev()
                    .take_while(is_near)
                    .chain(samples[at + 1..].iter().take_while(is_near));
                near.all(|other| sample.weight >= NOISE.0 * other.weight)
            })
            .map(|(_, sample)| *sample),
    );
    for (number, run) in solid.chunk_by(|below, above| above.height - below.height < GAP).enumerate() {
        let bottom = run[0].height;
        let highest = run[run.len() - 1];
        // One stray point in the air is no obstacle.
        if number > 0 && run.len() == 1 && highest.occupancy == 1 {
            continue;
        }
        let is_top = |&(at, sample): &(usize, &Sample)| {
            sample.is_seen_from_above
                && run[at + 1..]
                    .iter()
                    .all(|above| above.submap != sample.submap || !above.is_seen_from_above)
        };
        let height_of = |(_, top): (usize, &Sample)| {
            let own = samples
                .iter()
                .filter(|other| other.submap == top.submap && (other.height - top.height).abs() < TOP);
            let (sum, weight) = own.fold((0.0, 0.0), |(sum, weight), own| {
                (sum + (own.height - top.height) * own.weight, weight + own.weight)
            });
            (top.height + sum / weight, (weight.recip() + top.drift).sqrt().recip())
        };
        // Each submap has its own say, and the median leaves out one that was misplaced.
        let tops = || run.iter().enumerate().filter(is_top).map(height_of);
        let floor = match run {
            _ if highest.height - bottom > 1.25 * step => tops().map(|(height, _)| height).reduce(f32::max),
            [first, rest @ ..] if rest.iter().all(|other| other.submap == first.submap) => {
                tops().next().map(|(height, _)| height)
            }
            _ => weighted_median(tops().collect()),
        };
        let floor = floor.filter(|floor| highest.height - floor < step && highest.is_seen_from_above);
        spans.push(Span {
            bottom,
            top: floor.unwrap_or(highest.height),
            variance: run.iter().map(|sample| sample.weight).sum::<f32>().recip()
                + run.iter().map(|sample| sample.drift).fold(f32::INFINITY, f32::min),
            is_floor: floor.is_some(),
            is_forbidden: highest.is_forbidden,
        });
    }
}

/// Of values with their weights.
fn weighted_median(mut pairs: Vec<(f32, f32)>) -> Option<f32> {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = pairs.iter().map(|(_, weight)| weight).sum::<f32>() / 2.0;
    pairs.into_iter().find_map(|(value, weight)| {
        left -= weight;
        (left < 0.0).then_some(value)
    })
}
