//! The command and the nodes derive the same plan, and a node keeps no topic that it does not read.

use std::collections::BTreeSet;

use surefoot_geometry::Pose;
use surefoot_io::{Message, Plan, Role, Settings, Survey, Topic, is_spare};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{Sensor, SensorKind};
use tempfile::TempDir;

use SensorKind::{Camera, Depth, EventCamera, Gnss, Imu, Legs, Lidar, Odometry, Painter};

const POSES: &str = "/surefoot/odometry";
const MAPPER: Role = Role::Mapper { is_alone: false };

/// A rig's first messages, with its calibration files.
struct Robot {
    messages: Vec<Message>,
    folder: TempDir,
}

impl Robot {
    fn new(scenario: Scenario) -> Self {
        let simulation = Simulation::new(Scenario { seconds: 0.6, ..scenario });
        let folder = TempDir::new().unwrap();
        simulation.write(folder.path(), simulation.messages().take(1)).unwrap();
        let mut messages: Vec<_> = simulation.messages().collect();
        messages.extend(
            simulation.truth().iter().map(|own| Message::odometry(POSES, own.stamp, "base_link", &own.pose)),
        );
        Self { messages, folder }
    }

    fn settings(&self, calibrations: &[&str], chosen: &[SensorKind], role: Role) -> Settings {
        let files: Vec<_> = calibrations.iter().map(|name| self.folder.path().join(name)).collect();
        let mut settings = Settings::read(None, &files, None, chosen).unwrap();
        settings.role = role;
        settings
    }

    fn survey(&self, has_topic: impl Fn(&str) -> bool) -> Survey {
        let mut survey = Survey::new(String::new());
        self.messages
            .iter()
            .filter(|message| has_topic(&message.topic.name))
            .for_each(|message| survey.observe(message));
        survey
    }

    /// Publishes a topic again under another name, and with another frame of the same length.
    fn duplicate(&mut self, topic: &str, frame: &str, new_topic: &str, new_frame: &str) {
        let copy = |message: &Message| {
            let mut data = message.data.clone();
            let at = data.windows(frame.len()).position(|bytes| bytes == frame.as_bytes()).unwrap();
            data[at..at + frame.len()].copy_from_slice(new_frame.as_bytes());
            Message {
                topic: Topic::new(new_topic, &message.topic.type_name, message.topic.encoding),
                data,
                ..*message
            }
        };
        let copies: Vec<_> =
            self.messages.iter().filter(|message| message.topic.name == topic).map(copy).collect();
        self.messages.extend(copies);
        let link = (new_frame, Pose::translation(-0.3, 0.0, 0.2));
        self.messages.push(Message::static_transforms(Simulation::START, "base_link", &[link]));
    }

    /// Checks each node's plan against the command's, and returns that.
    #[track_caller]
    fn assert_hosts_agree(
        &self,
        calibrations: &[&str],
        chosen: &[SensorKind],
        has_topic: impl Fn(&str) -> bool,
    ) -> Plan {
        let survey = self.survey(&has_topic);
        let whole = Plan::new(&survey, &self.settings(calibrations, chosen, Role::All)).unwrap();
        let shares: [(Role, &[SensorKind]); 5] = [
            (Role::FrontEnd(Lidar), &[Lidar, Imu]),
            (Role::FrontEnd(Camera), &[Camera, Imu]),
            (Role::FrontEnd(EventCamera), &[EventCamera, Imu]),
            (Role::Backend, &[Imu, Legs, Odometry, Gnss]),
            (MAPPER, &[Depth, Painter, Legs]),
        ];
        for (role, kinds) in shares {
            if matches!(role, Role::FrontEnd(kind) if !whole.rig.has(kind)) {
                continue;
            }
            let settings = self.settings(calibrations, chosen, role);
            // The mapper's poses are the backend's alone.
            let survey = self.survey(|topic| has_topic(topic) && (role != MAPPER || topic != "/odom"));
            let part = Plan::new(&survey, &settings).unwrap();
            assert_eq!(part.base_frame, whole.base_frame, "{role:?}");
            assert_eq!(part.rig.closes_loops, whole.rig.closes_loops, "{role:?}");
            assert_eq!(part.rig.vision, whole.rig.vision, "{role:?}");
            for kind in kinds {
                assert_eq!(sensors(&part, *kind), sensors(&whole, *kind), "{role:?}");
            }
            if role == Role::FrontEnd(Camera) {
                assert_eq!(part.rig.mapping.dense_stereo, whole.rig.mapping.dense_stereo);
            }
            let bulky = || survey.topics().filter(|entry| entry.topic.kind.is_bulky());
            let kept: BTreeSet<&str> = bulky()
                .filter(|entry| !is_spare(entry, &settings, Some(&part)))
                .map(|entry| entry.topic.name.as_str())
                .collect();
            let read =
                bulky().map(|entry| entry.topic.name.as_str()).filter(|topic| part.reads(topic)).collect();
            assert_eq!(kept, read, "{role:?}");
        }
        whole
    }
}

