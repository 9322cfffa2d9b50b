//! Calibrates depth cameras. The flat parts of a frame must lie where a LiDAR has them, and where the camera itself
//! saw them a moment before.

use std::collections::{BTreeMap, VecDeque};

use nalgebra::{DMatrix, DVector, SMatrix, SVector};
use surefoot_geometry::{Pose, Vec3, moved, pose, so3};
use surefoot_types::{
    Adjustment, Calibration, CalibrationMode, CalibrationSettings, Quantity, Ranges, Sensor, SensorId,
    SensorKind, Stamp,
};

use crate::patches::Patches;
use crate::{Calibrator, Evidence, tolerances};

/// A depth camera has only the first entries of an adjustment.
const DIM: usize = Quantity::Scale.rows().end;
/// The unknowns of one comparison: the adjustment, and the odometry's error between the two sides.
const UNKNOWNS: usize = DIM + 6;
/// The seconds between the frames that are used.
const PERIOD: f64 = 0.3;
/// A frame is compared with the camera's own that are this many of those earlier.
const LOOK_BACK: [usize; 2] = [2, 6];
/// Nothing older is compared with it, in s.
const MAX_AGE: f64 = 3.0;
/// The rig stood if it moved by less than this many metres between two frames, and turned by fewer radians.
const MIN_MOTION: f64 = 0.025;
/// About this many points of a scan are kept.
const SCAN_POINTS: usize = 6000;
/// A point that lies further from a patch is of something else, in m.
const MAX_DISTANCE: f64 = 0.2;
/// The width of the robust loss in each iteration, in m. It starts wide enough for a drawing's errors.
const LOSS_WIDTHS: [f64; 5] = [0.1, 0.04, 0.02, 0.01, 0.01];
/// Fewer matches say nothing.
const MIN_MATCHES: usize = 30;
/// The odometry's error within a second, in rad and in m.
const ODOMETRY_SIGMAS: [f64; 2] = [0.002, 0.004];

/// The base's motion in `odom` at one instant.
#[derive(Clone, Copy)]
pub struct Motion {
    /// Its pose.
    pub pose: Pose,
    /// Along `odom`'s axes, in rad/s.
    pub rate: Vec3,
    /// Likewise, in m/s.
    pub velocity: Vec3,
}

/// A depth frame, as it was measured.
struct Frame {
    stamp: Stamp,
    /// The seconds that had been added to its stamp.
    time_offset: f64,
    motion: Motion,
    given: Pose,
    patches: Patches,
}

/// A frame under some adjustment.
struct Placed<'a> {
    frame: &'a Frame,
    adjustment: &'a Adjustment,
    odom_from_sensor: Pose,
}

/// A LiDAR's points in `odom`.
struct Scan {
    stamp: Stamp,
    points: Vec<Vec3>,
    /// In m².
    variance: f64,
}

/// A point's distance from a patch.
struct Match {
    distance: f64,
    variance: f64,
    jacobian: SVector<f64, UNKNOWNS>,
}

/// Calibrates each depth camera on its own.
#[derive(Default)]
pub struct DepthCalibrator {
    settings: CalibrationSettings,
    cameras: BTreeMap<SensorId, Camera>,
    /// Each LiDAR's latest.
    scans: BTreeMap<SensorId, Scan>,
}

struct Camera {
    calibrator: Calibrator,
    /// Newest first.
    frames: VecDeque<Frame>,
}

impl DepthCalibrator {
    /// Takes the depth cameras among some sensors. Those that it has already keep what has been learnt of them.
    pub fn set_sensors(&mut self, sensors: &[Sensor], settings: CalibrationSettings) {
        self.settings = settings;
        let mut known = std::mem::take(&mut self.cameras);
        let is_calibrated =
            |sensor: &&Sensor| sensor.id.kind == SensorKind::Depth && settings.mode != CalibrationMode::Off;
        for sensor in sensors.iter().filter(is_calibrated) {
            let is_same = |camera: &Camera| camera.calibrator.sensors()[0].given == sensor.base_from_sensor;
            let camera = known.remove(&sensor.id).filter(is_same).unwrap_or_else(|| {
                let mut calibrator = Calibrator::new(settings);
                calibrator.add(sensor.id, sensor.base_from_sensor, false);
                Camera { calibrator, frames: VecDeque::new() }
            });
            self.cameras.insert(sensor.id, camera);
        }
    }

