//! A folder with one scan in each file: KITTI's `.bin`, PCD or PLY. It reads as one PointCloud2 topic.

use std::path::Path;

use surefoot_types::Stamp;

use super::files::files_ending;
use super::listing::Listing;
use super::point_file::PointFile;
use super::{pcd, ply, times};
use crate::Result;
use crate::error::Parsed;
use crate::message::cloud::Field;

/// A KITTI point is four floats: `x y z` and a reflectance.
const KITTI_POINT_BYTES: usize = 16;
/// The frame of the scans.
pub(super) const FRAME: &str = "lidar";

/// Adds the scans in the folder itself, or where KITTI's odometry and raw layouts keep theirs.
pub(super) fn add(listing: &mut Listing, path: &Path, warnings: &mut Vec<String>) -> Result<()> {
    for folder in ["", "velodyne", "velodyne_points/data", "data"].map(|inner| path.join(inner)) {
        let files =
            if folder.is_dir() { files_ending(&folder, &[".bin", ".pcd", ".ply"])? } else { Vec::new() };
        if !files.is_empty() {
            listing.add_files(
                ["/points", "sensor_msgs/PointCloud2", FRAME],
                read_cloud,
                times::stamped(&folder, files, warnings)?,
            );
            break;
        }
    }
    Ok(())
}

fn read_cloud(bytes: Vec<u8>, path: &Path, stamp: Stamp, frame: &str) -> Parsed<Vec<u8>> {
    let file = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("pcd") => pcd::layout(&bytes).and_then(|(layout, body)| PointFile::new(layout, body)),
        Some("ply") => ply::layout(&bytes).and_then(|(layout, body)| PointFile::new(layout, body)),
        _ => PointFile::binary(
            Field::xyz(0),
            KITTI_POINT_BYTES,
            bytes.len().div_ceil(KITTI_POINT_BYTES),
            &bytes,
        ),
    };
    Ok(file?.encode(stamp, frame))
}
