//! The chain of keyframes along the path. Their number is bounded, so a solve never takes longer. Every other pose is
//! attached rigidly to the keyframe before it.

use surefoot_geometry::Pose;
use surefoot_types::{Corrections, Stamp, StampedPose};

use crate::constraints::InterSessionConstraint;
use crate::drift::Drift;

/// Beyond this, the keyframe goes whose neighbours odometry joins best.
pub(crate) const MAX_KEYFRAMES: usize = 256;
/// A keyframe is made after this many metres.
const KEYFRAME_DISTANCE: f64 = 1.0;
/// Or once the position's variance has grown by this many m².
const KEYFRAME_VARIANCE: f64 = 0.01;

/// A pose that is a variable of the graph.
#[derive(Clone, Copy, Debug)]
pub struct Keyframe {
    /// The base's pose in the smoother's frame.
    pub local: StampedPose,
    /// Since the session's start.
    pub drift: Drift,
    /// Its correction.
    pub map_from_local: Pose,
}

/// Keyframes in order of time.
#[derive(Clone, Default)]
pub struct Keyframes {
    keyframes: Vec<Keyframe>,
    /// The keyframes' corrections again, in the form that interpolates them.
    corrections: Corrections,
}

impl Keyframes {
    /// Takes any number of them, in order of time.
    pub fn new(keyframes: Vec<Keyframe>) -> Self {
        let correction =
            |keyframe: &Keyframe| StampedPose { stamp: keyframe.local.stamp, pose: keyframe.map_from_local };
        Self { corrections: Corrections(keyframes.iter().map(correction).collect()), keyframes }
    }

    /// All of them.
    pub fn all(&self) -> &[Keyframe] {
        &self.keyframes
    }

    /// From the smoother's frame to the map.
    pub fn corrections(&self) -> &Corrections {
        &self.corrections
    }

    /// Changes them in one go. They must stay in order of time.
    pub fn edit(&mut self, edit: impl FnOnce(&mut Vec<Keyframe>)) {
        edit(&mut self.keyframes);
        *self = Self::new(std::mem::take(&mut self.keyframes));
    }

    /// Whether the path has gone far enough for another, when it has this much drift in all.
    pub(crate) fn is_due(&self, drift: Drift) -> bool {
        self.keyframes.last().is_none_or(|last| {
            let since_last = drift - last.drift;
            since_last.path_length > KEYFRAME_DISTANCE || since_last.position_variance > KEYFRAME_VARIANCE
        })
    }

    /// Adds a keyframe with the newest correction, unless it is no later than the last.
    pub(crate) fn push(&mut self, local: StampedPose, drift: Drift) {
        let map_from_local = self.corrections.newest();
        self.edit(|keyframes| {
            if keyframes.last().is_none_or(|last| last.local.stamp < local.stamp) {
                keyframes.push(Keyframe { local, drift, map_from_local });
            }
            let variance_across =
                |index: usize| (keyframes[index + 1].drift - keyframes[index - 1].drift).position_variance;
            if keyframes.len() > MAX_KEYFRAMES
                && let Some(index) =
                    (1..MAX_KEYFRAMES - 1).min_by(|&a, &b| variance_across(a).total_cmp(&variance_across(b)))
            {
                keyframes.remove(index);
            }
        });
    }

    /// Moves the whole path to where a constraint puts it.
    pub(crate) fn move_onto(&mut self, constraint: &InterSessionConstraint) {
        self.move_from(0, constraint);
    }

    /// The robot was carried after the time `since`. Cuts the chain where odometry was weakest from then on, and moves
    /// what follows to where a constraint puts it. That adds [`Drift::UNKNOWN`] to the path.
    pub(crate) fn cut_and_move_onto(&mut self, since: Stamp, constraint: &InterSessionConstraint) {
        let first = self.index_at(since) + 1;
        if first > self.index_at(constraint.query.stamp) {
            // No keyframe has been made since, so one is needed to cut at.
            self.edit(|keyframes| {
                keyframes.insert(first, Keyframe { local: constraint.query, ..keyframes[first - 1] });
            });
        }
        let variance = |index: usize| self.drift_before(index).position_variance;
        let weakest = (first..=self.index_at(constraint.query.stamp))
            .max_by(|&a, &b| variance(a).total_cmp(&variance(b)));
        let cut = weakest.unwrap_or(first);
        self.move_from(cut, constraint);
        for keyframe in &mut self.keyframes[cut..] {
            keyframe.drift = keyframe.drift + Drift::UNKNOWN;
        }
    }

    fn move_from(&mut self, first: usize, constraint: &InterSessionConstraint) {
        let at_constraint = self.keyframes[self.index_at(constraint.query.stamp)].map_from_local;
        let shift = constraint.map_from_local() * at_constraint.inverse();
        self.edit(|keyframes| {
            for keyframe in &mut keyframes[first..] {
                keyframe.map_from_local = shift * keyframe.map_from_local;
            }
        });
    }

    /// The last keyframe that is not after a time, or else the first.
    pub(crate) fn index_at(&self, stamp: Stamp) -> usize {
        self.keyframes.partition_point(|keyframe| keyframe.local.stamp <= stamp).saturating_sub(1)
    }

    /// From the session's start to the keyframe that a time is attached to.
    pub(crate) fn drift_at(&self, stamp: Stamp) -> Drift {
        self.keyframes.get(self.index_at(stamp)).map(|keyframe| keyframe.drift).unwrap_or_default()
    }

    /// Between a keyframe and the one before it, which must exist.
    pub(crate) fn drift_before(&self, index: usize) -> Drift {
        self.drift_after(index - 1)
    }

    /// Between a keyframe and the next; zero after the newest.
    pub(crate) fn drift_after(&self, index: usize) -> Drift {
        self.keyframes.get(index + 1).map(|next| next.drift - self.keyframes[index].drift).unwrap_or_default()
    }

    /// Their poses in the smoother's frame, to be revised.
    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.keyframes.iter_mut().map(|keyframe| &mut keyframe.local)
    }
}
