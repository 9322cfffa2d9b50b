//! Point clouds, read by their declared fields.

use surefoot_types::Stamp;

use super::wire::{Reader, Writer};
use super::{Kind, Message};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// The bytes of a Livox `CustomPoint`: a time, `x y z`, a reflectivity, a tag and a line.
const LIVOX_POINT_BYTES: usize = 19;
/// A Livox time base further from the header's stamp is on the sensor's own clock, which no other topic shares. In s.
const MAX_LIVOX_CLOCK_OFFSET: f64 = 1.0;

/// A number's type, with `sensor_msgs/PointField`'s code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are Rust's own")]
pub enum Scalar {
    I8 = 1,
    U8,
    I16,
    U16,
    I32,
    U32,
    F32,
    F64,
    I64,
    U64,
}

impl Scalar {
    const ALL: [Self; 10] = [
        Self::I8,
        Self::U8,
        Self::I16,
        Self::U16,
        Self::I32,
        Self::U32,
        Self::F32,
        Self::F64,
        Self::I64,
        Self::U64,
    ];

    /// Its size in bytes.
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::F64 | Self::I64 | Self::U64 => 8,
        }
    }

    /// The number that `bytes` start with, or zero if they are too few.
    #[inline(always)]
    pub(crate) fn read(self, bytes: &[u8], big_endian: bool) -> f64 {
        macro_rules! read {
            ($type:ty) => {
                bytes.first_chunk().map_or(0.0, |&bytes| match big_endian {
                    true => <$type>::from_be_bytes(bytes) as f64,
                    false => <$type>::from_le_bytes(bytes) as f64,
                })
            };
        }
        match self {
            Self::I8 => read!(i8),
            Self::U8 => read!(u8),
            Self::I16 => read!(i16),
            Self::U16 => read!(u16),
            Self::I32 => read!(i32),
            Self::U32 => read!(u32),
            Self::F32 => read!(f32),
            Self::F64 => read!(f64),
            Self::I64 => read!(i64),
            Self::U64 => read!(u64),
        }
    }
}

/// One value of each point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its type.
    pub scalar: Scalar,
    /// Bytes from the start of the point.
    pub offset: usize,
}

impl Field {
    /// A field at a byte offset.
    pub fn new(name: &str, scalar: Scalar, offset: usize) -> Self {
        Self { name: name.to_owned(), scalar, offset }
    }

    /// `x`, `y` and `z` as floats, from a byte offset on.
    pub fn xyz(offset: usize) -> Vec<Self> {
        ["x", "y", "z"]
            .iter()
            .zip([0, 4, 8])
            .map(|(name, at)| Self::new(name, Scalar::F32, offset + at))
            .collect()
    }
}

/// A point at which the ray hit something.
#[derive(Clone, Copy)]
pub(crate) struct Return {
    pub(crate) position: [f32; 3],
    /// The value of its time field, in the cloud's own unit; zero without such a field.
    pub(crate) time: f64,
}

/// A cloud's layout, over its undecoded points.
#[derive(Clone, Debug)]
pub struct Cloud<'a> {
    pub(crate) stamp: Stamp,
    pub(crate) frame: String,
    pub(crate) fields: Vec<Field>,
    pub(crate) big_endian: bool,
    point_step: usize,
    width: usize,
    /// The bytes from one row to the next: enough for `width` points, and never zero.
    row_step: usize,
    data: &'a [u8],
}

impl<'a> Cloud<'a> {
    /// One row of little-endian points, `point_step` bytes each.
    pub fn new(stamp: Stamp, frame: &str, fields: Vec<Field>, point_step: usize, data: &'a [u8]) -> Self {
        let point_step = point_step.max(1);
        let row_step = data.len().max(1);
        let frame = frame.to_owned();
        let width = data.len().div_ceil(point_step);
        Self { stamp, frame, fields, big_endian: false, point_step, width, row_step, data }
    }

