//! The slow half of the `mapper` node: checkpoints, saving and planning. They work on snapshots, on other threads
//! than the stage's, so the rolling map goes on meanwhile.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Instant;

use futures::{FutureExt, StreamExt};
use r2r::QosProfile;
use r2r::surefoot_msgs::srv::SaveAtlas;
use surefoot_atlas::{Atlas, Goal, MapArchive, Part, SharedMapper, export};
use surefoot_mapping::{Map, MapSnapshot, Mapper, SubmapSet};
use surefoot_types::Rig;

use crate::atlas::{Keeper, Outcome};
use crate::convert;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::locked;
use crate::map_names::NamePublisher;
use crate::maps::PlanPublisher;
use crate::node::Node;

/// After fusing the map only to show it, the archivist rests this many times as long.
const REST_AFTER_SHOWING: u32 = 10;

/// The work that waits: at most one piece of each kind.
#[derive(Default)]
struct Waiting {
    checkpoint: bool,
    goal: Option<Goal>,
}

/// Asks the archivist's thread for work without waiting for it. That thread ends when this is dropped.
pub(crate) struct Requests {
    waiting: Arc<Mutex<Waiting>>,
    wake: SyncSender<()>,
    replaced_goals: u64,
    board: Board,
}

impl Requests {
    pub(crate) fn checkpoint(&self) {
        locked(&self.waiting).checkpoint = true;
        self.wake();
    }

    /// A goal that still waits is replaced.
    pub(crate) fn plan(&mut self, goal: Goal) {
        if locked(&self.waiting).goal.replace(goal).is_some() {
            self.replaced_goals += 1;
            self.board.set_value("replaced_goals", self.replaced_goals);
        }
        self.wake();
    }

    fn wake(&self) {
        // If the channel is full, the thread is going to look anyway.
        let _ = self.wake.try_send(());
    }
}

/// It is kept behind a mutex, so only one snapshot is worked on at a time.
pub(crate) struct Archivist {
    stage: SharedMapper,
    archive: MapArchive,
    keeper: Keeper,
    /// The submaps of the atlas to localise in, until the first session takes them.
    prior: Option<SubmapSet>,
    /// Without a backend there is no graph, and so no atlas: only the map's files are saved.
    is_alone: bool,
    /// The robot's, in m.
    radius: f64,
    waiting: Arc<Mutex<Waiting>>,
    map_frame: String,
    plans: PlanPublisher,
    names: NamePublisher,
    /// When the map may next be fused only to show it; none while the segmenter is off.
    next_showing: Option<Instant>,
    board: Board,
}

impl Archivist {
    pub(crate) fn new(node: &mut Node, stage: SharedMapper, is_alone: bool) -> Result<Self> {
        let keeper = Keeper::new(node, Part::Submaps)?;
        Ok(Self {
            stage,
            archive: MapArchive::default(),
            prior: keeper.prior.as_ref().map(Atlas::submaps).transpose()?,
            keeper,
            is_alone,
            radius: node.value("radius", &surefoot_atlas::RADIUS.to_string())?,
            waiting: Arc::default(),
            map_frame: String::new(),
            plans: PlanPublisher::new(node)?,
            names: NamePublisher::new(node)?,
            next_showing: node.segmenter_choice()?.map(|_| Instant::now()),
            board: node.board.clone(),
        })
    }

    /// Starts the thread that makes checkpoints and plans.
    pub(crate) fn spawn(archivist: Arc<Mutex<Self>>, node: &mut Node) -> Requests {
        let waiting = locked(&archivist).waiting.clone();
        let (wake, wakings) = sync_channel(1);
        node.worker(move || wakings.iter().for_each(|()| locked(&archivist).do_what_waits()));
        Requests { waiting, wake, replaced_goals: 0, board: node.board.clone() }
    }

    /// Offers `surefoot/save_map`. The result must be called now and then, to look for requests. Each is answered on
    /// a thread of its own, and the next stays with the middleware until then.
    pub(crate) fn serve_saves(archivist: Arc<Mutex<Self>>, node: &mut Node) -> Result<impl FnMut() + use<>> {
        let qos = QosProfile::services_default();
        let mut requests = node.ros.create_service::<SaveAtlas::Service>("surefoot/save_map", qos)?;
        let mut saving = None::<JoinHandle<()>>;
        Ok(move || {
            if saving.as_ref().is_none_or(JoinHandle::is_finished)
                && let Some(Some(request)) = requests.next().now_or_never()
            {
                let archivist = archivist.clone();
                saving = Some(std::thread::spawn(move || {
                    let outcome = locked(&archivist).save();
                    let success = outcome.is_ok();
                    let message = outcome.unwrap_or_else(|cause| cause);
                    let _ = request.respond(SaveAtlas::Response { success, message });
                }));
            }
        })
    }

