//! Event cameras, in bags and in files of their own.

use std::sync::LazyLock;

use surefoot_io::Message;
use surefoot_sim::{CameraSet, Scenario, Simulation};

use crate::Folder;

#[test]
fn neighbouring_events_carry_the_cameras_through_darkness_and_do_without_an_imu() {
    let scenario = Scenario {
        cameras: CameraSet::Stereo,
        has_depth: false,
        darkness: [1.5, 5.0],
        standing: 0.0,
        seconds: 5.0,
        ..Scenario::EVENTS
    };
    let folder = Folder::new();
    let simulation = Simulation::new(scenario);
    let packets: Vec<_> = simulation.events().collect();
    let mut messages: Vec<_> =
        Simulation::new(Scenario { has_events: false, ..scenario }).messages().collect();
    messages.extend(packets.iter().map(|events| simulation.events_message(events)));
    messages.sort_by_key(|message| message.received);
    simulation.write(&folder.path(""), messages).unwrap();
    let error = |arguments: &str, phrases: &[&str]| {
        folder.expect(
            &format!("run {arguments} -o out --no-map --calib camchain.yaml --truth truth/trajectory.tum"),
            0,
            phrases,
        );
        folder.summary()["errors"]["odometry"]["ate_m"].as_f64().unwrap()
    };
    let without = error("bag --use cameras,imu", &["the estimate was lost"]);
    let with = error("bag --use cameras,events,imu", &["/event1/events, 240 x 180, tracked as a camera"]);
    let health = folder.summary()["health"].to_string();
    assert!(with < 0.025 && with < without && !health.contains("lost"), "{with} {without} {health}");
    assert!(error("bag --use events", &[]) < 0.06);
    assert_eq!(folder.summary()["events"]["gaps"], 0);

    for (side, name) in ["event0", "event1"].into_iter().enumerate() {
        let own = packets.iter().filter(|own| own.camera == side).take(250).enumerate();
        let events = own.filter(|(number, _)| *number != 240).flat_map(|(_, own)| &own.events);
        let rows = events
            .map(|event| format!("{} {} {} {}\n", event.stamp, event.x, event.y, u8::from(event.is_on)));
        folder.write(&format!("{name}.txt"), rows.collect::<String>());
    }
    folder.expect(
        "run event0.txt event1.txt -o out --calib camchain.yaml",
        0,
        &["poses of     `event0`", "the events had 2 gaps"],
    );
    assert!((1.3..2.5).contains(&folder.summary()["path_m"].as_f64().unwrap()));
    folder.expect("run event0.txt -o out --calib camchain.yaml", 2, &["cannot tell the scale"]);
}

/// Flawed sensors set off, and their frames are black for the last three seconds.
static DUSK: LazyLock<(Simulation, Vec<Message>)> = LazyLock::new(|| {
    let simulation =
        Simulation::new(Scenario { standing: 1.0, darkness: [3.0, 6.0], seconds: 6.0, ..Scenario::DUSK });
    let messages = simulation.messages().filter(|message| message.topic.name != "/lidar/points").collect();
    (simulation, messages)
});

fn dusk_without(prefixes: &[&str]) -> Folder {
    let is_kept = |message: &&Message| !prefixes.iter().any(|prefix| message.topic.name.starts_with(prefix));
    Folder::recorded(&DUSK.0, DUSK.1.iter().filter(is_kept).cloned().collect())
}

#[test]
fn events_fused_with_their_frames_go_through_the_dark_without_an_imu() {
    let folder = dusk_without(&[]);
    let printed =
        folder.expect_within(0.02, "--no-map --use events,cameras", &["fused with /cam1/image_raw"]);
    assert!(!printed.contains("was lost"), "{printed}");
    folder.expect(
        "run bag -o out --no-map --calib camchain.yaml --use cameras",
        0,
        &["showed next to nothing"],
    );
}

#[test]
fn one_event_camera_and_an_imu_are_enough_with_frames_or_without() {
    let folder = dusk_without(&["/event1", "/cam1"]);
    for (sensors, role) in [("events,cameras,imu", "fused with /cam0"), ("events,imu", "tracked as a camera")]
    {
        let printed = folder.expect_within(0.04, &format!("--use {sensors}"), &[role]);
        assert!(
            !printed.contains("was lost") && folder.summary()["path_m"].as_f64().unwrap() > 3.0,
            "{printed}"
        );
    }
}

#[test]
fn a_flawed_pair_of_event_cameras_maps_the_floor_and_its_places_are_recognised() {
    let folder = dusk_without(&["/cam"]);
    folder.expect_within(0.03, "--use events,imu", &["from the stereo pair"]);
    folder.expect_level_floor(&DUSK.0, 0.05);
    assert!(String::from_utf8(folder.read("out/report.html")).unwrap().contains("Depth from stereo"));

    // Other sensors, among other furniture and in another step, find its places again.
    let later = Scenario { seed: 2, standing: 0.0, seconds: 4.5, cameras: CameraSet::None, ..Scenario::DUSK };
    let later = folder.record("a", later, |_| true);
    std::fs::rename(folder.path("out"), folder.path("first")).unwrap();
    let line = "run a/bag -o out --calib a/camchain.yaml --no-map --use events,imu --atlas first";
    folder.expect(line, 0, &["of its places recognised"]);
    let errors = folder.errors_in(&folder.world_from_map("first", &DUSK.0), &later);
    assert!(errors.iter().all(|(_, error)| *error < 0.15), "{errors:?}");
}

#[test]
fn files_of_events_are_read_as_they_are_saved_or_refused_by_name() {
    let folder = Folder::new();
    for text in [
        "0.5 1 2 1\n0.6 3 4 0\n",
        "\u{feff}t,x,y,p\r\n500000,1,2,1\r\n\r\n600000,3,4,-1",
        "240 180\r5e-1\t1\t2\t1\r6e-1\t3\t4\t0\r",
    ] {
        folder.write("left.txt", text);
        folder.expect("inspect left.txt", 0, &["/left/events: 2 events", "0.500"]);
    }
    folder.write("left.txt", "1 2 1 0.5\n");
    folder.expect("inspect left.txt", 2, &["left.txt", "event 1", "`t x y p`"]);
    folder.write(
        "left.raw",
        [&b"% format EVT2;height=480;width=640\n% end\n"[..], &[1, 0, 0, 0x80, 2, 8, 0, 0x10]].concat(),
    );
    folder.expect("inspect left.raw", 0, &["/left/events: 1 events"]);
    folder.write("left.raw", "% evt 2.1\n");
    folder.expect("inspect left.raw", 2, &["`2.1`"]);
}

#[test]
fn events_alone_are_not_lost_as_they_set_off() {
    let scenario = Scenario { standing: 1.0, seconds: 3.0, ..Scenario::EVENTS };
    let simulation = Simulation::new(scenario);
    let folder = Folder::recorded(&simulation, simulation.messages().collect());
    let printed = folder.expect_within(0.055, "--no-map --use events", &[]);
    assert!(!printed.contains("was lost"), "{printed}");
}
