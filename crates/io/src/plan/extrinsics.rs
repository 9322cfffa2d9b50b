//! Which frame the poses are of, and each sensor's extrinsics in it.

use surefoot_geometry::Pose;

use super::evidence::Evidence;
use super::housings;
use crate::calibration::{CameraExtrinsics, Reference};
use crate::frames::Frames;
use crate::{Error, Result, TopicSurvey, limits};

/// What is known of where a camera is.
#[derive(Clone, Copy)]
pub(super) struct CameraPlace<'a> {
    pub(super) entry: &'a TopicSurvey,
    /// Its extrinsics from a calibration file.
    pub(super) calibrated: Option<CameraExtrinsics>,
    /// The frame that it is placed in: its own, or that of its stereo partner.
    pub(super) frame: &'a str,
    pub(super) frame_from_camera: Pose,
}

impl<'a> CameraPlace<'a> {
    /// At the frame that its images name.
    pub(super) fn new(entry: &'a TopicSurvey, calibrated: Option<CameraExtrinsics>) -> Self {
        Self { entry, calibrated, frame: &entry.frame, frame_from_camera: Pose::identity() }
    }
}

/// The sensors that the base frame must be linked to.
#[derive(Default)]
pub(super) struct Sensors<'a> {
    pub(super) imu: Option<&'a TopicSurvey>,
    pub(super) lidars: Vec<&'a TopicSurvey>,
    pub(super) cameras: Vec<CameraPlace<'a>>,
    /// Only when there is none of those.
    pub(super) odometry: Option<&'a TopicSurvey>,
}

/// Each sensor's `base_from_sensor`; none for a LiDAR or camera that nothing links to the base.
#[derive(Default)]
pub(super) struct Extrinsics {
    pub(super) base_frame: String,
    pub(super) imu: Option<Pose>,
    pub(super) lidars: Vec<Option<Pose>>,
    pub(super) cameras: Vec<Option<Pose>>,
}

/// The base is the frame that the rig file names, else the first that is linked to the sensors among `base_link`,
/// the URDF's root and the first sensor's own frame.
pub(super) fn find(evidence: &Evidence, sensors: &Sensors) -> Result<Extrinsics> {
    let rig = &evidence.settings.rig;
    if rig.lidar.imu_from_lidar.is_some()
        && rig.lidar.base_from_lidar.is_some()
        && rig.imu.base_from_imu.is_some()
    {
        let subject = "`lidar.base_from_lidar`, `lidar.imu_from_lidar` and `imu.base_from_imu`";
        return Err(Error::input(subject, "any two of them fix the third", "Remove one."));
    }
    let first_sensor = (sensors.imu)
        .or(sensors.lidars.first().copied())
        .or(sensors.cameras.first().map(|camera| camera.entry))
        .or(sensors.odometry);
    let Some(own_frame) = first_sensor.map(|entry| entry.frame.as_str()) else {
        return Ok(Extrinsics::default());
    };
    let urdf_root = evidence.urdf().and_then(|urdf| urdf.root());
    let bases = match &rig.base_frame {
        Some(base) => vec![base.trim_start_matches('/')],
        None => [Some("base_link"), urdf_root, Some(own_frame)].into_iter().flatten().collect(),
    };
    let Some(extrinsics) = bases.iter().find_map(|base| on_base(base, evidence, sensors)) else {
        return Err(match sensors.lidars.first().zip(sensors.imu) {
            Some((lidar, imu)) if on_base(own_frame, evidence, sensors).is_none() => Error::input(
                format!("{} and {}", lidar.topic.name, imu.topic.name),
                format!(
                    "nothing links the LiDAR's frame `{}` to the IMU's frame `{}`",
                    lidar.frame, imu.frame
                ),
                "Record /tf_static, give --urdf, set `lidar.imu_from_lidar` in a rig file, or run with `--use lidar`.",
            ),
            _ => Error::input(
                "`base_frame`",
                format!("nothing links `{}` to the sensors' frame `{own_frame}`", bases[0]),
                "Correct the name, or set `imu.base_from_imu` or `lidar.base_from_lidar`.",
            ),
        });
    };
    let lidars = extrinsics.lidars.iter().zip(sensors.lidars.iter().copied());
    let cameras = extrinsics.cameras.iter().zip(sensors.cameras.iter().map(|camera| camera.entry));
    for (base_from_sensor, entry) in
        lidars.chain(sensors.imu.map(|imu| (&extrinsics.imu, imu))).chain(cameras)
    {
        base_from_sensor.map_or(Ok(()), |pose| check(&pose, entry))?;
    }
    Ok(extrinsics)
}

