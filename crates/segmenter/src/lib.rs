//! The segmenter: classes and room names from a camera's frames. Internal: this interface may change in any release.
//!
//! [`Segmenter`] is the stage. The method reads from [`Models::look`]; docs/segmenter.md explains it. A host loads the
//! [`Models`], and the stage opens no file.

mod classifier;
mod lesson;
mod models;
mod objects;
mod prototypes;
mod segmenter;
mod words;

pub use classifier::{LabelImage, PatchClassifier};
pub use lesson::Lesson;
pub use models::{Choice, Models};
pub use prototypes::RoomPrototypes;
pub use segmenter::{Counts, Segmenter};

/// The dot product of two vectors.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Probabilities from logits.
fn softmax(logits: &[f32]) -> Vec<f32> {
    let most = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    let total: f32 = logits.iter().map(|logit| (logit - most).exp()).sum();
    logits.iter().map(|logit| (logit - most).exp() / total).collect()
}
