//! Turns the planned topics' messages into measurements, and counts what it drops.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_types::{
    DepthImage, EventView, Events, ExternalPose, Fault, Finding, FootForce, Image, Measurement, Painting,
    Response, Scan, SensorId, SensorKind, Stamp,
};

use crate::error::Parsed;
use crate::message::cloud::Cloud;
use crate::message::content::Content;
use crate::message::image::Picture;
use crate::message::joints::{self, Gatherer, JointState};
use crate::message::navigation::{self, Odometry};
use crate::message::point_time::{self, PointTime};
use crate::message::{Message, events, imu};
use crate::plan::{Format, Input, Plan};
use crate::sweeps::{Gathering, Unregistering};
use crate::timing::Timing;

/// No robot is further from the origin of its odometry, in m.
const MAX_DISTANCE: f64 = 1e8;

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
    by_topic: BTreeMap<String, TopicDecoder>,
    /// When the last message of any topic was received.
    now: Stamp,
    event_views: Vec<EventView>,
}

/// One planned topic, and what its messages so far have left behind.
struct TopicDecoder {
    input: Input,
    timing: Timing,
    tally: Tally,
    /// A stage has found a fault in it that cannot be corrected.
    is_refused: bool,
    /// Each format uses one of these at most.
    imu: imu::Screen,
    events: events::Stream,
    joints: Gatherer,
    unregistering: Option<Unregistering>,
    gathering: Option<Gathering>,
}

/// A measurement if the message completes one, or the reason for dropping a message that could be read.
type Screened = Result<Option<Measurement>, &'static str>;

impl Decoder {
    /// A decoder for the topics of a plan, but for the mapper's own.
    pub fn new(plan: &Plan) -> Self {
        Self::of(plan, |input| !input.is_for_mapper())
    }

    /// A decoder for the mapper's own topics. A tracked camera in colour is in both.
    pub fn for_mapper(plan: &Plan) -> Self {
        Self::of(plan, Input::is_for_mapper)
    }

    /// A decoder for all topics of a node's plan. No node reads one topic for two stages.
    pub fn for_node(plan: &Plan) -> Self {
        Self::of(plan, |_| true)
    }

    fn of(plan: &Plan, is_wanted: fn(&Input) -> bool) -> Self {
        let inputs = plan.inputs.iter().filter(|input| is_wanted(input));
        Self {
            by_topic: inputs.map(|input| (input.topic.clone(), TopicDecoder::new(input))).collect(),
            now: Stamp(i64::MIN),
            event_views: plan.rig.event_views.clone(),
        }
    }

    /// Follows a node's revised plan, in which the mapper's sensors may have other numbers. Topics that stay keep
    /// their tallies.
    pub fn revise(&mut self, plan: &Plan) {
        self.by_topic.retain(|topic, _| plan.reads(topic));
        for input in &plan.inputs {
            let decoder =
                self.by_topic.entry(input.topic.clone()).or_insert_with(|| TopicDecoder::new(input));
            if input.is_for_mapper() {
                decoder.input.sensor = input.sensor;
            }
        }
    }

    /// Undoes a fault in all later messages, or drops them if it cannot be undone.
    pub fn respond_to(&mut self, Finding { sensor, fault }: &Finding) {
        self.respond_with_events(*sensor, fault);
        for decoder in self.by_topic.values_mut() {
            let is_own = decoder.input.sensor == *sensor;
            let is_for_features = decoder.input.sensor.kind == SensorKind::Camera;
            let is_same_kind = decoder.input.sensor.kind == sensor.kind;
            if let Fault::ClockOffset(offset) = fault
                && sensor.kind == SensorKind::Camera
                && decoder.input.tuning.is_tracked
            {
                decoder.input.tuning.time_offset += offset;
            }
            match (fault, &mut decoder.input.format) {
                (Fault::ClockOffset(offset), Format::Scan { time_offset, .. }) if is_own => {
                    *time_offset += offset
                }
                // All cameras share one clock.
                (
                    Fault::ClockOffset(offset),
                    Format::Image { time_offset, .. } | Format::DepthImage { time_offset, .. },
                ) if is_same_kind => *time_offset += offset,
                (Fault::EyesSwapped(other), Format::Image { .. }) if is_own => {
                    decoder.input.sensor.index = *other
                }
                (Fault::EyesSwapped(other), _)
                    if decoder.input.sensor == SensorId::new(SensorKind::Camera, *other) =>
                {
                    decoder.input.sensor = *sensor;
                }
                (Fault::LegsSwapped(names), Format::Joints(_)) => decoder.joints.rename(names),
                (Fault::ForcesSwapped | Fault::ForcesDead, Format::Force { .. }) => decoder.is_refused = true,
                (Fault::DepthScale(scale), Format::DepthImage { unit, .. }) if is_own || is_for_features => {
                    *unit *= scale
                }
                _ => decoder.is_refused |= is_own && fault.response() == Response::Refuse,
            }
        }
    }

