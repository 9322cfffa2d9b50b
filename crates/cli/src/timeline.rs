//! A run's calibration: the last estimates of each stage, for each stretch between two knocks.

use std::collections::BTreeMap;

use surefoot_mapping::MAX_MAPPED_CHANGE;
use surefoot_types::{Adjustment, Calibration, Knock, SensorEstimate, SensorId, SensorKind, Stamp};

/// More knocks are no longer told apart: the mount is loose.
const MAX_STRETCHES: usize = 200;

#[derive(Clone, Default)]
pub(crate) struct Timeline {
    /// By their start, and by the first sensor of the stage's.
    stretches: BTreeMap<(Stamp, SensorId), Calibration>,
    /// Some estimate on the way was so far off that the mapper took its recent submaps back.
    has_cost_submaps: bool,
}

impl Timeline {
    pub(crate) fn note(&mut self, calibration: Calibration) {
        let Some(first) = calibration.sensors.first() else { return };
        let distance = |own: &SensorEstimate| own.applied.geometry().distance(&Adjustment::default());
        self.has_cost_submaps |= calibration.sensors.iter().any(|own| distance(own) > MAX_MAPPED_CHANGE);
        let key = (calibration.knock.map_or(Stamp::MIN, |knock| knock.stamp), first.sensor);
        if self.stretches.len() >= MAX_STRETCHES && !self.stretches.contains_key(&key) {
            self.stretches.pop_last();
        }
        self.stretches.insert(key, calibration);
    }

    pub(crate) fn extend(&mut self, other: Self) {
        self.has_cost_submaps |= other.has_cost_submaps;
        other.stretches.into_values().for_each(|calibration| self.note(calibration));
    }

    /// Each sensor's estimate at the end.
    pub(crate) fn last(&self) -> Vec<SensorEstimate> {
        let by_sensor: BTreeMap<_, _> = self.estimates().map(|own| (own.sensor, own.clone())).collect();
        by_sensor.into_values().collect()
    }

    pub(crate) fn knocks(&self) -> impl Iterator<Item = Knock> {
        self.stretches.values().filter_map(|calibration| calibration.knock)
    }

    /// Whether the first seconds were estimated with a calibration that has since changed by much. A LiDAR's clock
    /// does not count, since its front end finds that with its first scans.
    pub(crate) fn has_large_change(&self) -> bool {
        self.has_cost_submaps
            || self.estimates().any(|own| {
                let applied =
                    if own.sensor.kind == SensorKind::Lidar { own.applied.geometry() } else { own.applied };
                applied.distance(&Adjustment::default()) > 1.0
            })
    }

    /// The same with what fits best in use, whether or not the given calibration has been disproved.
    pub(crate) fn at_best(mut self) -> Self {
        self.stretches.values_mut().flat_map(|own| &mut own.sensors).for_each(|own| own.applied = own.best);
        self
    }

    /// For another pass: each stretch's last estimates, to take effect at its start. In order of time.
    pub(crate) fn schedule(&self) -> Vec<Calibration> {
        self.stretches.iter().map(|(&(stamp, _), own)| Calibration { stamp, ..own.clone() }).collect()
    }

    fn estimates(&self) -> impl Iterator<Item = &SensorEstimate> {
        self.stretches.values().flat_map(|calibration| &calibration.sensors)
    }
}
