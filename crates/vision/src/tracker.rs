//! The method: follow each camera's tracks, reject outliers, share tracks between cameras, and detect new ones.

use rayon::prelude::*;
use surefoot_geometry::{Mat3, Vec3, alignment};
use surefoot_types::{FrameTracks, Image, ImuHistory, PLACE_PERIOD, Stamp, View};

use crate::camera::Camera;
use crate::cross_camera::Overlap;
use crate::detection::{self, TileSubset};
use crate::extrinsics_check::{ExtrinsicsCheck, ExtrinsicsFault, Rotations};
use crate::keypoints;
use crate::ransac::{self, Correspondence};
use crate::track::Track;

/// Each empty tile is searched for a corner in one of this many frame sets.
const DETECTION_PERIOD: usize = 3;
/// With fewer tracks than this, a camera searches all its tiles in every frame.
const FEW_TRACKS: usize = 40;
/// A track that another camera lacks is searched for there again in one of this many frame sets.
const CROSS_MATCH_PERIOD: usize = 6;
/// A match in another camera that lies within this many pixels of a track there is a duplicate.
const MIN_TRACK_DISTANCE: f32 = 3.0;
/// Fewer tracks do not give a rotation that the extrinsics can be checked with.
const MIN_TRACKS_FOR_ROTATION: usize = 12;
/// No track is followed across a longer gap between frames, in s.
const MAX_FRAME_GAP: f64 = 1.0;
/// The error of the gyro's rotation between frames, in rad/s. Its bias is not known here.
const GYRO_RATE_SIGMA: f64 = 0.08;
/// The error of a rotation that is fitted to the tracks as if the camera had not moved, in rad.
const IMAGE_ROTATION_SIGMA: f64 = 0.03;
/// A track's vote in RANSAC grows with its age, up to this many frames.
const MAX_VOTE: u32 = 10;

/// Which of a camera's tracks are searched for in the others.
#[derive(Clone, Copy)]
struct Offer {
    /// Tracks from this id on were detected in this frame set, and all of them are.
    first_new_id: u64,
    /// If so, the older ones take turns too.
    retries_old: bool,
}

/// The tracks that ended between two frames.
#[derive(Default)]
struct Losses {
    /// Those that were not found again.
    lost: usize,
    /// Those that RANSAC rejected.
    outliers: usize,
}

/// A track in a new frame, with its bearing in the last one.
struct Followed {
    last_bearing: Vec3,
    track: Track,
}

/// All lists but `overlaps` have one entry for each camera.
pub(crate) struct Tracker {
    cameras: Vec<Camera>,
    /// In the latest frame, in order of their ids.
    tracks: Vec<Vec<Track>>,
    checks: Vec<ExtrinsicsCheck>,
    /// When keypoints were last given out.
    described_at: Vec<Stamp>,
    overlaps: Vec<Overlap>,
    gives_keypoints: bool,
    set_count: usize,
    last_id: u64,
}

impl Tracker {
    /// Without `cross_tracking`, only stereo pairs share features.
    pub(crate) fn new(cameras: Vec<Camera>, cross_tracking: bool, gives_keypoints: bool) -> Self {
        let mut overlaps = Overlap::all(&cameras);
        overlaps.retain(|overlap| cross_tracking || overlap.is_stereo());
        for overlap in &overlaps {
            let is_stereo = overlap.is_stereo();
            tracing::debug!(
                source = overlap.source,
                target = overlap.target,
                is_stereo,
                "cameras share features"
            );
        }
        Self {
            tracks: vec![Vec::new(); cameras.len()],
            checks: cameras.iter().map(|_| ExtrinsicsCheck::default()).collect(),
            described_at: vec![Stamp(i64::MIN); cameras.len()],
            cameras,
            overlaps,
            gives_keypoints,
            set_count: 0,
            last_id: 0,
        }
    }

