//! What only the mapper reads: depth images and clouds, and the images that paint the map.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::{Class, SensorKind, SensorModel, Stepping};

use super::cameras::{image_name, intrinsics_beside, namespace};
use super::{Plan, lidar, mounts};
use crate::message::image::Picture;
use crate::message::point_time::PointTime;
use crate::message::surroundings::Content;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

/// One topic of the mapper's, with its sensor's place in the rig's list.
#[derive(Clone, Debug)]
pub(crate) enum MapperInput {
    /// With the image's size.
    Depth(usize, [usize; 2]),
    Cloud(usize, Option<PointTime>),
    Paint(usize, [usize; 2], Content),
}

impl Plan {
    /// For a host that maps on the poses of the survey's one odometry topic. If the settings allow a LiDAR, it
    /// reads the LiDARs' own clouds.
    pub fn for_mapper(survey: &Survey, settings: &Settings) -> Result<Self> {
        let entry = survey.topics().find(|entry| entry.topic.kind == Kind::Odometry && entry.is_sensor());
        let entry = entry.ok_or_else(|| {
            Error::input(
                "the mapper",
                "no pose has come yet",
                "Start the backend, or set `alone` and name your odometry.",
            )
        })?;
        let mut plan = Self::default();
        let sensors = mounts::Sensors { lidar: None, imu: None, cameras: &[], odometry: Some(entry) };
        plan.base_frame = mounts::plan(survey, settings, &sensors, &mut plan.remarks)?.base_frame;
        plan.follow_odometry(entry, survey, settings)?;
        plan.add_mapping(survey, settings, settings.names(Sensor::Lidar))?;
        if settings.allows(Sensor::Legs) {
            plan.find_legs(survey, settings).unwrap_or_else(|error| plan.remarks.leave_out_for(&error));
        }
        Ok(plan)
    }

    /// The survey's images and clouds that the mapper will never have a use for.
    pub fn not_for_mapper<'a>(&'a self, survey: &'a Survey) -> impl Iterator<Item = &'a str> {
        let is_settled =
            |entry: &TopicSurvey| !self.remarks.is_incomplete || entry.content == Some(Content::Greys);
        let idle = survey
            .topics()
            .filter(move |entry| entry.topic.kind.is_bulky() && entry.is_sensor() && is_settled(entry));
        idle.map(|entry| entry.topic.name.as_str())
            .filter(|name| self.mapping.iter().all(|(used, _)| used != name))
    }

    pub(super) fn add_mapping(
        &mut self,
        survey: &Survey,
        settings: &Settings,
        with_lidars: bool,
    ) -> Result<()> {
        let own = &mut self.rig.mapping;
        self.rig.body = settings.rig.body.iter().map(|part| part.0).collect();
        own.stepping = stepping(settings)?;
        own.classes = classes(settings)?;
        for entry in candidates(survey, settings, with_lidars)? {
            if self.lidar_topic() != Some(&entry.topic.name)
                && let Err(error) = self.add_topic(entry, survey, settings)
            {
                self.remarks.leave_out_for(&error);
            }
        }
        self.rig.mapping.dense_stereo = self.lidar.is_none()
            && !self.rig.has(SensorKind::Depth)
            && surefoot_types::has_stereo(&self.rig.body_from(SensorKind::Camera));
        self.remarks
            .conclusions
            .extend(self.rig.mapping.dense_stereo.then(|| ("depth", "from the stereo pair".to_owned())));
        Ok(())
    }

    fn add_topic(&mut self, entry: &TopicSurvey, survey: &Survey, settings: &Settings) -> Result<()> {
        let name = &entry.topic.name;
        let base = &self.base_frame;
        let unreadable = |cause: String| Error::input(name, cause, "Check its driver.");
        // A tracked camera's calibration holds for its own images, and for labels that are made from them.
        let is_own = |topic: &str| {
            topic == name
                || (entry.content == Some(Content::Labels)
                    && survey.topic(topic).is_some_and(|other| {
                        other.frame == entry.frame
                            && namespace(image_name(other)) == namespace(image_name(entry))
                    }))
        };
        let tracked = self
            .camera_topics()
            .position(is_own)
            .map(|camera| self.rig.cameras(SensorKind::Camera)[camera].clone());
        let mount = || -> Result<Pose> {
            let found = tracked
                .as_ref()
                .map(|camera| camera.base_from_camera)
                .or_else(|| mounts::known_frames(survey, settings).lookup(base, &entry.frame));
            found
                .ok_or_else(|| {
                    Error::input(
                        name,
                        format!("nothing links its frame `{}` to `{base}`", entry.frame),
                        "Record /tf_static, or give a URDF.",
                    )
                })
                .and_then(|mount| mounts::check(&mount, entry).map(|()| mount))
        };
        let Some(content) = entry.content else {
            let mount = mount()?;
            self.remarks
                .conclusions
                .push(("depth", format!("{name}, clouds{}; {}", entry.at_rate(), mounts::describe(&mount))));
            let id = self.rig.add(mount, SensorModel::Depth(None));
            self.mapping.push((name.clone(), MapperInput::Cloud(id.index, entry.point_time.clone())));
            return Ok(());
        };
        let picture = entry
            .example
            .as_ref()
            .map(Picture::read)
            .ok_or_else(|| unreadable(String::new()))?
            .map_err(|cause| unreadable(cause.0))?;
        let size = match content {
            Content::Depths => picture.depths().map(|(width, depths)| [width, depths.len() / width]),
            _ => picture.paint(content).map(|(width, paint)| [width, paint.count() / width]),
        };
        let size = size.map_err(|cause| unreadable(cause.0))?;
        let intrinsics = tracked.as_ref().map_or_else(
            || intrinsics_beside(entry, survey).map(|(intrinsics, ..)| intrinsics),
            |camera| Ok(camera.intrinsics),
        )?;
        let intrinsics = resized(intrinsics, size).ok_or_else(|| {
            unreadable(format!("its images are {} x {}, unlike its lens", size[0], size[1]))
        })?;
        let mount = mount()?;
        let model = match content {
            Content::Depths => SensorModel::Depth(Some(intrinsics)),
            _ => SensorModel::Painter(intrinsics),
        };
        let index = self.rig.add(mount, model).index;
        let (subject, input) = match content {
            Content::Depths => ("depth", MapperInput::Depth(index, size)),
            Content::Labels => ("labels", MapperInput::Paint(index, size, content)),
            Content::Temperatures => ("thermal", MapperInput::Paint(index, size, content)),
            _ => ("colour", MapperInput::Paint(index, size, content)),
        };
        self.remarks.conclusions.push((
            subject,
            format!("{name}, {} x {}{}; {}", size[0], size[1], entry.at_rate(), mounts::describe(&mount)),
        ));
        self.mapping.push((name.clone(), input));
        Ok(())
    }
}

