//! Turns the planned topics' messages into measurements, and counts what it drops.

use std::collections::BTreeMap;

use surefoot_geometry::inertial::Reading;
use surefoot_types::{Image, ImuSample, Scan, Stamp};

use crate::error::Parsed;
use crate::message::cloud::Cloud;
use crate::message::image::Picture;
use crate::message::{Message, imu, point_time};
use crate::plan::{CameraInput, ImuInput, LidarInput, Plan};
use crate::strays::Strays;

/// One sensor's measurement.
#[derive(Clone, Debug)]
pub enum Measurement {
    /// A LiDAR's.
    Scan(Scan),
    /// An IMU's.
    Imu(ImuSample),
    /// A camera's.
    Image(Image),
}

impl Measurement {
    /// When it began.
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Scan(scan) => scan.start,
            Self::Imu(sample) => sample.stamp,
            Self::Image(image) => image.stamp,
        }
    }
}

/// What became of one topic's messages.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Tally {
    /// How many were passed on.
    pub used: u64,
    /// How many were not, by reason.
    pub dropped: BTreeMap<&'static str, u64>,
    /// How many of those used were at the end of the sensor's range.
    pub clipped: u64,
    /// Why the last malformed one could not be read.
    #[serde(skip)]
    pub malformed: Option<String>,
}

impl Tally {
    /// Takes back messages that were passed on, but that a stage could not use.
    pub fn reject(&mut self, reason: &'static str, count: u64) {
        if count > 0 {
            self.used = self.used.saturating_sub(count);
            *self.dropped.entry(reason).or_default() += count;
        }
    }
}

/// The boundary at which drivers' quirks end.
pub struct Decoder {
    topics: BTreeMap<String, (Input, Strays, Tally)>,
}

enum Input {
    Lidar(LidarInput),
    Imu(ImuInput, Box<imu::Screen>),
    /// With its place in the rig's list.
    Camera(CameraInput, usize),
}

/// A measurement, or the reason for dropping a message that could be read.
type Screened = Result<Measurement, &'static str>;

impl Decoder {
    /// A decoder for the topics of a plan.
    pub fn new(plan: &Plan) -> Self {
        let lidar = plan.lidar.iter().map(|input| (&input.topic, Input::Lidar(input.clone())));
        let imu = plan.imu.iter().map(|input| (&input.topic, Input::Imu(input.clone(), Box::default())));
        let cameras = plan
            .cameras
            .iter()
            .enumerate()
            .map(|(index, input)| (&input.topic, Input::Camera(input.clone(), index)));
        Self {
            topics: lidar
                .chain(imu)
                .chain(cameras)
                .map(|(topic, input)| (topic.clone(), (input, Strays::default(), Tally::default())))
                .collect(),
        }
    }

    /// The message's measurement, if its topic is planned and it is sound.
    pub fn decode(&mut self, message: &Message) -> Option<Measurement> {
        let (input, strays, tally) = self.topics.get_mut(&message.topic.name)?;
        let decoded = match input {
            Input::Lidar(input) => decode_scan(message, input),
            Input::Imu(input, screen) => decode_imu(message, input, screen),
            Input::Camera(input, camera) => decode_image(message, input, *camera),
        };
        tally.used += 1;
        let screened = decoded.unwrap_or_else(|cause| {
            tally.malformed = Some(cause.0);
            Err("malformed")
        });
        let screened = screened.and_then(|measurement| {
            let is_stray = strays.is_stray(measurement.stamp(), message.received);
            if is_stray { Err("out of time") } else { Ok(measurement) }
        });
        if let Ok(Measurement::Imu(sample)) = &screened {
            tally.clipped += u64::from(sample.gyro_clipped || sample.accel_clipped);
        }
        screened.inspect_err(|reason| tally.reject(reason, 1)).ok()
    }

    /// What has become of each planned topic's messages.
    pub fn tallies(&self) -> BTreeMap<String, Tally> {
        self.topics.iter().map(|(topic, (.., tally))| (topic.clone(), tally.clone())).collect()
    }
}

fn decode_image(message: &Message, input: &CameraInput, camera: usize) -> Parsed<Screened> {
    let picture = Picture::read(message)?;
    let (stamp, (width, pixels)) = (picture.header.stamp.plus(input.time_offset), picture.grey()?);
    let fits = [width, pixels.len() / width] == input.size;
    Ok(if fits {
        Ok(Measurement::Image(Image { stamp, camera, width, pixels }))
    } else {
        Err("of another size")
    })
}

fn decode_scan(message: &Message, input: &LidarInput) -> Parsed<Screened> {
    let scan = point_time::scan(&Cloud::decode(message)?, input.point_time.as_ref())?;
    Ok(Ok(Measurement::Scan(Scan { start: scan.start.plus(input.time_offset), ..scan })))
}

fn decode_imu(message: &Message, input: &ImuInput, screen: &mut imu::Screen) -> Parsed<Screened> {
    let (header, raw) = imu::decode(message)?;
    let reading = Reading { gyro: raw.gyro * input.gyro_scale, accel: raw.accel * input.accel_scale };
    Ok(screen.pass(header.stamp, reading).map(Measurement::Imu))
}
