//! The mapper in the simulated house, on true poses unless a test bends them.
#![allow(clippy::unwrap_used)]

mod common;

use std::sync::LazyLock;

use common::{Memory, at, map_of, walkable_share, within};
use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{Map, MapPoint, Mapper};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{
    Class, Corrections, Measurement, Paint, Painting, Ranges, Revision, Rig, SensorModel, Stamp, StampedPose,
};

const UPPER: f32 = 2.72;

static HOUSE: LazyLock<Simulation> = LazyLock::new(|| Simulation::new(Scenario::QUADRUPED));
static MAP: LazyLock<Map> = LazyLock::new(|| map_of(&walk(&rig(), 0.0, HOUSE.duration(), |pose| pose)));

fn rig() -> Rig {
    let mut rig = Rig::default();
    let camera = HOUSE.depth.clone().unwrap();
    rig.add(camera.base_from_camera, SensorModel::Depth(Some(camera.intrinsics)));
    for _ in 0..2 {
        rig.add(camera.base_from_camera, SensorModel::Painter(camera.intrinsics));
    }
    rig.mapping.classes = Simulation::classes();
    rig
}

/// Takes a depth frame from a true pose, and tells the mapper that it was at another.
fn look(mapper: &mut Mapper, stamp: Stamp, truth: &Pose, told: Pose) {
    let camera = HOUSE.depth.as_ref().unwrap();
    mapper.push_pose(StampedPose { stamp, pose: told }, 0.0);
    let frame = HOUSE.depth_frame(stamp, &(truth * camera.base_from_camera), &camera.intrinsics);
    frame.measurements().into_iter().for_each(|measurement| mapper.push(measurement));
}

fn walk(rig: &Rig, from: f64, to: f64, bend: impl Fn(Pose) -> Pose) -> Mapper {
    let mut mapper = Mapper::new(rig);
    for stamp in (0..((to - from) / 0.15) as u32).map(|step| at(from + 0.15 * f64::from(step))) {
        let truth = HOUSE.world_from_base(stamp);
        look(&mut mapper, stamp, &truth, bend(truth));
        mapper.push_ranges(Ranges::of_scan(HOUSE.instant_scan(stamp, 1), HOUSE.lidar.base_from_lidar));
    }
    mapper.finish();
    mapper
}

#[test]
fn both_storeys_are_there_and_no_ceiling_is_ground() {
    assert!(
        MAP.storeys.len() == 2 && MAP.storeys[0].abs() < 0.01 && (MAP.storeys[1] - UPPER).abs() < 0.01,
        "{:?}",
        MAP.storeys
    );
    let stacked = within(&MAP.terrain, [9.0, 4.8, -9.0], [10.5, 6.2, 9.0]);
    assert!(stacked.iter().all(|ground| ground.height.abs() < 0.02 || (ground.height - UPPER).abs() < 0.02));
    for storey in [0.0, f64::from(UPPER)] {
        assert!(
            walkable_share(&within(stacked.clone(), [0.0, 0.0, storey - 0.1], [20.0, 20.0, storey + 0.1]))
                > 0.8
        );
    }
}

#[test]
fn stairs_are_sharp_and_walkable_but_not_at_their_open_side() {
    let stairs = within(&MAP.terrain, [8.1, 8.8, 0.1], [12.7, 9.6, 9.0]);
    let errors = stairs.iter().map(|ground| (ground.height - (ground.height / 0.17).round() * 0.17).abs());
    assert!(errors.sum::<f32>() / (stairs.len() as f32) < 0.006);
    assert!(walkable_share(&stairs) > 0.97);
    assert!(walkable_share(&within(&MAP.terrain, [9.0, 8.4, 0.5], [12.0, 8.52, 2.5])) < 0.01);
}

#[test]
fn the_edge_of_the_stairwell_is_a_drop() {
    assert!(walkable_share(&within(&MAP.terrain, [9.5, 8.26, 2.6], [12.0, 8.4, 2.8])) < 0.01);
    assert!(walkable_share(&within(&MAP.terrain, [11.0, 7.0, 2.6], [12.5, 7.9, 2.8])) > 0.9);
}

