//! What a node has to say of itself, for its log and for `/diagnostics`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use surefoot_types::Stamp;

use crate::convert;
use crate::inbox::locked;

/// As `DiagnosticStatus` numbers them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Ok = 0,
    Warn = 1,
    Error = 2,
}

#[derive(PartialEq, Eq)]
struct Problem {
    level: Level,
    text: String,
}

#[derive(Default)]
struct Notes {
    /// By subject.
    problems: BTreeMap<String, Problem>,
    values: BTreeMap<String, String>,
    /// The newest sensor time that has been handled.
    now: Stamp,
}

/// Where any thread of a node posts its state. A problem that is new is logged too.
#[derive(Clone)]
pub(crate) struct Board {
    logger: String,
    notes: Arc<Mutex<Notes>>,
}

impl Board {
    pub(crate) fn new(logger: &str) -> Self {
        Self { logger: logger.to_owned(), notes: Arc::default() }
    }

    pub(crate) fn info(&self, text: &str) {
        r2r::log_info!(&self.logger, "{}", printable(text));
    }

    pub(crate) fn warn(&self, text: &str) {
        r2r::log_warn!(&self.logger, "{}", printable(text));
    }

    /// Posts or withdraws something that keeps the node from working.
    pub(crate) fn set_fault(&self, subject: &str, text: Option<String>) {
        self.set_problem(subject, text.map(|text| Problem { level: Level::Error, text }));
    }

    /// Posts or withdraws something that the user should know.
    pub(crate) fn set_warning(&self, subject: &str, text: Option<String>) {
        self.set_problem(subject, text.map(|text| Problem { level: Level::Warn, text }));
    }

    /// The same for a warning whose figures keep changing. Only its first text is logged.
    pub(crate) fn revise_warning(&self, subject: &str, text: Option<String>) {
        if let Some((known, text)) = locked(&self.notes).problems.get_mut(subject).zip(text.as_ref()) {
            return known.text.clone_from(text);
        }
        self.set_warning(subject, text);
    }

    pub(crate) fn set_value(&self, key: &str, value: impl ToString) {
        locked(&self.notes).values.insert(key.to_owned(), value.to_string());
    }

    pub(crate) fn set_time(&self, now: Stamp) {
        locked(&self.notes).now = now;
    }

    /// All that is posted, as the status of the node with this name.
    pub(crate) fn diagnostics(&self, name: &str) -> DiagnosticArray {
        let notes = locked(&self.notes);
        let texts: Vec<&str> = notes.problems.values().map(|problem| problem.text.as_str()).collect();
        let pair = |(key, value): (&String, &String)| KeyValue { key: key.clone(), value: value.clone() };
        let status = DiagnosticStatus {
            level: notes.problems.values().map(|problem| problem.level).max().unwrap_or(Level::Ok) as u8,
            name: name.to_owned(),
            message: if texts.is_empty() { "ok".to_owned() } else { texts.join(" | ").replace('\0', " ") },
            hardware_id: "surefoot".to_owned(),
            values: notes.values.iter().map(pair).collect(),
        };
        DiagnosticArray { header: convert::header(notes.now, ""), status: vec![status] }
    }

    fn set_problem(&self, subject: &str, problem: Option<Problem>) {
        let problems = &mut locked(&self.notes).problems;
        let Some(problem) = problem else { return drop(problems.remove(subject)) };
        if problems.get(subject) != Some(&problem) {
            self.warn(&problem.text);
            problems.insert(subject.to_owned(), problem);
        }
    }
}

/// The logger takes C's format strings, so a percent sign would be read as a placeholder.
fn printable(text: &str) -> String {
    text.replace('%', " percent").replace(char::is_control, " ")
}
