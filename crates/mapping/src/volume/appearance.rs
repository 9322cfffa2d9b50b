//! A voxel's colour, temperature and class, with the weights of Quenzel (2025), sections 7.2.2 to 7.2.4.

use std::collections::BTreeMap;

use surefoot_types::{Guess, ObjectClass, Paint};

use crate::format1;

/// A colour's weight falls to zero at this distance from the camera, in m.
const MAX_COLOUR_DISTANCE: f32 = 40.0;
/// Within about this angle of its normal, in rad, a surface mirrors the thermal camera.
const MIRROR_ANGLE: f32 = 0.05;
/// What one label adds to the logarithm of its class's odds: a segmenter that is right four times in five
/// among ten classes.
const LOG_ODDS_PER_LABEL: f32 = 3.6;
/// A guess is taken to be among this many classes.
const CLASSES: f32 = 10.0;
/// No guess is surer, so that its odds are finite.
const MAX_CONFIDENCE: f32 = 0.99;
/// A class gains no more, so that it can still be overturned.
const MAX_LOG_ODDS: f32 = 400.0;
/// A label is sure if it leads the others by more: by two images.
const SURE_LEAD: f32 = 1.5 * LOG_ODDS_PER_LABEL;

/// Numbers of voxels, by their label.
pub(crate) type LabelCounts = BTreeMap<u16, u64>;

/// A pixel that shows a voxel.
pub(super) struct PixelSample<'a> {
    pub(super) paint: &'a Paint,
    pub(super) pixel: usize,
    /// To the camera, in m.
    pub(super) distance: f32,
    /// Of the angle between the ray and the normal.
    pub(super) cosine: f32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Appearance {
    /// Weighted sums of the light in red, green and blue, and of the weights.
    colour: [f32; 4],
    /// The weighted sum of the temperatures, and that of the weights.
    thermal: [f32; 2],
    /// The likeliest classes, each with the logarithm of its odds against one that is not listed.
    labels: [u16; 3],
    odds: [f32; 3],
}

impl Appearance {
    /// With the weight of one near and frontal view.
    pub(crate) fn of_colour(colour: [u8; 3]) -> Self {
        let [red, green, blue] = colour.map(|value| f32::from(value).powi(2));
        Self { colour: [red, green, blue, 1.0], ..Self::default() }
    }

    pub(super) fn pack(&self) -> format1::Appearance {
        format1::Appearance {
            colour: self.colour().map(|colour| (colour, self.colour[3])),
            thermal: self.thermal().map(|thermal| (thermal, self.thermal[1])),
            labels: [0, 1, 2].map(|place| (self.labels[place], (self.odds[place] / 2.0).round() as u8)),
        }
    }

    pub(super) fn unpack(packed: &format1::Appearance) -> Self {
        let ([red, green, blue], weight) = packed.colour.unwrap_or_default();
        let (thermal, thermal_weight) = packed.thermal.unwrap_or_default();
        Self {
            colour: [red, green, blue, 1].map(|value| f32::from(value).powi(2) * weight),
            thermal: [thermal * thermal_weight, thermal_weight],
            labels: packed.labels.map(|(label, _)| label),
            odds: packed.labels.map(|(_, odds)| 2.0 * f32::from(odds)),
        }
    }

    /// Reads its first and last bytes, to bring it into the cache. The result means nothing.
    #[inline(always)]
    pub(super) fn prefetch(&self) -> u32 {
        self.colour[0].to_bits() ^ u32::from(self.labels[2])
    }

    #[inline(always)]
    pub(super) fn add(&mut self, PixelSample { paint, pixel, distance, cosine }: PixelSample) {
        match paint {
            Paint::Colours(pixels) => {
                let weight = (1.0 - distance / MAX_COLOUR_DISTANCE).max(0.0) * cosine;
                // Colours are averaged in linear light. Squaring undoes a camera's gamma well enough.
                let [red, green, blue] = pixels[pixel].map(|value| f32::from(value) * f32::from(value));
                self.colour
                    .iter_mut()
                    .zip([red, green, blue, 1.0])
                    .for_each(|(sum, value)| *sum += weight * value);
            }
            Paint::Temperatures(pixels) if pixels[pixel].is_finite() => {
                let weight = cosine * (1.0 - (-0.5 * (cosine.min(1.0).acos() / MIRROR_ANGLE).powi(2)).exp());
                self.thermal = [self.thermal[0] + weight * pixels[pixel], self.thermal[1] + weight];
            }
            Paint::Temperatures(_) => {}
            Paint::Labels(pixels) => self.vote(pixels[pixel], LOG_ODDS_PER_LABEL),
            Paint::Guesses(pixels) => self.weigh(pixels[pixel]),
        }
    }

    /// A guess of no class says only that no object was detected here.
    fn weigh(&mut self, Guess { label, confidence }: Guess) {
        let confidence = confidence.min(MAX_CONFIDENCE);
        if label > 0 {
            return self.vote(label, ((CLASSES - 1.0) * confidence / (1.0 - confidence)).ln().max(0.0));
        }
        for (listed, odds) in self.labels.into_iter().zip(&mut self.odds) {
            if *odds > 0.0 && ObjectClass::of(listed).is_some() {
                *odds = (*odds + (1.0 - confidence).ln()).max(0.0);
            }
        }
    }

