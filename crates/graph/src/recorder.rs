//! Saves the running session. Poses and descriptors are stored once, and each save adds only what is new.

use std::collections::BTreeMap;
use std::io;

use surefoot_places::Place;
use surefoot_types::{Blob, SensorKind, Stamp, StampedPose, Storage};

use crate::constraints::SessionPose;
use crate::format1::{self, StoredDescriptor};
use crate::keyframe_graph::KeyframeGraph;
use crate::sessions::{Link, MultiSessionGraph, PlaceBatch, Session};

/// The smoothed poses that may wait for a save. Beyond this, every other one goes.
const MAX_UNSAVED_POSES: usize = 100_000;

/// Keeps track of what has been stored.
#[derive(Default)]
pub(crate) struct SessionRecorder {
    stored_poses: Vec<Blob>,
    unsaved_poses: Vec<StampedPose>,
    stored_places: BTreeMap<SensorKind, StoredPlaces>,
}

/// The stored places of one kind of sensor.
#[derive(Default)]
struct StoredPlaces {
    batches: Vec<PlaceBatch>,
    /// The time of the last one.
    newest: Option<Stamp>,
}

impl SessionRecorder {
    pub(crate) fn add_poses(&mut self, smoothed: &[StampedPose]) {
        if self.unsaved_poses.len() >= MAX_UNSAVED_POSES {
            self.unsaved_poses = self.unsaved_poses.iter().step_by(2).copied().collect();
        }
        self.unsaved_poses.extend(smoothed);
    }

    /// Takes all places of one kind that are remembered now, oldest first, and stores the new ones' descriptors.
    pub(crate) fn store_places<D: StoredDescriptor>(
        &mut self,
        places: &[Place<D>],
        storage: &mut dyn Storage,
    ) -> io::Result<()> {
        let stored = self.stored_places.entry(D::SENSOR).or_default();
        // Since the last save, a place may have got its smoothed pose, or been forgotten.
        let current_pose = |old: StampedPose| {
            let index = places.binary_search_by_key(&old.stamp, |place| place.base.stamp).ok()?;
            Some(places[index].base)
        };
        for pose in stored.batches.iter_mut().flat_map(|batch| &mut batch.poses) {
            *pose = pose.and_then(current_pose);
        }
        let new = &places[places.partition_point(|place| Some(place.base.stamp) <= stored.newest)..];
        if let Some(newest) = new.last() {
            stored.batches.push(PlaceBatch::store(new, storage)?);
            stored.newest = Some(newest.base.stamp);
        }
        Ok(())
    }

    /// Commits the session with the places that have been stored, after the `earlier` sessions if it extends those.
    pub(crate) fn commit(
        &mut self,
        graph: &KeyframeGraph,
        earlier: Option<&MultiSessionGraph>,
        storage: &mut dyn Storage,
    ) -> io::Result<()> {
        if !self.unsaved_poses.is_empty() {
            self.stored_poses.push(format1::store_poses(&self.unsaved_poses, storage)?);
            self.unsaved_poses.clear();
        }
        let mut all = earlier.cloned().unwrap_or_default();
        let session = all.sessions.len() as u32;
        let in_session = |local: StampedPose| SessionPose { session, local };
        all.links.extend(graph.loops().iter().map(|closure| Link {
            known: in_session(closure.known),
            query: in_session(closure.query),
            relative: closure.relative,
        }));
        if earlier.is_some() {
            all.links.extend(graph.inter_session_constraints().iter().map(|constraint| Link {
                known: constraint.known,
                query: in_session(constraint.query),
                relative: constraint.relative,
            }));
        }
        all.sessions.push(Session {
            is_level: graph.is_level(),
            keyframes: graph.keyframes().clone(),
            poses: self.stored_poses.clone(),
            places: self
                .stored_places
                .iter()
                .map(|(&sensor, stored)| (sensor, stored.batches.clone()))
                .collect(),
        });
        format1::commit_graph(&all, storage)
    }
}
