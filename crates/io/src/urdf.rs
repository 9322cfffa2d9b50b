//! A robot's description: its rigid links, and its legs.

use surefoot_geometry::{Pose, Rotation, Vec3, pose};
use surefoot_types::{Joint, Leg};
use urdf_rs::{Geometry, JointType};

use crate::error::{Malformed, Parsed};
use crate::frames::Frames;
use crate::limits;
use crate::message::tf::Link;

/// Words in the name of a foot's link, the most telling first.
const FOOT_WORDS: [&str; 4] = ["sole", "foot", "toe", "ankle"];
/// No limb has more joints, fixed ones included.
const LONGEST_CHAIN: usize = 64;
/// Where no link is named like a foot, a limb is a leg if it hangs down by this share of the lowest limb's depth.
const MIN_LEG_DEPTH_SHARE: f64 = 0.7;
/// A longer leg is a mistake of units, in m.
const MAX_LEG_LENGTH: f64 = 100.0;
/// So is a foot with a larger radius, in m.
const MAX_FOOT_RADIUS: f64 = 1.0;

/// A robot's description.
#[derive(Clone, Debug)]
pub struct Urdf(urdf_rs::Robot);

impl Urdf {
    /// None if the text is no URDF.
    pub fn from_text(text: &str) -> Option<Self> {
        Self::parse(text).ok()
    }

    /// A link's pose in the root link's frame, if only fixed joints lie between them.
    pub fn root_from_link(&self, link: &str) -> Option<Pose> {
        let mut frames = Frames::default();
        self.fixed_links().for_each(|link| drop(frames.insert(link)));
        frames.lookup(self.root()?, link)
    }

    /// The limbs that end in a foot by its name, or failing that, those that reach furthest down.
    pub fn legs(&self) -> Vec<Leg> {
        let mut limbs = self.limbs();
        if limbs.iter().any(|limb| foot_word(limb).is_some()) {
            limbs.retain(|limb| foot_word(limb).is_some());
        } else {
            let depth = |limb: &Leg| -limb.base_from_foot(&vec![0.0; limb.joints.len()]).translation.z;
            let deepest = limbs.iter().map(depth).fold(0.0, f64::max);
            limbs.retain(|limb| depth(limb) > MIN_LEG_DEPTH_SHARE * deepest);
        }
        limbs
    }

    /// The chains of two or more moving joints that no other chain continues.
    ///
    /// Several links may be fixed to a limb's last joint. Its end is the one most like a foot by name, and among
    /// equals the furthest from that joint.
    fn limbs(&self) -> Vec<Leg> {
        let chains: Vec<Leg> = self
            .0
            .links
            .iter()
            .filter_map(|link| self.leg(&link.name))
            .filter(|leg| leg.joints.len() >= 2)
            .collect();
        let last_joint = |leg: &Leg| leg.joints[leg.joints.len() - 1].name.clone();
        let rank = |leg: &Leg| {
            (foot_word(leg).unwrap_or(FOOT_WORDS.len()), -leg.joint_from_foot.translation.vector.norm())
        };
        let mut limbs: Vec<Leg> = Vec::new();
        for chain in &chains {
            let end = last_joint(chain);
            let continues = |other: &Leg| other.joints.iter().rev().skip(1).any(|joint| joint.name == end);
            match limbs.iter_mut().find(|limb| last_joint(limb) == end) {
                Some(limb) if rank(chain) < rank(limb) => *limb = chain.clone(),
                None if !chains.iter().any(continues) => limbs.push(chain.clone()),
                _ => {}
            }
        }
        limbs
    }

    /// The chain from the root to a link, if each of its joints is fixed, turns or slides.
    pub(crate) fn leg(&self, foot: &str) -> Option<Leg> {
        let parent_of = |link: &str| self.0.joints.iter().find(|joint| joint.child.link == link);
        let chain: Vec<_> = std::iter::successors(parent_of(foot), |joint| parent_of(&joint.parent.link))
            .take(LONGEST_CHAIN)
            .collect();
        let mut joints = Vec::new();
        let mut fixed = Pose::identity();
        for joint in chain.into_iter().rev() {
            fixed *= origin(&joint.origin);
            match joint.joint_type {
                JointType::Fixed => {}
                JointType::Revolute | JointType::Continuous | JointType::Prismatic => joints.push(Joint {
                    name: joint.name.clone(),
                    parent_from_joint: std::mem::take(&mut fixed),
                    axis: Vec3::from(joint.axis.xyz.0).try_normalize(1e-9)?,
                    slides: joint.joint_type == JointType::Prismatic,
                }),
                _ => return None,
            }
        }
        let link = self.0.links.iter().find(|link| link.name == foot)?;
        let mut shapes: Vec<_> = link.collision.iter().map(|part| (&part.origin, &part.geometry)).collect();
        if shapes.is_empty() {
            shapes.extend(link.visual.iter().map(|part| (&part.origin, &part.geometry)));
        }
        // A foot that is one sphere rolls. Any other is taken as a point at the origin of its link.
        let (centre, radius) = match shapes[..] {
            [(centre, Geometry::Sphere { radius })] => (origin(centre), *radius),
            _ => (Pose::identity(), 0.0),
        };
        let leg = Leg { foot: foot.to_owned(), joints, joint_from_foot: fixed * centre, radius };
        let length = leg.base_from_foot(&vec![1.0; leg.joints.len()]).translation.vector.norm();
        (length < MAX_LEG_LENGTH && (0.0..MAX_FOOT_RADIUS).contains(&radius)).then_some(leg)
    }

