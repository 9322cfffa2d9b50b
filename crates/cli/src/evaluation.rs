//! Errors against a true trajectory.

use serde::Serialize;
use surefoot_geometry::{Pose, alignment, interpolate, so3};
use surefoot_types::{Stamp, StampedPose};

use crate::pipeline::Estimate;

/// The truth is not interpolated across longer gaps, in s.
const LONGEST_GAP: f64 = 1.0;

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
    let pairs: Vec<_> = estimate.iter().filter_map(|own| Some((own, true_pose(truth, own.stamp)?))).collect();
    if pairs.len() < 3 {
        return None;
    }
    // A centimetre of each pose's axes settles the roll about a straight path, and changes nothing else.
    let marks = [[0.01, 0.0, 0.0], [-0.01, 0.0, 0.0], [0.0, 0.01, 0.0], [0.0, -0.01, 0.0]]
        .map(nalgebra::Point3::from);
    let points = pairs
        .iter()
        .flat_map(|(own, other)| marks.map(|mark| ((own.pose * mark).coords, (other * mark).coords)));
    let fit = alignment::rigid_fit(&points.collect::<Vec<_>>());
    let truth: Vec<Pose> = pairs.iter().map(|(_, other)| fit * other).collect();
    let errors: Vec<Pose> =
        pairs.iter().zip(&truth).map(|((own, _), other)| other.inv_mul(&own.pose)).collect();
    let rms = |size: fn(&Pose) -> f64| {
        (errors.iter().map(|error| size(error).powi(2)).sum::<f64>() / errors.len() as f64).sqrt()
    };
    Some(Comparison {
        errors: Errors {
            ate_m: rms(|error| error.translation.vector.norm()),
            rotation_deg: rms(|error| so3::log(&error.rotation).norm().to_degrees()),
        },
        over_time: pairs
            .iter()
            .zip(&errors)
            .map(|((own, _), error)| (own.stamp, error.translation.vector.norm()))
            .collect(),
        truth,
    })
}

fn true_pose(truth: &[StampedPose], stamp: Stamp) -> Option<Pose> {
    let next = truth.partition_point(|known| known.stamp < stamp);
    let after = truth.get(next)?;
    if after.stamp == stamp {
        return Some(after.pose);
    }
    let before = truth.get(next.checked_sub(1)?)?;
    let gap = after.stamp.since(before.stamp);
    (gap <= LONGEST_GAP).then(|| interpolate(&before.pose, &after.pose, stamp.since(before.stamp) / gap))
}
