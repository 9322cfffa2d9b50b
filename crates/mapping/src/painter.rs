//! Pairs each colour, label or thermal image, and each of the segmenter's scenes, with the views of about its time,
//! and paints their voxels.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use surefoot_calibration::Light;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Pose, median};
use surefoot_types::{
    Adjustment, CalibrationMode, CameraRig, MappingSettings, Paint, Painting, Rig, Scene, Segmentation,
    SensorId, SensorKind, Stamp,
};
use tracing::debug;

use crate::cutout::{self, Floor, SeenPoint};
use crate::exposure::Exposure;
use crate::pose_history::PoseHistory;
use crate::projection::{self, Projection};
use crate::sightings::{Sighting, Sightings};
use crate::submaps::Submaps;
use crate::terrain;
use crate::view::View;

/// An image waits this many seconds for its views, which a front end delivers late.
const MAX_WAIT: f64 = 0.6;
/// Beyond this many images, the oldest stops waiting.
const MAX_WAITING: usize = 48;

/// What a camera has to paint with.
pub(crate) enum Brush {
    Image(Painting),
    Scene(Segmentation),
}

impl Brush {
    fn stamp(&self) -> Stamp {
        match self {
            Self::Image(Painting { stamp, .. }) | Self::Scene(Segmentation { stamp, .. }) => *stamp,
        }
    }

    fn camera(&self) -> usize {
        match self {
            Self::Image(Painting { camera, .. }) | Self::Scene(Segmentation { camera, .. }) => *camera,
        }
    }
}

/// A camera as it was calibrated and placed for one frame.
struct Exposed {
    intrinsics: Intrinsics,
    odom_from_camera: Pose,
}

impl Exposed {
    fn project(&self, sighting: &Sighting) -> Vec<Projection> {
        projection::project(sighting, &self.intrinsics, &self.odom_from_camera)
    }
}

#[derive(Default)]
pub(crate) struct Painter {
    cameras: Vec<CameraRig>,
    /// Of each camera's twin.
    adjustments: Vec<Adjustment>,
    /// By camera; none if nothing is calibrated.
    exposures: Option<BTreeMap<usize, Exposure>>,
    settings: MappingSettings,
    /// In the order of their coming.
    waiting: VecDeque<Brush>,
    sightings: Sightings,
    /// The number of images that no pose came for.
    pub(crate) unplaced: u64,
    /// The number of those that came after their views had been dropped.
    pub(crate) late: u64,
    /// The number of those at whose time nothing was mapped.
    pub(crate) unpaired: u64,
}

impl Painter {
    pub(crate) fn set_rig(&mut self, rig: &Rig) {
        self.cameras = rig.cameras(SensorKind::Painter);
        self.sightings.depth_sensors = rig.of_kind(SensorKind::Depth).count();
        self.sightings.expects_late_images |= !rig.segmenter.cameras.is_empty();
        self.settings = rig.mapping.clone();
        self.waiting.clear();
        self.adjustments = vec![Adjustment::default(); self.cameras.len()];
        self.exposures = (rig.calibration.mode != CalibrationMode::Off).then(BTreeMap::new);
    }

