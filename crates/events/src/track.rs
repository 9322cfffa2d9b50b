//! One feature in one camera. It is aligned whenever enough events have fallen on it, so each observation has
//! the time of one event, and no alignment has to move it by more than a pixel or two.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::patch::Warp;
use surefoot_types::Stamp;

use crate::camera::{Camera, MIN_CORRELATION, TEMPLATE_RADIUS, Template};
use crate::clusters::Cluster;
use crate::imu::Gyro;
use crate::tracklet::Observation;

/// The Gauss-Newton iterations of one alignment.
const ITERATIONS: usize = 4;
/// The motion that is aimed at between two alignments, in pixels.
const TARGET_STEP: f32 = 1.5;
/// A shorter motion is mostly noise, and counts as this long, in pixels.
const MIN_STEP: f32 = 0.3;
/// The events that trigger a new track's first alignment.
const INITIAL_TRIGGER: f32 = 40.0;
/// Fewer events than this do not change a patch enough to align it again.
const MIN_TRIGGER: f32 = 15.0;
/// With more events than this, a patch may have moved out of the alignment's reach.
const MAX_TRIGGER: f32 = 600.0;
/// The least time between two alignments that events trigger, in s. It bounds the cost of a burst.
const MIN_INTERVAL: f64 = 0.0025;
/// A correction of the flow is spread over at least this many seconds, so that quick alignments do not amplify noise.
const MIN_FLOW_TIME: f32 = 0.01;
/// The flow is extrapolated for at most this many seconds, since a gait soon changes it.
const MAX_EXTRAPOLATION: f64 = 0.03;

#[derive(Clone, Copy)]
pub(crate) struct Track {
    warp: Warp,
    /// The time at which the warp holds.
    aligned_at: Stamp,
    /// The optical flow that the gyro does not explain, in pixels per second.
    flow: Vector2<f32>,
    /// The events on its patch since it was aligned.
    events: f32,
    latest_event: Stamp,
    /// The number of events that triggers the next alignment.
    trigger: f32,
    is_lost: bool,
}

impl Track {
    pub(crate) fn new(warp: Warp, stamp: Stamp) -> Self {
        Self {
            warp,
            aligned_at: stamp,
            flow: Vector2::zeros(),
            events: 0.0,
            latest_event: stamp,
            trigger: INITIAL_TRIGGER,
            is_lost: false,
        }
    }

    pub(crate) fn centre(&self) -> Vector2<f32> {
        self.warp.centre
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.is_lost
    }

    /// Sets the part of the warp that alignment leaves alone.
    pub(crate) fn set_linear_warp(&mut self, linear: Matrix2<f32>) {
        self.warp.linear = linear;
    }

    /// The result of the latest alignment.
    pub(crate) fn observation(&self, camera: &Camera) -> Option<Observation> {
        let bearing = camera.intrinsics.unproject(&self.warp.centre.cast())?;
        Some(Observation { stamp: self.aligned_at, bearing })
    }

    /// Counts an event on its patch that stands for `weight` events. Returns whether an alignment is due.
    #[inline(always)]
    pub(crate) fn count_event(&mut self, stamp: Stamp, weight: f32) -> bool {
        self.events += weight;
        self.latest_event = stamp;
        self.events >= self.trigger && stamp.since(self.aligned_at) > MIN_INTERVAL
    }

    /// Aligns a track that the cluster's events did not trigger: at its latest event, or else at the cluster's end.
    pub(crate) fn finish_cluster(
        &mut self,
        cluster: &Cluster,
        template: &Template,
        camera: &Camera,
        gyro: Gyro,
    ) {
        if self.aligned_at <= cluster.start {
            let stamp = if self.latest_event > cluster.start { self.latest_event } else { cluster.end };
            self.align(stamp, template, camera, gyro);
        }
    }

    /// Finds the template in the camera's image as it is at `stamp`, or loses the track.
    pub(crate) fn align(&mut self, stamp: Stamp, template: &Template, camera: &Camera, gyro: Gyro) {
        if self.is_lost {
            return;
        }
        let predicted = self.predict(stamp, camera, gyro);
        let fits = |(warp, correlation): &(Warp, f32)| {
            *correlation > MIN_CORRELATION && camera.image().contains(&warp.centre, TEMPLATE_RADIUS)
        };
        let Some((warp, _)) = template.align(camera.image().plane(), predicted, ITERATIONS).filter(fits)
        else {
            self.is_lost = true;
            return;
        };
        // The trigger is a running mean of the events that it takes to move the feature by the target step.
        let step = (warp.centre - self.warp.centre).norm().max(MIN_STEP);
        let ideal_trigger = self.events * TARGET_STEP / step;
        self.trigger = (0.7 * self.trigger + 0.3 * ideal_trigger).clamp(MIN_TRIGGER, MAX_TRIGGER);
        // The flow takes up half of the prediction's error.
        let elapsed = stamp.since(self.aligned_at) as f32;
        self.flow += (warp.centre - predicted.centre) / (2.0 * elapsed).max(MIN_FLOW_TIME);
        self.warp = warp;
        self.aligned_at = stamp;
        self.events = 0.0;
    }

    /// The warp at a later time: rotated by the gyro, and moved on by the flow.
    pub(crate) fn predict(&self, stamp: Stamp, camera: &Camera, gyro: Gyro) -> Warp {
        let left_from_camera = camera.left_from_camera.rotation;
        let new_from_old =
            left_from_camera.inverse() * gyro.rotation(self.aligned_at, stamp).inverse() * left_from_camera;
        let bearing = camera.intrinsics.unproject(&self.warp.centre.cast());
        let rotated = bearing.and_then(|bearing| camera.intrinsics.project(&(new_from_old * bearing)));
        let elapsed = stamp.since(self.aligned_at).min(MAX_EXTRAPOLATION) as f32;
        let centre = rotated.map_or(self.warp.centre, Pixel::cast) + self.flow * elapsed;
        Warp { centre, ..self.warp }
    }
}
