//! The recent IMU samples, cut into integration steps that know their own error.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::preintegration::{ImuStep, Preintegration};
use surefoot_geometry::{Mat3, Rotation, Vec3};

use crate::{ImuNoise, ImuSample, Stamp};

/// Half a minute at 1 kHz.
const CAPACITY: usize = 32_000;
/// A longer silence, in s, is a gap that interpolation cannot bridge.
const LONGEST_STEP: f64 = 0.12;
/// The period is a mean over this many intervals.
const PERIOD_INTERVALS: usize = 50;
/// A slow IMU's silence may last this many of its periods.
const LONGEST_STEP_PERIODS: f64 = 4.0;
/// But no more than this many seconds.
const LONGEST_SLOW_STEP: f64 = 0.25;
/// From one sample to the next, interpolation misses about this share of the readings' usual second difference.
const MISSED_ROUGHNESS: f64 = 0.25;
/// It misses at least this share of what it would on a walking rig, since a gait may fall in step with the samples.
const MIN_MISSED_SHARE: f64 = 0.05;
/// The weight of one sample in the running mean of the second differences.
const ROUGHNESS_SMOOTHING: f64 = 0.05;
/// The second derivative of a walking rig's angular rate, in rad/s³. Interpolation between samples misses it.
const GYRO_CURVATURE: f64 = 1e3;
/// That of its specific force, in m/s⁴.
const ACCEL_CURVATURE: f64 = 2e4;
/// What a clipped gyro reading may be short by, in rad/s.
const GYRO_CLIPPING_ERROR: f64 = 2.0;
/// What a clipped accelerometer reading may be short by, in m/s².
const ACCEL_CLIPPING_ERROR: f64 = 30.0;

/// A bounded run of samples in time order.
#[derive(Clone, Debug, Default)]
pub struct ImuHistory {
    samples: VecDeque<ImuSample>,
    noise: ImuNoise,
    /// Of the latest readings; none before the third.
    roughness: Option<Roughness>,
    /// In s; none before the second sample.
    period: Option<f64>,
    /// What the gyro's and the accelerometer's readings have been multiplied by.
    matrices: Option<[Mat3; 2]>,
}

/// The mean squared second differences of the readings, which show how much happens between two of them.
#[derive(Clone, Copy, Debug)]
struct Roughness {
    gyro: f64,
    accel: f64,
}

impl ImuHistory {
    /// An empty history of an IMU with this noise.
    pub fn new(noise: ImuNoise) -> Self {
        Self { samples: VecDeque::new(), noise, roughness: None, period: None, matrices: None }
    }

    /// The IMU's noise.
    pub fn noise(&self) -> &ImuNoise {
        &self.noise
    }

    /// What corrects the gyro's and the accelerometer's scales and axes.
    pub fn matrices(&self) -> [Mat3; 2] {
        self.matrices.unwrap_or([Mat3::identity(); 2])
    }

    /// Corrects all readings by other matrices, the past ones too.
    pub fn set_matrices(&mut self, new: [Mat3; 2]) {
        let old = self.matrices();
        if let [Some(of_gyro), Some(of_accel)] = old.map(|own| own.try_inverse().filter(|_| new != old)) {
            let change = [new[0] * of_gyro, new[1] * of_accel];
            self.samples.iter_mut().for_each(|sample| sample.reading = sample.reading.times(&change));
            self.matrices = Some(new);
        }
    }

    /// Puts a sample in its place, late or not. Returns false for a repeated stamp, which is dropped.
    pub fn push(&mut self, mut sample: ImuSample) -> bool {
        sample.reading = self.matrices.map_or(sample.reading, |own| sample.reading.times(&own));
        let Err(place) = self.samples.binary_search_by_key(&sample.stamp, |known| known.stamp) else {
            return false;
        };
        self.samples.insert(place, sample);
        if let Some(first) = place.checked_sub(2) {
            let [a, b, c] = [0, 1, 2].map(|offset| self.samples[first + offset].reading);
            let bend = (c - b) - (b - a);
            let new = Roughness { gyro: bend.gyro.norm_squared(), accel: bend.accel.norm_squared() };
            let mean = self.roughness.get_or_insert(new);
            mean.gyro += ROUGHNESS_SMOOTHING * (new.gyro - mean.gyro);
            mean.accel += ROUGHNESS_SMOOTHING * (new.accel - mean.accel);
        }
        if self.samples.len() > CAPACITY {
            self.samples.pop_front();
        }
        self.period = self.measure_period();
        true
    }

    /// The stamps of the oldest and the newest sample.
    pub fn extent(&self) -> Option<(Stamp, Stamp)> {
        Some((self.samples.front()?.stamp, self.samples.back()?.stamp))
    }

    /// The usual time between samples, in s.
    pub fn period(&self) -> Option<f64> {
        self.period
    }

    /// The mean of the latest intervals without the longest, which may be a gap.
    fn measure_period(&self) -> Option<f64> {
        let newest_first = self.samples.iter().rev();
        let pairs = newest_first.clone().zip(newest_first.skip(1)).take(PERIOD_INTERVALS);
        let (count, sum, longest) =
            pairs.fold((0.0, 0.0, 0.0_f64), |(count, sum, longest), (later, earlier)| {
                let interval = later.stamp.since(earlier.stamp);
                (count + 1.0, sum + interval, longest.max(interval))
            });
        (count > 0.0).then(|| if count > 1.0 { (sum - longest) / (count - 1.0) } else { sum })
    }

    /// Whether samples lie closely all the way from `from` to `to`.
    pub fn covers(&self, from: Stamp, to: Stamp) -> bool {
        let longest = self.longest_usual_step().clamp(LONGEST_STEP, LONGEST_SLOW_STEP);
        !self.samples.is_empty() && self.stretches(from, to).all(|stretch| stretch.silence <= longest)
    }

