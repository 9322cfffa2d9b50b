//! Rides in a lift. Every source but the IMU measures the motion within the cabin, so the smoother's frame rides
//! along. The IMU carries the true height, and the difference between the two is added to every pose.

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_types::{ImuHistory, Stamp};
use tracing::debug;

use crate::gate::Surprise;
use crate::health::Doubt;
use crate::imu_factor::Transition;
use crate::output::Snapshot;
use crate::source::{Context, Sources};
use crate::window::Window;

/// A cabin that moves must explain this much of the cost.
const MIN_COST_DROP: f64 = 20.0;
/// The iterations of the solve that tries whether it does.
const ITERATIONS: usize = 3;
/// A ride that is only suspected shows in the poses once it has gone this many metres.
const MIN_SHOWN_HEIGHT: f64 = 0.04;
/// The cabin's speed is a mean over this many seconds when its start is judged.
const START_SPAN: f64 = 0.2;
/// A lift gains this much speed, in m/s, from each such span to the next, three times running. A glitch of the
/// IMU is a step, which shows in two at most.
const MIN_SPEED_GAIN: f64 = 0.015;
/// No lift accelerates harder, in m/s².
const MAX_ACCELERATION: f64 = 2.5;
/// A suspicion ends if that has not happened after this many seconds.
const MAX_SUSPICION: f64 = 1.6;
/// It ends after this many if the cabin is still slower than [`STILL_SPEED`].
const MIN_SUSPICION: f64 = 0.6;
/// The cabin's speed is a mean over this many seconds when its stop is judged.
const STOP_SPAN: f64 = 0.5;
/// A cabin that is slower, in m/s, stands. The IMU's error of the speed is allowed beyond that.
const STILL_SPEED: f64 = 0.03;
/// A suspicion that ends with the cabin faster than this, in m/s, leaves the pose in doubt.
const MAX_UNEXPLAINED_SPEED: f64 = 0.1;
/// The error of the vertical speed when a ride begins, in m/s.
const START_SPEED_SIGMA: f64 = 0.005;
/// The least error of the accelerometer's vertical bias during a ride, in m/s².
const MIN_BIAS_SIGMA: f64 = 0.002;
/// The IMU's error is allowed this many standard deviations.
const SIGMAS: f64 = 4.0;
/// No cabin lets its passenger go further, in m. What does is an escalator or a vehicle, or the IMU has failed.
const CABIN_SIZE: f64 = 2.5;
/// A ride's start lasts this many seconds.
const START_DURATION: f64 = 2.5;
/// A lift's passenger is slower over the floor in that time, in m/s.
const MAX_START_DRIFT: f64 = 0.3;
/// No ride lasts longer, in s.
const MAX_DURATION: f64 = 120.0;

/// The ride at the time of one state.
#[derive(Clone, Copy)]
struct Sample {
    stamp: Stamp,
    /// How far the cabin has risen in this ride, in m.
    rise: f64,
    /// The body's height by the IMU alone, from the smoother's origin where that was when the ride began, in m.
    height: f64,
    /// Its vertical velocity by the IMU alone, in m/s.
    climb_rate: f64,
}

struct Ride {
    suspected_at: Stamp,
    /// The body and the IMU's bias before the start.
    before: (Kinematics, Reading),
    /// The error of the accelerometer's vertical bias, in m/s².
    bias_sigma: f64,
    /// The cabin has accelerated as a lift does.
    is_confirmed: bool,
    /// The body set off sideways as it did, so this may be an escalator.
    is_slanted: bool,
    /// In order of time; never empty.
    samples: Vec<Sample>,
}

impl Ride {
    /// From the window's oldest state, which is from before the start.
    fn new(window: &Window) -> Self {
        let oldest = window.oldest();
        let body = oldest.body(window.values());
        let up = window.newest().body(window.values()).rotation.inverse() * Vec3::z();
        let bias_variance = up.dot(&(window.covariance().fixed_view::<3, 3>(12, 12) * up));
        let first =
            Sample { stamp: oldest.stamp, rise: 0.0, height: body.position.z, climb_rate: body.velocity.z };
        Self {
            suspected_at: window.newest().stamp,
            before: (body, oldest.bias(window.values())),
            bias_sigma: bias_variance.sqrt().max(MIN_BIAS_SIGMA),
            is_confirmed: false,
            is_slanted: false,
            samples: vec![first],
        }
    }

    fn newest(&self) -> Sample {
        self.samples[self.samples.len() - 1]
    }

    fn duration(&self) -> f64 {
        self.newest().stamp.since(self.samples[0].stamp)
    }

