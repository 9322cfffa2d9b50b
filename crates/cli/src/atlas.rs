//! `surefoot merge` and `surefoot plan`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use surefoot_atlas::{Atlas, Goal};
use surefoot_graph::Corrected;
use surefoot_io::{Error, Plan, Result};

use crate::arguments::Route;
use crate::estimate::Estimate;
use crate::results;
use crate::terminal::say;

pub(crate) fn merge(sessions: &[PathBuf], out: &Path) -> Result<()> {
    let started = Instant::now();
    let atlases = sessions.iter().map(|folder| Atlas::open(folder)).collect::<Result<Vec<_>>>()?;
    results::check_folder(out)?;
    let mut merged = surefoot_atlas::merge(&atlases, out)?;
    let mut plan = Plan::default();
    plan.rig.mapping.classes = merged.classes;
    let mut estimate = Estimate {
        trajectory: merged.trajectory,
        map: merged.map.map(|map| (map, Default::default())),
        corrected: Corrected { loops: merged.links, map_offset: atlases[0].offset(), ..Corrected::default() },
        ..Estimate::default()
    };
    estimate.graph_counts.loops = estimate.corrected.loops.len() as u64;
    results::write_without_recording(
        &results::name_of(sessions),
        &plan,
        estimate,
        started,
        out,
        &mut merged.writers,
    )
}

pub(crate) fn plan(route: &Route) -> Result<()> {
    let atlas = Atlas::open(&route.atlas)?;
    let (map, stepping) = atlas.ground()?;
    let from = route.from - atlas.offset();
    let to = match &route.to {
        Goal::Point(point) => Goal::Point(point - atlas.offset()),
        room => room.clone(),
    };
    let way = surefoot_atlas::plan(&map, &stepping, route.radius, &from, &to);
    let way = way.map_err(|cause| {
        Error::file(&route.atlas, cause, "Its report.html shows the walkable ground of each storey.")
    })?;
    for point in way.iter().map(|point| point + atlas.offset()) {
        say(format!("{:.3} {:.3} {:.3}", point.x, point.y, point.z));
    }
    Ok(())
}
