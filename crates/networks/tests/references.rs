//! Each forward pass against the numbers that Python's transformers 5.17 gives for the same input.
#![allow(clippy::unwrap_used)]

use image::{Rgb, RgbImage};
use surefoot_networks::{Detr, Dinov2, Hub, SiglipImages};

/// Of the size that the network takes, so that no scaling enters the comparison.
fn pattern(width: u32, height: u32) -> RgbImage {
    let pixel =
        |x: u32, y: u32| [x * 255 / width, (x / 24 + y / 16) % 2 * 200, (x * x + 3 * y * y) / 97 % 256];
    RgbImage::from_fn(width, height, |x, y| Rgb(pixel(x, y).map(|value| value as u8)))
}

#[track_caller]
fn assert_near(found: &[f32], expected: &[f32], tolerance: f32) {
    let is_near = found.iter().zip(expected).all(|(own, other)| (own - other).abs() < tolerance);
    assert!(is_near, "{:?} is not {expected:?}", &found[..expected.len()]);
}

#[test]
fn dinov2_matches_transformers_on_frames_that_are_not_square() {
    let network = Dinov2::load(&Hub::new(None)).unwrap();
    for ([width, height], whole, patch_100, last) in [
        ([322, 238], [-0.8324, 1.1582, -3.0152], [-2.0658, -0.1686, -2.7693], [0.9945, 1.1562, -4.6774]),
        ([196, 392], [-0.8496, 1.7081, -3.4946], [-0.0307, 1.6852, -3.8098], [0.895, 1.205, -4.2546]),
    ] {
        let features = network.features(&pattern(width, height)).unwrap();
        assert_eq!(features.grid, [width as usize / 14, height as usize / 14]);
        assert_near(&features.whole, &whole, 2e-3);
        assert_near(&features.patches[100 * Dinov2::WIDTH..], &patch_100, 2e-3);
        assert_near(&features.patches[features.patches.len() - 3..], &last, 2e-3);
    }
}

#[test]
fn detr_matches_transformers() {
    let objects = Detr::load(&Hub::new(None)).unwrap().objects(&pattern(512, 384)).unwrap();
    for (query, class, probability, corners) in [
        (0, 81, 0.000_311_97, [0.0002, 0.7056, 0.0572, 0.8179]),
        (34, 8, 0.018_727, [0.6476, 0.004, 0.9966, 0.9818]),
        (99, 3, 0.000_267_71, [0.5157, 0.0072, 0.7361, 0.3022]),
    ] {
        let found = &objects[query];
        assert_eq!(found.class, class);
        assert_near(&[found.probability / probability], &[1.0], 2e-3);
        assert_near(found.corners.as_flattened(), &corners, 5e-4);
    }
}

#[test]
#[ignore = "downloads 815 MB"]
fn siglip_matches_transformers() {
    let (images, text) =
        SiglipImages::load(&Hub::new(None), |texts| texts.embed("A photo of a Kitchen.")).unwrap();
    assert_near(&text, &[0.0246, 0.002, -0.0094, -0.0257], 2e-4);
    assert_near(&images.embed(&pattern(224, 224)).unwrap(), &[0.0073, 0.0012, 0.0277, -0.0118], 2e-4);
    assert_near(&[images.logit_scale], &[117.3308], 1e-2);
}
