//! The result folder. Older results stay until all the new files are whole.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use surefoot_atlas::{Part, Writer, export};
use surefoot_io::export::{Staged, tum};
use surefoot_io::{Error, Plan, Result};

use crate::estimate::Estimate;
use crate::pipeline::STAGES;
use crate::report;
use crate::summary::Summary;
use crate::terminal::say;

/// Some inputs' paths, for messages.
pub(crate) fn name_of(paths: &[PathBuf]) -> String {
    paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ")
}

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

/// Writes the results of a merge or an import, which have no live poses.
pub(crate) fn write_without_recording(
    name: &str,
    plan: &Plan,
    estimate: Estimate,
    started: Instant,
    out: &Path,
    atlas: &mut [Writer],
) -> Result<()> {
    let estimate = Estimate { is_merged: true, cpu: STAGES.map(|stage| (stage, 0.0)).into(), ..estimate };
    let summary = Summary::new(plan, None, Default::default(), &estimate, None, started.elapsed());
    write(out, &estimate, &summary, &report::render(name, plan, &summary, &estimate, None, None), atlas)
}

/// Writes the files, lets the new atlas replace an older one, and says where they are.
pub(crate) fn write(
    out: &Path,
    estimate: &Estimate,
    summary: &Summary,
    report: &str,
    atlas: &mut [Writer],
) -> Result<()> {
    let mut files = Vec::new();
    let odometry = out.join("odometry.tum");
    let trajectory = estimate.corrected.in_site(&estimate.trajectory);
    for (path, poses) in [(&odometry, &estimate.odometry), (&out.join("trajectory.tum"), &trajectory)] {
        files.push(Staged::write(path, |file| tum::write(file, poses))?);
    }
    files.push(Staged::write(&out.join("report.html"), |file| file.write_all(report.as_bytes()))?);
    files.push(Staged::write(&out.join("summary.json"), |file| {
        writeln!(file, "{}", serde_json::to_string_pretty(summary)?)
    })?);
    match &estimate.map {
        Some((own, _)) => files.extend(export::stage(out, own)?),
        None => Part::Submaps.remove(out)?,
    }
    atlas.iter_mut().try_for_each(Writer::finish)?;
    export::commit(out, files)?;

    if estimate.is_merged {
        std::fs::remove_file(&odometry).map_err(Error::unwritable(&odometry))?;
    }
    summary.headlines().iter().for_each(|(subject, line)| say(format!("{subject:<12} {line}")));
    say(format!("{:<12} {}", "report", out.join("report.html").display()));
    Ok(())
}
