//! Messages from measurements, in CDR: for the simulator, and for recordings that are not bags.

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Event, Fix, Stamp};

use super::camera_info::CameraInfo;
use super::cloud::Cloud;
use super::joints::{self, JointState};
use super::wire::Writer;
use super::{Encoding, Message, Topic, events, image, imu, navigation, tf};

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

    /// A `sensor_msgs/CameraInfo` with these intrinsics, but without their distortion.
    pub fn pinhole(topic: &str, stamp: Stamp, frame: &str, intrinsics: &Intrinsics) -> Self {
        let pinhole = [intrinsics.focal.x, intrinsics.focal.y, intrinsics.centre.x, intrinsics.centre.y];
        Self::camera_info(
            topic,
            stamp,
            frame,
            &CameraInfo::of_pinhole(pinhole, intrinsics.size.map(|side| side as f64)),
        )
    }

    /// A `sensor_msgs/CameraInfo`.
    pub fn camera_info(topic: &str, stamp: Stamp, frame: &str, info: &CameraInfo) -> Self {
        let mut writer = Writer::new();
        info.encode(writer.header(stamp, frame));
        Self::cdr(topic, "sensor_msgs/CameraInfo", stamp, writer.0)
    }

    /// A `dvs_msgs/EventArray` from a sensor of this size, received at its stamp.
    pub fn events(topic: &str, stamp: Stamp, frame: &str, size: [usize; 2], packet: &[Event]) -> Self {
        Self::cdr(topic, "dvs_msgs/EventArray", stamp, events::encode(stamp, frame, size, packet))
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

    /// One link on `/tf`.
    pub fn transform(stamp: Stamp, parent: &str, child: &str, parent_from_child: Pose) -> Self {
        Self::cdr(
            "/tf",
            "tf2_msgs/TFMessage",
            stamp,
            tf::encode(stamp, parent, &[(child, parent_from_child)]),
        )
    }

    /// Each child frame's name and `parent_from_child`, on `/tf_static`.
    pub fn static_transforms(stamp: Stamp, parent: &str, children: &[(&str, Pose)]) -> Self {
        Self::cdr("/tf_static", "tf2_msgs/TFMessage", stamp, tf::encode(stamp, parent, children))
    }
}
