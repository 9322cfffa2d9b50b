//! One feature in one camera, and how it is followed from frame to frame.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::patch::{Plane, Warp};
use surefoot_geometry::{Rotation, Vec3};
use surefoot_types::Feature;

use crate::camera::Camera;
use crate::detection::Corner;
use crate::pyramid::{coarse_patch, on_level};
use crate::template::Template;

/// A match that correlates less with its template is of something else.
const MIN_CORRELATION: f32 = 0.8;
/// An alignment that moves further from its start, in pixels, has slid to something else.
const MAX_REFINEMENT_SHIFT: f32 = 2.5;
/// One that stretches the template by more than this factor has diverged.
const MAX_STRETCH: f32 = 2.2;
/// The Gauss-Newton iterations of the affine alignment.
const AFFINE_ITERATIONS: usize = 6;
/// A template is replaced once it is stretched by this factor, well before alignment fails.
const RENEWAL_STRETCH: f32 = 1.4;
/// It is also replaced once it correlates less than this.
const RENEWAL_CORRELATION: f32 = 0.88;

/// The grain of an image of events lowers a match's correlation by this.
const EVENT_DECORRELATION: f32 = 0.15;
/// It would also decide the affine fit, so this share of that is taken from the prediction.
const EVENT_STIFFNESS: f32 = 0.9;
/// Each such image has at least this share in the template.
const MIN_BLEND: f32 = 0.1;
/// A feature in it errs by its template's uncertainty times this, in errors of a frame's feature.
const EVENT_GRAIN: f32 = 300.0;

/// A feature that is fixed to the camera stays within this many pixels.
const MAX_FIXED_SHIFT: f32 = 0.7;
/// It is known by that once turns should have moved it by this many.
const MIN_MISSED_TURN: f32 = 15.0;

/// The pyramid level at which a narrow search starts.
const NARROW_SEARCH_LEVEL: usize = 2;
/// The KLT iterations on each coarse level.
const COARSE_ITERATIONS: usize = 8;
/// A coarse level's result is ignored if it correlates less than this.
const MIN_COARSE_CORRELATION: f32 = 0.6;
/// It is also ignored if it lies more than this many of that level's pixels away, beyond what its patch can see.
const MAX_COARSE_SHIFT: f32 = 5.0;

#[derive(Clone)]
pub(crate) struct Track {
    pub(crate) id: u64,
    /// Shared by all cameras that track the feature.
    pub(crate) template: Template,
    /// The level of the pyramid that the template is aligned on.
    level: usize,
    /// From the template to the latest frame, with its centre in the pixels of the finest level.
    pub(crate) warp: Warp,
    /// Of the warp's centre.
    pub(crate) bearing: Vec3,
    /// The frames that it has been followed through.
    pub(crate) age: u32,
    /// Its last step in pixels, less what the camera's rotation explains.
    pub(crate) flow: Vector2<f32>,
    /// The pixels by which [perspective](crate::perspective) has carried its patch beyond the point that it began on.
    overrun: Vector2<f32>,
    /// Where it has stayed in the image.
    rest_pixel: Vector2<f32>,
    /// The pixels by which brisk turns of the camera should have moved it meanwhile.
    missed_turn: f32,
}

impl Track {
    /// A track of a corner that has just been detected.
    pub(crate) fn new(id: u64, Corner { pixel, template, level }: Corner, bearing: Vec3) -> Self {
        Self {
            id,
            template,
            level,
            warp: Warp::upright(pixel),
            bearing,
            age: 0,
            flow: Vector2::zeros(),
            overrun: Vector2::zeros(),
            rest_pixel: pixel,
            missed_turn: 0.0,
        }
    }

    /// The same feature where another camera sees it.
    pub(crate) fn twin(&self, warp: Warp, bearing: Vec3) -> Self {
        Self { warp, bearing, age: 0, rest_pixel: warp.centre, missed_turn: 0.0, ..self.clone() }
    }

