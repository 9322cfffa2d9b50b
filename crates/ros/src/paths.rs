//! The paths of this session and of those before it: kept, shown and saved.

use std::collections::VecDeque;
use std::sync::Mutex;

use r2r::std_msgs::msg::ColorRGBA;
use r2r::surefoot_msgs::msg as own;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};
use r2r::{Publisher, QosProfile, nav_msgs};
use surefoot_backend::{Fused, State};
use surefoot_geometry::{Pose, Vec3};
use surefoot_graph::Corrected;
use surefoot_io::export::{tum, write_whole};
use surefoot_types::{Revision, Stamp, StampedPose};

use crate::convert::{self, is_heard, send};
use crate::error::Result;
use crate::inbox::locked;
use crate::node::Node;

const MOST_SESSIONS: usize = 8;
/// Three hours at 30 Hz. A longer path keeps every other pose.
const MOST_POSES: usize = 300_000;
const SHOWN_POSES: usize = 2000;
/// Seconds of sensor time between two showings.
const SHOW_PERIOD: f64 = 0.5;

/// Its poses are in the smoother's frame.
#[derive(Default)]
struct Session {
    settled: Vec<StampedPose>,
    /// The live poses that are later than the settled ones.
    live: VecDeque<StampedPose>,
    corrected: Corrected,
}

impl Session {
    /// One in `every`, in `map`.
    fn poses(&self, every: usize) -> Vec<StampedPose> {
        let in_map =
            |own: &StampedPose| StampedPose { stamp: own.stamp, pose: self.corrected.corrections.apply(own) };
        self.settled.iter().chain(&self.live).step_by(every).map(in_map).collect()
    }

    fn thinned(&self) -> Vec<StampedPose> {
        self.poses(1 + (self.settled.len() + self.live.len()) / SHOWN_POSES)
    }
}

/// The base's poses, newest session first.
#[derive(Default)]
pub(crate) struct Paths(VecDeque<Session>);

impl Paths {
    pub(crate) fn begin_session(&mut self) {
        self.0.push_front(Session::default());
        self.0.truncate(MOST_SESSIONS);
    }

    pub(crate) fn add_live(&mut self, Fused { odometry, .. }: &Fused) {
        let pose =
            StampedPose { stamp: odometry.stamp, pose: odometry.local_from_odom * odometry.odom_from_base };
        self.0.front_mut().into_iter().for_each(|session| session.live.push_back(pose));
    }

    pub(crate) fn correct(&mut self, corrected: Corrected) {
        if let Some(session) = self.0.front_mut() {
            session.corrected = corrected;
        }
    }

    pub(crate) fn add_final(&mut self, pose: StampedPose) {
        let Some(Session { settled, live, .. }) = self.0.front_mut() else { return };
        live.drain(..live.partition_point(|live| live.stamp <= pose.stamp));
        if settled.len() >= MOST_POSES {
            *settled = settled.iter().step_by(2).copied().collect();
        }
        settled.push(pose);
    }

    /// Writes a session's path, and says what became of it.
    pub(crate) fn save(
        paths: &Mutex<Self>,
        sessions_back: usize,
        file: &std::path::Path,
    ) -> std::result::Result<String, String> {
        let poses: Vec<StampedPose> =
            locked(paths).0.get(sessions_back).map(|session| session.poses(1)).unwrap_or_default();
        if poses.is_empty() {
            return Err(format!("there are no poses {sessions_back} sessions back"));
        }
        write_whole(file, |out| tum::write(out, &poses)).map_err(|error| error.to_string())?;
        Ok(format!("wrote {} poses to {}", poses.len(), file.display()))
    }
}

pub(crate) struct PathPublisher {
    path: Publisher<nav_msgs::msg::Path>,
    markers: Publisher<MarkerArray>,
    georeference: Publisher<own::Georeference>,
    revisions: Publisher<own::Revision>,
    frame: String,
    shown: Stamp,
}

