//! Publishes `/diagnostics`: silent topics, dead front ends, lag, and whatever the workers have posted.

use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::DiagnosticArray;
use r2r::{Publisher, QosProfile};
use surefoot_io::Message;

use crate::convert;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::Inbox;
use crate::subscriptions::Subscriptions;

/// Between two reports, as is usual on `/diagnostics`.
const PERIOD: Duration = Duration::from_secs(1);
/// A topic that has had no message for this long is silent.
const SILENCE: Duration = Duration::from_secs(2);
/// A node lags if a message has waited this long in its inbox.
const MAX_LAG: Duration = Duration::from_millis(500);

pub(crate) struct Reporter {
    name: String,
    publisher: Publisher<DiagnosticArray>,
    started: Instant,
    reported: Instant,
    /// The messages that had been shed by the last report.
    shed: u64,
}

impl Reporter {
    pub(crate) fn new(node: &mut r2r::Node) -> Result<Self> {
        let now = Instant::now();
        Ok(Self {
            name: node.fully_qualified_name()?,
            publisher: node.create_publisher("/diagnostics", QosProfile::default().keep_last(10))?,
            started: now,
            reported: now,
            shed: 0,
        })
    }

    /// Publishes, if it is time.
    pub(crate) fn report(&mut self, board: &Board, subscriptions: &Subscriptions, inbox: &Inbox<Message>) {
        if self.reported.elapsed() >= PERIOD {
            self.reported = Instant::now();
            self.post_topics(board, subscriptions);
            self.post_load(board, inbox);
            convert::send(&self.publisher, &board.diagnostics(&self.name));
        }
    }

    fn post_topics(&self, board: &Board, subscriptions: &Subscriptions) {
        for (topic, count) in subscriptions.received() {
            board.set_value(&format!("received {topic}"), count);
        }
        let silent =
            subscriptions.silent(|last_heard| last_heard.unwrap_or(self.started).elapsed() > SILENCE);
        let fault = format!("{}. Start it, remap it, or leave it out of `use`", silent.join("; "));
        board.set_fault("silence", (!silent.is_empty()).then_some(fault));
    }

    fn post_load(&mut self, board: &Board, inbox: &Inbox<Message>) {
        let shed = inbox.shed();
        let lag = inbox.lag();
        let shed_before = std::mem::replace(&mut self.shed, shed.values().sum());
        let is_overloaded = self.shed > shed_before || lag > MAX_LAG;
        let warning = "lagging: input comes faster than it is processed, so old frames and scans are shed";
        board.set_warning("lag", is_overloaded.then(|| warning.to_owned()));
        board.set_value("lag_s", format!("{:.3}", lag.as_secs_f64()));
        for (topic, count) in shed {
            board.set_value(&format!("shed {topic}"), count);
        }
    }
}
