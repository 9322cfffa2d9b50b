//! What the mapper is given: its settings, its sensors' measurements, and the backend's revisions.

use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Pose, Vec3};

use crate::{CameraRig, Corrections, Guess, PlacedScan, Shutter, Stamp, StampedPose};

/// How the map is made.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MappingSettings {
    /// A stereo pair of frame cameras or of event cameras is to measure depth, since nothing else does.
    pub dense_stereo: bool,
    /// What the robot can step on.
    pub stepping: Stepping,
    /// What is known of the labels.
    pub classes: Vec<Class>,
}

/// The robot's limits, in m.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stepping {
    /// The highest step that it can take.
    pub step_height: f64,
    /// The ground within this distance of a foothold counts.
    pub stride: f64,
    /// The room that it needs over the ground; by default twice its base's height.
    pub headroom: Option<f64>,
}

impl Default for Stepping {
    fn default() -> Self {
        Self { step_height: 0.2, stride: 0.2, headroom: None }
    }
}

/// One value of the label images.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Class {
    /// That value; not zero, which means unknown.
    pub label: u16,
    /// For people.
    pub name: String,
    /// Red, green and blue, to draw it in.
    pub colour: Option<[u8; 3]>,
    /// Things of this class are left out of the final map.
    pub moves: bool,
    /// The robot must not step on it.
    pub forbidden: bool,
    /// What a room with much of it is called.
    pub room: Option<String>,
}

/// One frame of a depth camera.
#[derive(Clone, Debug, PartialEq)]
pub struct DepthImage {
    /// When it was taken.
    pub stamp: Stamp,
    /// The sensor's place in the rig's list.
    pub sensor: usize,
    /// Along the optical axis in m, row after row; zero or NaN where there is none.
    pub depths: Vec<f32>,
}

/// An image to paint the map with.
#[derive(Clone, Debug, PartialEq)]
pub struct Painting {
    /// When it was taken.
    pub stamp: Stamp,
    /// The camera's place in the rig's list of painters.
    pub camera: usize,
    /// Row after row.
    pub pixels: Paint,
}

/// The pixels of a [`Painting`].
#[derive(Clone, Debug, PartialEq)]
pub enum Paint {
    /// Red, green and blue.
    Colours(Vec<[u8; 3]>),
    /// Classes; zero is unknown.
    Labels(Vec<u16>),
    /// Classes with their confidences.
    Guesses(Vec<Guess>),
    /// In the camera's own unit.
    Temperatures(Vec<f32>),
}

impl Paint {
    /// The number of pixels.
    pub fn count(&self) -> usize {
        match self {
            Self::Colours(pixels) => pixels.len(),
            Self::Labels(pixels) => pixels.len(),
            Self::Guesses(pixels) => pixels.len(),
            Self::Temperatures(pixels) => pixels.len(),
        }
    }
}

/// Points that were measured from one place at one instant.
#[derive(Clone, Debug, PartialEq)]
pub struct Ranges {
    /// The instant.
    pub stamp: Stamp,
    /// The place.
    pub base_from_sensor: Pose,
    /// A range `r` errs by `noise[0] + noise[1] * r * r`, in m.
    pub noise: [f32; 2],
    /// In the sensor's frame, in m.
    pub points: Vec<[f32; 3]>,
    /// Each range's own standard deviation in m, where the sensor knows better than `noise`; else empty.
    pub sigmas: Vec<f32>,
}

impl Ranges {
    /// That of a usual LiDAR.
    pub const LIDAR_NOISE: [f32; 2] = [0.015, 0.0];

    /// Those of a de-skewed scan.
    pub fn of_scan(scan: PlacedScan, base_from_sensor: Pose) -> Self {
        Self {
            stamp: scan.stamp,
            base_from_sensor,
            noise: Self::LIDAR_NOISE,
            points: scan.points,
            sigmas: Vec::new(),
        }
    }

    /// Keeps the points that are wanted.
    pub fn retain(&mut self, mut is_wanted: impl FnMut(&[f32; 3]) -> bool) {
        let mut kept = Vec::with_capacity(self.sigmas.len());
        let mut sigmas = self.sigmas.iter();
        self.points.retain(|point| {
            let is_kept = is_wanted(point);
            kept.extend(sigmas.next().filter(|_| is_kept));
            is_kept
        });
        self.sigmas = kept;
    }
}

/// Two images of one instant, for dense stereo.
#[derive(Clone, Debug)]
pub struct StereoFrame {
    /// The instant, on the IMU's clock.
    pub stamp: Stamp,
    /// The left camera and the right, as they are calibrated now.
    pub cameras: [CameraRig; 2],
    /// Theirs, of the sizes that the intrinsics have.
    pub images: [Plane; 2],
    /// The left camera's, if it rolls.
    pub shutter: Option<Shutter>,
    /// Which way is up on the base: by the IMU, or else its z axis.
    pub up: Vec3,
    /// Whether the images are mostly made from events.
    pub has_events: bool,
}

impl StereoFrame {
    /// The least time between two, in s: 10 Hz.
    pub const PERIOD: f64 = 0.09;
}

/// What the backend has learnt of poses that it has already given out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Revision {
    /// The base's poses that have just become final, in the smoother's frame.
    pub smoothed: Vec<StampedPose>,
    /// From there to `map`, if that has changed.
    pub corrections: Option<Corrections>,
    /// With them: the backend has found its place in the atlas that it was given.
    pub is_localised: bool,
}
