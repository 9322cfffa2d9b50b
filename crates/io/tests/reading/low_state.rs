//! A humanoid's `unitree_hg/LowState`, written by the offsets of its fields.

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_io::message::Encoding;
use surefoot_io::message::joints::JointState;
use surefoot_io::{Message, Standardiser, Topic};
use surefoot_types::Stamp;

/// Motor `n` stands at `n / 8` rad with an effort of `-n` Nm.
fn low_state(tick: u32, received: Stamp) -> Message {
    let mut body = vec![0; 2092];
    let mut put = |offset: usize, bytes: [u8; 4]| body[offset..offset + 4].copy_from_slice(&bytes);
    put(12, tick.to_le_bytes());
    put(32, 0.25_f32.to_le_bytes());
    put(52, 9.75_f32.to_le_bytes());
    for motor in 0..35_u8 {
        put(72 + 56 * usize::from(motor), (f32::from(motor) / 8.0).to_le_bytes());
        put(84 + 56 * usize::from(motor), (0.0 - f32::from(motor)).to_le_bytes());
    }
    let topic = Topic::new("/lowstate", "unitree_hg/msg/LowState", Encoding::Cdr);
    Message { topic, received, data: [vec![0, 1, 0, 0], body].concat() }
}

#[test]
fn it_becomes_an_imu_and_joints_at_the_times_of_its_ticks() {
    let mut standardiser = Standardiser::default();
    // Every other one is received 1 ms late.
    let received = |count: u32| Stamp(1_000_000_000_000 + 1_000_000 * i64::from(2 * count + count % 2));
    let parts: Vec<Message> =
        (0..400).flat_map(|count| standardiser.push(low_state(5000 + 2 * count, received(count)))).collect();
    let second = |name: &str| parts.iter().filter(|part| part.topic.name == name).nth(1).unwrap();

    let stamp = second("/lowstate/imu").stamp().unwrap();
    assert!(stamp.since(Stamp(1_000_002_000_000)).abs() < 1e-6, "{stamp}");
    let reading = Reading { gyro: Vec3::x() * 0.25, accel: Vec3::z() * 9.75 };
    assert_eq!(second("/lowstate/imu").data, Message::imu("", stamp, "", &reading).data);
    let motors = || (0..15).map(f64::from);
    let joints = JointState {
        stamp,
        names: motors().map(|motor| format!("unitree_hg_motor_{motor}")).collect(),
        positions: motors().map(|motor| motor / 8.0).collect(),
        efforts: motors().map(|motor| 0.0 - motor).collect(),
    };
    assert_eq!(second("/lowstate/joint_states").data, Message::joints("", &joints).data);
}
