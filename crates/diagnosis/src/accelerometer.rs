//! Compares a sensor's accelerations with the accelerometer's.

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_types::{ImuHistory, StampedPose};

/// The accelerations that are felt must vary by this much, as a root mean square in m/s².
const MIN_EXCITATION: f64 = 0.15;
/// Fewer of them decide nothing.
const MIN_ACCELERATIONS: usize = 15;
/// The two are opposed if they correlate less than this.
const MAX_OPPOSED_CORRELATION: f64 = -0.6;

/// Whether the accelerometer feels the opposite of what a path of the IMU shows. The path must owe nothing to the
/// accelerometer, and its z need not be up: gravity is constant, and only changes count.
pub fn is_accelerometer_negated(path: &[StampedPose], imu: &ImuHistory) -> bool {
    let (seen, felt): (Vec<Vec3>, Vec<Vec3>) =
        path.windows(3).filter_map(|three| accelerations(three, imu)).unzip();
    let changes = |all: &[Vec3]| all.windows(2).map(|two| two[1] - two[0]).collect::<Vec<Vec3>>();
    let seen = changes(&seen);
    let felt = changes(&felt);
    let product = |a: &[Vec3], b: &[Vec3]| a.iter().zip(b).map(|(a, b)| a.dot(b)).sum::<f64>();
    let correlation = product(&seen, &felt) / (product(&seen, &seen) * product(&felt, &felt)).sqrt();
    tracing::debug!(correlation, "the sensor's accelerations are compared with the accelerometer's");
    felt.len() >= MIN_ACCELERATIONS
        && product(&felt, &felt) > MIN_EXCITATION.powi(2) * felt.len() as f64
        && correlation < MAX_OPPOSED_CORRELATION
}

/// The mean acceleration through three poses, and the mean specific force, both in the path's frame.
fn accelerations(three: &[StampedPose], imu: &ImuHistory) -> Option<(Vec3, Vec3)> {
    let [first, middle, last] = three else { return None };
    if !imu.covers(first.stamp, last.stamp) {
        return None;
    }
    let before = middle.stamp.since(first.stamp);
    let after = last.stamp.since(middle.stamp);
    let second_difference =
        |[a, b, c]: [Vec3; 3]| ((c - b) / after - (b - a) / before) / (0.5 * (before + after));
    let carry = |body, ends| imu.carry(body, ends, &Reading::default(), &Vec3::zeros());
    let start = Kinematics { rotation: first.pose.rotation, ..Kinematics::default() };
    let at_middle = carry(start, [first.stamp, middle.stamp]);
    let at_end = carry(at_middle, [middle.stamp, last.stamp]);
    Some((
        second_difference([first, middle, last].map(|own| own.pose.translation.vector)),
        second_difference([start, at_middle, at_end].map(|body| body.position)),
    ))
}
