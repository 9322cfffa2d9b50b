//! The stage: cluster, track, reject outliers, estimate.

use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat6, Pose, Rotation, Vec3, Vec6, so3, stack};
use surefoot_types::{
    AnchoredPose, CameraRig, Events, ImuHistory, ImuRig, ImuSample, Keyframe, RUNAWAY_SPEED, Stamp,
};

use crate::clusters::{Cluster, Clusters};
use crate::ransac::{self, Step};
use crate::tracker::{Tracker, Tracklet};
use crate::window::{Motion, Window};

/// The seconds between two poses, and between two keyframes.
const PERIODS: (f64, f64) = (0.066, 0.45);
/// A track's errors last from one sighting to the next, so a pose is this share as certain as it seems.
const INDEPENDENCE: f64 = 0.4;
/// RANSAC's tolerance, in pixels.
const TOLERANCE: f64 = 2.5;
/// Fewer features hold no pose.
const ENOUGH: usize = 8;
/// No events mean no motion only below this speed, in rad/s and m/s. Otherwise the lens is covered.
const STANDING: f64 = 0.15;
/// Nor if an accelerometer's reading changes by this many m/s² in a cluster.
const SHAKING: f64 = 0.5;

/// A pose of the left camera.
#[derive(Clone, Debug)]
pub struct Tracked {
    /// Without information while it is blind.
    pub anchored: AnchoredPose,
    /// The features that fit.
    pub features: usize,
}

/// Totals since the start, for both cameras.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Events that came.
    pub events: u64,
    /// Those of hot pixels.
    pub hot: u64,
    /// Those that were background noise.
    pub noise: u64,
    /// Those that a burst had too many.
    pub shed: u64,
    /// Those that came late, or lay off the sensor.
    pub stray: u64,
    /// The times that a busy stream broke off.
    pub gaps: u64,
}

impl Counts {
    /// Each by its name.
    pub fn named(&self) -> [(&'static str, u64); 6] {
        [
            ("all", self.events),
            ("hot", self.hot),
            ("noise", self.noise),
            ("shed", self.shed),
            ("stray", self.stray),
            ("gaps", self.gaps),
        ]
    }
}

/// Odometry from a stereo pair of event cameras, with a gyro if the rig has one.
pub struct EventOdometry {
    pub(crate) clusters: Clusters,
    tracker: Tracker,
    left_from_right: Pose,
    /// With the IMU's axes in the left camera's frame.
    imu: Option<(ImuHistory, Rotation)>,
    run: Option<Run>,
    events: u64,
}

/// One unbroken run of estimation.
struct Run {
    window: Window,
    keyframe: Keyframe,
    reported: Stamp,
    /// When the motion was last unseen.
    blind_at: Stamp,
}

impl EventOdometry {
    /// A stage that has seen nothing yet. It reports the poses of the first camera.
    pub fn new(pair: &[CameraRig; 2], imu: Option<&ImuRig>) -> Self {
        let left = pair[0].base_from_camera;
        Self {
            clusters: Clusters::new(pair.each_ref().map(|camera| camera.intrinsics.size)),
            tracker: Tracker::new(pair),
            left_from_right: left.inv_mul(&pair[1].base_from_camera),
            imu: imu.map(|imu| (ImuHistory::new(imu.noise), left.inv_mul(&imu.base_from_imu).rotation)),
            run: None,
            events: 0,
        }
    }

    /// Takes an IMU sample, and goes on with any cluster that was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<Tracked> {
        if let Some((imu, _)) = &mut self.imu {
            imu.push(sample);
        }
        self.work()
    }

    /// Takes one camera's next events.
    pub fn push_events(&mut self, events: Events) -> Vec<Tracked> {
        self.events += events.events.len() as u64;
        self.clusters.push(events);
        self.work()
    }

    /// The left camera's motion at any time in the window, which is the last tenth of a second.
    pub fn motion_at(&self, stamp: Stamp) -> Option<Motion> {
        self.run.as_ref()?.window.at(stamp)
    }

    /// What the left camera's events add up to.
    pub fn picture(&self) -> &Plane {
        self.tracker.picture()
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        let Clusters { shed, stray, .. } = &self.clusters;
        let Tracker { hot, noise, .. } = &self.tracker;
        let gaps = self.clusters.gaps.iter().map(|gaps| gaps.count).sum();
        Counts { events: self.events, hot: *hot, noise: *noise, shed: *shed, stray: *stray, gaps }
    }

    fn work(&mut self) -> Vec<Tracked> {
        let limit = self
            .imu
            .as_ref()
            .map_or(Stamp(i64::MAX), |(imu, _)| imu.extent().map_or(Stamp(i64::MIN), |(_, newest)| newest));
        let mut poses = Vec::new();
        while let Some(cluster) = self.clusters.next(limit) {
            poses.extend(self.step(&cluster, |_| {}));
        }
        poses
    }

