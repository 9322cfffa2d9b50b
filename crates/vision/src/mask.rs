//! The parts of a camera's image that show the rig itself: the rig file's `body`, and whatever has stayed put in the
//! image while the camera turned.

use nalgebra::Vector2;
use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_types::{BodyBox, Stamp};

/// The side of a cell, in pixels. A feature also masks the cells around its own, which its patch reaches into.
const CELL: usize = 8;
/// What was found fixed is masked for this many seconds, since a handle or a load may go.
const MEMORY: f64 = 30.0;

pub(crate) struct Mask {
    columns: usize,
    /// For each cell, until when it is masked. The body's cells are for ever.
    until: Vec<Stamp>,
}

impl Mask {
    pub(crate) fn new(intrinsics: &Intrinsics, base_from_camera: &Pose, body: &[BodyBox]) -> Self {
        let [columns, rows] = intrinsics.size.map(|side| side.div_ceil(CELL));
        let mut mask = Self { columns, until: vec![Stamp::MIN; columns * rows] };
        let origin = base_from_camera.translation.vector;
        // A box around the camera is its housing, which it looks out of.
        for part in body.iter().filter(|part| !part.contains(&origin)) {
            for cell in 0..columns * rows {
                let centre = Pixel::new((cell % columns) as f64, (cell / columns) as f64).add_scalar(0.5)
                    * CELL as f64;
                if intrinsics
                    .unproject(&centre)
                    .is_some_and(|bearing| part.is_hit(&origin, &(base_from_camera * bearing)))
                {
                    mask.cover(centre.cast(), Stamp::MAX);
                }
            }
        }
        mask
    }

    /// Masks the surroundings of a feature that is fixed to the camera.
    pub(crate) fn add(&mut self, pixel: Vector2<f32>, now: Stamp) {
        self.cover(pixel, now.plus(MEMORY));
    }

    pub(crate) fn covers(&self, pixel: Vector2<f32>, now: Stamp) -> bool {
        let cell = pixel.y as usize / CELL * self.columns + pixel.x as usize / CELL;
        self.until.get(cell).is_some_and(|until| *until > now)
    }

    /// The share of the image that has been found fixed, beyond the body.
    pub(crate) fn found_share(&self, now: Stamp) -> f64 {
        self.until.iter().filter(|until| now < **until && **until < Stamp::MAX).count() as f64
            / self.until.len() as f64
    }

    fn cover(&mut self, pixel: Vector2<f32>, until: Stamp) {
        let around = |at: f32, count: usize| {
            (at as usize / CELL).saturating_sub(1)..(at as usize / CELL + 2).min(count)
        };
        for row in around(pixel.y, self.until.len() / self.columns) {
            for cell in &mut self.until[row * self.columns..][around(pixel.x, self.columns)] {
                *cell = until.max(*cell);
            }
        }
    }
}
