//! The `lidar_odometry` node: one stage for each LiDAR.

use r2r::surefoot_msgs::msg as own;
use r2r::{Publisher, PublisherUntyped, QosProfile};
use surefoot_geometry::Pose;
use surefoot_io::message::cloud::{Cloud, Field};
use surefoot_io::{Message, Plan, Survey};
use surefoot_lidar::{LidarOdometry, Notice, Output, Tracked};
use surefoot_types::{
    Calibration, Finding, Measurement, PlacedScan, Ranges, SensorEstimate, SensorId, SensorKind, Stamp,
};

use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::intake::Host;
use crate::node::Node;
use crate::{calibration, front_ends};

/// A break in tracking stays in the diagnostics for this many seconds.
const BREAK_SHOWN: f64 = 10.0;

/// Runs the `lidar_odometry` node.
pub fn lidar_odometry(node: &mut Node) -> Result<()> {
    let host = LidarHost { lidars: Vec::new(), outlets: Outlets::new(node)? };
    let settings = node.settings()?;
    front_ends::run(node, settings, SensorKind::Lidar, host)
}

struct LidarHost {
    /// In the rig's order.
    lidars: Vec<Lidar>,
    outlets: Outlets,
}

/// One LiDAR's stage, and what its messages say of it.
struct Lidar {
    stage: LidarOdometry,
    id: SensorId,
    topic: String,
    frame: String,
    base_frame: String,
    body_frame: String,
    /// As they were given.
    body_from_lidar: Pose,
    /// When tracking last had to begin again, while that is shown.
    broke_off: Option<Stamp>,
    findings: Vec<Finding>,
}

impl Lidar {
    /// The first LiDAR has the topics and the diagnostics' keys of a rig with only one.
    fn is_first(&self) -> bool {
        self.id.index == 0
    }

    fn key(&self, name: &str) -> String {
        if self.is_first() { name.to_owned() } else { format!("{name} {}", self.topic) }
    }
}

impl Host for LidarHost {
    type Incoming = Calibration;

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.lidars.clear();
        self.extend(plan);
    }

    fn extend(&mut self, plan: &Plan) {
        let imu = plan.rig.imu();
        let lidars = plan.rig.lidars().into_iter().zip(plan.rig.body_from(SensorKind::Lidar));
        for (index, (rig, body_from_lidar)) in lidars.enumerate().skip(self.lidars.len()) {
            let id = SensorId::lidar(index);
            self.lidars.push(Lidar {
                id,
                topic: plan.topic(id).unwrap_or_default().to_owned(),
                frame: plan.frame(id).unwrap_or_default().to_owned(),
                base_frame: plan.base_frame.clone(),

                body_frame: plan.body_frame().to_owned(),
                body_from_lidar,
                broke_off: None,
                findings: Vec::new(),
                stage: LidarOdometry::new(rig, imu.as_ref()).with_mode(plan.rig.calibration.mode),
            });
        }
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Calibration)> {
        Some((None, calibration::decode(message)?))
    }

    fn receive(&mut self, calibration: Calibration) {
        self.lidars.iter_mut().for_each(|lidar| lidar.stage.adjust(&calibration, lidar.id));
    }

    fn take_findings(&mut self) -> Vec<Finding> {
        self.lidars.iter_mut().flat_map(|lidar| lidar.findings.drain(..)).collect()
    }

    fn measure(&mut self, measurement: Measurement) {
        match measurement {
            Measurement::Scan(index, scan) => {
                if let Some(lidar) = self.lidars.get_mut(index) {
                    let outputs = lidar.stage.push_scan(scan);
                    self.outlets.publish(lidar, outputs);
                }
            }
            Measurement::Imu(sample) => {
                for lidar in &mut self.lidars {
                    let outputs = lidar.stage.push_imu(sample);
                    self.outlets.publish(lidar, outputs);
                }
            }
            _ => {}
        }
    }
}

struct Outlets {
    first_poses: Publisher<own::AnchoredPose>,
    first_descriptor_scans: Publisher<own::Outline>,
    first_scans: PublisherUntyped,
    further_poses: Publisher<own::SensorPose>,
    further_descriptor_scans: Publisher<own::SensorOutline>,
    ranges: Publisher<own::Ranges>,
    clocks: Publisher<own::Calibration>,
    board: Board,
}

