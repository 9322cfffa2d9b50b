//! This visit's submaps: when one begins, what goes into it, and when it leaves the memory.

use std::collections::VecDeque;
use std::io;

use surefoot_geometry::{Pose, interpolate};
use surefoot_types::{CameraRig, Class, Corrections, Painting, StampedPose, Storage};

use crate::output::Counts;
use crate::panorama::Panorama;
use crate::submap::{LEAST_WOBBLE, Submap};
use crate::view::View;
use crate::volume::{Gone, Layer};
use crate::{Near, painter};

/// The metres of path in a submap: the first, and at most. They grow as the estimate of gravity settles, which
/// bends `odom`.
const LENGTH: (f64, f64) = (0.8, 7.0);
/// A submap's wobble is measured this many metres from the base.
const LEVER: f64 = 3.0;
/// Points beyond this many metres are too sparse for the terrain, and go into the coarse voxels.
const FAR: f32 = 7.0;
/// The bytes of submaps that are worth keeping in memory.
pub const RESIDENT: usize = 96 << 20;
/// If none are paged out, the oldest is forgotten beyond this many bytes.
const MOST_BYTES: usize = 400 << 20;
/// The path is noted every so many metres.
const PATH_STEP: f64 = 0.2;
/// A panorama is kept unless one was taken within this many metres and radians, up to so many in a submap.
const PANORAMAS: (f64, f64, usize) = (0.5, 0.5, 100);
/// The voxels that a view is held against, for each of its points: in the newest submaps, and in the others.
const CLEARING: (usize, usize) = (2, 2);
/// Fewer cleared voxels of a class do not show that it moves.
const FEWEST_GONE: u64 = 200;

/// Oldest first.
#[derive(Default)]
pub(crate) struct Submaps {
    pub(crate) all: VecDeque<Submap>,
    corrections: Corrections,
    /// The next pose begins a submap that has nothing to do with the last.
    pub(crate) is_broken: bool,
    /// The older submap whose turn it is to be cleared.
    turn: usize,
    pub(crate) gone: Gone,
    /// This visit's number in the atlas.
    pub(crate) visit: u32,
    /// The voxels of the paged ones, by their label.
    paged: Gone,
}

impl Submaps {
    /// Follows the base, and begins a submap when one is due.
    pub(crate) fn follow(&mut self, base: StampedPose, began: (f32, f64), counts: &mut Counts) {
        let continues = !std::mem::take(&mut self.is_broken);
        let length = (LENGTH.0 * 1.25_f64.powf(counts.submaps as f64 - 1.0)).min(LENGTH.1);
        if let Some(newest) =
            self.all.back_mut().filter(|newest| continues && (newest.path.len() as f64) <= length / PATH_STEP)
        {
            let step = newest.path[newest.path.len() - 1].pose.inv_mul(&base.pose).translation.vector.norm();
            return newest.path.extend((step > PATH_STEP).then_some(base));
        }
        self.all.back_mut().iter_mut().flat_map(|newest| &mut newest.layers).for_each(Layer::freeze);
        let local_from_odom = self.all.back().map(|newest| newest.local_from_odom.0).unwrap_or_default();
        let mut next = Submap::new(base, local_from_odom);
        next.visit = self.visit;
        next.began = began;
        next.continues = continues;
        self.all.push_back(next);
        counts.submaps += 1;
        self.close(self.all.len() - self.recent().count());
        while let Some(oldest) = self.oldest_beyond(MOST_BYTES) {
            if self.all[oldest].saved.is_some() {
                self.page_out(oldest);
            } else {
                self.all.remove(oldest);
                counts.submaps_forgotten += 1;
            }
        }
        self.hang();
    }

    /// Moves the oldest into storage, while all take more than so many bytes.
    pub(crate) fn page(&mut self, bytes: usize, storage: &mut dyn Storage) -> io::Result<()> {
        while let Some(oldest) = self.oldest_beyond(bytes) {
            // It has been cleared since it was last stored.
            let submap = &mut self.all[oldest];
            let before = submap.saved.take();
            submap.store(storage).inspect_err(|_| submap.saved = before)?;
            self.page_out(oldest);
        }
        Ok(())
    }

    /// The oldest closed one in memory, if all take more than so many bytes.
    fn oldest_beyond(&self, bytes: usize) -> Option<usize> {
        let is_over = self.all.iter().map(Submap::bytes).sum::<usize>() > bytes;
        self.all.iter().position(|submap| is_over && submap.is_closed && !submap.is_paged)
    }

    fn page_out(&mut self, index: usize) {
        self.all[index].layers.iter().for_each(|layer| layer.count_labels(&mut self.paged));
        self.all[index].page_out();
    }

    /// Closes the first `count` submaps. Whoever walked out of sight was never seen to leave, but had been seen
    /// to come: their place was free before.
    pub(crate) fn close(&mut self, count: usize) {
        for submap in self.all.iter_mut().take(count).filter(|submap| !submap.is_closed) {
            for (_, panorama) in &submap.panoramas {
                submap.layers.iter_mut().for_each(|layer| layer.clear_glimpsed(panorama, &mut self.gone));
            }
            submap.is_closed = true;
            submap.saved = None;
        }
    }

