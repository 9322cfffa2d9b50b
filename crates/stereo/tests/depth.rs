//! The matcher on made-up pairs, and the stage in the simulated house.
#![allow(clippy::unwrap_used)]

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Pose, Vec3, median, moved};
use surefoot_sim::{Scenario, Simulation};
use surefoot_stereo::{Cost, DenseStereo, Matcher};
use surefoot_types::{CameraRig, Stamp, StereoFrame};

const WIDTH: usize = 240;
const HEIGHT: usize = 160;

/// Smooth random grey levels at any place in the image.
fn texture(seed: u64) -> impl Fn(f32, usize) -> f32 {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let knots: Vec<f32> = (0..1 << 17).map(|_| rng.random_range(40.0..200.0)).collect();
    move |x, y| {
        let at = |step: usize| knots[y / 2 * 512 + (x / 3.0) as usize + step];
        let share = (x / 3.0).fract();
        at(0) + (at(1) - at(0)) * share * share * (3.0 - 2.0 * share)
    }
}

fn image([width, height]: [usize; 2], grey: impl Fn(f32, usize) -> f32) -> Plane {
    Plane {
        width,
        height,
        pixels: (0..width * height).map(|at| grey((at % width) as f32, at / width) as u8).collect(),
    }
}

#[test]
fn a_floor_is_matched_to_a_tenth_of_a_pixel_under_another_exposure_by_every_cost_and_range() {
    let floor = texture(1);
    let truth = |y: usize| 4.0 + 0.15 * y as f32;
    let left = image([WIDTH, HEIGHT], &floor);
    let right = image([WIDTH, HEIGHT], |x, y| 0.6 * floor(x + truth(y), y) + 15.0);
    for (cost, range) in [(Cost::Mixed, 32), (Cost::Sgf, 64), (Cost::Census, 96), (Cost::Mixed, 128)] {
        let found = Matcher { range, cost }.disparities([&left, &right]);
        let seen: Vec<usize> =
            (5 * WIDTH..(HEIGHT - 5) * WIDTH).filter(|at| (36..WIDTH - 5).contains(&(at % WIDTH))).collect();
        let error = |at: &usize| (found.values[*at] - truth(at / WIDTH)).abs();
        let share = |is_so: &dyn Fn(&usize) -> bool| {
            seen.iter().filter(|at| is_so(at)).count() as f64 / seen.len() as f64
        };
        assert!(median(seen.iter().map(|at| error(at).into())).unwrap() < 0.1, "{cost:?}");
        assert!(share(&|at| error(at) < 3.0 * found.sigmas[*at]) > 0.95, "{cost:?}");
        assert!(share(&|at| found.sigmas[*at] < 0.2) > 0.9, "{cost:?}");
    }
}

#[test]
fn what_only_the_left_camera_sees_stays_unknown() {
    let [wall, board] = [1, 2].map(texture);
    let left =
        image([WIDTH, HEIGHT], |x, y| if (120.0..180.0).contains(&x) { board(x, y) } else { wall(x, y) });
    let right = image([WIDTH, HEIGHT], |x, y| {
        if (90.0..150.0).contains(&x) { board(x + 30.0, y) } else { wall(x + 6.0, y) }
    });
    let found = Matcher { range: 64, cost: Cost::default() }.disparities([&left, &right]).values;
    for (columns, truth) in [(20..90, 6.0), (102..114, 0.0), (124..176, 30.0), (184..230, 6.0)] {
        let own: Vec<f32> = found.chunks(WIDTH).flat_map(|row| &row[columns.clone()]).copied().collect();
        let right = own.iter().filter(|value| (**value - truth).abs() < 0.5).count();
        assert!(right as f64 > 0.9 * own.len() as f64, "{columns:?}: {right} of {}", own.len());
    }
}

