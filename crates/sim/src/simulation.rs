//! A scenario's measurements and truth.

use std::io::Write;
use std::path::Path;

use itertools::Itertools;
use rayon::prelude::*;
use surefoot_geometry::{Manifold, Pose, Rotation, Vec3, pose, stack};
use surefoot_io::export::{tum, write_whole};
use surefoot_io::{Message, bag_writer};
use surefoot_types::{ImuRig, ImuSample, LidarRig, Point, Scan, Stamp, StampedPose};

use crate::gait::Walk;
use crate::world::{Ray, World};
use crate::{Scenario, gaussian, gaussian_vector, imu, lidar};

/// A scenario that is ready to be measured.
pub struct Simulation {
    scenario: Scenario,
    world: World,
    walk: Walk,
    /// The LiDAR's true mount.
    pub lidar: LidarRig,
    /// The IMU's true mount and noise.
    pub imu: ImuRig,
}

impl Simulation {
    /// When every simulation starts.
    pub const START: Stamp = Stamp(1_750_000_000_000_000_000);

    /// Builds the scenario's place and rig.
    pub fn new(scenario: Scenario) -> Self {
        let ((world, route), mut rng) =
            (scenario.place.build(scenario.seed), crate::random(scenario.seed, "mounts", 0));
        let mut mount = |position: [f64; 3], degrees: [f64; 3]| {
            let [roll, pitch, yaw] = degrees.map(f64::to_radians);
            let tolerance = stack(&gaussian_vector(&mut rng, 0.01), &gaussian_vector(&mut rng, 0.003));
            pose(Rotation::from_euler_angles(roll, pitch, yaw), position.into()).retract(tolerance.as_slice())
        };
        Self {
            lidar: LidarRig {
                base_from_lidar: mount([0.2, 0.0, 0.16], [0.0, 10.0, 0.0]),
                ..LidarRig::default()
            },
            imu: ImuRig { base_from_imu: mount([-0.03, 0.01, 0.05], [0.0, 0.0, -90.0]), noise: imu::NOISE },
            walk: Walk { route, gait: scenario.gait, standing: scenario.standing },
            world,
            scenario,
        }
    }

    /// In s.
    pub fn duration(&self) -> f64 {
        self.walk.duration().min(self.scenario.seconds)
    }

    /// The true pose.
    pub fn world_from_base(&self, stamp: Stamp) -> Pose {
        self.walk.world_from_base(stamp.since(Self::START))
    }

    /// The true poses at the IMU's rate.
    pub fn truth(&self) -> Vec<StampedPose> {
        let stamps = (0..=(self.duration() * imu::RATE) as u32)
            .map(|index| Self::START.plus(f64::from(index) / imu::RATE));
        stamps.map(|stamp| StampedPose { stamp, pose: self.world_from_base(stamp) }).collect()
    }

    /// How far a point is from the nearest true surface, in m.
    pub fn distance_to_surface(&self, point: &Vec3) -> f64 {
        self.world.distance(point)
    }

    /// The IMU's samples.
    pub fn imu_samples(&self) -> impl Iterator<Item = ImuSample> {
        let world_from_imu = |time| self.walk.world_from_base(time) * self.imu.base_from_imu;
        let readings = imu::readings(self.scenario.seed, self.duration(), world_from_imu);
        readings.map(|(time, reading)| ImuSample::new(Self::START.plus(time), reading))
    }

    /// The LiDAR's scans.
    pub fn scans(&self) -> impl Iterator<Item = Scan> {
        let count = ((self.duration() - 0.03) / lidar::PERIOD) as usize;
        let batch = move |first: usize| {
            (first..count.min(first + 8)).into_par_iter().map(|index| self.scan(index)).collect::<Vec<_>>()
        };
        (0..count).step_by(8).flat_map(batch)
    }

    fn scan(&self, index: usize) -> Scan {
        let (model, start) = (self.scenario.lidar, 0.021 + index as f64 * lidar::PERIOD);
        let ((firings, beams), mut rng) = (model.shape(), crate::random(self.scenario.seed, "lidar", index));
        let (interval, mut points) = (lidar::PERIOD / firings as f64, Vec::new());
        for elapsed in (0..firings).map(|firing| firing as f64 * interval) {
            let sensor = self.walk.world_from_base(start + elapsed) * self.lidar.base_from_lidar;
            let passer_by = self.scenario.place.passer_by(start + elapsed);
            for direction in (0..beams).map(|beam| model.direction(start + elapsed, beam)) {
                let ray = Ray::new(sensor.translation.vector, sensor.rotation * direction);
                let limit = passer_by
                    .as_ref()
                    .and_then(|person| person.hit(&ray))
                    .unwrap_or(f64::INFINITY)
                    .min(model.reach());
                let range = self.world.cast(&ray, limit);
                if range < model.reach() {
                    let position =
                        (direction * (range + gaussian(&mut rng, lidar::RANGE_NOISE))).cast().into();
                    points.push(Point { position, time: elapsed as f32 });
                }
            }
        }
        Scan { start: Self::START.plus(start), duration: lidar::PERIOD - interval, points }
    }

    /// A scan as the LiDAR's driver publishes it.
    pub fn scan_message(&self, scan: &Scan) -> Message {
        self.scenario.lidar.message(scan)
    }

    /// All messages, in the order received.
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        let mounts = [("lidar", self.lidar.base_from_lidar), ("imu", self.imu.base_from_imu)];
        let imu = self.imu_samples().map(|sample| Message::imu("/imu", sample.stamp, "imu", &sample.reading));
        let sensors =
            imu.merge_by(self.scans().map(|scan| self.scan_message(&scan)), |a, b| a.received <= b.received);
        std::iter::once(Message::static_transforms(Self::START, "base_link", &mounts)).chain(sensors)
    }

    /// Writes `bag/` with these messages, `imu.yaml` and `truth/trajectory.tum` into a folder.
    pub fn write(
        &self,
        folder: &Path,
        messages: impl IntoIterator<Item = Message>,
    ) -> surefoot_io::Result<()> {
        bag_writer::write_bag(&folder.join("bag"), messages)?;
        write_whole(&folder.join("truth/trajectory.tum"), |file| tum::write(file, &self.truth()))?;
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
