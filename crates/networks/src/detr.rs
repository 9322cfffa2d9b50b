//! DETR with a ResNet-50 (Carion et al., 2020): boxes around the objects of COCO's classes.

use std::f32::consts::TAU;

use candle_core::{Device, Result, Tensor};
use image::RgbImage;

use crate::hub::{Hub, ModelFile};
use crate::input::{IMAGENET, prepare, size_for};
use crate::kernels::{self, Activation};
use crate::layers::{Attention, LayerNorm, Linear, Mlp};
use crate::resnet::Resnet;
use crate::weights::{self, Weights};

const FILE: ModelFile = ModelFile {
    model: "facebook/detr-resnet-50",
    commit: "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b",
    name: "model.safetensors",
    bytes: 166_587_896,
    sha256: "830f5e2eeaada8c8c8281779dcc8ab12833972eb8514ed0a35be6c1d4420ad81",
};
const LAYERS: usize = 6;
const HEADS: usize = 8;
/// The numbers in a token.
const WIDTH: usize = 256;
const EPSILON: f32 = 1e-5;
/// An image is scaled to about so many tokens: 512 x 384 pixels, if it is 4 by 3.
const TOKENS: usize = 192;
/// The ratio between the longest and the shortest wave of the position encoding.
const WAVE_RATIO: f32 = 10_000.0;

/// The network.
pub struct Detr {
    backbone: Resnet,
    projection: Linear,
    encoder: Vec<Layer>,
    decoder: Vec<Layer>,
    /// The object queries' embeddings.
    queries: Tensor,
    norm: LayerNorm,
    classifier: Linear,
    box_layers: [Linear; 3],
}

/// What one object query has found.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    /// Its likeliest class, by its number in COCO.
    pub class: u16,
    /// That class's probability. The rest is mostly that of there being nothing.
    pub probability: f32,
    /// Its box's top left and bottom right corners, as shares of the image's width and height.
    pub corners: [[f32; 2]; 2],
}

/// Tokens, with the encodings of their places that go into queries and keys.
#[derive(Clone, Copy)]
struct Placed<'a> {
    tokens: &'a Tensor,
    positions: &'a Tensor,
}

impl Placed<'_> {
    fn sum(self) -> Result<Tensor> {
        kernels::add(self.tokens.copy()?, self.positions)
    }
}

/// Attention with a residual connection, and a normalisation after it.
struct Attending {
    attention: Attention,
    norm: LayerNorm,
}

impl Attending {
    fn load(weights: &Weights, name: &str) -> Result<Self> {
        Ok(Self {
            attention: Attention::load(&weights.part(name), HEADS)?,
            norm: LayerNorm::load(&weights.part(format!("{name}_layer_norm")), EPSILON)?,
        })
    }

    fn forward(&self, own: Placed, others: Placed) -> Result<Tensor> {
        let attended = self.attention.forward(&own.sum()?, &others.sum()?, others.tokens)?;
        self.norm.forward(&kernels::add(attended, own.tokens)?)
    }
}

struct Layer {
    to_itself: Attending,
    /// Only in the decoder.
    to_image: Option<Attending>,
    mlp: Mlp,
    norm: LayerNorm,
}

impl Layer {
    fn load_all(weights: &Weights, is_decoder: bool) -> Result<Vec<Self>> {
        let layer = |weights: Weights| {
            Ok(Self {
                to_itself: Attending::load(&weights, "self_attn")?,
                to_image: is_decoder.then(|| Attending::load(&weights, "encoder_attn")).transpose()?,
                mlp: Mlp::load(&weights, Activation::Relu)?,
                norm: LayerNorm::load(&weights.part("final_layer_norm"), EPSILON)?,
            })
        };
        (0..LAYERS).map(|number| layer(weights.part("layers").part(number))).collect()
    }

