//! The free-space check between two aligned scans. Two similar rooms agree in their walls, but not in what stands
//! between those.

use surefoot_geometry::{Pose, Vec3, moved};

use super::polar_grid::sector;

/// The bins of the range image in a full turn, which makes each 5° wide and high.
const BINS: usize = 72;
/// A bin with fewer returns says nothing of free space.
const MIN_RETURNS: u32 = 2;
/// Space is free up to this share of a bin's nearest range, since a slanted surface may come nearer between returns.
const FREE_SHARE: f64 = 0.85;
/// Free space ends this many metres earlier still, for noise and misalignment.
const FREE_MARGIN: f64 = 0.2;

#[derive(Clone, Copy)]
struct Bin {
    nearest_range: f64,
    returns: u32,
}

/// Of the `moving` points in directions that the `fixed` scan saw, the share that lies where it saw through.
pub(super) fn share_in_free_space(fixed: &[[f32; 3]], moving: &[[f32; 3]], fixed_from_moving: &Pose) -> f64 {
    let mut range_image = vec![Bin { nearest_range: f64::INFINITY, returns: 0 }; BINS * BINS];
    for point in fixed {
        let point = Vec3::from(point.map(f64::from));
        let bin = &mut range_image[bin_of(&point)];
        bin.nearest_range = bin.nearest_range.min(point.norm());
        bin.returns += 1;
    }
    // Starting at one spares scans without a common direction a division by zero.
    let mut compared = 1.0;
    let mut in_free_space = 0.0;
    for point in moving {
        let point = moved(fixed_from_moving, &point.map(f64::from).into());
        let bin = range_image[bin_of(&point)];
        if bin.returns >= MIN_RETURNS {
            compared += 1.0;
            if point.norm() < FREE_SHARE * bin.nearest_range - FREE_MARGIN {
                in_free_space += 1.0;
            }
        }
    }
    in_free_space / compared
}

fn bin_of(point: &Vec3) -> usize {
    let azimuth = point.y.atan2(point.x);
    let elevation = point.z.atan2(point.xy().norm());
    sector(azimuth, BINS) * BINS + sector(elevation, BINS)
}
