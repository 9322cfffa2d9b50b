//! The pose between two sceneries, by a bundle adjustment in which each point may slide along its first ray.

use nalgebra::{Vector1, Vector3};
use surefoot_geometry::{Mat6, Pose, Vec6, across, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Options, Problem, Values};

use super::matching::{Ray, tolerance};
use super::p3p::miss;
use super::{Pair, Scenery, Spot};
use crate::Match;

/// Pairs within the first of these standard deviations are adjusted, and those within the second are inliers.
const GATES: (f64, f64) = (8.0, 3.0);
/// The errors of calibration, which all pairs share: in rad, and as a share of the distance walked between.
const SHARED_ERROR: (f64, f64) = (0.002, 0.01);
/// A pose that is less certain, in m, proves nothing.
const VAGUEST: f64 = 0.1;

/// The adjusted pose, and how many pairs fit it.
pub(super) fn refine(
    known: &Scenery,
    own: &Scenery,
    pairs: &[Pair],
    known_from_own: &Pose,
) -> Option<(Match, usize)> {
    let mut values = Values::default();
    let pose = values.insert(*known_from_own);
    let sighting = |pair: &Pair| {
        let [nearness, sigma] = pair.known.1.nearness?.map(f64::from);
        Some(Sighting {
            pose,
            nearness: values.insert_landmark(Vector1::new(nearness)),
            measured: [nearness, sigma],
            ray: Ray::new(&pair.known.1, &known.sights[pair.known.0].base_from_camera),
            base_from_camera: own.sights[pair.own.0].base_from_camera,
            seen: pair.own.1,
            noise: tolerance(&pair.known.1, &pair.own.1),
        })
    };
    let near = pairs.iter().filter(|pair| miss(known, own, pair, known_from_own) < GATES.0);
    let sightings: Vec<Sighting> = near.filter_map(sighting).collect();
    let solution = Some(&sightings).filter(|all| all.len() >= 6).map(|all| {
        Problem::default().add(all).optimize(&mut values, Options { iterations: 8, tolerance: 1e-3 })
    })?;
    let known_from_own = values[pose];
    let covariance = solution.covariance(&[pose.id()])?;
    let shared = [SHARED_ERROR.0, 0.005 + SHARED_ERROR.1 * known_from_own.translation.vector.norm()];
    let covariance = Mat6::from_column_slice(covariance.as_slice())
        + Mat6::from_diagonal(&Vec6::from_fn(|axis, _| shared[axis / 3].powi(2)));
    let inliers = pairs.iter().filter(|pair| miss(known, own, pair, &known_from_own) < GATES.1).count();
    let is_sure = covariance.fixed_view::<3, 3>(3, 3).trace() < VAGUEST * VAGUEST;
    Some((Match { known_from_own, information: covariance.try_inverse().filter(|_| is_sure)? }, inliers))
}

/// A known point in an own camera, together with what both measured of its nearness.
struct Sighting {
    pose: Key<Pose>,
    nearness: Key<Vector1<f64>>,
    /// The nearness and its standard deviation.
    measured: [f64; 2],
    /// In the known base's frame.
    ray: Ray,
    base_from_camera: Pose,
    seen: Spot,
    noise: f64,
}

impl Factor for Sighting {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.pose.id(), self.nearness.id()]);
    }

    fn rows(&self) -> usize {
        4
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let pose = &values[self.pose];
        let nearness = values[self.nearness].x;
        let mount = &self.base_from_camera;
        let origin = pose.rotation.inverse() * (self.ray.origin - pose.translation.vector);
        let in_base = pose.rotation.inverse() * self.ray.far + origin * nearness;
        let from_camera = in_base - mount.translation.vector * nearness;
        let across = across(&self.seen.bearing()) * so3::matrix(&mount.rotation).transpose() / self.noise;
        let length = from_camera.norm();
        let direction = from_camera.normalize();
        out.set_residual(0, &(across * direction).push((nearness - self.measured[0]) / self.measured[1]));
        let by_point = (across - across * direction * direction.transpose()) / length;
        out.set_jacobian(0, 0, &(by_point * in_base.cross_matrix()));
        out.set_jacobian(0, 3, &(by_point * -nearness));
        let by_nearness: Vector3<f64> =
            (by_point * (origin - mount.translation.vector)).push(self.measured[1].recip());
        out.set_jacobian(0, 6, &by_nearness);
        // Its own nearness tells the two poses apart from which a flat wall looks the same.
        if let Some([own, sigma]) = self.seen.nearness.map(|measured| measured.map(f64::from)) {
            let by_point = direction.transpose() * (-nearness / (length * length * sigma));
            out.set_residual(3, &Vector1::new((nearness / length - own) / sigma));
            out.set_jacobian(3, 0, &(by_point * in_base.cross_matrix()));
            out.set_jacobian(3, 3, &(by_point * -nearness));
            out.set_jacobian(
                3,
                6,
                &(by_point * (origin - mount.translation.vector)).add_scalar(1.0 / (length * sigma)),
            );
        }
    }

    fn loss(&self) -> Loss {
        Loss::Cauchy(2.0)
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
        let factor = Sighting {
            pose: values.insert(pose(so3::exp(&vector(1.0)), vector(2.0))),
            nearness: values.insert(Vector1::new(0.4)),
            measured: [0.3, 0.02],
            ray: Ray { far: vector(3.0).normalize(), origin: vector(4.0) },
            base_from_camera: pose(so3::exp(&vector(5.0)), vector(6.0)),
            seen: Spot { keypoint, nearness: Some([0.5, 0.03]) },
            noise: 0.002,
        };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
