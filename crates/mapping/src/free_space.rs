//! The space that sensors saw through, from the range images of several submaps.

use surefoot_geometry::{Pose, Vec3, moved};

use crate::range_image::RangeImage;

/// A point is free if this many range images saw through it. One alone may be misplaced.
const MIN_RANGE_IMAGES: usize = 2;
/// Only those taken within this many metres count. Further off, a pixel is wider than a small thing.
const MAX_DISTANCE: f64 = 8.0;
/// A ray with less than this sine of its elevation, which is 10 degrees, may pass along a level surface without a return.
const MIN_STEEPNESS: f64 = 0.17;

/// Range images that have been placed in `map`.
#[derive(Default)]
pub struct FreeSpace(Vec<Placed>);

struct Placed {
    /// The sensor's position in `map`.
    origin: Vec3,
    odom_from_map: Pose,
    range_image: RangeImage,
}

impl FreeSpace {
    /// Adds range images of one submap.
    pub(crate) fn extend(
        &mut self,
        map_from_odom: &Pose,
        range_images: impl IntoIterator<Item = RangeImage>,
    ) {
        self.0.extend(range_images.into_iter().map(|range_image| Placed {
            origin: moved(map_from_odom, &range_image.origin()),
            odom_from_map: map_from_odom.inverse(),
            range_image,
        }));
    }

    pub(crate) fn range_image_count(&self) -> usize {
        self.0.len()
    }

    /// Whether a point in `map` was seen through more than once.
    pub fn contains(&self, point: &Vec3) -> bool {
        self.contains_by_rays(point, 0.0)
    }

    /// The same by rays that would have hit a level surface there.
    pub fn contains_level(&self, point: &Vec3) -> bool {
        self.contains_by_rays(point, MIN_STEEPNESS)
    }

    fn contains_by_rays(&self, point: &Vec3, min_steepness: f64) -> bool {
        let counts = |ray: Vec3| ray.norm() < MAX_DISTANCE && ray.z.abs() >= min_steepness * ray.norm();
        let near = self.0.iter().filter(|own| counts(point - own.origin));
        near.filter(|own| own.range_image.saw_through(&moved(&own.odom_from_map, point)))
            .nth(MIN_RANGE_IMAGES - 1)
            .is_some()
    }
}
