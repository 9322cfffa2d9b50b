//! Splits a level cloud into floors, walls and objects, and pairs those of two clouds.

use nalgebra::{Matrix2, Rotation2, Vector2};
use surefoot_geometry::cells::clusters;
use surefoot_geometry::{Pose, Vec3, pose, so3};

type Flat = Vector2<f64>;

/// A point lies on a plane within this many metres.
const THICKNESS: f64 = 0.07;
/// A floor holds this share of the points, and a wall that share.
const SHARES: (f64, f64) = (0.04, 0.012);
const MOST_WALLS: usize = 10;
/// Points in neighbouring cells of this many metres are one object.
const CELL: f64 = 0.25;
/// Two parts correspond within this many radians, metres for walls, and metres for objects.
const FIT: (f64, f64, f64) = (0.05, 0.15, 0.4);
/// A pose needs this many parts that correspond.
const LEAST_SUPPORT: usize = 3;
/// It lies within this many metres of the other cloud's eye, along the ground and in height.
const REACH: (f64, f64) = (4.0, 1.2);

/// The points with `normal · point = offset`. The normal faces the eye.
struct Wall {
    normal: Flat,
    offset: f64,
}

struct Object {
    centre: Flat,
    /// Its descriptor, in m.
    top: f64,
    radius: f64,
}

/// All are relative to the eye, with the largest first.
pub(super) struct Parts {
    /// The heights of floors and ceilings.
    levels: Vec<f64>,
    walls: Vec<Wall>,
    objects: Vec<Object>,
    /// The points on no plane.
    pub(super) clutter: Vec<Vec3>,
}

impl Parts {
    pub(super) fn new(mut points: Vec<Vec3>) -> Self {
        let count = points.len() as f64;
        let levels = std::iter::from_fn(|| take_level(&mut points, SHARES.0 * count)).take(4).collect();
        let walls =
            std::iter::from_fn(|| take_wall(&mut points, SHARES.1 * count)).take(MOST_WALLS).collect();
        Self { levels, walls, objects: objects(&points), clutter: points }
    }

    /// The poses `known_from_own` on which enough pairs of parts agree.
    pub(super) fn groupings(&self, known: &Self) -> Vec<Pose> {
        let level_pairs = self.levels.iter().take(2).flat_map(|own| {
            known.levels.iter().filter(move |other| own * *other > 0.0).map(move |other| other - own)
        });
        let mut rises = distinct(level_pairs.filter(|rise| rise.abs() < REACH.1), |a, b| (a - b).abs() < 0.1);
        rises.extend(rises.is_empty().then_some(0.0));
        let turns = self.walls.iter().take(3).flat_map(|own| {
            known.walls.iter().map(|other| Rotation2::rotation_between(&own.normal, &other.normal))
        });
        let mut poses = Vec::new();
        for turn in distinct(turns, |a, b| a.angle_to(b).abs() < FIT.0) {
            let walls = self.walls.iter().flat_map(|own| known.walls.iter().map(move |other| (own, other)));
            let walls = walls.filter(|(own, other)| (turn * own.normal - other.normal).norm() < FIT.0);
            let walls: Vec<Wall> = walls
                .map(|(own, other)| Wall { normal: other.normal, offset: other.offset - own.offset })
                .collect();
            for rise in &rises {
                let objects =
                    self.objects.iter().flat_map(|own| known.objects.iter().map(move |other| (own, other)));
                let alike = objects.filter(|(own, other)| {
                    (own.top + rise - other.top).abs() < FIT.2 && own.radius < 2.0 * other.radius + 0.2
                });
                let objects: Vec<Flat> = alike.map(|(own, other)| other.centre - turn * own.centre).collect();
                let rotation = so3::exp(&(Vec3::z() * turn.angle()));
                poses.extend(
                    shifts(&walls, &objects).into_iter().map(|shift| pose(rotation, shift.push(*rise))),
                );
            }
        }
        poses
    }
}

