//! `/diagnostics`: silent topics, dead front ends, lag, and whatever the workers have to say.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use r2r::Publisher;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use surefoot_io::Message;
use surefoot_types::Stamp;

use crate::convert;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::node::Node;
use crate::subscriptions::Subscriptions;

const PERIOD: Duration = Duration::from_secs(1);
/// A topic is silent after this long, and a node lags if a message has waited a quarter of it.
const SILENCE: Duration = Duration::from_secs(2);
const OK: u8 = 0;
const WARN: u8 = 1;
const ERROR: u8 = 2;

#[derive(Default)]
struct Notes {
    /// By subject, with their levels.
    problems: BTreeMap<String, (u8, String)>,
    values: BTreeMap<String, String>,
    /// The newest sensor time that has been handled.
    now: Stamp,
}

/// Where any thread of a node posts its state. What is new there is logged too.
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
        self.set_problem(subject, text.map(|text| (ERROR, text)));
    }

    /// Posts or withdraws something that the user should know.
    pub(crate) fn set_warning(&self, subject: &str, text: Option<String>) {
        self.set_problem(subject, text.map(|text| (WARN, text)));
    }

    fn set_problem(&self, subject: &str, problem: Option<(u8, String)>) {
        let problems = &mut locked(&self.notes).problems;
        let Some(problem) = problem else { return drop(problems.remove(subject)) };
        if problems.get(subject) != Some(&problem) {
            self.warn(&problem.1);
            problems.insert(subject.to_owned(), problem);
        }
    }

    pub(crate) fn set_value(&self, key: &str, value: impl ToString) {
        locked(&self.notes).values.insert(key.to_owned(), value.to_string());
    }

    pub(crate) fn set_time(&self, now: Stamp) {
        locked(&self.notes).now = now;
    }
}

/// The logger takes C's format strings.
fn printable(text: &str) -> String {
    text.replace('%', " percent").replace(char::is_control, " ")
}

pub(crate) struct Reporter {
    name: String,
    publisher: Publisher<DiagnosticArray>,
    started: Instant,
    reported: Instant,
    shed: u64,
}

impl Reporter {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let name = node.ros.fully_qualified_name()?;
        let now = Instant::now();
        Ok(Self {
            name,
            publisher: node.publisher("/diagnostics", 10)?,
            started: now,
            reported: now,
            shed: 0,
        })
    }

    pub(crate) fn report(&mut self, board: &Board, subscriptions: &Subscriptions, inbox: &Inbox<Message>) {
        if self.reported.elapsed() < PERIOD {
            return;
        }
        self.reported = Instant::now();
        let mut silent = Vec::new();
        for (input, _, subscription) in &subscriptions.inputs {
            let name = subscription.as_ref().map_or(&input.name, |subscription| &subscription.topic.name);
            if input.is_needed
                && subscription
                    .as_ref()
                    .and_then(|subscription| subscription.last)
                    .unwrap_or(self.started)
                    .elapsed()
                    > SILENCE
            {
                silent.push(format!("the {} is silent on {name}", input.role));
            }
            subscription
                .iter()
                .for_each(|subscription| board.set_value(&format!("received {name}"), subscription.count));
        }
        board.set_fault(
            "silence",
            (!silent.is_empty())
                .then(|| format!("{}. Start it, remap it, or leave it out of `use`", silent.join("; "))),
        );
        let shed = inbox.shed();
        let lag = inbox.lag();
        let is_overloaded =
            std::mem::replace(&mut self.shed, shed.values().sum()) < self.shed || lag > SILENCE / 4;
        board.set_warning(
            "lag",
            is_overloaded.then(|| {
                "lagging: input comes faster than it is processed, so old frames and scans are shed".into()
            }),
        );
        board.set_value("lag_s", format!("{:.3}", lag.as_secs_f64()));
        shed.iter().for_each(|(topic, count)| board.set_value(&format!("shed {topic}"), count));

        let notes = locked(&board.notes);
        let texts: Vec<&str> = notes.problems.values().map(|(_, text)| text.as_str()).collect();
        let status = DiagnosticStatus {
            level: notes.problems.values().map(|(level, _)| *level).max().unwrap_or(OK),
            name: self.name.clone(),
            message: if texts.is_empty() { "ok".to_owned() } else { texts.join(" | ").replace('\0', " ") },
            hardware_id: "surefoot".to_owned(),
            values: notes
                .values
                .iter()
                .map(|(key, value)| KeyValue { key: key.clone(), value: value.clone() })
                .collect(),
        };
        convert::send(
            &self.publisher,
            &DiagnosticArray { header: convert::header(notes.now, ""), status: vec![status] },
        );
    }
}
