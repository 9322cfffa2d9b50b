//! Streams a recording through the pipeline, as often as it takes.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use surefoot_atlas::{Atlas, Writer};
use surefoot_geometry::Pose;
use surefoot_graph::PriorMap;
use surefoot_io::{Decoder, Plan, Recording, Result, Settings, Survey, Tally};
use surefoot_segmenter::Models;
use surefoot_types::{CalibrationMode, Finding, Measurement, Response, SensorKind};

use crate::arguments::Input;
use crate::estimate::Estimate;
use crate::interrupt;
use crate::pipeline::{Ending, Pipeline, too_many_threads};
use crate::terminal::{self, Progress};
use crate::timeline::Timeline;

/// What all passes share.
pub(crate) struct Passes<'a> {
    pub(crate) input: &'a Input,
    /// Where the stages save their atlas as they go.
    pub(crate) out: &'a Path,
    /// The atlas to localise in.
    pub(crate) atlas: Option<&'a Path>,
    /// Roughly where the walk starts there, in its cloud's coordinates.
    pub(crate) initial_pose: Option<Pose>,
    pub(crate) threads: usize,
    pub(crate) plan: Plan,
    /// The segmenter's, if it is on.
    pub(crate) models: Option<Arc<Models>>,
    /// The faults that the decoder undoes.
    pub(crate) corrected: Vec<Finding>,
}

/// What is left of one pass through the whole recording.
pub(crate) struct Pass {
    pub(crate) estimate: Estimate,
    pub(crate) writers: Vec<Writer>,
    pub(crate) recording: Recording,
    pub(crate) tallies: BTreeMap<String, Tally>,
}

impl Pass {
    /// Its estimate, without its atlas.
    pub(crate) fn discard(mut self) -> Estimate {
        self.writers.iter_mut().for_each(Writer::discard);
        self.estimate
    }
}

/// Does some work on one thread. Without a pool of its own, a stage on this thread would spread over all cores.
pub(crate) fn on_one_thread(work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(too_many_threads)?.install(work)
}

/// The plan from a recording's first seconds.
pub(crate) fn plan(input: &Input, settings: &Settings) -> Result<Plan> {
    let mut head = Recording::open(&input.recordings)?;
    let survey = Survey::of_start(input.name(), &mut head, |survey| Plan::new(survey, settings).is_ok());
    Plan::new(&survey, settings).inspect_err(|_| terminal::warn(head.warnings()))
}

impl Passes<'_> {
    /// A pass with the calibration of an earlier one, from the start.
    pub(crate) fn replay(&mut self, activity: &'static str, timeline: &Timeline) -> Result<Pass> {
        self.plan.rig.calibration.mode = CalibrationMode::Replay;
        self.pass_with(activity, timeline)
    }

    /// A pass with the plan's calibration.
    pub(crate) fn pass(&mut self, activity: &'static str) -> Result<Pass> {
        self.pass_with(activity, &Timeline::default())
    }

    /// Gives each measurement to `take`, until that returns false. Returns the recording and the tallies.
    pub(crate) fn stream(
        &self,
        activity: &'static str,
        mut take: impl FnMut(Measurement) -> bool,
    ) -> Result<(Recording, BTreeMap<String, Tally>)> {
        let mut recording = Recording::open(&self.input.recordings)?;
        let mut decoders = [Decoder::for_mapper(&self.plan), Decoder::new(&self.plan)];
        for finding in &self.corrected {
            decoders.iter_mut().for_each(|decoder| decoder.respond_to(finding));
        }
        let progress = Progress::new(activity);
        while let Some(message) = recording.next().filter(|_| !interrupt::requested()) {
            if !decoders.iter_mut().filter_map(|decoder| decoder.decode(&message)).all(&mut take) {
                break;
            }
            progress.set(recording.progress());
        }
        Ok((recording, decoders.iter().flat_map(Decoder::tallies).collect()))
    }

    /// The places of the atlas that the plan's sensors can recognise, if one was given.
    fn prior_map(&self) -> Result<Option<PriorMap>> {
        let sensors: Vec<SensorKind> = self.plan.rig.sensors().iter().map(|sensor| sensor.id.kind).collect();
        self.atlas.map(|folder| Atlas::open(folder)?.prior_map(&sensors, false)).transpose()
    }

    /// Runs, and runs again from the start whenever a stage finds a fault that the decoder can undo.
    fn pass_with(&mut self, activity: &'static str, timeline: &Timeline) -> Result<Pass> {
        loop {
            let mut pipeline = Pipeline::new(
                &self.plan,
                self.models.clone(),
                self.prior_map()?,
                self.initial_pose,
                timeline.schedule(),
                self.out,
                self.threads,
            )?;
            let (recording, tallies) = self.stream(activity, |measurement| {
                pipeline.push(measurement);
                !pipeline.is_alarmed()
            })?;
            let (ending, mut writers) = pipeline.finish();
            let finding = match ending {
                Ending::Finished(outcome) => {
                    let estimate = outcome.inspect_err(|_| writers.iter_mut().for_each(Writer::discard))?;
                    return Ok(Pass { estimate, writers, recording, tallies });
                }
                Ending::Faulty(finding) => finding,
            };
            writers.iter_mut().for_each(Writer::discard);
            // A fault that comes back after its correction is something else.
            if finding.fault.response() == Response::Refuse
                || self.corrected.iter().any(|earlier| earlier.is_like(&finding))
            {
                return Err(self.plan.error_for(&finding));
            }
            let warning = self.plan.warning_for(&finding);
            terminal::complain("warning", &warning);
            self.plan.remarks.warnings.push(warning);
            self.corrected.push(finding);
        }
    }
}
