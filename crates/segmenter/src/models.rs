//! The networks that the user has chosen, and one look at a photo with all of them.

use std::path::PathBuf;

use image::RgbImage;
use surefoot_networks::{Detr, Dinov2, Hub, Result};
use surefoot_types::{RoomScore, Scene};

use crate::lesson::Lesson;
use crate::objects;
use crate::words::RoomWords;

/// About what each network takes for a frame on one core of a small computer, in s. These set the usual frame rate,
/// which no clock may do, since every run must give the same result.
const DETECTOR_SECONDS: f64 = 0.6;
const FEATURE_SECONDS: f64 = 0.3;
const WORD_SECONDS: f64 = 0.5;
/// A room with a lower score is left out.
const MIN_ROOM_SCORE: f32 = 0.01;

/// What the user has asked of the segmenter.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// The file of a lesson.
    pub taught: Option<PathBuf>,
    /// Kinds of room, in plain words.
    pub rooms: Vec<String>,
    /// The folder of models, in place of the hub.
    pub models: Option<PathBuf>,
}

impl Choice {
    /// None while the segmenter is off. It is on if it `is_asked_for`, or has a lesson or the names of rooms.
    pub fn if_on(self, is_asked_for: bool) -> Option<Self> {
        (is_asked_for || self.taught.is_some() || !self.rooms.is_empty()).then_some(self)
    }
}

/// The default has none, and sees nothing.
#[derive(Default)]
pub struct Models {
    detector: Option<Detr>,
    taught: Option<(Dinov2, Lesson)>,
    words: Option<RoomWords>,
}

impl Models {
    /// For a walk, which always has the detector, since people must not stay in the map.
    pub fn load(choice: &Choice) -> surefoot_io::Result<Self> {
        Self::load_with(choice, |_| true)
    }

    /// To show what has been taught. The detector only stands in for classes or rooms that have not been.
    pub fn load_for_photos(choice: &Choice) -> surefoot_io::Result<Self> {
        Self::load_with(choice, |lesson| {
            lesson.is_none_or(|own| own.classes.is_none() || (own.rooms.is_none() && choice.rooms.is_empty()))
        })
    }

    fn load_with(
        choice: &Choice,
        needs_detector: impl Fn(Option<&Lesson>) -> bool,
    ) -> surefoot_io::Result<Self> {
        // What the user gave is checked before anything is downloaded.
        let lesson = choice.taught.as_deref().map(Lesson::read).transpose()?;
        RoomWords::check(&choice.rooms)?;
        let hub = Hub::new(choice.models.as_deref());
        Ok(Self {
            words: (!choice.rooms.is_empty()).then(|| RoomWords::load(&hub, &choice.rooms)).transpose()?,
            detector: needs_detector(lesson.as_ref()).then(|| Detr::load(&hub)).transpose()?,
            taught: lesson.map(|lesson| Dinov2::load(&hub).map(|network| (network, lesson))).transpose()?,
        })
    }

    /// The objects, the taught classes and the rooms in a photo.
    pub fn look(&self, photo: &RgbImage) -> Result<Scene> {
        let mut scene = Scene::default();
        if let Some((network, lesson)) = &self.taught {
            let features = network.features(photo)?;
            scene.classes = lesson.classes.as_ref().map(|classes| classes.classify(&features));
            add_rooms(&mut scene.rooms, lesson.rooms.iter().flat_map(|rooms| rooms.scores(&features.whole)));
        }
        if let Some(words) = &self.words {
            add_rooms(&mut scene.rooms, words.scores(photo)?);
        }
        if let Some(detector) = &self.detector {
            scene.detections = objects::detections(&detector.objects(photo)?);
            add_rooms(&mut scene.rooms, objects::room_scores(&scene.detections));
        }
        scene.rooms.retain(|room| room.score >= MIN_ROOM_SCORE);
        scene.rooms.sort_by(|a, b| b.score.total_cmp(&a.score));
        scene.rooms.truncate(Scene::MAX_ROOMS);
        Ok(scene)
    }

    /// Of one look.
    pub(crate) fn nominal_seconds(&self) -> f64 {
        let costs = [
            (self.detector.is_some(), DETECTOR_SECONDS),
            (self.taught.is_some(), FEATURE_SECONDS),
            (self.words.is_some(), WORD_SECONDS),
        ];
        costs.iter().filter(|(is_used, _)| *is_used).map(|(_, seconds)| seconds).sum()
    }
}

/// A later source shares out only the probability that the earlier ones have left over.
fn add_rooms(rooms: &mut Vec<RoomScore>, more: impl IntoIterator<Item = RoomScore>) {
    let left = (1.0 - rooms.iter().map(|room| room.score).sum::<f32>()).max(0.0);
    for RoomScore { name, score } in more {
        match rooms.iter_mut().find(|known| RoomScore::is_same_name(&known.name, &name)) {
            Some(known) => known.score += left * score,
            None => rooms.push(RoomScore { name, score: left * score }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_taught_comes_before_what_objects_suggest() {
        let scores = |all: &[(&str, f32)]| -> Vec<RoomScore> {
            all.iter().map(|&(name, score)| RoomScore { name: name.to_owned(), score }).collect()
        };
        let mut rooms = scores(&[("ward", 0.5), ("Living_Room", 0.25)]);
        add_rooms(&mut rooms, scores(&[("bedroom", 0.5), ("living room", 0.25)]));
        assert_eq!(rooms, scores(&[("ward", 0.5), ("Living_Room", 0.3125), ("bedroom", 0.125)]));
    }
}