    /// The newest and some metres before it, as far as they fit together: what the rolling map is made of.
    pub(crate) fn recent(&self) -> impl Iterator<Item = &Submap> + Clone {
        let mut count = usize::from(!self.is_broken);
        let mut walked = 0.0;
        for (later, earlier) in
            self.all.iter().rev().zip(self.all.iter().rev().skip(1)).filter(|_| !self.is_broken)
        {
            if !later.continues || walked > 0.6 * LENGTH.1 {
                break;
            }
            count = count + 1;
            walked = walked + earlier.path.len() as f64 * PATH_STEP;
        }
        self.all.range(self.all.len().saturating_sub(count)..)
    }

    /// Takes a final pose together with the live one of its time.
    pub(crate) fn settle(&mut self, settled: &StampedPose, odom_from_base: &Pose) {
        let own = self.all.iter().rposition(|submap| submap.path[0].stamp <= settled.stamp).unwrap_or(0);
        let local_from_odom = settled.pose * odom_from_base.inverse();
        for (index, submap) in self.all.iter_mut().enumerate().skip(own) {
            let (mean, count) = &mut submap.local_from_odom;
            *count += f64::from(u8::from(index == own));
            if index == own && *count > 1.0 {
                let miss = (*mean * odom_from_base).inv_mul(&settled.pose);
                let square = miss.translation.vector.norm_squared() + (LEVER * miss.rotation.angle()).powi(2);
                submap.wobble += (LEAST_WOBBLE + square as f32 - submap.wobble) / *count as f32;
            }
            *mean = interpolate(mean, &local_from_odom, count.max(1.0).recip());
        }
    }

    /// Takes the graph's corrections, if they have changed.
    pub(crate) fn correct(&mut self, corrections: Option<Corrections>) {
        self.corrections = corrections.unwrap_or_else(|| std::mem::take(&mut self.corrections));
        self.hang();
    }

    fn hang(&mut self) {
        self.all.iter_mut().for_each(|submap| submap.hang(&self.corrections));
    }

    /// Adds a view's points to the newest submap, at the mapper's time `now`.
    pub(crate) fn insert(&mut self, view: &View, now: f32) {
        let Some(newest) = self.all.back_mut() else { return };
        for (level, layer) in newest.layers.iter_mut().enumerate() {
            layer.add(&view.panorama.origin, view.hits(|offset| level_of(offset) == level), now);
        }
        let is_alike = |(sensor, _): &(StampedPose, Panorama)| {
            let between = sensor.pose.inv_mul(&view.odom_from_sensor);
            between.translation.vector.norm() < PANORAMAS.0 && between.rotation.angle() < PANORAMAS.1
        };
        if newest.panoramas.len() < PANORAMAS.2 && !newest.panoramas.iter().any(is_alike) {
            newest.panoramas.push((
                StampedPose { stamp: view.stamp, pose: view.odom_from_sensor },
                view.panorama.clone(),
            ));
        }
    }

    /// Holds a view against the recent submaps, and against the next older one nearby.
    pub(crate) fn clear(&mut self, view: &View) {
        let (older, Some(newest)) = (self.all.len() - self.recent().count(), self.all.back()) else { return };
        let odom_from_map = newest.map_from_odom.inverse();
        let here = surefoot_geometry::moved(&newest.map_from_odom, &view.panorama.origin);
        let is_near = |index: &usize| {
            let submap = &self.all[*index];
            !submap.is_paged && submap.way().any(|base| (base - here).norm() < 2.0 * f64::from(FAR))
        };
        let next = (1..=older).map(|step| (self.turn + step) % older).find(is_near);
        self.turn = next.unwrap_or(self.turn);
        for index in (older..self.all.len()).chain(next) {
            let submap = &mut self.all[index];
            let is_recent = index >= older;
            let (odom_from_own, share) = if is_recent {
                (Pose::identity(), CLEARING.0)
            } else {
                (odom_from_map * submap.map_from_odom, CLEARING.1)
            };
            let budgets = [share * view.count(), share * view.count() / 8];
            submap.layers.iter_mut().zip(budgets).for_each(|(layer, budget)| {
                layer.clear(&view.panorama, &odom_from_own, budget, &mut self.gone)
            });
        }
    }

    /// The labels that the rig does not list, and of which a third was gone at a later look.
    pub(crate) fn moving_labels(&self, classes: &[Class]) -> Vec<u16> {
        let mut standing = self.paged.clone();
        self.all.iter().flat_map(|submap| &submap.layers).for_each(|layer| layer.count_labels(&mut standing));
        let is_unknown = |label: u16| label != 0 && classes.iter().all(|class| class.label != label);
        let learnt = self.gone.iter().filter(|(label, gone)| {
            is_unknown(**label) && **gone > standing.get(label).map_or(0, |count| count / 2).max(FEWEST_GONE)
        });
        learnt.map(|(label, _)| *label).collect()
    }

    /// Paints the voxels of a view's points from an image of about the same time.
    pub(crate) fn paint(&mut self, view: &View, image: &Painting, camera: &CameraRig, odom_from_base: &Pose) {
        let Some(newest) = self.all.back_mut() else { return };
        let all = painter::sightings(view, &camera.intrinsics, &(odom_from_base * camera.base_from_camera));
        for (level, layer) in newest.layers.iter_mut().enumerate() {
            let own = all.iter().filter(|sighting| level_of(&sighting.offset) == level);
            layer.paint(&view.panorama.origin, own, &image.pixels);
        }
    }
}

/// The layer that a point at this offset from its sensor goes into.
#[inline(always)]
fn level_of(offset: &Near) -> usize {
    usize::from(offset.norm_squared() > FAR * FAR)
}
