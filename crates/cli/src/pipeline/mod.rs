//! Wires the stages together in one process. Nothing flows back from the mapper, so reading, estimating and mapping can
//! overlap, and each stage still sees the same inputs in the same order.

mod alarm;
mod estimation;
mod lane;
mod mapping;
mod stopwatch;

use std::path::Path;
use std::sync::Arc;

use surefoot_atlas::{Part, Writer};
use surefoot_geometry::Pose;
use surefoot_graph::{PoseGraph, PriorMap};
use surefoot_io::{Error, Plan, Result};
use surefoot_segmenter::{Models, Segmenter};
use surefoot_types::{Calibration, Finding, Measurement};

use self::alarm::Alarm;
use self::estimation::Estimation;
use self::lane::Lane;
use self::mapping::Mapping;
pub(crate) use self::stopwatch::STAGES;
use crate::estimate::Estimate;

pub(crate) struct Pipeline {
    estimation: Lane<Estimation>,
    /// The estimators', and the mapper's. Its faults count only without theirs, whichever thread is faster.
    alarms: [Alarm; 2],
}

/// How a run has ended.
pub(crate) enum Ending {
    Finished(Box<Result<Estimate>>),
    /// A fault has to be corrected or refused.
    Faulty(Finding),
}

impl Pipeline {
    /// Starts the plan's stages, which save their atlas in `out` as they go. One thread is the caller's own. Of more,
    /// the mapper has one, and the caller only reads. The `schedule` has an earlier pass's calibrations, in order of time.
    pub(crate) fn new(
        plan: &Plan,
        models: Option<Arc<Models>>,
        prior: Option<PriorMap>,
        initial_pose: Option<Pose>,
        schedule: Vec<Calibration>,
        out: &Path,
        threads: usize,
    ) -> Result<Self> {
        let spawned = if threads > 1 { threads } else { 0 };
        let for_mapper = usize::from(plan.maps).min(spawned);
        let alarms: [Alarm; 2] = Default::default();
        let offset = prior.as_ref().map(PriorMap::offset).unwrap_or_default();
        let writer = |part| Writer::new(out, part, []).with_offset(offset);
        let mut graph = PoseGraph::new(&plan.rig);
        prior.into_iter().for_each(|prior| graph.localise_in(prior.into()));
        initial_pose.into_iter().for_each(|pose| graph.hint(Pose::from(-offset) * pose));
        let segmenter = models.map(|models| Segmenter::new(&plan.rig, models));
        let mapping = Mapping::new(&plan.rig, segmenter, writer(Part::Submaps), alarms[1].clone());
        let mapping = Lane::new(mapping, for_mapper).map_err(too_many_threads)?;
        let estimation =
            Estimation::new(plan, graph, schedule, writer(Part::Graph), mapping, alarms[0].clone());
        Ok(Self {
            estimation: Lane::new(estimation, spawned - for_mapper).map_err(too_many_threads)?,
            alarms,
        })
    }

    pub(crate) fn push(&mut self, measurement: Measurement) {
        let is_bulky = measurement.is_bulky();
        self.estimation.send(is_bulky, |estimation| estimation.push(measurement));
    }

    /// Whether a fault has made further input pointless.
    pub(crate) fn is_alarmed(&self) -> bool {
        self.alarms.iter().any(|alarm| alarm.finding().is_some())
    }

    /// The result, with the atlas's parts that are to be finished or discarded.
    pub(crate) fn finish(mut self) -> (Ending, Vec<Writer>) {
        self.estimation.send(false, Estimation::drain);
        let estimation = self.estimation.finish();
        let fault = || self.alarms.iter().find_map(Alarm::finding);
        let (estimate, writers) = estimation.finish(|| fault().is_none());
        (fault().map_or(Ending::Finished(Box::new(estimate)), Ending::Faulty), writers)
    }
}

pub(crate) fn too_many_threads(cause: rayon::ThreadPoolBuildError) -> Error {
    Error::input("--threads", cause, "Ask for fewer threads.")
}
