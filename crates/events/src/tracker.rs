//! Follows features through both cameras' events, and gives one tracklet for each feature and cluster.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::patch::{Patch, Plane, Warp};
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{CameraRig, Stamp, StereoFrame};

use crate::camera::{Camera, TEMPLATE_RADIUS, Template};
use crate::clusters::Cluster;
use crate::counts::Counts;
use crate::detection;
use crate::imu::{Gyro, Imu};
use crate::reconstruction::TIME_CONSTANT;
use crate::track::Track;
use crate::tracklet::{Observation, Tracklet};

/// The features that are tracked at once. Their indices must fit a byte.
const MAX_FEATURES: usize = 80;
/// Marks a pixel that belongs to no feature.
const NO_FEATURE: u8 = u8::MAX;

/// Corners are detected once the image holds this many events for each pixel.
const MIN_EVENTS_PER_PIXEL: f32 = 1.0;
/// Corners are detected in one of this many clusters, unless half of the features are missing.
const DETECTION_PERIOD: u64 = 3;
/// A new feature lies this many pixels inside the image, so that it does not leave at once.
const DETECTION_MARGIN: f32 = TEMPLATE_RADIUS + 4.0;
/// Each feature is checked by circular matching in one of this many clusters.
const CIRCULAR_MATCH_PERIOD: u64 = 3;
/// A circular match may end this many pixels from where it should.
const MAX_CIRCULAR_ERROR: f32 = 1.5;
/// A feature whose area has changed by this factor no longer looks like its template.
const MAX_AREA_CHANGE: f32 = 2.0;

/// A corner that both cameras track. Each pair is of the left camera and the right.
struct Feature {
    id: u64,
    template: Box<Template>,
    tracks: [Track; 2],
    /// The observations in its last tracklet.
    reported: Option<[Observation; 2]>,
    /// When it was detected, in 1/m.
    inverse_depth: f64,
}

pub(crate) struct Tracker {
    cameras: [Camera; 2],
    base_from_left: Pose,
    /// For each pixel of each image, the index of the feature that its events count for.
    owners: [Vec<u8>; 2],
    features: Vec<Feature>,
    cluster_count: u64,
    next_id: u64,
}

impl Tracker {
    pub(crate) fn new(pair: &[CameraRig; 2]) -> Self {
        let cameras = pair.each_ref().map(|camera| Camera::new(camera, &pair[0].base_from_camera));
        Self {
            base_from_left: pair[0].base_from_camera,
            owners: cameras.each_ref().map(|camera| vec![NO_FEATURE; camera.image().plane().pixels.len()]),
            cameras,
            features: Vec::new(),
            cluster_count: 0,
            next_id: 0,
        }
    }

    /// Follows the features through a cluster, drops those that fail, and detects new ones.
    pub(crate) fn track(&mut self, cluster: &Cluster, gyro: Gyro) -> Vec<Tracklet> {
        self.cluster_count += 1;
        self.process_events(0, cluster, gyro);
        self.process_events(1, cluster, gyro);
        if self.cameras.iter().any(|camera| camera.image().lacks_too_many_events()) {
            tracing::debug!(stamp = %cluster.end, "too many events were lost, so both images are reset");
            self.reset();
        }
        self.drop_failed_features(cluster.end, gyro);
        if self.is_detection_due() {
            self.detect_features(cluster.end);
        }
        self.tracklets()
    }

    /// Sets the linear part of each feature's warp, and drops the features for which there is none.
    pub(crate) fn update_warps(&mut self, linear_warp: impl Fn(u64) -> Option<Matrix2<f32>>) {
        let allowed_areas = MAX_AREA_CHANGE.recip()..MAX_AREA_CHANGE;
        self.features.retain_mut(|feature| match linear_warp(feature.id) {
            Some(linear) if allowed_areas.contains(&linear.determinant()) => {
                feature.tracks.iter_mut().for_each(|track| track.set_linear_warp(linear));
                true
            }
            _ => false,
        });
    }

    pub(crate) fn left_image(&self) -> &Plane {
        self.cameras[0].image().plane()
    }

    /// Whether the last cluster had only noise.
    pub(crate) fn is_quiet(&self) -> bool {
        self.cameras.iter().all(|camera| camera.retina.is_quiet())
    }

    /// The events that have been left out.
    pub(crate) fn counts(&self) -> Counts {
        self.cameras.iter().map(|camera| camera.retina.counts()).sum()
    }

    /// Both images as they are at the end of a cluster, once they have formed.
    pub(crate) fn images(&self, stamp: Stamp, imu: Option<&Imu>) -> Option<StereoFrame> {
        let rig = |camera: &Camera| CameraRig {
            base_from_camera: self.base_from_left * camera.left_from_camera,
            intrinsics: camera.intrinsics,
        };
        let [first, second] = &self.cameras;
        let pair =
            if second.left_from_camera.translation.x < 0.0 { [second, first] } else { [first, second] };
        first.image().has_formed().then(|| StereoFrame {
            stamp,
            cameras: pair.map(rig),
            images: pair.map(|camera| camera.image().plane().clone()),
            shutter: None,
            has_events: true,
            up: imu
                .and_then(|imu| Some(self.base_from_left * (imu.left_from_imu * imu.history.up(stamp)?)))
                .unwrap_or(Vec3::z()),
        })
    }

    /// From 0 to 1. A young image still has a ghost of the scene's first position, which holds the features back.
    pub(crate) fn confidence(&self) -> f64 {
        f64::from(self.cameras[0].image().events_per_pixel() / TIME_CONSTANT).min(1.0).powi(2)
    }

