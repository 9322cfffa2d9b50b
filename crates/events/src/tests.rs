//! The stage on a simulated trot.
#![allow(clippy::unwrap_used)]

use std::sync::LazyLock;

use nalgebra::DVector;
use surefoot_geometry::alignment::misfit;
use surefoot_geometry::{Mat6, Pose, se3};
use surefoot_sim::{EventFlaws, Scenario, Simulation};
use surefoot_types::{Events, Stamp};

use crate::clusters::Cluster;
use crate::retina::Retina;
use crate::stream::Batch;
use crate::tracklet::Tracklet;
use crate::{EventOdometry, Tracked};

struct Trot {
    simulation: Simulation,
    packets: Vec<Events>,
}

static TROT: LazyLock<Trot> = LazyLock::new(|| {
    let simulation = Simulation::new(Scenario { standing: 0.8, seconds: 5.0, ..Scenario::EVENTS });
    let packets = simulation.events().collect();
    Trot { simulation, packets }
});

fn stage() -> EventOdometry {
    EventOdometry::new(TROT.simulation.event_pair.as_ref().unwrap(), None)
}

/// The poses without some events. `are_lost` takes an event's time, in seconds into the walk.
fn poses_without(stage: &mut EventOdometry, are_lost: impl Fn(f64) -> bool) -> Vec<Tracked> {
    let remainder = |packet: &Events| {
        let events = packet.events.iter().filter(|event| !are_lost(event.stamp.since(Simulation::START)));
        Events { events: events.copied().collect(), ..*packet }
    };
    TROT.packets.iter().flat_map(|events| stage.push_events(remainder(events))).collect()
}

fn truth(stamp: Stamp) -> Pose {
    TROT.simulation.world_from_base(stamp) * TROT.simulation.event_pair.as_ref().unwrap()[0].base_from_camera
}

fn seconds(tracked: &Tracked) -> f64 {
    tracked.anchored.stamp.since(Simulation::START)
}

/// The ATE of the last map, once the robot has set off and the image has formed.
fn ate(poses: &[Tracked]) -> f64 {
    let last = poses
        .iter()
        .filter(|tracked| seconds(tracked) > 1.4)
        .map(|tracked| &tracked.anchored)
        .filter(|tracked| tracked.anchor.map == poses[poses.len() - 1].anchored.anchor.map);
    let pairs: Vec<_> = last
        .map(|tracked| {
            (
                truth(tracked.stamp).translation.vector,
                (tracked.anchor.map_from_keyframe * tracked.keyframe_from_sensor).translation.vector,
            )
        })
        .collect();
    assert!(pairs.len() > 40, "{}", pairs.len());
    misfit(&pairs)
}

/// Gives a tracklet the times that a frame camera would: those of its cluster's ends.
fn round_times(tracklet: &mut Tracklet, cluster: &Cluster) {
    tracklet.previous.iter_mut().flatten().for_each(|observation| observation.stamp = cluster.start);
    tracklet.current.iter_mut().for_each(|observation| observation.stamp = cluster.end);
}

