//! The paths of this session and of those before it: kept, shown and saved.

use std::collections::VecDeque;
use std::path::Path;

use r2r::std_msgs::msg::{ColorRGBA, Header};
use r2r::surefoot_msgs::msg as msgs;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};
use r2r::{Publisher, QosProfile, nav_msgs};
use surefoot_backend::{Fused, Output, State};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_graph::{Corrected, Trajectory};
use surefoot_io::export::{tum, write_whole};
use surefoot_types::{Revision, Stamp, StampedPose};

use crate::atlas::Outcome;
use crate::convert::{self, is_heard, send};
use crate::error::Result;
use crate::node::Node;

/// A looping bag starts a session on every round, and only the newest so many are kept.
const MAX_SESSIONS: usize = 8;
/// Three hours at 30 Hz. A longer path keeps every other pose.
const MAX_POSES: usize = 300_000;
/// A path is thinned to this many poses for RViz.
const MAX_SHOWN_POSES: usize = 2000;
/// The path and the markers go out every this many seconds of sensor time.
const SHOW_PERIOD: f64 = 0.5;
/// The mapper may fall this many revisions behind, and must miss none.
const REVISION_QUEUE_DEPTH: usize = 200;
/// The health's text floats this many metres over the base.
const HEALTH_TEXT_HEIGHT: f64 = 0.8;

const GREY: ColorRGBA = ColorRGBA { r: 0.6, g: 0.6, b: 0.6, a: 1.0 };
pub(crate) const YELLOW: ColorRGBA = ColorRGBA { r: 1.0, g: 0.85, b: 0.3, a: 1.0 };
const GREEN: ColorRGBA = ColorRGBA { r: 0.2, g: 1.0, b: 0.5, a: 1.0 };
const ORANGE: ColorRGBA = ColorRGBA { r: 1.0, g: 0.7, b: 0.1, a: 1.0 };
pub(crate) const RED: ColorRGBA = ColorRGBA { r: 1.0, g: 0.2, b: 0.2, a: 1.0 };

struct Session {
    trajectory: Trajectory,
    corrected: Corrected,
}

impl Session {
    fn shown_poses(&self) -> Vec<StampedPose> {
        self.trajectory.thinned_in_map(&self.corrected.corrections, MAX_SHOWN_POSES)
    }
}

/// The base's poses in each session.
#[derive(Default)]
pub(crate) struct Paths {
    /// Newest first.
    sessions: VecDeque<Session>,
}

impl Paths {
    pub(crate) fn begin_session(&mut self) {
        self.sessions.push_front(Session {
            trajectory: Trajectory::bounded(MAX_POSES),
            corrected: Corrected::default(),
        });
        self.sessions.truncate(MAX_SESSIONS);
    }

    /// Takes the smoother's next output.
    pub(crate) fn push(&mut self, output: &Output) {
        if let Some(session) = self.sessions.front_mut() {
            session.trajectory.push(output);
        }
    }

    pub(crate) fn correct(&mut self, corrected: Corrected) {
        if let Some(session) = self.sessions.front_mut() {
            session.corrected = corrected;
        }
    }

    /// Writes a session's path as a TUM file.
    pub(crate) fn save(&self, sessions_back: usize, file: &Path) -> Outcome {
        let session = self.sessions.get(sessions_back);
        let poses = session
            .map(|session| {
                session.corrected.in_site(&session.trajectory.in_map(&session.corrected.corrections))
            })
            .unwrap_or_default();
        if poses.is_empty() {
            return Err(format!("there are no poses {sessions_back} sessions back"));
        }
        write_whole(file, |out| tum::write(out, &poses)).map_err(|error| error.to_string())?;
        Ok(format!("wrote {} poses to {}", poses.len(), file.display()))
    }
}

/// Tells the mapper of smoothed poses and of corrections.
#[derive(Clone)]
pub(crate) struct RevisionPublisher {
    publisher: Publisher<msgs::Revision>,
    map_frame: String,
}

impl RevisionPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let publisher = node.publisher("surefoot/revision", REVISION_QUEUE_DEPTH)?;
        Ok(Self { publisher, map_frame: node.text("map_frame", "map") })
    }

    pub(crate) fn send(&self, revision: &Revision) {
        let newest = revision.smoothed.last().or(revision.corrections.as_ref().and_then(|all| all.0.last()));
        if let Some(newest) = newest.filter(|_| is_heard(&self.publisher)) {
            send(
                &self.publisher,
                &convert::revision(revision, convert::header(newest.stamp, &self.map_frame)),
            );
        }
    }
}

