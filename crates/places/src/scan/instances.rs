//! Segments a level cloud into instances (floors, walls and objects), and matches those of two clouds.

use nalgebra::{Matrix2, Rotation2, Vector2};
use surefoot_geometry::cells::clusters;
use surefoot_geometry::{Pose, Vec3, pose, so3};

type Vec2 = Vector2<f64>;

/// A point lies on a plane within this many metres.
const PLANE_TOLERANCE: f64 = 0.07;
/// A floor or ceiling holds at least this share of the points.
const MIN_FLOOR_SHARE: f64 = 0.04;
/// A wall holds at least this share.
const MIN_WALL_SHARE: f64 = 0.012;
/// Only the largest instances of each kind are kept, which bounds the time of matching.
const MAX_FLOORS: usize = 4;
const MAX_WALLS: usize = 10;
const MAX_OBJECTS: usize = 20;
/// Points within this many metres of the sensor's height may be a level beam's, and make no floor.
const LEVEL_BEAM_MARGIN: f64 = 0.15;
/// One in so many points' heights is tried as a floor's.
const FLOOR_STRIDE: usize = 8;
/// RANSAC's draws for one wall.
const WALL_TRIALS: usize = 80;
/// About this many points score each draw.
const WALL_SAMPLES: usize = 800;
/// The two points of a draw lie this many metres apart: enough to give a direction, and likely on one wall.
const WALL_BASELINE: std::ops::Range<f64> = 1.0..4.0;
/// The points that are looked through for the second one.
const WALL_PARTNER_TRIALS: usize = 200;
/// How often a wall is fitted again to its inliers.
const WALL_REFITS: usize = 2;
/// Points in neighbouring cells of this many metres are one object.
const CLUSTER_CELL_SIZE: f64 = 0.25;
/// A cluster with fewer points is noise.
const MIN_OBJECT_POINTS: usize = 6;

/// The query's largest floors that propose a difference in height.
const PROPOSING_FLOORS: usize = 2;
/// The query's largest walls that propose a yaw.
const PROPOSING_WALLS: usize = 3;
/// Two differences in height are the same within this many metres.
const HEIGHT_TOLERANCE: f64 = 0.1;
/// Two walls are parallel within this many radians.
const YAW_TOLERANCE: f64 = 0.05;
/// Two parallel walls correspond within this many metres.
const WALL_TOLERANCE: f64 = 0.15;
/// Two objects correspond within this many metres. It is wide, since each view sees another side of them.
const OBJECT_TOLERANCE: f64 = 0.4;
/// The query's object has at most this many times the known one's radius, plus the margin.
const MAX_RADIUS_RATIO: f64 = 2.0;
/// In m.
const RADIUS_MARGIN: f64 = 0.2;
/// Two walls fix a position if the sine of the angle between them is larger.
const MIN_CROSSING_SINE: f64 = 0.5;
/// A pose needs this many pairs of instances that correspond.
const MIN_SUPPORT: usize = 3;
/// It lies within this many metres of the known cloud's origin along the ground.
const MAX_SHIFT: f64 = 4.0;
/// And within this many in height.
const MAX_RISE: f64 = 1.2;
/// A narrow view is slid along a wall this many metres from the known origin.
const MAX_SLIDE: f64 = 2.4;
/// In steps of this many metres.
const SLIDE_STEP: f64 = 0.15;

/// The points on the ground with `normal · point = offset`. A wall is one, with its normal towards the sensor.
struct Line {
    normal: Vec2,
    offset: f64,
}

impl Line {
    /// How far a point must move along the normal to lie on it, in m.
    fn gap(&self, point: &Vec2) -> f64 {
        self.offset - self.normal.dot(point)
    }

    fn holds(&self, point: &Vec3) -> bool {
        self.gap(&point.xy()).abs() < PLANE_TOLERANCE
    }

    /// Where two lines cross at a good angle. Of the two orders of a pair, only one gives the point.
    fn crossing(&self, other: &Self) -> Option<Vec2> {
        let normals = Matrix2::from_rows(&[self.normal.transpose(), other.normal.transpose()]);
        let inverse = (normals.determinant() > MIN_CROSSING_SINE).then(|| normals.try_inverse())??;
        Some(inverse * Vec2::new(self.offset, other.offset))
    }
}

/// A cluster of points on no plane. All is in m.
struct Object {
    centre: Vec2,
    top: f64,
    radius: f64,
}

/// A cloud's instances, relative to its origin, with the largest of each kind first.
pub(super) struct Instances {
    /// The heights of floors and ceilings.
    floors: Vec<f64>,
    walls: Vec<Line>,
    objects: Vec<Object>,
    /// The points on no floor or ceiling.
    upright: Vec<Vec3>,
    clutter: Vec<Vec3>,
}

