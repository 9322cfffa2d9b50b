//! The `event_odometry` node.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_events::EventOdometry;
use surefoot_geometry::Pose;
use surefoot_io::{Plan, Sensor, Survey};
use surefoot_types::Measurement;

use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::front_ends::{body_frame, run};
use crate::intake::Host;
use crate::node::Node;

/// Runs the `event_odometry` node.
pub fn event_odometry(node: &mut Node) -> Result<()> {
    let host = EventHost {
        poses: node.publisher("surefoot/event_pose", 100)?,
        pictures: node.publisher("surefoot/event_picture", 1)?,
        board: node.board.clone(),
        shed: 0,
        session: None,
    };
    let settings = node.settings()?;
    if !settings.names(Sensor::Events) {
        node.board.info("`use` does not name events, so this node has nothing to do");
        return Ok(());
    }
    run(node, settings, Sensor::Events, host)
}

struct EventHost {
    poses: Publisher<own::AnchoredPose>,
    pictures: Publisher<r2r::sensor_msgs::msg::Image>,
    board: Board,
    /// The events that had been shed by the last pose.
    shed: u64,
    /// The stage, the body's frame, and the first camera's mount.
    session: Option<(EventOdometry, String, Pose)>,
}

impl Host for EventHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        let stage =
            plan.rig.event_pair().as_ref().map(|pair| EventOdometry::new(pair, plan.rig.imu().as_ref()));
        self.session = stage
            .zip(plan.rig.body_from(surefoot_types::SensorKind::EventCamera).first().copied())
            .map(|(stage, mount)| (stage, body_frame(plan, survey), mount));
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some((stage, body_frame, mount)) = &mut self.session else { return };
        let poses = match measurement {
            Measurement::Events(events) => stage.push_events(events),
            Measurement::Imu(sample) => stage.push_imu(sample),
            _ => return,
        };
        for tracked in poses {
            send(&self.poses, &convert::anchored_pose(&tracked.anchored, body_frame, mount));
            let counts = stage.counts();
            counts
                .named()
                .iter()
                .for_each(|(name, count)| self.board.set_value(&format!("events: {name}"), count));
            self.board.set_value("features", tracked.features);
            let is_shedding = std::mem::replace(&mut self.shed, counts.shed) < counts.shed;
            self.board.set_warning(
                "burst",
                is_shedding.then(|| "events come too fast, and some are shed".to_owned()),
            );
            if is_heard(&self.pictures) {
                send(
                    &self.pictures,
                    &convert::image(convert::header(tracked.anchored.stamp, body_frame), stage.picture()),
                );
            }
        }
    }
}
