//! The `mapper` node.

use std::path::PathBuf;

use r2r::WrappedTypesupport;
use r2r::surefoot_msgs::msg as own;
use surefoot_io::{Message, Plan, Survey, export};
use surefoot_mapping::Mapper;
use surefoot_types::{Measurement, Ranges, Revision, Stamp, StampedPose};

use crate::convert::{self, HEALTH, RANGES, REVISION};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::Inbox;
use crate::intake::{Host, Intake};
use crate::maps::MapPublisher;
use crate::node::Node;
use crate::role::Role;
use crate::subscriptions::Input;

/// Runs the `mapper` node.
pub fn mapper(node: &mut Node) -> Result<()> {
    let (settings, inbox) = (node.settings()?, Inbox::new());
    let is_alone: bool = node.value("alone", "false")?;
    if !is_alone {
        for (role, topic, type_name) in [
            ("front ends' ranges", "surefoot/ranges", RANGES),
            ("revisions", "surefoot/revision", REVISION),
            ("health", "surefoot/health", HEALTH),
        ] {
            node.subscriptions.add(Input::optional(role, node.subscriptions.resolve(topic), type_name));
        }
    }
    let mut host = MapperHost {
        stage: None,
        base_frame: String::new(),
        display: MapPublisher::new(node, is_alone)?,
        folder: node.path("map_folder"),
        board: node.board.clone(),
    };
    let (mut intake, messages) = (Intake::new(node, settings, Role::Mapper { is_alone })?, inbox.clone());
    node.worker(move || {
        std::iter::from_fn(|| messages.next()).for_each(|message| intake.accept(message, &mut host));
        host.save();
    });
    node.spin(&inbox, |_| {})
}

enum Incoming {
    /// With the frame that its mount is given in.
    Ranges(String, Ranges),
    Revision(Revision),
    IsLost(bool),
}

struct MapperHost {
    stage: Option<Mapper>,
    base_frame: String,
    display: MapPublisher,
    folder: Option<PathBuf>,
    board: Board,
}

impl MapperHost {
    /// Writes the command's map files, unless there is no map to replace the older ones with.
    fn save(&mut self) {
        let (Some(stage), Some(folder)) = (&mut self.stage, &self.folder) else { return };
        stage.finish();
        if stage.counts().views > 0 {
            match export::map::stage(folder, &stage.map())
                .and_then(|files| export::map::commit(folder, files))
            {
                Ok(()) => self.board.info(&format!("wrote the map to {}", folder.display())),
                Err(error) => self.board.warn(&error.to_string()),
            }
        }
    }
}

impl Host for MapperHost {
    type Incoming = Incoming;

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        self.save();
        (self.stage, self.base_frame) = (Some(Mapper::new(&plan.rig)), plan.base_frame.clone());
        let odometry = plan.odometry_topic().and_then(|topic| survey.topic(topic));
        self.display.begin(odometry.map_or("odom", |entry| &entry.parent_frame), &plan.rig.mapping.classes);
    }

    fn extend(&mut self, plan: &Plan) {
        self.stage.iter_mut().for_each(|stage| stage.mount(&plan.rig));
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some(stage) = &mut self.stage else { return };
        let Measurement::Odometry(own) = measurement else { return stage.push(measurement) };
        stage.push_pose(StampedPose { stamp: own.stamp, pose: own.odom_from_base }, own.height_variance);
        if self.display.show(own.stamp, stage) {
            stage.counts().named().iter().for_each(|(name, count)| self.board.set_value(name, count));
        }
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Incoming)> {
        match message.topic.type_name.as_str() {
            RANGES => {
                let own = own::Ranges::from_serialized_bytes(&message.data).ok()?;
                let ranges = convert::from_ranges(&own)?;
                Some((Some(ranges.stamp), Incoming::Ranges(own.header.frame_id, ranges)))
            }
            REVISION => {
                let own = own::Revision::from_serialized_bytes(&message.data).ok()?;
                Some((None, Incoming::Revision(convert::from_revision(&own)?)))
            }
            HEALTH => {
                let own = own::Health::from_serialized_bytes(&message.data).ok()?;
                Some((None, Incoming::IsLost(own.state == own::Health::LOST as u8)))
            }
            _ => None,
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        let Some(stage) = &mut self.stage else { return };
        match incoming {
            Incoming::Ranges(frame, ranges) if frame == self.base_frame => stage.push_ranges(ranges),
            Incoming::Ranges(frame, _) => {
                let text = format!(
                    "ranges in `{frame}` are not mapped, since the poses are of `{}`. Set `base_frame` in the rig file",
                    self.base_frame
                );
                self.board.set_warning("frames", Some(text));
            }
            Incoming::Revision(revision) => stage.revise(revision),
            Incoming::IsLost(is_lost) => stage.set_lost(is_lost),
        }
    }
}
