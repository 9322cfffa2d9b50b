//! One camera's calibration, as the window holds it.

use nalgebra::{Matrix2, Matrix3x4, SVector, Vector2};
use surefoot_geometry::{Pose, Vec3, tangents};
use surefoot_solver::{Key, Values};
use surefoot_types::{Adjustment, Feature, Lens, Shutter};

use crate::window::Window;

/// What is known beforehand of the time offset, in s.
const TIME_OFFSET_SIGMA: f64 = 0.01;
/// Of the readout, in s. Most rolling shutters take 10 to 30 ms.
const READOUT_SIGMA: f64 = 0.015;
/// Of either, if nothing is calibrated.
const HELD_SIGMA: f64 = 1e-7;

/// The rotation, position, focal lengths and centre of an [`Adjustment`].
pub(super) type Geometry = SVector<f64, 10>;
/// The time offset and the whole readout, in s.
pub(super) type Timing = Vector2<f64>;

#[derive(Clone, Debug)]
pub(super) struct Camera {
    /// Its extrinsics on the body, as they were given.
    pub(super) given: Pose,
    /// Those in use.
    pub(super) body_from_camera: Pose,
    /// None until its front end has told it.
    pub(super) lens: Option<Lens>,
    pub(super) adjustment: Adjustment,
    /// The parameter that holds the adjustment, if that is estimated.
    pub(super) geometry: Option<Key<Geometry>>,
    /// A variable of every solve.
    pub(super) timing: Key<Timing>,
    /// What the timing starts from in a new window.
    first_timing: Timing,
}

impl Camera {
    pub(super) fn new(given: Pose, is_estimated: bool, window: &mut Window) -> Self {
        Self {
            given,
            body_from_camera: given,
            lens: None,
            adjustment: Adjustment::default(),
            geometry: is_estimated.then(|| window.values_mut().insert_parameter(Geometry::zeros())),
            timing: add_timing(Timing::zeros(), is_estimated, window),
            first_timing: Timing::zeros(),
        }
    }

    /// Makes its variables again in a new window.
    pub(super) fn renew(&mut self, window: &mut Window) {
        let geometry = self.adjustment.0.fixed_resize(0.0);
        self.geometry = self.geometry.map(|_| window.values_mut().insert_parameter(geometry));
        self.timing = add_timing(self.first_timing, self.geometry.is_some(), window);
    }

    /// Starts the timing anew, from what an adjustment says of it. No factor may hold the old variable.
    pub(super) fn restart_timing(&mut self, adjustment: &Adjustment, window: &mut Window) {
        self.first_timing = self.timing_of(adjustment);
        self.timing = add_timing(self.first_timing, self.geometry.is_some(), window);
    }

    /// Returns whether the geometry has changed.
    pub(super) fn adjust(&mut self, adjustment: &Adjustment, values: &mut Values) -> bool {
        self.first_timing = self.timing_of(adjustment);
        let geometry = adjustment.0.fixed_resize(0.0);
        let Some(key) = self.geometry.filter(|key| values[*key] != geometry) else { return false };
        values[key] = geometry;
        self.adjustment = Adjustment(geometry.fixed_resize(0.0));
        self.body_from_camera = adjustment.extrinsics(&self.given);
        true
    }

    /// The readout that was given, in s.
    pub(super) fn given_readout(&self) -> f64 {
        self.lens.map_or(0.0, |lens| lens.readout)
    }

    /// A feature's row, from -0.5 to 0.5. Without a lens, all count as the middle one.
    pub(super) fn row(&self, feature: &Feature) -> f64 {
        self.lens.map_or(0.0, |lens| Shutter::row(feature.pixel[1], lens.intrinsics.size[1]))
    }

    /// A bearing that was made with the given intrinsics, under the adjusted ones.
    pub(super) fn adjusted(&self, bearing: &Vec3) -> Vec3 {
        let adjusted =
            self.free_lens().filter(|_| self.adjustment != Adjustment::default()).and_then(|lens| {
                self.adjustment.intrinsics(&lens.intrinsics).unproject(&lens.intrinsics.project(bearing)?)
            });
        adjusted.unwrap_or(*bearing)
    }

    /// The derivative of a fixed pixel's bearing by the adjustment's focal lengths and centre.
    pub(super) fn bearing_jacobian(&self, bearing: &Vec3) -> Option<Matrix3x4<f64>> {
        /// Of the forward differences, in rad.
        const STEP: f64 = 1e-7;

        let given = self.free_lens()?.intrinsics;
        let intrinsics = self.adjustment.intrinsics(&given);
        let axes = tangents(bearing);
        let pixel = intrinsics.project(bearing)?;
        let slope = |axis: &Vec3| Some((intrinsics.project(&(bearing + axis * STEP))? - pixel) / STEP);
        let by_angles = Matrix2::from_columns(&[slope(&axes[0])?, slope(&axes[1])?]);
        let by_centre = -nalgebra::Matrix3x2::from_columns(&axes)
            * by_angles.try_inverse()?
            * Matrix2::from_diagonal(&given.focal);
        let by_focal =
            by_centre * Matrix2::from_diagonal(&(pixel - intrinsics.centre).component_div(&intrinsics.focal));
        Some(Matrix3x4::from_fn(|i, j| if j < 2 { by_focal[(i, j)] } else { by_centre[(i, j - 2)] }))
    }

    fn free_lens(&self) -> Option<&Lens> {
        self.lens.as_ref().filter(|lens| !lens.is_fixed)
    }

    fn timing_of(&self, adjustment: &Adjustment) -> Timing {
        Timing::new(adjustment.time_offset(), self.given_readout() + adjustment.readout())
    }
}

fn add_timing(mean: Timing, is_estimated: bool, window: &mut Window) -> Key<Timing> {
    window.add_calibration(
        mean,
        &if is_estimated { [TIME_OFFSET_SIGMA, READOUT_SIGMA] } else { [HELD_SIGMA; 2] },
    )
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector4;
    use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
    use surefoot_geometry::numerical_jacobian;

    use super::*;

    #[test]
    fn jacobian_matches_differences() {
        let intrinsics = Intrinsics {
            focal: Pixel::new(300.0, 310.0),
            centre: Pixel::new(320.0, 200.0),
            size: [640, 400],
            model: Model::Equidistant([-0.03, 0.002, 0.0, 0.0]),
        };
        let with = |lens: &Vector4<f64>| {
            let mut camera = Camera::new(Pose::identity(), true, &mut Window::default());
            camera.lens = Some(Lens { intrinsics, readout: 0.0, is_fixed: false, has_events: false });
            camera.adjustment.0.fixed_rows_mut::<4>(6).copy_from(lens);
            camera
        };
        let at = Vector4::new(0.02, -0.01, 0.015, 0.03);
        let given = Vec3::new(0.6, -0.3, 0.7).normalize();
        let numerical = numerical_jacobian(&at, |lens| with(lens).adjusted(&given));
        let analytic = with(&at).bearing_jacobian(&with(&at).adjusted(&given));
        assert!(analytic.is_some_and(|analytic| (numerical - analytic).amax() < 1e-5));
    }
}
