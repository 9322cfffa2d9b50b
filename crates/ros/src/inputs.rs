//! Subscribes a node to the topics that its plan can depend on. The plan then decides which are read.

use surefoot_io::message::Kind;
use surefoot_io::{Role, Settings};
use surefoot_types::SensorKind;

use crate::subscriptions::{Input, Purpose, Search, Subscriptions};

const IMUS: &[Kind] = &[Kind::Imu, Kind::LowState];
const CLOUDS: &[Kind] = &[Kind::PointCloud, Kind::Livox];
const IMAGES: &[Kind] = &[Kind::Image, Kind::CompressedImage];
const EVENTS: &[Kind] = &[Kind::Events];
const IMAGES_AND_CLOUDS: &[Kind] = &[Kind::Image, Kind::CompressedImage, Kind::PointCloud, Kind::Livox];

/// A kind of sensor whose topic the user can choose by a remap.
struct Remappable {
    kind: SensorKind,
    /// What it is called in messages.
    label: &'static str,
    kinds: &'static [Kind],
    /// The name that the user remaps.
    usual: &'static str,
}

const IMU: Remappable = Remappable { kind: SensorKind::Imu, label: "IMU", kinds: IMUS, usual: "imu" };
const LIDAR: Remappable =
    Remappable { kind: SensorKind::Lidar, label: "LiDAR", kinds: CLOUDS, usual: "points" };
/// A rig has one of each at most.
const SINGLES: [Remappable; 3] = [
    Remappable {
        kind: SensorKind::Legs,
        label: "legs' driver",
        kinds: &[Kind::JointState, Kind::LowState],
        usual: "joint_states",
    },
    Remappable {
        kind: SensorKind::Odometry,
        label: "robot's odometry",
        kinds: &[Kind::Odometry],
        usual: "odom",
    },
    Remappable {
        kind: SensorKind::Gnss,
        label: "satellite receiver",
        kinds: &[Kind::NavSatFix],
        usual: "fix",
    },
];

/// Subscribes, and turns the settings' topics into the names that the subscriptions have.
pub(crate) fn subscribe(subscriptions: &mut Subscriptions, settings: &mut Settings) {
    settings.resolve_topics(|name| subscriptions.resolve(name));
    let named_imu = resolve_choice(&IMU, subscriptions, settings);
    let named_lidar = resolve_choice(&LIDAR, subscriptions, settings);

    subscriptions.add(Input::optional(
        "static TF",
        subscriptions.resolve("/tf_static"),
        "tf2_msgs/TFMessage",
    ));
    subscriptions.add(Input::optional(
        "description",
        subscriptions.resolve("robot_description"),
        "std_msgs/String",
    ));
    add_singles(subscriptions, settings);
    if settings.reads(SensorKind::Imu) {
        add_own(&IMU, named_imu.as_deref(), settings.calibrated_imu(), subscriptions);
    }
    match settings.role {
        Role::FrontEnd(SensorKind::Lidar) => {
            add_own(&LIDAR, named_lidar.as_deref(), None, subscriptions);
            add_robots_poses(subscriptions);
        }
        Role::FrontEnd(SensorKind::Camera) => {
            add_cameras(subscriptions, settings);
            if settings.reads(SensorKind::EventCamera) {
                subscriptions.search(Search::new("event camera", EVENTS, Purpose::Optional));
            }
        }
        Role::FrontEnd(SensorKind::EventCamera) => {
            subscriptions.search(Search::new("event camera", EVENTS, Purpose::Needed))
        }
        Role::Backend if settings.reads(SensorKind::Legs) => {
            subscriptions.search(Search::new("force", &[Kind::Wrench], Purpose::Optional));
        }
        Role::Mapper { is_alone } => add_for_mapper(subscriptions, settings, is_alone),
        _ => {}
    }
    if settings.segments {
        let listed = settings.segmenter_topics().unwrap_or_default().iter().map(String::as_str);
        subscriptions.search(Search::new("camera to segment", IMAGES, Purpose::Optional).also(listed));
    }
    add_consulted(subscriptions, settings, named_imu.as_deref());
    if named_imu.is_none() && settings.role != Role::Segmenter {
        add_for_imu_choice(subscriptions, settings, named_lidar);
    }
}

/// The topic that the user has chosen, in the rig file or by a remap. It goes into the settings for the plan.
fn resolve_choice(
    sensor: &Remappable,
    subscriptions: &Subscriptions,
    settings: &mut Settings,
) -> Option<String> {
    let topic = settings.topic_mut(sensor.kind)?;
    let remapped = subscriptions.is_remapped(sensor.usual).then_some(sensor.usual);
    *topic = topic.as_deref().or(remapped).map(|name| subscriptions.resolve(name));
    topic.clone()
}

