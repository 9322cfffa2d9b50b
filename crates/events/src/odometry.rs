//! The stage: cluster, track, reject outliers, estimate.

use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat6, Pose, Vec3, Vec6, so3, stack};
use surefoot_types::{
    AnchoredPose, CameraRig, Events, ImuRig, ImuSample, Keyframe, RUNAWAY_SPEED, Stamp, StereoFrame,
};

use crate::clusters::{Cluster, Clusters};
use crate::counts::Counts;
use crate::imu::{Gyro, Imu, MAX_REST_SPEED};
use crate::ransac::{self, Correspondence};
use crate::tracker::Tracker;
use crate::tracklet::Tracklet;
use crate::window::{Motion, RelativePose, Window};

/// The least time between two reported poses, in s: 15 Hz.
const POSE_PERIOD: f64 = 0.066;
/// The least time between two keyframes, in s.
const KEYFRAME_PERIOD: f64 = 0.45;
/// A track's errors last from one observation to the next, so a pose gets only this share of its nominal information.
const INDEPENDENCE: f64 = 0.4;
/// RANSAC's inlier threshold, in pixels.
const RANSAC_THRESHOLD: f64 = 2.5;
/// With fewer tracked features, the motion is degenerate.
const MIN_FEATURES: usize = 8;

/// A shorter quiet, in s, is no sure rest.
const MIN_REST_DURATION: f64 = 0.4;
/// A start from rest may go without features for this many seconds.
const MAX_START_DURATION: f64 = 0.6;

/// A pose of the left camera.
#[derive(Clone, Debug)]
pub struct Tracked {
    /// Its information is zero while the motion is degenerate.
    pub anchored: AnchoredPose,
    /// The features that fit.
    pub features: usize,
}

/// Odometry from a stereo pair of event cameras, with a gyro if the rig has one.
pub struct EventOdometry {
    pub(crate) clusters: Clusters,
    tracker: Tracker,
    left_from_right: Pose,
    imu: Option<Imu>,
    run: Option<Run>,
    /// Whether anyone wants the images, for depth or for places.
    gives_frames: bool,
    /// The latest such frame, until that is taken.
    stereo_frame: Option<StereoFrame>,
    stereo_taken_at: Stamp,
}

impl EventOdometry {
    /// A stage that has seen nothing yet. It reports the poses of the first camera.
    pub fn new(pair: &[CameraRig; 2], imu: Option<&ImuRig>) -> Self {
        let base_from_left = pair[0].base_from_camera;
        let imu = imu.map(|imu| Imu::new(imu, &base_from_left));
        Self {
            clusters: Clusters::new(pair.each_ref().map(|camera| camera.intrinsics.size)),
            tracker: Tracker::new(pair),
            left_from_right: base_from_left.inv_mul(&pair[1].base_from_camera),
            imu,
            run: None,
            gives_frames: false,
            stereo_frame: None,
            stereo_taken_at: Stamp::MIN,
        }
    }

