//! The legs: their chains in the URDF, the topic of their joints, and those of their feet's forces.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Leg, SensorKind, SensorModel};

use super::decisions::{Format, Input, Plan};
use super::evidence::Evidence;
use super::topics;
use crate::drivers::unitree;
use crate::message::joints::JointSource;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Settings, TopicSurvey, Urdf};

/// Slower joint states do not show a stance, in Hz.
const MIN_RATE: f64 = 20.0;
/// A leg with this many joints has an ankle, so its foot may well lie at its last joint.
const JOINTS_WITH_ANKLE: usize = 4;
/// A last link that is shorter is no shank, in m.
const MIN_SHANK: f64 = 0.01;
/// In m.
const MAX_FOOT_RADIUS: f64 = 1.0;
/// In m.
const MAX_FOOT_OFFSET: f64 = 3.0;

/// The topic of one foot's force sensor.
struct ForceTopic {
    name: String,
    /// The leg's place in the rig's list.
    leg: usize,
}

/// Adds the legs as a source of odometry, for which they need an IMU.
pub(super) fn add_for_odometry(plan: &mut Plan, evidence: &Evidence) -> Result<()> {
    match evidence.topics(&[Kind::JointState]).first() {
        Some(entry) if !plan.rig.has(SensorKind::Imu) => Err(Error::input(
            &entry.topic.name,
            "legs cannot tell how the body turns",
            "Use an IMU with them.",
        )),
        _ => add(plan, evidence),
    }
}

/// Adds the legs, if there are joint states.
pub(super) fn add(plan: &mut Plan, evidence: &Evidence) -> Result<()> {
    let candidates = evidence.topics(&[Kind::JointState]);
    let Some(first) = candidates.first() else { return Ok(()) };
    let urdf = evidence.urdf().ok_or_else(|| {
        let cure = "Give --urdf, or record /robot_description.";
        Error::input(&first.topic.name, "the joints have no description", cure)
    })?;
    let legs = from_base(&chains(urdf, evidence.settings)?, &plan.base_frame, urdf, evidence)?;
    let Some((entry, sources)) = joint_topic(candidates, &legs, urdf, evidence.settings)? else {
        return Ok(());
    };
    let name = &entry.topic.name;
    let rate = entry.rate().unwrap_or(MIN_RATE);
    if rate < MIN_RATE {
        let cause = format!("{rate:.0} Hz is too slow to see a foot stand");
        return Err(Error::input(name, cause, "Publish at 50 Hz or more."));
    }
    let mut forces = force_topics(evidence, &legs)?;
    let is_dead = |force: &ForceTopic| evidence.survey.topic(&force.name).is_some_and(|entry| !entry.varies);
    let are_forces_dead = entry.has_efforts && forces.iter().any(is_dead);
    if are_forces_dead {
        forces.clear();
    }

    let feet = legs.iter().map(|leg| leg.foot.as_str()).collect::<Vec<_>>().join(", ");
    let radius = 1e3 * legs[0].radius;
    plan.remarks.conclude("legs", format!("{name} at {rate:.0} Hz; feet {feet} of radius {radius:.0} mm"));
    let contact = match (forces.is_empty(), entry.has_efforts) {
        (false, _) => forces.iter().map(|force| force.name.as_str()).collect::<Vec<_>>().join(", "),
        (true, true) if are_forces_dead => {
            "the joints' efforts, since the feet's forces never change".to_owned()
        }
        (true, true) => "the joints' efforts".to_owned(),
        (true, false) => "the motion alone".to_owned(),
    };
    plan.remarks.conclude("contact", format!("from {contact}"));

    let sensor = plan.add(entry, Pose::identity(), SensorModel::Legs(legs), Format::Joints(sources));
    for ForceTopic { name, leg } in forces {
        plan.inputs.push(Input {
            topic: name,
            frame: String::new(),
            sensor,
            format: Format::Force { leg },
            tuning: Default::default(),
        });
    }
    Ok(())
}

/// The legs as chains from the base. That may be fixed to any link, such as a torso beyond a waist.
fn from_base(legs: &[Leg], base: &str, urdf: &Urdf, evidence: &Evidence) -> Result<Vec<Leg>> {
    let root = urdf.root().unwrap_or_default();
    let unlinked = || {
        let cause = format!("nothing links `{base}` to the URDF, whose root is `{root}`");
        Error::input("`base_frame`", cause, "Set it to that root, or record /tf_static.")
    };
    let fixed_to_base = |link| Some((link, evidence.frames.lookup(base, link)?));
    let (start, base_from_start) =
        [root].into_iter().chain(urdf.link_names()).find_map(fixed_to_base).ok_or_else(unlinked)?;
    let from_base = |leg: &Leg| {
        let mut joints = urdf.leg_from(start, &leg.foot)?.joints;
        let first = joints.first_mut()?;
        first.parent_from_joint = base_from_start * first.parent_from_joint;
        // The rig file may have changed the foot. That holds as long as the chain ends as it did.
        (joints.last()?.name == leg.joints.last()?.name).then(|| Leg { joints, ..leg.clone() })
    };
    legs.iter().map(|leg| from_base(leg).ok_or_else(unlinked)).collect()
}

