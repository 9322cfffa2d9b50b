//! Joint states and foot forces.

use surefoot_geometry::Vec3;
use surefoot_types::{JointSample, LegState, Stamp};

use super::Message;
use super::wire::{Header, Reader, Writer};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// A larger position is garbage, in rad or m.
const MAX_POSITION: f64 = 1e6;
/// So is a larger sum of one leg's efforts, in Nm or N.
const MAX_TOTAL_EFFORT: f64 = 1e9;

/// A `sensor_msgs/JointState`. Its velocities are not needed.
#[derive(Clone, Debug, Default)]
pub struct JointState {
    /// When it was measured.
    pub stamp: Stamp,
    /// The joints, in any order.
    pub names: Vec<String>,
    /// One for each name, in rad or m.
    pub positions: Vec<f64>,
    /// One for each name, or none.
    pub efforts: Vec<f64>,
}

impl JointState {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let stamp = reader.header()?.stamp;
        let names = reader.sequence(limits::LINKS, Reader::string)?;
        let mut numbers = || reader.sequence(limits::LINKS, |reader| reader.f64s().map(|[value]| value));
        let positions = numbers()?;
        let _velocities = numbers()?;
        let efforts = numbers()?;
        if positions.len() != names.len() {
            return Err(Malformed(format!("it has {} names and {} positions", names.len(), positions.len())));
        }
        Ok(Self { stamp, names, positions, efforts })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.header(self.stamp, "").size(self.names.len());
        for name in &self.names {
            writer.string(name);
        }
        for numbers in [&self.positions[..], &[], &self.efforts] {
            writer.size(numbers.len()).f64s(numbers);
        }
        writer.0
    }
}

/// Gathers the legs' joints by name, also when each leg comes in a message of its own.
pub(crate) struct Gatherer {
    legs: Vec<Vec<JointSlot>>,
}

/// Where a joint's position comes from: it is `multiplier` times that of the joint with this name, plus `offset`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct JointSource {
    pub(crate) name: String,
    pub(crate) multiplier: f64,
    pub(crate) offset: f64,
    /// A joint that only follows another has no effort of its own.
    pub(crate) has_effort: bool,
}

struct JointSlot {
    source: JointSource,
    /// The latest since the last sample.
    reading: Option<JointReading>,
}

struct JointReading {
    position: f64,
    /// NaN if the message has none.
    effort: f64,
}

impl Gatherer {
    /// With the sources of each leg's joints.
    pub(crate) fn new(legs: &[Vec<JointSource>]) -> Self {
        let slot = |source: &JointSource| JointSlot { source: source.clone(), reading: None };
        Self { legs: legs.iter().map(|leg| leg.iter().map(slot).collect()).collect() }
    }

    /// From now on, takes each leg's joints from under the names of the leg at its place in `names`.
    pub(crate) fn rename(&mut self, names: &[usize]) {
        for (leg, &name) in names.iter().enumerate().filter(|(leg, name)| leg < *name) {
            if name < self.legs.len() {
                self.legs.swap(leg, name);
            }
        }
    }

    /// A sample once every joint has a new reading, or the reason for dropping the message.
    pub(crate) fn gather(&mut self, state: &JointState) -> Result<Option<JointSample>, &'static str> {
        for slot in self.legs.iter_mut().flatten() {
            if let Some(at) = state.names.iter().position(|name| *name == slot.source.name) {
                let position = Some(state.positions[at] * slot.source.multiplier + slot.source.offset)
                    .filter(|position| position.abs() < MAX_POSITION)
                    .ok_or("implausible")?;
                let effort =
                    state.efforts.get(at).copied().filter(|_| slot.source.has_effort).unwrap_or(f64::NAN);
                slot.reading = Some(JointReading { position, effort });
            }
        }
        if self.legs.iter().flatten().any(|slot| slot.reading.is_none()) {
            return Ok(None);
        }
        let legs = self.legs.iter_mut().map(|slots| take_leg(slots)).collect();
        Ok(Some(JointSample { stamp: state.stamp, legs }))
    }
}

/// Empties one leg's slots.
fn take_leg(slots: &mut [JointSlot]) -> LegState {
    let readings = slots.iter_mut().filter_map(|slot| slot.reading.take());
    let (positions, efforts): (Vec<f64>, Vec<f64>) =
        readings.map(|reading| (reading.position, reading.effort)).unzip();
    // Drivers without torque sensors send NaNs or zeros.
    let total: f64 = efforts.iter().map(|effort| effort.abs()).sum();
    LegState { positions, efforts: (total > 0.0 && total < MAX_TOTAL_EFFORT).then_some(efforts) }
}

/// The force of a `geometry_msgs/WrenchStamped`.
pub(crate) fn decode_force(message: &Message) -> Parsed<(Header, Vec3)> {
    let mut reader = message.reader()?;
    Ok((reader.header()?, reader.vector()?))
}

pub(crate) fn encode_force(stamp: Stamp, frame: &str, force: &Vec3) -> Vec<u8> {
    let mut writer = Writer::new();
    writer.header(stamp, frame).f64s(force.as_slice()).f64s(&[0.0; 3]);
    writer.0
}
