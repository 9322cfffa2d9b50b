//! Compares a camera's rotations with the gyro's, which shows extrinsics that are far off.

use std::fmt;

use surefoot_geometry::{Mat3, Rotation, Vec3, alignment, so3};

/// A verdict needs this many frames, so that one bad frame does not decide it.
const MIN_FRAMES: usize = 15;
/// It also needs this much excitation: the sum of the squared changes of the gyro's rotation, in rad².
const MIN_EXCITATION: f64 = 0.005;
/// The given extrinsics are in doubt if their squared error is over this share of the excitation.
const MAX_RELATIVE_ERROR: f64 = 0.5;
/// They are wrong if another rotation leaves under this share of their squared error.
const EXPLAINED: f64 = 0.2;

/// What is wrong with the rotation of a camera's extrinsics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtrinsicsFault {
    /// Its inverse fits.
    Backwards,
    /// Some other rotation fits.
    Turned,
}

impl fmt::Display for ExtrinsicsFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Backwards => {
                "the gyro disagrees with its images, but agrees with the inverse of its mount, so the path is in \
                 doubt. `T_cam_imu` is the IMU's pose in the camera's frame"
            }
            Self::Turned => {
                "the gyro disagrees with its images, but agrees with another mount, so the path is in doubt. A \
                 camera's frame has z ahead, x to the right and y down"
            }
        })
    }
}

/// The rig's rotation from one frame to the next, measured twice.
#[derive(Clone, Copy)]
pub(crate) struct Rotations {
    /// By the images, in the camera's frame.
    pub(crate) in_camera: Rotation,
    /// By the gyro, in the IMU's frame.
    pub(crate) in_imu: Rotation,
}

/// Sums over pairs of vectors, from which the squared error of any rotation between them follows (Wahba's problem).
#[derive(Default)]
struct Sums {
    count: usize,
    camera_squares: f64,
    imu_squares: f64,
    /// Of `in_imu in_cameraᵀ`.
    products: Mat3,
}

impl Sums {
    fn add(&mut self, in_camera: &Vec3, in_imu: &Vec3) {
        self.count += 1;
        self.camera_squares += in_camera.norm_squared();
        self.imu_squares += in_imu.norm_squared();
        self.products += in_imu * in_camera.transpose();
    }

    fn squared_error(&self, imu_from_camera: &Rotation) -> f64 {
        self.camera_squares + self.imu_squares - 2.0 * so3::matrix(imu_from_camera).dot(&self.products)
    }

    fn verdict(&self, given: &Rotation) -> Option<ExtrinsicsFault> {
        let error = self.squared_error(given);
        let is_in_doubt = error > MAX_RELATIVE_ERROR * self.imu_squares;
        let explains = |other: Rotation| is_in_doubt && self.squared_error(&other) < EXPLAINED * error;
        if explains(given.inverse()) {
            Some(ExtrinsicsFault::Backwards)
        } else if explains(alignment::nearest_rotation(&self.products)) {
            Some(ExtrinsicsFault::Turned)
        } else {
            None
        }
    }
}

#[derive(Default)]
pub(crate) struct ExtrinsicsCheck {
    last: Option<Rotations>,
    /// Since the last verdict.
    sums: Sums,
    fault: Option<ExtrinsicsFault>,
}

impl ExtrinsicsCheck {
    /// Takes the rotations up to a new frame, or none if one of them is unknown.
    pub(crate) fn update(&mut self, rotations: Option<Rotations>, imu_from_camera: &Rotation) {
        let last = std::mem::replace(&mut self.last, rotations);
        let Some((now, last)) = rotations.zip(last) else { return };
        // Only changes count, since to a camera steady travel looks like turning.
        let in_camera = so3::log(&now.in_camera) - so3::log(&last.in_camera);
        let in_imu = so3::log(&now.in_imu) - so3::log(&last.in_imu);
        self.sums.add(&in_camera, &in_imu);
        if self.sums.count < MIN_FRAMES || self.sums.imu_squares <= MIN_EXCITATION {
            return;
        }
        let sums = std::mem::take(&mut self.sums);
        if self.fault.is_none()
            && let Some(fault) = sums.verdict(imu_from_camera)
        {
            tracing::debug!(?fault, "the extrinsics disagree with the gyro");
            self.fault = Some(fault);
        }
    }

    /// The first fault that was found.
    pub(crate) fn fault(&self) -> Option<ExtrinsicsFault> {
        self.fault
    }
}
