//! Motion-compensated RANSAC (Anderson and Barfoot, 2013): the one velocity that explains the most tracklets,
//! each over its own span of time.

use nalgebra::Matrix3x6;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, moved, se3};

/// Tracklets that are drawn together, and the most draws.
const DRAWS: (usize, usize) = (4, 60);

/// One camera's two sightings of a point, along the left camera's axes.
pub(crate) struct Step {
    /// At the earlier time, and turned by what a gyro knows of the span: the point times its nearness, and that.
    pub(crate) point: (Vec3, f64),
    /// In s.
    pub(crate) span: f64,
    /// The camera's place, and its later bearing.
    pub(crate) eye: Vec3,
    pub(crate) bearing: Vec3,
}

impl Step {
    /// The angle that a velocity misses the bearing by, and its derivative for a short span.
    fn miss(&self, velocity: &Vec6) -> (Vec3, Matrix3x6<f64>) {
        let (point, nearness) = self.point;
        let back = se3::exp(&(velocity * -self.span));
        let later =
            moved(&Pose::from_parts((back.translation.vector * nearness).into(), back.rotation), &point);
        let ray = later - self.eye * nearness;
        let across = (Mat3::identity() - self.bearing * self.bearing.transpose()) / ray.norm();
        let mut slope = Matrix3x6::zeros();
        slope.fixed_columns_mut::<3>(0).copy_from(&(across * later.cross_matrix() * self.span));
        slope.fixed_columns_mut::<3>(3).copy_from(&(across * (-nearness * self.span)));
        (across * ray, slope)
    }
}

/// The velocity, and for each tracklet whether both its steps are within `tolerance` radians of that.
pub(crate) fn segment(tracklets: &[[Step; 2]], tolerance: f64) -> Option<(Vec6, Vec<bool>)> {
    let linearised = |velocity: &Vec6| {
        tracklets.iter().map(|steps| steps.each_ref().map(|step| step.miss(velocity))).collect::<Vec<_>>()
    };
    // The fast version is linear in the velocity.
    let mut misses = Some(linearised(&Vec6::zeros())).filter(|all| all.len() >= 2 * DRAWS.0)?;
    let inliers = |misses: &[[(Vec3, Matrix3x6<f64>); 2]], change: &Vec6| -> Vec<usize> {
        (0..misses.len())
            .filter(|own| misses[*own].iter().all(|(miss, slope)| (miss + slope * change).norm() < tolerance))
            .collect()
    };
    let mut best = Vec::new();
    let mut state = 0x9e37_79b9_u32;
    for draw in 0..DRAWS.1 {
        let drawn = [(); DRAWS.0].map(|()| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            (state >> 16) as usize % misses.len()
        });
        let found = fit(&misses, &drawn).map(|velocity| inliers(&misses, &velocity)).unwrap_or_default();
        best = if found.len() > best.len() { found } else { best };
        if draw >= 8 && 10 * best.len() > 9 * misses.len() {
            break;
        }
    }
    // The iterative version is exact.
    let mut velocity = Vec6::zeros();
    for _ in 0..3 {
        velocity += fit(&misses, &best)?;
        misses = linearised(&velocity);
        best = inliers(&misses, &Vec6::zeros());
    }
    (best.len() >= 2 * DRAWS.0)
        .then(|| (velocity, (0..tracklets.len()).map(|own| best.contains(&own)).collect()))
}

/// The change of velocity that fits some tracklets best.
fn fit(misses: &[[(Vec3, Matrix3x6<f64>); 2]], chosen: &[usize]) -> Option<Vec6> {
    let mut hessian = Mat6::identity() * 1e-7;
    let mut gradient = Vec6::zeros();
    for (miss, slope) in chosen.iter().flat_map(|own| &misses[*own]) {
        hessian = hessian + slope.tr_mul(slope);
        gradient = gradient + slope.tr_mul(miss);
    }
    Some(-hessian.cholesky()?.solve(&gradient))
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
            [0.0, 0.1].map(|x| Step {
                point: (point.normalize(), point.norm().recip()),
                span,
                eye: Vec3::x() * x,
                bearing: (later - Vec3::x() * x).normalize(),
            })
        };
        let (velocity, inliers) = segment(&(0..45).map(tracklet).collect::<Vec<_>>(), 0.004).unwrap();
        assert!((velocity - truth).norm() < 1e-3, "{velocity}");
        assert!(inliers.iter().enumerate().all(|(number, is_in)| *is_in == (number % 3 != 0)));
    }
}
