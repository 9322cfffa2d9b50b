//! EuRoC's ASL layout: a folder for each sensor, with a `data.csv` and a `sensor.yaml`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::Stamp;

use super::files::{files_ending, read_record};
use super::source::Source;
use crate::error::{Malformed, Parsed};
use crate::message::{Encoding, Message, Topic};
use crate::{Error, Result, limits, text};

const CURE: &str = "Each line needs a time in whole nanoseconds, then a file's name, or three rates and three accelerations.";

/// One line of a `data.csv`.
#[derive(Clone)]
struct Entry {
    stamp: Stamp,
    /// An index into the folder's sensors.
    sensor: usize,
    data: Data,
}

#[derive(Clone)]
enum Data {
    Image(PathBuf),
    Imu(Reading),
}

#[derive(Clone)]
struct Sensor {
    /// The name of its folder.
    frame: String,
    topic: Arc<Topic>,
}

#[derive(Clone)]
pub(super) struct AslFolder {
    sensors: Vec<Sensor>,
    /// Those of all sensors, in order of time.
    entries: Vec<Entry>,
    /// How many of them have been read.
    read: usize,
}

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

impl AslFolder {
    pub(super) fn find(path: &Path) -> Result<Option<Self>> {
        let mut sensors = Vec::new();
        let mut entries = Vec::new();
        for folder in sensor_folders(path) {
            let name = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let list = folder.join("data.csv");
            let is_imu = name.starts_with("imu");
            for (line, cells) in text::body_rows(&text::read_text(&list, limits::TABLE)?) {
                let (stamp, data) = parse(&cells, is_imu, &folder)
                    .map_err(|cause| Error::file(&list, format!("line {line}: {cause}"), CURE))?;
                entries.push(Entry { stamp, sensor: sensors.len(), data });
            }
            let topic = match is_imu {
                true => Topic::new(&name, "sensor_msgs/Imu", Encoding::Cdr),
                false => {
                    Topic::new(&format!("{name}/image_raw"), "sensor_msgs/CompressedImage", Encoding::Cdr)
                }
            };
            sensors.push(Sensor { frame: name, topic });
        }
        entries.sort_by_key(|entry| (entry.stamp, entry.sensor));
        Ok((!sensors.is_empty()).then_some(Self { sensors, entries, read: 0 }))
    }
}

fn parse(cells: &[&str], is_imu: bool, folder: &Path) -> Parsed<(Stamp, Data)> {
    // A spreadsheet turns nanoseconds into `1.40364E+18`, which has lost the time.
    let stamp = cells[0]
        .parse()
        .map(Stamp)
        .map_err(|_| Malformed(format!("`{:.30}` is not in whole nanoseconds", cells[0])))?;
    match (is_imu, &cells[1..]) {
        (false, [name]) => Ok((stamp, Data::Image(folder.join("data").join(name)))),
        (true, values) if values.len() == 6 => {
            let values = text::numbers(values)?;
            let gyro = Vec3::from_column_slice(&values[..3]);
            let accel = Vec3::from_column_slice(&values[3..]);
            Ok((stamp, Data::Imu(Reading { gyro, accel })))
        }
        _ => Err(Malformed(format!("it has {} values", cells.len()))),
    }
}

impl Source for AslFolder {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.sensors.iter().map(|sensor| sensor.topic.clone()).collect()
    }

    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(Entry { stamp, sensor, data }) = self.entries.get(self.read) {
            let Sensor { frame, topic } = &self.sensors[*sensor];
            self.read += 1;
            match data {
                Data::Imu(reading) => return Ok(Some(Message::imu(&topic.name, *stamp, frame, reading))),
                Data::Image(path) => match read_record(path) {
                    Ok(bytes) => {
                        let message = Message::compressed_image(&topic.name, *stamp, frame, "file", &bytes);
                        return Ok(Some(message));
                    }
                    Err(cause) => warnings.push(format!("{}: skipped, because {cause}", path.display())),
                },
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.read as f64 / self.entries.len().max(1) as f64
    }
}
