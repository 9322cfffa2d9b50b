//! Each kind of text file gives the same result however it was saved.

use std::fs;
use std::path::Path;

use surefoot_io::export::{g2o, tum};
use surefoot_io::{Recording, Result, Settings};
use tempfile::tempdir;

/// A sound file, with the name that it is read under.
pub(crate) const SAMPLES: [(&str, &str); 12] = [
    ("rig.yaml", include_str!("../samples/rig.yaml")),
    ("camchain.yaml", include_str!("../samples/camchain.yaml")),
    ("sensor.yaml", include_str!("../samples/sensor.yaml")),
    ("camera_info.yaml", include_str!("../samples/camera_info.yaml")),
    ("basalt.json", include_str!("../samples/basalt.json")),
    ("robot.urdf", include_str!("../../../../urdf/quadruped.urdf")),
    ("path.tum", include_str!("../samples/path.tum")),
    ("space.g2o", include_str!("../samples/space.g2o")),
    ("plane.g2o", include_str!("../samples/plane.g2o")),
    ("imu0/data.csv", include_str!("../samples/imu.csv")),
    ("times.txt", "0.001\n"),
    ("events.txt", "0.001 3 4 1\n0.002 5 6 0\n"),
];

/// The settings that one file makes, unless it is of another kind.
pub(crate) fn settings(path: &Path) -> Option<Result<Settings>> {
    Some(match path.extension()?.to_str()? {
        _ if path.ends_with("rig.yaml") => Settings::read(Some(path), &[], None, &[]),
        "yaml" | "json" => Settings::read(None, &[path.to_owned()], None, &[]),
        "urdf" => Settings::read(None, &[], Some(path), &[]),
        _ => return None,
    })
}

/// Saves a file in an empty folder, and tells all that is read from it.
pub(crate) fn read(folder: &Path, name: &str, bytes: &[u8]) -> Result<String> {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    fs::write(folder.join("0.bin"), [1; 16]).unwrap();
    let messages =
        |path: &Path| Ok(format!("{:?}", Recording::open(&[path.to_owned()])?.collect::<Vec<_>>()));
    match (settings(&path), name) {
        (Some(settings), _) => Ok(format!("{:?}", settings?)),
        (_, "path.tum") => Ok(format!("{:?}", tum::read(&path)?)),
        (_, "space.g2o" | "plane.g2o") => {
            g2o::Graph::read(&path).map(|own| format!("{:?}", (own.vertices, own.edges, own.fixed)))
        }
        (_, "events.txt") => messages(&path),
        _ => messages(folder),
    }
}

#[test]
fn files_are_read_alike_however_they_were_saved() {
    for (name, text) in SAMPLES {
        let folder = tempdir().unwrap();
        let marked = format!("\u{feff}{text}");
        let sound = read(folder.path(), name, text.as_bytes()).unwrap();
        let forms: [(&str, Vec<u8>); 10] = [
            ("a byte-order mark", marked.clone().into()),
            ("UTF-16", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            ("big-endian UTF-16", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            ("CRLF", text.replace('\n', "\r\n").into()),
            ("CR", text.replace('\n', "\r").into()),
            ("tabs", text.replace("  ", "\t").replace(" 0", "\t0").into()),
            ("one tab", text.replacen("\n  ", "\n\t", 1).into()),
            ("empty rows", text.replace('\n', " \n\n").into()),
            ("no last line end", text.trim_end().into()),
            ("exponents", text.replace("0.001", "1e-3").into()),
        ];
        for (form, bytes) in forms {
            match read(folder.path(), name, &bytes) {
                Ok(found) => assert!(found == sound, "{name} with {form}"),
                // Events are streamed, which only UTF-8 allows.
                Err(error) => {
                    assert!(name == "events.txt" && error.to_string().contains("UTF-16"), "{form}: {error}")
                }
            }
        }
    }
}
