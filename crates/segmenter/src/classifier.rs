//! Taught classes: ridge regression from each patch's features to the share of each class in it.

use std::collections::BTreeMap;

use image::{ImageBuffer, Luma};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use surefoot_networks::{Dinov2, Features};
use surefoot_types::{BUILT_IN_LABELS, ClassImage, Guess};

use crate::dot;

/// The features, and a constant for the bias.
const INPUTS: usize = Dinov2::WIDTH + 1;
/// The penalty on the squared coefficients, for each unit of the examples' weight.
const RIDGE: f64 = 1.0;
/// Unlabelled pixels are weak examples of no class, so that what was never taught stays unknown. Together they weigh
/// at most this share of the labelled ones.
const UNLABELLED_WEIGHT: f64 = 0.15;
/// A rare class weighs more, by this power of its rarity, or it would never win.
const RARITY_POWER: f64 = 0.3;
/// A pixel whose best score is lower is unknown.
const MIN_SCORE: f32 = 0.25;
/// No confidence is higher.
const MAX_CONFIDENCE: f32 = 0.95;
/// The result has so many pixels along a patch's side.
const PIXELS_PER_PATCH: usize = 7;

/// A label for each pixel of a photo; zero is unlabelled.
pub type LabelImage = ImageBuffer<Luma<u16>, Vec<u16>>;

/// A linear score for each class. Its fields are part of the lesson's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PatchClassifier {
    classes: Vec<TaughtClass>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct TaughtClass {
    label: u16,
    weights: Vec<f32>,
    bias: f32,
}

/// The share of a patch that each label covers.
type Shares = BTreeMap<u16, f64>;

impl PatchClassifier {
    /// From photos' features and their labels. None if no pixel is labelled.
    pub fn learn(examples: &[(Features, LabelImage)]) -> Option<Self> {
        let shares: Vec<Vec<Shares>> =
            examples.iter().map(|(own, labels)| shares(labels, own.grid)).collect();
        let weights = label_weights(shares.iter().flatten())?;
        let labels: Vec<u16> = weights.keys().copied().filter(|label| *label > 0).collect();
        let mut normal = DMatrix::<f64>::zeros(INPUTS, INPUTS);
        let mut moments = DMatrix::<f64>::zeros(INPUTS, labels.len());
        for ((features, _), shares) in examples.iter().zip(&shares) {
            let weight = |patch: usize, label: u16| {
                shares[patch].get(&label).map_or(0.0, |share| share * weights[&label])
            };
            let totals = DVector::from_fn(shares.len(), |patch, _| {
                shares[patch].keys().map(|label| weight(patch, *label)).sum::<f64>()
            });
            let inputs = DMatrix::from_fn(INPUTS, shares.len(), |input, patch| {
                if input < Dinov2::WIDTH {
                    features.patches[patch * Dinov2::WIDTH + input].into()
                } else {
                    1.0
                }
            });
            let weighted =
                DMatrix::from_fn(shares.len(), INPUTS, |patch, input| totals[patch] * inputs[(input, patch)]);
            normal += &inputs * weighted;
            moments += inputs
                * DMatrix::from_fn(shares.len(), labels.len(), |patch, class| weight(patch, labels[class]));
        }
        let penalty = RIDGE * normal[(Dinov2::WIDTH, Dinov2::WIDTH)];
        let solution =
            (normal + DMatrix::identity(INPUTS, INPUTS) * penalty).cholesky()?.solve(&moments).cast::<f32>();
        let class = |(label, column): (u16, &[f32])| TaughtClass {
            label,
            weights: column[..Dinov2::WIDTH].to_vec(),
            bias: column[Dinov2::WIDTH],
        };
        Some(Self {
            classes: labels.into_iter().zip(solution.as_slice().chunks(INPUTS)).map(class).collect(),
        })
    }

    /// The labels that it knows.
    pub fn labels(&self) -> impl Iterator<Item = u16> {
        self.classes.iter().map(|class| class.label)
    }

    /// The scores are interpolated between the patches' centres, and each pixel takes the best.
    pub(crate) fn classify(&self, features: &Features) -> ClassImage {
        let [across, down] = features.grid;
        let scores = |class: &TaughtClass| -> Vec<f32> {
            features
                .patches
                .chunks(Dinov2::WIDTH)
                .map(|patch| dot(patch, &class.weights) + class.bias)
                .collect()
        };
        let scores: Vec<Vec<f32>> = self.classes.iter().map(scores).collect();
        let width = across * PIXELS_PER_PATCH;
        let guess = |pixel: usize| {
            let columns = neighbours(pixel % width, across);
            let rows = neighbours(pixel / width, down);
            let between = |patches: &Vec<f32>| {
                let along = |row: usize| {
                    columns.iter().map(|(x, share)| share * patches[row * across + x]).sum::<f32>()
                };
                rows.iter().map(|(y, share)| share * along(*y)).sum::<f32>()
            };
            let best = self.labels().zip(scores.iter().map(between)).max_by(|a, b| a.1.total_cmp(&b.1));
            best.filter(|(_, score)| *score >= MIN_SCORE).map_or(Guess::UNKNOWN, |(label, score)| Guess {
                label,
                confidence: score.min(MAX_CONFIDENCE),
            })
        };
        ClassImage { width, pixels: (0..width * down * PIXELS_PER_PATCH).map(guess).collect() }
    }

