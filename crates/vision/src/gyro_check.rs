//! Compares a camera's turns with the gyro's, a few seconds at a time.

use surefoot_diagnosis::{Comparison, GyroVerdict, Turn};
use surefoot_geometry::Rotation;
use surefoot_types::{Fault, ImuHistory};

/// A verdict needs this many seconds of frames.
const SPAN: f64 = 2.5;
/// Or this many frames, which bounds its time.
const MAX_TURNS: usize = 200;
/// The two agree if they differ by less than this share. Parallax makes a camera's turns rough.
const TOLERANCE: f64 = 0.4;
/// A smaller clock offset, in s, is left to the backend, which estimates it.
const MIN_CLOCK_OFFSET: f64 = 0.02;
/// After this many agreements, the check ends.
const AGREEMENTS: usize = 3;

#[derive(Default)]
pub(crate) struct GyroCheck {
    turns: Vec<Turn>,
    agreements: usize,
}

impl GyroCheck {
    /// Takes the turn up to a new frame, by its images alone.
    pub(crate) fn update(
        &mut self,
        turn: Turn,
        imu: &ImuHistory,
        imu_from_camera: Rotation,
    ) -> Option<Fault> {
        if self.agreements >= AGREEMENTS || imu.extent().is_none() {
            return None;
        }
        self.turns.push(turn);
        if turn.to.since(self.turns[0].from) < SPAN && self.turns.len() < MAX_TURNS {
            return None;
        }
        let turns = std::mem::take(&mut self.turns);
        let comparison = Comparison {
            turns: &turns,
            imu,
            imu_from_sensor: imu_from_camera,
            compares_changes: true,
            tolerance: TOLERANCE,
        };
        match comparison.verdict() {
            GyroVerdict::Agrees => self.agreements += 1,
            // Blur or something that fills the view may be the cause, which the backend notices too.
            GyroVerdict::Undecided | GyroVerdict::Disagrees(Fault::GyroDisagrees(_)) => {}
            GyroVerdict::Disagrees(Fault::ClockOffset(offset)) if offset.abs() < MIN_CLOCK_OFFSET => {}
            GyroVerdict::Disagrees(fault) => return Some(fault),
        }
        None
    }
}
