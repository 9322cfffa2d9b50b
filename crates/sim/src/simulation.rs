//! A scenario's measurements and truth.

use surefoot_geometry::{Manifold, Pose, Vec3, stack};
use surefoot_io::Urdf;
use surefoot_types::{
    BodyBox, CameraRig, FootForce, Image, ImuRig, ImuSample, JointSample, Leg, LidarRig, PlacedScan, Point,
    RangeLimits, Rig, Scan, SensorModel, Stamp, StampedPose,
};

use crate::CameraSet;
use crate::gait::Walk;
use crate::legs::{self, Trot};
use crate::parallel::in_parallel;
use crate::random::{self, gaussian, gaussian_vector};
use crate::world::{Block, Movers, Ray, World};
use crate::{Scenario, camera, imu, lidar};

/// The standard deviation of a sensor's true orientation from the URDF's, about each axis, in rad.
const EXTRINSIC_ROTATION_SIGMA: f64 = 0.01;
/// The standard deviation of a sensor's true position from the URDF's, along each axis, in m.
const EXTRINSIC_TRANSLATION_SIGMA: f64 = 0.003;
/// The time of the first image, in s. Cameras and LiDAR are not synchronised.
const FIRST_IMAGE: f64 = 0.012;
/// The start of the first sweep, in s.
const FIRST_SWEEP: f64 = 0.021;
/// The exposure of a camera in the dark, where 1 is normal. Its image is little more than noise.
const DARK_EXPOSURE: f64 = 0.01;
/// A camera looks ahead if the cosine between its axis and the base's x is above this: about 45°.
const AHEAD_COSINE: f64 = 0.7;
/// A companion's depth, width and height, in m.
const COMPANION_SIZE: Vec3 = Vec3::new(0.28, 0.46, 1.7);

/// A scenario that is ready to be measured.
pub struct Simulation {
    pub(crate) scenario: Scenario,
    pub(crate) world: World,
    pub(crate) walk: Walk,
    /// The LiDAR's true extrinsics.
    pub lidar: LidarRig,
    /// The IMU's true extrinsics and noise.
    pub imu: ImuRig,
    /// The cameras' true extrinsics and intrinsics.
    pub cameras: Vec<CameraRig>,
    /// The depth camera's true extrinsics and intrinsics.
    pub depth: Option<CameraRig>,
    /// The event cameras' true extrinsics and intrinsics.
    pub event_pair: Option<[CameraRig; 2]>,
    /// The legs whose joints are published.
    pub legs: Vec<Leg>,
    /// Each camera's bearing at each pixel.
    bearings: Vec<Vec<Option<Vec3>>>,
}

impl Simulation {
    /// When every simulation starts.
    pub const START: Stamp = Stamp(1_750_000_000_000_000_000);

    /// Builds the scenario's place and rig. As on a real robot, the true extrinsics are a little off the URDF's.
    pub fn new(scenario: Scenario) -> Self {
        let (world, route) = scenario.place.build(scenario.seed, scenario.laps, scenario.chest);
        let urdf = Urdf::from_text(scenario.gait.urdf());
        let mut rng = random::generator(scenario.seed, "mounts", 0);
        // Each call draws from `rng`, so a new sensor must come last to leave the others as they are.
        let mut extrinsics = |link: &str| {
            let rotation = gaussian_vector(&mut rng, EXTRINSIC_ROTATION_SIGMA);
            let translation = gaussian_vector(&mut rng, EXTRINSIC_TRANSLATION_SIGMA);
            let nominal = urdf.as_ref().and_then(|urdf| urdf.root_from_link(link)).unwrap_or_default();
            nominal.retract(stack(&rotation, &translation).as_slice())
        };
        let lidar = LidarRig { base_from_lidar: extrinsics("lidar"), ..LidarRig::default() };
        let imu = ImuRig { base_from_imu: extrinsics("imu"), noise: imu::NOISE };
        let mut camera_at =
            |link: &str, intrinsics| CameraRig { base_from_camera: extrinsics(link), intrinsics };
        let mut cameras = Vec::new();
        for (index, intrinsics) in scenario.cameras.intrinsics().into_iter().enumerate() {
            cameras.push(camera_at(&format!("cam{index}"), intrinsics));
        }
        let has_depth = scenario.has_depth && !cameras.is_empty();
        let depth = has_depth.then(|| camera_at("depth", camera::depth_intrinsics()));
        let event_pair = scenario.has_events.then(|| match &cameras[..] {
            [left, right] if scenario.cameras == CameraSet::EventPixels => [left.clone(), right.clone()],
            _ => ["cam0", "cam1"].map(|link| camera_at(link, camera::event_intrinsics())),
        });
        Self {
            bearings: cameras.iter().map(|camera| camera::bearings(&camera.intrinsics)).collect(),
            lidar,
            imu,
            cameras,
            depth,
            event_pair,
            legs: urdf.filter(|_| scenario.has_legs).map(|urdf| urdf.legs()).unwrap_or_default(),
            walk: Walk { route, gait: scenario.gait, standing: scenario.standing, halt: scenario.halt },
            world,
            scenario,
        }
    }

