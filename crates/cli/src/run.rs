//! `surefoot run`: survey the recording, stream it through the pipeline, write the results.

use std::collections::BTreeMap;
use std::mem::discriminant;
use std::time::Instant;

use surefoot_atlas::{Atlas, Writer};
use surefoot_graph::PriorMap;
use surefoot_io::export::tum;
use surefoot_io::{Decoder, Error, Plan, Recording, Result, Survey, Tally};
use surefoot_types::{Finding, Response, SensorKind};

use crate::arguments::Run;
use crate::estimate::Estimate;
use crate::evaluation::Evaluation;
use crate::pipeline::{Ending, Pipeline, too_many_threads};
use crate::summary::Summary;
use crate::terminal::{self, Progress};
use crate::{interrupt, report, results};

pub(crate) fn run(arguments: &Run) -> Result<()> {
    // Without a pool of its own, a stage on this thread would spread over all cores.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(too_many_threads)?;
    pool.install(|| process(arguments))
}

/// Runs, and runs again from the start whenever a stage finds a fault that the decoder can undo.
fn process(arguments: &Run) -> Result<()> {
    let started = Instant::now();
    let truth = arguments.truth.as_deref().map(tum::read).transpose()?;
    let mut plan = prepare(arguments)?;
    let mut prior = prior_map(arguments, &plan)?;
    results::check_folder(&arguments.out)?;
    interrupt::listen();
    terminal::conclusions(&plan.remarks);
    warn(&plan.remarks.warnings);

    let mut corrected: Vec<Finding> = Vec::new();
    loop {
        let Pass { ending, mut writers, recording, tallies } = stream(arguments, &plan, prior, &corrected)?;
        let finding = match ending {
            Ending::Faulty(finding) => finding,
            Ending::Finished(estimate) => {
                let outcome = estimate.and_then(|estimate| {
                    let evaluation = truth.as_deref().map(|truth| Evaluation::new(&estimate, truth));
                    let summary = Summary::new(
                        &plan,
                        Some(&recording),
                        tallies,
                        &estimate,
                        evaluation.as_ref(),
                        started.elapsed(),
                    );
                    warn(&summary.warnings[plan.remarks.warnings.len()..]);
                    check_worth(arguments, &estimate)?;
                    let report = report::render(
                        &arguments.input.name(),
                        &plan,
                        &summary,
                        &estimate,
                        evaluation.flatten().as_ref(),
                    );
                    results::write(&arguments.out, &estimate, &summary, &report, &mut writers)
                });
                return outcome.inspect_err(|_| writers.iter_mut().for_each(Writer::discard));
            }
        };
        writers.iter_mut().for_each(Writer::discard);
        // A fault that comes back after its correction is something else.
        let is_same = |earlier: &Finding| {
            earlier.sensor == finding.sensor && discriminant(&earlier.fault) == discriminant(&finding.fault)
        };
        if finding.fault.response() == Response::Refuse || corrected.iter().any(is_same) {
            return Err(plan.error_for(&finding));
        }
        let warning = plan.warning_for(&finding);
        terminal::complain("warning", &warning);
        plan.remarks.warnings.push(warning);
        corrected.push(finding);
        prior = prior_map(arguments, &plan)?;
    }
}

/// What is left of one pass through the recording.
struct Pass {
    ending: Ending,
    writers: Vec<Writer>,
    recording: Recording,
    tallies: BTreeMap<String, Tally>,
}

/// Streams the recording through the pipeline, with some faults undone, until it ends or shows another.
fn stream(arguments: &Run, plan: &Plan, prior: Option<PriorMap>, corrected: &[Finding]) -> Result<Pass> {
    let mut recording = Recording::open(&arguments.input.recordings)?;
    let mut decoders = [Decoder::for_mapper(plan), Decoder::new(plan)];
    for finding in corrected {
        decoders.iter_mut().for_each(|decoder| decoder.respond_to(finding));
    }
    let threads = arguments.threads.map_or(1, usize::from);
    let mut pipeline = Pipeline::new(plan, prior, &arguments.out, threads)?;
    let progress = Progress::new("estimating");
    while let Some(message) = recording.next().filter(|_| !interrupt::requested() && !pipeline.is_alarmed()) {
        decoders
            .iter_mut()
            .filter_map(|decoder| decoder.decode(&message))
            .for_each(|measurement| pipeline.push(measurement));
        progress.set(recording.progress());
    }
    let (ending, writers) = pipeline.finish();
    Ok(Pass { ending, writers, recording, tallies: decoders.iter().flat_map(Decoder::tallies).collect() })
}

/// The places of the atlas that the plan's sensors can recognise, if one was given.
fn prior_map(arguments: &Run, plan: &Plan) -> Result<Option<PriorMap>> {
    let sensors: Vec<SensorKind> = plan.rig.sensors().iter().map(|sensor| sensor.id.kind).collect();
    arguments.atlas.as_deref().map(|folder| Atlas::open(folder)?.prior_map(&sensors, false)).transpose()
}

/// The plan. Whatever can be refused is refused here, before the work.
fn prepare(arguments: &Run) -> Result<Plan> {
    let input = &arguments.input;
    let mut settings = arguments.input.settings()?;
    settings.maps = !arguments.no_map;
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
    let mut head = Recording::open(&input.recordings)?;
    let survey = Survey::of_start(input.name(), &mut head, |survey| Plan::new(survey, &settings).is_ok());
    Plan::new(&survey, &settings).inspect_err(|_| warn(head.warnings()))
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
        Some(atlas) => {
            let cause = format!("no place of this atlas was recognised in {name}");
            Err(Error::file(atlas, cause, "Check that it is of this building, or run without --atlas."))
        }
        None => Ok(()),
    }
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| terminal::complain("warning", warning));
}
