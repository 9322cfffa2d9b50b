//! Pretrained networks on a CPU, and where their weights come from. Internal: this interface may change in any release.
//!
//! A host loads each network from a [`Hub`]. After that, a network opens no file. Every activation is a matrix with a
//! row for each token or pixel and a column for each channel. docs/segmenter.md names the papers.

mod convolution;
mod detr;
mod dinov2;
mod download;
mod hub;
mod input;
mod kernels;
mod layers;
mod resnet;
mod siglip;
mod weights;

pub use candle_core::{Error, Result};
pub use detr::{Detr, Object};
pub use dinov2::{Dinov2, Features};
pub use hub::Hub;
pub use siglip::{SiglipImages, SiglipTexts};
