//! The stage: each measurement waits for the poses around its time, and then goes into the newest submap.

use std::collections::VecDeque;
use std::io;

use surefoot_geometry::{Pose, moved};
use surefoot_types::{
    CameraRig, DepthRig, MappingSettings, Measurement, Painting, RUNAWAY_SPEED, Ranges, Revision, Rig, Scan,
    SensorKind, Stamp, StampedPose, Stepping, Storage,
};

use crate::depth::DepthCamera;
use crate::grid::Grid;
use crate::mask::Mask;
use crate::output::{Counts, Map, MapPoint};
use crate::sheets::{self, Legend, Sheets};
use crate::submaps::Submaps;
use crate::trail::Trail;
use crate::view::View;
use crate::{assembly, change, terrain};

/// A sensor's measurements that follow each other more closely, in s, are shed.
const PERIOD: f64 = 0.06;
/// The measurements that may wait for a pose, and the images for a view.
const MOST_WAITING: usize = 48;
/// An image paints a view that was taken within the first of these seconds, and waits the second for one.
const PAINTING: (f64, f64) = (0.07, 0.6);
/// The noise of a cloud without point times, which is a depth camera's.
const CLOUD_NOISE: [f32; 2] = [0.003, 0.003];
/// The parts of a sweep that are de-skewed together.
const SLICES: usize = 32;
/// A longer step between two poses, in m, beyond what speed explains, is a jump of `odom`.
const JUMP: f64 = 0.08;

enum Pending {
    Ranges(Ranges),
    /// With its mount.
    Sweep(Scan, Pose),
}

impl Pending {
    fn end(&self) -> Stamp {
        match self {
            Self::Ranges(ranges) => ranges.stamp,
            Self::Sweep(scan, _) => scan.start.plus(scan.duration),
        }
    }
}

/// Builds the terrain and the surfaces from any range sensors and any odometry.
#[derive(Default)]
pub struct Mapper {
    rig: MappingSettings,
    depth: Vec<DepthRig>,
    painters: Vec<CameraRig>,
    cameras: Vec<Option<DepthCamera>>,
    mask: Mask,
    trail: Trail,
    /// The first pose's stamp, from which the mapper's time counts.
    start: Stamp,
    /// Of the newest pose's height, in m².
    variance: f64,
    is_lost: bool,
    /// When each depth sensor, and then each painter, was last taken.
    taken: Vec<Stamp>,
    waiting: VecDeque<Pending>,
    paintings: VecDeque<Painting>,
    /// The latest, for images to paint.
    views: VecDeque<View>,
    submaps: Submaps,
    /// An atlas's submaps, which count once the backend has found its place among them.
    prior: Option<Sheets>,
    is_localised: bool,
    counts: Counts,
}

