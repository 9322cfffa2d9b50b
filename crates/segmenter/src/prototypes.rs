//! Taught rooms: the nearest mean of the photos' class tokens, unless none is near enough.

use serde::{Deserialize, Serialize};
use surefoot_geometry::median;
use surefoot_networks::Dinov2;
use surefoot_types::RoomScore;

use crate::{dot, softmax};

/// What turns a cosine into a logit.
const SHARPNESS: f32 = 30.0;
/// A photo is as likely of no taught room as of one whose mean it resembles by this share of what that room's own
/// photos do.
const OTHER_ROOM_SHARE: f32 = 0.6;
/// Stands in for their cosine, if no room has two photos.
const USUAL_COSINE: f32 = 0.5;
/// Photos that are nearly the same would set the bar too high, so their cosine counts for no more.
const MAX_COSINE: f32 = 0.75;

/// One mean for each room. Its fields are part of the lesson's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RoomPrototypes {
    rooms: Vec<Prototype>,
    /// The cosine that stands for any other room.
    other_cosine: f32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Prototype {
    name: String,
    /// A unit vector.
    mean: Vec<f32>,
}

impl RoomPrototypes {
    /// From each room's name and its photos' class tokens. None if there is no room.
    pub fn learn(examples: Vec<(String, Vec<Vec<f32>>)>) -> Option<Self> {
        let mut cosines = Vec::new();
        let mut rooms = Vec::new();
        for (name, tokens) in examples.into_iter().filter(|(_, tokens)| !tokens.is_empty()) {
            let tokens: Vec<Vec<f32>> = tokens.iter().map(|token| unit(token)).collect();
            let sum: Vec<f32> =
                (0..Dinov2::WIDTH).map(|at| tokens.iter().map(|token| token[at]).sum()).collect();
            for token in tokens.iter().filter(|_| tokens.len() > 1) {
                let others: Vec<f32> = sum.iter().zip(token).map(|(all, own)| all - own).collect();
                cosines.push(f64::from(dot(token, &unit(&others))));
            }
            rooms.push(Prototype { name, mean: unit(&sum) });
        }
        let usual = median(cosines).map_or(USUAL_COSINE, |cosine| cosine as f32);
        (!rooms.is_empty()).then_some(Self { rooms, other_cosine: OTHER_ROOM_SHARE * usual.min(MAX_COSINE) })
    }

    /// The rooms' names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rooms.iter().map(|room| room.name.as_str())
    }

    /// Of a photo with this class token. What they leave of 1 is for any other room.
    pub(crate) fn scores(&self, token: &[f32]) -> impl Iterator<Item = RoomScore> {
        let token = unit(token);
        let cosines = self.rooms.iter().map(|room| dot(&room.mean, &token)).chain([self.other_cosine]);
        let shares = softmax(&cosines.map(|cosine| SHARPNESS * cosine).collect::<Vec<_>>());
        self.names().zip(shares).map(|(name, score)| RoomScore { name: name.to_owned(), score })
    }

    /// Whether what a file held can be computed with.
    pub(crate) fn is_sound(&self) -> bool {
        let is_sound = |room: &Prototype| {
            RoomScore::is_sound_name(&room.name)
                && room.mean.len() == Dinov2::WIDTH
                && (dot(&room.mean, &room.mean) - 1.0).abs() < 1e-2
        };
        self.rooms.iter().all(is_sound) && self.other_cosine.abs() <= 1.0
    }
}

fn unit(vector: &[f32]) -> Vec<f32> {
    let length = dot(vector, vector).sqrt().max(f32::MIN_POSITIVE);
    vector.iter().map(|value| value / length).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As much of its room's axis as of its own.
    fn token(room: usize, photo: usize) -> Vec<f32> {
        (0..Dinov2::WIDTH).map(|axis| f32::from(u8::from(axis == room || axis == 10 + photo))).collect()
    }

    #[test]
    fn one_taught_room_does_not_name_every_other() {
        let ward = (0..4).map(|photo| token(0, photo)).collect();
        let rooms =
            RoomPrototypes::learn(vec![("ward".to_owned(), ward), ("empty".to_owned(), Vec::new())]).unwrap();
        assert!(rooms.is_sound() && rooms.names().eq(["ward"]));
        let score = |room| rooms.scores(&token(room, 9)).next().unwrap().score;
        assert!(score(0) > 0.99 && score(1) < 0.01, "{} {}", score(0), score(1));
    }
}
