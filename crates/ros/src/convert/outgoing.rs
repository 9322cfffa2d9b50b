//! From our types to ROS messages.

use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::std_msgs::msg::Header;
use r2r::surefoot_msgs::msg as msgs;
use r2r::{Publisher, WrappedTypesupport};
use surefoot_backend::Odometry;
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, se3, so3};
use surefoot_graph::Georeference;
use surefoot_mapping::Step;
use surefoot_stereo::DepthFrame;
use surefoot_types::{
    AnchoredPose, Feature, FrameTracks, Keypoint, PlacedScan, Ranges, Revision, Stamp, StampedPose, View,
};

/// Whether anybody subscribes.
pub(crate) fn is_heard<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>) -> bool {
    publisher.get_inter_process_subscription_count().is_ok_and(|count| count > 0)
}

/// Publishing fails only while the node shuts down, or when a subscriber has stalled. Neither may stop the estimate.
pub(crate) fn send<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>, message: &T) {
    let _ = publisher.publish(message);
}

pub(crate) fn time(stamp: Stamp) -> Time {
    Time { sec: stamp.0.div_euclid(1_000_000_000) as i32, nanosec: stamp.0.rem_euclid(1_000_000_000) as u32 }
}

pub(crate) fn header(stamp: Stamp, frame: &str) -> Header {
    Header { stamp: time(stamp), frame_id: frame.replace('\0', "") }
}

pub(crate) fn point(point: &Vec3) -> geometry::Point {
    geometry::Point { x: point.x, y: point.y, z: point.z }
}

pub(crate) fn vector(vector: &Vec3) -> geometry::Vector3 {
    geometry::Vector3 { x: vector.x, y: vector.y, z: vector.z }
}

pub(crate) fn pose(pose: &Pose) -> geometry::Pose {
    let q = pose.rotation;
    geometry::Pose {
        position: point(&pose.translation.vector),
        orientation: geometry::Quaternion { x: q.i, y: q.j, z: q.k, w: q.w },
    }
}

pub(crate) fn transform(
    stamp: Stamp,
    parent: &str,
    child: &str,
    parent_from_child: &Pose,
) -> geometry::TransformStamped {
    let transform = geometry::Transform {
        translation: vector(&parent_from_child.translation.vector),
        rotation: pose(parent_from_child).orientation,
    };
    geometry::TransformStamped {
        header: header(stamp, parent),
        child_frame_id: child.replace('\0', ""),
        transform,
    }
}

/// The base's motion, with its pose in `frame`.
pub(crate) fn odometry(
    own: &Odometry,
    frame_from_base: &Pose,
    frame: &str,
    base: &str,
) -> r2r::nav_msgs::msg::Odometry {
    // ROS puts translation first, and has a pose's covariance along the fixed frame's axes.
    let reordered = |covariance: Mat6| (0..36).map(|i| covariance[((i / 6 + 3) % 6, (i + 3) % 6)]).collect();
    let to_frame = se3::lower_blocks(&so3::matrix(&frame_from_base.rotation), &Mat3::zeros());
    let twist = geometry::Twist {
        linear: vector(&own.twist.fixed_rows::<3>(3).into()),
        angular: vector(&own.twist.xyz()),
    };
    r2r::nav_msgs::msg::Odometry {
        header: header(own.stamp, frame),
        child_frame_id: base.replace('\0', ""),
        pose: geometry::PoseWithCovariance {
            pose: pose(frame_from_base),
            covariance: reordered(to_frame * own.pose_covariance * to_frame.transpose()),
        },
        twist: geometry::TwistWithCovariance { twist, covariance: reordered(own.twist_covariance) },
    }
}

pub(crate) fn anchored_pose(own: &AnchoredPose, body: &str, body_from_sensor: &Pose) -> msgs::AnchoredPose {
    msgs::AnchoredPose {
        header: header(own.stamp, body),
        body_from_sensor: pose(body_from_sensor),
        keyframe: time(own.anchor.stamp),
        map: time(own.anchor.map),
        map_from_keyframe: pose(&own.anchor.map_from_keyframe),
        keyframe_from_sensor: pose(&own.keyframe_from_sensor),
        information: own.information.as_slice().to_vec(),
    }
}

pub(crate) fn frame_tracks(
    tracks: &FrameTracks,
    body: &str,
    body_from_cameras: &[Pose],
) -> msgs::FrameTracks {
    let feature = |own: &Feature| msgs::Feature {
        id: own.id,
        pixel: own.pixel.into(),
        bearing: own.bearing.as_slice().into(),
        pixels_per_radian: own.pixels_per_radian,
    };
    let keypoint = |own: &Keypoint| msgs::Keypoint {
        bearing: own.bearing.into(),
        pixel_angle: own.pixel_angle,
        descriptor: own.descriptor.0.into(),
    };
    let view = |own: &View| msgs::View {
        camera: own.camera as u32,
        features: own.features.iter().map(feature).collect(),
        keypoints: own.keypoints.iter().map(keypoint).collect(),
    };
    msgs::FrameTracks {
        header: header(tracks.stamp, body),
        body_from_cameras: body_from_cameras.iter().map(pose).collect(),
        views: tracks.views.iter().map(view).collect(),
    }
}

