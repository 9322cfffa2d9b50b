//! Dense stereo on a thread of its own, so that it never delays tracking.

use std::sync::mpsc::{SyncSender, sync_channel};

use r2r::sensor_msgs::msg::Image;
use r2r::surefoot_msgs::msg as own;
use surefoot_stereo::DenseStereo;
use surefoot_types::StereoFrame;

use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::node::Node;

pub(crate) struct DepthWorker {
    /// Each with the name of the base's frame.
    frames: SyncSender<(StereoFrame, String)>,
    shed: u64,
    board: Board,
}

impl DepthWorker {
    /// Its thread ends when this is dropped.
    pub(crate) fn spawn(node: &mut Node) -> Result<Self> {
        let weighted = node.publisher::<own::StereoRanges>("surefoot/stereo_ranges", 10)?;
        let plain = node.publisher::<own::Ranges>("surefoot/ranges", 10)?;
        let images = node.publisher::<Image>("surefoot/depth_image", 1)?;
        let (frames, waiting) = sync_channel::<(StereoFrame, String)>(1);
        node.worker(move || {
            let mut stereo = DenseStereo::default();
            for (frame, base) in waiting {
                let Some(depth) = stereo.measure(frame) else { continue };
                send(&weighted, &convert::stereo_ranges(&depth.ranges, &base));
                send(&plain, &convert::ranges(&depth.rough, &base));
                if is_heard(&images) {
                    send(&images, &convert::depth_image(&depth, &base));
                }
            }
        });
        Ok(Self { frames, shed: 0, board: node.board.clone() })
    }

    /// The frame is shed if another still waits.
    pub(crate) fn offer(&mut self, frame: StereoFrame, base_frame: &str) {
        self.shed += u64::from(self.frames.try_send((frame, base_frame.to_owned())).is_err());
        self.board.set_value("shed stereo frames", self.shed);
    }
}
