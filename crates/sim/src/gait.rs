//! How the base moves along its route.

use std::f64::consts::TAU;

use surefoot_geometry::{Pose, Rotation, Vec3, pose};

use crate::route::Route;

/// Seconds from standing to full stride.
const RAMP: f64 = 2.0;
/// The seconds of one stride of a trot.
pub(crate) const TROT_PERIOD: f64 = 0.48;

/// What carries the sensors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gait {
    /// A trotting quadruped's trunk.
    Trot,
    /// A walking person's thigh.
    Thigh,
}

impl Gait {
    /// The description of what carries the sensors.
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

    /// The base's pose over the ground, facing along x, at a time in s, with `vigour` from 0 to 1, on a
    /// slope in rad.
    fn posture(self, time: f64, vigour: f64, slope: f64) -> Pose {
        match self {
            Self::Trot => {
                let stride = TAU * time / TROT_PERIOD;
                let shudder = impact(time, TROT_PERIOD / 2.0, 27.0);
                let roll = 0.035 * (stride + 0.5).cos();
                let pitch = 0.025 * (2.0 * stride).cos() + 0.001 * shudder;
                let bounce = 0.01 * (2.0 * stride - 0.8).cos() + 0.0004 * shudder;
                let attitude = Rotation::from_euler_angles(
                    vigour * roll,
                    vigour * pitch - 0.8 * slope,
                    vigour * 0.015 * stride.sin(),
                );
                pose(attitude, Vec3::new(0.0, vigour * 0.006 * stride.cos(), 0.4 + vigour * bounce))
            }
            Self::Thigh => {
                let stride = TAU * time / 1.05;
                let shudder = impact(time, 1.05, 21.0);
                let flexion = 0.4 * stride.cos() - 0.1 * (2.0 * stride + 0.6).cos() + 0.005 * shudder;
                let attitude = Rotation::from_euler_angles(
                    vigour * 0.08 * stride.sin(),
                    -vigour * flexion,
                    vigour * 0.1 * (stride - 0.4).cos(),
                );
                let hip = Vec3::new(0.0, 0.025 * stride.sin(), 0.02 * (2.0 * stride).cos() + 0.002 * shudder)
                    * vigour;
                pose(attitude, hip + Vec3::z() * 0.95 - attitude * Vec3::z() * 0.2)
            }
        }
    }
}

/// A short ringing at `frequency` Hz, once every `period` seconds.
fn impact(time: f64, period: f64, frequency: f64) -> f64 {
    let since = time - period * (time / period).round();
    (-(since / 0.025).powi(2)).exp() * (TAU * frequency * since).sin()
}

pub(crate) struct Walk {
    pub(crate) route: Route,
    pub(crate) gait: Gait,
    /// Seconds of standing first; without any, the walk starts at full stride.
    pub(crate) standing: f64,
}

impl Walk {
    /// Seconds to the end of the route.
    pub(crate) fn duration(&self) -> f64 {
        self.route.length() / self.gait.speed()
            + if self.standing > 0.0 { self.standing + RAMP / 2.0 } else { 0.0 }
    }

    pub(crate) fn world_from_base(&self, time: f64) -> Pose {
        let (vigour, walked) = self.progress(time);
        let distance = walked * self.gait.speed();
        let ahead = self.route.at(distance + 0.3) - self.route.at(distance - 0.3);
        let heading = Rotation::from_euler_angles(0.0, 0.0, ahead.y.atan2(ahead.x));
        pose(heading, self.route.at(distance))
            * self.gait.posture(time, vigour, ahead.z.atan2(ahead.xy().norm()))
    }

    /// The share of full stride.
    pub(crate) fn vigour(&self, time: f64) -> f64 {
        self.progress(time).0
    }

    /// The share of full stride, and its integral over time.
    fn progress(&self, time: f64) -> (f64, f64) {
        if self.standing <= 0.0 {
            return (1.0, time);
        }
        let share = ((time - self.standing) / RAMP).clamp(0.0, 1.0);
        let (sin, cos) = (TAU * share).sin_cos();
        let during_ramp = RAMP * (share * share / 2.0 + (cos - 1.0) / (TAU * TAU));
        (share - sin / TAU, during_ramp + (time - self.standing - RAMP).max(0.0))
    }
}
