//! Poses and positions that something else has estimated: the robot's own odometry, and satellite fixes.

use surefoot_geometry::{Pose, Vec3, Vec6};
use surefoot_types::{Fix, Geodetic, Stamp};

use super::Message;
use super::wire::{Header, Writer};
use crate::error::Parsed;

/// The standard deviation east and north of a fix that states none, in m: that of a receiver without corrections.
const DEFAULT_HORIZONTAL_SIGMA: f64 = 3.0;
/// The same upwards, in m.
const DEFAULT_VERTICAL_SIGMA: f64 = 6.0;
/// In m². No fix is trusted to better than a centimetre.
const MIN_FIX_VARIANCE: f64 = 1e-4;
/// In m². It stands for a coordinate that is not known.
const MAX_FIX_VARIANCE: f64 = 1e8;
/// An altitude beyond this is garbage, in m.
const MAX_ALTITUDE: f64 = 1e5;

/// A `nav_msgs/Odometry`.
pub(crate) struct Odometry {
    pub(crate) stamp: Stamp,
    pub(crate) parent: String,
    pub(crate) child: String,
    pub(crate) odom_from_child: Pose,
    /// In m²; zero if it is not stated.
    pub(crate) height_variance: f64,
    /// The twist's variances, rotation first; zero where it is not stated.
    pub(crate) variances: Vec6,
}

impl Odometry {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let Header { stamp, frame: parent } = reader.header()?;
        let child = reader.frame()?;
        let odom_from_child = reader.pose()?;
        // Both covariances are 6 x 6, with translation first.
        let diagonal = |covariance: &[f64; 36], axis: usize| covariance[7 * axis].max(0.0);
        let pose_covariance = reader.f64s()?;
        let _twist = reader.f64s::<6>()?;
        let twist_covariance = reader.f64s()?;
        let variances = Vec6::from_fn(|i, _| diagonal(&twist_covariance, (i + 3) % 6));
        let height_variance = diagonal(&pose_covariance, 2).min(f64::from(f32::MAX));
        Ok(Self { stamp, parent, child, odom_from_child, height_variance, variances })
    }
}

pub(crate) fn encode_odometry(stamp: Stamp, child: &str, odom_from_child: &Pose) -> Vec<u8> {
    let mut writer = Writer::new();
    // The pose's covariance, the twist and its covariance are zero.
    writer.header(stamp, "odom").string(child).pose(odom_from_child).f64s(&[0.0; 36 + 6 + 36]);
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
    let has_covariance = reader.u8()? > 0;
    let variance = |axis: usize, default_sigma: f64| {
        let stated = covariance[4 * axis];
        if has_covariance && stated > 0.0 { stated } else { default_sigma.powi(2) }
    };
    // A receiver with no altitude sends NaN.
    let has_altitude = altitude.abs() < MAX_ALTITUDE;
    let altitude = if has_altitude { altitude } else { 0.0 };
    let east = variance(0, DEFAULT_HORIZONTAL_SIGMA);
    let north = variance(1, DEFAULT_HORIZONTAL_SIGMA);
    let up = if has_altitude { variance(2, DEFAULT_VERTICAL_SIGMA) } else { MAX_FIX_VARIANCE };
    let variances =
        Vec3::new(east, north, up).map(|variance| variance.clamp(MIN_FIX_VARIANCE, MAX_FIX_VARIANCE));
    // Some receivers send zeros until they have a fix, whatever their status says.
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
