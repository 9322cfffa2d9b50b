//! A point cloud of a place, as a surveyor's tripod would scan it from stations along the way.

use std::io::{self, Write};

use rand::RngExt;
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_io::cloud_file::CloudPoint;

use crate::camera::texture;
use crate::world::Ray;
use crate::{Simulation, random};

/// The metres between two stations.
const STATION_SPACING: f64 = 2.5;
/// The scanner's height over the ground, in m.
const TRIPOD_HEIGHT: f64 = 1.4;
/// The tripod hides the directions that point further down than this sine.
const LOWEST_SINE: f64 = -0.9;
/// In m.
const MAX_RANGE: f64 = 25.0;
/// A range errs by up to this many metres either way.
const RANGE_NOISE: f64 = 0.003;
/// Colours are blurred over this many metres.
const FOOTPRINT: f64 = 0.008;
/// The turn from one ray to the next, which spreads them evenly, in rad.
const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;

impl Simulation {
    /// About so many points of the whole place, in the world's frame and in the greys that the cameras see.
    pub fn survey(&self, count: usize) -> impl Iterator<Item = CloudPoint> {
        let mut stations: Vec<Vec3> = Vec::new();
        for ground in self.walk.route.samples() {
            let station = ground + Vec3::z() * TRIPOD_HEIGHT;
            let is_far = |other: &Vec3| {
                (other - station).norm() > STATION_SPACING || (other.z - station.z).abs() > 2.0
            };
            if stations.iter().all(is_far) {
                stations.push(station);
            }
        }
        let rays = count / stations.len();
        let mut rng = random::generator(self.scenario.seed, "survey", 0);
        let all =
            stations.into_iter().flat_map(move |station| (0..rays).map(move |ray| (station, ray as f64)));
        all.filter_map(move |(station, ray)| {
            let sine = LOWEST_SINE + (1.0 - LOWEST_SINE) * ray / rays as f64;
            let (across, along) = (ray * GOLDEN_ANGLE).sin_cos();
            let direction = (Vec3::new(along, across, 0.0) * (1.0 - sine * sine).sqrt()) + Vec3::z() * sine;
            let range = self.world.range(&Ray::new(station, direction), MAX_RANGE);
            let grey = texture(&(station + direction * range), FOOTPRINT) as u8;
            let position = station + direction * (range + rng.random_range(-RANGE_NOISE..RANGE_NOISE));
            (range < MAX_RANGE).then_some(CloudPoint { position, colour: Some([grey; 3]) })
        })
    }
}

/// Writes points as a PLY file of doubles, in the frame that `site_from_world` leads to. They have colours if the
/// first has one.
pub fn write_survey(out: &mut impl Write, points: &[CloudPoint], site_from_world: &Pose) -> io::Result<()> {
    let has_colour = points.first().is_some_and(|first| first.colour.is_some());
    writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {}", points.len())?;
    writeln!(out, "property double x\nproperty double y\nproperty double z")?;
    if has_colour {
        writeln!(out, "property uchar red\nproperty uchar green\nproperty uchar blue")?;
    }
    writeln!(out, "end_header")?;
    for point in points {
        out.write_all(
            <[f64; 3]>::from(moved(site_from_world, &point.position)).map(f64::to_le_bytes).as_flattened(),
        )?;
        if has_colour {
            out.write_all(&point.colour.unwrap_or_default())?;
        }
    }
    Ok(())
}
