//! Turns the planned topics' messages into measurements, and counts what it drops.

use std::collections::BTreeMap;

use surefoot_geometry::inertial::Reading;
use surefoot_types::{
    DepthImage, Events, ExternalPose, FootForce, Image, Measurement, Painting, Scan, Stamp,
};

use crate::error::Parsed;
use crate::message::cloud::Cloud;
use crate::message::image::Picture;
use crate::message::joints::{self, Gatherer, JointState};
use crate::message::navigation::{self, Odometry};
use crate::message::{Message, events, imu, point_time};
use crate::plan::{CameraInput, ImuInput, LidarInput, MapperInput, OdometryInput, Plan};
use crate::timing::Timing;

/// What became of one topic's messages.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Tally {
    /// How many were passed on.
    pub used: u64,
    /// How many were not, by reason.
    pub dropped: BTreeMap<&'static str, u64>,
    /// How many of those used were at the end of the sensor's range.
    pub clipped: u64,
    /// How many never came, by the gaps in their numbers.
    pub lost: u64,
    /// Why the last malformed one could not be read.
    #[serde(skip)]
    pub malformed: Option<String>,
    /// By how many seconds its clock was set back.
    #[serde(skip)]
    pub set_back: Option<f64>,
    /// Of images, the seconds for which none came. Other silences show in the backend's health.
    #[serde(skip)]
    pub silence: Option<f64>,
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
    topics: BTreeMap<String, (Input, Timing, Tally)>,
    /// When the last message of any topic was received.
    now: Stamp,
}

enum Input {
    Lidar(LidarInput),
    Imu(ImuInput, Box<imu::Screen>),
    /// With its place in the rig's list.
    Camera(CameraInput, usize),
    /// With its place in the pair.
    Events(CameraInput, usize, events::Stream),
    Joints(Gatherer),
    /// With its leg's place in the rig's list.
    Force(usize),
    Odometry(OdometryInput),
    Gnss,
    Mapper(MapperInput),
}

/// A measurement if the message completes one, or the reason for dropping a message that could be read.
type Screened = Result<Option<Measurement>, &'static str>;

impl Decoder {
    /// A decoder for the topics of a plan, but for the mapper's own.
    pub fn new(plan: &Plan) -> Self {
        let lidar = plan.lidar.iter().map(|input| (&input.topic, Input::Lidar(input.clone())));
        let imu = plan.imu.iter().map(|input| (&input.topic, Input::Imu(input.clone(), Box::default())));
        let cameras = plan
            .cameras
            .iter()
            .enumerate()
            .map(|(index, input)| (&input.topic, Input::Camera(input.clone(), index)));
        let pair = plan.events.iter().enumerate().map(|(index, input)| {
            (&input.topic, Input::Events(input.clone(), index, events::Stream::default()))
        });
        let joints =
            plan.legs.iter().map(|input| (&input.topic, Input::Joints(Gatherer::new(plan.rig.legs()))));
        let forces =
            plan.legs.iter().flat_map(|input| &input.forces).map(|(topic, leg)| (topic, Input::Force(*leg)));
        let odometry = plan.odometry.iter().map(|input| (&input.topic, Input::Odometry(input.clone())));
        let gnss = plan.gnss.iter().map(|topic| (topic, Input::Gnss));
        let inputs = lidar
            .chain(imu)
            .chain(cameras)
            .chain(pair)
            .chain(joints)
            .chain(forces)
            .chain(odometry)
            .chain(gnss);
        Self::of(inputs)
    }

    /// A decoder for the mapper's own topics. A tracked camera in colour is in both.
    pub fn for_mapper(plan: &Plan) -> Self {
        Self::of(plan.mapping.iter().map(|(topic, input)| (topic, Input::Mapper(input.clone()))))
    }

