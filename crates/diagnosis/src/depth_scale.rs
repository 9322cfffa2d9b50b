//! Checks a depth camera's unit against the odometry. Two frames from different places fit each other only if
//! their depths have the scale that the motion between them has.

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{DepthImage, Fault};

/// Two frames are compared once the camera has moved this many metres.
const BASELINE: f64 = 0.3;
/// A frame is given up after this many seconds, in which the odometry may have drifted.
const MAX_AGE: f64 = 3.0;
/// A frame is sampled on a grid with this many points each way.
const GRID: usize = 20;
/// Each scale that is tried is this many times the one before.
const SCALE_RATIO: f64 = 1.03;
/// The steps that are tried each way, which reach a factor of 13.
const SCALE_STEPS: usize = 88;
/// A point fits the later frame if its depth is within this share.
const TOLERANCE: f64 = 0.015;
/// It tells the scale if the steps that it fits lie within this many.
const MAX_FITTING_STEPS: usize = 16;
/// A verdict needs this many pairs of frames.
const MIN_PAIRS: usize = 4;
/// And this many points that fit the best scale.
const MIN_VOTES: u32 = 60;
/// It gives up after this many pairs, as over a bare floor.
const MAX_PAIRS: usize = 200;
/// The given scale is wrong if the objections to the best one are less than this share of its votes and gains.
const MAX_WRONG_SHARE: f64 = 0.25;
/// A smaller error, as a factor, is one of calibration and not of the unit.
const MIN_ERROR: f64 = 1.3;
/// The factors between the units that drivers use: 0.1, 0.125, 0.2, 0.25, 0.5, 1, 2, 4, 5 and 10 mm.
const USUAL_SCALES: [f64; 9] = [0.1, 0.125, 0.2, 0.25, 0.5, 2.0, 4.0, 5.0, 10.0];
/// A scale within this share of one of those is taken to be it.
const USUAL_TOLERANCE: f64 = 0.1;

/// Some points of an earlier frame.
struct Reference {
    seconds: f64,
    odom_from_camera: Pose,
    /// In the camera's frame, at the given scale.
    points: Vec<Vec3>,
}

/// The check of one depth camera.
pub struct DepthScaleCheck {
    intrinsics: Intrinsics,
    reference: Option<Reference>,
    /// For each scale, the points that have fitted it.
    votes: Vec<u32>,
    /// For each scale, the points that have missed it and fitted the given one.
    objections: Vec<u32>,
    /// And those that have done the opposite.
    gains: Vec<u32>,
    pairs: usize,
    is_done: bool,
}

impl DepthScaleCheck {
    /// One that has seen nothing yet.
    pub fn new(intrinsics: Intrinsics) -> Self {
        let none = vec![0; 2 * SCALE_STEPS + 1];
        Self {
            intrinsics,
            reference: None,
            votes: none.clone(),
            objections: none.clone(),
            gains: none,
            pairs: 0,
            is_done: false,
        }
    }

    /// Whether it needs no more frames.
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// Takes a frame with its pose. Returns the fault, once, if there is one.
    pub fn update(&mut self, image: &DepthImage, odom_from_camera: &Pose) -> Option<Fault> {
        let seconds = image.stamp.seconds();
        if let Some(reference) = self.reference.take().filter(|own| seconds - own.seconds < MAX_AGE) {
            let now_from_then = odom_from_camera.inv_mul(&reference.odom_from_camera);
            if now_from_then.translation.vector.norm() < BASELINE {
                self.reference = Some(reference);
                return None;
            }
            reference.points.iter().for_each(|point| self.vote(point, &now_from_then, image));
            self.pairs += 1;
        }
        self.reference =
            Some(Reference { seconds, odom_from_camera: *odom_from_camera, points: self.sample(image) });
        self.verdict()
    }

    fn vote(&mut self, point: &Vec3, now_from_then: &Pose, image: &DepthImage) {
        // None where the later frame does not show the point.
        let fits = |in_camera: Vec3| {
            let measured = depth_at(&self.intrinsics, image, &self.intrinsics.sees(&in_camera, 1.0)?)?;
            Some((measured / in_camera.z - 1.0).abs() < TOLERANCE)
        };
        // A point that fits without any travel lies on a plane along it, or moves with the rig.
        if fits(now_from_then.rotation * point) == Some(true) {
            return;
        }
        let at_step = |step: usize| fits(moved(now_from_then, &(point * scale(step))) / scale(step));
        let by_step: Vec<Option<bool>> = (0..self.votes.len()).map(at_step).collect();
        // On uneven ground, points that have truly left the image fit some larger scale by chance. The rest object.
        for (step, fit) in by_step.iter().enumerate() {
            match (by_step[SCALE_STEPS], fit) {
                (Some(true), Some(false)) => self.objections[step] += 1,
                (Some(false), Some(true)) => self.gains[step] += 1,
                _ => {}
            }
        }
        let fitting: Vec<usize> = (0..by_step.len()).filter(|&step| by_step[step] == Some(true)).collect();
        let Some((&first, &last)) = fitting.first().zip(fitting.last()) else { return };
        // A floor fits most scales, up to where its point leaves the image.
        let is_telling = last - first < MAX_FITTING_STEPS
            && [first.saturating_sub(1), last + 1].into_iter().all(|step| at_step(step) == Some(false));
        if is_telling {
            fitting.into_iter().for_each(|step| self.votes[step] += 1);
        }
    }

