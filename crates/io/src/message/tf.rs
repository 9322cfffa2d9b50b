//! TF messages.

use surefoot_geometry::Pose;
use surefoot_types::Stamp;

use super::Message;
use super::wire::{Header, Reader, Writer, checked_pose};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// One edge of the tree of frames.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) parent: String,
    pub(crate) child: String,
    pub(crate) parent_from_child: Pose,
}

/// Each link with its stamp, or why it is no rigid transform.
pub(crate) fn decode(message: &Message) -> Parsed<Vec<Parsed<(Stamp, Link)>>> {
    let link = |reader: &mut Reader| {
        let Header { stamp, frame: parent } = reader.header()?;
        let child = reader.frame()?;
        Ok(match checked_pose(reader.vector()?, reader.f64s()?) {
            Ok(parent_from_child) => Ok((stamp, Link { parent, child, parent_from_child })),
            Err(cause) => Err(Malformed(format!("from `{parent:.60}` to `{child:.60}`, {cause}"))),
        })
    };
    message.reader()?.sequence(limits::LINKS, link)
}

pub(crate) fn encode(stamp: Stamp, parent: &str, children: &[(&str, Pose)]) -> Vec<u8> {
    let mut writer = Writer::new();
    writer.size(children.len());
    for (child, parent_from_child) in children {
        writer.header(stamp, parent).string(child).pose(parent_from_child);
    }
    writer.0
}
