//! The `segmenter` node. Its networks have a thread of their own, so that frames do not pile up behind them.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_io::{Plan, Role, Survey};
use surefoot_segmenter::{Models, Segmenter};
use surefoot_types::{Measurement, Painting, SensorId, SensorKind};

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::Inbox;
use crate::intake::{Host, Intake};
use crate::node::Node;

/// Where its results go.
pub(crate) const TOPIC: &str = "surefoot/segmentation";

/// Runs the `segmenter` node, which ends at once unless it has been turned on.
pub fn segmenter(node: &mut Node) -> Result<()> {
    let Some(choice) = node.segmenter_choice()? else { return Ok(()) };
    let settings = node.settings()?;
    let models = Arc::new(Models::load(&choice)?);
    let publisher = node.publisher(TOPIC, 10)?;
    let board = node.board.clone();
    let (jobs, waiting) = sync_channel(1);
    node.worker(move || segment(waiting, &models, &publisher, &board));

    let mut intake = Intake::new(node, settings, Role::Segmenter)?;
    let mut host = SegmenterHost { jobs };
    let inbox = Inbox::new();
    let messages = inbox.clone();
    node.worker(move || {
        std::iter::from_fn(|| messages.next()).for_each(|message| intake.accept(message, &mut host))
    });
    node.spin(&inbox, |_| ())
}

enum Job {
    Begin(Box<Plan>),
    Look(Painting),
}

fn segment(
    jobs: Receiver<Job>,
    models: &Arc<Models>,
    publisher: &Publisher<own::Segmentation>,
    board: &Board,
) {
    let mut session = None;
    for job in jobs {
        match (job, &mut session) {
            (Job::Begin(plan), _) => session = Some((Segmenter::new(&plan.rig, models.clone()), plan)),
            (Job::Look(frame), Some((stage, plan))) => {
                if let Some(found) = stage.push(&frame) {
                    let camera = SensorId::new(SensorKind::Painter, found.camera);
                    let [topic, frame] =
                        [plan.topic(camera), plan.frame(camera)].map(Option::unwrap_or_default);
                    send(publisher, &convert::segmentation(found.stamp, &found.scene, topic, frame));
                }
                stage.counts().named().iter().for_each(|(name, count)| board.set_value(name, count));
            }
            (Job::Look(_), None) => {}
        }
    }
}

struct SegmenterHost {
    jobs: SyncSender<Job>,
}

impl Host for SegmenterHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.extend(plan);
    }

    fn extend(&mut self, plan: &Plan) {
        // It fails only as the node stops.
        let _ = self.jobs.send(Job::Begin(Box::new(plan.clone())));
    }

    /// While the networks are busy, no frame is due, or they cannot keep the rate. Either way a later frame will do.
    fn measure(&mut self, measurement: Measurement) {
        if let Measurement::Painting(frame) = measurement {
            let _ = self.jobs.try_send(Job::Look(frame));
        }
    }
}
