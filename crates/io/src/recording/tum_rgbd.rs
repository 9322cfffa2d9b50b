//! The layout of the TUM RGB-D benchmark: `rgb.txt` and `depth.txt` list the images, which are aligned.

use std::path::{Path, PathBuf};

use surefoot_types::Stamp;

use super::listing::Listing;
use crate::error::Parsed;
use crate::message::Message;
use crate::message::camera_info::CameraInfo;
use crate::message::image::Picture;
use crate::table::{self, Column, Table};
use crate::{Error, Result, limits, text};

const CURE: &str = "Each line needs a time in seconds and a file's name.";
const FRAME: &str = "camera";
/// The metres in one count of a depth.
const DEPTH_UNIT: f64 = 1.0 / 5000.0;
const SIZE: [f64; 2] = [640.0, 480.0];
/// The benchmark's own calibrations, `fx fy cx cy` and the distortion, by a word in a folder's name.
const CAMERAS: [(&str, [f64; 4], [f64; 5]); 3] = [
    ("freiburg1", [517.3, 516.5, 318.6, 255.3], [0.2624, -0.9531, -0.0054, 0.0026, 1.1633]),
    ("freiburg2", [520.9, 521.0, 325.1, 249.7], [0.2312, -0.7849, -0.0033, -0.0001, 0.9172]),
    ("freiburg3", [535.4, 539.2, 320.1, 247.6], [0.0; 5]),
];
/// That of a Kinect which has not been calibrated.
const USUAL_CAMERA: [f64; 4] = [525.0, 525.0, 319.5, 239.5];

pub(super) fn find(path: &Path, warnings: &mut Vec<String>) -> Result<Option<Listing>> {
    if !["rgb.txt", "depth.txt"].iter().all(|list| path.join(list).is_file()) {
        return Ok(None);
    }
    let colours = listed_files(path, "rgb.txt")?;
    let depths = listed_files(path, "depth.txt")?;
    let start = colours.iter().chain(&depths).map(|(stamp, _)| *stamp).min().unwrap_or_default();
    let info = calibration(path, warnings);
    let mut listing = Listing::default();
    listing.add_messages(
        ["/rgb/camera_info", "/depth/camera_info"]
            .map(|topic| Message::camera_info(topic, start, FRAME, &info)),
    );
    listing.add_images("/rgb/image_raw", FRAME, colours);
    listing.add_files(["/depth/image_raw", "sensor_msgs/Image", FRAME], in_metres, depths);
    Ok(listing.sorted())
}

fn listed_files(folder: &Path, list: &str) -> Result<Vec<(Stamp, PathBuf)>> {
    let list = folder.join(list);
    let text = text::read_text(&list, limits::TABLE)?;
    let table = Table::new(&text);
    let file = |cells: &[&str]| Ok((table::stamp(cells[0])?, folder.join(cells[1])));
    let places = table.places(&[Column::TIME, Column { names: &["filename"], axis: "" }]);
    places.and_then(|places| table.read(&places, file)).map_err(|cause| Error::file(&list, cause, CURE))
}

fn calibration(folder: &Path, warnings: &mut Vec<String>) -> CameraInfo {
    let name = folder
        .canonicalize()
        .unwrap_or_default()
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    match CAMERAS.into_iter().find(|(word, ..)| name.contains(word)) {
        Some((_, pinhole, coefficients)) => {
            CameraInfo { coefficients: coefficients.into(), ..CameraInfo::of_pinhole(pinhole, SIZE) }
        }
        None => {
            warnings.push(format!(
                "{}: its name tells no camera, so a Kinect's usual lens is assumed unless --calib gives one",
                folder.display()
            ));
            CameraInfo::of_pinhole(USUAL_CAMERA, SIZE)
        }
    }
}

fn in_metres(png: Vec<u8>, _: &Path, stamp: Stamp, frame: &str) -> Parsed<Vec<u8>> {
    let counts = Message::compressed_image("", stamp, frame, "file", &png);
    let (width, depths) = Picture::read(&counts)?.depths(DEPTH_UNIT)?;
    let bytes: Vec<u8> = depths.into_iter().flat_map(f32::to_le_bytes).collect();
    Ok(Message::image("", stamp, frame, "32FC1", [width, 4 * width], &bytes).data)
}
