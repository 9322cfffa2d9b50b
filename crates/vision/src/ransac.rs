//! Two-point RANSAC under a roughly known rotation: tells the tracks that moved as one rigid scene from the rest.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::{Rotation, Vec3, so3, tangents};

/// Few are needed, since two tracks make one and each is refined.
const HYPOTHESES: usize = 16;
/// Fewer tracks cannot outvote each other, and all are kept.
const MIN_TRACKS: usize = 10;
/// How far a track may lie off its epipolar curve before the rotation is refined, in pixels.
const LOOSE_THRESHOLD: f64 = 3.0;
/// The same while hypotheses are scored.
const SCORING_THRESHOLD: f64 = 1.5;
/// The same for the final inliers.
const INLIER_THRESHOLD: f64 = 1.0;
/// An inlier's standard deviation as a share of the threshold, which weighs the prior on the rotation.
const SIGMA_PER_THRESHOLD: f64 = 0.3;
/// Within this angle of the epipole, in rad, the epipolar plane is ill defined and errors are scaled down.
const EPIPOLE_RADIUS: f64 = 0.05;

/// One track's bearings in two frames.
#[derive(Clone, Copy)]
pub(crate) struct Correspondence {
    /// In the last frame, turned by the predicted rotation.
    pub(crate) before: Vec3,
    pub(crate) after: Vec3,
    /// Its vote. Old tracks have more, so that someone who walks into view is outvoted.
    pub(crate) weight: f64,
}

/// The camera's motion between the frames, up to scale.
#[derive(Clone, Copy)]
struct Motion {
    /// What the predicted rotation missed.
    correction: Rotation,
    /// The translation's direction.
    epipole: Vec3,
}

impl Motion {
    /// The translation that two correspondences share, if the predicted rotation is right.
    fn from_two(a: &Correspondence, b: &Correspondence) -> Self {
        let intersection = a.before.cross(&a.after).cross(&b.before.cross(&b.after));
        Self {
            correction: Rotation::identity(),
            epipole: intersection.try_normalize(1e-15).unwrap_or_else(Vec3::z),
        }
    }

    /// The later bearing's signed distance from its epipolar plane, in rad.
    fn error(&self, pair: &Correspondence) -> f64 {
        let (normal, length) = self.epipolar_normal(pair);
        normal.dot(&pair.after) / length
    }

    /// The normal of a correspondence's epipolar plane, and the length to divide it by.
    fn epipolar_normal(&self, pair: &Correspondence) -> (Vec3, f64) {
        let normal = self.epipole.cross(&(self.correction * pair.before));
        (normal, normal.norm().max(EPIPOLE_RADIUS))
    }

    /// The MSAC cost: the weighted squared errors, each cut off at `threshold`.
    fn cost(&self, pairs: &[Correspondence], threshold: f64) -> f64 {
        pairs.iter().map(|pair| pair.weight * self.error(pair).abs().min(threshold).powi(2)).sum()
    }

    /// One Gauss-Newton step over the correspondences within `threshold`, with a prior that holds the correction
    /// at zero. The five variables are the correction's three and the epipole's two.
    fn refined(self, pairs: &[Correspondence], threshold: f64, rotation_sigma: f64) -> Self {
        const DAMPING: f64 = 1e-9;
        let axes = tangents(&self.epipole);
        let prior_weight = (SIGMA_PER_THRESHOLD * threshold / rotation_sigma).powi(2);
        let mut hessian =
            SMatrix::<f64, 5, 5>::from_diagonal(&Vec3::repeat(prior_weight).push(DAMPING).push(DAMPING));
        let mut gradient: SVector<f64, 5> = (so3::log(&self.correction) * prior_weight).push(0.0).push(0.0);
        for pair in pairs {
            let (normal, length) = self.epipolar_normal(pair);
            let error = normal.dot(&pair.after) / length;
            if error.abs() < threshold {
                let before = self.correction * pair.before;
                let by_correction = before.cross(&pair.after.cross(&self.epipole));
                let by_epipole = axes.map(|axis| axis.dot(&before.cross(&pair.after)));
                let jacobian = by_correction.push(by_epipole[0]).push(by_epipole[1]) / length;
                hessian += jacobian * jacobian.transpose();
                gradient += jacobian * error;
            }
        }
        let Some(step) = hessian.cholesky().map(|root| -root.solve(&gradient)) else { return self };
        Self {
            correction: so3::exp(&step.xyz()) * self.correction,
            epipole: (self.epipole + axes[0] * step[3] + axes[1] * step[4]).normalize(),
        }
    }
}

