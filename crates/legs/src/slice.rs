//! A few hundredths of a second of the legs' motion, and the body's velocity that each foot implies in it.

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Pose, Vec3, moved, so3};
use surefoot_types::{ImuHistory, Leg, Stamp};

/// Two feet that move against each other faster than this, in m/s, are not both in stance.
const MIN_SWING_SPEED: f64 = 0.2;

/// One foot at one instant.
#[derive(Clone, Copy)]
pub(crate) struct Foot {
    /// By forward kinematics.
    pub(crate) body_from_foot: Pose,
    /// The force on it, in any unit.
    pub(crate) load: Option<f64>,
}

/// All feet at one instant.
#[derive(Clone)]
pub(crate) struct Sample {
    pub(crate) stamp: Stamp,
    pub(crate) feet: Vec<Foot>,
    /// Each leg's joints, in rad or m.
    pub(crate) positions: Vec<Vec<f64>>,
}

/// The body's velocity according to one foot, on the assumption that this foot was in stance.
pub(crate) struct FootVelocity {
    /// At the slice's middle and in the body frame, in m/s.
    pub(crate) velocity: Vec3,
    /// Its variance on each axis, from the residuals of the fit, in (m/s)².
    pub(crate) variance: f64,
}

/// At least four samples in order, with the body's motion through them.
pub(crate) struct Slice {
    samples: Vec<Sample>,
    /// The IMU integrated up to each sample from zero velocity, in the body frame of the first sample.
    integrated: Vec<Kinematics>,
    /// Against gravity, in that frame.
    up: Vec3,
}

impl Slice {
    /// `gravity` is in the body frame of the first sample.
    pub(crate) fn new(samples: Vec<Sample>, imu: &ImuHistory, bias: &Reading, gravity: &Vec3) -> Self {
        let mut body = Kinematics::default();
        let mut integrated = vec![body];
        for pair in samples.windows(2) {
            body = imu.carry(body, [pair[0].stamp, pair[1].stamp], bias, gravity);
            integrated.push(body);
        }
        Self { samples, integrated, up: -gravity.normalize() }
    }

    /// The same slice if each leg's joints came under the name of another.
    pub(crate) fn renamed(&self, names: &[usize], legs: &[Leg], body_from_base: &Pose) -> Self {
        let mut samples = self.samples.clone();
        for sample in &mut samples {
            for ((foot, leg), &name) in sample.feet.iter_mut().zip(legs).zip(names) {
                foot.body_from_foot = body_from_base * leg.base_from_foot(&sample.positions[name]);
            }
        }
        Self { samples, integrated: self.integrated.clone(), up: self.up }
    }

    /// Against gravity, in the body frame of the slice's middle.
    pub(crate) fn up(&self) -> Vec3 {
        self.integrated[self.samples.len() / 2].rotation.inverse() * self.up
    }

    /// A foot's mean height over the body, in m.
    pub(crate) fn foot_height(&self, foot: usize) -> f64 {
        self.foot_position(foot).dot(&self.up())
    }

    pub(crate) fn start(&self) -> Stamp {
        self.samples[0].stamp
    }

    pub(crate) fn middle(&self) -> Stamp {
        self.samples[self.samples.len() / 2].stamp
    }

    pub(crate) fn end(&self) -> Stamp {
        self.samples[self.samples.len() - 1].stamp
    }

    pub(crate) fn foot_count(&self) -> usize {
        self.samples[0].feet.len()
    }

    /// Propagates the body's velocity from the slice's start to its middle. Each is in the body frame of its time.
    pub(crate) fn velocity_at_middle(&self, at_start: &Vec3) -> Vec3 {
        let middle = &self.integrated[self.samples.len() / 2];
        middle.rotation.inverse() * (at_start + middle.velocity)
    }

    /// The body's mean angular rate, in rad/s.
    pub(crate) fn angular_rate(&self) -> f64 {
        self.integrated[self.integrated.len() - 1].rotation.angle() / self.end().since(self.start())
    }

    /// A foot's mean position in the body frame.
    pub(crate) fn foot_position(&self, foot: usize) -> Vec3 {
        let positions = self.samples.iter().map(|sample| sample.feet[foot].body_from_foot.translation.vector);
        positions.sum::<Vec3>() / self.samples.len() as f64
    }

    /// The least force on a foot, if any is known.
    pub(crate) fn least_load(&self, foot: usize) -> Option<f64> {
        self.samples.iter().filter_map(|sample| sample.feet[foot].load).reduce(f64::min)
    }

    /// Fits the body's velocity to the path of one foot.
    ///
    /// The integrated IMU lacks only the body's velocity `v` at the start. So a foot that is fixed to the ground
    /// seems to move along the straight line `p - v t`, and one that swings or lands does not. The centre of a
    /// round foot also rolls on by its `radius` times its rotation, which is taken off.
    pub(crate) fn foot_velocity(&self, foot: usize, radius: f64) -> FootVelocity {
        let first = &self.samples[0];
        let point = |(sample, body): (&Sample, &Kinematics)| {
            let body_from_foot = &sample.feet[foot].body_from_foot;
            let rotation = body.rotation * body_from_foot.rotation / first.feet[foot].body_from_foot.rotation;
            let rolled = so3::log(&rotation).cross(&self.up) * radius;
            let position = moved(&body.pose(), &body_from_foot.translation.vector);
            (sample.stamp.since(first.stamp), rolled - position)
        };
        let line = Line::fit(self.samples.iter().zip(&self.integrated).map(point).collect());
        FootVelocity { velocity: self.velocity_at_middle(&line.slope), variance: line.slope_variance }
    }

    /// Whether some foot moves against another, as in a step.
    pub(crate) fn has_swing(&self) -> bool {
        let position = |foot: usize, index: usize| {
            (self.integrated[index].pose() * self.samples[index].feet[foot].body_from_foot).translation.vector
        };
        let travel = |foot: usize| position(foot, self.samples.len() - 1) - position(foot, 0);
        let limit = MIN_SWING_SPEED * self.end().since(self.start());
        (1..self.foot_count()).any(|foot| (travel(foot) - travel(0)).norm() > limit)
    }
}

/// A least-squares line through positions over time.
struct Line {
    slope: Vec3,
    /// On each axis.
    slope_variance: f64,
}

impl Line {
    /// Needs at least three points.
    fn fit(mut points: Vec<(f64, Vec3)>) -> Self {
        let count = points.len() as f64;
        let mean_time: f64 = points.iter().map(|(time, _)| time / count).sum();
        let mean_position: Vec3 = points.iter().map(|(_, position)| position / count).sum();
        for (time, position) in &mut points {
            *time -= mean_time;
            *position -= mean_position;
        }
        let squared_times: f64 = points.iter().map(|(time, _)| time * time).sum();
        let slope = points.iter().map(|(time, position)| position * *time).sum::<Vec3>() / squared_times;
        let squared_residuals: f64 =
            points.iter().map(|(time, position)| (position - slope * *time).norm_squared()).sum();
        let degrees_of_freedom = 3.0 * (count - 2.0);
        Self { slope, slope_variance: squared_residuals / degrees_of_freedom / squared_times }
    }
}
