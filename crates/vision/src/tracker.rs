//! The method: follow each camera's tracks, reject outliers, share tracks between cameras, and detect new ones.

use rayon::prelude::*;
use surefoot_diagnosis::Turn;
use surefoot_geometry::{Mat3, Rotation, Vec3, alignment, so3};
use surefoot_types::{
    Calibration, Fault, Finding, FrameTracks, Image, ImuHistory, PLACE_PERIOD, SensorId, SensorKind, Stamp,
    View,
};

use crate::camera::Camera;
use crate::cross_camera::Overlap;
use crate::detection::{self, TileSubset};
use crate::gyro_check::GyroCheck;
use crate::keypoints;
use crate::mask::Mask;
use crate::pair_check::PairCheck;
use crate::perspective::{Parallax, bend_at};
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
/// A faster turn, in rad/s, is no bias of the gyro.
const MIN_BRISK_RATE: f64 = 0.15;
/// The user is told once this share of an image has been found fixed to the camera.
const MIN_NAMED_SHARE: f64 = 0.02;
/// A pair that shares fewer of its tracks may have its images swapped.
const MAX_SWAPPED_SHARE: f64 = 0.3;
/// They are if it would share this many times as many the other way round.
const SWAPPED_GAIN: usize = 2;
/// That is tried in so many frame sets at most.
const MAX_SWAP_TRIALS: usize = 10;
/// RANSAC's thresholds are wider by this share in an image of events.
const EVENT_TOLERANCE: f32 = 0.7;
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

/// A track in a new frame, with its bearings at the stamps of the last frame and of this one.
struct Followed {
    last_bearing: Vec3,
    bearing: Vec3,
    track: Track,
}

/// A rate at one moment is the mean over this many seconds.
const MOMENT: f64 = 0.005;

/// All lists but `overlaps` and `findings` have one entry for each camera.
pub(crate) struct Tracker {
    cameras: Vec<Camera>,
    /// In the latest frame, in order of their ids.
    tracks: Vec<Vec<Track>>,
    masks: Vec<Mask>,
    gyro_checks: Vec<GyroCheck>,
    pair_checks: Vec<PairCheck>,
    /// Each camera's rate of turn at the moment of its latest frame, in rad/s.
    rates: Vec<Vec3>,
    /// The seconds from the frame before to that one.
    intervals: Vec<f64>,
    /// How far each camera's image moved by the turn up to that frame, in rad.
    turns: Vec<f64>,
    /// The frame sets in which a pair's images were tried the other way round.
    swap_trials: usize,
    findings: Vec<Finding>,
    /// When keypoints were last given out.
    described_at: Vec<Stamp>,
    overlaps: Vec<Overlap>,
    gives_keypoints: bool,
    set_count: usize,
    last_id: u64,
}

