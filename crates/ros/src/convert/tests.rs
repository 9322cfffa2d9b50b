//! No message from another node can panic a stage: it is refused, or the stage bears it.
#![allow(clippy::unwrap_used)]

use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::surefoot_msgs::msg as msgs;
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use surefoot_backend::{Backend, Output};
use surefoot_geometry::{Mat6, Pose, Vec3, moved};
use surefoot_graph::PoseGraph;
use surefoot_mapping::Mapper;
use surefoot_sim::{Scenario, Simulation, fuzz};
use surefoot_types::{
    AnchoredPose, Corrections, Descriptor, Feature, FrameTracks, ImuSample, Keyframe, Keypoint, Measurement,
    Ranges, Revision, Rig, SensorId, SensorKind, Stamp, StampedPose, View,
};

use super::*;

/// Some are refused outright. The others lie just within the limits, so that they reach the stages.
const NUMBERS: [f64; 16] = [
    f64::NAN,
    f64::INFINITY,
    1e300,
    -1e30,
    0.0,
    -0.0,
    1e-320,
    1e-9,
    1.0,
    -1.0,
    9.0,
    190.0,
    -9e3,
    9e5,
    9e7,
    9e14,
];
const SECONDS: f64 = 2.5;

/// What a node receives.
#[derive(Clone)]
enum Received {
    Imu(ImuSample),
    Odometry(StampedPose),
    Anchored(Box<msgs::AnchoredPose>),
    Tracks(msgs::FrameTracks),
    Outline(msgs::Outline),
    Ranges(msgs::Ranges),
    Revision(msgs::Revision),
}

/// A short walk as exact front ends would report it.
fn sound_walk() -> (Rig, Vec<Received>) {
    let simulation = Simulation::new(Scenario { seconds: SECONDS, standing: 0.0, ..Scenario::QUADRUPED });
    let mut rig = simulation.rig();
    rig.closes_loops = true;
    let base_from_lidar = simulation.lidar.base_from_lidar;
    let world_from_lidar = |stamp| simulation.world_from_base(stamp) * base_from_lidar;
    let first = Simulation::START.plus(0.1);
    let landmarks: Vec<Vec3> = (simulation.instant_scan(first, 8).points.iter().step_by(7))
        .map(|point| moved(&world_from_lidar(first), &Vec3::from(point.map(f64::from))))
        .collect();

    let mut walk = Vec::new();
    let mut path = Vec::new();
    for (index, sample) in simulation.imu_samples().enumerate() {
        walk.push(Received::Imu(sample));
        let stamp = sample.stamp;
        if index % 40 != 0 || index == 0 {
            continue;
        }
        let base = StampedPose { stamp, pose: simulation.world_from_base(stamp) };
        path.push(base);
        let first = path[0].stamp;
        let anchored = AnchoredPose {
            stamp,
            anchor: Keyframe { stamp: first, map: first, map_from_keyframe: Pose::identity() },
            keyframe_from_sensor: world_from_lidar(first).inv_mul(&world_from_lidar(stamp)),
            information: Mat6::identity() * 1e6,
        };
        let view = |(camera, own): (usize, &surefoot_types::CameraRig)| {
            view_of(&landmarks, camera, &(base.pose * own.base_from_camera), index % 200 == 0)
        };
        let tracks = FrameTracks { stamp, views: simulation.cameras.iter().enumerate().map(view).collect() };
        let scan = simulation.instant_scan(stamp, 16);
        let identities = path.iter().map(|own| StampedPose { pose: Pose::identity(), ..*own }).collect();
        let revised = Revision {
            smoothed: path.clone(),
            corrections: Some(Corrections(identities)),
            is_localised: false,
        };
        walk.extend([
            Received::Odometry(base),
            Received::Anchored(Box::new(anchored_pose(
                &anchored,
                "imu",
                &rig.body_from(SensorKind::Lidar)[0],
            ))),
            Received::Tracks(frame_tracks(&tracks, "imu", &rig.body_from(SensorKind::Camera))),
            Received::Outline(outline(&scan, "lidar")),
            Received::Ranges(ranges(&Ranges::of_scan(scan, base_from_lidar), "base_link")),
            Received::Revision(revision(&revised, header(stamp, "map"))),
        ]);
    }
    // The backend's node learns of these from their messages.
    rig.remove(SensorKind::Lidar);
    rig.remove(SensorKind::Camera);
    (rig, walk)
}