/// For each leg, where each of its joints is in a message.
type Sources = Vec<Vec<JointSource>>;

/// The topic that has all the legs' joints, with the source of each joint in it.
fn joint_topic<'a>(
    mut candidates: Vec<&'a TopicSurvey>,
    legs: &[Leg],
    urdf: &Urdf,
    settings: &Settings,
) -> Result<Option<(&'a TopicSurvey, Sources)>> {
    let sources = |entry: &TopicSurvey| -> Result<Sources> {
        legs.iter()
            .map(|leg| leg.joints.iter().map(|joint| source_of(&joint.name, entry, urdf)).collect())
            .collect()
    };
    if let Some(first) = candidates.first().filter(|_| candidates.iter().all(|entry| sources(entry).is_err()))
    {
        sources(first)?;
    }
    candidates.retain(|entry| sources(entry).is_ok());
    if settings.rig.legs.topic.is_none() {
        // Commands to the joints often have the same type.
        let has_usual_name = |entry: &&TopicSurvey| entry.topic.name.ends_with("joint_states");
        if candidates.iter().any(has_usual_name) {
            candidates.retain(has_usual_name);
        }
        topics::keep_fastest_of_low_states(&mut candidates);
    }
    let chosen = topics::choose(&candidates, settings.rig.legs.topic.as_deref(), "legs.topic")?;
    chosen.map(|entry| Ok((entry, sources(entry)?))).transpose()
}

/// A joint under its own name, else as one of Unitree's motors, else through the joint that it mimics.
fn source_of(joint: &str, entry: &TopicSurvey, urdf: &Urdf) -> Result<JointSource> {
    let name_in_topic = |joint: &str| {
        let motors = unitree::motor_names(joint, |name| urdf.has_joint(name));
        [joint.to_owned()].into_iter().chain(motors).find(|name| entry.joints.contains(name))
    };
    let own =
        name_in_topic(joint).map(|name| JointSource { name, multiplier: 1.0, offset: 0.0, has_effort: true });
    let mimicked = || {
        let mimic = urdf.mimic(joint)?;
        let name = name_in_topic(&mimic.joint)?;
        Some(JointSource { name, multiplier: mimic.multiplier, offset: mimic.offset, has_effort: false })
    };
    own.or_else(mimicked).ok_or_else(|| {
        let cause = entry.malformed.clone().unwrap_or(format!("it lacks the URDF's joint `{joint}`"));
        Error::input(&entry.topic.name, cause, "Give the URDF of the robot that was recorded.")
    })
}

/// The URDF's kinematic chains that end in a foot; at least one.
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
    let offset = settings.rig.legs.foot_xyz_m.map_or_else(Vec3::zeros, |xyz| xyz.map(|value| value.0).into());
    if offset.norm() > MAX_FOOT_OFFSET {
        return Err(Error::input("`legs.foot_xyz_m`", "no shank is that long", "Give it in metres."));
    }
    legs.iter_mut().for_each(|leg| leg.joint_from_foot *= Pose::from(offset));
    // A leg that has no ankle, and ends at its last joint, lacks its shank.
    let is_cut = |leg: &&Leg| {
        leg.joints.len() < JOINTS_WITH_ANKLE && leg.joint_from_foot.translation.vector.norm() < MIN_SHANK
    };
    if let Some(leg) = legs.iter().find(is_cut) {
        return Err(Error::input(
            "the URDF",
            format!("a leg ends at `{}`, with no foot", leg.foot),
            "Set `legs.foot_xyz_m` to the foot's place in that link, or add a link for each foot.",
        ));
    }
    for leg in &mut legs {
        leg.radius =
            settings.rig.legs.foot_radius_m.map_or(leg.radius, |radius| radius.0.clamp(0.0, MAX_FOOT_RADIUS));
    }
    Ok(legs)
}

/// As the rig file has them, else by their frame, else by a word of their name that only one foot has.
fn force_topics(evidence: &Evidence, legs: &[Leg]) -> Result<Vec<ForceTopic>> {
    let named = &evidence.settings.rig.legs.force_topics;
    let leg_of = |foot: &str| legs.iter().position(|leg| leg.foot == foot);
    let by_name = |(foot, topic): (&String, &String)| {
        let leg = leg_of(foot).ok_or_else(|| {
            Error::input(
                "`legs.force_topics`",
                format!("`{foot}` is no foot"),
                "Use the feet's links as keys.",
            )
        });
        Ok(ForceTopic { name: absolute(topic), leg: leg? })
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
        let leg = leg_of(&entry.frame).or_else(|| by_words(&entry.topic.name))?;
        Some(ForceTopic { name: entry.topic.name.clone(), leg })
    };
    let mut forces: Vec<_> = if named.is_empty() {
        evidence.topics(&[Kind::Wrench]).into_iter().filter_map(found).collect()
    } else {
        named.iter().map(by_name).collect::<Result<_>>()?
    };
    forces.sort_by_key(|force| force.leg);
    forces.dedup_by_key(|force| force.leg);
    Ok(forces)
}