impl Instances {
    pub(super) fn new(mut points: Vec<Vec3>) -> Self {
        let count = points.len() as f64;
        let floors = std::iter::from_fn(|| take_floor(&mut points, MIN_FLOOR_SHARE * count))
            .take(MAX_FLOORS)
            .collect();
        let upright = points.clone();
        let walls =
            std::iter::from_fn(|| take_wall(&mut points, MIN_WALL_SHARE * count)).take(MAX_WALLS).collect();
        Self { floors, walls, objects: objects(&points), upright, clutter: points }
    }

    /// The same without its points, which only a query needs.
    pub(super) fn without_points(self) -> Self {
        Self { upright: Vec::new(), clutter: Vec::new(), ..self }
    }

    pub(super) fn upright(&self) -> &[Vec3] {
        &self.upright
    }

    /// The points on no plane.
    pub(super) fn clutter(&self) -> &[Vec3] {
        &self.clutter
    }

    /// Each `known_from_query` on which enough pairs of instances agree.
    pub(super) fn poses_in(&self, known: &Self) -> Vec<Pose> {
        let rises = self.rises(known);
        let mut poses = Vec::new();
        for yaw in self.yaws(known) {
            let rotation = so3::exp(&(Vec3::z() * yaw.angle()));
            let by_walls = self.shifts_by_walls(known, yaw);
            for &rise in &rises {
                let shifts = supported_shifts(&by_walls, &self.shifts_by_objects(known, yaw, rise));
                poses.extend(shifts.into_iter().map(|shift| pose(rotation, shift.push(rise))));
            }
        }
        poses
    }

    /// Each `known_from_query` that lays one of its walls on a known one, in steps along that wall. A narrow view
    /// seldom shows three whole instances.
    pub(super) fn poses_along_walls(&self, known: &Self) -> Vec<Pose> {
        let rises = self.rises(known);
        let steps = (MAX_SLIDE / SLIDE_STEP) as i32;
        let mut poses = Vec::new();
        for (wall, known) in pairs(&self.walls, PROPOSING_WALLS, &known.walls) {
            let yaw = Rotation2::rotation_between(&wall.normal, &known.normal);
            let rotation = so3::exp(&(Vec3::z() * yaw.angle()));
            let across = known.normal * (known.offset - wall.offset);
            let along = Vec2::new(-known.normal.y, known.normal.x) * SLIDE_STEP;
            let shifts = (-steps..=steps).map(|step| across + along * f64::from(step));
            for shift in shifts.filter(|shift| shift.norm() < MAX_SLIDE) {
                poses.extend(rises.iter().map(|rise| pose(rotation, shift.push(*rise))));
            }
        }
        poses
    }

    /// The differences in height that put a floor on a floor, or a ceiling on a ceiling; else just zero.
    fn rises(&self, known: &Self) -> Vec<f64> {
        let all = pairs(&self.floors, PROPOSING_FLOORS, &known.floors)
            .filter(|(query, known)| *query * *known > 0.0)
            .map(|(query, known)| known - query)
            .filter(|rise| rise.abs() < MAX_RISE);
        let rises = distinct(all, |a, b| (a - b).abs() < HEIGHT_TOLERANCE);
        if rises.is_empty() { vec![0.0] } else { rises }
    }

    /// The turns that make a wall parallel to a known one.
    fn yaws(&self, known: &Self) -> Vec<Rotation2<f64>> {
        let all = pairs(&self.walls, PROPOSING_WALLS, &known.walls)
            .map(|(query, known)| Rotation2::rotation_between(&query.normal, &known.normal));
        distinct(all, |a, b| a.angle_to(b).abs() < YAW_TOLERANCE)
    }

    /// Each pair of parallel walls puts the shift on a line.
    fn shifts_by_walls(&self, known: &Self, yaw: Rotation2<f64>) -> Vec<Line> {
        pairs(&self.walls, MAX_WALLS, &known.walls)
            .filter(|(query, known)| (yaw * query.normal - known.normal).norm() < YAW_TOLERANCE)
            .map(|(query, known)| Line { normal: known.normal, offset: known.offset - query.offset })
            .collect()
    }

    /// Each pair of similar objects puts the shift near a point.
    fn shifts_by_objects(&self, known: &Self, yaw: Rotation2<f64>, rise: f64) -> Vec<Vec2> {
        pairs(&self.objects, MAX_OBJECTS, &known.objects)
            .filter(|(query, known)| (query.top + rise - known.top).abs() < OBJECT_TOLERANCE)
            .filter(|(query, known)| query.radius < MAX_RADIUS_RATIO * known.radius + RADIUS_MARGIN)
            .map(|(query, known)| known.centre - yaw * query.centre)
            .collect()
    }
}

/// Each of the first `count` of `a` with each of `b`.
fn pairs<'a, A, B>(a: &'a [A], count: usize, b: &'a [B]) -> impl Iterator<Item = (&'a A, &'a B)> {
    a.iter().take(count).flat_map(move |first| b.iter().map(move |second| (first, second)))
}