pub(crate) fn outline(scan: &PlacedScan, frame: &str) -> msgs::Outline {
    msgs::Outline { header: header(scan.stamp, frame), points: scan.points.as_flattened().to_vec() }
}

pub(crate) fn ranges(own: &Ranges, base: &str) -> msgs::Ranges {
    msgs::Ranges {
        header: header(own.stamp, base),
        base_from_sensor: pose(&own.base_from_sensor),
        noise: own.noise.into(),
        points: own.points.as_flattened().to_vec(),
    }
}

pub(crate) fn stereo_ranges(own: &Ranges, base: &str) -> msgs::StereoRanges {
    msgs::StereoRanges { ranges: ranges(own, base), sigmas: own.sigmas.clone() }
}

pub(crate) fn step(Step { edge, distance, leads_up }: &Step) -> msgs::Step {
    let [left, right] = if *leads_up { edge.ends } else { [edge.ends[1], edge.ends[0]] };
    msgs::Step {
        left: point(&left),
        right: point(&right),
        rise: if *leads_up { edge.rise } else { -edge.rise },
        distance: *distance,
        position_sigma: edge.position_sigma,
        height_sigma: edge.height_sigma,
    }
}

/// In metres, as REP 118 has it.
pub(crate) fn depth_image(
    DepthFrame { ranges, width, depths, .. }: &DepthFrame,
    frame: &str,
) -> r2r::sensor_msgs::msg::Image {
    r2r::sensor_msgs::msg::Image {
        header: header(ranges.stamp, frame),
        height: (depths.len() / width) as u32,
        width: *width as u32,
        encoding: "32FC1".to_owned(),
        is_bigendian: 0,
        step: 4 * *width as u32,
        data: depths.iter().flat_map(|depth| depth.to_le_bytes()).collect(),
    }
}

pub(crate) fn stamped_poses(poses: &[StampedPose], frame: &str) -> Vec<geometry::PoseStamped> {
    poses
        .iter()
        .map(|own| geometry::PoseStamped { header: header(own.stamp, frame), pose: pose(&own.pose) })
        .collect()
}

pub(crate) fn revision(own: &Revision, header: Header) -> msgs::Revision {
    let corrections = own.corrections.as_ref().map(|all| stamped_poses(&all.0, "")).unwrap_or_default();
    msgs::Revision {
        header,
        settled: stamped_poses(&own.smoothed, ""),
        corrections,
        is_localised: own.is_localised,
    }
}

pub(crate) fn image(header: Header, plane: &Plane) -> r2r::sensor_msgs::msg::Image {
    let width = plane.width as u32;
    let height = plane.height as u32;
    let data = plane.pixels.clone();
    r2r::sensor_msgs::msg::Image {
        header,
        height,
        width,
        encoding: "mono8".to_owned(),
        is_bigendian: 0,
        step: width,
        data,
    }
}

pub(crate) fn georeference(own: &Georeference, header: Header) -> msgs::Georeference {
    let Georeference { origin, origin_sigma, heading, heading_sigma } = *own;
    msgs::Georeference {
        header,
        latitude: origin.latitude,
        longitude: origin.longitude,
        altitude: origin.altitude,
        origin_sigma,
        heading,
        heading_sigma,
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec6;

    use super::*;

    #[test]
    fn covariances_come_translation_first_and_along_the_fixed_axes() {
        let facing_y = Pose::rotation(Vec3::z() * std::f64::consts::FRAC_PI_2);
        let covariance = Mat6::from_diagonal(&Vec6::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0));
        let own = Odometry {
            stamp: Stamp(0),
            odom_from_base: facing_y,
            local_from_odom: Pose::identity(),
            pose_covariance: covariance,
            twist: Vec6::zeros(),
            twist_covariance: covariance,
        };
        let message = odometry(&own, &facing_y, "odom", "base_link");
        let diagonal =
            |values: &[f64]| values.iter().step_by(7).map(|value| value.round()).collect::<Vec<_>>();
        assert_eq!(diagonal(&message.pose.covariance), [5.0, 4.0, 6.0, 2.0, 1.0, 3.0]);
        assert_eq!(diagonal(&message.twist.covariance), [4.0, 5.0, 6.0, 1.0, 2.0, 3.0]);
    }
}
