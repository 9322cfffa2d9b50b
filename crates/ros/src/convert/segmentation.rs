//! The segmenter's message, both ways.

use r2r::surefoot_msgs::msg as msgs;
use surefoot_types::{ClassImage, Detection, Guess, RoomScore, Scene, Stamp};

use super::header;

/// Of the taught classes. Ours has some twenty thousand.
const MAX_PIXELS: usize = 1_000_000;

pub(crate) fn segmentation(stamp: Stamp, scene: &Scene, topic: &str, frame: &str) -> msgs::Segmentation {
    let pixels = || scene.classes.iter().flat_map(|classes| &classes.pixels);
    let detection =
        |&Detection { guess: Guess { label, confidence }, corners: [[left, top], [right, bottom]] }| {
            msgs::Detection { label, confidence, left, top, right, bottom }
        };
    let room = |room: &RoomScore| msgs::RoomScore { name: room.name.clone(), score: room.score };
    msgs::Segmentation {
        header: header(stamp, frame),
        topic: topic.to_owned(),
        width: scene.classes.as_ref().map_or(0, |classes| classes.width as u32),
        labels: pixels().map(|guess| guess.label).collect(),
        confidences: pixels().map(|guess| guess.confidence).collect(),
        detections: scene.detections.iter().map(detection).collect(),
        rooms: scene.rooms.iter().map(room).collect(),
    }
}

/// None if the message breaks the rules of its type.
pub(crate) fn from_segmentation(message: &msgs::Segmentation) -> Option<Scene> {
    let msgs::Segmentation { labels, confidences, detections, rooms, .. } = message;
    let width = message.width as usize;
    let has_sound_sizes = labels.len() == confidences.len()
        && labels.len() <= MAX_PIXELS
        && labels.len().is_multiple_of(width)
        && detections.len() <= Scene::MAX_DETECTIONS
        && rooms.len() <= Scene::MAX_ROOMS;
    if !has_sound_sizes {
        return None;
    }
    let guess = |(&label, &confidence)| is_share(confidence).then_some(Guess { label, confidence });
    let pixels: Vec<Guess> = labels.iter().zip(confidences).map(guess).collect::<Option<_>>()?;
    let detection = |&msgs::Detection { label, confidence, left, top, right, bottom }| {
        let is_sound = label > 0 && [confidence, left, top, right, bottom].into_iter().all(is_share);
        (is_sound && left <= right && top <= bottom).then_some(Detection {
            guess: Guess { label, confidence },
            corners: [[left, top], [right, bottom]],
        })
    };
    let room = |msgs::RoomScore { name, score }: &_| {
        (RoomScore::is_sound_name(name) && is_share(*score))
            .then(|| RoomScore { name: name.clone(), score: *score })
    };
    Some(Scene {
        classes: (!pixels.is_empty()).then_some(ClassImage { width, pixels }),
        detections: detections.iter().map(detection).collect::<Option<_>>()?,
        rooms: rooms.iter().map(room).collect::<Option<_>>()?,
    })
}

fn is_share(value: f32) -> bool {
    (0.0..=1.0).contains(&value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scene_comes_back_as_it_was_unless_its_message_breaks_a_rule() {
        let guess = Guess { label: 1101, confidence: 0.9 };
        let scene = Scene {
            classes: Some(ClassImage { width: 2, pixels: vec![guess, Guess::UNKNOWN] }),
            detections: vec![Detection { guess, corners: [[0.1, 0.2], [0.3, 0.4]] }],
            rooms: vec![RoomScore { name: "ward".to_owned(), score: 0.5 }],
        };
        let message = |scene| segmentation(Stamp(1), scene, "/colour", "camera");
        let empty = Scene::default();
        for sound in [&scene, &empty] {
            assert_eq!(from_segmentation(&message(sound)).as_ref(), Some(sound));
        }
        let damages: [fn(&mut msgs::Segmentation); 7] = [
            |own| own.width = 0,
            |own| own.width = 3,
            |own| own.confidences[0] = f32::NAN,
            |own| own.labels.push(1),
            |own| own.detections[0].left = 0.9,
            |own| own.rooms[0].name.clear(),
            |own| own.rooms[0].score = 2.0,
        ];
        for (number, damage) in damages.iter().enumerate() {
            let mut damaged = message(&scene);
            damage(&mut damaged);
            assert_eq!(from_segmentation(&damaged), None, "{number}");
        }
    }
}
