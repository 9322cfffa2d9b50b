//! How a sensor differs from the calibration that it was given.

use std::ops::Range;

use nalgebra::SVector;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Manifold, Mat3, Mat6, Pose, so3};

/// One thing that can be calibrated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// About the sensor's own axes, in rad.
    Rotation,
    /// Along the axes that it was given, in m.
    Position,
    /// Along x and y, as a share of the given focal length.
    Focal,
    /// The principal point, in units of the given focal length.
    Centre,
    /// Seconds to add to its stamps.
    TimeOffset,
    /// Seconds from an image's first row to its last.
    Readout,
    /// The share by which depths are to be lengthened.
    Scale,
    /// Row after row, what is added to the identity to make the matrix that corrects the gyro's scales and axes.
    GyroMatrix,
    /// The same for the accelerometer.
    AccelMatrix,
}

impl Quantity {
    /// In the order of an [`Adjustment`]'s entries.
    pub const ALL: [Self; 9] = [
        Self::Rotation,
        Self::Position,
        Self::Focal,
        Self::Centre,
        Self::TimeOffset,
        Self::Readout,
        Self::Scale,
        Self::GyroMatrix,
        Self::AccelMatrix,
    ];

    /// Its entries of an [`Adjustment`].
    pub const fn rows(self) -> Range<usize> {
        match self {
            Self::Rotation => 0..3,
            Self::Position => 3..6,
            Self::Focal => 6..8,
            Self::Centre => 8..10,
            Self::TimeOffset => 10..11,
            Self::Readout => 11..12,
            Self::Scale => 12..13,
            Self::GyroMatrix => 13..22,
            Self::AccelMatrix => 22..31,
        }
    }

    /// A change of this size moves the map by about a centimetre, or is more than a sound IMU has. The user is told.
    pub fn large(self) -> f64 {
        match self {
            Self::Rotation => 0.25_f64.to_radians(),
            Self::Position => 0.01,
            Self::Focal | Self::Centre | Self::Scale => 0.005,
            Self::TimeOffset | Self::Readout => 0.005,
            Self::GyroMatrix | Self::AccelMatrix => 0.03,
        }
    }
}

/// A number for each entry of each [`Quantity`]: a change of the given calibration, or its standard deviation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Adjustment(pub SVector<f64, { Adjustment::DIM }>);

impl Adjustment {
    /// The number of entries.
    pub const DIM: usize = 31;

    /// With one value for all entries of each listed quantity.
    pub fn uniform(values: &[(Quantity, f64)]) -> Self {
        let mut own = Self::default();
        values.iter().for_each(|&(quantity, value)| own.get_mut(quantity).fill(value));
        own
    }

    /// The entries of one quantity.
    pub fn get(&self, quantity: Quantity) -> &[f64] {
        &self.0.as_slice()[quantity.rows()]
    }

    /// The same, to change them.
    pub fn get_mut(&mut self, quantity: Quantity) -> &mut [f64] {
        &mut self.0.as_mut_slice()[quantity.rows()]
    }

    /// The length of one quantity.
    pub fn size(&self, quantity: Quantity) -> f64 {
        self.get(quantity).iter().map(|value| value * value).sum::<f64>().sqrt()
    }

    /// Whether it could be true of a sensor whose calibration was a first guess.
    pub fn is_plausible(&self) -> bool {
        let limit =
            |quantity| if matches!(quantity, Quantity::Rotation | Quantity::Position) { 1.5 } else { 0.3 };
        Quantity::ALL.into_iter().all(|quantity| self.size(quantity) < limit(quantity))
    }

    /// The same without its time offset and its readout.
    pub fn geometry(mut self) -> Self {
        self.get_mut(Quantity::TimeOffset).fill(0.0);
        self.get_mut(Quantity::Readout).fill(0.0);
        self
    }

    /// By how many large changes it differs from another, in the quantity that differs most.
    pub fn distance(&self, other: &Self) -> f64 {
        let change = Self(self.0 - other.0);
        Quantity::ALL.iter().map(|&own| change.size(own) / own.large()).fold(0.0, f64::max)
    }

    /// The adjusted pose of a sensor in any frame.
    pub fn extrinsics(&self, given: &Pose) -> Pose {
        given.retract(&self.0.as_slice()[..Pose::DIM])
    }

    /// The derivative of a step of those extrinsics by the rotation and the position.
    pub fn extrinsics_jacobian(&self) -> Mat6 {
        let turn = self.0.fixed_rows::<3>(0).into();
        let mut jacobian = Mat6::zeros();
        jacobian.fixed_view_mut::<3, 3>(0, 0).copy_from(&so3::right_jacobian(&turn));
        jacobian.fixed_view_mut::<3, 3>(3, 3).copy_from(&so3::matrix(&so3::exp(&turn)).transpose());
        jacobian
    }

    /// The adjusted intrinsics, at any resolution.
    pub fn intrinsics(&self, given: &Intrinsics) -> Intrinsics {
        let pixels =
            |quantity: Quantity| given.focal.component_mul(&self.0.fixed_rows::<2>(quantity.rows().start));
        Intrinsics {
            focal: given.focal + pixels(Quantity::Focal),
            centre: given.centre + pixels(Quantity::Centre),
            ..*given
        }
    }

    /// In s.
    pub fn time_offset(&self) -> f64 {
        self.get(Quantity::TimeOffset)[0]
    }

    /// In s, beyond the given one.
    pub fn readout(&self) -> f64 {
        self.get(Quantity::Readout)[0]
    }

    /// The matrices that correct the gyro's readings and the accelerometer's.
    pub fn imu_matrices(&self) -> [Mat3; 2] {
        [Quantity::GyroMatrix, Quantity::AccelMatrix]
            .map(|own| Mat3::identity() + Mat3::from_row_slice(self.get(own)))
    }

    /// The factor on every depth.
    pub fn scale(&self) -> f64 {
        1.0 + self.get(Quantity::Scale)[0]
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{Vec3, Vec6, numerical_jacobian};

    use super::*;

    #[test]
    fn jacobian_matches_differences() {
        let given = Pose::new(Vec3::new(0.3, -0.1, 0.2), Vec3::new(1.0, 0.4, -0.7));
        let of = |step: &Vec6| Adjustment(step.fixed_resize(0.0));
        let at = Vec6::new(0.2, -0.1, 0.3, 0.02, 0.05, -0.04);
        let numerical = numerical_jacobian(&at, |step| of(step).extrinsics(&given));
        assert!((numerical - of(&at).extrinsics_jacobian()).amax() < 1e-8);
    }
}