impl Mapper {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut mapper = Self::default();
        mapper.mount(rig);
        mapper
    }

    /// Goes on with other sensors, whose drivers have started since.
    pub fn mount(&mut self, rig: &Rig) {
        let own = &rig.mapping;
        self.depth = rig.depth_sensors();
        self.painters = rig.cameras(SensorKind::Painter);
        self.cameras = self
            .depth
            .iter()
            .map(|sensor| Some(DepthCamera::new(sensor.base_from_sensor, sensor.intrinsics.as_ref()?)))
            .collect();
        self.mask = Mask::new(&rig.body, rig.legs());
        self.rig = own.clone();
        self.taken = vec![Stamp(i64::MIN); self.depth.len() + self.painters.len()];
        self.paintings = VecDeque::new();
    }

    /// Takes what it reads itself: depth, images to paint with, and the joints.
    pub fn push(&mut self, measurement: Measurement) {
        match measurement {
            Measurement::Joints(sample) => self.mask.push(&sample),
            Measurement::Depth(image) if self.is_due(image.sensor, image.stamp) => {
                let ranges =
                    self.cameras.get(image.sensor).and_then(|camera| camera.as_ref()?.ranges(&image));
                ranges.into_iter().for_each(|ranges| self.push_ranges(ranges));
            }
            Measurement::Cloud(sensor, scan)
                if sensor < self.cameras.len() && self.is_due(sensor, scan.start) =>
            {
                self.queue(Pending::Sweep(scan, self.depth[sensor].base_from_sensor));
            }
            Measurement::Painting(image)
                if self.fits(&image) && self.is_due(self.cameras.len() + image.camera, image.stamp) =>
            {
                self.paintings.push_back(image);
                self.work(false);
            }
            _ => {}
        }
    }

    /// Takes a front end's de-skewed scan or dense stereo.
    pub fn push_ranges(&mut self, ranges: Ranges) {
        self.queue(Pending::Ranges(ranges));
    }

    /// Takes the base's next pose in `odom`, with the variance of its height in m², or zero.
    pub fn push_pose(&mut self, base: StampedPose, variance: f64) {
        match self.trail.newest() {
            Some(last) if base.stamp <= last.stamp => return,
            Some(last) => {
                let step = last.pose.inv_mul(&base.pose);
                let elapsed = base.stamp.since(last.stamp);
                self.submaps.is_broken |=
                    step.translation.vector.norm() > JUMP + 0.3 * RUNAWAY_SPEED * elapsed;
            }
            None => self.start = base.stamp,
        }
        self.trail.push(base);
        self.variance = variance;
        self.work(false);
    }

    /// While the estimate is lost, nothing is mapped and all ground around is unknown.
    pub fn set_lost(&mut self, is_lost: bool) {
        self.is_lost = is_lost;
        self.submaps.is_broken |= is_lost;
    }

    /// Moves the submaps with the backend's final poses and its graph.
    pub fn revise(&mut self, revision: Revision) {
        for settled in &revision.smoothed {
            self.trail.at(settled.stamp).iter().for_each(|live| self.submaps.settle(settled, live));
        }
        self.is_localised |= revision.is_localised;
        self.submaps.correct(revision.corrections);
    }

    /// Places all that is left, at the end of the input.
    pub fn finish(&mut self) {
        self.work(true);
        self.submaps.close(usize::MAX);
    }

    /// The rolling map: the ground around the base in `odom`, with the time of the pose that it is for.
    pub fn local_map(&self) -> Option<(Stamp, Grid<'static>)> {
        let base = self.trail.newest()?;
        Some((
            base.stamp,
            terrain::rolling(&self.submaps, &base.pose, (self.time(base.stamp), self.variance), &self.rig),
        ))
    }

    /// All submaps fused, from the storage that they were paged into. That takes seconds for each minute walked.
    pub fn map(&self, storage: &dyn Storage) -> io::Result<Map> {
        let prior = self.prior.iter().filter(|_| self.is_localised).flat_map(|prior| &prior.submaps);
        assembly::map(&prior.chain(&self.submaps.all).collect::<Vec<_>>(), &self.legend(), storage)
    }

    /// Moves old submaps into a storage until the rest takes no more than so many bytes, which [`crate::RESIDENT`]
    /// suggests. Call this every few seconds.
    pub fn page(&mut self, bytes: usize, storage: &mut dyn Storage) -> io::Result<()> {
        self.submaps.page(bytes, storage)
    }

    /// Takes the submaps of the atlas that the backend localises in, to map on from. If this visit extends that
    /// atlas, it has a number after the atlas's own. Call this before any measurement.
    pub fn continue_from(&mut self, prior: Sheets, visit: Option<u32>) {
        self.prior = Some(prior);
        self.submaps.visit = visit.unwrap_or(0);
    }

    /// Takes out of that atlas's submaps what this visit has seen to be gone.
    pub fn update_prior(&mut self, storage: &dyn Storage) -> io::Result<()> {
        let moving = self.legend().moving;
        if let Some(prior) = self.prior.as_mut().filter(|_| self.is_localised) {
            change::apply(
                &mut prior.submaps,
                &self.submaps.all.iter().collect::<Vec<_>>(),
                &moving,
                storage,
            )?;
        }
        Ok(())
    }

    /// Commits its part of an atlas: the submaps that are complete, or with their `map`, all as they are now.
    /// Returns false if it has none, or none in the atlas that it was given.
    pub fn save(&mut self, storage: &mut dyn Storage, map: Option<&Map>) -> io::Result<bool> {
        let legend = if map.is_some() { self.legend() } else { self.legend_with(Vec::new()) };
        let mut entries = Vec::new();
        if self.submaps.all.is_empty() || self.is_adrift() {
            return Ok(false);
        }
        let complete = self.submaps.all.len() - usize::from(map.is_none());
        self.submaps
            .all
            .iter_mut()
            .filter(|submap| map.is_some() && !submap.is_paged)
            .for_each(|submap| submap.saved = None);
        let extends = self.submaps.visit > 0;
        let prior = self.prior.iter_mut().filter(|_| extends).flat_map(|prior| &mut prior.submaps);
        for submap in prior.chain(self.submaps.all.iter_mut().take(complete)) {
            entries.push(sheets::store(submap, storage)?);
        }
        // The ground of a map with the atlas in it belongs only with that atlas's submaps.
        sheets::commit(storage, legend, entries, map.filter(|_| extends || self.prior.is_none()))
            .map(|()| true)
    }

    /// The base's newest pose in `map`, with the robot's limits.
    pub fn footing(&self) -> Option<(StampedPose, Stepping)> {
        let base = self.trail.newest()?;
        let newest = self.submaps.all.back()?;
        Some((StampedPose { stamp: base.stamp, pose: newest.map_from_odom * base.pose }, self.rig.stepping))
    }

    /// Whether it waits for the backend to find its place in an atlas.
    pub fn is_adrift(&self) -> bool {
        self.prior.is_some() && !self.is_localised
    }

    /// About `count` of the submaps' points in `map`, quickly and without fusing them.
    pub fn glimpse(&self, count: usize) -> Vec<MapPoint> {
        self.submaps.all.iter().flat_map(|submap| submap.glimpse(count / self.submaps.all.len())).collect()
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        Counts { cleared: self.submaps.gone.values().sum(), ..self.counts }
    }

    fn legend(&self) -> Legend {
        self.legend_with(self.submaps.moving_labels(&self.rig.classes))
    }

    fn legend_with(&self, mut moving: Vec<u16>) -> Legend {
        moving.extend(self.rig.classes.iter().filter(|class| class.moves).map(|class| class.label));
        moving.extend(self.prior.iter().flat_map(|prior| &prior.legend.moving));
        moving.sort_unstable();
        moving.dedup();
        Legend { stepping: self.rig.stepping, classes: self.rig.classes.clone(), moving }
    }

    fn fits(&self, image: &Painting) -> bool {
        self.painters.get(image.camera).is_some_and(|camera| {
            camera.intrinsics.size[0] * camera.intrinsics.size[1] == image.pixels.count()
        })
    }

    fn is_due(&mut self, sensor: usize, stamp: Stamp) -> bool {
        let due = self.taken.get_mut(sensor).filter(|taken| stamp.since(**taken).abs() >= PERIOD);
        self.counts.shed += u64::from(due.is_none());
        due.map(|taken| *taken = stamp).is_some()
    }

    fn queue(&mut self, pending: Pending) {
        self.waiting.insert(self.waiting.partition_point(|other| other.end() <= pending.end()), pending);
        self.work(false);
    }

    fn work(&mut self, at_end: bool) {
        loop {
            let is_full = at_end || self.waiting.len() > MOST_WAITING;
            let trail = &self.trail;
            let Some(pending) =
                self.waiting.pop_front_if(|pending| is_full || trail.has_reached(pending.end()))
            else {
                break;
            };
            match self.placed(pending) {
                _ if self.is_lost => self.counts.while_lost += 1,
                Some((ranges, base)) => self.integrate(ranges, base),
                None => self.counts.unplaced += 1,
            }
            self.paint(false);
        }
        self.paint(at_end);
    }

    /// The method: mask, place, add, and clear what is seen through.
    fn integrate(&mut self, mut ranges: Ranges, base: Pose) {
        let stamp = ranges.stamp;
        let now = self.time(ranges.stamp);
        self.mask.apply(&mut ranges);
        let view = View::new(ranges, &base);
        self.submaps.follow(StampedPose { stamp, pose: base }, (now, self.variance), &mut self.counts);
        self.submaps.insert(&view, now);
        self.submaps.clear(&view);
        self.counts.views += 1;
        if !self.painters.is_empty() {
            self.views.truncate(2 + 2 * self.cameras.len());
            self.views.push_front(view);
        }
    }

    /// Each image paints each sensor's view that is nearest to it in time, once there is one that is not earlier.
    fn paint(&mut self, at_end: bool) {
        while let Some(image) = self.paintings.front() {
            let has_waited =
                self.trail.has_reached(image.stamp.plus(PAINTING.1)) || self.paintings.len() > MOST_WAITING;
            let is_ready = self.trail.has_reached(image.stamp)
                && self.views.iter().any(|view| view.stamp.since(image.stamp) > -0.5 * PERIOD);
            let Some(image) = self.paintings.pop_front_if(|_| is_ready || has_waited || at_end) else {
                return;
            };
            let Some(base) = self.trail.at(image.stamp) else {
                self.counts.unplaced += 1;
                continue;
            };
            let gap = |view: &View| view.stamp.since(image.stamp).abs();
            let nearest = self.views.iter().map(gap).fold(PAINTING.0, f64::min);
            for view in self.views.iter().filter(|view| gap(view) <= nearest + 0.4 * PERIOD) {
                self.submaps.paint(view, &image, &self.painters[image.camera], &base);
            }
        }
    }

    /// With the base's pose. A sweep's points are each placed at their own time.
    fn placed(&self, pending: Pending) -> Option<(Ranges, Pose)> {
        let ranges = match pending {
            Pending::Ranges(ranges) => ranges,
            Pending::Sweep(scan, mount) => {
                let sensor_at =
                    |share: f64| Some(self.trail.at(scan.start.plus(share * scan.duration))? * mount);
                let middle = sensor_at(0.5)?;
                let slices = (0..SLICES)
                    .map(|slice| Some(middle.inv_mul(&sensor_at((slice as f64 + 0.5) / SLICES as f64)?)));
                let slices = slices.collect::<Option<Vec<Pose>>>()?;
                let per_second = SLICES as f64 / scan.duration.max(1e-9);
                let point = |point: &surefoot_types::Point| {
                    let slice = ((f64::from(point.time) * per_second) as usize).min(SLICES - 1);
                    moved(&slices[slice], &point.position.map(f64::from).into()).cast().into()
                };
                let noise = if scan.duration > 0.0 { Ranges::LIDAR_NOISE } else { CLOUD_NOISE };
                Ranges {
                    stamp: scan.start.plus(0.5 * scan.duration),
                    base_from_sensor: mount,
                    noise,
                    points: scan.points.iter().map(point).collect(),
                }
            }
        };
        self.trail.at(ranges.stamp).map(|base| (ranges, base))
    }

    /// The mapper's time, in s.
    fn time(&self, stamp: Stamp) -> f32 {
        stamp.since(self.start) as f32
    }
}
