//! A leg as a chain of joints.

use surefoot_geometry::{Pose, Vec3, so3};

/// A joint that moves.
#[derive(Clone, Debug, PartialEq)]
pub struct Joint {
    /// Its name in the URDF and in joint states.
    pub name: String,
    /// Its frame at position zero, in that of the joint before it or of the base.
    pub parent_from_joint: Pose,
    /// The unit direction in its frame that it turns about.
    pub axis: Vec3,
    /// It slides along its axis instead.
    pub slides: bool,
    /// It lies between the base and all legs, as a waist does, and so does not bear this foot's load.
    pub is_in_trunk: bool,
}

/// The joints from the base to one foot.
#[derive(Clone, Debug, PartialEq)]
pub struct Leg {
    /// The foot's link.
    pub foot: String,
    /// From the base outwards.
    pub joints: Vec<Joint>,
    /// The foot in the last joint's frame. A round foot has its centre there.
    pub joint_from_foot: Pose,
    /// Of a round foot, in m; else zero.
    pub radius: f64,
}

impl Leg {
    /// The joints from the hip outwards.
    pub fn limb(&self) -> &[Joint] {
        &self.joints[self.trunk_joints()..]
    }

    /// How many joints lie before the hip.
    pub fn trunk_joints(&self) -> usize {
        self.joints.iter().take_while(|joint| joint.is_in_trunk).count()
    }

    /// The foot's pose for the joints' positions, in rad or m.
    pub fn base_from_foot(&self, positions: &[f64]) -> Pose {
        self.frames(positions).last().unwrap_or_default() * self.joint_from_foot
    }

    /// For each joint, the foot's velocity in the base's frame when that joint moves at unit speed.
    pub fn jacobian(&self, positions: &[f64]) -> Vec<Vec3> {
        let foot = self.base_from_foot(positions).translation.vector;
        let column = |(joint, frame): (&Joint, Pose)| match joint.slides {
            true => frame * joint.axis,
            false => (frame * joint.axis).cross(&(foot - frame.translation.vector)),
        };
        self.joints.iter().zip(self.frames(positions)).map(column).collect()
    }

    /// Each joint's frame on the base, after its move.
    pub fn frames(&self, positions: &[f64]) -> impl Iterator<Item = Pose> {
        self.joints.iter().zip(positions).scan(Pose::identity(), |frame, (joint, position)| {
            *frame *= joint.parent_from_joint;
            match joint.slides {
                true => frame.translation.vector += frame.rotation * joint.axis * *position,
                false => frame.rotation *= so3::exp(&(joint.axis * *position)),
            }
            Some(*frame)
        })
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{numerical_jacobian, pose};

    use super::*;

    #[test]
    fn the_jacobian_matches_differences() {
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), (3.0 * t).sin());
        let joint = |t: f64| Joint {
            name: String::new(),
            parent_from_joint: pose(so3::exp(&vector(t)), vector(t + 0.3)),
            axis: vector(t + 0.6).normalize(),
            slides: t == 2.0,
            is_in_trunk: false,
        };
        let joint_from_foot = Pose::translation(0.1, 0.0, -0.3);
        let leg = Leg {
            foot: String::new(),
            joints: [1.0, 2.0, 3.0].map(joint).into(),
            joint_from_foot,
            radius: 0.0,
        };
        let at = vector(4.0);
        let numerical = numerical_jacobian(&at, |at| leg.base_from_foot(at.as_slice()).translation.vector);
        for (column, expected) in leg.jacobian(at.as_slice()).iter().zip(numerical.column_iter()) {
            assert!((column - expected).norm() < 1e-8);
        }
    }
}
