//! A trotting quadruped's joints. Its round feet roll, and some stances slip.

use std::f64::consts::PI;

use rand::RngExt;
use surefoot_geometry::{Mat3, Pose, Vec3, moved, so3};
use surefoot_types::{Leg, LegState};

use crate::gait::{TROT_PERIOD, Walk};
use crate::incident::Incident;
use crate::random::{self, gaussian, gaussian_vector};
use crate::world::{Ray, World};

/// In Hz.
pub(crate) const RATE: f64 = 200.0;
/// The share of a stride that a foot is in stance.
const DUTY_FACTOR: f64 = 0.58;
/// The share of a stride in which a foot takes up its load, or gives it up.
const LOADING_SHARE: f64 = 0.07;
/// In m.
const SWING_HEIGHT: f64 = 0.09;
/// A foothold lies at most this far below the trunk, in m.
const MAX_FOOTHOLD_DEPTH: f64 = 0.58;
/// The chance that a stance slips.
const SLIP_PROBABILITY: f64 = 0.1;
/// The standard deviation of a slip along each horizontal axis, in m.
const SLIP_SIGMA: f64 = 0.03;
/// Feet slip only above this share of full stride.
const MIN_SLIP_AMPLITUDE: f64 = 0.9;
/// The force on each of two feet in stance, in N. On four feet, each bears half of it.
const STANCE_FORCE: f64 = 90.0;
/// The feet lose their load within this share of an incident: the last of sitting down, or the first of any other.
const UNLOADING_SHARE: f64 = 0.05;
/// Legs in the air kick by this angle, in rad.
const KICK_ANGLE: f64 = 0.25;
/// And at this angular frequency, in rad/s.
const KICK_RATE: f64 = 7.0;
/// An encoder's noise, in rad.
const ENCODER_SIGMA: f64 = 4e-4;
/// The noise of a joint's effort, in Nm.
const EFFORT_SIGMA: f64 = 0.3;
/// What a foot's force sensor reads without load. Like real ones, it is not calibrated, and reports counts.
const FORCE_SENSOR_OFFSET: f64 = 40.0;
/// In counts per N.
const FORCE_SENSOR_GAIN: f64 = 7.0;
/// In counts.
const FORCE_SENSOR_SIGMA: f64 = 5.0;
/// The joints' positions in a crouch, in rad. Inverse kinematics starts here, and so finds the right bend of the knee.
const NOMINAL_POSITIONS: [f64; 3] = [0.0, 0.9, -1.8];
/// The iterations of inverse kinematics.
const NEWTON_STEPS: usize = 7;
/// The longest of them, in rad, so that none jumps over the straight knee.
const MAX_NEWTON_STEP: f64 = 0.5;

/// One leg's motion.
pub(crate) struct Trot<'a> {
    pub(crate) walk: &'a Walk,
    pub(crate) world: &'a World,
    pub(crate) leg: &'a Leg,
    /// Which of the four legs it is.
    pub(crate) index: usize,
    pub(crate) seed: u64,
}

