//! A simulation as its drivers would publish it, and as a bag.

use std::io::Write;
use std::path::Path;

use itertools::Itertools;
use surefoot_geometry::Pose;
use surefoot_io::export::{tum, write_whole};
use surefoot_io::message::joints::JointState;
use surefoot_io::{Message, bag_writer};
use surefoot_types::{Events, Image, JointSample, Scan};

use crate::{DepthFrame, Simulation, camera, depth, imu};

impl Simulation {
    /// All messages, in the order received.
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        let mut mounts = vec![("lidar", self.lidar.base_from_lidar), ("imu", self.imu.base_from_imu)];
        let mut streams: Vec<Box<dyn Iterator<Item = Message>>> = vec![
            Box::new(
                self.imu_samples().map(|sample| Message::imu("/imu", sample.stamp, "imu", &sample.reading)),
            ),
            Box::new(self.scans().map(|scan| self.scan_message(&scan))),
            Box::new(self.images().map(|image| Self::image_message(&image))),
            Box::new(
                self.joint_samples()
                    .map(|(sample, _)| Message::joints("/joint_states", &self.joint_state(&sample))),
            ),
        ];
        mounts.extend(self.depth.as_ref().map(|camera| ("depth", camera.base_from_camera)));
        streams.push(Box::new(self.depth_frames().flat_map(DepthFrame::messages)));
        mounts.extend(
            ["event0", "event1"]
                .into_iter()
                .zip(self.event_pair.iter().flatten().map(|camera| camera.base_from_camera)),
        );
        streams.push(Box::new(self.events().map(|events| self.events_message(&events))));
        if self.scenario.navigates {
            mounts.push(("antenna", Pose::from(Self::ANTENNA)));
            streams.push(Box::new(
                self.external_poses()
                    .map(|pose| Message::odometry("/odom", pose.stamp, "base_link", &pose.odom_from_base)),
            ));
            streams.push(Box::new(self.fixes().map(|fix| Message::fix("/fix", "antenna", &fix))));
        }
        let description = Message::robot_description(Self::START, self.scenario.gait.urdf());
        [Message::static_transforms(Self::START, "base_link", &mounts), description].into_iter().chain(
            streams.into_iter().kmerge_by(|a, b| (a.received, &a.topic.name) < (b.received, &b.topic.name)),
        )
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
    fn image_message(image: &Image) -> Message {
        let name = format!("cam{}", image.camera);
        let message = Message::image(
            &format!("/{name}/image_raw"),
            image.stamp,
            &name,
            "mono8",
            [image.width; 2],
            &image.pixels,
        );
        Message { received: image.stamp.plus(0.015), ..message }
    }

    /// Events as their camera's driver publishes them.
    pub fn events_message(&self, own: &Events) -> Message {
        let name = format!("event{}", own.camera);
        Message::events(
            &format!("/{name}/events"),
            own.until,
            &name,
            crate::events::intrinsics().size,
            &own.events,
        )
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
        let framed =
            self.cameras.iter().enumerate().map(|(index, camera)| (format!("/cam{index}/image_raw"), camera));
        let pair = self
            .event_pair
            .iter()
            .flatten()
            .enumerate()
            .map(|(index, camera)| (format!("/event{index}/events"), camera));
        let cameras: Vec<_> = framed.chain(pair).collect();
        if !cameras.is_empty() {
            write_whole(&folder.join("camchain.yaml"), |file| {
                camera::write_camchain(file, &cameras, &self.imu.base_from_imu)
            })?;
        }
        if self.depth.is_some() {
            write_whole(&folder.join("rig.yaml"), |file| file.write_all(depth::CLASSES.as_bytes()))?;
        }
        let noise = self.imu.noise;
        write_whole(&folder.join("imu.yaml"), |file| {
            writeln!(file, "rostopic: /imu\nupdate_rate: {:.1}", imu::RATE)?;
            writeln!(
                file,
                "gyroscope_noise_density: {}\ngyroscope_random_walk: {}",
                noise.gyro, noise.gyro_walk
            )?;
            writeln!(
                file,
                "accelerometer_noise_density: {}\naccelerometer_random_walk: {}",
                noise.accel, noise.accel_walk
            )
        })
    }
}
