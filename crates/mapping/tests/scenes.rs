//! Labels that come late, and what the segmenter finds, in the simulated house on true poses.
#![allow(clippy::unwrap_used)]

mod common;

use std::collections::VecDeque;
use std::sync::LazyLock;

use common::{Memory, at, map_of, walkable_share, within};
use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{Map, Mapper, SubmapSet};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{
    Blob, Class, Corrections, Detection, Guess, Measurement, Ranges, Rig, RoomScore, Scene, Segmentation,
    SensorModel, StampedPose, Structure,
};

const PERIOD: f64 = 0.15;
const TABLE: u16 = 1167;
/// Around the table's top.
const TABLE_BOX: [[f64; 3]; 2] = [[10.9, 3.5, 0.55], [12.9, 4.7, 0.9]];

static HOUSE: LazyLock<Simulation> = LazyLock::new(|| Simulation::new(Scenario::QUADRUPED));

fn rig() -> Rig {
    let mut rig = Rig::default();
    let camera = HOUSE.depth.clone().unwrap();
    rig.add(camera.base_from_camera, SensorModel::Depth(Some(camera.intrinsics)));
    rig.add(camera.base_from_camera, SensorModel::Painter(camera.intrinsics));
    rig
}

/// Gives the mapper the base's pose and a depth frame, and returns that frame's label image.
fn look(mapper: &mut Mapper, time: f64, base: Pose) -> Measurement {
    let camera = HOUSE.depth.as_ref().unwrap();
    mapper.push_pose(StampedPose { stamp: at(time), pose: base }, 0.0);
    let [depths, labels, _] =
        HOUSE.depth_frame(at(time), &(base * camera.base_from_camera), &camera.intrinsics).measurements();
    mapper.push(depths);
    labels
}

/// The share of the points within a box that have a label.
#[track_caller]
fn share(map: &Map, [low, high]: [[f64; 3]; 2], label: u16) -> f64 {
    let is_inside = |point: Vec3| point > Vec3::from(low) && point < Vec3::from(high);
    let inside: Vec<u16> =
        map.points.iter().filter(|point| is_inside(point.place())).map(|point| point.label).collect();
    assert!(inside.len() > 100, "only {} points", inside.len());
    inside.iter().filter(|own| **own == label).count() as f64 / inside.len() as f64
}

#[test]
fn labels_that_come_late_paint_what_was_seen_and_those_too_late_are_counted() {
    let with_delay = |frames: usize| {
        let mut mapper = Mapper::new(&rig());
        let mut on_the_way = VecDeque::new();
        for time in (0..50).map(|step| 1.5 + PERIOD * f64::from(step)) {
            on_the_way.push_back(look(&mut mapper, time, HOUSE.world_from_base(at(time))));
            on_the_way
                .drain(..on_the_way.len().saturating_sub(frames))
                .for_each(|labels| mapper.push(labels));
        }
        on_the_way.into_iter().filter(|_| frames < 10).for_each(|labels| mapper.push(labels));
        mapper.finish();
        let map = map_of(&mapper);
        (map.label_counts().values().sum::<usize>() as f64 / map.points.len() as f64, mapper.counts())
    };
    let (on_time, counts) = with_delay(0);
    assert!(on_time > 0.95 && counts.late_images == 0 && counts.submaps > 3, "{on_time} {counts:?}");
    let (late, counts) = with_delay(7);
    assert!(late > on_time - 0.05 && (1..7).contains(&counts.late_images), "{late} {counts:?}");
    let (too_late, counts) = with_delay(30);
    assert_eq!((too_late, counts.late_images), (0.0, 20));
}

/// The box that a perfect detector would draw around the table.
fn detection(base: &Pose) -> Detection {
    let camera = HOUSE.depth.as_ref().unwrap();
    let corner = |number: usize| {
        let [low, high] = TABLE_BOX;
        let point = Vec3::new(
            [low[0], high[0]][number & 1],
            [low[1], high[1]][number >> 1 & 1],
            [0.0, high[2]][number >> 2],
        );
        let ray = surefoot_geometry::moved(&(base * camera.base_from_camera).inverse(), &point);
        let size = camera.intrinsics.size.map(|length| length as f64);
        camera.intrinsics.project(&ray).unwrap().component_div(&Pixel::from(size)).cast::<f32>()
    };
    let corners = (0..8).map(corner);
    let low = corners.clone().reduce(|a, b| a.inf(&b)).unwrap();
    let high = corners.reduce(|a, b| a.sup(&b)).unwrap();
    Detection { guess: Guess { label: TABLE, confidence: 0.9 }, corners: [low.into(), high.into()] }
}

