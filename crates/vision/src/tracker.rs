//! The method: follow each camera's tracks, drop the outliers, share tracks between cameras, find new ones.

use std::sync::Arc;

use nalgebra::Vector2;
use rayon::prelude::*;
use surefoot_geometry::patch::Warp;
use surefoot_geometry::{Rotation, alignment};
use surefoot_types::{FrameTracks, Image, ImuHistory, PLACE_PERIOD, Stamp, View};

use crate::camera::Camera;
use crate::detection::detect;
use crate::handover::Overlap;
use crate::keypoints::describe;
use crate::mount_check::MountCheck;
use crate::outliers::{self, Step};
use crate::track::Track;

/// Empty tiles are searched, and unshared tracks offered to other cameras, every this many frames.
const RETRY_EVERY: usize = 3;
/// With fewer tracks, a camera searches all its tiles at once.
const FEW_TRACKS: usize = 40;
/// Fewer tracks do not show a turn.
const FEWEST_TURNING: usize = 12;
/// Frames further apart, in s, have nothing to do with each other.
const LONGEST_PAUSE: f64 = 1.0;
/// How wrong the rotation between two frames may be: per second with a gyro, and in all without one, in rad.
const ROTATION_SIGMAS: (f64, f64) = (0.08, 0.03);

pub(crate) struct Tracker {
    pub(crate) cameras: Vec<Camera>,
    /// One for each camera.
    pub(crate) checks: Vec<MountCheck>,
    overlaps: Vec<Overlap>,
    sets: usize,
    last_id: u64,
    /// When each camera last gave keypoints; empty if none are wanted.
    described: Vec<Stamp>,
}

impl Tracker {
    /// Without `cross_tracking`, only stereo pairs share features.
    pub(crate) fn new(cameras: Vec<Camera>, cross_tracking: bool, describes: bool) -> Self {
        let mut overlaps = Overlap::all(&cameras);
        overlaps.retain(|overlap| cross_tracking || overlap.is_stereo());
        let described = vec![Stamp(i64::MIN); if describes { cameras.len() } else { 0 }];
        Self {
            checks: cameras.iter().map(|_| MountCheck::default()).collect(),
            cameras,
            overlaps,
            sets: 0,
            last_id: 0,
            described,
        }
    }

    /// Tracks through images that were taken together, which come in the order of their cameras.
    pub(crate) fn track(&mut self, images: Vec<Image>, imu: &ImuHistory) -> FrameTracks {
        let stamp = images[0].stamp;
        let present = images.iter().map(|image| image.camera).collect::<Vec<_>>();
        for image in images {
            follow(&mut self.cameras[image.camera], &mut self.checks[image.camera], image, imu);
        }
        // Ids start from the clock, so that a front end that is restarted never repeats one.
        self.last_id = self.last_id.max(stamp.0.max(0) as u64);
        let fresh = self.last_id + 1;
        for &camera in &present {
            self.share(
                |overlap| overlap.target == camera && present.contains(&overlap.source),
                |track, turn| turn || track.id >= fresh,
            );
            self.replenish(camera);
        }
        self.share(
            |overlap| {
                overlap.target < overlap.source
                    && present.contains(&overlap.source)
                    && present.contains(&overlap.target)
            },
            |track, _| track.id >= fresh,
        );
        self.sets += 1;
        let is_due = present
            .iter()
            .any(|&camera| self.described.get(camera).is_some_and(|last| stamp.since(*last) > PLACE_PERIOD));
        present.iter().filter(|_| is_due).for_each(|&camera| self.described[camera] = stamp);
        let view = |&camera: &usize| View {
            camera,
            features: self.cameras[camera].features(),
            keypoints: if is_due { describe(&self.cameras[camera]) } else { Vec::new() },
        };
        FrameTracks { stamp, views: present.par_iter().map(view).collect() }
    }

