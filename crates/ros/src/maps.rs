//! Publishes the mapper's maps: as grids for planners, and as clouds for RViz.

use std::time::Instant;

use r2r::Publisher;
use r2r::grid_map_msgs::msg::{GridMap, GridMapInfo};
use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid, Path};
use r2r::sensor_msgs::msg::{PointCloud2, PointField};
use r2r::std_msgs::msg::{Float32MultiArray, Header, MultiArrayDimension, MultiArrayLayout};
use r2r::surefoot_msgs::msg::Steps;
use r2r::visualization_msgs::msg::{Marker, MarkerArray};
use surefoot_geometry::{Pose, Vec3};
use surefoot_io::export::points::Points;
use surefoot_mapping::{CELL, Grid, Ground, MapPoint, Mapper, Step, class_colour};
use surefoot_types::{Class, Stamp, StampedPose};

use crate::convert::{self, is_heard, send};
use crate::error::Result;
use crate::node::Node;
use crate::paths::{RED, YELLOW, marker};

/// The seconds of sensor time between two rolling maps. It is under 0.1, so that they come at 10 Hz or more.
const ROLLING_PERIOD: f64 = 0.085;
/// The seconds of sensor time between two previews of the whole map.
const PREVIEW_PERIOD: f64 = 2.0;
/// The points of a preview, which take 3 MB.
pub(crate) const PREVIEW_POINTS: usize = 200_000;

/// Publishes the way to a goal.
pub(crate) struct PlanPublisher(Publisher<Path>);

impl PlanPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        Ok(Self(node.publisher("surefoot/plan", 1)?))
    }

    /// Each pose faces the next.
    pub(crate) fn publish(&self, stamp: Stamp, frame: &str, points: &[Vec3]) {
        let pose = |at: usize| {
            let ahead =
                points[(at + 1).min(points.len() - 1)] - points[at.min(points.len().saturating_sub(2))];
            StampedPose { stamp, pose: Pose::new(points[at], Vec3::z() * ahead.y.atan2(ahead.x)) }
        };
        let poses = convert::stamped_poses(&(0..points.len()).map(pose).collect::<Vec<_>>(), frame);
        send(&self.0, &Path { header: convert::header(stamp, frame), poses });
    }
}

pub(crate) struct MapPublisher {
    grid_map: Publisher<GridMap>,
    occupancy: Publisher<OccupancyGrid>,
    terrain: Publisher<PointCloud2>,
    surfaces: Publisher<PointCloud2>,
    steps: Publisher<Steps>,
    step_markers: Publisher<MarkerArray>,
    /// None if nothing corrects the odometry.
    map_frame: Option<String>,
    odom_frame: String,
    classes: Vec<Class>,
    last_rolling: Stamp,
    last_preview: Stamp,
    /// Showing takes at most half the time, however fast a bag is played.
    rests_until: Instant,
}

impl MapPublisher {
    pub(crate) fn new(node: &mut Node, is_alone: bool) -> Result<Self> {
        Ok(Self {
            grid_map: node.publisher("surefoot/grid_map", 1)?,
            occupancy: node.publisher("surefoot/occupancy", 1)?,
            terrain: node.publisher("surefoot/terrain", 1)?,
            surfaces: node.publisher("surefoot/surfaces", 1)?,
            steps: node.publisher("surefoot/steps", 1)?,
            step_markers: node.publisher("surefoot/step_markers", 1)?,
            map_frame: (!is_alone).then(|| node.text("map_frame", "map")),
            odom_frame: String::new(),
            classes: Vec::new(),
            last_rolling: Stamp(i64::MIN),
            last_preview: Stamp(i64::MIN),
            rests_until: Instant::now(),
        })
    }

    pub(crate) fn begin(&mut self, odom_frame: &str, classes: &[Class]) {
        self.odom_frame = odom_frame.to_owned();
        self.classes = classes.to_vec();
    }

    /// The frame of the whole map and of plans.
    pub(crate) fn map_frame(&self) -> &str {
        self.map_frame.as_ref().unwrap_or(&self.odom_frame)
    }

