//! Writes the scans of a recording's first LiDAR and its IMU samples to standard output, as the stages get them. `make bench` feeds other
//! systems from it. The arguments are the recording, and optionally a rig file.
//!
//! All is little-endian. First come `base_from_lidar` and `base_from_imu`, each as 16 doubles by columns. Then each
//! record is a stamp in ns and a count, of 64 bits each. A count of -1 is followed by the gyro's and the
//! accelerometer's 6 doubles, and any other by so many points of 4 floats: `x y z` and the seconds since the stamp.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use surefoot_io::{Decoder, Plan, Recording, Settings, Survey};
use surefoot_types::{Measurement, SensorKind};

fn main() -> ExitCode {
    write().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn write() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let (recording, rig_file) = arguments.split_at_checked(1).ok_or("give a recording")?;
    let settings = Settings::read(
        rig_file.first().map(PathBuf::as_path),
        &[],
        None,
        &[SensorKind::Lidar, SensorKind::Imu],
    )?;
    let is_enough = |survey: &Survey| Plan::new(survey, &settings).is_ok();
    let survey =
        Survey::of_start(recording[0].display().to_string(), &mut Recording::open(recording)?, is_enough);
    let plan = Plan::new(&survey, &settings)?;
    let mut out = BufWriter::new(std::io::stdout().lock());
    let extrinsics = [
        plan.rig.lidars().first().map(|own| own.base_from_lidar),
        plan.rig.imu().map(|own| own.base_from_imu),
    ];
    for matrix in extrinsics.map(|pose| pose.unwrap_or_default().to_matrix()) {
        matrix.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
    }
    let mut decoder = Decoder::new(&plan);
    for measurement in Recording::open(recording)?.filter_map(|message| decoder.decode(&message)) {
        match measurement {
            Measurement::Imu(sample) => {
                out.write_all([sample.stamp.0, -1].map(i64::to_le_bytes).as_flattened())?;
                let mut values = sample.reading.gyro.iter().chain(&sample.reading.accel);
                values.try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
            }
            Measurement::Scan(0, scan) => {
                out.write_all([scan.start.0, scan.points.len() as i64].map(i64::to_le_bytes).as_flattened())?;
                let mut values =
                    scan.points.iter().flat_map(|point| point.position.into_iter().chain([point.time]));
                values.try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
            }
            _ => {}
        }
    }
    Ok(out.flush()?)
}
