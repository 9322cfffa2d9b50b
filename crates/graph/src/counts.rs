//! What the stage counts.

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Satellite fixes that disagreed with the path.
    pub fixes_refused: u64,
    /// Fixes, scans and keypoints that were dropped while they waited for a pose.
    pub unplaced: u64,
    /// Loops that were closed.
    pub loops: u64,
    /// Verified loops that failed the drift gate, or were ambiguous.
    pub loops_refused: u64,
    /// Inter-session constraints: places of the atlas that were recognised.
    pub ties: u64,
    /// Scans and images that fitted several places of the atlas, and so placed nothing.
    pub alike_places: u64,
    /// How often those showed that the robot had been carried.
    pub relocations: u64,
    /// Places that were forgotten to stay within the memory budget.
    pub places_forgotten: u64,
}

impl Counts {
    /// Each by its released name.
    pub fn named(&self) -> [(&'static str, u64); 8] {
        [
            ("fixes_refused", self.fixes_refused),
            ("unplaced", self.unplaced),
            ("loops", self.loops),
            ("loops_refused", self.loops_refused),
            ("ties", self.ties),
            ("alike_places", self.alike_places),
            ("relocations", self.relocations),
            ("places_forgotten", self.places_forgotten),
        ]
    }
}