    /// Takes in all that was seen of another voxel.
    pub(crate) fn absorb(&mut self, other: &Self) {
        let sums = self.colour.iter_mut().chain(&mut self.thermal);
        sums.zip(other.colour.iter().chain(&other.thermal)).for_each(|(sum, other)| *sum += other);
        self.add_odds(other, 1.0);
    }

    /// Takes in a share of another's odds.
    pub(crate) fn add_odds(&mut self, other: &Self, share: f32) {
        other.labels.into_iter().zip(other.odds).for_each(|(label, odds)| self.vote(label, odds * share));
    }

    pub(crate) fn colour(&self) -> Option<[u8; 3]> {
        let [red, green, blue, weight] = self.colour;
        (weight > 0.0).then(|| [red, green, blue].map(|light| (light / weight).sqrt().round() as u8))
    }

    pub(crate) fn thermal(&self) -> Option<f32> {
        (self.thermal[1] > 0.0).then(|| self.thermal[0] / self.thermal[1])
    }

    /// Zero if none is known.
    pub(crate) fn label(&self) -> u16 {
        let ranked = self.labels.into_iter().zip(self.odds).filter(|(_, odds)| *odds > 0.0);
        ranked.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(label, _)| label)
    }

    /// The label, if it leads the others by two images; else zero.
    pub(crate) fn sure_label(&self) -> u16 {
        let best = self.odds.into_iter().fold(0.0, f32::max);
        if 2.0 * best - self.odds.iter().sum::<f32>() > SURE_LEAD { self.label() } else { 0 }
    }

    /// Bayes' rule in logarithms. A vote for a class that is not listed lowers the odds of all listed ones, and
    /// replaces the weakest once that has none left.
    fn vote(&mut self, label: u16, mut odds: f32) {
        if label == 0 {
            return;
        }
        let weakest = (0..3).min_by(|&a, &b| self.odds[a].total_cmp(&self.odds[b])).unwrap_or(0);
        let place = self.labels.iter().position(|listed| *listed == label).unwrap_or_else(|| {
            let shared = odds.min(self.odds[weakest]);
            self.odds = self.odds.map(|listed| listed - shared);
            odds -= shared;
            self.labels[weakest] = if self.odds[weakest] > 0.0 { self.labels[weakest] } else { label };
            weakest
        });
        self.odds[place] += odds;
        let excess = (self.odds[place] - MAX_LOG_ODDS).max(0.0);
        self.odds = self.odds.map(|listed| (listed - excess).max(0.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn painted(paint: &Paint, samples: &[(usize, f32, f32)]) -> Appearance {
        let mut appearance = Appearance::default();
        samples.iter().for_each(|&(pixel, distance, cosine)| {
            appearance.add(PixelSample { paint, pixel, distance, cosine })
        });
        appearance
    }

    #[test]
    fn a_near_and_frontal_view_gives_the_colour_but_not_the_temperature() {
        let colours =
            painted(&Paint::Colours(vec![[200, 0, 0], [0, 0, 200]]), &[(0, 1.0, 1.0), (1, 30.0, 0.2)]);
        assert_eq!(colours.colour(), Some([195, 0, 44]));
        let thermal = painted(&Paint::Temperatures(vec![310.0, 290.0]), &[(0, 1.0, 1.0), (1, 1.0, 0.9)]);
        assert_eq!(thermal.thermal(), Some(290.0));
    }

    #[test]
    fn a_sure_guess_outweighs_two_doubtful_ones_and_looks_without_it_undo_only_an_object() {
        let guess = |label, confidence| Guess { label, confidence };
        let paint = Paint::Guesses(vec![guess(7, 0.95), guess(8, 0.4), guess(1101, 0.95), guess(0, 0.5)]);
        let label = |pixels: &[usize]| {
            painted(&paint, &pixels.iter().map(|pixel| (*pixel, 1.0, 1.0)).collect::<Vec<_>>()).label()
        };
        assert_eq!([label(&[0, 1, 1]), label(&[0, 1, 1, 1])], [7, 8]);
        assert_eq!([label(&[2, 3, 3, 3]), label(&[&[2], &[3; 8][..]].concat())], [1101, 0]);
        assert_eq!(label(&[&[0], &[3; 8][..]].concat()), 7);
    }

    #[test]
    fn the_commonest_of_many_labels_wins_and_can_be_overturned() {
        let paint = Paint::Labels((0..9).collect());
        let noisy: Vec<_> = (0..3000).map(|i| (if i % 5 < 2 { 7 } else { i * i % 7 }, 1.0, 1.0)).collect();
        assert_eq!(painted(&paint, &noisy).label(), 7);
        assert_eq!(painted(&paint, &[noisy, vec![(8, 1.0, 1.0); 120]].concat()).label(), 8);
    }
}
