//! Single-precision arithmetic, written so that the compiler turns loops over it into vector instructions.

use nalgebra::Matrix3;

/// A direction, or an offset from a known place nearby, for which single precision is enough.
pub(crate) type Vec3f = nalgebra::Vector3<f32>;

/// The same as `norm`.
#[inline(always)]
pub(crate) fn length(offset: &Vec3f) -> f32 {
    (offset.x * offset.x + offset.y * offset.y + offset.z * offset.z).sqrt()
}

/// A matrix times a point.
#[inline(always)]
pub(crate) fn product(matrix: &Matrix3<f32>, [x, y, z]: [f32; 3]) -> Vec3f {
    let [first, second, third] = matrix.data.0;
    let along = |axis: usize| first[axis] * x + second[axis] * y + third[axis] * z;
    Vec3f::new(along(0), along(1), along(2))
}

/// A value's whole part, within `0..count` even for a NaN. A saturating cast has no vector instruction.
#[inline(always)]
pub(crate) fn index_below(value: f32, count: usize) -> u32 {
    let value = if value > 0.5 { value - 0.5 } else { 0.0 };
    let value = if value < (count - 1) as f32 { value } else { (count - 1) as f32 };
    // Adding 2²³ rounds it into the lowest bits.
    (value + 8_388_608.0).to_bits() & 0xffff
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_is_the_whole_part_and_always_within_bounds() {
        let values = [0.2, 0.7, 1.01, 41.99, 95.5, 96.0, 1e9, -3.0, f32::INFINITY, f32::NAN];
        assert_eq!(values.map(|value| index_below(value, 96)), [0, 0, 1, 41, 95, 95, 95, 0, 95, 0]);
    }
}
