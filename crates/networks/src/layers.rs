//! The layers that all the transformers here are made of.

use candle_core::{Result, Tensor};

use crate::kernels::{self, Activation};
use crate::weights::Weights;

pub(crate) struct Linear {
    /// A row for each input, and a column for each output.
    weight: Tensor,
    bias: Vec<f32>,
}

impl Linear {
    /// From a row of weights for each output, as PyTorch keeps them.
    pub(crate) fn new(weight: &Tensor, bias: Vec<f32>) -> Result<Self> {
        Ok(Self { weight: weight.flatten_from(1)?.t()?.contiguous()?, bias })
    }

    pub(crate) fn load(weights: &Weights) -> Result<Self> {
        Self::new(&weights.tensor("weight")?, weights.values("bias")?)
    }

    /// With each output multiplied by its gain.
    pub(crate) fn scaled(self, gains: &[f32]) -> Result<Self> {
        let scale = |values: &[f32]| -> Vec<f32> {
            values.iter().zip(gains.iter().cycle()).map(|(value, gain)| value * gain).collect()
        };
        let weight = kernels::with_values(&self.weight, scale)?;
        let weight = Tensor::from_vec(weight, self.weight.shape(), self.weight.device())?;
        Ok(Self { weight, bias: scale(&self.bias) })
    }

    /// With a shift added to each output.
    pub(crate) fn shifted(mut self, shifts: &[f32]) -> Self {
        self.bias.iter_mut().zip(shifts).for_each(|(bias, shift)| *bias += shift);
        self
    }

    pub(crate) fn outputs(&self) -> usize {
        self.bias.len()
    }

    pub(crate) fn forward(&self, rows: &Tensor) -> Result<Tensor> {
        self.activated(rows, Activation::Identity)
    }

    pub(crate) fn activated(&self, rows: &Tensor, activation: Activation) -> Result<Tensor> {
        kernels::activate(rows.matmul(&self.weight)?, &self.bias, activation)
    }
}

pub(crate) struct LayerNorm {
    gain: Vec<f32>,
    bias: Vec<f32>,
    epsilon: f32,
}

impl LayerNorm {
    pub(crate) fn load(weights: &Weights, epsilon: f32) -> Result<Self> {
        Ok(Self { gain: weights.values("weight")?, bias: weights.values("bias")?, epsilon })
    }

    pub(crate) fn forward(&self, rows: &Tensor) -> Result<Tensor> {
        kernels::normalise(rows.copy()?, &self.gain, &self.bias, self.epsilon)
    }
}

/// Multi-head attention.
pub(crate) struct Attention {
    pub(crate) query: Linear,
    pub(crate) key: Linear,
    pub(crate) value: Linear,
    pub(crate) output: Linear,
    pub(crate) heads: usize,
}

impl Attention {
    /// Under the names that most models give its parts.
    pub(crate) fn load(weights: &Weights, heads: usize) -> Result<Self> {
        let part = |name: &str| Linear::load(&weights.part(name));
        Ok(Self {
            query: part("q_proj")?,
            key: part("k_proj")?,
            value: part("v_proj")?,
            output: part("out_proj")?,
            heads,
        })
    }

    /// One head at a time, so that its scores stay in the cache.
    pub(crate) fn forward(&self, queries: &Tensor, keys: &Tensor, values: &Tensor) -> Result<Tensor> {
        let queries = self.query.forward(queries)?;
        let keys = self.key.forward(keys)?.t()?.contiguous()?;
        let values = self.value.forward(values)?;
        let width = queries.dim(1)? / self.heads;
        let head = |number: usize| {
            let first = number * width;
            let scores = queries.narrow(1, first, width)?.matmul(&keys.narrow(0, first, width)?)?;
            kernels::softmax(scores, (width as f32).sqrt().recip())?.matmul(&values.narrow(1, first, width)?)
        };
        let heads = (0..self.heads).map(head).collect::<Result<Vec<_>>>()?;
        self.output.forward(&Tensor::cat(&heads, 1)?)
    }
}

/// Two linear layers with an activation between.
pub(crate) struct Mlp {
    pub(crate) expand: Linear,
    pub(crate) activation: Activation,
    pub(crate) contract: Linear,
}

impl Mlp {
    pub(crate) fn load(weights: &Weights, activation: Activation) -> Result<Self> {
        let part = |name: &str| Linear::load(&weights.part(name));
        Ok(Self { expand: part("fc1")?, activation, contract: part("fc2")? })
    }

    pub(crate) fn forward(&self, rows: &Tensor) -> Result<Tensor> {
        self.contract.forward(&self.expand.activated(rows, self.activation)?)
    }
}

/// A transformer's layer that normalises before each of its two parts.
pub(crate) struct PreNormLayer {
    pub(crate) attention_norm: LayerNorm,
    pub(crate) attention: Attention,
    pub(crate) mlp_norm: LayerNorm,
    pub(crate) mlp: Mlp,
}

impl PreNormLayer {
    fn forward(&self, tokens: Tensor) -> Result<Tensor> {
        let normalised = self.attention_norm.forward(&tokens)?;
        let tokens = kernels::add(self.attention.forward(&normalised, &normalised, &normalised)?, &tokens)?;
        kernels::add(self.mlp.forward(&self.mlp_norm.forward(&tokens)?)?, &tokens)
    }
}

/// Such layers, and a last normalisation.
pub(crate) struct Encoder {
    pub(crate) layers: Vec<PreNormLayer>,
    pub(crate) norm: LayerNorm,
}

impl Encoder {
    pub(crate) fn forward(&self, tokens: Tensor) -> Result<Tensor> {
        self.norm.forward(&self.layers.iter().try_fold(tokens, |tokens, layer| layer.forward(tokens))?)
    }
}
