//! Compares a sensor's turns with the gyro's.

use std::f64::consts::FRAC_PI_2;

use surefoot_geometry::{Mat3, Rotation, Vec3, alignment, so3};
use surefoot_types::{Fault, ImuHistory, Stamp};

/// The rig must turn by this many radians in all, or noise would decide.
const MIN_ROTATION: f64 = 0.3;
/// A mistake explains a disagreement if undoing it leaves less than this share of it.
const EXPLAINED: f64 = 0.4;
/// A fitted rotation is better than the given one if it leaves less than this share of the disagreement.
const MAX_LEFT_BY_BETTER: f64 = 0.85;
/// The step between the clock offsets that are tried, in s.
const OFFSET_STEP: f64 = 0.005;
/// The steps that are tried each way.
const OFFSET_STEPS: i32 = 210;
/// The disagreement that a second of offset costs. A gait repeats, so a whole stride more fits almost as well.
const OFFSET_PENALTY: f64 = 0.02;
/// Every offset is tried on the same turns, which leaves out those of the last seconds.
const MAX_OFFSET: f64 = OFFSET_STEP * OFFSET_STEPS as f64;
/// A fitted angle that is this near to a number of right angles is taken to be that, in rad.
const RIGHT_ANGLE_TOLERANCE: f64 = 0.09;

/// A sensor's rotation from one time to another, on its own clock and in its own frame.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    /// Its start.
    pub from: Stamp,
    /// Its end.
    pub to: Stamp,
    /// The rotation vector, in rad.
    pub angle: Vec3,
}

/// What the comparison has shown.
#[derive(Clone, Debug, PartialEq)]
pub enum GyroVerdict {
    /// The rig has hardly turned.
    Undecided,
    /// The two agree.
    Agrees,
    /// They do not.
    Disagrees(Fault),
}

/// Successive turns of a sensor, and what it is compared with.
pub struct Comparison<'a> {
    /// In order of time.
    pub turns: &'a [Turn],
    /// The gyro's samples.
    pub imu: &'a ImuHistory,
    /// The rotation of the sensor's extrinsics, as it was given.
    pub imu_from_sensor: Rotation,
    /// Only the changes from one turn to the next count. To a camera, steady travel looks like turning.
    pub compares_changes: bool,
    /// The two agree if they differ by less than this share of the rotation.
    pub tolerance: f64,
}

/// One turn by the sensor and by the gyro, each in its own frame.
struct Pair {
    by_sensor: Vec3,
    by_gyro: Vec3,
}

