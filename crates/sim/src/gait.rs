//! How the base moves along its route.

use std::f64::consts::TAU;

use surefoot_geometry::{Pose, Rotation, Vec3, pose};

use crate::incident::Halt;
use crate::ramp::Ramp;
use crate::route::Route;

/// Seconds from standing to full stride.
const RAMP: f64 = 2.0;
/// The seconds of one stride of a trot.
pub(crate) const TROT_PERIOD: f64 = 0.48;
/// The seconds of one stride of a person's walk.
const WALK_PERIOD: f64 = 1.05;
/// The height of the quadruped's trunk above the ground, in m.
const TRUNK_HEIGHT: f64 = 0.4;
/// The share of the ground's slope by which the trunk pitches.
const SLOPE_FOLLOWING: f64 = 0.8;
/// The height of the person's hip above the ground, in m.
const HIP_HEIGHT: f64 = 0.95;
/// How far down the thigh the unit is strapped, in m.
const HIP_TO_UNIT: f64 = 0.2;
/// The frequency at which the trunk rings after a footfall, in Hz.
const TRUNK_RINGING: f64 = 27.0;
/// The frequency at which the thigh rings after a heel strike, in Hz.
const THIGH_RINGING: f64 = 21.0;
/// The ringing falls to 1/e this long before and after its peak, in s.
const RINGING_WIDTH: f64 = 0.025;
/// Heading and slope are those of the route's chord from this far behind to this far ahead, in m.
const LOOK_AHEAD: f64 = 0.3;

/// What carries the sensors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gait {
    /// A trotting quadruped's trunk.
    Trot,
    /// A walking person's thigh.
    Thigh,
}

impl Gait {
    /// The URDF of what carries the sensors.
    pub(crate) fn urdf(self) -> &'static str {
        match self {
            Self::Trot => include_str!("../../../urdf/quadruped.urdf"),
            Self::Thigh => include_str!("../../../urdf/thigh_unit.urdf"),
        }
    }

    /// In m/s.
    fn speed(self) -> f64 {
        match self {
            Self::Trot => 1.1,
            Self::Thigh => 1.0,
        }
    }
}

/// The trunk's pose over its point of the route, with x ahead. `slope` is in rad.
fn trunk_pose(time: f64, amplitude: f64, slope: f64) -> Pose {
    let phase = TAU * time / TROT_PERIOD;
    let impact = ringing(time, TROT_PERIOD / 2.0, TRUNK_RINGING);
    let roll = 0.035 * (phase + 0.5).cos();
    let pitch = 0.025 * (2.0 * phase).cos() + 0.001 * impact;
    let bounce = 0.01 * (2.0 * phase - 0.8).cos() + 0.0004 * impact;
    let attitude = Rotation::from_euler_angles(
        amplitude * roll,
        amplitude * pitch - SLOPE_FOLLOWING * slope,
        amplitude * 0.015 * phase.sin(),
    );
    pose(attitude, Vec3::new(0.0, amplitude * 0.006 * phase.cos(), TRUNK_HEIGHT + amplitude * bounce))
}

/// The thigh unit's pose over its point of the route, with x ahead. It swings about the hip.
fn thigh_pose(time: f64, amplitude: f64) -> Pose {
    let phase = TAU * time / WALK_PERIOD;
    let impact = ringing(time, WALK_PERIOD, THIGH_RINGING);
    let flexion = 0.4 * phase.cos() - 0.1 * (2.0 * phase + 0.6).cos() + 0.005 * impact;
    let attitude = Rotation::from_euler_angles(
        amplitude * 0.08 * phase.sin(),
        -amplitude * flexion,
        amplitude * 0.1 * (phase - 0.4).cos(),
    );
    let sway = Vec3::new(0.0, 0.025 * phase.sin(), 0.02 * (2.0 * phase).cos() + 0.002 * impact);
    let hip = sway * amplitude + Vec3::z() * HIP_HEIGHT;
    pose(attitude, hip - attitude * Vec3::z() * HIP_TO_UNIT)
}

/// A short burst at `frequency` Hz, once every `period` seconds.
fn ringing(time: f64, period: f64, frequency: f64) -> f64 {
    let since = time - period * (time / period).round();
    (-(since / RINGING_WIDTH).powi(2)).exp() * (TAU * frequency * since).sin()
}

/// The true motion: a gait along a route.
pub(crate) struct Walk {
    pub(crate) route: Route,
    pub(crate) gait: Gait,
    /// Seconds of standing first; without any, the walk starts at full stride.
    pub(crate) standing: f64,
    pub(crate) halt: Option<Halt>,
}

impl Walk {
    /// Seconds to the end of the route.
    pub(crate) fn duration(&self) -> f64 {
        self.route.length() / self.gait.speed()
            + if self.standing > 0.0 { self.standing + RAMP / 2.0 } else { 0.0 }
            + self.halt.map_or(0.0, |halt| halt.end() - halt.at + RAMP)
    }

    /// The pose that the IMU feels.
    pub(crate) fn world_from_base(&self, time: f64) -> Pose {
        let mut pose = self.place_from_base(time);
        pose.translation.vector += self.halt.map_or_else(Vec3::zeros, |halt| halt.ride(time));
        pose
    }

    /// The pose that all other sensors see. It differs by the way that a ride has gone.
    pub(crate) fn place_from_base(&self, time: f64) -> Pose {
        let upright = self.place_from_upright(time);
        self.halt.map_or(upright, |halt| upright * halt.upset(time))
    }

    /// The point of the route so many metres ahead of the walker.
    pub(crate) fn ground_ahead(&self, time: f64, lead: f64) -> Vec3 {
        self.route.at(self.distance(time) + lead)
    }

    /// The pose as if the robot stayed on its feet.
    pub(crate) fn place_from_upright(&self, time: f64) -> Pose {
        let distance = self.distance(time);
        let chord = self.route.at(distance + LOOK_AHEAD) - self.route.at(distance - LOOK_AHEAD);
        let heading = Rotation::from_euler_angles(0.0, 0.0, chord.y.atan2(chord.x));
        let slope = chord.z.atan2(chord.xy().norm());
        let ground_from_base = match self.gait {
            Gait::Trot => trunk_pose(time, self.amplitude(time), slope),
            Gait::Thigh => thigh_pose(time, self.amplitude(time)),
        };
        pose(heading, self.route.at(distance)) * ground_from_base
    }

    /// The share of full speed and of the gait's full swing, from 0 to 1.
    pub(crate) fn amplitude(&self, time: f64) -> f64 {
        let halted = self.halting().map_or(0.0, |[stop, start]| stop.level(time) - start.level(time));
        self.setting_off().map_or(1.0, |ramp| ramp.level(time)) - halted
    }

    /// Metres along the route: the integral of [`Self::amplitude`], times the full speed.
    fn distance(&self, time: f64) -> f64 {
        let halted = self.halting().map_or(0.0, |[stop, start]| stop.integral(time) - start.integral(time));
        (self.setting_off().map_or(time, |ramp| ramp.integral(time)) - halted) * self.gait.speed()
    }

    /// None if the walk starts at full stride.
    fn setting_off(&self) -> Option<Ramp> {
        (self.standing > 0.0).then_some(Ramp { start: self.standing, seconds: RAMP })
    }

    /// The stop before the halt, and the start after it.
    fn halting(&self) -> Option<[Ramp; 2]> {
        self.halt.map(|halt| [halt.at - RAMP, halt.end()].map(|start| Ramp { start, seconds: RAMP }))
    }
}
