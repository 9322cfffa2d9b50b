//! The detector's objects that matter to a map, and the rooms that they suggest.

use std::collections::BTreeMap;

use surefoot_networks::Object;
use surefoot_types::{Detection, Guess, ObjectClass, RoomScore, Scene};

/// A less likely object is ignored.
const MIN_PROBABILITY: f32 = 0.7;
/// The same for what moves. A false one would take an obstacle out of the map.
const MIN_MOVING_PROBABILITY: f32 = 0.9;
/// The detector is surer than it is right, so no confidence is higher.
const MAX_CONFIDENCE: f32 = 0.95;
/// The weight of the chance that a room is none of those that its objects suggest.
const OTHER_ROOM_WEIGHT: f32 = 0.5;

/// How strongly an object suggests each room, from 0 to 1.
const HINTS: [(&str, &[(&str, f32)]); 7] = [
    ("kitchen", &[("oven", 1.0), ("refrigerator", 1.0), ("microwave", 1.0), ("sink", 0.4), ("table", 0.2)]),
    ("dining room", &[("table", 0.7), ("chair", 0.1)]),
    ("bathroom", &[("toilet", 1.0), ("sink", 0.5)]),
    ("bedroom", &[("bed", 1.0)]),
    ("living room", &[("couch", 1.0), ("screen", 0.2)]),
    ("office", &[("keyboard", 0.7), ("laptop", 0.4), ("screen", 0.2), ("chair", 0.05)]),
    ("garage", &[("car", 0.2)]),
];

/// The likeliest first.
pub(crate) fn detections(objects: &[Object]) -> Vec<Detection> {
    let detection = |object: &Object| {
        let class = ObjectClass::ALL.iter().find(|class| class.coco == object.class)?;
        let needed = if class.moves { MIN_MOVING_PROBABILITY } else { MIN_PROBABILITY };
        (object.probability >= needed).then(|| Detection {
            guess: Guess { label: class.label(), confidence: object.probability.min(MAX_CONFIDENCE) },
            corners: object.corners.map(|corner| corner.map(|share| share.clamp(0.0, 1.0))),
        })
    };
    let mut all: Vec<Detection> = objects.iter().filter_map(detection).collect();
    all.sort_by(|a, b| b.guess.confidence.total_cmp(&a.guess.confidence));
    all.truncate(Scene::MAX_DETECTIONS);
    all
}

/// Each class counts once, so that many chairs do not outvote an oven.
pub(crate) fn room_scores(detections: &[Detection]) -> Vec<RoomScore> {
    let mut seen = BTreeMap::<&str, f32>::new();
    for Guess { label, confidence } in detections.iter().map(|detection| detection.guess) {
        if let Some(class) = ObjectClass::of(label) {
            seen.entry(class.name).or_insert(confidence);
        }
    }
    let weights = HINTS.map(|(room, hints)| {
        (room, hints.iter().filter_map(|(object, strength)| Some(strength * seen.get(object)?)).sum::<f32>())
    });
    let total = OTHER_ROOM_WEIGHT + weights.iter().map(|(_, weight)| weight).sum::<f32>();
    weights
        .iter()
        .map(|(room, weight)| RoomScore { name: (*room).to_owned(), score: weight / total })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(all: &[(&str, f32)]) -> Vec<Detection> {
        let object = |&(name, probability): &(&str, f32)| Object {
            class: ObjectClass::ALL.iter().find(|class| class.name == name).unwrap().coco,
            probability,
            corners: [[-0.1, 0.2], [0.5, 1.1]],
        };
        detections(&all.iter().map(object).collect::<Vec<_>>())
    }

    #[test]
    fn a_doubtful_person_is_ignored_but_as_doubtful_a_chair_is_not() {
        let found = seen(&[("person", 0.8), ("chair", 0.8), ("chair", 0.6), ("person", 0.99)]);
        let guesses: Vec<_> = found.iter().map(|own| (own.guess.label, own.guess.confidence)).collect();
        assert_eq!(guesses, [(1101, 0.95), (1162, 0.8)]);
        assert_eq!(found[0].corners, [[0.0, 0.2], [0.5, 1.0]]);
    }

    #[test]
    fn an_oven_outvotes_a_table_with_many_chairs() {
        let best = |objects: &[(&str, f32)]| {
            room_scores(&seen(objects)).into_iter().max_by(|a, b| a.score.total_cmp(&b.score)).unwrap().name
        };
        let dining = [&[("table", 0.9)], &[("chair", 0.9); 9][..]].concat();
        assert_eq!(best(&dining), "dining room");
        assert_eq!(best(&[&dining[..], &[("oven", 0.9)]].concat()), "kitchen");
        for (object, _) in HINTS.iter().flat_map(|(_, hints)| *hints) {
            assert_eq!(seen(&[(object, 1.0)]).len(), 1);
        }
    }
}