    /// Publishes what is due and has a subscriber. The whole map is shown only if its frame is known.
    pub(crate) fn show(&mut self, now: Stamp, mapper: &Mapper, has_map_frame: bool) {
        let started = Instant::now();
        if now.since(self.last_rolling).abs() < ROLLING_PERIOD || started < self.rests_until {
            return;
        }
        self.last_rolling = now;
        let wants_steps = is_heard(&self.steps) || is_heard(&self.step_markers);
        let is_wanted =
            wants_steps || is_heard(&self.grid_map) || is_heard(&self.occupancy) || is_heard(&self.terrain);
        if let Some((stamp, grid)) = is_wanted.then(|| mapper.local_map()).flatten() {
            let header = || convert::header(stamp, &self.odom_frame);
            send(&self.grid_map, &grid_map(header(), &grid));
            send(&self.occupancy, &occupancy(header(), &grid));
            send(&self.terrain, &terrain(header(), &grid));
            if wants_steps {
                self.show_steps(header(), mapper.steps_ahead(&grid));
            }
        }
        if now.since(self.last_preview).abs() >= PREVIEW_PERIOD && has_map_frame && is_heard(&self.surfaces) {
            self.last_preview = now;
            let header = convert::header(now, self.map_frame());
            send(&self.surfaces, &surfaces(header, &mapper.preview(PREVIEW_POINTS), &self.classes));
        }
        self.rests_until = Instant::now() + started.elapsed();
    }

    /// While the estimate is lost there are none to give, and their markers go.
    fn show_steps(&self, header: Header, steps: Option<Vec<Step>>) {
        let lines = |name: &str, leads_up: bool, colour| {
            let own = steps.iter().flatten().filter(|step| step.leads_up == leads_up);
            let points: Vec<_> = own.flat_map(|step| &step.edge.ends).map(convert::point).collect();
            let action = if points.is_empty() { Marker::DELETE as i32 } else { Marker::ADD as i32 };
            Marker { points, action, ..marker(&header, name, Marker::LINE_LIST as i32, 0.03, colour) }
        };
        send(
            &self.step_markers,
            &MarkerArray { markers: vec![lines("steps up", true, YELLOW), lines("steps down", false, RED)] },
        );
        if let Some(steps) = steps {
            send(&self.steps, &Steps { header, steps: steps.iter().map(convert::step).collect() });
        }
    }
}

