//! Where the sensors are on the robot, and which frame the poses are of.

use surefoot_geometry::Pose;

use super::Remarks;
use crate::frames::Frames;
use crate::{Error, Result, Settings, Survey, TopicSurvey};

pub(super) struct Mounts {
    pub(super) base_frame: String,
    pub(super) base_from_lidar: Pose,
    pub(super) base_from_imu: Option<Pose>,
}

pub(super) fn plan(
    survey: &Survey,
    settings: &Settings,
    lidar: &TopicSurvey,
    imu: Option<&TopicSurvey>,
    remarks: &mut Remarks,
) -> Result<Mounts> {
    let (frames, rig) = (known_frames(survey, settings), &settings.rig);
    let between = rig.lidar.imu_from_lidar.map(|mount| mount.0);
    // Each sensor's mount on `base`: from the rig file, else from the frames, else through the other sensor.
    let mounted_on = |base: &str, use_rig_file: bool| {
        let find = |given: Option<crate::rig_file::Mount>, entry: &TopicSurvey| {
            given.filter(|_| use_rig_file).map(|mount| mount.0).or_else(|| frames.lookup(base, &entry.frame))
        };
        let own = find(rig.lidar.base_from_lidar, lidar);
        let Some(imu) = imu else { return own.map(|own| (own, None)) };
        let imu_from_lidar = between.or_else(|| frames.lookup(&imu.frame, &lidar.frame));
        let (base_from_lidar, base_from_imu) = match (own, find(rig.imu.base_from_imu, imu)) {
            (Some(own), Some(other)) if between.is_none() => (own, other),
            (Some(own), _) if rig.lidar.base_from_lidar.is_some() => (own, own * imu_from_lidar?.inverse()),
            (_, Some(other)) => (other * imu_from_lidar?, other),
            (own, None) => (own?, own? * imu_from_lidar?.inverse()),
        };
        Some((base_from_lidar, Some(base_from_imu)))
    };
    if between.is_some() && rig.lidar.base_from_lidar.is_some() && rig.imu.base_from_imu.is_some() {
        let subject = "`lidar.base_from_lidar`, `lidar.imu_from_lidar` and `imu.base_from_imu`";
        return Err(Error::input(subject, "any two of them fix the third", "Remove one."));
    }

    let urdf_root = settings.urdf.as_ref().or(survey.urdf.as_ref()).and_then(|urdf| urdf.root());
    let bases = match &rig.base_frame {
        Some(base) => vec![base.trim_start_matches('/')],
        None => {
            [Some("base_link"), urdf_root, Some(&imu.unwrap_or(lidar).frame)].into_iter().flatten().collect()
        }
    };
    let found = bases.iter().enumerate().find_map(|(rank, base)| Some((*base, mounted_on(base, rank == 0)?)));
    let Some((base, (base_from_lidar, base_from_imu))) = found else {
        return Err(match imu.filter(|imu| mounted_on(&imu.frame, false).is_none()) {
            Some(imu) => Error::input(
                format!("{} and {}", lidar.topic.name, imu.topic.name),
                format!(
                    "nothing links the LiDAR's frame `{}` to the IMU's frame `{}`",
                    lidar.frame, imu.frame
                ),
                "Record /tf_static, give --urdf, set `lidar.imu_from_lidar` in a rig file, or run with `--use lidar`.",
            ),
            None => Error::input(
                "`base_frame`",
                format!("nothing links `{}` to the LiDAR's frame `{}`", bases[0], lidar.frame),
                "Correct the name, or set `lidar.base_from_lidar`.",
            ),
        });
    };
    remarks.conclusions.push(("poses of", format!("`{base}`")));
    remarks.conclusions.push(("lidar mount", describe(&base_from_lidar)));
    remarks.conclusions.extend(base_from_imu.map(|mount| ("imu mount", describe(&mount))));
    Ok(Mounts { base_frame: base.to_owned(), base_from_lidar, base_from_imu })
}

/// Later sources override earlier ones: `/tf`, the recorded URDF, `/tf_static`, the user's URDF.
fn known_frames(survey: &Survey, settings: &Settings) -> Frames {
    let links = (survey.constant_links().cloned())
        .chain(survey.urdf.iter().flat_map(|urdf| urdf.fixed_links()))
        .chain(survey.static_frames.links().cloned())
        .chain(settings.urdf.iter().flat_map(|urdf| urdf.fixed_links()));
    let mut frames = Frames::default();
    links.for_each(|link| drop(frames.insert(link)));
    frames
}

fn describe(mount: &Pose) -> String {
    let (p, (roll, pitch, yaw)) = (mount.translation, mount.rotation.euler_angles());
    let [roll, pitch, yaw] = [roll, pitch, yaw].map(|angle| angle.to_degrees() + 0.0);
    format!("xyz {:.3} {:.3} {:.3} m, rpy {roll:.1} {pitch:.1} {yaw:.1}°", p.x, p.y, p.z)
}
