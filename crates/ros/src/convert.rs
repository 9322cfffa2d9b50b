//! Between our types and ROS messages.

use nalgebra::Quaternion;
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::std_msgs::msg::Header;
use r2r::surefoot_msgs::msg as own;
use r2r::{Publisher, WrappedTypesupport};
use surefoot_backend::Odometry;
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat3, Mat6, Pose, Rotation, Vec3, se3, so3};
use surefoot_graph::Georeference;
use surefoot_types::{
    AnchoredPose, Corrections, Descriptor, Feature, FrameTracks, Keyframe, Keypoint, PlacedScan, Ranges,
    Revision, Stamp, StampedPose, View,
};

pub(crate) const TRACKS: &str = "surefoot_msgs/FrameTracks";
pub(crate) const ANCHORED_POSE: &str = "surefoot_msgs/AnchoredPose";
pub(crate) const OUTLINE: &str = "surefoot_msgs/Outline";
pub(crate) const RANGES: &str = "surefoot_msgs/Ranges";
pub(crate) const REVISION: &str = "surefoot_msgs/Revision";
pub(crate) const HEALTH: &str = "surefoot_msgs/Health";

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

pub(crate) fn stamp(time: &Time) -> Stamp {
    Stamp(i64::from(time.sec) * 1_000_000_000 + i64::from(time.nanosec))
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

fn checked(position: Vec3, q: &geometry::Quaternion) -> Option<Pose> {
    let rotation = Rotation::try_new(Quaternion::new(q.w, q.x, q.y, q.z), 0.5)?;
    (position.sum() + rotation.w).is_finite().then(|| surefoot_geometry::pose(rotation, position))
}

pub(crate) fn from_pose(geometry::Pose { position: p, orientation }: &geometry::Pose) -> Option<Pose> {
    checked(Vec3::new(p.x, p.y, p.z), orientation)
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

pub(crate) fn from_transform(
    geometry::Transform { translation: p, rotation }: &geometry::Transform,
) -> Option<Pose> {
    checked(Vec3::new(p.x, p.y, p.z), rotation)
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

pub(crate) fn anchored_pose(own: &AnchoredPose, body: &str, body_from_sensor: &Pose) -> own::AnchoredPose {
    own::AnchoredPose {
        header: header(own.stamp, body),
        body_from_sensor: pose(body_from_sensor),
        keyframe: time(own.anchor.stamp),
        map: time(own.anchor.map),
        map_from_keyframe: pose(&own.anchor.map_from_keyframe),
        keyframe_from_sensor: pose(&own.keyframe_from_sensor),
        information: own.information.as_slice().to_vec(),
    }
}

/// With the sensor's mount on the body. None if a number is not finite.
pub(crate) fn from_anchored_pose(message: &own::AnchoredPose) -> Option<(AnchoredPose, Pose)> {
    let anchor = Keyframe {
        stamp: stamp(&message.keyframe),
        map: stamp(&message.map),
        map_from_keyframe: from_pose(&message.map_from_keyframe)?,
    };
    let information = Some(&message.information)
        .filter(|values| values.len() == 36 && values.iter().sum::<f64>().is_finite())?;
    let stamp = stamp(&message.header.stamp);
    let keyframe_from_sensor = from_pose(&message.keyframe_from_sensor)?;
    Some((
        AnchoredPose {
            stamp,
            anchor,
            keyframe_from_sensor,
            information: Mat6::from_column_slice(information),
        },
        from_pose(&message.body_from_sensor)?,
    ))
}

pub(crate) fn frame_tracks(tracks: &FrameTracks, body: &str, body_from_cameras: &[Pose]) -> own::FrameTracks {
    let feature = |own: &Feature| own::Feature {
        id: own.id,
        pixel: own.pixel.into(),
        bearing: own.bearing.as_slice().into(),
        pixels_per_radian: own.pixels_per_radian,
    };
    let keypoint = |own: &Keypoint| own::Keypoint {
        bearing: own.bearing.into(),
        pixel_angle: own.pixel_angle,
        descriptor: own.descriptor.0.into(),
    };
    let view = |own: &View| own::View {
        camera: own.camera as u32,
        features: own.features.iter().map(feature).collect(),
        keypoints: own.keypoints.iter().map(keypoint).collect(),
    };
    own::FrameTracks {
        header: header(tracks.stamp, body),
        body_from_cameras: body_from_cameras.iter().map(pose).collect(),
        views: tracks.views.iter().map(view).collect(),
    }
}

/// With the cameras' mounts on the body. None if a number is not finite.
pub(crate) fn from_frame_tracks(message: &own::FrameTracks) -> Option<(FrameTracks, Vec<Pose>)> {
    let feature = |own: &own::Feature| {
        let bearing = Vec3::from(<[f64; 3]>::try_from(&own.bearing[..]).ok()?);
        let is_sound = (bearing.norm() - 1.0).abs() < 1e-3 && (0.0..1e6).contains(&own.pixels_per_radian);
        is_sound.then_some(Feature {
            id: own.id,
            pixel: own.pixel[..].try_into().ok()?,
            bearing,
            pixels_per_radian: own.pixels_per_radian,
        })
    };
    let keypoint = |own: &own::Keypoint| {
        let bearing = <[f32; 3]>::try_from(&own.bearing[..]).ok()?;
        let descriptor = Descriptor(own.descriptor[..].try_into().ok()?);
        let is_sound = (nalgebra::Vector3::from(bearing).norm() - 1.0).abs() < 1e-3
            && (1e-6..1.0).contains(&own.pixel_angle);
        is_sound.then_some(Keypoint { bearing, pixel_angle: own.pixel_angle, descriptor })
    };
    let view = |own: &own::View| {
        Some(View {
            camera: own.camera as usize,
            features: own.features.iter().map(feature).collect::<Option<_>>()?,
            keypoints: own.keypoints.iter().map(keypoint).collect::<Option<_>>()?,
        })
    };
    let tracks = FrameTracks {
        stamp: stamp(&message.header.stamp),
        views: message.views.iter().map(view).collect::<Option<_>>()?,
    };
    Some((tracks, message.body_from_cameras.iter().map(from_pose).collect::<Option<_>>()?))
}

pub(crate) fn outline(scan: &PlacedScan, frame: &str) -> own::Outline {
    own::Outline { header: header(scan.stamp, frame), points: scan.points.as_flattened().to_vec() }
}

pub(crate) fn from_outline(message: &own::Outline) -> PlacedScan {
    PlacedScan { stamp: stamp(&message.header.stamp), points: message.points.as_chunks().0.to_vec() }
}

pub(crate) fn ranges(own: &Ranges, base: &str) -> own::Ranges {
    own::Ranges {
        header: header(own.stamp, base),
        base_from_sensor: pose(&own.base_from_sensor),
        noise: own.noise.into(),
        points: own.points.as_flattened().to_vec(),
    }
}

pub(crate) fn from_ranges(message: &own::Ranges) -> Option<Ranges> {
    let noise = <[f32; 2]>::try_from(&message.noise[..])
        .ok()
        .filter(|noise| noise.iter().all(|part| (0.0..10.0).contains(part)))?;
    let stamp = stamp(&message.header.stamp);
    let base_from_sensor = from_pose(&message.base_from_sensor)?;
    Some(Ranges { stamp, base_from_sensor, noise, points: message.points.as_chunks().0.to_vec() })
}

pub(crate) fn stamped_poses(poses: &[StampedPose], frame: &str) -> Vec<geometry::PoseStamped> {
    poses
        .iter()
        .map(|own| geometry::PoseStamped { header: header(own.stamp, frame), pose: pose(&own.pose) })
        .collect()
}

pub(crate) fn revision(own: &Revision, header: Header) -> own::Revision {
    let corrections = own.corrections.as_ref().map(|all| stamped_poses(&all.0, "")).unwrap_or_default();
    own::Revision {
        header,
        settled: stamped_poses(&own.smoothed, ""),
        corrections,
        is_localised: own.is_localised,
    }
}

pub(crate) fn from_revision(message: &own::Revision) -> Option<Revision> {
    let poses = |all: &[geometry::PoseStamped]| -> Option<Vec<StampedPose>> {
        all.iter()
            .map(|own| Some(StampedPose { stamp: stamp(&own.header.stamp), pose: from_pose(&own.pose)? }))
            .collect()
    };
    let corrections = Some(poses(&message.corrections)?).filter(|all| !all.is_empty()).map(Corrections);
    Some(Revision { smoothed: poses(&message.settled)?, corrections, is_localised: message.is_localised })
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

pub(crate) fn georeference(own: &Georeference, header: Header) -> own::Georeference {
    let Georeference { origin, origin_sigma, heading, heading_sigma } = *own;
    own::Georeference {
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
