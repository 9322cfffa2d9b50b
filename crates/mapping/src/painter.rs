//! Pairs each colour, label or thermal image with the views of about its time, and paints their voxels.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use surefoot_calibration::Light;
use surefoot_geometry::Pose;
use surefoot_types::{Adjustment, CalibrationMode, CameraRig, Painting, Rig, SensorId, SensorKind, Stamp};
use tracing::debug;

use crate::exposure::Exposure;
use crate::intake::MIN_PERIOD;
use crate::pose_history::PoseHistory;
use crate::projection::{self, Projection};
use crate::submaps::Submaps;
use crate::view::View;

/// An image paints views that were taken within about this many seconds of it.
const MAX_TIME_GAP: f64 = 0.07;
/// Views whose gaps to an image differ by less, in s, are equally near to it. No sensor has two such views.
const SAME_TIME: f64 = 0.4 * MIN_PERIOD;
/// An image waits this many seconds for its views, which a front end delivers late.
const MAX_WAIT: f64 = 0.6;
/// Beyond this many images, the oldest stops waiting.
const MAX_WAITING: usize = 48;
/// The views that are kept for each LiDAR, or for dense stereo. They come late, and so out of step with the images.
const VIEWS_PER_FRONT_END: usize = 3;
/// The views that are kept for each depth sensor: the one before an image, and the one after.
const VIEWS_PER_DEPTH_SENSOR: usize = 2;

#[derive(Default)]
pub(crate) struct Painter {
    cameras: Vec<CameraRig>,
    /// Of each camera's twin.
    adjustments: Vec<Adjustment>,
    /// By camera; none if nothing is calibrated.
    exposures: Option<BTreeMap<usize, Exposure>>,
    depth_sensors: usize,
    /// The number of LiDARs that have been seen, less one.
    further_lidars: usize,
    /// Oldest first.
    images: VecDeque<Painting>,
    /// Newest first.
    views: VecDeque<View>,
    unplaced: u64,
}

impl Painter {
    pub(crate) fn set_rig(&mut self, rig: &Rig) {
        self.cameras = rig.cameras(SensorKind::Painter);
        self.depth_sensors = rig.of_kind(SensorKind::Depth).count();
        self.images.clear();
        self.adjustments = vec![Adjustment::default(); self.cameras.len()];
        self.exposures = (rig.calibration.mode != CalibrationMode::Off).then(BTreeMap::new);
    }

    /// Takes an image that fits one of the rig's cameras.
    pub(crate) fn push_image(&mut self, image: Painting) {
        let time_offset = self.adjustments.get(image.camera).map_or(0.0, Adjustment::time_offset);
        self.images.push_back(Painting { stamp: image.stamp.plus(time_offset), ..image });
    }

    /// Makes a camera follow its twin's calibration.
    pub(crate) fn adjust(&mut self, camera: usize, adjustment: &Adjustment) {
        self.adjustments.get_mut(camera).into_iter().for_each(|own| *own = *adjustment);
    }

    /// What has been learnt of each camera's response and vignette.
    pub(crate) fn lights(&self) -> Vec<(SensorId, Light)> {
        let all = self.exposures.iter().flatten();
        all.map(|(&camera, own)| (SensorId::new(SensorKind::Painter, camera), own.light().clone())).collect()
    }

    /// Takes a view whose points are in the map.
    pub(crate) fn push_view(&mut self, view: View) {
        if self.cameras.is_empty() {
            return;
        }
        self.further_lidars = self.further_lidars.max(view.channel());
        self.views.push_front(view);
        self.views.truncate(
            VIEWS_PER_FRONT_END * (1 + self.further_lidars) + VIEWS_PER_DEPTH_SENSOR * self.depth_sensors,
        );
    }