    /// In s.
    pub fn duration(&self) -> f64 {
        self.walk.duration().min(self.scenario.seconds)
    }

    /// Stamps from the start of the walk to its end, at a rate in Hz.
    pub(crate) fn stamps(&self, rate: f64) -> impl Iterator<Item = Stamp> + use<> {
        (0..=(self.duration() * rate) as u32).map(move |index| Self::START.plus(f64::from(index) / rate))
    }

    /// The true rig of its LiDAR, IMU and frame cameras.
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

    /// The pose within the place, which is the true one unless the place has been on a ride.
    pub fn place_from_base(&self, stamp: Stamp) -> Pose {
        self.walk.place_from_base(stamp.since(Self::START))
    }

    /// The passer-by, the companion and the load, at a time in s.
    pub(crate) fn movers(&self, time: f64) -> Movers {
        let companion = self.scenario.companion.map(|lead| {
            let feet = self.walk.ground_ahead(time, lead);
            let way = self.walk.ground_ahead(time, lead + COMPANION_SIZE.x) - feet;
            Block::turned(feet + Vec3::z() * COMPANION_SIZE.z / 2.0, COMPANION_SIZE, way.y.atan2(way.x))
        });
        let load = self.scenario.load.map(|BodyBox { min, max }| {
            Block::placed(&(self.walk.place_from_base(time) * Pose::from((min + max) / 2.0)), max - min)
        });
        Movers([self.scenario.place.passer_by(time), companion, load].into_iter().flatten().collect())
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

    /// The legs' joints, each sample with the uncalibrated readings of the feet's force sensors.
    pub fn joint_samples(&self) -> impl Iterator<Item = (JointSample, Vec<FootForce>)> {
        let mut rng = random::generator(self.scenario.seed, "joints", 0);
        self.stamps(legs::RATE).take_while(|_| !self.legs.is_empty()).map(move |stamp| {
            let state = |(index, leg)| {
                let trot =
                    Trot { walk: &self.walk, world: &self.world, leg, index, seed: self.scenario.seed };
                let (state, force) = trot.measure(stamp.since(Self::START), &mut rng);
                (state, FootForce { stamp, leg: index, force })
            };
            let (legs, forces) = self.legs.iter().enumerate().map(state).unzip();
            (JointSample { stamp, legs }, forces)
        })
    }

    /// A scan without motion distortion, as if the sweep took no time. It keeps one firing in `every`.
    pub fn instant_scan(&self, stamp: Stamp, every: usize) -> PlacedScan {
        let time = stamp.since(Self::START);
        let points = self.sweep(time, (1e3 * time) as usize, every, |_| time);
        PlacedScan { stamp, points: points.iter().map(|point| point.position).collect() }
    }

    /// The LiDAR's scans.
    pub fn scans(&self) -> impl Iterator<Item = Scan> {
        let count = ((self.duration() - 0.03) / lidar::PERIOD) as usize;
        in_parallel(count, |index| self.scan(index))
    }

    /// The images of all cameras, in order of time.
    pub fn images(&self) -> impl Iterator<Item = Image> {
        let frames = ((self.duration() - 0.02) / camera::PERIOD) as usize;
        in_parallel(frames * self.cameras.len(), |index| self.image(index))
    }

    /// `index` counts the images of all cameras together.
    fn image(&self, index: usize) -> Image {
        let camera = index % self.cameras.len();
        let time = FIRST_IMAGE + (index / self.cameras.len()) as f64 * camera::PERIOD;
        let CameraRig { base_from_camera, intrinsics } = &self.cameras[camera];
        let [dusk, dawn] = self.scenario.darkness;
        let is_dark = (dusk..dawn).contains(&time) && (base_from_camera * Vec3::z()).x > AHEAD_COSINE;
        // Each camera's automatic exposure wanders on its own.
        let auto_exposure = 1.0 + 0.3 * (1.3 * time + camera as f64).sin();
        let optics = self.scenario.optics;
        let taken = time + if camera == 1 { optics.second_camera_delay } else { 0.0 };
        let view_at = |taken: f64| camera::View {
            world: &self.world,
            movers: self.movers(taken),
            world_from_camera: optics
                .instants()
                .into_iter()
                .map(|after| self.walk.place_from_base(taken + after) * base_from_camera)
                .collect(),
            base_from_camera: *base_from_camera,
            optics,
            exposure: if is_dark { DARK_EXPOSURE } else { auto_exposure },
        };
        let mut rng = random::generator(self.scenario.seed, "camera", index);
        let bearings = &self.bearings[camera];
        let bands = if optics.readout > 0.0 { intrinsics.size[1] } else { 1 };
        let render = |(band, bearings): (usize, &[Option<Vec3>])| {
            view_at(taken + optics.readout * ((band as f64 + 0.5) / bands as f64 - 0.5))
                .render(bearings, intrinsics, &mut rng)
        };
        let pixels = bearings.chunks(bearings.len() / bands).enumerate().flat_map(render).collect();
        Image { stamp: Self::START.plus(time), camera, width: intrinsics.size[0], pixels, event_share: 0.0 }
    }

    fn scan(&self, index: usize) -> Scan {
        let start = FIRST_SWEEP + index as f64 * lidar::PERIOD;
        let duration = lidar::PERIOD * (1.0 - 1.0 / self.scenario.lidar.firings() as f64);
        Scan {
            start: Self::START.plus(start),
            duration,
            points: self.sweep(start, index, 1, |elapsed| start + elapsed),
        }
    }

    /// The returns of one firing in `every`, in a sweep that begins at `start`. `index` seeds their noise.
    ///
    /// `scene_time` maps the seconds since `start` to the time at which the robot and the movers are placed.
    fn sweep(&self, start: f64, index: usize, every: usize, scene_time: impl Fn(f64) -> f64) -> Vec<Point> {
        let model = self.scenario.lidar;
        let mut rng = random::generator(self.scenario.seed, "lidar", index);
        let interval = lidar::PERIOD / model.firings() as f64;
        let mut points = Vec::new();
        for elapsed in (0..model.firings()).step_by(every).map(|firing| firing as f64 * interval) {
            let world_from_lidar =
                self.walk.place_from_base(scene_time(elapsed)) * self.base_from_lidar(start);
            let movers = self.movers(scene_time(elapsed));
            for direction in (0..model.beams()).map(|beam| model.direction(start + elapsed, beam)) {
                let ray =
                    Ray::new(world_from_lidar.translation.vector, world_from_lidar.rotation * direction);
                let to_mover = movers.first_hit(&ray).map_or(f64::INFINITY, |(_, range)| range);
                let range = self.world.range(&ray, to_mover.min(model.max_range()));
                if range < model.max_range() {
                    let measured = range + gaussian(&mut rng, lidar::RANGE_NOISE);
                    points
                        .push(Point { position: (direction * measured).cast().into(), time: elapsed as f32 });
                }
            }
        }
        points
    }
}
