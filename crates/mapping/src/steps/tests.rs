use itertools::iproduct;
use nalgebra::{Rotation2, Vector2};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const RISE: f64 = 0.17;
const TREAD: f64 = 0.29;

/// The ground of 12 x 12 m around the origin, with 5 mm of noise. `height` is in axes that are turned by `heading`.
fn terrain(heading: f64, height: impl Fn(f64, f64) -> Option<f64>) -> Vec<Ground> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let ground = |(x, y): (i32, i32)| {
        let flat = Ground {
            cell: [x, y],
            height: 0.0,
            variance: 1e-6,
            traversability: 1.0,
            obstacle: 0.0,
            room: None,
        };
        let own = Rotation2::new(-heading) * flat.position().xy();
        Some(Ground { height: (height(own.x, own.y)? + rng.random_range(-0.005..0.005)) as f32, ..flat })
    };
    iproduct!(-150..150, -150..150).filter_map(ground).collect()
}

/// Six steps from the origin, a landing of a metre, and four more. They are 1.2 m wide.
fn stairs(x: f64, y: f64) -> Option<f64> {
    let climbed = |from: f64, steps: f64| ((x - from) / TREAD + 1.0).floor().clamp(0.0, steps);
    (y.abs() < 0.6).then(|| RISE * (climbed(0.0, 6.0) + climbed(5.0 * TREAD + 1.0, 4.0)))
}

#[test]
fn a_landing_parts_two_flights_at_any_heading() {
    for heading in [0.0, 0.1, 0.8, 2.0, -2.5] {
        let found = flights(&terrain(heading, stairs));
        assert_eq!(found.iter().map(|flight| flight.steps).collect::<Vec<_>>(), [6, 4], "{heading}");
        let first = found[0];
        assert!((first.rise - RISE).abs() < 0.001 && (first.tread - TREAD).abs() < 0.005, "{first:?}");
        assert!((first.width - 1.2).abs() < 0.1 && first.foot.norm() < 0.05, "{first:?}");
        assert!((first.upwards - Vector2::new(heading.cos(), heading.sin())).norm() < 0.02, "{first:?}");
        assert!((first.head().z - found[1].foot.z).abs() < 0.005, "{found:?}");
    }
}

#[test]
fn a_step_whose_edge_is_not_found_still_counts() {
    let blurred = |x: f64, y: f64| {
        let across = (x - 2.0 * TREAD) / 0.24;
        stairs(x, y).map(|height| if across.abs() < 0.5 { RISE * (2.5 + across) } else { height })
    };
    let found = flights(&terrain(0.3, blurred));
    assert_eq!(found.iter().map(|flight| flight.steps).collect::<Vec<_>>(), [6, 4]);
}

#[test]
fn slopes_bumps_and_ledges_are_no_steps() {
    let shapes: [fn(f64, f64) -> f64; 3] = [
        |x, _| 0.5 * x.clamp(0.0, 2.0),
        |x, y| 0.1 * (5.0 * x).sin() * (3.0 * y).cos(),
        |x, _| if x > 0.0 { 0.4 } else { 0.0 },
    ];
    for shape in shapes {
        let terrain = terrain(0.4, |x, y| Some(shape(x, y)));
        assert_eq!(steps_ahead(&terrain, &Pose::translation(-3.0, 0.0, 0.5)), []);
    }
}

#[test]
fn a_kerb_is_a_step_up_or_down_only_where_it_is_in_the_way() {
    let terrain = terrain(0.0, |x, y| Some(if x > 1.0 && y < 2.0 { 0.12 } else { 0.0 }));
    assert_eq!(flights(&terrain), []);
    let seen_from = |x: f64, y: f64, heading: f64| {
        let steps = steps_ahead(&terrain, &Pose::new(Vec3::new(x, y, 0.5), Vec3::z() * heading));
        assert!(steps.iter().all(|step| (step.edge.rise - 0.12).abs() < 0.003), "{steps:?}");
        steps.iter().map(|step| (step.leads_up, (10.0 * step.distance).round())).collect::<Vec<_>>()
    };
    assert_eq!(seen_from(-1.0, 0.0, 0.2), [(true, 20.0)]);
    assert_eq!(seen_from(2.5, 0.0, 3.0), [(false, 15.0)]);
    assert_eq!(seen_from(-1.0, 0.0, 3.0), []);
    assert_eq!(seen_from(-1.0, 4.0, 0.0), []);
}
