//! DINOv2-small (Oquab et al., 2023): features of each patch of an image, and of the whole.

use candle_core::{Device, Result, Tensor};
use image::RgbImage;

use crate::convolution::{Convolution, Window};
use crate::hub::{Hub, ModelFile};
use crate::input::{IMAGENET, prepare, size_for};
use crate::kernels::{self, Activation};
use crate::layers::{Attention, Encoder, LayerNorm, Linear, Mlp, PreNormLayer};
use crate::weights::{self, Weights};

const FILE: ModelFile = ModelFile {
    model: Dinov2::NAME,
    commit: "ed25f3a31f01632728cabb09d1542f84ab7b0056",
    name: "model.safetensors",
    bytes: 88_249_960,
    sha256: "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
};
const LAYERS: usize = 12;
const HEADS: usize = 6;
const EPSILON: f32 = 1e-6;
/// A patch's side, in pixels.
const PATCH: usize = 14;
/// An image is scaled to about so many patches: 322 x 238 pixels, if it is 4 by 3.
const PATCHES: usize = 391;
/// The patches on a side of the square that the position embeddings were learnt for.
const TRAINED_SIDE: usize = 37;

/// The network.
pub struct Dinov2 {
    patches: Convolution,
    /// With its position embedding.
    class_token: Tensor,
    /// Of the patches, row after row.
    positions: Vec<f32>,
    encoder: Encoder,
}

/// What the network makes of an image. Each feature has [`Dinov2::WIDTH`] numbers.
pub struct Features {
    /// The class token.
    pub whole: Vec<f32>,
    /// The patches' features, row after row.
    pub patches: Vec<f32>,
    /// The patches across and down.
    pub grid: [usize; 2],
}

impl Dinov2 {
    /// On the hub.
    pub const NAME: &str = "facebook/dinov2-small";
    /// The numbers in a feature.
    pub const WIDTH: usize = 384;

    /// Reads its weights.
    pub fn load(hub: &Hub) -> surefoot_io::Result<Self> {
        weights::load(hub, &FILE, |weights| {
            let embeddings = weights.part("embeddings");
            let projection = embeddings.part("patch_embeddings.projection");
            let positions = embeddings.tensor("position_embeddings")?.squeeze(0)?;
            let class_token = embeddings.tensor("cls_token")?.squeeze(0)?;
            let layers = (0..LAYERS).map(|number| layer(&weights.part("encoder.layer").part(number)));
            Ok(Self {
                patches: Convolution::new(
                    &projection.tensor("weight")?,
                    projection.values("bias")?,
                    Window::patch(PATCH),
                )?,
                class_token: kernels::add(class_token, &positions.narrow(0, 0, 1)?)?,
                positions: kernels::with_values(&positions, |all| all[Self::WIDTH..].to_vec())?,
                encoder: Encoder {
                    layers: layers.collect::<Result<_>>()?,
                    norm: LayerNorm::load(&weights.part("layernorm"), EPSILON)?,
                },
            })
        })
    }

    /// Of a photo of any size and shape.
    pub fn features(&self, photo: &RgbImage) -> Result<Features> {
        let input = prepare(photo, size_for(photo, PATCHES, PATCH), &IMAGENET)?;
        let patches = self.patches.forward(&input, Activation::Identity)?;
        let grid = patches.size;
        let placed = kernels::add(patches.pixels, &self.positions_for(grid)?)?;
        let tokens = self.encoder.forward(Tensor::cat(&[&self.class_token, &placed], 0)?)?;
        kernels::with_values(&tokens, |values| {
            let (whole, patches) = values.split_at(Self::WIDTH);
            Features { whole: whole.to_vec(), patches: patches.to_vec(), grid }
        })
    }

    /// The position embeddings, stretched over another grid.
    fn positions_for(&self, [across, down]: [usize; 2]) -> Result<Tensor> {
        let mut stretched = vec![0.0; across * down * Self::WIDTH];
        for (at, own) in stretched.as_chunks_mut::<{ Self::WIDTH }>().0.iter_mut().enumerate() {
            for (row, row_weight) in bicubic_taps(at / across, down) {
                for (column, column_weight) in bicubic_taps(at % across, across) {
                    let learnt =
                        &self.positions[(row * TRAINED_SIDE + column) * Self::WIDTH..][..Self::WIDTH];
                    let weight = row_weight * column_weight;
                    own.iter_mut().zip(learnt).for_each(|(sum, value)| *sum += weight * value);
                }
            }
        }
        Tensor::from_vec(stretched, (across * down, Self::WIDTH), &Device::Cpu)
    }
}

/// The learnt places that make one of `count` new ones, with their weights by Keys's kernel.
fn bicubic_taps(place: usize, count: usize) -> [(usize, f32); 4] {
    // PyTorch's choice of the kernel's parameter.
    const A: f32 = -0.75;
    let source = (place as f32 + 0.5) * TRAINED_SIDE as f32 / count as f32 - 0.5;
    [-1.0, 0.0, 1.0, 2.0].map(|step| {
        let tap = source.floor() + step;
        let x = (source - tap).abs();
        let weight = if x <= 1.0 {
            ((A + 2.0) * x - (A + 3.0)) * x * x + 1.0
        } else {
            A * (((x - 5.0) * x + 8.0) * x - 4.0)
        };
        ((tap as usize).min(TRAINED_SIDE - 1), weight)
    })
}

/// Its LayerScale gains go into the weights before them.
fn layer(weights: &Weights) -> Result<PreNormLayer> {
    let linear = |name: &str| Linear::load(&weights.part(name));
    Ok(PreNormLayer {
        attention_norm: LayerNorm::load(&weights.part("norm1"), EPSILON)?,
        attention: Attention {
            query: linear("attention.attention.query")?,
            key: linear("attention.attention.key")?,
            value: linear("attention.attention.value")?,
            output: linear("attention.output.dense")?.scaled(&weights.values("layer_scale1.lambda1")?)?,
            heads: HEADS,
        },
        mlp_norm: LayerNorm::load(&weights.part("norm2"), EPSILON)?,
        mlp: Mlp {
            expand: linear("mlp.fc1")?,
            activation: Activation::Gelu,
            contract: linear("mlp.fc2")?.scaled(&weights.values("layer_scale2.lambda1")?)?,
        },
    })
}