#[test]
fn a_table_is_no_ground_and_leaves_room_only_for_a_low_robot() {
    let under = |map: &Map| walkable_share(&within(&map.terrain, [11.4, 3.7, -0.1], [12.4, 4.5, 0.1]));
    assert!(within(&MAP.terrain, [11.0, 3.6, 0.3], [12.8, 4.6, 2.0]).is_empty());
    let mut low = rig();
    low.mapping.stepping.headroom = Some(0.5);
    let passing = walk(&low, HOUSE.duration() - 16.0, HOUSE.duration() - 8.0, |pose| pose);
    assert!(under(&MAP) < 0.01 && under(&map_of(&passing)) > 0.9);
}

#[test]
fn rooms_are_joined_by_doors_and_stairs_and_named_after_their_furniture() {
    let room = |x: f64, y: f64, z: f64| {
        within(&MAP.terrain, [x - 0.1, y - 0.1, z - 0.2], [x + 0.1, y + 0.1, z + 0.2])[0].room.unwrap()
    };
    let way = [room(3.0, 4.0, 0.0), room(8.0, 5.0, 0.0), room(10.4, 9.2, 1.45), room(14.5, 6.0, 2.72)];
    for pair in way.windows(2) {
        assert!(
            MAP.doors.iter().any(|door| door.rooms == [pair[0].min(pair[1]), pair[0].max(pair[1])]),
            "{:?}",
            MAP.rooms
        );
    }
    assert_eq!(
        way.map(|room| MAP.rooms[room].name.split(' ').next().unwrap()),
        ["room", "office", "stairs", "room"]
    );
}

#[test]
fn surfaces_are_true_labelled_and_coloured_and_the_passer_by_is_gone() {
    let errors: Vec<f64> = MAP
        .points
        .iter()
        .step_by(20)
        .map(|point| HOUSE.distance_to_surface(&point.position.map(f64::from).into()))
        .collect();
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!(mean < 0.01, "{mean}");
    let inside = |low: [f32; 3], high: [f32; 3]| {
        MAP.points
            .iter()
            .filter(move |point| (0..3).all(|axis| (low[axis]..high[axis]).contains(&point.position[axis])))
    };
    let ghosts = inside([8.8, 0.7, 0.15], [14.2, 1.3, 1.8]).count();
    assert!(ghosts < 300, "{ghosts}");
    let floor: Vec<_> = inside([3.0, 4.5, -0.1], [7.0, 5.5, 0.02]).filter(|point| point.label > 0).collect();
    let is_right =
        |point: &&&MapPoint| point.label == 1 && point.colour.is_some_and(|[red, _, blue]| red > blue);
    assert!(floor.len() > 1000 && floor.iter().filter(is_right).count() > floor.len() * 97 / 100);
}

#[test]
fn a_class_can_be_forbidden() {
    let mut rig = rig();
    rig.mapping.classes = vec![Class { label: 3, forbidden: true, ..Class::default() }];
    let map = map_of(&walk(&rig, 10.0, 16.0, |pose| pose));
    assert!(walkable_share(&within(&map.terrain, [8.1, 8.8, 0.1], [12.7, 9.6, 9.0])) < 0.02);
}

#[test]
fn trotting_in_place_leaves_the_ground_where_it_is_and_the_unseen_unknown() {
    let mut mapper = Mapper::new(&rig());
    for time in (0..300).map(|step| 0.07 * f64::from(step)) {
        let pose = Pose::new(
            Vec3::new(3.8, 5.0, 0.4 + 0.03 * (26.0 * time).sin()),
            Vec3::new(0.05, 0.04, 0.0) * (13.0 * time).cos(),
        );
        look(&mut mapper, at(time), &pose, pose);
    }
    let grid = mapper.local_map().unwrap().1;
    let ahead = within(grid.cells().flatten(), [4.8, 4.6, -9.0], [6.5, 5.4, 9.0]);
    assert!(walkable_share(&ahead) == 1.0 && ahead.iter().all(|ground| ground.height.abs() < 0.005));
    assert!(within(grid.cells().flatten(), [0.0, 0.0, -9.0], [4.0, 9.0, 9.0]).is_empty());
    assert_eq!(mapper.counts().submaps, 1);
}

