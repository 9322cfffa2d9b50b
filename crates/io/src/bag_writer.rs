//! Writes an ordinary ROS 2 bag: a folder with one MCAP file and its metadata.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Mat3, Pose, Vec3};
use surefoot_types::{Event, Fix, Stamp};

use crate::Result;
use crate::export::write_whole;
use crate::message::cloud::Cloud;
use crate::message::joints::{self, JointState};
use crate::message::wire::Writer;
use crate::message::{Encoding, Message, Topic, events, image, imu, navigation, tf};

/// The fields of the types that are written, and of the types within them.
const DEFINITIONS: &[(&str, &str)] = &[
    ("builtin_interfaces/Time", "int32 sec;uint32 nanosec"),
    ("std_msgs/String", "string data"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp;string frame_id"),
    ("geometry_msgs/Vector3", "float64 x;float64 y;float64 z"),
    ("geometry_msgs/Quaternion", "float64 x;float64 y;float64 z;float64 w"),
    ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation;geometry_msgs/Quaternion rotation"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header;string child_frame_id;geometry_msgs/Transform transform",
    ),
    ("geometry_msgs/Point", "float64 x;float64 y;float64 z"),
    ("geometry_msgs/Pose", "geometry_msgs/Point position;geometry_msgs/Quaternion orientation"),
    ("geometry_msgs/PoseWithCovariance", "geometry_msgs/Pose pose;float64[36] covariance"),
    ("geometry_msgs/Twist", "geometry_msgs/Vector3 linear;geometry_msgs/Vector3 angular"),
    ("geometry_msgs/TwistWithCovariance", "geometry_msgs/Twist twist;float64[36] covariance"),
    ("geometry_msgs/Wrench", "geometry_msgs/Vector3 force;geometry_msgs/Vector3 torque"),
    ("geometry_msgs/WrenchStamped", "std_msgs/Header header;geometry_msgs/Wrench wrench"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header;string child_frame_id;geometry_msgs/PoseWithCovariance pose;\
         geometry_msgs/TwistWithCovariance twist",
    ),
    (
        "sensor_msgs/JointState",
        "std_msgs/Header header;string[] name;float64[] position;float64[] velocity;float64[] effort",
    ),
    ("sensor_msgs/NavSatStatus", "int8 status;uint16 service"),
    (
        "sensor_msgs/NavSatFix",
        "std_msgs/Header header;sensor_msgs/NavSatStatus status;float64 latitude;float64 longitude;float64 altitude;\
         float64[9] position_covariance;uint8 position_covariance_type",
    ),
    ("dvs_msgs/Event", "uint16 x;uint16 y;builtin_interfaces/Time ts;bool polarity"),
    ("dvs_msgs/EventArray", "std_msgs/Header header;uint32 height;uint32 width;dvs_msgs/Event[] events"),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms"),
    (
        "sensor_msgs/Image",
        "std_msgs/Header header;uint32 height;uint32 width;string encoding;uint8 is_bigendian;uint32 step;uint8[] data",
    ),
    ("sensor_msgs/CompressedImage", "std_msgs/Header header;string format;uint8[] data"),
    (
        "sensor_msgs/RegionOfInterest",
        "uint32 x_offset;uint32 y_offset;uint32 height;uint32 width;bool do_rectify",
    ),
    (
        "sensor_msgs/CameraInfo",
        "std_msgs/Header header;uint32 height;uint32 width;string distortion_model;float64[] d;float64[9] k;float64[9] r;\
         float64[12] p;uint32 binning_x;uint32 binning_y;sensor_msgs/RegionOfInterest roi",
    ),
    ("sensor_msgs/PointField", "string name;uint32 offset;uint8 datatype;uint32 count"),
    (
        "sensor_msgs/PointCloud2",
        "std_msgs/Header header;uint32 height;uint32 width;sensor_msgs/PointField[] fields;bool is_bigendian;\
         uint32 point_step;uint32 row_step;uint8[] data;bool is_dense",
    ),
    (
        "sensor_msgs/Imu",
        "std_msgs/Header header;geometry_msgs/Quaternion orientation;float64[9] orientation_covariance;\
         geometry_msgs/Vector3 angular_velocity;float64[9] angular_velocity_covariance;\
         geometry_msgs/Vector3 linear_acceleration;float64[9] linear_acceleration_covariance",
    ),
];