    /// Events that are tracked as a camera share that camera's faults.
    fn respond_with_events(&mut self, sensor: SensorId, fault: &Fault) {
        if sensor.kind != SensorKind::Camera || self.event_views.is_empty() {
            return;
        }
        let events_of =
            |camera: usize| Some(self.event_views.iter().find(|view| view.camera == camera)?.events);
        for Input { sensor: own, format, .. } in self.by_topic.values_mut().map(|decoder| &mut decoder.input)
        {
            let Format::Events { time_offset } = format else { continue };
            match *fault {
                Fault::ClockOffset(offset) => *time_offset += offset,
                Fault::EyesSwapped(other) => {
                    if let Some((first, second)) = events_of(sensor.index).zip(events_of(other))
                        && [first, second].contains(&own.index)
                    {
                        own.index = first + second - own.index;
                    }
                }
                _ => {}
            }
        }
    }

    /// The message's measurement, if its topic is planned and it is sound.
    pub fn decode(&mut self, message: &Message) -> Option<Measurement> {
        self.now = message.received;
        match self.by_topic.get_mut(&message.topic.name) {
            Some(decoder) => {
                let measurement = decoder.decode(message).map(|own| decoder.tuned(own));
                self.show_poses(message);
                measurement
            }
            None => self
                .show_poses(message)
                .then(|| {
                    self.by_topic
                        .values_mut()
                        .find_map(|decoder| decoder.overdue().map(|own| decoder.tuned(own)))
                })
                .flatten(),
        }
    }

    /// Gives a message to the LiDARs whose clouds wait for the robot's poses. Returns whether one of them took it.
    fn show_poses(&mut self, message: &Message) -> bool {
        let all = self.by_topic.values_mut().filter_map(|decoder| decoder.unregistering.as_mut());
        all.map(|unregistering| unregistering.push_poses(message)).filter(|took| *took).count() > 0
    }

    /// What has become of each planned topic's messages.
    pub fn tallies(&self) -> BTreeMap<String, Tally> {
        self.by_topic.iter().map(|(topic, decoder)| (topic.clone(), decoder.tally(self.now))).collect()
    }
}

impl TopicDecoder {
    fn new(input: &Input) -> Self {
        let (part_period, registration) = match &input.format {
            Format::Scan { part_period, registration, .. } => (*part_period, registration.as_deref()),
            _ => (None, None),
        };
        Self {
            input: input.clone(),
            timing: Timing::default(),
            tally: Tally::default(),
            is_refused: false,
            imu: imu::Screen::default(),
            events: events::Stream::default(),
            joints: Gatherer::new(if let Format::Joints(sources) = &input.format { sources } else { &[] }),
            unregistering: registration.cloned().map(Unregistering::new),
            gathering: part_period.map(Gathering::new),
        }
    }

    fn decode(&mut self, message: &Message) -> Option<Measurement> {
        self.tally.used += 1;
        let reason = match self.read(message) {
            Ok(Ok(None)) => return None,
            Ok(Ok(Some(measurement))) if self.timing.is_outlier(measurement.stamp(), message.received) => {
                "out of time"
            }
            Ok(Ok(Some(measurement))) => {
                if let Measurement::Imu(sample) = &measurement {
                    self.tally.clipped += u64::from(sample.gyro_clipped || sample.accel_clipped);
                }
                return Some(measurement);
            }
            Ok(Err(reason)) => reason,
            Err(cause) => {
                self.tally.malformed = Some(cause.0);
                "malformed"
            }
        };
        tracing::trace!(topic = %self.input.topic, reason, "dropped a message");
        self.tally.reject(reason, 1);
        None
    }

    fn tuned(&self, mut measurement: Measurement) -> Measurement {
        self.input.tuning.apply(&mut measurement);
        measurement
    }

    fn read(&mut self, message: &Message) -> Parsed<Screened> {
        let index = self.input.sensor.index;
        if self.is_refused {
            return Ok(Err("faulty"));
        }
        Ok(match self.input.format {
            Format::Scan { ref point_time, .. } => {
                let scan = read_scan(message, point_time.as_ref())?;
                match &mut self.unregistering {
                    Some(unregistering) => {
                        unregistering.push_scan(scan);
                        Ok(self.overdue())
                    }
                    None => Ok(self.sweep(scan)),
                }
            }
            Format::Imu(ref conversion) => {
                let (header, raw) = imu::decode(message)?;
                self.imu
                    .pass(header.stamp, conversion.apply(&raw))
                    .map(|sample| Some(Measurement::Imu(sample)))
            }
            Format::Image { size, time_offset } => read_image(message, index, size, time_offset)?,
            Format::Events { time_offset } => {
                Ok(Some(Measurement::Events(self.read_events(message, time_offset)?)))
            }
            Format::Joints(_) => {
                let state = JointState::decode(message)?;
                self.joints.gather(&state).map(|sample| sample.map(Measurement::Joints))
            }
            Format::Force { leg } => read_force(message, leg)?,
            Format::Odometry { child_from_base } => read_odometry(message, &child_from_base)?,
            Format::Fix => {
                let (_, fix) = navigation::decode_fix(message)?;
                fix.map(|fix| Some(Measurement::Fix(fix))).ok_or("without a fix")
            }
            Format::DepthImage { size, unit, time_offset } => {
                read_depth_image(message, self.input.sensor, size, unit, time_offset)?
            }
            Format::Cloud { ref point_time } => {
                Ok(Some(Measurement::Cloud(index, read_scan(message, point_time.as_ref())?)))
            }
            Format::Painting { size, content } => read_painting(message, index, size, content)?,
        })
    }

