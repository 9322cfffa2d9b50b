//! Reads a URDF's links and joints. All else is ignored, since makers' files break the rules there and ROS lets them.

use roxmltree::{Document, Node, ParsingOptions};
use surefoot_geometry::{Pose, Rotation, Vec3, pose};

use crate::error::{Malformed, Parsed};
use crate::limits;

#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) name: String,
    /// The only one among its shapes.
    pub(super) sphere: Option<Sphere>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sphere {
    pub(super) centre: Pose,
    /// In m.
    pub(super) radius: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Motion {
    Fixed,
    Turns,
    Slides,
    /// It floats or moves in a plane, as a robot does in the world.
    Free,
}

#[derive(Clone, Debug)]
pub(super) struct Joint {
    pub(super) name: String,
    pub(super) motion: Motion,
    pub(super) parent: String,
    pub(super) child: String,
    pub(super) parent_from_joint: Pose,
    pub(super) axis: Vec3,
    pub(super) mimic: Option<Mimic>,
}

/// A joint's position is `multiplier` times another's, plus `offset`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mimic {
    pub(crate) joint: String,
    pub(crate) multiplier: f64,
    pub(crate) offset: f64,
}

pub(super) fn read(text: &str) -> Parsed<(Vec<Link>, Vec<Joint>)> {
    // Comments do not count: xacro's output keeps the macros that were commented out.
    if uncommented(text).any(|part| part.contains("<xacro:") || part.contains("${")) {
        return Err(Malformed::because("it is a xacro file, not yet a URDF"));
    }
    let body = without_prefixes(&uncommented(text).collect::<String>());
    // What comes before is cut off: it may name an encoding, but the text is UTF-8 by now.
    let start = body.find("<robot").ok_or_else(|| Malformed::because("it has no <robot> element"))?;
    limits::NESTING.check(nesting(&body[start..]))?;
    let document = Document::parse_with_options(&body[start..], ParsingOptions::default())
        .map_err(Malformed::because)?;
    let robot = document.root_element();
    limits::LINKS.check(children(robot, "link").count().max(children(robot, "joint").count()))?;
    let joint = |node| {
        let name = text_of(node, "name")?;
        joint(node, name).map_err(|cause| Malformed(format!("the joint `{name:.60}`: {cause}")))
    };
    Ok((
        children(robot, "link").map(link).collect::<Parsed<_>>()?,
        children(robot, "joint").map(joint).collect::<Parsed<_>>()?,
    ))
}

/// A link with no shapes for collisions has those that are shown.
fn link(node: Node) -> Parsed<Link> {
    let kind = if child(node, "collision").is_some() { "collision" } else { "visual" };
    let sphere = |shape: Node| {
        let [radius] = numbers(child(child(shape, "geometry")?, "sphere"), "radius", [0.0]).ok()?;
        (radius > 0.0).then_some(Sphere { centre: origin(shape).ok()?, radius })
    };
    let spheres: Vec<Sphere> = children(node, kind).filter_map(sphere).collect();
    Ok(Link {
        name: text_of(node, "name")?.to_owned(),
        sphere: spheres.first().copied().filter(|_| spheres.len() == 1),
    })
}

fn joint(node: Node, name: &str) -> Parsed<Joint> {
    let motion = match text_of(node, "type")? {
        "fixed" => Motion::Fixed,
        "revolute" | "continuous" => Motion::Turns,
        "prismatic" => Motion::Slides,
        "floating" | "planar" => Motion::Free,
        other => return Err(Malformed(format!("`{other:.30}` is no type of joint"))),
    };
    let end = |tag: &str| {
        let element = child(node, tag).ok_or_else(|| Malformed(format!("it has no <{tag}>")))?;
        text_of(element, "link").map(str::to_owned)
    };
    let mimic = |element: Node| {
        let [multiplier] = numbers(Some(element), "multiplier", [1.0])?;
        let [offset] = numbers(Some(element), "offset", [0.0])?;
        Parsed::Ok(Mimic { joint: text_of(element, "joint")?.to_owned(), multiplier, offset })
    };
    let axis = child(node, "axis").filter(|_| motion != Motion::Fixed);
    Ok(Joint {
        name: name.to_owned(),
        motion,
        parent: end("parent")?,
        child: end("child")?,
        parent_from_joint: origin(node)?,
        axis: numbers(axis, "xyz", [1.0, 0.0, 0.0])?.into(),
        mimic: child(node, "mimic").map(mimic).transpose()?,
    })
}

fn origin(node: Node) -> Parsed<Pose> {
    let origin = child(node, "origin");
    let [roll, pitch, yaw] = numbers(origin, "rpy", [0.0; 3])?;
    Ok(pose(Rotation::from_euler_angles(roll, pitch, yaw), numbers(origin, "xyz", [0.0; 3])?.into()))
}

fn children<'a, 'input>(node: Node<'a, 'input>, tag: &str) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.has_tag_name(tag))
}

fn child<'a, 'input>(node: Node<'a, 'input>, tag: &str) -> Option<Node<'a, 'input>> {
    children(node, tag).next()
}

fn text_of<'a>(node: Node<'a, '_>, attribute: &str) -> Parsed<&'a str> {
    node.attribute(attribute)
        .ok_or_else(|| Malformed(format!("a <{}> has no `{attribute}`", node.tag_name().name())))
}

/// The numbers of an attribute that may be missing, as may its element.
fn numbers<const N: usize>(node: Option<Node>, attribute: &str, default: [f64; N]) -> Parsed<[f64; N]> {
    let Some(text) = node.and_then(|node| node.attribute(attribute)) else { return Ok(default) };
    let values = crate::text::numbers(&text.split_whitespace().collect::<Vec<_>>())?;
    values.try_into().map_err(|_| Malformed(format!("`{attribute}` does not have {N} numbers")))
}

/// Makes the colons in names into underscores. Old Gazebo tags have prefixes that no file declares.
fn without_prefixes(xml: &str) -> String {
    let mut quote = None;
    let mut is_in_tag = false;
    let plain = |letter: char| {
        match (letter, quote) {
            ('"' | '\'', None) if is_in_tag => quote = Some(letter),
            (_, Some(open)) if letter == open => quote = None,
            ('<' | '>', None) => is_in_tag = letter == '<',
            (':', None) => return '_',
            _ => {}
        }
        letter
    };
    xml.chars().map(plain).collect()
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
