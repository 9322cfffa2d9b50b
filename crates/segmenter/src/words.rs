//! Rooms named from plain words, by how near a photo lies to each in SigLIP's space.

use image::RgbImage;
use surefoot_io::Error;
use surefoot_networks::{Hub, Result, SiglipImages};
use surefoot_types::RoomScore;

use crate::{dot, softmax};

/// Each takes the text network a moment at the start.
const MAX_WORDS: usize = 32;
/// These compete with the user's words, so that a photo of none of their rooms is given to none.
const OTHER_SCENES: [&str; 3] = ["room", "wall", "floor"];

pub(crate) struct RoomWords {
    network: SiglipImages,
    names: Vec<String>,
    /// Those of the names, and then those of the other scenes.
    embeddings: Vec<Vec<f32>>,
}

impl RoomWords {
    pub(crate) fn check(names: &[String]) -> surefoot_io::Result<()> {
        if names.len() > MAX_WORDS {
            let cure = format!("Name at most {MAX_WORDS}.");
            return Err(Error::input("rooms", format!("{} kinds of room are too many", names.len()), cure));
        }
        let cure = format!("Name each in 1 to {} characters, with commas between.", RoomScore::MAX_NAME);
        match names.iter().find(|name| !RoomScore::is_sound_name(name)) {
            Some(name) => Err(Error::input("rooms", format!("`{name}` is no name for a room"), cure)),
            None => Ok(()),
        }
    }

    pub(crate) fn load(hub: &Hub, names: &[String]) -> surefoot_io::Result<Self> {
        let scenes = names.iter().map(String::as_str).chain(OTHER_SCENES);
        let (network, embeddings) =
            SiglipImages::load(hub, |texts| scenes.map(|scene| texts.embed(&caption(scene))).collect())?;
        Ok(Self { network, names: names.to_vec(), embeddings })
    }

    pub(crate) fn scores(&self, photo: &RgbImage) -> Result<Vec<RoomScore>> {
        let own = self.network.embed(photo)?;
        let logits: Vec<f32> =
            self.embeddings.iter().map(|text| self.network.logit_scale * dot(text, &own)).collect();
        let named = self.names.iter().cloned().zip(softmax(&logits));
        Ok(named.map(|(name, score)| RoomScore { name, score }).collect())
    }
}

fn caption(scene: &str) -> String {
    let scene = scene.to_lowercase().replace('_', " ");
    let article = if scene.starts_with(['a', 'e', 'i', 'o', 'u']) { "an" } else { "a" };
    format!("a photo of {article} {scene}")
}
