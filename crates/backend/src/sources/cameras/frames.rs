//! The cameras' frames in the window.

use std::sync::Arc;

use surefoot_geometry::{Vec3, median};
use surefoot_solver::Values;
use surefoot_types::{Feature, ImuHistory, Shutter, Stamp, View};

use super::camera::Camera;
use super::reprojection::Exposure;
use crate::state::StateKeys;

/// A camera's frames are keyframes this many seconds apart.
const KEYFRAME_SPACING: f64 = 0.14;
/// The picture of a standing camera moves less from keyframe to keyframe, in pixels.
const MAX_STANDING_FLOW: f64 = 0.2;
/// Fewer features cannot tell that it stands.
const MIN_STANDING_FEATURES: usize = 12;

/// What the cameras saw at one state.
#[derive(Clone)]
pub(super) struct Frame {
    exposure: Exposure,
    /// As the front end made them.
    given: Arc<[View]>,
    /// Their bearings are under the adjusted intrinsics, and in the cameras' frames at the middle row.
    views: Vec<View>,
    /// By camera, the readout in s whose turn has been taken out of the bearings.
    readouts: Vec<f64>,
    is_keyframe: bool,
}

/// How a feature moved between two frames of one camera.
struct Flow {
    camera: usize,
    bearing: Vec3,
    /// In pixels.
    shift: Vec3,
}

impl Frame {
    /// It has no features until it is adjusted.
    pub(super) fn new(exposure: Exposure, views: Vec<View>, is_keyframe: bool) -> Self {
        Self { exposure, given: views.into(), views: Vec::new(), readouts: Vec::new(), is_keyframe }
    }

    /// Makes the bearings with the cameras' calibration as it is now.
    pub(super) fn adjust(&mut self, cameras: &[Camera], values: &Values, imu: &ImuHistory) {
        self.views = self.given.to_vec();
        self.readouts = vec![0.0; cameras.len()];
        for view in &mut self.views {
            let camera = &cameras[view.camera];
            let shutter = Shutter::new(
                imu,
                self.exposure.state.stamp,
                values[camera.timing].y,
                &camera.body_from_camera.rotation,
            );
            self.readouts[view.camera] = shutter.as_ref().map_or(0.0, Shutter::readout);
            for feature in &mut view.features {
                let bearing = camera.adjusted(&feature.bearing);
                feature.bearing =
                    shutter.as_ref().map_or(bearing, |own| own.undo(&bearing, camera.row(feature)));
            }
        }
    }

    /// The readout in s whose turn has been taken out of a camera's bearings.
    pub(super) fn readout(&self, camera: usize) -> f64 {
        self.readouts[camera]
    }

    pub(super) fn state(&self) -> StateKeys {
        self.exposure.state
    }

    pub(super) fn exposure(&self) -> Exposure {
        self.exposure
    }

    /// The ids of all its features, each once and in order.
    pub(super) fn feature_ids(&self) -> Vec<u64> {
        let mut ids: Vec<u64> =
            self.views.iter().flat_map(|view| &view.features).map(|feature| feature.id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Each camera that sees a feature, and how.
    pub(super) fn observations(&self, id: u64) -> impl Iterator<Item = (usize, &Feature)> {
        self.views.iter().filter_map(move |view| Some((view.camera, view.feature(id)?)))
    }

    fn view(&self, camera: usize) -> Option<&View> {
        self.views.iter().find(|view| view.camera == camera)
    }

    fn shows_same_picture_as(&self, earlier: &Self) -> bool {
        let mut flows = Vec::new();
        for view in &self.views {
            for feature in &view.features {
                let Some(before) = earlier.view(view.camera).and_then(|view| view.feature(feature.id)) else {
                    continue;
                };
                let shift = (feature.bearing - before.bearing) * feature.pixels_per_radian;
                flows.push(Flow { camera: view.camera, bearing: feature.bearing, shift });
            }
        }
        // Neighbours share a true motion but not their noise, so the product of their shifts holds only the motion.
        let shared_with_neighbour = |own: &Flow| {
            let others =
                flows.iter().filter(|other| other.camera == own.camera && other.bearing != own.bearing);
            let neighbour =
                others.max_by(|a, b| a.bearing.dot(&own.bearing).total_cmp(&b.bearing.dot(&own.bearing)))?;
            Some(neighbour.shift.dot(&own.shift))
        };
        let squared_flow = median(flows.iter().filter_map(shared_with_neighbour));
        flows.len() >= MIN_STANDING_FEATURES
            && squared_flow.is_some_and(|squared| squared < MAX_STANDING_FLOW.powi(2))
    }
}

/// In order of time.
#[derive(Default)]
pub(super) struct Frames(Vec<Frame>);

impl Frames {
    /// Oldest first.
    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &Frame> {
        self.0.iter()
    }

    pub(super) fn insert(&mut self, frame: Frame) {
        let place = self.0.partition_point(|other| other.state().stamp <= frame.state().stamp);
        self.0.insert(place, frame);
    }

    pub(super) fn remove(&mut self, state: StateKeys) {
        self.0.retain(|frame| frame.state() != state);
    }

    pub(super) fn is_keyframe(&self, state: StateKeys) -> bool {
        self.iter().any(|frame| frame.is_keyframe && frame.state() == state)
    }

    /// A camera's newest view. Cameras need not expose together.
    pub(super) fn newest_view(&self, camera: usize) -> Option<&View> {
        self.iter().rev().find_map(|frame| frame.view(camera))
    }

    /// Whether one of the cameras with these views has had no keyframe for long enough.
    pub(super) fn is_keyframe_due(&self, stamp: Stamp, views: &[View]) -> bool {
        views.iter().any(|view| {
            let last = self.last_keyframe(view.camera, stamp);
            last.is_none_or(|last| stamp.since(last.state().stamp) > KEYFRAME_SPACING)
        })
    }

    /// The state of the keyframe before a new frame, if both show the same picture.
    pub(super) fn same_picture_before(&self, frame: &Frame) -> Option<StateKeys> {
        let earlier = self.last_keyframe(frame.views.first()?.camera, frame.state().stamp)?;
        frame.shows_same_picture_as(earlier).then(|| earlier.state())
    }

    /// Takes the body's motion during each frame from the states as they are now.
    pub(super) fn update_exposures(&mut self, values: &Values, imu: &ImuHistory) {
        for frame in &mut self.0 {
            frame.exposure = Exposure::new(frame.state(), frame.exposure.time_offset, values, imu);
        }
    }

    /// Makes all bearings with the cameras' calibration as it is now.
    pub(super) fn adjust(&mut self, cameras: &[Camera], values: &Values, imu: &ImuHistory) {
        self.0.iter_mut().for_each(|frame| frame.adjust(cameras, values, imu));
    }

    fn last_keyframe(&self, camera: usize, until: Stamp) -> Option<&Frame> {
        self.iter()
            .rfind(|frame| frame.is_keyframe && frame.state().stamp <= until && frame.view(camera).is_some())
    }
}
