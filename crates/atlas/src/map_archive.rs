//! The mapper's part of the atlas while a session runs: what is paged, saved and fused, and what becomes of the
//! atlas that the session localises in. It works on snapshots, so a host may run it beside the stage.

use std::io;

use surefoot_mapping::{Legend, Map, MapSnapshot, RESIDENT_BYTES, SubmapSet};
use surefoot_types::{StampedPose, Storage};
use tracing::debug;

use crate::change;

/// The default is for a session that maps without an earlier atlas.
#[derive(Default)]
pub struct MapArchive {
    /// The submaps of the atlas that the backend localises in. They count once it has found its place.
    prior: Option<SubmapSet>,
    /// If this session extends that atlas: the number of sessions there.
    extended_sessions: Option<u32>,
}

impl MapArchive {
    /// For a session that localises in an atlas. If it also extends it, give the number of the atlas's sessions.
    pub fn with_prior(prior: SubmapSet, extended_sessions: Option<u32>) -> Self {
        Self { prior: Some(prior), extended_sessions }
    }

    /// The base's pose in `map`. None before anything is mapped, and while the backend seeks its place in an atlas.
    pub fn base(&self, snapshot: &MapSnapshot) -> Option<StampedPose> {
        snapshot.base().filter(|_| self.prior.is_none() || snapshot.is_localised())
    }

    /// Pages old submaps out, and commits all complete ones. Without a saved graph to place them, they are no
    /// atlas, and are only paged.
    pub fn checkpoint(
        &mut self,
        snapshot: &mut MapSnapshot,
        storage: &mut dyn Storage,
        has_graph: bool,
    ) -> io::Result<()> {
        snapshot.page(RESIDENT_BYTES, storage)?;
        if has_graph && self.base(snapshot).is_some() {
            let own = snapshot.store_complete(storage)?;
            self.commit(own, storage, None)?;
        }
        Ok(())
    }

    /// Fuses this session's submaps with the atlas's, after taking out of those what it has seen to be gone.
    pub fn map(&mut self, snapshot: &MapSnapshot, storage: &dyn Storage) -> io::Result<Map> {
        let own = snapshot.submaps();
        let legend = self.legend_for(&own);
        let mut prior = self.prior.as_mut().filter(|_| snapshot.is_localised());
        if let Some(prior) = &mut prior {
            change::update(prior, &own, &legend.moving, storage)?;
        }
        SubmapSet::join(prior.as_deref().into_iter().chain([&own]), legend).map(storage)
    }

    /// Commits all submaps as they are now, with the ground of their `map`. Returns false, and does nothing, if the
    /// robot has no place in the map.
    pub fn save(
        &mut self,
        snapshot: &mut MapSnapshot,
        map: &Map,
        storage: &mut dyn Storage,
    ) -> io::Result<bool> {
        if self.base(snapshot).is_none() {
            return Ok(false);
        }
        let own = snapshot.store_all(storage)?;
        // The ground of a map with an atlas in it belongs only with that atlas's submaps.
        let is_whole = self.prior.is_none() || self.extended_sessions.is_some();
        self.commit(own, storage, is_whole.then_some(map))?;
        Ok(true)
    }

    /// Commits this session's stored submaps, after the atlas's if it extends that.
    fn commit(&mut self, own: SubmapSet, storage: &mut dyn Storage, map: Option<&Map>) -> io::Result<()> {
        let legend = self.legend_for(&own);
        let own = own.after_sessions(self.extended_sessions.unwrap_or(0));
        let mut extended = self.prior.as_mut().filter(|_| self.extended_sessions.is_some());
        if let Some(prior) = &mut extended {
            prior.store(storage)?;
        }
        SubmapSet::join(extended.as_deref().into_iter().chain([&own]), legend).save(storage, map)?;
        debug!(with_ground = map.is_some(), "committed the submaps");
        Ok(())
    }

    /// This session's, which also leaves out what the atlas knows to move.
    fn legend_for(&self, own: &SubmapSet) -> Legend {
        own.legend().clone().with_moving(self.prior.iter().flat_map(|prior| &prior.legend().moving).copied())
    }
}
