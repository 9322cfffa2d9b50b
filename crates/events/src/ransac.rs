//! Motion-compensated RANSAC (Anderson and Barfoot, 2013): the one velocity that explains the most tracklets,
//! each over its own span of time.

use nalgebra::Matrix3x6;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, moved, se3};

/// The tracklets that one hypothesis is fitted to: one more than the three that fix a velocity.
const SAMPLE_SIZE: usize = 4;
/// A consensus needs this many tracklets, so that it is more than its own sample.
const MIN_INLIERS: usize = 2 * SAMPLE_SIZE;
/// With half of the tracklets outliers, this many hypotheses include a clean one 98 times in 100.
const MAX_HYPOTHESES: usize = 60;
/// After this many hypotheses, the search ends as soon as nine in ten tracklets are inliers.
const MIN_HYPOTHESES: usize = 9;
/// The Gauss-Newton iterations that refine the best hypothesis.
const REFINEMENTS: usize = 3;

/// One camera's two observations of a point. All vectors are in the left camera's frame.
pub(crate) struct Correspondence {
    /// The point at the earlier time, times its inverse depth, with the gyro's rotation since then taken out.
    pub(crate) scaled_point: Vec3,
    /// In 1/m.
    pub(crate) inverse_depth: f64,
    /// The time between the observations, in s.
    pub(crate) duration: f64,
    pub(crate) camera_centre: Vec3,
    /// The later observation.
    pub(crate) bearing: Vec3,
}

/// The velocity that most tracklets agree on.
pub(crate) struct Consensus {
    /// The left camera's twist beyond the gyro's rotation, in rad/s and m/s.
    pub(crate) velocity: Vec6,
    /// For each tracklet.
    pub(crate) is_inlier: Vec<bool>,
}

/// A correspondence's error near some velocity.
struct Linearised {
    /// The part of the predicted bearing that lies across the observed one, in rad.
    residual: Vec3,
    /// By the velocity, for a short duration.
    jacobian: Matrix3x6<f64>,
}

impl Correspondence {
    fn linearise(&self, velocity: &Vec6) -> Linearised {
        let later_from_earlier = se3::exp(&(velocity * -self.duration));
        let scaled_translation = later_from_earlier.translation.vector * self.inverse_depth;
        let scaled_motion = Pose::from_parts(scaled_translation.into(), later_from_earlier.rotation);
        let point = moved(&scaled_motion, &self.scaled_point);
        let ray = point - self.camera_centre * self.inverse_depth;
        let across = (Mat3::identity() - self.bearing * self.bearing.transpose()) / ray.norm();
        let mut jacobian = Matrix3x6::zeros();
        jacobian.fixed_columns_mut::<3>(0).copy_from(&(across * point.cross_matrix() * self.duration));
        jacobian.fixed_columns_mut::<3>(3).copy_from(&(across * (-self.inverse_depth * self.duration)));
        Linearised { residual: across * ray, jacobian }
    }
}

/// An inlier's residuals are within `threshold` radians in both cameras. None if too few tracklets agree.
pub(crate) fn find_consensus(tracklets: &[[Correspondence; 2]], threshold: f64) -> Option<Consensus> {
    if tracklets.len() < MIN_INLIERS {
        return None;
    }
    let linearise = |velocity: &Vec6| -> Vec<[Linearised; 2]> {
        tracklets.iter().map(|pair| pair.each_ref().map(|one| one.linearise(velocity))).collect()
    };

    // The paper's fast version: all hypotheses share one linearisation, at zero velocity.
    let mut errors = linearise(&Vec6::zeros());
    let mut best = Vec::new();
    let mut sampler = Sampler::new();
    for hypothesis in 1..=MAX_HYPOTHESES {
        let sample = [(); SAMPLE_SIZE].map(|()| sampler.index_below(errors.len()));
        if let Some(velocity) = fit(&errors, &sample) {
            let found = inliers(&errors, &velocity, threshold);
            if found.len() > best.len() {
                best = found;
            }
        }
        if hypothesis >= MIN_HYPOTHESES && 10 * best.len() > 9 * errors.len() {
            break;
        }
    }

    // Its iterative version, for the best hypothesis only.
    let mut velocity = Vec6::zeros();
    for _ in 0..REFINEMENTS {
        velocity += fit(&errors, &best)?;
        errors = linearise(&velocity);
        best = inliers(&errors, &Vec6::zeros(), threshold);
    }
    let is_inlier = (0..tracklets.len()).map(|index| best.contains(&index)).collect();
    (best.len() >= MIN_INLIERS).then_some(Consensus { velocity, is_inlier })
}

/// The change of velocity that fits the chosen tracklets best.
fn fit(errors: &[[Linearised; 2]], chosen: &[usize]) -> Option<Vec6> {
    /// Keeps the translation at zero if all points are far away.
    const DAMPING: f64 = 1e-7;
    let mut hessian = Mat6::identity() * DAMPING;
    let mut gradient = Vec6::zeros();
    for Linearised { residual, jacobian } in chosen.iter().flat_map(|&index| &errors[index]) {
        hessian += jacobian.tr_mul(jacobian);
        gradient += jacobian.tr_mul(residual);
    }
    Some(-hessian.cholesky()?.solve(&gradient))
}

/// The indices of the tracklets that fit after a change of the velocity.
fn inliers(errors: &[[Linearised; 2]], change: &Vec6, threshold: f64) -> Vec<usize> {
    let fits = |error: &Linearised| (error.residual + error.jacobian * change).norm() < threshold;
    (0..errors.len()).filter(|&index| errors[index].iter().all(fits)).collect()
}

/// A linear congruential generator with a fixed seed, so that every run gives the same result.
struct Sampler(u32);

impl Sampler {
    fn new() -> Self {
        Self(0x9e37_79b9)
    }

    fn index_below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (self.0 >> 16) as usize % count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_velocity_is_found_over_uneven_spans_among_outliers() {
        let truth = Vec6::new(0.8, -1.5, 0.4, 0.3, -0.2, 1.2);
        let tracklet = |number: i32| {
            let phase = f64::from(number);
            let span = 0.01 + 0.001 * f64::from(number * 7 % 40);
            let point = Vec3::new(phase.sin(), (1.7 * phase).cos(), 1.5) * (1.0 + (0.3 * phase).sin().abs());
            let later = moved(&se3::exp(&(truth * -span)), &point)
                + Vec3::y() * if number % 3 == 0 { 0.1 * (2.0 + phase.sin()) } else { 0.0 };
            [0.0, 0.1].map(|x| Correspondence {
                scaled_point: point.normalize(),
                inverse_depth: point.norm().recip(),
                duration: span,
                camera_centre: Vec3::x() * x,
                bearing: (later - Vec3::x() * x).normalize(),
            })
        };
        let Consensus { velocity, is_inlier } =
            find_consensus(&(0..45).map(tracklet).collect::<Vec<_>>(), 0.004).unwrap();
        assert!((velocity - truth).norm() < 1e-3, "{velocity}");
        assert!(is_inlier.iter().enumerate().all(|(number, is_in)| *is_in == (number % 3 != 0)));
    }
}