    pub(crate) fn parse(text: &str) -> Parsed<Self> {
        // Comments do not count: xacro's output keeps the macros that were commented out.
        if uncommented(text).any(|part| part.contains("<xacro:") || part.contains("${")) {
            return Err(Malformed::because("it is a xacro file, not yet a URDF"));
        }
        // The XML declaration is cut off: it may name an encoding, but the text is UTF-8 by now.
        let start = text.find("<robot").ok_or_else(|| Malformed::because("it has no <robot> element"))?;
        let body = text
            .trim_start()
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(&text[start..], |(_, body)| body);
        limits::NESTING.check(nesting(body))?;
        let robot = urdf_rs::read_from_string(body.trim_start()).map_err(Malformed::because)?;
        limits::LINKS.check(robot.links.len().max(robot.joints.len()))?;
        Ok(Self(robot))
    }

    /// The link that is no joint's child.
    pub(crate) fn root(&self) -> Option<&str> {
        let is_child = |name: &str| self.0.joints.iter().any(|joint| joint.child.link == name);
        self.0.links.iter().map(|link| link.name.as_str()).find(|name| !is_child(name))
    }

    pub(crate) fn fixed_links(&self) -> impl Iterator<Item = Link> {
        self.0.joints.iter().filter(|joint| joint.joint_type == JointType::Fixed).map(|joint| Link {
            parent: joint.parent.link.clone(),
            child: joint.child.link.clone(),
            parent_from_child: origin(&joint.origin),
        })
    }
}

/// The index of the first of [`FOOT_WORDS`] that the name of a limb's end contains.
fn foot_word(limb: &Leg) -> Option<usize> {
    FOOT_WORDS.iter().position(|word| limb.foot.to_lowercase().contains(word))
}

/// The parts of a text between its comments.
fn uncommented(xml: &str) -> impl Iterator<Item = &str> {
    xml.split("-->").filter_map(|part| part.split("<!--").next())
}

/// How deeply the elements are nested. The XML reader has no limit of its own, and recurses.
fn nesting(xml: &str) -> usize {
    let step = |depth: &mut usize, tag: &str| {
        match tag.split('>').next().unwrap_or_default() {
            tag if tag.starts_with('/') => *depth = depth.saturating_sub(1),
            tag => *depth += usize::from(!tag.ends_with('/') && !tag.starts_with(['?', '!'])),
        }
        Some(*depth)
    };
    uncommented(xml).flat_map(|part| part.split('<').skip(1)).scan(0, step).max().unwrap_or(0)
}

fn origin(origin: &urdf_rs::Pose) -> Pose {
    let [roll, pitch, yaw] = origin.rpy.0;
    pose(Rotation::from_euler_angles(roll, pitch, yaw), Vec3::from(origin.xyz.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two legs of six joints, and two arms that hang from a waist.
    fn humanoid(foot: &str) -> Urdf {
        let mut text = String::from("<robot name='humanoid'><link name='pelvis'/>");
        let mut chain = |mut parent: String, names: &[String], step: f64| {
            for name in names {
                text += &format!(
                    "<link name='{name}'/><joint name='to_{name}' type='continuous'><parent link='{parent}'/>\
                     <child link='{name}'/><origin xyz='0 0 {step}'/><axis xyz='0 1 0'/></joint>"
                );
                parent.clone_from(name);
            }
        };
        chain("pelvis".into(), &["chest".into()], 0.4);
        for side in ["left", "right"] {
            let named =
                |parts: &[&str]| parts.iter().map(|part| format!("{side}_{part}")).collect::<Vec<_>>();
            chain("pelvis".into(), &named(&["a", "b", "c", "d", "e", foot]), -0.15);
            chain("chest".into(), &named(&["shoulder", "elbow", "hand"]), -0.2);
        }
        Urdf::parse(&(text + "</robot>")).unwrap()
    }

    #[test]
    fn a_humanoids_feet_are_found_by_name_or_by_reach() {
        for foot in ["ankle_roll", "tip"] {
            let legs = humanoid(foot).legs();
            let found: Vec<_> = legs.iter().map(|leg| (leg.foot.clone(), leg.joints.len())).collect();
            assert_eq!(found, [(format!("left_{foot}"), 6), (format!("right_{foot}"), 6)]);
        }
    }
}