    fn of<'a>(inputs: impl Iterator<Item = (&'a String, Input)>) -> Self {
        Self {
            topics: inputs
                .map(|(topic, input)| (topic.clone(), (input, Timing::default(), Tally::default())))
                .collect(),
            now: Stamp(i64::MIN),
        }
    }

    /// Takes on the topics of a fuller plan's decoder, if it has any new one. Returns whether it had.
    pub fn extend(&mut self, other: Self) -> bool {
        let has_news = other.topics.keys().any(|topic| !self.topics.contains_key(topic));
        for (topic, entry) in other.topics.into_iter().filter(|_| has_news) {
            // The mapper's sensors are numbered anew.
            if matches!(entry.0, Input::Mapper(_)) || !self.topics.contains_key(&topic) {
                self.topics.insert(topic, entry);
            }
        }
        has_news
    }

    /// The message's measurement, if its topic is planned and it is sound.
    pub fn decode(&mut self, message: &Message) -> Option<Measurement> {
        self.now = message.received;
        let (input, timing, tally) = self.topics.get_mut(&message.topic.name)?;
        let decoded = match input {
            Input::Lidar(input) => decode_scan(message, input),
            Input::Imu(input, screen) => decode_imu(message, input, screen),
            Input::Camera(input, camera) => decode_image(message, input, *camera),
            Input::Events(input, camera, stream) => stream.decode(message).map(|mut packet| {
                tally.lost = tally.lost.saturating_add(packet.lost);
                let shift = Stamp::from_seconds(input.time_offset).0;
                packet
                    .events
                    .iter_mut()
                    .for_each(|event| event.stamp.0 = event.stamp.0.saturating_add(shift));
                Ok(Some(Measurement::Events(Events {
                    camera: *camera,
                    until: packet.until.plus(input.time_offset),
                    events: packet.events,
                })))
            }),
            Input::Joints(gatherer) => {
                JointState::decode(message).map(|state| Ok(gatherer.gather(&state)?.map(Measurement::Joints)))
            }
            Input::Mapper(input) => decode_for_mapper(message, input),
            Input::Force(leg) => decode_force(message, *leg),
            Input::Odometry(input) => decode_odometry(message, input),
            Input::Gnss => navigation::decode_fix(message)
                .map(|(_, fix)| fix.map(|fix| Some(Measurement::Fix(fix))).ok_or("without a fix")),
        };
        tally.used += 1;
        let screened = decoded.unwrap_or_else(|cause| {
            tally.malformed = Some(cause.0);
            Err("malformed")
        });
        let screened = screened.and_then(|measurement| {
            let is_stray =
                measurement.as_ref().is_some_and(|own| timing.is_stray(own.stamp(), message.received));
            if is_stray { Err("out of time") } else { Ok(measurement) }
        });
        if let Ok(Some(Measurement::Imu(sample))) = &screened {
            tally.clipped += u64::from(sample.gyro_clipped || sample.accel_clipped);
        }
        screened.inspect_err(|reason| tally.reject(reason, 1)).ok()?
    }

    /// What has become of each planned topic's messages.
    pub fn tallies(&self) -> BTreeMap<String, Tally> {
        let tally = |(input, timing, tally): &(Input, Timing, Tally)| Tally {
            set_back: timing.set_back,
            silence: timing
                .silence(self.now)
                .filter(|_| matches!(input, Input::Camera(..) | Input::Mapper(_))),
            ..tally.clone()
        };
        self.topics.iter().map(|(topic, own)| (topic.clone(), tally(own))).collect()
    }
}

fn decode_image(message: &Message, input: &CameraInput, camera: usize) -> Parsed<Screened> {
    let picture = Picture::read(message)?;
    let stamp = picture.header.stamp.plus(input.time_offset);
    let (width, pixels) = picture.grey()?;
    let fits = [width, pixels.len() / width] == input.size;
    Ok(if fits {
        Ok(Some(Measurement::Image(Image { stamp, camera, width, pixels })))
    } else {
        Err("of another size")
    })
}

fn decode_scan(message: &Message, input: &LidarInput) -> Parsed<Screened> {
    let scan = point_time::scan(&Cloud::decode(message)?, input.point_time.as_ref())?;
    Ok(Ok(Some(Measurement::Scan(0, Scan { start: scan.start.plus(input.time_offset), ..scan }))))
}

fn decode_imu(message: &Message, input: &ImuInput, screen: &mut imu::Screen) -> Parsed<Screened> {
    let (header, raw) = imu::decode(message)?;
    let reading = Reading { gyro: raw.gyro * input.gyro_scale, accel: raw.accel * input.accel_scale };
    Ok(screen.pass(header.stamp, reading).map(|sample| Some(Measurement::Imu(sample))))
}

fn decode_force(message: &Message, leg: usize) -> Parsed<Screened> {
    let (header, force) = joints::decode_force(message)?;
    let force = FootForce { stamp: header.stamp, leg, force: force.norm() };
    Ok(if force.force.is_finite() { Ok(Some(Measurement::Force(force))) } else { Err("implausible") })
}

fn decode_odometry(message: &Message, input: &OdometryInput) -> Parsed<Screened> {
    let Odometry { stamp, odom_from_child, height_variance, variances, .. } = Odometry::decode(message)?;
    let pose = ExternalPose {
        stamp,
        odom_from_base: odom_from_child * input.child_from_base,
        height_variance,
        variances,
    };
    Ok(if odom_from_child.translation.vector.norm() < 1e8 {
        Ok(Some(Measurement::Odometry(pose)))
    } else {
        Err("implausible")
    })
}

fn decode_for_mapper(message: &Message, input: &MapperInput) -> Parsed<Screened> {
    let (measurement, found, size) = match *input {
        MapperInput::Cloud(sensor, ref time) => {
            return Ok(Ok(Some(Measurement::Cloud(
                sensor,
                point_time::scan(&Cloud::decode(message)?, time.as_ref())?,
            ))));
        }
        MapperInput::Depth(sensor, size) => {
            let picture = Picture::read(message)?;
            let stamp = picture.header.stamp;
            let (width, depths) = picture.depths()?;
            let found = [width, depths.len() / width];
            (Measurement::Depth(DepthImage { stamp, sensor, depths }), found, size)
        }
        MapperInput::Paint(camera, size, content) => {
            let picture = Picture::read(message)?;
            let stamp = picture.header.stamp;
            let (width, pixels) = picture.paint(content)?;
            let found = [width, pixels.count() / width];
            (Measurement::Painting(Painting { stamp, camera, pixels }), found, size)
        }
    };
    Ok(if found == size { Ok(Some(measurement)) } else { Err("of another size") })
}
