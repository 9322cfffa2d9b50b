//! Wires the stages together in one process. Nothing flows backwards, so reading, estimating and mapping can
//! overlap, and each stage still sees the same inputs in the same order.

mod estimation;
mod lane;
mod mapping;
mod stopwatch;

use surefoot_atlas::Writer;
use surefoot_graph::PriorMap;
use surefoot_io::{Error, Result};
use surefoot_types::{Measurement, Rig, SensorKind};

use self::estimation::Estimation;
use self::lane::Lane;
use self::mapping::Mapping;
pub(crate) use self::stopwatch::STAGES;
use crate::estimate::Estimate;

pub(crate) struct Pipeline(Lane<Estimation>);

impl Pipeline {
    /// One thread is the caller's own. Of more, the mapper has one, and the caller only reads.
    pub(crate) fn new(
        rig: &Rig,
        with_map: bool,
        prior: Option<PriorMap>,
        [graph, submaps]: [Writer; 2],
        threads: usize,
    ) -> Result<Self> {
        let has_ranges = rig.has(SensorKind::Lidar) || rig.has(SensorKind::Depth) || rig.mapping.dense_stereo;
        let maps = with_map && has_ranges;
        let threads = if threads > 1 { threads } else { 0 };
        let for_mapper = usize::from(maps).min(threads);
        let mapping = Lane::new(Mapping::new(rig, submaps), for_mapper).map_err(too_many_threads)?;
        let estimation = Estimation::new(rig, prior, graph, (mapping, maps));
        Lane::new(estimation, threads - for_mapper).map(Self).map_err(too_many_threads)
    }

    pub(crate) fn push(&mut self, measurement: Measurement) {
        let is_bulky = measurement.is_bulky();
        self.0.send(is_bulky, |estimation| estimation.push(measurement));
    }

    /// The result, with the atlas's parts that are to be finished or discarded.
    pub(crate) fn finish(mut self) -> (Result<Estimate>, [Writer; 2]) {
        self.0.send(false, Estimation::drain);
        self.0.finish().finish()
    }
}

pub(crate) fn too_many_threads(cause: rayon::ThreadPoolBuildError) -> Error {
    Error::input("--threads", cause, "Ask for fewer threads.")
}
