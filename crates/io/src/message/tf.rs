//! TF messages.

use surefoot_geometry::Pose;
use surefoot_types::Stamp;

use super::Message;
use super::wire::Writer;
use crate::error::Parsed;
use crate::limits;

/// One edge of the tree of frames.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) parent: String,
    pub(crate) child: String,
    pub(crate) parent_from_child: Pose,
}

pub(crate) fn decode(message: &Message) -> Parsed<Vec<Link>> {
    let link = |reader: &mut super::wire::Reader| {
        Ok(Link { parent: reader.header()?.frame, child: reader.frame()?, parent_from_child: reader.pose()? })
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
