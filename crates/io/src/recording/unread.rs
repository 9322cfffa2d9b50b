//! Files that are recognised and not read, each with the way to convert it.

use std::path::Path;

use crate::Error;

struct Format {
    name: &'static str,
    /// What its files may begin with.
    magic_numbers: &'static [&'static [u8]],
    endings: &'static [&'static str],
    cure: &'static str,
}

const FORMATS: [Format; 4] = [
    Format {
        name: "events in iniVation's AEDAT",
        magic_numbers: &[b"#!AER-DAT"],
        endings: &["aedat4", "aedat"],
        cure: "Write each camera's events as `t x y p` text with the Python package dv-processing, or replay the file through dv-ros and record a bag.",
    },
    Format {
        name: "a capture of network packets (pcap)",
        magic_numbers: &[b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\x0a\x0d\x0d\x0a"],
        endings: &["pcap", "pcapng"],
        cure: "Replay it through the LiDAR's ROS driver, and record its sensor_msgs/PointCloud2 and sensor_msgs/Imu.",
    },
    Format {
        name: "video, such as H.264",
        magic_numbers: &[b"\0\0\0\x01\x67", b"\0\0\0\x01\x09", b"\x1a\x45\xdf\xa3"],
        endings: &["h264", "h265", "mp4", "mov", "mkv", "avi"],
        cure: "Write its frames with `ffmpeg -i FILE cam0/data/%06d.png`, and list them with their times in cam0/data.csv, as EuRoC does.",
    },
    Format {
        name: "a ZED's SVO",
        magic_numbers: &[],
        endings: &["svo", "svo2"],
        cure: "Replay it through the ZED's ROS 2 wrapper with `svo_path`, and record a bag.",
    },
];

/// The refusal of a file of one of these formats, by its first bytes or its ending.
pub(super) fn refusal(path: &Path, head: &[u8]) -> Option<Error> {
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_own = |format: &&Format| {
        format.magic_numbers.iter().any(|magic| head.starts_with(magic))
            || format.endings.contains(&ending.as_str())
    };
    let format = FORMATS.iter().find(is_own)?;
    Some(Error::file(path, format!("it is {}, which is not read", format.name), format.cure))
}