/// Those that the rig file lists, else one topic for each thing that each frame shows.
fn candidates<'a>(
    survey: &'a Survey,
    settings: &Settings,
    with_lidars: bool,
) -> Result<Vec<&'a TopicSurvey>> {
    let is_cloud = |entry: &TopicSurvey| matches!(entry.topic.kind, Kind::PointCloud | Kind::Livox);
    let is_usable = |entry: &&TopicSurvey| {
        entry.content.is_some_and(|content| content != Content::Greys)
            || (is_cloud(entry) && entry.is_sensor())
    };
    if let Some(listed) = settings.rig.depth.topics.as_ref().filter(|_| settings.allows(Sensor::Depth)) {
        let find = |name: &String| {
            let cause =
                format!("the recording has no depth, cloud, colour, label or thermal image on {name}");
            survey
                .topic(&absolute(name))
                .filter(is_usable)
                .ok_or_else(|| Error::input("`depth.topics`", cause, "Correct the list."))
        };
        return listed.iter().map(find).filter(|found| found.is_ok() || !settings.is_live).collect();
    }
    let is_wanted = |entry: &&TopicSurvey| {
        if is_cloud(entry) && !lidar::is_from_depth_camera(entry) {
            with_lidars
        } else {
            settings.allows(Sensor::Depth)
        }
    };
    let mut found: Vec<_> = survey.topics().filter(is_usable).filter(is_wanted).collect();
    // Drivers publish the same depths again as clouds, and aligned with another camera.
    let is_copy = |entry: &TopicSurvey| {
        is_cloud(entry) || (entry.content == Some(Content::Depths) && entry.topic.name.contains("aligned"))
    };
    let device = |entry: &'a TopicSurvey| namespace(namespace(image_name(entry)));
    found.sort_by_key(|entry| (is_copy(entry), is_cloud(entry)));
    let mut kept: Vec<&TopicSurvey> = Vec::new();
    for entry in found {
        let shows = |entry: &TopicSurvey| entry.content.unwrap_or(Content::Depths);
        let is_same = |other: &&'a TopicSurvey| {
            other.frame == entry.frame
                || (is_copy(entry)
                    && !device(other).is_empty()
                    && entry.topic.name.starts_with(&format!("{}/", device(other))))
        };
        if !kept.iter().any(|other| shows(other) == shows(entry) && is_same(other)) {
            kept.push(entry);
        }
    }
    Ok(kept)
}

/// The lens of an image that was scaled as a whole, as a segmenter's often is.
fn resized(intrinsics: Intrinsics, size: [usize; 2]) -> Option<Intrinsics> {
    let scale = surefoot_geometry::intrinsics::Pixel::from(
        [0, 1].map(|axis| size[axis] as f64 / intrinsics.size[axis] as f64),
    );
    ((scale.x / scale.y - 1.0).abs() < 0.02).then(|| intrinsics.scaled(size, scale))
}

fn stepping(settings: &Settings) -> Result<Stepping> {
    let section = &settings.rig.terrain;
    let default = Stepping::default();
    let within = |name: &str, given: Option<crate::rig_file::Positive>, low: f64, high: f64| match given {
        Some(value) if !(low..=high).contains(&value.0) => Err(Error::input(
            format!("`terrain.{name}`"),
            format!("{} is out of range", value.0),
            format!("Keep it from {low} to {high}."),
        )),
        _ => Ok(given.map(|value| value.0)),
    };
    Ok(Stepping {
        step_height: within("step_height_m", section.step_height_m, 0.03, 0.6)?
            .unwrap_or(default.step_height),
        stride: within("stride_m", section.stride_m, 0.04, 0.8)?.unwrap_or(default.stride),
        headroom: within("headroom_m", section.headroom_m, 0.2, 3.0)?,
    })
}

fn classes(settings: &Settings) -> Result<Vec<Class>> {
    let class = |own: &crate::rig_file::ClassSetting| {
        if own.label == 0 || settings.rig.classes.iter().filter(|other| other.label == own.label).count() > 1
        {
            return Err(Error::input(
                "`classes`",
                format!("the label {} is zero or repeated", own.label),
                "Zero means unknown; list each other label once.",
            ));
        }
        Ok(Class {
            label: own.label,
            name: own.name.clone(),
            colour: own.colour,
            moves: own.moves,
            forbidden: own.no_step,
            room: own.room.clone(),
        })
    };
    settings.rig.classes.iter().map(class).collect()
}
