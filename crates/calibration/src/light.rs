//! A camera's response curve, its vignette, and the change of its exposure between two frames (Quenzel et al., 2018).
//!
//! A pixel's level is `I = f(k V(u) L)`. In logarithms the radiance `L` drops out of two looks at one point:
//! `g(I₁) - g(I₂) = Δ log k + log V(u₁) - log V(u₂)`, with `g = log f⁻¹`. A thermal camera is the same without the
//! logarithm: its drift and its housing's glow add to every reading.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::median;
use surefoot_types::GAMMA;

/// The exponent is linear between this many levels, from black to white.
const KNOTS: usize = 5;
/// The vignette's terms: three even powers of the radius, and thin plate splines on a grid of 4 x 3.
const POWERS: usize = 3;
const SPLINES: [usize; 2] = [4, 3];
const TERMS: usize = POWERS + SPLINES[0] * SPLINES[1];
const UNKNOWNS: usize = TERMS + KNOTS;
/// What is known beforehand of each power's coefficient.
const POWER_SIGMA: f64 = 0.7;
/// Of each spline's.
const SPLINE_SIGMA: f64 = 0.01;
/// Of the exponent at each knot but the middle one, as a share.
const KNOT_SIGMA: f64 = 0.1;
/// Levels outside these may have been clipped.
const VALID_LEVELS: std::ops::Range<f32> = 12.0..245.0;
/// Fewer pairs do not tell the change of exposure.
const MIN_PAIRS: usize = 20;
/// The residuals' spread is taken to be at least this.
const MIN_SPREAD: f64 = 0.01;
/// A frame's pairs count as at most this many independent ones.
const INDEPENDENT_PAIRS: f64 = 20.0;
/// What was learnt fades by this factor with each comparison, since it was linearised at worse estimates.
const FADING: f64 = 0.998;
const ITERATIONS: usize = 3;

/// One look at a point.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// From the image's centre, in units of half its diagonal.
    place: [f64; 2],
    level: f32,
}

impl Sample {
    /// The mean level around a pixel, from `level_at`, which takes pixels by their number row after row. None near
    /// the border.
    pub fn take([x, y]: [usize; 2], size: [usize; 2], level_at: impl Fn(usize) -> f32) -> Option<Self> {
        let reach = size[0] / 300 + 1;
        let is_inside = x >= reach && y >= reach && x + reach < size[0] && y + reach < size[1];
        let pixel = |index: usize| (y + index / 3 * reach - reach) * size[0] + x + index % 3 * reach - reach;
        let level = is_inside.then(|| (0..9).map(|index| level_at(pixel(index))).sum::<f32>() / 9.0)?;
        level.is_finite().then(|| Self { place: place([x as f64, y as f64], size), level })
    }
}

/// One camera's photometric calibration.
#[derive(Clone, Debug)]
pub struct Light {
    size: [usize; 2],
    /// For a thermal camera, the span of readings that counts as one.
    thermal_span: Option<f64>,
    /// The vignette's coefficients, and then the exponent's changes.
    estimate: SVector<f64, UNKNOWNS>,
    information: SMatrix<f64, UNKNOWNS, UNKNOWNS>,
    vector: SVector<f64, UNKNOWNS>,
    /// `g` at each level.
    curve: [f64; 256],
}

impl Light {
    /// Of a camera with levels from 0 to 255, of which nothing is known.
    pub fn new(size: [usize; 2]) -> Self {
        let estimate = SVector::zeros();
        Self {
            size,
            thermal_span: None,
            estimate,
            information: SMatrix::zeros(),
            vector: estimate,
            curve: curve(&estimate),
        }
    }

    /// Of a thermal camera, whose readings within an image usually span so much of its own unit.
    pub fn thermal(size: [usize; 2], span: f64) -> Self {
        Self { thermal_span: Some(span), ..Self::new(size) }
    }

    /// The images' width and height.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// What counts as one in a thermal camera's exposure and vignette.
    pub fn thermal_span(&self) -> Option<f64> {
        self.thermal_span
    }

    /// The light that gives a level, where white is one.
    pub fn irradiance(&self, level: u8) -> f64 {
        if level == 0 { 0.0 } else { self.curve[usize::from(level)].exp() }
    }

    /// The logarithm of the vignette at a pixel, up to a constant.
    pub fn log_vignette(&self, pixel: [f64; 2]) -> f64 {
        terms(place(pixel, self.size)).dot(&self.estimate.fixed_rows::<TERMS>(0))
    }

