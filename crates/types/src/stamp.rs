//! Sensor time.

use std::fmt;

/// An instant in nanoseconds on a sensor's clock. Arithmetic saturates, so a wild stamp cannot overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub i64);

impl Stamp {
    /// Before every other instant.
    pub const MIN: Self = Self(i64::MIN);
    /// After every other instant.
    pub const MAX: Self = Self(i64::MAX);

    /// The instant this many seconds after the clock's zero.
    pub fn from_seconds(seconds: f64) -> Self {
        let whole = seconds.trunc();
        Self((whole as i64).saturating_mul(1_000_000_000)).plus(seconds - whole)
    }

    /// Seconds since the clock's zero. For today's dates that resolves a quarter of a microsecond.
    pub fn seconds(self) -> f64 {
        self.since(Self(0))
    }

    /// Seconds from `earlier` to this instant.
    pub fn since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e9
    }

    /// The instant this many seconds later.
    pub fn plus(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * 1e9).round() as i64))
    }
}

/// Seconds with all nine decimals.
impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let nanos = self.0.unsigned_abs();
        write!(f, "{sign}{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_every_nanosecond() {
        assert_eq!(Stamp(1_760_000_000_000_000_001).to_string(), "1760000000.000000001");
        assert_eq!(Stamp::from_seconds(-0.25).to_string(), "-0.250000000");
    }

    #[test]
    fn saturates() {
        assert_eq!(Stamp(i64::MAX).plus(1.0), Stamp(i64::MAX));
        assert!(Stamp(i64::MIN).since(Stamp(i64::MAX)) < -9e9);
    }
}
