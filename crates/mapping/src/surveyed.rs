//! Submaps of a point cloud that another tool has made. They lie in `map` as they are.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Ranges, SensorId, StampedPose};

use crate::anchor::Anchor;
use crate::pose_history::Moment;
use crate::submap::Submap;
use crate::view::View;
use crate::volume::{Appearance, Voxel};

/// The inverse variance of each square centimetre of a cloud's surfaces, in 1/m²: 5 mm.
const WEIGHT: f32 = 4e4;

/// The mean of a cloud's points in one voxel.
#[derive(Clone, Copy, Debug)]
pub struct SurveyedVoxel {
    /// In `map`.
    pub position: Vec3,
    /// Towards the open side.
    pub normal: [f32; 3],
    /// The cubic centimetres that have points.
    pub count: u8,
    /// Whether a foot could come down on it.
    pub is_seen_from_above: bool,
    /// Red, green and blue.
    pub colour: Option<[u8; 3]>,
}

/// None without a `path`. The base of the ranges in `free_space` is `map`.
pub(crate) fn submap(
    path: &[StampedPose],
    voxels: &[SurveyedVoxel],
    free_space: Vec<Ranges>,
) -> Option<Submap> {
    let mut submap = Submap::new(0, *path.first()?, Anchor::new(Pose::identity()), Moment::default());
    path.iter().for_each(|base| submap.extend_path(*base));
    let contents = submap.contents_mut()?;
    for ranges in free_space {
        contents.keep_range_image(&View::new(SensorId::lidar(0), ranges, &Pose::identity()));
    }
    let layer = contents.fine_layer_mut();
    for own in voxels {
        let (index, within) = layer.grid_at(&own.position).locate(&Default::default());
        let voxel = Voxel::certain(own.normal.into(), WEIGHT * f32::from(own.count), own.is_seen_from_above);
        layer.occupy(index).merge(index, within, &voxel, own.colour.map(Appearance::of_colour).as_ref());
    }
    Some(submap)
}
