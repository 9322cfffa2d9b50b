//! This visit and an atlas: finding itself in one, and being saved as one.

use std::io;

use surefoot_geometry::Pose;
use surefoot_places::{Floorplan, Gallery, Guide};
use surefoot_types::{Blob, StampedPose, Storage};

use crate::PoseGraph;
use crate::admission::Reach;
use crate::chart::{Chart, Link, Visit};
use crate::counts::Counts;
use crate::graph::Graph;
use crate::localiser::{Belief, Known, Localiser};
use crate::odometer::Odometer;

/// The final poses that may wait to be saved. Beyond that, every other one goes.
const MOST_UNSAVED: usize = 100_000;
/// A way that adds this variance, in m², was walked while lost.
const LOST: f64 = 0.25;

/// An atlas to localise in.
pub struct Prior {
    chart: Chart,
    pub(crate) gallery: Known<Gallery>,
    pub(crate) floorplan: Known<Floorplan>,
    /// Whether what is saved holds its visits too.
    is_extended: bool,
}

impl Prior {
    /// Loads the places of the `sensors` that are in use: cameras, and a LiDAR.
    pub fn load(
        chart: Chart,
        storage: &dyn Storage,
        sensors: [bool; 2],
        is_extended: bool,
    ) -> io::Result<Self> {
        let none = Chart::default();
        let [images, scans] = sensors.map(|is_used| if is_used { &chart } else { &none });
        Ok(Self { gallery: images.known(storage)?, floorplan: scans.known(storage)?, chart, is_extended })
    }
}

/// The final poses, on their way into storage.
#[derive(Default)]
pub(crate) struct Finals {
    saved: Vec<Blob>,
    unsaved: Vec<StampedPose>,
}

impl Finals {
    pub(crate) fn extend(&mut self, settled: &[StampedPose]) {
        if self.unsaved.len() >= MOST_UNSAVED {
            self.unsaved = self.unsaved.iter().step_by(2).copied().collect();
        }
        self.unsaved.extend(settled);
    }
}

/// Holds a look against the atlas, and ties the graph to what is proven. Returns whether the graph was solved.
pub(crate) fn localise<G: Guide>(
    (localiser, known): (&mut Localiser, &Known<G>),
    (seen, look): (StampedPose, &G::Look),
    (graph, odometer): (&mut Graph, &mut Odometer),
    counts: &mut Counts,
) -> bool {
    let tied = localiser.tied;
    let pose = graph.corrections().apply(&seen);
    let way = tied.map(|tied| odometer.total.plus(graph.way_to(tied), -1.0));
    let may_have_drifted_to = |other: &Pose| {
        way.is_some_and(|way| Reach::new(way).covers_step(&other.inv_mul(&pose), &pose, graph.is_level))
    };
    let belief = way.map(|way| Belief {
        pose,
        may_have_drifted_to: &may_have_drifted_to,
        was_lost: way.position > LOST,
    });
    let Some(verdict) = localiser.look(known, seen, look, belief) else { return false };
    if verdict.is_jump {
        graph.relocate(tied, &verdict.ties[0], odometer);
        counts.relocations += u64::from(tied.is_some());
    }
    counts.ties += verdict.ties.len() as u64;
    verdict.ties.into_iter().for_each(|tie| graph.tie(tie));
    graph.solve(None, verdict.is_jump);
    true
}

impl PoseGraph {
    /// None without an atlas.
    pub fn is_localised(&self) -> Option<bool> {
        self.prior.as_ref().map(|_| self.localiser.tied.is_some())
    }

    /// Takes a rough pose of the base in the atlas. For a while, only places near it are believed.
    pub fn hint(&mut self, map_from_base: Pose) {
        self.localiser.hint = Some((map_from_base, None));
    }

    /// Commits its part of an atlas. Returns false if it has no pose yet, or none in the atlas that it was given.
    pub fn save(&mut self, storage: &mut dyn Storage) -> io::Result<bool> {
        if self.graph.keyframes.is_empty() || self.is_localised() == Some(false) {
            return Ok(false);
        }
        if !self.finals.unsaved.is_empty() {
            self.finals.saved.push(storage.store(&self.finals.unsaved)?);
            self.finals.unsaved.clear();
        }
        let extended = self.prior.as_ref().filter(|prior| prior.is_extended);
        let mut chart = extended.map(|prior| prior.chart.clone()).unwrap_or_default();
        let visit = chart.visits.len() as u32;
        let graph = &self.graph;
        chart.links.extend(
            graph.loops.iter().map(|own| Link::new([(visit, own.known), (visit, own.own)], &own.found)),
        );
        chart.links.extend(
            graph
                .ties
                .iter()
                .filter(|_| extended.is_some())
                .map(|tie| Link::new([tie.known, (visit, tie.own)], &tie.found)),
        );
        chart.visits.push(Visit {
            is_level: graph.is_level,
            keyframes: graph.keyframes.clone(),
            corrections: graph.corrections().clone(),
            poses: self.finals.saved.clone(),
            shelves: [self.sceneries.shelve(storage)?, self.outlines.shelve(storage)?],
        });
        chart.save(storage).map(|()| true)
    }
}
