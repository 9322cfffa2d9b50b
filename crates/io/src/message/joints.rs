//! Joint states and foot forces.

use surefoot_geometry::Vec3;
use surefoot_types::{JointSample, Leg, LegState, Stamp};

use super::Message;
use super::wire::{Header, Reader, Writer};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// A `sensor_msgs/JointState`. Its velocities are not needed.
#[derive(Clone, Debug, Default)]
pub struct JointState {
    /// When.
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
    /// For each leg, each joint's name with its position and effort since the last sample.
    legs: Vec<Vec<(String, Option<[f64; 2]>)>>,
}

impl Gatherer {
    pub(crate) fn new(legs: &[Leg]) -> Self {
        Self {
            legs: legs
                .iter()
                .map(|leg| leg.joints.iter().map(|joint| (joint.name.clone(), None)).collect())
                .collect(),
        }
    }

    /// A sample once every joint has been heard of, or the reason for dropping the message.
    pub(crate) fn gather(&mut self, state: &JointState) -> Result<Option<JointSample>, &'static str> {
        for (name, heard) in self.legs.iter_mut().flatten() {
            if let Some(at) = state.names.iter().position(|other| other == name) {
                let position =
                    Some(state.positions[at]).filter(|position| position.abs() < 1e6).ok_or("implausible")?;
                *heard = Some([position, state.efforts.get(at).copied().unwrap_or(f64::NAN)]);
            }
        }
        if self.legs.iter().flatten().any(|(_, heard)| heard.is_none()) {
            return Ok(None);
        }
        let leg = |joints: &mut Vec<(String, Option<[f64; 2]>)>| {
            let (positions, efforts): (Vec<f64>, Vec<f64>) =
                joints.iter_mut().filter_map(|(_, heard)| heard.take().map(Into::into)).unzip();
            // Drivers without torque sensors send NaNs or zeros.
            let size: f64 = efforts.iter().map(|effort| effort.abs()).sum();
            LegState { positions, efforts: (size > 0.0 && size < 1e9).then_some(efforts) }
        };
        Ok(Some(JointSample { stamp: state.stamp, legs: self.legs.iter_mut().map(leg).collect() }))
    }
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
