//! Trajectories in the TUM format: `t x y z qx qy qz qw`, one pose a line.

use std::io::{self, Write};
use std::path::Path;

use surefoot_geometry::Vec3;
use surefoot_types::StampedPose;

use crate::message::wire::checked_pose;
use crate::table::{self, Column, Table};
use crate::{Error, Result, limits, text};

const CURE: &str = "Each line must be `t x y z qx qy qz qw`, in seconds and metres, with decimal points; or a heading must name those columns.";
/// EuRoC's truth has the velocity and the biases too.
const EUROC_COLUMNS: usize = 17;
/// Its quaternions begin with w.
const EUROC_PLACES: [usize; 8] = [0, 1, 2, 3, 5, 6, 7, 4];

/// Writes poses, with no header line.
pub fn write(out: &mut impl Write, poses: &[StampedPose]) -> io::Result<()> {
    poses.iter().try_for_each(|StampedPose { stamp, pose }| {
        let p = pose.translation;
        let q = pose.rotation;
        writeln!(out, "{stamp} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}", p.x, p.y, p.z, q.i, q.j, q.k, q.w)
    })
}

/// Reads poses, and sorts them by time. A heading may name the columns, as that of EuRoC's truth does.
pub fn read(path: &Path) -> Result<Vec<StampedPose>> {
    let text = text::read_text(path, limits::TABLE)?;
    let table = Table::new(&text);
    let position = Column::along(&["", "t", "p", "pos", "position"], ["x", "y", "z"]);
    let orientation = Column::along(&["q", "quat", "quaternion", "orientation"], ["x", "y", "z", "w"]);
    let columns = [&[Column::TIME], &position[..], &orientation].concat();
    let pose = |cells: &[&str]| {
        let values = text::numbers(&cells[1..])?;
        let pose = checked_pose(Vec3::from_column_slice(&values[..3]), [3, 4, 5, 6].map(|i| values[i]))?;
        Ok(StampedPose { stamp: table::stamp(cells[0])?, pose })
    };
    let places = match table.find(&columns) {
        None if table.width() == EUROC_COLUMNS => Ok(EUROC_PLACES.into()),
        _ => table.places(&columns),
    };
    let mut poses = places
        .and_then(|places| table.read(&places, pose))
        .map_err(|cause| Error::file(path, cause, CURE))?;
    poses.sort_by_key(|pose| pose.stamp);
    if poses.is_empty() { Err(Error::file(path, "it holds no poses", CURE)) } else { Ok(poses) }
}
