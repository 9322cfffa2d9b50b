//! The front ends' observations, which wait in order of time for the IMU to reach them.

use std::collections::{BTreeMap, VecDeque};

use surefoot_types::{SensorId, Stamp};

use crate::smoother::Report;
use crate::source::Observation;

/// An observation stops waiting for the IMU once some sensor is this many seconds ahead of it.
const MAX_WAIT: f64 = 0.3;
/// Or once this many wait.
const MAX_WAITING: usize = 40;

#[derive(Default)]
pub(crate) struct Queue {
    waiting: VecDeque<Report>,
    /// Each sensor's newest stamp.
    newest: BTreeMap<SensorId, Stamp>,
}

impl Queue {
    /// Returns whether it came in order, after all earlier ones of its sensor.
    pub(crate) fn push(&mut self, sensor: SensorId, observation: Observation) -> bool {
        let stamp = observation.stamp();
        let place = self.waiting.partition_point(|(_, other)| other.stamp() <= stamp);
        self.waiting.insert(place, (sensor, observation));
        let newest = self.newest.entry(sensor).or_insert(stamp);
        *newest = stamp.max(*newest);
        *newest == stamp
    }

    /// The oldest observation with its time on the IMU's clock, if the IMU has reached that or is overdue.
    pub(crate) fn pop(
        &mut self,
        imu_until: Stamp,
        time_offset: impl Fn(SensorId) -> f64,
    ) -> Option<(Stamp, Report)> {
        let (sensor, observation) = self.waiting.front()?;
        let stamp = observation.stamp().plus(time_offset(*sensor));
        let is_overdue = self.waiting.len() > MAX_WAITING
            || self.newest.values().any(|newest| newest.since(stamp) > MAX_WAIT);
        let report = self.waiting.pop_front_if(|_| stamp <= imu_until || is_overdue)?;
        Some((stamp, report))
    }
}
