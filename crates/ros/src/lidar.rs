//! The `lidar_odometry` node.

use r2r::surefoot_msgs::msg as own;
use r2r::{Publisher, PublisherUntyped, QosProfile};
use surefoot_geometry::Pose;
use surefoot_io::message::cloud::{Cloud, Field};
use surefoot_io::{Message, Plan, Sensor, Survey};
use surefoot_lidar::{LidarOdometry, Notice, Output};
use surefoot_types::{Measurement, Ranges, Stamp};

use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::front_ends::{body_frame, frame_of, run};
use crate::intake::Host;
use crate::node::Node;

/// A break in tracking is shown for this many seconds.
const BREAK_SHOWN: f64 = 10.0;

/// Runs the `lidar_odometry` node.
pub fn lidar_odometry(node: &mut Node) -> Result<()> {
    let scans = node.ros.create_publisher_untyped(
        "surefoot/scan",
        "sensor_msgs/msg/PointCloud2",
        QosProfile::default().keep_last(5),
    )?;
    let host = LidarHost {
        poses: node.publisher("surefoot/lidar_pose", 100)?,
        outlines: node.publisher("surefoot/outline", 10)?,
        ranges: node.publisher("surefoot/ranges", 10)?,
        scans,
        broke_off: None,
        board: node.board.clone(),
        session: None,
    };
    let settings = node.settings()?;
    run(node, settings, Sensor::Lidar, host)
}

struct LidarHost {
    poses: Publisher<own::AnchoredPose>,
    outlines: Publisher<own::Outline>,
    ranges: Publisher<own::Ranges>,
    scans: PublisherUntyped,
    broke_off: Option<Stamp>,
    board: Board,
    session: Option<LidarSession>,
}

struct LidarSession {
    stage: LidarOdometry,
    body_frame: String,
    lidar_frame: String,
    body_from_lidar: Pose,
    base: (String, Pose),
}

impl Host for LidarHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        self.session =
            plan.rig.lidars().pop().zip(plan.rig.body_from(surefoot_types::SensorKind::Lidar).pop()).map(
                |(lidar, body_from_lidar)| LidarSession {
                    base: (plan.base_frame.clone(), lidar.base_from_lidar),
                    stage: LidarOdometry::new(lidar, plan.rig.imu().as_ref()),
                    body_frame: body_frame(plan, survey),
                    lidar_frame: frame_of(survey, plan.lidar_topic()).unwrap_or_default(),
                    body_from_lidar,
                },
            );
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some(LidarSession { stage, body_frame, lidar_frame, body_from_lidar, base }) = &mut self.session
        else {
            return;
        };
        let outputs = match measurement {
            Measurement::Scan(_, scan) => stage.push_scan(scan),
            Measurement::Imu(sample) => stage.push_imu(sample),
            _ => return,
        };
        for output in outputs {
            match output {
                Output::Tracked(tracked) => {
                    send(
                        &self.poses,
                        &convert::anchored_pose(&tracked.anchored, body_frame, body_from_lidar),
                    );
                    let counts = stage.counts();
                    self.board.set_value("scans used", counts.scans_used);
                    self.board.set_value("scans empty", counts.scans_empty);
                    self.board.set_value("scans out of order", counts.scans_out_of_order);
                    if self
                        .broke_off
                        .take_if(|at| tracked.anchored.stamp.since(*at).abs() > BREAK_SHOWN)
                        .is_some()
                    {
                        self.board.set_warning("tracking", None);
                    }
                    self.board.set_value("surfels matched", format!("{:.2}", tracked.matched));
                    self.board.set_value("blind directions", tracked.degenerate_directions);
                }
                Output::Deskewed(scan) => {
                    if self.scans.get_inter_process_subscription_count().is_ok_and(|count| count > 0) {
                        let bytes: Vec<u8> =
                            scan.points.as_flattened().iter().flat_map(|value| value.to_le_bytes()).collect();
                        let cloud = Cloud::new(scan.stamp, lidar_frame, Field::xyz(0), 12, &bytes);
                        let _ = self.scans.publish_raw(&Message::cloud("", scan.stamp, &cloud).data);
                    }
                    if is_heard(&self.ranges) {
                        send(&self.ranges, &convert::ranges(&Ranges::of_scan(scan, base.1), &base.0));
                    }
                }
                Output::DescriptorScan(scan) => send(&self.outlines, &convert::outline(&scan, lidar_frame)),
                Output::Notice(notice @ (Notice::LongGap(at, _) | Notice::Diverged(at))) => {
                    self.broke_off = Some(at);
                    self.board.set_warning("tracking", Some(notice.to_string()));
                }
                Output::Notice(notice) => self.board.set_warning("gyro", Some(notice.to_string())),
            }
        }
    }
}
