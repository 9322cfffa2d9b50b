//! Where the sensors are on the robot, and which frame the poses are of.

use surefoot_geometry::Pose;

use super::Remarks;
use super::cameras::Camera;
use crate::calibration::Reference;
use crate::frames::Frames;
use crate::message::Kind;
use crate::rig_file::RigFile;
use crate::{Error, Result, Settings, Survey, TopicSurvey, limits};

/// The sensors that need a place.
pub(super) struct Sensors<'a> {
    pub(super) lidar: Option<&'a TopicSurvey>,
    pub(super) imu: Option<&'a TopicSurvey>,
    pub(super) cameras: &'a [Camera<'a>],
    /// Only when there is none of those.
    pub(super) odometry: Option<&'a TopicSurvey>,
}

/// Each sensor's `base_from_sensor`.
pub(super) struct Mounts {
    pub(super) base_frame: String,
    pub(super) lidar: Option<Pose>,
    pub(super) imu: Option<Pose>,
    /// None for a camera that nothing links to the base.
    pub(super) cameras: Vec<Option<Pose>>,
}

pub(super) fn plan(
    survey: &Survey,
    settings: &Settings,
    sensors: &Sensors,
    remarks: &mut Remarks,
) -> Result<Mounts> {
    let frames = known_frames(survey, settings);
    let rig = &settings.rig;
    if rig.lidar.imu_from_lidar.is_some()
        && rig.lidar.base_from_lidar.is_some()
        && rig.imu.base_from_imu.is_some()
    {
        let subject = "`lidar.base_from_lidar`, `lidar.imu_from_lidar` and `imu.base_from_imu`";
        return Err(Error::input(subject, "any two of them fix the third", "Remove one."));
    }
    let own_frame = sensors
        .imu
        .or(sensors.lidar)
        .or(sensors.cameras.first().map(|camera| camera.entry))
        .or(sensors.odometry)
        .map_or("", |entry| &entry.frame);
    let urdf_root = settings.urdf.as_ref().or(survey.urdf.as_ref()).and_then(|urdf| urdf.root());
    let bases = match &rig.base_frame {
        Some(base) => vec![base.trim_start_matches('/')],
        None => [Some("base_link"), urdf_root, Some(own_frame)].into_iter().flatten().collect(),
    };
    let mounted_on = |base: &str| {
        let (lidar, imu) = lidar_and_imu(base, &frames, rig, sensors)?;
        // A calibration's IMU is a point of reference even when it is not in use.
        let idle_imu = || {
            survey
                .topics()
                .filter(|entry| entry.topic.kind == Kind::Imu)
                .find_map(|entry| frames.lookup(base, &entry.frame))
        };
        let cameras = camera_mounts(base, &frames, imu.or_else(idle_imu), sensors.cameras);
        let is_odometrys = sensors.odometry.is_some_and(|entry| {
            entry.frame.is_empty()
                || rig.odometry.base_from_child.is_some()
                || frames.lookup(base, &entry.frame).is_some()
        });
        (lidar.or(imu).is_some() || cameras.iter().any(Option::is_some) || is_odometrys).then(|| Mounts {
            base_frame: base.to_owned(),
            lidar,
            imu,
            cameras,
        })
    };
    let mounts = bases.iter().find_map(|base| mounted_on(base)).ok_or_else(|| match sensors.lidar.zip(sensors.imu) {
        Some((lidar, imu)) if mounted_on(own_frame).is_none() => Error::input(
            format!("{} and {}", lidar.topic.name, imu.topic.name),
            format!("nothing links the LiDAR's frame `{}` to the IMU's frame `{}`", lidar.frame, imu.frame),
            "Record /tf_static, give --urdf, set `lidar.imu_from_lidar` in a rig file, or run with `--use lidar`.",
        ),
        _ => Error::input(
            "`base_frame`",
            format!("nothing links `{}` to the sensors' frame `{own_frame}`", bases[0]),
            "Correct the name, or set `imu.base_from_imu` or `lidar.base_from_lidar`.",
        ),
    })?;
    let cameras =
        mounts.cameras.iter().zip(sensors.cameras).map(|(mount, camera)| (*mount, Some(camera.entry)));
    for (mount, entry) in
        [(mounts.lidar, sensors.lidar), (mounts.imu, sensors.imu)].into_iter().chain(cameras)
    {
        mount.zip(entry).map_or(Ok(()), |(mount, entry)| check(&mount, entry))?;
    }
    remarks.conclusions.push(("poses of", format!("`{}`", mounts.base_frame)));
    remarks.conclusions.extend(mounts.lidar.map(|mount| ("lidar mount", describe(&mount))));
    remarks.conclusions.extend(mounts.imu.map(|mount| ("imu mount", describe(&mount))));
    Ok(mounts)
}

