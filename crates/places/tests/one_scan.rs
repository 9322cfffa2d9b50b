//! One scan, and no guess, against the places of an earlier walk through the simulated house.

use std::sync::LazyLock;

use surefoot_geometry::{Pose, Vec3};
use surefoot_places::{Found, Place, Relocaliser, ScanDescriptor, ScanRelocaliser};
use surefoot_sim::{Gait, LidarModel, Scenario, Simulation};
use surefoot_types::StampedPose;

static RELOCALISER: LazyLock<ScanRelocaliser> =
    LazyLock::new(|| ScanRelocaliser::new(places(Scenario::QUADRUPED, 0.0, 0.5)));

/// One place every `period` seconds, from the second `first` on.
fn places(scenario: Scenario, first: f64, period: f64) -> Vec<Place<ScanDescriptor>> {
    let simulation = Simulation::new(scenario);
    let place = |step: u32| {
        let stamp = Simulation::START.plus(first + period * f64::from(step));
        let pose = simulation.world_from_base(stamp);
        let every = if scenario.lidar == LidarModel::Rosette { 2 } else { 3 };
        let up = pose.rotation.inverse() * Vec3::z();
        Place {
            base: StampedPose { stamp, pose },
            descriptor: ScanDescriptor::new(
                &simulation.instant_scan(stamp, every).points,
                &simulation.lidar.base_from_lidar,
                &up,
            ),
        }
    };
    (0..(simulation.duration().min(60.0) / period) as u32).map(place).collect()
}

/// The error of each scan's fix, if it has one.
fn fixes(scenario: Scenario) -> Vec<Option<Pose>> {
    places(scenario, 0.23, 1.3)
        .iter()
        .map(|query| match RELOCALISER.search(&query.descriptor, &[], &|_| true) {
            Found::One(found) => Some(query.base.pose.inv_mul(&found.map_from_query)),
            Found::Nothing | Found::Several(_) => None,
        })
        .collect()
}

#[test]
fn nine_scans_in_ten_are_found_and_none_wrongly() {
    for scenario in [
        Scenario::QUADRUPED,
        Scenario { gait: Gait::Thigh, lidar: LidarModel::Rosette, ..Scenario::QUADRUPED },
    ] {
        let all = fixes(scenario);
        let wrong = all
            .iter()
            .flatten()
            .filter(|error| error.translation.vector.norm() > 0.1 || error.rotation.angle() > 0.02)
            .count();
        let found = all.iter().flatten().count();
        println!("{:?}: {found} of {} found, {wrong} wrongly", scenario.lidar, all.len());
        assert!(wrong == 0 && 10 * found >= 9 * all.len());
    }
}

#[test]
fn no_scan_of_another_building_is_found() {
    for scenario in [Scenario { lidar: LidarModel::Wide, ..Scenario::CORRIDOR }, Scenario::COURTYARD] {
        assert_eq!(fixes(scenario).iter().flatten().count(), 0, "{:?}", scenario.place);
    }
}

#[test]
fn new_furniture_never_makes_one_storey_pass_for_the_other() {
    let found: Vec<Pose> = fixes(Scenario { seed: 2, ..Scenario::QUADRUPED }).into_iter().flatten().collect();
    assert!(!found.is_empty() && found.iter().all(|error| error.translation.vector.norm() < 0.1));
}
