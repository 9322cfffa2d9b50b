//! Unitree's `LowState`, which holds the IMU, the motors and the feet's forces, with a tick and no header.

use std::sync::Arc;

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::Stamp;

use super::clock::SampleClock;
use crate::error::Parsed;
use crate::message::joints::{self, JointState};
use crate::message::wire::Reader;
use crate::message::{Message, Topic, imu};

/// In s.
const TICK: f64 = 1e-3;
/// A quadruped's legs, in the order of its motors and of its feet's forces.
const QUADRUPED_LEGS: [&str; 4] = ["FR", "FL", "RR", "RL"];
const QUADRUPED_JOINTS: [&str; 3] = ["hip", "thigh", "calf"];
/// The H1's motors, which come in `unitree_go`'s message. One place is not used.
const H1_JOINTS: [&str; 12] = [
    "right_hip_roll",
    "right_hip_pitch",
    "right_knee",
    "left_hip_roll",
    "left_hip_pitch",
    "left_knee",
    "torso",
    "left_hip_yaw",
    "right_hip_yaw",
    "",
    "left_ankle",
    "right_ankle",
];
/// The G1's motors are those of the left leg, of the right one and of the waist.
const G1_LEG: [&str; 6] = ["hip_pitch", "hip_roll", "hip_yaw", "knee", "ankle_pitch", "ankle_roll"];
const G1_WAIST: [&str; 3] = ["waist_yaw", "waist_roll", "waist_pitch"];
/// The H1-2 has the same names in another order, and a torso in place of the waist.
const H1_2_LEG: [&str; 6] = ["hip_yaw", "hip_pitch", "hip_roll", "knee", "ankle_pitch", "ankle_roll"];
/// The motors that are passed on: all that can lie between an IMU and a foot.
const USED_MOTORS: usize = 15;

/// The two packages that define the message.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Go,
    Hg,
}

impl Family {
    /// A motor's name in the joint states. Only the URDF tells which robot it is, and so which joint.
    fn motor_name(self, index: usize) -> String {
        format!("unitree_{}_motor_{index}", if self == Self::Go { "go" } else { "hg" })
    }
}

/// The names that a URDF's joint may have in the joint states of a `LowState`. `has_joint` asks the URDF.
pub(crate) fn motor_names(joint: &str, has_joint: impl Fn(&str) -> bool) -> Vec<String> {
    let limbs = |sides: &[&str], parts: &[&str]| -> Vec<String> {
        sides.iter().flat_map(|side| parts.iter().map(move |part| format!("{side}_{part}"))).collect()
    };
    let humanoid = match has_joint("torso_joint") {
        true => [limbs(&["left", "right"], &H1_2_LEG), vec!["torso".to_owned()]].concat(),
        false => [limbs(&["left", "right"], &G1_LEG), G1_WAIST.map(str::to_owned).into()].concat(),
    };
    let orders = [
        (Family::Go, limbs(&QUADRUPED_LEGS, &QUADRUPED_JOINTS)),
        (Family::Go, H1_JOINTS.map(str::to_owned).into()),
        (Family::Hg, humanoid),
    ];
    let stem = joint.trim_end_matches("_joint");
    let name = |(family, order): (Family, Vec<String>)| {
        Some(family.motor_name(order.iter().position(|own| own == stem)?))
    };
    orders.into_iter().filter_map(name).collect()
}

/// What is used of one message.
#[derive(Default)]
pub(crate) struct LowState {
    /// In ms since the robot started.
    tick: u32,
    reading: Reading,
    positions: Vec<f64>,
    efforts: Vec<f64>,
    /// In the sensors' own counts; none for a humanoid.
    foot_forces: Vec<f64>,
    received: Stamp,
}

