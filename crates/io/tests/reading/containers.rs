//! The same messages in every kind of recording, whole and cut short.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use surefoot_io::message::Encoding;
use surefoot_io::{Decoder, Message, Plan, Recording, Settings, Survey, Topic, bag_writer};
use surefoot_types::{Measurement, Scan, Stamp};
use tempfile::tempdir;

const COUNT: usize = 60;

/// Two topics take turns, with payloads that do not compress to nothing.
pub(crate) fn messages() -> Vec<Message> {
    let message = |i: usize| Message {
        topic: Topic::new(["/a", "/b"][i % 2], "sensor_msgs/Imu", Encoding::Cdr),
        received: Stamp(1_000_000_000 + i as i64),
        data: [0, 1, 0, 0]
            .into_iter()
            .chain((0..3000).map(|k: usize| ((k + 7).pow(2) * (i + 3) % 251) as u8))
            .collect(),
    };
    (0..COUNT).map(message).collect()
}

/// Reads a recording, checks that it gives the first of `messages()`, and returns how many and the warnings.
fn read(path: &Path) -> (usize, Vec<String>) {
    let mut recording = Recording::open(&[path.to_owned()]).unwrap();
    let found: Vec<Message> = recording.by_ref().collect();
    for (found, sent) in found.iter().zip(messages()) {
        assert_eq!(
            (&found.topic.name, found.received, &found.data),
            (&sent.topic.name, sent.received, &sent.data)
        );
    }
    (found.len(), recording.warnings().to_vec())
}

fn mcap(messages: &[Message]) -> Vec<u8> {
    let folder = tempdir().unwrap();
    bag_writer::write_bag(folder.path(), messages.to_vec()).unwrap();
    fs::read(folder.path().join("bag.mcap")).unwrap()
}

fn sqlite(messages: &[Message]) -> Vec<u8> {
    let folder = tempdir().unwrap();
    let database = rusqlite::Connection::open(folder.path().join("db")).unwrap();
    let schema = "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
        CREATE INDEX timestamp_idx ON messages (timestamp ASC); PRAGMA synchronous = OFF;
        INSERT INTO topics VALUES (0, '/a', 'sensor_msgs/msg/Imu', 'cdr'), (1, '/b', 'sensor_msgs/msg/Imu', 'cdr');";
    database.execute_batch(schema).unwrap();
    for message in messages {
        let row = (message.topic.name == "/b", message.received.0, &message.data);
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row).unwrap();
    }
    fs::read(folder.path().join("db")).unwrap()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn record(op: u8, fields: &[(&str, &[u8])], data: &[u8]) -> Vec<u8> {
    let op = [("op", &[op][..])];
    let header: Vec<u8> = op
        .iter()
        .chain(fields)
        .flat_map(|(name, value)| sized(&[name.as_bytes(), b"=", value].concat()))
        .collect();
    [sized(&header), sized(data)].concat()
}

