//! The rigid links between a robot's frames, from TF and from its URDF.

use std::collections::{BTreeMap, VecDeque};

use surefoot_geometry::{Pose, Rotation, Vec3, pose};

use crate::error::{Malformed, Parsed};
use crate::message::tf::Link;

/// More links than any robot has.
const MOST_LINKS: usize = 4096;

/// As in TF, each frame has one parent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Frames {
    by_child: BTreeMap<String, Link>,
}

impl Frames {
    /// Adds a link in place of the child's earlier one, which is returned.
    pub(crate) fn insert(&mut self, link: Link) -> Option<Link> {
        let has_room = self.by_child.len() < MOST_LINKS || self.by_child.contains_key(&link.child);
        has_room.then(|| self.by_child.insert(link.child.clone(), link)).flatten()
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &Link> {
        self.by_child.values()
    }

    /// `a_from_b`, if rigid links join the two.
    pub(crate) fn lookup(&self, a: &str, b: &str) -> Option<Pose> {
        let (mut a_from, mut open) = (BTreeMap::from([(a, Pose::identity())]), VecDeque::from([a]));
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

/// A link's pose in the root of a URDF, if fixed joints lead there.
pub fn mount_in_urdf(urdf: &str, link: &str) -> Option<Pose> {
    let (urdf, mut frames) = (Urdf::parse(urdf).ok()?, Frames::default());
    urdf.fixed_links().for_each(|link| drop(frames.insert(link)));
    frames.lookup(urdf.root()?, link)
}

/// A robot's description.
#[derive(Clone, Debug)]
pub(crate) struct Urdf(urdf_rs::Robot);

impl Urdf {
    pub(crate) fn parse(text: &str) -> Parsed<Self> {
        if text.contains("<xacro:") || text.contains("${") {
            return Err(Malformed::because("it is a xacro file, not yet a URDF"));
        }
        // The text is decoded already, whatever encoding its declaration names.
        let start = text.find("<robot").ok_or_else(|| Malformed::because("it has no <robot> element"))?;
        let body = text
            .trim_start()
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(&text[start..], |(_, body)| body);
        urdf_rs::read_from_string(body.trim_start()).map(Self).map_err(Malformed::because)
    }

    /// The link that is no joint's child.
    pub(crate) fn root(&self) -> Option<&str> {
        let is_child = |name: &str| self.0.joints.iter().any(|joint| joint.child.link == name);
        self.0.links.iter().map(|link| link.name.as_str()).find(|name| !is_child(name))
    }

    pub(crate) fn fixed_links(&self) -> impl Iterator<Item = Link> {
        self.0.joints.iter().filter(|joint| joint.joint_type == urdf_rs::JointType::Fixed).map(|joint| {
            let [roll, pitch, yaw] = joint.origin.rpy.0;
            let parent_from_child =
                pose(Rotation::from_euler_angles(roll, pitch, yaw), Vec3::from(joint.origin.xyz.0));
            Link { parent: joint.parent.link.clone(), child: joint.child.link.clone(), parent_from_child }
        })
    }
}
