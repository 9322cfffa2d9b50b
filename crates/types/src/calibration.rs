//! What a walk has shown of the sensors: the one message that flows back to the front ends.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;

use crate::{Adjustment, Quantity, SensorId, Stamp};

/// What becomes of the given calibration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CalibrationMode {
    /// It is used as it is.
    Off,
    /// A sensor is adjusted once the walk has shown that it needs it.
    #[default]
    Online,
    /// The host sets the adjustments, from an earlier pass. The stages still estimate them.
    Replay,
}

/// How the rig calibrates itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CalibrationSettings {
    /// What becomes of the given calibration.
    pub mode: CalibrationMode,
    /// It is only a first guess, which need not be disproved.
    pub is_guess: bool,
    /// The extrinsics may be off by far more than a drawing's.
    pub is_rough: bool,
    /// Whether the cameras' extrinsics are to move from the start, or never. None leaves it to the evidence.
    pub moves_cameras: Option<bool>,
}

/// How a tracked camera forms its images, as it was given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lens {
    /// Those that the front end's bearings are made with.
    pub intrinsics: Intrinsics,
    /// Seconds from the first row to the last; zero for a global shutter.
    pub readout: f64,
    /// Its intrinsics are not estimated, since depths are looked up by them.
    pub is_fixed: bool,
    /// Its images are made from events, in part or whole.
    pub has_events: bool,
}

/// One sensor's calibration.
#[derive(Clone, Debug, PartialEq)]
pub struct SensorEstimate {
    /// Its name.
    pub sensor: SensorId,
    /// Its extrinsics on the base, as they were given.
    pub given: Pose,
    /// Of a tracked camera.
    pub lens: Option<Lens>,
    /// What is in use.
    pub applied: Adjustment,
    /// What fits the walk best, in use or not.
    pub best: Adjustment,
    /// The standard deviations of that; zero for what is not estimated.
    pub sigmas: Adjustment,
}

impl SensorEstimate {
    /// Of a sensor of which nothing has been learnt.
    pub fn as_given(sensor: SensorId, given: Pose) -> Self {
        let none = Adjustment::default();
        Self { sensor, given, lens: None, applied: none, best: none, sigmas: none }
    }

    /// What a LiDAR's front end knows: its time offset and the standard deviation of that, in s.
    pub fn of_clock(sensor: SensorId, offset: f64, sigma: f64) -> Self {
        let mut own = Self::as_given(sensor, Pose::identity());
        own.set(Quantity::TimeOffset, offset, sigma);
        own
    }

    /// Sets a quantity of one entry that is in use as soon as it is estimated, unless it has run away.
    pub fn set(&mut self, quantity: Quantity, value: f64, sigma: f64) {
        if !Adjustment::uniform(&[(quantity, value)]).is_plausible() {
            return;
        }
        self.applied.get_mut(quantity).fill(value);
        self.best.get_mut(quantity).fill(value);
        self.sigmas.get_mut(quantity).fill(sigma);
    }

    /// The extrinsics that are in use.
    pub fn base_from_sensor(&self) -> Pose {
        self.applied.extrinsics(&self.given)
    }
}

/// The estimates of one stage: the backend's of LiDARs and cameras, or the mapper's of depth cameras.
#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    /// It takes effect for what is measured after this time.
    pub stamp: Stamp,
    /// When the rig was last knocked, if it was. The estimates describe it since then.
    pub knock: Option<Knock>,
    /// In order of their names.
    pub sensors: Vec<SensorEstimate>,
}

/// A sensor has moved on the rig.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Knock {
    /// When, to within a second or so.
    pub stamp: Stamp,
    /// The sensor, or the first camera of a stereo pair.
    pub sensor: SensorId,
}

impl Calibration {
    /// Several as one, with the latest stamp and the latest knock.
    pub fn joined(all: Vec<Self>) -> Option<Self> {
        Some(Self {
            stamp: all.iter().map(|own| own.stamp).max()?,
            knock: all.iter().filter_map(|own| own.knock).max_by_key(|knock| knock.stamp),
            sensors: all.into_iter().flat_map(|own| own.sensors).collect(),
        })
    }

    /// A sensor's adjustment that is in use, if it has one.
    pub fn applied(&self, sensor: SensorId) -> Option<&Adjustment> {
        self.sensors.iter().find(|own| own.sensor == sensor).map(|own| &own.applied)
    }
}
