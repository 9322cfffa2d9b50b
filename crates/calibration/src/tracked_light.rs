//! The photometric calibration of a camera whose features are tracked.

use std::collections::{BTreeMap, VecDeque};

use surefoot_types::{Feature, Image, Stamp};

use crate::{Light, Sample};

/// The seconds between the frames that are used.
const PERIOD: f64 = 0.24;
/// Each is compared with this many before it.
const KEYFRAMES: usize = 5;

/// Compares the levels at each track's places.
pub struct TrackedLight {
    light: Light,
    /// Newest first, each by the features' ids.
    keyframes: VecDeque<BTreeMap<u64, Sample>>,
    taken_at: Stamp,
    /// Until its features come.
    pending: Option<Image>,
}

impl TrackedLight {
    /// Of a camera with images of this size.
    pub fn new(size: [usize; 2]) -> Self {
        Self { light: Light::new(size), keyframes: VecDeque::new(), taken_at: Stamp::MIN, pending: None }
    }

    /// What has been learnt.
    pub fn light(&self) -> &Light {
        &self.light
    }

    /// Keeps an image if one is due.
    pub fn offer(&mut self, image: &Image) {
        let [width, height] = self.light.size();
        if image.stamp.since(self.taken_at) > PERIOD
            && image.width == width
            && image.pixels.len() == width * height
        {
            self.taken_at = image.stamp;
            self.pending = Some(image.clone());
        }
    }

    /// Takes the features of a frame, whose image was within `tolerance` seconds of their stamp.
    pub fn push(&mut self, stamp: Stamp, tolerance: f64, features: &[Feature]) {
        let Some(image) = self.pending.take_if(|image| image.stamp.since(stamp).abs() < tolerance) else {
            return;
        };
        let sample = |feature: &Feature| {
            let pixel = feature.pixel.map(|own| own.round() as usize);
            Some((feature.id, Sample::take(pixel, self.light.size(), |index| image.pixels[index].into())?))
        };
        let samples: BTreeMap<u64, Sample> = features.iter().filter_map(sample).collect();
        for earlier in &self.keyframes {
            let pairs: Vec<_> =
                earlier.iter().filter_map(|(id, then)| Some([*then, *samples.get(id)?])).collect();
            self.light.compare(&pairs, true);
        }
        self.keyframes.push_front(samples);
        self.keyframes.truncate(KEYFRAMES);
    }
}