    fn verdict(&mut self) -> Option<Fault> {
        let most = self.votes.iter().copied().max()?;
        self.is_done = self.pairs >= MAX_PAIRS;
        if self.pairs < MIN_PAIRS || most < MIN_VOTES {
            return None;
        }
        self.is_done = true;
        let best: Vec<usize> =
            (0..self.votes.len()).filter(|&step| 4 * self.votes[step] >= 3 * most).collect();
        let step = best[best.len() / 2];
        let fitted = scale(step);
        let objections = self.objections[step];
        let gains = self.gains[step];
        tracing::debug!(fitted, votes = most, gains, objections, "the depths are compared with the odometry");
        let is_wrong = f64::from(objections) < MAX_WRONG_SHARE * f64::from(most + gains)
            && fitted.max(fitted.recip()) > MIN_ERROR;
        let usual = USUAL_SCALES.into_iter().find(|usual| (fitted / usual - 1.0).abs() < USUAL_TOLERANCE);
        is_wrong.then(|| Fault::DepthScale(usual.unwrap_or(fitted)))
    }

    fn sample(&self, image: &DepthImage) -> Vec<Vec3> {
        let [width, height] = self.intrinsics.size;
        let point = |index: usize| {
            let along = |cell: usize, side: usize| ((2 * cell + 1) * side / (2 * GRID)) as f64;
            let pixel = Pixel::new(along(index % GRID, width), along(index / GRID, height));
            let bearing = self.intrinsics.unproject(&pixel).filter(|bearing| bearing.z > 0.1)?;
            Some(bearing * (depth_at(&self.intrinsics, image, &pixel)? / bearing.z))
        };
        (0..GRID * GRID).filter_map(point).collect()
    }
}

fn depth_at(intrinsics: &Intrinsics, image: &DepthImage, pixel: &Pixel) -> Option<f64> {
    let index = pixel.y.round() as usize * intrinsics.size[0] + pixel.x.round() as usize;
    image.depths.get(index).map(|depth| f64::from(*depth)).filter(|depth| *depth > 0.0 && depth.is_finite())
}

fn scale(step: usize) -> f64 {
    SCALE_RATIO.powi(step as i32 - SCALE_STEPS as i32)
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::intrinsics::Model;
    use surefoot_types::Stamp;

    use super::*;

    /// The fault that 20 m over rolling ground show, with depths that are multiplied by `gain`.
    fn fault(gain: f64) -> Option<Fault> {
        let intrinsics = Intrinsics {
            focal: Pixel::repeat(60.0),
            centre: Pixel::new(39.5, 29.5),
            size: [80, 60],
            model: Model::Unified(0.0, [0.0; 8]),
        };
        // The world's axes are those of a level camera, so y is down.
        let ground = |at: &Vec3| {
            0.5 + 0.1 * (1.3 * at.z).sin() * (0.9 * at.x + 1.0).cos() + 0.03 * (4.0 * at.z + 3.0 * at.x).sin()
        };
        let mut check = DepthScaleCheck::new(intrinsics);
        (0..60).map(|step| 0.33 * f64::from(step)).find_map(|way| {
            let pose = Pose::new(Vec3::z() * way, Vec3::x() * -0.5);
            let depth = |index: u32| {
                let ray = Vec3::new(
                    (f64::from(index % 80) - 39.5) / 60.0,
                    (f64::from(index / 80) - 29.5) / 60.0,
                    1.0,
                );
                let is_under = |depth: &f64| {
                    let at = moved(&pose, &(ray * *depth));
                    at.y > ground(&at)
                };
                (0..500)
                    .map(|step| 0.3 * 1.006_f64.powi(step))
                    .find(is_under)
                    .map_or(0.0, |depth| (gain * depth) as f32)
            };
            let image = DepthImage {
                stamp: Stamp::from_seconds(way),
                sensor: 0,
                depths: (0..80 * 60).map(depth).collect(),
            };
            (!check.is_done()).then(|| check.update(&image, &pose)).flatten()
        })
    }

    #[test]
    fn rolling_ground_shows_a_wrong_unit_and_no_other() {
        assert_eq!(
            [1.0, 4.0, 0.25].map(fault),
            [None, Some(Fault::DepthScale(0.25)), Some(Fault::DepthScale(4.0))]
        );
    }
}
