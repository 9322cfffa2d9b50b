//! One feature in one camera, and how it is followed from frame to frame.

use std::sync::Arc;

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::patch::{Plane, Warp};
use surefoot_geometry::{Rotation, Vec3};

use crate::camera::Camera;
use crate::pyramid::{Probe, Template, on_level};

/// A match that correlates less with its template is something else.
const SAME: f32 = 0.8;
/// A template is replaced when it is stretched by this factor, or correlates less than this.
const RENEW: (f32, f32) = (1.4, 0.88);

#[derive(Clone)]
pub(crate) struct Track {
    pub(crate) id: u64,
    pub(crate) template: Arc<Template>,
    pub(crate) warp: Warp,
    pub(crate) bearing: Vec3,
    /// The frames that it has been followed through.
    pub(crate) age: u32,
    /// Its last move in pixels, less what the camera's rotation explains.
    pub(crate) flow: Vector2<f32>,
}

impl Track {
    /// The track in the camera's new frame. `before` is the last frame, and `flow` the move to expect.
    pub(crate) fn followed(
        &self,
        camera: &Camera,
        before: &[Plane],
        new_from_old: &Rotation,
        flow: Vector2<f32>,
    ) -> Option<Self> {
        let turned = camera.intrinsics.project(&(new_from_old * self.bearing))?.cast::<f32>();
        let linear = camera.local_map(&self.bearing, &camera.intrinsics, new_from_old)?;
        let expected = Warp { centre: turned + flow, linear };
        let top = before.len() - 1;
        // A move that goes on as before needs no wide search, whose large patches an occluding edge can drag off.
        let coarsest = if self.age > 0 { &[top.min(2), top][..] } else { &[top, top.min(2)][..] };
        let (warp, correlation) = coarsest.iter().find_map(|&coarsest| {
            let centre =
                search_coarse_to_fine(self.warp.centre, expected, &before[..=coarsest], &camera.pyramid);
            self.refined(&camera.pyramid[0], Warp { centre, linear: linear * self.warp.linear }, 6)
        })?;
        let mut track = Self {
            warp,
            bearing: camera.bearing(warp.centre)?,
            age: self.age + 1,
            flow: warp.centre - turned,
            ..self.clone()
        };
        // A new template keeps the track alive, at the price of a little drift.
        if is_stretched(&warp.linear, RENEW.0) || correlation < RENEW.1 {
            track.template = Arc::new(Template::cut(&camera.pyramid[0], warp.centre)?);
            track.warp = Warp::upright(warp.centre);
        }
        Some(track)
    }

    /// Aligns the template from a start that is right to about a pixel.
    pub(crate) fn refined(&self, plane: &Plane, start: Warp, iterations: usize) -> Option<(Warp, f32)> {
        let is_same = |(warp, correlation): &(Warp, f32)| {
            *correlation > SAME
                && (warp.centre - start.centre).norm() < 2.5
                && !is_stretched(&warp.linear, 2.2)
        };
        self.template.align(plane, start, iterations).filter(is_same)
    }
}

/// Where the image around `origin` has gone, by all levels but the finest.
fn search_coarse_to_fine(
    origin: Vector2<f32>,
    mut expected: Warp,
    before: &[Plane],
    after: &[Plane],
) -> Vector2<f32> {
    for (level, (before, after)) in before.iter().zip(after).enumerate().skip(1).rev() {
        let start = Warp { centre: on_level(expected.centre, level as i32), ..expected };
        let found =
            Probe::cut(before, on_level(origin, level as i32)).and_then(|probe| probe.align(after, start, 8));
        if let Some((warp, _)) = found
            .filter(|(warp, correlation)| *correlation > 0.6 && (warp.centre - start.centre).norm() < 5.0)
        {
            expected.centre = on_level(warp.centre, -(level as i32));
        }
    }
    expected.centre
}

/// Whether some direction is lengthened or shortened by more than `factor`.
fn is_stretched(linear: &Matrix2<f32>, factor: f32) -> bool {
    let sum = linear.norm_squared();
    let area = linear.determinant();
    let [plus, minus] = [sum + 2.0 * area, sum - 2.0 * area].map(|squared| 0.5 * squared.max(0.0).sqrt());
    plus + minus > factor || plus - minus < factor.recip()
}
