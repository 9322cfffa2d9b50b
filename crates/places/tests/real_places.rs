//! Real stereo pairs, from the folder that `SUREFOOT_DATA` names.
#![allow(clippy::unwrap_used)]

use std::path::PathBuf;

use image::{DynamicImage, GrayImage};
use nalgebra::DVector;
use rand::{RngExt, SeedableRng};
use surefoot_geometry::{Pose, Vec3};
use surefoot_io::export::tum;
use surefoot_io::{Plan, Recording, Settings, Survey};
use surefoot_networks::{Dinov2, Hub};
use surefoot_places::{
    Found, KeyframeDatabase, Place, PlaceDatabase, PlaceDescriptor, Relocaliser, VisualKeyframe,
};
use surefoot_types::{Image, Rig, SensorKind, Stamp, StampedPose};
use surefoot_vision::CameraFrontend;

/// The places that are verified for each query.
const CANDIDATES: usize = 3;

struct Pair {
    place: Place<VisualKeyframe>,
    left: GrayImage,
}

fn data() -> PathBuf {
    PathBuf::from(std::env::var("SUREFOOT_DATA").unwrap())
}

/// The pairs are no recording, but the flight in the machine hall was made with the same cameras.
fn rig() -> Rig {
    let flight = [data().join("euroc-mh01")];
    let settings = Settings::read(None, &[], None, &[]).unwrap().with_calibration_in(&flight).unwrap();
    let survey = Survey::of_start(String::new(), &mut Recording::open(&flight).unwrap(), |_| true);
    let mut rig = Plan::new(&survey, &settings).unwrap().rig;
    rig.remove(SensorKind::Imu);
    rig.closes_loops = true;
    rig
}

/// In order of time, after `relight` has changed each image.
fn pairs(rig: &Rig, mut relight: impl FnMut(&mut GrayImage)) -> Vec<Pair> {
    let folder = data().join("euroc-v101-places");
    let truth = tum::read(&folder.join("truth/trajectory.tum")).unwrap();
    let extrinsics: Vec<Pose> =
        rig.cameras(SensorKind::Camera).iter().map(|camera| camera.base_from_camera).collect();
    let mut frontend = CameraFrontend::new(rig);
    let mut names: Vec<_> =
        folder.join("cam0").read_dir().unwrap().map(|file| file.unwrap().file_name()).collect();
    names.retain(|name| name != "sensor.yaml");
    names.sort();
    let mut pairs = Vec::new();
    for (count, name) in names.iter().map(|name| name.to_str().unwrap()).enumerate() {
        let mut pictures =
            [0, 1].map(|side| image::open(folder.join(format!("cam{side}/{name}"))).unwrap().into_luma8());
        pictures.iter_mut().for_each(&mut relight);
        // The front end would take a camera for dead that is silent for as long as these are.
        let image = |camera: usize| Image {
            stamp: Stamp::from_seconds(0.5 * count as f64),
            camera,
            width: pictures[camera].width() as usize,
            pixels: pictures[camera].to_vec(),
            event_share: 0.0,
        };
        for frames in [0, 1].into_iter().flat_map(|camera| frontend.push_image(image(camera))) {
            let stamp = Stamp(name.trim_end_matches(".jpg").parse().unwrap());
            let base = *truth.iter().find(|pose| pose.stamp.since(stamp).abs() < 0.01).unwrap();
            let descriptor = VisualKeyframe::new(&frames.views, &extrinsics);
            pairs.push(Pair { place: Place { base, descriptor }, left: pictures[0].clone() });
        }
    }
    pairs
}

#[derive(Debug, Default)]
struct Outcome {
    /// The queries that have a known place at least 10 s older, within 1 m and 30°.
    revisits: u32,
    /// Those among whose candidates was such a place.
    retrieved: u32,
    /// Those for which a candidate was verified.
    found: u32,
    /// For each query, whether any candidate was.
    is_located: Vec<bool>,
    loops: usize,
    /// Of any loop, in m and in degrees.
    worst_error: [f64; 2],
}

/// `rank` orders the known places for the query with this number, the most similar first.
fn recognise<'a>(
    rig: &Rig,
    known: &[Pair],
    queries: &[Pair],
    rank: impl Fn(usize) -> Vec<&'a Place<VisualKeyframe>>,
) -> Outcome {
    let axis = |at: &StampedPose| at.pose * rig.cameras(SensorKind::Camera)[0].base_from_camera * Vec3::z();
    let mut outcome = Outcome::default();
    for (number, Place { base, descriptor }) in queries.iter().map(|query| &query.place).enumerate() {
        let is_old = |place: &&Place<VisualKeyframe>| base.stamp.since(place.base.stamp) > 10.0;
        let is_here = |place: &Place<VisualKeyframe>| {
            place.base.pose.inv_mul(&base.pose).translation.vector.norm() < 1.0
                && axis(&place.base).angle(&axis(base)) < 30_f64.to_radians()
        };
        let error = |place: &&Place<VisualKeyframe>| {
            let measured = descriptor.locate(&place.descriptor, None)?.known_from_query;
            let error = place.base.pose.inv_mul(&base.pose).inv_mul(&measured);
            Some([error.translation.vector.norm(), error.rotation.angle().to_degrees()])
        };
        let candidates: Vec<_> = rank(number).into_iter().filter(is_old).take(CANDIDATES).collect();
        let errors: Vec<[f64; 2]> = candidates.iter().filter_map(error).collect();
        if known.iter().map(|pair| &pair.place).filter(is_old).any(is_here) {
            outcome.revisits += 1;
            outcome.retrieved += u32::from(candidates.into_iter().any(is_here));
            outcome.found += u32::from(!errors.is_empty());
        }
        outcome.is_located.push(!errors.is_empty());
        outcome.loops += errors.len();
        outcome.worst_error =
            errors.iter().fold(outcome.worst_error, |a, b| [a[0].max(b[0]), a[1].max(b[1])]);
    }
    outcome
}

