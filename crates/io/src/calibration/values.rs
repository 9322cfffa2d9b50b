//! Typed values from the tree of a YAML or JSON file.

use nalgebra::{Matrix4, RowVector4};
use serde_json::Value;
use surefoot_geometry::{Mat3, Pose, Vec3, alignment, pose};
use surefoot_types::ImuNoise;

use crate::error::{Malformed, Parsed};
use crate::limits;

/// The largest entry of `RᵀR - I` for a rotation. It lets a matrix pass that was typed with few digits.
const ORTHONORMALITY_TOLERANCE: f64 = 0.01;

/// The numbers under a key: one, a list, a list of rows, or a matrix with `data`.
pub(super) fn numbers(node: &Value, key: &str) -> Parsed<Vec<f64>> {
    fn collect(node: &Value, found: &mut Vec<f64>) -> Option<()> {
        match node {
            Value::Array(items) => items.iter().try_for_each(|item| collect(item, found))?,
            Value::Object(matrix) => collect(matrix.get("data")?, found)?,
            Value::String(text) => found.push(text.parse().ok()?),
            _ => found.push(node.as_f64()?),
        }
        Some(())
    }
    let node = node.get(key).ok_or_else(|| Malformed(format!("`{key}` is missing")))?;
    let mut found = Vec::new();
    collect(node, &mut found)
        .filter(|()| found.iter().all(|value| limits::is_in_range(*value)))
        .map(|()| found)
        .ok_or_else(|| Malformed(format!("`{key}` holds something that is not a number below 1e20")))
}

/// The numbers under a key, which must be `N`.
pub(super) fn exactly<const N: usize>(node: &Value, key: &str) -> Parsed<[f64; N]> {
    numbers(node, key)?
        .try_into()
        .map_err(|found: Vec<f64>| Malformed(format!("`{key}` has {} numbers, not {N}", found.len())))
}

pub(super) fn word(node: &Value, key: &str) -> Option<String> {
    node.get(key)?.as_str().map(str::to_owned)
}

/// The one number under a key.
pub(super) fn number(node: &Value, key: &str) -> Parsed<f64> {
    exactly(node, key).map(|[value]| value)
}

pub(super) fn number_or(node: &Value, key: &str, default: f64) -> Parsed<f64> {
    node.get(key).map_or(Ok(default), |_| number(node, key))
}

/// The `N` numbers under a key that may be missing.
pub(super) fn or_zeros<const N: usize>(node: &Value, key: &str) -> Parsed<[f64; N]> {
    node.get(key).map_or(Ok([0.0; N]), |_| exactly(node, key))
}

/// The one number under each of these keys.
pub(super) fn named<const N: usize>(node: &Value, keys: [impl AsRef<str>; N]) -> Parsed<[f64; N]> {
    let mut values = [0.0; N];
    for (value, key) in values.iter_mut().zip(keys) {
        *value = number(node, key.as_ref())?;
    }
    Ok(values)
}

/// The rigid transform under a key, as a 4 x 4 matrix by rows or as its first three rows. None if the key is missing.
pub(super) fn transform(node: &Value, key: &str) -> Parsed<Option<Pose>> {
    if node.get(key).is_none() {
        return Ok(None);
    }
    let rows = match exactly::<12>(node, key) {
        Ok(three) => [&three[..], &[0.0, 0.0, 0.0, 1.0]].concat(),
        Err(_) => exactly::<16>(node, key)?.into(),
    };
    rigid(&Matrix4::from_row_slice(&rows), key).map(Some)
}

/// The transform that a matrix is. `key` names it in a refusal.
pub(super) fn rigid(matrix: &Matrix4<f64>, key: &str) -> Parsed<Pose> {
    let rotation: Mat3 = matrix.fixed_view::<3, 3>(0, 0).into();
    let translation = Vec3::from(matrix.fixed_view::<3, 1>(0, 3));
    let refuse = |fault: &str| Err(Malformed(format!("`{key}` is no rotation with a translation: {fault}")));
    if (matrix.row(3) - RowVector4::new(0.0, 0.0, 0.0, 1.0)).amax() > 1e-6 {
        return refuse("its last row is not 0 0 0 1");
    }
    if (rotation.tr_mul(&rotation) - Mat3::identity()).amax() > ORTHONORMALITY_TOLERANCE {
        return refuse("its axes are not of unit length and at right angles");
    }
    if rotation.determinant() < 0.0 {
        return refuse("it mirrors");
    }
    Ok(pose(alignment::nearest_rotation(&rotation), translation))
}

/// One tool's keys for an IMU's noise densities and bias random walks.
pub(super) struct NoiseKeys {
    pub(super) gyro: &'static str,
    pub(super) accel: &'static str,
    pub(super) gyro_walk: &'static str,
    pub(super) accel_walk: &'static str,
}

impl NoiseKeys {
    pub(super) fn any_in(&self, node: &Value) -> bool {
        [self.gyro, self.accel, self.gyro_walk, self.accel_walk].iter().any(|key| node.get(key).is_some())
    }

    /// Where a key has a value for each axis, the largest counts.
    pub(super) fn read(&self, node: &Value) -> Parsed<ImuNoise> {
        let largest = |key: &str| {
            let value = numbers(node, key)?.into_iter().fold(0.0, f64::max);
            if value > 0.0 { Ok(value) } else { Err(Malformed(format!("`{key}` is not above zero"))) }
        };
        Ok(ImuNoise {
            gyro: largest(self.gyro)?,
            accel: largest(self.accel)?,
            gyro_walk: largest(self.gyro_walk)?,
            accel_walk: largest(self.accel_walk)?,
            aliasing: 0.0,
        })
    }
}