#[test]
fn a_loop_closure_moves_the_map_but_not_the_rolling_one() {
    let drift = Pose::new(Vec3::new(0.5, -0.3, 0.4), Vec3::z() * 0.2);
    let mut mapper = walk(&rig(), 3.0, 8.0, |pose| drift * pose);
    let before = mapper.local_map();
    let share_on_surfaces = |map: &Map| {
        let on = map
            .points
            .iter()
            .step_by(20)
            .filter(|point| HOUSE.distance_to_surface(&point.position.map(f64::from).into()) < 0.03);
        20.0 * on.count() as f64 / map.points.len() as f64
    };
    assert!(share_on_surfaces(&map_of(&mapper)) < 0.3);
    mapper.revise(Revision {
        is_localised: false,
        smoothed: Vec::new(),
        corrections: Some(Corrections(vec![StampedPose { stamp: at(5.0), pose: drift.inverse() }])),
    });
    let map = map_of(&mapper);
    assert!(share_on_surfaces(&map) > 0.95 && mapper.local_map() == before);
    let floor = within(&map.terrain, [4.0, 4.6, -0.01], [6.5, 5.4, 0.01]);
    assert!(floor.len() > 1200 && walkable_share(&floor) == 1.0, "{}", floor.len());
}

#[test]
fn nothing_is_walkable_while_the_estimate_is_lost() {
    let mut mapper = walk(&rig(), 3.0, 4.0, |pose| pose);
    assert!(mapper.local_map().unwrap().1.cells().any(|cell| cell.is_some()));
    mapper.set_lost(true);
    let pose = HOUSE.world_from_base(at(4.0));
    look(&mut mapper, at(4.0), &pose, pose);
    assert!(
        mapper.local_map().unwrap().1.cells().all(|cell| cell.is_none()) && mapper.counts().while_lost == 1
    );
}

#[test]
fn a_leg_in_view_is_masked_where_the_joints_put_it() {
    let sample = HOUSE.joint_samples().next().unwrap().0;
    let pose = Pose::identity();
    let foot: [f32; 3] =
        HOUSE.legs[0].base_from_foot(&sample.legs[0].positions).translation.vector.cast().into();
    let mut rig = Rig::default();
    rig.add(Pose::identity(), SensorModel::Legs(HOUSE.legs.clone()));
    let mut mapper = Mapper::new(&rig);
    mapper.push_pose(StampedPose { stamp: sample.stamp, pose }, 0.0);
    let ranges = Ranges {
        stamp: sample.stamp,
        base_from_sensor: pose,
        noise: [0.01, 0.0],
        points: vec![foot, [1.0, 0.0, -0.4]],
        sigmas: Vec::new(),
    };
    mapper.push(Measurement::Joints(sample));
    mapper.push_ranges(ranges);
    let points = map_of(&mapper).points;
    assert!(points.len() == 1 && points[0].position[0] > 0.9, "{points:?}");
}

