//! From live messages to measurements, by the same survey, plan and decoder as a recording's.

use std::collections::{BTreeMap, VecDeque};

use r2r::Publisher;
use r2r::builtin_interfaces::msg::Time;
use surefoot_io::message::Kind;
use surefoot_io::{Decoder, Message, Plan, Role, Settings, Survey};
use surefoot_types::{Finding, Measurement, Response, Stamp};

use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;
use crate::planning::Planning;
use crate::rewind::{Rewinds, Verdict};
use crate::{convert, inputs};

/// So many messages may wait for the first plan. Older ones make room.
const MAX_HELD: usize = 2000;
/// Likewise, their bytes.
const MAX_HELD_BYTES: usize = 64 << 20;
/// Progress is published every this many seconds of sensor time.
const PROGRESS_PERIOD: f64 = 0.05;

/// What a node does with its stage.
pub(crate) trait Host {
    /// What other nodes send it.
    type Incoming;

    /// Starts a session: the first, or another after time has started over.
    fn begin(&mut self, plan: &Plan, survey: &Survey);

    /// Takes on the sensors whose drivers started after the session.
    fn extend(&mut self, _: &Plan) {}

    fn measure(&mut self, measurement: Measurement);

    /// What its stage has found wrong with the sensors since the last call.
    fn take_findings(&mut self) -> Vec<Finding> {
        Vec::new()
    }

    /// Forgets what it has made of a sensor whose messages are corrected from now on.
    fn recover(&mut self, _: &Finding, plan: &Plan, survey: &Survey) {
        self.begin(plan, survey);
    }

    /// Another node's message, with its stamp if that tells the time. None refuses it.
    fn decode(_: &Message) -> Option<(Option<Stamp>, Self::Incoming)> {
        None
    }

    fn receive(&mut self, _: Self::Incoming) {}

    /// Publishes the progress, once all that it was given before has been handled.
    fn report(&mut self, progress: Progress) {
        progress.publish();
    }
}

/// A sensor time up to which messages have been given to the host.
pub(crate) struct Progress {
    now: Stamp,
    publisher: Publisher<Time>,
    board: Board,
}

impl Progress {
    pub(crate) fn publish(self) {
        self.board.set_time(self.now);
        convert::send(&self.publisher, &convert::time(self.now));
    }
}

/// Hands each message to a host, once there is a plan to read it by.
pub(crate) struct Intake {
    planning: Planning,
    /// The messages that wait for the first plan.
    held: VecDeque<Message>,
    planned: Option<Planned>,
    rewinds: Rewinds,
    sessions: u64,
    /// How many of other nodes' messages were not sound, by topic.
    refused: BTreeMap<String, u64>,
    progress: Publisher<Time>,
    /// The sensor time that was last published as progress.
    now: Stamp,
    board: Board,
}

struct Planned {
    plan: Plan,
    decoder: Decoder,
}

impl Intake {
    /// Subscribes to what a node of this role has to survey and to read.
    pub(crate) fn new(node: &mut Node, mut settings: Settings, role: Role) -> Result<Self> {
        settings.role = role;
        settings.named_cameras = node.list("cameras");
        settings.closes_loops = node.flag("loops", true)?;
        settings.localises = node.path("atlas").is_some();
        settings.segments =
            matches!(role, Role::Mapper { .. } | Role::Segmenter) && node.segmenter_choice()?.is_some();
        inputs::subscribe(&mut node.subscriptions, &mut settings);
        Ok(Self {
            planning: Planning::new(settings, node.subscriptions.demand(), node.board.clone()),
            held: VecDeque::new(),
            planned: None,
            rewinds: Rewinds::default(),
            sessions: 0,
            refused: BTreeMap::new(),
            progress: node.publisher("~/progress", 10)?,
            now: Stamp(i64::MIN),
            board: node.board.clone(),
        })
    }