    pub(crate) fn decode(message: &'a Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        if message.topic.kind == Kind::Livox {
            Self::livox(&mut reader)
        } else {
            Self::point_cloud2(&mut reader)
        }
    }

    fn point_cloud2(reader: &mut Reader<'a>) -> Parsed<Self> {
        let header = reader.header()?;
        let height = reader.size()?;
        let width = reader.size()?;
        let fields = reader.sequence(limits::POINT_BYTES, |reader| {
            let name = reader.string()?;
            let offset = reader.size()?;
            let code = reader.u8()?;
            let _count = reader.u32()?;
            Ok(Scalar::ALL.into_iter().find(|&scalar| scalar as u8 == code).map(|scalar| Field {
                name,
                scalar,
                offset,
            }))
        })?;
        let big_endian = reader.u8()? != 0;
        let point_step = reader.size()?;
        let row_step = reader.size()?;
        let data = reader.bytes()?;
        let packed = width.saturating_mul(point_step);
        // Some drivers leave the row step at zero, or at its value from before they removed points.
        let row_step = if row_step >= packed && row_step.saturating_mul(height) <= data.len() {
            row_step
        } else {
            packed
        };
        let data = data.get(..row_step.saturating_mul(height)).ok_or_else(|| {
            Malformed(format!(
                "{width} x {height} points of {point_step} bytes do not fit into {} bytes",
                data.len()
            ))
        })?;
        let cloud =
            Self::new(header.stamp, &header.frame, fields.into_iter().flatten().collect(), point_step, data);
        Ok(Self { big_endian, width, row_step: row_step.max(1), ..cloud })
    }

    fn livox(reader: &mut Reader<'a>) -> Parsed<Self> {
        let header = reader.header()?;
        let timebase = Stamp(reader.u64()? as i64);
        let _count_id_and_reserved = reader.take(8)?;
        let count = reader.size()?;
        // CDR pads every point but the last to a multiple of four bytes.
        let padding = usize::from(!reader.ros1);
        let point_step = LIVOX_POINT_BYTES + padding;
        let data = reader.take((count * point_step).saturating_sub(padding))?;
        let fields = [Field::xyz(4), vec![Field::new("offset_time", Scalar::U32, 0)]].concat();
        let stamp =
            if timebase.since(header.stamp).abs() < MAX_LIVOX_CLOCK_OFFSET { timebase } else { header.stamp };
        Ok(Self {
            big_endian: reader.big_endian,
            ..Self::new(stamp, &header.frame, fields, point_step, data)
        })
    }

    /// The cloud as a `sensor_msgs/PointCloud2` in CDR.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.header(self.stamp, &self.frame).size(self.data.len().div_ceil(self.row_step)).size(self.width);
        writer.size(self.fields.len());
        for field in &self.fields {
            writer.string(&field.name).size(field.offset).u8(field.scalar as u8).size(1);
        }
        writer.u8(self.big_endian.into()).size(self.point_step).size(self.row_step).bytes(self.data).u8(0);
        writer.0
    }

    pub(crate) fn field(&self, name: &str) -> Parsed<&Field> {
        let field =
            self.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
                let names: Vec<_> = self.fields.iter().map(|field| field.name.as_str()).collect();
                Malformed(format!("its points have no field `{name}`, only: {}", names.join(", ")))
            })?;
        let fits = field.offset + field.scalar.size() <= self.point_step;
        fits.then_some(field).ok_or_else(|| Malformed(format!("the field `{name}` lies outside its point")))
    }

    /// The points, without those at zero or not finite, by which drivers mark rays without a return.
    pub(crate) fn returns(&self, time_field: Option<&Field>) -> Parsed<Vec<Return>> {
        if self.data.is_empty() {
            return Ok(Vec::new());
        }
        limits::POINTS.check(self.data.len() / self.point_step)?;
        let axes = [self.field("x")?, self.field("y")?, self.field("z")?];
        let all_floats = axes.iter().all(|axis| axis.scalar == Scalar::F32);
        let value = |field: &Field, scalar: Scalar, point: &[u8]| {
            scalar.read(point.get(field.offset..).unwrap_or_default(), self.big_endian)
        };
        let mut returns = Vec::with_capacity(self.data.len() / self.point_step);
        for point in
            self.data.chunks(self.row_step).flat_map(|row| row.chunks(self.point_step).take(self.width))
        {
            // Naming the usual type lets the compiler drop three branches per point.
            let position = match all_floats {
                true => axes.map(|axis| value(axis, Scalar::F32, point) as f32),
                false => axes.map(|axis| value(axis, axis.scalar, point) as f32),
            };
            let size = position.map(f32::abs).iter().sum::<f32>();
            let time = time_field.map_or(0.0, |field| value(field, field.scalar, point));
            if size > 0.0 && size.is_finite() && time.is_finite() {
                returns.push(Return { position, time });
            }
        }
        Ok(returns)
    }
}