    /// Tracks through a frame set: images that were taken together, in the order of their cameras.
    pub(crate) fn track(&mut self, images: Vec<Image>, imu: &ImuHistory) -> FrameTracks {
        let stamp = images[0].stamp;
        let present: Vec<usize> = images.iter().map(|image| image.camera).collect();

        let mut losses = Losses::default();
        for image in images {
            self.follow(image, imu, &mut losses);
        }

        // Ids start from the stamp, so that a front end that is restarted never repeats one.
        self.last_id = self.last_id.max(stamp.0.max(0) as u64);
        let first_new_id = self.last_id + 1;
        // A camera takes over the others' tracks before it detects its own, so that no point gets two ids.
        for &camera in &present {
            self.share(&present, camera, Offer { first_new_id, retries_old: true });
            self.detect(camera);
        }
        // The earlier cameras have not been offered the later ones' new tracks yet.
        for (index, &source) in present.iter().enumerate() {
            for &target in &present[..index] {
                self.share(&[source], target, Offer { first_new_id, retries_old: false });
            }
        }
        self.set_count += 1;

        tracing::debug!(
            %stamp,
            tracks = ?present.iter().map(|&camera| self.tracks[camera].len()).collect::<Vec<_>>(),
            lost = losses.lost,
            outliers = losses.outliers,
            detected = self.last_id + 1 - first_new_id,
            "frame set"
        );
        FrameTracks { stamp, views: self.views(&present, stamp) }
    }

    pub(crate) fn cameras(&self) -> &[Camera] {
        &self.cameras
    }

    /// What each camera's rotations have shown of its extrinsics.
    pub(crate) fn extrinsics_faults(&self) -> Vec<Option<ExtrinsicsFault>> {
        self.checks.iter().map(ExtrinsicsCheck::fault).collect()
    }

    /// Moves a camera's tracks into its next frame, and keeps those that fit one rigid scene.
    fn follow(&mut self, image: Image, imu: &ImuHistory, losses: &mut Losses) {
        let index = image.camera;
        let last_stamp = self.cameras[index].stamp();
        let last_pyramid = self.cameras[index].advance(image);
        let camera = &self.cameras[index];
        let old = std::mem::take(&mut self.tracks[index]);
        let interval = camera.stamp().since(last_stamp);
        if interval > MAX_FRAME_GAP {
            tracing::debug!(camera = index, stamp = %camera.stamp(), "tracking starts afresh");
            losses.lost += old.len();
            return;
        }

        // Both rotations map a bearing in the last frame to one in the new frame.
        let body_from_camera = camera.body_from_camera.rotation;
        let by_gyro = imu.covers(last_stamp, camera.stamp()).then(|| {
            body_from_camera.inverse() * imu.turn(last_stamp, camera.stamp()).inverse() * body_from_camera
        });
        let follow = |track: &Track| {
            let flow = track.expected_flow(&old);
            let found = track.followed(camera, &last_pyramid, &by_gyro.unwrap_or_default(), flow)?;
            Some(Followed { last_bearing: track.bearing, track: found })
        };
        let followed: Vec<Followed> = old.par_iter().filter_map(follow).collect();
        losses.lost += old.len() - followed.len();
        let correlation: Mat3 =
            followed.iter().map(|one| one.track.bearing * one.last_bearing.transpose()).sum();
        let by_images = alignment::nearest_rotation(&correlation);

        let rotations =
            by_gyro.filter(|_| followed.len() >= MIN_TRACKS_FOR_ROTATION).map(|by_gyro| Rotations {
                in_camera: by_images,
                in_imu: body_from_camera * by_gyro * body_from_camera.inverse(),
            });
        tracing::debug_span!("camera", index)
            .in_scope(|| self.checks[index].update(rotations, &body_from_camera));

        let new_from_old = by_gyro.unwrap_or(by_images);
        let rotation_sigma =
            if by_gyro.is_some() { GYRO_RATE_SIGMA * interval } else { IMAGE_ROTATION_SIGMA };
        let correspondence = |one: &Followed| Correspondence {
            before: new_from_old * one.last_bearing,
            after: one.track.bearing,
            weight: f64::from(one.track.age.min(MAX_VOTE)),
        };
        let correspondences: Vec<Correspondence> = followed.iter().map(correspondence).collect();
        let is_inlier = ransac::inliers(&correspondences, camera.intrinsics.focal.x, rotation_sigma);
        self.tracks[index] = followed
            .into_iter()
            .zip(is_inlier)
            .filter_map(|(one, is_inlier)| is_inlier.then_some(one.track))
            .collect();
        losses.outliers += correspondences.len() - self.tracks[index].len();
    }