fn ros1(messages: &[Message], compression: &str) -> Vec<u8> {
    let time =
        |message: &Message| [1, (message.received.0 % 1_000_000_000) as u32].map(u32::to_le_bytes).concat();
    let connection = |id: u8, topic: &str| {
        record(7, &[("conn", &[id, 0, 0, 0]), ("topic", topic.as_bytes())], &sized(b"type=sensor_msgs/Imu"))
    };
    let connections = [connection(0, "a"), connection(1, "/b")].concat();
    let head = |index: usize| {
        let counts = [2, messages.len() as u32 / 10].map(u32::to_le_bytes);
        let fields = [
            ("index_pos", &(index as u64).to_le_bytes()[..]),
            ("conn_count", &counts[0]),
            ("chunk_count", &counts[1]),
        ];
        [b"#ROSBAG V2.0\n".to_vec(), record(3, &fields, &[])].concat()
    };
    let mut chunks = Vec::new();
    let mut index = connections.clone();
    for batch in messages.chunks(10) {
        let one = |m: &Message| {
            record(2, &[("conn", &[u8::from(m.topic.name == "/b"), 0, 0, 0]), ("time", &time(m))], &m.data)
        };
        let plain: Vec<u8> = connections.iter().copied().chain(batch.iter().flat_map(one)).collect();
        let mut stored = Vec::new();
        match compression {
            "bz2" => bzip2::write::BzEncoder::new(&mut stored, Default::default()).write_all(&plain).unwrap(),
            "lz4" => lz4_flex::frame::FrameEncoder::new(&mut stored).auto_finish().write_all(&plain).unwrap(),
            _ => stored = plain,
        }
        let position = ((head(0).len() + chunks.len()) as u64).to_le_bytes();
        index.extend(record(6, &[("chunk_pos", &position), ("start_time", &time(&batch[0]))], &[]));
        chunks.extend(record(5, &[("compression", compression.as_bytes())], &stored));
    }
    [head(head(0).len() + chunks.len()), chunks, index].concat()
}

pub(crate) fn every_format(messages: &[Message]) -> Vec<(&'static str, Vec<u8>)> {
    let mut files = vec![("bag.mcap", mcap(messages)), ("bag.db3", sqlite(messages))];
    files.extend(
        [("plain.bag", "none"), ("bz2.bag", "bz2"), ("lz4.bag", "lz4")]
            .map(|(name, how)| (name, ros1(messages, how))),
    );
    files
}

fn saved(folder: &Path, name: &str, bytes: &[u8]) -> PathBuf {
    fs::write(folder.join(name), bytes).unwrap();
    folder.join(name)
}

pub(crate) fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

#[test]
fn topics_written_one_after_the_other_come_in_time_order() {
    let folder = tempdir().unwrap();
    let mut by_topic = messages();
    by_topic.sort_by_key(|message| message.topic.name.clone());
    for (name, bytes) in every_format(&by_topic) {
        assert_eq!(
            read(&saved(folder.path(), &format!("odd ?#% {name}"), &bytes)),
            (COUNT, vec![]),
            "{name}"
        );
    }
}

#[test]
fn split_and_compressed_bags_need_no_metadata() {
    for (ending, write) in [("mcap", mcap as fn(&_) -> _), ("db3", sqlite)] {
        let folder = tempdir().unwrap();
        for (i, part) in messages().chunks_mut(5).enumerate() {
            match i % 3 {
                0 => saved(folder.path(), &format!("part_{i}.{ending}"), &write(part)),
                1 => saved(folder.path(), &format!("part_{i}.{ending}.zstd"), &zstd(&write(part))),
                _ => {
                    part.iter_mut().for_each(|message| message.data = zstd(&message.data));
                    saved(folder.path(), &format!("part_{i}.{ending}"), &write(part))
                }
            };
        }
        assert_eq!(read(folder.path()), (COUNT, vec![]));
        saved(
            folder.path(),
            "metadata.yaml",
            b"rosbag2_bagfile_information: {relative_file_paths: [part_99.db3]}",
        );
        assert!(read(folder.path()).1[0].contains("part_99.db3: listed"));
    }
}

#[test]
fn several_recordings_are_merged_by_time() {
    let folder = tempdir().unwrap();
    let (a, b): (Vec<_>, Vec<_>) = messages().into_iter().partition(|m| m.topic.name == "/a");
    let paths = [saved(folder.path(), "b.db3", &sqlite(&b)), saved(folder.path(), "a.mcap", &mcap(&a))];
    assert!(
        Recording::open(&paths)
            .unwrap()
            .map(|message| message.data)
            .eq(messages().into_iter().map(|message| message.data))
    );
}