/// Each pair of walls puts the shift on a line, and each pair of objects near a point.
fn shifts(lines: &[Wall], points: &[Flat]) -> Vec<Flat> {
    let crossing = |a: &Wall, b: &Wall| {
        let normals = Some(Matrix2::from_rows(&[a.normal.transpose(), b.normal.transpose()]))
            .filter(|both| both.determinant() > 0.5)?;
        Some(normals.try_inverse()? * Flat::new(a.offset, b.offset))
    };
    let miss = |line: &Wall, point: &Flat| line.offset - line.normal.dot(point);
    let crossings = lines.iter().flat_map(|a| lines.iter().filter_map(move |b| crossing(a, b)));
    let feet = lines.iter().flat_map(|line| {
        points
            .iter()
            .filter(|point| miss(line, point).abs() < FIT.2)
            .map(|point| point + line.normal * miss(line, point))
    });
    let support = |shift: &Flat| {
        lines.iter().filter(|line| miss(line, shift).abs() < FIT.1).count()
            + points.iter().filter(|point| (*point - shift).norm() < FIT.2).count()
    };
    distinct(
        crossings.chain(feet).filter(|shift| shift.norm() < REACH.0 && support(shift) >= LEAST_SUPPORT),
        |a, b| (a - b).norm() < FIT.1,
    )
}

fn distinct<T>(items: impl Iterator<Item = T>, are_alike: impl Fn(&T, &T) -> bool) -> Vec<T> {
    let mut kept: Vec<T> = Vec::new();
    for item in items {
        if kept.iter().all(|other| !are_alike(other, &item)) {
            kept.push(item);
        }
    }
    kept
}

/// Takes out the height that most points share. At the eye's own, that would be a level beam.
fn take_level(points: &mut Vec<Vec3>, fewest: f64) -> Option<f64> {
    let mut heights: Vec<f64> =
        points.iter().map(|point| point.z).filter(|height| height.abs() > 0.15).collect();
    heights.sort_by(f64::total_cmp);
    let runs = (0..heights.len())
        .step_by(8)
        .map(|first| &heights[first..heights.partition_point(|height| *height < heights[first] + THICKNESS)]);
    let run = runs.max_by_key(|run| run.len()).filter(|run| run.len() as f64 > fewest)?;
    let level = run[run.len() / 2];
    points.retain(|point| (point.z - level).abs() > THICKNESS);
    Some(level)
}

/// Takes out the upright plane that holds most points, by RANSAC.
fn take_wall(points: &mut Vec<Vec3>, fewest: f64) -> Option<Wall> {
    let is_on = |wall: &Wall, point: &Vec3| (wall.normal.dot(&point.xy()) - wall.offset).abs() < THICKNESS;
    let drawn = |draw: usize| {
        let first = points[draw * 7919 % points.len()].xy();
        let later = points.iter().cycle().skip(draw * 104_729 % points.len()).take(200);
        let second =
            later.map(|point| point.xy()).find(|second| (1.0..4.0).contains(&(second - first).norm()))?;
        let normal = Flat::new(first.y - second.y, second.x - first.x).normalize();
        Some(Wall { normal, offset: normal.dot(&first) })
    };
    let count = |wall: &Wall| {
        points.iter().step_by(1 + points.len() / 800).filter(|point| is_on(wall, point)).count()
    };
    let mut wall = (0..80).take(points.len()).filter_map(drawn).max_by_key(count)?;
    for _ in 0..2 {
        let own = Some(
            points.iter().filter(|point| is_on(&wall, point)).map(|point| point.xy()).collect::<Vec<_>>(),
        )
        .filter(|own| own.len() as f64 > fewest)?;
        let centre = own.iter().sum::<Flat>() / own.len() as f64;
        let spread: Matrix2<f64> =
            own.iter().map(|point| (point - centre) * (point - centre).transpose()).sum();
        let normal = Rotation2::new(0.5 * (2.0 * spread.m12).atan2(spread.m11 - spread.m22)) * Flat::y();
        let normal = normal * -normal.dot(&centre).signum();
        wall = Wall { normal, offset: normal.dot(&centre) };
    }
    points.retain(|point| !is_on(&wall, point));
    Some(wall)
}

fn objects(points: &[Vec3]) -> Vec<Object> {
    let object = |own: Vec<Vec3>| {
        let centre = own.iter().map(|point| point.xy()).sum::<Flat>() / own.len() as f64;
        let (top, radius) = own.iter().fold((f64::MIN, 0.0_f64), |(top, radius), point| {
            (top.max(point.z), radius.max((point.xy() - centre).norm()))
        });
        (own.len(), Object { centre, top, radius })
    };
    let mut found: Vec<_> = clusters(points, CELL).filter(|own| own.len() >= 6).map(object).collect();
    found.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
    found.into_iter().take(20).map(|(_, object)| object).collect()
}
