//! What the user should know about a finished run.

use std::collections::{BTreeMap, BTreeSet};

use surefoot_backend::{Doubt, Health, MAX_FEATURE_NOISE, Status};
use surefoot_io::{Plan, Tally};
use surefoot_lidar::{MIN_MATCHED, Tracked};
use surefoot_types::{SensorId, SensorKind, Stamp};

use crate::estimate::Estimate;
use crate::summary::calibration::real_sensors;

/// A camera with fewer tracks constrains next to nothing.
const FEW_FEATURES: usize = 8;
/// More notices from one stage would only repeat themselves.
const MAX_NOTICES: usize = 20;
/// It is no fault if one event in so many is lost.
const EVENTS_PER_TOLERATED_LOSS: u64 = 1000;
/// So many scans and images may come before the first pose, as may one for every four that were mapped.
const UNPLACED_AT_START: u64 = 30;

pub(crate) fn about_messages(tallies: &BTreeMap<String, Tally>) -> Vec<String> {
    let mut warnings = Vec::new();
    for (topic, tally) in tallies {
        for (reason, count) in &tally.dropped {
            let cause = tally
                .malformed
                .as_ref()
                .filter(|_| *reason == "malformed")
                .map_or_else(String::new, |cause| format!(" ({cause})"));
            warnings.push(format!("{topic}: dropped {count} as {reason}{cause}"));
        }
        if let Some(seconds) = tally.set_back {
            warnings.push(format!(
                "{topic}: its clock was set back by {seconds:.1} s, and nothing counts until it has caught up. Split \
                 the recording there"
            ));
        }
        warnings.extend(tally.silence.map(|seconds| format!("{topic}: silent for {seconds:.1} s")));
        if tally.lost > 0 {
            warnings.push(format!("{topic}: {} packets were lost before they were recorded", tally.lost));
        }
        if tally.clipped > 0 {
            warnings.push(format!(
                "{topic}: {} samples hit the end of the sensor's range and count for less. Raise its range",
                tally.clipped
            ));
        }
    }
    warnings
}

pub(crate) fn about_tracking(plan: &Plan, estimate: &Estimate) -> Vec<String> {
    [
        estimate.findings.iter().map(|finding| plan.warning_for(finding)).collect(),
        about_calibration(plan, estimate),
        about_lidars(plan, estimate),
        about_cameras(plan, estimate),
        about_health(plan, estimate),
        about_events(estimate),
        about_backend(estimate),
        about_atlas(estimate),
    ]
    .concat()
}

/// A wait for fewer scans or images is not worth a warning.
const MIN_ALIKE_PLACES: u64 = 6;

/// Says how often something happened and when, if it did more than once.
fn repeatedly(estimate: &Estimate, stamps: impl Iterator<Item = Stamp>, what: &str) -> Option<String> {
    let start = estimate.trajectory.first().map(|first| first.stamp).unwrap_or_default();
    let seconds: Vec<f64> = stamps.map(|stamp| stamp.since(start)).collect();
    let [first, .., last] = seconds[..] else { return None };
    Some(format!("between {first:.1} s and {last:.1} s, {} {what}", seconds.len()))
}

fn about_atlas(estimate: &Estimate) -> Vec<String> {
    let count = estimate.graph_counts.alike_places;
    let warning = format!(
        "{count} scans or images fitted several places of the atlas that look alike, so localisation waited. \
         --initial-pose, or `initialpose` for the nodes, ends such a wait"
    );
    Vec::from_iter((count >= MIN_ALIKE_PLACES).then_some(warning))
}

fn about_calibration(plan: &Plan, estimate: &Estimate) -> Vec<String> {
    let start = estimate.trajectory.first().map(|first| first.stamp).unwrap_or_default();
    let knocks = estimate.calibration.knocks().take(MAX_NOTICES);
    let knocks =
        knocks.map(|knock| plan.warning_for_knock(&knock, &format!("{:.0} s", knock.stamp.since(start))));
    let adjustments = real_sensors(plan, &estimate.calibration).filter(|_| !plan.rig.calibration.is_guess);
    knocks.chain(adjustments.filter_map(|own| plan.warning_for_adjustment(&own))).collect()
}

fn about_lidars(plan: &Plan, estimate: &Estimate) -> Vec<String> {
    let mut warnings = Vec::new();
    for (topic, lidar) in estimate.lidars_by_topic(plan) {
        let scans = |is_affected: fn(&&Tracked) -> bool, what: &str| {
            repeatedly(estimate, lidar.scans.iter().filter(is_affected).map(|scan| scan.anchored.stamp), what)
        };
        let degenerate = scans(
            |scan| scan.degenerate_directions > 0,
            "scans could not see motion in some direction, as in a bare corridor",
        );
        let poorly_matched =
            scans(|scan| scan.matched < MIN_MATCHED, "scans matched the map too poorly to count");
        let notices = lidar.notices.iter().take(MAX_NOTICES).map(ToString::to_string);
        let prefix = if estimate.lidars.len() > 1 { format!("{topic}: ") } else { String::new() };
        warnings
            .extend(notices.chain(degenerate).chain(poorly_matched).map(|text| format!("{prefix}{text}")));
    }
    warnings
}

