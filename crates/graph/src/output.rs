//! What the stage hands to its host.

use surefoot_backend::Verdict;
use surefoot_geometry::Vec3;
use surefoot_types::{Corrections, Geodetic, Revision, Stamp, StampedPose};

/// One result of the stage.
#[derive(Clone, Debug)]
pub enum Output {
    /// The graph has changed. This replaces all earlier results.
    Corrected(Box<Corrected>),
    /// How the satellite fix of this time fits the graph, for the backend's health monitor.
    FixChecked(Stamp, Verdict),
}

/// The pose graph's result.
#[derive(Clone, Debug, Default)]
pub struct Corrected {
    /// From the smoother's frame to `map`.
    pub corrections: Corrections,
    /// `map` is that of the atlas that was given.
    pub is_localised: bool,
    /// The origin of `map` in the coordinates of the cloud that the atlas was made of, in m.
    pub map_offset: Vec3,
    /// The two positions in `map` that each loop joins.
    pub loops: Vec<[Vec3; 2]>,
    /// Once there are satellite fixes.
    pub georeference: Option<Georeference>,
}

/// Where `map` lies on Earth.
#[derive(Clone, Copy, Debug)]
pub struct Georeference {
    /// Its origin.
    pub origin: Geodetic,
    /// The standard deviation of that along the ground, in m.
    pub origin_sigma: f64,
    /// From east to its x axis, anticlockwise, in rad.
    pub heading: f64,
    /// Its standard deviation, which is large until the robot has gone some way.
    pub heading_sigma: f64,
}

impl Corrected {
    /// Takes poses from `map` to the coordinates of the atlas's cloud.
    pub fn in_site(&self, poses: &[StampedPose]) -> Vec<StampedPose> {
        let site_from_map = nalgebra::Translation3::from(self.map_offset);
        poses.iter().map(|own| StampedPose { pose: site_from_map * own.pose, ..*own }).collect()
    }

    /// The corrections as the mapper takes them.
    pub fn revision(&self) -> Revision {
        Revision {
            smoothed: Vec::new(),
            corrections: Some(self.corrections.clone()),
            is_localised: self.is_localised,
        }
    }
}
