//! From other nodes' messages to our types. Anybody can publish on a topic, so a message must keep the rules that
//! `msgs/` states before a stage sees it. Each function gives none for one that does not.

use nalgebra::{Quaternion, Vector3};
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::surefoot_msgs::msg as msgs;
use surefoot_geometry::{Mat6, Pose, Rotation, Vec3};
use surefoot_types::{
    AnchoredPose, Corrections, Descriptor, Feature, FrameTracks, Keyframe, Keypoint, PlacedScan, Ranges,
    Revision, Stamp, StampedPose, View,
};

/// From a frame's origin, in m. It leaves room for the coordinates of a national grid.
const MAX_POSITION: f64 = 1e8;
/// Between two sensors, each of which may be 100 m from the base, in m.
const MAX_LEVER_ARM: f64 = 200.0;
/// From a sensor to a point that it measures, or to its keyframe, in m.
const MAX_RANGE: f64 = 1e4;
/// In 1/m² and 1/rad². No sensor measures to better than 30 nm.
const MAX_INFORMATION: f64 = 1e15;
/// Rounding may leave an information matrix asymmetric or indefinite by this share of its largest entry.
const INFORMATION_TOLERANCE: f64 = 1e-5;
/// How far a bearing's length may be from one.
const BEARING_TOLERANCE: f64 = 1e-3;
/// An image's scale lies between one pixel for each radian and so many.
const MAX_PIXELS_PER_RADIAN: f64 = 1e6;
/// The least standard deviation of a range of 1 m, in m.
const MIN_RANGE_NOISE: f32 = 1e-6;
/// The most of either part of a range's noise.
const MAX_RANGE_NOISE: f32 = 10.0;
/// As many as a plan may have.
const MAX_CAMERAS: usize = 16;
/// Of features, and of keypoints, in one view. Our front end sends some hundreds.
const MAX_FEATURES: usize = 10_000;
/// For a scan descriptor. Our front end sends some thousands.
const MAX_DESCRIPTOR_POINTS: usize = 200_000;
/// As many as a cloud may have.
const MAX_POINTS: usize = 8_000_000;
/// In either list of a revision.
const MAX_POSES: usize = 1_000_000;

pub(crate) fn stamp(time: &Time) -> Stamp {
    Stamp(i64::from(time.sec) * 1_000_000_000 + i64::from(time.nanosec))
}

pub(crate) fn from_point(point: &geometry::Point) -> Option<Vec3> {
    Some(Vec3::new(point.x, point.y, point.z)).filter(|point| point.norm() <= MAX_POSITION)
}

pub(crate) fn from_pose(pose: &geometry::Pose) -> Option<Pose> {
    Some(surefoot_geometry::pose(from_quaternion(&pose.orientation)?, from_point(&pose.position)?))
}

pub(crate) fn from_transform(transform: &geometry::Transform) -> Option<Pose> {
    let geometry::Vector3 { x, y, z } = transform.translation;
    from_pose(&geometry::Pose {
        position: geometry::Point { x, y, z },
        orientation: transform.rotation.clone(),
    })
}

/// One that was typed with few digits is normalised.
fn from_quaternion(q: &geometry::Quaternion) -> Option<Rotation> {
    let quaternion = Quaternion::new(q.w, q.x, q.y, q.z);
    (0.5..2.0).contains(&quaternion.norm()).then(|| Rotation::new_normalize(quaternion))
}

fn pose_within(pose: &geometry::Pose, distance: f64) -> Option<Pose> {
    from_pose(pose).filter(|pose| pose.translation.vector.norm() <= distance)
}

/// With its `body_from_sensor`.
pub(crate) fn from_anchored_pose(message: &msgs::AnchoredPose) -> Option<(AnchoredPose, Pose)> {
    let anchored = AnchoredPose {
        stamp: stamp(&message.header.stamp),
        anchor: Keyframe {
            stamp: stamp(&message.keyframe),
            map: stamp(&message.map),
            map_from_keyframe: from_pose(&message.map_from_keyframe)?,
        },
        keyframe_from_sensor: pose_within(&message.keyframe_from_sensor, MAX_RANGE)?,
        information: from_information(&message.information)?,
    };
    Some((anchored, pose_within(&message.body_from_sensor, MAX_LEVER_ARM)?))
}

/// It must be symmetric and positive semi-definite.
fn from_information(values: &[f64]) -> Option<Mat6> {
    let values = <&[f64; 36]>::try_from(values).ok()?;
    if !values.iter().all(|value| value.abs() <= MAX_INFORMATION) {
        return None;
    }
    let information = Mat6::from_column_slice(values);
    let tolerance = INFORMATION_TOLERANCE * information.amax().max(1.0);
    let is_symmetric = (information - information.transpose()).amax() <= tolerance;
    let is_semi_definite = (information + Mat6::identity() * tolerance).cholesky().is_some();
    (is_symmetric && is_semi_definite).then_some(information)
}

/// With each camera's `body_from_camera`.
pub(crate) fn from_frame_tracks(message: &msgs::FrameTracks) -> Option<(FrameTracks, Vec<Pose>)> {
    let cameras = message.body_from_cameras.len();
    if cameras > MAX_CAMERAS {
        return None;
    }
    let mut views: Vec<View> = Vec::new();
    for view in &message.views {
        let camera = view.camera as usize;
        if camera >= cameras || views.iter().any(|earlier| earlier.camera == camera) {
            return None;
        }
        views.push(from_view(view)?);
    }
    let body_from_cameras = each(&message.body_from_cameras, |pose| pose_within(pose, MAX_LEVER_ARM))?;
    Some((FrameTracks { stamp: stamp(&message.header.stamp), views }, body_from_cameras))
}