    /// Takes an image that fits one of the rig's cameras, or a scene.
    pub(crate) fn push(&mut self, mut brush: Brush) {
        let time_offset = self.adjustments.get(brush.camera()).map_or(0.0, Adjustment::time_offset);
        let (Brush::Image(Painting { stamp, .. }) | Brush::Scene(Segmentation { stamp, .. })) = &mut brush;
        *stamp = stamp.plus(time_offset);
        self.waiting.push_back(brush);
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

    /// Takes a view whose points are in the submap with this number.
    pub(crate) fn push_view(&mut self, view: &View, submap: u64) {
        if !self.cameras.is_empty() {
            self.sightings.push(view, submap);
        }
    }

    /// Paints with all that need wait no longer, or `at_end`, with all.
    pub(crate) fn paint(&mut self, submaps: &mut Submaps, poses: &PoseHistory, at_end: bool) {
        while let Some(brush) = self.pop_ready(poses, at_end) {
            let stamp = brush.stamp();
            let Some((odom_from_base, camera)) =
                poses.at(stamp).and_then(|base| Some((base, self.expose(brush.camera(), &base)?)))
            else {
                debug!(camera = brush.camera(), %stamp, "dropped an image that no pose came for");
                self.unplaced += 1;
                continue;
            };
            let sightings = self.sightings.at(stamp);
            match &brush {
                _ if sightings.is_empty() => self.count_unpainted(&brush),
                Brush::Image(image) => {
                    let exposure = exposure_of(&mut self.exposures, image, &camera);
                    paint_image(image, &camera, &sightings, exposure, submaps);
                }
                Brush::Scene(Segmentation { scene, .. }) => {
                    let ground = || {
                        terrain::rolling(
                            submaps.recent(),
                            &odom_from_base,
                            poses.moment(stamp),
                            &self.settings,
                        )
                    };
                    let floor =
                        (!scene.detections.is_empty()).then(ground).map(Floor::new).unwrap_or_default();
                    paint_scene(scene, &camera, &sightings, &floor, submaps);
                }
            }
        }
    }

    fn expose(&self, camera: usize, odom_from_base: &Pose) -> Option<Exposed> {
        let (camera, adjustment) = self.cameras.get(camera).zip(self.adjustments.get(camera))?;
        Some(Exposed {
            intrinsics: adjustment.intrinsics(&camera.intrinsics),
            odom_from_camera: odom_from_base * adjustment.extrinsics(&camera.base_from_camera),
        })
    }

    /// One late image shows that more will be, so views are kept longer from then on.
    fn count_unpainted(&mut self, brush: &Brush) {
        let is_late = self.sightings.have_passed(brush.stamp());
        debug!(camera = brush.camera(), stamp = %brush.stamp(), is_late, "dropped an image that has no view");
        self.sightings.expects_late_images |= is_late;
        self.late += u64::from(is_late);
        self.unpaired += u64::from(!is_late);
    }

    fn pop_ready(&mut self, poses: &PoseHistory, at_end: bool) -> Option<Brush> {
        let stamp = self.waiting.front()?.stamp();
        let is_ready = poses.has_reached(stamp) && self.sightings.have_reached(stamp);
        let cannot_wait =
            at_end || poses.has_reached(stamp.plus(MAX_WAIT)) || self.waiting.len() > MAX_WAITING;
        self.waiting.pop_front_if(|_| is_ready || cannot_wait)
    }
}

fn exposure_of<'a>(
    all: &'a mut Option<BTreeMap<usize, Exposure>>,
    image: &Painting,
    camera: &Exposed,
) -> Option<&'a mut Exposure> {
    match all.as_mut()?.entry(image.camera) {
        Entry::Occupied(known) => Some(known.into_mut()),
        Entry::Vacant(place) => Some(place.insert(Exposure::new(&image.pixels, camera.intrinsics.size)?)),
    }
}

fn paint_image(
    image: &Painting,
    camera: &Exposed,
    sightings: &[&Sighting],
    mut exposure: Option<&mut Exposure>,
    submaps: &mut Submaps,
) {
    for (index, sighting) in sightings.iter().enumerate() {
        let mut projections = camera.project(sighting);
        let corrected = exposure.as_mut().map(|exposure| {
            if index == 0 {
                let seen = projections.iter().map(|own| sighting.position(own.offset));
                exposure.follow(image, &camera.intrinsics, &camera.odom_from_camera, seen);
            }
            exposure.correct(&image.pixels, &mut projections)
        });
        submaps.paint(sighting, &projections, corrected.as_ref().unwrap_or(&image.pixels));
    }
}

fn paint_scene(
    scene: &Scene,
    camera: &Exposed,
    sightings: &[&Sighting],
    floor: &Floor,
    submaps: &mut Submaps,
) {
    let [width, height] = camera.intrinsics.size;
    for (index, sighting) in sightings.iter().enumerate() {
        let mut projections = camera.project(sighting);
        let seen = |own: &Projection| SeenPoint {
            position: sighting.position(own.offset),
            range: own.ray.norm().into(),
            place: [(own.pixel % width, width), (own.pixel / width, height)]
                .map(|(pixel, length)| (pixel as f32 + 0.5) / length as f32),
        };
        let points: Vec<SeenPoint> = projections.iter().map(seen).collect();
        let guesses = cutout::guesses(scene, &points, floor, sighting.is_lidar());
        projections.iter_mut().enumerate().for_each(|(place, own)| own.pixel = place);
        submaps.paint(sighting, &projections, &Paint::Guesses(guesses));
        if index == 0 {
            // A look through a door is of the room beyond, so the scores go halfway to what is seen.
            let distance = median(points.iter().map(|point| point.range)).unwrap_or(0.0);
            let place = camera.odom_from_camera * Pose::translation(0.0, 0.0, distance / 2.0);
            submaps.note_rooms(sighting, &place.translation.vector, &scene.rooms);
        }
    }
}
