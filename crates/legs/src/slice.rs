//! A few hundredths of a second of the legs' motion, and the body's velocity that each foot implies in it.

use surefoot_geometry::inertial::Kinematics;
use surefoot_geometry::{Pose, Vec3, moved, so3};
use surefoot_types::{ImuHistory, Stamp};

use crate::Expectation;

/// One foot at one instant.
#[derive(Clone, Copy)]
pub(crate) struct Foot {
    pub(crate) body_from_foot: Pose,
    /// The force on it, in any unit.
    pub(crate) load: Option<f64>,
}

#[derive(Clone)]
pub(crate) struct Sample {
    pub(crate) stamp: Stamp,
    pub(crate) feet: Vec<Foot>,
}

/// What one foot says, if it stood.
pub(crate) struct Claim {
    /// The body's velocity at the slice's middle, along its axes then.
    pub(crate) velocity: Vec3,
    /// The variance on each axis that the foot's unsteadiness leaves in it.
    pub(crate) variance: f64,
}

/// At least four samples in order, with the body's motion through them.
pub(crate) struct Slice {
    pub(crate) samples: Vec<Sample>,
    /// As the IMU has it for a body that starts at rest, in the frame of the first sample.
    coasting: Vec<Kinematics>,
    up: Vec3,
}

impl Slice {
    pub(crate) fn new(samples: Vec<Sample>, imu: &ImuHistory, expected: &Expectation) -> Self {
        let mut coasting = vec![Kinematics::default()];
        for pair in samples.windows(2) {
            let last = coasting[coasting.len() - 1];
            coasting.push(imu.carry(last, [pair[0].stamp, pair[1].stamp], &expected.bias, &expected.gravity));
        }
        Self { samples, coasting, up: -expected.gravity.normalize() }
    }

    pub(crate) fn middle(&self) -> Stamp {
        self.samples[self.samples.len() / 2].stamp
    }

    pub(crate) fn extent(&self) -> [Stamp; 2] {
        [self.samples[0].stamp, self.samples[self.samples.len() - 1].stamp]
    }

    /// The body's velocity at the middle, for one at the start.
    pub(crate) fn carried(&self, velocity: &Vec3) -> Vec3 {
        let middle = &self.coasting[self.samples.len() / 2];
        middle.rotation.inverse() * (velocity + middle.velocity)
    }

    /// The body's mean rate of turn, in rad/s.
    pub(crate) fn rate(&self) -> f64 {
        let [first, last] = self.extent();
        self.coasting[self.coasting.len() - 1].rotation.angle() / last.since(first)
    }

    /// A foot's mean position on the body.
    pub(crate) fn position(&self, foot: usize) -> Vec3 {
        let positions = self.samples.iter().map(|sample| sample.feet[foot].body_from_foot.translation.vector);
        positions.sum::<Vec3>() / self.samples.len() as f64
    }

    /// Seen from the coasting body, a foot that stands moves along a straight line, at minus the body's first
    /// velocity. One that swings or lands does not. A round foot rolls on by its `radius` as it turns.
    pub(crate) fn claim(&self, foot: usize, radius: f64) -> Claim {
        let first = &self.samples[0];
        let count = self.samples.len() as f64;
        let point = |(sample, body): (&Sample, &Kinematics)| {
            let own = &sample.feet[foot].body_from_foot;
            let turn = so3::log(&(body.rotation * own.rotation / first.feet[foot].body_from_foot.rotation));
            let rolled = turn.cross(&self.up) * radius;
            (sample.stamp.since(first.stamp), rolled - moved(&body.pose(), &own.translation.vector))
        };
        let mut points: Vec<(f64, Vec3)> = self.samples.iter().zip(&self.coasting).map(point).collect();
        let mean =
            points.iter().fold((0.0, Vec3::zeros()), |sum, (t, p)| (sum.0 + t / count, sum.1 + p / count));
        points.iter_mut().for_each(|(t, p)| (*t, *p) = (*t - mean.0, *p - mean.1));
        let spread: f64 = points.iter().map(|(t, _)| t * t).sum();
        let slope = points.iter().map(|(t, p)| p * *t).sum::<Vec3>() / spread;
        let scatter: f64 = points.iter().map(|(t, p)| (p - slope * *t).norm_squared()).sum();
        Claim { velocity: self.carried(&slope), variance: scatter / (3.0 * (count - 2.0)) / spread }
    }

    /// Whether some foot moves against another, as in a step.
    pub(crate) fn has_swing(&self) -> bool {
        const SPEED: f64 = 0.2;
        let [start, end] = self.extent();
        let last = self.samples.len() - 1;
        let travel = |foot: usize| {
            let [from, to] =
                [0, last].map(|at| self.coasting[at].pose() * self.samples[at].feet[foot].body_from_foot);
            to.translation.vector - from.translation.vector
        };
        (1..self.samples[0].feet.len())
            .any(|foot| (travel(foot) - travel(0)).norm() > SPEED * end.since(start))
    }
}
