//! Errors against a true trajectory.

use serde::Serialize;
use surefoot_geometry::{Pose, alignment, so3};
use surefoot_types::{Stamp, StampedPose};

use crate::estimate::Estimate;

/// The truth is not interpolated across longer gaps, in s.
const LONGEST_GAP: f64 = 1.0;
/// The rigid fit aligns points on each pose's axes, this far from its origin, in m. For position errors they are
/// so near that they only fix the roll about a straight path.
const AXES_FOR_POSITIONS: f64 = 0.01;
/// For rotation errors, the orientations have to count in the fit.
const AXES_FOR_ROTATIONS: f64 = 0.3;

/// Root mean squares after a rigid fit.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Errors {
    pub(crate) ate_m: f64,
    pub(crate) rotation_deg: f64,
}

pub(crate) struct Comparison {
    pub(crate) errors: Errors,
    /// Each pose's stamp and position error in m.
    pub(crate) over_time: Vec<(Stamp, f64)>,
    /// The true poses at those stamps, in the estimate's frame.
    pub(crate) truth: Vec<Pose>,
}

pub(crate) struct Evaluation {
    pub(crate) odometry: Comparison,
    pub(crate) trajectory: Comparison,
}

impl Evaluation {
    /// None if the truth covers fewer than three poses.
    pub(crate) fn new(estimate: &Estimate, truth: &[StampedPose]) -> Option<Self> {
        Some(Self {
            odometry: compare(&estimate.odometry, truth)?,
            trajectory: compare(&estimate.trajectory, truth)?,
        })
    }
}

fn compare(estimate: &[StampedPose], truth: &[StampedPose]) -> Option<Comparison> {
    let pairs: Vec<_> = estimate
        .iter()
        .filter_map(|own| Some((own, StampedPose::at(truth, own.stamp, LONGEST_GAP)?)))
        .collect();
    if pairs.len() < 3 {
        return None;
    }
    let errors_with = |length: f64| {
        let marks = [[length, 0.0, 0.0], [-length, 0.0, 0.0], [0.0, length, 0.0], [0.0, -length, 0.0]]
            .map(nalgebra::Point3::from);
        let points = pairs
            .iter()
            .flat_map(|(own, other)| marks.map(|mark| ((own.pose * mark).coords, (other * mark).coords)));
        let fit = alignment::rigid_fit(&points.collect::<Vec<_>>());
        (fit, pairs.iter().map(|(own, other)| (fit * other).inv_mul(&own.pose)).collect::<Vec<Pose>>())
    };
    let (fit, errors) = errors_with(AXES_FOR_POSITIONS);
    let (_, rotation_errors) = errors_with(AXES_FOR_ROTATIONS);
    let truth: Vec<Pose> = pairs.iter().map(|(_, other)| fit * other).collect();
    let rms = |errors: &[Pose], size: fn(&Pose) -> f64| {
        (errors.iter().map(|error| size(error).powi(2)).sum::<f64>() / errors.len() as f64).sqrt()
    };
    Some(Comparison {
        errors: Errors {
            ate_m: rms(&errors, |error| error.translation.vector.norm()),
            rotation_deg: rms(&rotation_errors, |error| so3::log(&error.rotation).norm().to_degrees()),
        },
        over_time: pairs
            .iter()
            .zip(&errors)
            .map(|((own, _), error)| (own.stamp, error.translation.vector.norm()))
            .collect(),
        truth,
    })
}