    fn forward(&self, own: Placed, image: Option<Placed>) -> Result<Tensor> {
        let mut tokens = self.to_itself.forward(own, own)?;
        if let Some((attending, image)) = self.to_image.as_ref().zip(image) {
            tokens = attending.forward(Placed { tokens: &tokens, ..own }, image)?;
        }
        self.norm.forward(&kernels::add(self.mlp.forward(&tokens)?, &tokens)?)
    }
}

impl Detr {
    /// Reads its weights.
    pub fn load(hub: &Hub) -> surefoot_io::Result<Self> {
        weights::load(hub, &FILE, |weights| {
            let model = weights.part("model");
            let box_layer = |number: usize| Linear::load(&weights.part("bbox_predictor.layers").part(number));
            Ok(Self {
                backbone: Resnet::load(&model.part("backbone.conv_encoder.model"))?,
                projection: Linear::load(&model.part("input_projection"))?,
                encoder: Layer::load_all(&model.part("encoder"), false)?,
                decoder: Layer::load_all(&model.part("decoder"), true)?,
                queries: model.tensor("query_position_embeddings.weight")?,
                norm: LayerNorm::load(&model.part("decoder.layernorm"), EPSILON)?,
                classifier: Linear::load(&weights.part("class_labels_classifier"))?,
                box_layers: [box_layer(0)?, box_layer(1)?, box_layer(2)?],
            })
        })
    }

    /// What each of the hundred queries finds in a photo of any size and shape.
    pub fn objects(&self, photo: &RgbImage) -> Result<Vec<Object>> {
        let input = prepare(photo, size_for(photo, TOKENS, Resnet::STRIDE), &IMAGENET)?;
        let features = self.backbone.forward(&input)?;
        let positions = &position_encoding(features.size)?;
        let mut encoded = self.projection.forward(&features.pixels)?;
        for layer in &self.encoder {
            encoded = layer.forward(Placed { tokens: &encoded, positions }, None)?;
        }
        let image = Placed { tokens: &encoded, positions };
        let mut decoded = self.queries.zeros_like()?;
        for layer in &self.decoder {
            decoded = layer.forward(Placed { tokens: &decoded, positions: &self.queries }, Some(image))?;
        }
        self.read_out(&self.norm.forward(&decoded)?)
    }

    fn read_out(&self, decoded: &Tensor) -> Result<Vec<Object>> {
        let classes = kernels::softmax(self.classifier.forward(decoded)?, 1.0)?.to_vec2::<f32>()?;
        let [first, second, last] = &self.box_layers;
        let hidden = second.activated(&first.activated(decoded, Activation::Relu)?, Activation::Relu)?;
        let boxes = last.forward(&hidden)?.to_vec2::<f32>()?;
        let object = |(classes, logits): (Vec<f32>, Vec<f32>)| {
            // The last class stands for no object.
            let real = (0..).zip(classes.split_last()?.1);
            let (class, &probability) = real.max_by(|a, b| a.1.total_cmp(b.1))?;
            let [x, y, width, height] = [0, 1, 2, 3].map(|at| (1.0 + (-logits[at]).exp()).recip());
            let corners = [-0.5, 0.5].map(|side| [x + side * width, y + side * height]);
            Some(Object { class, probability, corners })
        };
        Ok(classes.into_iter().zip(boxes).filter_map(object).collect())
    }
}

/// For each token, sines and cosines of its row, and then of its column.
fn position_encoding([width, height]: [usize; 2]) -> Result<Tensor> {
    const WAVES: usize = WIDTH / 4;
    let waves = |place: usize, length: usize| {
        let angle = TAU * (place + 1) as f32 / length as f32;
        let phases = (0..WAVES).map(move |wave| angle / WAVE_RATIO.powf(wave as f32 / WAVES as f32));
        phases.flat_map(|phase| [phase.sin(), phase.cos()])
    };
    let values = (0..width * height).flat_map(|at| waves(at / width, height).chain(waves(at % width, width)));
    Tensor::from_vec(values.collect::<Vec<f32>>(), (width * height, WIDTH), &Device::Cpu)
}
