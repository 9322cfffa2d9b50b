//! The `mapper` node.

use std::sync::{Arc, Mutex};

use r2r::WrappedTypesupport;
use r2r::geometry_msgs::msg::PoseStamped;
use r2r::surefoot_msgs::msg as own;
use surefoot_atlas::{Atlas, Part};
use surefoot_geometry::Vec3;
use surefoot_io::{Message, Plan, Role, Survey, export};
use surefoot_mapping::{Map, Mapper, RESIDENT, Sheets};
use surefoot_types::{Measurement, Ranges, Revision, Stamp, StampedPose, Storage};

use crate::atlas::{self, Keeper, Outcome};
use crate::convert::{self, HEALTH, RANGES, REVISION};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::intake::{Host, Intake};
use crate::maps::MapPublisher;
use crate::node::Node;
use crate::subscriptions::Input;

const GOAL: &str = "geometry_msgs/PoseStamped";

/// Runs the `mapper` node.
pub fn mapper(node: &mut Node) -> Result<()> {
    let settings = node.settings()?;
    let inbox = Inbox::new();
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
    node.subscriptions.add(Input::optional("goals", node.subscriptions.resolve("goal_pose"), GOAL));
    let keeper = Keeper::new(node, Part::Submaps)?;
    let host = Arc::new(Mutex::new(MapperHost {
        stage: None,
        sheets: keeper.prior.as_ref().map(Atlas::sheets).transpose()?,
        keeper,
        is_alone,
        radius: node.value("radius", &surefoot_atlas::RADIUS.to_string())?,
        base_frame: String::new(),
        display: MapPublisher::new(node, is_alone)?,
        board: node.board.clone(),
    }));
    let mut serve_saves = atlas::serve(node, "surefoot/save_map", host.clone(), MapperHost::save)?;
    let mut intake = Intake::new(node, settings, Role::Mapper { is_alone })?;
    let messages = inbox.clone();
    node.worker(move || {
        std::iter::from_fn(|| messages.next())
            .for_each(|message| intake.accept(message, &mut *locked(&host)));
        locked(&host).end_session();
    });
    node.spin(&inbox, |_| serve_saves())
}

enum Incoming {
    /// With the frame that its mount is given in.
    Ranges(String, Ranges),
    Revision(Revision),
    IsLost(bool),
    Goal(Vec3),
}

struct MapperHost {
    stage: Option<Mapper>,
    keeper: Keeper,
    /// Those of the atlas, until the first session takes them.
    sheets: Option<Sheets>,
    /// Without a backend's graph, there is no atlas.
    is_alone: bool,
    /// The robot's, in m.
    radius: f64,
    base_frame: String,
    display: MapPublisher,
    board: Board,
}

impl MapperHost {
    fn end_session(&mut self) {
        self.stage.iter_mut().for_each(Mapper::finish);
        let outcome = self.save();
        self.keeper.tell(outcome);
        // Without a graph, what was paged out is no atlas.
        self.keeper.open.iter_mut().filter(|_| self.is_alone).for_each(|(_, writer)| writer.discard());
    }

    /// Writes the command's map files and the atlas's submaps, unless there is no map to replace older ones with.
    fn save(&mut self) -> Outcome {
        let stage = self.stage.as_mut().filter(|stage| stage.footing().is_some() && !stage.is_adrift());
        let (stage, (folder, _)) = stage
            .zip(self.keeper.open.as_ref())
            .ok_or("there is no `map_folder`, or nothing has been mapped yet")?;
        let map = self.keeper.read(|storage| current_map(stage, storage))?;
        export::map::stage(folder, &map)
            .and_then(|files| export::map::commit(folder, files))
            .map_err(|error| error.to_string())?;
        let is_alone = self.is_alone;
        self.keeper.finish(|storage| if is_alone { Ok(true) } else { stage.save(storage, Some(&map)) })
    }

    /// Publishes the way to a goal in `map`, or an empty path and the reason.
    fn plan(&mut self, goal: &Vec3) {
        let Some(stage) = &mut self.stage else { return };
        let footing = stage.footing().filter(|_| !stage.is_adrift());
        let way = footing.ok_or_else(|| "the robot has no place in the map yet".to_owned()).and_then(
            |(base, stepping)| {
                let map = self.keeper.read(|storage| current_map(stage, storage))?;
                surefoot_atlas::plan(&map, &stepping, self.radius, &base.pose.translation.vector, goal)
            },
        );
        self.display.show_way(
            footing.map(|(base, _)| base.stamp).unwrap_or_default(),
            way.as_deref().unwrap_or_default(),
        );
        self.board.set_warning("way", way.err().map(|cause| format!("there is no way to the goal: {cause}")));
    }
}

/// With what this visit has seen to be gone taken out of the atlas.
fn current_map(stage: &mut Mapper, storage: &dyn Storage) -> std::io::Result<Map> {
    stage.update_prior(storage)?;
    stage.map(storage)
}

impl Host for MapperHost {
    type Incoming = Incoming;

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        self.end_session();
        let stage = self.stage.insert(Mapper::new(&plan.rig));
        if let Some(atlas) = &self.keeper.prior {
            let sheets = self
                .sheets
                .take()
                .map_or_else(|| atlas.sheets(), Ok)
                .inspect_err(|error| self.board.warn(&error.to_string()));
            stage.continue_from(sheets.unwrap_or_default(), self.keeper.extends.then(|| atlas.visits()));
        }
        self.keeper.begin();
        self.base_frame = plan.base_frame.clone();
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
        self.keeper.checkpoint(own.stamp, |storage| {
            stage.page(RESIDENT, storage)?;
            if self.is_alone { Ok(false) } else { stage.save(storage, None) }
        });
        self.display.show(own.stamp, stage);
        stage.counts().named().iter().for_each(|(name, count)| self.board.set_value(name, count));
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
            GOAL => {
                let goal = PoseStamped::from_serialized_bytes(&message.data).ok()?.pose.position;
                Some((None, Incoming::Goal(Vec3::new(goal.x, goal.y, goal.z))))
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
            Incoming::Goal(goal) => self.plan(&goal),
            Incoming::IsLost(is_lost) => stage.set_lost(is_lost),
        }
    }
}
