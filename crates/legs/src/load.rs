//! Which feet carry the robot, from forces in any unit.

use std::collections::VecDeque;

use surefoot_geometry::{Mat3, Vec3, quantile};

use crate::slice::Slice;

/// The slices that a foot's range of load is learnt from: at least, and at most.
const MEMORY: (usize, usize) = (12, 100);
/// A foot stands while its load is above this share of its range.
const STANDING: f64 = 0.25;

/// The force on a foot that best explains its leg's efforts, in N.
pub(crate) fn from_efforts(jacobian: &[Vec3], efforts: &[f64]) -> Option<f64> {
    // The ridge keeps a straight knee from turning noise into force.
    let normal =
        jacobian.iter().map(|column| column * column.transpose()).sum::<Mat3>() + Mat3::identity() * 1e-4;
    let pull: Vec3 = jacobian.iter().zip(efforts).map(|(column, effort)| column * *effort).sum();
    Some(normal.cholesky()?.solve(&pull).norm())
}

/// Each foot's least load in the latest slices in which the robot stepped.
pub(crate) struct Loads(Vec<VecDeque<f64>>);

impl Loads {
    pub(crate) fn new(feet: usize) -> Self {
        Self(vec![VecDeque::new(); feet])
    }

    /// Whether each foot was loaded all through a slice. Without a load, or a range for it, a foot may be.
    pub(crate) fn judge(&mut self, slice: &Slice) -> Vec<bool> {
        let has_swing = slice.has_swing();
        let share = |(foot, recent): (usize, &mut VecDeque<f64>)| {
            let least = slice.samples.iter().filter_map(|sample| sample.feet[foot].load).reduce(f64::min)?;
            if has_swing {
                recent.truncate(MEMORY.1);
                recent.push_front(least);
            }
            let [low, high] = [0.1, 0.9].map(|share| quantile(recent.iter().copied(), share));
            (recent.len() >= MEMORY.0 && high > low).then_some((least - low?) / (high? - low?))
        };
        let shares: Vec<Option<f64>> = self.0.iter_mut().enumerate().map(share).collect();
        // A robot that stands on all its feet loads each less than when it steps.
        let strongest = shares.iter().flatten().fold(0.0, |most, share| share.clamp(most, 1.0));
        shares.iter().map(|share| share.is_none_or(|share| share > STANDING * strongest)).collect()
    }
}