/// Reliable and transient-local, so that a subscriber that comes late still gets the message.
const LATCHED: &str = "- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, \
                       lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, \
                       avoid_ros_namespace_conventions: false}";

impl Message {
    fn cdr(topic: &str, type_name: &str, received: Stamp, data: Vec<u8>) -> Self {
        Self { topic: Topic::new(topic, type_name, Encoding::Cdr), received, data }
    }

    /// A `sensor_msgs/PointCloud2`.
    pub fn cloud(topic: &str, received: Stamp, cloud: &Cloud) -> Self {
        Self::cdr(topic, "sensor_msgs/PointCloud2", received, cloud.encode())
    }

    /// A `sensor_msgs/Imu`, received as it is measured.
    pub fn imu(topic: &str, stamp: Stamp, frame: &str, reading: &Reading) -> Self {
        Self::cdr(topic, "sensor_msgs/Imu", stamp, imu::encode(stamp, frame, reading))
    }

    /// A `sensor_msgs/Image` with this width in pixels and this step in bytes, received as it is taken.
    pub fn image(
        topic: &str,
        stamp: Stamp,
        frame: &str,
        encoding: &str,
        width_and_step: [usize; 2],
        data: &[u8],
    ) -> Self {
        Self::cdr(
            topic,
            "sensor_msgs/Image",
            stamp,
            image::encode(stamp, frame, encoding, width_and_step, data),
        )
    }

    /// A `sensor_msgs/CompressedImage`, received as it is taken.
    pub fn compressed_image(topic: &str, stamp: Stamp, frame: &str, format: &str, data: &[u8]) -> Self {
        Self::cdr(
            topic,
            "sensor_msgs/CompressedImage",
            stamp,
            image::encode_compressed(stamp, frame, format, data),
        )
    }

    /// A `sensor_msgs/CameraInfo` with a lens's size, focal lengths and centre, and no distortion.
    pub fn pinhole(topic: &str, stamp: Stamp, frame: &str, intrinsics: &Intrinsics) -> Self {
        let mut writer = Writer::new();
        let [fx, fy] = intrinsics.focal.into();
        let [cx, cy] = intrinsics.centre.into();
        writer
            .header(stamp, frame)
            .size(intrinsics.size[1])
            .size(intrinsics.size[0])
            .string("plumb_bob")
            .size(5)
            .f64s(&[0.0; 5]);
        writer.f64s(&[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]).f64s(Mat3::identity().as_slice());
        writer.f64s(&[fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]);
        // No binning, and no region of interest.
        (0..6).fold(&mut writer, |writer, _| writer.size(0)).u8(0);
        Self::cdr(topic, "sensor_msgs/CameraInfo", stamp, writer.0)
    }

    /// A `dvs_msgs/EventArray` from a sensor of this size, received at its stamp.
    pub fn events(topic: &str, stamp: Stamp, frame: &str, size: [usize; 2], own: &[Event]) -> Self {
        Self::cdr(topic, "dvs_msgs/EventArray", stamp, events::encode(stamp, frame, size, own))
    }

    /// A `sensor_msgs/JointState`, received as it is measured.
    pub fn joints(topic: &str, state: &JointState) -> Self {
        Self::cdr(topic, "sensor_msgs/JointState", state.stamp, state.encode())
    }

    /// A `geometry_msgs/WrenchStamped` without a torque, received as it is measured.
    pub fn force(topic: &str, stamp: Stamp, frame: &str, force: &Vec3) -> Self {
        Self::cdr(topic, "geometry_msgs/WrenchStamped", stamp, joints::encode_force(stamp, frame, force))
    }

    /// A `nav_msgs/Odometry` with only a pose, received as it is measured.
    pub fn odometry(topic: &str, stamp: Stamp, child: &str, odom_from_child: &Pose) -> Self {
        Self::cdr(
            topic,
            "nav_msgs/Odometry",
            stamp,
            navigation::encode_odometry(stamp, child, odom_from_child),
        )
    }

    /// A `sensor_msgs/NavSatFix`, received as it is measured.
    pub fn fix(topic: &str, frame: &str, fix: &Fix) -> Self {
        Self::cdr(topic, "sensor_msgs/NavSatFix", fix.stamp, navigation::encode_fix(fix, frame))
    }

