//! What a plan is made from.

use surefoot_geometry::Pose;

use super::naming;
use super::topics::{CLOUDS, IMAGES};
use crate::frames::Frames;
use crate::message::{Kind, absolute};
use crate::{Settings, Survey, TopicSurvey, Urdf};

/// The survey, the user's settings, and the tree of frames that follows from both.
pub(super) struct Evidence<'a> {
    pub(super) survey: &'a Survey,
    pub(super) settings: &'a Settings,
    pub(super) frames: Frames,
}

impl<'a> Evidence<'a> {
    pub(super) fn new(survey: &'a Survey, settings: &'a Settings) -> Self {
        // Later sources override earlier ones: `/tf`, the recorded URDF, `/tf_static`, the user's URDF.
        let links = (survey.constant_links().cloned())
            .chain(survey.urdf.iter().flat_map(|urdf| urdf.fixed_links()))
            .chain(survey.static_frames.links().cloned())
            .chain(settings.urdf.iter().flat_map(|urdf| urdf.fixed_links()));
        let mut frames = Frames::default();
        for link in links {
            frames.insert(link);
        }
        let mut evidence = Self { survey, settings, frames };
        evidence.attach_loose_sensors();
        evidence
    }

    /// Links the sensors that no transform does: where the rig file places them, or for `calibrate`, at the IMU.
    fn attach_loose_sensors(&mut self) {
        let rig = &self.settings.rig;
        for (name, setting) in &rig.sensors {
            if let Some(((base, entry), given)) =
                rig.base_frame.as_ref().zip(self.survey.topic(&absolute(name))).zip(setting.base_from_sensor)
            {
                self.frames.attach(base.trim_start_matches('/'), &entry.frame, &given.0);
            }
        }
        if let Some(imu) = self.topics(&[Kind::Imu]).first().filter(|_| self.settings.guesses_mounts) {
            let sensors = [self.topics(CLOUDS), self.topics(IMAGES)].concat();
            for entry in sensors.iter().filter(|entry| !naming::is_world_frame(&entry.frame, self.survey)) {
                self.frames.attach(&imu.frame, &entry.frame, &Pose::identity());
            }
        }
    }

    /// The topics of some kinds, in order of name.
    pub(super) fn topics(&self, kinds: &[Kind]) -> Vec<&'a TopicSurvey> {
        self.survey.topics().filter(|entry| kinds.contains(&entry.topic.kind)).collect()
    }

    /// The user's URDF, else the recorded one.
    pub(super) fn urdf(&self) -> Option<&'a Urdf> {
        self.settings.urdf.as_ref().or(self.survey.urdf.as_ref())
    }
}