/// Whether each correspondence is an inlier. They come oldest track first. `rotation_sigma` is the error of the
/// predicted rotation, in rad.
pub(crate) fn inliers(pairs: &[Correspondence], pixels_per_radian: f64, rotation_sigma: f64) -> Vec<bool> {
    let loose = LOOSE_THRESHOLD / pixels_per_radian;
    let scoring = SCORING_THRESHOLD / pixels_per_radian;
    let strict = INLIER_THRESHOLD / pixels_per_radian;
    let hypothesis = |round: usize| {
        let [a, b] = sample(round, pairs.len());
        let motion = Motion::from_two(&pairs[a], &pairs[b])
            .refined(pairs, loose.max(2.0 * rotation_sigma), rotation_sigma)
            .refined(pairs, scoring, rotation_sigma);
        (motion, motion.cost(pairs, scoring))
    };
    let rounds = if pairs.len() >= MIN_TRACKS { HYPOTHESES } else { 0 };
    let Some((mut best, _)) = (0..rounds).map(hypothesis).min_by(|(_, a), (_, b)| a.total_cmp(b)) else {
        return vec![true; pairs.len()];
    };
    for threshold in [loose, scoring, strict] {
        best = best.refined(pairs, threshold, rotation_sigma);
    }
    pairs.iter().map(|pair| best.error(pair).abs() < strict).collect()
}

/// The same, but with the inliers of a second motion among the rest. The majority may be a companion who fills the
/// view, and only the backend can tell which of the two is the scene.
pub(crate) fn inliers_of_two_motions(
    pairs: &[Correspondence],
    pixels_per_radian: f64,
    rotation_sigma: f64,
) -> Vec<bool> {
    let mut is_inlier = inliers(pairs, pixels_per_radian, rotation_sigma);
    let (places, rest): (Vec<usize>, Vec<Correspondence>) =
        pairs.iter().copied().enumerate().filter(|(index, _)| !is_inlier[*index]).unzip();
    if rest.len() >= MIN_TRACKS {
        let in_second = inliers(&rest, pixels_per_radian, rotation_sigma);
        if in_second.iter().filter(|is_inlier| **is_inlier).count() >= MIN_TRACKS {
            places.into_iter().zip(in_second).for_each(|(place, fits)| is_inlier[place] = fits);
        }
    }
    is_inlier
}

/// Two indices below `count`. As in PROSAC, they come from a pool that starts with the oldest tracks and grows.
fn sample(round: usize, count: usize) -> [usize; 2] {
    /// The pool starts as large as it would be after this many rounds of growth: about a quarter of the tracks.
    const HEAD_START: usize = 6;
    let pool = (count * (round + HEAD_START)) as f64 / (HYPOTHESES + HEAD_START) as f64;
    // The multiples of two irrational numbers spread evenly, and are the same on every run.
    [0.618_034, 0.414_214].map(|irrational| (((round + 1) as f64 * irrational).fract() * pool) as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_passer_by_who_fills_most_of_the_view_is_outvoted() {
        let gyro_error = so3::exp(&Vec3::new(0.002, -0.003, 0.001));
        let pair = |i: u32| {
            let n = f64::from(i);
            let is_person = i >= 45;
            let point = Vec3::new((7.0 * n).sin(), 0.6 * (3.0 * n).cos(), 1.0)
                * if is_person { 1.5 } else { 2.0 + n % 5.0 };
            let moved = point - Vec3::z() * 0.04 + if is_person { Vec3::x() * 0.07 } else { Vec3::zeros() };
            Correspondence {
                before: gyro_error * point.normalize(),
                after: moved.normalize(),
                weight: if is_person { 1.0 } else { 4.0 },
            }
        };
        // Level with the camera, the person moves along the epipolar lines, and only the backend can tell.
        let is_inlier = inliers(&(0..100).map(pair).collect::<Vec<_>>(), 400.0, 0.004);
        let [scene, person] =
            [&is_inlier[..45], &is_inlier[45..]].map(|part| part.iter().filter(|&&fits| fits).count());
        assert!(scene == 45 && person < 10, "{scene} and {person}");
    }
}