/// The chosen topic, else all of its kind.
fn add_own(
    sensor: &Remappable,
    chosen: Option<&str>,
    calibrated: Option<&str>,
    subscriptions: &mut Subscriptions,
) {
    match chosen {
        Some(name) => subscriptions.add(Input::needed(sensor.label, name.to_owned(), sensor.kinds)),
        None => {
            let usual = calibrated.map_or_else(|| subscriptions.resolve(sensor.usual), str::to_owned);
            let search = Search::new(sensor.label, sensor.kinds, Purpose::Candidate { usual });
            subscriptions.search(search.also(calibrated));
        }
    }
}

fn add_singles(subscriptions: &mut Subscriptions, settings: &mut Settings) {
    for sensor in &SINGLES {
        if !settings.reads(sensor.kind) {
            continue;
        }
        // Only that one topic reaches the survey, so the plan needs no setting.
        let given = settings.topic_mut(sensor.kind).and_then(Option::take);
        let name = subscriptions.resolve(given.as_deref().unwrap_or(sensor.usual));
        let accepts_only_one = given.is_none() && !subscriptions.is_remapped(sensor.usual);
        subscriptions.add(Input { accepts_only_one, ..Input::needed(sensor.label, name, sensor.kinds) });
        if accepts_only_one && sensor.kinds.contains(&Kind::LowState) {
            subscriptions.search(Search::new(sensor.label, &[Kind::LowState], Purpose::Optional));
        }
    }
}

/// They take a cloud out of a frame of the world again, and are dropped if no cloud comes in one.
fn add_robots_poses(subscriptions: &mut Subscriptions) {
    subscriptions.add(Input::optional("TF", subscriptions.resolve("/tf"), "tf2_msgs/TFMessage"));
    subscriptions.search(Search::new("robot's odometry", &[Kind::Odometry], Purpose::Optional));
}

/// Those that the user or the calibration names, else all.
fn add_cameras(subscriptions: &mut Subscriptions, settings: &Settings) {
    let named = settings.camera_topics();
    if named.is_empty() {
        subscriptions.search(Search::new("camera", IMAGES, Purpose::Optional));
    }
    for name in named {
        subscriptions.add_with_camera_info(Input::needed("camera", name.to_owned(), IMAGES));
    }
}

fn add_for_mapper(subscriptions: &mut Subscriptions, settings: &Settings, is_alone: bool) {
    const LABEL: &str = "sensor to map with";
    if !is_alone {
        let name = subscriptions.resolve("surefoot/odometry");
        subscriptions.add(Input::needed("node `backend`", name, &[Kind::Odometry]));
    }
    let has_depth = settings.reads(SensorKind::Depth);
    match settings.mapper_topics() {
        Some(listed) if has_depth => {
            for name in listed {
                subscriptions.add_with_camera_info(Input::needed(LABEL, name.clone(), IMAGES_AND_CLOUDS));
            }
        }
        _ if has_depth => subscriptions.search(Search::new(LABEL, IMAGES_AND_CLOUDS, Purpose::Optional)),
        _ if settings.reads(SensorKind::Lidar) => {
            subscriptions.search(Search::new(LABEL, CLOUDS, Purpose::Optional))
        }
        _ => {}
    }
}

/// Other nodes' sensors that bear on this node's plan. Each is dropped after a few messages.
fn add_consulted(subscriptions: &mut Subscriptions, settings: &Settings, named_imu: Option<&str>) {
    if settings.consults(SensorKind::Depth) {
        let listed = settings.mapper_topics().unwrap_or_default().iter().map(String::as_str);
        subscriptions.search(Search::new("depth camera", IMAGES_AND_CLOUDS, Purpose::Optional).also(listed));
    }
    if settings.consults(SensorKind::Lidar) {
        subscriptions.search(Search::new(LIDAR.label, CLOUDS, Purpose::Optional));
    }
    if settings.consults(SensorKind::Imu) {
        let named = named_imu.into_iter().chain(settings.calibrated_imu());
        subscriptions.search(Search::new(IMU.label, IMUS, Purpose::Optional).also(named));
    }
}

/// Among several IMUs, the plan takes the one in a LiDAR or a camera. So that all nodes agree, each surveys those.
fn add_for_imu_choice(subscriptions: &mut Subscriptions, settings: &Settings, named_lidar: Option<String>) {
    let search = |kinds| Search::new("sensor that may hold the IMU", kinds, Purpose::ImuChoice);
    if settings.allows(SensorKind::Lidar) {
        subscriptions.search(search(CLOUDS).also(named_lidar.as_deref()));
    }
    if settings.allows(SensorKind::Camera) {
        subscriptions.search(search(IMAGES).also(settings.camera_topics()));
    }
    if settings.allows(SensorKind::EventCamera) {
        subscriptions.search(search(EVENTS));
    }
}