impl Outlets {
    fn new(node: &mut Node) -> Result<Self> {
        let qos = QosProfile::default().keep_last(5);
        Ok(Self {
            first_poses: node.publisher("surefoot/lidar_pose", 100)?,
            first_descriptor_scans: node.publisher("surefoot/outline", 10)?,
            first_scans: node.ros.create_publisher_untyped(
                "surefoot/scan",
                "sensor_msgs/msg/PointCloud2",
                qos,
            )?,
            further_poses: node.publisher("surefoot/sensor_poses", 100)?,
            further_descriptor_scans: node.publisher("surefoot/sensor_outlines", 10)?,
            ranges: node.publisher("surefoot/ranges", 10)?,
            clocks: calibration::front_end_publisher(node)?,
            board: node.board.clone(),
        })
    }

    fn publish(&self, lidar: &mut Lidar, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Tracked(tracked) => {
                    self.publish_pose(lidar, &tracked);
                    self.post_tracking(lidar, &tracked);
                }
                Output::Deskewed(scan) => self.publish_scan(lidar, scan),
                Output::DescriptorScan(scan) => self.publish_descriptor_scan(lidar, &scan),
                Output::Clock { stamp, offset, sigma } => {
                    let own = SensorEstimate {
                        given: lidar.stage.base_from_lidar(),
                        ..SensorEstimate::of_clock(lidar.id, offset, sigma)
                    };
                    send(
                        &self.clocks,
                        &convert::calibration(
                            &Calibration { stamp, knock: None, sensors: vec![own] },
                            &lidar.base_frame,
                        ),
                    );
                }
                Output::Notice(notice) => self.post_notice(lidar, &notice),
                Output::Fault(fault) => lidar.findings.push(Finding { sensor: lidar.id, fault }),
            }
        }
    }

    fn publish_pose(&self, lidar: &Lidar, tracked: &Tracked) {
        let pose = convert::anchored_pose(&tracked.anchored, &lidar.body_frame, &lidar.body_from_lidar);
        if lidar.is_first() {
            send(&self.first_poses, &pose);
        } else {
            send(&self.further_poses, &own::SensorPose { sensor: lidar.id.to_string(), pose });
        }
    }

    fn publish_descriptor_scan(&self, lidar: &Lidar, scan: &PlacedScan) {
        let outline = convert::outline(scan, &lidar.frame);
        if lidar.is_first() {
            send(&self.first_descriptor_scans, &outline);
        } else {
            send(
                &self.further_descriptor_scans,
                &own::SensorOutline { sensor: lidar.id.to_string(), outline },
            );
        }
    }

    fn publish_scan(&self, lidar: &Lidar, scan: PlacedScan) {
        if lidar.is_first()
            && self.first_scans.get_inter_process_subscription_count().is_ok_and(|count| count > 0)
        {
            let bytes: Vec<u8> =
                scan.points.as_flattened().iter().flat_map(|value| value.to_le_bytes()).collect();
            let cloud = Cloud::new(scan.stamp, &lidar.frame, Field::xyz(0), size_of::<[f32; 3]>(), &bytes);
            let _ = self.first_scans.publish_raw(&Message::cloud("", scan.stamp, &cloud).data);
        }
        if is_heard(&self.ranges) {
            send(
                &self.ranges,
                &convert::ranges(&Ranges::of_scan(scan, lidar.stage.base_from_lidar()), &lidar.base_frame),
            );
        }
    }

    fn post_tracking(&self, lidar: &mut Lidar, tracked: &Tracked) {
        let board = &self.board;
        let counts = lidar.stage.counts();
        board.set_value(&lidar.key("scans used"), counts.scans_used);
        board.set_value(&lidar.key("scans empty"), counts.scans_empty);
        board.set_value(&lidar.key("scans out of order"), counts.scans_out_of_order);
        board.set_value(&lidar.key("surfels matched"), format!("{:.2}", tracked.matched));
        board.set_value(&lidar.key("blind directions"), tracked.degenerate_directions);
        if lidar.broke_off.take_if(|at| tracked.anchored.stamp.since(*at).abs() > BREAK_SHOWN).is_some() {
            board.set_warning(&lidar.key("tracking"), None);
        }
    }

    fn post_notice(&self, lidar: &mut Lidar, notice: &Notice) {
        let (Notice::LongGap(at, _) | Notice::Diverged(at)) = *notice;
        lidar.broke_off = Some(at);
        self.board.set_warning(&lidar.key("tracking"), Some(format!("{}: {notice}", lidar.topic)));
    }
}
