//! Turns a file's colours or intensities into eight bits. No format fixes their range, so the values tell it.

use surefoot_geometry::quantile;

use super::RawPoint;

/// This share of the intensities at each end is taken for outliers, such as reflectors.
const OUTLIER_SHARE: f64 = 0.02;
/// The others are spread over these greys, which leaves room for points that come later.
const GREYS: [f32; 2] = [40.0, 215.0];

/// Where a cloud's colours come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shading {
    /// It has none.
    None,
    /// The strength of each return.
    Intensity,
    /// Red, green and blue.
    Colour,
}

#[derive(Default)]
pub(super) struct Palette {
    /// Of all colours so far.
    brightest: f32,
    /// The intensities that become the two greys.
    intensities: Option<[f32; 2]>,
}

impl Palette {
    pub(super) fn learn(&mut self, points: &[RawPoint]) {
        self.brightest = points.iter().flat_map(|point| point.rgb).fold(self.brightest, f32::max);
        if self.shading() == Shading::None {
            let values =
                || points.iter().map(|point| f64::from(point.intensity)).filter(|own| own.is_finite());
            let ends = quantile(values(), OUTLIER_SHARE).zip(quantile(values(), 1.0 - OUTLIER_SHARE));
            self.intensities =
                ends.filter(|(low, high)| low < high).map(|(low, high)| [low as f32, high as f32]);
        }
    }

    pub(super) fn shading(&self) -> Shading {
        match self.intensities {
            _ if self.brightest > 0.0 => Shading::Colour,
            Some(_) => Shading::Intensity,
            None => Shading::None,
        }
    }

    /// Exporters write pure black for a point that no photo covered.
    pub(super) fn colour(&self, point: &RawPoint) -> Option<[u8; 3]> {
        if self.brightest > 0.0 {
            let white = [1.0, 255.0].into_iter().find(|white| self.brightest <= *white).unwrap_or(65_535.0);
            return (point.rgb != [0.0; 3])
                .then(|| point.rgb.map(|value| (255.0 * value / white + 0.5) as u8));
        }
        let [low, high] = self.intensities?;
        Some([(GREYS[0] + (GREYS[1] - GREYS[0]) * (point.intensity - low) / (high - low)) as u8; 3])
    }
}
