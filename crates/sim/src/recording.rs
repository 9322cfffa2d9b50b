//! A simulation as its drivers would publish it, and as a bag.

use std::io::Write;
use std::path::Path;

use itertools::Itertools;
use surefoot_geometry::Pose;
use surefoot_io::export::kalibr::{Camera, write_camchain};
use surefoot_io::export::{tum, write_whole};
use surefoot_io::message::joints::JointState;
use surefoot_io::{Message, bag_writer};
use surefoot_types::{Events, Image, JointSample, Scan};

use crate::{DepthFrame, Simulation, camera, depth, imu, kalibr};

const IMU_TOPIC: &str = "/imu";
/// From an exposure until its image is received, in s.
const IMAGE_LATENCY: f64 = 0.015;

impl Simulation {
    /// All messages, in the order received.
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        let imu =
            self.imu_samples().map(|sample| Message::imu(IMU_TOPIC, sample.stamp, "imu", &sample.reading));
        let joints = self
            .joint_samples()
            .map(|(sample, _)| Message::joints("/joint_states", &self.joint_state(&sample)));
        let mut streams: Vec<Box<dyn Iterator<Item = Message>>> = vec![
            Box::new(imu),
            Box::new(self.scans().map(|scan| self.scan_message(&scan))),
            Box::new(self.images().map(|image| Self::image_message(&image))),
            Box::new(joints),
            Box::new(self.depth_frames().flat_map(DepthFrame::messages)),
            Box::new(self.events().map(|events| self.events_message(&events))),
        ];
        if self.scenario.navigates {
            let odometry = self
                .external_poses()
                .map(|pose| Message::odometry("/odom", pose.stamp, "base_link", &pose.odom_from_base));
            streams.push(Box::new(odometry));
            streams.push(Box::new(self.fixes().map(|fix| Message::fix("/fix", "antenna", &fix))));
        }
        let latched = [
            Message::static_transforms(Self::START, "base_link", &self.static_frames()),
            Message::robot_description(Self::START, self.scenario.gait.urdf()),
        ];
        let merged =
            streams.into_iter().kmerge_by(|a, b| (a.received, &a.topic.name) < (b.received, &b.topic.name));
        latched.into_iter().chain(merged)
    }

    /// The frames on `/tf_static`, each with its extrinsics. The frame cameras' are in the camchain instead.
    fn static_frames(&self) -> Vec<(&'static str, Pose)> {
        let mut frames = vec![
            ("lidar", self.stated("lidar", &self.lidar.base_from_lidar)),
            ("imu", self.imu.base_from_imu),
        ];
        if let Some(camera) = &self.depth {
            frames.push(("depth", self.stated("depth", &camera.base_from_camera)));
        }
        if let Some([left, right]) = &self.event_pair {
            frames.push(("event0", left.base_from_camera));
            frames.push(("event1", right.base_from_camera));
        }
        if self.scenario.navigates {
            frames.push(("antenna", Pose::from(Self::ANTENNA)));
        }
        frames
    }

    /// The joints as their driver publishes them.
    pub fn joint_state(&self, sample: &JointSample) -> JointState {
        JointState {
            stamp: sample.stamp,
            names: self.legs.iter().flat_map(|leg| &leg.joints).map(|joint| joint.name.clone()).collect(),
            positions: sample.legs.iter().flat_map(|leg| leg.positions.clone()).collect(),
            efforts: sample.legs.iter().flat_map(|leg| leg.efforts.clone().unwrap_or_default()).collect(),
        }
    }

    /// An image as its camera's driver publishes it.
    pub fn image_message(image: &Image) -> Message {
        let topic = image_topic(image.camera);
        let frame = format!("cam{}", image.camera);
        let message = Message::image(&topic, image.stamp, &frame, "mono8", [image.width; 2], &image.pixels);
        Message { received: image.stamp.plus(IMAGE_LATENCY), ..message }
    }

    /// Events as their camera's driver publishes them.
    pub fn events_message(&self, packet: &Events) -> Message {
        let frame = format!("event{}", packet.camera);
        let size = camera::event_intrinsics().size;
        Message::events(&events_topic(packet.camera), packet.until, &frame, size, &packet.events)
    }

    /// A scan as the LiDAR's driver publishes it.
    pub fn scan_message(&self, scan: &Scan) -> Message {
        self.scenario.lidar.message(scan)
    }

    /// Writes `bag/` with these messages, Kalibr's `imu.yaml` and `camchain.yaml`, a `rig.yaml` that names the labels,
    /// and `truth/trajectory.tum` into a folder.
    pub fn write(
        &self,
        folder: &Path,
        messages: impl IntoIterator<Item = Message>,
    ) -> surefoot_io::Result<()> {
        bag_writer::write_bag(&folder.join("bag"), messages)?;
        write_whole(&folder.join("truth/trajectory.tum"), |file| tum::write(file, &self.truth()))?;
        let cameras = self.camchain();
        if !cameras.is_empty() {
            write_whole(&folder.join("camchain.yaml"), |file| {
                write_camchain(file, &cameras, Some(&self.imu.base_from_imu))
            })?;
        }
        if self.depth.is_some() {
            write_whole(&folder.join("rig.yaml"), |file| file.write_all(depth::CLASSES.as_bytes()))?;
        }
        write_whole(&folder.join("imu.yaml"), |file| {
            kalibr::write_imu(file, IMU_TOPIC, imu::RATE, &self.imu.noise)
        })
    }

    /// The frame cameras, then the event cameras.
    fn camchain(&self) -> Vec<Camera> {
        let mut cameras = Vec::new();
        for (index, rig) in self.stated_cameras().into_iter().enumerate() {
            cameras.push(Camera { topic: image_topic(index), rig, time_offset: 0.0 });
        }
        for (index, rig) in self.event_pair.iter().flatten().enumerate() {
            cameras.push(Camera { topic: events_topic(index), rig: rig.clone(), time_offset: 0.0 });
        }
        cameras
    }
}

fn image_topic(camera: usize) -> String {
    format!("/cam{camera}/image_raw")
}

fn events_topic(camera: usize) -> String {
    format!("/event{camera}/events")
}
