//! Checks that a stereo pair takes its images together. If one camera is late, its features lie off their
//! epipolar curves, in proportion to their speed.

/// A verdict needs this many matches.
const MIN_MATCHES: usize = 300;
/// And this sum of their squared speeds across the curves, in rad²/s².
const MIN_EXCITATION: f64 = 15.0;
/// A delay must explain this share of the squared errors.
const MIN_EXPLAINED: f64 = 0.5;
/// A shorter delay does no harm, in s.
const MIN_DELAY: f64 = 0.003;

/// A regression of the matches' errors on their speeds.
#[derive(Default)]
pub(crate) struct PairCheck {
    count: usize,
    sums: [f64; 2],
    squares: [f64; 2],
    products: f64,
}

impl PairCheck {
    /// Takes a match's distance from its curve in rad, and how fast it moves that way in rad/s.
    pub(crate) fn add(&mut self, error: f64, speed: f64) {
        self.count += 1;
        for (index, value) in [error, speed].into_iter().enumerate() {
            self.sums[index] += value;
            self.squares[index] += value * value;
        }
        self.products += error * speed;
    }

    /// The seconds by which the target is late, if enough matches have shown that. Then it begins anew.
    pub(crate) fn take_delay(&mut self) -> Option<f64> {
        let count = self.count as f64;
        let [of_errors, of_speeds] =
            [0, 1].map(|index| self.squares[index] - self.sums[index].powi(2) / count);
        if self.count < MIN_MATCHES || of_speeds < MIN_EXCITATION {
            return None;
        }
        let shared = self.products - self.sums[0] * self.sums[1] / count;
        *self = Self::default();
        let delay = shared / of_speeds;
        let explained = delay * shared / of_errors;
        tracing::debug!(delay, explained, "a pair's errors are compared with its features' speeds");
        (delay.abs() > MIN_DELAY && explained > MIN_EXPLAINED).then_some(delay)
    }
}