    /// Takes an IMU sample, and goes on with any cluster that was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<Tracked> {
        if let Some(imu) = &mut self.imu {
            imu.history.push(sample);
        }
        self.process_ready_clusters()
    }

    /// Takes one camera's next events.
    pub fn push_events(&mut self, events: Events) -> Vec<Tracked> {
        self.clusters.push(events);
        self.process_ready_clusters()
    }

    /// The left camera's motion at any time in the window, which is the last tenth of a second.
    pub fn motion_at(&self, stamp: Stamp) -> Option<Motion> {
        self.run.as_ref()?.window.motion_at(stamp)
    }

    /// The intensity image that is reconstructed from the left camera's events.
    pub fn reconstruction(&self) -> &Plane {
        self.tracker.left_image()
    }

    /// Starts or stops giving out stereo frames.
    pub fn want_stereo_frames(&mut self, is_wanted: bool) {
        self.gives_frames = is_wanted;
    }

    /// Both cameras' latest images, for depth and for places, unless they have been taken.
    pub fn take_stereo_frame(&mut self) -> Option<StereoFrame> {
        self.stereo_frame.take()
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        [self.clusters.counts(), self.tracker.counts()].into_iter().sum()
    }

    fn process_ready_clusters(&mut self) -> Vec<Tracked> {
        let imu_until = match &self.imu {
            Some(imu) => imu.history.extent().map_or(Stamp(i64::MIN), |(_, newest)| newest),
            None => Stamp(i64::MAX),
        };
        let mut poses = Vec::new();
        while let Some(cluster) = self.clusters.next(imu_until) {
            let tracklets = self.track(&cluster);
            poses.extend(self.estimate(&cluster, tracklets));
            if self.gives_frames
                && cluster.end.since(self.stereo_taken_at) > StereoFrame::PERIOD
                && !self.tracker.is_quiet()
                && let Some(frame) = self.tracker.images(cluster.end, self.imu.as_ref())
            {
                self.stereo_frame = Some(frame);
                self.stereo_taken_at = cluster.end;
            }
        }
        poses
    }

    /// The first half of the method: from a cluster's events to tracklets.
    pub(crate) fn track(&mut self, cluster: &Cluster) -> Vec<Tracklet> {
        self.tracker.track(cluster, Gyro(covering(self.imu.as_ref(), cluster)))
    }

    /// The second half: from the tracklets to a pose, if one is due.
    pub(crate) fn estimate(&mut self, cluster: &Cluster, mut tracklets: Vec<Tracklet>) -> Option<Tracked> {
        let mut run = self.take_or_start_run(cluster.start);
        let imu = covering(self.imu.as_ref(), cluster);
        let gyro = Gyro(imu);

        // Reject outliers.
        let continued = tracklets.iter().filter(|tracklet| tracklet.previous.is_some()).count();
        let beyond_gyro = self.reject_outliers(&mut tracklets, &run.window, gyro);

        // Tell a camera at rest from one that is covered: neither has events.
        let last_velocity = run.window.velocity();
        let angular_rate = so3::log(&gyro.rotation(cluster.start, cluster.end)) / cluster.duration();
        let gyro_velocity = stack(&angular_rate, &Vec3::zeros());
        let is_slow =
            imu.map_or(last_velocity.norm() < MAX_REST_SPEED, |imu| imu.is_calm(cluster.start, cluster.end));
        let is_quiet = self.tracker.is_quiet();
        let is_at_rest = is_quiet && is_slow && cluster.is_complete() && continued < MIN_FEATURES;
        if is_quiet && !is_slow {
            // The image is frozen while the rig moves, so its features are not where they seem.
            tracklets.clear();
        }

        // Optimise the window.
        let velocity_guess = match beyond_gyro {
            Some(velocity) => velocity + gyro_velocity,
            None if is_at_rest => Vec6::zeros(),
            None => last_velocity,
        };
        let rest = run.since_rest(cluster.end, is_at_rest, imu.is_none() && continued < MIN_FEATURES);
        let Some(inliers) = run.window.advance(cluster.end, velocity_guess, &tracklets, rest) else {
            tracing::debug!(stamp = %cluster.end, "marginalisation failed, so the estimate is reset");
            return None;
        };
        self.tracker.update_warps(|id| run.window.linear_warp(id).filter(|_| inliers.contains(&id)));

        // Report.
        let is_tracked = |tracklet: &&Tracklet| tracklet.previous.is_some() && inliers.contains(&tracklet.id);
        let features = tracklets.iter().filter(is_tracked).count();
        tracing::trace!(stamp = %cluster.end, continued, inliers = features, is_at_rest, "cluster");
        if rest.is_none() && features < MIN_FEATURES {
            run.degenerate_at = cluster.end;
        }
        let confidence = if rest.is_some() { 1.0 } else { self.tracker.confidence() };
        let tracked = run.report(features, confidence);
        if run.window.velocity().norm() < RUNAWAY_SPEED {
            self.run = Some(run);
        } else {
            tracing::debug!(stamp = %cluster.end, "the estimate diverged and is reset");
        }
        tracked
    }

    /// The run that ends at `stamp`, or else a new one.
    fn take_or_start_run(&mut self, stamp: Stamp) -> Run {
        self.run.take().filter(|run| run.window.end() == stamp).unwrap_or_else(|| {
            tracing::debug!(%stamp, "a new map begins");
            Run::new(Window::new(stamp, self.left_from_right, self.tracker.pixel_angle()))
        })
    }

    /// Drops the tracklets that RANSAC rejects, and returns the velocity that it finds beyond the gyro's rotation.
    /// Without a consensus, all stay.
    fn reject_outliers(&self, tracklets: &mut Vec<Tracklet>, window: &Window, gyro: Gyro) -> Option<Vec6> {
        let correspondences: Vec<[Correspondence; 2]> =
            tracklets.iter().filter_map(|tracklet| self.correspondences(tracklet, window, gyro)).collect();
        let threshold = RANSAC_THRESHOLD * self.tracker.pixel_angle();
        let consensus = ransac::find_consensus(&correspondences, threshold)?;
        let mut is_inlier = consensus.is_inlier.into_iter();
        tracklets.retain(|tracklet| tracklet.previous.is_none() || is_inlier.next().unwrap_or(true));
        Some(consensus.velocity)
    }

    /// A tracklet's correspondence in each camera, unless it is new.
    fn correspondences(
        &self,
        tracklet: &Tracklet,
        window: &Window,
        gyro: Gyro,
    ) -> Option<[Correspondence; 2]> {
        let previous = tracklet.previous?;
        let inverse_depth = window.inverse_depth(tracklet.id).unwrap_or(tracklet.inverse_depth);
        let correspondence = |side: usize, left_from_camera: Pose| {
            let earlier = previous[side];
            let later = tracklet.current[side];
            let camera_centre = left_from_camera.translation.vector;
            let scaled_point = left_from_camera * earlier.bearing + camera_centre * inverse_depth;
            Correspondence {
                scaled_point: gyro.rotation(earlier.stamp, later.stamp).inverse() * scaled_point,
                inverse_depth,
                duration: later.stamp.since(earlier.stamp),
                camera_centre,
                bearing: left_from_camera * later.bearing,
            }
        };
        Some([correspondence(0, Pose::identity()), correspondence(1, self.left_from_right)])
    }
}