/// The extrinsics in one frame. None unless it is linked to the IMU, to a LiDAR if there are any, and at least to
/// some sensor.
fn on_base(base: &str, evidence: &Evidence, sensors: &Sensors) -> Option<Extrinsics> {
    let mut lidars = Vec::new();
    let mut imu = None;
    for lidar in &sensors.lidars {
        match sensors.imu {
            Some(entry) => {
                let pair = lidar_with_imu(base, evidence, lidar, entry);
                imu = imu.or(pair.map(|pair| pair.base_from_imu));
                lidars.push(pair.map(|pair| pair.base_from_lidar));
            }
            None => lidars.push(lidar_alone(base, evidence, lidar)),
        }
    }
    if let Some(entry) = sensors.imu.filter(|_| lidars.is_empty()) {
        imu = Some(imu_alone(base, evidence, entry)?);
    }
    let has_lidar = lidars.iter().any(Option::is_some);
    if !lidars.is_empty() && !has_lidar {
        return None;
    }
    let cameras = of_cameras(base, evidence, sensors.imu.zip(imu), &sensors.cameras);
    let has_odometry = sensors.odometry.is_some_and(|entry| {
        entry.frame.is_empty()
            || evidence.settings.rig.odometry.base_from_child.is_some()
            || evidence.frames.lookup(base, &entry.frame).is_some()
    });
    let is_linked = has_lidar || imu.is_some() || cameras.iter().any(Option::is_some) || has_odometry;
    is_linked.then(|| Extrinsics { base_frame: base.to_owned(), imu, lidars, cameras })
}

fn lidar_alone(base: &str, evidence: &Evidence, lidar: &TopicSurvey) -> Option<Pose> {
    let rig = &evidence.settings.rig;
    let through_imu = || Some(rig.imu.base_from_imu?.0 * rig.lidar.imu_from_lidar?.0);
    let given = rig.lidar.base_from_lidar.map(|given| given.0).or_else(through_imu);
    given.or_else(|| evidence.frames.lookup(base, &lidar.frame))
}

/// An IMU's extrinsics from the rig file, else from the frames.
pub(super) fn imu_alone(base: &str, evidence: &Evidence, imu: &TopicSurvey) -> Option<Pose> {
    let rig = &evidence.settings.rig;
    let through_lidar = || Some(rig.lidar.base_from_lidar?.0 * rig.lidar.imu_from_lidar?.0.inverse());
    let given = rig.imu.base_from_imu.map(|given| given.0).or_else(through_lidar);
    given.or_else(|| evidence.frames.lookup(base, &imu.frame))
}

#[derive(Clone, Copy)]
struct LidarWithImu {
    base_from_lidar: Pose,
    base_from_imu: Pose,
}

/// Each from the rig file, else from the frames, else through the other.
fn lidar_with_imu(
    base: &str,
    evidence: &Evidence,
    lidar: &TopicSurvey,
    imu: &TopicSurvey,
) -> Option<LidarWithImu> {
    let rig = &evidence.settings.rig;
    let frames = &evidence.frames;
    let given_lidar = rig.lidar.base_from_lidar.map(|given| given.0);
    let given_between = rig.lidar.imu_from_lidar.map(|given| given.0);
    let imu_from_lidar = given_between.or_else(|| frames.lookup(&imu.frame, &lidar.frame));
    let base_from_lidar = given_lidar.or_else(|| frames.lookup(base, &lidar.frame));
    let base_from_imu =
        rig.imu.base_from_imu.map(|given| given.0).or_else(|| frames.lookup(base, &imu.frame));
    let through_lidar = |base_from_lidar: Pose| {
        Some(LidarWithImu { base_from_lidar, base_from_imu: base_from_lidar * imu_from_lidar?.inverse() })
    };
    match (base_from_lidar, base_from_imu) {
        (Some(base_from_lidar), Some(base_from_imu)) if given_between.is_none() => {
            Some(LidarWithImu { base_from_lidar, base_from_imu })
        }
        (Some(base_from_lidar), _) if given_lidar.is_some() => through_lidar(base_from_lidar),
        (_, Some(base_from_imu)) => {
            Some(LidarWithImu { base_from_lidar: base_from_imu * imu_from_lidar?, base_from_imu })
        }
        (base_from_lidar, None) => through_lidar(base_from_lidar?),
    }
}

