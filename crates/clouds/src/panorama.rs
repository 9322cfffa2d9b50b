//! What is in sight from one eye: the nearest surfel in each direction, by drawing them as discs from near to far.

use crate::cloud::{CHUNK, Chunk};
use crate::cube::{Face, NEAR, Raster};
use crate::surfel::{MAX_RADIUS, Surfel};
use crate::{Cloud, Vec3f};

/// Each face has pixels of 0.7° at most.
const RASTER: Raster = Raster { side: 160, focal: 80.0 };
/// Nothing further is drawn, in m.
const MAX_RANGE: f32 = 60.0;
/// A point up to this many metres behind the nearest surfel's plane is of the same surface, beyond the cloud's
/// thickness. Taking only a thick surface's front would make every room too small.
const TOLERANCE: f32 = 0.05;
/// A point is near the outline of something if a pixel beside it shows a surface this many metres off its own.
const MAX_OUTLINE_GAP: f32 = 0.25;

/// A surfel's plane, relative to the eye and along the map's axes.
#[derive(Clone, Copy, Default)]
struct Plane {
    /// Away from the eye.
    normal: Vec3f,
    /// From the eye, in m.
    distance: f32,
    /// It is the inside of something, whose outside the cloud lacks.
    is_back: bool,
}

pub(crate) struct Panorama {
    pub(crate) eye: Vec3f,
    /// Face after face, and row after row. Infinite where nothing is seen.
    depths: Vec<f32>,
    planes: Vec<Plane>,
    /// In m.
    tolerance: f32,
    /// The numbers of the chunks that nearer ones do not hide.
    pub(crate) chunks: Vec<usize>,
}

impl Panorama {
    pub(crate) fn new(cloud: &Cloud, eye: Vec3f) -> Self {
        let pixels = Face::COUNT * RASTER.side * RASTER.side;
        let mut panorama = Self {
            eye,
            depths: vec![f32::INFINITY; pixels],
            planes: vec![Plane::default(); pixels],
            tolerance: TOLERANCE + cloud.thickness,
            chunks: Vec::new(),
        };
        let distances = cloud.chunks.iter().map(|chunk| panorama.centre_of(chunk).norm());
        let mut near: Vec<(f32, usize)> =
            distances.zip(0..).filter(|(range, _)| *range < MAX_RANGE).collect();
        near.sort_unstable_by_key(|&(range, number)| (range.to_bits(), number));
        for (_, number) in near {
            let chunk = &cloud.chunks[number];
            let mut is_drawn = false;
            for face in Face::all() {
                if panorama.may_show(face, chunk) {
                    chunk
                        .surfels
                        .iter()
                        .filter(|own| own.is_on_surface())
                        .for_each(|own| panorama.draw(face, own));
                    is_drawn = true;
                }
            }
            panorama.chunks.extend(is_drawn.then_some(number));
        }
        panorama
    }

    /// A chunk's centre from the eye.
    pub(crate) fn centre_of(&self, chunk: &Chunk) -> Vec3f {
        chunk.corner().add_scalar(CHUNK / 2.0).cast() - self.eye
    }

    /// Whether nothing hides the point at this offset from the eye.
    #[inline]
    pub(crate) fn shows(&self, offset: &Vec3f) -> bool {
        let plane = &self.planes[pixel_towards(offset)];
        plane.normal.dot(offset) < plane.distance + self.tolerance
    }

    /// Whether it shows the open side of a surfel.
    pub(crate) fn shows_front(&self, surfel: &Surfel) -> bool {
        let offset = surfel.centre - self.eye;
        surfel.is_on_surface() && self.shows(&offset) && !surfel.is_back(&-offset)
    }

    /// The range along a unit direction, unless that passes near an outline, where it is ambiguous.
    pub(crate) fn range_along(&self, direction: &Vec3f) -> Option<f32> {
        let range_at = |pixel: usize| {
            let plane = &self.planes[pixel];
            (self.depths[pixel].is_finite() && !plane.is_back)
                .then(|| plane.distance / plane.normal.dot(direction))
        };
        let range = range_at(pixel_towards(direction)).filter(|range| (NEAR..MAX_RANGE).contains(range))?;
        let agrees = |beside: Vec3f| {
            range_at(pixel_towards(&(direction + beside / RASTER.focal)))
                .is_some_and(|other| (other - range).abs() < MAX_OUTLINE_GAP)
        };
        [Vec3f::x(), Vec3f::y(), Vec3f::z()]
            .iter()
            .all(|axis| agrees(*axis) && agrees(-axis))
            .then_some(range)
    }

    /// Where the ray of each pixel ends on the open side of a surface, from the eye.
    pub(crate) fn hits(&self) -> Vec<[f32; 3]> {
        let rays = Face::all().flat_map(|face| {
            (0..RASTER.side * RASTER.side)
                .map(move |at| face.in_map(&RASTER.ray(at % RASTER.side, at / RASTER.side)))
        });
        let pixels = rays.zip(&self.depths).zip(&self.planes);
        let open = pixels.filter(|((_, depth), plane)| depth.is_finite() && !plane.is_back);
        open.map(|((ray, depth), _)| (ray * *depth).into()).collect()
    }

    fn may_show(&self, face: Face, chunk: &Chunk) -> bool {
        let centre = face.local(&self.centre_of(chunk));
        let half_size = Vec3f::repeat(CHUNK as f32 / 2.0 + MAX_RADIUS);
        RASTER.bounds(&centre, &half_size).is_some_and(|[columns, mut rows]| {
            rows.any(|row| {
                let depths = &self.depths[first_of_row(face, row)..][columns.clone()];
                depths.iter().any(|depth| *depth > centre.z - half_size.z)
            })
        })
    }

    fn draw(&mut self, face: Face, surfel: &Surfel) {
        let offset = surfel.centre - self.eye;
        let centre = face.local(&offset);
        let away = surfel.normal * surfel.normal.dot(&offset).signum();
        let normal = face.local(&away);
        let half_size = normal.map(|cosine| surfel.radius * (1.0 - cosine * cosine).max(0.0).sqrt());
        let Some([columns, rows]) = RASTER.bounds(&centre, &half_size) else { return };
        let plane = Plane { normal: away, distance: away.dot(&offset), is_back: surfel.is_back(&-offset) };
        for row in rows {
            for column in columns.clone() {
                let pixel = first_of_row(face, row) + column;
                let ray = RASTER.ray(column, row);
                let depth = plane.distance / normal.dot(&ray);
                let is_on_disc = (ray * depth - centre).norm_squared() < surfel.radius * surfel.radius;
                if is_on_disc && depth > NEAR && depth < self.depths[pixel] {
                    self.depths[pixel] = depth;
                    self.planes[pixel] = plane;
                }
            }
        }
    }
}

#[inline]
fn first_of_row(face: Face, row: usize) -> usize {
    (face.number() * RASTER.side + row) * RASTER.side
}

#[inline]
fn pixel_towards(direction: &Vec3f) -> usize {
    let face = Face::towards(direction);
    let [column, row] =
        RASTER.project(&face.local(direction)).map(|own| ((own + 0.5) as usize).min(RASTER.side - 1));
    first_of_row(face, row) + column
}
