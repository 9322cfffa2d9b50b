//! What a stage has found wrong with a sensor, by comparing it with the others and with physics.

use surefoot_geometry::Rotation;

use crate::SensorId;

/// A fault of one sensor.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    /// The sensor that it was found by.
    pub sensor: SensorId,
    /// What is wrong.
    pub fault: Fault,
}

impl Finding {
    /// Whether another is of the same sensor and the same kind of fault.
    pub fn is_like(&self, other: &Self) -> bool {
        self.sensor == other.sensor
            && std::mem::discriminant(&self.fault) == std::mem::discriminant(&other.fault)
    }
}

/// What is wrong with a sensor, its driver or its calibration.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// It agrees with the gyro if this many seconds are added to its stamps.
    ClockOffset(f64),
    /// It agrees with the gyro if its extrinsics on the IMU are inverted.
    InvertedExtrinsics,
    /// It agrees with the gyro if its extrinsics are followed by this rotation of its own frame.
    Turned(Rotation),
    /// The gyro reads this many times the rate that it sees.
    GyroScale(f64),
    /// The accelerometer feels the opposite of the accelerations that it sees.
    AccelerometerNegated,
    /// It and the gyro differ by this share of the rotation, for no known reason.
    GyroDisagrees(f64),
    /// It and the camera at this place in the rig give each other's images.
    EyesSwapped(usize),
    /// Its stereo partner at this place in the rig takes its images so many seconds later.
    NotSimultaneous(usize, f64),
    /// Its images are full of a projector's dots.
    ProjectedDots,
    /// This share of its image shows things that are fixed to it.
    FixedToCamera(f64),
    /// Each leg's joints come under the names of the leg at this place in the rig.
    LegsSwapped(Vec<usize>),
    /// The feet's forces are not those of the feet that they name.
    ForcesSwapped,
    /// The feet's forces do not follow their steps.
    ForcesDead,
    /// Its depths must be multiplied by this.
    DepthScale(f64),
}

/// What a host does about a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    /// The stage copes with it, so the user is only told.
    Warn,
    /// The decoder can undo it, and then the stage starts again.
    Correct,
    /// No guess is safe. The command ends, and a node leaves the sensor out.
    Refuse,
}

impl Fault {
    /// What a host does about it.
    pub fn response(&self) -> Response {
        match self {
            Self::GyroDisagrees(_)
            | Self::NotSimultaneous(..)
            | Self::ProjectedDots
            | Self::FixedToCamera(_) => Response::Warn,
            Self::ClockOffset(_)
            | Self::EyesSwapped(_)
            | Self::LegsSwapped(_)
            | Self::ForcesSwapped
            | Self::ForcesDead
            | Self::DepthScale(_) => Response::Correct,
            Self::InvertedExtrinsics | Self::Turned(_) | Self::GyroScale(_) | Self::AccelerometerNegated => {
                Response::Refuse
            }
        }
    }
}