/// A calibration is more exact than a drawing, so it comes before the frames. `in_use` is the IMU with its extrinsics.
pub(super) fn of_cameras(
    base: &str,
    evidence: &Evidence,
    in_use: Option<(&TopicSurvey, Pose)>,
    cameras: &[CameraPlace],
) -> Vec<Option<Pose>> {
    let frames: &Frames = &evidence.frames;
    // A calibration's IMU is a point of reference even when it is not in use.
    let calibrations: Vec<_> = cameras.iter().map(|camera| (camera.entry, camera.calibrated)).collect();
    let base_from_imu = housings::calibrated(evidence, &calibrations).and_then(|calibrated| {
        let through_in_use = in_use.and_then(|(imu, base_from_imu)| {
            Some(base_from_imu * frames.lookup(&imu.frame, &calibrated.frame)?)
        });
        through_in_use.or_else(|| frames.lookup(base, &calibrated.frame))
    });
    let by_frames =
        |camera: &CameraPlace| Some(frames.lookup(base, camera.frame)? * camera.frame_from_camera);
    let base_from = |reference: Reference| {
        let through = |camera: &CameraPlace| {
            let calibrated = camera.calibrated.filter(|calibrated| calibrated.reference == reference)?;
            Some(by_frames(camera)? * calibrated.reference_from_camera.inverse())
        };
        base_from_imu.filter(|_| reference == Reference::Imu).or_else(|| cameras.iter().find_map(through))
    };
    let base_from_camera = |camera: &CameraPlace| match camera.calibrated {
        Some(CameraExtrinsics { reference: Reference::FirstCamera, reference_from_camera })
            if reference_from_camera == Pose::identity() =>
        {
            by_frames(camera)
        }
        calibrated => calibrated
            .and_then(|CameraExtrinsics { reference, reference_from_camera }| {
                Some(base_from(reference)? * reference_from_camera)
            })
            .or_else(|| by_frames(camera)),
    };
    cameras.iter().map(base_from_camera).collect()
}

/// Refuses extrinsics that no robot has.
pub(super) fn check(base_from_sensor: &Pose, entry: &TopicSurvey) -> Result<()> {
    let is_finite = base_from_sensor.to_matrix().sum().is_finite();
    let lever_arm = if is_finite { base_from_sensor.translation.vector.norm() as usize } else { usize::MAX };
    limits::LEVER.check(lever_arm).map_err(|cause| {
        let subject = format!("the mount of {}", entry.topic.name);
        Error::input(subject, cause, "Check its numbers, which are in metres.")
    })
}

/// The error for a sensor whose extrinsics are unknown.
pub(super) fn unlinked(entry: &TopicSurvey, base: &str, cure: &str) -> Error {
    Error::input(&entry.topic.name, format!("nothing links its frame `{}` to `{base}`", entry.frame), cure)
}

/// Extrinsics in the rig file's terms.
pub(super) fn describe(base_from_sensor: &Pose) -> String {
    let p = base_from_sensor.translation;
    let (roll, pitch, yaw) = base_from_sensor.rotation.euler_angles();
    // Adding zero turns -0 into 0.
    let [roll, pitch, yaw] = [roll, pitch, yaw].map(|angle| angle.to_degrees() + 0.0);
    format!("xyz {:.3} {:.3} {:.3} m, rpy {roll:.1} {pitch:.1} {yaw:.1}°", p.x, p.y, p.z)
}
