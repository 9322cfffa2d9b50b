//! The `backend` node's slow thread: the pose graph with its places and fixes, the paths, and all saving.

use std::path::Path;
use std::sync::{Arc, Mutex};

use surefoot_atlas::Part;
use surefoot_backend::{Fused, Verdict};
use surefoot_geometry::Vec3;
use surefoot_graph::{Corrected, Localisation, Output, PoseGraph, PriorMap};
use surefoot_types::{Rig, SensorKind, Stamp};

use crate::atlas::{Keeper, Outcome};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::node::Node;
use crate::odometry::Event;
use crate::paths::{PathPublisher, Paths, RevisionPublisher};

/// How a satellite fix fared against the graph.
pub(crate) struct FixCheck {
    pub(crate) stamp: Stamp,
    pub(crate) verdict: Verdict,
}

/// Where the graph's results for one session go.
pub(crate) struct Listeners {
    /// The main thread, which publishes `map` to `odom`.
    pub(crate) events: Inbox<Event>,
    /// The smoother's health monitor.
    pub(crate) fix_checks: Inbox<FixCheck>,
    pub(crate) mapper: RevisionPublisher,
}

/// The smoother's thread empties it when the next session starts. The graph may be behind, and what it still finds
/// for the old session must not be applied to the new one.
pub(crate) type SessionListeners = Arc<Mutex<Option<Listeners>>>;

pub(crate) struct GraphWorker {
    pub(crate) graph: PoseGraph,
    prior_map: Option<Arc<PriorMap>>,
    listeners: SessionListeners,
    keeper: Keeper,
    paths: Paths,
    display: PathPublisher,
    board: Board,
}

impl GraphWorker {
    /// Loads the places of the node's atlas, if it has one, that these kinds of `sensors` can recognise.
    pub(crate) fn new(node: &mut Node, sensors: &[SensorKind]) -> Result<Self> {
        let keeper = Keeper::new(node, Part::Graph)?;
        let prior_map =
            keeper.prior.as_ref().map(|atlas| atlas.prior_map(sensors, keeper.extends)).transpose()?;
        Ok(Self {
            graph: PoseGraph::default(),
            prior_map: prior_map.map(Arc::new),
            listeners: SessionListeners::default(),
            keeper,
            paths: Paths::default(),
            display: PathPublisher::new(node)?,
            board: node.board.clone(),
        })
    }

    pub(crate) fn has_atlas(&self) -> bool {
        self.prior_map.is_some()
    }

    /// The origin of `map` in the coordinates of the atlas's cloud, in m.
    pub(crate) fn map_offset(&self) -> Vec3 {
        self.prior_map.as_ref().map(|map| map.offset()).unwrap_or_default()
    }

    pub(crate) fn begin_session(&mut self, rig: &Rig, listeners: SessionListeners) {
        self.graph = PoseGraph::new(rig);
        if let Some(prior_map) = &self.prior_map {
            self.graph.localise_in(prior_map.clone());
        }
        self.listeners = listeners;
        self.keeper.begin();
        self.paths.begin_session();
    }

    /// Takes the smoother's next output. A live estimate comes with the `landmarks` in sight, to be shown.
    pub(crate) fn push(&mut self, output: &surefoot_backend::Output, landmarks: &[Vec3]) {
        self.paths.push(output);
        for result in self.graph.push(output) {
            match result {
                Output::Corrected(corrected) => self.publish(*corrected),
                Output::FixChecked(stamp, verdict) => {
                    if let Some(listeners) = &*locked(&self.listeners) {
                        listeners.fix_checks.push(FixCheck { stamp, verdict });
                    }
                }
            }
        }
        if let surefoot_backend::Output::Fused(fused) = output {
            self.show(fused, landmarks);
            self.keeper.checkpoint(fused.snapshot.stamp, |storage| self.graph.save(storage));
        }
    }

    /// Solves once more, and saves. The smoother's last outputs must have been pushed.
    pub(crate) fn end_session(&mut self) {
        let corrected = self.graph.finish();
        self.publish(corrected);
        let outcome = self.save_graph();
        self.keeper.tell(outcome);
    }

    pub(crate) fn save_graph(&mut self) -> Outcome {
        self.keeper.finish(|storage| self.graph.save(storage))
    }

    pub(crate) fn save_trajectory(&self, sessions_back: usize, file: &Path) -> Outcome {
        self.paths.save(sessions_back, file)
    }

    fn publish(&mut self, corrected: Corrected) {
        if let Some(listeners) = &*locked(&self.listeners) {
            listeners.events.push(Event::Correction {
                map_from_local: corrected.corrections.newest(),
                awaits_localisation: self.awaits_localisation(),
            });
            listeners.mapper.send(&corrected.revision());
        }
        self.display.show_georeference(&corrected);
        self.paths.correct(corrected);
    }

    fn show(&mut self, fused: &Fused, landmarks: &[Vec3]) {
        if !self.awaits_localisation() {
            self.display.show(fused, self.graph.map_from_local(), &self.paths, landmarks);
        }
        for (name, count) in self.graph.counts().named() {
            self.board.set_value(name, count);
        }
        let warning = match self.graph.localisation() {
            Some(Localisation::Searching) => Some("no place of the atlas has been recognised yet"),
            Some(Localisation::Ambiguous) => Some(
                "several places of the atlas look like this one, so it waits for one that differs, or for `initialpose`",
            ),
            Some(Localisation::Found) | None => None,
        };
        self.board.set_warning("place", warning.map(str::to_owned));
    }

    fn awaits_localisation(&self) -> bool {
        self.graph.localisation().is_some_and(|state| state != Localisation::Found)
    }
}
