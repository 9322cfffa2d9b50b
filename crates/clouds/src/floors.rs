//! Finds where one can stand, without knowing which side of a surface was scanned. Every level surface with headroom
//! is a candidate. That includes the top ceiling and the tables, which their surroundings give away.

use rustc_hash::FxHashMap;
use surefoot_geometry::median;

use crate::surfel::Surfel;
use crate::{Cloud, Vec3f};

/// The side of a column, in m.
pub(crate) const COLUMN: f32 = 0.16;
/// A floor has this many metres of free space over it.
const HEADROOM: f32 = 1.6;
/// Surfels that are closer in height, in m, are one surface, beyond the cloud's own thickness.
/// The two faces of a slab are further apart.
const THICKNESS: f32 = 0.07;
/// Neighbouring columns are of one smooth surface if their heights differ by less, in m.
const MAX_SLOPE_RISE: f32 = 0.09;
/// One can walk from one to the other if they differ by less than this.
const MAX_STEP: f32 = 0.25;
/// Columns are neighbours across a hole of one.
const REACH: i32 = 2;
/// A smooth surface is a ceiling only if at least this share of it lies right over a room.
const MIN_CEILING_SHARE: f64 = 0.2;
/// A smaller area, in m², is no floor.
const MIN_AREA: f32 = 3.0;
/// Furniture is at most this many metres high.
const MAX_FURNITURE_HEIGHT: f32 = 2.2;
/// Its top looks down on a larger floor along at least this share of its outline.
const MIN_OUTLINE_SHARE: f32 = 0.3;

/// What lies under a surface.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Below {
    Nothing,
    /// A slab's other face, a suspended ceiling, or a thing's foot.
    Something,
    /// As much free space as a room has, so the surface was most likely scanned from there.
    Room,
}

/// The top of a surface in one column.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    column: [i32; 2],
    pub(crate) position: Vec3f,
    below: Below,
    /// Nothing is over it.
    is_open: bool,
}

/// Spots, to be looked up by column.
pub(crate) struct Floors {
    pub(crate) spots: Vec<Spot>,
    /// Each column's spots in that list.
    columns: FxHashMap<[i32; 2], std::ops::Range<usize>>,
}

impl Floors {
    pub(crate) fn of(cloud: &Cloud) -> Self {
        Self::new(candidates(cloud)).without_ceilings(cloud.thickness).without_furniture().without_roofs()
    }

    /// The numbers of the spots within so many columns of one.
    pub(crate) fn around(&self, spot: &Spot, reach: i32) -> impl Iterator<Item = usize> {
        let [x, y] = spot.column;
        let columns = (x - reach..=x + reach).flat_map(move |x| (y - reach..=y + reach).map(move |y| [x, y]));
        columns.filter_map(|column| self.columns.get(&column).cloned()).flatten()
    }

    /// From spots in the order of their columns.
    fn new(spots: Vec<Spot>) -> Self {
        let mut columns = FxHashMap::default();
        for (number, spot) in spots.iter().enumerate() {
            columns.entry(spot.column).or_insert(number..number).end += 1;
        }
        Self { spots, columns }
    }

    fn without_ceilings(self, thickness: f32) -> Self {
        let mut surfaces = self.connected(MAX_SLOPE_RISE + thickness / 2.0);
        surfaces.retain(|surface| {
            let count = |below: Below| surface.iter().filter(|&&own| self.spots[own].below == below).count();
            let over_rooms = count(Below::Room);
            over_rooms <= count(Below::Something)
                || (over_rooms as f64) < MIN_CEILING_SHARE * surface.len() as f64
        });
        self.with_only(&surfaces)
    }

