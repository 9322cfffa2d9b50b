//! From live messages to measurements, by the same survey, plan and decoder as a recording's.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};

use r2r::Publisher;
use r2r::builtin_interfaces::msg::Time;
use surefoot_io::{Decoder, Message, Plan, Settings, Survey};
use surefoot_types::{Measurement, Stamp};

use crate::convert;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::locked;
use crate::node::Node;
use crate::rewind::{Rewinds, Verdict};
use crate::role::Role;

/// A plan is made after the first of these seconds of sensor time, or if it seems to lack a part, the second.
const SURVEY: (f64, f64) = (0.3, 2.0);
/// The bytes of messages that wait for the plan.
const MOST_HELD: usize = 64 << 20;
/// Progress is told every this many seconds of sensor time.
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

    /// Another node's message if it is one that it wants, with its stamp if that tells the time.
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

pub(crate) struct Intake {
    settings: Settings,
    role: Role,
    /// It is the backend, and reads no sensor itself.
    needs_no_sensor: bool,
    closes_loops: bool,
    survey: Survey,
    held: VecDeque<Message>,
    /// The seconds that had been surveyed at the last try.
    tried: f64,
    planned: Option<(Plan, Decoder)>,
    /// The topics that the node may drop.
    useless: Arc<Mutex<BTreeSet<String>>>,
    rewinds: Rewinds,
    sessions: u64,
    progress: (Publisher<Time>, Stamp),
    board: Board,
}

impl Intake {
    /// Subscribes to the mounts, and to the sensors that a node of this role reads.
    pub(crate) fn new(node: &mut Node, mut settings: Settings, role: Role) -> Result<Self> {
        let sensors = role.subscribe(node, &mut settings);
        Ok(Self {
            role,
            needs_no_sensor: sensors.is_empty() && role == Role::Backend,
            closes_loops: node.value("loops", "true")? || node.path("atlas").is_some(),
            survey: Survey::new("the topics so far".to_owned()),
            held: VecDeque::new(),
            tried: f64::NEG_INFINITY,
            planned: None,
            useless: node.subscriptions.useless.clone(),
            rewinds: Rewinds::default(),
            sessions: 0,
            progress: (node.publisher("~/progress", 10)?, Stamp(i64::MIN)),
            board: node.board.clone(),
            settings,
        })
    }

    pub(crate) fn accept(&mut self, message: Message, host: &mut impl Host) {
        if let Some((plan, _)) = &self.planned {
            if self.role.awaits_latecomers(plan) {
                self.await_latecomers(&message, host);
            }
            return self.dispatch(&message, host);
        }
        self.survey.observe(&message);
        self.held.push_back(message);
        while self.held.len() > 2000
            || self.held.iter().map(|held| held.data.len()).sum::<usize>() > MOST_HELD
        {
            self.held.pop_front();
        }
        let sensors = self.survey.topics().filter(|entry| entry.is_sensor());
        if let Some((first, last)) =
            sensors.map(|entry| entry.extent).max_by_key(|(first, last)| last.0.saturating_sub(first.0))
        {
            self.tell_progress(last, host);
            self.try_to_plan(last.since(first), host);
        } else if self.needs_no_sensor {
            self.try_to_plan(f64::INFINITY, host);
        }
    }

    /// Plans again every second, for the drivers that have started since.
    fn await_latecomers(&mut self, message: &Message, host: &mut impl Host) {
        self.survey.observe(message);
        let (Some((plan, decoder)), now) = (&mut self.planned, self.progress.1.seconds()) else { return };
        if (now - self.tried).abs() > 1.0 {
            self.tried = now;
            let Some(mut fuller) = self
                .role
                .plan(&self.survey, &self.settings)
                .ok()
                .filter(|fuller| fuller.base_frame == plan.base_frame)
            else {
                return;
            };
            if let Role::Mapper { .. } = self.role {
                locked(&self.useless).extend(fuller.not_for_mapper(&self.survey).map(str::to_owned));
            }
            if decoder.extend(decoder_of(&fuller)) {
                let news = fuller.remarks.conclusions.iter().filter(|(subject, text)| {
                    let topic = |text: &str| text.split(',').next().map(str::to_owned);
                    !plan
                        .remarks
                        .conclusions
                        .iter()
                        .any(|known| known.0 == *subject && topic(&known.1) == topic(text))
                });
                news.for_each(|(subject, text)| self.board.info(&format!("{subject}: {text}")));
                fuller.rig.closes_loops = self.closes_loops;
                host.extend(&fuller);
                *plan = fuller;
            }
        }
    }