fn about_cameras(plan: &Plan, estimate: &Estimate) -> Vec<String> {
    let mut warnings = Vec::new();
    for (topic, camera) in estimate.cameras.by_topic(plan) {
        let bare =
            camera.tracks.iter().filter(|count| count.features < FEW_FEATURES).map(|count| count.stamp);
        warnings.extend(repeatedly(estimate, bare, &format!("frames of {topic} showed next to nothing")));
    }
    let misfits = estimate.states.iter().filter(|state| state.feature_noise > MAX_FEATURE_NOISE);
    warnings.extend(repeatedly(
        estimate,
        misfits.map(|state| state.stamp),
        "poses fit the features badly, so the cameras do not hold the path. Check the cameras' lenses, mounts and clocks",
    ));
    warnings
}

/// For how long the estimate was lost, and each source rejected or silent.
fn about_health(plan: &Plan, estimate: &Estimate) -> Vec<String> {
    let intervals = estimate.health_intervals();
    let while_it = |holds: &dyn Fn(&Health) -> bool, what: &str| {
        // The first interval is that of initialisation, before any change.
        let all = intervals.iter().skip(1).zip(&estimate.health_changes);
        let own: Vec<_> =
            all.filter(|(_, change)| holds(&change.health)).map(|(interval, _)| interval).collect();
        let length: f64 = own.iter().map(|interval| interval.to_s - interval.from_s).sum();
        let from = own.first()?.from_s;
        let to = own.last()?.to_s;
        Some(format!("for {length:.1} s between {from:.1} s and {to:.1} s, {what}"))
    };
    let doubts: BTreeSet<Doubt> =
        estimate.health_changes.iter().filter_map(|change| change.health.doubt).collect();
    let lost = |doubt: Doubt| {
        while_it(
            &|health| health.doubt == Some(doubt),
            &format!("the estimate was lost, so the path is in doubt: {doubt}"),
        )
    };
    let mut warnings: Vec<String> = doubts.into_iter().filter_map(lost).collect();
    for &(source, _) in estimate.health_changes.last().iter().flat_map(|last| &last.health.sources) {
        let name = match plan.topic(source) {
            Some(topic) if source.kind == SensorKind::Lidar && estimate.lidars.len() > 1 => {
                format!("`{source}` on {topic}")
            }
            _ => format!("`{source}`"),
        };
        let has = |status: Status| move |health: &Health| health.sources.contains(&(source, status));
        warnings.extend(while_it(
            &has(Status::Rejected),
            &format!("{name} disagreed with the rest and was set aside. If that lasts, check the mounts and its clock"),
        ));
        if source != SensorId::IMU {
            warnings.extend(while_it(&has(Status::Silent), &format!("{name} was silent")));
        }
    }
    warnings
}

fn about_events(estimate: &Estimate) -> Vec<String> {
    let Some(counts) = estimate.event_counts else { return Vec::new() };
    let losses = [
        (counts.shed, "came in bursts and were shed"),
        (counts.stray, "came out of order or lay off the sensor"),
    ];
    let notable = losses.into_iter().filter(|(count, _)| *count > counts.events / EVENTS_PER_TOLERATED_LOSS);
    let mut warnings: Vec<String> =
        notable.map(|(count, why)| format!("{count} of {} events {why}", counts.events)).collect();
    if counts.gaps > 0 {
        warnings.push(format!(
            "the events had {} gaps, and are blind for a moment after a long one",
            counts.gaps
        ));
    }
    warnings
}

fn about_backend(estimate: &Estimate) -> Vec<String> {
    let restart = |at: &Stamp| {
        format!("the estimate broke off at {:.1} s and began again from the last pose", at.seconds())
    };
    let mut warnings: Vec<String> = estimate.restarts.iter().take(MAX_NOTICES).map(restart).collect();
    let counts = estimate.backend_counts;
    if counts.imu_gaps > 0 || estimate.lidars.iter().any(|lidar| lidar.counts.scans_without_imu > 0) {
        let gaps = counts.imu_gaps.max(1);
        warnings.push(format!("the IMU was silent {gaps} times; the other sensors went on without it"));
    }
    let jumps = estimate.graph_counts.relocations;
    if jumps > 0 {
        warnings
            .push(format!("the atlas showed {jumps} times that the robot was elsewhere, so the path jumps"));
    }
    if counts.late > 0 {
        warnings.push(format!("{} scans or frames came too late to be fused", counts.late));
    }
    if let Some(reason) = estimate.waiting.filter(|_| estimate.trajectory.is_empty()) {
        warnings.push(format!("to the end, the start was {reason}"));
    }
    warnings
}

pub(crate) fn about_map((map, counts): &(surefoot_mapping::Map, surefoot_mapping::Counts)) -> Vec<String> {
    let warnings = [
        (
            counts.while_lost > 0,
            format!(
                "{} scans and depth frames came while the estimate was lost or in a lift, and are not in the map",
                counts.while_lost
            ),
        ),
        (
            counts.unplaced > counts.views / 4 + UNPLACED_AT_START,
            format!(
                "{} scans and images had no pose at their time, and are not in the map. Check their clocks",
                counts.unplaced
            ),
        ),
        (
            counts.late_images > 0,
            format!(
                "{} images came too late to paint the map: the first late ones do, and any that are over 4 s late",
                counts.late_images
            ),
        ),
        (
            counts.submaps_forgotten > 0,
            format!(
                "the map outgrew its memory, could not write to disk, and lacks {} submaps",
                counts.submaps_forgotten
            ),
        ),
        (map.terrain.is_empty(), "no ground was seen, so the terrain is empty".to_owned()),
    ];
    warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning).collect()
}