/// A `GridMap` lists its cells column after column from the corner of the largest x and y, with rows advancing
/// along -x. That is a [`Grid`]'s order backwards.
fn grid_map(header: Header, grid: &Grid) -> GridMap {
    type Layer = (&'static str, fn(&Ground) -> f32);
    const LAYERS: [Layer; 3] = [
        ("elevation", |ground| ground.height),
        ("variance", |ground| ground.variance),
        ("traversability", |ground| ground.traversability),
    ];
    let [rows, columns] = grid.size.map(|count| count as u32);
    let dimension = |label: &str, size, stride| MultiArrayDimension { label: label.to_owned(), size, stride };
    let dim = vec![dimension("column_index", columns, rows * columns), dimension("row_index", rows, rows)];
    let layer = |(_, value): Layer| Float32MultiArray {
        layout: MultiArrayLayout { dim: dim.clone(), data_offset: 0 },
        data: grid.cells().rev().map(|cell| cell.map_or(f32::NAN, value)).collect(),
    };
    let [length_x, length_y] = grid.size.map(|count| count as f64 * CELL);
    let centre = corner(grid) * Pose::translation(length_x / 2.0, length_y / 2.0, 0.0);
    GridMap {
        header,
        info: GridMapInfo { resolution: CELL, length_x, length_y, pose: convert::pose(&centre) },
        layers: LAYERS.map(|(name, _)| name.to_owned()).into(),
        basic_layers: vec![LAYERS[0].0.to_owned()],
        data: LAYERS.map(layer).into(),
        outer_start_index: 0,
        inner_start_index: 0,
    }
}

/// From 0 on level ground to 99; 100 where the robot must not step, and -1 where the ground is unknown.
fn occupancy(header: Header, grid: &Grid) -> OccupancyGrid {
    let cost = |ground: &Ground| {
        if ground.traversability > 0.0 { (99.0 * (1.0 - ground.traversability)) as i8 } else { 100 }
    };
    let [width, height] = grid.size.map(|count| count as u32);
    let map_load_time = header.stamp.clone();
    let origin = convert::pose(&corner(grid));
    OccupancyGrid {
        header,
        info: MapMetaData { map_load_time, resolution: CELL as f32, width, height, origin },
        data: grid.cells().map(|cell| cell.map_or(-1, cost)).collect(),
    }
}

fn corner(grid: &Grid) -> Pose {
    Pose::translation(f64::from(grid.corner[0]) * CELL, f64::from(grid.corner[1]) * CELL, 0.0)
}

fn terrain(header: Header, grid: &Grid) -> PointCloud2 {
    let grounds: Vec<&Ground> = grid.cells().flatten().collect();
    let points = Points::new(&grounds, |ground| ground.position().cast().into())
        .colours(|ground| ground.colour())
        .floats("traversability", |ground| ground.traversability);
    cloud(header, &points)
}

/// In their classes' colours, else in their own.
pub(crate) fn surfaces(header: Header, own: &[MapPoint], classes: &[Class]) -> PointCloud2 {
    let colour = |point: &MapPoint| {
        point.colour.filter(|_| point.label == 0).unwrap_or(class_colour(classes, point.label))
    };
    cloud(header, &Points::new(own, |point| point.position).colours(colour))
}

fn cloud<T>(header: Header, points: &Points<T>) -> PointCloud2 {
    let field = |(name, offset): (&str, u32)| PointField {
        name: name.to_owned(),
        offset,
        datatype: PointField::FLOAT32 as u8,
        count: 1,
    };
    let fields = points.names().into_iter().zip((0..).step_by(4)).map(field).collect::<Vec<_>>();
    let mut data = Vec::new();
    // Writing to memory does not fail.
    let _ = points.write_rows(&mut data, true);
    let point_step = 4 * fields.len() as u32;
    PointCloud2 {
        header,
        height: 1,
        width: data.len() as u32 / point_step,
        fields,
        is_bigendian: false,
        point_step,
        row_step: data.len() as u32,
        data,
        is_dense: true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cell_of_a_moved_oblong_map_is_where_its_readers_look() {
        let corner = [-70, 31];
        let size = [5, 3];
        let ground = |at: i32| Ground {
            cell: [corner[0] + at % 5, corner[1] + at / 5],
            height: at as f32,
            variance: 0.0,
            traversability: f32::from(u8::from(at != 7)),
            obstacle: 0.0,
            room: None,
        };
        let grid = Grid::new(corner, size, (0..15).map(ground).collect(), |ground| ground.height != 1.0, 0.0);
        let message = grid_map(Header::default(), &grid);
        let flat = occupancy(Header::default(), &grid);
        let info = &message.info;
        let elevation = &message.data[0];
        let dimensions: Vec<_> =
            elevation.layout.dim.iter().map(|own| (own.label.as_str(), own.size, own.stride)).collect();
        assert_eq!(dimensions, [("column_index", 3, 15), ("row_index", 5, 5)]);
        for at in 0..15 {
            let place = ground(at).position();
            let row = ((info.pose.position.x + info.length_x / 2.0 - place.x) / info.resolution) as usize;
            let column = ((info.pose.position.y + info.length_y / 2.0 - place.y) / info.resolution) as usize;
            let found = elevation.data[column * 5 + row];
            assert!(if at == 1 { found.is_nan() } else { found == at as f32 }, "{at}: {found}");
            let origin = &flat.info.origin.position;
            let [x, y] = [place.x - origin.x, place.y - origin.y].map(|length| (length / CELL) as usize);
            assert_eq!(
                flat.data[y * flat.info.width as usize + x],
                [(1, -1), (7, 100)].iter().find(|odd| odd.0 == at).map_or(0, |odd| odd.1)
            );
        }
    }
}
