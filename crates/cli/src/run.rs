//! `surefoot run`: survey the recording, stream it through the pipeline, write the results.

use std::time::Instant;

use surefoot_atlas::{Atlas, Part, Writer};
use surefoot_io::export::tum;
use surefoot_io::{Decoder, Error, Plan, Recording, Result, Survey};

use crate::arguments::Run;
use crate::evaluation::Evaluation;
use crate::pipeline::Pipeline;
use crate::summary::Summary;
use crate::terminal::{self, Progress};
use crate::{interrupt, results};

pub(crate) fn run(arguments: &Run) -> Result<()> {
    let threads = usize::from(arguments.threads.unwrap_or(1));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool = pool.map_err(|cause| Error::input("--threads", cause, "Ask for fewer threads."))?;
    let mut writers = [Part::Graph, Part::Submaps].map(|part| Writer::new(&arguments.out, part, []));
    pool.install(|| process(arguments, &mut writers))
        .inspect_err(|_| writers.iter_mut().for_each(Writer::discard))
}

fn process(arguments: &Run, writers: &mut [Writer; 2]) -> Result<()> {
    let (input, started) = (&arguments.input, Instant::now());
    let (mut settings, truth) = (input.settings()?, arguments.truth.as_deref().map(tum::read).transpose()?);
    settings.maps = !arguments.no_map;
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
    let mut plan = Plan::new(&survey, &settings).inspect_err(|_| warn(head.warnings()))?;
    plan.rig.closes_loops = !arguments.no_loops || atlas.is_some();
    drop((head, survey));
    let prior = atlas
        .map(|atlas| atlas.prior([!plan.rig.cameras.is_empty(), plan.rig.lidar.is_some()], false))
        .transpose()?;
    results::check_folder(&arguments.out)?;
    interrupt::listen();
    terminal::conclusions(&plan.remarks);
    warn(&plan.remarks.warnings);

    let (mut recording, mut decoders) =
        (Recording::open(&input.recordings)?, [Decoder::for_mapper(&plan), Decoder::new(&plan)]);
    let (mut pipeline, progress) =
        (Pipeline::new(&plan.rig, !arguments.no_map, prior), Progress::new("estimating"));
    while let Some(message) = recording.next().filter(|_| !interrupt::requested()) {
        decoders
            .iter_mut()
            .filter_map(|decoder| decoder.decode(&message))
            .for_each(|measurement| pipeline.push(measurement));
        pipeline.checkpoint(writers);
        progress.set(recording.progress());
    }
    drop(progress);
    let estimate = pipeline.finish(writers)?;

    let evaluation = truth.as_deref().map(|truth| Evaluation::new(&estimate, truth));
    let summary = Summary::new(
        &plan,
        Some(&recording),
        decoders.iter().flat_map(Decoder::tallies).collect(),
        &estimate,
        evaluation.as_ref(),
        started.elapsed(),
    );
    warn(&summary.warnings[plan.remarks.warnings.len()..]);
    if estimate.trajectory.is_empty() {
        return Err(match interrupt::requested() {
            true => {
                Error::unwritable(&arguments.out)(std::io::Error::other("interrupted before the first pose"))
            }
            false => Error::input(input.name(), "no pose could be estimated", "The warnings above say why."),
        });
    }
    if let Some(atlas) = arguments.atlas.as_deref().filter(|_| !estimate.corrected.is_localised) {
        let cause = format!("no place of this atlas was recognised in {}", input.name());
        return Err(Error::file(atlas, cause, "Check that it is of this building, or run without --atlas."));
    }
    let report =
        crate::report::render(&input.name(), &plan, &summary, &estimate, evaluation.flatten().as_ref());
    results::write(&arguments.out, &estimate, &summary, &report, writers)
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| terminal::complain("warning", warning));
}