    /// The steps from `from` to `to`. Beyond the samples, the nearest one holds.
    pub fn steps(&self, from: Stamp, to: Stamp) -> impl Iterator<Item = ImuStep> {
        let longest_usual = self.longest_usual_step();
        self.stretches(from, to).map(move |Stretch { start, end, before, after, silence }| {
            let dt = end.since(start);
            let reading = |at: Stamp| {
                let share = at.since(before.stamp) / after.stamp.since(before.stamp).max(1e-9);
                before.reading.lerp(&after.reading, share.clamp(0.0, 1.0))
            };
            let roughness = self.roughness.filter(|_| silence < longest_usual);
            let variance = |density: f64, curvature: f64, roughness: Option<f64>, error: f64| {
                let walking = curvature * silence.min(LONGEST_STEP).powi(2) / 12.0;
                let measured = roughness.map_or(walking, |squared| MISSED_ROUGHNESS * squared.sqrt());
                let unseen = measured.max(MIN_MISSED_SHARE * walking).min(walking) + error;
                (density.powi(2) + unseen.powi(2) * silence) * dt
            };
            let aliased = self.noise.aliasing * (after.reading.accel - before.reading.accel).norm();
            let gyro_clipped =
                if before.gyro_clipped || after.gyro_clipped { GYRO_CLIPPING_ERROR } else { 0.0 };
            let accel_clipped =
                if before.accel_clipped || after.accel_clipped { ACCEL_CLIPPING_ERROR } else { 0.0 };
            ImuStep {
                start: reading(start),
                end: reading(end),
                dt,
                angle_variance: variance(
                    self.noise.gyro,
                    GYRO_CURVATURE,
                    roughness.map(|own| own.gyro),
                    gyro_clipped,
                ),
                velocity_variance: variance(
                    self.noise.accel,
                    ACCEL_CURVATURE,
                    roughness.map(|own| own.accel),
                    accel_clipped + aliased,
                ),
            }
        })
    }

    /// The IMU's rotation from one time to a later one, with the gyro's bias still in it.
    pub fn turn(&self, from: Stamp, to: Stamp) -> Rotation {
        self.carry(Kinematics::default(), [from, to], &Reading::default(), &Vec3::zeros()).rotation
    }

    /// Roughly which way is up in the IMU's frame: the mean force of the second before, in which a gait's accelerations cancel.
    pub fn up(&self, at: Stamp) -> Option<Vec3> {
        let from = at.plus(-1.0).max(self.extent()?.0);
        let delta = Preintegration::new(Reading::default(), self.steps(from, at)).delta;
        (delta.rotation.inverse() * delta.velocity).try_normalize(1e-3).filter(|_| self.covers(from, at))
    }

    /// Where the IMU takes a body from one time to a later one.
    pub fn carry(
        &self,
        body: Kinematics,
        [from, to]: [Stamp; 2],
        bias: &Reading,
        gravity: &Vec3,
    ) -> Kinematics {
        let advance = |body: Kinematics, step: ImuStep| {
            body.advanced(&(step.start - *bias), &(step.end - *bias), gravity, step.dt)
        };
        self.steps(from, to).fold(body, advance)
    }

    /// A longer silence, in s, is not of this IMU's rate.
    fn longest_usual_step(&self) -> f64 {
        LONGEST_STEP_PERIODS * self.period().unwrap_or(0.0)
    }

    fn stretches(&self, from: Stamp, to: Stamp) -> impl Iterator<Item = Stretch<'_>> {
        let mut start = from;
        let mut next = self.samples.partition_point(|sample| sample.stamp <= from);
        std::iter::from_fn(move || {
            let before = self.samples.get(next.saturating_sub(1)).filter(|_| start < to)?;
            let (after, end) =
                self.samples.get(next).map_or((before, to), |after| (after, after.stamp.min(to)));
            let silence = after.stamp.max(end).since(before.stamp.min(start));
            let stretch = Stretch { start, end, before, after, silence };
            start = end;
            next += 1;
            Some(stretch)
        })
    }
}

/// Part of the time between two samples, which are `silence` seconds apart.
struct Stretch<'a> {
    start: Stamp,
    end: Stamp,
    before: &'a ImuSample,
    after: &'a ImuSample,
    silence: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A rate that equals the time.
    fn ramp(times: &[f64]) -> ImuHistory {
        let mut history = ImuHistory::default();
        for &t in times {
            history.push(ImuSample::new(
                Stamp::from_seconds(t),
                Reading { gyro: Vec3::x() * t, accel: Vec3::z() },
            ));
        }
        history
    }

    #[test]
    fn steps_integrate_exactly_between_any_stamps() {
        let history = ramp(&[0.0, 0.02, 0.01, 0.03, 0.03]);
        let steps = history.steps(Stamp::from_seconds(0.004), Stamp::from_seconds(0.027));
        let angle: f64 = steps.map(|step| 0.5 * (step.start.gyro.x + step.end.gyro.x) * step.dt).sum();
        assert!((angle - 0.5 * (0.027_f64.powi(2) - 0.004_f64.powi(2))).abs() < 1e-15);
    }

    #[test]
    fn a_gap_is_not_covered_and_is_uncertain() {
        let history = ramp(&[0.0, 0.01, 0.02, 0.5, 0.51]);
        let at = Stamp::from_seconds;
        assert!(history.covers(at(-0.01), at(0.02)));
        assert!(!history.covers(at(0.1), at(0.11)) && !history.covers(at(0.5), at(0.7)));
        let variance =
            |t: f64| history.steps(at(t), at(t + 0.01)).map(|step| step.angle_variance).sum::<f64>();
        assert!(variance(0.1) > 1e4 * variance(0.0));
    }
}