/// Refuses a mount that no robot has.
pub(super) fn check(mount: &Pose, entry: &TopicSurvey) -> Result<()> {
    let is_number = mount.to_matrix().sum().is_finite();
    limits::LEVER
        .check(if is_number { mount.translation.vector.norm() as usize } else { usize::MAX })
        .map_err(|cause| {
            Error::input(
                format!("the mount of {}", entry.topic.name),
                cause,
                "Check its numbers, which are in metres.",
            )
        })
}

/// Each from the rig file, else from the frames, else through the other. None if one in use has no mount.
fn lidar_and_imu(
    base: &str,
    frames: &Frames,
    rig: &RigFile,
    sensors: &Sensors,
) -> Option<(Option<Pose>, Option<Pose>)> {
    let [given_lidar, given_imu, between] =
        [rig.lidar.base_from_lidar, rig.imu.base_from_imu, rig.lidar.imu_from_lidar]
            .map(|given| given.map(|mount| mount.0));
    let find = |given: Option<Pose>, entry: &TopicSurvey| given.or_else(|| frames.lookup(base, &entry.frame));
    let (lidar, imu) = match (sensors.lidar, sensors.imu) {
        (Some(lidar), Some(imu)) => (lidar, imu),
        (Some(lidar), None) => {
            return Some((
                Some(find(
                    given_lidar.or(given_imu.zip(between).map(|(imu, between)| imu * between)),
                    lidar,
                )?),
                None,
            ));
        }
        (None, Some(imu)) => {
            return Some((
                None,
                Some(find(
                    given_imu.or(given_lidar.zip(between).map(|(lidar, between)| lidar * between.inverse())),
                    imu,
                )?),
            ));
        }
        (None, None) => return Some((None, None)),
    };
    let imu_from_lidar = between.or_else(|| frames.lookup(&imu.frame, &lidar.frame));
    let (lidar, imu) = match (find(given_lidar, lidar), find(given_imu, imu)) {
        (Some(lidar), Some(imu)) if between.is_none() => (lidar, imu),
        (Some(lidar), _) if given_lidar.is_some() => (lidar, lidar * imu_from_lidar?.inverse()),
        (_, Some(imu)) => (imu * imu_from_lidar?, imu),
        (lidar, None) => (lidar?, lidar? * imu_from_lidar?.inverse()),
    };
    Some((Some(lidar), Some(imu)))
}

/// A calibration is finer than a drawing, so it comes before the frames.
fn camera_mounts(
    base: &str,
    frames: &Frames,
    base_from_imu: Option<Pose>,
    cameras: &[Camera],
) -> Vec<Option<Pose>> {
    let by_frames = |camera: &Camera| {
        Some(frames.lookup(base, &camera.entry.frame)? * Pose::translation(camera.baseline, 0.0, 0.0))
    };
    let base_from = |reference: Reference| {
        let through = |camera: &Camera| {
            Some(by_frames(camera)? * camera.calibrated.filter(|(own, _)| *own == reference)?.1.inverse())
        };
        base_from_imu.filter(|_| reference == Reference::Imu).or_else(|| cameras.iter().find_map(through))
    };
    let mount = |camera: &Camera| match camera.calibrated {
        Some((Reference::FirstCamera, mount)) if mount == Pose::identity() => by_frames(camera),
        calibrated => calibrated
            .and_then(|(reference, mount)| Some(base_from(reference)? * mount))
            .or_else(|| by_frames(camera)),
    };
    cameras.iter().map(mount).collect()
}

/// Later sources override earlier ones: `/tf`, the recorded URDF, `/tf_static`, the user's URDF.
pub(super) fn known_frames(survey: &Survey, settings: &Settings) -> Frames {
    let links = (survey.constant_links().cloned())
        .chain(survey.urdf.iter().flat_map(|urdf| urdf.fixed_links()))
        .chain(survey.static_frames.links().cloned())
        .chain(settings.urdf.iter().flat_map(|urdf| urdf.fixed_links()));
    let mut frames = Frames::default();
    links.for_each(|link| drop(frames.insert(link)));
    frames
}

/// A mount in the rig file's terms.
pub(super) fn describe(mount: &Pose) -> String {
    let p = mount.translation;
    let (roll, pitch, yaw) = mount.rotation.euler_angles();
    let [roll, pitch, yaw] = [roll, pitch, yaw].map(|angle| angle.to_degrees() + 0.0);
    format!("xyz {:.3} {:.3} {:.3} m, rpy {roll:.1} {pitch:.1} {yaw:.1}°", p.x, p.y, p.z)
}
