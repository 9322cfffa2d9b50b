//! Fuses a sensor's frames into the image of its events, by a complementary filter (Scheerlinck et al., 2018).
//!
//! The events carry the image from one frame to the next. A frame then corrects it as far as it can be believed: not
//! where it is black or white, and less the more its change differs from the events', which is what blur and noise do.

use surefoot_geometry::patch::Plane;

use crate::convolution::convolved;
use crate::reconstruction::{KERNEL, Reconstruction};

/// The logarithm is taken of the grey level plus this, since a sensor's black is noise.
const BLACK: f32 = 6.0;
/// A pixel of this grey level is as noisy as the events' image.
const DIM_GREY: f32 = 25.0;
/// A brighter pixel may be saturated.
const MAX_GREY: usize = 250;
/// The first guess of the events for each unit of a frame's logarithm: a threshold of 0.3 and a gamma of 1.5.
const FIRST_GAIN: f32 = 5.0;
/// No sensor's lies outside.
const GAINS: [f32; 2] = [1.0, 30.0];
/// The gain follows each clear frame by this share.
const GAIN_RATE: f32 = 0.1;
/// A frame is believed in full if its change explains this share of the variance of the events'. Their own grain is much of the rest.
const MIN_EXPLAINED: f32 = 0.25;
/// Where the events' image has changed by less than this variance, in squared grey levels, nothing has blurred.
const STILL_VARIANCE: f32 = 10.0;

/// A frame as the reconstruction would show it.
struct LogFrame {
    /// The logarithms, binned and blurred as the events are.
    values: Vec<f32>,
    /// From 0 to 1: how far each can be believed.
    trust: Vec<f32>,
}

pub(crate) struct Fusion {
    gain: f32,
    /// The last frame, and the events' image once that had been fused.
    last: Option<(LogFrame, Vec<f32>)>,
}

impl Fusion {
    pub(crate) fn new() -> Self {
        Self { gain: FIRST_GAIN, last: None }
    }

    /// Corrects an image with a frame of its time. If events have been lost, the frame replaces it. Returns the frame's mean share in the result.
    pub(crate) fn fuse(&mut self, frame: &Plane, image: &mut Reconstruction, has_all_events: bool) -> f32 {
        let frame = LogFrame::new(frame, image);
        let agreement = if has_all_events { self.compare_changes(&frame, image.sums()) } else { 1.0 };
        let trust = |own: f32| if has_all_events { agreement * own } else { 1.0 };

        // The two differ by the exposure, which neither knows.
        let pixels = || frame.values.iter().zip(&frame.trust);
        let means =
            Moments::of(pixels().zip(image.sums()).map(|((value, trust), sum)| [*value, *sum, *trust]));
        let offset = means.mean(1) - self.gain * means.mean(0);
        let share = image.pull(pixels().map(|(value, own)| (self.gain * value + offset, trust(*own))));
        self.last = Some((frame, image.sums().to_vec()));
        share
    }

    /// From 0 to 1: how well the frames' change agrees with the events'. Where it does, it also tells the gain.
    fn compare_changes(&mut self, frame: &LogFrame, sums: &[f32]) -> f32 {
        let Some((last, last_sums)) = &self.last else { return 1.0 };
        let change = |at: usize| {
            [
                frame.values[at] - last.values[at],
                sums[at] - last_sums[at],
                frame.trust[at].min(last.trust[at]),
            ]
        };
        let moments = Moments::of((0..sums.len()).map(change));
        let [of_frames, shared, of_events] = moments.covariances();
        let explained = shared.max(0.0).powi(2) / (of_frames * of_events).max(f32::MIN_POSITIVE);
        let stillness = STILL_VARIANCE / (STILL_VARIANCE + of_events);
        let agreement = (explained / MIN_EXPLAINED).min(1.0);
        if shared > 0.0 {
            let measured = (shared / of_frames).clamp(GAINS[0], GAINS[1]);
            self.gain +=
                GAIN_RATE * agreement * (1.0 - stillness) * moments.mean_weight() * (measured - self.gain);
        }
        tracing::trace!(explained, stillness, self.gain, "a frame is fused");
        agreement.max(stillness)
    }
}

impl LogFrame {
    fn new(frame: &Plane, image: &Reconstruction) -> Self {
        let logarithms: [f32; 256] = std::array::from_fn(|grey| (grey as f32 + BLACK).ln());
        let trusts: [f32; 256] = std::array::from_fn(|grey| {
            let squared = (grey as f32).powi(2);
            if grey > MAX_GREY { 0.0 } else { squared / (squared + DIM_GREY * DIM_GREY) }
        });
        let Plane { width, height, .. } = *image.plane();
        let binning = image.binning();
        let binned = |table: &[f32; 256]| {
            let at = |x: usize, y: usize| {
                table[usize::from(
                    frame.pixels[y.min(frame.height - 1) * frame.width + x.min(frame.width - 1)],
                )]
            };
            let mean = |x: usize, y: usize| {
                (0..binning * binning)
                    .map(|step| at(x * binning + step % binning, y * binning + step / binning))
                    .sum::<f32>()
                    / (binning * binning) as f32
            };
            match [width, height] == [frame.width, frame.height] {
                true => frame.pixels.iter().map(|grey| table[usize::from(*grey)]).collect(),
                false => (0..height).flat_map(|y| (0..width).map(move |x| mean(x, y))).collect::<Vec<f32>>(),
            }
        };
        let total: f32 = KERNEL.as_flattened().iter().sum();
        let mut trust = convolved(&binned(&trusts), width, &KERNEL[0]);
        trust.iter_mut().for_each(|trust| *trust /= total);
        Self { values: convolved(&binned(&logarithms), width, &KERNEL[0]), trust }
    }
}

/// The weighted sums of two quantities and of their products.
#[derive(Default)]
struct Moments {
    count: f32,
    weight: f32,
    sums: [f32; 2],
    products: [f32; 3],
}

impl Moments {
    /// Neighbouring pixels are much alike, so one in this many is enough.
    const STRIDE: usize = 7;

    /// Of both quantities with their weight.
    fn of(samples: impl Iterator<Item = [f32; 3]>) -> Self {
        let mut own = Self::default();
        for [a, b, weight] in samples.step_by(Self::STRIDE) {
            own.count += 1.0;
            own.weight += weight;
            own.sums = [own.sums[0] + weight * a, own.sums[1] + weight * b];
            own.products = [
                own.products[0] + weight * a * a,
                own.products[1] + weight * a * b,
                own.products[2] + weight * b * b,
            ];
        }
        own
    }

    fn mean_weight(&self) -> f32 {
        self.weight / self.count
    }

    fn mean(&self, which: usize) -> f32 {
        self.sums[which] / self.weight.max(f32::MIN_POSITIVE)
    }

    /// The first's variance, their covariance, and the second's variance.
    fn covariances(&self) -> [f32; 3] {
        let central = |product: usize, a: usize, b: usize| {
            self.products[product] / self.weight.max(f32::MIN_POSITIVE) - self.mean(a) * self.mean(b)
        };
        [central(0, 0, 0).max(0.0), central(1, 0, 1), central(2, 1, 1).max(0.0)]
    }
}
