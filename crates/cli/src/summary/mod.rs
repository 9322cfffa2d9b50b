//! A run in figures and warnings: summary.json.

pub(crate) mod calibration;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use surefoot_geometry::Vec3;
use surefoot_io::{Plan, Recording, Tally};
use surefoot_mapping::{CELL, class_name};
use surefoot_types::{Class, SensorId, SensorKind};

use crate::estimate::{Estimate, HealthInterval};
use crate::evaluation::{Errors, Evaluation};
use crate::{interrupt, warnings};

/// In a merged path, a longer step in time is the one between two sessions, in s.
const MAX_STEP_IN_SESSION: f64 = 1.0;
/// The terminal lists no more flights of stairs.
const MAX_FLIGHTS_SHOWN: usize = 6;

/// The fields' names are the released keys of summary.json; docs/command.md explains them.
#[derive(Serialize)]
pub(crate) struct Summary {
    version: &'static str,
    base_frame: String,
    interrupted: bool,
    duration_s: f64,
    wall_s: f64,
    poses: usize,
    path_m: f64,
    loops: u64,
    stages: BTreeMap<&'static str, Stage>,
    messages: BTreeMap<String, Tally>,
    /// Of all LiDARs together.
    keyframes: Keyframes,
    /// Of the first LiDAR.
    lidar_time_offset_s: Option<f64>,
    camera_time_offset_s: Option<f64>,
    /// By topic, as `x y z qx qy qz qw` on the base.
    camera_mounts: BTreeMap<String, Vec<f64>>,
    /// By the sensors' names.
    calibration: BTreeMap<String, calibration::SensorSummary>,
    backend: BTreeMap<&'static str, u64>,
    events: Option<BTreeMap<&'static str, u64>>,
    segmenter: Option<BTreeMap<&'static str, u64>>,
    pub(crate) health: Vec<HealthInterval>,
    leg_noise_m_s: Option<f64>,
    georeference: Option<Georeference>,
    /// The origin of the map's files in the coordinates of an imported cloud.
    map_offset_m: [f64; 3],
    map: Option<Map>,
    errors: Option<BTreeMap<&'static str, Errors>>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize)]
struct Stage {
    cpu_s: f64,
}

#[derive(Serialize)]
struct Keyframes {
    made: u64,
    reused: u64,
    forgotten: u64,
}

/// The origin of `map`, and the angle from east to its x axis.
#[derive(Serialize)]
struct Georeference {
    latitude_deg: f64,
    longitude_deg: f64,
    /// None if no fix had one.
    altitude_m: Option<f64>,
    sigma_m: f64,
    heading_deg: f64,
    heading_sigma_deg: f64,
}

#[derive(Serialize)]
struct Map {
    points: usize,
    voxel_m: f64,
    terrain_m2: f64,
    walkable_m2: f64,
    /// The floors' heights.
    storeys_m: Vec<f32>,
    rooms: Vec<Room>,
    doors: Vec<Door>,
    flights: Vec<Flight>,
    /// Those that some point has.
    classes: Vec<ClassSummary>,
    /// Those that were left out.
    moving_labels: Vec<u16>,
    /// After a merge, the points of `added` and `removed`.
    changed: Option<BTreeMap<&'static str, usize>>,
    counts: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
struct Room {
    name: String,
    stairs: bool,
    storey: usize,
    centre_m: [f64; 3],
    walkable_m2: f64,
}

#[derive(Serialize)]
struct ClassSummary {
    label: u16,
    name: String,
    points: usize,
}

#[derive(Serialize)]
struct Door {
    /// Places in the list of rooms, from zero.
    rooms: [usize; 2],
    position_m: [f64; 3],
}

#[derive(Serialize)]
struct Flight {
    steps: usize,
    rise_m: f64,
    tread_m: f64,
    width_m: f64,
    /// Upstairs, from the x axis towards the y axis.
    direction_deg: f64,
    /// The middle of its first riser's foot.
    foot_m: [f64; 3],
    /// The middle of its last edge.
    head_m: [f64; 3],
}

impl Keyframes {
    fn new(estimate: &Estimate) -> Self {
        let counts = || estimate.lidars.iter().map(|lidar| lidar.counts);
        Self {
            made: counts().map(|counts| counts.keyframes).sum(),
            reused: counts().map(|counts| counts.keyframes_reused).sum(),
            forgotten: counts().map(|counts| counts.keyframes_forgotten).sum(),
        }
    }
}

impl Map {
    fn new(
        (map, counts): &(surefoot_mapping::Map, surefoot_mapping::Counts),
        classes: &[Class],
        offset: Vec3,
    ) -> Self {
        let class = |(label, points)| ClassSummary { label, name: class_name(classes, label), points };
        let room = |room: &surefoot_mapping::Room| Room {
            name: room.name.clone(),
            stairs: room.is_stairs,
            storey: room.storey,
            centre_m: (room.centre + offset).into(),
            walkable_m2: room.area,
        };
        let flight = |flight: &surefoot_mapping::Flight| Flight {
            steps: flight.steps,
            rise_m: flight.rise,
            tread_m: flight.tread,
            width_m: flight.width,
            direction_deg: flight.upwards.y.atan2(flight.upwards.x).to_degrees(),
            foot_m: (flight.foot + offset).into(),
            head_m: (flight.head() + offset).into(),
        };
        Self {
            points: map.points.len(),
            flights: map.flights.iter().map(flight).collect(),
            voxel_m: CELL,
            terrain_m2: map.terrain.len() as f64 * CELL * CELL,
            walkable_m2: map.terrain.iter().filter(|ground| ground.traversability > 0.0).count() as f64
                * CELL
                * CELL,
            storeys_m: map.storeys.clone(),
            classes: map.label_counts().into_iter().map(class).collect(),
            moving_labels: map.moving.clone(),
            rooms: map.rooms.iter().map(room).collect(),
            doors: map
                .doors
                .iter()
                .map(|door| Door { rooms: door.rooms, position_m: (door.position + offset).into() })
                .collect(),
            changed: map
                .change
                .as_ref()
                .map(|change| [("added", change.added.len()), ("removed", change.removed.len())].into()),
            counts: counts.named().into(),
        }
    }
}

impl Summary {
    /// `evaluation` is there if a truth was given, and holds something if that truth fits the run.
    pub(crate) fn new(
        plan: &Plan,
        recording: Option<&Recording>,
        mut messages: BTreeMap<String, Tally>,
        estimate: &Estimate,
        evaluation: Option<&Option<Evaluation>>,
        wall: Duration,
    ) -> Self {
        let path = &estimate.trajectory;
        let backend = estimate.backend_counts;
        count_rejections(&mut messages, plan, estimate);
        let mut warnings =
            [&plan.remarks.warnings, recording.map(Recording::warnings).unwrap_or_default()].concat();
        warnings.extend(warnings::about_messages(&messages));
        warnings.extend(warnings::about_tracking(plan, estimate));
        warnings.extend(estimate.map.iter().flat_map(warnings::about_map));
        if estimate.segmenter_counts.is_some_and(|counts| counts.frames == 0) {
            warnings.push(
                "the segmenter has looked at no frame, since none was bright enough or none came".into(),
            );
        }
        if plan.maps && estimate.map.is_none() {
            warnings.push("no map was made, since no scan or depth frame was mapped. The warnings above say why; else check their ranges and clocks".into());
        }
        if let Some(None) = evaluation {
            warnings.push(
                "--truth: its times do not cover the recording's, so there are no errors to show".into(),
            );
        }
        if interrupt::requested() {
            warnings.push(format!(
                "interrupted: the results cover the first {:.0}% of the recording",
                100.0 * recording.map_or(1.0, Recording::progress)
            ));
        }
        let errors = evaluation
            .and_then(Option::as_ref)
            .map(|found| [("odometry", found.odometry.errors), ("trajectory", found.trajectory.errors)]);

        Self {
            events: estimate.event_counts.map(|counts| counts.named().into()),
            segmenter: estimate.segmenter_counts.map(|counts| counts.named().into()),
            version: env!("CARGO_PKG_VERSION"),
            base_frame: plan.base_frame.clone(),
            interrupted: interrupt::requested(),
            duration_s: path
                .first()
                .zip(path.last())
                .map_or(0.0, |(first, last)| last.stamp.since(first.stamp)),
            wall_s: wall.as_secs_f64(),
            poses: path.len(),
            path_m: path_length(estimate),
            loops: estimate.graph_counts.loops,
            stages: estimate.cpu.iter().map(|(&stage, &cpu_s)| (stage, Stage { cpu_s })).collect(),
            messages,
            keyframes: Keyframes::new(estimate),
            lidar_time_offset_s: estimate
                .lidars
                .first()
                .and_then(|lidar| Some(lidar.scans.last()?.inertial?.clock_offset)),
            camera_time_offset_s: estimate
                .states
                .last()
                .filter(|_| plan.rig.has(SensorKind::Camera))
                .map(|last| last.camera_clock_offset),
            camera_mounts: plan
                .topics(SensorKind::Camera)
                .take(plan.rig.real_cameras().len())
                .map(str::to_owned)
                .zip(estimate.camera_extrinsics.iter().map(calibration::numbers))
                .collect(),
            calibration: calibration::of_sensors(plan, &estimate.calibration),
            backend: backend.named().into_iter().chain(estimate.graph_counts.named()).collect(),
            health: estimate.health_spells(),
            leg_noise_m_s: estimate.states.last().and_then(|last| last.leg_noise),
            georeference: estimate.corrected.georeference.map(|found| Georeference {
                latitude_deg: found.origin.latitude,
                longitude_deg: found.origin.longitude,
                altitude_m: Some(found.origin.altitude).filter(|altitude| altitude.is_finite()),
                sigma_m: found.origin_sigma,
                heading_deg: found.heading.to_degrees(),
                heading_sigma_deg: found.heading_sigma.to_degrees(),
            }),
            map_offset_m: estimate.corrected.map_offset.into(),
            map: estimate
                .map
                .as_ref()
                .map(|map| Map::new(map, &plan.rig.mapping.classes, estimate.corrected.map_offset)),
            errors: errors.map(BTreeMap::from),
            warnings,
        }
    }