    /// Integrates the IMU through the window again, with the attitudes as they are now.
    fn follow(&mut self, window: &Window) {
        let values = window.values();
        let settled = self.samples.partition_point(|sample| sample.stamp <= window.oldest().stamp);
        self.samples.truncate(settled.max(1));
        for [start, end] in window.intervals() {
            let Some(factor) = window.imu_factor(end) else { continue };
            let last = self.newest();
            let before = start.body(values);
            let after = factor.predicted(values);
            let cabin_speed = last.climb_rate - before.velocity.z;
            let height = last.height + after.position.z - before.position.z
                + cabin_speed * end.stamp.since(start.stamp);
            self.samples.push(Sample {
                stamp: end.stamp,
                rise: height - end.body(values).position.z,
                height,
                climb_rate: after.velocity.z + cabin_speed,
            });
        }
    }

    fn rise_at(&self, stamp: Stamp) -> f64 {
        let next = self.samples.partition_point(|sample| sample.stamp <= stamp);
        let before = self.samples[next.saturating_sub(1)];
        match self.samples.get(next).filter(|_| next > 0) {
            Some(after) => {
                before.rise
                    + (after.rise - before.rise) * stamp.since(before.stamp) / after.stamp.since(before.stamp)
            }
            None => before.rise,
        }
    }

    /// The cabin's mean speeds in the last few spans of so many seconds, newest first.
    fn speeds<const COUNT: usize>(&self, span: f64) -> [f64; COUNT] {
        let rise_before = |spans: usize| self.rise_at(self.newest().stamp.plus(-span * spans as f64));
        std::array::from_fn(|index| (rise_before(index) - rise_before(index + 1)) / span)
    }

    /// In m/s, by the estimate or by the IMU alone. The estimate may have taken a slanting start for a tilt.
    fn level_speed(&self, window: &Window, imu: &ImuHistory) -> f64 {
        let (body, bias) = &self.before;
        let by_imu =
            Transition::new(imu, self.samples[0].stamp, self.newest().stamp, *bias).predict(body, bias);
        by_imu.velocity.xy().norm().max(window.newest().body(window.values()).velocity.xy().norm())
    }

    fn accelerates_smoothly(&self) -> bool {
        let speeds: [f64; 4] = self.speeds(START_SPAN);
        let gains = MIN_SPEED_GAIN..MAX_ACCELERATION * START_SPAN;
        speeds.windows(2).all(|pair| gains.contains(&((pair[0] - pair[1]) * speeds[0].signum())))
    }

    /// The speed that the IMU leaves a cabin which has stopped, if it has. That is the IMU's error.
    fn speed_at_stop(&self) -> Option<f64> {
        let [last, before] = self.speeds(STOP_SPAN);
        let is_steady = (last - before).abs() < STILL_SPEED;
        let top_speed =
            self.samples.iter().map(|sample| (sample.climb_rate - self.samples[0].climb_rate).abs());
        let limit = (STILL_SPEED + SIGMAS * self.speed_sigma()).min(0.5 * top_speed.fold(0.0, f64::max));
        (is_steady && last.abs() < limit).then_some(last)
    }

    /// Of the cabin's speed, in m/s.
    fn speed_sigma(&self) -> f64 {
        START_SPEED_SIGMA + self.bias_sigma * self.duration()
    }

    /// Of its rise, in m².
    fn rise_variance(&self) -> f64 {
        (0.5 * (START_SPEED_SIGMA + self.speed_sigma()) * self.duration()).powi(2)
    }

    fn is_shown(&self) -> bool {
        self.is_confirmed || self.newest().rise.abs() > MIN_SHOWN_HEIGHT
    }

    /// Takes out the height that the IMU's error of the speed has added, as if a bias had caused it. Poses up to
    /// `final_until` have been given out, and stay.
    fn correct(&mut self, speed_error: f64, final_until: Stamp) {
        let total = 0.5 * speed_error * self.duration();
        let from = final_until.max(self.samples[0].stamp);
        let span = self.newest().stamp.since(from);
        for sample in self.samples.iter_mut().filter(|sample| sample.stamp > from) {
            sample.rise -= total * (sample.stamp.since(from) / span).powi(2);
        }
    }
}

/// How far lifts have carried the smoother's frame.
#[derive(Default)]
pub(crate) struct Lift {
    /// By the rides whose poses are all final, in m.
    rise: f64,
    /// Of the rise of all rides that have ended, in m².
    variance: f64,
    /// Those whose poses are not all final yet, oldest first.
    ended: Vec<Ride>,
    ride: Option<Ride>,
    final_until: Stamp,
}

impl Lift {
    /// Whether a cabin moves for certain.
    pub(crate) fn is_moving(&self) -> bool {
        self.ride.as_ref().is_some_and(|ride| ride.is_confirmed)
    }

    /// Whether it does, or may.
    pub(crate) fn is_suspected(&self) -> bool {
        self.ride.is_some()
    }