fn view_of(landmarks: &[Vec3], camera: usize, world_from_camera: &Pose, has_keypoints: bool) -> View {
    let feature = |(id, point): (usize, &Vec3)| Feature {
        id: id as u64,
        pixel: [0.0; 2],
        bearing: moved(&world_from_camera.inverse(), point).normalize(),
        pixels_per_radian: 300.0,
    };
    let features: Vec<_> =
        landmarks.iter().enumerate().map(feature).filter(|own| own.bearing.z > 0.5).collect();
    let keypoint = |feature: &Feature| Keypoint {
        bearing: feature.bearing.cast().into(),
        pixel_angle: 0.003,
        descriptor: Descriptor(ChaCha8Rng::seed_from_u64(feature.id).random()),
    };
    View { camera, keypoints: features.iter().filter(|_| has_keypoints).map(keypoint).collect(), features }
}

/// The stages behind the conversions, wired as the nodes wire them.
struct Stages {
    backend: Backend,
    graph: PoseGraph,
    mapper: Mapper,
    base_from_lidar: Option<Pose>,
    base_from_body: Pose,
    poses: usize,
}

impl Stages {
    fn new(rig: &Rig) -> Self {
        Self {
            backend: Backend::new(rig),
            graph: PoseGraph::new(rig),
            mapper: Mapper::new(rig),
            base_from_lidar: None,
            base_from_body: rig.base_from_body(),
            poses: 0,
        }
    }

    /// None if the message is refused.
    fn receive(&mut self, received: &Received) -> Option<()> {
        let lidar = SensorId::lidar(0);
        let mut outputs = Vec::new();
        match received {
            Received::Imu(sample) => outputs = self.backend.push(&Measurement::Imu(*sample)),
            Received::Odometry(base) => self.mapper.push_pose(*base, 0.0),
            Received::Anchored(message) => {
                let (anchored, body_from_lidar) = from_anchored_pose(message)?;
                self.base_from_lidar.get_or_insert(self.base_from_body * body_from_lidar);
                self.backend.add_front_end(lidar, body_from_lidar);
                outputs = self.backend.push_anchored(lidar, anchored);
            }
            Received::Tracks(message) => {
                let (tracks, body_from_cameras) = from_frame_tracks(message)?;
                for (index, body_from_camera) in body_from_cameras.into_iter().enumerate() {
                    self.backend.add_front_end(SensorId::new(SensorKind::Camera, index), body_from_camera);
                }
                outputs = self.backend.push_frames(tracks);
            }
            Received::Outline(message) => {
                self.graph.push_scan(lidar, self.base_from_lidar.unwrap_or_default(), from_outline(message)?);
            }
            Received::Ranges(message) => self.mapper.push_ranges(from_ranges(message)?),
            Received::Revision(message) => self.mapper.revise(from_revision(message)?),
        }
        self.route(outputs);
        Some(())
    }

    fn route(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            self.poses += usize::from(matches!(output, Output::Fused(_)));
            self.graph.push(&output);
        }
    }

    fn finish(&mut self) {
        let outputs = self.backend.finish();
        self.route(outputs);
        self.graph.finish();
        self.mapper.local_map();
        self.mapper.finish();
    }
}

/// Changes one thing in a message.
struct Damage(ChaCha8Rng);

impl Damage {
    fn apply(&mut self, received: &mut Received) {
        match received {
            Received::Imu(_) | Received::Odometry(_) => {}
            Received::Anchored(message) => self.anchored_pose(message),
            Received::Tracks(message) => self.tracks(message),
            Received::Outline(message) => match self.pick(3) {
                0 => self.time(&mut message.header.stamp),
                _ => self.floats(&mut message.points),
            },
            Received::Ranges(message) => match self.pick(5) {
                0 => self.time(&mut message.header.stamp),
                1 => self.pose(&mut message.base_from_sensor),
                2 => self.floats(&mut message.noise),
                _ => self.floats(&mut message.points),
            },
            Received::Revision(message) => {
                let poses = if self.pick(2) == 0 { &mut message.settled } else { &mut message.corrections };
                match (self.pick(3), poses.choose_mut(&mut self.0)) {
                    (0, Some(pose)) => self.time(&mut pose.header.stamp),
                    (1, Some(pose)) => self.pose(&mut pose.pose),
                    _ => self.list(poses),
                }
            }
        }
    }

