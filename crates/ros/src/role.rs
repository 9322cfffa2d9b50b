//! What each kind of node listens to, and how it plans.

use surefoot_io::message::Kind;
use surefoot_io::{Plan, Sensor, Settings, Survey};

use crate::node::Node;
use crate::subscriptions::{Input, Subscriptions};

/// The sensors with one topic: what they are, the topic's kinds, and its usual name.
const SENSORS: [(Sensor, &str, &[Kind], &str); 5] = [
    (Sensor::Imu, "IMU", &[Kind::Imu], "imu"),
    (Sensor::Lidar, "LiDAR", &[Kind::PointCloud, Kind::Livox], "points"),
    (Sensor::Legs, "legs' driver", &[Kind::JointState], "joint_states"),
    (Sensor::Odometry, "robot's odometry", &[Kind::Odometry], "odom"),
    (Sensor::Gnss, "satellite receiver", &[Kind::NavSatFix], "fix"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It reads its own sensor and the IMU.
    FrontEnd(Sensor),
    /// It reads the IMU, and those of legs, odometry and GNSS that the user names.
    Backend,
    /// It reads the depth cameras and the legs. Alone, it also reads the LiDARs and the robot's own odometry.
    Mapper { is_alone: bool },
}

impl Role {
    /// Narrows the settings to the sensors that it reads, subscribes to them and returns them.
    pub(crate) fn subscribe(self, node: &mut Node, settings: &mut Settings) -> Vec<Sensor> {
        let (allowed, named): (&[Sensor], &[Sensor]) = match self {
            Self::FrontEnd(own) => (&[own, Sensor::Imu], &[]),
            Self::Backend => (&[Sensor::Imu], &[Sensor::Legs, Sensor::Odometry, Sensor::Gnss]),
            Self::Mapper { is_alone: false } => (&[Sensor::Depth], &[Sensor::Legs]),
            Self::Mapper { is_alone: true } => (&[Sensor::Depth, Sensor::Lidar], &[Sensor::Legs]),
        };
        let allowed = allowed.iter().filter(|sensor| settings.allows(**sensor));
        let mut sensors: Vec<Sensor> =
            allowed.chain(named.iter().filter(|sensor| settings.names(**sensor))).copied().collect();
        sensors.extend((self == Self::Mapper { is_alone: true }).then_some(Sensor::Odometry));
        settings.narrow_to(&sensors);

        let cameras = node.list("cameras");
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
        let calibrated_imu =
            settings.calibrated_topics().0.filter(|_| !subscriptions.is_remapped("imu")).map(str::to_owned);
        let is_mapper = matches!(self, Self::Mapper { .. });
        for (sensor, what, kinds, usual) in SENSORS {
            let usual = calibrated_imu.as_deref().filter(|_| sensor == Sensor::Imu).unwrap_or(usual);
            if sensors.contains(&sensor) && !(is_mapper && sensor == Sensor::Lidar) {
                subscriptions.add_sensor(what, kinds, settings.take_topic(sensor).as_deref(), usual);
            }
        }
        match self {
            Self::FrontEnd(Sensor::Cameras) => add_cameras(subscriptions, settings, cameras),
            Self::FrontEnd(Sensor::Events) => {
                subscriptions.finds_events = true;
                settings.rename_cameras(|name| subscriptions.resolve(name));
            }
            Self::FrontEnd(_) => {}
            Self::Backend => subscriptions.finds_forces = sensors.contains(&Sensor::Legs),
            Self::Mapper { is_alone } => add_surroundings(subscriptions, settings, is_alone),
        }
        sensors
    }

    pub(crate) fn plan(self, survey: &Survey, settings: &Settings) -> surefoot_io::Result<Plan> {
        match self {
            Self::FrontEnd(_) => Plan::new(survey, settings),
            Self::Backend => Plan::for_backend(survey, settings),
            Self::Mapper { .. } => Plan::for_mapper(survey, settings),
        }
    }

    /// Whether it takes on sensors that a plan does not have yet.
    pub(crate) fn awaits_latecomers(self, plan: &Plan) -> bool {
        match self {
            Self::FrontEnd(_) => false,
            Self::Backend => plan.remarks.is_incomplete,
            Self::Mapper { .. } => true,
        }
    }
}

/// Those that are `named`, else those of the calibration, else all.
fn add_cameras(subscriptions: &mut Subscriptions, settings: &mut Settings, mut named: Vec<String>) {
    if named.is_empty() {
        named = settings.calibrated_topics().1.into_iter().map(str::to_owned).collect();
    }
    subscriptions.finds_cameras = named.is_empty();
    named.iter().for_each(|name| subscriptions.add_camera(subscriptions.resolve(name), true));
    settings.rename_cameras(|name| subscriptions.resolve(name));
}

fn add_surroundings(subscriptions: &mut Subscriptions, settings: &mut Settings, is_alone: bool) {
    if !is_alone {
        let poses = Input::optional(
            "node `backend`",
            subscriptions.resolve("surefoot/odometry"),
            "nav_msgs/Odometry",
        );
        subscriptions.add(Input { is_needed: true, ..poses });
    }
    let has_depth = settings.names(Sensor::Depth);
    let has_lidar = settings.names(Sensor::Lidar);
    let Some(listed) = settings.mapper_topics().filter(|_| has_depth) else {
        return subscriptions.finds_surroundings = has_depth || has_lidar;
    };
    for name in listed {
        *name = subscriptions.resolve(name);
        subscriptions.add_surroundings(name.clone(), true);
    }
}
