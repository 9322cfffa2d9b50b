//! Point clouds as binary PLY and PCD, which PCL, Open3D, MeshLab and CloudCompare read.

use std::io::{self, Write};

/// How one property is read from a point.
type Getter<'a, T, V> = Box<dyn Fn(&T) -> V + 'a>;

enum Column<'a, T> {
    Floats(&'static str, Getter<'a, T, f32>),
    Integers(&'static str, Getter<'a, T, u16>),
    Colours(Getter<'a, T, [u8; 3]>),
}

/// Points, with the properties that are written of each.
pub struct Points<'a, T> {
    items: &'a [T],
    columns: Vec<Column<'a, T>>,
}

impl<'a, T: 'a> Points<'a, T> {
    /// With the properties `x y z`.
    pub fn new(items: &'a [T], position: fn(&T) -> [f32; 3]) -> Self {
        let axes = ["x", "y", "z"].into_iter().enumerate();
        axes.fold(Self { items, columns: Vec::new() }, |own, (axis, name)| {
            own.floats(name, move |item| position(item)[axis])
        })
    }

    /// Adds a property of 32-bit floats.
    pub fn floats(self, name: &'static str, value: impl Fn(&T) -> f32 + 'a) -> Self {
        self.with(Column::Floats(name, Box::new(value)))
    }

    /// Adds a property of 16-bit integers.
    pub fn integers(self, name: &'static str, value: impl Fn(&T) -> u16 + 'a) -> Self {
        self.with(Column::Integers(name, Box::new(value)))
    }

    /// Adds red, green and blue.
    pub fn colours(self, value: impl Fn(&T) -> [u8; 3] + 'a) -> Self {
        self.with(Column::Colours(Box::new(value)))
    }

    /// The properties' names, as PCL and RViz know them.
    pub fn names(&self) -> Vec<&'static str> {
        self.columns.iter().map(Column::name).collect()
    }

    /// Writes a PLY file of vertices.
    pub fn write_ply(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {}", self.items.len())?;
        for column in &self.columns {
            match column {
                Column::Floats(name, _) => writeln!(out, "property float {name}")?,
                Column::Integers(name, _) => writeln!(out, "property ushort {name}")?,
                Column::Colours(_) => {
                    writeln!(out, "property uchar red\nproperty uchar green\nproperty uchar blue")?
                }
            }
        }
        writeln!(out, "end_header")?;
        self.write_rows(out, false)
    }

    /// Writes a PCD file, with PCL's own types: a colour is one float, and an integer has 32 bits.
    pub fn write_pcd(&self, out: &mut impl Write) -> io::Result<()> {
        let line = |word: &dyn Fn(&Column<T>) -> &'static str| {
            self.columns.iter().map(word).collect::<Vec<_>>().join(" ")
        };
        let types = line(&|column| if matches!(column, Column::Integers(..)) { "U" } else { "F" });
        writeln!(
            out,
            "VERSION 0.7\nFIELDS {}\nSIZE {}\nTYPE {types}\nCOUNT {}",
            line(&|column| column.name()),
            line(&|_| "4"),
            line(&|_| "1")
        )?;
        writeln!(
            out,
            "WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA binary",
            self.items.len()
        )?;
        self.write_rows(out, true)
    }

    /// Writes only the data, point after point. With `as_pcl`, each property takes four bytes, as in a `PointCloud2` for RViz too.
    pub fn write_rows(&self, out: &mut impl Write, as_pcl: bool) -> io::Result<()> {
        let mut cells =
            self.items.iter().flat_map(|item| self.columns.iter().map(move |column| (item, column)));
        cells.try_for_each(|(item, column)| match column {
            Column::Floats(_, value) => out.write_all(&value(item).to_le_bytes()),
            Column::Integers(_, value) if as_pcl => out.write_all(&u32::from(value(item)).to_le_bytes()),
            Column::Integers(_, value) => out.write_all(&value(item).to_le_bytes()),
            Column::Colours(value) if as_pcl => {
                let [red, green, blue] = value(item);
                out.write_all(&[blue, green, red, 0])
            }
            Column::Colours(value) => out.write_all(&value(item)),
        })
    }

    fn with(mut self, column: Column<'a, T>) -> Self {
        self.columns.push(column);
        self
    }
}

impl<T> Column<'_, T> {
    fn name(&self) -> &'static str {
        match self {
            Self::Floats(name, _) | Self::Integers(name, _) => name,
            Self::Colours(_) => "rgb",
        }
    }
}
