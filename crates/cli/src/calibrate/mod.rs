//! `surefoot calibrate`: the estimates of `run`, over the whole recording and to convergence, written down.

mod alignment;
mod comparison;
mod files;

use std::path::Path;
use std::time::Instant;

use surefoot_io::{Error, Plan, Result};
use surefoot_types::{CalibrationMode, Quantity, SensorKind};

use crate::arguments::Input;
use crate::passes::{self, Pass, Passes};
use crate::summary::Summary;
use crate::summary::calibration::real_sensors;
use crate::timeline::Timeline;
use crate::{interrupt, report, results, terminal};

/// The passes that may move the first guess itself.
const MAX_GUESSES: usize = 3;
/// It is moved if a sensor is turned by more than this many radians, since a stereo pair's tolerances are linear.
const MAX_LINEAR_TURN: f64 = 0.06;
/// The passes with the calibration held. Each is one step of Gauss-Newton over the whole recording.
const MAX_STEPS: usize = 4;
/// They end once no sensor moves by more than this share of a large change.
const CONVERGED: f64 = 0.15;
/// The mapper runs beside the estimators.
const THREADS: usize = 2;

pub(crate) fn calibrate(input: &Input, out: &Path) -> Result<()> {
    passes::on_one_thread(|| process(input, out))
}

fn process(input: &Input, out: &Path) -> Result<()> {
    let started = Instant::now();
    let plan = prepare(input)?;
    results::check_folder(out)?;
    // The stages page their maps out.
    let scratch = tempfile::tempdir_in(out).map_err(Error::unwritable(out))?;
    interrupt::listen();
    terminal::conclusions(&plan.remarks);
    terminal::warn(&plan.remarks.warnings);
    let mut passes = Passes {
        input,
        out: scratch.path(),
        atlas: None,
        initial_pose: None,
        threads: THREADS,
        plan,
        models: None,
        corrected: Vec::new(),
    };

    let before = measure_as_given(&mut passes);
    alignment::align_with_gyro(&mut passes)?;
    let mut timeline = follow_from_guess(&mut passes)?;
    let mut steps = 0;
    let Pass { mut estimate, recording, tallies, .. } = loop {
        let mut pass = passes.replay("refining", &timeline)?;
        let distance = |own: &surefoot_types::SensorEstimate| own.best.distance(&own.applied);
        let has_converged = pass.estimate.calibration.last().iter().all(|own| distance(own) < CONVERGED);
        pass.estimate.calibration = pass.estimate.calibration.at_best();
        steps += 1;
        if has_converged || steps == MAX_STEPS || interrupt::requested() {
            break pass;
        }
        timeline = pass.discard().calibration;
    };
    if interrupt::requested() {
        return Err(Error::unwritable(out)(std::io::Error::other(
            "interrupted before the calibration was found",
        )));
    }

    let plan = &passes.plan;
    let mut summary = Summary::new(plan, Some(&recording), tallies, &estimate, None, started.elapsed());
    summary.warnings.extend(real_sensors(plan, &estimate.calibration).flat_map(|own| plan.unshown(&own)));
    terminal::warn(&summary.warnings[plan.remarks.warnings.len()..]);
    estimate.lights.retain(|(_, light)| light.thermal_span().is_none());
    let comparison = comparison::of(before, comparison::Side::new(plan, &estimate));
    let report = report::render(&input.name(), plan, &summary, &estimate, None, Some(comparison));
    files::write(out, &passes, &estimate, &summary, &report)
}

/// The plan. Sensors that nothing places are taken to be at the IMU, and looked for widely.
fn prepare(input: &Input) -> Result<Plan> {
    let mut settings = input.settings()?;
    settings.closes_loops = false;
    settings.forget_light();
    let placed = passes::plan(input, &settings).map(|plan| plan.rig.sensors().len());
    settings.guesses_mounts = true;
    let mut plan = passes::plan(input, &settings)?;
    if !plan.rig.has(SensorKind::Lidar) && !plan.rig.has(SensorKind::Camera) {
        let cause = "there is no LiDAR and no frame camera to calibrate";
        return Err(Error::input(input.name(), cause, "Record one, or name it in --use."));
    }
    plan.rig.calibration.is_rough = !placed.is_ok_and(|count| count == plan.rig.sensors().len());
    Ok(plan)
}

/// How well the given calibration fits. None if a run refuses it.
fn measure_as_given(passes: &mut Passes) -> Option<comparison::Side> {
    let warnings = passes.plan.remarks.warnings.len();
    passes.plan.rig.calibration.mode = CalibrationMode::Off;
    let estimate = passes.pass("as given").ok().map(Pass::discard);
    // A wrong mount may have passed for another fault. A true one is found again.
    passes.corrected.clear();
    passes.plan.remarks.warnings.truncate(warnings);
    Some(comparison::Side::new(&passes.plan, &estimate?))
}

/// Lets the calibration follow the walk. If it moves far, the result is the first guess of another pass.
fn follow_from_guess(passes: &mut Passes) -> Result<Timeline> {
    passes.plan.rig.calibration.mode = CalibrationMode::Online;
    passes.plan.rig.calibration.is_guess = true;
    let mut guesses = 0;
    loop {
        let estimate = passes.pass("calibrating")?.discard();
        if estimate.trajectory.is_empty() && !interrupt::requested() {
            let cure = "Run `surefoot run` on it, whose warnings say why.";
            return Err(Error::input(passes.input.name(), "no pose could be estimated", cure));
        }
        let estimates = estimate.calibration.last();
        guesses += 1;
        if guesses == MAX_GUESSES
            || estimates.iter().all(|own| own.best.size(Quantity::Rotation) < MAX_LINEAR_TURN)
        {
            return Ok(estimate.calibration.at_best());
        }
        let mounts = estimates.iter().map(|own| (own.sensor, own.best.extrinsics(&own.given)));
        alignment::move_housings(&mut passes.plan, mounts);
    }
}
