//! The table of sensors, and the views of it that the stages are built from.

use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Pose, Vec3};

use crate::{
    CalibrationSettings, ImuNoise, Leg, Lens, MappingSettings, RangeLimits, SegmenterSettings, Sensor,
    SensorId, SensorKind, SensorModel,
};

/// The sensors that are in use, and the settings that stages share.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rig {
    /// In order of their names.
    sensors: Vec<Sensor>,
    /// Points inside these boxes are the robot or its wearer, and are ignored.
    pub body: Vec<BodyBox>,
    /// How the cameras are used.
    pub vision: VisionSettings,
    /// One for each virtual camera. Those are the last of the tracked cameras.
    pub depth_partners: Vec<DepthPartner>,
    /// One for each event camera that is tracked as a camera. Either all are, or none.
    pub event_views: Vec<EventView>,
    /// Whether places are recognised, to close loops.
    pub closes_loops: bool,
    /// How the map is made.
    pub mapping: MappingSettings,
    /// How the segmenter is used.
    pub segmenter: SegmenterSettings,
    /// How the rig calibrates itself.
    pub calibration: CalibrationSettings,
    /// Each painting camera that is one with a tracked camera or a depth camera, and so shares its calibration.
    pub twins: Vec<(SensorId, SensorId)>,
}

impl Rig {
    /// Adds a sensor after the others of its kind, and returns its name.
    pub fn add(&mut self, base_from_sensor: Pose, model: SensorModel) -> SensorId {
        let kind = model.kind();
        let id = SensorId::new(kind, self.of_kind(kind).count());
        let place = self.sensors.partition_point(|sensor| sensor.id < id);
        self.sensors.insert(place, Sensor { id, base_from_sensor, model, readout: 0.0 });
        id
    }

    /// Takes out all sensors of a kind.
    pub fn remove(&mut self, kind: SensorKind) {
        self.sensors.retain(|sensor| sensor.id.kind != kind);
    }

    /// All sensors, in order of their names.
    pub fn sensors(&self) -> &[Sensor] {
        &self.sensors
    }

    /// A sensor, to correct it.
    pub fn sensor_mut(&mut self, id: SensorId) -> Option<&mut Sensor> {
        self.sensors.iter_mut().find(|sensor| sensor.id == id)
    }

    /// The sensors of one kind.
    pub fn of_kind(&self, kind: SensorKind) -> impl Iterator<Item = &Sensor> {
        self.sensors.iter().filter(move |sensor| sensor.id.kind == kind)
    }

    /// The sensors of one kind, to correct their extrinsics or models.
    pub fn of_kind_mut(&mut self, kind: SensorKind) -> impl Iterator<Item = &mut Sensor> {
        self.sensors.iter_mut().filter(move |sensor| sensor.id.kind == kind)
    }

    /// Whether there is a sensor of this kind.
    pub fn has(&self, kind: SensorKind) -> bool {
        self.of_kind(kind).next().is_some()
    }

    /// The frame whose motion is estimated: the IMU's, or without one, the base itself.
    pub fn base_from_body(&self) -> Pose {
        self.imu().map(|imu| imu.base_from_imu).unwrap_or_default()
    }

    /// The extrinsics on the body of each sensor of one kind.
    pub fn body_from(&self, kind: SensorKind) -> Vec<Pose> {
        let base_from_body = self.base_from_body();
        self.of_kind(kind).map(|sensor| base_from_body.inv_mul(&sensor.base_from_sensor)).collect()
    }

    /// The IMU.
    pub fn imu(&self) -> Option<ImuRig> {
        self.sensors.iter().find_map(|sensor| match sensor.model {
            SensorModel::Imu(noise) => Some(ImuRig { base_from_imu: sensor.base_from_sensor, noise }),
            _ => None,
        })
    }

    /// Each LiDAR, as its odometry needs it.
    pub fn lidars(&self) -> Vec<LidarRig> {
        let lidar = |sensor: &Sensor| match sensor.model {
            SensorModel::Lidar(limits) => Some(LidarRig {
                base_from_lidar: sensor.base_from_sensor,
                min_range: limits.min,
                max_range: limits.max,
                body: self.body.clone(),
            }),
            _ => None,
        };
        self.sensors.iter().filter_map(lidar).collect()
    }

