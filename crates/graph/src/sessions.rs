//! The pose graph's part of an atlas: each session's keyframes, poses and places, and the links between them.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_places::Match;
use surefoot_types::{Blob, Corrections, SensorKind, StampedPose};

use crate::constraints::SessionPose;
use crate::keyframes::Keyframes;

/// Sessions in one map frame.
#[derive(Clone, Default)]
pub struct MultiSessionGraph {
    /// Oldest first.
    pub sessions: Vec<Session>,
    /// Each end names one of those sessions.
    pub links: Vec<Link>,
}

/// One run of the smoother. Its poses are in that smoother's frame.
#[derive(Clone)]
pub struct Session {
    /// That frame's z is up.
    pub is_level: bool,
    /// At least one.
    pub keyframes: Keyframes,
    /// Each holds the smoothed poses between two saves.
    pub poses: Vec<Blob>,
    /// By the kind of sensor that saw them.
    pub places: BTreeMap<SensorKind, Vec<PlaceBatch>>,
}

/// The places that were added between two saves.
#[derive(Clone)]
pub struct PlaceBatch {
    /// Holds their descriptors.
    pub descriptors: Blob,
    /// The base's pose at each; none if the place has been forgotten since.
    pub poses: Vec<Option<StampedPose>>,
}

/// A loop within a session, or a constraint between two.
#[derive(Clone, Copy)]
pub struct Link {
    /// The earlier place.
    pub known: SessionPose,
    /// Where that was recognised.
    pub query: SessionPose,
    /// What was measured between them.
    pub relative: Match,
}

impl MultiSessionGraph {
    /// For each session, from its smoother's frame to the map.
    pub fn corrections(&self) -> Vec<Corrections> {
        self.sessions.iter().map(|session| session.keyframes.corrections().clone()).collect()
    }

    /// Whether it has places that this kind of sensor has seen.
    pub fn has_places(&self, sensor: SensorKind) -> bool {
        self.sessions.iter().any(|session| !session.places_of(sensor).is_empty())
    }

    /// Takes a pose of one of its sessions to the map.
    pub fn in_map(&self, pose: &SessionPose) -> Pose {
        self.sessions[pose.session as usize].keyframes.corrections().apply(&pose.local)
    }
}

impl Session {
    pub(crate) fn places_of(&self, sensor: SensorKind) -> &[PlaceBatch] {
        self.places.get(&sensor).map_or(&[], Vec::as_slice)
    }
}
