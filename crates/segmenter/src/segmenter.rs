//! The stage: it looks at a set number of frames for each second of sensor time.

use std::sync::Arc;

use image::RgbImage;
use surefoot_types::{Paint, Painting, Rig, Segmentation, SensorKind, Stamp};
use tracing::debug;

use crate::models::Models;

/// Unless the user sets a rate, the stage takes about this share of a core.
const USUAL_LOAD: f64 = 0.3;
/// A frame whose brightest tenth is darker than this, of 255, shows nothing to a network.
const MIN_BRIGHTNESS: u8 = 16;

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Frames that the networks have looked at.
    pub frames: u64,
    /// Frames that were due, but too dark.
    pub dark: u64,
    /// Frames on which a network failed.
    pub failed: u64,
    /// Objects that were found.
    pub detections: u64,
}

impl Counts {
    /// Each by its name.
    pub fn named(&self) -> [(&'static str, u64); 4] {
        [
            ("frames", self.frames),
            ("dark", self.dark),
            ("failed", self.failed),
            ("detections", self.detections),
        ]
    }
}

struct Camera {
    /// Its place among the rig's painters.
    index: usize,
    size: [usize; 2],
    /// No earlier frame is looked at.
    due: Option<Stamp>,
}

/// Finds classes and rooms in the frames of the cameras that the rig names for it.
pub struct Segmenter {
    models: Arc<Models>,
    cameras: Vec<Camera>,
    /// Between two frames of any of them, in s.
    period: f64,
    counts: Counts,
}

impl Segmenter {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig, models: Arc<Models>) -> Self {
        let painters = rig.cameras(SensorKind::Painter);
        let camera =
            |&index: &usize| Some(Camera { index, size: painters.get(index)?.intrinsics.size, due: None });
        let rate = rig.segmenter.frame_rate.unwrap_or(USUAL_LOAD / models.nominal_seconds());
        Self {
            models,
            cameras: rig.segmenter.cameras.iter().filter_map(camera).collect(),
            period: rate.recip(),
            counts: Counts::default(),
        }
    }

    /// What a frame shows, if it is due. The cameras take turns, and one that falls silent holds up no other.
    pub fn push(&mut self, frame: &Painting) -> Option<Segmentation> {
        let round = self.period * self.cameras.len() as f64;
        let (turn, camera) =
            self.cameras.iter_mut().enumerate().find(|(_, own)| own.index == frame.camera)?;
        let due = camera.due.get_or_insert(frame.stamp.plus(self.period * turn as f64));
        let Paint::Colours(pixels) = &frame.pixels else { return None };
        if frame.stamp < *due {
            return None;
        }
        if is_dark(pixels) {
            self.counts.dark += 1;
            return None;
        }
        // The rate holds although frames seldom come just when one is due. After a gap, none is made up for.
        *due = if frame.stamp.since(*due) < round / 2.0 { due.plus(round) } else { frame.stamp.plus(round) };
        let [width, height] = camera.size.map(|length| length as u32);
        let photo = RgbImage::from_raw(width, height, pixels.as_flattened().to_vec())?;
        match self.models.look(&photo) {
            Ok(scene) => {
                debug!(stamp = %frame.stamp, detections = ?scene.detections, rooms = ?scene.rooms, "looked at a frame");
                self.counts.frames += 1;
                self.counts.detections += scene.detections.len() as u64;
                Some(Segmentation { stamp: frame.stamp, camera: frame.camera, scene })
            }
            Err(cause) => {
                debug!(stamp = %frame.stamp, %cause, "a network failed");
                self.counts.failed += 1;
                None
            }
        }
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }
}

fn is_dark(pixels: &[[u8; 3]]) -> bool {
    let lit = pixels.iter().filter(|pixel| pixel.iter().any(|level| *level >= MIN_BRIGHTNESS)).count();
    10 * lit < pixels.len()
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Pose;
    use surefoot_geometry::intrinsics::Intrinsics;
    use surefoot_types::SensorModel;

    use super::*;

    /// The milliseconds and the camera of each frame that is looked at, of 20 a second from those that are `on`.
    fn looked_at(on: impl Fn(usize, i64) -> Option<u8>) -> (Vec<(i64, usize)>, Counts) {
        let mut rig = Rig::default();
        for _ in 0..3 {
            rig.add(Pose::identity(), SensorModel::Painter(Intrinsics::pinhole([4, 3], 4.0)));
        }
        rig.segmenter.cameras = vec![0, 2];
        rig.segmenter.frame_rate = Some(0.8);
        let mut stage = Segmenter::new(&rig, Arc::default());
        let frames = (0..6000).step_by(50).flat_map(|ms| (0..3).map(move |camera| (ms, camera)));
        let taken = frames.filter(|&(ms, camera)| {
            let frame = |level| Painting {
                stamp: Stamp(ms * 1_000_000),
                camera,
                pixels: Paint::Colours(vec![[level; 3]; 12]),
            };
            on(camera, ms).and_then(|level| stage.push(&frame(level))).is_some()
        });
        (taken.collect(), stage.counts())
    }

    #[test]
    fn cameras_share_the_rate_and_neither_darkness_nor_silence_holds_it_up() {
        assert_eq!(looked_at(|_, _| Some(99)).0, [(0, 0), (1250, 2), (2500, 0), (3750, 2), (5000, 0)]);
        let (taken, counts) = looked_at(|camera, ms| (camera == 0).then_some(if ms < 2000 { 3 } else { 99 }));
        assert_eq!(taken, [(2000, 0), (4500, 0)]);
        assert_eq!((counts.frames, counts.dark), (2, 40));
    }
}