    pub(crate) fn accept(&mut self, message: Message, host: &mut impl Host) {
        let may_use = self.planning.observe(&message, self.planned.as_ref().map(|planned| &planned.plan));
        if let Some(Planned { plan, decoder }) = &mut self.planned {
            if self.planning.revise(plan, self.now) {
                decoder.revise(plan);
                host.extend(plan);
            }
            return self.dispatch(&message, host);
        }
        if may_use {
            self.hold(message);
        }
        if let Some(now) = self.planning.longest_surveyed().map(|entry| entry.last_stamp) {
            self.report_progress(now, host);
        }
        if let Some(plan) = self.planning.first_plan() {
            self.planned = Some(Planned { decoder: Decoder::for_node(&plan), plan });
            self.begin_session(host);
            std::mem::take(&mut self.held).iter().for_each(|message| self.dispatch(message, host));
        }
    }

    fn hold(&mut self, message: Message) {
        self.held.push_back(message);
        while self.held.len() > MAX_HELD
            || self.held.iter().map(|held| held.data.len()).sum::<usize>() > MAX_HELD_BYTES
        {
            self.held.pop_front();
        }
    }

    fn begin_session(&mut self, host: &mut impl Host) {
        if let Some(Planned { plan, .. }) = &self.planned {
            host.begin(plan, self.planning.survey());
            self.sessions += 1;
            self.board.set_value("sessions", self.sessions);
        }
    }

    fn dispatch<H: Host>(&mut self, message: &Message, host: &mut H) {
        let topic = &message.topic.name;
        if message.topic.kind != Kind::Other {
            if let Some(measurement) =
                self.planned.as_mut().and_then(|planned| planned.decoder.decode(message))
            {
                self.deliver(topic, measurement.stamp(), host, |host| host.measure(measurement));
            }
            return;
        }
        match H::decode(message) {
            Some((Some(stamp), incoming)) => self.deliver(topic, stamp, host, |host| host.receive(incoming)),
            Some((None, incoming)) => host.receive(incoming),
            None => self.count_refusal(topic),
        }
    }

    /// Takes a step with something that tells the time, in the session that it belongs to.
    fn deliver<H: Host>(&mut self, topic: &str, stamp: Stamp, host: &mut H, step: impl FnOnce(&mut H)) {
        match self.rewinds.judge(topic, stamp) {
            Verdict::Stale => return,
            Verdict::Rewound => {
                self.board.warn(&format!("time went back on {topic}, so a new session starts"));
                self.begin_session(host);
            }
            Verdict::Current => {}
        }
        step(host);
        self.respond_to_findings(host);
        self.report_progress(self.rewinds.now().unwrap_or(stamp), host);
    }

    fn respond_to_findings(&mut self, host: &mut impl Host) {
        let Some(Planned { plan, decoder }) = &mut self.planned else { return };
        for finding in host.take_findings() {
            let subject = format!("fault {} {:?}", finding.sensor, std::mem::discriminant(&finding.fault));
            let text = Some(plan.warning_for(&finding));
            decoder.respond_to(&finding);
            match finding.fault.response() {
                Response::Warn => self.board.set_warning(&subject, text),
                Response::Refuse => self.board.set_fault(&subject, text),
                Response::Correct => {
                    self.board.set_warning(&subject, text);
                    // The others were found under this fault, and are found again if they are true.
                    return host.recover(&finding, plan, self.planning.survey());
                }
            }
        }
    }

    fn count_refusal(&mut self, topic: &str) {
        let count = self.refused.entry(topic.to_owned()).or_default();
        if *count == 0 {
            self.board
                .warn(&format!("{topic}: a message was refused, since it breaks the rules of its type"));
        }
        *count += 1;
        self.board.set_value(&format!("dropped as malformed {topic}"), *count);
    }

    fn report_progress(&mut self, now: Stamp, host: &mut impl Host) {
        if now.since(self.now).abs() < PROGRESS_PERIOD {
            return;
        }
        self.now = now;
        host.report(Progress { now, publisher: self.progress.clone(), board: self.board.clone() });
        for (topic, tally) in self.planned.iter().flat_map(|planned| planned.decoder.tallies()) {
            if tally.lost > 0 {
                self.board.set_value(&format!("lost {topic}"), tally.lost);
            }
            if tally.clipped > 0 {
                self.board.set_value(&format!("clipped {topic}"), tally.clipped);
            }
            for (reason, count) in tally.dropped {
                self.board.set_value(&format!("dropped as {reason} {topic}"), count);
            }
        }
    }
}