    /// Cross-camera tracking into `target`, from those of the `sources` that overlap it. Shared tracks that have
    /// left each other's epipolar curves end in the target, and the tracks on offer are searched for in it.
    fn share(&mut self, sources: &[usize], target: usize, offer: Offer) {
        let is_chosen = |overlap: &&Overlap| overlap.target == target && sources.contains(&overlap.source);
        let is_offered = |track: &Track| {
            let has_turn =
                (track.id as usize).wrapping_add(self.set_count).is_multiple_of(CROSS_MATCH_PERIOD);
            track.id >= offer.first_new_id || (offer.retries_old && has_turn)
        };
        for overlap in self.overlaps.iter().filter(is_chosen) {
            let in_source = &self.tracks[overlap.source];
            let in_target = &self.tracks[target];
            let matches: Vec<Track> = in_source
                .par_iter()
                .filter(|track| is_offered(track) && find(in_target, track.id).is_none())
                .filter_map(|track| overlap.find_in_target(&self.cameras, track))
                .collect();

            let is_consistent = |track: &&Track| {
                find(in_source, track.id).is_none_or(|twin| {
                    overlap.is_epipolar_match(&self.cameras[target], &twin.bearing, &track.bearing)
                })
            };
            let mut tracks: Vec<Track> = in_target.iter().filter(is_consistent).cloned().collect();
            for found in matches {
                if tracks
                    .iter()
                    .all(|other| (other.warp.centre - found.warp.centre).norm() > MIN_TRACK_DISTANCE)
                {
                    tracks.push(found);
                }
            }
            tracks.sort_by_key(|track| track.id);
            self.tracks[target] = tracks;
        }
    }

    /// Starts new tracks in a camera's empty tiles.
    fn detect(&mut self, index: usize) {
        let camera = &self.cameras[index];
        let tracks = &mut self.tracks[index];
        let stride = if tracks.len() < FEW_TRACKS { 1 } else { DETECTION_PERIOD };
        let subset = TileSubset { first: self.set_count % stride, stride };
        let taken = tracks.iter().map(|track| track.warp.centre).collect();
        for corner in detection::detect(camera.level(0), taken, subset) {
            if let Some(bearing) = camera.bearing(corner.pixel) {
                self.last_id += 1;
                tracks.push(Track::new(self.last_id, corner.template, corner.pixel, bearing));
            }
        }
    }

    /// Each present camera's features. When keypoints are due in one of them, all give theirs.
    fn views(&mut self, present: &[usize], stamp: Stamp) -> Vec<View> {
        let is_due = |&camera: &usize| stamp.since(self.described_at[camera]) > PLACE_PERIOD;
        let with_keypoints = self.gives_keypoints && present.iter().any(is_due);
        if with_keypoints {
            present.iter().for_each(|&camera| self.described_at[camera] = stamp);
        }
        let view = |&index: &usize| {
            let camera = &self.cameras[index];
            View {
                camera: index,
                features: self.tracks[index].iter().map(|track| track.feature(camera)).collect(),
                keypoints: if with_keypoints { keypoints::describe(camera) } else { Vec::new() },
            }
        };
        present.par_iter().map(view).collect()
    }
}

/// The track with this id, among tracks in order of their ids.
fn find(tracks: &[Track], id: u64) -> Option<&Track> {
    tracks.binary_search_by_key(&id, |track| track.id).ok().map(|index| &tracks[index])
}