#[test]
fn a_detected_table_is_cut_out_of_its_box_a_second_later() {
    let mut rig = rig();
    rig.segmenter.cameras = vec![0];
    rig.mapping.classes = Class::built_in().collect();
    let mut mapper = Mapper::new(&rig);
    let base = |step: u32| Pose::translation(7.5 + 0.05 * f64::from(step), 4.1, 1.1);
    for step in 0..36 {
        look(&mut mapper, PERIOD * f64::from(step), base(step));
        if let Some(seen) = step.checked_sub(7).filter(|seen| seen % 7 == 0) {
            let scene = Scene { detections: vec![detection(&base(seen))], ..Scene::default() };
            mapper.push_segmentation(Segmentation { stamp: at(PERIOD * f64::from(seen)), camera: 0, scene });
        }
    }
    let map = map_of(&mapper);
    // Only one frame in seven is segmented, and the others add rows of points that none of those saw.
    assert!(share(&map, TABLE_BOX, TABLE) > 0.7, "{}", share(&map, TABLE_BOX, TABLE));
    let is_table =
        |point: Vec3| point.xy() > Vec3::from(TABLE_BOX[0]).xy() && point < Vec3::from(TABLE_BOX[1]);
    assert_eq!(map.points.iter().filter(|point| point.label == TABLE && !is_table(point.place())).count(), 0);
    assert!(share(&map, [[9.0, 3.5, -0.1], [10.8, 4.7, 0.05]], Structure::Floor as u16) > 0.95);
}

#[test]
fn geometry_gives_the_structure_and_pooled_scores_name_the_rooms_also_in_an_atlas() {
    let mut rig = rig();
    rig.segmenter.cameras = vec![0];
    rig.mapping.classes = Class::built_in().collect();
    let mut mapper = Mapper::new(&rig);
    for (step, time) in (0..110).map(|step| (step, 1.5 + PERIOD * f64::from(step))) {
        let base = HOUSE.world_from_base(at(time));
        look(&mut mapper, time, base);
        mapper.push_ranges(Ranges::of_scan(HOUSE.instant_scan(at(time), 1), HOUSE.lidar.base_from_lidar));
        // In the first room, every third frame is surely wrong. Beyond it, the frames are in doubt.
        let (name, score) = match (base.translation.x < 4.5, step % 3) {
            (true, 0) => ("garage", 0.99),
            (true, _) => ("ward", 0.8),
            (false, _) => ("office", 0.1),
        };
        let scene = Scene { rooms: vec![RoomScore { name: name.to_owned(), score }], ..Scene::default() };
        mapper.push_segmentation(Segmentation { stamp: at(time), camera: 0, scene });
    }
    mapper.finish();
    let map = map_of(&mapper);
    for (corners, structure) in [
        ([[2.0, 3.0, -0.1], [5.0, 5.5, 0.03]], Structure::Floor),
        ([[8.8, 8.8, 0.3], [11.0, 9.6, 1.7]], Structure::Stairs),
        ([[-0.1, 1.0, 0.3], [0.1, 6.0, 2.2]], Structure::Wall),
        ([[1.0, 1.0, 2.3], [5.0, 7.0, 2.7]], Structure::Ceiling),
    ] {
        let found = share(&map, corners, structure as u16);
        assert!(found > 0.85, "{structure:?}: {found}");
    }
    assert!(walkable_share(&within(&map.terrain, [8.1, 8.8, 0.1], [11.0, 9.6, 9.0])) > 0.95);

    let names = |map: &Map| {
        let room =
            |x: f64, y: f64| within(&map.terrain, [x - 0.1, y - 0.1, -0.2], [x + 0.1, y + 0.1, 0.2])[0].room;
        [room(3.0, 4.0), room(8.0, 5.0)]
            .map(|room| map.rooms[room.unwrap()].name.split(' ').next().unwrap().to_owned())
    };
    assert_eq!(names(&map), ["ward", "room"]);

    let mut storage = Memory::default();
    mapper.snapshot().submaps().save(&mut storage, Some(&map)).unwrap();
    let index = Blob(storage.0.len() as u64 - 1);
    let unmoved = [Corrections(vec![StampedPose { stamp: at(0.0), pose: Pose::identity() }])];
    let stored = SubmapSet::load(&storage, index, &unmoved, 0).unwrap();
    assert_eq!(names(&stored.map(&storage).unwrap()), ["ward", "room"]);
    // This reads the index alone, as a release does that knows of no scores.
    assert_eq!(names(&SubmapSet::ground(&storage, index).unwrap().unwrap().0), ["ward", "room"]);
}
