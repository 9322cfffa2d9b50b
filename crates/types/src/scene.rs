//! What the segmenter finds in a frame.

use crate::Stamp;

/// One frame's findings, for the mapper.
#[derive(Clone, Debug, PartialEq)]
pub struct Segmentation {
    /// The frame's.
    pub stamp: Stamp,
    /// The camera's place in the rig's list of painters.
    pub camera: usize,
    /// What it shows.
    pub scene: Scene,
}

/// What a photo shows. A place in it is given as shares of its width and height, from its top left corner.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scene {
    /// The taught classes, if there are any.
    pub classes: Option<ClassImage>,
    /// The objects.
    pub detections: Vec<Detection>,
    /// The likeliest first. What they leave of 1 is for any other room.
    pub rooms: Vec<RoomScore>,
}

impl Scene {
    /// None has more objects.
    pub const MAX_DETECTIONS: usize = 100;
    /// Nor more rooms.
    pub const MAX_ROOMS: usize = 4;
}

/// A label, and how sure it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guess {
    /// Zero stands for none of the classes.
    pub label: u16,
    /// The probability that it is right.
    pub confidence: f32,
}

impl Guess {
    /// It says nothing.
    pub const UNKNOWN: Self = Self { label: 0, confidence: 0.0 };
}

/// A guess for each part of a photo, at a size of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct ClassImage {
    /// The pixels in a row.
    pub width: usize,
    /// Row after row.
    pub pixels: Vec<Guess>,
}

impl ClassImage {
    /// The guess at a place in the photo.
    pub fn at(&self, [x, y]: [f32; 2]) -> Guess {
        let height = self.pixels.len().checked_div(self.width).unwrap_or(0);
        let index = |share: f32, count: usize| ((share * count as f32) as usize).min(count.saturating_sub(1));
        self.pixels
            .get(index(y, height) * self.width + index(x, self.width))
            .copied()
            .unwrap_or(Guess::UNKNOWN)
    }
}

/// A box around an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Detection {
    /// What it is.
    pub guess: Guess,
    /// The top left and the bottom right.
    pub corners: [[f32; 2]; 2],
}

impl Detection {
    /// Whether a place in the photo lies in the box.
    pub fn contains(&self, place: [f32; 2]) -> bool {
        (0..2).all(|axis| (self.corners[0][axis]..=self.corners[1][axis]).contains(&place[axis]))
    }

    /// The share of the photo that the box covers.
    pub fn area(&self) -> f32 {
        let [[left, top], [right, bottom]] = self.corners;
        (right - left) * (bottom - top)
    }
}

/// How likely a photo is of one kind of room.
#[derive(Clone, Debug, PartialEq)]
pub struct RoomScore {
    /// Such as `kitchen`.
    pub name: String,
    /// From 0 to 1.
    pub score: f32,
}

impl RoomScore {
    /// No name has more characters.
    pub const MAX_NAME: usize = 60;

    /// Whether a room may be called so.
    pub fn is_sound_name(name: &str) -> bool {
        !name.trim().is_empty() && name.chars().count() <= Self::MAX_NAME && !name.contains(char::is_control)
    }

    /// Names are the same in any case, and with underscores for spaces.
    pub fn is_same_name(a: &str, b: &str) -> bool {
        let plain = |name: &str| name.trim().to_lowercase().replace('_', " ");
        plain(a) == plain(b)
    }
}

/// How the segmenter is used.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SegmenterSettings {
    /// The places among the rig's painters of the cameras whose frames it looks at. There are none while it is off.
    pub cameras: Vec<usize>,
    /// The frames that it takes for each second of sensor time, of all cameras together.
    pub frame_rate: Option<f64>,
}
