//! Trajectories in the TUM format: `t x y z qx qy qz qw`, one pose a line.

use std::io::{self, Write};
use std::path::Path;

use surefoot_geometry::Vec3;
use surefoot_types::{Stamp, StampedPose};

use crate::message::wire::checked_pose;
use crate::{Error, Result, limits, text};

const CURE: &str = "Each line must be `t x y z qx qy qz qw`, in seconds and metres, with decimal points.";

/// Writes poses, with no header line.
pub fn write(out: &mut impl Write, poses: &[StampedPose]) -> io::Result<()> {
    poses.iter().try_for_each(|StampedPose { stamp, pose }| {
        let p = pose.translation;
        let q = pose.rotation;
        writeln!(out, "{stamp} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}", p.x, p.y, p.z, q.i, q.j, q.k, q.w)
    })
}

/// Reads poses, and sorts them by time. Lines of words before the first pose are taken as its heading.
pub fn read(path: &Path) -> Result<Vec<StampedPose>> {
    let text = text::read_text(path, limits::TABLE)?;
    let mut poses = Vec::new();
    for (line, cells) in text::body_rows(&text) {
        let refuse = |cause: String| Error::file(path, format!("line {line}: {cause}"), CURE);
        let values = text::numbers(&cells).map_err(|cause| refuse(cause.0))?;
        let [t, x, y, z, qx, qy, qz, qw] = values[..] else {
            return Err(refuse(format!("{} values, not 8", values.len())));
        };
        let pose = checked_pose(Vec3::new(x, y, z), [qx, qy, qz, qw]).map_err(|cause| refuse(cause.0))?;
        poses.push(StampedPose { stamp: Stamp::from_seconds(t), pose });
    }
    poses.sort_by_key(|pose| pose.stamp);
    if poses.is_empty() { Err(Error::file(path, "it holds no poses", CURE)) } else { Ok(poses) }
}
