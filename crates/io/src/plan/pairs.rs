//! Places cameras by the `R` and `P` of their `camera_info`. For a stereo pair those are exact, and often all there is.

use surefoot_geometry::{Pose, Vec3, pose};

use super::extrinsics::CameraPlace;
use crate::frames::Frames;
use crate::message::camera_info::CameraInfo;

/// Two frames that differ by less, in rad, are those of the rectified images and not of the cameras.
const MAX_RECTIFIED_ANGLE: f64 = 5e-4;
/// The rectified focal lengths of a pair differ by less than this share.
const FOCAL_TOLERANCE: f64 = 1e-3;

/// A camera with a `camera_info`.
pub(super) struct Eye<'a, 'b> {
    pub(super) place: &'b mut CameraPlace<'a>,
    pub(super) info: &'b CameraInfo,
    pub(super) is_rectified: bool,
}

impl Eye<'_, '_> {
    fn rectified_from_raw(&self) -> Pose {
        pose(self.info.rectified_from_raw(), Vec3::zeros())
    }

    /// From the frame of its images.
    fn rectified_from_image(&self) -> Pose {
        if self.is_rectified { Pose::identity() } else { self.rectified_from_raw() }
    }
}

pub(super) fn place(eyes: &mut [Eye], frames: &Frames) {
    // A frame is that of the camera itself, which a rectified image is turned against.
    for eye in eyes.iter_mut().filter(|eye| eye.is_rectified) {
        eye.place.frame_from_camera = eye.rectified_from_raw().inverse();
    }
    for second in 0..eyes.len() {
        let first = partner_of(&eyes[second], eyes);
        if let Some([first, second]) = first.and_then(|first| eyes.get_disjoint_mut([first, second]).ok()) {
            place_pair(first, second, frames);
        }
    }
}

/// The first camera of the pair that this is the second of.
fn partner_of(second: &Eye, eyes: &[Eye]) -> Option<usize> {
    let is_first = |eye: &Eye| {
        let ratio = eye.info.rectified_focal_length() / second.info.rectified_focal_length();
        eye.info.baseline() == Vec3::zeros() && (ratio - 1.0).abs() < FOCAL_TOLERANCE
    };
    let likeness = |eye: &Eye| {
        let letters = eye.place.entry.topic.name.bytes().zip(second.place.entry.topic.name.bytes());
        (eye.place.frame == second.place.frame, letters.take_while(|(a, b)| a == b).count())
    };
    let firsts =
        (0..eyes.len()).filter(|index| is_first(&eyes[*index]) && second.info.baseline() != Vec3::zeros());
    firsts.max_by_key(|index| likeness(&eyes[*index]))
}

fn place_pair<'a>(first: &mut Eye<'a, '_>, second: &mut Eye<'a, '_>, frames: &Frames) {
    let mut baseline = second.info.baseline();
    let by_frames = frames
        .lookup(first.place.frame, second.place.frame)
        .filter(|between| between.translation.vector.norm() > 0.0);
    if let Some(first_from_second) = by_frames {
        if !(first.is_rectified && second.is_rectified) {
            return;
        }
        if first_from_second.rotation.angle() < MAX_RECTIFIED_ANGLE {
            first.place.frame_from_camera = Pose::identity();
        }
        // Some drivers give `P` the wrong sign.
        baseline *= baseline.dot(&first_from_second.translation.vector).signum();
    }
    let frame_from_rectified = first.place.frame_from_camera * first.rectified_from_image().inverse();
    second.place.frame = first.place.frame;
    second.place.frame_from_camera =
        frame_from_rectified * Pose::from(baseline) * second.rectified_from_image();
}