/// The IMU, if it has samples all through a cluster.
fn covering<'a>(imu: Option<&'a Imu>, cluster: &Cluster) -> Option<&'a Imu> {
    imu.filter(|imu| imu.history.covers(cluster.start, cluster.end))
}

/// One unbroken run of estimation.
struct Run {
    window: Window,
    keyframe: Keyframe,
    reported_at: Stamp,
    /// The last time at which too few features constrained the motion.
    degenerate_at: Stamp,
    rested_at: Stamp,
    moved_at: Stamp,
}

impl Run {
    fn new(window: Window) -> Self {
        let stamp = window.end();
        let keyframe = Keyframe { stamp, map: stamp, map_from_keyframe: Pose::identity() };
        Self {
            window,
            keyframe,
            reported_at: stamp,
            degenerate_at: Stamp::MIN,
            rested_at: Stamp::MIN,
            moved_at: stamp,
        }
    }

    /// The seconds since the camera was at rest, while that is the best that is known of its motion. A gentle start
    /// makes events well before it makes features.
    fn since_rest(&mut self, now: Stamp, is_at_rest: bool, is_unmeasured: bool) -> Option<f64> {
        if is_at_rest {
            // A run that starts in motion is quiet too, until its image has formed.
            if now.since(self.moved_at) > MIN_REST_DURATION {
                self.rested_at = now;
            }
            return Some(0.0);
        }
        self.moved_at = now;
        Some(now.since(self.rested_at)).filter(|elapsed| is_unmeasured && *elapsed < MAX_START_DURATION)
    }

    /// A pose against the keyframe, if one is due. `confidence` scales its information.
    fn report(&mut self, features: usize, confidence: f64) -> Option<Tracked> {
        let RelativePose { stamp, anchor_from_camera, covariance } = self.window.relative_pose()?;
        if stamp.since(self.reported_at) < POSE_PERIOD {
            return None;
        }
        self.reported_at = stamp;
        let is_degenerate = self.degenerate_at > self.keyframe.stamp;
        let nominal = covariance.try_inverse().filter(|_| !is_degenerate).unwrap_or_else(Mat6::zeros);
        let anchored = AnchoredPose {
            stamp,
            anchor: self.keyframe,
            keyframe_from_sensor: anchor_from_camera,
            information: nominal * confidence * INDEPENDENCE,
        };
        if is_degenerate || stamp.since(self.keyframe.stamp) >= KEYFRAME_PERIOD {
            tracing::debug!(%stamp, features, is_degenerate, "new keyframe");
            self.window.move_anchor();
            // Nothing relates the poses before degenerate motion to those after it, so it begins a new map.
            let map = if is_degenerate { stamp } else { self.keyframe.map };
            let map_from_keyframe = self.keyframe.map_from_keyframe * anchor_from_camera;
            self.keyframe = Keyframe { stamp, map, map_from_keyframe };
        }
        Some(Tracked { anchored, features })
    }
}
