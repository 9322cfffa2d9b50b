//! The result folder. Older results stay until all the new files are whole.

use std::io::Write;
use std::path::Path;

use surefoot_io::export::{Staged, map, tum};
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
    if let Some((own, _)) = &estimate.map {
        files.extend(map::stage(out, own)?);
    }
    map::commit(out, files)
}
