//! A Gaussian process on SE(3) with a white-noise-on-acceleration (WNOA) prior, between two of its states
//! (Anderson and Barfoot, 2015).
//!
//! In the first state's frame the motion is a local twist, whose mean is the cubic Hermite spline through both states.

use nalgebra::SMatrix;

use crate::{Mat6, Pose, Vec6, se3};

/// A Jacobian by the steps of the first pose, its velocity, the second pose and its velocity.
pub type ByStates<const ROWS: usize> = SMatrix<f64, ROWS, 24>;

/// A pose and its velocity along its own axes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Knot {
    /// The pose.
    pub pose: Pose,
    /// In rad/s and m/s.
    pub velocity: Vec6,
}

/// The trajectory from one knot to the next.
pub struct Segment {
    start: Knot,
    /// In s.
    length: f64,
    start_from_end: Pose,
    /// The logarithm of `start_from_end`.
    twist: Vec6,
    end_velocity: Vec6,
    /// The twist's rate at the end, to first order in the twist.
    end_rate: Vec6,
}

impl Segment {
    /// `length` is the time between them, in s.
    pub fn new([start, end]: [Knot; 2], length: f64) -> Self {
        let start_from_end = start.pose.inv_mul(&end.pose);
        let twist = se3::log(&start_from_end);
        let end_rate = end.velocity + se3::bracket(&twist) * end.velocity * 0.5;
        Self { start, length, start_from_end, twist, end_velocity: end.velocity, end_rate }
    }

    /// The mean, this many seconds after the start.
    pub fn at(&self, elapsed: f64) -> Knot {
        let s = elapsed / self.length;
        let twist = self.blend(self.weights(elapsed));
        let rate =
            self.blend([(1.0 - s) * (1.0 - 3.0 * s), 6.0 * s * (1.0 - s) / self.length, s * (3.0 * s - 2.0)]);
        Knot { pose: self.pose_at(elapsed), velocity: se3::right_jacobian(&twist) * rate }
    }

    /// The mean's pose alone.
    pub fn pose_at(&self, elapsed: f64) -> Pose {
        self.start.pose * se3::exp(&self.blend(self.weights(elapsed)))
    }

    /// The chain rule: turns a Jacobian by a step of [`Self::pose_at`] into one by the states.
    pub fn chain<const ROWS: usize>(&self, elapsed: f64, by_pose: &SMatrix<f64, ROWS, 6>) -> ByStates<ROWS> {
        let weights = self.weights(elapsed);
        let twist = self.blend(weights);
        let by_local_twist = by_pose * se3::right_jacobian(&twist);
        let mut jacobian = self.by_states(weights.map(|weight| by_local_twist * weight));
        let mut by_start = jacobian.fixed_columns_mut::<6>(0);
        by_start += by_pose * se3::adjoint(&se3::exp(&-twist));
        jacobian
    }

    /// The motion prior's whitened residuals with their Jacobians. `density` is the square root of the acceleration's
    /// power spectral density, in rad/s/√s and m/s/√s.
    pub fn prior(&self, density: &Vec6) -> [(Vec6, ByStates<6>); 2] {
        // Two independent parts: how the velocity changed, and how the twist differs from the mean velocity's.
        let time = self.length;
        let whiten = Mat6::from_diagonal(&density.map(f64::recip));
        let change = time.sqrt().recip();
        let bend = (12.0 / time.powi(3)).sqrt();
        [[-change, 0.0, change], [-0.5 * time * bend, bend, -0.5 * time * bend]].map(|weights| {
            (whiten * self.blend(weights), self.by_states(weights.map(|weight| whiten * weight)))
        })
    }

    /// The variance that the process has between two known states, for a unit density.
    pub fn conditional_variance(&self, elapsed: f64) -> f64 {
        (elapsed * (self.length - elapsed) / self.length).powi(3) / 3.0
    }

    /// The Hermite basis: the weights of the start's velocity, the whole twist, and its rate at the end.
    fn weights(&self, elapsed: f64) -> [f64; 3] {
        let s = elapsed / self.length;
        [elapsed * (1.0 - s) * (1.0 - s), s * s * (3.0 - 2.0 * s), elapsed * s * (s - 1.0)]
    }

    fn blend(&self, [of_velocity, of_twist, of_rate]: [f64; 3]) -> Vec6 {
        self.start.velocity * of_velocity + self.twist * of_twist + self.end_rate * of_rate
    }

    /// The Jacobian by the states, from those by the start's velocity, the whole twist and its rate at the end.
    fn by_states<const ROWS: usize>(
        &self,
        [by_velocity, by_twist, by_rate]: [SMatrix<f64, ROWS, 6>; 3],
    ) -> ByStates<ROWS> {
        let by_end = (by_twist - by_rate * se3::bracket(&self.end_velocity) * 0.5)
            * se3::log_jacobian(&self.start_from_end);
        let by_start = -by_end * se3::adjoint(&self.start_from_end.inverse());
        let by_end_velocity = by_rate + by_rate * se3::bracket(&self.twist) * 0.5;
        let mut jacobian = ByStates::<ROWS>::zeros();
        for (index, block) in [by_start, by_velocity, by_end, by_end_velocity].iter().enumerate() {
            jacobian.fixed_columns_mut::<6>(6 * index).copy_from(block);
        }
        jacobian
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_screw_is_followed_exactly_and_costs_nothing() {
        let velocity = Vec6::new(0.5, -1.0, 2.0, 1.0, 0.3, -0.4);
        let knot = |time: f64| Knot {
            pose: Pose::translation(1.0, 2.0, 3.0) * se3::exp(&(velocity * time)),
            velocity,
        };
        let segment = Segment::new([knot(0.0), knot(0.2)], 0.2);
        let between = segment.at(0.07);
        assert!(se3::log(&between.pose.inv_mul(&knot(0.07).pose)).norm() < 1e-12);
        assert!((between.velocity - velocity).norm() < 1e-12);
        assert!(segment.prior(&Vec6::repeat(1.0)).iter().all(|(residual, _)| residual.norm() < 1e-12));
    }
}
