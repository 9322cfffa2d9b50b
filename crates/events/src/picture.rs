//! A reconstruction as a grey image to track in.
//!
//! An event says exactly when an edge has passed its pixel, but the levels on either side are known only to a threshold,
//! and err in streaks along the motion. So the shading is mostly taken out, and the edges are left.

use surefoot_geometry::patch::Plane;

use crate::convolution::convolved;
use crate::reconstruction::Reconstruction;

/// The shading is what two passes of this filter leave.
const BOX: [f32; 5] = [0.2; 5];
/// This share of it stays, for the coarse levels of the tracker's pyramid.
const KEPT_SHADING: f32 = 0.1;
/// What is left is amplified by this.
const GAIN: f32 = 2.0;

/// At the sensor's size.
pub(crate) fn of(image: &Reconstruction) -> Vec<u8> {
    let Plane { width, height, .. } = *image.plane();
    let sums = image.sums();
    let shading = convolved(&convolved(sums, width, &BOX), width, &BOX);
    let mean = shading.iter().sum::<f32>() / shading.len() as f32;

    let grey = |(sum, shade): (&f32, f32)| 128.5 + GAIN * (sum - shade + KEPT_SHADING * (shade - mean));
    let greys: Vec<f32> = sums.iter().zip(shading).map(grey).collect();
    let size = image.sensor_size();
    if size == [width, height] {
        return greys.into_iter().map(|grey| grey as u8).collect();
    }

    let between = |at: usize, length: usize| {
        let place = ((at as f32 + 0.5) / image.binning() as f32 - 0.5).clamp(0.0, length as f32 - 1.001);
        (place as usize, place.fract())
    };
    let columns: Vec<_> = (0..size[0]).map(|x| between(x, width)).collect();
    let row = |y: usize| {
        let (y, down) = between(y, height);
        let [upper, lower] = [y, y + 1].map(|y| &greys[y * width..][..width]);
        let column = move |x: usize| upper[x] * (1.0 - down) + lower[x] * down;
        columns.iter().map(move |&(x, across)| (column(x) * (1.0 - across) + column(x + 1) * across) as u8)
    };
    (0..size[1]).flat_map(row).collect()
}
