//! A trotting quadruped's joints. Its round feet roll, and one stance in ten slips.

use rand::Rng;
use surefoot_geometry::{Mat3, Pose, Vec3, moved, so3};
use surefoot_types::{Leg, LegState};

use crate::gait::{TROT_PERIOD, Walk};
use crate::world::{Ray, World};
use crate::{gaussian, gaussian_vector};

/// In Hz.
pub(crate) const RATE: f64 = 200.0;
/// The share of a stride that a foot stands for.
const DUTY: f64 = 0.58;
/// How high a foot swings, and how far one slips, in m.
const LIFT: f64 = 0.09;
const SLIP: f64 = 0.03;
/// The force on a standing foot, in N.
const LOAD: f64 = 90.0;
/// Of an encoder in rad, and of an effort in Nm.
const NOISE: (f64, f64) = (4e-4, 0.3);
/// The joints' positions that the search for others starts from.
const CROUCH: [f64; 3] = [0.0, 0.9, -1.8];

pub(crate) struct Trot<'a> {
    pub(crate) walk: &'a Walk,
    pub(crate) world: &'a World,
    pub(crate) leg: &'a Leg,
    pub(crate) index: usize,
    pub(crate) seed: u64,
}

impl Trot<'_> {
    /// The leg's joints at a time, and the force on its foot in N.
    pub(crate) fn state(&self, time: f64, rng: &mut impl Rng) -> (LegState, f64) {
        let phase = time / TROT_PERIOD + self.lag();
        let stride = phase.floor();
        let share = phase.fract();
        let vigour = self.walk.vigour(time);
        let swing = ((share - DUTY) / (1.0 - DUTY)).max(0.0);
        let from = self.standing(stride, share.min(DUTY));
        let centre = match swing > 0.0 {
            true => from.lerp(&self.standing(stride + 1.0, 0.0), ease(swing)),
            false => from,
        } + Vec3::z() * LIFT * vigour * (std::f64::consts::PI * swing).sin().powi(2);
        let world_from_base = self.walk.world_from_base(time);
        let positions = self.reach(&world_from_base, &centre);
        let pressed = ease(share / 0.07) * ease((DUTY - share) / 0.07);
        let force = LOAD * (pressed * vigour + 0.5 * (1.0 - vigour));
        let pushing = world_from_base.rotation.inverse() * Vec3::z() * -force;
        let efforts = self
            .leg
            .jacobian(positions.as_slice())
            .iter()
            .map(|column| column.dot(&pushing) + gaussian(rng, NOISE.1))
            .collect();
        let positions = (positions + gaussian_vector(rng, NOISE.0)).as_slice().to_vec();
        (LegState { positions, efforts: Some(efforts) }, force)
    }

    /// Diagonal legs step together.
    fn lag(&self) -> f64 {
        let hip = self.leg.joints[0].parent_from_joint.translation;
        if hip.x * hip.y > 0.0 { 0.0 } else { 0.5 }
    }

    /// The foot's centre at a share of one of its strides.
    fn standing(&self, stride: f64, share: f64) -> Vec3 {
        let time_at = |share: f64| (stride + share - self.lag()) * TROT_PERIOD;
        let [middle, now] = [DUTY / 2.0, share].map(|share| self.walk.world_from_base(time_at(share)));
        let under = self.leg.base_from_foot(&CROUCH).translation.vector.xy().push(0.0);
        let above = moved(&middle, &under);
        let hold =
            above - Vec3::z() * (self.world.cast(&Ray::new(above, -Vec3::z()), 0.58) - self.leg.radius);
        let mut rng = crate::random(self.seed, "slips", 4 * stride as usize + self.index);
        let slips = rng.random_bool(0.1) && self.walk.vigour(time_at(0.0)) > 0.9;
        let slid =
            gaussian_vector(&mut rng, if slips { SLIP } else { 0.0 }).xy().push(0.0) * ease(share / DUTY);
        let attitude = |base: &Pose, centre: &Vec3| {
            base.rotation * self.leg.base_from_foot(self.reach(base, centre).as_slice()).rotation
        };
        let upright = attitude(&middle, &hold).inverse();
        let rolled = |centre: Vec3| {
            hold + slid + so3::log(&(attitude(&now, &centre) * upright)).cross(&Vec3::z()) * self.leg.radius
        };
        rolled(rolled(hold))
    }

    /// The joints' positions that put the foot's centre at a point, by Newton's method.
    fn reach(&self, world_from_base: &Pose, centre: &Vec3) -> Vec3 {
        let target = moved(&world_from_base.inverse(), centre);
        (0..7).fold(Vec3::from(CROUCH), |positions, _| {
            let miss = target - self.leg.base_from_foot(positions.as_slice()).translation.vector;
            let inverse = Mat3::from_columns(&self.leg.jacobian(positions.as_slice())).try_inverse();
            positions + (inverse.unwrap_or_default() * miss).cap_magnitude(0.5)
        })
    }
}

/// From 0 to 1, with no speed at either end.
fn ease(share: f64) -> f64 {
    let share = share.clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}