    /// A depth camera's adjustment that is in use.
    pub fn applied(&self, sensor: SensorId) -> Option<&Adjustment> {
        self.cameras.get(&sensor).map(|camera| &camera.calibrator.sensors()[0].applied)
    }

    /// Uses the adjustments of an earlier pass.
    pub fn replay(&mut self, calibration: &Calibration) {
        self.cameras.values_mut().for_each(|camera| camera.calibrator.replay(calibration));
    }

    /// The poses or the scans have been recalibrated by so many large changes.
    pub fn discount(&mut self, distance: f64) {
        self.cameras.values_mut().for_each(|camera| camera.calibrator.discount(distance));
        self.break_off();
    }

    /// Later poses do not fit those so far.
    pub fn break_off(&mut self) {
        self.scans.clear();
        self.cameras.values_mut().for_each(|camera| camera.frames.clear());
    }

    /// Takes a LiDAR's de-skewed scan, with the base's pose at its time.
    pub fn push_scan(&mut self, lidar: SensorId, ranges: &Ranges, odom_from_base: &Pose) {
        let is_due = self.scans.get(&lidar).is_none_or(|last| ranges.stamp.since(last.stamp) > PERIOD / 2.0);
        if is_due && !self.cameras.is_empty() {
            let odom_from_lidar = odom_from_base * ranges.base_from_sensor;
            // An odd stride does not fall in step with the beams.
            let some = ranges.points.iter().step_by((ranges.points.len() / SCAN_POINTS) | 1);
            let points = some.map(|point| moved(&odom_from_lidar, &point.map(f64::from).into())).collect();
            self.scans.insert(
                lidar,
                Scan { stamp: ranges.stamp, points, variance: f64::from(ranges.noise[0]).powi(2) },
            );
        }
    }

    /// Takes a depth frame whose stamp alone has been adjusted. Returns the camera's calibration if that is new.
    pub fn push_frame(
        &mut self,
        sensor: SensorId,
        ranges: &Ranges,
        motion: impl FnOnce() -> Option<Motion>,
    ) -> Option<Calibration> {
        let Camera { calibrator, frames } = self.cameras.get_mut(&sensor)?;
        if frames.front().is_some_and(|last| ranges.stamp.since(last.stamp) < PERIOD) {
            return None;
        }
        let motion = motion()?;
        let step = frames.front().map(|last| last.motion.pose.inv_mul(&motion.pose));
        if step.is_some_and(|step| step.translation.vector.norm().max(step.rotation.angle()) < MIN_MOTION) {
            return None;
        }
        let own = &calibrator.sensors()[0];
        let frame = Frame {
            stamp: ranges.stamp,
            time_offset: own.applied.time_offset(),
            motion,
            given: own.given,
            patches: Patches::new(ranges),
        };

        let at = own.best;
        let sigmas = tolerances::of_housing(sensor.kind, &self.settings).0
            + tolerances::of_sensor(sensor.kind, &self.settings).0;
        let sigmas = sigmas.fixed_resize(0.0);
        let placed = frame.placed(&at);
        let with_scans = self.scans.values().map(|scan| (scan.stamp, placed.matches_with_scan(scan)));
        let earlier = LOOK_BACK.iter().filter_map(|&back| frames.get(back - 1));
        let with_frames = earlier.map(|other| (other.stamp, placed.matches_with_frame(&other.placed(&at))));
        let mut evidence = Evidence::none(DIM);
        for (stamp, matches) in with_scans.chain(with_frames) {
            let age = frame.stamp.since(stamp).abs();
            weigh(&matches, age, &at, &sigmas)
                .filter(|_| age < MAX_AGE)
                .iter()
                .for_each(|own| evidence.add(own));
        }

        frames.push_front(frame);
        frames.truncate(LOOK_BACK[1]);
        // The first frame may be of a rig that stands.
        step?;
        evidence.grow(Adjustment::DIM);
        calibrator.update(evidence, [ranges.stamp.plus(-PERIOD), ranges.stamp]);
        Some(calibrator.calibration(ranges.stamp))
    }
}

