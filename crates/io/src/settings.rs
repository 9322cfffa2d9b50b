//! All that the user says about a run's input, and which part of the work a host has.

use std::path::{Path, PathBuf};

use surefoot_types::SensorKind;

use crate::calibration::Calibration;
use crate::recording::asl;
use crate::rig_file::RigFile;
use crate::{Error, Result, Urdf, limits, text};

/// What the nodes use unless the user names the sensors. A node cannot tell a sensor that the robot lacks from one
/// whose driver has not started, so it waits for no others.
const LIVE_DEFAULT: [SensorKind; 4] =
    [SensorKind::Lidar, SensorKind::Imu, SensorKind::Camera, SensorKind::Depth];

/// The stages that a host runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// All of them, on a recording. The other roles are those of nodes, on running drivers.
    #[default]
    All,
    /// The front ends of one kind of sensor. They also read the IMU.
    FrontEnd(SensorKind),
    /// It reads the IMU, the legs, odometry and GNSS.
    Backend,
    /// It reads the depth cameras and the legs.
    Mapper {
        /// There is no other node, so it also reads the LiDARs and the robot's own odometry.
        is_alone: bool,
    },
    /// It reads the cameras that it looks at.
    Segmenter,
}

/// The rig file, the calibration, the URDF and the choice of sensors and stages.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub(crate) rig: RigFile,
    pub(crate) calibration: Calibration,
    pub(crate) urdf: Option<Urdf>,
    /// Empty means all that can be used.
    pub(crate) chosen: Vec<SensorKind>,
    /// The only image topics that may be tracked. Empty means all.
    pub named_cameras: Vec<String>,
    /// The host's part of the work.
    pub role: Role,
    /// Whether a map is wanted. If not, its sensors are not looked for.
    pub maps: bool,
    /// Whether the segmenter is on.
    pub segments: bool,
    /// Whether loops are to be closed.
    pub closes_loops: bool,
    /// Whether there is an atlas to localise in.
    pub localises: bool,
    /// A sensor that nothing places is taken to be at the IMU, for `calibrate` to find it.
    pub guesses_mounts: bool,
}

impl Settings {
    /// The kinds that `--use` can name. Cameras that paint the map come with `depth`.
    pub const CHOICES: [SensorKind; 8] = [
        SensorKind::Lidar,
        SensorKind::Imu,
        SensorKind::Camera,
        SensorKind::EventCamera,
        SensorKind::Legs,
        SensorKind::Depth,
        SensorKind::Gnss,
        SensorKind::Odometry,
    ];

