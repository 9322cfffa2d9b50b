//! Point clouds as binary PLY, which PCL, Open3D, MeshLab and CloudCompare read.

use std::io::{self, Write};

/// Writes vertices with `x y z`.
pub fn write_points(out: &mut impl Write, points: &[[f32; 3]]) -> io::Result<()> {
    writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {}", points.len())?;
    writeln!(out, "property float x\nproperty float y\nproperty float z\nend_header")?;
    points.as_flattened().iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}
