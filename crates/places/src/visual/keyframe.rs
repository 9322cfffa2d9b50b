//! The visual keyframe: each camera's keypoints, with inverse depths where they could be triangulated.

use surefoot_geometry::Pose;
use surefoot_types::{SensorKind, View, is_stereo};

use super::view::{CameraView, Corner};
use super::word_index::WordIndex;
use super::{matching, p3p, refinement};
use crate::place::{Match, Place, PlaceDescriptor};

/// A match is verified by this many correspondences that fit one pose.
const MIN_INLIERS: usize = 30;
/// RANSAC's pose needs fewer, since guided matching then finds more.
const MIN_RANSAC_INLIERS: usize = 10;

/// A place as cameras see it.
#[derive(Clone)]
pub struct VisualKeyframe {
    /// One for each stereo pair, and for each camera without a partner.
    pub views: Vec<CameraView>,
}

impl VisualKeyframe {
    /// From views with keypoints, and every camera's extrinsics. The second camera of a stereo pair only gives the
    /// first one's corners their depth.
    pub fn new(frames: &[View], base_from_cameras: &[Pose]) -> Self {
        let mut views: Vec<CameraView> = Vec::new();
        for frame in frames {
            let Some(&base_from_camera) = base_from_cameras.get(frame.camera) else { continue };
            let corners = frame.keypoints.iter().map(|&keypoint| Corner { keypoint, inverse_depth: None });
            let view = CameraView { camera: frame.camera, base_from_camera, corners: corners.collect() };
            match views.iter_mut().find(|first| is_stereo(&first.base_from_camera.inv_mul(&base_from_camera)))
            {
                Some(first) => matching::triangulate(first, &view, &Pose::identity()),
                None => views.push(view),
            }
        }
        Self { views }
    }

    /// Triangulates each view that has no depth yet against the same camera's view in an earlier keyframe.
    pub fn triangulate_by_motion(&mut self, earlier: &Self, base_from_earlier: &Pose) {
        for view in &mut self.views {
            if view.corners.iter().all(|corner| corner.inverse_depth.is_none())
                && let Some(before) = earlier.views.iter().find(|before| before.camera == view.camera)
            {
                matching::triangulate(view, before, base_from_earlier);
            }
        }
    }

    /// `known_from_query` by the descriptors alone. That is enough to doubt another pose, but not to rely on.
    pub(super) fn rough_pose(&self, known: &Self) -> Option<Pose> {
        let putative = matching::by_descriptor(&known.views, &self.views);
        let hypothesis = p3p::ransac(&putative)?;
        tracing::trace!(putative = putative.len(), hypothesis.inliers, "RANSAC");
        if hypothesis.inliers < MIN_RANSAC_INLIERS {
            return None;
        }
        Some(refinement::refine(&putative, &hypothesis.known_from_query)?.known_from_query)
    }

    /// The pose that enough corners fit, if they are looked for where a rough `known_from_query` puts them.
    pub(super) fn verify(&self, known: &Self, rough: &Pose) -> Option<Match> {
        let guided = matching::guided(&known.views, &self.views, rough);
        let refined = refinement::refine(&guided, rough)?;
        let inliers = refinement::count_inliers(&guided, &refined.known_from_query);
        tracing::trace!(inliers, "guided matching");
        (inliers >= MIN_INLIERS).then_some(refined)
    }

    fn corners(&self) -> impl Iterator<Item = &Corner> {
        self.views.iter().flat_map(|view| &view.corners)
    }
}

impl PlaceDescriptor for VisualKeyframe {
    const SENSOR: SensorKind = SensorKind::Camera;
    type Index = WordIndex;

    fn is_distinctive(&self) -> bool {
        self.corners().filter_map(Corner::point).count() >= MIN_INLIERS
    }

    fn add_to_index(&self, place: usize, index: &mut WordIndex) {
        for corner in self.corners().filter(|corner| corner.inverse_depth.is_some()) {
            index.add(place, corner.keypoint.descriptor);
        }
    }

    fn similarities(&self, places: &[Place<Self>], index: &WordIndex) -> Vec<f32> {
        index.votes(self.corners().map(|corner| &corner.keypoint.descriptor), places.len())
    }

    fn locate(&self, known: &Self, _: Option<&Pose>) -> Option<Match> {
        self.verify(known, &self.rough_pose(known)?)
    }
}