    fn anchored_pose(&mut self, message: &mut msgs::AnchoredPose) {
        match self.pick(8) {
            0 => self.time(&mut message.header.stamp),
            1 => self.time(&mut message.keyframe),
            2 => self.time(&mut message.map),
            3 => self.pose(&mut message.body_from_sensor),
            4 => self.pose(&mut message.map_from_keyframe),
            5 => self.pose(&mut message.keyframe_from_sensor),
            6 => self.doubles(&mut message.information),
            _ => {
                let axis = self.pick(6);
                if let Some(diagonal) = message.information.get_mut(7 * axis) {
                    *diagonal = self.number();
                }
            }
        }
    }

    fn tracks(&mut self, message: &mut msgs::FrameTracks) {
        match (
            self.pick(10),
            message.body_from_cameras.choose_mut(&mut self.0),
            message.views.choose_mut(&mut self.0),
        ) {
            (0, ..) => self.time(&mut message.header.stamp),
            (1, ..) => self.list(&mut message.views),
            (2, Some(pose), _) => self.pose(pose),
            (4.., _, Some(view)) => self.view(view),
            _ => self.list(&mut message.body_from_cameras),
        }
    }

    fn view(&mut self, view: &mut msgs::View) {
        match (self.pick(10), view.features.choose_mut(&mut self.0), view.keypoints.choose_mut(&mut self.0)) {
            (0, ..) => view.camera = *[0, 1, 2, 15, u32::MAX].choose(&mut self.0).unwrap(),
            (1, Some(feature), _) => feature.id = *[0, 1, u64::MAX].choose(&mut self.0).unwrap(),
            (2, Some(feature), _) => feature.pixels_per_radian = self.number(),
            (3, Some(feature), _) => self.doubles(&mut feature.bearing),
            (4, ..) => {
                let bearing = vec![0.0, 0.0, if self.pick(2) == 0 { 1.0 } else { -1.0 }];
                view.features.iter_mut().for_each(|feature| feature.bearing = bearing.clone());
            }
            (5, _, Some(keypoint)) => keypoint.pixel_angle = self.number() as f32,
            (6, _, Some(keypoint)) => self.floats(&mut keypoint.bearing),
            (7, ..) => self.list(&mut view.keypoints),
            _ => self.list(&mut view.features),
        }
    }

    fn pose(&mut self, pose: &mut geometry::Pose) {
        let geometry::Pose { position, orientation } = pose;
        let fields =
            [&mut position.x, &mut position.y, &mut position.z, &mut orientation.x, &mut orientation.w];
        *fields[self.pick(fields.len())] = self.number();
    }

    fn time(&mut self, own: &mut Time) {
        let shift = *[1e-9, -1e-9, 0.1, -0.1, 3.0, -3.0, 1e5].choose(&mut self.0).unwrap();
        *own = match self.pick(8) {
            0 => Time { sec: i32::MAX, nanosec: u32::MAX },
            1 => Time { sec: i32::MIN, nanosec: 0 },
            2 => time(Stamp(0)),
            _ => time(stamp(own).plus(shift)),
        };
    }

    fn doubles(&mut self, values: &mut Vec<f64>) {
        let number = self.number();
        self.entries(values, number);
    }

    fn floats(&mut self, values: &mut Vec<f32>) {
        let number = self.number() as f32;
        self.entries(values, number);
    }

    fn entries<T: Copy>(&mut self, values: &mut Vec<T>, number: T) {
        match (self.pick(4), values.choose_mut(&mut self.0)) {
            (0, _) => values.fill(number),
            (1 | 2, Some(value)) => *value = number,
            _ => self.list(values),
        }
    }

    fn list<T: Clone>(&mut self, items: &mut Vec<T>) {
        match self.pick(5) {
            0 => items.clear(),
            1 => items.reverse(),
            2 => items.truncate(self.pick(4)),
            3 => items.extend(items.last().cloned()),
            _ => *items = items.first().map(|first| vec![first.clone(); items.len()]).unwrap_or_default(),
        }
    }

