//! `surefoot merge` and `surefoot plan`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use surefoot_atlas::Atlas;
use surefoot_graph::Corrected;
use surefoot_io::{Error, Plan, Result};

use crate::arguments::Route;
use crate::estimate::Estimate;
use crate::pipeline::STAGES;
use crate::summary::Summary;
use crate::terminal::say;
use crate::{report, results};

pub(crate) fn merge(sessions: &[PathBuf], out: &Path) -> Result<()> {
    let started = Instant::now();
    let atlases = sessions.iter().map(|folder| Atlas::open(folder)).collect::<Result<Vec<_>>>()?;
    results::check_folder(out)?;
    let mut merged = surefoot_atlas::merge(&atlases, out)?;
    let mut plan = Plan::default();
    plan.rig.mapping.classes = merged.classes;
    let mut estimate = Estimate {
        is_merged: true,
        trajectory: merged.trajectory,
        map: merged.map.map(|map| (map, Default::default())),
        corrected: Corrected { loops: merged.links, ..Corrected::default() },
        cpu: STAGES.map(|stage| (stage, 0.0)).into(),
        ..Estimate::default()
    };
    estimate.graph_counts.loops = estimate.corrected.loops.len() as u64;
    let summary = Summary::new(&plan, None, Default::default(), &estimate, None, started.elapsed());
    let name = sessions.iter().map(|folder| folder.display().to_string()).collect::<Vec<_>>().join(", ");
    results::write(
        out,
        &estimate,
        &summary,
        &report::render(&name, &plan, &summary, &estimate, None, None),
        &mut merged.writers,
    )
}

pub(crate) fn plan(route: &Route) -> Result<()> {
    let (map, stepping) = Atlas::open(&route.atlas)?.ground()?;
    let way = surefoot_atlas::plan(&map, &stepping, route.radius, &route.from, &route.to);
    let way = way.map_err(|cause| {
        Error::file(&route.atlas, cause, "Its report.html shows the walkable ground of each storey.")
    })?;
    way.iter().for_each(|point| say(format!("{:.3} {:.3} {:.3}", point.x, point.y, point.z)));
    Ok(())
}
