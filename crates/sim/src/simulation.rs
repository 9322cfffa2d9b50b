//! A scenario's measurements and truth.

use surefoot_geometry::{Manifold, Pose, Vec3, stack};
use surefoot_io::Urdf;
use surefoot_types::{
    CameraRig, FootForce, Image, ImuRig, ImuSample, JointSample, Leg, LidarRig, PlacedScan, Point,
    RangeLimits, Rig, Scan, SensorModel, Stamp, StampedPose,
};

use crate::gait::Walk;
use crate::legs::{self, Trot};
use crate::world::{Ray, World};
use crate::{Scenario, camera, depth, gaussian, gaussian_vector, imu, in_parallel, lidar};

/// A scenario that is ready to be measured.
pub struct Simulation {
    pub(crate) scenario: Scenario,
    pub(crate) world: World,
    walk: Walk,
    /// The LiDAR's true mount.
    pub lidar: LidarRig,
    /// The IMU's true mount and noise.
    pub imu: ImuRig,
    /// The cameras' true mounts and lenses.
    pub cameras: Vec<CameraRig>,
    /// The depth camera's true mount and lens.
    pub depth: Option<CameraRig>,
    /// The event cameras' true mounts and lenses.
    pub event_pair: Option<[CameraRig; 2]>,
    /// The legs whose joints are published.
    pub legs: Vec<Leg>,
    /// Each camera's direction at each pixel.
    rays: Vec<Vec<Option<Vec3>>>,
}

impl Simulation {
    /// When every simulation starts.
    pub const START: Stamp = Stamp(1_750_000_000_000_000_000);

    /// Builds the scenario's place and rig. Each mount is a little off its drawing, as on a real robot.
    pub fn new(scenario: Scenario) -> Self {
        let (world, route) = scenario.place.build(&scenario);
        let mut rng = crate::random(scenario.seed, "mounts", 0);
        let urdf = Urdf::from_text(scenario.gait.urdf());
        let mut mount = |link: &str| {
            let tolerance = stack(&gaussian_vector(&mut rng, 0.01), &gaussian_vector(&mut rng, 0.003));
            urdf.as_ref().and_then(|urdf| urdf.mount(link)).unwrap_or_default().retract(tolerance.as_slice())
        };
        let lidar = LidarRig { base_from_lidar: mount("lidar"), ..LidarRig::default() };
        let imu = ImuRig { base_from_imu: mount("imu"), noise: imu::NOISE };
        let camera =
            |(index, intrinsics)| CameraRig { base_from_camera: mount(&format!("cam{index}")), intrinsics };
        let cameras: Vec<CameraRig> = scenario.cameras.lenses().into_iter().enumerate().map(camera).collect();
        let has_depth = scenario.has_depth && !cameras.is_empty();
        Self {
            depth: has_depth
                .then(|| CameraRig { base_from_camera: mount("depth"), intrinsics: depth::intrinsics() }),
            event_pair: scenario.has_events.then(|| {
                ["cam0", "cam1"].map(|link| CameraRig {
                    base_from_camera: mount(link),
                    intrinsics: crate::events::intrinsics(),
                })
            }),
            rays: cameras.iter().map(|camera| camera::rays(&camera.intrinsics)).collect(),
            lidar,
            imu,
            cameras,
            legs: urdf.filter(|_| scenario.has_legs).map(|urdf| urdf.legs()).unwrap_or_default(),
            walk: Walk { route, gait: scenario.gait, standing: scenario.standing },
            world,
            scenario,
        }
    }

    /// In s.
    pub fn duration(&self) -> f64 {
        self.walk.duration().min(self.scenario.seconds)
    }

    /// Its LiDAR, IMU and cameras.
    pub fn rig(&self) -> Rig {
        let mut rig = Rig::default();
        rig.add(self.lidar.base_from_lidar, SensorModel::Lidar(RangeLimits::default()));
        rig.add(self.imu.base_from_imu, SensorModel::Imu(self.imu.noise));
        for camera in &self.cameras {
            rig.add(camera.base_from_camera, SensorModel::Camera(camera.intrinsics));
        }
        rig
    }

