//! What the stage counts.

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Frame sets and scans that came after their time had left the window.
    pub late: u64,
    /// Those that came after a later one of their sensor, and were put in their place.
    pub reordered: u64,
    /// IMU samples that came after a later one, and were put in their place.
    pub imu_reordered: u64,
    /// IMU samples with the stamp of another, which were dropped.
    pub imu_repeated: u64,
    /// Silences of the IMU that were too long to interpolate.
    pub imu_gaps: u64,
    /// Landmarks that were taken into use.
    pub landmarks: u64,
    /// Those that were given up because they did not hold still.
    pub landmarks_rejected: u64,
    /// Frame sets and scans that the innovation gate rejected.
    pub refused: u64,
    /// Standing feet that slipped, counted once for each slice of some 40 ms.
    pub slips: u64,
    /// Rides in a lift.
    pub lift_rides: u64,
    /// Joint samples that were out of order, or that the IMU never reached.
    pub joints_dropped: u64,
    /// Poses of external odometry that were out of order.
    pub odometry_dropped: u64,
}

impl Counts {
    /// Those that no topic's tally holds, by name.
    pub fn named(&self) -> [(&'static str, u64); 9] {
        [
            ("late", self.late),
            ("reordered", self.reordered),
            ("imu_reordered", self.imu_reordered),
            ("imu_gaps", self.imu_gaps),
            ("landmarks", self.landmarks),
            ("landmarks_rejected", self.landmarks_rejected),
            ("refused", self.refused),
            ("slips", self.slips),
            ("lift_rides", self.lift_rides),
        ]
    }
}
