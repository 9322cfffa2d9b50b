//! The front end on rendered walks, against the true geometry.

use std::collections::{BTreeMap, BTreeSet};

use surefoot_geometry::{Mat3, Vec3};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{FrameTracks, Image, Rig, View};
use surefoot_vision::CameraFrontend;

fn track(
    simulation: &Simulation,
    rig: &Rig,
    images: impl Iterator<Item = Image>,
) -> (Vec<FrameTracks>, CameraFrontend) {
    let mut stage = CameraFrontend::new(rig);
    let mut samples = simulation.imu_samples().peekable();
    let mut sets = Vec::new();
    for image in images {
        while let Some(sample) = samples.next_if(|sample| sample.stamp <= image.stamp) {
            sets.extend(stage.push_imu(sample));
        }
        sets.extend(stage.push_image(image));
    }
    sets.extend(stage.finish());
    (sets, stage)
}

fn shared(first: &View, second: &View) -> usize {
    let ids = |view: &View| view.features.iter().map(|feature| feature.id).collect::<BTreeSet<_>>();
    ids(first).intersection(&ids(second)).count()
}

#[test]
fn tracks_on_a_swinging_thigh_are_long_and_stay_on_their_points() {
    let simulation = Simulation::new(Scenario { seconds: 4.0, ..Scenario::THIGH });
    let (sets, _) = track(&simulation, &simulation.rig(), simulation.images());
    let mut rays: BTreeMap<u64, Vec<(Vec3, Vec3)>> = BTreeMap::new();
    for (set, view) in sets.iter().flat_map(|set| set.views.iter().map(move |view| (set, view))) {
        let pose = simulation.world_from_base(set.stamp) * simulation.cameras[view.camera].base_from_camera;
        view.features.iter().for_each(|feature| {
            rays.entry(feature.id).or_default().push((pose.translation.vector, pose * feature.bearing))
        });
    }
    // The worst miss in pixels of the point that is nearest to all of a track's rays.
    let miss = |rays: &Vec<(Vec3, Vec3)>| {
        let across = |direction: &Vec3| Mat3::identity() - direction * direction.transpose();
        let sum: Mat3 = rays.iter().map(|(_, direction)| across(direction)).sum();
        let point = sum.try_inverse().unwrap()
            * rays.iter().map(|(origin, direction)| across(direction) * origin).sum::<Vec3>();
        rays.iter().map(|(origin, direction)| 140.0 * direction.angle(&(point - origin))).fold(0.0, f64::max)
    };
    let misses: Vec<f64> = rays.values().filter(|rays| rays.len() >= 15).map(miss).collect();
    let good = misses.iter().filter(|&&miss| miss < 1.0).count();
    assert!(good > 300 && good * 4 > misses.len() * 3, "{good} of {}", misses.len());
}

#[test]
fn features_cross_to_a_side_camera_only_if_allowed() {
    let simulation = Simulation::new(Scenario { seconds: 1.0, ..Scenario::THIGH });
    for cross_tracking in [true, false] {
        let mut rig = simulation.rig();
        rig.vision.cross_tracking = cross_tracking;
        let views = track(&simulation, &rig, simulation.images()).0.pop().unwrap().views;
        assert!(shared(&views[0], &views[1]) > 40);
        assert_eq!(shared(&views[0], &views[2]) > 0, cross_tracking);
    }
}

#[test]
fn darkness_gives_no_features_and_light_brings_them_back() {
    let simulation = Simulation::new(Scenario { seconds: 1.5, darkness: [0.5, 1.0], ..Scenario::QUADRUPED });
    for set in track(&simulation, &simulation.rig(), simulation.images()).0 {
        let is_dark = (0.5..1.0).contains(&set.stamp.since(Simulation::START));
        let count = set.views[0].features.len();
        assert!(if is_dark { count == 0 } else { count > 50 }, "{count}");
    }
}

#[test]
fn missing_swapped_and_repeated_images_are_put_right() {
    let simulation = Simulation::new(Scenario { seconds: 1.0, ..Scenario::QUADRUPED });
    let mut images: Vec<Image> = simulation.images().collect();
    let count = images.len() / 2;
    images.swap(5, 6);
    images.remove(11);
    images.push(images[2].clone());
    let (sets, stage) = track(&simulation, &simulation.rig(), images.into_iter());
    assert!(sets.len() == count && sets.is_sorted_by_key(|set| set.stamp));
    assert_eq!(sets.iter().filter(|set| set.views.len() == 1).count(), 1);
    assert_eq!(stage.counts().late, [1, 0]);
}
