//! A cloud with viewpoints, from which it is scanned and photographed as a robot would have done it.

use std::collections::BTreeMap;

use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{CELL, SurveyedVoxel};
use surefoot_places::{Place, PlaceDescriptor, ScanDescriptor, VisualKeyframe};
use surefoot_types::{PlacedScan, Ranges, Stamp, StampedPose};

use crate::cloud::{CHUNK, Chunk, LEVELS};
use crate::cube::{Face, Raster};
use crate::floors::Floors;
use crate::panorama::Panorama;
use crate::surfel::{self, Surfel};
use crate::viewpoints::{self, Viewpoint};
use crate::{Cloud, Unfit, Vec3f, picture};

/// The chunks along a tile's side: 7.7 m, as much as the mapper fuses at once.
const TILE_CHUNKS: i32 = 12;
/// Only about so many viewpoints are photographed, which bounds the time to import and the memory to localise.
const MAX_PHOTOGRAPHED: usize = 700;
/// The terrain is that of a robot whose base is this many metres high, and so needs twice that as headroom.
const BASE_HEIGHT: f32 = 0.9;
/// Beyond this range, in m, a scan's points thin out as a LiDAR's do.
const DENSE_RANGE: f32 = 4.0;
/// The steps of a sequence that spreads evenly from zero to one: the golden ratio's.
const EVEN_STEP: f64 = 0.618_033_988_749_895;
/// Where points lie further apart, in m, a floor's surfels fill the voxels between them.
const MAX_DENSE_SPACING: f32 = 0.035;

/// A cloud that is ready to be looked at. Each viewpoint has its number in nanoseconds as its stamp.
pub struct Site {
    cloud: Cloud,
    viewpoints: Vec<Viewpoint>,
    /// None if the cloud has no colours.
    raster: Option<Raster>,
}

/// A square of the site, with all that is over and under it.
pub struct Tile {
    /// The base over each viewpoint there, or else over the nearest.
    pub path: Vec<StampedPose>,
    /// Its surfaces.
    pub voxels: Vec<SurveyedVoxel>,
    /// How far each viewpoint sees. Their base is the map's frame.
    pub free_space: Vec<Ranges>,
    /// For LiDARs to recognise.
    pub scans: Vec<Place<ScanDescriptor>>,
    /// For cameras.
    pub pictures: Vec<Place<VisualKeyframe>>,
}

impl Site {
    /// Finds the floors, spreads viewpoints over them, and learns from those which side of each surface is open.
    pub fn new(mut cloud: Cloud, progress: impl Fn(f64)) -> Result<Self, Unfit> {
        let floors = Floors::of(&cloud);
        let viewpoints = viewpoints::spread(&floors);
        tracing::debug!(spots = floors.spots.len(), viewpoints = viewpoints.len(), "found the floors");
        if viewpoints.is_empty() {
            return Err(Unfit::NoFloor);
        }
        for (number, viewpoint) in viewpoints.iter().enumerate() {
            let panorama = Panorama::new(&cloud, viewpoint.eye);
            for &chunk in &panorama.chunks {
                let surfels = cloud.chunks[chunk].surfels.iter_mut();
                let in_sight = surfels.filter(|surfel| panorama.shows(&(surfel.centre - viewpoint.eye)));
                in_sight.for_each(|surfel| surfel.note_viewer(&viewpoint.eye));
            }
            progress(number as f64 / viewpoints.len() as f64);
        }
        Ok(Self { raster: cloud.colour_spacing().map(picture::raster_for), cloud, viewpoints })
    }

    /// The origin of the map's frame in the cloud's own coordinates, in m.
    pub fn offset(&self) -> Vec3 {
        self.cloud.offset()
    }

    /// The eye of each viewpoint.
    pub fn viewpoints(&self) -> impl ExactSizeIterator<Item = StampedPose> {
        (0..self.viewpoints.len()).map(|number| stamped(number, self.viewpoints[number].eye))
    }

    /// All of it, a tile at a time.
    pub fn tiles(&self) -> impl ExactSizeIterator<Item = Tile> {
        let mut tiles = BTreeMap::<[i32; 2], Vec<&Chunk>>::new();
        for chunk in self.cloud.chunks.iter().filter(|chunk| chunk.surfels.iter().any(Surfel::is_on_surface))
        {
            tiles.entry([0, 1].map(|axis| chunk.cell[axis].div_euclid(TILE_CHUNKS))).or_default().push(chunk);
        }
        tiles.into_iter().map(|(square, chunks)| self.tile(square, &chunks))
    }

    /// Only the places for cameras.
    pub fn pictures(&self) -> Vec<Place<VisualKeyframe>> {
        let from =
            |number: usize| self.photograph(number, &Panorama::new(&self.cloud, self.viewpoints[number].eye));
        (0..self.viewpoints.len()).flat_map(from).collect()
    }

