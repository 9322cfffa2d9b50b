//! Event cameras, in bags and in files of their own.

use surefoot_sim::{CameraSet, Scenario, Simulation};

use crate::Folder;

#[test]
fn events_carry_the_backend_through_darkness_and_do_without_an_imu() {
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
    let with = error("bag --use cameras,events,imu", &["/event1/events, 240 x 180"]);
    let health = folder.summary()["health"].to_string();
    assert!(
        with < 0.025 && with < without && !health.contains("lost") && health.contains("cameras blind"),
        "{with} {without} {health}"
    );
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
    folder.expect("run event0.txt -o out --calib camchain.yaml", 2, &["a stereo pair"]);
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
    let printed = folder.expect_within(0.04, "--no-map --use events", &[]);
    assert!(!printed.contains("was lost"), "{printed}");
}