/// The shifts that enough lines and points agree on. Two lines propose one, and so do a line and a point near it.
fn supported_shifts(lines: &[Line], points: &[Vec2]) -> Vec<Vec2> {
    let crossings = pairs(lines, lines.len(), lines).filter_map(|(a, b)| a.crossing(b));
    let projections = pairs(lines, lines.len(), points)
        .filter(|(line, point)| line.gap(point).abs() < OBJECT_TOLERANCE)
        .map(|(line, point)| point + line.normal * line.gap(point));
    let support = |shift: &Vec2| {
        lines.iter().filter(|line| line.gap(shift).abs() < WALL_TOLERANCE).count()
            + points.iter().filter(|point| (*point - shift).norm() < OBJECT_TOLERANCE).count()
    };
    let supported = crossings
        .chain(projections)
        .filter(|shift| shift.norm() < MAX_SHIFT && support(shift) >= MIN_SUPPORT);
    distinct(supported, |a, b| (a - b).norm() < WALL_TOLERANCE)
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

/// Takes out the horizontal plane that holds most points, and returns its height.
fn take_floor(points: &mut Vec<Vec3>, min_points: f64) -> Option<f64> {
    let mut heights: Vec<f64> =
        points.iter().map(|point| point.z).filter(|height| height.abs() > LEVEL_BEAM_MARGIN).collect();
    heights.sort_by(f64::total_cmp);
    let slabs = (0..heights.len()).step_by(FLOOR_STRIDE).map(|first| {
        let end = heights.partition_point(|height| *height < heights[first] + PLANE_TOLERANCE);
        &heights[first..end]
    });
    let fullest = slabs.max_by_key(|slab| slab.len()).filter(|slab| slab.len() as f64 > min_points)?;
    let height = fullest[fullest.len() / 2];
    points.retain(|point| (point.z - height).abs() > PLANE_TOLERANCE);
    Some(height)
}

/// Takes out the upright plane that holds most points, by RANSAC.
fn take_wall(points: &mut Vec<Vec3>, min_points: f64) -> Option<Line> {
    let score = |wall: &Line| {
        points.iter().step_by(1 + points.len() / WALL_SAMPLES).filter(|point| wall.holds(point)).count()
    };
    let drawn = (0..WALL_TRIALS.min(points.len())).filter_map(|trial| draw_wall(points, trial));
    let mut wall = drawn.max_by_key(score)?;
    for _ in 0..WALL_REFITS {
        let inliers: Vec<Vec2> =
            points.iter().filter(|point| wall.holds(point)).map(|point| point.xy()).collect();
        if inliers.len() as f64 <= min_points {
            return None;
        }
        wall = fit_wall(&inliers);
    }
    points.retain(|point| !wall.holds(point));
    Some(wall)
}

/// The wall through two points. Prime strides stand in for random draws, so that every run gives the same result.
fn draw_wall(points: &[Vec3], trial: usize) -> Option<Line> {
    let first = points[trial * 7919 % points.len()].xy();
    let partners = points.iter().cycle().skip(trial * 104_729 % points.len()).take(WALL_PARTNER_TRIALS);
    let second =
        partners.map(|point| point.xy()).find(|second| WALL_BASELINE.contains(&(second - first).norm()))?;
    let normal = Vec2::new(first.y - second.y, second.x - first.x).normalize();
    Some(Line { normal, offset: normal.dot(&first) })
}

/// The line along the points' principal axis.
fn fit_wall(points: &[Vec2]) -> Line {
    let centre = points.iter().sum::<Vec2>() / points.len() as f64;
    let scatter: Matrix2<f64> =
        points.iter().map(|point| (point - centre) * (point - centre).transpose()).sum();
    let across = Rotation2::new(0.5 * (2.0 * scatter.m12).atan2(scatter.m11 - scatter.m22)) * Vec2::y();
    let normal = across * -across.dot(&centre).signum();
    Line { normal, offset: normal.dot(&centre) }
}

fn objects(points: &[Vec3]) -> Vec<Object> {
    let mut found: Vec<Vec<Vec3>> =
        clusters(points, CLUSTER_CELL_SIZE).filter(|cluster| cluster.len() >= MIN_OBJECT_POINTS).collect();
    found.sort_by_key(|cluster| std::cmp::Reverse(cluster.len()));
    let object = |cluster: &Vec<Vec3>| {
        let centre = cluster.iter().map(|point| point.xy()).sum::<Vec2>() / cluster.len() as f64;
        Object {
            centre,
            top: cluster.iter().map(|point| point.z).fold(f64::MIN, f64::max),
            radius: cluster.iter().map(|point| (point.xy() - centre).norm()).fold(0.0, f64::max),
        }
    };
    found.iter().take(MAX_OBJECTS).map(object).collect()
}