    /// Reads one word of `--use`.
    pub fn parse_choice(word: &str) -> std::result::Result<SensorKind, String> {
        let found = Self::CHOICES.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(word.trim()));
        found.ok_or_else(|| format!("choose among {}", Self::CHOICES.map(SensorKind::name).join(", ")))
    }

    /// Reads the user's files. No `chosen` sensors means all that can be used.
    pub fn read(
        rig: Option<&Path>,
        calibrations: &[PathBuf],
        urdf: Option<&Path>,
        chosen: &[SensorKind],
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
            maps: true,
            closes_loops: true,
            ..Self::default()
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

    /// Sets aside what the rig file says of the cameras' light, which is to be estimated anew.
    pub fn forget_light(&mut self) {
        self.rig.sensors.values_mut().for_each(|sensor| sensor.light = None);
    }

    /// Whether the user named a kind of sensor.
    pub fn names(&self, kind: SensorKind) -> bool {
        self.chosen.contains(&kind)
    }

    /// Whether a kind of sensor may be used, by this host or by another.
    pub fn allows(&self, kind: SensorKind) -> bool {
        if self.chosen.is_empty() {
            !self.is_live() || LIVE_DEFAULT.contains(&kind)
        } else {
            self.names(kind)
        }
    }

    /// Whether this host reads a kind of sensor itself.
    pub fn reads(&self, kind: SensorKind) -> bool {
        use SensorKind::{Camera, Depth, EventCamera, Gnss, Imu, Legs, Lidar, Odometry};
        let is_own = match self.role {
            Role::All => true,
            Role::FrontEnd(Camera) if kind == EventCamera => self.allows(Camera),
            Role::FrontEnd(own) => kind == own || kind == Imu,
            Role::Backend => matches!(kind, Imu | Legs | Odometry | Gnss),
            Role::Mapper { is_alone: true } if kind == Odometry => return true,
            Role::Mapper { is_alone } => matches!(kind, Depth | Legs) || (is_alone && kind == Lidar),
            Role::Segmenter => false,
        };
        is_own && self.allows(kind)
    }

    /// Whether this host's plan depends on a kind of sensor that another node reads, so that it has to survey it.
    pub fn consults(&self, kind: SensorKind) -> bool {
        let is_calibrated = !self.calibration.cameras.is_empty();
        let matters = match self.role {
            // Dense stereo and RGB-D odometry depend on what else measures depth.
            Role::FrontEnd(SensorKind::Camera) => {
                matches!(kind, SensorKind::Lidar | SensorKind::Depth)
                    || (kind == SensorKind::Imu && is_calibrated)
            }
            Role::FrontEnd(SensorKind::EventCamera) => {
                self.maps && matches!(kind, SensorKind::Lidar | SensorKind::Depth)
            }
            // A calibration places cameras against the IMU, and holds for their images in the map.
            Role::Mapper { .. } => kind == SensorKind::Imu && is_calibrated,
            _ => false,
        };
        matters && self.allows(kind)
    }

    /// Whether the plan is incomplete without a kind of sensor: one that the user named, or that a node is there for.
    pub(crate) fn requires(&self, kind: SensorKind) -> bool {
        let is_extra = self.role == Role::FrontEnd(SensorKind::Camera) && kind == SensorKind::EventCamera;
        if self.is_live() { self.reads(kind) && !is_extra } else { self.names(kind) }
    }

    /// Whether the drivers are running, so that a sensor that is missing now may still come.
    pub(crate) fn is_live(&self) -> bool {
        self.role != Role::All
    }

    /// The rig file's `topic` of a kind of sensor, for a host that has its own rules for names.
    pub fn topic_mut(&mut self, kind: SensorKind) -> Option<&mut Option<String>> {
        match kind {
            SensorKind::Lidar => Some(&mut self.rig.lidar.topic),
            SensorKind::Imu => Some(&mut self.rig.imu.topic),
            SensorKind::Legs => Some(&mut self.rig.legs.topic),
            SensorKind::Odometry => Some(&mut self.rig.odometry.topic),
            SensorKind::Gnss => Some(&mut self.rig.gnss.topic),
            _ => None,
        }
    }

    /// The topics that the rig file lists for the mapper, if it does.
    pub fn mapper_topics(&self) -> Option<&[String]> {
        self.rig.depth.topics.as_deref()
    }

    /// Likewise for the segmenter.
    pub fn segmenter_topics(&self) -> Option<&[String]> {
        self.rig.segmenter.topics.as_deref()
    }

    /// The topic that the calibration gives for the IMU.
    pub fn calibrated_imu(&self) -> Option<&str> {
        self.calibration.imu.as_ref()?.topic.as_deref()
    }

    /// The frame cameras' topics that the user has named, else those that the calibration does.
    pub fn camera_topics(&self) -> Vec<&str> {
        if !self.named_cameras.is_empty() {
            return self.named_cameras.iter().map(String::as_str).collect();
        }
        let cameras = self.calibration.cameras.iter().filter(|camera| !camera.is_for_events());
        cameras.filter_map(|camera| camera.topic.as_deref()).collect()
    }

    /// Applies a host's namespace and remaps to the calibration's topics, and to the lists of cameras and of the
    /// mapper's and the segmenter's topics.
    pub fn resolve_topics(&mut self, resolve: impl Fn(&str) -> String) {
        let calibration = &mut self.calibration;
        let cameras = calibration.cameras.iter_mut().filter_map(|camera| camera.topic.as_mut());
        let imu = calibration.imu.iter_mut().filter_map(|imu| imu.topic.as_mut());
        let listed = [&mut self.rig.depth.topics, &mut self.rig.segmenter.topics].into_iter().flatten();
        let lists = self.named_cameras.iter_mut().chain(listed.flatten());
        for name in cameras.chain(imu).chain(lists) {
            *name = resolve(name);
        }
        let sensors = std::mem::take(&mut self.rig.sensors).into_iter();
        self.rig.sensors = sensors.map(|(name, setting)| (resolve(&name), setting)).collect();
    }
}