    fn number(&mut self) -> f64 {
        NUMBERS[self.pick(NUMBERS.len())]
    }

    fn pick(&mut self, choices: usize) -> usize {
        self.0.random_range(0..choices)
    }
}

#[test]
fn damaged_messages_panic_no_stage() {
    let (rig, walk) = sound_walk();
    let mut stages = Stages::new(&rig);
    assert!(walk.iter().all(|received| stages.receive(received).is_some()), "a sound message was refused");
    stages.finish();
    assert!(
        stages.poses > 15 && stages.mapper.counts().views > 15,
        "the sound walk does not reach the stages"
    );

    let mut refused = 0;
    fuzz(150, |seed| {
        let mut damage = Damage(ChaCha8Rng::seed_from_u64(seed as u64));
        let mut stages = Stages::new(&rig);
        let one_in = [1, 3, 20][seed % 3];
        // A faulty node makes the same mistake in every message.
        let is_systematic = seed % 2 == 0;
        for received in &walk {
            let mut received = received.clone();
            if damage.pick(one_in) == 0 {
                if is_systematic {
                    Damage(ChaCha8Rng::seed_from_u64(seed as u64)).apply(&mut received);
                } else {
                    damage.apply(&mut received);
                }
            }
            refused += usize::from(stages.receive(&received).is_none());
        }
        stages.finish();
    });
    assert!(refused > 100, "only {refused} were refused");
}

#[test]
fn each_rule_of_a_message_is_enforced() {
    let (_, walk) = sound_walk();
    let [
        ..,
        Received::Anchored(pose),
        Received::Tracks(tracks),
        Received::Outline(scan),
        Received::Ranges(points),
        Received::Revision(revised),
    ] = &walk[..=walk.iter().rposition(|received| matches!(received, Received::Revision(_))).unwrap()]
    else {
        panic!("the walk has another order");
    };
    assert_refused(
        &**pose,
        from_anchored_pose,
        &[
            |pose| pose.information[0] = -1e4,
            |pose| pose.information[1] = 1e4,
            |pose| pose.information[35] = f64::NAN,
            |pose| pose.information[35] = 1e200,
            |pose| pose.information.truncate(35),
            |pose| pose.keyframe_from_sensor.orientation.x = 1e200,
            |pose| pose.keyframe_from_sensor.position.x = 1e6,
            |pose| pose.body_from_sensor.position.y = f64::NAN,
        ],
    );
    assert_refused(
        tracks,
        from_frame_tracks,
        &[
            |tracks| tracks.views[0].features.reverse(),
            |tracks| tracks.views[0].features[1].id = tracks.views[0].features[0].id,
            |tracks| tracks.views[1].camera = 0,
            |tracks| tracks.views[1].camera = tracks.body_from_cameras.len() as u32,
            |tracks| tracks.body_from_cameras.resize(17, Default::default()),
            |tracks| tracks.views[0].features[0].bearing = vec![0.0; 3],
            |tracks| tracks.views[0].features[0].pixel = vec![f32::NAN; 2],
            |tracks| tracks.views[0].features[0].pixels_per_radian = 0.0,
        ],
    );
    assert_refused(
        scan,
        from_outline,
        &[
            |scan| scan.points.push(1.0),
            |scan| scan.points[0] = f32::INFINITY,
            |scan| scan.points.resize(3_000_000, 1.0),
        ],
    );
    assert_refused(
        points,
        from_ranges,
        &[|own| own.noise = vec![0.0; 2], |own| own.noise.push(0.0), |own| own.points[0] = 1e30],
    );
    assert_refused(revised, from_revision, &[|own| own.settled.reverse(), |own| own.corrections.reverse()]);
}

#[track_caller]
fn assert_refused<M: Clone, T>(sound: &M, convert: fn(&M) -> Option<T>, faults: &[fn(&mut M)]) {
    assert!(convert(sound).is_some());
    for (index, fault) in faults.iter().enumerate() {
        let mut message = sound.clone();
        fault(&mut message);
        assert!(convert(&message).is_none(), "fault {index} was accepted");
    }
}
