//! Seeded fuzzing of each parser. What it is given ends in a result or an error, in bounded memory.

use std::fs;
use std::io::Cursor;

use rustix::process::{Resource, Rlimit, setrlimit};
use surefoot_geometry::Vec3;
use surefoot_io::message::Encoding;
use surefoot_io::{Decoder, Message, Plan, Recording, Settings, Survey, Topic};
use surefoot_sim::{Scenario, Simulation, damage, fuzz};
use tempfile::tempdir;

use crate::{containers, points, text};

/// A huge allocation now ends the tests.
fn limit_memory() {
    setrlimit(Resource::Data, Rlimit { current: Some(2 << 30), maximum: None }).unwrap();
}

/// The first two messages of each topic of a rig with every sensor, in every encoding.
fn messages() -> Vec<Message> {
    let simulation =
        Simulation::new(Scenario { seconds: 0.26, has_events: true, navigates: true, ..Scenario::QUADRUPED });
    let mut all = Vec::<Message>::new();
    let start = Simulation::START;
    for message in simulation.messages() {
        all.extend((all.iter().filter(|other| other.topic == message.topic).count() < 2).then_some(message));
    }
    let encoded = |image: image::DynamicImage, format| {
        let mut file = Cursor::new(Vec::new());
        image.write_to(&mut file, format).map(|()| file.into_inner()).unwrap()
    };
    let depths =
        [vec![0; 12], encoded(image::DynamicImage::new_luma16(160, 120), image::ImageFormat::Png)].concat();
    let colours = encoded(image::DynamicImage::new_rgb8(160, 120), image::ImageFormat::Jpeg);
    all.push(Message::compressed_image(
        "/depth/image_raw/compressedDepth",
        start,
        "depth",
        "32FC1; compressedDepth",
        &depths,
    ));
    all.push(Message::compressed_image("/depth/colour/compressed", start, "depth", "jpeg", &colours));
    all.push(Message::force("/force", start, "FL_foot", &Vec3::z()));
    all.push(Message::image(
        "/cam0/image_raw",
        start.plus(0.2),
        "cam0",
        "bayer_rggb16",
        [320, 640],
        &[9; 640 * 240],
    ));
    all.push(points::livox_custom(Encoding::Cdr));
    all.extend(["evt3", "mono", "libcaer", "libcaer_cmp"].map(|encoding| event_packet(encoding, &words())));
    all
}

fn words() -> Vec<u8> {
    [0x8001_u16, 0x6002, 0x0003, 0x2804, 0x3005, 0x4fff, 0x50ff, 0x1001].map(u16::to_le_bytes).concat()
}

/// An `event_camera_msgs/EventPacket`.
pub(crate) fn event_packet(encoding: &str, bytes: &[u8]) -> Message {
    // CDR's mark, a stamp, an empty frame, the size, and zeros for the sequence and the time base.
    let mut data = [256, 1_750_000_000, 0, 1, 0, 180, 240, 0, 0, 0, 0, encoding.len() as u32 + 1]
        .map(u32::to_le_bytes)
        .concat();
    data.extend(encoding.bytes().chain([0, 0]));
    data.resize(data.len().next_multiple_of(4), 0);
    data.extend((bytes.len() as u32).to_le_bytes().iter().chain(bytes));
    Message {
        topic: Topic::new("/event0/events", "event_camera_msgs/EventPacket", Encoding::Cdr),
        received: Simulation::START,
        data,
    }
}

fn surveyed(messages: &[Message]) -> Survey {
    let mut survey = Survey::default();
    messages.iter().for_each(|message| survey.observe(message));
    survey
}

/// Returns how many measurements they make.
fn decode(messages: &[Message], plan: &Plan) -> usize {
    let count = |mut decoder: Decoder| messages.iter().filter_map(|message| decoder.decode(message)).count();
    count(Decoder::new(plan)) + count(Decoder::for_mapper(plan))
}

#[test]
fn messages_of_every_type() {
    limit_memory();
    let folder = tempdir().unwrap();
    let sound = messages();
    Simulation::new(Scenario { seconds: 0.1, has_events: true, ..Scenario::QUADRUPED })
        .write(folder.path(), [])
        .unwrap();
    fs::write(folder.path().join("rig.yaml"), "lidar: {topic: /lidar/points}").unwrap();
    let settings = Settings::read(
        Some(&folder.path().join("rig.yaml")),
        &[folder.path().join("camchain.yaml")],
        None,
        &[],
    )
    .unwrap();
    let plan = Plan::new(&surveyed(&sound), &settings).unwrap();
    assert!(decode(&sound, &plan) > 20 && plan.rig.event_views.len() == 2);
    fuzz(300, |seed| {
        let mut messages = sound.clone();
        (0..3).for_each(|turn| {
            damage(&mut messages[(seed * (1 + 6 * turn) / (1 + turn)) % sound.len()].data, 3 * seed + turn)
        });
        let own = Plan::new(&surveyed(&messages), &settings);
        assert!(decode(&messages, own.as_ref().unwrap_or(&plan)) <= 2 * sound.len());
    });
}

#[test]
fn text_files_of_every_kind() {
    limit_memory();
    let mut messages = messages();
    messages.retain(|message| !message.topic.name.contains("livox"));
    let survey = surveyed(&messages);
    for (name, sound) in text::SAMPLES {
        let folder = tempdir().unwrap();
        fuzz(100, |seed| {
            let mut bytes = sound.as_bytes().to_vec();
            damage(&mut bytes, seed);
            if let Err(error) = text::read(folder.path(), name, &bytes) {
                assert!(error.to_string().contains(name), "{error}");
            }
            if let Some(Ok(settings)) = text::settings(&folder.path().join(name)) {
                drop(Plan::new(&survey, &settings));
            }
        });
    }
}

#[test]
fn recordings_of_every_kind() {
    limit_memory();
    let mut files = containers::every_format(&containers::messages()[..10]);
    files.push(("bag.mcap.zstd", containers::zstd(&files[0].1)));
    files.extend(containers::cloud_files());
    files.push(("three.raw", [b"% evt 3.0\n% geometry 240x180\n% end\n", &words()[..]].concat()));
    files.push((
        "two.raw",
        [b"% format EVT2;height=180;width=240\n", &[0, 0, 0, 0x80][..], &words()].concat(),
    ));
    for (name, sound) in files {
        let folder = tempdir().unwrap();
        let path = if name.starts_with(char::is_numeric) {
            folder.path().to_owned()
        } else {
            folder.path().join(name)
        };
        fuzz(100, |seed| {
            let mut bytes = sound.clone();
            damage(&mut bytes, seed);
            fs::write(folder.path().join(name), bytes).unwrap();
            let messages: Vec<Message> =
                Recording::open(std::slice::from_ref(&path)).into_iter().flatten().take(1000).collect();
            assert!(messages.len() < 1000, "{name}");
            if let Ok(plan) = Plan::new(&surveyed(&messages), &Settings::default()) {
                decode(&messages, &plan);
            }
        });
    }
}
