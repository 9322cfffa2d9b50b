//! Floods the ground from under the robot, and scores each cell as Exosense does.

use std::collections::VecDeque;

use surefoot_geometry::{Vec3, median};
use surefoot_types::Stepping;

use super::columns::{Cell, Columns, cell_of};
use super::drops::Drops;
use super::limits::{DIRECTIONS, Limits, disc, next_seen};
use super::spans::Span;
use crate::grid::Ground;
use crate::volume::CELL;

/// The ground goes on across this many unseen cells, at a height within one step. Half a metre covers the ground
/// that a stair's edge hides.
const MAX_UNSEEN_CELLS: i32 = 12;
/// Heights within this many metres are level. From a cell that is not walkable, the ground goes on only level.
const LEVEL: f32 = 0.05;
/// A foot reaches this many cells from its middle.
const HALF_FOOT_CELLS: i32 = 2;
/// No foot climbs on from a steeper slope: 30°.
const MAX_FOOTHOLD_SLOPE: f32 = 0.58;
/// The base is this many metres over the ground, unless its frame lies on the ground itself.
const BASE_HEIGHTS: std::ops::Range<f32> = 0.1..2.3;
/// A headroom that is not given is twice the base's height, but at least this many metres.
const MIN_HEADROOM: f32 = 0.5;
/// And at most this many. What is higher over the ground is no obstacle, unless a headroom says so.
const MAX_HEADROOM: f32 = 2.0;
/// The ground within this many metres of the base's path is underfoot.
const UNDERFOOT_RADIUS: f64 = 0.12;
/// Fewer cells underfoot do not tell the ground's level.
const MIN_UNDERFOOT_CELLS: usize = 10;
/// Nor do those under a smaller share of the path: the sensor may have been held over a table there.
const MIN_UNDERFOOT_SHARE: f64 = 0.5;
/// The level is then sought within this many metres of the path.
const SURROUNDINGS_RADIUS: f64 = 3.0;
/// To save time, that search takes one cell in so many each way.
const SURROUNDINGS_STRIDE: i32 = 3;
/// It also takes no more than this many places along the path.
const SURROUNDINGS_PLACES: usize = 20;
/// It tries this many heights of the base, each one [`LEVEL`] higher, which covers [`BASE_HEIGHTS`].
const BASE_HEIGHT_STEPS: u8 = 46;
/// A level may be the ground if it has this share of the cells of the largest. The lowest such level is.
const MIN_LEVEL_SHARE: f64 = 0.25;

/// A thin floor under the base, from which the flood may start.
struct Seed {
    /// The base's height over it, in m.
    base_height: f32,
    cell: Cell,
    span: usize,
}

/// A span that the flood has reached.
struct Front {
    cell: Cell,
    span: usize,
    /// The height of the last ground on the way there that bears a foot, in m.
    foothold: f32,
}

/// The ground that can be reached from under a base on this `path`, with those ends of it that may be drops.
pub(super) fn find(columns: &Columns, path: &[Vec3], stepping: &Stepping) -> (Vec<Ground>, Drops) {
    let (base_height, seeds) = seeds(columns, path).unwrap_or_default();
    let headroom =
        stepping.headroom.map_or((2.0 * base_height).clamp(MIN_HEADROOM, MAX_HEADROOM), |given| given as f32);
    let limits =
        Limits { step: stepping.step_height as f32, headroom, disc: disc(stepping.stride).collect() };

    let mut grounds = Vec::new();
    let mut is_reached = vec![false; columns.spans.len()];
    let mut is_new = |front: &Front| !std::mem::replace(&mut is_reached[front.span], true);
    let from_seed = |Seed { cell, span, .. }| Front { cell, span, foothold: columns.spans[span].top };
    let mut open: VecDeque<_> = seeds.into_iter().map(from_seed).filter(&mut is_new).collect();
    while let Some(Front { cell, span, foothold }) = open.pop_front() {
        let ground = score(columns, cell, &columns.spans[span], &limits);
        let is_walkable = ground.traversability > 0.0;
        let reach = if is_walkable { limits.step } else { LEVEL };
        let bears_a_foot = is_walkable && slope(columns, cell, ground.height, &limits) < MAX_FOOTHOLD_SLOPE;
        let foothold = if bears_a_foot { ground.height } else { foothold };
        for direction in DIRECTIONS {
            let next = next_seen(columns, cell, direction, ground.height, MAX_UNSEEN_CELLS, &limits);
            let next = next.filter(|(_, span)| {
                columns.spans[*span].is_floor && (columns.spans[*span].top - ground.height).abs() < reach
            });
            // The floor also goes on beneath what leaves too little headroom, such as a table.
            let beneath = || {
                let cell = [cell[0] + direction[0], cell[1] + direction[1]];
                columns
                    .numbers(cell)
                    .find(|span| {
                        columns.spans[*span].is_floor
                            && (columns.spans[*span].top - ground.height).abs() < LEVEL
                    })
                    .map(|span| (cell, span))
            };
            // Small rises through blocked cells would else add up to the top of a bush or a rock.
            let within_a_step =
                next.or_else(beneath).filter(|(_, span)| columns.spans[*span].top < foothold + limits.step);
            open.extend(within_a_step.map(|(cell, span)| Front { cell, span, foothold }).filter(&mut is_new));
        }
        grounds.push(ground);
    }
    let drops = Drops::new(&grounds, columns, limits);
    (grounds, drops)
}

