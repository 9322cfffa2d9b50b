//! What may happen to a rig while its walk halts.

use surefoot_geometry::{Pose, Vec3};

use crate::ramp::Ramp;

/// The rig stands for this many seconds before an incident, and after it.
const CALM: f64 = 0.8;
/// The seconds in which a ride reaches its speed, a robot is lifted, or it gets up.
const EASING: f64 = 1.5;
/// The seconds of a fall.
const FALLING: f64 = 0.6;
/// In m/s.
const LIFT_SPEED: f64 = 1.1;
const VEHICLE_VELOCITY: Vec3 = Vec3::new(1.6, 0.9, 0.0);
const ESCALATOR_VELOCITY: Vec3 = Vec3::new(0.55, 0.0, 0.32);
/// From the beginning of any other incident to the beginning of its end, in s.
const SPAN: f64 = 4.0;

/// In a ride, the whole place goes along. So the storey that a lift arrives at looks just like the one that it left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Incident {
    /// A ride up by so many metres, or down.
    Lift(f64),
    /// A level ride.
    Vehicle,
    /// A slanting ride.
    Escalator,
    /// The robot falls on its side, kicks, and gets up.
    Fall,
    /// It lowers its trunk until the feet bear nothing, and stands up.
    Sitting,
    /// It is lifted and swung aside with kicking legs, and put back.
    PickUp,
}

/// An incident in a walk.
#[derive(Clone, Copy, Debug)]
pub struct Halt {
    /// When the walk has come to rest, in s.
    pub at: f64,
    /// What happens then.
    pub incident: Incident,
}

impl Halt {
    /// From and to which second the incident lasts.
    pub fn span(&self) -> [f64; 2] {
        let [onset, end] = self.ramps();
        [onset.start, end.start + end.seconds]
    }

    /// When the walk goes on, in s.
    pub(crate) fn end(&self) -> f64 {
        self.span()[1] + CALM
    }

    /// How far the place has been carried.
    pub(crate) fn ride(&self, time: f64) -> Vec3 {
        let velocity = match self.incident {
            Incident::Lift(rise) => Vec3::z() * LIFT_SPEED.copysign(rise),
            Incident::Vehicle => VEHICLE_VELOCITY,
            Incident::Escalator => ESCALATOR_VELOCITY,
            Incident::Fall | Incident::Sitting | Incident::PickUp => Vec3::zeros(),
        };
        let [onset, end] = self.ramps();
        velocity * (onset.integral(time) - end.integral(time))
    }

    /// How far the robot is off its feet, from 0 to 1.
    pub(crate) fn upset_share(&self, time: f64) -> f64 {
        let [onset, end] = self.ramps();
        match self.incident {
            Incident::Fall | Incident::Sitting | Incident::PickUp => onset.level(time) - end.level(time),
            Incident::Lift(_) | Incident::Vehicle | Incident::Escalator => 0.0,
        }
    }

    /// The base's pose in the frame that it would have if it stood.
    pub(crate) fn upset(&self, time: f64) -> Pose {
        let (shift, turn) = match self.incident {
            Incident::Fall => (Vec3::new(0.0, -0.3, -0.22), Vec3::x() * 1.5),
            Incident::Sitting => (Vec3::z() * -0.22, Vec3::y() * -0.1),
            _ => (Vec3::new(0.4, 0.3, 0.6), Vec3::z() * 0.5),
        };
        let share = self.upset_share(time);
        Pose::new(shift * share, turn * share)
    }

    /// Its onset and its end.
    fn ramps(&self) -> [Ramp; 2] {
        let start = self.at + CALM;
        let span = if let Incident::Lift(rise) = self.incident { rise.abs() / LIFT_SPEED } else { SPAN };
        let onset = if self.incident == Incident::Fall { FALLING } else { EASING };
        [Ramp { start, seconds: onset }, Ramp { start: start + span, seconds: EASING }]
    }
}