#[test]
fn native_times_beat_those_of_the_clusters() {
    let [native, rounded] = [false, true].map(|rounds| {
        let mut stage = stage();
        let mut poses = Vec::new();
        for events in &TROT.packets {
            stage.clusters.push(events.clone());
            while let Some(cluster) = stage.clusters.next(Stamp(i64::MAX)) {
                let mut tracklets = stage.track(&cluster);
                if rounds {
                    tracklets.iter_mut().for_each(|tracklet| round_times(tracklet, &cluster));
                }
                poses.extend(stage.estimate(&cluster, tracklets));
            }
        }
        let errors = poses
            .windows(2)
            .map(|pair| [&pair[0].anchored, &pair[1].anchored])
            .filter(|[a, b]| a.anchor == b.anchor && b.information != Mat6::zeros());
        let errors: Vec<f64> = errors
            .map(|[a, b]| {
                a.keyframe_from_sensor
                    .inv_mul(&b.keyframe_from_sensor)
                    .inv_mul(&truth(a.stamp).inv_mul(&truth(b.stamp)))
                    .rotation
                    .angle()
            })
            .collect();
        (ate(&poses), errors.iter().sum::<f64>() / errors.len() as f64)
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
        TROT.packets[..200].iter().flat_map(|events| stage.push_events(events.clone())).collect();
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
fn a_lens_that_is_covered_on_the_way_is_degenerate_and_not_at_rest() {
    // A sensor's noise goes on in the dark, and then the stream has no gap that would give it away.
    for (share_left, gaps) in [(0.0, 2), (0.01, 0)] {
        let mut stage = stage();
        let poses = poses_without(&mut stage, |time| {
            (3.0..4.0).contains(&time) && (time * 1e4).fract() >= share_left
        });
        let is_degenerate = |tracked: &Tracked| tracked.anchored.information == Mat6::zeros();
        assert!(poses.iter().filter(|tracked| (3.1..4.0).contains(&seconds(tracked))).all(is_degenerate));
        assert!(!is_degenerate(&poses[poses.len() - 1]));
        assert_eq!(stage.counts().gaps, gaps);
    }
}

#[test]
fn lost_packets_are_counted_and_make_no_pose_surer_than_it_is_right() {
    for (gap, period, gaps) in [(0.03, 0.3, 18), (0.5, 9.0, 2)] {
        let mut stage = stage();
        let poses = poses_without(&mut stage, |time| time > 2.5 && (time - 2.5) % period < gap);
        let informative = poses
            .iter()
            .filter(|tracked| seconds(tracked) > 2.5 && tracked.anchored.information != Mat6::zeros());
        let nees: Vec<f64> = informative
            .map(|Tracked { anchored, .. }| {
                let moved = truth(anchored.anchor.stamp).inv_mul(&truth(anchored.stamp));
                let error = se3::log(&anchored.keyframe_from_sensor.inv_mul(&moved));
                (anchored.information * error).dot(&error)
            })
            .collect();
        // A consistent pose has a NEES of six on average.
        assert!(nees.len() > 5 && nees.iter().all(|value| *value < 40.0), "{nees:?}");
        assert_eq!(stage.counts().gaps, gaps);
    }
}

#[test]
fn the_motion_is_known_at_any_time_in_the_window() {
    let mut stage = stage();
    let last = TROT.packets[..900]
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

/// How well the left image of a flawed sensor correlates with a flawless one's, and whether it is quiet while it stands.
fn likeness_under(event_flaws: EventFlaws) -> (f32, bool) {
    let scenario = Scenario { standing: 0.8, seconds: 3.0, event_flaws, ..Scenario::EVENTS };
    let flawed = Simulation::new(scenario);
    let image_of = |packets: &mut dyn Iterator<Item = Events>| {
        let mut retina = Retina::new([240, 180]);
        let mut was_quiet = true;
        for Events { events, until, .. } in packets.filter(|packet| packet.camera == 0).take(370) {
            for event in &events {
                retina.add(event, 1.0);
            }
            retina.finish(&Batch { events, weight: 1.0, missing: 0.0 }, until.plus(-0.008), until);
            was_quiet &= retina.is_quiet() || !(0.4..0.8).contains(&until.since(Simulation::START));
        }
        let sums = DVector::from_column_slice(retina.image.sums());
        (sums.add_scalar(-sums.mean()).normalize(), was_quiet)
    };
    let (image, was_quiet) = image_of(&mut flawed.events());
    (image.dot(&image_of(&mut TROT.packets.iter().cloned()).0), was_quiet)
}

#[test]
fn unequal_thresholds_a_refractory_period_and_flicker_leave_the_image_as_it_is() {
    let (likeness, was_quiet) = likeness_under(EventFlaws::REAL);
    println!("{likeness}");
    assert!(likeness > 0.85 && was_quiet, "{likeness} {was_quiet}");
}