    /// The lines that end a run on the terminal.
    pub(crate) fn headlines(&self) -> Vec<(&'static str, String)> {
        let path = format!(
            "{:.1} m in {:.1} s, {} poses, computed in {:.1} s",
            self.path_m, self.duration_s, self.poses, self.wall_s
        );
        let mut lines = Vec::from_iter((self.poses > 0).then_some(("path", path)));
        if self.map_offset_m != [0.0; 3] {
            let [x, y, z] = self.map_offset_m;
            lines.push(("offset", format!("{x} {y} {z} m; add it to the points of the map's files")));
        }
        if let Some(Map { walkable_m2, storeys_m, rooms, .. }) = &self.map {
            let stairs = rooms.iter().filter(|room| room.stairs).count();
            let others = rooms.len() - stairs;
            lines.push((
                "terrain",
                format!(
                    "{walkable_m2:.0} m² walkable; storeys: {}, rooms: {others}, stairs: {stairs}",
                    storeys_m.len()
                ),
            ));
        }
        if let Some(Map { rooms, classes, .. }) = self.map.as_ref().filter(|_| self.segmenter.is_some()) {
            let list = |names: Vec<&str>| if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            lines.push(("rooms", list(rooms.iter().map(|room| room.name.as_str()).collect())));
            lines.push(("classes", list(classes.iter().map(|class| class.name.as_str()).collect())));
        }
        for Flight { steps, rise_m, tread_m, .. } in
            self.map.iter().flat_map(|map| &map.flights).take(MAX_FLIGHTS_SHOWN)
        {
            lines.push((
                "stairs",
                format!("{steps} steps, each {:.0} mm high and {:.0} mm deep", 1e3 * rise_m, 1e3 * tread_m),
            ));
        }
        if let Some(changed) = self.map.as_ref().and_then(|map| map.changed.as_ref()) {
            lines.push((
                "change",
                format!("{} points added, {} removed", changed["added"], changed["removed"]),
            ));
        }
        lines.extend(
            (self.backend["ties"] > 0)
                .then(|| ("atlas", format!("{} of its places recognised", self.backend["ties"]))),
        );
        lines.extend((self.loops > 0).then(|| ("loops", format!("{} closed", self.loops))));
        if let Some(Georeference {
            latitude_deg,
            longitude_deg,
            altitude_m,
            sigma_m,
            heading_deg,
            heading_sigma_deg,
        }) = self.georeference
        {
            let altitude = altitude_m.map_or_else(String::new, |metres| format!(", at {metres:.1} m"));
            let place = format!("{latitude_deg:.7}° N, {longitude_deg:.7}° E ± {sigma_m:.1} m{altitude}");
            lines.push((
                "origin",
                format!("{place}; x is {heading_deg:.1}° ± {heading_sigma_deg:.1}° from east"),
            ));
        }
        if let Some(errors) = &self.errors {
            let live = 1e3 * errors["odometry"].ate_m;
            let last = 1e3 * errors["trajectory"].ate_m;
            lines.push(("error", format!("{last:.1} mm; live poses {live:.1} mm (ATE)")));
        }
        lines
    }
}

/// Moves the messages that were decoded, but that a stage could not use, from `used` to `dropped`.
fn count_rejections(tallies: &mut BTreeMap<String, Tally>, plan: &Plan, estimate: &Estimate) {
    let mut reject = |sensor: SensorId, reason: &'static str, count: u64| {
        if let Some(tally) = plan.topic(sensor).and_then(|topic| tallies.get_mut(topic)) {
            tally.reject(reason, count);
        }
    };
    for (index, lidar) in estimate.lidars.iter().enumerate() {
        let sensor = SensorId::lidar(index);
        reject(sensor, "empty", lidar.counts.scans_empty);
        reject(sensor, "out of order", lidar.counts.scans_out_of_order);
        reject(sensor, "without IMU at the start", lidar.counts.scans_before_imu);
    }
    for (index, late) in estimate.vision_counts.late.iter().enumerate() {
        reject(SensorId::new(SensorKind::Camera, index), "late or repeated", *late);
    }
    let backend = estimate.backend_counts;
    reject(SensorId::IMU, "repeated", backend.imu_repeated);
    reject(SensorId::LEGS, "out of order or without IMU", backend.joints_dropped);
    reject(SensorId::ODOMETRY, "out of order", backend.odometry_dropped);
}

/// In m.
fn path_length(estimate: &Estimate) -> f64 {
    let steps = estimate.trajectory.windows(2).filter(|pair| {
        !estimate.is_merged || (0.0..MAX_STEP_IN_SESSION).contains(&pair[1].stamp.since(pair[0].stamp))
    });
    steps.map(|pair| pair[0].pose.inv_mul(&pair[1].pose).translation.vector.norm()).sum()
}
