//! Robust losses, which keep a wrong measurement from ruling the result.

/// How a residual's length becomes a cost. Each width is in standard deviations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Loss {
    /// Half the square.
    #[default]
    Squared,
    /// Linear beyond its width.
    Huber(f64),
    /// Logarithmic beyond its width.
    Cauchy(f64),
    /// Dynamic covariance scaling (Agarwal et al., 2013): squared within its width, and bounded beyond.
    Dcs(f64),
}

impl Loss {
    pub(crate) fn width(self) -> f64 {
        match self {
            Self::Squared => f64::INFINITY,
            Self::Huber(width) | Self::Cauchy(width) | Self::Dcs(width) => width,
        }
    }

    /// The cost and weight of a squared length, with the squared width `widening` times its own.
    pub(crate) fn apply(self, squared: f64, widening: f64) -> (f64, f64) {
        let knee = self.width().powi(2) * widening;
        match self {
            Self::Huber(_) if squared > knee => {
                ((knee * squared).sqrt() - 0.5 * knee, (knee / squared).sqrt())
            }
            Self::Cauchy(_) => (0.5 * knee * (squared / knee).ln_1p(), knee / (knee + squared)),
            Self::Dcs(_) if squared > knee => {
                let scale = 2.0 * knee / (knee + squared);
                (knee * (1.5 - scale), scale * scale)
            }
            _ => (0.5 * squared, 1.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_is_the_slope_of_the_cost() {
        for loss in [Loss::Squared, Loss::Huber(2.0), Loss::Cauchy(2.0), Loss::Dcs(2.0)] {
            for squared in [0.1, 3.0, 4.0, 5.0, 400.0] {
                let slope = (loss.apply(squared + 1e-6, 1.0).0 - loss.apply(squared - 1e-6, 1.0).0) / 1e-6;
                assert!((slope - loss.apply(squared, 1.0).1).abs() < 1e-5, "{loss:?} at {squared}");
            }
        }
    }
}