#[test]
fn laps_are_paged_out_and_the_map_keeps_what_stands_but_not_what_has_gone() {
    let with_chest = Simulation::new(Scenario { chest: Some([9.0, 7.6]), ..Scenario::QUADRUPED });
    let mut mapper = Mapper::new(&Rig::default());
    let mut storage = Memory::default();
    let mut stamp = at(0.0);
    // Upstairs once, and then to and fro downstairs. The chest goes when all that saw it has been paged out.
    let whole = 0.0..HOUSE.duration() - 12.0;
    let downstairs = HOUSE.duration() - 14.0..HOUSE.duration();
    for (lap, times) in [whole].into_iter().chain(std::iter::repeat_n(downstairs, 4)).enumerate() {
        let world = if lap == 0 { &with_chest } else { &*HOUSE };
        // In between it walks where it can see nothing of the chest.
        let times = if (1..3).contains(&lap) { HOUSE.duration() - 3.5..HOUSE.duration() } else { times };
        for time in (0..).map(|step| times.start + 0.2 * f64::from(step)).take_while(|time| *time < times.end)
        {
            stamp = stamp.plus(0.2);
            mapper.push_pose(StampedPose { stamp, pose: world.world_from_base(at(time)) }, 0.0);
            let scan = Ranges::of_scan(world.instant_scan(at(time), 1), world.lidar.base_from_lidar);
            mapper.push_ranges(Ranges { stamp, ..scan });
        }
        let mut snapshot = mapper.snapshot();
        snapshot.page(0, &mut storage).unwrap();
        mapper.adopt(snapshot);
    }
    let map = mapper.snapshot().submaps().map(&storage).unwrap();
    assert!(storage.0.len() > 10 && mapper.counts().submaps_forgotten == 0, "{}", storage.0.len());
    assert!(walkable_share(&within(&map.terrain, [11.0, 7.0, 2.6], [12.5, 7.9, 2.8])) > 0.9);
    assert!(walkable_share(&within(&map.terrain, [9.5, 8.26, 2.6], [12.0, 8.4, 2.8])) < 0.01);
    let is_chest = |point: &&MapPoint| {
        (0..3).all(|axis| (point.position[axis] - [9.0, 7.6, 0.6][axis]).abs() < [0.4, 0.4, 0.25][axis])
    };
    let left = map.points.iter().filter(is_chest).count();
    assert!(left < 30, "{left}");
    assert!(mapper.preview(20_000).iter().filter(|point| point.position[2] > UPPER + 0.5).count() > 300);
}

/// Four LiDARs each see a patch of their own, which a camera colours. They scan together, and then out of step.
#[test]
fn every_lidars_points_are_painted() {
    let intrinsics = HOUSE.depth.as_ref().unwrap().intrinsics;
    let mut rig = Rig::default();
    rig.add(Pose::identity(), SensorModel::Painter(intrinsics));
    for delay in [0.0, 0.015] {
        let mut mapper = Mapper::new(&rig);
        for time in (0..6).map(|step| 0.2 * f64::from(step)) {
            for tick in 0..20 {
                mapper.push_pose(
                    StampedPose { stamp: at(time + 0.01 * f64::from(tick)), pose: Pose::identity() },
                    0.0,
                );
            }
            let pixels = Paint::Colours(vec![[200, 0, 0]; intrinsics.size[0] * intrinsics.size[1]]);
            mapper.push(Measurement::Painting(Painting { stamp: at(time), camera: 0, pixels }));
            for lidar in (0..4).map(f64::from) {
                mapper.push_ranges(Ranges {
                    stamp: at(time + delay * lidar),
                    base_from_sensor: Pose::translation(0.3 * lidar - 0.45, 0.0, 0.0),
                    noise: Ranges::LIDAR_NOISE,
                    points: vec![[0.0, 0.01, 3.01]],
                    sigmas: Vec::new(),
                });
            }
        }
        let colours: Vec<_> = map_of(&mapper).points.iter().map(|point| point.colour).collect();
        assert_eq!(colours, [Some([200, 0, 0]); 4], "{delay}");
    }
}

/// Two LiDARs with equal stamps look opposite ways. Each must clear what has gone from its own side, in submaps
/// that are long past.
#[test]
fn each_lidar_clears_its_own_side_of_every_older_submap() {
    let wall = |side: f32, distance: f32| {
        let along = |index: i32| 0.008 * distance * (index - 50) as f32;
        (0..10_000).map(|at| [side * distance, along(at % 100), along(at / 100)]).collect::<Vec<_>>()
    };
    let mut mapper = Mapper::new(&Rig::default());
    for step in 0..60 {
        let stamp = at(0.1 * f64::from(step));
        mapper.push_pose(StampedPose { stamp, pose: Pose::identity() }, 0.0);
        // Two short submaps see screens at 2 m. In the third, those have gone.
        mapper.set_lost(step == 2 || step == 4);
        mapper.set_lost(false);
        for side in [-1.0, 1.0] {
            mapper.push_ranges(Ranges {
                stamp,
                base_from_sensor: Pose::translation(0.1 * f64::from(side), 0.0, 0.0),
                noise: Ranges::LIDAR_NOISE,
                points: wall(side, if step < 4 { 2.0 } else { 4.0 }),
                sigmas: Vec::new(),
            });
        }
    }
    assert_eq!(mapper.counts().submaps, 3);
    let is_screen = |point: &&MapPoint| point.position[0].abs() < 3.0 && point.place().yz().amax() < 0.5;
    assert_eq!(map_of(&mapper).points.iter().filter(is_screen).count(), 0);
}