impl Frame {
    fn placed<'a>(&'a self, adjustment: &'a Adjustment) -> Placed<'a> {
        let Motion { pose: base, rate, velocity } = self.motion;
        let delay = adjustment.time_offset() - self.time_offset;
        let odom_from_base =
            pose(so3::exp(&(rate * delay)) * base.rotation, base.translation.vector + velocity * delay);
        Placed {
            frame: self,
            adjustment,
            odom_from_sensor: odom_from_base * adjustment.extrinsics(&self.given),
        }
    }
}

impl Placed<'_> {
    fn matches_with_scan(&self, scan: &Scan) -> Vec<Match> {
        scan.points.iter().filter_map(|point| Some(self.match_point(point, scan.variance)?.0)).collect()
    }

    fn matches_with_frame(&self, earlier: &Self) -> Vec<Match> {
        let patches = earlier.frame.patches.iter().filter_map(|patch| {
            let point = moved(&earlier.odom_from_sensor, &(patch.centre * earlier.adjustment.scale()));
            let (mut own, normal) = self.match_point(&point, patch.variance)?;
            let mut by_adjustment = own.jacobian.fixed_rows_mut::<DIM>(0);
            by_adjustment += earlier.point_jacobian(&point).tr_mul(&normal);
            Some(own)
        });
        patches.collect()
    }

    /// Against the patch in its direction, whose normal in `odom` is returned too.
    fn match_point(&self, point: &Vec3, variance: f64) -> Option<(Match, Vec3)> {
        let offset = point - self.odom_from_sensor.translation.vector;
        let in_sensor = self.odom_from_sensor.rotation.inverse() * offset;
        let patch = self.frame.patches.towards(&in_sensor)?;
        let distance = patch.normal.dot(&(in_sensor - patch.centre * self.adjustment.scale()));
        let normal = (distance.abs() < MAX_DISTANCE).then(|| self.odom_from_sensor * patch.normal)?;
        let mut jacobian = SVector::<f64, UNKNOWNS>::zeros();
        let on_patch = point - normal * distance;
        jacobian.fixed_rows_mut::<DIM>(0).copy_from(&-self.point_jacobian(&on_patch).tr_mul(&normal));
        jacobian.fixed_rows_mut::<3>(DIM).copy_from(&offset.cross(&normal));
        jacobian.fixed_rows_mut::<3>(DIM + 3).copy_from(&normal);
        Some((Match { distance, variance: variance + patch.variance, jacobian }, normal))
    }

    /// How one of the frame's points moves in `odom` with the adjustment.
    fn point_jacobian(&self, point: &Vec3) -> SMatrix<f64, 3, DIM> {
        let Motion { pose: base, rate, velocity } = self.frame.motion;
        let rotation = so3::matrix(&self.odom_from_sensor.rotation);
        let offset = point - self.odom_from_sensor.translation.vector;
        let mut by_step = SMatrix::<f64, 3, 6>::zeros();
        by_step.fixed_columns_mut::<3>(0).copy_from(&(-offset.cross_matrix() * rotation));
        by_step.fixed_columns_mut::<3>(3).copy_from(&rotation);
        let mut jacobian = SMatrix::<f64, 3, DIM>::zeros();
        jacobian.fixed_columns_mut::<6>(0).copy_from(&(by_step * self.adjustment.extrinsics_jacobian()));
        let by_time = velocity + rate.cross(&(point - base.translation.vector));
        jacobian.set_column(Quantity::TimeOffset.rows().start, &by_time);
        jacobian.set_column(Quantity::Scale.rows().start, &(offset / self.adjustment.scale()));
        jacobian
    }
}

