//! `surefoot simulate` and `surefoot demo`.

use std::path::Path;

use surefoot_geometry::Pose;
use surefoot_io::Result;
use surefoot_io::export::write_whole;
use surefoot_sim::{Scenario, Simulation, write_survey};

use crate::arguments::{Input, Run, Simulate};
use crate::terminal::{Progress, say};

pub(crate) fn simulate(arguments: &Simulate) -> Result<()> {
    let seconds = arguments.seconds.map_or(arguments.scenario.seconds, f64::from);
    let scenario = Scenario { seed: arguments.seed, seconds, ..arguments.scenario };
    record(scenario, &arguments.out)?;
    let Some(millions) = arguments.survey else { return Ok(()) };
    let points: Vec<_> = Simulation::new(scenario).survey(1_000_000 * usize::from(millions)).collect();
    write_whole(&arguments.out.join("survey.ply"), |file| write_survey(file, &points, &Pose::identity()))
}

pub(crate) fn demo(out: &Path) -> Result<()> {
    let recording = out.join("recording");
    record(Scenario::QUADRUPED, &recording)?;
    crate::run::run(&Run {
        input: Input {
            recordings: vec![recording.join("bag")],
            calib: vec![recording.join("imu.yaml"), recording.join("camchain.yaml")],
            config: Some(recording.join("rig.yaml")),
            ..Input::default()
        },
        out: out.to_owned(),
        truth: Some(recording.join("truth/trajectory.tum")),
        ..Run::default()
    })
}

fn record(scenario: Scenario, out: &Path) -> Result<()> {
    let simulation = Simulation::new(scenario);
    let progress = Progress::new("simulating");
    let show = |message: &surefoot_io::Message| {
        progress.set(message.received.since(Simulation::START) / simulation.duration())
    };
    simulation.write(out, simulation.messages().inspect(show))?;
    drop(progress);
    say(format!("{:<12} a walk of {:.0} s, in {}", "simulated", simulation.duration(), out.display()));
    Ok(())
}