fn sensors(plan: &Plan, kind: SensorKind) -> Vec<(&str, &Sensor)> {
    plan.topics(kind).zip(plan.rig.of_kind(kind)).collect()
}

#[test]
fn both_hosts_agree_on_a_quadruped() {
    let robot = Robot::new(Scenario::QUADRUPED);
    let plan = robot.assert_hosts_agree(&["camchain.yaml"], &[Lidar, Imu, Camera, Depth, Legs], |_| true);
    assert!(plan.maps && !plan.rig.mapping.dense_stereo);
    assert!(plan.rig.imu().unwrap().noise.aliasing > 0.0);

    let plan = robot.assert_hosts_agree(&["imu.yaml"], &[Lidar, Imu, Legs], |_| true);
    assert_eq!(plan.rig.imu().unwrap().noise.aliasing, 0.0);
}

#[test]
fn both_hosts_map_from_stereo_only_where_nothing_else_measures_depth() {
    let robot = Robot::new(Scenario { has_legs: false, ..Scenario::QUADRUPED });
    let without = |prefixes: &'static [&str]| {
        move |topic: &str| !prefixes.iter().any(|prefix| topic.starts_with(prefix))
    };
    let has_dense_stereo = |prefixes| {
        let plan = robot.assert_hosts_agree(&["camchain.yaml"], &[], without(prefixes));
        assert!(plan.maps);
        plan.rig.mapping.dense_stereo
    };
    assert!(has_dense_stereo(&["/lidar", "/depth"]));
    assert!(!has_dense_stereo(&["/lidar"]));
    assert!(!has_dense_stereo(&["/depth"]));

    let settings = robot.settings(&["camchain.yaml"], &[], Role::FrontEnd(Camera));
    let first = Plan::new(&robot.survey(without(&["/lidar", "/depth"])), &settings).unwrap();
    let with_late_lidar = first.revised(&robot.survey(without(&["/depth"])), &settings).unwrap();
    assert!(first.rig.mapping.dense_stereo && !with_late_lidar.rig.mapping.dense_stereo);
}

#[test]
fn both_hosts_agree_on_odometry_fixes_and_events() {
    Robot::new(Scenario::COURTYARD).assert_hosts_agree(&[], &[Lidar, Imu, Legs, Odometry, Gnss], |_| true);
    Robot::new(Scenario::EVENTS).assert_hosts_agree(&["camchain.yaml"], &[EventCamera, Imu], |_| true);
}

#[test]
fn both_hosts_agree_on_two_lidars_and_two_imus_and_a_latecomer_changes_no_number() {
    let mut robot = Robot::new(Scenario { has_legs: false, has_depth: false, ..Scenario::QUADRUPED });
    robot.duplicate("/lidar/points", "lidar", "/aft/points", "stern");
    robot.duplicate("/imu", "imu", "/aft/imu", "aft");
    let plan = robot.assert_hosts_agree(&["camchain.yaml"], &[], |_| true);
    assert_eq!(
        plan.topics(Lidar).chain(plan.topics(Imu)).collect::<Vec<_>>(),
        ["/aft/points", "/lidar/points", "/aft/imu"]
    );

    let settings = robot.settings(&[], &[], Role::FrontEnd(Lidar));
    let first = Plan::new(&robot.survey(|topic| !topic.starts_with("/aft")), &settings).unwrap();
    let later = first.revised(&robot.survey(|_| true), &settings).unwrap();
    assert_eq!(
        later.topics(Lidar).chain(later.topics(Imu)).collect::<Vec<_>>(),
        ["/lidar/points", "/aft/points", "/imu"]
    );
    assert!(
        later.remarks.warnings.iter().any(|warning| warning.contains("one that starts now takes /aft/imu"))
    );
}
