//! Self-calibration in the smoother. Each sensor's adjustment is a parameter of the window: solves hold it, and the
//! factors that are marginalised say what they know of it. Twice a second that goes to the calibrator.

use nalgebra::{DMatrix, DVector};
use surefoot_calibration::{Calibrator, Evidence};
use surefoot_geometry::Pose;
use surefoot_solver::Likelihood;
use surefoot_types::{
    Calibration, CalibrationMode, Quantity, Rig, SensorEstimate, SensorId, SensorKind, Stamp, StampedPose,
};

use crate::smoother::Smoother;

/// The seconds of marginalised states that make one piece of evidence.
const PERIOD: f64 = 0.49;
/// The body stood if it moved by less than this many metres in that time.
const MIN_TRAVEL: f64 = 0.04;
/// And turned by less than this many radians.
const MIN_TURN: f64 = 0.04;
/// What a standing rig measures is mostly the same error again, so the calibration is reported only this often, in s.
const STANDING_PERIOD: f64 = 5.0;
/// Beyond this speed, in m/s, evidence counts for less. A vehicle hardly turns, and its features are far and short-lived,
/// so errors that no model has outweigh what it shows.
const WALKING_SPEED: f64 = 2.0;

/// What a step has brought.
pub(crate) enum Progress {
    None,
    /// There are new estimates.
    Estimated,
    /// The window holds measurements of two different rigs.
    Knocked,
}

pub(crate) struct SelfCalibration {
    calibrator: Calibrator,
    is_on: bool,
    /// The user has asked for a calibration, so there is no good one to protect.
    is_guess: bool,
    /// Without an IMU, the first sensor is what the others are placed against.
    has_imu: bool,
    base_from_body: Pose,
    /// The oldest state when evidence was last taken.
    taken_at: Option<StampedPose>,
    /// No evidence from before this time counts.
    distrusted_until: Stamp,
    reported_at: Stamp,
    /// What the LiDARs' front ends have found of their clocks.
    clocks: Vec<SensorEstimate>,
}

impl SelfCalibration {
    pub(crate) fn new(rig: &Rig) -> Self {
        Self {
            calibrator: Calibrator::new(rig.calibration),
            is_on: rig.calibration.mode != CalibrationMode::Off,
            is_guess: rig.calibration.is_guess,
            has_imu: rig.imu().is_some(),
            base_from_body: rig.base_from_body(),
            taken_at: None,
            distrusted_until: Stamp::MIN,
            reported_at: Stamp::MIN,
            clocks: Vec::new(),
        }
    }

    /// Takes on a sensor, if it is of a kind that is calibrated here.
    pub(crate) fn add(&mut self, sensor: SensorId, body_from_sensor: &Pose) {
        if matches!(sensor.kind, SensorKind::Lidar | SensorKind::Camera) {
            let is_reference = !self.has_imu && self.calibrator.sensors().is_empty();
            self.calibrator.add(sensor, self.base_from_body * body_from_sensor, is_reference);
            // Only such a sensor measures the motion well enough to show the IMU's errors.
            if self.has_imu {
                self.calibrator.add(SensorId::IMU, self.base_from_body, true);
            }
        }
    }

    /// Notes a LiDAR's time offset, which its front end estimates.
    pub(crate) fn note_clock(&mut self, estimate: &SensorEstimate) {
        self.clocks.retain(|known| known.sensor != estimate.sensor);
        self.clocks.push(estimate.clone());
    }

    /// Leaves out the evidence up to a time, since the smoother's model does not hold until then.
    pub(crate) fn distrust_until(&mut self, stamp: Stamp) {
        self.distrusted_until = self.distrusted_until.max(stamp);
    }

    /// Uses the adjustments of an earlier pass.
    pub(crate) fn replay(&mut self, calibration: &Calibration) {
        self.calibrator.replay(calibration);
    }

