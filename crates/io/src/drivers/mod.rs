//! Turns what some drivers publish into standard messages, before the survey or the decoder sees them.

mod clock;
mod split_imu;
mod stamps;
pub(crate) mod unitree;

use std::collections::BTreeMap;

use self::split_imu::ImuJoiner;
use self::stamps::StampRepair;
use self::unitree::LowStateSplitter;
use crate::message::{Kind, Message};

/// Further topics of a kind pass as they are, which bounds the memory.
const MAX_TOPICS: usize = 32;

/// Both hosts pass every message through one.
#[derive(Default)]
pub struct Standardiser {
    low_states: BTreeMap<String, LowStateSplitter>,
    stamps: BTreeMap<String, StampRepair>,
    joiner: ImuJoiner,
    warnings: Vec<String>,
}

impl Standardiser {
    /// The messages that follow from one. Most give themselves; some wait for later ones, and some give several.
    pub fn push(&mut self, message: Message) -> Vec<Message> {
        let kind = message.topic.kind;
        let mut messages = match kind {
            Kind::LowState => {
                let parts = state_of(&mut self.low_states, &message).map(|splitter| splitter.split(&message));
                [vec![message], parts.unwrap_or_default()].concat()
            }
            Kind::Imu | Kind::JointState => match state_of(&mut self.stamps, &message) {
                Some(repair) => repair.push(message, &mut self.warnings),
                None => vec![message],
            },
            _ => vec![message],
        };
        if kind == Kind::Imu {
            let joined: Vec<Message> = messages.iter().flat_map(|half| self.joiner.push(half)).collect();
            messages.extend(joined);
        }
        messages
    }

    /// What it has had to repair since the last call.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}

fn state_of<'a, T: Default>(by_topic: &'a mut BTreeMap<String, T>, message: &Message) -> Option<&'a mut T> {
    let name = &message.topic.name;
    if !by_topic.contains_key(name) && by_topic.len() < MAX_TOPICS {
        by_topic.insert(name.clone(), T::default());
    }
    by_topic.get_mut(name)
}
