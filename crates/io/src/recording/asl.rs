//! EuRoC's ASL layout: a folder for each sensor, with a `data.csv` and a `sensor.yaml`.

use std::path::{Path, PathBuf};

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::Stamp;

use super::files::files_ending;
use super::listing::Listing;
use crate::error::{Malformed, Parsed};
use crate::message::Message;
use crate::table::{Column, Table};
use crate::{Error, Result, limits, text};

const CURE: &str = "Each line needs a time in whole nanoseconds, then a file's name, or three rates and three accelerations; or a heading must name those columns.";
const FILE: Column = Column { names: &["filename", "file", "image", "name"], axis: "" };

/// The folders of the cameras and IMUs, in `path` or in its `mav0`.
pub(crate) fn sensor_folders(path: &Path) -> Vec<PathBuf> {
    let is_sensor = |folder: &PathBuf| {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        (name.starts_with("cam") || name.starts_with("imu")) && folder.join("data.csv").is_file()
    };
    [path.join("mav0"), path.to_owned()]
        .iter()
        .flat_map(|root| files_ending(root, &[""]).unwrap_or_default())
        .filter(is_sensor)
        .collect()
}

pub(super) fn find(path: &Path) -> Result<Option<Listing>> {
    let mut listing = Listing::default();
    for folder in sensor_folders(path) {
        let name = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let list = folder.join("data.csv");
        let text = text::read_text(&list, limits::TABLE)?;
        let table = Table::new(&text);
        let refuse = |cause| Error::file(&list, cause, CURE);
        if name.starts_with("imu") {
            listing.add_messages(imu_messages(&table, &name).map_err(refuse)?);
        } else {
            let file = |cells: &[&str]| Ok((nanoseconds(cells[0])?, folder.join("data").join(cells[1])));
            let files = table.places(&[Column::TIME, FILE]).and_then(|places| table.read(&places, file));
            listing.add_images(&format!("{name}/image_raw"), &name, files.map_err(refuse)?);
        }
    }
    Ok(listing.sorted())
}

fn imu_messages(table: &Table, name: &str) -> Parsed<Vec<Message>> {
    let gyro = Column::along(&["w", "g", "gyro", "gyr", "gyroscope", "omega", "angular"], ["x", "y", "z"]);
    let accel =
        Column::along(&["a", "acc", "accel", "accelerometer", "acceleration", "linear"], ["x", "y", "z"]);
    let message = |cells: &[&str]| {
        let stamp = nanoseconds(cells[0])?;
        let values = text::numbers(&cells[1..])?;
        let reading = Reading {
            gyro: Vec3::from_column_slice(&values[..3]),
            accel: Vec3::from_column_slice(&values[3..]),
        };
        Ok(Message::imu(name, stamp, name, &reading))
    };
    table.read(&table.places(&[&[Column::TIME], &gyro[..], &accel].concat())?, message)
}

/// A spreadsheet turns nanoseconds into `1.40364E+18`, which has lost the time.
fn nanoseconds(cell: &str) -> Parsed<Stamp> {
    cell.parse().map(Stamp).map_err(|_| Malformed(format!("`{cell:.30}` is not in whole nanoseconds")))
}
