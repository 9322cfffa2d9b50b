//! From live messages to measurements, by the same survey, plan and decoder as a recording's.

use std::collections::VecDeque;

use r2r::Publisher;
use r2r::builtin_interfaces::msg::Time;
use surefoot_io::message::Kind;
use surefoot_io::{Decoder, Message, Plan, Sensor, Settings, Survey};
use surefoot_types::{Measurement, Stamp};

use crate::convert;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;
use crate::rewind::{Rewinds, Verdict};
use crate::subscriptions::Input;

/// A plan is made after the first of these seconds of sensor time, or if it seems to lack a part, the second.
const SURVEY: (f64, f64) = (0.3, 2.0);
/// The sensors with one topic: their role, the topic's kinds, and its usual name.
const SENSORS: [(Sensor, &str, &[Kind], &str); 5] = [
    (Sensor::Imu, "IMU", &[Kind::Imu], "imu"),
    (Sensor::Lidar, "LiDAR", &[Kind::PointCloud, Kind::Livox], "points"),
    (Sensor::Legs, "legs' driver", &[Kind::JointState], "joint_states"),
    (Sensor::Odometry, "robot's odometry", &[Kind::Odometry], "odom"),
    (Sensor::Gnss, "satellite receiver", &[Kind::NavSatFix], "fix"),
];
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

    /// Another node's message with its stamp, if it is one that it wants.
    fn decode(_: &Message) -> Option<(Stamp, Self::Incoming)> {
        None
    }

    fn receive(&mut self, _: Self::Incoming) {}
}

pub(crate) struct Intake {
    settings: Settings,
    make_plan: fn(&Survey, &Settings) -> surefoot_io::Result<Plan>,
    /// It is the backend, and reads no sensor itself.
    needs_no_sensor: bool,
    closes_loops: bool,
    survey: Survey,
    held: VecDeque<Message>,
    /// The seconds that had been surveyed at the last try.
    tried: f64,
    planned: Option<(Plan, Decoder)>,
    rewinds: Rewinds,
    sessions: u64,
    progress: (Publisher<Time>, Stamp),
    board: Board,
}

impl Intake {
    /// Subscribes to the mounts, to the IMU if it is used, and to the node's `own` sensor. The backend has none,
    /// and reads those of legs, odometry and GNSS that the user names.
    pub(crate) fn new(node: &mut Node, mut settings: Settings, own: Option<Sensor>) -> Result<Self> {
        let uses_imu = settings.allows(Sensor::Imu);
        let (calibrated_imu, cameras) = settings.calibrated_topics();
        let usual_imu =
            if node.subscriptions.is_remapped("imu") { "imu" } else { calibrated_imu.unwrap_or("imu") }
                .to_owned();
        let cameras = Some(node.list("cameras"))
            .filter(|list| !list.is_empty())
            .unwrap_or(cameras.into_iter().map(str::to_owned).collect());
        let aids = [Sensor::Legs, Sensor::Odometry, Sensor::Gnss]
            .into_iter()
            .filter(|aid| own.is_none() && settings.names(*aid));
        let sensors: Vec<Sensor> =
            own.into_iter().chain(uses_imu.then_some(Sensor::Imu)).chain(aids).collect();
        settings.narrow_to(&sensors);
        let subscriptions = &mut node.subscriptions;
        subscriptions.add(Input::optional(
            "mounts",
            subscriptions.resolve("/tf_static"),
            "tf2_msgs/TFMessage",
        ));
        subscriptions.add(Input::optional(
            "description",
            subscriptions.resolve("robot_description"),
            "std_msgs/String",
        ));
        for (sensor, role, kinds, usual) in
            SENSORS.into_iter().filter(|(sensor, ..)| sensors.contains(sensor))
        {
            let usual = if sensor == Sensor::Imu { &usual_imu } else { usual };
            subscriptions.add_sensor(role, kinds, settings.take_topic(sensor).as_deref(), usual);
        }
        subscriptions.finds_forces = sensors.contains(&Sensor::Legs);
        if own == Some(Sensor::Cameras) {
            subscriptions.finds_cameras = cameras.is_empty();
            cameras.iter().for_each(|name| subscriptions.add_camera(subscriptions.resolve(name), true));
            settings.rename_cameras(|name| subscriptions.resolve(name));
        }
        Ok(Self {
            make_plan: if own.is_some() { Plan::new } else { Plan::for_backend },
            needs_no_sensor: sensors.is_empty(),
            closes_loops: node.value("loops", "true")?,
            survey: Survey::new("the topics so far".to_owned()),
            held: VecDeque::new(),
            tried: f64::NEG_INFINITY,
            planned: None,
            rewinds: Rewinds::default(),
            sessions: 0,
            progress: (node.publisher("~/progress", 10)?, Stamp(i64::MIN)),
            board: node.board.clone(),
            settings,
        })
    }

    pub(crate) fn accept(&mut self, message: Message, host: &mut impl Host) {
        if let Some((plan, _)) = &self.planned {
            if plan.remarks.is_incomplete && !plan.has_front_end() {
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
            self.tell_progress(last);
            self.try_to_plan(last.since(first), host);
        } else if self.needs_no_sensor {
            self.try_to_plan(f64::INFINITY, host);
        }
    }

    /// Plans again every second, for the drivers that the backend still lacks.
    fn await_latecomers(&mut self, message: &Message, host: &mut impl Host) {
        self.survey.observe(message);
        let (Some((plan, decoder)), now) = (&mut self.planned, self.progress.1.seconds()) else { return };
        if (now - self.tried).abs() > 1.0 {
            self.tried = now;
            if let Ok(mut fuller) = (self.make_plan)(&self.survey, &self.settings)
                && fuller.base_frame == plan.base_frame
                && decoder.extend(&fuller)
            {
                let news = fuller.remarks.conclusions.iter().filter(|conclusion| {
                    !plan.remarks.conclusions.iter().any(|(subject, _)| *subject == conclusion.0)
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
        let (is_patient, plan) = (surveyed.abs() < SURVEY.1, (self.make_plan)(&self.survey, &self.settings));
        // A mount or a camera may be a moment late.
        let is_doubtful = |plan: &Plan| {
            plan.remarks.is_incomplete || (plan.rig.imu.is_some() && plan.base_frame != "base_link")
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
                let decoder = Decoder::new(&plan);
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
        let Some(stamp) = measurement.as_ref().map(Measurement::stamp).or(sent) else { return };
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
        self.tell_progress(self.rewinds.now().unwrap_or(stamp));
    }

    fn tell_progress(&mut self, now: Stamp) {
        if now.since(self.progress.1).abs() >= PROGRESS_PERIOD {
            self.progress.1 = now;
            self.board.set_time(now);
            convert::send(&self.progress.0, &convert::time(now));
            for (topic, tally) in self.planned.iter().flat_map(|(_, decoder)| decoder.tallies()) {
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
