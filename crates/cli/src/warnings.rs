//! What the user should know about a finished run.

use std::collections::BTreeMap;

use surefoot_backend::{Health, State, Status};
use surefoot_io::{Plan, Tally};
use surefoot_types::SensorId;
use surefoot_types::Stamp;

use crate::estimate::Estimate;

/// A scan of which a smaller share found partners in the map is in doubt.
const POOR_MATCH: f64 = 0.2;
/// A camera with fewer tracks is as good as blind.
const FEW_FEATURES: usize = 8;
/// Well calibrated cameras have less noise, in pixels.
const WORST_NOISE: f64 = 0.9;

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
        warnings.extend(tally.set_back.map(|seconds| format!("{topic}: its clock was set back by {seconds:.1} s, and nothing counts until it has caught up. Split the recording there")));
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
    let mut warnings: Vec<String> = estimate.notices.iter().take(20).cloned().collect();
    let faults = plan.camera_topics().zip(&estimate.vision_counts.extrinsics_faults);
    warnings.extend(faults.filter_map(|(topic, fault)| Some(format!("{topic}: {}", (*fault)?))));
    let start = estimate.trajectory.first().map(|first| first.stamp).unwrap_or_default();
    let mut note = |stamps: Vec<Stamp>, what: &str| {
        if let [first, .., last] = stamps[..] {
            warnings.push(format!(
                "between {:.1} s and {:.1} s, {} {what}",
                first.since(start),
                last.since(start),
                stamps.len()
            ));
        }
    };
    let scans = |is_affected: fn(&&surefoot_lidar::Tracked) -> bool| {
        estimate.scans.iter().filter(is_affected).map(|scan| scan.anchored.stamp).collect()
    };
    note(
        scans(|scan| scan.degenerate_directions > 0),
        "scans could not see motion in some direction, as in a bare corridor",
    );
    note(
        scans(|scan| scan.matched < POOR_MATCH),
        "scans matched the map poorly. The path may be wrong from there on",
    );
    for (topic, tracks) in estimate.cameras.tracks_by_topic(plan) {
        note(
            tracks.iter().filter(|(_, count)| *count < FEW_FEATURES).map(|(stamp, _)| *stamp).collect(),
            &format!("frames of {topic} showed next to nothing"),
        );
    }
    let misfits =
        estimate.states.iter().filter(|state| state.feature_noise > WORST_NOISE).map(|state| state.stamp);
    note(
        misfits.collect(),
        "poses fit the features badly, so the path is in doubt. Check the cameras' lenses, mounts and clocks",
    );

    warnings.extend(about_health(estimate));
    let counts = estimate.backend_counts;
    if counts.imu_gaps > 0 || estimate.lidar_counts.scans_without_imu > 0 {
        warnings.push(format!(
            "the IMU was silent {} times; the other sensors went on without it",
            counts.imu_gaps.max(1)
        ));
    }
    if let Some(events) = estimate.event_counts {
        let lots = [
            (events.shed, "came in bursts and were shed"),
            (events.stray, "came out of order or lay off the sensor"),
        ];
        let notable = lots.into_iter().filter(|(count, _)| *count > events.events / 1000);
        warnings.extend(notable.map(|(count, why)| format!("{count} of {} events {why}", events.events)));
        if events.gaps > 0 {
            warnings.push(format!(
                "the events had {} gaps, and are blind for a moment after a long one",
                events.gaps
            ));
        }
    }
    if estimate.graph_counts.relocations > 0 {
        warnings.push(format!(
            "the atlas showed {} times that the robot was elsewhere, so the path jumps",
            estimate.graph_counts.relocations
        ));
    }
    if counts.late > 0 {
        warnings.push(format!("{} scans or frames came too late to be fused", counts.late));
    }
    if let Some(reason) = estimate.waiting.filter(|_| estimate.trajectory.is_empty()) {
        warnings.push(format!("to the end, the start was {reason}"));
    }
    warnings
}

/// For how long the estimate was lost, and each source set aside or silent.
fn about_health(estimate: &Estimate) -> Vec<String> {
    let spells = estimate.spells();
    let note = |holds: &dyn Fn(&Health) -> bool, what: String| {
        let all = spells.iter().skip(1).zip(&estimate.healths);
        let own: Vec<_> = all.filter(|(_, (_, health))| holds(health)).map(|(spell, _)| spell).collect();
        let length: f64 = own.iter().map(|spell| spell.to_s - spell.from_s).sum();
        Some(format!(
            "for {length:.1} s between {:.1} s and {:.1} s, {what}",
            own.first()?.from_s,
            own.last()?.to_s
        ))
    };
    let lost = "the estimate was lost: no sensor held it in every direction, so the path drifted".to_owned();
    let mut warnings = Vec::from_iter(note(&|health| health.state == State::Lost, lost));
    for &(source, _) in estimate.healths.last().iter().flat_map(|(_, health)| &health.sources) {
        let has = |status: Status| move |health: &Health| health.sources.contains(&(source, status));
        warnings.extend(note(
            &has(Status::Rejected),
            format!("`{source}` disagreed with the rest and was set aside. If that lasts, check the mounts and its clock"),
        ));
        warnings.extend(
            note(&has(Status::Silent), format!("`{source}` was silent")).filter(|_| source != SensorId::IMU),
        );
    }
    warnings
}

pub(crate) fn about_map((map, counts): &(surefoot_mapping::Map, surefoot_mapping::Counts)) -> Vec<String> {
    let warnings = [
        (
            counts.while_lost > 0,
            format!(
                "{} scans and depth frames came while the estimate was lost, and are not in the map",
                counts.while_lost
            ),
        ),
        (
            counts.unplaced > counts.views / 4 + 30,
            format!(
                "{} scans and images had no pose at their time, and are not in the map. Check their clocks",
                counts.unplaced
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
