//! What a plan is made from.

use crate::frames::Frames;
use crate::message::Kind;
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
        Self { survey, settings, frames }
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
