//! A scenario's measurements and truth.

use std::io::Write;
use std::path::Path;

use itertools::Itertools;
use rayon::prelude::*;
use surefoot_geometry::{Manifold, Pose, Vec3, stack};
use surefoot_io::export::{tum, write_whole};
use surefoot_io::{Message, bag_writer, mount_in_urdf};
use surefoot_types::{CameraRig, Image, ImuRig, ImuSample, LidarRig, Point, Rig, Scan, Stamp, StampedPose};

use crate::gait::Walk;
use crate::world::{Ray, World};
use crate::{Scenario, camera, gaussian, gaussian_vector, imu, lidar};

/// A scenario that is ready to be measured.
pub struct Simulation {
    scenario: Scenario,
    world: World,
    walk: Walk,
    /// The LiDAR's true mount.
    pub lidar: LidarRig,
    /// The IMU's true mount and noise.
    pub imu: ImuRig,
    /// The cameras' true mounts and lenses.
    pub cameras: Vec<CameraRig>,
    /// Each camera's direction at each pixel.
    rays: Vec<Vec<Option<Vec3>>>,
}

impl Simulation {
    /// When every simulation starts.
    pub const START: Stamp = Stamp(1_750_000_000_000_000_000);

    /// Builds the scenario's place and rig. Each mount is a little off its drawing, as on a real robot.
    pub fn new(scenario: Scenario) -> Self {
        let ((world, route), mut rng) =
            (scenario.place.build(scenario.seed), crate::random(scenario.seed, "mounts", 0));
        let mut mount = |link: &str| {
            let tolerance = stack(&gaussian_vector(&mut rng, 0.01), &gaussian_vector(&mut rng, 0.003));
            mount_in_urdf(scenario.gait.urdf(), link).unwrap_or_default().retract(tolerance.as_slice())
        };
        let lidar = LidarRig { base_from_lidar: mount("lidar"), ..LidarRig::default() };
        let imu = ImuRig { base_from_imu: mount("imu"), noise: imu::NOISE };
        let camera = |(index, lens)| CameraRig { base_from_camera: mount(&format!("cam{index}")), lens };
        let cameras: Vec<CameraRig> = scenario.cameras.lenses().into_iter().enumerate().map(camera).collect();
        Self {
            rays: cameras.iter().map(|camera| camera::rays(&camera.lens)).collect(),
            lidar,
            imu,
            cameras,
            walk: Walk { route, gait: scenario.gait, standing: scenario.standing },
            world,
            scenario,
        }
    }

    /// In s.
    pub fn duration(&self) -> f64 {
        self.walk.duration().min(self.scenario.seconds)
    }

    /// All its sensors.
    pub fn rig(&self) -> Rig {
        Rig {
            lidar: Some(self.lidar.clone()),
            imu: Some(self.imu.clone()),
            cameras: self.cameras.clone(),
            ..Rig::default()
        }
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
        in_parallel(count, |index| self.scan(index))
    }

    /// The images of all cameras, in order of time.
    pub fn images(&self) -> impl Iterator<Item = Image> {
        in_parallel(((self.duration() - 0.02) / camera::PERIOD) as usize * self.cameras.len(), |index| {
            self.image(index)
        })
    }

    fn image(&self, index: usize) -> Image {
        let (camera, time) =
            (index % self.cameras.len(), 0.012 + (index / self.cameras.len()) as f64 * camera::PERIOD);
        let (CameraRig { base_from_camera, lens }, [dusk, dawn]) =
            (&self.cameras[camera], self.scenario.darkness);
        let is_dark = (dusk..dawn).contains(&time) && (base_from_camera * Vec3::z()).x > 0.7;
        let shot = camera::Shot {
            world: &self.world,
            passer_by: self.scenario.place.passer_by(time),
            world_from_camera: self.walk.world_from_base(time) * base_from_camera,
            exposure: if is_dark { 0.01 } else { 1.0 + 0.3 * (1.3 * time + camera as f64).sin() },
        };
        let pixels =
            shot.render(&self.rays[camera], lens, &mut crate::random(self.scenario.seed, "camera", index));
        Image { stamp: Self::START.plus(time), camera, width: lens.size[0], pixels }
    }

    /// An image as its camera's driver publishes it.
    pub fn image_message(image: &Image) -> Message {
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
        let sensors = sensors.merge_by(self.images().map(|image| Self::image_message(&image)), |a, b| {
            a.received <= b.received
        });
        let description = Message::robot_description(Self::START, self.scenario.gait.urdf());
        [Message::static_transforms(Self::START, "base_link", &mounts), description]
            .into_iter()
            .chain(sensors)
    }

    /// Writes `bag/` with these messages, Kalibr's `imu.yaml` and `camchain.yaml`, and `truth/trajectory.tum` into a folder.
    pub fn write(
        &self,
        folder: &Path,
        messages: impl IntoIterator<Item = Message>,
    ) -> surefoot_io::Result<()> {
        bag_writer::write_bag(&folder.join("bag"), messages)?;
        write_whole(&folder.join("truth/trajectory.tum"), |file| tum::write(file, &self.truth()))?;
        if !self.cameras.is_empty() {
            write_whole(&folder.join("camchain.yaml"), |file| {
                camera::write_camchain(file, &self.cameras, &self.imu.base_from_imu)
            })?;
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

/// The first `count` results of `make` in order, computed a few at a time on all cores.
fn in_parallel<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> impl Iterator<Item = T> {
    (0..count)
        .step_by(12)
        .flat_map(move |first| (first..count.min(first + 12)).into_par_iter().map(&make).collect::<Vec<_>>())
}
