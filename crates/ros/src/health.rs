//! Publishes the estimate's health, also when nothing comes in that could change it.

use std::time::{Duration, Instant};

use r2r::Publisher;
use r2r::std_msgs::msg::Bool;
use r2r::surefoot_msgs::msg as msgs;
use surefoot_backend::{Health, State};
use surefoot_types::Stamp;

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;

/// An unchanged health is published again after this long.
const REPEAT_PERIOD: Duration = Duration::from_millis(500);
/// An estimate that has not moved on for this long is lost.
const STALE_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct HealthPublisher {
    publisher: Publisher<msgs::Health>,
    in_lift: Publisher<Bool>,
    is_in_lift: bool,
    board: Board,
    message: msgs::Health,
    /// When the smoother last gave an estimate.
    updated: Instant,
    /// None if the message has changed since.
    published: Option<Instant>,
}

impl HealthPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let message = msgs::Health { reason: "waiting for the sensors".to_owned(), ..Default::default() };
        Ok(Self {
            publisher: node.publisher("surefoot/health", 10)?,
            in_lift: node.publisher("surefoot/in_lift", 10)?,
            is_in_lift: false,
            board: node.board.clone(),
            message,
            updated: Instant::now(),
            published: None,
        })
    }

    /// `waiting` says why there is no estimate yet.
    pub(crate) fn update(&mut self, stamp: Stamp, health: &Health, waiting: Option<String>) {
        self.message.header = convert::header(stamp, "");
        self.message.sources = health.sources.iter().map(|(source, _)| source.to_string()).collect();
        self.message.statuses = health.sources.iter().map(|(_, status)| status.to_string()).collect();
        self.updated = Instant::now();
        if std::mem::replace(&mut self.is_in_lift, health.is_in_lift) != health.is_in_lift {
            self.published = None;
        }
        self.set(health.state, waiting.unwrap_or_else(|| health.reason()));
    }

    /// Publishes the health if it has changed, or is due to be repeated.
    pub(crate) fn publish(&mut self) {
        if self.updated.elapsed() > STALE_AFTER && self.message.state != code(State::Initialising) {
            self.set(State::Lost, "no sensor is heard".to_owned());
        }
        if self.published.is_none_or(|published| published.elapsed() > REPEAT_PERIOD) {
            send(&self.in_lift, &Bool { data: self.is_in_lift });
            send(&self.publisher, &self.message);
            self.published = Some(Instant::now());
        }
    }

    fn set(&mut self, state: State, reason: String) {
        if code(state) != self.message.state || reason != self.message.reason {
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
        State::Initialising => msgs::Health::INITIALISING as u8,
        State::Good => msgs::Health::GOOD as u8,
        State::Degraded => msgs::Health::DEGRADED as u8,
        State::Lost => msgs::Health::LOST as u8,
    }
}
