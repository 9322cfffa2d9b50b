//! Turns the depths at a camera's features into the view of a virtual stereo partner.

use std::collections::VecDeque;

use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::{Vec3, moved};
use surefoot_types::{DepthImage, DepthPartner, Feature, Keypoint, Stamp, View};

/// A depth image serves a frame that is within so many seconds.
const MAX_DELAY: f64 = 0.02;
/// So many depth images may wait for their frames.
const MAX_IMAGES: usize = 16;
/// A depth is the mean over a cross whose arms have this many pixels.
const REACH: f64 = 2.0;
/// Along each arm, the inverse depth may bend by this share. More is an edge, where a corner has no one distance.
const MAX_BEND: f64 = 0.03;
/// The search for a feature's distance starts from this, in m.
const FIRST_GUESS: f64 = 2.0;
/// It takes this many steps where the two cameras stand apart.
const SEARCH_STEPS: usize = 3;

pub(crate) struct VirtualCamera {
    /// Its place in the rig's list.
    index: usize,
    partner: DepthPartner,
    /// In order of time.
    images: VecDeque<DepthImage>,
    newest: Stamp,
}

impl VirtualCamera {
    pub(crate) fn new(index: usize, partner: DepthPartner) -> Self {
        Self { index, partner, images: VecDeque::new(), newest: Stamp::MIN }
    }

    /// Takes a depth image if it is its own.
    pub(crate) fn push(&mut self, image: &mut Option<DepthImage>) {
        let [width, height] = self.partner.intrinsics.size;
        let is_own = |own: &mut DepthImage| own.sensor == self.index && own.depths.len() == width * height;
        if let Some(image) = image.take_if(is_own) {
            self.newest = self.newest.max(image.stamp);
            self.images.push_back(image);
            self.images.drain(..self.images.len().saturating_sub(MAX_IMAGES));
        }
    }

    /// The time of its newest depth image.
    pub(crate) fn newest(&self) -> Stamp {
        self.newest
    }

    /// What it sees of a frame set. None without its real camera's view, or without a depth image of that time.
    pub(crate) fn view(&mut self, stamp: Stamp, views: &[View]) -> Option<View> {
        self.images.retain(|image| stamp.since(image.stamp) <= MAX_DELAY);
        let real = views.iter().find(|view| view.camera == self.partner.camera)?;
        let delay = |image: &DepthImage| image.stamp.since(stamp).abs();
        let image = self
            .images
            .iter()
            .filter(|image| delay(image) <= MAX_DELAY)
            .min_by(|a, b| delay(a).total_cmp(&delay(b)))?;
        let bearing_of =
            |real: &Vec3| (real * self.distance(real, image)? - DepthPartner::BASELINE).try_normalize(0.0);
        let feature = |real: &Feature| Some(Feature { bearing: bearing_of(&real.bearing)?, ..*real });
        let keypoint = |real: &Keypoint| {
            let bearing = bearing_of(&Vec3::from(real.bearing.map(f64::from)))?;
            Some(Keypoint { bearing: bearing.cast().into(), ..*real })
        };
        Some(View {
            camera: self.index,
            features: real.features.iter().filter_map(feature).collect(),
            keypoints: real.keypoints.iter().filter_map(keypoint).collect(),
        })
    }

    /// Along a bearing of the real camera, in m. Where to look it up depends on it, unless the images are aligned.
    fn distance(&self, bearing: &Vec3, image: &DepthImage) -> Option<f64> {
        let DepthPartner { intrinsics, camera_from_depth, .. } = &self.partner;
        let depth_from_camera = camera_from_depth.inverse();
        let step = |distance: f64, _| {
            let guess = moved(&depth_from_camera, &(bearing * distance));
            let depth = self.depth_at(&intrinsics.sees(&guess, REACH + 1.0)?, image)?;
            Some(moved(camera_from_depth, &(guess * (depth / guess.z))).dot(bearing))
                .filter(|distance| *distance > 0.0)
        };
        let is_aligned = camera_from_depth.translation.vector == Vec3::zeros();
        (0..if is_aligned { 1 } else { SEARCH_STEPS }).try_fold(FIRST_GUESS, step)
    }

    /// Of the plane around a pixel, on which the inverse depth is linear.
    fn depth_at(&self, pixel: &Pixel, image: &DepthImage) -> Option<f64> {
        let nearest = pixel.map(f64::round);
        let inverse_at = |offset: Pixel| {
            let at = nearest + offset;
            let depth = image.depths.get(at.y as usize * self.partner.intrinsics.size[0] + at.x as usize)?;
            Some(f64::from(*depth).recip()).filter(|inverse| inverse.is_finite() && *inverse > 0.0)
        };
        let centre = inverse_at(Pixel::zeros())?;
        let mut inverse_depth = centre;
        for axis in [Pixel::x(), Pixel::y()] {
            let before = inverse_at(-axis * REACH)?;
            let after = inverse_at(axis * REACH)?;
            let bend = before + after - 2.0 * centre;
            if bend.abs() > MAX_BEND * centre {
                return None;
            }
            inverse_depth += bend / 5.0 + (after - before) / (2.0 * REACH) * (pixel - nearest).dot(&axis);
        }
        Some(inverse_depth.recip())
    }
}
