//! Convolutions as products of matrices, on images whose channels come last.

use candle_core::{Device, Result, Tensor};

use crate::kernels::{self, Activation};
use crate::layers::Linear;

/// The windows of a convolution are copied out in bands of about this many numbers, which fit into the cache.
const BAND_VALUES: usize = 1 << 19;

/// An image of any number of channels.
pub(crate) struct FeatureMap {
    /// A row for each pixel.
    pub(crate) pixels: Tensor,
    /// Its width and height.
    pub(crate) size: [usize; 2],
}

/// The square that a filter covers, in pixels.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub(crate) side: usize,
    pub(crate) stride: usize,
    pub(crate) padding: usize,
}

impl Window {
    /// One that is centred on its pixel.
    pub(crate) fn centred(side: usize, stride: usize) -> Self {
        Self { side, stride, padding: side / 2 }
    }

    /// One that cuts an image into patches.
    pub(crate) fn patch(side: usize) -> Self {
        Self { side, stride: side, padding: 0 }
    }

    fn output_size(self, input: [usize; 2]) -> [usize; 2] {
        input.map(|length| (length + 2 * self.padding - self.side) / self.stride + 1)
    }

    /// The input's pixels under an output's, row after row; none for the padding.
    fn pixels(self, [x, y]: [usize; 2], [width, height]: [usize; 2]) -> impl Iterator<Item = Option<usize>> {
        let along = move |first: usize, length: usize| {
            (0..self.side).map(move |step| {
                (first * self.stride + step).checked_sub(self.padding).filter(|place| *place < length)
            })
        };
        along(y, height).flat_map(move |row| along(x, width).map(move |column| Some(row? * width + column?)))
    }
}

pub(crate) struct Convolution {
    filters: Linear,
    window: Window,
}

impl Convolution {
    /// From weights by output, input, row and column, as PyTorch keeps them.
    pub(crate) fn new(weight: &Tensor, bias: Vec<f32>, window: Window) -> Result<Self> {
        Ok(Self { filters: Linear::new(&weight.permute((0, 2, 3, 1))?, bias)?, window })
    }

    /// With each output multiplied by its gain, and then shifted.
    pub(crate) fn followed_by(self, gains: &[f32], shifts: &[f32]) -> Result<Self> {
        Ok(Self { filters: self.filters.scaled(gains)?.shifted(shifts), ..self })
    }

    pub(crate) fn forward(&self, input: &FeatureMap, activation: Activation) -> Result<FeatureMap> {
        let Window { side, stride, .. } = self.window;
        if side == 1 && stride == 1 {
            return Ok(FeatureMap { pixels: self.filters.activated(&input.pixels, activation)?, ..*input });
        }
        let size = self.window.output_size(input.size);
        let count = size[0] * size[1];
        let length = side * side * input.pixels.dim(1)?;
        // Each band reads all the filters, so it should have at least as many numbers as they do.
        let band = (BAND_VALUES / length).max(self.filters.outputs());
        let filtered = |first: usize| {
            let outputs = first..count.min(first + band);
            let shape = (outputs.len(), length);
            let windows = self.windows(input, outputs.map(|at| [at % size[0], at / size[0]]))?;
            self.filters.activated(&Tensor::from_vec(windows, shape, &Device::Cpu)?, activation)
        };
        let bands = (0..count).step_by(band).map(filtered).collect::<Result<Vec<_>>>()?;
        Ok(FeatureMap { pixels: Tensor::cat(&bands, 0)?, size })
    }

    /// All that lies under the window of each of some outputs.
    fn windows(
        &self,
        input: &FeatureMap,
        outputs: impl ExactSizeIterator<Item = [usize; 2]>,
    ) -> Result<Vec<f32>> {
        let channels = input.pixels.dim(1)?;
        let mut windows = Vec::with_capacity(outputs.len() * self.window.side.pow(2) * channels);
        kernels::with_values(&input.pixels, |values| {
            outputs.flat_map(|output| self.window.pixels(output, input.size)).for_each(|pixel| match pixel {
                Some(pixel) => windows.extend_from_slice(&values[pixel * channels..][..channels]),
                None => windows.resize(windows.len() + channels, 0.0),
            })
        })?;
        Ok(windows)
    }
}

/// Each channel's largest value under a window.
pub(crate) fn max_pool(input: &FeatureMap, window: Window) -> Result<FeatureMap> {
    let size = window.output_size(input.size);
    let channels = input.pixels.dim(1)?;
    let mut pooled = vec![f32::NEG_INFINITY; size[0] * size[1] * channels];
    kernels::with_values(&input.pixels, |values| {
        for (at, output) in pooled.chunks_exact_mut(channels).enumerate() {
            for pixel in window.pixels([at % size[0], at / size[0]], input.size).flatten() {
                let under = &values[pixel * channels..][..channels];
                output.iter_mut().zip(under).for_each(|(most, value)| *most = kernels::larger(*most, *value));
            }
        }
    })?;
    Ok(FeatureMap { pixels: Tensor::from_vec(pooled, (size[0] * size[1], channels), &Device::Cpu)?, size })
}
