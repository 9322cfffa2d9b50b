//! Publishes the estimate's health, also when nothing comes in that could change it.

use std::time::{Duration, Instant};

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_backend::{Health, State};
use surefoot_types::Stamp;

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;

const PERIOD: Duration = Duration::from_millis(500);
/// An estimate that has not moved on for this long is lost.
const STALE: Duration = Duration::from_secs(2);

pub(crate) struct HealthPublisher {
    publisher: Publisher<own::Health>,
    board: Board,
    message: own::Health,
    updated: Instant,
    published: Option<Instant>,
}

impl HealthPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let message = own::Health { reason: "waiting for the sensors".to_owned(), ..Default::default() };
        Ok(Self {
            publisher: node.publisher("surefoot/health", 10)?,
            board: node.board.clone(),
            message,
            updated: Instant::now(),
            published: None,
        })
    }

    /// `waiting` says why there is no estimate yet.
    pub(crate) fn update(&mut self, stamp: Stamp, health: &Health, waiting: Option<String>) {
        let (sources, statuses) =
            health.sources.iter().map(|(source, status)| (source.to_string(), status.to_string())).unzip();
        self.message.header = convert::header(stamp, "");
        self.message.sources = sources;
        self.message.statuses = statuses;
        self.updated = Instant::now();
        self.set(health.state, waiting.unwrap_or_else(|| health.reason()));
    }

    /// Publishes what has changed, and the rest now and then.
    pub(crate) fn publish(&mut self) {
        if self.updated.elapsed() > STALE && self.message.state != code(State::Initialising) {
            self.set(State::Lost, "no sensor is heard".to_owned());
        }
        if self.published.is_none_or(|published| published.elapsed() > PERIOD) {
            send(&self.publisher, &self.message);
            self.published = Some(Instant::now());
        }
    }

    fn set(&mut self, state: State, reason: String) {
        if (code(state), &reason) != (self.message.state, &self.message.reason) {
            let text = format!("{state}: {reason}");
            match state {
                State::Lost => self.board.set_fault("health", Some(text)),
                _ => self.board.set_warning("health", (state != State::Good).then_some(text)),
            }
            self.message.state = code(state);
            self.message.reason = reason;
            self.published = None;
        }
    }
}

fn code(state: State) -> u8 {
    match state {
        State::Initialising => own::Health::INITIALISING as u8,
        State::Good => own::Health::GOOD as u8,
        State::Degraded => own::Health::DEGRADED as u8,
        State::Lost => own::Health::LOST as u8,
    }
}
