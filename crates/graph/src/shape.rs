//! Pieces the narrow views of depth cameras together along the last metres of the way, into one scan whose shape can be
//! found in an atlas.

use std::collections::{BTreeMap, VecDeque};

use surefoot_geometry::cells::{Cell, cell_of};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_places::ScanDescriptor;
use surefoot_types::{Ranges, Stamp, StampedPose};

/// A view is dropped if another was taken within this many metres, and within the angle.
const VIEW_DISTANCE: f64 = 0.15;
/// In rad.
const VIEW_ANGLE: f64 = 0.2;
/// Beyond this many views, the oldest goes.
const MAX_VIEWS: usize = 48;
/// So does one from further away, in m, or from more seconds ago. Odometry would have bent the shape.
const MAX_DISTANCE: f64 = 5.0;
const MAX_AGE: f64 = 20.0;
/// The seconds between two scans.
const PERIOD: f64 = 0.9;
/// A scan has the mean of the points in each cube of this side, in m.
const CUBE: f64 = 0.08;
/// A cube with fewer points holds a mismatch, or someone who passed by.
const MIN_POINTS: f64 = 2.0;

struct View {
    stamp: Stamp,
    local_from_sensor: Pose,
    /// In the smoother's frame.
    points: Vec<Vec3>,
}

#[derive(Default)]
pub(crate) struct ShapeGatherer {
    /// Oldest first.
    views: VecDeque<View>,
    last_scan: Option<Stamp>,
}

impl ShapeGatherer {
    /// Takes a view with the base's pose at its time. Returns a scan if one is due. `up` is along the base's axes.
    pub(crate) fn push(&mut self, ranges: &Ranges, base: &StampedPose, up: &Vec3) -> Option<ScanDescriptor> {
        let local_from_sensor = base.pose * ranges.base_from_sensor;
        let motion = |view: &View| view.local_from_sensor.inv_mul(&local_from_sensor);
        let distance = |view: &View| motion(view).translation.vector.norm();
        self.views.retain(|view| distance(view) < MAX_DISTANCE && base.stamp.since(view.stamp) < MAX_AGE);
        if self
            .views
            .iter()
            .all(|view| distance(view) > VIEW_DISTANCE || motion(view).rotation.angle() > VIEW_ANGLE)
        {
            let points =
                ranges.points.iter().map(|point| moved(&local_from_sensor, &point.map(f64::from).into()));
            self.views.push_back(View { stamp: base.stamp, local_from_sensor, points: points.collect() });
        }
        self.views.drain(..self.views.len().saturating_sub(MAX_VIEWS));

        if self.last_scan.is_some_and(|last| base.stamp.since(last).abs() < PERIOD) {
            return None;
        }
        self.last_scan = Some(base.stamp);
        Some(ScanDescriptor::swept(&self.points_in(&local_from_sensor), &ranges.base_from_sensor, up))
    }

    fn points_in(&self, local_from_frame: &Pose) -> Vec<[f32; 3]> {
        let mut cubes = BTreeMap::<Cell, (Vec3, f64)>::new();
        for point in self.views.iter().flat_map(|view| &view.points) {
            let (sum, count) = cubes.entry(cell_of(point, CUBE)).or_default();
            *sum += point;
            *count += 1.0;
        }
        let frame_from_local = local_from_frame.inverse();
        let solid = cubes.into_values().filter(|(_, count)| *count >= MIN_POINTS);
        solid.map(|(sum, count)| moved(&frame_from_local, &(sum / count)).cast().into()).collect()
    }
}