    /// The method. Tests may `tamper` with what is tracked.
    pub(crate) fn step(&mut self, cluster: &Cluster, tamper: impl Fn(&mut Tracklet)) -> Option<Tracked> {
        let imu = self.imu.as_ref().filter(|(imu, _)| imu.covers(cluster.start, cluster.end));
        let gyro = |from, to| {
            imu.map_or_else(Rotation::identity, |(imu, mount)| mount * imu.turn(from, to) * mount.inverse())
        };
        let mut tracklets = self.tracker.track(cluster, &gyro);
        tracklets.iter_mut().for_each(tamper);

        let mount = self.left_from_right;
        let pixel = self.tracker.pixel_angle();
        let continued = self.run.take().filter(|run| run.window.newest().0 == cluster.start);
        let mut run = continued.unwrap_or_else(|| Run::new(Window::new(cluster.start, mount, pixel)));
        let steps: Vec<[Step; 2]> = tracklets
            .iter()
            .filter_map(|own| steps(own, run.window.nearness(own.id), &mount, &gyro))
            .collect();
        let (residual, inliers) = ransac::segment(&steps, TOLERANCE * pixel).unzip();
        let mut inliers = inliers.unwrap_or_default().into_iter();
        tracklets.retain(|own| own.before.is_none() || inliers.next().unwrap_or(true));

        let before = run.window.newest().1.velocity;
        let length = cluster.end.since(cluster.start);
        let turning = stack(&(so3::log(&gyro(cluster.start, cluster.end)) / length), &Vec3::zeros());
        let is_calm = imu
            .map_or(before.norm() < STANDING, |(imu, _)| turning.norm() < STANDING && !shakes(imu, cluster));
        let is_whole = cluster.missing == [0.0; 2];
        let is_still = self.tracker.is_quiet && is_calm && is_whole && steps.len() < ENOUGH;
        // A picture that no longer changes while the rig moves shows features that are not there.
        tracklets.retain(|_| !self.tracker.is_quiet || is_calm);
        let velocity =
            residual.map_or(if is_still { Vec6::zeros() } else { before }, |residual| residual + turning);
        let fitting = run.window.fuse(cluster.end, velocity, &tracklets, is_still)?;
        self.tracker.reshape(|id| run.window.shape(id).filter(|_| fitting.contains(&id)));

        let followed =
            tracklets.iter().filter(|own| own.before.is_some() && fitting.contains(&own.id)).count();
        if !is_still && followed < ENOUGH {
            run.blind_at = cluster.end;
        }
        let tracked = run.report(followed, if is_still { 1.0 } else { self.tracker.trust() });
        self.run = Some(run).filter(|run| run.window.newest().1.velocity.norm() < RUNAWAY_SPEED);
        tracked
    }
}

impl Run {
    fn new(window: Window) -> Self {
        let stamp = window.newest().0;
        let keyframe = Keyframe { stamp, map: stamp, map_from_keyframe: Pose::identity() };
        Self { window, keyframe, reported: stamp, blind_at: Stamp(i64::MIN) }
    }

    /// A pose against the keyframe, if one is due. After blindness a new map begins.
    fn report(&mut self, features: usize, trust: f64) -> Option<Tracked> {
        let (stamp, keyframe_from_sensor, covariance) =
            self.window.anchored().filter(|(stamp, ..)| stamp.since(self.reported) >= PERIODS.0)?;
        let is_blind = self.blind_at > self.keyframe.stamp;
        let information =
            covariance.try_inverse().filter(|_| !is_blind).unwrap_or_else(Mat6::zeros) * trust * INDEPENDENCE;
        let anchored = AnchoredPose { stamp, anchor: self.keyframe, keyframe_from_sensor, information };
        if is_blind || stamp.since(self.keyframe.stamp) >= PERIODS.1 {
            self.window.move_anchor();
            let map_from_keyframe = self.keyframe.map_from_keyframe * keyframe_from_sensor;
            self.keyframe =
                Keyframe { stamp, map: if is_blind { stamp } else { self.keyframe.map }, map_from_keyframe };
        }
        self.reported = stamp;
        Some(Tracked { anchored, features })
    }
}

/// A tracklet for RANSAC, unless it is new.
fn steps(
    own: &Tracklet,
    nearness: Option<f64>,
    left_from_right: &Pose,
    gyro: crate::tracker::Gyro,
) -> Option<[Step; 2]> {
    let before = own.before?;
    let nearness = nearness.unwrap_or(own.nearness);
    Some([(0, Pose::identity()), (1, *left_from_right)].map(|(side, mount)| {
        let eye = mount.translation.vector;
        let [then, now] = [before[side], own.now[side]];
        let point = gyro(then.stamp, now.stamp).inverse() * (mount * then.bearing + eye * nearness);
        Step {
            point: (point, nearness),
            span: now.stamp.since(then.stamp),
            eye,
            bearing: mount * now.bearing,
        }
    }))
}

fn shakes(imu: &ImuHistory, cluster: &Cluster) -> bool {
    let forces: Vec<Vec3> = imu.steps(cluster.start, cluster.end).map(|step| step.end.accel).collect();
    let mean = forces.iter().sum::<Vec3>() / forces.len() as f64;
    forces.iter().any(|force| (force - mean).norm() > SHAKING)
}
