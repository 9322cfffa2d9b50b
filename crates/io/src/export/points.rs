//! Point clouds as binary PLY and PCD, which PCL, Open3D, MeshLab and CloudCompare read.

use std::io::{self, Write};

/// One value for each point.
pub enum Column {
    /// With its name.
    Floats(&'static str, Vec<f32>),
    /// With its name.
    Words(&'static str, Vec<u16>),
    /// Red, green and blue.
    Colours(Vec<[u8; 3]>),
}

/// Points by their properties, which all have the same length.
pub struct Points(pub Vec<Column>);

impl Points {
    /// With `x y z`.
    pub fn new(positions: impl Iterator<Item = [f32; 3]> + Clone) -> Self {
        Self(
            ["x", "y", "z"]
                .into_iter()
                .enumerate()
                .map(|(axis, name)| {
                    Column::Floats(name, positions.clone().map(|point| point[axis]).collect())
                })
                .collect(),
        )
    }

    /// Writes them as vertices.
    pub fn write_ply(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {}", self.count())?;
        for column in &self.0 {
            match column {
                Column::Floats(name, _) => writeln!(out, "property float {name}")?,
                Column::Words(name, _) => writeln!(out, "property ushort {name}")?,
                Column::Colours(_) => {
                    writeln!(out, "property uchar red\nproperty uchar green\nproperty uchar blue")?
                }
            }
        }
        writeln!(out, "end_header")?;
        out.write_all(&self.rows(false))
    }

    /// Writes them with PCL's own types: a colour is one float, and an integer has 32 bits.
    pub fn write_pcd(&self, out: &mut impl Write) -> io::Result<()> {
        let line = |word: &dyn Fn(&Column) -> &str| self.0.iter().map(word).collect::<Vec<_>>().join(" ");
        let types = line(&|column| if matches!(column, Column::Words(..)) { "U" } else { "F" });
        writeln!(
            out,
            "VERSION 0.7\nFIELDS {}\nSIZE {}\nTYPE {types}\nCOUNT {}",
            line(&Column::name),
            line(&|_| "4"),
            line(&|_| "1")
        )?;
        writeln!(out, "WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA binary", self.count())?;
        out.write_all(&self.rows(true))
    }

    /// Point after point. With `as_pcl`, each property takes four bytes, as in a `PointCloud2` for RViz too.
    pub fn rows(&self, as_pcl: bool) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (point, column) in
            (0..self.count()).flat_map(|point| self.0.iter().map(move |column| (point, column)))
        {
            match column {
                Column::Floats(_, values) => bytes.extend(values[point].to_le_bytes()),
                Column::Words(_, values) if as_pcl => bytes.extend(u32::from(values[point]).to_le_bytes()),
                Column::Words(_, values) => bytes.extend(values[point].to_le_bytes()),
                Column::Colours(values) if as_pcl => {
                    bytes.extend([values[point][2], values[point][1], values[point][0], 0])
                }
                Column::Colours(values) => bytes.extend(values[point]),
            }
        }
        bytes
    }

    fn count(&self) -> usize {
        if let Some(Column::Floats(_, values)) = self.0.first() { values.len() } else { 0 }
    }
}

impl Column {
    /// As PCL and RViz know it.
    pub fn name(&self) -> &str {
        match self {
            Self::Floats(name, _) | Self::Words(name, _) => name,
            Self::Colours(_) => "rgb",
        }
    }
}