/// What the matches of one comparison say of the adjustment. Reweighting finds those that fit some adjustment within
/// its `sigmas`. The error of the odometry over `age` seconds is marginalised, since all of them share it.
fn weigh(matches: &[Match], age: f64, at: &Adjustment, sigmas: &SVector<f64, DIM>) -> Option<Evidence> {
    let of_odometry = |i: usize| ODOMETRY_SIGMAS[i / 3].powi(-2) / age.max(PERIOD);
    let mut hessian = SMatrix::<f64, UNKNOWNS, UNKNOWNS>::zeros();
    let mut gradient = SVector::<f64, UNKNOWNS>::zeros();
    let mut step = SVector::<f64, UNKNOWNS>::zeros();
    for width in LOSS_WIDTHS {
        hessian = SMatrix::from_fn(|i, j| if i == j && i >= DIM { of_odometry(i - DIM) } else { 0.0 });
        gradient.fill(0.0);
        for Match { distance, variance, jacobian } in matches {
            let excess = (distance + jacobian.dot(&step)).powi(2) / (width * width + variance);
            let weight = (variance * (1.0 + excess).powi(2)).recip();
            hessian.ger(weight, jacobian, jacobian, 1.0);
            gradient += jacobian * (weight * distance);
        }
        let prior = SVector::from_fn(|i, _| if i < DIM { sigmas[i].max(1e-6).powi(-2) } else { 0.0 });
        step = -(hessian + SMatrix::from_diagonal(&prior)).cholesky()?.solve(&gradient);
    }
    let gain = hessian.fixed_view::<DIM, 6>(0, DIM) * hessian.fixed_view::<6, 6>(DIM, DIM).try_inverse()?;
    let reduced = hessian.fixed_view::<DIM, DIM>(0, 0) - gain * hessian.fixed_view::<6, DIM>(DIM, 0);
    let gradient = gradient.fixed_rows::<DIM>(0) - gain * gradient.fixed_rows::<6>(DIM);
    (matches.len() >= MIN_MATCHES).then(|| {
        let [gradient, at] =
            [gradient, at.0.fixed_resize(0.0)].map(|own| DVector::from_column_slice(own.as_slice()));
        Evidence::of_cost(DMatrix::from_column_slice(DIM, DIM, reduced.as_slice()), &gradient, &at)
    })
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::numerical_jacobian;

    use super::*;

    #[test]
    fn jacobian_matches_differences() {
        let given = Pose::new(Vec3::new(0.3, 0.0, 0.1), Vec3::new(-1.4, 0.3, -1.2));
        let pose = Pose::new(Vec3::new(4.0, -2.0, 0.5), Vec3::new(0.1, -0.2, 2.0));
        let at = Adjustment(SVector::from_fn(|i, _| 0.03 * (i as f64 + 1.0).sin()));
        let frame = Frame {
            stamp: Stamp(0),
            time_offset: at.time_offset(),
            motion: Motion { pose, rate: Vec3::new(0.5, -1.0, 0.3), velocity: Vec3::new(0.7, 0.2, -0.1) },
            given,
            patches: Patches::new(&Ranges {
                stamp: Stamp(0),
                base_from_sensor: given,
                noise: [0.0; 2],
                points: Vec::new(),
                sigmas: Vec::new(),
            }),
        };
        let point = |entries: &SVector<f64, DIM>| {
            let adjustment = Adjustment(entries.fixed_resize(0.0));
            moved(
                &frame.placed(&adjustment).odom_from_sensor,
                &(Vec3::new(0.4, -0.3, 2.0) * adjustment.scale()),
            )
        };
        let entries = at.0.fixed_resize(0.0);
        assert!(
            (numerical_jacobian(&entries, point) - frame.placed(&at).point_jacobian(&point(&entries))).amax()
                < 1e-7
        );
    }
}