    /// Whether it has stayed in its place while the camera turned, as a part of the rig does.
    pub(crate) fn is_fixed_to_camera(&self) -> bool {
        self.missed_turn > MIN_MISSED_TURN
    }

    /// Its flow as a change of its bearing, in rad.
    pub(crate) fn parallax(&self, camera: &Camera) -> Vec3 {
        let before = camera.intrinsics.unproject(&(self.warp.centre - self.flow).cast());
        before.map_or_else(Vec3::zeros, |before| self.bearing - before)
    }

    /// The flow of the nearest of a camera's tracks that has one. That is its own, unless it is new.
    pub(crate) fn expected_flow(&self, tracks: &[Self]) -> Vector2<f32> {
        let squared_distance = |other: &&Self| (other.warp.centre - self.warp.centre).norm_squared() as u32;
        let nearest = tracks.iter().filter(|other| other.age > 0).min_by_key(squared_distance);
        nearest.map_or(self.flow, |nearest| nearest.flow)
    }

    /// The track in the camera's new frame, searched for from where the rotation and `flow` predict it.
    pub(crate) fn followed(
        &self,
        camera: &Camera,
        last_pyramid: &[Plane],
        new_from_old: &Rotation,
        flow: Vector2<f32>,
        is_turning: bool,
    ) -> Option<Self> {
        let rotated = camera.intrinsics.project(&(new_from_old * self.bearing))?.cast::<f32>();
        let linear = camera.affine_warp_to(&camera.intrinsics, new_from_old, &self.bearing)?;
        let predicted = Warp { centre: rotated + flow, linear };

        // A track with a flow tries the narrow search first, since an occluding edge can drag off the large patches
        // of the wide one.
        let wide = last_pyramid.len() - 1;
        let narrow = wide.min(NARROW_SEARCH_LEVEL);
        let top_levels = if self.age > 0 { [narrow, wide] } else { [wide, narrow] };
        let search = |track: &Self, top: usize| {
            let centre = pyramidal_klt(self.warp.centre, predicted, &last_pyramid[..=top], camera.pyramid());
            track.align(camera, Warp { centre, linear: linear * track.warp.linear }, AFFINE_ITERATIONS)
        };
        let mut track = self.clone();
        let (warp, correlation) = top_levels.into_iter().find_map(|top| search(self, top)).or_else(|| {
            // Blur hides the fine detail, so the track goes on with the coarser look that it had in the last frame.
            (self.level == 0 && self.age > 0).then(|| track.renew(last_pyramid, camera, 1))??;
            search(&track, narrow)
        })?;

        let expected = linear * track.warp.linear;
        track.warp = Warp {
            linear: warp.linear + (expected - warp.linear) * (EVENT_STIFFNESS * camera.event_share()),
            ..warp
        };
        track.bearing = camera.bearing(warp.centre)?;
        track.age += 1;
        track.flow = warp.centre - rotated;
        if (warp.centre - self.rest_pixel).norm() > MAX_FIXED_SHIFT {
            track.rest_pixel = warp.centre;
            track.missed_turn = 0.0;
        } else if is_turning {
            track.missed_turn += (rotated - self.warp.centre).norm();
        }
        track.update_template(camera, correlation)?;
        Some(track)
    }

    /// A new template keeps the track alive, at the price of a little drift. One of events is a running mean instead,
    /// since its grain differs from image to image.
    fn update_template(&mut self, camera: &Camera, correlation: f32) -> Option<()> {
        let is_grainy = camera.is_grainy();
        if is_stretched(&self.warp.linear, RENEWAL_STRETCH)
            || (correlation < RENEWAL_CORRELATION && !is_grainy)
        {
            return self.renew(camera.pyramid(), camera, self.level);
        }
        if is_grainy {
            let warp = Warp { centre: on_level(self.warp.centre, self.level as i32), ..self.warp };
            let share = MIN_BLEND.max(1.0 / (self.age + 1) as f32);
            self.template = self.template.blended(camera.level(self.level), &warp, share)?;
        }
        Some(())
    }