    fn without_furniture(self) -> Self {
        let mut floors = self.connected(MAX_STEP);
        let mut sizes = vec![0; self.spots.len()];
        floors.iter().for_each(|floor| floor.iter().for_each(|&own| sizes[own] = floor.len()));
        let looks_down = |own: usize| {
            let spot = &self.spots[own];
            let is_under = |other: usize| {
                (MAX_STEP..MAX_FURNITURE_HEIGHT).contains(&(spot.position.z - self.spots[other].position.z))
            };
            self.around(spot, REACH).any(|other| sizes[other] > sizes[own] && is_under(other))
        };
        floors.retain(|floor| {
            let count = floor.len() as f32;
            let outline = 4.0 * count.sqrt() * REACH as f32;
            count * COLUMN * COLUMN >= MIN_AREA
                && (floor.iter().filter(|&&own| looks_down(own)).count() as f32) < MIN_OUTLINE_SHARE * outline
        });
        self.with_only(&floors)
    }

    /// A ceiling may have been scanned from afar, without the floor under it. It then floats alone, high over the rest.
    fn without_roofs(self) -> Self {
        let mut floors = self.connected(MAX_STEP);
        let height = |floor: &[usize]| median(floor.iter().map(|&own| f64::from(self.spots[own].position.z)));
        let main = floors.iter().max_by_key(|floor| floor.len()).and_then(|floor| height(floor));
        let is_alone =
            |own: &&usize| self.spots[**own].is_open && self.spots[**own].below != Below::Something;
        floors.retain(|floor| {
            let is_high = height(floor) > main.map(|main| main + f64::from(HEADROOM));
            !is_high || floor.iter().filter(is_alone).count() < floor.len() / 2
        });
        self.with_only(&floors)
    }

    /// The groups of spots that are joined by rises below `max_rise` metres.
    fn connected(&self, max_rise: f32) -> Vec<Vec<usize>> {
        let mut is_reached = vec![false; self.spots.len()];
        let mut is_new = |number: usize| !std::mem::replace(&mut is_reached[number], true);
        let mut groups = Vec::new();
        for first in 0..self.spots.len() {
            let mut group = Vec::from_iter(is_new(first).then_some(first));
            let mut done = 0;
            while let Some(spot) = group.get(done).map(|&own| &self.spots[own]) {
                let is_near =
                    |other: usize| (self.spots[other].position.z - spot.position.z).abs() < max_rise;
                group.extend(self.around(spot, REACH).filter(|&other| is_near(other) && is_new(other)));
                done += 1;
            }
            groups.extend(Some(group).filter(|group| !group.is_empty()));
        }
        groups
    }

    fn with_only(&self, groups: &[Vec<usize>]) -> Self {
        let mut kept = groups.concat();
        kept.sort_unstable();
        Self::new(kept.into_iter().map(|number| self.spots[number]).collect())
    }
}

/// The level surfaces with headroom, in the order of their columns.
fn candidates(cloud: &Cloud) -> Vec<Spot> {
    let column_of = |surfel: &Surfel| [0, 1].map(|axis| (surfel.centre[axis] / COLUMN).floor() as i32);
    let mut surfels: Vec<([i32; 2], &Surfel)> = cloud.surfels().map(|own| (column_of(own), own)).collect();
    surfels.sort_by(|(a, low), (b, high)| a.cmp(b).then(low.centre.z.total_cmp(&high.centre.z)));
    let mut spots = Vec::new();
    for column in surfels.chunk_by(|a, b| a.0 == b.0) {
        for (index, &(cell, top)) in column.iter().enumerate() {
            if column.get(index + 1).is_some_and(|(_, above)| above.centre.z - top.centre.z < HEADROOM) {
                continue;
            }
            let drop = |surfel: &Surfel| top.centre.z - surfel.centre.z;
            let downwards = || column[..=index].iter().rev().map(|(_, surfel)| *surfel);
            let skin = THICKNESS + cloud.thickness;
            let level: Vec<&Surfel> =
                downwards().take_while(|own| drop(own) < skin).filter(|own| own.is_level()).collect();
            let Some(level) = level.get(level.len() / 2) else { continue };
            let thickness = skin + COLUMN * level.normal.xy().norm() / level.normal.z.abs();
            let below = match downwards().map(drop).find(|drop| *drop > thickness) {
                None => Below::Nothing,
                Some(gap) if gap < HEADROOM => Below::Something,
                Some(_) => Below::Room,
            };
            spots.push(Spot {
                column: cell,
                position: level.centre,
                below,
                is_open: index + 1 == column.len(),
            });
        }
    }
    spots
}