#[test]
fn the_stairs_are_one_flight_with_their_true_measures() {
    let [flight] = MAP.flights[..] else { panic!("{:?}", MAP.flights) };
    assert!(
        flight.steps == 16 && (flight.rise - 0.17).abs() < 0.001 && (flight.tread - 0.3).abs() < 0.003,
        "{flight:?}"
    );
    assert!((flight.width - 1.6).abs() < 0.2 && flight.upwards.x > 0.999, "{flight:?}");
    assert!((flight.foot - Vec3::new(8.0, 9.2, 0.0)).norm() < 0.12, "{flight:?}");
}

/// How far ahead the first step is known to a level walker who comes to it along x, with a depth camera at some height
/// that looks 25° down. The edge is at `edge_x`, and the floor before it at `floor`.
fn first_step_known_from(edge_x: f64, floor: f64, camera_height: f64) -> f64 {
    let is_down = floor > 0.0;
    let way = if is_down { -1.0 } else { 1.0 };
    let mut rig = Rig::default();
    let intrinsics = HOUSE.depth.as_ref().unwrap().intrinsics;
    let base_from_camera =
        Pose::rotation(Vec3::y() * 115_f64.to_radians()) * Pose::rotation(Vec3::z() * -90_f64.to_radians());
    rig.add(base_from_camera, SensorModel::Depth(Some(intrinsics)));
    let mut mapper = Mapper::new(&rig);
    let mut known_from = 0.0_f64;
    for number in 0..22 {
        let distance = 2.4 - 0.1 * f64::from(number);
        let stamp = at(0.1 * f64::from(number));
        let heading = if is_down { std::f64::consts::PI } else { 0.0 };
        let pose =
            Pose::new(Vec3::new(edge_x - way * distance, 9.2, floor + camera_height), Vec3::z() * heading);
        mapper.push_pose(StampedPose { stamp, pose }, 0.0);
        let [depths, ..] = HOUSE.depth_frame(stamp, &(pose * base_from_camera), &intrinsics).measurements();
        mapper.push(depths);
        let steps = mapper.steps_ahead(&mapper.local_map().unwrap().1).unwrap();
        assert!(
            steps.iter().all(|step| step.leads_up != is_down && (step.edge.rise - 0.17).abs() < 0.04),
            "{steps:?}"
        );
        if let Some(first) = steps.iter().find(|step| (step.edge.middle().x - edge_x).abs() < 0.15) {
            assert!(
                (first.edge.middle().x - edge_x).abs() < 0.03 + 3.0 * first.edge.position_sigma
                    && first.distance > distance - 0.1,
                "{distance} {first:?}"
            );
            known_from = known_from.max(distance);
        }
    }
    mapper.set_lost(true);
    assert!(mapper.steps_ahead(&mapper.local_map().unwrap().1).is_none());
    known_from
}

#[test]
fn the_first_step_is_known_well_ahead_and_none_while_lost() {
    for (camera_height, least) in [(0.5, 0.6), (1.0, 1.1)] {
        let up = first_step_known_from(8.0, 0.0, camera_height);
        let down = first_step_known_from(12.5, UPPER.into(), camera_height);
        println!(
            "from {camera_height} m high, the first step up is known {up:.1} m ahead, and the first down {down:.1} m"
        );
        assert!(up > 1.5 && down > least);
    }
}