fn from_view(view: &msgs::View) -> Option<View> {
    // Features are looked up by binary search.
    let has_rising_ids = view.features.is_sorted_by(|earlier, later| earlier.id < later.id);
    if !has_rising_ids || view.features.len().max(view.keypoints.len()) > MAX_FEATURES {
        return None;
    }
    Some(View {
        camera: view.camera as usize,
        features: each(&view.features, from_feature)?,
        keypoints: each(&view.keypoints, from_keypoint)?,
    })
}

fn from_feature(feature: &msgs::Feature) -> Option<Feature> {
    let pixel = <[f32; 2]>::try_from(&feature.pixel[..]).ok()?;
    let bearing = Vec3::from(<[f64; 3]>::try_from(&feature.bearing[..]).ok()?);
    let pixels_per_radian = feature.pixels_per_radian;
    let is_sound =
        pixel.iter().all(|value| value.is_finite()) && is_unit(&bearing) && is_image_scale(pixels_per_radian);
    is_sound.then_some(Feature { id: feature.id, pixel, bearing, pixels_per_radian })
}

fn from_keypoint(keypoint: &msgs::Keypoint) -> Option<Keypoint> {
    let bearing = <[f32; 3]>::try_from(&keypoint.bearing[..]).ok()?;
    let descriptor = Descriptor(keypoint.descriptor[..].try_into().ok()?);
    let pixel_angle = keypoint.pixel_angle;
    let is_sound = is_unit(&Vector3::from(bearing).cast()) && is_image_scale(1.0 / f64::from(pixel_angle));
    is_sound.then_some(Keypoint { bearing, pixel_angle, descriptor })
}

fn is_unit(bearing: &Vec3) -> bool {
    (bearing.norm() - 1.0).abs() < BEARING_TOLERANCE
}

fn is_image_scale(pixels_per_radian: f64) -> bool {
    (1.0..=MAX_PIXELS_PER_RADIAN).contains(&pixels_per_radian)
}

/// The points for a scan descriptor.
pub(crate) fn from_outline(message: &msgs::Outline) -> Option<PlacedScan> {
    let points = from_points(&message.points, MAX_DESCRIPTOR_POINTS)?;
    Some(PlacedScan { stamp: stamp(&message.header.stamp), points })
}

pub(crate) fn from_ranges(message: &msgs::Ranges) -> Option<Ranges> {
    let noise = <[f32; 2]>::try_from(&message.noise[..]).ok()?;
    if !noise.iter().all(|part| (0.0..MAX_RANGE_NOISE).contains(part))
        || noise[0] + noise[1] < MIN_RANGE_NOISE
    {
        return None;
    }
    Some(Ranges {
        stamp: stamp(&message.header.stamp),
        base_from_sensor: pose_within(&message.base_from_sensor, MAX_LEVER_ARM)?,
        noise,
        points: from_points(&message.points, MAX_POINTS)?,
        sigmas: Vec::new(),
    })
}

/// Every point must be a number, and have a positive standard deviation.
pub(crate) fn from_stereo_ranges(message: &msgs::StereoRanges) -> Option<Ranges> {
    let ranges = from_ranges(&message.ranges)?;
    let is_sound = message.sigmas.len() == ranges.points.len()
        && message.sigmas.iter().all(|sigma| (MIN_RANGE_NOISE..MAX_RANGE as f32).contains(sigma));
    is_sound.then(|| Ranges { sigmas: message.sigmas.clone(), ..ranges })
}

/// As in a cloud, a point that is not a number means that a beam had no return, and is left out.
fn from_points(coordinates: &[f32], most: usize) -> Option<Vec<[f32; 3]>> {
    let (points, rest) = coordinates.as_chunks::<3>();
    if !rest.is_empty()
        || points.len() > most
        || coordinates.iter().any(|value| f64::from(value.abs()) > MAX_RANGE)
    {
        return None;
    }
    Some(points.iter().copied().filter(|point| !point.iter().any(|value| value.is_nan())).collect())
}

pub(crate) fn from_revision(message: &msgs::Revision) -> Option<Revision> {
    let corrections = from_path(&message.corrections)?;
    Some(Revision {
        smoothed: from_path(&message.settled)?,
        corrections: (!corrections.is_empty()).then_some(Corrections(corrections)),
        is_localised: message.is_localised,
    })
}

/// The poses must be in order of time.
fn from_path(poses: &[geometry::PoseStamped]) -> Option<Vec<StampedPose>> {
    if poses.len() > MAX_POSES || !poses.is_sorted_by_key(|pose| stamp(&pose.header.stamp)) {
        return None;
    }
    each(poses, |pose| Some(StampedPose { stamp: stamp(&pose.header.stamp), pose: from_pose(&pose.pose)? }))
}

/// Converts all items, or none if one is refused.
fn each<T, U>(items: &[T], convert: impl Fn(&T) -> Option<U>) -> Option<Vec<U>> {
    items.iter().map(convert).collect()
}
