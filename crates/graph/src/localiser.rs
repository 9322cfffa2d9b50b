//! Ties this visit to the places of an atlas.

use surefoot_geometry::Pose;
use surefoot_places::{Guide, Match};
use surefoot_types::{Stamp, StampedPose};

use crate::admission::is_small;

/// Once no tie has been made for this many seconds, the whole atlas is searched, and as often as that.
const SEARCH_PERIOD: f64 = 2.0;
/// A tie waits this many seconds for witnesses, and a hint holds as long.
const PATIENCE: f64 = 15.0;
/// A hint is good to this many metres and radians, along the ground.
const HINT: (f64, f64) = (3.0, 1.0);
/// Within this many metres of a known place, the surroundings should be recognised.
const MAPPED: f64 = 1.5;

/// A place's visit, and its pose in that visit's own frame.
pub(crate) type Origin = (u32, StampedPose);

/// A proven match with a place of an earlier visit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    pub(crate) known: Origin,
    pub(crate) own: StampedPose,
    pub(crate) found: Match,
    pub(crate) map_from_own: Pose,
}

impl Tie {
    pub(crate) fn map_from_local(&self) -> Pose {
        self.map_from_own * self.own.pose.inverse()
    }

    fn vouches_for(&self, other: &Self) -> bool {
        let way = self.own.pose.inv_mul(&other.own.pose).translation.vector.norm();
        self.own.stamp != other.own.stamp
            && is_small(&(self.map_from_local() * other.own.pose).inv_mul(&other.map_from_own), way)
    }
}

/// A guide, with the origin of each of its places.
pub(crate) struct Known<G>(pub(crate) G, pub(crate) Vec<Origin>);

impl<G: Guide> Known<G> {
    pub(crate) fn follow(&self, own: StampedPose, look: &G::Look, guess: &Pose) -> Option<Tie> {
        self.0.follow(look, guess).map(|found| self.tie(own, found))
    }

    fn tie(&self, own: StampedPose, found: surefoot_places::Found) -> Tie {
        Tie { known: self.1[found.place], own, found: found.proof, map_from_own: found.map_from_own }
    }

    fn is_mapped(&self, pose: &Pose) -> bool {
        self.0.places().iter().any(|place| place.seen.pose.inv_mul(pose).translation.vector.norm() < MAPPED)
    }
}

/// Where the graph has a look, once it lies in the atlas.
pub(crate) struct Belief<'a> {
    pub(crate) pose: Pose,
    /// Whether drift since the last tie can explain another pose.
    pub(crate) may_have_drifted_to: &'a dyn Fn(&Pose) -> bool,
    /// The estimate has been lost since then.
    pub(crate) was_lost: bool,
}

/// What has been proven.
pub(crate) struct Verdict {
    /// Never empty.
    pub(crate) ties: Vec<Tie>,
    /// No drift explains them: they are the first, or the robot was carried.
    pub(crate) is_jump: bool,
}

#[derive(Default)]
pub(crate) struct Localiser {
    waiting: Vec<Tie>,
    /// When a tie was last made, and the atlas last searched.
    pub(crate) tied: Option<Stamp>,
    searched: Option<Stamp>,
    /// With the time of the first look after it.
    pub(crate) hint: Option<(Pose, Option<Stamp>)>,
}

impl Localiser {
    /// A tie that confirms the graph counts at once. Any other needs a witness, and two if it says that the
    /// robot was carried.
    pub(crate) fn look<G: Guide>(
        &mut self,
        known: &Known<G>,
        seen: StampedPose,
        look: &G::Look,
        belief: Option<Belief>,
    ) -> Option<Verdict> {
        let now = seen.stamp;
        self.waiting.retain(|tie| now.since(tie.own.stamp) < PATIENCE);
        self.hint = self
            .hint
            .map(|(pose, since)| (pose, since.or(Some(now))))
            .filter(|(_, since)| since.is_some_and(|since| now.since(since) < PATIENCE));
        let followed = belief
            .as_ref()
            .filter(|_| self.hint.is_none())
            .and_then(|belief| known.follow(seen, look, &belief.pose));
        let tie = followed.or_else(|| self.search(known, seen, look, belief.is_some()))?;
        let is_jump = belief
            .as_ref()
            .is_none_or(|belief| belief.was_lost || !(belief.may_have_drifted_to)(&tie.map_from_own));
        let needed = match &belief {
            Some(belief) if is_small(&belief.pose.inv_mul(&tie.map_from_own), 0.0) => {
                return Some(self.believe(vec![tie], false));
            }
            // An unmapped room may look like a mapped one, so only a belief that is in doubt gives way.
            Some(belief) if is_jump && self.hint.is_none() => {
                (belief.was_lost || known.is_mapped(&belief.pose)).then_some(2)?
            }
            _ => 1,
        };
        let ties: Vec<Tie> =
            self.waiting.iter().filter(|other| other.vouches_for(&tie)).chain([&tie]).copied().collect();
        self.waiting.push(tie);
        (ties.len() > needed).then(|| self.believe(ties, is_jump))
    }

    fn believe(&mut self, ties: Vec<Tie>, is_jump: bool) -> Verdict {
        self.tied = ties.last().map(|tie| tie.own.stamp);
        self.waiting = Vec::new();
        self.hint = None;
        Verdict { ties, is_jump }
    }

    fn search<G: Guide>(
        &mut self,
        known: &Known<G>,
        seen: StampedPose,
        look: &G::Look,
        is_localised: bool,
    ) -> Option<Tie> {
        let is_recent = |stamp: Option<Stamp>| {
            stamp.is_some_and(|stamp| (1e-9..SEARCH_PERIOD).contains(&seen.stamp.since(stamp)))
        };
        if is_localised
            && self.hint.is_none()
            && (is_recent(self.tied) || (self.waiting.is_empty() && is_recent(self.searched)))
        {
            return None;
        }
        self.searched = Some(seen.stamp);
        let may_be = |pose: &Pose| {
            self.hint.is_none_or(|(hint, _)| {
                (pose.translation.vector - hint.translation.vector).xy().norm() < HINT.0
                    && hint.rotation.angle_to(&pose.rotation) < HINT.1
            })
        };
        known.0.search(look, &may_be).map(|found| known.tie(seen, found))
    }
}
