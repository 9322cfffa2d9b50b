//! The records of atlas format 1's graph. **They are frozen:** postcard writes their fields in this order and without
//! names, so any change here makes released atlases unreadable. They use no other type of this project.

use serde::{Deserialize, Serialize};

/// Nothing lies further from its frame's origin, in m.
const MAX_DISTANCE: f64 = 1e9;
/// A quaternion's length is one within this.
const QUATERNION_TOLERANCE: f64 = 1e-3;

/// The hash that names a blob.
pub(super) type BlobHash = u64;

/// The index of the graph's part.
#[derive(Serialize, Deserialize)]
pub(super) struct Graph {
    /// Oldest first.
    pub(super) sessions: Vec<Session>,
    pub(super) links: Vec<Link>,
}

/// Its poses are the base's, in the frame of its own smoother.
#[derive(Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) is_level: bool,
    pub(super) keyframes: Vec<Keyframe>,
    /// Each keyframe's stamp and `map_from_local`.
    pub(super) corrections: Vec<StampedPose>,
    /// Each blob is a list of [`StampedPose`].
    pub(super) poses: Vec<BlobHash>,
    /// Each blob is a list of [`VisualKeyframe`].
    pub(super) visual_places: Vec<PlaceBatch>,
    /// Each blob is a list of [`ScanDescriptor`].
    pub(super) scan_places: Vec<PlaceBatch>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Keyframe {
    pub(super) local: StampedPose,
    /// Since the session's start, in m.
    pub(super) path_length: f64,
    /// Since the session's start, in m².
    pub(super) position_variance: f64,
    /// Since the session's start, in rad².
    pub(super) rotation_variance: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PlaceBatch {
    pub(super) descriptors: BlobHash,
    /// One for each descriptor; none if its place was forgotten.
    pub(super) poses: Vec<Option<StampedPose>>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Link {
    pub(super) known: SessionPose,
    pub(super) query: SessionPose,
    pub(super) known_from_query: Pose,
    /// Column by column, with rotation first.
    pub(super) information: [[f64; 6]; 6],
}

#[derive(Serialize, Deserialize)]
pub(super) struct SessionPose {
    pub(super) session: u32,
    pub(super) local: StampedPose,
}

#[derive(Serialize, Deserialize)]
pub(super) struct VisualKeyframe {
    pub(super) views: Vec<CameraView>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct CameraView {
    pub(super) camera: usize,
    pub(super) base_from_camera: Pose,
    pub(super) corners: Vec<Corner>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Corner {
    /// A unit vector in the optical frame.
    pub(super) bearing: [f32; 3],
    /// The size of a pixel on the scale that it was found on, in rad.
    pub(super) pixel_angle: f32,
    pub(super) descriptor: [u64; 4],
    /// In 1/m, and then its standard deviation.
    pub(super) inverse_depth: Option<[f32; 2]>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ScanDescriptor {
    pub(super) base_from_level: Pose,
    /// In the level frame, in steps of 5 mm.
    pub(super) points: Vec<[i16; 3]>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StampedPose {
    pub(super) nanoseconds: i64,
    pub(super) pose: Pose,
}

/// Reading one fails unless it is a rigid transform.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "([f64; 3], [f64; 4])")]
pub(super) struct Pose {
    pub(super) position: [f64; 3],
    /// `x y z w`.
    pub(super) quaternion: [f64; 4],
}

impl TryFrom<([f64; 3], [f64; 4])> for Pose {
    type Error = &'static str;

    fn try_from((position, quaternion): ([f64; 3], [f64; 4])) -> Result<Self, Self::Error> {
        let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
        let is_valid =
            norm(&position) < MAX_DISTANCE && (norm(&quaternion) - 1.0).abs() < QUATERNION_TOLERANCE;
        is_valid.then_some(Self { position, quaternion }).ok_or("a pose is not a rigid transform")
    }
}
