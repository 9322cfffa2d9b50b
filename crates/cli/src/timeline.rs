//! A run's calibration: the last estimates of each stage, for each stretch between two knocks.

use std::collections::BTreeMap;

use surefoot_types::{Adjustment, Calibration, Knock, SensorEstimate, SensorId, SensorKind, Stamp};

/// More knocks are no longer told apart: the mount is loose.
const MAX_STRETCHES: usize = 200;

/// By the stretch's start, and by the first sensor of the stage's.
#[derive(Clone, Default)]
pub(crate) struct Timeline(BTreeMap<(Stamp, SensorId), Calibration>);

impl Timeline {
    pub(crate) fn note(&mut self, calibration: Calibration) {
        let Some(first) = calibration.sensors.first() else { return };
        let key = (calibration.knock.map_or(Stamp::MIN, |knock| knock.stamp), first.sensor);
        if self.0.len() >= MAX_STRETCHES && !self.0.contains_key(&key) {
            self.0.pop_last();
        }
        self.0.insert(key, calibration);
    }

    pub(crate) fn extend(&mut self, other: Self) {
        other.0.into_values().for_each(|calibration| self.note(calibration));
    }

    /// Each sensor's estimate at the end.
    pub(crate) fn last(&self) -> Vec<SensorEstimate> {
        let by_sensor: BTreeMap<_, _> = self.estimates().map(|own| (own.sensor, own.clone())).collect();
        by_sensor.into_values().collect()
    }

    pub(crate) fn knocks(&self) -> impl Iterator<Item = Knock> {
        self.0.values().filter_map(|calibration| calibration.knock)
    }

    /// Whether the first seconds were estimated with a calibration that has since changed by much. A LiDAR's clock
    /// does not count, since its front end finds that with its first scans.
    pub(crate) fn has_large_change(&self) -> bool {
        self.estimates().any(|own| {
            let applied =
                if own.sensor.kind == SensorKind::Lidar { own.applied.geometry() } else { own.applied };
            applied.distance(&Adjustment::default()) > 1.0
        })
    }

    /// The same with what fits best in use, whether or not the given calibration has been disproved.
    pub(crate) fn at_best(mut self) -> Self {
        self.0.values_mut().flat_map(|own| &mut own.sensors).for_each(|own| own.applied = own.best);
        self
    }

    /// For another pass: each stretch's last estimates, to take effect at its start. In order of time.
    pub(crate) fn schedule(&self) -> Vec<Calibration> {
        self.0.iter().map(|(&(stamp, _), own)| Calibration { stamp, ..own.clone() }).collect()
    }

    fn estimates(&self) -> impl Iterator<Item = &SensorEstimate> {
        self.0.values().flat_map(|calibration| &calibration.sensors)
    }
}
