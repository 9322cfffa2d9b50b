//! The legs: their chains in the URDF, the topic of their joints, and those of their feet's forces.

use surefoot_geometry::Pose;
use surefoot_types::Leg;

use super::{Remarks, choose};
use crate::message::{Kind, absolute};
use crate::{Error, Result, Settings, Survey, TopicSurvey, Urdf};

/// Slower joint states do not show a stance, in Hz.
const SLOWEST: f64 = 20.0;

#[derive(Clone, Debug)]
pub(crate) struct LegsInput {
    pub(crate) topic: String,
    /// Each with its leg's place in the rig's list.
    pub(crate) forces: Vec<(String, usize)>,
}

/// The legs on the base, if the recording has their joints. `base_from` places a frame on the base.
pub(super) fn plan(
    survey: &Survey,
    settings: &Settings,
    base_from: impl Fn(&str) -> Option<Pose>,
    remarks: &mut Remarks,
) -> Result<Option<(Vec<Leg>, LegsInput)>> {
    let mut topics: Vec<_> = survey.topics().filter(|entry| entry.topic.kind == Kind::JointState).collect();
    let Some(first) = topics.first() else { return Ok(None) };
    let urdf = settings.urdf.as_ref().or(survey.urdf.as_ref()).ok_or_else(|| {
        Error::input(
            &first.topic.name,
            "the joints have no description",
            "Give --urdf, or record /robot_description.",
        )
    })?;
    let mut legs = chains(urdf, settings)?;
    let root = urdf.root().unwrap_or_default();
    let base_from_root = base_from(root).ok_or_else(|| {
        Error::input(
            "`base_frame`",
            format!("no fixed joints link it to the URDF's root `{root}`"),
            "Set it to that root.",
        )
    })?;
    for hip in legs.iter_mut().filter_map(|leg| leg.joints.first_mut()) {
        hip.parent_from_joint = base_from_root * hip.parent_from_joint;
    }

    let missing = |entry: &TopicSurvey| {
        legs.iter()
            .flat_map(|leg| &leg.joints)
            .find(|joint| !entry.joints.contains(&joint.name))
            .map(|joint| &joint.name)
    };
    if let Some(joint) = missing(first).filter(|_| topics.iter().all(|entry| missing(entry).is_some())) {
        let cause = first.malformed.clone().unwrap_or(format!("it lacks the URDF's joint `{joint}`"));
        return Err(Error::input(&first.topic.name, cause, "Give the URDF of the robot that was recorded."));
    }
    topics.retain(|entry| missing(entry).is_none());
    // Commands to the joints often have the same type.
    if settings.rig.legs.topic.is_none()
        && topics.iter().any(|entry| entry.topic.name.ends_with("joint_states"))
    {
        topics.retain(|entry| entry.topic.name.ends_with("joint_states"));
    }
    let Some(entry) = choose(&topics, settings.rig.legs.topic.as_deref(), "legs.topic")? else {
        return Ok(None);
    };
    let topic = entry.topic.name.clone();
    let rate = entry.rate().unwrap_or(SLOWEST);
    if rate < SLOWEST {
        return Err(Error::input(
            topic,
            format!("{rate:.0} Hz is too slow to see a foot stand"),
            "Publish at 50 Hz or more.",
        ));
    }

    let forces = force_topics(survey, settings, &legs)?;
    let feet: Vec<_> = legs.iter().map(|leg| leg.foot.as_str()).collect();
    let contact = match (forces.is_empty(), entry.has_efforts) {
        (false, _) => forces.iter().map(|(topic, _)| topic.as_str()).collect::<Vec<_>>().join(", "),
        (true, true) => "the joints' efforts".to_owned(),
        (true, false) => "the motion alone".to_owned(),
    };
    let feet = feet.join(", ");
    let radius = 1e3 * legs[0].radius;
    remarks
        .conclusions
        .push(("legs", format!("{topic} at {rate:.0} Hz; feet {feet} of radius {radius:.0} mm")));
    remarks.conclusions.push(("contact", format!("from {contact}")));
    Ok(Some((legs, LegsInput { topic, forces })))
}

/// At least one leg.
fn chains(urdf: &Urdf, settings: &Settings) -> Result<Vec<Leg>> {
    let named = &settings.rig.legs.feet;
    let cure = "Set `legs.feet` to the URDF's links that touch the ground.";
    let by_name = |foot: &String| {
        let leg = urdf.leg(foot).filter(|leg| !leg.joints.is_empty());
        leg.ok_or_else(|| {
            Error::input("`legs.feet`", format!("no moving joints of the URDF lead to `{foot}`"), cure)
        })
    };
    let mut legs =
        if named.is_empty() { urdf.legs() } else { named.iter().map(by_name).collect::<Result<_>>()? };
    if legs.len() < 2 && named.is_empty() {
        return Err(Error::input("the URDF", "it has no two limbs that look like legs", cure));
    }
    // A leg that has no ankle, and ends at its last joint, lacks its shank.
    let is_cut = |leg: &&Leg| leg.joints.len() < 4 && leg.joint_from_foot.translation.vector.norm() < 0.01;
    if let Some(leg) = legs.iter().find(is_cut).filter(|_| named.is_empty()) {
        return Err(Error::input(
            "the URDF",
            format!("a leg ends at `{}`, with no foot", leg.foot),
            "Add a link for each foot.",
        ));
    }
    for leg in &mut legs {
        leg.radius = settings.rig.legs.foot_radius_m.map_or(leg.radius, |radius| radius.0.clamp(0.0, 1.0));
    }
    Ok(legs)
}

/// As the rig file has them, else by their frame, else by a word of their name that only one foot has.
fn force_topics(survey: &Survey, settings: &Settings, legs: &[Leg]) -> Result<Vec<(String, usize)>> {
    let topics = survey.topics().filter(|entry| entry.topic.kind == Kind::Wrench);
    let named = &settings.rig.legs.force_topics;
    let leg_of = |foot: &str| legs.iter().position(|leg| leg.foot == foot);
    let by_name = |(foot, topic): (&String, &String)| {
        let leg = leg_of(foot).ok_or_else(|| {
            Error::input(
                "`legs.force_topics`",
                format!("`{foot}` is no foot"),
                "Use the feet's links as keys.",
            )
        });
        Ok((absolute(topic), leg?))
    };
    let words = |name: &str| name.to_lowercase().split(['/', '_']).map(str::to_owned).collect::<Vec<_>>();
    let by_words = |topic: &str| {
        let is_named = |&leg: &usize| {
            let is_own = |word: &String| legs.iter().any(|other| !words(&other.foot).contains(word));
            words(&legs[leg].foot).iter().filter(|word| is_own(word)).all(|word| words(topic).contains(word))
        };
        <[usize; 1]>::try_from((0..legs.len()).filter(is_named).collect::<Vec<_>>()).ok().map(|[leg]| leg)
    };
    let found = |entry: &TopicSurvey| {
        Some((entry.topic.name.clone(), leg_of(&entry.frame).or_else(|| by_words(&entry.topic.name))?))
    };
    let mut forces: Vec<_> = if named.is_empty() {
        topics.filter_map(found).collect()
    } else {
        named.iter().map(by_name).collect::<Result<_>>()?
    };
    forces.sort_by_key(|(_, leg)| *leg);
    forces.dedup_by_key(|(_, leg)| *leg);
    Ok(forces)
}
