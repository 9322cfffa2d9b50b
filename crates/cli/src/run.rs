//! `surefoot run`: survey the recording, stream it through the pipeline, write the results.

use std::sync::Arc;
use std::time::Instant;

use surefoot_atlas::{Atlas, Writer};
use surefoot_io::export::tum;
use surefoot_io::{Error, Plan, Result};
use surefoot_segmenter::Models;

use crate::arguments::Run;
use crate::estimate::Estimate;
use crate::evaluation::Evaluation;
use crate::passes::{self, Pass, Passes};
use crate::summary::Summary;
use crate::{interrupt, report, results, terminal};

pub(crate) fn run(arguments: &Run) -> Result<()> {
    passes::on_one_thread(|| process(arguments))
}

fn process(arguments: &Run) -> Result<()> {
    let started = Instant::now();
    let truth = arguments.truth.as_deref().map(tum::read).transpose()?;
    let mut passes = Passes {
        input: &arguments.input,
        out: &arguments.out,
        atlas: arguments.atlas.as_deref(),
        initial_pose: arguments.initial_pose,
        threads: arguments.threads.map_or(1, usize::from),
        plan: prepare(arguments)?,
        models: None,
        corrected: Vec::new(),
    };
    results::check_folder(&arguments.out)?;
    passes.models = arguments.segmenter().map(|choice| Models::load(&choice).map(Arc::new)).transpose()?;
    interrupt::listen();
    terminal::conclusions(&passes.plan.remarks);
    terminal::warn(&passes.plan.remarks.warnings);

    let Pass { estimate, mut writers, recording, tallies } = estimate(&mut passes)?;
    let plan = &passes.plan;
    let evaluation = truth.as_deref().map(|truth| Evaluation::new(&estimate, truth));
    let summary =
        Summary::new(plan, Some(&recording), tallies, &estimate, evaluation.as_ref(), started.elapsed());
    terminal::warn(&summary.warnings[plan.remarks.warnings.len()..]);
    let outcome = check_worth(arguments, &estimate).and_then(|()| {
        let report = report::render(
            &arguments.input.name(),
            plan,
            &summary,
            &estimate,
            evaluation.flatten().as_ref(),
            None,
        );
        results::write(&arguments.out, &estimate, &summary, &report, &mut writers)
    });
    outcome.inspect_err(|_| writers.iter_mut().for_each(Writer::discard))
}

/// If the rig has had to calibrate itself by much, a second pass gives the first seconds that calibration too. The
/// live poses and their health stay those of the first, as a robot would have had them.
fn estimate(passes: &mut Passes) -> Result<Pass> {
    let first = passes.pass("estimating")?;
    if !first.estimate.calibration.has_large_change() || interrupt::requested() {
        return Ok(first);
    }
    let live = Estimate { map: None, ..first.discard() };
    let second = passes.replay("calibrated", &live.calibration)?;
    Ok(Pass { estimate: second.estimate.with_live_poses_of(live), ..second })
}

/// The plan. Whatever can be refused is refused here, before the work.
fn prepare(arguments: &Run) -> Result<Plan> {
    let mut settings = arguments.input.settings()?;
    settings.maps = !arguments.no_map;
    settings.segments = arguments.segmenter().is_some();
    settings.closes_loops = !arguments.no_loops;
    settings.localises = arguments.atlas.is_some();
    let atlas = arguments.atlas.as_deref().map(Atlas::open).transpose()?;
    if atlas.as_ref().is_some_and(|atlas| atlas.lies_in(&arguments.out)) {
        return Err(Error::input(
            "-o",
            "this visit alone would replace the atlas",
            "Give another folder, and then merge the two.",
        ));
    }
    passes::plan(&arguments.input, &settings)
}

/// Refuses an estimate that should not replace older results.
fn check_worth(arguments: &Run, estimate: &Estimate) -> Result<()> {
    let name = arguments.input.name();
    match arguments.atlas.as_deref().filter(|_| !estimate.corrected.is_localised) {
        _ if estimate.trajectory.is_empty() && interrupt::requested() => {
            Err(Error::unwritable(&arguments.out)(std::io::Error::other("interrupted before the first pose")))
        }
        _ if estimate.trajectory.is_empty() => {
            Err(Error::input(name, "no pose could be estimated", "The warnings above say why."))
        }
        Some(atlas) if estimate.graph_counts.alike_places > 0 => {
            let cause =
                format!("{name} fits several places of this atlas that look alike, so it waited to the end");
            Err(Error::file(
                atlas,
                cause,
                "Say where it starts with --initial-pose, or walk on to where they differ.",
            ))
        }
        Some(atlas) => {
            let cause = format!("no place of this atlas was recognised in {name}");
            Err(Error::file(atlas, cause, "Check that it is of this building, or run without --atlas."))
        }
        None => Ok(()),
    }
}