/// `1 - min(d / step, 1)`, where `d` is the largest difference in height within a stride. Whatever leaves too
/// little headroom counts with its top.
fn score(columns: &Columns, cell: Cell, span: &Span, limits: &Limits) -> Ground {
    let height = sharpened(columns, cell, span, limits.step);
    let mut difference = 0.0_f32;
    let mut obstacle = 0.0_f32;
    let mut is_forbidden = span.is_forbidden;
    let overhead = height + MAX_HEADROOM.max(limits.headroom);
    let roof = height + limits.headroom;
    for offset in &limits.disc {
        let spans = columns.at([cell[0] + offset[0], cell[1] + offset[1]]);
        let Some(highest) = spans.iter().rposition(|span| span.bottom < overhead) else { continue };
        obstacle = obstacle.max(spans[highest].top - height);
        let under = spans[..=highest].iter().rfind(|span| span.bottom < roof);
        if let Some(other) = under.filter(|span| span.bears_on(height)) {
            difference = difference.max((other.top - height).abs());
            is_forbidden |= other.is_forbidden && offset[0].abs().max(offset[1].abs()) <= 1;
        }
    }
    let traversability = if is_forbidden { 0.0 } else { 1.0 - (difference / limits.step).min(1.0) };
    Ground { cell, height, variance: span.variance, traversability, obstacle, room: None }
}

/// The rise over the run across a foot's length around a cell. A direction in which a side is unseen counts as level.
fn slope(columns: &Columns, cell: Cell, height: f32, limits: &Limits) -> f32 {
    let top = |x: i32, y: i32| {
        let spans = columns.at([cell[0] + x, cell[1] + y]);
        spans.iter().map(|span| span.top).rfind(|top| (top - height).abs() < limits.step)
    };
    let rise = |x: i32, y: i32| top(x, y).zip(top(-x, -y)).map_or(0.0, |(ahead, behind)| ahead - behind);
    rise(HALF_FOOT_CELLS, 0).hypot(rise(0, HALF_FOOT_CELLS)) / (f64::from(2 * HALF_FOOT_CELLS) * CELL) as f32
}

/// A cell on a riser has points at every height between two treads. It takes the nearer tread's, or where
/// none has been seen, that of the riser's top.
fn sharpened(columns: &Columns, cell: Cell, span: &Span, step: f32) -> f32 {
    let is_thin = |span: &Span| span.top - span.bottom < LEVEL && !span.is_upright;
    let around =
        || disc(2.0 * CELL).flat_map(|offset| columns.at([cell[0] + offset[0], cell[1] + offset[1]]));
    let treads =
        || around().filter(|other| other.is_floor && is_thin(other)).map(|other| other.top - span.top);
    let nearest = (!is_thin(span)).then(|| treads().min_by(|a, b| a.abs().total_cmp(&b.abs()))).flatten();
    let to_riser_top = || {
        let rises = around()
            .filter(|other| other.is_upright && other.bottom < span.top + LEVEL)
            .map(|other| other.top - span.top);
        rises.filter(|rise| *rise < step).reduce(f32::max).filter(|_| span.is_upright)
    };
    span.top + nearest.filter(|step| step.abs() < 2.0 * LEVEL).or_else(to_riser_top).unwrap_or(0.0)
}

/// The base's usual height over the ground, and spans that are ground for certain.
fn seeds(columns: &Columns, path: &[Vec3]) -> Option<(f32, Vec<Seed>)> {
    let floors_under = |base: &Vec3, radius: f64, stride: i32, min_base_height: f32| {
        let centre = cell_of(base);
        let base = base.z as f32;
        let cells = disc(radius / f64::from(stride))
            .map(move |offset| [centre[0] + offset[0] * stride, centre[1] + offset[1] * stride]);
        cells.filter_map(move |cell| {
            let span =
                columns.numbers(cell).rfind(|span| columns.spans[*span].top < base - min_base_height)?;
            let Span { bottom, top, is_floor, .. } = columns.spans[span];
            let seed = Seed { base_height: base - top, cell, span };
            (is_floor && top - bottom < LEVEL && seed.base_height < BASE_HEIGHTS.end).then_some(seed)
        })
    };
    let underfoot = |base: &Vec3| floors_under(base, UNDERFOOT_RADIUS, 1, BASE_HEIGHTS.start);
    let mut seeds: Vec<Seed> = path.iter().flat_map(underfoot).collect();
    let over_floor = path.iter().filter(|base| underfoot(base).next().is_some()).count();
    let is_seen = over_floor as f64 >= MIN_UNDERFOOT_SHARE * path.len() as f64;
    let usual = if is_seen && seeds.len() >= MIN_UNDERFOOT_CELLS {
        median(seeds.iter().map(|seed| f64::from(seed.base_height)))? as f32
    } else {
        // Where the ground underfoot has not been seen, it is the lowest large level of the surroundings.
        let places = path.iter().step_by(1 + path.len() / SURROUNDINGS_PLACES);
        seeds = places
            .flat_map(|base| floors_under(base, SURROUNDINGS_RADIUS, SURROUNDINGS_STRIDE, -LEVEL))
            .collect();
        let votes =
            |height: f32| seeds.iter().filter(|seed| (seed.base_height - height).abs() < 2.0 * LEVEL).count();
        let heights = (0..BASE_HEIGHT_STEPS).map(|step| f32::from(step) * LEVEL);
        let levels: Vec<(f32, usize)> = heights.map(|height| (height, votes(height))).collect();
        let most = levels.iter().map(|(_, votes)| *votes).max()?;
        let (lowest, _) = levels.iter().rfind(|(_, votes)| *votes as f64 >= MIN_LEVEL_SHARE * most as f64)?;
        let near_lowest = levels.iter().filter(|(height, _)| (height - lowest).abs() < 4.5 * LEVEL);
        near_lowest.max_by_key(|(_, votes)| *votes)?.0
    };
    seeds.retain(|seed| (seed.base_height - usual).abs() < 2.5 * LEVEL);
    Some((usual, seeds))
}