    fn try_to_plan(&mut self, surveyed: f64, host: &mut impl Host) {
        if surveyed.abs() < SURVEY.0 || (surveyed - self.tried).abs() < 0.2 {
            return;
        }
        self.tried = surveyed;
        let is_patient = surveyed.abs() < SURVEY.1;
        let plan = self.role.plan(&self.survey, &self.settings);
        // A mount or a camera may be a moment late.
        let is_doubtful = |plan: &Plan| {
            plan.remarks.is_incomplete || (plan.rig.imu().is_some() && plan.base_frame != "base_link")
        };
        match plan {
            Ok(mut plan) if !(is_patient && is_doubtful(&plan)) => {
                plan.rig.closes_loops = self.closes_loops;
                self.board.set_fault("plan", None);
                plan.remarks
                    .conclusions
                    .iter()
                    .for_each(|(subject, text)| self.board.info(&format!("{subject}: {text}")));
                plan.remarks.warnings.iter().for_each(|warning| self.board.warn(warning));
                let decoder = decoder_of(&plan);
                self.planned = Some((plan, decoder));
                self.begin(host);
                std::mem::take(&mut self.held).iter().for_each(|message| self.dispatch(message, host));
            }
            Err(error) if !is_patient => self.board.set_fault("plan", Some(error.to_string())),
            _ => {}
        }
    }

    fn begin(&mut self, host: &mut impl Host) {
        if let Some((plan, _)) = &self.planned {
            host.begin(plan, &self.survey);
            self.sessions += 1;
            self.board.set_value("sessions", self.sessions);
        }
    }

    fn dispatch<H: Host>(&mut self, message: &Message, host: &mut H) {
        let measurement = self.planned.as_mut().and_then(|(_, decoder)| decoder.decode(message));
        let (sent, incoming) = H::decode(message).unzip();
        let Some(stamp) = measurement.as_ref().map(Measurement::stamp).or(sent.flatten()) else {
            return incoming.into_iter().for_each(|incoming| host.receive(incoming));
        };
        match self.rewinds.judge(&message.topic.name, stamp) {
            Verdict::Stale => return,
            Verdict::Rewound => {
                self.board
                    .warn(&format!("time went back on {}, so a new session starts", message.topic.name));
                self.begin(host);
            }
            Verdict::Current => {}
        }
        measurement.into_iter().for_each(|measurement| host.measure(measurement));
        incoming.into_iter().for_each(|incoming| host.receive(incoming));
        self.tell_progress(self.rewinds.now().unwrap_or(stamp), host);
    }

    fn tell_progress(&mut self, now: Stamp, host: &mut impl Host) {
        if now.since(self.progress.1).abs() >= PROGRESS_PERIOD {
            self.progress.1 = now;
            host.report(Progress { now, publisher: self.progress.0.clone(), board: self.board.clone() });
            for (topic, tally) in self.planned.iter().flat_map(|(_, decoder)| decoder.tallies()) {
                if tally.lost > 0 {
                    self.board.set_value(&format!("lost {topic}"), tally.lost);
                }
                if tally.clipped > 0 {
                    self.board.set_value(&format!("clipped {topic}"), tally.clipped);
                }
                tally.dropped.iter().for_each(|(reason, count)| {
                    self.board.set_value(&format!("dropped as {reason} {topic}"), count)
                });
            }
        }
    }
}

/// No node reads one topic both for the mapper and for another stage.
fn decoder_of(plan: &Plan) -> Decoder {
    let mut decoder = Decoder::new(plan);
    decoder.extend(Decoder::for_mapper(plan));
    decoder
}
