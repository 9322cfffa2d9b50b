//! Shows the fused map's classes and the names of its rooms and things, for RViz.

use std::collections::BTreeMap;

use r2r::Publisher;
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::{ColorRGBA, Header};
use r2r::visualization_msgs::msg::{Marker, MarkerArray};
use surefoot_geometry::cells::clusters;
use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{Map, MapPoint, class_colour};
use surefoot_types::{BUILT_IN_LABELS, Class, ObjectClass};

use crate::convert::{self, is_heard, send};
use crate::error::Result;
use crate::maps::{PREVIEW_POINTS, surfaces};
use crate::node::Node;
use crate::paths::marker;

/// The heights of a room's and of a thing's letters, in m.
const ROOM_LETTERS: f64 = 0.4;
const THING_LETTERS: f64 = 0.15;
/// A room's name floats this many metres over its floor.
const ROOM_NAME_HEIGHT: f64 = 1.5;
/// Points of one class in touching cubes of this side, in m, are one thing.
const THING_CUBE: f64 = 0.2;
/// A thing with fewer points is not named.
const MIN_THING_POINTS: usize = 40;
/// More names could not be read.
const MAX_NAMES: usize = 500;

pub(crate) struct NamePublisher {
    classes: Publisher<PointCloud2>,
    names: Publisher<MarkerArray>,
}

impl NamePublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        Ok(Self {
            classes: node.publisher("surefoot/classes", 1)?,
            names: node.publisher("surefoot/names", 1)?,
        })
    }

    pub(crate) fn is_heard(&self) -> bool {
        is_heard(&self.classes) || is_heard(&self.names)
    }

    pub(crate) fn publish(&self, header: &Header, map: &Map, classes: &[Class]) {
        let stride = map.points.len().div_ceil(PREVIEW_POINTS).max(1);
        let some: Vec<MapPoint> = map.points.iter().step_by(stride).copied().collect();
        send(&self.classes, &surfaces(header.clone(), &some, classes));

        let text =
            |(id, (text, position, height, [red, green, blue])): (i32, (String, Vec3, f64, [u8; 3]))| {
                let [r, g, b] = [red, green, blue].map(|level| f32::from(level) / 255.0);
                let plain = marker(
                    header,
                    "names",
                    Marker::TEXT_VIEW_FACING as i32,
                    height,
                    ColorRGBA { r, g, b, a: 1.0 },
                );
                Marker { id, text, pose: convert::pose(&Pose::from(position)), ..plain }
            };
        let rooms = map.rooms.iter().map(|room| {
            (room.name.clone(), room.centre + Vec3::z() * ROOM_NAME_HEIGHT, ROOM_LETTERS, [255; 3])
        });
        let things = things(map, classes).map(|(class, top)| {
            (
                class.name.clone(),
                top + Vec3::z() * THING_LETTERS,
                THING_LETTERS,
                class_colour(classes, class.label),
            )
        });
        let earlier =
            Marker { header: header.clone(), action: Marker::DELETEALL as i32, ..Marker::default() };
        let names = (1..).zip(rooms.chain(things)).take(MAX_NAMES).map(text);
        send(&self.names, &MarkerArray { markers: [earlier].into_iter().chain(names).collect() });
    }
}

/// Each connected patch of an object or of one of the user's classes, with the point over its middle.
fn things<'a>(map: &Map, classes: &'a [Class]) -> impl Iterator<Item = (&'a Class, Vec3)> {
    let is_named = |label: u16| !BUILT_IN_LABELS.contains(&label) || ObjectClass::of(label).is_some();
    let mut points: BTreeMap<u16, Vec<Vec3>> =
        classes.iter().filter(|class| is_named(class.label)).map(|class| (class.label, Vec::new())).collect();
    for point in &map.points {
        points.entry(point.label).and_modify(|own| own.push(point.place()));
    }
    classes.iter().flat_map(move |class| {
        let own = points.remove(&class.label).unwrap_or_default();
        let top = |thing: Vec<Vec3>| {
            let middle = thing.iter().sum::<Vec3>() / thing.len() as f64;
            (class, middle.xy().push(thing.iter().map(|point| point.z).fold(f64::MIN, f64::max)))
        };
        clusters(&own, THING_CUBE)
            .filter(|thing| thing.len() >= MIN_THING_POINTS)
            .map(top)
            .collect::<Vec<_>>()
    })
}