/// Publishes what lies in `map`: the path, the markers and the georeference.
pub(crate) struct PathPublisher {
    path: Publisher<nav_msgs::msg::Path>,
    markers: Publisher<MarkerArray>,
    georeference: Publisher<msgs::Georeference>,
    map_frame: String,
    last_shown: Stamp,
}

impl PathPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let latched = QosProfile::default().keep_last(1).transient_local();
        Ok(Self {
            path: node.publisher("surefoot/path", 1)?,
            markers: node.publisher("surefoot/markers", 1)?,
            georeference: node.ros.create_publisher("surefoot/georeference", latched)?,
            map_frame: node.text("map_frame", "map"),
            last_shown: Stamp(i64::MIN),
        })
    }

    pub(crate) fn show_georeference(&self, corrected: &Corrected) {
        if let Some((georeference, newest)) = corrected.georeference.zip(corrected.corrections.0.last()) {
            let header = convert::header(newest.stamp, &self.map_frame);
            send(&self.georeference, &convert::georeference(&georeference, header));
        }
    }

    /// Publishes this session's path, and as markers its loops, landmarks and health, and the earlier sessions. The
    /// `landmarks` are in the smoother's frame.
    pub(crate) fn show(&mut self, fused: &Fused, map_from_local: Pose, paths: &Paths, landmarks: &[Vec3]) {
        let now = fused.odometry.stamp;
        let Some(session) = paths.sessions.front() else { return };
        if now.since(self.last_shown).abs() < SHOW_PERIOD
            || !(is_heard(&self.path) || is_heard(&self.markers))
        {
            return;
        }
        self.last_shown = now;
        let header = convert::header(now, &self.map_frame);
        let poses = convert::stamped_poses(&session.shown_poses(), &self.map_frame);
        send(&self.path, &nav_msgs::msg::Path { header: header.clone(), poses });

        let mut markers = Vec::new();
        for (id, earlier) in (0..).zip(&paths.sessions).skip(1) {
            let points = earlier
                .shown_poses()
                .iter()
                .map(|pose| convert::point(&pose.pose.translation.vector))
                .collect();
            markers.push(Marker {
                id,
                points,
                ..marker(&header, "earlier sessions", Marker::LINE_STRIP as i32, 0.02, GREY)
            });
        }
        markers.push(Marker {
            points: session.corrected.loops.iter().flatten().map(convert::point).collect(),
            ..marker(&header, "loops", Marker::LINE_LIST as i32, 0.04, YELLOW)
        });
        markers.push(Marker {
            points: landmarks.iter().map(|local| convert::point(&moved(&map_from_local, local))).collect(),
            ..marker(&header, "landmarks", Marker::SPHERE_LIST as i32, 0.06, GREEN)
        });
        markers.retain(|marker| !marker.points.is_empty());
        markers.push(health_marker(&header, fused, map_from_local));
        send(&self.markers, &MarkerArray { markers });
    }
}

fn health_marker(header: &Header, fused: &Fused, map_from_local: Pose) -> Marker {
    let colour = match fused.health.state {
        State::Good => GREEN,
        State::Lost => RED,
        State::Initialising | State::Degraded => ORANGE,
    };
    let map_from_base = map_from_local * fused.odometry.local_from_odom * fused.odometry.odom_from_base;
    let position = map_from_base.translation.vector + Vec3::z() * HEALTH_TEXT_HEIGHT;
    Marker {
        text: format!("{}\n{}", fused.health.state, fused.health.reason()),
        pose: convert::pose(&position.into()),
        ..marker(header, "health", Marker::TEXT_VIEW_FACING as i32, 0.2, colour)
    }
}

/// An empty marker. `size` is that of its lines, points or letters, in m.
pub(crate) fn marker(header: &Header, name: &str, type_: i32, size: f64, color: ColorRGBA) -> Marker {
    Marker {
        header: header.clone(),
        ns: name.to_owned(),
        type_,
        pose: convert::pose(&Pose::identity()),
        scale: convert::vector(&Vec3::repeat(size)),
        color,
        ..Marker::default()
    }
}