    /// Whether what a file held can be computed with.
    pub(crate) fn is_sound(&self) -> bool {
        let is_sound = |class: &TaughtClass| {
            (1..BUILT_IN_LABELS.start).contains(&class.label)
                && class.weights.len() == Dinov2::WIDTH
                && class.weights.iter().chain([&class.bias]).all(|value| value.abs() < 1e6)
        };
        self.classes.len() < BUILT_IN_LABELS.start.into() && self.classes.iter().all(is_sound)
    }
}

/// The two patches, of `count`, whose centres lie on either side of a pixel, with their shares in it.
fn neighbours(pixel: usize, count: usize) -> [(usize, f32); 2] {
    let place = ((pixel as f32 + 0.5) / PIXELS_PER_PATCH as f32 - 0.5).clamp(0.0, (count - 1) as f32);
    [(place.floor() as usize, 1.0 - place.fract()), (place.ceil() as usize, place.fract())]
}

/// Of each patch of a grid that is laid over the image.
fn shares(labels: &LabelImage, [across, down]: [usize; 2]) -> Vec<Shares> {
    // The samples along a patch's side.
    const SAMPLES: usize = 14;
    let pixel = |patch: usize, sample: usize, patches: usize, length: u32| {
        (((patch * SAMPLES + sample) as f64 + 0.5) / (patches * SAMPLES) as f64 * f64::from(length)) as u32
    };
    let of_patch = |patch: usize| {
        let mut shares = Shares::new();
        for sample in 0..SAMPLES * SAMPLES {
            let x = pixel(patch % across, sample % SAMPLES, across, labels.width());
            let y = pixel(patch / across, sample / SAMPLES, down, labels.height());
            *shares.entry(labels[(x, y)][0]).or_default() += 1.0 / (SAMPLES * SAMPLES) as f64;
        }
        shares
    };
    (0..across * down).map(of_patch).collect()
}

/// What a patch full of each label weighs.
fn label_weights<'a>(patches: impl Iterator<Item = &'a Shares>) -> Option<BTreeMap<u16, f64>> {
    let mut areas = Shares::new();
    patches.flatten().for_each(|(label, share)| *areas.entry(*label).or_default() += share);
    let labelled = || areas.iter().filter(|(label, _)| **label > 0).map(|(_, area)| *area);
    let largest = labelled().reduce(f64::max)?;
    let for_rarity = |area: f64| (largest / area).powf(RARITY_POWER);
    let total: f64 = labelled().map(|area| area * for_rarity(area)).sum();
    // A single class has nothing else to be told from.
    let unlabelled = if labelled().count() > 1 { UNLABELLED_WEIGHT } else { 1.0 };
    let weight = |(&label, &area): (&u16, &f64)| {
        (label, if label > 0 { for_rarity(area) } else { (unlabelled * total / area).min(1.0) })
    };
    Some(areas.iter().map(weight).collect())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Stripes of two patches each, whose features are their material's axis and noise.
    fn photo(materials: [usize; 3], seed: u64) -> Features {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let value = |at: usize| {
            let is_own_axis = at % Dinov2::WIDTH == materials[at / Dinov2::WIDTH % 6 / 2];
            random.random_range(-0.5..0.5) + if is_own_axis { 20.0 } else { 0.0 }
        };
        Features { whole: Vec::new(), patches: (0..24 * Dinov2::WIDTH).map(value).collect(), grid: [6, 4] }
    }

    #[test]
    fn taught_classes_are_found_elsewhere_and_what_was_not_taught_stays_unknown() {
        for taught in [[7, 300, 0], [7, 0, 0]] {
            let labels = LabelImage::from_fn(30, 9, |x, _| Luma([taught[x as usize / 10]]));
            let classifier = PatchClassifier::learn(&[(photo([0, 1, 2], 1), labels)]).unwrap();
            assert!(classifier.is_sound());
            let found = classifier.classify(&photo([1, 5, 0], 2));
            let guesses = [1.0 / 6.0, 0.5, 5.0 / 6.0].map(|x| found.at([x, 0.5]));
            assert_eq!(guesses.map(|guess| guess.label), [taught[1], 0, 7]);
            assert!(guesses[2].confidence > 0.9);
        }
        assert!(PatchClassifier::learn(&[(photo([0, 1, 2], 1), LabelImage::new(4, 4))]).is_none());
    }
}