    /// Paints with each image that need wait no longer, or `at_end`, with all.
    pub(crate) fn paint(&mut self, submaps: &mut Submaps, poses: &PoseHistory, at_end: bool) {
        while let Some(image) = self.pop_ready(poses, at_end) {
            let Some(odom_from_base) = poses.at(image.stamp) else {
                debug!(camera = image.camera, stamp = %image.stamp, "dropped an image that no pose came for");
                self.unplaced += 1;
                continue;
            };
            self.paint_with(&image, &odom_from_base, submaps);
        }
    }

    fn paint_with(&mut self, image: &Painting, odom_from_base: &Pose, submaps: &mut Submaps) {
        let Some((camera, adjustment)) =
            self.cameras.get(image.camera).zip(self.adjustments.get(image.camera))
        else {
            return;
        };
        let intrinsics = adjustment.intrinsics(&camera.intrinsics);
        let odom_from_camera = odom_from_base * adjustment.extrinsics(&camera.base_from_camera);
        let mut exposures = self.exposures.take();
        let mut exposure = exposures.as_mut().and_then(|all| match all.entry(image.camera) {
            Entry::Occupied(known) => Some(known.into_mut()),
            Entry::Vacant(place) => Some(place.insert(Exposure::new(&image.pixels, intrinsics.size)?)),
        });
        for (index, view) in self.views_at(image.stamp).enumerate() {
            let mut projections = projection::project(view, &intrinsics, &odom_from_camera);
            let corrected = exposure.as_mut().map(|exposure| {
                if index == 0 {
                    let in_odom = |own: &Projection| view.origin() + own.offset.cast();
                    exposure.follow(image, &intrinsics, &odom_from_camera, projections.iter().map(in_odom));
                }
                exposure.correct(&image.pixels, &mut projections)
            });
            submaps.paint(view, &projections, corrected.as_ref().unwrap_or(&image.pixels));
        }
        self.exposures = exposures;
    }

    /// The number of images that no pose came for.
    pub(crate) fn unplaced(&self) -> u64 {
        self.unplaced
    }

    fn pop_ready(&mut self, poses: &PoseHistory, at_end: bool) -> Option<Painting> {
        let stamp = self.images.front()?.stamp;
        let is_ready = poses.has_reached(stamp) && self.views_have_reached(stamp);
        let cannot_wait =
            at_end || poses.has_reached(stamp.plus(MAX_WAIT)) || self.images.len() > MAX_WAITING;
        self.images.pop_front_if(|_| is_ready || cannot_wait)
    }

    /// Whether some sensor's next view would be further from this time than one that is here. The LiDARs count as
    /// one sensor, which has got as far as the slowest of them.
    fn views_have_reached(&self, stamp: Stamp) -> bool {
        let reached = || self.views.iter().filter(|view| view.stamp().since(stamp) > -0.5 * MIN_PERIOD);
        let have_all_lidars = self
            .views
            .iter()
            .filter(|view| view.is_lidar())
            .all(|view| reached().any(|other| other.sensor() == view.sensor()));
        reached().any(|view| have_all_lidars || !view.is_lidar())
    }

    /// The views that are nearest to a time. If one is a LiDAR's, so is every other LiDAR's nearest, since LiDARs
    /// need not scan in step.
    fn views_at(&self, stamp: Stamp) -> impl Iterator<Item = &View> {
        let gap = move |view: &View| view.stamp().since(stamp).abs();
        let least_gap = self.views.iter().map(gap).fold(MAX_TIME_GAP, f64::min);
        let is_nearest = move |view: &View| gap(view) <= least_gap + SAME_TIME;
        let is_nearest_of_its_sensor = move |view: &View| {
            let own = self.views.iter().filter(|other| other.sensor() == view.sensor());
            gap(view) <= own.map(gap).fold(MAX_TIME_GAP, f64::min)
        };
        let paints_lidars = self.views.iter().any(|view| view.is_lidar() && is_nearest(view));
        self.views.iter().filter(move |view| {
            is_nearest(view) || (paints_lidars && view.is_lidar() && is_nearest_of_its_sensor(view))
        })
    }
}