    /// What a ride that shows in the poses adds to the rate at which the position strays, in m/s.
    pub(crate) fn stray_rate(&self) -> f64 {
        self.shown_ride().map_or(0.0, Ride::speed_sigma)
    }

    /// Solves the window as if it were in a cabin that moves. If that explains a surprise, a ride is suspected
    /// and the solution stays. Returns whether it does.
    pub(crate) fn try_to_explain(
        &mut self,
        surprise: Surprise,
        window: &mut Window,
        sources: &Sources,
        imu: &ImuHistory,
    ) -> bool {
        let is_measured =
            |[_, end]: [_; 2]| window.imu_factor(end).is_some_and(|own| own.transition().is_measured());
        if self.ride.is_some() || !window.intervals().all(is_measured) {
            return false;
        }
        let before = window.values().clone();
        window.set_in_cabin(true, imu);
        let drop = surprise.cost - window.optimize(sources.factors(), ITERATIONS).cost;
        if drop > surprise.excess.max(MIN_COST_DROP) {
            debug!(stamp = %window.newest().stamp, drop, "a lift is suspected");
            self.ride = Some(Ride::new(window));
        } else {
            *window.values_mut() = before;
            window.set_in_cabin(false, imu);
            window.optimize(sources.factors(), 1);
        }
        self.ride.is_some()
    }

    /// Carries a ride on after a solve, and confirms, dismisses or ends it.
    pub(crate) fn follow(&mut self, window: &mut Window, context: &mut Context) {
        let Some(ride) = &mut self.ride else { return };
        let now = window.newest().stamp;
        ride.follow(window);
        if !ride.is_confirmed && ride.accelerates_smoothly() {
            debug!(stamp = %now, rise = ride.newest().rise, "a lift moves");
            ride.is_confirmed = true;
        }
        if !ride.is_confirmed {
            let [speed] = ride.speeds(START_SPAN).map(f64::abs);
            let patience = if speed < STILL_SPEED { MIN_SUSPICION } else { MAX_SUSPICION };
            if now.since(ride.suspected_at) > patience {
                debug!(stamp = %now, speed, "it was no lift");
                if speed > MAX_UNEXPLAINED_SPEED {
                    context.monitor.doubt(now, Doubt::Conflict);
                }
                self.ride = None;
                window.set_in_cabin(false, context.imu);
            }
            return;
        }

        let (boarded, _) = ride.before;
        let travel = window.newest().body(window.values()).position - boarded.position;
        ride.is_slanted |=
            ride.duration() < START_DURATION && ride.level_speed(window, context.imu) > MAX_START_DRIFT;
        if ride.is_slanted || travel.norm() > CABIN_SIZE {
            context.monitor.doubt(now, Doubt::Carried);
        }
        let speed_at_stop = ride.speed_at_stop();
        if speed_at_stop.is_some() || ride.duration() > MAX_DURATION {
            ride.correct(speed_at_stop.unwrap_or(0.0), self.final_until);
            debug!(stamp = %now, rise = ride.newest().rise, speed_at_stop, "the lift has stopped");
            context.counts.lift_rides += 1;
            self.variance += ride.rise_variance();
            self.ended.extend(self.ride.take());
            window.set_in_cabin(false, context.imu);
        }
    }

    /// What is to be added to a height in the smoother's frame at a time that is not final yet, in m.
    pub(crate) fn rise_at(&self, stamp: Stamp) -> f64 {
        let rides = self.ended.iter().chain(self.shown_ride());
        self.rise + rides.map(|ride| ride.rise_at(stamp)).sum::<f64>()
    }

    /// Takes the newest state out of the cabin's frame.
    pub(crate) fn carry(&self, snapshot: &mut Snapshot) {
        let body = &mut snapshot.body;
        body.position.z += self.rise_at(snapshot.stamp);
        let mut variance = self.variance;
        if let Some(ride) = self.shown_ride() {
            body.velocity.z = ride.newest().climb_rate;
            variance += ride.rise_variance();
            snapshot.covariance[(8, 8)] += ride.speed_sigma().powi(2);
        }
        let up = body.rotation.inverse() * Vec3::z();
        let mut of_position = snapshot.covariance.fixed_view_mut::<3, 3>(3, 3);
        of_position += up * up.transpose() * variance;
    }

    /// The ride that is under way, if it shows in the poses.
    fn shown_ride(&self) -> Option<&Ride> {
        self.ride.as_ref().filter(|ride| ride.is_shown())
    }

    /// Notes that the poses up to this time have been given out for good.
    pub(crate) fn finalise(&mut self, until: Stamp) {
        self.final_until = until;
        let past = self.ended.extract_if(.., |ride| ride.newest().stamp <= until);
        self.rise += past.map(|ride| ride.newest().rise).sum::<f64>();
    }
}
