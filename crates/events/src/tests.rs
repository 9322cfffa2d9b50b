//! The stage on a simulated trot.
#![allow(clippy::unwrap_used)]

use std::sync::LazyLock;

use surefoot_geometry::alignment::misfit;
use surefoot_geometry::{Mat6, Pose, se3};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{Events, Stamp};

use crate::tracker::Tracklet;
use crate::{EventOdometry, Tracked};

static TROT: LazyLock<(Simulation, Vec<Events>)> = LazyLock::new(|| {
    let simulation = Simulation::new(Scenario { standing: 0.8, seconds: 5.0, ..Scenario::EVENTS });
    let events = simulation.events().collect();
    (simulation, events)
});

fn stage() -> EventOdometry {
    EventOdometry::new(TROT.0.event_pair.as_ref().unwrap(), None)
}

/// The poses, if the events are lost whose seconds into the walk `are_lost`.
fn poses_without(stage: &mut EventOdometry, are_lost: impl Fn(f64) -> bool) -> Vec<Tracked> {
    let rest = |own: &Events| {
        let events = own.events.iter().filter(|event| !are_lost(event.stamp.since(Simulation::START)));
        Events { events: events.copied().collect(), ..*own }
    };
    TROT.1.iter().flat_map(|events| stage.push_events(rest(events))).collect()
}

fn truth(stamp: Stamp) -> Pose {
    TROT.0.world_from_base(stamp) * TROT.0.event_pair.as_ref().unwrap()[0].base_from_camera
}

fn seconds(own: &Tracked) -> f64 {
    own.anchored.stamp.since(Simulation::START)
}

/// The ATE of the last map.
fn error(poses: &[Tracked]) -> f64 {
    let last = poses
        .iter()
        .map(|own| &own.anchored)
        .filter(|own| own.anchor.map == poses[poses.len() - 1].anchored.anchor.map);
    let pairs: Vec<_> = last
        .map(|own| {
            (
                truth(own.stamp).translation.vector,
                (own.anchor.map_from_keyframe * own.keyframe_from_sensor).translation.vector,
            )
        })
        .collect();
    assert!(pairs.len() > 40, "{}", pairs.len());
    misfit(&pairs)
}

#[test]
fn native_times_beat_those_of_the_clusters() {
    let [native, rounded] = [false, true].map(|rounds| {
        let mut stage = stage();
        let mut poses = Vec::new();
        for events in &TROT.1 {
            stage.clusters.push(events.clone());
            while let Some(cluster) = stage.clusters.next(Stamp(i64::MAX)) {
                let round = |own: &mut Tracklet| {
                    own.now.iter_mut().filter(|_| rounds).for_each(|sighting| sighting.stamp = cluster.end);
                    own.before
                        .iter_mut()
                        .flatten()
                        .filter(|_| rounds)
                        .for_each(|sighting| sighting.stamp = cluster.start);
                };
                poses.extend(stage.step(&cluster, round));
            }
        }
        let misses = poses
            .windows(2)
            .map(|pair| [&pair[0].anchored, &pair[1].anchored])
            .filter(|[a, b]| a.anchor == b.anchor && b.information != Mat6::zeros());
        let misses: Vec<f64> = misses
            .map(|[a, b]| {
                a.keyframe_from_sensor
                    .inv_mul(&b.keyframe_from_sensor)
                    .inv_mul(&truth(a.stamp).inv_mul(&truth(b.stamp)))
                    .rotation
                    .angle()
            })
            .collect();
        (error(&poses), misses.iter().sum::<f64>() / misses.len() as f64)
    });
    println!(
        "ATE in m and mean error of a turn in rad: {native:.4?} on native times, {rounded:.4?} on rounded ones"
    );
    assert!(native.0 < 0.04 && native.1 < 0.8 * rounded.1);
}

#[test]
fn a_still_camera_holds_its_pose_and_its_noise_is_filtered() {
    let mut stage = stage();
    let poses: Vec<Tracked> =
        TROT.1[..200].iter().flat_map(|events| stage.push_events(events.clone())).collect();
    assert!(poses.len() >= 10);
    for Tracked { anchored, .. } in poses {
        assert!(
            se3::log(&anchored.keyframe_from_sensor).norm() < 1e-6
                && anchored.information.diagonal().min() > 1e4
        );
    }
    let counts = stage.counts();
    assert!(counts.hot > 1000 && counts.hot + counts.noise > counts.events * 9 / 10, "{counts:?}");
}

#[test]
fn a_lens_that_is_covered_on_the_way_is_blind_and_not_still() {
    // A sensor's noise goes on in the dark, and then the stream has no gap that would give it away.
    for (share_left, gaps) in [(0.0, 2), (0.01, 0)] {
        let mut stage = stage();
        let poses = poses_without(&mut stage, |time| {
            (3.0..4.0).contains(&time) && (time * 1e4).fract() >= share_left
        });
        let is_blind = |own: &Tracked| own.anchored.information == Mat6::zeros();
        assert!(poses.iter().filter(|own| (3.1..4.0).contains(&seconds(own))).all(is_blind));
        assert!(!is_blind(&poses[poses.len() - 1]));
        assert_eq!(stage.counts().gaps, gaps);
    }
}

#[test]
fn lost_packets_are_counted_and_make_no_pose_surer_than_it_is_right() {
    for (gap, period, gaps) in [(0.03, 0.3, 18), (0.5, 9.0, 2)] {
        let mut stage = stage();
        let poses = poses_without(&mut stage, |time| time > 2.5 && (time - 2.5) % period < gap);
        let claims =
            poses.iter().filter(|own| seconds(own) > 2.5 && own.anchored.information != Mat6::zeros());
        let surprises: Vec<f64> = claims
            .map(|Tracked { anchored, .. }| {
                let moved = truth(anchored.anchor.stamp).inv_mul(&truth(anchored.stamp));
                let miss = se3::log(&anchored.keyframe_from_sensor.inv_mul(&moved));
                (anchored.information * miss).dot(&miss)
            })
            .collect();
        // An honest pose gives six on average.
        assert!(surprises.len() > 5 && surprises.iter().all(|surprise| *surprise < 40.0), "{surprises:?}");
        assert_eq!(stage.counts().gaps, gaps);
    }
}

#[test]
fn the_motion_is_known_at_any_time_in_the_window() {
    let mut stage = stage();
    let last = TROT.1[..900]
        .iter()
        .flat_map(|events| stage.push_events(events.clone()))
        .last()
        .unwrap()
        .anchored
        .stamp;
    for stamp in [-0.021, -0.004, 0.013].map(|offset| last.plus(offset)) {
        let motion = stage.motion_at(stamp).unwrap();
        let velocity = se3::log(&truth(stamp.plus(-0.01)).inv_mul(&truth(stamp.plus(0.01)))) / 0.02;
        assert!(
            (motion.velocity - velocity).norm() < 0.35 * velocity.norm(),
            "{} {velocity}",
            motion.velocity
        );
        assert!(motion.covariance.cholesky().is_some());
    }
    assert!(stage.motion_at(last.plus(-1.0)).is_none() && stage.motion_at(last.plus(1.0)).is_none());
}
