//! The topics of self-calibration.

use r2r::surefoot_msgs::msg as msgs;
use r2r::{Publisher, QosProfile, WrappedTypesupport};
use surefoot_io::{Message, Plan};
use surefoot_types::Calibration;

use crate::convert::{self, CALIBRATION, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;
use crate::subscriptions::Input;

/// The backend's estimates of the LiDARs and the cameras.
pub(crate) const OF_BACKEND: &str = "surefoot/calibration";
/// The mapper's of the depth cameras.
pub(crate) const OF_MAPPER: &str = "surefoot/depth_calibration";
/// What only the front ends know: the cameras' lenses, and the LiDARs' time offsets.
pub(crate) const OF_FRONT_ENDS: &str = "surefoot/front_end_calibration";
/// A front end may have this many LiDARs, whose messages come together.
const FRONT_END_DEPTH: usize = 16;

pub(crate) fn subscribe(node: &mut Node, topic: &str) {
    let name = node.subscriptions.resolve(topic);
    node.subscriptions.add(Input::optional("calibration", name, CALIBRATION));
}

/// Its stamp is no sensor's, so it does not tell a node the time.
pub(crate) fn decode(message: &Message) -> Option<Calibration> {
    let is_one = message.topic.type_name == CALIBRATION;
    convert::from_calibration(&is_one.then(|| msgs::Calibration::from_serialized_bytes(&message.data))?.ok()?)
}

pub(crate) fn front_end_publisher(node: &mut Node) -> Result<Publisher<msgs::Calibration>> {
    node.publisher(OF_FRONT_ENDS, FRONT_END_DEPTH)
}

/// Publishes a stage's estimates on a latched topic, and warns of the large ones in the diagnostics.
pub(crate) struct CalibrationPublisher {
    publisher: Publisher<msgs::Calibration>,
    board: Board,
    /// It names the sensors and the base.
    pub(crate) plan: Plan,
}

impl CalibrationPublisher {
    pub(crate) fn new(node: &mut Node, topic: &str) -> Result<Self> {
        let publisher =
            node.ros.create_publisher(topic, QosProfile::default().keep_last(1).transient_local())?;
        Ok(Self { publisher, board: node.board.clone(), plan: Plan::default() })
    }

    pub(crate) fn publish(&self, calibration: &Calibration) {
        send(&self.publisher, &convert::calibration(calibration, &self.plan.base_frame));
        let knock = calibration
            .knock
            .map(|knock| self.plan.warning_for_knock(&knock, &format!("{:.0} s", knock.stamp.seconds())));
        self.board.set_warning("knock", knock);
        for own in &calibration.sensors {
            self.board.revise_warning(
                &format!("calibration {}", own.sensor),
                self.plan.warning_for_adjustment(own),
            );
        }
    }
}
