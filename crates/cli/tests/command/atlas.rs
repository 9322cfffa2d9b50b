//! Saving a map, localising in it, merging sessions, and planning.

use std::path::Path;
use std::process::Stdio;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_io::Message;
use surefoot_io::export::tum;
use surefoot_sim::{CameraSet, Gait, LidarModel, Scenario, Simulation};

use crate::Folder;

const FIRST: Scenario = Scenario {
    seconds: 8.0,
    standing: 0.0,
    cameras: CameraSet::None,
    has_legs: false,
    ..Scenario::QUADRUPED
};
/// Another rig, which is switched on two seconds down the way.
const LATER: Scenario = Scenario { gait: Gait::Thigh, lidar: LidarModel::Rosette, seconds: 11.0, ..FIRST };

impl Folder {
    /// Writes the messages of some seconds of a walk as `NAME/bag`.
    pub(crate) fn record(&self, name: &str, scenario: Scenario, is_kept: impl Fn(f64) -> bool) -> Simulation {
        let simulation = Simulation::new(scenario);
        let is_kept = |message: &Message| {
            message.received == Simulation::START || is_kept(message.received.since(Simulation::START))
        };
        simulation.write(&self.path(name), simulation.messages().filter(is_kept)).unwrap();
        simulation
    }

    pub(crate) fn world_from_map(&self, results: &str, simulation: &Simulation) -> Pose {
        let first = tum::read(&self.path(&format!("{results}/trajectory.tum"))).unwrap()[0];
        simulation.world_from_base(first.stamp) * first.pose.inverse()
    }

    /// Each pose's time, and its distance from the truth.
    pub(crate) fn errors_in(&self, world_from_map: &Pose, simulation: &Simulation) -> Vec<(f64, f64)> {
        let error = |own: &surefoot_types::StampedPose| {
            simulation
                .world_from_base(own.stamp)
                .inv_mul(&(world_from_map * own.pose))
                .translation
                .vector
                .norm()
        };
        tum::read(&self.path("out/trajectory.tum"))
            .unwrap()
            .iter()
            .map(|own| (own.stamp.since(Simulation::START), error(own)))
            .collect()
    }

    pub(crate) fn way(&self, results: &str, world_from_map: &Pose, ends: [[f64; 3]; 2]) -> Vec<Vec3> {
        let [from, to] = ends
            .map(|end| moved(&world_from_map.inverse(), &end.into()))
            .map(|end| format!("{},{},{}", end.x, end.y, end.z));
        let output = self.command(&format!("plan {results} --from={from} --to={to}")).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let point = |line: &str| {
            moved(world_from_map, &Vec3::from_iterator(line.split(' ').map(|word| word.parse().unwrap())))
        };
        String::from_utf8(output.stdout).unwrap().lines().map(point).collect()
    }
}

#[test]
fn another_rig_finds_itself_goes_on_beyond_the_map_and_is_no_guest_elsewhere() {
    let folder = Folder::new();
    let first = folder.record("a", FIRST, |_| true);
    let later = folder.record("b", Scenario { seconds: 18.0, ..LATER }, |time| time > 2.0);
    folder.expect("run a/bag -o first --no-map", 0, &[]);
    folder.expect("run b/bag -o out --atlas first --no-map", 0, &["of its places recognised"]);
    let errors = folder.errors_in(&folder.world_from_map("first", &first), &later);
    assert!(errors.len() > 150 && errors.iter().all(|(_, error)| *error < 0.05), "{errors:.3?}");

    folder.record(
        "c",
        Scenario { seconds: 4.0, lidar: LidarModel::Wide, place: surefoot_sim::Place::Corridor, ..FIRST },
        |_| true,
    );
    folder.expect("run c/bag -o lost --atlas first", 2, &["no place of this atlas was recognised"]);
    assert!(!folder.path("lost/trajectory.tum").exists());
    folder.expect("run c/bag -o other --no-map", 0, &[]);
    folder.expect("merge first other -o merged", 2, &["other/atlas: this visit shares no place"]);
    folder.expect("run b/bag -o first --atlas first", 2, &["would replace"]);
    folder.expect("plan first --from=0,0,0 --to=1,0,0", 2, &["--no-map"]);
}

#[test]
fn a_robot_that_is_carried_away_finds_itself_again() {
    let folder = Folder::new();
    let simulation = folder.record("a", Scenario { seconds: 24.0, ..FIRST }, |_| true);
    folder.record("b", Scenario { seconds: 24.0, ..FIRST }, |time| !(4.0..19.0).contains(&time));
    folder.expect("run a/bag -o first --no-map", 0, &[]);
    folder.expect("run b/bag -o out --atlas first --no-map", 0, &["the robot was elsewhere"]);
    let errors = folder.errors_in(&folder.world_from_map("first", &simulation), &simulation);
    assert!(errors.len() > 80 && errors.iter().all(|(_, error)| *error < 0.05), "{errors:.3?}");
}