#[test]
fn blank_unrelated_and_tiny_images_give_next_to_nothing() {
    let matcher = Matcher { range: 64, cost: Cost::default() };
    for size in [[0, 0], [1, 1], [7, 100], [9, 9], [41, 8], [WIDTH, HEIGHT]] {
        let blank = image(size, |_, _| 90.0);
        assert!(matcher.disparities([&blank, &blank]).values.iter().all(|value| *value == 0.0));
    }
    let camera = |x: f64| CameraRig {
        base_from_camera: Pose::translation(x, 0.0, 0.0),
        intrinsics: pinhole([WIDTH, HEIGHT], 200.0),
    };
    let images = [1, 2].map(|seed| image([WIDTH, HEIGHT], texture(seed)));
    let frame = StereoFrame {
        stamp: Stamp(0),
        cameras: [camera(0.0), camera(0.1)],
        images,
        shutter: None,
        has_events: false,
        up: -Vec3::y(),
    };
    let points = DenseStereo::default().measure(frame).unwrap().ranges.points.len();
    assert!(points < WIDTH * HEIGHT / 4 / 50, "{points}");
}

fn pinhole(size: [usize; 2], focal: f64) -> Intrinsics {
    let centre = Pixel::new(size[0] as f64, size[1] as f64) / 2.0;
    Intrinsics { focal: Pixel::repeat(focal), centre, size, model: Model::Unified(0.0, [0.0; 8]) }
}

#[test]
fn a_wide_baseline_and_a_long_lens_reach_further() {
    let wall = texture(1);
    let size = [620, 190];
    let camera = |x: f64| CameraRig {
        base_from_camera: Pose::translation(x, 0.0, 0.0),
        intrinsics: pinhole(size, 400.0),
    };
    let disparity = 400.0 * 0.5 / 12.0;
    let images = [image(size, &wall), image(size, |x, y| wall(x + disparity, y))];
    let frame = StereoFrame {
        stamp: Stamp(0),
        cameras: [camera(0.0), camera(0.5)],
        images,
        shutter: None,
        has_events: false,
        up: -Vec3::y(),
    };
    let points = DenseStereo::default().measure(frame).unwrap().ranges.points;
    assert!(points.len() > 20_000, "{}", points.len());
    assert!(median(points.iter().map(|point| f64::from(point[2] - 12.0).abs())).unwrap() < 0.05);
}

#[test]
fn pinholes_and_fisheyes_put_their_points_on_the_house_as_surely_as_they_say() {
    for scenario in [Scenario::QUADRUPED, Scenario::THIGH] {
        let simulation = Simulation::new(Scenario { seconds: 0.1, ..scenario });
        let images: Vec<_> = simulation.images().collect();
        let stamp = images[0].stamp;
        let plane = |camera: usize| Plane { width: 320, height: 240, pixels: images[camera].pixels.clone() };
        let world_from_base = simulation.world_from_base(stamp);
        let cameras = [0, 1].map(|camera| simulation.cameras[camera].clone());
        let frame = StereoFrame {
            stamp,
            cameras,
            images: [plane(0), plane(1)],
            shutter: None,
            has_events: false,
            up: world_from_base.inverse() * Vec3::z(),
        };
        let ranges = DenseStereo::default().measure(frame).unwrap().ranges;
        let world_from_sensor = world_from_base * ranges.base_from_sensor;
        let error = |point: &[f32; 3]| {
            simulation.distance_to_surface(&moved(&world_from_sensor, &point.map(f64::from).into()))
        };
        let within = ranges
            .points
            .iter()
            .zip(&ranges.sigmas)
            .filter(|(point, sigma)| error(point) < 3.0 * f64::from(**sigma))
            .count();
        assert!(
            ranges.points.len() > 2000 && within * 100 > ranges.points.len() * 95,
            "{within} of {}",
            ranges.points.len()
        );
        let typical = median(ranges.points.iter().map(error)).unwrap();
        assert!(typical < 0.025, "{typical}");
    }
}