    /// Aligns the template from a start that is right to about a pixel. Returns the warp and the correlation there.
    pub(crate) fn align(&self, camera: &Camera, start: Warp, iterations: usize) -> Option<(Warp, f32)> {
        let start = Warp { centre: on_level(start.centre, self.level as i32), ..start };
        let (warp, correlation) = self.template.align(camera.level(self.level), start, iterations)?;
        let is_same_feature = correlation > MIN_CORRELATION - camera.event_share() * EVENT_DECORRELATION
            && (warp.centre - start.centre).norm() < MAX_REFINEMENT_SHIFT
            && !is_stretched(&warp.linear, MAX_STRETCH);
        is_same_feature
            .then(|| (Warp { centre: on_level(warp.centre, -(self.level as i32)), ..warp }, correlation))
    }

    /// Cuts a new template from a level of the frame that it was last found in.
    fn renew(&mut self, pyramid: &[Plane], camera: &Camera, level: usize) -> Option<()> {
        let centre = on_level(self.warp.centre, level as i32);
        self.template = camera.template(pyramid, level, centre)?;
        self.level = level;
        self.warp = Warp::upright(self.warp.centre);
        Some(())
    }

    /// Notes a step in which the flow around it had this `bend`, in 1/px.
    pub(crate) fn note_bend(&mut self, bend: &Vector2<f32>) {
        let offsets =
            self.template.sigma_points().map(|offset| self.warp.linear * offset * (1 << self.level) as f32);
        self.overrun += offsets.iter().map(|offset| offset * bend.dot(offset)).sum::<Vector2<f32>>() / 4.0;
    }

    /// What the backend is told of it.
    pub(crate) fn feature(&self, camera: &Camera) -> Feature {
        let grain = camera.event_share() * EVENT_GRAIN * self.template.uncertainty();
        let warp = Warp { centre: self.warp.centre - self.overrun, ..self.warp };
        Feature {
            id: self.id,
            pixel: camera.at_full_resolution(self.warp.centre).into(),
            bearing: camera.mean_bearing(&self.template, &warp, self.level).unwrap_or(self.bearing),
            pixels_per_radian: camera.pixels_per_radian(&self.bearing)
                / f64::from(1 << self.level)
                / f64::from(grain.max(1.0)),
        }
    }
}

/// Where the image around `origin` has gone from one pyramid to the next, by all levels but the finest.
fn pyramidal_klt(
    origin: Vector2<f32>,
    mut predicted: Warp,
    before: &[Plane],
    after: &[Plane],
) -> Vector2<f32> {
    for (level, (before, after)) in before.iter().zip(after).enumerate().skip(1).rev() {
        let level = level as i32;
        let start = Warp { centre: on_level(predicted.centre, level), ..predicted };
        if let Some(patch) = coarse_patch(before, on_level(origin, level))
            && let Some((warp, correlation)) = patch.align(after, start, COARSE_ITERATIONS)
            && correlation > MIN_COARSE_CORRELATION
            && (warp.centre - start.centre).norm() < MAX_COARSE_SHIFT
        {
            predicted.centre = on_level(warp.centre, -level);
        }
    }
    predicted.centre
}

/// Whether some direction is lengthened or shortened by more than `factor`.
fn is_stretched(linear: &Matrix2<f32>, factor: f32) -> bool {
    // The singular values in closed form: their squares add up to the squared norm, and their product is the determinant.
    let squares = linear.norm_squared();
    let product = linear.determinant();
    let mean = 0.5 * (squares + 2.0 * product).max(0.0).sqrt();
    let half_difference = 0.5 * (squares - 2.0 * product).max(0.0).sqrt();
    mean + half_difference > factor || mean - half_difference < factor.recip()
}
