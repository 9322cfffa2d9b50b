//! Importing another tool's point cloud, and localising in it.

use std::sync::LazyLock;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_io::cloud_file::CloudPoint;
use surefoot_sim::{CameraSet, Place, Scenario, Simulation, write_survey};

use crate::Folder;

const WALK: Scenario = Scenario { seconds: 9.0, standing: 0.5, ..Scenario::QUADRUPED };
const WITH_LIDAR: Scenario = Scenario { cameras: CameraSet::None, has_legs: false, ..WALK };
const CALIB: &str = "--calib a/imu.yaml --calib a/camchain.yaml";
/// From one floor of the house to the next, in m.
const STOREY: f64 = 2.72;

static HOUSE: LazyLock<Vec<CloudPoint>> = LazyLock::new(|| Simulation::new(WALK).survey(5_000_000).collect());

/// As in a national grid.
fn site_from_world() -> Pose {
    Pose::new(Vec3::new(512_345.678, 5_403_210.987, 310.5), Vec3::z() * 0.9)
}

fn without_colour(points: &[CloudPoint]) -> Vec<CloudPoint> {
    points.iter().step_by(3).map(|point| CloudPoint { colour: None, ..*point }).collect()
}

/// The ground floor with its ceiling.
fn ground_floor() -> impl Iterator<Item = CloudPoint> {
    HOUSE.iter().copied().filter(|point| point.position.z < STOREY - 0.1)
}

impl Folder {
    fn write_cloud(&self, points: &[CloudPoint], site_from_world: &Pose) {
        let mut bytes = Vec::new();
        write_survey(&mut bytes, points, site_from_world).unwrap();
        self.write("cloud.ply", bytes);
    }

    fn with_site(points: &[CloudPoint], site_from_world: &Pose) -> Self {
        let folder = Self::new();
        folder.write_cloud(points, site_from_world);
        folder.expect("import cloud.ply -o site", 0, &["walkable"]);
        folder
    }

    /// Localises `a/bag` in `site`, and checks every pose in the cloud's own coordinates, with no fit.
    #[track_caller]
    fn expect_found(&self, flags: &str, site_from_world: &Pose, simulation: &Simulation, limit: f64) {
        self.expect(&format!("run a/bag -o out --atlas site {flags}"), 0, &["of its places recognised"]);
        let errors = self.errors_in(&site_from_world.inverse(), simulation);
        let worst = errors.iter().map(|(_, error)| *error).fold(0.0, f64::max);
        assert!(errors.len() > 50 && worst < limit, "{flags}: {worst} m");
    }
}

#[test]
fn a_survey_in_a_national_grid_gives_terrain_and_places_a_lidar_and_cameras() {
    let site_from_world = site_from_world();
    let folder = Folder::with_site(&HOUSE, &site_from_world);
    let site: serde_json::Value = serde_json::from_slice(&folder.read("site/summary.json")).unwrap();
    assert_eq!(site["map_offset_m"], serde_json::json!([512_000.0, 5_404_000.0, 0.0]));
    // Neither the roof nor the table is a storey.
    let storeys: Vec<f64> = serde_json::from_value(site["map"]["storeys_m"].clone()).unwrap();
    assert!(
        storeys.len() == 2 && (storeys[0] - 310.5).abs() < 0.01 && (storeys[1] - 310.5 - STOREY).abs() < 0.01
    );
    let way = folder.way("site", &site_from_world.inverse(), [[2.0, 2.0, 0.0], [14.6, 6.0, STOREY]]);
    let is_on_stairs = |point: &&Vec3| (0.3..STOREY - 0.3).contains(&point.z);
    assert!(
        way.iter().filter(is_on_stairs).count() > 8
            && way.iter().filter(is_on_stairs).all(|point| point.y > 8.4)
    );

    let simulation = folder.record("a", Scenario { chest: Some([4.1, 3.8]), ..WALK }, |_| true);
    folder.expect_found(&format!("{CALIB} --use cameras,imu --no-map"), &site_from_world, &simulation, 0.04);
    folder.expect_found("--use lidar,imu", &site_from_world, &simulation, 0.01);
    assert_eq!(folder.summary()["map_offset_m"], site["map_offset_m"]);

    folder.expect("merge site out -o merged", 0, &["offset       512000 5404000 0 m", " 0 removed"]);
    let bytes = folder.read("merged/added.ply");
    let body = bytes.windows(11).position(|word| word == b"end_header\n").unwrap() + 11;
    let in_world = |point: &[u8; 12]| {
        let in_map =
            Vec3::from_iterator(point.as_chunks().0.iter().map(|own| f32::from_le_bytes(*own).into()));
        moved(&site_from_world.inverse(), &(in_map + Vec3::new(512_000.0, 5_404_000.0, 0.0)))
    };
    let added: Vec<Vec3> = bytes[body..].as_chunks().0.iter().map(in_world).collect();
    let on_chest =
        added.iter().filter(|point| (point.x - 4.1).abs().max((point.y - 3.8).abs()) < 0.45).count();
    // The rest is the back of a piece of furniture, which the survey lacks.
    assert!(on_chest > 500 && on_chest > added.len() * 7 / 10, "{on_chest} of {}", added.len());
}

