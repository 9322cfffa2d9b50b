//! Plain walls, things that move with the rig, lifts and falls: the path is right, or the health says lost.

use surefoot_geometry::Vec3;
use surefoot_sim::{CameraSet, Halt, Incident, Optics, Place, Scenario, Simulation};
use surefoot_types::BodyBox;

use crate::Folder;

const SEEN: Scenario =
    Scenario { seconds: 8.0, standing: 0.7, has_depth: false, has_legs: false, ..Scenario::QUADRUPED };
const CAMERAS: &str = "--no-map --use cameras,imu";

/// The sensors that a scenario has, less the topics that begin so.
fn record(scenario: Scenario, left_out: &str) -> (Simulation, Folder) {
    let simulation = Simulation::new(scenario);
    let messages = simulation.messages().filter(|message| !message.topic.name.starts_with(left_out));
    let folder = Folder::recorded(&simulation, messages.collect());
    (simulation, folder)
}

impl Folder {
    /// From and to which second each spell of being lost lasted.
    fn lost_spells(&self) -> Vec<[f64; 2]> {
        let health = self.summary()["health"].as_array().unwrap().clone();
        let lost = health.iter().filter(|spell| spell["state"] == "lost");
        lost.map(|spell| ["from_s", "to_s"].map(|key| spell[key].as_f64().unwrap())).collect()
    }

    /// The share of the map's points that are over 0.15 m from any true surface, once `into_place` has moved them.
    fn ghost_share(&self, simulation: &Simulation, into_place: impl Fn(&Vec3) -> Vec3) -> f64 {
        let points = self.points("map.ply", simulation).1;
        assert!(points.len() > 20_000, "{}", points.len());
        let ghosts = points.iter().filter(|point| simulation.distance_to_surface(&into_place(point)) > 0.15);
        ghosts.count() as f64 / points.len() as f64
    }
}

#[test]
fn faint_blurred_walls_are_enough_with_someone_just_ahead() {
    let (_, folder) = record(Scenario { optics: Optics::FAINT, companion: Some(1.5), ..SEEN }, "/lidar");
    folder.expect_within(0.04, CAMERAS, &[]);
    assert!(folder.lost_spells().is_empty(), "{:?}", folder.lost_spells());
}

#[test]
fn a_projectors_dots_are_named_and_do_not_hold_the_robot_back() {
    let optics = Optics { has_projector: true, contrast: 0.5, ..Optics::IDEAL };
    let printed =
        record(Scenario { optics, ..SEEN }, "/lidar").1.expect_within(0.04, CAMERAS, &["projector's dots"]);
    assert!(!printed.contains("set aside") && !printed.contains("was lost"), "{printed}");
}

#[test]
fn a_load_in_view_is_found_and_named_and_body_masks_it() {
    let load = BodyBox { min: Vec3::new(0.5, -0.4, -0.15), max: Vec3::new(0.7, 0.4, -0.01) };
    let (_, folder) = record(Scenario { load: Some(load), ..SEEN }, "/lidar");
    folder.expect_within(0.03, CAMERAS, &["fixed to the camera", "`body`"]);
    folder.write("cure.yaml", "body: [{min_m: [0.49, -0.41, -0.16], max_m: [0.71, 0.41, 0]}]");
    let printed = folder.expect_within(0.03, &format!("{CAMERAS} --config cure.yaml"), &[]);
    assert!(!printed.contains("warning"), "{printed}");
}

#[test]
fn a_lift_arrives_on_a_storey_that_looks_the_same_and_stays_out_of_the_map() {
    let (simulation, folder) = record(Scenario { place: Place::Corridor, ..Scenario::LIFT }, "/cam");
    folder.expect_within(0.05, "", &["in a lift"]);
    let summary = folder.summary();
    assert_eq!([&summary["loops"], &summary["backend"]["lift_rides"]], [0, 1]);
    let ghosts =
        folder.ghost_share(&simulation, |point| point - Vec3::z() * if point.z > 4.0 { 5.5 } else { 0.0 });
    assert!(ghosts < 0.002, "{ghosts}");
    let terrain = folder.points("terrain.ply", &simulation).1;
    for floor in [0.0, 5.5] {
        assert!(terrain.iter().filter(|cell| (cell.z - floor).abs() < 0.12).count() > 2000, "{floor}");
    }
}

#[test]
fn a_fall_leaves_the_map_clean() {
    let halt = Some(Halt { at: 3.0, incident: Incident::Fall });
    let (simulation, folder) =
        record(Scenario { place: Place::Corridor, halt, seconds: 12.0, ..Scenario::LIFT }, "/cam");
    folder.expect_within(0.01, "", &[]);
    assert!(folder.lost_spells().is_empty() && folder.ghost_share(&simulation, |point| *point) < 0.002);
    folder.expect_level_floor(&simulation, 0.04);
}

#[test]
fn a_lidar_alone_in_a_corridor_is_lost_for_all_the_time_that_it_warns_of() {
    let scenario = Scenario {
        cameras: CameraSet::None,
        has_legs: false,
        seconds: 22.0,
        standing: 0.0,
        ..Scenario::CORRIDOR
    };
    let (_, folder) = record(scenario, "/imu");
    let printed =
        folder.printed("run bag -o out --no-map", 0, &["the estimate was lost", "as in a bare corridor"]);
    let spells = folder.lost_spells();
    let warned: f64 = crate::findings::between(&printed, "warning: between ", " s and").parse().unwrap();
    let [from, to] = spells[spells.len() - 1];
    assert!((warned - 2.0..warned).contains(&from) && to > 21.5, "{spells:?}\n{printed}");
}

#[test]
fn a_lidar_does_as_well_with_an_imu_of_ten_hertz_as_with_none() {
    let simulation = Simulation::new(Scenario { cameras: CameraSet::None, ..SEEN });
    let mut count = 0;
    let is_kept = |message: &surefoot_io::Message| {
        count += usize::from(message.topic.name == "/imu");
        message.topic.name != "/imu" || count % 40 == 1
    };
    let folder = Folder::recorded(&simulation, simulation.messages().filter(is_kept).collect());
    folder.expect_within(0.05, "--no-map --use lidar", &[]);
    let alone = folder.summary()["errors"]["trajectory"]["ate_m"].as_f64().unwrap();
    folder.expect_within(1.3 * alone + 0.002, "--no-map", &[]);
}
