//! What the stage has taken and dropped.

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Scans and depth frames that went into the map.
    pub views: u64,
    /// Those, and images, that came faster than the mapper takes them.
    pub shed: u64,
    /// Those that no pose came for.
    pub unplaced: u64,
    /// Those that came while the estimate was lost, or the robot in a lift.
    pub while_lost: u64,
    /// Images, and the segmenter's results, that came too late to paint.
    pub late_images: u64,
    /// Those at whose time no scan or depth frame was mapped.
    pub unpaired_images: u64,
    /// Voxels that were seen through, and cleared.
    pub cleared: u64,
    /// Voxels of whoever was in the robot's way, which were taken out.
    pub swept: u64,
    /// Voxels from the second before a loss or a ride in a lift, which were taken back.
    pub taken_back: u64,
    /// Submaps that were made.
    pub submaps: u64,
    /// Submaps that were forgotten, since neither the memory nor the storage had room for them.
    pub submaps_forgotten: u64,
}

impl Counts {
    /// Each by its name.
    pub fn named(&self) -> [(&'static str, u64); 11] {
        [
            ("views", self.views),
            ("shed", self.shed),
            ("unplaced", self.unplaced),
            ("while_lost", self.while_lost),
            ("late_images", self.late_images),
            ("unpaired_images", self.unpaired_images),
            ("cleared", self.cleared),
            ("swept", self.swept),
            ("taken_back", self.taken_back),
            ("submaps", self.submaps),
            ("submaps_forgotten", self.submaps_forgotten),
        ]
    }
}