    /// Each camera of one kind: tracked, event or painting cameras.
    pub fn cameras(&self, kind: SensorKind) -> Vec<CameraRig> {
        let camera = |sensor: &Sensor| match sensor.model {
            SensorModel::Camera(intrinsics)
            | SensorModel::EventCamera(intrinsics)
            | SensorModel::Painter(intrinsics) => {
                Some(CameraRig { base_from_camera: sensor.base_from_sensor, intrinsics })
            }
            _ => None,
        };
        self.of_kind(kind).filter_map(camera).collect()
    }

    /// The tracked cameras that take images.
    pub fn real_cameras(&self) -> Vec<CameraRig> {
        let mut cameras = self.cameras(SensorKind::Camera);
        cameras.truncate(cameras.len().saturating_sub(self.depth_partners.len()));
        cameras
    }

    /// Each tracked camera's lens, the virtual ones' too.
    pub fn lenses(&self) -> Vec<Lens> {
        let real = self.real_cameras().len();
        let readouts: Vec<f64> = self.of_kind(SensorKind::Camera).map(|sensor| sensor.readout).collect();
        let lens = |(index, camera): (usize, CameraRig)| Lens {
            intrinsics: camera.intrinsics,
            readout: readouts
                [index.checked_sub(real).map_or(index, |partner| self.depth_partners[partner].camera)],
            is_fixed: index >= real || self.depth_partners.iter().any(|partner| partner.camera == index),
            has_events: self.event_views.iter().any(|view| view.camera == index),
        };
        self.cameras(SensorKind::Camera).into_iter().enumerate().map(lens).collect()
    }

    /// Whether two tracked cameras that take images are a stereo pair.
    pub fn has_frame_pair(&self) -> bool {
        has_stereo(&self.real_cameras().iter().map(|camera| camera.base_from_camera).collect::<Vec<_>>())
    }

    /// The event cameras, if they are a stereo pair with an odometry of its own.
    pub fn event_pair(&self) -> Option<[CameraRig; 2]> {
        self.cameras(SensorKind::EventCamera).try_into().ok().filter(|_| self.event_views.is_empty())
    }

    /// Each sensor of depth.
    pub fn depth_sensors(&self) -> Vec<DepthRig> {
        let depth = |sensor: &Sensor| match sensor.model {
            SensorModel::Depth(intrinsics) => {
                Some(DepthRig { base_from_sensor: sensor.base_from_sensor, intrinsics })
            }
            _ => None,
        };
        self.sensors.iter().filter_map(depth).collect()
    }

    /// The legs, of which there may be none.
    pub fn legs(&self) -> &[Leg] {
        let legs = self.sensors.iter().find_map(|sensor| match &sensor.model {
            SensorModel::Legs(legs) => Some(&legs[..]),
            _ => None,
        });
        legs.unwrap_or_default()
    }
}

/// Whether two of the cameras with these extrinsics are a stereo pair, and so measure distance.
pub fn has_stereo(extrinsics: &[Pose]) -> bool {
    extrinsics.iter().any(|first| extrinsics.iter().any(|second| is_stereo(&first.inv_mul(second))))
}

/// Whether two cameras with this pose between them stand apart and look much the same way.
pub fn is_stereo(a_from_b: &Pose) -> bool {
    (a_from_b * Vec3::z()).z > 0.85 && a_from_b.translation.vector.norm() > 0.02
}