    /// Across some overlaps, drops the shared tracks that have parted, and offers those that are `due`.
    fn share(&mut self, is_chosen: impl Fn(&Overlap) -> bool, is_due: impl Fn(&Track, bool) -> bool + Sync) {
        for overlap in self.overlaps.iter().filter(|overlap| is_chosen(overlap)) {
            let source = &self.cameras[overlap.source];
            let target = &self.cameras[overlap.target];
            let find = |camera: &Camera, id: u64| {
                camera
                    .tracks
                    .binary_search_by_key(&id, |track| track.id)
                    .ok()
                    .map(|i| camera.tracks[i].bearing)
            };
            let holds = |track: &&Track| {
                find(source, track.id).is_none_or(|bearing| overlap.agree(target, &bearing, &track.bearing))
            };
            let mut tracks: Vec<Track> = target.tracks.iter().filter(holds).cloned().collect();

            let its_turn =
                |track: &Track| (track.id as usize).wrapping_add(self.sets).is_multiple_of(2 * RETRY_EVERY);
            let offered = source
                .tracks
                .par_iter()
                .filter(|track| is_due(track, its_turn(track)) && find(target, track.id).is_none());
            for found in
                offered.filter_map(|track| overlap.hand_over(&self.cameras, track)).collect::<Vec<_>>()
            {
                if tracks.iter().all(|other| (other.warp.centre - found.warp.centre).norm() > 3.0) {
                    tracks.push(found);
                }
            }
            tracks.sort_by_key(|track| track.id);
            self.cameras[overlap.target].tracks = tracks;
        }
    }

    fn replenish(&mut self, camera: usize) {
        let camera = &mut self.cameras[camera];
        for (centre, template) in
            detect(camera, self.sets, if camera.tracks.len() < FEW_TRACKS { 1 } else { RETRY_EVERY })
        {
            if let Some(bearing) = camera.bearing(centre) {
                self.last_id += 1;
                let template = Arc::new(template);
                let warp = Warp::upright(centre);
                camera.tracks.push(Track {
                    id: self.last_id,
                    template,
                    warp,
                    bearing,
                    age: 0,
                    flow: Vector2::zeros(),
                });
            }
        }
    }
}

/// Moves a camera's tracks into its next frame, and keeps those that fit one rigid scene.
fn follow(camera: &mut Camera, check: &mut MountCheck, image: Image, imu: &ImuHistory) {
    let last = camera.stamp;
    let mount = camera.body_from_camera.rotation;
    let before = camera.advance(image);
    let old = std::mem::take(&mut camera.tracks);
    if camera.stamp.since(last) > LONGEST_PAUSE {
        return;
    }
    let by_gyro = imu
        .covers(last, camera.stamp)
        .then(|| mount.inverse() * imu.turn(last, camera.stamp).inverse() * mount);
    let followed = |track: &Track| {
        let nearest = old
            .iter()
            .filter(|other| other.age > 0)
            .min_by_key(|other| (other.warp.centre - track.warp.centre).norm_squared() as u32);
        let flow = nearest.map_or(track.flow, |nearest| nearest.flow);
        Some((track.bearing, track.followed(camera, &before, &by_gyro.unwrap_or_default(), flow)?))
    };
    let pairs: Vec<_> = old.par_iter().filter_map(followed).collect();

    let by_images =
        alignment::nearest_rotation(&pairs.iter().map(|(old, new)| new.bearing * old.transpose()).sum());
    let turns = by_gyro
        .filter(|_| pairs.len() >= FEWEST_TURNING)
        .map(|turn| [by_images, mount * turn * mount.inverse()]);
    check.watch(turns, &mount);
    let (new_from_old, sigma): (Rotation, f64) = match by_gyro {
        Some(rotation) => (rotation, ROTATION_SIGMAS.0 * camera.stamp.since(last)),
        None => (by_images, ROTATION_SIGMAS.1),
    };
    let step = |(before, track): &(_, Track)| Step {
        before: new_from_old * before,
        after: track.bearing,
        weight: f64::from(track.age.min(10)),
    };
    let verdicts =
        outliers::inliers(&pairs.iter().map(step).collect::<Vec<_>>(), camera.intrinsics.focal.x, sigma);
    camera.tracks =
        pairs.into_iter().zip(verdicts).filter(|(_, fits)| *fits).map(|((_, track), _)| track).collect();
}