    fn tile(&self, square: [i32; 2], chunks: &[&Chunk]) -> Tile {
        let side = f64::from(TILE_CHUNKS) * CHUNK;
        let foot = |number: usize| self.viewpoints[number].foot.cast::<f64>();
        let is_own =
            |number: &usize| [0, 1].map(|axis| (foot(*number)[axis] / side).floor() as i32) == square;
        let own: Vec<usize> = (0..self.viewpoints.len()).filter(is_own).collect();
        let distance = |number: usize| (foot(number) - chunks[0].corner()).norm();
        let nearest = (0..self.viewpoints.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let base = |&number: &usize| stamped(number, self.viewpoints[number].foot + Vec3f::z() * BASE_HEIGHT);

        let mut tile = Tile {
            path: own.iter().chain(nearest.iter().filter(|_| own.is_empty())).map(base).collect(),
            voxels: chunks.iter().flat_map(|chunk| voxels(chunk)).collect(),
            free_space: Vec::new(),
            scans: Vec::new(),
            pictures: Vec::new(),
        };
        for number in own {
            let panorama = Panorama::new(&self.cloud, self.viewpoints[number].eye);
            let StampedPose { stamp, pose } = stamped(number, panorama.eye);
            tile.free_space.push(Ranges::of_scan(PlacedScan { stamp, points: panorama.hits() }, pose));
            tile.scans.extend(self.scan(number, &panorama));
            tile.pictures.extend(self.photograph(number, &panorama));
        }
        tile
    }

    /// The cloud's own points that a LiDAR would see. Each viewpoint takes others, so that neighbours add up.
    fn scan(&self, number: usize, panorama: &Panorama) -> Option<Place<ScanDescriptor>> {
        let base = stamped(number, panorama.eye);
        let surfels = panorama.chunks.iter().flat_map(|&chunk| &self.cloud.chunks[chunk].surfels);
        let offsets = surfels.filter(|own| panorama.shows_front(own)).map(|own| own.centre - panorama.eye);
        let is_hit = |(offset, index): &(Vec3f, usize)| {
            ((*index as f64 * EVEN_STEP).fract() as f32) * offset.norm_squared() < DENSE_RANGE * DENSE_RANGE
        };
        let points = offsets.zip(number..).filter(is_hit).map(|(offset, _)| offset.into()).collect();
        let scan = surefoot_lidar::descriptor_scan(&PlacedScan { stamp: base.stamp, points });
        let descriptor = ScanDescriptor::new(&scan.points, &Pose::identity(), &Vec3::z());
        descriptor.is_distinctive().then_some(Place { base, descriptor })
    }

    /// A place for each face of the cube that shows enough.
    fn photograph(&self, number: usize, panorama: &Panorama) -> Vec<Place<VisualKeyframe>> {
        let share = MAX_PHOTOGRAPHED as f64 / self.viewpoints.len() as f64;
        let Some(raster) = self.raster.filter(|_| (number as f64 * EVEN_STEP).fract() < share) else {
            return Vec::new();
        };
        let place = |face: Face| Place {
            base: stamped(number, panorama.eye),
            descriptor: VisualKeyframe {
                views: vec![picture::describe(&self.cloud, panorama, face, raster)],
            },
        };
        Face::all().map(place).filter(|place| place.descriptor.is_distinctive()).collect()
    }
}

fn stamped(number: usize, position: Vec3f) -> StampedPose {
    StampedPose { stamp: Stamp(number as i64), pose: position.cast::<f64>().into() }
}

/// A chunk's surfaces at the mapper's resolution.
fn voxels(chunk: &Chunk) -> Vec<SurveyedVoxel> {
    let is_sparse = chunk.spacing(0) > MAX_DENSE_SPACING;
    let mut voxels = Vec::new();
    for (surfel, points) in chunk.patches(LEVELS - 1).filter(|(surfel, _)| surfel.is_on_surface()) {
        let voxel = |position: Vec3, count: u8, colour| SurveyedVoxel {
            position,
            normal: surfel.outward_normal().into(),
            count,
            is_seen_from_above: surfel.is_seen_from_above(),
            colour,
        };
        voxels.extend(
            points.iter().map(|own| voxel(chunk.corner() + own.offset().cast(), own.count, own.colour())),
        );
        if is_sparse && surfel.is_level() && surfel.is_seen_from_above() {
            voxels.extend(across(surfel).map(|position| voxel(position, 1, None)));
        }
    }
    voxels
}

/// The points of a level surfel's plane over the four voxels of its cube.
fn across(surfel: &Surfel) -> [Vec3; 4] {
    let centre = surfel.centre.cast::<f64>();
    let normal = surfel.normal.cast::<f64>();
    let side = f64::from(surfel::SIDE);
    let corner = centre.xy().map(|own| (own / side).floor() * side);
    [[0.5, 0.5], [1.5, 0.5], [0.5, 1.5], [1.5, 1.5]].map(|cells| {
        let ground = corner + nalgebra::Vector2::from(cells) * CELL;
        ground.push(centre.z - normal.xy().dot(&(ground - centre.xy())) / normal.z)
    })
}
