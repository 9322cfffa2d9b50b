//! The result folder. Older results stay until all the new files are whole.

use std::io::Write;
use std::path::Path;

use surefoot_io::export::{Staged, ply, tum};
use surefoot_io::{Error, Result};

use crate::estimate::Estimate;
use crate::summary::Summary;

/// Fails now, rather than after the work, if results cannot go there.
pub(crate) fn check_folder(out: &Path) -> Result<()> {
    match Staged::write(&out.join("summary.json"), |_| Ok(())) {
        Err(Error::Write { source, .. }) => Err(Error::file(
            out,
            format!("cannot write there: {source}"),
            "Give -o a folder that you may write to.",
        )),
        other => other.map(drop),
    }
}

pub(crate) fn write(out: &Path, estimate: &Estimate, summary: &Summary, report: &str) -> Result<()> {
    let mut files = vec![
        Staged::write(&out.join("odometry.tum"), |file| tum::write(file, &estimate.odometry))?,
        Staged::write(&out.join("trajectory.tum"), |file| tum::write(file, &estimate.trajectory))?,
        Staged::write(&out.join("report.html"), |file| file.write_all(report.as_bytes()))?,
        Staged::write(&out.join("summary.json"), |file| {
            writeln!(file, "{}", serde_json::to_string_pretty(summary)?)
        })?,
    ];
    let map = out.join("map.ply");
    match &estimate.map {
        Some((points, _)) => files.push(Staged::write(&map, |file| ply::write_points(file, points))?),
        // An earlier run's map does not belong with this run's poses.
        None if map.exists() => std::fs::remove_file(&map).map_err(Error::unwritable(&map))?,
        None => {}
    }
    files.into_iter().try_for_each(Staged::commit)
}