impl Tracker {
    /// Without `cross_tracking`, only stereo pairs share features.
    pub(crate) fn new(
        cameras: Vec<Camera>,
        masks: Vec<Mask>,
        cross_tracking: bool,
        gives_keypoints: bool,
    ) -> Self {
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
            masks,
            gyro_checks: cameras.iter().map(|_| GyroCheck::default()).collect(),
            pair_checks: cameras.iter().map(|_| PairCheck::default()).collect(),
            rates: vec![Vec3::zeros(); cameras.len()],
            intervals: vec![f64::INFINITY; cameras.len()],
            turns: vec![0.0; cameras.len()],
            swap_trials: 0,
            findings: Vec::new(),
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

        self.check_simultaneity(&present);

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
        self.check_eyes(&present);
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

    /// Uses the backend's estimates from the next frame set on.
    pub(crate) fn adjust(&mut self, calibration: &Calibration) {
        for (index, (camera, tracks)) in self.cameras.iter_mut().zip(&mut self.tracks).enumerate() {
            let Some(adjustment) = calibration.applied(SensorId::new(SensorKind::Camera, index)) else {
                continue;
            };
            camera.adjust(adjustment);
            for track in tracks {
                track.bearing = camera.bearing(track.warp.centre).unwrap_or(track.bearing);
            }
        }
        self.overlaps.iter_mut().for_each(|overlap| overlap.adjust(&self.cameras));
    }

    pub(crate) fn cameras(&self) -> &[Camera] {
        &self.cameras
    }

    /// What has been found wrong with the cameras, each kind once for each camera.
    pub(crate) fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Notes a camera's fault, unless one of its kind is known.
    pub(crate) fn report(&mut self, camera: usize, fault: Fault) {
        let finding = Finding { sensor: SensorId::new(SensorKind::Camera, camera), fault };
        if !self.findings.iter().any(|known| known.is_like(&finding)) {
            tracing::debug!(camera, fault = ?finding.fault, "a fault is found");
            self.findings.push(finding);
        }
    }

    /// The stereo pairs among some cameras, each once.
    pub(crate) fn stereo_pairs(&self, among: &[usize]) -> impl Iterator<Item = &Overlap> {
        let is_among = |overlap: &Overlap| among.contains(&overlap.source) && among.contains(&overlap.target);
        self.overlaps.iter().filter(move |overlap| {
            overlap.is_stereo() && overlap.source < overlap.target && is_among(overlap)
        })
    }

    /// Moves a camera's tracks into its next frame, and keeps those that fit one rigid scene.
    fn follow(&mut self, image: Image, imu: &ImuHistory, losses: &mut Losses) {
        let index = image.camera;
        let last_stamp = self.cameras[index].stamp();
        let last_pyramid = self.cameras[index].advance(image, self.turns[index]);
        let last_shutter = self.cameras[index].follow_shutter(imu);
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
        let [from, to] = [last_stamp, camera.stamp()].map(|stamp| camera.on_imu_clock(stamp));
        let by_gyro = imu
            .covers(from, to)
            .then(|| body_from_camera.inverse() * imu.turn(from, to).inverse() * body_from_camera);
        let last_turn = by_gyro.map(|_| imu.turn(to.plus(-MOMENT), to));
        self.rates[index] = body_from_camera.inverse() * so3::log(&last_turn.unwrap_or_default()) / MOMENT;
        self.intervals[index] = interval;
        let is_turning = by_gyro.is_some_and(|turn| turn.angle() > MIN_BRISK_RATE * interval);
        let follow = |track: &Track| {
            let flow = track.expected_flow(&old);
            let found =
                track.followed(camera, &last_pyramid, &by_gyro.unwrap_or_default(), flow, is_turning)?;
            Some(Followed {
                last_bearing: camera.at_stamp(last_shutter.as_ref(), &track.bearing, track.warp.centre.y),
                bearing: camera.at_stamp(camera.shutter(), &found.bearing, found.warp.centre.y),
                track: found,
            })
        };
        let mut followed: Vec<Followed> = old.par_iter().filter_map(follow).collect();
        let mask = &mut self.masks[index];
        for fixed in followed.iter().filter(|one| one.track.is_fixed_to_camera()) {
            mask.add(fixed.track.warp.centre, camera.stamp());
        }
        followed.retain(|one| !mask.covers(one.track.warp.centre, camera.stamp()));
        losses.lost += old.len() - followed.len();
        let correlation: Mat3 = followed.iter().map(|one| one.bearing * one.last_bearing.transpose()).sum();
        let by_images = alignment::nearest_rotation(&correlation);

        let new_from_old = by_gyro.unwrap_or(by_images);
        let rotation_sigma = if by_gyro.is_some() { gyro_sigma(imu, from, to) } else { IMAGE_ROTATION_SIGMA };
        let correspondence = |one: &Followed| Correspondence {
            before: new_from_old * one.last_bearing,
            after: one.bearing,
            weight: f64::from(one.track.age.min(MAX_VOTE)),
        };
        let correspondences: Vec<Correspondence> = followed.iter().map(correspondence).collect();
        let inliers = if by_gyro.is_some() { ransac::inliers_of_two_motions } else { ransac::inliers };
        let sharpness = camera.intrinsics.focal.x / f64::from(1.0 + EVENT_TOLERANCE * camera.event_share());
        let is_inlier = inliers(&correspondences, sharpness, rotation_sigma);
        let mut inliers: Vec<Followed> = followed
            .into_iter()
            .zip(is_inlier)
            .filter_map(|(one, is_inlier)| is_inlier.then_some(one))
            .collect();
        if camera.has_events() {
            allow_for_perspective(&mut inliers, camera, &new_from_old);
        }
        self.tracks[index] = inliers.into_iter().map(|one| one.track).collect();
        losses.outliers += correspondences.len() - self.tracks[index].len();

        let is_measured = correspondences.len() >= MIN_TRACKS_FOR_ROTATION;
        let turn = Turn { from: last_stamp, to: camera.stamp(), angle: -so3::log(&by_images) };
        self.turns[index] = if is_measured { turn.angle.norm() } else { 0.0 };
        self.check_camera(index, is_measured.then_some(turn), imu);
    }

    /// Looks for the faults of one camera, after a frame in which its images showed this turn.
    fn check_camera(&mut self, index: usize, turn: Option<Turn>, imu: &ImuHistory) {
        let camera = &self.cameras[index];
        let fixed_share = self.masks[index].found_share(camera.stamp());
        let faults = [
            turn.and_then(|turn| self.gyro_checks[index].update(turn, imu, camera.body_from_camera.rotation)),
            camera.has_projector().then_some(Fault::ProjectedDots),
            (fixed_share > MIN_NAMED_SHARE).then_some(Fault::FixedToCamera(fixed_share)),
        ];
        faults.into_iter().flatten().for_each(|fault| self.report(index, fault));
    }

    /// Compares the epipolar errors of each pair's shared tracks with their speeds, by the turn and by the travel.
    fn check_simultaneity(&mut self, present: &[usize]) {
        let mut checks = std::mem::take(&mut self.pair_checks);
        let mut faults = Vec::new();
        for pair in self.stereo_pairs(present) {
            for track in &self.tracks[pair.target] {
                let twin = find(&self.tracks[pair.source], track.id);
                if let Some(normal) = twin.and_then(|twin| pair.epipolar_normal(&twin.bearing)) {
                    let by_turn = track.bearing.cross(&self.rates[pair.target]);
                    let by_travel = track.parallax(&self.cameras[pair.target]) / self.intervals[pair.target];
                    checks[pair.target].add(normal.dot(&track.bearing), normal.dot(&(by_turn + by_travel)));
                }
            }
            faults.extend(
                checks[pair.target]
                    .take_delay()
                    .map(|delay| (pair.source, Fault::NotSimultaneous(pair.target, delay))),
            );
        }
        self.pair_checks = checks;
        faults.into_iter().for_each(|(camera, fault)| self.report(camera, fault));
    }

    /// Where a pair shares few tracks, tries whether it would share far more if its images were swapped.
    fn check_eyes(&mut self, present: &[usize]) {
        let shared = |pair: &Overlap| {
            self.tracks[pair.source]
                .iter()
                .filter(|track| find(&self.tracks[pair.target], track.id).is_some())
                .count()
        };
        let is_poor = |pair: &&Overlap| {
            let count = self.tracks[pair.source].len();
            count >= FEW_TRACKS && (shared(pair) as f64) < MAX_SWAPPED_SHARE * count as f64
        };
        let Some(pair) =
            self.stereo_pairs(present).find(is_poor).filter(|_| self.swap_trials < MAX_SWAP_TRIALS)
        else {
            return;
        };
        let [source, target] = [pair.source, pair.target].map(|camera| &self.cameras[camera]);
        let swapped = source.with_frame_of(target).zip(target.with_frame_of(source));
        let matches = swapped.map_or(0, |(source, target)| {
            let is_found = |track: &&Track| {
                let own = source.bearing(track.warp.centre).map(|bearing| track.twin(track.warp, bearing));
                own.and_then(|own| pair.find_in_target(&source, &target, &own)).is_some()
            };
            self.tracks[pair.target].iter().filter(is_found).count()
        });
        tracing::debug!(shared = shared(pair), matches, "a pair's images are tried the other way round");
        let is_swapped = matches >= FEW_TRACKS / 2 && matches > SWAPPED_GAIN * shared(pair);
        let [source, target] = [pair.source, pair.target];
        self.swap_trials += 1;
        if is_swapped {
            self.report(source, Fault::EyesSwapped(target));
        }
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
                .filter_map(|track| {
                    overlap.find_in_target(&self.cameras[overlap.source], &self.cameras[target], track)
                })
                .filter(|found| !self.masks[target].covers(found.warp.centre, self.cameras[target].stamp()))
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
        for corner in detection::detect(camera, &self.masks[index], taken, subset) {
            if let Some(bearing) = camera.bearing(corner.pixel) {
                self.last_id += 1;
                tracks.push(Track::new(self.last_id, corner, bearing));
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

/// Only the large patches that events need are carried off by enough to matter.
fn allow_for_perspective(followed: &mut [Followed], camera: &Camera, new_from_old: &Rotation) {
    let parallax = |one: &Followed| {
        let pixel = one.track.warp.centre;
        Some(Parallax {
            pixel,
            flow: pixel - camera.intrinsics.project(&(new_from_old * one.last_bearing))?.cast(),
        })
    };
    let all: Vec<Parallax> = followed.iter().filter_map(parallax).collect();
    for Followed { track, .. } in followed {
        track.note_bend(&bend_at(&track.warp.centre, &all));
    }
}

/// The error of the gyro's rotation between two times, in rad. A slow gyro misses much.
fn gyro_sigma(imu: &ImuHistory, from: Stamp, to: Stamp) -> f64 {
    let variance: f64 = imu.steps(from, to).map(|step| step.angle_variance).sum();
    (GYRO_RATE_SIGMA * to.since(from)).hypot(variance.sqrt())
}

/// The track with this id, among tracks in order of their ids.
fn find(tracks: &[Track], id: u64) -> Option<&Track> {
    tracks.binary_search_by_key(&id, |track| track.id).ok().map(|index| &tracks[index])
}
