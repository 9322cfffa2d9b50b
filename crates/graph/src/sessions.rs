//! The pose graph's part of an atlas: each session's keyframes, poses and places, and the links between them.

use std::collections::BTreeMap;
use std::io;

use surefoot_geometry::Pose;
use surefoot_places::{Match, Place};
use surefoot_types::{Blob, Corrections, SensorKind, StampedPose, Storage};

use crate::constraints::SessionPose;
use crate::drift::Drift;
use crate::format1::StoredDescriptor;
use crate::keyframes::{Keyframe, Keyframes};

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

impl PlaceBatch {
    pub(crate) fn store<D: StoredDescriptor>(
        places: &[Place<D>],
        storage: &mut dyn Storage,
    ) -> io::Result<Self> {
        let descriptors = D::store(places.iter().map(|place| &place.descriptor), storage)?;
        Ok(Self { descriptors, poses: places.iter().map(|place| Some(place.base)).collect() })
    }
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

    /// Whether it begins with another tool's cloud, which no path led through.
    pub fn has_cloud(&self) -> bool {
        self.sessions.first().is_some_and(|session| session.poses.is_empty())
    }

    /// Attaches a pose in the map to the nearest keyframe of any session.
    pub(crate) fn attach(&self, pose: &Pose) -> Option<SessionPose> {
        let numbered = (0..).zip(&self.sessions);
        let keyframes =
            numbered.flat_map(|(number, own)| own.keyframes.all().iter().map(move |frame| (number, frame)));
        let distance =
            |own: &Keyframe| (own.map_from_local * own.local.pose).inv_mul(pose).translation.vector.norm();
        let (session, nearest) = keyframes.min_by(|a, b| distance(a.1).total_cmp(&distance(b.1)))?;
        Some(SessionPose {
            session,
            local: StampedPose { pose: nearest.map_from_local.inv_mul(pose), ..nearest.local },
        })
    }

    /// Takes a pose of one of its sessions to the map.
    pub fn in_map(&self, pose: &SessionPose) -> Pose {
        self.sessions[pose.session as usize].keyframes.corrections().apply(&pose.local)
    }
}

impl Session {
    /// One without places yet, for a cloud that is looked at from these `viewpoints`, in order of their stamps. It
    /// has no drift, so no merge bends it.
    pub fn of_cloud(viewpoints: &[StampedPose]) -> Self {
        let keyframe = |local: StampedPose| Keyframe {
            local,
            drift: Drift::default(),
            map_from_local: Pose::identity(),
        };
        // What is attached to a session's last keyframe shares the unknown way to the next session.
        let after_all =
            viewpoints.last().map(|last| StampedPose { stamp: last.stamp.plus(1.0), ..viewpoints[0] });
        let keyframes = viewpoints.first().copied().into_iter().chain(after_all).map(keyframe).collect();
        Self {
            is_level: true,
            keyframes: Keyframes::new(keyframes),
            poses: Vec::new(),
            places: BTreeMap::new(),
        }
    }

    /// Stores some of its places, if there are any.
    pub fn add_places<D: StoredDescriptor>(
        &mut self,
        places: &[Place<D>],
        storage: &mut dyn Storage,
    ) -> io::Result<()> {
        if !places.is_empty() {
            self.places.entry(D::SENSOR).or_default().push(PlaceBatch::store(places, storage)?);
        }
        Ok(())
    }

    pub(crate) fn places_of(&self, sensor: SensorKind) -> &[PlaceBatch] {
        self.places.get(&sensor).map_or(&[], Vec::as_slice)
    }
}
