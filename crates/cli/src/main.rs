//! The `surefoot` command.

mod arguments;
mod atlas;
mod calibrate;
mod estimate;
mod evaluation;
mod import;
mod inspect;
mod interrupt;
mod label;
mod optimize;
mod passes;
mod photos;
mod pipeline;
mod report;
mod results;
mod run;
mod simulate;
mod summary;
mod teach;
mod terminal;
mod timeline;
mod warnings;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use surefoot_io::{Error, Result, logging};

use crate::arguments::{Arguments, Command};

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = logging::start(arguments.log.as_deref()).and_then(|()| execute(arguments.command));
    match outcome {
        Ok(()) if interrupt::requested() => ExitCode::FAILURE,
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::complain("error", &error);
            ExitCode::from(if matches!(error, Error::Input { .. }) { 2 } else { 1 })
        }
    }
}

fn execute(command: Command) -> Result<()> {
    match command {
        Command::Demo { out } => simulate::demo(&out),
        Command::Simulate(arguments) => simulate::simulate(&arguments),
        Command::Inspect(input) => inspect::inspect(&input),
        Command::Run(arguments) => run::run(&arguments),
        Command::Calibrate { input, out } => calibrate::calibrate(&input, &out),
        Command::Import(arguments) => import::import(&arguments),
        Command::Teach(arguments) => teach::teach(&arguments),
        Command::Label(arguments) => label::label(&arguments),
        Command::Merge { visits, out } => atlas::merge(&visits, &out),
        Command::Plan(route) => atlas::plan(&route),
        Command::Optimize { graph, out } => optimize::optimize(&graph, &out),
        Command::Completions { shell } => {
            print_completions(shell);
            Ok(())
        }
    }
}

/// The script is made in memory, since the generator panics if its output is closed.
fn print_completions(shell: Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "surefoot", &mut script);
    let _ = std::io::stdout().write_all(&script);
}
