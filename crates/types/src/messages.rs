//! What one stage tells another.

use surefoot_geometry::{Mat6, Pose, Vec3, interpolate};

use crate::Stamp;

/// A pose at an instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StampedPose {
    /// The instant.
    pub stamp: Stamp,
    /// The pose.
    pub pose: Pose,
}

impl StampedPose {
    /// The pose at a time within a path, unless the poses around it are over `longest_gap` seconds apart.
    pub fn at(path: &[Self], stamp: Stamp, longest_gap: f64) -> Option<Pose> {
        let next = path.partition_point(|known| known.stamp < stamp);
        let after = path.get(next)?;
        if after.stamp == stamp {
            return Some(after.pose);
        }
        let before = path.get(next.checked_sub(1)?)?;
        let gap = after.stamp.since(before.stamp);
        (gap <= longest_gap).then(|| interpolate(&before.pose, &after.pose, stamp.since(before.stamp) / gap))
    }
}

/// An earlier measurement that a front end keeps to compare new ones with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Keyframe {
    /// Its name: the stamp of that measurement's own anchored pose.
    pub stamp: Stamp,
    /// The stamp of its map's first keyframe. Places in different maps are unrelated.
    pub map: Stamp,
    /// Its place among the front end's other keyframes.
    pub map_from_keyframe: Pose,
}

/// A sensor's pose against a keyframe, with what that sensor alone knows of it.
#[derive(Clone, Debug, PartialEq)]
pub struct AnchoredPose {
    /// When the sensor was there, on the IMU's clock if there is one.
    pub stamp: Stamp,
    /// The keyframe.
    pub anchor: Keyframe,
    /// The measured pose.
    pub keyframe_from_sensor: Pose,
    /// The inverse covariance of a step in the sensor's frame; zero in directions that it cannot see.
    pub information: Mat6,
}

/// A scan without the motion during its sweep.
#[derive(Clone, Debug, PartialEq)]
pub struct PlacedScan {
    /// The instant that all points are referred to: the stamp of the scan's anchored pose.
    pub stamp: Stamp,
    /// In the LiDAR's frame at that instant, in m.
    pub points: Vec<[f32; 3]>,
}

/// A point of the scene, as one camera sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feature {
    /// The same in every frame and every camera that sees the point.
    pub id: u64,
    /// Where it is in the image.
    pub pixel: [f32; 2],
    /// Its unit direction in the optical frame.
    pub bearing: Vec3,
    /// The image's scale there.
    pub pixels_per_radian: f64,
}

/// What the image looks like around a point, in 256 comparisons of brightness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descriptor(pub [u64; 4]);

impl Descriptor {
    /// The number of comparisons that differ.
    #[inline(always)]
    pub fn distance(&self, other: &Self) -> u32 {
        self.0.iter().zip(other.0).map(|(own, other)| (own ^ other).count_ones()).sum()
    }
}

/// A corner that can be recognised on another visit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Keypoint {
    /// Its unit direction in the optical frame.
    pub bearing: [f32; 3],
    /// The size of a pixel on the scale that it was found on, in rad.
    pub pixel_angle: f32,
    /// What the image looks like around it.
    pub descriptor: Descriptor,
}

/// The features in one camera's frame.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    /// The camera's place in the rig's list.
    pub camera: usize,
    /// In order of their ids; none if the camera sees nothing.
    pub features: Vec<Feature>,
    /// About twice a second if loops are closed; else none.
    pub keypoints: Vec<Keypoint>,
}

impl View {
    /// The feature with this id.
    pub fn feature(&self, id: u64) -> Option<&Feature> {
        self.features.binary_search_by_key(&id, |feature| feature.id).ok().map(|found| &self.features[found])
    }
}

/// What the cameras saw at one instant.
#[derive(Clone, Debug, PartialEq)]
pub struct FrameTracks {
    /// The instant, on the cameras' clock.
    pub stamp: Stamp,
    /// One for each camera that took a frame then.
    pub views: Vec<View>,
}

impl FrameTracks {
    /// Brings tracks from any sender into the order that lookups need: one view for each of the first `cameras`
    /// cameras at most, and in it each feature once, in order of the ids.
    pub fn normalise(&mut self, cameras: usize) {
        self.views.retain(|view| view.camera < cameras);
        self.views.sort_by_key(|view| view.camera);
        self.views.dedup_by_key(|view| view.camera);
        for view in &mut self.views {
            view.features.sort_by_key(|feature| feature.id);
            view.features.dedup_by_key(|feature| feature.id);
        }
    }

    /// Whether a place can be made of it.
    pub fn has_keypoints(&self) -> bool {
        self.views.iter().any(|view| !view.keypoints.is_empty())
    }

    /// Moves the keypoints into views of their own.
    pub fn take_keypoints(&mut self) -> Vec<View> {
        let take = |view: &mut View| View {
            camera: view.camera,
            features: Vec::new(),
            keypoints: std::mem::take(&mut view.keypoints),
        };
        self.views.iter_mut().map(take).collect()
    }
}