    /// The true pose.
    pub fn world_from_base(&self, stamp: Stamp) -> Pose {
        self.walk.world_from_base(stamp.since(Self::START))
    }

    /// The true poses at the IMU's rate.
    pub fn truth(&self) -> Vec<StampedPose> {
        self.stamps(imu::RATE).map(|stamp| StampedPose { stamp, pose: self.world_from_base(stamp) }).collect()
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

    /// The legs' joints, each time with the force on each foot as a sensor would count it.
    pub fn joint_samples(&self) -> impl Iterator<Item = (JointSample, Vec<FootForce>)> {
        let mut rng = crate::random(self.scenario.seed, "joints", 0);
        self.stamps(legs::RATE).take_while(|_| !self.legs.is_empty()).map(move |stamp| {
            let state = |(index, leg)| {
                let trot =
                    Trot { walk: &self.walk, world: &self.world, leg, index, seed: self.scenario.seed };
                let (state, force) = trot.state(stamp.since(Self::START), &mut rng);
                (state, FootForce { stamp, leg: index, force: 40.0 + 7.0 * force + gaussian(&mut rng, 5.0) })
            };
            let (legs, forces) = self.legs.iter().enumerate().map(state).unzip();
            (JointSample { stamp, legs }, forces)
        })
    }

    /// What one in `every` of the LiDAR's firings would see if it took no time to sweep.
    pub fn instant_scan(&self, stamp: Stamp, every: usize) -> PlacedScan {
        let time = stamp.since(Self::START);
        PlacedScan {
            stamp,
            points: self
                .sweep(time, (1e3 * time) as usize, every, |_| time)
                .iter()
                .map(|point| point.position)
                .collect(),
        }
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
        let CameraRig { base_from_camera, intrinsics } = &self.cameras[camera];
        let [dusk, dawn] = self.scenario.darkness;
        let is_dark = (dusk..dawn).contains(&time) && (base_from_camera * Vec3::z()).x > 0.7;
        let shot = camera::Shot {
            world: &self.world,
            passer_by: self.scenario.place.passer_by(time),
            world_from_camera: self.walk.world_from_base(time) * base_from_camera,
            exposure: if is_dark { 0.01 } else { 1.0 + 0.3 * (1.3 * time + camera as f64).sin() },
        };
        let pixels = shot.render(
            &self.rays[camera],
            intrinsics,
            &mut crate::random(self.scenario.seed, "camera", index),
        );
        Image { stamp: Self::START.plus(time), camera, width: intrinsics.size[0], pixels }
    }

    fn scan(&self, index: usize) -> Scan {
        let start = 0.021 + index as f64 * lidar::PERIOD;
        let duration = lidar::PERIOD * (1.0 - 1.0 / self.scenario.lidar.shape().0 as f64);
        Scan {
            start: Self::START.plus(start),
            duration,
            points: self.sweep(start, index, 1, |elapsed| start + elapsed),
        }
    }

    /// The returns of one firing in `every`. `time_of` says when the world is as each firing finds it.
    fn sweep(&self, start: f64, index: usize, every: usize, time_of: impl Fn(f64) -> f64) -> Vec<Point> {
        let model = self.scenario.lidar;
        let (firings, beams) = model.shape();
        let mut rng = crate::random(self.scenario.seed, "lidar", index);
        let interval = lidar::PERIOD / firings as f64;
        let mut points = Vec::new();
        for elapsed in (0..firings).step_by(every).map(|firing| firing as f64 * interval) {
            let sensor = self.walk.world_from_base(time_of(elapsed)) * self.lidar.base_from_lidar;
            let passer_by = self.scenario.place.passer_by(time_of(elapsed));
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
        points
    }
}
