//! How a map's voxels are read: the robot's limits, and what the labels mean.

use surefoot_types::{Class, MappingSettings, Stepping};

/// The colour of the label zero, which means unknown, as 0xRRGGBB.
const UNKNOWN_COLOUR: u32 = 0x9aa3ad;
/// The colours of the other labels, in turn.
const PALETTE: [u32; 9] =
    [0x4e9f6e, 0x5b8fd6, 0xc9c3b4, 0xe9a820, 0xb0609e, 0xd94f45, 0x3fb8b0, 0x8a6a4a, 0xb5c94a];

/// What it takes to make a map of some submaps.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Legend {
    /// What the robot can step on.
    pub stepping: Stepping,
    /// What is known of the labels.
    pub classes: Vec<Class>,
    /// The labels of things that move, which are left out.
    pub moving: Vec<u16>,
}

impl Legend {
    /// With the labels that the settings say move, and those that were `seen_to_move`.
    pub(crate) fn new(settings: &MappingSettings, seen_to_move: Vec<u16>) -> Self {
        let listed = settings.classes.iter().filter(|class| class.moves).map(|class| class.label);
        Self { stepping: settings.stepping, classes: settings.classes.clone(), moving: seen_to_move }
            .with_moving(listed)
    }

    /// With these labels left out too.
    pub fn with_moving(mut self, labels: impl IntoIterator<Item = u16>) -> Self {
        self.moving.extend(labels);
        self.moving.sort_unstable();
        self.moving.dedup();
        self
    }
}

/// The colour that the rig gives a label, or else one from a palette.
pub fn class_colour(classes: &[Class], label: u16) -> [u8; 3] {
    let given = classes.iter().find(|class| class.label == label).and_then(|class| class.colour);
    let fallback = if label == 0 { UNKNOWN_COLOUR } else { PALETTE[usize::from(label - 1) % PALETTE.len()] };
    let [_, red, green, blue] = fallback.to_be_bytes();
    given.unwrap_or([red, green, blue])
}

/// The name that the rig gives a label, or else one with its number.
pub fn class_name(classes: &[Class], label: u16) -> String {
    classes
        .iter()
        .find(|class| class.label == label)
        .map_or(format!("class {label}"), |class| class.name.clone())
}
