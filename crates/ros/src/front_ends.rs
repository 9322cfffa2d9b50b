//! What the front ends' nodes share.

use surefoot_io::{Role, Settings};
use surefoot_types::SensorKind;

use crate::calibration;
use crate::error::Result;
use crate::inbox::Inbox;
use crate::intake::{Host, Intake};
use crate::node::Node;

/// Feeds a host the measurements of one kind of sensor and of the IMU, until the node stops.
pub(crate) fn run(
    node: &mut Node,
    mut settings: Settings,
    kind: SensorKind,
    mut host: impl Host + Send + 'static,
) -> Result<()> {
    let role = Role::FrontEnd(kind);
    settings.role = role;
    if !settings.reads(kind) {
        node.board.info(&format!("`use` leaves out {}, so this node has nothing to do", kind.name()));
        return Ok(());
    }
    if kind != SensorKind::EventCamera {
        calibration::subscribe(node, calibration::OF_BACKEND);
    }
    let mut intake = Intake::new(node, settings, role)?;
    let inbox = Inbox::new();
    let messages = inbox.clone();
    node.worker(move || {
        while let Some(message) = messages.next() {
            intake.accept(message, &mut host);
        }
    });
    node.spin(&inbox, |_| {})
}
