//! ResNet-50 (He et al., 2016) without its classifier, as the detector's backbone.

use candle_core::Result;

use crate::convolution::{Convolution, FeatureMap, Window, max_pool};
use crate::kernels::{self, Activation};
use crate::weights::Weights;

/// The blocks of each stage. Every stage after the first halves the image.
const STAGES: [usize; 4] = [3, 4, 6, 3];
const EPSILON: f32 = 1e-5;

pub(crate) struct Resnet {
    stem: Convolution,
    blocks: Vec<Bottleneck>,
}

struct Bottleneck {
    contract: Convolution,
    spatial: Convolution,
    expand: Convolution,
    /// Only where the shape changes.
    shortcut: Option<Convolution>,
}

impl Resnet {
    /// An output's pixel covers so many of the input's each way.
    pub(crate) const STRIDE: usize = 32;

    pub(crate) fn load(weights: &Weights) -> Result<Self> {
        let mut blocks = Vec::new();
        for (stage, count) in (1..).zip(STAGES) {
            for number in 0..count {
                let own = weights.part(format!("layer{stage}.{number}"));
                let stride = if stage > 1 && number == 0 { 2 } else { 1 };
                let shortcut = || normalised(&own, "downsample.0", "downsample.1", stride);
                blocks.push(Bottleneck {
                    contract: normalised(&own, "conv1", "bn1", 1)?,
                    spatial: normalised(&own, "conv2", "bn2", stride)?,
                    expand: normalised(&own, "conv3", "bn3", 1)?,
                    shortcut: (number == 0).then(shortcut).transpose()?,
                });
            }
        }
        Ok(Self { stem: normalised(weights, "conv1", "bn1", 2)?, blocks })
    }

    pub(crate) fn forward(&self, image: &FeatureMap) -> Result<FeatureMap> {
        let pooled = max_pool(&self.stem.forward(image, Activation::Relu)?, Window::centred(3, 2))?;
        self.blocks.iter().try_fold(pooled, |features, block| block.forward(features))
    }
}

impl Bottleneck {
    fn forward(&self, input: FeatureMap) -> Result<FeatureMap> {
        let narrow = self.contract.forward(&input, Activation::Relu)?;
        let narrow = self.spatial.forward(&narrow, Activation::Relu)?;
        let FeatureMap { pixels, size } = self.expand.forward(&narrow, Activation::Identity)?;
        let skipped = match &self.shortcut {
            Some(shortcut) => shortcut.forward(&input, Activation::Identity)?,
            None => input,
        };
        Ok(FeatureMap { pixels: kernels::add_above(pixels, &skipped.pixels, 0.0)?, size })
    }
}

/// A convolution with the batch normalisation after it folded in.
fn normalised(weights: &Weights, convolution: &str, norm: &str, stride: usize) -> Result<Convolution> {
    let weight = weights.part(convolution).tensor("weight")?;
    let norm = weights.part(norm);
    let gains = norm.values("weight")?.into_iter().zip(norm.values("running_var")?);
    let gains: Vec<f32> = gains.map(|(gain, variance)| gain / (variance + EPSILON).sqrt()).collect();
    let less_mean = norm.values("running_mean")?.into_iter().map(|mean| -mean).collect();
    Convolution::new(&weight, less_mean, Window::centred(weight.dim(2)?, stride))?
        .followed_by(&gains, &norm.values("bias")?)
}
