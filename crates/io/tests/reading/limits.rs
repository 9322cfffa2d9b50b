//! What is past a limit is refused, with that limit's name.

use std::fs;

use surefoot_io::message::cloud::{Cloud, Field, Scalar};
use surefoot_io::{Message, Recording, Settings, Survey};
use surefoot_types::Stamp;
use tempfile::tempdir;

use crate::{damaged, text};

#[test]
fn of_text_files() {
    let links: String = (0..3000).map(|link| format!("<link name=\"{link}\"/>")).collect();
    for (name, contents, phrase) in [
        ("rig.yaml", "# and on\n".repeat(2_000_000), "larger than 16 MiB"),
        ("camchain.yaml", "[".repeat(100_000), "camchain.yaml"),
        ("robot.urdf", format!("<robot name=\"deep\">{}", "<a>".repeat(100_000)), "nested"),
        ("robot.urdf", format!("<robot name=\"wide\">{links}</robot>"), "more than 2000 links"),
        ("path.tum", "\u{89}MCAP0\r\n\u{1}\u{2}\0\0\0\0".repeat(9), "not text"),
    ] {
        let error = text::read(tempdir().unwrap().path(), name, contents.as_bytes()).unwrap_err();
        assert!(error.to_string().contains(phrase), "{name}: {error:.300}");
    }
    let endless = Settings::read(Some("/dev/zero".as_ref()), &[], None, &[]).unwrap_err();
    assert!(endless.to_string().contains("not text"), "{endless}");
}

#[test]
fn of_messages() {
    let bytes = vec![1; 9_000_000];
    let fields = ["x", "y", "z"].map(|name| Field::new(name, Scalar::U8, 0));
    for (message, phrase) in [
        (
            Message::cloud("/points", Stamp(0), &Cloud::new(Stamp(0), "lidar", fields.into(), 1, &bytes)),
            "8 million points",
        ),
        (
            damaged::event_packet("evt3", &[vec![0, 0x80], [0xff, 0x4f].repeat(1_000_000)].concat()),
            "8 million events",
        ),
        (Message::robot_description(Stamp(0), &" ".repeat(17 << 20)), "16 MiB"),
    ] {
        let mut survey = Survey::default();
        survey.observe(&message);
        let cause = survey.topics().next().unwrap().malformed.clone().unwrap_or_default();
        assert!(cause.contains(phrase), "{phrase}: {cause}");
    }
}

#[test]
fn of_point_files() {
    let folder = tempdir().unwrap();
    let line = |word: &str| format!(" {word}").repeat(5000);
    let header = format!(
        "FIELDS{}\nSIZE{}\nTYPE{}\nCOUNT{}\nPOINTS 1\nDATA ascii\n",
        line("x"),
        line("4"),
        line("F"),
        line("4000")
    );
    fs::write(folder.path().join("1.0.pcd"), header).unwrap();
    fs::File::create(folder.path().join("2.0.bin")).unwrap().set_len(1 << 30).unwrap();
    let mut recording = Recording::open(&[folder.path().to_owned()]).unwrap();
    assert_eq!(recording.by_ref().count(), 0);
    let warnings = recording.warnings().join("\n");
    assert!(warnings.contains("bytes a point") && warnings.contains("larger than 256 MiB"), "{warnings}");
}
