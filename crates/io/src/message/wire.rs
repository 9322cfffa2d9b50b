//! Reads CDR and ROS 1 fields through one interface, and writes CDR.

use nalgebra::Quaternion;
use surefoot_geometry::{Pose, Rotation, Vec3, pose};
use surefoot_types::Stamp;

use super::topic::Encoding;
use crate::error::{Malformed, Parsed};
use crate::limits::{self, Limit};

/// What little-endian CDR starts with. Alignment counts from its end.
const CDR_HEADER: [u8; 4] = [0, 1, 0, 0];
/// The lengths that pass for a unit quaternion. They allow for one that was typed with two digits.
const QUATERNION_LENGTHS: std::ops::Range<f64> = 0.98..1.02;

/// A `std_msgs/Header`.
pub(crate) struct Header {
    pub(crate) stamp: Stamp,
    pub(crate) frame: String,
}

/// Reads a message's fields in order.
pub(crate) struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
    pub(crate) ros1: bool,
    pub(crate) big_endian: bool,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8], encoding: Encoding) -> Parsed<Self> {
        match (encoding, bytes) {
            (Encoding::Ros1, _) => Ok(Self::ros1(bytes)),
            (Encoding::Cdr, [0, order @ (0 | 1), _, _, bytes @ ..]) => {
                Ok(Self { bytes, position: 0, ros1: false, big_endian: *order == 0 })
            }
            _ => Err(Malformed::because("the message is not plain CDR")),
        }
    }

    /// Little-endian and without padding, as a ROS 1 bag's own records are too.
    pub(crate) fn ros1(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, ros1: true, big_endian: false }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    pub(crate) fn take(&mut self, length: usize) -> Parsed<&'a [u8]> {
        let taken = self.rest().get(..length).ok_or_else(|| Malformed::because("the data ends early"))?;
        self.position += length;
        Ok(taken)
    }

    /// The next number's bytes in little-endian order.
    fn number<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        if !self.ros1 {
            self.position = self.position.next_multiple_of(N);
        }
        let mut number = [0; N];
        number.copy_from_slice(self.take(N)?);
        if self.big_endian {
            number.reverse();
        }
        Ok(number)
    }

    pub(crate) fn u8(&mut self) -> Parsed<u8> {
        self.number().map(u8::from_le_bytes)
    }

    pub(crate) fn u16(&mut self) -> Parsed<u16> {
        self.number().map(u16::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Parsed<u32> {
        self.number().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Parsed<u64> {
        self.number().map(u64::from_le_bytes)
    }

    /// A `uint32` that is a length or a count.
    pub(crate) fn size(&mut self) -> Parsed<usize> {
        Ok(self.u32()? as usize)
    }

    pub(crate) fn f64s<const N: usize>(&mut self) -> Parsed<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f64::from_le_bytes(self.number()?);
        }
        Ok(values)
    }

    pub(crate) fn f32s<const N: usize>(&mut self) -> Parsed<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f32::from_le_bytes(self.number()?).into();
        }
        Ok(values)
    }

    /// A `uint8[]`.
    pub(crate) fn bytes(&mut self) -> Parsed<&'a [u8]> {
        let length = self.size()?;
        self.take(length)
    }

    pub(crate) fn string(&mut self) -> Parsed<String> {
        Ok(String::from_utf8_lossy(self.bytes()?).trim_end_matches('\0').to_owned())
    }

    /// A frame's name, without the leading slash of old ROS 1 code.
    pub(crate) fn frame(&mut self) -> Parsed<String> {
        Ok(self.string()?.trim_start_matches('/').to_owned())
    }

    /// A sequence. It grows as it is read, so a damaged length allocates nothing.
    pub(crate) fn sequence<T>(
        &mut self,
        limit: Limit,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        (0..self.size()?).map(|count| limit.check(count + 1).and_then(|()| item(self))).collect()
    }

    pub(crate) fn time(&mut self) -> Parsed<Stamp> {
        let seconds = self.u32()?;
        let nanos = self.u32()?;
        // Seconds are unsigned in ROS 1, and signed in ROS 2.
        let seconds = if self.ros1 { i64::from(seconds) } else { i64::from(seconds as i32) };
        Ok(Stamp(seconds * 1_000_000_000 + i64::from(nanos)))
    }

    /// The number that a header begins with in ROS 1 alone.
    pub(crate) fn ros1_sequence(&mut self) -> Parsed<Option<u64>> {
        Ok(if self.ros1 { Some(self.u32()?.into()) } else { None })
    }

    pub(crate) fn header(&mut self) -> Parsed<Header> {
        self.ros1_sequence()?;
        Ok(Header { stamp: self.time()?, frame: self.frame()? })
    }

    pub(crate) fn vector(&mut self) -> Parsed<Vec3> {
        self.f64s().map(Vec3::from)
    }

    /// A `Transform` or a `Pose`.
    pub(crate) fn pose(&mut self) -> Parsed<Pose> {
        let position = self.vector()?;
        let quaternion = self.f64s()?;
        checked_pose(position, quaternion)
    }
}

/// A pose from a position and a quaternion in `x y z w` order that should have unit length.
pub(crate) fn checked_pose(position: Vec3, quaternion: [f64; 4]) -> Parsed<Pose> {
    let quaternion = Quaternion::from(quaternion);
    if !position.norm().is_finite() {
        return Err(Malformed::because("a position is not finite"));
    }
    limits::DISTANCE.check(position.norm() as usize)?;
    if !QUATERNION_LENGTHS.contains(&quaternion.norm()) {
        return Err(Malformed(format!("a quaternion has length {:.3}, not 1", quaternion.norm())));
    }
    Ok(pose(Rotation::new_normalize(quaternion), position))
}

/// Writes little-endian CDR.
pub(crate) struct Writer(pub(crate) Vec<u8>);

impl Writer {
    pub(crate) fn new() -> Self {
        Self(CDR_HEADER.to_vec())
    }

    fn number(&mut self, bytes: &[u8]) -> &mut Self {
        let aligned = (self.0.len() - CDR_HEADER.len()).next_multiple_of(bytes.len());
        self.0.resize(CDR_HEADER.len() + aligned, 0);
        self.0.extend_from_slice(bytes);
        self
    }

    pub(crate) fn u8(&mut self, value: u8) -> &mut Self {
        self.number(&[value])
    }

    pub(crate) fn u16(&mut self, value: u16) -> &mut Self {
        self.number(&value.to_le_bytes())
    }

    pub(crate) fn size(&mut self, value: usize) -> &mut Self {
        self.number(&(value as u32).to_le_bytes())
    }

    pub(crate) fn f64s(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |writer, value| writer.number(&value.to_le_bytes()))
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.size(bytes.len()).0.extend_from_slice(bytes);
        self
    }

    pub(crate) fn string(&mut self, text: &str) -> &mut Self {
        self.bytes(&[text.as_bytes(), &[0]].concat())
    }

    pub(crate) fn time(&mut self, stamp: Stamp) -> &mut Self {
        self.number(&(stamp.0.div_euclid(1_000_000_000) as i32).to_le_bytes())
            .size(stamp.0.rem_euclid(1_000_000_000) as usize)
    }

    pub(crate) fn header(&mut self, stamp: Stamp, frame: &str) -> &mut Self {
        self.time(stamp).string(frame)
    }

    pub(crate) fn pose(&mut self, pose: &Pose) -> &mut Self {
        self.f64s(pose.translation.vector.as_slice()).f64s(pose.rotation.coords.as_slice())
    }
}
