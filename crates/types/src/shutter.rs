//! How a camera turns while its rolling shutter reads the rows out.

use surefoot_geometry::{Rotation, Vec3, so3};

use crate::{ImuHistory, Stamp};

/// The turn is interpolated within this many bands of rows, which follows a heel strike.
const BANDS: usize = 6;
/// A shorter readout, in s, is not worth undoing.
const MIN_READOUT: f64 = 1e-3;

/// One image's readout. Its stamp is the time of the middle row.
#[derive(Clone, Debug)]
pub struct Shutter {
    readout: f64,
    /// The camera's turn from the stamp to each boundary of the bands.
    turns: [Vec3; BANDS + 1],
}

impl Shutter {
    /// None for a global shutter, or without the gyro.
    pub fn new(imu: &ImuHistory, stamp: Stamp, readout: f64, imu_from_camera: &Rotation) -> Option<Self> {
        let turn = |boundary: usize| {
            let time = stamp.plus((boundary as f64 / BANDS as f64 - 0.5) * readout);
            let of_imu = if time < stamp { imu.turn(time, stamp).inverse() } else { imu.turn(stamp, time) };
            imu_from_camera.inverse() * so3::log(&of_imu)
        };
        let is_known = readout.abs() > MIN_READOUT && imu.covers(stamp.plus(-readout.abs()), stamp);
        is_known.then(|| Self { readout, turns: std::array::from_fn(turn) })
    }

    /// A pixel's row as a share of the image's height, from -0.5 at the top to 0.5 at the bottom.
    pub fn row(y: f32, height: usize) -> f64 {
        ((f64::from(y) + 0.5) / height as f64 - 0.5).clamp(-0.5, 0.5)
    }

    /// In s.
    pub fn readout(&self) -> f64 {
        self.readout
    }

    /// A direction that was seen in a row, in the camera's frame at the image's stamp.
    pub fn undo(&self, direction: &Vec3, row: f64) -> Vec3 {
        let along = (row + 0.5) * BANDS as f64;
        let band = (along as usize).min(BANDS - 1);
        so3::exp(&self.turns[band].lerp(&self.turns[band + 1], along - band as f64)) * direction
    }
}