impl Comparison<'_> {
    /// If the two disagree, the mistake that explains it best.
    pub fn verdict(&self) -> GyroVerdict {
        let given = self.imu_from_sensor;
        let pairs = self.pairs(self.turns, 0.0);
        let Some(as_given) = disagreement(&pairs, &given, 1.0) else { return GyroVerdict::Undecided };
        tracing::debug!(disagreement = as_given, "the sensor's turns are compared with the gyro's");
        if as_given < self.tolerance {
            return GyroVerdict::Agrees;
        }

        let explains = |share: Option<f64>| {
            share.is_some_and(|share| share < (EXPLAINED * as_given).min(2.0 * self.tolerance))
        };
        let products = products(&pairs);
        let scale = so3::matrix(&given).dot(&products)
            / pairs.iter().map(|pair| pair.by_sensor.norm_squared()).sum::<f64>();
        let fitted = alignment::nearest_rotation(&products);
        let by_clock = self.best_clock_offset().filter(|(_, share)| explains(Some(*share)));
        let by_rotation = disagreement(&pairs, &fitted, 1.0);

        // Half a stride's offset mimics a half turn, so the better of the two wins.
        GyroVerdict::Disagrees(match by_clock {
            Some((offset, share)) if by_rotation.is_none_or(|other| share < other) => {
                Fault::ClockOffset(offset)
            }
            _ if explains(disagreement(&pairs, &given.inverse(), 1.0)) => Fault::InvertedExtrinsics,
            _ if explains(by_rotation) => Fault::Turned(in_right_angles(given.inverse() * fitted)),
            _ if explains(disagreement(&pairs, &given, scale)) => Fault::GyroScale(scale),
            _ => Fault::GyroDisagrees(as_given),
        })
    }

    /// The `imu_from_sensor` that fits the turns best, whatever was given and whatever the clocks' offset. None if the
    /// given one does about as well.
    pub fn better_rotation(&self) -> Option<Rotation> {
        let trial = |step: i32| {
            let offset = OFFSET_STEP * f64::from(step);
            let pairs = self.pairs(self.turns, offset);
            let fitted = alignment::nearest_rotation(&products(&pairs));
            let share = disagreement(&pairs, &fitted, 1.0)?;
            Some((
                share + OFFSET_PENALTY * offset.abs(),
                fitted,
                share / disagreement(&pairs, &self.imu_from_sensor, 1.0)?,
            ))
        };
        // Half a stride's offset mimics a half turn, so another clock is looked for only if this one does not fit.
        let as_stamped = trial(0).filter(|(share, ..)| *share < self.tolerance);
        let searched =
            || (-OFFSET_STEPS..=OFFSET_STEPS).step_by(2).filter_map(trial).min_by(|a, b| a.0.total_cmp(&b.0));
        let (share, fitted, left) = as_stamped.or_else(searched)?;
        tracing::debug!(
            share,
            left,
            angle = fitted.angle_to(&self.imu_from_sensor),
            "a rotation is fitted to the gyro"
        );
        (left < MAX_LEFT_BY_BETTER).then_some(fitted)
    }

    /// With the disagreement that it leaves. None unless it is far better than no offset.
    fn best_clock_offset(&self) -> Option<(f64, f64)> {
        let (_, newest) = self.imu.extent()?;
        let turns = &self.turns[..self.turns.partition_point(|turn| newest.since(turn.to) > MAX_OFFSET)];
        let trial = |step: i32| {
            let offset = OFFSET_STEP * f64::from(step);
            Some((offset, disagreement(&self.pairs(turns, offset), &self.imu_from_sensor, 1.0)?))
        };
        let cost = |&(offset, share): &(f64, f64)| share + OFFSET_PENALTY * offset.abs();
        let best =
            (-OFFSET_STEPS..=OFFSET_STEPS).filter_map(trial).min_by(|a, b| cost(a).total_cmp(&cost(b)));
        tracing::debug!(?best, "the clock offset that fits best");

        // An offset leaves out the turns before the gyro's first sample, and must not win by that alone.
        let (offset, share) = best?;
        let is_compared = |turn: &Turn| self.imu.covers(turn.from.plus(offset), turn.to.plus(offset));
        let compared: Vec<Turn> = turns.iter().copied().filter(is_compared).collect();
        let without = disagreement(&self.pairs(&compared, 0.0), &self.imu_from_sensor, 1.0)?;
        best.filter(|_| share < EXPLAINED * without)
    }

    fn pairs(&self, turns: &[Turn], clock_offset: f64) -> Vec<Pair> {
        let pair = |turn: &Turn| {
            let from = turn.from.plus(clock_offset);
            let to = turn.to.plus(clock_offset);
            // Rates are summed, since a gyro in the wrong unit turns by more than a rotation can hold.
            let rates =
                self.imu.steps(from, to).map(|step| (step.start.gyro + step.end.gyro) * (0.5 * step.dt));
            self.imu.covers(from, to).then(|| Pair { by_sensor: turn.angle, by_gyro: rates.sum() })
        };
        let pairs: Vec<Pair> = turns.iter().filter_map(pair).collect();
        if !self.compares_changes {
            return pairs;
        }
        let change = |two: &[Pair]| Pair {
            by_sensor: two[1].by_sensor - two[0].by_sensor,
            by_gyro: two[1].by_gyro - two[0].by_gyro,
        };
        pairs.windows(2).map(change).collect()
    }
}

