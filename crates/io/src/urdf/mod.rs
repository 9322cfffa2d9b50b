//! A robot's description: its rigid links, and its legs.

mod xml;

use surefoot_geometry::Pose;
use surefoot_types::{Joint, Leg};

pub(crate) use self::xml::Mimic;
use self::xml::Motion;
use crate::error::Parsed;
use crate::frames::Frames;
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
pub struct Urdf {
    links: Vec<xml::Link>,
    joints: Vec<xml::Joint>,
}

impl Urdf {
    /// None if the text is no URDF.
    pub fn from_text(text: &str) -> Option<Self> {
        Self::parse(text).ok()
    }

    pub(crate) fn parse(text: &str) -> Parsed<Self> {
        xml::read(text).map(|(links, joints)| Self { links, joints })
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

    /// The chain from the root to a link.
    pub(crate) fn leg(&self, foot: &str) -> Option<Leg> {
        self.leg_from(self.root()?, foot)
    }

    /// The chain from any link to a foot. It may first lead towards the root, as from a torso through the waist.
    pub(crate) fn leg_from(&self, start: &str, foot: &str) -> Option<Leg> {
        let mut inwards = self.joints_to_root(start);
        let mut outwards = self.joints_to_root(foot);
        while inwards.last().zip(outwards.last()).is_some_and(|(a, b)| a.name == b.name) {
            inwards.pop();
            outwards.pop();
        }
        let fork = |way: &[&xml::Joint], end: &str| way.last().map_or(end, |joint| &joint.parent).to_owned();
        if fork(&inwards, start) != fork(&outwards, foot) {
            return None;
        }

        let mut joints = Vec::new();
        let mut fixed = Pose::identity();
        for joint in inwards {
            joints.extend(moving(joint, &mut fixed, true)?);
            fixed *= joint.parent_from_joint.inverse();
        }
        for joint in outwards.into_iter().rev() {
            fixed *= joint.parent_from_joint;
            joints.extend(moving(joint, &mut fixed, false)?);
        }
        // A foot with one sphere rolls. Any other is taken as a point at the origin of its link.
        let xml::Sphere { centre, radius } =
            self.links.iter().find(|link| link.name == foot)?.sphere.unwrap_or_default();
        let leg = Leg { foot: foot.to_owned(), joints, joint_from_foot: fixed * centre, radius };
        let length = leg.base_from_foot(&vec![1.0; leg.joints.len()]).translation.vector.norm();
        (length < MAX_LEG_LENGTH && radius < MAX_FOOT_RADIUS).then_some(leg)
    }

    /// The link that floats in the world, else the one that is no joint's child.
    pub(crate) fn root(&self) -> Option<&str> {
        let is_child = |name: &str| self.joints.iter().any(|joint| joint.child == name);
        let top = self.link_names().find(|name| !is_child(name))?;
        let hung: Vec<_> = self.joints.iter().filter(|joint| joint.parent == top).collect();
        match hung[..] {
            [only] if only.motion == Motion::Free => Some(&only.child),
            _ => Some(top),
        }
    }

    pub(crate) fn link_names(&self) -> impl Iterator<Item = &str> {
        self.links.iter().map(|link| link.name.as_str())
    }

    pub(crate) fn has_joint(&self, name: &str) -> bool {
        self.joints.iter().any(|joint| joint.name == name)
    }

    /// What a joint's position follows from, if it has none of its own.
    pub(crate) fn mimic(&self, name: &str) -> Option<&Mimic> {
        self.joints.iter().find(|joint| joint.name == name)?.mimic.as_ref()
    }

    pub(crate) fn fixed_links(&self) -> impl Iterator<Item = Link> {
        self.joints.iter().filter(|joint| joint.motion == Motion::Fixed).map(|joint| Link {
            parent: joint.parent.clone(),
            child: joint.child.clone(),
            parent_from_child: joint.parent_from_joint,
        })
    }

    /// From the link's own joint on.
    fn joints_to_root(&self, link: &str) -> Vec<&xml::Joint> {
        let joint_of = |link: &str| self.joints.iter().find(|joint| joint.child == link);
        std::iter::successors(joint_of(link), |joint| joint_of(&joint.parent)).take(LONGEST_CHAIN).collect()
    }
}

/// A joint as part of a chain, if it moves. It takes up the `fixed` transform that has gathered before it. The outer
/// none is for a joint that no chain can have.
fn moving(joint: &xml::Joint, fixed: &mut Pose, leads_inwards: bool) -> Option<Option<Joint>> {
    match joint.motion {
        Motion::Fixed => Some(None),
        Motion::Free => None,
        Motion::Turns | Motion::Slides => Some(Some(Joint {
            name: joint.name.clone(),
            parent_from_joint: std::mem::take(fixed),
            axis: joint.axis.try_normalize(1e-9)? * if leads_inwards { -1.0 } else { 1.0 },
            slides: joint.motion == Motion::Slides,
            is_in_trunk: leads_inwards,
        })),
    }
}

/// The index of the first of [`FOOT_WORDS`] that the name of a limb's end contains.
fn foot_word(limb: &Leg) -> Option<usize> {
    FOOT_WORDS.iter().position(|word| limb.foot.to_lowercase().contains(word))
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

    #[test]
    fn a_leg_from_the_chest_leads_backwards_through_the_waist() {
        let urdf = humanoid("sole");
        let angles = [0.3, -0.2, 0.5, 0.1, -0.4, 0.2];
        let pelvis_from_chest = urdf.leg("chest").unwrap().base_from_foot(&[0.7]);
        let expected = pelvis_from_chest.inv_mul(&urdf.leg("left_sole").unwrap().base_from_foot(&angles));
        let leg = urdf.leg_from("chest", "left_sole").unwrap();
        let found = leg.base_from_foot(&[&[0.7], &angles[..]].concat());
        assert!((found.to_matrix() - expected.to_matrix()).norm() < 1e-12);
        assert_eq!(leg.limb().len(), 6);
    }

    #[test]
    fn what_ros_lets_pass_is_read() {
        let urdf = Urdf::parse(
            r#"<?xml version="1.0" encoding="latin1"?><!-- a -- b --><robot>
            <material name="unnamed"/><gazebo><sensor:camera name="a:b"/></gazebo>
            <link name="world"/><link name="trunk"><visual><material/><geometry><mesh/></geometry></visual></link>
            <joint name="free" type="floating"><parent link="world"/><child link="trunk"/></joint>
            <link name="thigh"/><joint name="hip" type="revolute"><parent link="trunk"/><child link="thigh"/></joint>
            <joint name="knee" type="revolute"><origin xyz=" 0  0 -.2 "/><parent link="thigh"/><child link="foot"/>
              <mimic joint="hip" multiplier="-2"/></joint>
            <link name="foot"><collision><geometry><capsule/></geometry></collision>
              <collision><origin xyz="0 0 -0.2"/><geometry><sphere radius="0.03"/></geometry></collision></link>
            </robot>"#,
        )
        .unwrap();
        let [leg] = &urdf.legs()[..] else { panic!("{urdf:?}") };
        assert_eq!((urdf.root(), leg.radius), (Some("trunk"), 0.03));
        assert_eq!(leg.base_from_foot(&[0.0; 2]).translation.z, -0.4);
        assert_eq!(urdf.mimic("knee"), Some(&Mimic { joint: "hip".into(), multiplier: -2.0, offset: 0.0 }));
    }
}