impl LowState {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut state = Self { received: message.received, ..Self::default() };
        let reader = &mut message.reader()?;
        match family_of(&message.topic) {
            Family::Go => state.read_go(reader)?,
            Family::Hg => state.read_hg(reader)?,
        }
        state.positions.truncate(USED_MOTORS);
        state.efforts.truncate(USED_MOTORS);
        Ok(state)
    }

    fn read_go(&mut self, reader: &mut Reader) -> Parsed<()> {
        let _head_serial_number_version_and_bandwidth = reader.take(22)?;
        self.read_imu(reader)?;
        let _temperature = reader.u8()?;
        for _ in 0..20 {
            self.read_motor(reader)?;
            let _raw_values_temperature_and_counters = reader.take(28)?;
        }
        let _battery = reader.take(44)?;
        for _ in QUADRUPED_LEGS {
            self.foot_forces.push(f64::from(reader.u16()? as i16));
        }
        let _estimated_forces = reader.take(8)?;
        self.tick = reader.u32()?;
        Ok(())
    }

    fn read_hg(&mut self, reader: &mut Reader) -> Parsed<()> {
        let _version_and_modes = reader.take(10)?;
        self.tick = reader.u32()?;
        self.read_imu(reader)?;
        let _temperature = reader.u16()?;
        for _ in 0..USED_MOTORS {
            self.read_motor(reader)?;
            let _temperatures_voltage_sensors_and_state = reader.take(36)?;
        }
        Ok(())
    }

    fn read_imu(&mut self, reader: &mut Reader) -> Parsed<()> {
        let _quaternion = reader.f32s::<4>()?;
        self.reading = Reading { gyro: reader.f32s()?.into(), accel: reader.f32s()?.into() };
        let _angles = reader.f32s::<3>()?;
        Ok(())
    }

    /// The fields that both families' motors begin with.
    fn read_motor(&mut self, reader: &mut Reader) -> Parsed<()> {
        let _mode = reader.u8()?;
        let [position, _velocity, _acceleration, effort] = reader.f32s()?;
        self.positions.push(position);
        self.efforts.push(effort);
        Ok(())
    }
}

fn family_of(topic: &Topic) -> Family {
    if topic.type_name.starts_with("unitree_go/") { Family::Go } else { Family::Hg }
}

/// The topics that one `LowState` topic is split into, beneath its own name.
struct Parts {
    imu: Arc<Topic>,
    joints: Arc<Topic>,
    /// Each with its foot's link.
    forces: Vec<(Arc<Topic>, String)>,
    motor_names: Vec<String>,
}

impl Parts {
    fn new(topic: &Topic) -> Self {
        let part = |name: &str, type_name| {
            Topic::derived(&format!("{}/{name}", topic.name), type_name, &[&topic.name])
        };
        let feet = QUADRUPED_LEGS.map(|leg| format!("{leg}_foot"));
        Self {
            imu: part("imu", "sensor_msgs/Imu"),
            joints: part("joint_states", "sensor_msgs/JointState"),
            forces: feet.map(|foot| (part(&foot, "geometry_msgs/WrenchStamped"), foot)).into(),
            motor_names: (0..USED_MOTORS).map(|index| family_of(topic).motor_name(index)).collect(),
        }
    }

    fn messages(&self, stamp: Stamp, state: LowState) -> Vec<Message> {
        let LowState { reading, positions, efforts, foot_forces, received, .. } = state;
        let message = |topic: &Arc<Topic>, data| Message { topic: topic.clone(), received, data };
        let force = |((topic, foot), force): (&(Arc<Topic>, String), f64)| {
            message(topic, joints::encode_force(stamp, foot, &(Vec3::z() * force.max(0.0))))
        };
        let joints = JointState { stamp, names: self.motor_names.clone(), positions, efforts };
        let others =
            [message(&self.joints, joints.encode()), message(&self.imu, imu::encode(stamp, "", &reading))];
        self.forces.iter().zip(foot_forces).map(force).chain(others).collect()
    }
}

pub(super) struct LowStateSplitter {
    parts: Option<Parts>,
    clock: SampleClock<LowState>,
    last_tick: Option<u32>,
}

impl Default for LowStateSplitter {
    fn default() -> Self {
        Self { parts: None, clock: SampleClock::new(Some(TICK)), last_tick: None }
    }
}

impl LowStateSplitter {
    /// The standard messages of the states that have a stamp now. The robot sends some ticks twice.
    pub(super) fn split(&mut self, message: &Message) -> Vec<Message> {
        let state = LowState::decode(message)
            .ok()
            .filter(|state| self.last_tick.replace(state.tick) != Some(state.tick));
        let Some(state) = state else { return Vec::new() };
        let parts = self.parts.get_or_insert_with(|| Parts::new(&message.topic));
        let stamped = self.clock.push(f64::from(state.tick), message.received, state);
        stamped.into_iter().flat_map(|(stamp, state)| parts.messages(stamp, state)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_robots_joints_have_their_places_in_the_sdks_order() {
        let has_torso = |joint: &str| joint == "torso_joint";
        assert_eq!(motor_names("RR_thigh_joint", |_| false), ["unitree_go_motor_7"]);
        assert_eq!(motor_names("waist_pitch_joint", |_| false), ["unitree_hg_motor_14"]);
        assert_eq!(
            motor_names("right_hip_yaw_joint", |_| false),
            ["unitree_go_motor_8", "unitree_hg_motor_8"]
        );
        assert_eq!(
            motor_names("right_hip_yaw_joint", has_torso),
            ["unitree_go_motor_8", "unitree_hg_motor_6"]
        );
        assert!(motor_names("tail_joint", has_torso).is_empty());
    }
}
