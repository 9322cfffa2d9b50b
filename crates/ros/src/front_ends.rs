//! What the front ends' nodes share.

use surefoot_io::{Plan, Sensor, Settings, Survey};

use crate::error::Result;
use crate::inbox::Inbox;
use crate::intake::{Host, Intake};
use crate::node::Node;
use crate::role::Role;

pub(crate) fn run(
    node: &mut Node,
    settings: Settings,
    own: Sensor,
    mut host: impl Host + Send + 'static,
) -> Result<()> {
    let inbox = Inbox::new();
    if !settings.allows(own) {
        node.board.info(&format!("`use` leaves out {}, so this node has nothing to do", own.name()));
        return Ok(());
    }
    let mut intake = Intake::new(node, settings, Role::FrontEnd(own))?;
    let messages = inbox.clone();
    node.worker(move || {
        std::iter::from_fn(|| messages.next()).for_each(|message| intake.accept(message, &mut host))
    });
    node.spin(&inbox, |_| {})
}

pub(crate) fn frame_of(survey: &Survey, topic: Option<&str>) -> Option<String> {
    survey.topic(topic?).map(|entry| entry.frame.clone())
}

/// The frame that a front end gives its mounts in.
pub(crate) fn body_frame(plan: &Plan, survey: &Survey) -> String {
    frame_of(survey, plan.imu_topic()).unwrap_or_else(|| plan.base_frame.clone())
}