    /// A URDF on `/robot_description`.
    pub fn robot_description(stamp: Stamp, urdf: &str) -> Self {
        let mut writer = Writer::new();
        writer.string(urdf);
        Self::cdr("/robot_description", "std_msgs/String", stamp, writer.0)
    }

    /// The mounts of some frames on their parent, on `/tf_static`.
    pub fn static_transforms(stamp: Stamp, parent: &str, children: &[(&str, Pose)]) -> Self {
        Self::cdr("/tf_static", "tf2_msgs/TFMessage", stamp, tf::encode(stamp, parent, children))
    }
}

/// Writes CDR messages, which come in the order received, as the bag `folder`.
pub fn write_bag(folder: &Path, messages: impl IntoIterator<Item = Message>) -> Result<()> {
    let mut contents = Contents::default();
    write_whole(&folder.join("bag.mcap"), |file| {
        contents.write(file, messages).map_err(std::io::Error::other)
    })?;
    write_whole(&folder.join("metadata.yaml"), |file| {
        std::io::Write::write_all(file, contents.metadata().as_bytes())
    })
}

#[derive(Default)]
struct Contents {
    /// Each topic's type, channel and count.
    topics: BTreeMap<String, (String, u16, u64)>,
    extent: Option<(Stamp, Stamp)>,
}

impl Contents {
    fn write(
        &mut self,
        file: &mut BufWriter<File>,
        messages: impl IntoIterator<Item = Message>,
    ) -> mcap::McapResult<()> {
        let mut writer = mcap::WriteOptions::new().profile("ros2").compression(None).create(file)?;
        for Message { topic, received, data } in messages {
            if !self.topics.contains_key(&topic.name) {
                let type_name = topic.type_name.replace('/', "/msg/");
                let schema =
                    writer.add_schema(&type_name, "ros2msg", definition(&topic.type_name).as_bytes())?;
                let metadata = [("offered_qos_profiles".to_owned(), qos(&topic.name).to_owned())].into();
                self.topics.insert(
                    topic.name.clone(),
                    (type_name, writer.add_channel(schema, &topic.name, "cdr", &metadata)?, 0),
                );
            }
            let Some((_, channel_id, count)) = self.topics.get_mut(&topic.name) else { continue };
            let time = received.0 as u64;
            let header = mcap::records::MessageHeader {
                channel_id: *channel_id,
                sequence: 0,
                log_time: time,
                publish_time: time,
            };
            writer.write_to_known_channel(&header, &data)?;
            *count += 1;
            self.extent = Some((self.extent.map_or(received, |(first, _)| first), received));
        }
        writer.finish().map(drop)
    }

    /// Version 4, which every distribution since Foxy reads.
    fn metadata(&self) -> String {
        let (first, last) = self.extent.unwrap_or_default();
        let total = self.topics.values().map(|(_, _, count)| count).sum::<u64>();
        let mut text = format!(
            "rosbag2_bagfile_information:\n  version: 4\n  storage_identifier: mcap\n  relative_file_paths: [bag.mcap]\n  \
             compression_format: \"\"\n  compression_mode: \"\"\n  duration: {{nanoseconds: {}}}\n  \
             starting_time: {{nanoseconds_since_epoch: {}}}\n  message_count: {total}\n  topics_with_message_count:\n",
            last.0 - first.0,
            first.0
        );
        for (name, (type_name, _, count)) in &self.topics {
            text += &format!(
                "    - topic_metadata:\n        name: {name}\n        type: {type_name}\n        serialization_format: cdr\n        \
                 offered_qos_profiles: \"{}\"\n      message_count: {count}\n",
                qos(name)
            );
        }
        text
    }
}

fn qos(topic: &str) -> &'static str {
    if crate::message::is_latched(topic) { LATCHED } else { "" }
}

/// A type's fields, then those of every type within it.
fn definition(type_name: &str) -> String {
    let fields =
        |name: &str| DEFINITIONS.iter().find(|(known, _)| *known == name).map_or("", |(_, fields)| fields);
    let mut text = fields(type_name).replace(';', "\n");
    // The table lists each type after those within it, so one pass backwards finds them all.
    for (name, fields) in DEFINITIONS.iter().rev() {
        if text.lines().any(|line| line.split([' ', '[']).next() == Some(name)) {
            text += &format!("\n{}\nMSG: {name}\n{}", "=".repeat(80), fields.replace(';', "\n"));
        }
    }
    text + "\n"
}
