//! Topics, and the kinds of message that they carry.

use std::sync::Arc;

/// How a message is serialised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// ROS 2's.
    Cdr,
    /// ROS 1's.
    Ros1,
    /// Any other, which is listed but not read.
    Foreign,
}

/// What a topic carries, as far as it matters here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `sensor_msgs/PointCloud2`.
    PointCloud,
    /// Livox's `CustomMsg`.
    Livox,
    /// `sensor_msgs/Imu`.
    Imu,
    /// `sensor_msgs/Image`.
    Image,
    /// `sensor_msgs/CompressedImage`.
    CompressedImage,
    /// An event camera's `EventArray` or `EventPacket`.
    Events,
    /// `sensor_msgs/CameraInfo`.
    CameraInfo,
    /// `sensor_msgs/JointState`.
    JointState,
    /// `geometry_msgs/WrenchStamped`.
    Wrench,
    /// `nav_msgs/Odometry`.
    Odometry,
    /// `sensor_msgs/NavSatFix`.
    NavSatFix,
    /// `tf2_msgs/TFMessage`.
    Transforms,
    /// A URDF in a `std_msgs/String`.
    RobotDescription,
    /// Unitree's `LowState`, which is split into standard messages.
    LowState,
    /// Video, as in H.264, which is not decoded.
    Video,
    /// A LiDAR's undecoded network packets.
    RawPackets,
    /// Anything else.
    Other,
}

impl Kind {
    /// Whether it is images or clouds.
    pub fn is_bulky(self) -> bool {
        matches!(self, Self::PointCloud | Self::Livox | Self::Image | Self::CompressedImage)
    }
}

/// A stream of messages of one type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// With a leading slash.
    pub name: String,
    /// As `package/Type`.
    pub type_name: String,
    /// How its messages are serialised.
    pub encoding: Encoding,
    /// What they are.
    pub kind: Kind,
    /// The topics that it is made from, if no driver publishes it.
    pub origins: Vec<String>,
}

impl Topic {
    /// A topic whose type is spelt in ROS 1's way or ROS 2's.
    pub fn new(name: &str, type_name: &str, encoding: Encoding) -> Arc<Self> {
        let name = absolute(name);
        let type_name = type_name.replace("/msg/", "/");
        let (package, message) = type_name.split_once('/').unwrap_or_default();
        let kind = match (package, message) {
            _ if encoding == Encoding::Foreign => Kind::Other,
            ("sensor_msgs", "PointCloud2") => Kind::PointCloud,
            (_, "CustomMsg") if package.contains("livox") => Kind::Livox,
            (
                "dvs_msgs" | "prophesee_event_msgs" | "dv_ros_msgs" | "dv_ros2_msgs" | "event_array_msgs",
                "EventArray",
            )
            | ("event_camera_msgs", "EventPacket") => Kind::Events,
            ("sensor_msgs", "Imu") => Kind::Imu,
            ("sensor_msgs", "Image") => Kind::Image,
            ("sensor_msgs", "CompressedImage") => Kind::CompressedImage,
            ("sensor_msgs", "CameraInfo") => Kind::CameraInfo,
            ("sensor_msgs", "JointState") => Kind::JointState,
            ("geometry_msgs", "WrenchStamped") => Kind::Wrench,
            ("nav_msgs", "Odometry") => Kind::Odometry,
            ("sensor_msgs", "NavSatFix") => Kind::NavSatFix,
            ("tf2_msgs", "TFMessage") | ("tf", "tfMessage") => Kind::Transforms,
            ("unitree_go" | "unitree_hg", "LowState") => Kind::LowState,
            (_, "FFMPEGPacket" | "CompressedVideo" | "Go2FrontVideoData")
            | ("theora_image_transport", "Packet") => Kind::Video,
            ("std_msgs", "String") if name.ends_with("robot_description") => Kind::RobotDescription,
            (
                _,
                "PacketMsg" | "VelodyneScan" | "PandarScan" | "UdpFrame" | "RslidarPacket" | "rslidarScan",
            ) => Kind::RawPackets,
            _ => Kind::Other,
        };
        Arc::new(Self { name, type_name, encoding, kind, origins: Vec::new() })
    }

    /// A topic that is made from others.
    pub(crate) fn derived(name: &str, type_name: &str, origins: &[&str]) -> Arc<Self> {
        let origins = origins.iter().map(|origin| (*origin).to_owned()).collect();
        Arc::new(Self { origins, ..Arc::unwrap_or_clone(Self::new(name, type_name, Encoding::Cdr)) })
    }
}

/// A topic's name with its leading slash, which ROS 1 bags and users often leave out.
pub(crate) fn absolute(name: &str) -> String {
    format!("/{}", name.trim_start_matches('/'))
}

/// Whether a topic's messages are sent once, and kept for whoever subscribes later.
pub fn is_latched(topic: &str) -> bool {
    topic.ends_with("tf_static") || topic.ends_with("robot_description")
}