    /// The angle of a pixel, in rad.
    pub(crate) fn pixel_angle(&self) -> f64 {
        self.cameras[0].intrinsics.focal.x.recip()
    }

    /// Adds one camera's events to its image one by one, and aligns each track when that is due.
    fn process_events(&mut self, side: usize, cluster: &Cluster, gyro: Gyro) {
        self.assign_pixels(side);
        let camera = &mut self.cameras[side];
        let batch = &cluster.streams[side];
        for event in &batch.events {
            if let Some(pixel) = camera.retina.add(event, batch.weight)
                && let Some(feature) = self.features.get_mut(usize::from(self.owners[side][pixel]))
                && feature.tracks[side].count_event(event.stamp, batch.weight)
            {
                feature.tracks[side].align(event.stamp, &feature.template, camera, gyro);
            }
        }
        for feature in &mut self.features {
            feature.tracks[side].finish_cluster(cluster, &feature.template, camera, gyro);
        }
        camera.retina.finish(batch, cluster.start, cluster.end);
    }

    /// Gives each feature the pixels under its template.
    fn assign_pixels(&mut self, side: usize) {
        let width = self.cameras[side].image().plane().width;
        let owners = &mut self.owners[side];
        owners.fill(NO_FEATURE);
        for (index, feature) in self.features.iter().enumerate() {
            let centre = feature.tracks[side].centre();
            let from = centre.add_scalar(-TEMPLATE_RADIUS).map(|value| value as usize);
            let to = centre.add_scalar(TEMPLATE_RADIUS).map(|value| value as usize);
            for row in owners.chunks_exact_mut(width).take(to.y).skip(from.y) {
                row[from.x.min(width)..to.x.min(width)].fill(index as u8);
            }
        }
    }

    /// Both images begin again together, so that they stay alike for stereo matching.
    fn reset(&mut self) {
        self.features.clear();
        self.cameras.iter_mut().for_each(|camera| camera.retina.image.clear());
    }

    fn drop_failed_features(&mut self, now: Stamp, gyro: Gyro) {
        self.features.retain(|feature| {
            let is_checked = (feature.id + self.cluster_count).is_multiple_of(CIRCULAR_MATCH_PERIOD);
            !feature.tracks.iter().any(Track::is_lost)
                && (!is_checked || feature.passes_circular_match(&self.cameras, now, gyro))
        });
    }

    fn is_detection_due(&self) -> bool {
        let is_wanted =
            self.cluster_count.is_multiple_of(DETECTION_PERIOD) || self.features.len() < MAX_FEATURES / 2;
        is_wanted && !self.is_quiet() && self.cameras[0].image().events_per_pixel() >= MIN_EVENTS_PER_PIXEL
    }

    /// Adds the strongest corners that lie apart from all features and have a stereo match.
    fn detect_features(&mut self, stamp: Stamp) {
        let image = self.cameras[0].image();
        let even_spacing = (image.plane().pixels.len() as f32 / MAX_FEATURES as f32).sqrt();
        let min_spacing = (0.75 * even_spacing).max(1.5 * TEMPLATE_RADIUS);
        let mut taken: Vec<Vector2<f32>> =
            self.features.iter().map(|feature| feature.tracks[0].centre()).collect();
        for corner in detection::corners(image.plane()) {
            if self.features.len() >= MAX_FEATURES {
                break;
            }
            if !image.contains(&corner, DETECTION_MARGIN)
                || taken.iter().any(|other| (other - corner).norm() <= min_spacing)
            {
                continue;
            }
            taken.push(corner);
            if let Some(feature) = Feature::new(self.next_id, corner, &self.cameras, stamp) {
                self.features.push(feature);
                self.next_id += 1;
            }
        }
    }

    fn tracklets(&mut self) -> Vec<Tracklet> {
        let [left, right] = &self.cameras;
        let tracklet = |feature: &mut Feature| {
            let current = [feature.tracks[0].observation(left)?, feature.tracks[1].observation(right)?];
            let previous = feature.reported.replace(current);
            Some(Tracklet { id: feature.id, previous, current, inverse_depth: feature.inverse_depth })
        };
        self.features.iter_mut().filter_map(tracklet).collect()
    }
}

impl Feature {
    /// The feature at a corner of the left image, if it has a stereo match.
    fn new(id: u64, corner: Vector2<f32>, [left, right]: &[Camera; 2], stamp: Stamp) -> Option<Self> {
        let template = Template::cut(left.image().plane(), corner)?;
        let bearing = left.intrinsics.unproject(&corner.cast())?;
        let stereo = right.match_stereo(&template, &bearing)?;
        Some(Self {
            id,
            template: Box::new(template),
            tracks: [Track::new(Warp::upright(corner), stamp), Track::new(stereo.warp, stamp)],
            reported: None,
            inverse_depth: stereo.inverse_depth,
        })
    }

    /// Circular (quad) matching: a fresh stereo match of the left track must land on the right track, which came
    /// there on its own.
    fn passes_circular_match(&self, [left, right]: &[Camera; 2], now: Stamp, gyro: Gyro) -> bool {
        const ITERATIONS: usize = 4;
        let in_left = self.tracks[0].predict(now, left, gyro).centre;
        let in_right = self.tracks[1].predict(now, right, gyro).centre;
        let found = Patch::<256, 2>::cut(left.image().plane(), in_left)
            .and_then(|patch| patch.align(right.image().plane(), Warp::upright(in_right), ITERATIONS));
        found.is_some_and(|(warp, _)| (warp.centre - in_right).norm() < MAX_CIRCULAR_ERROR)
    }
}
