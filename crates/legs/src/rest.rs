//! Tells when the robot stands still.

use surefoot_geometry::Vec3;
use surefoot_types::Stamp;

use crate::slice::Slice;

/// At rest no foot moves further on the body, in m.
const STILL: f64 = 1e-3;
/// Nor does the gyro read more, with a bias that may not be known yet, in rad/s.
const QUIET: f64 = 0.05;
/// Motion begins too gently to be seen, so the last of these seconds of a rest do not count.
const ONSET: f64 = 0.25;

#[derive(Default)]
pub(crate) struct Rest {
    /// When the feet came to their places, and those places.
    since: Option<(Stamp, Vec<Vec3>)>,
    /// From when to when the latest rest is certain.
    pub(crate) span: Option<[Stamp; 2]>,
}

impl Rest {
    /// Returns whether the feet have kept their places.
    pub(crate) fn observe(&mut self, slice: &Slice) -> bool {
        let places: Vec<Vec3> = (0..slice.samples[0].feet.len()).map(|foot| slice.position(foot)).collect();
        let [start, end] = slice.extent();
        let is_kept = |(_, first): &&(Stamp, Vec<Vec3>)| {
            slice.rate() < QUIET && first.iter().zip(&places).all(|(first, now)| (first - now).norm() < STILL)
        };
        let Some(&(since, _)) = self.since.as_ref().filter(is_kept) else {
            self.since = Some((start, places));
            return false;
        };
        if end.since(since) > ONSET {
            self.span = Some([since, end.plus(-ONSET)]);
        }
        true
    }

    /// Nothing is known of a time without samples.
    pub(crate) fn interrupt(&mut self) {
        self.since = None;
    }
}