    /// Whether the sessions localise in an atlas.
    pub(crate) fn has_prior(&self) -> bool {
        self.keeper.prior.is_some()
    }

    /// Saves the last session, and starts the stage anew. Plans are published in `map_frame`.
    pub(crate) fn begin_session(&mut self, rig: &Rig, map_frame: &str) {
        self.end_session();
        *self.stage.lock() = Mapper::new(rig);
        if let Some(atlas) = &self.keeper.prior {
            let prior = self.prior.take().map_or_else(|| atlas.submaps(), Ok);
            let prior = prior.inspect_err(|error| self.board.warn(&error.to_string())).unwrap_or_default();
            self.archive = MapArchive::with_prior(prior, self.keeper.extends.then(|| atlas.visits()));
        }
        self.keeper.begin();
        self.map_frame = map_frame.to_owned();
    }

    pub(crate) fn end_session(&mut self) {
        *locked(&self.waiting) = Waiting::default();
        self.stage.lock().finish();
        let outcome = self.save();
        self.keeper.tell(outcome);
        if self.is_alone {
            self.keeper.discard();
        }
    }

    /// Writes the command's map files and the atlas's submaps, unless there is no map to replace older ones with.
    fn save(&mut self) -> Outcome {
        // A checkpoint that was asked for earlier would replace this save with less.
        locked(&self.waiting).checkpoint = false;
        self.with_snapshot(|own, snapshot| {
            let folder = own.keeper.folder().filter(|_| own.archive.base(snapshot).is_some());
            let folder =
                &folder.ok_or("there is no `map_folder`, or nothing has been mapped yet")?.to_owned();
            let map = own.fuse(snapshot)?;
            export::stage(folder, &map)
                .and_then(|files| export::commit(folder, files))
                .map_err(|error| error.to_string())?;
            own.keeper.finish(
                |storage| if own.is_alone { Ok(true) } else { own.archive.save(snapshot, &map, storage) },
            )
        })
    }

    fn do_what_waits(&mut self) {
        if std::mem::take(&mut locked(&self.waiting).checkpoint) {
            self.checkpoint();
            self.show_names();
        }
        let goal = locked(&self.waiting).goal.take();
        if let Some(goal) = goal {
            self.plan(&goal);
        }
    }

    fn checkpoint(&mut self) {
        self.with_snapshot(|own, snapshot| {
            own.keeper.write(|storage| own.archive.checkpoint(snapshot, storage, !own.is_alone));
        });
    }

    /// Rooms and the structure's classes exist only in the fused map, so it is fused now and then while someone listens.
    fn show_names(&mut self) {
        let started = Instant::now();
        if self.next_showing.is_some_and(|due| started >= due) && self.names.is_heard() {
            // A failure shows in the next save or plan.
            let _ = self.with_snapshot(|own, snapshot| own.fuse(snapshot));
            self.next_showing = Some(Instant::now() + started.elapsed() * REST_AFTER_SHOWING);
        }
    }

    /// The fused map, whose classes and names are shown to whoever listens.
    fn fuse(&mut self, snapshot: &MapSnapshot) -> std::result::Result<Map, String> {
        let map = self.keeper.read(|storage| self.archive.map(snapshot, storage))?;
        if let Some(base) = self.archive.base(snapshot).filter(|_| self.names.is_heard()) {
            self.names.publish(
                &convert::header(base.stamp, &self.map_frame),
                &map,
                &snapshot.settings().classes,
            );
        }
        Ok(map)
    }

    /// Publishes the way to a goal in `map`, or an empty path and the reason.
    fn plan(&mut self, goal: &Goal) {
        self.with_snapshot(|own, snapshot| {
            let base = own.archive.base(snapshot);
            let way =
                base.ok_or_else(|| "the robot has no place in the map yet".to_owned()).and_then(|base| {
                    let map = own.fuse(snapshot)?;
                    let start = base.pose.translation.vector;
                    surefoot_atlas::plan(&map, &snapshot.settings().stepping, own.radius, &start, goal)
                });
            own.plans.publish(
                base.map(|base| base.stamp).unwrap_or_default(),
                &own.map_frame,
                way.as_deref().unwrap_or_default(),
            );
            own.board
                .set_warning("way", way.err().map(|cause| format!("there is no way to the goal: {cause}")));
        });
    }

    fn with_snapshot<T>(&mut self, work: impl FnOnce(&mut Self, &mut MapSnapshot) -> T) -> T {
        self.stage.clone().with_snapshot(|snapshot| work(self, snapshot))
    }
}