impl PathPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let path = node.publisher("surefoot/path", 1)?;
        let markers = node.publisher("surefoot/markers", 1)?;
        let georeference = node.ros.create_publisher(
            "surefoot/georeference",
            QosProfile::default().keep_last(1).transient_local(),
        )?;
        Ok(Self {
            path,
            markers,
            georeference,
            revisions: node.publisher("surefoot/revision", 200)?,
            frame: node.text("map_frame", "map"),
            shown: Stamp(i64::MIN),
        })
    }

    /// Tells the mapper.
    pub(crate) fn revise(&self, revision: &Revision) {
        let newest = revision.smoothed.last().or(revision.corrections.as_ref().and_then(|all| all.0.last()));
        if let Some(newest) = newest.filter(|_| is_heard(&self.revisions)) {
            send(&self.revisions, &convert::revision(revision, convert::header(newest.stamp, &self.frame)));
        }
    }

    pub(crate) fn show_georeference(&self, corrected: &Corrected) {
        if let Some((found, newest)) = corrected.georeference.zip(corrected.corrections.0.last()) {
            send(
                &self.georeference,
                &convert::georeference(&found, convert::header(newest.stamp, &self.frame)),
            );
        }
    }

    /// Publishes this session's path, and as markers its loops, landmarks and health, and the earlier sessions.
    pub(crate) fn show(
        &mut self,
        fused: &Fused,
        map_from_local: Pose,
        paths: &Mutex<Paths>,
        landmarks: impl FnOnce() -> Vec<Vec3>,
    ) {
        let now = fused.odometry.stamp;
        if now.since(self.shown).abs() < SHOW_PERIOD || !(is_heard(&self.path) || is_heard(&self.markers)) {
            return;
        }
        self.shown = now;
        let sessions: Vec<Vec<StampedPose>> = locked(paths).0.iter().map(Session::thinned).collect();
        let poses =
            sessions.first().map(|path| convert::stamped_poses(path, &self.frame)).unwrap_or_default();
        send(&self.path, &nav_msgs::msg::Path { header: convert::header(now, &self.frame), poses });

        let marker =
            |name: &str, id: usize, type_: i32, size: f64, [r, g, b]: [f32; 3], points: Vec<Vec3>| Marker {
                header: convert::header(now, &self.frame),
                ns: name.to_owned(),
                id: id as i32,
                type_,
                pose: convert::pose(&Pose::identity()),
                scale: convert::vector(&Vec3::repeat(size)),
                color: ColorRGBA { r, g, b, a: 1.0 },
                points: points.iter().map(convert::point).collect(),
                ..Marker::default()
            };
        let positions = |path: &[StampedPose]| path.iter().map(|own| own.pose.translation.vector).collect();
        let earlier = sessions.iter().enumerate().skip(1).map(|(id, path)| {
            marker("earlier sessions", id, Marker::LINE_STRIP as i32, 0.02, [0.6; 3], positions(path))
        });
        let ends =
            locked(paths).0.front().map(|session| session.corrected.loops.concat()).unwrap_or_default();
        let loops = marker("loops", 0, Marker::LINE_LIST as i32, 0.04, [1.0, 0.85, 0.3], ends);
        let landmarks = marker(
            "landmarks",
            0,
            Marker::SPHERE_LIST as i32,
            0.06,
            [0.2, 1.0, 0.5],
            landmarks().iter().map(|point| surefoot_geometry::moved(&map_from_local, point)).collect(),
        );
        let colour = match fused.health.state {
            State::Good => [0.2, 1.0, 0.5],
            State::Lost => [1.0, 0.2, 0.2],
            _ => [1.0, 0.7, 0.1],
        };
        let above = (map_from_local * fused.odometry.local_from_odom * fused.odometry.odom_from_base)
            .translation
            .vector
            + Vec3::z() * 0.8;
        let health = Marker {
            text: format!("{}\n{}", fused.health.state, fused.health.reason()),
            pose: convert::pose(&above.into()),
            ..marker("health", 0, Marker::TEXT_VIEW_FACING as i32, 0.2, colour, Vec::new())
        };
        let markers = earlier.chain([loops, landmarks]).filter(|marker| !marker.points.is_empty());
        send(&self.markers, &MarkerArray { markers: markers.chain([health]).collect() });
    }
}
