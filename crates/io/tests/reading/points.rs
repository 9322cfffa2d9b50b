//! One cloud for each driver's way of laying out points and telling their time.

use surefoot_io::message::Encoding;
use surefoot_io::message::cloud::{Cloud, Field, Scalar};
use surefoot_io::{Decoder, Message, Plan, Settings, Survey, Topic};
use surefoot_types::{Measurement, Scan, Stamp};

const START: Stamp = Stamp(1_700_000_000_250_000_000);
const POINTS: usize = 100;
const SWEEP: f64 = 0.099;

/// Out of order, because the first point is not always the earliest.
fn points() -> impl Iterator<Item = ([f32; 3], f64)> {
    (0..POINTS).map(|i| (i + 7) % POINTS).map(|i| ([1.0 + i as f32, 2.0, -3.0], i as f64 * 1e-3))
}

fn cloud(stamp: Stamp, field: Field, point_step: usize, value: impl Fn(f64) -> f64) -> Message {
    let mut data = Vec::new();
    for (position, time) in points().chain([([f32::NAN; 3], 0.0), ([0.0; 3], 5.0)]) {
        let mut point = position.map(f32::to_le_bytes).concat();
        point.resize(field.offset, 0xff);
        match field.scalar {
            Scalar::U32 => point.extend((value(time).round() as u32).to_le_bytes()),
            Scalar::F32 => point.extend((value(time) as f32).to_le_bytes()),
            _ => point.extend(value(time).to_le_bytes()),
        }
        point.resize(point_step, 0xff);
        data.extend(point);
    }
    Message::cloud(
        "/points",
        START.plus(0.1),
        &Cloud::new(stamp, "lidar", [vec![field], Field::xyz(0)].concat(), point_step, &data),
    )
}

fn decode(message: &Message) -> (Option<Scan>, Vec<String>) {
    let mut survey = Survey::default();
    survey.observe(message);
    let Ok(plan) = Plan::new(&survey, &Settings::default()) else { return (None, Vec::new()) };
    match Decoder::new(&plan).decode(message) {
        Some(Measurement::Scan(_, scan)) => (Some(scan), plan.remarks.warnings),
        _ => (None, plan.remarks.warnings),
    }
}

#[track_caller]
fn assert_decodes(message: &Message) {
    let scan = decode(message).0.expect("a scan");
    assert!(
        scan.start.since(START).abs() < 1e-6 && (scan.duration - SWEEP).abs() < 1e-6,
        "{} {}",
        scan.start,
        scan.duration
    );
    assert_eq!(scan.points.len(), POINTS);
    for (point, (position, time)) in scan.points.iter().zip(points()) {
        assert!(point.position == position && (f64::from(point.time) - time).abs() < 1e-6);
    }
}

#[test]
fn ouster() {
    assert_decodes(&cloud(START, Field::new("t", Scalar::U32, 20), 48, |t| t * 1e9));
}

#[test]
fn velodyne_stamps_the_last_packet() {
    assert_decodes(&cloud(START.plus(SWEEP), Field::new("time", Scalar::F32, 18), 22, |t| t - SWEEP));
}

#[test]
fn livox_has_an_unaligned_double_of_nanoseconds() {
    assert_decodes(&cloud(START, Field::new("timestamp", Scalar::F64, 18), 26, |t| START.plus(t).0 as f64));
}

#[test]
fn hesai_and_robosense_have_absolute_seconds() {
    for stamp in [START, START.plus(SWEEP)] {
        assert_decodes(&cloud(stamp, Field::new("timestamp", Scalar::F64, 18), 26, |t| START.seconds() + t));
    }
}

#[test]
fn unitree() {
    assert_decodes(&cloud(START, Field::new("time", Scalar::F32, 24), 32, |t| t));
}

#[test]
fn points_on_their_own_clock_start_at_the_header() {
    assert_decodes(&cloud(START, Field::new("timestamp", Scalar::F64, 12), 20, |t| (512.0 + t) * 1e6));
}

#[test]
fn a_cloud_without_times_is_warned_of() {
    for name in ["intensity", "time"] {
        let (scan, warnings) = decode(&cloud(START, Field::new(name, Scalar::F32, 12), 16, |_| 0.0));
        assert_eq!(scan.map(|scan| (scan.start, scan.duration)), Some((START, 0.0)));
        assert!(warnings.iter().any(|warning| warning.contains("no times")));
    }
}

pub(crate) fn livox_custom(encoding: Encoding) -> Message {
    let is_cdr = encoding == Encoding::Cdr;
    let mut data = if is_cdr { vec![0, 1, 0, 0] } else { vec![0; 4] };
    data.extend([1_700_000_000_u32, 250_000_000, 6].map(u32::to_le_bytes).concat());
    data.extend(if is_cdr { &b"livox\0\0\0\0\0\0\0"[..] } else { b"livox_" });
    data.extend(START.0.to_le_bytes());
    data.extend([POINTS as u32, 0, POINTS as u32].map(u32::to_le_bytes).concat());
    for (position, time) in points() {
        data.resize(if is_cdr { data.len().next_multiple_of(4) } else { data.len() }, 0);
        data.extend(((time * 1e9).round() as u32).to_le_bytes());
        data.extend(position.map(f32::to_le_bytes).concat().into_iter().chain([9, 9, 9]));
    }
    Message {
        topic: Topic::new("livox/lidar", "livox_ros_driver2/msg/CustomMsg", encoding),
        received: START,
        data,
    }
}

#[test]
fn livox_custom_messages() {
    assert_decodes(&livox_custom(Encoding::Cdr));
    assert_decodes(&livox_custom(Encoding::Ros1));
}

#[test]
fn no_damaged_byte_panics_or_gives_a_wild_point() {
    let ouster = cloud(START, Field::new("t", Scalar::U32, 20), 48, |t| t * 1e9);
    for sound in [ouster, livox_custom(Encoding::Cdr)] {
        for (place, byte) in (0..200).flat_map(|place| [0, 1, 0x7f, 0xff].map(|byte| (place, byte))) {
            let mut message = sound.clone();
            message.data[place] = byte;
            let points = decode(&message).0.unwrap_or_default().points;
            assert!(points.iter().all(
                |point| point.position.iter().all(|x| x.is_finite()) && (0.0..2.5).contains(&point.time)
            ));
            message.data.truncate(place);
            assert!(decode(&message).0.is_none());
        }
    }
}
