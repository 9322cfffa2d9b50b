//! What has become of the events.

/// Totals since the start, for all cameras.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Events that came.
    pub events: u64,
    /// Those of hot pixels.
    pub hot: u64,
    /// Those that were background noise.
    pub noise: u64,
    /// Those that were dropped to keep up with a burst.
    pub shed: u64,
    /// Those that came late, or lay off the sensor.
    pub stray: u64,
    /// The times that a busy stream broke off.
    pub gaps: u64,
}

impl Counts {
    /// Each total with its name in reports.
    pub fn named(&self) -> [(&'static str, u64); 6] {
        [
            ("all", self.events),
            ("hot", self.hot),
            ("noise", self.noise),
            ("shed", self.shed),
            ("stray", self.stray),
            ("gaps", self.gaps),
        ]
    }
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, own| Self {
            events: sum.events + own.events,
            hot: sum.hot + own.hot,
            noise: sum.noise + own.noise,
            shed: sum.shed + own.shed,
            stray: sum.stray + own.stray,
            gaps: sum.gaps + own.gaps,
        })
    }
}
