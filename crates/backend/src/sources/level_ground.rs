//! Keeps the height from creeping while legs alone walk on a level floor. Soft feet and a slightly tilted IMU make
//! the legs' velocity climb by a few percent. Feet that stand at once show the true slope, and where there is none,
//! all footholds are held to one height.

use nalgebra::{RowVector3, Vector1};
use surefoot_geometry::{Vec3, moved};
use surefoot_legs::{LegVelocity, Stance};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::{ImuHistory, Stamp};

use super::random_walk;
use crate::source::Retired;
use crate::state::{DOWN, StateKeys};
use crate::window::Window;

/// The ground is judged over this many seconds, which is more than the window spans.
const SPAN: f64 = 1.5;
/// Ground that rises by less than this share is level. Ramps begin at one in twenty.
const MAX_GRADE: f64 = 0.04;
/// So is any on which the robot climbs slower than this, in m/s, as when it steps on the spot.
const MAX_CLIMB_RATE: f64 = 0.01;
/// Two feet whose heights differ by more, in m, are on a step.
const MAX_RISE: f64 = 0.05;
/// The stances of that time must add up to this many metres to tell the grade.
const MIN_RUN: f64 = 1.5;
/// How far a foothold on level ground is off, in m.
const FOOTHOLD_SIGMA: f64 = 0.02;
/// Beyond this many standard deviations, it counts for less.
const LOSS_WIDTH: f64 = 2.0;
/// How fast the height of level ground walks, in m/√s.
const LEVEL_WALK: f64 = 0.001;
/// That of any other.
const FREE_WALK: f64 = 10.0;

/// The height of the ground underfoot.
#[derive(Clone, Copy)]
pub(super) struct LevelGround {
    height: Key<Vector1<f64>>,
    is_level: bool,
}

impl LevelGround {
    pub(super) fn new(window: &mut Window) -> Self {
        Self { height: window.add_calibration(Vector1::zeros(), &[FREE_WALK]), is_level: false }
    }

    /// Judges the ground by the velocities up to `now`, which come newest first.
    pub(super) fn judge<'a>(
        &mut self,
        velocities: impl Iterator<Item = &'a LegVelocity>,
        now: Stamp,
        is_needed: bool,
    ) {
        let recent: Vec<&LegVelocity> = velocities.take_while(|own| now.since(own.stamp) < SPAN).collect();
        let stances: Vec<Stance> = recent.iter().filter_map(|own| own.stance).collect();
        let run: f64 = stances.iter().map(|stance| stance.run).sum();
        let rise: f64 = stances.iter().map(|stance| stance.rise).sum();
        // One such stance may be a foot that has not landed yet.
        let is_on_step = |three: &[Stance]| three.iter().all(|stance| stance.rise.abs() > MAX_RISE);
        let has_step = stances.windows(3).any(is_on_step);
        let speed = recent.iter().map(|own| own.velocity).sum::<Vec3>().norm() / recent.len() as f64;
        tracing::trace!(%now, run, rise, has_step, speed, "the ground underfoot");
        let is_flat = run > MIN_RUN && rise.abs() < run * MAX_GRADE.max(MAX_CLIMB_RATE / speed);
        self.is_level = is_needed && !has_step && is_flat;
    }

    /// The factor of the first planted feet after a state, if the ground is level.
    pub(super) fn factor(
        &self,
        measured: &LegVelocity,
        state: StateKeys,
        imu: &ImuHistory,
        values: &Values,
    ) -> Option<FootholdFactor> {
        if !self.is_level || !imu.covers(state.stamp, measured.stamp) {
            return None;
        }
        let start = state.body(values);
        let body = imu.carry(start, [state.stamp, measured.stamp], &state.bias(values), &DOWN);
        Some(FootholdFactor {
            state,
            ground: self.height,
            foothold: moved(&start.pose().inv_mul(&body.pose()), &measured.lever),
        })
    }

    /// Retires its variable for a successor, which the factors that stay are moved to.
    pub(super) fn advance<'a>(
        &mut self,
        factors: impl Iterator<Item = &'a mut FootholdFactor>,
        window: &mut Window,
        retired: &mut Retired,
    ) {
        random_walk::advance(
            &mut self.height,
            if self.is_level { LEVEL_WALK } else { FREE_WALK },
            window,
            retired,
        );
        factors.for_each(|factor| factor.ground = self.height);
    }
}

/// Its residual is the foothold's height over the ground.
pub(super) struct FootholdFactor {
    state: StateKeys,
    ground: Key<Vector1<f64>>,
    /// In the body frame of the state.
    foothold: Vec3,
}

impl Factor for FootholdFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.state.pose.id(), self.ground.id()]);
    }

    fn rows(&self) -> usize {
        1
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let pose = &values[self.state.pose];
        let up: RowVector3<f64> = (pose.rotation.inverse() * Vec3::z()).transpose() / FOOTHOLD_SIGMA;
        out.set_residual(
            0,
            &Vector1::new((moved(pose, &self.foothold).z - values[self.ground].x) / FOOTHOLD_SIGMA),
        );
        out.set_jacobian(0, 0, &(-up * self.foothold.cross_matrix()));
        out.set_jacobian(0, 3, &up);
        out.set_jacobian(0, 6, &Vector1::new(-FOOTHOLD_SIGMA.recip()));
    }

    fn loss(&self) -> Loss {
        Loss::Huber(LOSS_WIDTH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::imu_factor::tests::{some_state, some_vector};

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let state = some_state(0.3, &mut values);
        let factor =
            FootholdFactor { state, ground: values.insert(Vector1::new(0.4)), foothold: some_vector(2.0) };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
