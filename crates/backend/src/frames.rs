//! The cameras' frames in the window: which stay as keyframes, and which give way to the next.

use surefoot_geometry::so3;
use surefoot_types::SensorId;
use surefoot_types::{FrameTracks, ImuHistory, Stamp};

use crate::motion::StateKeys;
use crate::reprojection::Exposure;
use crate::smoother::{Context, Smoother};
use crate::standstill;
use crate::window::Frame;

/// A camera's frames are keyframes this many seconds apart.
const KEYFRAME_SPACING: f64 = 0.14;

impl Smoother {
    pub(crate) fn attach_frames(&mut self, index: usize, frames: FrameTracks, context: &mut Context) {
        let keys = self.window.states[index].keys;
        let imu = context.imu;
        let exposure = self.exposure(&keys, self.clock_offset(), imu);
        let has_imu = imu.covers(keys.stamp.plus(-1e-3), keys.stamp);
        let frame = Frame { exposure, views: frames.views };
        let body = keys.body(&self.values);

        let last_keyframe = |camera: usize| {
            let mut earlier = self
                .window
                .frames()
                .rev()
                .filter(|(state, _)| state.is_keyframe && state.keys.stamp <= keys.stamp);
            earlier.find(|(_, earlier)| earlier.views.iter().any(|view| view.camera == camera))
        };
        let is_due = |camera: usize| {
            last_keyframe(camera)
                .is_none_or(|(state, _)| keys.stamp.since(state.keys.stamp) > KEYFRAME_SPACING)
        };
        let is_keyframe = index == 0 || !has_imu || frame.views.iter().any(|view| is_due(view.camera));
        let may_stand =
            self.is_monocular && is_keyframe && (!self.window.has_started || body.velocity.norm() < 0.2);
        let earlier = frame.views.first().and_then(|view| last_keyframe(view.camera)).filter(|_| may_stand);
        if let Some(still) = earlier.and_then(|(_, earlier)| standstill::between(earlier, &frame)) {
            self.window
                .states
                .iter_mut()
                .find(|state| state.keys.pose == still.keys[0])
                .into_iter()
                .for_each(|state| state.relative.push(still.clone()));
        }

        self.window.states[index].frame = Some(frame.clone());
        self.window.states[index].is_keyframe = is_keyframe;
        self.landmarks.observe(&frame, &self.window);
        let has_witness = context.monitor.has_witness(SensorId::CAMERAS, keys.stamp);
        context.counts.landmarks += self.landmarks.admit(&frame, &self.window, &mut self.values, has_witness);
    }

    /// Without an IMU there is no clock to be offset from, so the body's motion is left at zero.
    pub(crate) fn exposure(&self, keys: &StateKeys, clock_offset: f64, imu: &ImuHistory) -> Exposure {
        const AROUND: f64 = 0.003;
        let from = keys.stamp.plus(-AROUND);
        let to = keys.stamp.plus(AROUND);
        let motion = imu.covers(from, to).then(|| {
            (
                so3::log(&imu.turn(from, to)) / (2.0 * AROUND) - keys.bias(&self.values).gyro,
                keys.body(&self.values).velocity,
            )
        });
        let (rate, velocity) = motion.unwrap_or_default();
        Exposure { pose: keys.pose, clock_offset, rate, velocity }
    }

    pub(crate) fn drop_passing_frame(&mut self, imu: &ImuHistory) -> Option<Stamp> {
        let index = self.window.states.iter().position(|state| !state.is_keyframe)?;
        let keys = self.window.states[index].keys;
        self.landmarks.forget(keys.pose, &mut self.values);
        self.window.remove(&mut self.values, imu, index);
        Some(keys.stamp)
    }
}