#[test]
fn a_bag_cut_short_is_read_up_to_the_cut() {
    let folder = tempdir().unwrap();
    for (name, bytes) in every_format(&messages()) {
        let (count, warnings) = read(&saved(folder.path(), name, &bytes[..bytes.len() * 6 / 10]));
        assert!((25..COUNT).contains(&count), "{name}: {count}");
        assert!(warnings[0].contains(name) && warnings[0].contains("cut short"), "{warnings:?}");
    }
}

fn scans(folder: &Path) -> Vec<Scan> {
    let open = || Recording::open(&[folder.to_owned()]).unwrap();
    let plan =
        Plan::new(&Survey::of_start(String::new(), &mut open(), |_| true), &Settings::default()).unwrap();
    let mut decoder = Decoder::new(&plan);
    open()
        .filter_map(|message| {
            if let Measurement::Scan(_, scan) = decoder.decode(&message)? { Some(scan) } else { None }
        })
        .collect()
}

/// Two points in each, but the last is cut short.
pub(crate) fn cloud_files() -> [(&'static str, Vec<u8>); 8] {
    let values = [1.0_f32, 2.0, 3.0, 0.5, 4.0, 5.0, 6.5, 0.5];
    let little = values.map(f32::to_le_bytes).concat();
    let big = values.map(f32::to_be_bytes).concat();
    let columns = [0, 4, 1, 5, 2, 6, 3, 7].map(|i| values[i].to_le_bytes()).concat();
    // One literal run of LZF.
    let compressed = [&33_u32.to_le_bytes()[..], &32_u32.to_le_bytes(), &[31], &columns].concat();
    let text = b"1 2 3 0.5\r\n4 5 65e-1 0.5\r\n";
    let pcd = |format: &str, body: &[u8]| {
        let header = format!(
            "# .PCD\nFIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nWIDTH 2\nHEIGHT 1\nDATA {format}\n"
        );
        [header.as_bytes(), body].concat()
    };
    let ply = |format: &str, body: &[u8]| {
        let properties = ["x", "y", "z", "intensity"].map(|name| format!("property float {name}\n")).concat();
        let faces = "element face 0\nproperty list uchar int vertex_indices";
        [
            format!("ply\nformat {format} 1.0\nelement vertex 2\n{properties}{faces}\nend_header\n")
                .as_bytes(),
            body,
        ]
        .concat()
    };
    [
        ("9.5.pcd", pcd("ascii", text)),
        ("9.75.pcd", pcd("binary", &little)),
        ("10.0.PCD", pcd("binary_compressed", &compressed)),
        ("10.25.ply", ply("ascii", text)),
        ("10.5.ply", ply("binary_little_endian", &little)),
        ("10.75.ply", ply("binary_big_endian", &big)),
        ("11.0.bin", little.clone()),
        ("12.0.pcd", pcd("binary", &little[..20])),
    ]
}

#[test]
fn every_kind_of_cloud_file_gives_the_same_points() {
    let folder = tempdir().unwrap();
    for (name, bytes) in cloud_files() {
        saved(folder.path(), name, &bytes);
    }
    let scans = scans(folder.path());
    assert_eq!(
        scans.iter().map(|scan| scan.start.seconds()).collect::<Vec<_>>(),
        [9.5, 9.75, 10.0, 10.25, 10.5, 10.75, 11.0]
    );
    assert!(
        scans.iter().all(|scan| scan
            .points
            .iter()
            .map(|point| point.position)
            .eq([[1.0, 2.0, 3.0], [4.0, 5.0, 6.5]]))
    );
}

#[test]
fn kitti_raw_has_calendar_times() {
    let folder = tempdir().unwrap();
    let points = folder.path().join("velodyne_points");
    fs::create_dir_all(points.join("data")).unwrap();
    saved(&points, "data/0000000000.bin", &[1.0_f32; 4].map(f32::to_le_bytes).concat());
    saved(&points, "timestamps.txt", b"2011-09-26 13:02:25.964389445\n");
    assert_eq!(scans(folder.path())[0].start, Stamp(1_317_042_145_964_389_445));
}
