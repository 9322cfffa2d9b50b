//! SigLIP (Zhai et al., 2023): images and texts as unit vectors in one space.

use candle_core::{Device, Error, Result, Tensor};
use image::RgbImage;
use tokenizers::{EncodeOptions, Tokenizer};

use crate::convolution::{Convolution, Window};
use crate::hub::{Hub, ModelFile};
use crate::input::{Normalisation, prepare};
use crate::kernels::{self, Activation};
use crate::layers::{Attention, Encoder, LayerNorm, Linear, Mlp, PreNormLayer};
use crate::weights::{self, Weights};

const FILE: ModelFile = ModelFile {
    model: "google/siglip-base-patch16-224",
    commit: "7fd15f0689c79d79e38b1c2e2e2370a7bf2761ed",
    name: "model.safetensors",
    bytes: 812_672_320,
    sha256: "2c63cb7d1f2e95ba501893cbb8faeb4ea9a3af295498d35097126228659c2af8",
};
const TOKENIZER: ModelFile = ModelFile {
    name: "tokenizer.json",
    bytes: 2_399_357,
    sha256: "c6e405cb7c670d56636a9402c81023a55bc6c3c53d89cf02b92f5c5005bfe920",
    ..FILE
};
const LAYERS: usize = 12;
const HEADS: usize = 12;
const EPSILON: f32 = 1e-6;
/// In pixels. A photo of any shape is squeezed into this square, as in training.
const IMAGE_SIDE: usize = 224;
const PATCH: usize = 16;
const NORMALISATION: Normalisation = Normalisation { mean: [0.5; 3], deviation: [0.5; 3] };
/// Every text is cut or padded to so many tokens.
const TEXT_TOKENS: usize = 64;
/// It ends a text, and pads it.
const END_TOKEN: u32 = 1;

/// The half for images.
pub struct SiglipImages {
    patches: Convolution,
    positions: Tensor,
    encoder: Encoder,
    /// The query that pools the patches.
    probe: Tensor,
    pooling: Attention,
    norm: LayerNorm,
    mlp: Mlp,
    /// What turns the cosine between an image and a text into a logit.
    pub logit_scale: f32,
}

/// The half for texts.
pub struct SiglipTexts {
    tokenizer: Tokenizer,
    vocabulary: Tensor,
    positions: Tensor,
    encoder: Encoder,
    head: Linear,
}

impl SiglipImages {
    /// Reads both halves. `with_texts` has the use of the other, which leaves the memory before this one comes in.
    pub fn load<T>(
        hub: &Hub,
        with_texts: impl FnOnce(&SiglipTexts) -> Result<T>,
    ) -> surefoot_io::Result<(Self, T)> {
        let tokenizer = hub.find(&TOKENIZER)?;
        weights::load(hub, &FILE, |weights| {
            let tokenizer = tokenizers::from_file(tokenizer).map_err(Error::msg)?;
            let made = with_texts(&SiglipTexts::new(tokenizer, &weights.part("text_model"))?)?;
            let logit_scale = weights.tensor("logit_scale")?.squeeze(0)?.to_scalar::<f32>()?.exp();
            Ok((Self::new(&weights.part("vision_model"), logit_scale)?, made))
        })
    }

    fn new(weights: &Weights, logit_scale: f32) -> Result<Self> {
        let projection = weights.part("embeddings.patch_embedding");
        let head = weights.part("head");
        let joint_weights = head.tensor("attention.in_proj_weight")?.chunk(3, 0)?;
        let joint_biases = head.tensor("attention.in_proj_bias")?.chunk(3, 0)?;
        let third = |number: usize| Linear::new(&joint_weights[number], joint_biases[number].to_vec1()?);
        Ok(Self {
            patches: Convolution::new(
                &projection.tensor("weight")?,
                projection.values("bias")?,
                Window::patch(PATCH),
            )?,
            positions: weights.tensor("embeddings.position_embedding.weight")?,
            encoder: encoder(weights, "post_layernorm")?,
            probe: head.tensor("probe")?.squeeze(0)?,
            pooling: Attention {
                query: third(0)?,
                key: third(1)?,
                value: third(2)?,
                output: Linear::load(&head.part("attention.out_proj"))?,
                heads: HEADS,
            },
            norm: LayerNorm::load(&head.part("layernorm"), EPSILON)?,
            mlp: Mlp::load(&head.part("mlp"), Activation::TanhGelu)?,
            logit_scale,
        })
    }

    /// A photo's unit vector.
    pub fn embed(&self, photo: &RgbImage) -> Result<Vec<f32>> {
        let input = prepare(photo, [IMAGE_SIDE; 2], &NORMALISATION)?;
        let patches = self.patches.forward(&input, Activation::Identity)?.pixels;
        let tokens = self.encoder.forward(kernels::add(patches, &self.positions)?)?;
        let pooled = self.pooling.forward(&self.probe, &tokens, &tokens)?;
        unit(&kernels::add(self.mlp.forward(&self.norm.forward(&pooled)?)?, &pooled)?)
    }
}

impl SiglipTexts {
    fn new(tokenizer: Tokenizer, weights: &Weights) -> Result<Self> {
        Ok(Self {
            tokenizer,
            vocabulary: weights.tensor("embeddings.token_embedding.weight")?,
            positions: weights.tensor("embeddings.position_embedding.weight")?,
            encoder: encoder(weights, "final_layer_norm")?,
            head: Linear::load(&weights.part("head"))?,
        })
    }

    /// A text's unit vector.
    pub fn embed(&self, text: &str) -> Result<Vec<f32>> {
        let encodings =
            self.tokenizer.encode(text, &EncodeOptions::no_specials()).wait().map_err(Error::msg)?;
        let mut ids: Vec<u32> = encodings.iter().flat_map(|encoding| encoding.ids()).copied().collect();
        ids.truncate(TEXT_TOKENS - 1);
        ids.resize(TEXT_TOKENS, END_TOKEN);
        let words = self.vocabulary.index_select(&Tensor::new(ids, &Device::Cpu)?, 0)?;
        let tokens = self.encoder.forward(kernels::add(words, &self.positions)?)?;
        unit(&self.head.forward(&tokens.narrow(0, TEXT_TOKENS - 1, 1)?)?)
    }
}

fn encoder(weights: &Weights, last_norm: &str) -> Result<Encoder> {
    let layer = |weights: Weights| {
        Ok(PreNormLayer {
            attention_norm: LayerNorm::load(&weights.part("layer_norm1"), EPSILON)?,
            attention: Attention::load(&weights.part("self_attn"), HEADS)?,
            mlp_norm: LayerNorm::load(&weights.part("layer_norm2"), EPSILON)?,
            mlp: Mlp::load(&weights.part("mlp"), Activation::TanhGelu)?,
        })
    };
    let layers = (0..LAYERS).map(|number| layer(weights.part("encoder.layers").part(number)));
    Ok(Encoder {
        layers: layers.collect::<Result<_>>()?,
        norm: LayerNorm::load(&weights.part(last_norm), EPSILON)?,
    })
}

fn unit(row: &Tensor) -> Result<Vec<f32>> {
    kernels::with_values(row, |values| {
        let length = values.iter().map(|value| value * value).sum::<f32>().sqrt();
        values.iter().map(|value| value / length).collect()
    })
}