#[test]
fn a_merge_finds_what_was_moved_and_reroutes_the_plan() {
    let folder = Folder::new();
    // A chest stands in the first room, and then in the second.
    let before = [4.1, 3.8];
    let after = [8.6, 6.6];
    let first = folder.record("a", Scenario { chest: Some(before), ..FIRST }, |_| true);
    folder.record("b", Scenario { chest: Some(after), ..FIRST }, |time| time > 0.7);
    folder.expect("run a/bag -o first", 0, &[]);
    folder.expect("run b/bag -o second", 0, &[]);
    folder.expect("merge first second -o out", 0, &["points added"]);
    assert!(!folder.path("out/odometry.tum").exists());
    let world_from_map = folder.world_from_map("first", &first);
    let distance = |point: &Vec3, [x, y]: [f64; 2]| (point.x - x).abs().max((point.y - y).abs());
    for (name, place) in [("added.ply", after), ("removed.ply", before)] {
        let points = folder.points(name, &first).1;
        assert!(
            points.len() > 150
                && points.iter().filter(|point| distance(point, place) < 0.45).count()
                    > points.len() * 9 / 10,
            "{name} {}",
            points.len()
        );
    }
    let nearest = |results: &str, place @ [x, y]: [f64; 2], [along, across]: [f64; 2]| {
        let way = folder.way(
            results,
            &world_from_map,
            [-1.0, 1.0].map(|side| [x + side * along, y + side * across, 0.0]),
        );
        way.iter().map(|point| distance(point, place)).fold(f64::MAX, f64::min)
    };
    assert!(nearest("first", after, [0.0, 1.0]) < 0.3 && nearest("out", after, [0.0, 1.0]) > 0.55);
    assert!(nearest("out", before, [0.0, 0.8]) < 0.3);
    folder.expect("merge out first -o out", 0, &[]);
}

#[test]
fn what_a_killed_run_saved_opens_and_an_older_atlas_is_unharmed() {
    let folder = Folder::new();
    folder.record("a", Scenario { seconds: 25.0, ..FIRST }, |_| true);
    let kill_at = |file: &str| {
        let mut child = folder.command("run a/bag -o out").stdout(Stdio::null()).spawn().unwrap();
        while !folder.path(file).exists() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::yield_now();
        }
        child.kill().unwrap();
        child.wait().unwrap();
    };
    let manifests =
        || ["graph", "submaps"].map(|part| folder.read(&format!("out/atlas/{part}/manifest.json")));
    kill_at("out/atlas/submaps/manifest.json");
    let older = manifests();
    // Between the two parts of a save.
    kill_at("out/atlas/graph/unfinished.json");
    assert!(manifests() == older && !folder.path("out/trajectory.tum").exists());
    folder.expect("plan out --from=0,0,0 --to=1,2,0", 0, &[]);
}

/// The fixture was made with `simulate thigh --seconds 2` and `run`. Every release has to open it.
#[test]
fn the_first_formats_atlas_opens_and_a_damaged_or_newer_one_is_refused() {
    let folder = Folder::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/atlas-format-1");
    assert!(
        std::process::Command::new("cp")
            .arg("-r")
            .arg(fixture)
            .arg(folder.path("old"))
            .status()
            .unwrap()
            .success()
    );
    folder.expect("simulate thigh --seconds 2 -o .", 0, &[]);
    folder.expect("run bag -o new --atlas old --use lidar,imu", 0, &["of its places recognised"]);
    folder.expect(
        "run bag -o out --atlas old --use cameras,imu --calib camchain.yaml --no-map",
        0,
        &["of its places recognised"],
    );
    folder.expect("plan old --from=2,0,0 --to=3,0,0", 0, &["\n"]);
    folder.expect("merge old old -o out", 0, &["0 points added, 0 removed"]);
    let (header, points) = folder.points("map.ply", &Simulation::new(Scenario::THIGH));
    assert!(header.contains("uchar red") && header.contains("ushort label") && points.len() > 30_000);

    let manifest = String::from_utf8(folder.read("old/submaps/manifest.json")).unwrap();
    let blob = format!("old/submaps/{}", manifest.rsplit('"').nth(1).unwrap());
    let mut bytes = folder.read(&blob);
    bytes[20] ^= 1;
    folder.write(&blob, bytes);
    folder.expect("plan old --from=0,0,0 --to=1,2,0", 2, &[&blob, "damaged"]);
    folder.write("old/submaps/manifest.json", manifest.replace("\"version\": 1", "\"version\": 1000"));
    folder.expect("merge new old -o out", 2, &["newer than this release"]);
}
