//! Refines the pose between two visual keyframes by a bundle adjustment over it and each point's inverse depth.

use nalgebra::{Vector1, Vector3};
use surefoot_geometry::{Mat6, Pose, across, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Options, Problem, Values};

use super::view::{Corner, Correspondence, InverseDepth, Ray};
use crate::place::{Match, isotropic_covariance};

/// Correspondences within this many standard deviations of the first guess are adjusted.
const ADJUSTMENT_GATE: f64 = 8.0;
/// Those within this many of the result are inliers.
const INLIER_GATE: f64 = 3.0;
/// Fewer correspondences are not adjusted.
const MIN_CORRESPONDENCES: usize = 6;
/// The width of the Cauchy loss, in standard deviations.
const LOSS_WIDTH: f64 = 2.0;
/// The error of rotation that calibration leaves, in rad. All points share it, so it does not average out.
const CALIBRATION_ROTATION_SIGMA: f64 = 0.002;
/// The same for position, in m.
const CALIBRATION_POSITION_SIGMA: f64 = 0.005;
/// The same for scale, as a share of the distance between the keyframes.
const CALIBRATION_SCALE_SIGMA: f64 = 0.01;
/// A position that is less certain, in m, verifies nothing.
const MAX_POSITION_SIGMA: f64 = 0.1;
const SOLVER: Options = Options { iterations: 8, tolerance: 1e-3 };

/// The adjusted pose, unless it stays too uncertain. `guess` is of `known_from_query`.
pub(super) fn refine(correspondences: &[Correspondence], guess: &Pose) -> Option<Match> {
    let mut values = Values::default();
    let pose = values.insert(*guess);
    let factors: Vec<ReprojectionFactor> = correspondences
        .iter()
        .filter(|pair| pair.reprojection_error(guess) < ADJUSTMENT_GATE)
        .filter_map(|pair| ReprojectionFactor::new(pair, pose, &mut values))
        .collect();
    if factors.len() < MIN_CORRESPONDENCES {
        return None;
    }
    let solution = Problem::default().add(&factors).optimize(&mut values, SOLVER);

    let known_from_query = values[pose];
    let distance = known_from_query.translation.vector.norm();
    let position_sigma = CALIBRATION_POSITION_SIGMA + CALIBRATION_SCALE_SIGMA * distance;
    let covariance = Mat6::from_column_slice(solution.covariance(&[pose.id()])?.as_slice())
        + isotropic_covariance(CALIBRATION_ROTATION_SIGMA, position_sigma);
    let is_certain = covariance.fixed_view::<3, 3>(3, 3).trace() < MAX_POSITION_SIGMA * MAX_POSITION_SIGMA;
    is_certain.then_some(Match { known_from_query, information: covariance.try_inverse()? })
}

/// The number of correspondences that fit a refined pose.
pub(super) fn count_inliers(correspondences: &[Correspondence], known_from_query: &Pose) -> usize {
    correspondences.iter().filter(|pair| pair.reprojection_error(known_from_query) < INLIER_GATE).count()
}

/// A known point in one of the query's cameras. The residual has two rows for the bearing in that camera, one for
/// the inverse depth that the known keyframe measured, and one for the query's, if it has one.
struct ReprojectionFactor {
    known_from_query: Key<Pose>,
    inverse_depth: Key<Vector1<f64>>,
    known_inverse_depth: InverseDepth,
    /// The known corner's ray, in the known base's frame.
    ray: Ray,
    /// The extrinsics of the query's camera.
    base_from_camera: Pose,
    query: Corner,
    /// Of the bearing, in rad.
    sigma: f64,
}

impl ReprojectionFactor {
    /// Adds the point's inverse depth to the variables.
    fn new(pair: &Correspondence, known_from_query: Key<Pose>, values: &mut Values) -> Option<Self> {
        let known_inverse_depth = pair.known.inverse_depth?;
        Some(Self {
            known_from_query,
            inverse_depth: values.insert_landmark(Vector1::new(f64::from(known_inverse_depth.mean))),
            known_inverse_depth,
            ray: Ray::new(pair.known, &pair.known_view.base_from_camera),
            base_from_camera: pair.query_view.base_from_camera,
            query: *pair.query,
            sigma: pair.known.angular_sigma(pair.query),
        })
    }
}

impl Factor for ReprojectionFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.known_from_query.id(), self.inverse_depth.id()]);
    }

    fn rows(&self) -> usize {
        4
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let pose = &values[self.known_from_query];
        let inverse_depth = values[self.inverse_depth].x;
        let camera = self.base_from_camera.translation.vector;
        // Along the axes of the query's base. The point is scaled by its inverse depth, so it may lie at infinity.
        let origin = pose.rotation.inverse() * (self.ray.origin - pose.translation.vector);
        let from_base = pose.rotation.inverse() * self.ray.direction + origin * inverse_depth;
        let from_camera = from_base - camera * inverse_depth;
        let length = from_camera.norm();
        let direction = from_camera.normalize();

        let whiten = across(&self.query.bearing()) * so3::matrix(&self.base_from_camera.rotation).transpose()
            / self.sigma;
        let known_sigma = f64::from(self.known_inverse_depth.sigma);
        let known_error = (inverse_depth - f64::from(self.known_inverse_depth.mean)) / known_sigma;
        out.set_residual(0, &(whiten * direction).push(known_error));
        let by_point = (whiten - whiten * direction * direction.transpose()) / length;
        let by_inverse_depth: Vector3<f64> = (by_point * (origin - camera)).push(known_sigma.recip());
        out.set_jacobian(0, 0, &(by_point * from_base.cross_matrix()));
        out.set_jacobian(0, 3, &(by_point * -inverse_depth));
        out.set_jacobian(0, 6, &by_inverse_depth);

        // A flat wall looks the same from two poses. The query's own depths tell those apart.
        if let Some(measured) = self.query.inverse_depth {
            let sigma = f64::from(measured.sigma);
            let by_point = direction.transpose() * (-inverse_depth / (length * length * sigma));
            out.set_residual(3, &Vector1::new((inverse_depth / length - f64::from(measured.mean)) / sigma));
            out.set_jacobian(3, 0, &(by_point * from_base.cross_matrix()));
            out.set_jacobian(3, 3, &(by_point * -inverse_depth));
            out.set_jacobian(3, 6, &(by_point * (origin - camera)).add_scalar(1.0 / (length * sigma)));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Cauchy(LOSS_WIDTH)
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{Vec3, pose};
    use surefoot_types::Keypoint;

    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), (3.0 * t).sin()) * 0.5;
        let keypoint =
            Keypoint { bearing: [0.0, 0.6, 0.8], pixel_angle: 0.003, descriptor: Default::default() };
        let factor = ReprojectionFactor {
            known_from_query: values.insert(pose(so3::exp(&vector(1.0)), vector(2.0))),
            inverse_depth: values.insert(Vector1::new(0.4)),
            known_inverse_depth: InverseDepth { mean: 0.3, sigma: 0.02 },
            ray: Ray { direction: vector(3.0).normalize(), origin: vector(4.0) },
            base_from_camera: pose(so3::exp(&vector(5.0)), vector(6.0)),
            query: Corner { keypoint, inverse_depth: Some(InverseDepth { mean: 0.5, sigma: 0.03 }) },
            sigma: 0.002,
        };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
