//! Wires the stages together in one process. Nothing flows backwards, so reading, estimating and mapping can
//! overlap, and each stage still sees the same inputs in the same order.

mod estimation;
mod lane;
mod mapping;
mod stopwatch;

use std::path::Path;

use surefoot_atlas::{Part, Writer};
use surefoot_graph::PriorMap;
use surefoot_io::{Error, Plan, Result};
use surefoot_types::Measurement;

use self::estimation::Estimation;
use self::lane::Lane;
use self::mapping::Mapping;
pub(crate) use self::stopwatch::STAGES;
use crate::estimate::Estimate;

pub(crate) struct Pipeline(Lane<Estimation>);

impl Pipeline {
    /// Starts the plan's stages, which save their atlas in `out` as they go. One thread is the caller's own. Of more,
    /// the mapper has one, and the caller only reads.
    pub(crate) fn new(plan: &Plan, prior: Option<PriorMap>, out: &Path, threads: usize) -> Result<Self> {
        let spawned = if threads > 1 { threads } else { 0 };
        let for_mapper = usize::from(plan.maps).min(spawned);
        let mapping = Mapping::new(&plan.rig, Writer::new(out, Part::Submaps, []));
        let mapping = Lane::new(mapping, for_mapper).map_err(too_many_threads)?;
        let estimation = Estimation::new(plan, prior, Writer::new(out, Part::Graph, []), mapping);
        Lane::new(estimation, spawned - for_mapper).map(Self).map_err(too_many_threads)
    }

    pub(crate) fn push(&mut self, measurement: Measurement) {
        let is_bulky = measurement.is_bulky();
        self.0.send(is_bulky, |estimation| estimation.push(measurement));
    }

    /// The result, with the atlas's parts that are to be finished or discarded.
    pub(crate) fn finish(mut self) -> (Result<Estimate>, Vec<Writer>) {
        self.0.send(false, Estimation::drain);
        self.0.finish().finish()
    }
}

pub(crate) fn too_many_threads(cause: rayon::ThreadPoolBuildError) -> Error {
    Error::input("--threads", cause, "Ask for fewer threads.")
}
