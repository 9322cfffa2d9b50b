//! Notices a vehicle or an escalator: the IMU feels a change of speed that the other sources do not see. They
//! agree again once it cruises, so that speed is remembered until a stop takes it back.

use surefoot_geometry::Vec3;
use surefoot_types::Stamp;
use tracing::debug;

use crate::window::Window;

/// A smaller unexplained change of velocity across the window does not count, in m/s.
const MIN_SPEED_CHANGE: f64 = 0.12;
/// Nor does one of fewer standard deviations.
const MIN_SIGMAS: f64 = 8.0;
/// A change that has more than this share within one interval is a glitch of the IMU.
const MAX_GLITCH_SHARE: f64 = 0.5;
/// The remembered speed fades by this many m/s each second, since the IMU cannot keep it better.
const FADING_WITH_TIME: f64 = 0.003;
/// Nobody walks far within a vehicle, so it also fades by this many m/s with each metre.
const FADING_WITH_WAY: f64 = 0.03;
/// Or by this share of itself, which bounds how long a fault of the IMU is remembered.
const FADING_SHARE: f64 = 0.2;
/// The seconds that the usual bias is a mean over.
const BIAS_MEMORY: f64 = 3.0;
/// No bias changes by more in that time, in m/s².
const MAX_BIAS_CHANGE: f64 = 0.6;

#[derive(Default)]
pub(crate) struct Vehicle {
    /// In the smoother's frame, in m/s.
    velocity: Vec3,
    /// The IMU's intervals up to this time are in it.
    counted_until: Stamp,
    faded_until: Option<Stamp>,
    /// A running mean of the accelerometer's bias, in m/s².
    usual_bias: Option<Vec3>,
    is_carrying: bool,
}

impl Vehicle {
    /// Looks at the window after a solve, and returns whether the rig seems to be carried. The vertical motion is
    /// left out while it is a lift's.
    pub(crate) fn update(&mut self, window: &Window, is_in_lift: bool) -> bool {
        let now = window.newest().stamp;
        let mut changes = Vec::new();
        let mut variance = 0.0;
        for state in window.states() {
            if let Some(factor) = window.imu_factor(state).filter(|own| own.transition().is_measured()) {
                let change = factor.unexplained_velocity(window.values());
                changes.push((state.stamp, if is_in_lift { change.xy().push(0.0) } else { change }));
                variance += factor.velocity_variance();
            }
        }
        let total = changes.iter().map(|(_, change)| change).sum::<Vec3>().norm();
        let accelerates = total > MIN_SPEED_CHANGE.max(MIN_SIGMAS * variance.sqrt())
            && changes.iter().all(|(_, change)| change.norm() < MAX_GLITCH_SHARE * total);
        if accelerates {
            // The newest intervals are too free to show their share yet.
            let settled = &changes[..changes.len().div_ceil(2)];
            for (stamp, change) in settled {
                if *stamp > self.counted_until {
                    self.velocity += change;
                    self.counted_until = *stamp;
                }
            }
            debug!(stamp = %now, total, speed = self.velocity.norm(), "the IMU feels a vehicle accelerate");
        }
        let elapsed = now.since(self.faded_until.replace(now).unwrap_or(now)).max(0.0);
        let by_bias = self.acceleration_in_bias(window, elapsed);
        self.velocity += by_bias.unwrap_or_default() * elapsed;
        let way = elapsed * window.newest().body(window.values()).velocity.norm();
        let fading =
            FADING_WITH_TIME * elapsed + FADING_WITH_WAY.max(FADING_SHARE * self.velocity.norm()) * way;
        self.velocity -= self.velocity.cap_magnitude(fading);
        self.is_carrying = accelerates || by_bias.is_some() || self.velocity.norm() > 2.0 * MIN_SPEED_CHANGE;
        self.is_carrying
    }

    /// What the last update found.
    pub(crate) fn is_carrying(&self) -> bool {
        self.is_carrying
    }

    /// Several sources together outvote the IMU, whose bias then takes up what it feels. Returns the level part of
    /// that in the smoother's frame, if it is more than a bias can change by.
    fn acceleration_in_bias(&mut self, window: &Window, elapsed: f64) -> Option<Vec3> {
        let newest = window.newest();
        let bias = newest.bias(window.values()).accel;
        let usual = self.usual_bias.get_or_insert(bias);
        let change = bias - *usual;
        *usual += change * (elapsed / BIAS_MEMORY).min(1.0);
        let level = (window.values()[newest.pose].rotation * change).xy();
        (level.norm() > MAX_BIAS_CHANGE).then(|| level.push(0.0))
    }
}
