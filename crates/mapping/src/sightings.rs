//! What is kept of the latest views, for the images that come after them to paint.

use std::collections::VecDeque;

use surefoot_geometry::Vec3;
use surefoot_types::{SensorId, SensorKind, Stamp};

use crate::intake::MIN_PERIOD;
use crate::vector::Vec3f;
use crate::view::View;

/// The most points of a view that one image paints, which bounds its time.
const MAX_POINTS: usize = 30_000;
/// An image paints views that were taken within about this many seconds of it.
const MAX_TIME_GAP: f64 = 0.07;
/// Views whose gaps to an image differ by less, in s, are equally near to it. No sensor has two such views.
const SAME_TIME: f64 = 0.4 * MIN_PERIOD;
/// The views that are kept for each LiDAR, or for dense stereo. They come late, and so out of step with the images.
const VIEWS_PER_FRONT_END: usize = 3;
/// The views that are kept for each depth sensor: the one before an image, and the one after.
const VIEWS_PER_DEPTH_SENSOR: usize = 2;
/// Where a network makes the labels, views are kept for this many seconds.
const MAX_LATENESS: f64 = 4.0;
/// But no more than this many, which take 70 MB at most.
const MAX_VIEWS: usize = 200;

/// Some of a view's points.
pub(crate) struct Sighting {
    sensor: SensorId,
    stamp: Stamp,
    /// The sensor's position in `odom`.
    pub(crate) origin: Vec3,
    /// From there.
    pub(crate) offsets: Vec<Vec3f>,
    /// The number of the submap that they went into.
    pub(crate) submap: u64,
}

impl Sighting {
    /// Of one of its points, in `odom`.
    pub(crate) fn position(&self, offset: Vec3f) -> Vec3 {
        self.origin + offset.cast()
    }

    pub(crate) fn is_lidar(&self) -> bool {
        self.sensor.kind == SensorKind::Lidar
    }
}

#[derive(Default)]
pub(crate) struct Sightings {
    /// Newest first.
    all: VecDeque<Sighting>,
    pub(crate) depth_sensors: usize,
    /// The number of LiDARs that have been seen, less one.
    further_lidars: usize,
    pub(crate) expects_late_images: bool,
    has_dropped: bool,
}

impl Sightings {
    /// Takes a view whose points are in the submap with this number.
    pub(crate) fn push(&mut self, view: &View, submap: u64) {
        self.further_lidars = self.further_lidars.max(view.channel());
        let stamp = view.stamp();
        let offsets = view.offsets(MAX_POINTS).collect();
        self.all.push_front(Sighting {
            sensor: view.sensor(),
            stamp,
            origin: view.origin(),
            offsets,
            submap,
        });
        let is_awaited = |own: &&Sighting| self.expects_late_images && stamp.since(own.stamp) < MAX_LATENESS;
        let kept = self.all.iter().take(MAX_VIEWS).take_while(is_awaited).count().max(self.usual_count());
        self.has_dropped |= self.all.len() > kept;
        self.all.truncate(kept);
    }

    /// Whether the views of this time have been dropped.
    pub(crate) fn have_passed(&self, stamp: Stamp) -> bool {
        self.has_dropped && self.all.iter().all(|own| own.stamp > stamp)
    }

    /// Whether some sensor's next view would be further from this time than one that is here. The LiDARs count as
    /// one sensor, which has got as far as the slowest of them.
    pub(crate) fn have_reached(&self, stamp: Stamp) -> bool {
        let latest = || self.all.iter().take(self.usual_count());
        let reached = || latest().filter(|own| own.stamp.since(stamp) > -0.5 * MIN_PERIOD);
        let have_all_lidars = latest()
            .filter(|own| own.is_lidar())
            .all(|own| reached().any(|other| other.sensor == own.sensor));
        reached().any(|own| have_all_lidars || !own.is_lidar())
    }

    /// Those that are nearest to a time. If one is a LiDAR's, so is every other LiDAR's nearest, since LiDARs need
    /// not scan in step.
    pub(crate) fn at(&self, stamp: Stamp) -> Vec<&Sighting> {
        let gap = |own: &Sighting| own.stamp.since(stamp).abs();
        let least_gap = self.all.iter().map(gap).fold(MAX_TIME_GAP, f64::min);
        let is_nearest = |own: &Sighting| gap(own) <= least_gap + SAME_TIME;
        let is_nearest_of_its_sensor = |own: &Sighting| {
            let same = self.all.iter().filter(|other| other.sensor == own.sensor);
            gap(own) <= MAX_TIME_GAP && same.map(gap).all(|other| gap(own) <= other)
        };
        let paints_lidars = self.all.iter().any(|own| own.is_lidar() && is_nearest(own));
        let is_painted = |own: &&Sighting| {
            is_nearest(own) || (paints_lidars && own.is_lidar() && is_nearest_of_its_sensor(own))
        };
        self.all.iter().filter(is_painted).collect()
    }

    /// As many as images need that come on time.
    fn usual_count(&self) -> usize {
        VIEWS_PER_FRONT_END * (1 + self.further_lidars) + VIEWS_PER_DEPTH_SENSOR * self.depth_sensors
    }
}
