//! What the user sees while the command runs. A closed pipe is no reason to stop.

use std::fmt::Display;
use std::io::Write;

use indicatif::{ProgressBar, ProgressStyle};
use surefoot_io::Remarks;

/// Prints a line to standard output.
pub(crate) fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{}", harmless(line));
}

/// Prints a warning or an error to standard error.
pub(crate) fn complain(kind: &str, line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{kind}: {}", harmless(line));
}

pub(crate) fn conclusions(remarks: &Remarks) {
    remarks.conclusions.iter().for_each(|(subject, conclusion)| say(format!("{subject:<12} {conclusion}")));
}

/// Names from a recording must not steer the terminal.
fn harmless(line: impl Display) -> String {
    line.to_string().replace(|c: char| c.is_control() && c != '\n', "?")
}

/// A bar that shows only on a terminal, and vanishes when dropped.
pub(crate) struct Progress(ProgressBar);

impl Progress {
    const STEPS: f64 = 1e6;

    pub(crate) fn new(task: &'static str) -> Self {
        let style = ProgressStyle::with_template("{msg:<12} {bar:40} {percent:>3}%  {eta} left");
        let bar = ProgressBar::new(Self::STEPS as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self(bar.with_message(task).with_finish(indicatif::ProgressFinish::AndClear))
    }

    pub(crate) fn set(&self, share: f64) {
        self.0.set_position((share * Self::STEPS) as u64);
    }

    pub(crate) fn advance(&self, share: f64) {
        self.0.inc((share * Self::STEPS) as u64);
    }
}

pub(crate) fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| complain("warning", warning));
}
