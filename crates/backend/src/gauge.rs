//! The motions of the whole window that no sensor measures: a turn about the vertical, and a shift.

use nalgebra::{DMatrix, Vector1};
use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_solver::{Id, Key, Values};

use crate::state::SpeedAndBias;

/// The turn, then the shifts along x, y and z.
const MOTIONS: usize = 4;

/// The steps of the `pivot`, and of those other variables that move with the world, under each of the motions.
pub(crate) fn rigid_motions(
    values: &Values,
    pivot: Key<Pose>,
    ids: impl Iterator<Item = Id>,
) -> Vec<(Id, DMatrix<f64>)> {
    let centre = values[pivot].translation.vector;
    let steps_of = |id: Id| {
        if let Some(pose) = values.get::<Pose>(id) {
            return Some(of_pose(pose, &centre));
        }
        if let Some(state) = values.get::<SpeedAndBias>(id) {
            let mut steps = DMatrix::zeros(state.len(), MOTIONS);
            steps.fixed_view_mut::<3, 1>(0, 0).copy_from(&Vec3::z().cross(&state.xyz()));
            return Some(steps);
        }
        // The window's only scalar is the height of level ground.
        values.get::<Vector1<f64>>(id).map(|_| DMatrix::from_row_slice(1, MOTIONS, &[0.0, 0.0, 0.0, 1.0]))
    };
    let others = ids.filter(|&id| id != pivot.id());
    std::iter::once(pivot.id()).chain(others).filter_map(|id| Some((id, steps_of(id)?))).collect()
}

fn of_pose(pose: &Pose, centre: &Vec3) -> DMatrix<f64> {
    let own_from_world = so3::matrix(&pose.rotation).transpose();
    let swing = Vec3::z().cross(&(pose.translation.vector - centre));
    let mut steps = DMatrix::zeros(6, MOTIONS);
    steps.fixed_view_mut::<3, 1>(0, 0).copy_from(&(own_from_world * Vec3::z()));
    steps.fixed_view_mut::<3, 1>(3, 0).copy_from(&(own_from_world * swing));
    steps.fixed_view_mut::<3, 3>(3, 1).copy_from(&own_from_world);
    steps
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector4;
    use surefoot_geometry::numerical_jacobian;

    use super::*;

    #[test]
    fn the_steps_of_a_pose_are_those_of_a_rigid_motion() {
        let pose = Pose::new(Vec3::new(3.0, -1.0, 0.5), Vec3::new(0.2, -0.4, 1.1));
        let centre = Vec3::new(1.0, 2.0, 0.3);
        let moved = |by: &Vector4<f64>| {
            let turn = Pose::new(centre + by.fixed_rows::<3>(1), Vec3::z() * by.x);
            turn * Pose::from(-centre) * pose
        };
        assert!((numerical_jacobian(&Vector4::zeros(), moved) - of_pose(&pose, &centre)).amax() < 1e-6);
    }
}
