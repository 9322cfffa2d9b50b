//! Cuts one column's voxels into solid spans, and finds the height of each one's top.

use surefoot_types::Class;

use crate::volume::Block;

/// A voxel with less than this share of the weight of another nearby is only that one's noise.
const NOISE_SHARE: f32 = 0.12;
/// How near that is, in m.
const NOISE_DISTANCE: f32 = 0.22;
/// Voxels further apart, in m, are in different spans.
const SPAN_GAP: f32 = 0.1;
/// The voxels within this many metres of a top are averaged for its height: its own, and one on each side.
const TOP_THICKNESS: f32 = 0.055;
/// What lies further below, in m, is another storey, which shows through every hole in this one's map.
const STOREY_BELOW: f32 = 1.2;
/// A span that is taller than this many step heights is an obstacle, and not one floor that submaps disagree on.
const OBSTACLE_STEPS: f32 = 1.25;

/// A voxel is upright if its surface is steeper than this: 56°.
const UPRIGHT_SLOPE: f32 = 1.5;
/// And if its points' normals agree on that, so that the level part of their mean is this long.
const MIN_UPRIGHT_NORMAL: f32 = 0.5;

/// One submap's voxel in a column.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    /// In m.
    pub(super) height: f32,
    /// In 1/m².
    pub(super) weight: f32,
    /// The variance that its pose adds, in m².
    pub(super) drift: f32,
    pub(super) submap: u16,
    pub(super) occupancy: u8,
    pub(super) is_seen_from_above: bool,
    /// It lies on a wall or a riser.
    pub(super) is_upright: bool,
    pub(super) is_forbidden: bool,
}

impl Sample {
    /// `forbidden` are the labels that must not be stepped on.
    pub(super) fn new(height: f32, block: &Block, number: usize, submap: usize, forbidden: &[u16]) -> Self {
        let voxel = &block.voxels[number];
        let is_forbidden = !forbidden.is_empty()
            && block.appearance(number).is_some_and(|appearance| forbidden.contains(&appearance.label()));
        Self {
            height,
            weight: voxel.weight,
            drift: 0.0,
            submap: submap as u16,
            occupancy: voxel.occupancy() as u8,
            is_seen_from_above: voxel.is_seen_from_above,
            is_upright: voxel.normal.xy().norm()
                > MIN_UPRIGHT_NORMAL.max(UPRIGHT_SLOPE * voxel.normal.z.abs()),
            is_forbidden,
        }
    }
}

/// The labels of the classes that must not be stepped on.
pub(super) fn forbidden_labels(classes: &[Class]) -> Vec<u16> {
    classes.iter().filter(|class| class.forbidden).map(|class| class.label).collect()
}

/// Something solid in a column, with heights in m.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) bottom: f32,
    pub(super) top: f32,
    /// Of the top's height, in m².
    pub(super) variance: f32,
    /// Its top was seen from above, so a foot might stand there.
    pub(super) is_floor: bool,
    /// Its top is part of a wall or a riser, which may go on higher than it was seen.
    pub(super) is_upright: bool,
    pub(super) is_forbidden: bool,
}

impl Span {
    /// Whether it matters to a foot at this height. A lower span that is no floor is the floor's own underside.
    pub(super) fn bears_on(&self, height: f32) -> bool {
        self.top > height - if self.is_floor { STOREY_BELOW } else { TOP_THICKNESS }
    }
}

/// Appends the spans of samples that are in order of height. `step` is the robot's step height, and
/// `solid` only lends its memory.
pub(super) fn cut(samples: &[Sample], step: f32, solid: &mut Vec<Sample>, spans: &mut Vec<Span>) {
    solid.clear();
    solid.extend((0..samples.len()).filter(|at| !is_noise(samples, *at)).map(|at| samples[at]));
    for (number, run) in solid.chunk_by(|below, above| above.height - below.height < SPAN_GAP).enumerate() {
        let bottom = run[0].height;
        let highest = run[run.len() - 1];
        // One stray point in the air is no obstacle.
        if number > 0 && run.len() == 1 && highest.occupancy == 1 {
            continue;
        }
        // A submap's top is its highest voxel that was seen from above.
        let is_top = |&(at, sample): &(usize, &Sample)| {
            sample.is_seen_from_above
                && run[at + 1..]
                    .iter()
                    .all(|above| above.submap != sample.submap || !above.is_seen_from_above)
        };
        let height_and_weight = |(_, top): (usize, &Sample)| {
            let own = samples.iter().filter(|other| {
                other.submap == top.submap && (other.height - top.height).abs() < TOP_THICKNESS
            });
            let (sum, weight) = own.fold((0.0, 0.0), |(sum, weight), own| {
                (sum + (own.height - top.height) * own.weight, weight + own.weight)
            });
            (top.height + sum / weight, (weight.recip() + top.drift).sqrt().recip())
        };
        // Each submap gives one height, and the median leaves out a submap that was misplaced.
        let tops = || run.iter().enumerate().filter(is_top).map(height_and_weight);
        let floor = match run {
            _ if highest.height - bottom > OBSTACLE_STEPS * step => {
                tops().map(|(height, _)| height).reduce(f32::max)
            }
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
            is_upright: highest.is_upright,
            is_forbidden: highest.is_forbidden,
        });
    }
}

/// Whether one of the samples, which are in order of height, is far lighter than another nearby.
fn is_noise(samples: &[Sample], at: usize) -> bool {
    let sample = &samples[at];
    let is_near = |other: &&Sample| (other.height - sample.height).abs() < NOISE_DISTANCE;
    let below = samples[..at].iter().rev().take_while(is_near);
    let above = samples[at + 1..].iter().take_while(is_near);
    !below.chain(above).all(|other| sample.weight >= NOISE_SHARE * other.weight)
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
