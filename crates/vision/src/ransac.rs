//! Tells the tracks that moved as one rigid scene from the rest, by two-point RANSAC under a known rotation.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::{Rotation, Vec3, so3, tangents};

const HYPOTHESES: usize = 16;
/// How far in pixels a track may leave its epipolar curve: before the rotation is refined, and after.
const TOLERANCES: [f64; 3] = [3.0, 1.5, 1.0];

/// One track's step from frame to frame.
pub(crate) struct Step {
    /// Its last bearing, turned by the expected rotation.
    pub(crate) before: Vec3,
    pub(crate) after: Vec3,
    /// Its say in the vote. Old tracks have more, so that someone who walks into view is outvoted.
    pub(crate) weight: f64,
}

/// The camera's motion: what the expected rotation missed, and the direction of travel.
#[derive(Clone, Copy)]
struct Motion {
    correction: Rotation,
    heading: Vec3,
}

impl Motion {
    /// A step's signed distance from its epipolar plane in rad, and the plane's normal before it was scaled.
    fn error(&self, step: &Step) -> (f64, f64) {
        let normal = self.heading.cross(&(self.correction * step.before));
        let length = normal.norm().max(0.05);
        (normal.dot(&step.after) / length, length)
    }

    /// One Gauss-Newton step over the tracks within `tolerance`.
    fn refined(self, steps: &[Step], tolerance: f64, rotation_sigma: f64) -> Self {
        let across = tangents(&self.heading);
        let stiffness = (0.3 * tolerance / rotation_sigma).powi(2);
        let mut hessian = SMatrix::<f64, 5, 5>::from_diagonal(&Vec3::repeat(stiffness).push(1e-9).push(1e-9));
        let mut gradient: SVector<f64, 5> = (so3::log(&self.correction) * stiffness).push(0.0).push(0.0);
        for step in steps {
            let (error, length) = self.error(step);
            let before = self.correction * step.before;
            if error.abs() < tolerance {
                let by_heading = across.map(|tangent| tangent.dot(&before.cross(&step.after)));
                let row =
                    before.cross(&step.after.cross(&self.heading)).push(by_heading[0]).push(by_heading[1])
                        / length;
                hessian = hessian + row * row.transpose();
                gradient = gradient + row * error;
            }
        }
        let Some(step) = hessian.cholesky().map(|root| -root.solve(&gradient)) else { return self };
        Self {
            correction: so3::exp(&step.xyz()) * self.correction,
            heading: (self.heading + across[0] * step[3] + across[1] * step[4]).normalize(),
        }
    }
}

/// Which steps fit; the oldest tracks come first. `rotation_sigma` is how far off the expected rotation may be, in rad.
pub(crate) fn inliers(steps: &[Step], pixels_per_radian: f64, rotation_sigma: f64) -> Vec<bool> {
    let tolerances = TOLERANCES.map(|pixels| pixels / pixels_per_radian);
    let hypothesis = |round: usize| {
        // A fixed spread of pairs, so that every run gives the same result. Early rounds keep to old tracks.
        let pool = (steps.len() * (round + 6)) as f64 / (HYPOTHESES + 6) as f64;
        let [a, b] = [0.618_034, 0.414_214]
            .map(|stride| &steps[(((round + 1) as f64 * stride).fract() * pool) as usize]);
        let heading = a
            .before
            .cross(&a.after)
            .cross(&b.before.cross(&b.after))
            .try_normalize(1e-15)
            .unwrap_or_else(Vec3::z);
        let first = Motion { correction: Rotation::identity(), heading }.refined(
            steps,
            tolerances[0].max(2.0 * rotation_sigma),
            rotation_sigma,
        );
        let first = first.refined(steps, tolerances[1], rotation_sigma);
        (
            first,
            steps
                .iter()
                .map(|step| step.weight * first.error(step).0.abs().min(tolerances[1]).powi(2))
                .sum::<f64>(),
        )
    };
    let best =
        (0..HYPOTHESES).filter(|_| steps.len() >= 10).map(hypothesis).min_by(|a, b| a.1.total_cmp(&b.1));
    let motion = best.map(|(motion, _)| {
        tolerances.iter().fold(motion, |motion, &tolerance| motion.refined(steps, tolerance, rotation_sigma))
    });
    steps.iter().map(|step| motion.is_none_or(|motion| motion.error(step).0.abs() < tolerances[2])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_passer_by_who_fills_most_of_the_view_is_outvoted() {
        let gyro_error = so3::exp(&Vec3::new(0.002, -0.003, 0.001));
        let step = |i: u32| {
            let n = f64::from(i);
            let is_person = i >= 45;
            let point = Vec3::new((7.0 * n).sin(), 0.6 * (3.0 * n).cos(), 1.0)
                * if is_person { 1.5 } else { 2.0 + n % 5.0 };
            let moved = point - Vec3::z() * 0.04 + if is_person { Vec3::x() * 0.07 } else { Vec3::zeros() };
            Step {
                before: gyro_error * point.normalize(),
                after: moved.normalize(),
                weight: if is_person { 1.0 } else { 4.0 },
            }
        };
        // Level with the camera, the person moves along the epipolar lines, and only the backend can tell.
        let verdicts = inliers(&(0..100).map(step).collect::<Vec<_>>(), 400.0, 0.004);
        let [scene, person] =
            [&verdicts[..45], &verdicts[45..]].map(|part| part.iter().filter(|&&fits| fits).count());
        assert!(scene == 45 && person < 10, "{scene} and {person}");
    }
}