    /// A new window has its first state.
    pub(crate) fn begin(&mut self) {
        self.taken_at = None;
    }

    /// Gives a window that is about to marginalise the parameter of the IMU's adjustment, if it lacks that.
    pub(crate) fn prepare(&self, smoother: &mut Smoother) {
        let imu = self.calibrator.sensors().iter().find(|own| own.sensor == SensorId::IMU);
        if let Some(imu) = imu.filter(|_| smoother.window().imu_parameter().is_none()) {
            smoother.estimate_imu(&imu.applied);
        }
    }

    /// Takes the evidence of the states that have left the window, if it is due.
    pub(crate) fn step(&mut self, smoother: &mut Smoother) -> Progress {
        let window = smoother.window();
        let oldest =
            StampedPose { stamp: window.oldest().stamp, pose: window.values()[window.oldest().pose] };
        let start = *self.taken_at.get_or_insert(oldest);
        if !self.is_on || oldest.stamp.since(start.stamp) < PERIOD {
            return Progress::None;
        }
        self.taken_at = Some(oldest);
        let Some(likelihood) = smoother.take_likelihood() else { return Progress::None };
        let motion = start.pose.inv_mul(&oldest.pose);
        let has_moved = motion.translation.vector.norm() > MIN_TRAVEL || motion.rotation.angle() > MIN_TURN;
        if has_moved && self.distrusted_until < start.stamp {
            let mut evidence = self.evidence(&likelihood, smoother);
            let speed = motion.translation.vector.norm() / oldest.stamp.since(start.stamp);
            if speed > WALKING_SPEED && !self.is_guess {
                evidence.weigh((WALKING_SPEED / speed).powi(2));
            }
            if self.calibrator.update(evidence, [start.stamp, oldest.stamp]) {
                return Progress::Knocked;
            }
        } else if oldest.stamp.since(self.reported_at) < STANDING_PERIOD {
            return Progress::None;
        }
        self.reported_at = oldest.stamp;
        Progress::Estimated
    }

    /// The estimates, with those of the clocks and shutters, which are not the calibrator's.
    pub(crate) fn calibration(&self, stamp: Stamp, smoother: &Smoother) -> Calibration {
        let mut calibration = self.calibrator.calibration(stamp);
        for own in &mut calibration.sensors {
            smoother.sources().iter().for_each(|source| source.complete(own, smoother.window()));
            if let Some(clock) = self.clocks.iter().find(|clock| clock.sensor == own.sensor) {
                own.set(Quantity::TimeOffset, clock.best.time_offset(), clock.sigmas.time_offset());
            }
        }
        calibration
    }

    /// A likelihood in the calibrator's order. A source's parameter holds the first entries of its sensor's adjustment.
    fn evidence(&self, likelihood: &Likelihood, smoother: &Smoother) -> Evidence {
        let of_sources = smoother
            .sources()
            .iter()
            .flat_map(|source| source.parameters())
            .map(|(sensor, id)| (id, sensor, 0));
        let of_imu = smoother
            .window()
            .imu_parameter()
            .map(|id| (id, SensorId::IMU, Quantity::GyroMatrix.rows().start));
        let known: Vec<_> = of_sources.chain(of_imu).collect();
        let applied = self.calibrator.applied();
        let mut selection = DMatrix::zeros(applied.len(), likelihood.gradient.len());
        let mut column = 0;
        for &(id, dim) in &likelihood.parameters {
            let own = known.iter().find(|(own, ..)| *own == id);
            if let Some(row) =
                own.and_then(|&(_, sensor, first)| Some(self.calibrator.offset_of(sensor)? + first))
            {
                selection.view_mut((row, column), (dim, dim)).fill_with_identity();
            }
            column += dim;
        }
        let gradient: DVector<f64> = &selection * &likelihood.gradient;
        Evidence::of_cost(&selection * &likelihood.hessian * selection.transpose(), &gradient, &applied)
    }
}