fn by_words(rig: &Rig, known: &[Pair], queries: &[Pair]) -> Outcome {
    let mut database = PlaceDatabase::<VisualKeyframe>::default();
    for Place { base, descriptor } in known.iter().map(|pair| &pair.place) {
        database.add(Place { base: *base, descriptor: descriptor.clone() });
    }
    recognise(rig, known, queries, |number| database.similar_to(&queries[number].place.descriptor).collect())
}

/// For each query, whether the search of an atlas of the places that are over 10 s older finds its true pose.
fn by_search(known: &[Pair], queries: &[Pair]) -> Vec<bool> {
    let is_found = |Place { base, descriptor }: &Place<VisualKeyframe>| {
        let old = known.iter().map(|pair| &pair.place).filter(|own| base.stamp.since(own.base.stamp) > 10.0);
        let atlas = old.map(|own| Place { base: own.base, descriptor: own.descriptor.clone() }).collect();
        match KeyframeDatabase::new(atlas).search(descriptor, &[], &|_| true) {
            Found::One(found) => base.pose.inv_mul(&found.map_from_query).translation.vector.norm() < 0.3,
            _ => false,
        }
    };
    queries.iter().map(|query| is_found(&query.place)).collect()
}

/// A loop is false if its pose is over 0.3 m or 5° off.
#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn revisits_of_a_real_room_are_found_and_no_loop_is_false() {
    let rig = rig();
    let pairs = pairs(&rig, |_| ());
    let outcome = by_words(&rig, &pairs, &pairs);
    println!("{outcome:.3?}");
    let Outcome { revisits, found, worst_error: [metres, degrees], .. } = outcome;
    assert!(metres < 0.3 && degrees < 5.0 && revisits > 20 && f64::from(found) > 0.6 * f64::from(revisits));
}

/// Why places are not retrieved by the segmenter's features: what the product does instead finds as many.
#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn under_other_light_dinov2_beats_the_words_but_not_odometry_or_the_search() {
    // Dusk with some lamps: dark, in pools of light, with another response and with noise.
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let dusk = |picture: &mut GrayImage| {
        for (x, y, pixel) in picture.enumerate_pixels_mut() {
            let light = 0.45 + 0.35 * (x as f32 / 60.0).sin() * (y as f32 / 45.0).cos();
            let level = 255.0 * light * (f32::from(pixel[0]) / 255.0).powf(1.6);
            pixel[0] = (level + random.random_range(-6.0..6.0)) as u8;
        }
    };
    let rig = rig();
    let [known, queries] = [pairs(&rig, |_| ()), pairs(&rig, dusk)];
    let network = Dinov2::load(&Hub::new(None)).unwrap();
    let token = |pair: &Pair| {
        let photo = DynamicImage::from(pair.left.clone()).into_rgb8();
        DVector::from_vec(network.features(&photo).unwrap().whole).normalize()
    };
    let tokens: Vec<DVector<f32>> = known.iter().map(token).collect();
    let by_features = recognise(&rig, &known, &queries, |number| {
        let own = token(&queries[number]);
        let mut ranked: Vec<_> =
            known.iter().zip(&tokens).map(|(pair, other)| (own.dot(other), &pair.place)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked.into_iter().map(|(_, place)| place).collect()
    });
    let by_words = by_words(&rig, &known, &queries);
    // The true poses stand in for odometry, which drifts by far less than the metre that counts here.
    let by_odometry = recognise(&rig, &known, &queries, |number| {
        let base = queries[number].place.base;
        let motion = |place: &Place<VisualKeyframe>| place.base.pose.inv_mul(&base.pose);
        let distance = |place: &&Place<VisualKeyframe>| motion(place).translation.vector.norm();
        let old = known.iter().map(|pair| &pair.place).filter(|own| base.stamp.since(own.base.stamp) > 10.0);
        let alike = old.filter(|place| distance(place) < 1.0 && motion(place).rotation.angle() < 0.5);
        Vec::from_iter(alike.min_by(|a, b| distance(a).total_cmp(&distance(b))))
    });
    let by_search = by_search(&known, &queries);
    let count = |found: &[bool]| found.iter().filter(|is_found| **is_found).count();
    let in_loops: Vec<bool> =
        by_words.is_located.iter().zip(&by_odometry.is_located).map(|(a, b)| a | b).collect();
    let [words, features, loops, search] =
        [&by_words.is_located, &by_features.is_located, &in_loops, &by_search].map(|found| count(found));
    println!("located by words {words}, features {features}, words or odometry {loops}, the search {search}");
    assert!(features > words && search > features && loops + 2 >= features);
    assert!(
        by_features.worst_error[0] < 0.3 && by_odometry.worst_error[0] < 0.3 && by_words.worst_error[0] < 0.3
    );
}
