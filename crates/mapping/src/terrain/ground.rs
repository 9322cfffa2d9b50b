//! Floods the ground from under the robot, and scores each cell as Exosense does.

use std::collections::VecDeque;

use surefoot_geometry::{Vec3, median};
use surefoot_types::Stepping;

use super::columns::Columns;
use super::drops::Drops;
use super::spans::Span;
use super::{Cell, cell_of};
use crate::output::Ground;
use crate::volume::CELL;

pub(super) const DIRECTIONS: [Cell; 4] = [[1, 0], [0, 1], [-1, 0], [0, -1]];
/// The ground goes on across this many unseen cells, at a height within one step.
const BRIDGE: i32 = 12;
/// From a cell that is not walkable, it goes on only at a height within this many metres.
const LEVEL: f32 = 0.05;
/// The base is this many metres over the ground, unless its frame lies on the ground itself.
const BASE_HEIGHTS: std::ops::Range<f32> = 0.1..2.3;
/// The range of a headroom that is not given, in m. What is higher is no obstacle to anything.
const HEADROOM: (f32, f32) = (0.5, 2.0);

/// The robot's limits, in m.
pub(super) struct Limits {
    pub(super) step: f32,
    pub(super) headroom: f32,
    /// The cells within a stride.
    pub(super) disc: Vec<Cell>,
}

/// The ground that a base on this `path` stood on, with the ends of it that may be drops.
pub(super) fn find(columns: &Columns, path: &[Vec3], stepping: &Stepping) -> (Vec<Ground>, Drops) {
    let (base_height, seeds) = seeds(columns, path).unwrap_or_default();
    let headroom =
        stepping.headroom.map_or((2.0 * base_height).clamp(HEADROOM.0, HEADROOM.1), |given| given as f32);
    let limits =
        Limits { step: stepping.step_height as f32, headroom, disc: disc(stepping.stride).collect() };

    let mut grounds = Vec::new();
    let mut is_reached = vec![false; columns.spans.len()];
    let mut open = VecDeque::new();
    open.extend(seeds.into_iter().filter(|(_, span)| !std::mem::replace(&mut is_reached[*span], true)));
    while let Some((cell, span)) = open.pop_front() {
        let ground = score(columns, cell, &columns.spans[span], &limits);
        let reach = if ground.traversability > 0.0 { limits.step } else { LEVEL };
        for direction in DIRECTIONS {
            let next = next_seen(columns, cell, direction, ground.height, BRIDGE, &limits);
            let next = next.filter(|(_, span)| {
                columns.spans[*span].is_floor && (columns.spans[*span].top - ground.height).abs() < reach
            });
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
            open.extend(
                next.or_else(beneath).filter(|(_, span)| !std::mem::replace(&mut is_reached[*span], true)),
            );
        }
        grounds.push(ground);
    }
    let drops = Drops::new(&grounds, columns, limits);
    (grounds, drops)
}

/// The first cell in a direction that has something on the storey of this `height`, and its highest such span.
pub(super) fn next_seen(
    columns: &Columns,
    from: Cell,
    direction: Cell,
    height: f32,
    cells: i32,
    limits: &Limits,
) -> Option<(Cell, usize)> {
    (1..=cells).map(|count| [from[0] + count * direction[0], from[1] + count * direction[1]]).find_map(
        |cell| {
            let highest =
                columns.numbers(cell).rfind(|span| columns.spans[*span].bottom < height + limits.headroom)?;
            columns.spans[highest].bears_on(height).then_some((cell, highest))
        },
    )
}

/// `1 - min(d / step, 1)`, where `d` is the largest difference in height within a stride. Whatever leaves too
/// little headroom counts with its top.
fn score(columns: &Columns, cell: Cell, span: &Span, limits: &Limits) -> Ground {
    let height = sharpened(columns, cell, span);
    let mut difference = 0.0_f32;
    let mut obstacle = 0.0_f32;
    let mut is_forbidden = span.is_forbidden;
    let overhead = height + HEADROOM.1.max(limits.headroom);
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

/// A cell on a riser has points at every height between two treads. It takes the nearer tread's.
fn sharpened(columns: &Columns, cell: Cell, span: &Span) -> f32 {
    let is_thin = |span: &Span| span.top - span.bottom < LEVEL;
    let around =
        || disc(2.0 * CELL).flat_map(|offset| columns.at([cell[0] + offset[0], cell[1] + offset[1]]));
    let treads =
        || around().filter(|other| other.is_floor && is_thin(other)).map(|other| other.top - span.top);
    let nearest = (!is_thin(span)).then(|| treads().min_by(|a, b| a.abs().total_cmp(&b.abs()))).flatten();
    span.top + nearest.filter(|step| step.abs() < 2.0 * LEVEL).unwrap_or(0.0)
}

/// The base's usual height over the ground, and spans that are ground for certain.
fn seeds(columns: &Columns, path: &[Vec3]) -> Option<(f32, Vec<(Cell, usize)>)> {
    let floors = |base: &Vec3, radius: f64, every: i32, least: f32| {
        let centre = cell_of(base);
        let base = base.z as f32;
        let cells = disc(radius / f64::from(every))
            .map(move |offset| [centre[0] + offset[0] * every, centre[1] + offset[1] * every]);
        cells.filter_map(move |cell| {
            let span = columns.numbers(cell).rfind(|span| columns.spans[*span].top < base - least)?;
            let Span { bottom, top, is_floor, .. } = columns.spans[span];
            (is_floor && top - bottom < LEVEL && base - top < BASE_HEIGHTS.end).then_some((
                base - top,
                cell,
                span,
            ))
        })
    };
    let mut found: Vec<_> = path.iter().flat_map(|base| floors(base, 0.12, 1, BASE_HEIGHTS.start)).collect();
    let mut usual = median(found.iter().map(|(height, ..)| f64::from(*height))).map(|height| height as f32);
    // Where the ground underfoot has not been seen, it is the level that most of the surroundings have.
    if found.len() < 10 {
        found =
            path.iter().step_by(1 + path.len() / 20).flat_map(|base| floors(base, 3.0, 3, -LEVEL)).collect();
        let share = |height: f32| found.iter().filter(|other| (other.0 - height).abs() < 2.0 * LEVEL).count();
        usual = (0..46_u8).map(|step| f32::from(step) * LEVEL).max_by_key(|height| share(*height));
    }
    let usual = usual?;
    Some((
        usual,
        found
            .into_iter()
            .filter(|(height, ..)| (height - usual).abs() < 2.5 * LEVEL)
            .map(|(_, cell, span)| (cell, span))
            .collect(),
    ))
}

/// The offsets of the cells within so many metres.
fn disc(radius: f64) -> impl Iterator<Item = Cell> {
    let reach = (radius / CELL + 1e-6) as i32;
    let limit = (radius / CELL + 1e-6).powi(2);
    (-reach..=reach)
        .flat_map(move |y| (-reach..=reach).map(move |x| [x, y]))
        .filter(move |[x, y]| f64::from(x * x + y * y) <= limit)
}