/// The sum that a rotation is fitted to.
fn products(pairs: &[Pair]) -> Mat3 {
    pairs.iter().map(|pair| pair.by_gyro * pair.by_sensor.transpose()).sum()
}

/// The difference between the turns, as a share of their size. None if the rig hardly turned.
fn disagreement(pairs: &[Pair], imu_from_sensor: &Rotation, gyro_scale: f64) -> Option<f64> {
    let mut difference = 0.0;
    let mut rotation = 0.0;
    for Pair { by_sensor, by_gyro } in pairs {
        let by_gyro = by_gyro / gyro_scale;
        difference += (imu_from_sensor * by_sensor - by_gyro).norm();
        rotation += by_sensor.norm().max(by_gyro.norm());
    }
    (rotation > MIN_ROTATION).then(|| difference / rotation)
}

/// Drivers and drawings turn by right angles, which a few seconds of turning fit only roughly.
fn in_right_angles(fitted: Rotation) -> Rotation {
    let nearest = alignment::nearest_rotation(&so3::matrix(&fitted).map(f64::round));
    let (roll, pitch, yaw) = nearest.euler_angles();
    let is_square =
        [roll, pitch, yaw].iter().all(|angle| (angle / FRAC_PI_2 - (angle / FRAC_PI_2).round()).abs() < 1e-6);
    if is_square && nearest.angle_to(&fitted) < RIGHT_ANGLE_TOLERANCE { nearest } else { fitted }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::inertial::Reading;
    use surefoot_types::ImuSample;

    use super::*;

    fn rate(time: f64) -> Vec3 {
        Vec3::new(0.4 * (11.0 * time).sin(), 0.5 * (22.0 * time).cos(), 0.3 * (1.3 * time).sin())
    }

    /// The verdict on a sensor that is turned against its extrinsics, with a late clock, beside a scaled gyro.
    fn verdict(turned: Rotation, late: f64, scale: f64) -> GyroVerdict {
        let given = Rotation::from_euler_angles(0.3, -0.2, 1.0);
        let mut imu = ImuHistory::default();
        for time in (0..1400).map(|index| 0.005 * f64::from(index)) {
            imu.push(ImuSample::new(
                Stamp::from_seconds(time),
                Reading { gyro: rate(time) * scale, accel: Vec3::z() },
            ));
        }
        let turn = |index: i32| {
            let start = 0.05 * f64::from(index);
            let [from, to] = [start, start + 0.05].map(|time| Stamp::from_seconds(time + late));
            Turn { from, to, angle: (given * turned).inverse() * rate(start + 0.025) * 0.05 }
        };
        let turns: Vec<Turn> = (30..110).map(turn).collect();
        Comparison {
            turns: &turns,
            imu: &imu,
            imu_from_sensor: given,
            compares_changes: false,
            tolerance: 0.2,
        }
        .verdict()
    }

    #[test]
    fn each_mistake_gets_its_name_and_its_size() {
        let upright = Rotation::identity();
        assert_eq!(verdict(upright, 0.0, 1.0), GyroVerdict::Agrees);
        for late in [-0.9, 0.3, 0.57] {
            let found = verdict(upright, late, 1.0);
            assert!(
                matches!(found, GyroVerdict::Disagrees(Fault::ClockOffset(offset)) if (offset + late).abs() < 0.006),
                "{found:?}"
            );
        }
        let rolled = Rotation::from_euler_angles(2.0 * FRAC_PI_2, 0.0, 0.0);
        assert!(
            matches!(verdict(rolled, 0.0, 1.0), GyroVerdict::Disagrees(Fault::Turned(by)) if by.angle_to(&rolled) < 1e-6)
        );
        assert!(
            matches!(verdict(upright, 0.0, 57.3), GyroVerdict::Disagrees(Fault::GyroScale(scale)) if (scale - 57.3).abs() < 3.0)
        );
    }
}
