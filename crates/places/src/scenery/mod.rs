//! A place as cameras see it: keypoints, and for some of them how near they are.

mod matching;
mod p3p;
mod refinement;
mod words;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Keypoint, View, is_stereo};

pub(crate) use self::words::Words;
use crate::{Look, Match, Place};

/// A scenery is proven by this many keypoints that fit one pose.
const LEAST_INLIERS: usize = 30;
/// A nearness that is less certain, as a share of itself, gives no hypothesis.
const VAGUEST: f32 = 0.2;

/// One camera's share of a place.
#[derive(Clone, Serialize, Deserialize)]
struct Sight {
    camera: usize,
    #[serde(with = "surefoot_types::stored_pose")]
    base_from_camera: Pose,
    spots: Vec<Spot>,
}

/// A keypoint with its nearness in 1/m, and the standard deviation of that.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Spot {
    keypoint: Keypoint,
    nearness: Option<[f32; 2]>,
}

impl Spot {
    fn bearing(&self) -> Vec3 {
        self.keypoint.bearing.map(f64::from).into()
    }

    /// In its camera's frame, if it is well known.
    fn point(&self) -> Option<Vec3> {
        self.nearness
            .filter(|[nearness, sigma]| *sigma < VAGUEST * nearness)
            .map(|[nearness, _]| self.bearing() / f64::from(nearness))
    }
}

/// Two spots that show the same, each with its sight's place in the list.
#[derive(Clone, Copy)]
struct Pair {
    known: (usize, Spot),
    own: (usize, Spot),
}

/// A place as cameras see it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scenery {
    sights: Vec<Sight>,
}

impl Scenery {
    /// From views with keypoints, and each camera's mount on the base. The second camera of a stereo pair only
    /// tells the first one's distances. For a camera without a partner, an `earlier` scenery does, if it comes
    /// with its `own_from_earlier`.
    pub fn new(views: &[View], mounts: &[Pose], earlier: Option<(&Self, Pose)>) -> Self {
        let mut sights: Vec<Sight> = Vec::new();
        for (view, &base_from_camera) in
            views.iter().filter_map(|view| Some((view, mounts.get(view.camera)?)))
        {
            let spots = view.keypoints.iter().map(|&keypoint| Spot { keypoint, nearness: None }).collect();
            let sight = Sight { camera: view.camera, base_from_camera, spots };
            match sights
                .iter_mut()
                .find(|first| is_stereo(&first.base_from_camera.inv_mul(&base_from_camera)))
            {
                Some(first) => matching::triangulate(first, &sight, &Pose::identity()),
                None => sights.push(sight),
            }
        }
        for sight in sights.iter_mut().filter(|sight| sight.spots.iter().all(|spot| spot.nearness.is_none()))
        {
            if let Some((earlier, own_from_earlier)) = earlier
                && let Some(before) = earlier.sights.iter().find(|before| before.camera == sight.camera)
            {
                matching::triangulate(sight, before, &own_from_earlier);
            }
        }
        Self { sights }
    }

    fn spots(&self) -> impl Iterator<Item = (usize, &Spot)> {
        self.sights
            .iter()
            .enumerate()
            .flat_map(|(index, sight)| sight.spots.iter().map(move |spot| (index, spot)))
    }
}

impl Look for Scenery {
    const KIND: usize = 0;
    type Index = Words;

    fn is_distinct(&self) -> bool {
        self.spots().filter(|(_, spot)| spot.point().is_some()).count() >= LEAST_INLIERS
    }

    fn enter(&self, number: usize, words: &mut Words) {
        self.spots()
            .filter(|(_, spot)| spot.nearness.is_some())
            .for_each(|(_, spot)| words.enter(number, spot.keypoint.descriptor));
    }

    fn likeness(&self, places: &[Place<Self>], words: &Words) -> Vec<f32> {
        words.votes(self.spots().map(|(_, spot)| &spot.keypoint.descriptor), places.len())
    }

    fn locate(&self, known: &Self, _: Option<&Pose>) -> Option<Match> {
        let pairs = matching::by_descriptor(known, self);
        let rough =
            p3p::consensus(known, self, &pairs).filter(|(_, inliers)| *inliers >= LEAST_INLIERS / 3)?.0;
        let (rough, _) = refinement::refine(known, self, &pairs, &rough)?;
        let pairs = matching::guided(known, self, &rough.known_from_own);
        let (found, inliers) = refinement::refine(known, self, &pairs, &rough.known_from_own)?;
        (inliers >= LEAST_INLIERS).then_some(found)
    }
}
