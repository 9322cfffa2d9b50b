//! The rigid links between a robot's frames, from TF and from its URDF.

use std::collections::{BTreeMap, VecDeque};

use surefoot_geometry::Pose;

use crate::limits;
use crate::message::tf::Link;

/// As in TF, each frame has one parent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Frames {
    by_child: BTreeMap<String, Link>,
}

impl Frames {
    /// Adds a link in place of the child's earlier one, which is returned.
    pub(crate) fn insert(&mut self, link: Link) -> Option<Link> {
        let has_room = self.by_child.len() < limits::LINKS.most || self.by_child.contains_key(&link.child);
        has_room.then(|| self.by_child.insert(link.child.clone(), link)).flatten()
    }

    /// Hangs a frame, with all that is linked to it, from a `parent` that nothing links it to. Else does nothing.
    pub(crate) fn attach(&mut self, parent: &str, frame: &str, parent_from_frame: &Pose) {
        let ancestors = std::iter::successors(Some(frame), |own| {
            self.by_child.get(*own).map(|link| link.parent.as_str())
        });
        let root = ancestors.take(limits::LINKS.most).last().unwrap_or(frame).to_owned();
        if let (None, Some(frame_from_root)) = (self.lookup(parent, frame), self.lookup(frame, &root)) {
            self.insert(Link {
                parent: parent.to_owned(),
                child: root,
                parent_from_child: parent_from_frame * frame_from_root,
            });
        }
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &Link> {
        self.by_child.values()
    }

    /// `a_from_b`, if rigid links join the two.
    pub(crate) fn lookup(&self, a: &str, b: &str) -> Option<Pose> {
        let mut a_from = BTreeMap::from([(a, Pose::identity())]);
        let mut open = VecDeque::from([a]);
        while let Some(frame) = open.pop_front() {
            let up =
                self.by_child.get(frame).map(|link| (link.parent.as_str(), link.parent_from_child.inverse()));
            let down = self
                .links()
                .filter(|link| link.parent == frame)
                .map(|link| (link.child.as_str(), link.parent_from_child));
            for (next, frame_from_next) in up.into_iter().chain(down) {
                if !a_from.contains_key(next) {
                    a_from.insert(next, a_from[frame] * frame_from_next);
                    open.push_back(next);
                }
            }
        }
        a_from.get(b).copied()
    }
}
