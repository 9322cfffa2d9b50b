//! What is ground, and what companions leave behind, on true poses.
#![allow(clippy::unwrap_used)]

mod common;

use std::sync::LazyLock;

use common::{at, map_of, walkable_share, within};
use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{Map, Mapper};
use surefoot_sim::{CameraSet, LidarModel, Place, Scenario, Simulation};
use surefoot_types::{Ranges, Rig, SensorModel, StampedPose};

static GARDEN: LazyLock<Map> = LazyLock::new(|| {
    let simulation = Simulation::new(Scenario { place: Place::Garden, standing: 0.0, ..Scenario::QUADRUPED });
    map_of(&walk(&simulation, simulation.duration()))
});

fn mapper_for(simulation: &Simulation) -> Mapper {
    let mut rig = Rig::default();
    if let Some(camera) = &simulation.depth {
        rig.add(camera.base_from_camera, SensorModel::Depth(Some(camera.intrinsics)));
    }
    Mapper::new(&rig)
}

/// Gives the mapper the base's pose and, if there is a depth camera, its depths without labels.
fn look(mapper: &mut Mapper, simulation: &Simulation, base: StampedPose) {
    mapper.push_pose(base, 0.0);
    if let Some(camera) = &simulation.depth {
        let frame =
            simulation.depth_frame(base.stamp, &(base.pose * camera.base_from_camera), &camera.intrinsics);
        let [depths, ..] = frame.measurements();
        mapper.push(depths);
    }
}

fn walk(simulation: &Simulation, seconds: f64) -> Mapper {
    let mut mapper = mapper_for(simulation);
    for stamp in (0..(10.0 * seconds) as u32).map(|step| at(0.1 * f64::from(step))) {
        look(&mut mapper, simulation, StampedPose { stamp, pose: simulation.world_from_base(stamp) });
        mapper.push_ranges(Ranges::of_scan(
            simulation.instant_scan(stamp, 1),
            simulation.lidar.base_from_lidar,
        ));
    }
    mapper.finish();
    mapper
}

fn ghost_share(map: &Map, simulation: &Simulation) -> f64 {
    let ghosts = map.points.iter().filter(|point| simulation.distance_to_surface(&point.place()) > 0.15);
    ghosts.count() as f64 / map.points.len() as f64
}

#[test]
fn a_slope_of_22_degrees_and_open_risers_are_walkable() {
    let slope = walkable_share(&within(&GARDEN.terrain, [5.3, 3.6, 0.05], [8.1, 4.4, 1.4]));
    let stairs = walkable_share(&within(&GARDEN.terrain, [10.4, 3.6, 1.4], [12.7, 4.4, 2.8]));
    // Where a thin tread was not seen, the free space under it counts as a drop.
    assert!(slope > 0.98 && stairs > 0.9, "{slope} and {stairs}");
}

#[test]
fn the_top_of_a_bush_is_no_foothold() {
    let is_top =
        |point: &&surefoot_mapping::MapPoint| (point.place() - Vec3::new(7.5, 6.4, 0.48)).norm() < 0.3;
    assert!(GARDEN.points.iter().filter(is_top).count() > 50);
    let raised = within(&GARDEN.terrain, [6.5, 5.4, 0.25], [8.5, 7.4, 1.0]);
    assert_eq!(raised.iter().filter(|ground| ground.traversability > 0.0).count(), 0);
}

#[test]
fn a_half_landing_is_no_storey() {
    assert!(walkable_share(&within(&GARDEN.terrain, [8.7, 3.3, 1.3], [10.0, 4.7, 1.4])) > 0.95);
    assert!(
        matches!(GARDEN.storeys[..], [low, high] if low.abs() < 0.02 && (high - 2.72).abs() < 0.02),
        "{:?}",
        GARDEN.storeys
    );
}

/// A camera is carried along the table's side, and then held over it. It never sees the floor beneath itself.
#[test]
fn a_table_under_the_sensor_is_not_the_ground() {
    let house = Simulation::new(Scenario::QUADRUPED);
    let mut mapper = mapper_for(&house);
    for step in (0..60).map(f64::from) {
        let position = Vec3::new(9.6 + 0.033 * step, 4.1, 1.3);
        look(
            &mut mapper,
            &house,
            StampedPose { stamp: at(0.1 * step), pose: Pose::new(position, Vec3::y() * 0.1) },
        );
    }
    let terrain = map_of(&mapper).terrain;
    assert!(walkable_share(&within(&terrain, [13.2, 3.0, -0.05], [15.0, 5.2, 0.05])) > 0.8);
    assert!(within(&terrain, [0.0, 0.0, 0.3], [16.0, 10.0, 2.0]).is_empty());
}

#[test]
fn whoever_walks_with_the_robot_leaves_no_trace_even_with_sixteen_beams() {
    let bare = Scenario { cameras: CameraSet::None, standing: 0.0, ..Scenario::CORRIDOR };
    for (lidar, lead) in [(LidarModel::Narrow, -1.4), (LidarModel::Narrow, 1.6), (LidarModel::Wide, -1.2)] {
        let simulation = Simulation::new(Scenario { lidar, companion: Some(lead), ..bare });
        let mapper = walk(&simulation, 16.0);
        let map = map_of(&mapper);
        let walked = walkable_share(&within(&map.terrain, [6.0, 2.7, -0.1], [15.0, 3.3, 0.3]));
        let ghosts = ghost_share(&map, &simulation);
        assert!(walked > 0.97 && ghosts < 0.007, "{lidar:?} at {lead}: {walked} walkable, {ghosts} ghosts");
    }
}

/// The poses run away upwards for 0.8 s before the health says so.
#[test]
fn what_was_mapped_just_before_a_loss_is_taken_back() {
    let house = Simulation::new(Scenario { place: Place::Corridor, ..Scenario::QUADRUPED });
    let mut mapper = Mapper::new(&Rig::default());
    for time in (0..=48).map(|step| 0.1 * f64::from(step)) {
        let stray = Pose::translation(0.0, 0.0, 0.6 * (time - 4.0).max(0.0));
        mapper.push_pose(StampedPose { stamp: at(time), pose: stray * house.world_from_base(at(time)) }, 0.0);
        mapper.push_ranges(Ranges::of_scan(house.instant_scan(at(time), 1), house.lidar.base_from_lidar));
    }
    let before = ghost_share(&map_of(&mapper), &house);
    mapper.set_lost(true);
    let map = map_of(&mapper);
    let after = ghost_share(&map, &house);
    assert!(
        before > 0.03 && after < 0.002 && map.points.len() > 20_000,
        "{before}, then {after} of {}",
        map.points.len()
    );
}
