//! The flat parts of a depth frame, found by the direction in which they lie.

use std::collections::BTreeMap;

use surefoot_geometry::{Mat3, Vec3};
use surefoot_types::Ranges;

/// A patch spans about this angle, in rad: a stair's tread at 2 m.
const ANGLE: f64 = 0.09;
/// Fewer points do not show that it is flat.
const MIN_POINTS: f64 = 12.0;
/// Its thickness is at most this share of its width.
const MAX_THICKNESS: f64 = 0.2;
/// At a flatter angle to the rays, by this sine, it may be the streak of points behind an edge.
const MIN_GRAZING_SINE: f64 = 0.15;
/// More points of a frame are skipped.
const MAX_POINTS: usize = 16_000;
/// Two normals with a smaller cosine are of different surfaces.
const SAME_SURFACE: f64 = 0.98;
/// Holds a turn at zero about a normal that all patches share, as a share of their number.
const TURN_DAMPING: f64 = 0.02;

/// In the sensor's frame.
#[derive(Clone, Copy)]
pub(crate) struct Patch {
    pub(crate) centre: Vec3,
    /// Towards the sensor.
    pub(crate) normal: Vec3,
    /// Of its offset, in m². Neighbouring depths share their errors, so it is that of one point.
    pub(crate) variance: f64,
}

/// One frame's patches.
pub(crate) struct Patches(BTreeMap<[i8; 3], Patch>);

#[derive(Default)]
struct Sums {
    count: f64,
    points: Vec3,
    squares: Mat3,
}

impl Patches {
    /// Those of a frame.
    pub(crate) fn new(ranges: &Ranges) -> Self {
        let mut sums = BTreeMap::<[i8; 3], Sums>::new();
        for point in ranges.points.iter().step_by(ranges.points.len() / MAX_POINTS + 1) {
            let point = Vec3::from(point.map(f64::from));
            let own = sums.entry(tile(&point)).or_default();
            own.count += 1.0;
            own.points += point;
            own.squares += point * point.transpose();
        }
        let [constant, by_square] = ranges.noise.map(f64::from);
        let patch =
            |Sums { count, points, squares }: Sums| {
                let centre = (count >= MIN_POINTS).then(|| points / count)?;
                let eigen = (squares / count - centre * centre.transpose()).try_symmetric_eigen(1e-12, 30)?;
                let (thinnest, thickness) = eigen.eigenvalues.argmin();
                let width = eigen.eigenvalues.sum() - eigen.eigenvalues.max() - thickness;
                let normal = eigen.eigenvectors.column(thinnest).into_owned();
                let facing = -normal.dot(&centre) / centre.norm();
                let variance = thickness + (constant + by_square * centre.norm_squared()).powi(2);
                (thickness < MAX_THICKNESS.powi(2) * width && facing.abs() > MIN_GRAZING_SINE)
                    .then(|| Patch { centre, normal: normal * facing.signum(), variance })
            };
        Self(sums.into_iter().filter_map(|(tile, sums)| Some((tile, patch(sums)?))).collect())
    }

    /// The sensor's turn up to a frame just after this one, from the normals of what both show. Over a bare floor,
    /// its part about the vertical is zero.
    pub(crate) fn turn_to(&self, later: &Self) -> Option<Vec3> {
        let pairs =
            self.0.iter().filter_map(|(tile, before)| Some((before.normal, later.0.get(tile)?.normal)));
        let mut information = Mat3::zeros();
        let mut sum = Vec3::zeros();
        for (before, after) in pairs.filter(|(before, after)| before.dot(after) > SAME_SURFACE) {
            information += Mat3::identity() * (1.0 + TURN_DAMPING) - before * before.transpose();
            sum += after.cross(&before);
        }
        information.cholesky().map(|root| root.solve(&sum))
    }

    /// The one in the direction of a point.
    pub(crate) fn towards(&self, point: &Vec3) -> Option<&Patch> {
        self.0.get(&tile(point))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Patch> {
        self.0.values()
    }
}

fn tile(point: &Vec3) -> [i8; 3] {
    // Only the face of a cube and the place on it count, so that all tiles have much the same size.
    let face = point.iamax();
    let on_face = point / (point[face].abs() * ANGLE);
    std::array::from_fn(|axis| {
        if axis == face { 100 * point[face].signum() as i8 } else { on_face[axis].floor() as i8 }
    })
}
