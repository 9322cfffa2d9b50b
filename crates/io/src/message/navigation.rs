//! Poses and positions that something else has estimated: the robot's own odometry, and satellite fixes.

use surefoot_geometry::{Pose, Vec3, Vec6};
use surefoot_types::{Fix, Geodetic, Stamp};

use super::Message;
use super::wire::{Header, Writer};
use crate::error::Parsed;

/// The error of a fix that states none, in m: east, north and up.
const USUAL_ERROR: [f64; 3] = [3.0, 3.0, 6.0];

/// A `nav_msgs/Odometry`.
pub(crate) struct Odometry {
    pub(crate) stamp: Stamp,
    pub(crate) parent: String,
    pub(crate) child: String,
    pub(crate) odom_from_child: Pose,
    /// In m²; zero if it is not stated.
    pub(crate) height_variance: f64,
    /// The twist's, rotation first; zero where it is not stated.
    pub(crate) variances: Vec6,
}

impl Odometry {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let Header { stamp, frame: parent } = reader.header()?;
        let child = reader.frame()?;
        let odom_from_child = reader.pose()?;
        let pose_covariance_and_twist = reader.f64s::<42>()?;
        let covariance = reader.f64s::<36>()?;
        let variances = Vec6::from_fn(|i, _| covariance[7 * ((i + 3) % 6)].max(0.0));
        let height_variance = pose_covariance_and_twist[14].max(0.0).min(f64::from(f32::MAX));
        Ok(Self { stamp, parent, child, odom_from_child, height_variance, variances })
    }
}

pub(crate) fn encode_odometry(stamp: Stamp, child: &str, odom_from_child: &Pose) -> Vec<u8> {
    let mut writer = Writer::new();
    writer.header(stamp, "odom").string(child).pose(odom_from_child).f64s(&[0.0; 78]);
    writer.0
}

/// A `sensor_msgs/NavSatFix`, with no fix if the receiver has none.
pub(crate) fn decode_fix(message: &Message) -> Parsed<(Header, Option<Fix>)> {
    let mut reader = message.reader()?;
    let header = reader.header()?;
    let status = reader.u8()? as i8;
    let _service = reader.u16()?;
    let [latitude, longitude, altitude] = reader.f64s()?;
    let covariance = reader.f64s::<9>()?;
    let kind = reader.u8()?;
    let variance = |axis: usize| {
        Some(covariance[4 * axis])
            .filter(|stated| kind > 0 && *stated > 0.0)
            .unwrap_or(USUAL_ERROR[axis].powi(2))
    };
    // A receiver with no altitude sends NaN.
    let (altitude, up) = if altitude.abs() < 1e5 { (altitude, variance(2)) } else { (0.0, f64::INFINITY) };
    let variances = Vec3::new(variance(0), variance(1), up).map(|variance| variance.clamp(1e-4, 1e8));
    let is_placed = latitude.abs() <= 90.0 && longitude.abs() <= 360.0 && (latitude, longitude) != (0.0, 0.0);
    let fix = Fix { stamp: header.stamp, place: Geodetic { latitude, longitude, altitude }, variances };
    Ok((header, (status >= 0 && is_placed).then_some(fix)))
}

pub(crate) fn encode_fix(fix: &Fix, frame: &str) -> Vec<u8> {
    const GPS: u16 = 1;
    const DIAGONAL_KNOWN: u8 = 2;
    let mut writer = Writer::new();
    let Geodetic { latitude, longitude, altitude } = fix.place;
    writer.header(fix.stamp, frame).u8(0).u16(GPS).f64s(&[latitude, longitude, altitude]);
    writer.f64s(surefoot_geometry::Mat3::from_diagonal(&fix.variances).as_slice()).u8(DIAGONAL_KNOWN);
    writer.0
}
