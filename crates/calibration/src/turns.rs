//! Finds a sensor's rotation on the IMU with no first guess, by aligning its turns with the gyro's.

use surefoot_diagnosis::{Comparison, Turn};
use surefoot_geometry::{Mat3, Rotation, Vec3, alignment, so3};
use surefoot_types::{ImuHistory, Ranges, Stamp, View};

use crate::patches::Patches;

/// No turn is taken across a longer gap, in s.
const MAX_GAP: f64 = 0.3;
/// Fewer features give no turn.
const MIN_FEATURES: usize = 12;
/// The clocks are taken to agree if a rotation leaves less than this share of the turns unexplained.
const TOLERANCE: f64 = 0.5;
/// A smaller error, in rad, is left to the smoother, which measures it far better.
const MIN_ERROR: f64 = 0.1;

/// What a sensor last measured.
enum Sight {
    Orientation(Rotation),
    Features(View),
    Patches(Patches),
}

/// One sensor's turns, by its own measurements alone.
#[derive(Default)]
pub struct Turns {
    turns: Vec<Turn>,
    last: Option<(Stamp, Sight)>,
}

impl Turns {
    /// Takes a LiDAR's orientation in its map, which must owe nothing to the IMU.
    pub fn push_orientation(&mut self, stamp: Stamp, map_from_sensor: Rotation) {
        self.push(stamp, Sight::Orientation(map_from_sensor));
    }

    /// Takes a camera's features.
    pub fn push_features(&mut self, stamp: Stamp, view: View) {
        self.push(stamp, Sight::Features(view));
    }

    /// Takes a depth frame.
    pub fn push_depths(&mut self, ranges: &Ranges) {
        self.push(ranges.stamp, Sight::Patches(Patches::new(ranges)));
    }

    /// The sensor's rotation on the IMU, if the turns show that the given one is far off.
    pub fn better_rotation(&self, imu: &ImuHistory, given: Rotation) -> Option<Rotation> {
        let compares_changes = matches!(self.last, Some((_, Sight::Features(_))));
        let comparison = Comparison {
            turns: &self.turns,
            imu,
            imu_from_sensor: given,
            compares_changes,
            tolerance: TOLERANCE,
        };
        comparison.better_rotation().filter(|fitted| fitted.angle_to(&given) > MIN_ERROR)
    }

    fn push(&mut self, stamp: Stamp, sight: Sight) {
        if let Some((from, before)) =
            self.last.as_ref().filter(|(from, _)| (0.0..MAX_GAP).contains(&stamp.since(*from)))
        {
            self.turns.extend(between(before, &sight).map(|angle| Turn { from: *from, to: stamp, angle }));
        }
        self.last = Some((stamp, sight));
    }
}

fn between(before: &Sight, after: &Sight) -> Option<Vec3> {
    match (before, after) {
        (Sight::Orientation(before), Sight::Orientation(after)) => Some(so3::between(before, after)),
        (Sight::Patches(before), Sight::Patches(after)) => before.turn_to(after),
        (Sight::Features(before), Sight::Features(after)) => {
            let products = after
                .features
                .iter()
                .filter_map(|own| Some(before.feature(own.id)?.bearing * own.bearing.transpose()));
            let products: Vec<Mat3> = products.collect();
            (products.len() >= MIN_FEATURES)
                .then(|| so3::log(&alignment::nearest_rotation(&products.iter().sum())))
        }
        _ => None,
    }
}
