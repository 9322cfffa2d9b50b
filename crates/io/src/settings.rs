//! All that the user says about a run's input.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::calibration::Calibration;
use crate::recording::asl;
use crate::rig_file::RigFile;
use crate::{Error, Result, Urdf, limits, text};

/// A kind of sensor that can be chosen for use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sensor {
    /// A 3D LiDAR.
    Lidar,
    /// A gyro with an accelerometer.
    Imu,
    /// Frame cameras.
    Cameras,
    /// Event cameras.
    Events,
    /// Joint encoders and foot forces.
    Legs,
    /// Depth cameras, with their colour, label and thermal images.
    Depth,
    /// Satellite positions.
    Gnss,
    /// The robot's own odometry.
    Odometry,
}

impl Sensor {
    const ALL: [Self; 8] = [
        Self::Lidar,
        Self::Imu,
        Self::Cameras,
        Self::Events,
        Self::Legs,
        Self::Depth,
        Self::Gnss,
        Self::Odometry,
    ];

    /// Its word in `--use`.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl FromStr for Sensor {
    type Err = String;

    fn from_str(word: &str) -> std::result::Result<Self, String> {
        let found = Self::ALL.into_iter().find(|sensor| sensor.name().eq_ignore_ascii_case(word.trim()));
        found.ok_or_else(|| format!("choose among {}", Self::ALL.map(Self::name).join(", ")))
    }
}

/// The rig file, the calibration, the URDF and the choice of sensors.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub(crate) rig: RigFile,
    pub(crate) calibration: Calibration,
    pub(crate) urdf: Option<Urdf>,
    /// Empty means all that can be used.
    pub(crate) chosen: Vec<Sensor>,
    /// The drivers are running, so a sensor that is missing now may still come.
    pub(crate) is_live: bool,
    /// Whether a map is made. If not, its sensors are not looked for.
    pub maps: bool,
}

impl Settings {
    /// Reads the user's files. No `chosen` sensors means all that can be used.
    pub fn read(
        rig: Option<&Path>,
        calibrations: &[PathBuf],
        urdf: Option<&Path>,
        chosen: &[Sensor],
    ) -> Result<Self> {
        let mut calibration = Calibration::default();
        calibrations.iter().try_for_each(|path| calibration.read(path))?;
        let read_urdf = |path: &Path| {
            let cure = "Give a plain URDF; `xacro robot.xacro > robot.urdf` makes one.";
            Urdf::parse(&text::read_text(path, limits::SMALL)?)
                .map_err(|cause| Error::file(path, cause, cure))
        };
        Ok(Self {
            rig: rig.map(RigFile::read).transpose()?.unwrap_or_default(),
            calibration,
            urdf: urdf.map(read_urdf).transpose()?,
            chosen: chosen.to_vec(),
            is_live: false,
            maps: true,
        })
    }

    /// Takes what the user's files do not calibrate from the `sensor.yaml` files of EuRoC folders.
    pub fn with_calibration_in(mut self, recordings: &[PathBuf]) -> Result<Self> {
        let mut own = Calibration::default();
        let files = recordings
            .iter()
            .flat_map(|path| asl::sensor_folders(path))
            .map(|folder| folder.join("sensor.yaml"));
        files.filter(|file| file.is_file()).try_for_each(|file| own.read(&file))?;
        self.calibration.fall_back_on(own);
        Ok(self)
    }

    /// The same settings for a host that takes just some `sensors` from running drivers.
    pub fn narrow_to(&mut self, sensors: &[Sensor]) {
        self.chosen = sensors.to_vec();
        self.is_live = true;
        self.maps = false;
    }

    /// The name that the user gave to a sensor's topic, for a host that then finds that topic itself.
    pub fn take_topic(&mut self, sensor: Sensor) -> Option<String> {
        match sensor {
            Sensor::Lidar => self.rig.lidar.topic.take(),
            Sensor::Imu => self.rig.imu.topic.take(),
            Sensor::Legs => self.rig.legs.topic.take(),
            Sensor::Odometry => self.rig.odometry.topic.take(),
            Sensor::Gnss => self.rig.gnss.topic.take(),
            _ => None,
        }
    }

    /// The topics that the rig file lists for the mapper, if it does.
    pub fn mapper_topics(&mut self) -> Option<&mut Vec<String>> {
        self.rig.depth.topics.as_mut()
    }

    /// Whether the user named a sensor.
    pub fn names(&self, sensor: Sensor) -> bool {
        self.chosen.contains(&sensor)
    }

    /// The topics that the calibration files name: the IMU's, and the frame cameras'.
    pub fn calibrated_topics(&self) -> (Option<&str>, Vec<&str>) {
        let cameras = self
            .calibration
            .cameras
            .iter()
            .filter(|camera| !camera.is_for_events())
            .filter_map(|camera| camera.topic.as_deref());
        (self.calibration.imu.as_ref().and_then(|imu| imu.topic.as_deref()), cameras.collect())
    }

    /// Follows a host's renaming of the cameras' topics.
    pub fn rename_cameras(&mut self, rename: impl Fn(&str) -> String) {
        self.calibration
            .cameras
            .iter_mut()
            .for_each(|camera| camera.topic = camera.topic.as_deref().map(&rename));
    }

    /// Whether the user asked for a sensor by name, so that going on without it would be wrong.
    pub(crate) fn insists_on(&self, sensor: Sensor) -> bool {
        self.names(sensor) && !self.is_live
    }

    /// Whether the user has not ruled a sensor out.
    pub fn allows(&self, sensor: Sensor) -> bool {
        (self.chosen.is_empty() && !self.is_live) || self.names(sensor)
    }
}
