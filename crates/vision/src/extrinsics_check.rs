//! Holds a camera's own turns against the gyro's, which shows a mount that is far off.

use std::fmt;

use surefoot_geometry::{Mat3, Rotation, Vec3, alignment, so3};

/// A verdict needs this many frames, and this sum of the squared changes of their turns, in rad².
const EVIDENCE: (usize, f64) = (15, 0.005);
/// The mount is wrong if it misses by over the first share of those changes, and another by under the second
/// share of that.
const MISFIT: (f64, f64) = (0.5, 0.2);

/// What is wrong with a camera's mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtrinsicsFault {
    /// Its inverse fits.
    Backwards,
    /// Some other rotation does.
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

#[derive(Default)]
pub(crate) struct MountCheck {
    /// The last turn by the images and by the gyro. Only changes count, since steady travel looks like turning.
    last: Option<[Vec3; 2]>,
    frames: usize,
    /// The sums of their squares, and of the gyro's times the images'.
    squares: [f64; 2],
    products: Mat3,
    pub(crate) fault: Option<ExtrinsicsFault>,
}

impl MountCheck {
    /// Takes the turn between two frames along the camera's axes and along the IMU's, if both are known.
    pub(crate) fn watch(&mut self, turns: Option<[Rotation; 2]>, imu_from_camera: &Rotation) {
        let turns = turns.map(|both| both.map(|turn| so3::log(&turn)));
        let Some((now, last)) = turns.zip(std::mem::replace(&mut self.last, turns)) else { return };
        let [own, gyro] = [0, 1].map(|side| now[side] - last[side]);
        self.squares = [self.squares[0] + own.norm_squared(), self.squares[1] + gyro.norm_squared()];
        self.products = self.products + gyro * own.transpose();
        self.frames = self.frames + 1;
        if self.frames >= EVIDENCE.0 && self.squares[1] > EVIDENCE.1 {
            *self = Self {
                last: self.last,
                fault: self.fault.or(self.verdict(imu_from_camera)),
                ..Self::default()
            };
        }
    }

    fn verdict(&self, given: &Rotation) -> Option<ExtrinsicsFault> {
        let misfit = |mount: &Rotation| {
            self.squares[0] + self.squares[1] - 2.0 * so3::matrix(mount).dot(&self.products)
        };
        let others = [
            (given.inverse(), ExtrinsicsFault::Backwards),
            (alignment::nearest_rotation(&self.products), ExtrinsicsFault::Turned),
        ];
        let better = others.into_iter().find(|(mount, _)| misfit(mount) < MISFIT.1 * misfit(given));
        better.filter(|_| misfit(given) > MISFIT.0 * self.squares[1]).map(|(_, fault)| fault)
    }
}
