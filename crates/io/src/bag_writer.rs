//! Writes an ordinary ROS 2 bag: a folder with one MCAP file and its metadata.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use surefoot_types::Stamp;

use crate::Result;
use crate::export::write_whole;
use crate::message::{Message, is_latched};

/// The name and the fields of each type that is written. A type comes after all those that it contains.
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

/// Writes CDR messages, which come in the order received, as the bag `folder`.
pub fn write_bag(folder: &Path, messages: impl IntoIterator<Item = Message>) -> Result<()> {
    let mut contents = Contents::default();
    write_whole(&folder.join("bag.mcap"), |file| {
        contents.write(file, messages).map_err(std::io::Error::other)
    })?;
    write_whole(&folder.join("metadata.yaml"), |file| file.write_all(contents.metadata().as_bytes()))
}

/// What has been written, for the metadata.
#[derive(Default)]
struct Contents {
    /// By the name of their topic.
    channels: BTreeMap<String, Channel>,
    first_received: Option<Stamp>,
    last_received: Stamp,
}

struct Channel {
    id: u16,
    /// As `package/msg/Type`.
    type_name: String,
    messages: u64,
}

impl Contents {
    fn write(
        &mut self,
        file: &mut BufWriter<File>,
        messages: impl IntoIterator<Item = Message>,
    ) -> mcap::McapResult<()> {
        let mut writer = mcap::WriteOptions::new().profile("ros2").compression(None).create(file)?;
        for Message { topic, received, data } in messages {
            if !self.channels.contains_key(&topic.name) {
                let type_name = topic.type_name.replace('/', "/msg/");
                let schema =
                    writer.add_schema(&type_name, "ros2msg", definition(&topic.type_name).as_bytes())?;
                let metadata = [("offered_qos_profiles".to_owned(), qos(&topic.name).to_owned())].into();
                let id = writer.add_channel(schema, &topic.name, "cdr", &metadata)?;
                self.channels.insert(topic.name.clone(), Channel { id, type_name, messages: 0 });
            }
            let Some(channel) = self.channels.get_mut(&topic.name) else { continue };
            let time = received.0 as u64;
            let header = mcap::records::MessageHeader {
                channel_id: channel.id,
                sequence: 0,
                log_time: time,
                publish_time: time,
            };
            writer.write_to_known_channel(&header, &data)?;
            channel.messages += 1;
            self.first_received.get_or_insert(received);
            self.last_received = received;
        }
        writer.finish().map(drop)
    }

    /// The text of `metadata.yaml` in version 4, which every distribution since Foxy reads.
    fn metadata(&self) -> String {
        let first = self.first_received.unwrap_or_default();
        let total = self.channels.values().map(|channel| channel.messages).sum::<u64>();
        let mut text = format!(
            "rosbag2_bagfile_information:\n  version: 4\n  storage_identifier: mcap\n  relative_file_paths: [bag.mcap]\n  \
             compression_format: \"\"\n  compression_mode: \"\"\n  duration: {{nanoseconds: {}}}\n  \
             starting_time: {{nanoseconds_since_epoch: {}}}\n  message_count: {total}\n  topics_with_message_count:\n",
            self.last_received.0 - first.0,
            first.0
        );
        for (name, Channel { type_name, messages, .. }) in &self.channels {
            text += &format!(
                "    - topic_metadata:\n        name: {name}\n        type: {type_name}\n        serialization_format: cdr\n        \
                 offered_qos_profiles: \"{}\"\n      message_count: {messages}\n",
                qos(name)
            );
        }
        text
    }
}

fn qos(topic: &str) -> &'static str {
    if is_latched(topic) { LATCHED } else { "" }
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