/// Of some cameras, the left and the right of the stereo pair with the widest baseline, if one can be rectified.
pub fn widest_pair(extrinsics: &[Pose]) -> Option<[usize; 2]> {
    /// No more of the baseline may lie along the optical axis.
    const MAX_FORWARD_SHARE: f64 = 0.5;
    let between = |[a, b]: [usize; 2]| extrinsics[a].inv_mul(&extrinsics[b]);
    let is_side_by_side = |&pair: &[usize; 2]| {
        is_stereo(&between(pair)) && between(pair).translation.vector.normalize().z.abs() < MAX_FORWARD_SHARE
    };
    let pairs = (0..extrinsics.len()).flat_map(|a| (0..extrinsics.len()).map(move |b| [a, b]));
    pairs
        .filter(is_side_by_side)
        .max_by(|&a, &b| between(a).translation.x.total_cmp(&between(b).translation.x))
}

/// A tracked camera whose images are made from the events of an event camera, and from that sensor's frames if it has any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventView {
    /// The event camera's place among those.
    pub events: usize,
    /// The tracked camera's place in the rig's list.
    pub camera: usize,
    /// Whether the same pixels take frames.
    pub has_frames: bool,
}

/// A depth camera that gives a tracked camera's features their distance. They leave the front end as the view of a
/// virtual stereo partner (Mur-Artal and Tardós, 2017), so no later stage knows of depth.
#[derive(Clone, Debug, PartialEq)]
pub struct DepthPartner {
    /// The tracked camera's place in the rig's list.
    pub camera: usize,
    /// The depth camera's.
    pub intrinsics: Intrinsics,
    /// Its pose in the tracked camera.
    pub camera_from_depth: Pose,
}

impl DepthPartner {
    /// The virtual camera's place in the tracked one, in m. A depth camera matches about four times as finely as a
    /// feature is tracked, so this is four times its own baseline. A depth's error is then about a feature's.
    pub const BASELINE: Vec3 = Vec3::new(0.25, 0.0, 0.0);
}

/// How the cameras are used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VisionSettings {
    /// The most landmarks in use at once, for all cameras together.
    pub feature_budget: usize,
    /// Whether features pass between all cameras that overlap, or only within stereo pairs.
    pub cross_tracking: bool,
}

impl Default for VisionSettings {
    fn default() -> Self {
        Self { feature_budget: 70, cross_tracking: true }
    }
}

/// A LiDAR and its place on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct LidarRig {
    /// Its extrinsics.
    pub base_from_lidar: Pose,
    /// Nearer returns are ignored, in m.
    pub min_range: f64,
    /// Farther returns are ignored, in m.
    pub max_range: f64,
    /// Returns inside these boxes are the robot or its wearer, and are ignored.
    pub body: Vec<BodyBox>,
}

impl Default for LidarRig {
    fn default() -> Self {
        let limits = RangeLimits::default();
        Self {
            base_from_lidar: Pose::identity(),
            min_range: limits.min,
            max_range: limits.max,
            body: Vec::new(),
        }
    }
}

/// A box along the base frame's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BodyBox {
    /// The lowest corner, in m.
    pub min: Vec3,
    /// The highest corner, in m.
    pub max: Vec3,
}

impl BodyBox {
    /// Whether a point in the base frame lies inside.
    pub fn contains(&self, point: &Vec3) -> bool {
        (0..3).all(|axis| (self.min[axis]..=self.max[axis]).contains(&point[axis]))
    }

    /// Whether a ray in the base frame passes through it.
    pub fn is_hit(&self, origin: &Vec3, direction: &Vec3) -> bool {
        let [to_min, to_max] = [self.min, self.max].map(|corner| (corner - origin).component_div(direction));
        to_min.inf(&to_max).max().max(0.0) <= to_min.sup(&to_max).min()
    }
}

/// A camera and its place on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct CameraRig {
    /// The extrinsics of its optical frame.
    pub base_from_camera: Pose,
    /// Its intrinsics.
    pub intrinsics: Intrinsics,
}

/// An IMU and its place on the robot.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ImuRig {
    /// Its extrinsics.
    pub base_from_imu: Pose,
    /// Its noise.
    pub noise: ImuNoise,
}

/// A sensor of depth, and its place on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct DepthRig {
    /// Its extrinsics; of a camera, those of its optical frame.
    pub base_from_sensor: Pose,
    /// None if it gives clouds.
    pub intrinsics: Option<Intrinsics>,
}