impl Trot<'_> {
    /// What the leg's joints measure at a time, and what the force sensor in its foot reads.
    pub(crate) fn measure(&self, time: f64, rng: &mut impl RngExt) -> (LegState, f64) {
        let strides = time / TROT_PERIOD + self.phase_offset();
        let phase = strides.fract();
        let amplitude = self.walk.amplitude(time);
        let upset = self.walk.halt.map_or(0.0, |halt| halt.upset_share(time));
        let sits = self.walk.halt.is_some_and(|halt| halt.incident == Incident::Sitting);
        // Feet that have left the ground go along with the trunk.
        let world_from_base =
            if sits { self.walk.place_from_base(time) } else { self.walk.place_from_upright(time) };
        let foot = self.foot_centre(strides.floor(), phase, amplitude);
        let kick = if sits { 0.0 } else { upset * KICK_ANGLE * (KICK_RATE * time + self.index as f64).sin() };
        let positions = self.inverse_kinematics(&world_from_base, &foot) + Vec3::new(0.0, kick, -kick);

        let loading = smoothstep(phase / LOADING_SHARE) * smoothstep((DUTY_FACTOR - phase) / LOADING_SHARE);
        let unloaded = if sits {
            smoothstep((upset - 1.0) / UNLOADING_SHARE + 1.0)
        } else {
            smoothstep(upset / UNLOADING_SHARE)
        };
        let force = STANCE_FORCE * (1.0 - unloaded) * (loading * amplitude + 0.5 * (1.0 - amplitude));
        let force_in_base = world_from_base.rotation.inverse() * Vec3::z() * -force;
        let jacobian = self.leg.jacobian(positions.as_slice());

        let efforts =
            jacobian.iter().map(|column| column.dot(&force_in_base) + gaussian(rng, EFFORT_SIGMA)).collect();
        let positions = (positions + gaussian_vector(rng, ENCODER_SIGMA)).as_slice().to_vec();
        let reading = FORCE_SENSOR_OFFSET + FORCE_SENSOR_GAIN * force + gaussian(rng, FORCE_SENSOR_SIGMA);
        (LegState { positions, efforts: Some(efforts) }, reading)
    }

    /// In strides. Diagonal legs step together.
    fn phase_offset(&self) -> f64 {
        let hip = self.leg.joints[0].parent_from_joint.translation;
        if hip.x * hip.y > 0.0 { 0.0 } else { 0.5 }
    }

    /// The foot's centre in the world, at a `phase` from 0 to 1 of the stride with this number. Stance comes first.
    fn foot_centre(&self, stride: f64, phase: f64, amplitude: f64) -> Vec3 {
        let swing = ((phase - DUTY_FACTOR) / (1.0 - DUTY_FACTOR)).max(0.0);
        let mut centre = self.stance_centre(stride, phase.min(DUTY_FACTOR));
        if swing > 0.0 {
            centre = centre.lerp(&self.stance_centre(stride + 1.0, 0.0), smoothstep(swing));
        }
        centre + Vec3::z() * SWING_HEIGHT * amplitude * (PI * swing).sin().powi(2)
    }

    /// The foot's centre during stance: its foothold, plus how far it has slipped and rolled.
    fn stance_centre(&self, stride: f64, phase: f64) -> Vec3 {
        let time_at = |phase: f64| (stride + phase - self.phase_offset()) * TROT_PERIOD;
        let base_at_mid_stance = self.walk.place_from_upright(time_at(DUTY_FACTOR / 2.0));
        let base_now = self.walk.place_from_upright(time_at(phase));
        let foothold = self.foothold(&base_at_mid_stance);

        let mut rng = random::generator(self.seed, "slips", 4 * stride as usize + self.index);
        let slips =
            rng.random_bool(SLIP_PROBABILITY) && self.walk.amplitude(time_at(0.0)) > MIN_SLIP_AMPLITUDE;
        let whole_slip = gaussian_vector(&mut rng, if slips { SLIP_SIGMA } else { 0.0 }).xy().push(0.0);
        let slip = whole_slip * smoothstep(phase / DUTY_FACTOR);

        let foot_attitude = |base: &Pose, centre: &Vec3| {
            base.rotation * self.leg.base_from_foot(self.inverse_kinematics(base, centre).as_slice()).rotation
        };
        let attitude_at_mid_stance = foot_attitude(&base_at_mid_stance, &foothold);
        let rolled = |centre: Vec3| {
            let turn = so3::log(&(foot_attitude(&base_now, &centre) * attitude_at_mid_stance.inverse()));
            foothold + slip + turn.cross(&Vec3::z()) * self.leg.radius
        };
        // The roll depends on the leg's pose, which depends on the roll: two fixed-point iterations.
        rolled(rolled(foothold))
    }

    /// The foot's centre when it rests on the ground, straight below its nominal place.
    fn foothold(&self, world_from_base: &Pose) -> Vec3 {
        let nominal = self.leg.base_from_foot(&NOMINAL_POSITIONS).translation.vector.xy().push(0.0);
        let above = moved(world_from_base, &nominal);
        let depth = self.world.range(&Ray::new(above, -Vec3::z()), MAX_FOOTHOLD_DEPTH);
        above - Vec3::z() * (depth - self.leg.radius)
    }

    /// The joints' positions that put the foot's centre at a point of the world, by Newton's method.
    fn inverse_kinematics(&self, world_from_base: &Pose, centre: &Vec3) -> Vec3 {
        let target = moved(&world_from_base.inverse(), centre);
        let mut positions = Vec3::from(NOMINAL_POSITIONS);
        for _ in 0..NEWTON_STEPS {
            let error = target - self.leg.base_from_foot(positions.as_slice()).translation.vector;
            let inverse = Mat3::from_columns(&self.leg.jacobian(positions.as_slice())).try_inverse();
            positions += (inverse.unwrap_or_default() * error).cap_magnitude(MAX_NEWTON_STEP);
        }
        positions
    }
}

/// From 0 to 1, with no slope at either end.
fn smoothstep(share: f64) -> f64 {
    let share = share.clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}