#[test]
#[ignore = "slow"]
fn depth_cameras_and_stereo_find_themselves_by_shape() {
    let site_from_world = site_from_world();
    let folder = Folder::with_site(&without_colour(&HOUSE), &site_from_world);
    let simulation = folder.record("a", Scenario { seconds: 22.0, ..WALK }, |_| true);
    folder.expect_found("--use depth,legs,imu --no-map", &site_from_world, &simulation, 0.1);
    folder.expect_found(&format!("{CALIB} --use cameras,imu --no-map"), &site_from_world, &simulation, 0.1);
}

#[test]
fn alike_storeys_give_no_fix_until_the_user_says_which() {
    let above = |point: CloudPoint| CloudPoint { position: point.position + Vec3::z() * 2.93, ..point };
    let twins: Vec<CloudPoint> = ground_floor().chain(ground_floor().map(above)).collect();
    let folder = Folder::with_site(&twins, &Pose::identity());
    let simulation = folder.record("a", Scenario { seconds: 7.0, ..WALK }, |_| true);
    let start = simulation.world_from_base(Simulation::START);
    let yaw = start.rotation.euler_angles().2.to_degrees();
    for sensors in ["lidar,imu", "cameras,imu", "depth,legs,imu"] {
        let printed = folder.printed(
            &format!("run a/bag -o out --atlas site {CALIB} --no-map --use {sensors}"),
            2,
            &[],
        );
        assert!(sensors.starts_with("depth") || printed.contains("look alike, so it waited"), "{printed}");
    }
    for floor in [0.0, 2.93] {
        let flags = format!("{CALIB} --no-map --use lidar,imu --initial-pose 2.5,1.5,{floor},{yaw}");
        folder.expect_found(&flags, &Pose::translation(0.0, 0.0, floor), &simulation, 0.05);
    }
}

#[test]
fn another_building_is_not_found() {
    let elsewhere = Simulation::new(Scenario { place: Place::Corridor, ..WITH_LIDAR });
    // The simulator's texture fills all space, so this one is moved out of the house's.
    let repainted = |point: CloudPoint| CloudPoint {
        colour: point.colour.map(|own| own.map(|grey| 255 - grey)),
        ..point
    };
    let folder =
        Folder::with_site(&elsewhere.survey(2_000_000).map(repainted).collect::<Vec<_>>(), &Pose::identity());
    folder.record("a", WALK, |_| true);
    for sensors in ["lidar,imu", "cameras,imu", "depth,legs,imu"] {
        folder.expect(
            &format!("run a/bag -o out --atlas site {CALIB} --no-map --use {sensors}"),
            2,
            &["this atlas"],
        );
    }
}

#[test]
#[ignore = "slow"]
fn cameras_find_themselves_in_a_lidars_coloured_map_going_the_other_way() {
    let folder = Folder::new();
    // The way leads out through the first two rooms, and ends by coming back through them.
    let whole = Simulation::new(Scenario::QUADRUPED).duration();
    let first = folder.record("b", Scenario { seconds: 14.0, ..WALK }, |_| true);
    folder.expect("run b/bag -o site --use lidar,imu,depth", 0, &[]);
    let back =
        folder.record("a", Scenario { seconds: whole, has_depth: false, ..WALK }, |time| time > whole - 18.0);
    let map_from_world = folder.world_from_map("site", &first).inverse();
    folder.expect_found(&format!("{CALIB} --use cameras,imu --no-map"), &map_from_world, &back, 0.1);
}

#[test]
fn a_wrong_unit_or_axis_is_named_and_the_flag_cures_it() {
    let folder = Folder::new();
    // Without the top of the stairs, which is a storey too.
    let sparse = without_colour(&ground_floor().filter(|point| point.position.z < 2.0).collect::<Vec<_>>());
    let scaled = |point: &CloudPoint| CloudPoint { position: point.position * 1000.0, ..*point };
    folder.write_cloud(&sparse.iter().map(scaled).collect::<Vec<_>>(), &Pose::identity());
    folder.expect(
        "import cloud.ply -o out",
        2,
        &["error: cloud.ply: it seems to be in millimetres", "--unit mm"],
    );
    folder.expect("import cloud.ply -o out --unit mm", 0, &["storeys: 1"]);

    folder.write_cloud(&sparse, &Pose::rotation(Vec3::x() * -std::f64::consts::FRAC_PI_2));
    folder.expect("import cloud.ply -o out", 2, &["its y axis seems to be up"]);
    folder.expect("import cloud.ply -o out --up y", 0, &["storeys: 1"]);
    folder.expect("plan out --from=2,2,0 --to=7,5,0", 0, &["\n"]);

    let bytes = folder.read("cloud.ply");
    folder.write("cloud.ply", &bytes[..bytes.len() / 2]);
    folder.expect("import cloud.ply -o out", 2, &["cloud.ply: it is cut short, after"]);
    folder.write_cloud(&[], &Pose::identity());
    folder.expect("import cloud.ply -o out", 2, &["cloud.ply: it is empty"]);
    let wall: Vec<CloudPoint> = sparse.into_iter().filter(|point| point.position.x < 0.01).collect();
    folder.write_cloud(&wall, &Pose::identity());
    folder.expect("import cloud.ply -o out --up z", 2, &["it has no floor"]);
    // None of those has harmed the last good result.
    folder.expect("plan out --from=2,2,0 --to=7,5,0", 0, &["\n"]);
}
