//! How perspective bends the flow within a patch.
//!
//! An affine alignment follows the mean of a patch's pixels. On a slanted surface that the camera approaches, the near
//! side of the patch speeds up more than the far side lags, so that mean outruns the point at the centre. The path then
//! comes out too long, by the patch's variance over its squared distance from the surface's horizon. That matters for the
//! large patches of a coarse event camera.

use nalgebra::{SMatrix, SVector, Vector2};

/// The flow is fitted over the neighbours within about this many pixels.
const REACH: f32 = 35.0;
/// A flow's standard deviation around a plane's, in pixels. It allows for surfaces that are no planes.
const FLOW_SIGMA: f32 = 0.4;
/// The standard deviation of the bend before any flow is seen, in 1/px.
const BEND_SIGMA: f32 = 1e-3;

/// A track's step between two frames, less what the camera's turn explains.
#[derive(Clone, Copy)]
pub(crate) struct Parallax {
    /// Where it is now.
    pub(crate) pixel: Vector2<f32>,
    /// In pixels.
    pub(crate) flow: Vector2<f32>,
}

/// A plane's flow at an offset `d` from a pixel is `a + A d + (q · d) d`. This is that bend `q`, in 1/px.
pub(crate) fn bend_at(pixel: &Vector2<f32>, all: &[Parallax]) -> Vector2<f32> {
    // In units of the reach. The affine part's prior only keeps the system solvable.
    let prior =
        |term: usize| if term < 6 { 1e-4 } else { (FLOW_SIGMA / (BEND_SIGMA * REACH * REACH)).powi(2) };
    let mut information = SMatrix::<f32, 8, 8>::from_diagonal(&SVector::from_fn(|term, _| prior(term)));
    let mut gradient = SVector::<f32, 8>::zeros();
    for other in all {
        let offset = (other.pixel - pixel) / REACH;
        // A biweight that ends at twice the reach.
        let weight = (1.0 - offset.norm_squared() / 4.0).max(0.0).powi(2);
        if weight > 0.0 {
            let [x, y] = offset.into();
            let rows = [[1.0, x, y, 0.0, 0.0, 0.0, x * x, x * y], [0.0, 0.0, 0.0, 1.0, x, y, x * y, y * y]];
            for (row, flow) in rows.map(SVector::from).iter().zip(&other.flow) {
                information.ger(weight, row, row, 1.0);
                gradient += row * (weight * flow);
            }
        }
    }
    information
        .cholesky()
        .map_or_else(Vector2::zeros, |own| own.solve(&gradient).fixed_rows::<2>(6) / (REACH * REACH))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_over_a_floor_bends_the_flow_by_its_length_over_the_cameras_height() {
        let [focal, height, step] = [220.0, 0.4, 0.04];
        let parallax = |number: u16| {
            let pixel =
                Vector2::new(f32::from(number % 9) * 22.0 - 90.0, f32::from(number / 9) * 19.0 + 10.0);
            let depth = focal * height / pixel.y;
            Parallax { pixel, flow: pixel - pixel * depth / (depth + step) }
        };
        let all: Vec<Parallax> = (0..63).map(parallax).collect();
        let bend = bend_at(&Vector2::new(0.0, 60.0), &all) * focal * height / step;
        assert!(bend.x.abs() < 0.02 && (0.85..1.0).contains(&bend.y), "{bend}");
        assert_eq!(bend_at(&Vector2::new(0.0, 600.0), &all), Vector2::zeros());
    }
}
