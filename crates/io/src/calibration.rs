//! Calibration files as Kalibr wrote them.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use surefoot_types::ImuNoise;

use crate::rig_file::Positive;
use crate::{Error, Result, text};

const CURE: &str = "Give a camchain or imu file as Kalibr wrote it.";

/// What the calibration files say together.
#[derive(Clone, Debug, Default)]
pub(crate) struct Calibration {
    pub(crate) imu: Option<ImuCalibration>,
    /// The names of the cameras.
    pub(crate) cameras: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct ImuCalibration {
    pub(crate) rostopic: Option<String>,
    gyroscope_noise_density: Positive,
    accelerometer_noise_density: Positive,
    gyroscope_random_walk: Positive,
    accelerometer_random_walk: Positive,
}

impl ImuCalibration {
    pub(crate) fn noise(&self) -> ImuNoise {
        ImuNoise {
            gyro: self.gyroscope_noise_density.0,
            accel: self.accelerometer_noise_density.0,
            gyro_walk: self.gyroscope_random_walk.0,
            accel_walk: self.accelerometer_random_walk.0,
        }
    }
}

impl Calibration {
    pub(crate) fn read(&mut self, path: &Path) -> Result<()> {
        #[derive(Default, Deserialize)]
        struct Chain {
            imu0: Option<ImuCalibration>,
        }
        let keys: BTreeMap<String, IgnoredAny> = text::read_yaml(path, CURE)?;
        let is_camera =
            |key: &&String| key.strip_prefix("cam").is_some_and(|number| number.parse::<u8>().is_ok());
        let cameras: Vec<String> = keys.keys().filter(is_camera).cloned().collect();
        // Kalibr's input has the IMU's figures at the top, and its output has them under `imu0`.
        let imu = match keys.keys().any(|key| key.ends_with("_noise_density")) {
            true => text::read_yaml::<Option<ImuCalibration>>(path, CURE)?,
            false => text::read_yaml::<Chain>(path, CURE)?.imu0,
        };
        if imu.is_none() && cameras.is_empty() {
            return Err(Error::file(path, "it calibrates neither a camera nor an IMU", CURE));
        }
        self.imu = imu.or(self.imu.take());
        self.cameras.extend(cameras);
        Ok(())
    }
}