    /// The sweep that the clouds make whose poses have come by now.
    fn overdue(&mut self) -> Option<Measurement> {
        loop {
            match self.unregistering.as_mut()?.pop()?.map(|scan| self.sweep(scan)) {
                Ok(None) => {}
                Ok(sweep) => return sweep,
                Err(reason) => self.tally.reject(reason, 1),
            }
        }
    }

    /// The sweep that a cloud in the LiDAR's frame is, or completes.
    fn sweep(&mut self, cloud: Scan) -> Option<Measurement> {
        let Format::Scan { time_offset, .. } = self.input.format else { return None };
        let scan = match &mut self.gathering {
            Some(gathering) => gathering.push(cloud)?,
            None => cloud,
        };
        Some(Measurement::Scan(self.input.sensor.index, Scan { start: scan.start.plus(time_offset), ..scan }))
    }

    fn read_events(&mut self, message: &Message, time_offset: f64) -> Parsed<Events> {
        let mut packet = self.events.decode(message)?;
        self.tally.lost = self.tally.lost.saturating_add(packet.lost);
        let shift = Stamp::from_seconds(time_offset).0;
        for event in &mut packet.events {
            event.stamp.0 = event.stamp.0.saturating_add(shift);
        }
        Ok(Events {
            camera: self.input.sensor.index,
            until: packet.until.plus(time_offset),
            follows_gap: packet.lost > 0,
            events: packet.events,
        })
    }

    fn tally(&self, now: Stamp) -> Tally {
        let shows_in_health =
            !(matches!(self.input.format, Format::Image { .. }) || self.input.is_for_mapper());
        Tally {
            set_back: self.timing.set_back(),
            silence: self.timing.silence(now).filter(|_| !shows_in_health),
            ..self.tally.clone()
        }
    }
}

fn read_scan(message: &Message, point_time: Option<&PointTime>) -> Parsed<Scan> {
    point_time::scan(&Cloud::decode(message)?, point_time)
}

fn read_image(message: &Message, camera: usize, size: [usize; 2], time_offset: f64) -> Parsed<Screened> {
    let picture = Picture::read(message)?;
    let stamp = picture.header.stamp.plus(time_offset);
    let (width, pixels) = picture.grey()?;
    let found = [width, pixels.len() / width];
    Ok(if_of_size(found, size, Measurement::Image(Image { stamp, camera, width, pixels, event_share: 0.0 })))
}

fn read_depth_image(
    message: &Message,
    sensor: SensorId,
    size: [usize; 2],
    unit: f64,
    time_offset: f64,
) -> Parsed<Screened> {
    let picture = Picture::read(message)?;
    let stamp = picture.header.stamp.plus(time_offset);
    let (width, depths) = picture.depths(unit)?;
    let found = [width, depths.len() / width];
    let image = DepthImage { stamp, sensor: sensor.index, depths };
    let is_for_features = sensor.kind == SensorKind::Camera;
    Ok(if_of_size(
        found,
        size,
        if is_for_features { Measurement::FeatureDepths(image) } else { Measurement::Depth(image) },
    ))
}

fn read_painting(message: &Message, camera: usize, size: [usize; 2], content: Content) -> Parsed<Screened> {
    let picture = Picture::read(message)?;
    let stamp = picture.header.stamp;
    let (width, pixels) = picture.paint(content)?;
    let found = [width, pixels.count() / width];
    Ok(if_of_size(found, size, Measurement::Painting(Painting { stamp, camera, pixels })))
}

fn if_of_size(found: [usize; 2], planned: [usize; 2], image: Measurement) -> Screened {
    if found == planned { Ok(Some(image)) } else { Err("of another size") }
}

fn read_force(message: &Message, leg: usize) -> Parsed<Screened> {
    let (header, force) = joints::decode_force(message)?;
    let force = FootForce { stamp: header.stamp, leg, force: force.norm() };
    Ok(if force.force.is_finite() { Ok(Some(Measurement::Force(force))) } else { Err("implausible") })
}

fn read_odometry(message: &Message, child_from_base: &Pose) -> Parsed<Screened> {
    let Odometry { stamp, odom_from_child, height_variance, variances, .. } = Odometry::decode(message)?;
    let pose =
        ExternalPose { stamp, odom_from_base: odom_from_child * child_from_base, height_variance, variances };
    let is_plausible = odom_from_child.translation.vector.norm() < MAX_DISTANCE;
    Ok(if is_plausible { Ok(Some(Measurement::Odometry(pose))) } else { Err("implausible") })
}
