//! Finds one camera's features in another's frame. Stereo matching is the case of a wide overlap.

use nalgebra::Vector2;
use surefoot_geometry::patch::Warp;
use surefoot_geometry::{Pose, Vec3};

use crate::camera::{Camera, MARGIN};
use crate::pyramid::{Probe, on_level};
use crate::track::Track;

/// The nearest that a feature is looked for, in m.
const NEAREST: f64 = 0.3;
/// How far in pixels a match may lie off its epipolar curve, for a calibration that is less than perfect.
const OFF_CURVE: f64 = 2.0;
/// The pixels between the places that are tried along the curve.
const STRIDE: f64 = 2.0;

/// Two cameras whose views overlap.
pub(crate) struct Overlap {
    pub(crate) source: usize,
    pub(crate) target: usize,
    target_from_source: Pose,
}

impl Overlap {
    /// Every ordered pair in which the target sees some of the source's image.
    pub(crate) fn all(cameras: &[Camera]) -> Vec<Self> {
        let pairs =
            (0..cameras.len()).flat_map(|source| (0..cameras.len()).map(move |target| (source, target)));
        let overlap = |(source, target): (usize, usize)| {
            let from = &cameras[source];
            let to = &cameras[target];
            let target_from_source = to.body_from_camera.inv_mul(&from.body_from_camera);
            let probe = |i: usize| {
                Vector2::new(
                    (i % 21 * from.intrinsics.size[0]) as f32,
                    (i / 21 * from.intrinsics.size[1]) as f32,
                ) / 20.0
            };
            let mut bearings = (0..21 * 21).filter_map(|i| from.bearing(probe(i)));
            let shared = source != target
                && bearings
                    .any(|bearing| to.intrinsics.sees(&(target_from_source * bearing), MARGIN).is_some());
            shared.then_some(Self { source, target, target_from_source })
        };
        pairs.filter_map(overlap).collect()
    }

    pub(crate) fn is_stereo(&self) -> bool {
        surefoot_types::is_stereo(&self.target_from_source)
    }

    /// The source's track in the target's frame, if exactly one place along its epipolar curve fits.
    pub(crate) fn hand_over(&self, cameras: &[Camera], track: &Track) -> Option<Track> {
        let source = &cameras[self.source];
        let target = &cameras[self.target];
        let far = self.target_from_source * track.bearing;
        let shift = self.target_from_source.translation.vector / NEAREST;
        [0.0, 0.3]
            .into_iter()
            .find_map(|nearness| target.intrinsics.sees(&(far + shift * nearness), MARGIN))?;
        let linear =
            source.local_map(&track.bearing, &target.intrinsics, &self.target_from_source.rotation)?;
        let probe = Probe::cut(&source.pyramid[1], on_level(track.warp.centre, 1))?;

        let steps =
            (far.angle(&(far + shift)) * target.pixels_per_radian(&far) / STRIDE).ceil().clamp(1.0, 200.0);
        let places = (0..=steps as u32)
            .filter_map(|step| target.intrinsics.project(&(far + shift * (f64::from(step) / steps))));
        let warps = places
            .filter(|pixel| target.intrinsics.contains(pixel, MARGIN))
            .map(|pixel| Warp { centre: on_level(pixel.cast(), 1), linear });
        let scored: Vec<(Warp, f32)> =
            warps.map(|warp| (warp, probe.correlation(&target.pyramid[1], &warp))).collect();
        let &(best, score) =
            scored.iter().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, score)| *score > 0.7)?;
        if scored.iter().any(|(warp, rival)| {
            (warp.centre - best.centre).norm() > 3.0 && 1.0 - rival < 1.5 * (1.0 - score)
        }) {
            return None;
        }
        let centre = on_level(probe.align(&target.pyramid[1], best, 5)?.0.centre, -1);
        let (warp, _) =
            track.refined(&target.pyramid[0], Warp { centre, linear: linear * track.warp.linear }, 15)?;
        let found = Track { warp, bearing: target.bearing(warp.centre)?, age: 0, ..track.clone() };
        self.agree(target, &track.bearing, &found.bearing).then_some(found)
    }

    /// Whether two bearings can be of one point in front of both cameras.
    pub(crate) fn agree(&self, target: &Camera, in_source: &Vec3, in_target: &Vec3) -> bool {
        let far = self.target_from_source * in_source;
        let baseline = self.target_from_source.translation.vector;
        let nearer = (baseline - far * far.dot(&baseline)).try_normalize(1e-6).unwrap_or_default();
        let offset = in_target - far * far.dot(in_target);
        (offset - nearer * offset.dot(&nearer).max(0.0)).norm() * target.intrinsics.focal.x < OFF_CURVE
    }
}
