//! A known response, vignette and exposure come back from pairs of looks at the same points.

use surefoot_calibration::{Light, Sample};
use surefoot_types::GAMMA;

const SIZE: [usize; 2] = [320, 240];

/// Spreads evenly from 0 to 1, for each salt in another order.
fn spread(index: usize, salt: f64) -> f64 {
    (index as f64 * salt.sqrt()).fract()
}

/// One at the centre, and a half in the corners.
fn vignette([x, y]: [usize; 2]) -> f64 {
    1.0 - 0.5 * ((x as f64 - 159.5).powi(2) + (y as f64 - 119.5).powi(2)) / 200_f64.powi(2)
}

/// Teaches it with frames whose exposure changes, and returns the largest error of that change in the last of them.
/// `level` makes a level of a radiance, the logarithm of an exposure and a pixel.
fn teach(light: &mut Light, level: impl Fn(f64, f64, [usize; 2]) -> f64) -> f64 {
    let errors = (0..300).map(|frame| {
        let exposures = [2.0, 3.0].map(|salt| 0.8 * spread(frame, salt) - 0.4);
        let pair = |point: usize| {
            let index = 100 * frame + point;
            let look = |side: usize| {
                let pixel = [0, 1].map(|axis| {
                    4 + (spread(index, [5.0, 7.0, 11.0, 13.0][2 * side + axis]) * (SIZE[axis] - 8) as f64)
                        as usize
                });
                // One point in ten has been hidden by another.
                let radiance = spread(index + side * usize::from(point.is_multiple_of(10)), 17.0);
                let noise = 2.0 * spread(index, [19.0, 23.0][side]) - 1.0;
                Sample::take(pixel, SIZE, |_| (level(radiance, exposures[side], pixel) + noise) as f32)
            };
            Some([look(0)?, look(1)?])
        };
        let pairs: Vec<_> = (0..100).filter_map(pair).collect();
        light
            .compare(&pairs, true)
            .map_or(f64::INFINITY, |(change, _)| (change - exposures[1] + exposures[0]).abs())
    });
    errors.collect::<Vec<_>>()[250..].iter().copied().fold(0.0, f64::max)
}

fn corner_against_centre(light: &Light) -> f64 {
    light.log_vignette([10.0, 10.0]) - light.log_vignette([160.0, 120.0])
}

#[test]
fn a_cameras_curve_vignette_and_exposure_come_back() {
    // Its exponent grows from 1.7 in the dark to 2.7 in the light, and is the usual one at mid-grey.
    let log_light = |level: f64| (GAMMA - 0.5) * (level / 255.0).ln() + level / 255.0 - 1.0;
    let level = |radiance: f64, exposure: f64, pixel| {
        let light = ((0.02 + 0.6 * radiance) * vignette(pixel)).ln() + exposure;
        (0..20).fold(128.0, |level: f64, _| level * (-(log_light(level) - light) / GAMMA).exp())
    };
    let mut light = Light::new(SIZE);
    assert!(teach(&mut light, level) < 0.02);
    assert!((corner_against_centre(&light) - vignette([10, 10]).ln()).abs() < 0.02);
    let usual = Light::new(SIZE);
    let error = |light: &Light, level: u8| {
        (light.irradiance(level) / light.irradiance(128)).ln() - log_light(level.into()) + log_light(128.0)
    };
    for level in [50, 230] {
        assert!(
            error(&light, level).abs() < 0.03 && error(&usual, level).abs() > 0.09,
            "{level}: {}",
            error(&light, level)
        );
    }
}

#[test]
fn a_thermal_cameras_drift_and_glow_come_back() {
    const SPAN: f64 = 400.0;
    let level = |radiance: f64, drift: f64, pixel| {
        29_000.0 + SPAN * (radiance + drift + 0.4 * (1.0 - vignette(pixel)))
    };
    let mut light = Light::thermal(SIZE, SPAN);
    assert!(teach(&mut light, level) < 0.005);
    assert!((corner_against_centre(&light) - 0.4 * (1.0 - vignette([10, 10]))).abs() < 0.005);
}