    /// From pairs of an earlier and a later look at the same points, the logarithm of the later exposure over the
    /// earlier, with its weight. If it `learns`, the response and the vignette improve too.
    pub fn compare(&mut self, pairs: &[[Sample; 2]], learns: bool) -> Option<(f64, f64)> {
        let is_valid = |sample: &Sample| self.thermal_span.is_some() || VALID_LEVELS.contains(&sample.level);
        let pairs: Vec<_> = pairs.iter().filter(|pair| pair.iter().all(is_valid)).collect();
        let moves: Vec<_> =
            pairs.iter().map(|[before, after]| terms(after.place) - terms(before.place)).collect();
        let by_vignette = |moved: &SVector<f64, TERMS>| moved.dot(&self.estimate.fixed_rows::<TERMS>(0));
        let change = |([before, after], moved): (&&[Sample; 2], _)| {
            self.linear(after) - self.linear(before) - by_vignette(moved)
        };
        let changes: Vec<f64> = pairs.iter().zip(&moves).map(change).collect();

        // Points that have been hidden or have moved count for little.
        let mut exposure = median(changes.iter().copied()).filter(|_| pairs.len() >= MIN_PAIRS)?;
        let spread = median(changes.iter().map(|own| (own - exposure).abs()))?.max(MIN_SPREAD) * 1.5;
        let mut weights = Vec::new();
        for _ in 0..ITERATIONS {
            weights = changes
                .iter()
                .map(|own| (4.0 * spread * spread + (own - exposure).powi(2)).recip())
                .collect();
            exposure = weights.iter().zip(&changes).map(|(weight, own)| weight * own).sum::<f64>()
                / weights.iter().sum::<f64>();
        }
        let total: f64 = weights.iter().sum();

        if learns {
            let row = |([before, after], moved): (&&[Sample; 2], &SVector<f64, TERMS>)| {
                // The levels' own difference holds their noise, and would flatten the curve. The predicted one does not.
                let hats = hats(f64::from(before.level + after.level) / 2.0);
                let slope = 1.0 + hats.dot(&self.estimate.fixed_rows::<KNOTS>(TERMS));
                let predicted =
                    if self.thermal_span.is_some() { 0.0 } else { (exposure + by_vignette(moved)) / slope };
                SVector::from_fn(|i, _| if i < TERMS { -moved[i] } else { hats[i - TERMS] * predicted })
            };
            let rows: Vec<SVector<f64, UNKNOWNS>> = pairs.iter().zip(&moves).map(row).collect();
            // Taking off the mean marginalises the exposure.
            let mean =
                rows.iter().zip(&weights).map(|(row, weight)| row * *weight).sum::<SVector<f64, UNKNOWNS>>()
                    / total;
            let share = (INDEPENDENT_PAIRS / pairs.len() as f64).min(1.0);
            self.information *= FADING;
            self.vector *= FADING;
            for ((row, weight), change) in rows.iter().map(|row| row - mean).zip(&weights).zip(&changes) {
                self.information.ger(share * weight, &row, &row, 1.0);
                self.vector += row * (share * weight * (row.dot(&self.estimate) - (change - exposure)));
            }
            self.solve();
        }
        Some((exposure, total))
    }

    /// `g` of a sample.
    fn linear(&self, sample: &Sample) -> f64 {
        let level = f64::from(sample.level);
        if let Some(span) = self.thermal_span {
            return level / span;
        }
        let below = (level as usize).min(254);
        self.curve[below] + (self.curve[below + 1] - self.curve[below]) * (level - below as f64)
    }

    fn solve(&mut self) {
        let sigma = |i: usize| match i {
            0..POWERS => POWER_SIGMA,
            POWERS..TERMS => SPLINE_SIGMA,
            _ if i == TERMS + KNOTS / 2 => 1e-6,
            _ => KNOT_SIGMA,
        };
        let prior = SMatrix::from_diagonal(&SVector::from_fn(|i, _| sigma(i).powi(-2)));
        let Some(root) = (self.information + prior).cholesky() else { return };
        self.estimate = root.solve(&self.vector);
        // The curve must rise.
        self.estimate.fixed_rows_mut::<KNOTS>(TERMS).apply(|change| *change = change.clamp(-0.7, 3.0));
        self.curve = curve(&self.estimate);
    }
}

fn place(pixel: [f64; 2], size: [usize; 2]) -> [f64; 2] {
    let half_diagonal = (size[0] as f64).hypot(size[1] as f64) / 2.0;
    [0, 1].map(|axis| (pixel[axis] + 0.5 - size[axis] as f64 / 2.0) / half_diagonal)
}

/// The vignette's basis functions.
fn terms([x, y]: [f64; 2]) -> SVector<f64, TERMS> {
    SVector::from_fn(|i, _| {
        let Some(spline) = i.checked_sub(POWERS) else { return (x * x + y * y).powi(i as i32 + 1) };
        let on_grid = |index: usize, count: usize| 1.6 * (index as f64 / (count - 1) as f64 - 0.5);
        let across = x - on_grid(spline % SPLINES[0], SPLINES[0]);
        let down = y - on_grid(spline / SPLINES[0], SPLINES[1]) * SPLINES[1] as f64 / SPLINES[0] as f64;
        let squared = (across * across + down * down).max(1e-12);
        squared * squared.ln() / 2.0
    })
}

/// Each knot's weight at a level.
fn hats(level: f64) -> SVector<f64, KNOTS> {
    SVector::from_fn(|knot, _| (1.0 - (level / 255.0 * (KNOTS - 1) as f64 - knot as f64).abs()).max(0.0))
}

/// Integrates the exponent over the logarithm of the level, from white down.
fn curve(estimate: &SVector<f64, UNKNOWNS>) -> [f64; 256] {
    let mut curve = [0.0; 256];
    for level in (0..255).rev() {
        let [low, high] = [(level as f64).max(0.5), level as f64 + 1.0];
        let exponent = GAMMA * (1.0 + hats((low + high) / 2.0).dot(&estimate.fixed_rows::<KNOTS>(TERMS)));
        curve[level] = curve[level + 1] - exponent * (high / low).ln();
    }
    curve
}
