//! A map's files for other tools: the surfaces, the terrain, and a Nav2 map of each storey.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use surefoot_io::export::Staged;
use surefoot_io::export::points::Points;
use surefoot_io::{Error, Result};
use surefoot_mapping::{CELL, Grid, Ground, Map, MapPoint};

/// The colour of a point that no camera has coloured.
const UNCOLOURED: [u8; 3] = [128; 3];
/// The grey that Nav2 reads as free.
const FREE: u8 = 254;
/// The grey that it reads as occupied.
const OCCUPIED: u8 = 0;
/// The grey that it reads as unknown, between the thresholds in the map's YAML file.
const UNKNOWN: u8 = 205;

/// Writes a map's files into a folder, under temporary names.
pub fn stage(folder: &Path, map: &Map) -> Result<Vec<Staged>> {
    let surfaces = surfaces(map);
    let terrain = terrain(map);
    let mut files = vec![
        Staged::write(&folder.join("map.ply"), |file| surfaces.write_ply(file))?,
        Staged::write(&folder.join("map.pcd"), |file| surfaces.write_pcd(file))?,
        Staged::write(&folder.join("terrain.ply"), |file| terrain.write_ply(file))?,
    ];
    for (name, points) in
        map.change.iter().flat_map(|change| [("added.ply", &change.added), ("removed.ply", &change.removed)])
    {
        files.push(Staged::write(&folder.join(name), |file| {
            Points::new(points, |point| *point).write_ply(file)
        })?);
    }
    for (storey, grid) in (0..map.storeys.len()).filter_map(|storey| Some((storey, map.storey(storey)?))) {
        let name = format!("storey_{storey}");
        files.push(Staged::write(&folder.join(format!("{name}.pgm")), |file| write_image(file, &grid))?);
        files.push(Staged::write(&folder.join(format!("{name}.yaml")), |file| {
            let [x, y] = grid.corner.map(|cells| f64::from(cells) * CELL);
            writeln!(
                file,
                "image: {name}.pgm\nmode: trinary\nresolution: {CELL}\norigin: [{x:.2}, {y:.2}, 0.0]"
            )?;
            writeln!(file, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
        })?);
    }
    Ok(files)
}

/// Puts files in their places, and removes what is left of an earlier map, which does not belong with them.
pub fn commit(folder: &Path, files: Vec<Staged>) -> Result<()> {
    for old in files_in(folder).iter().filter(|old| files.iter().all(|file| file.path() != *old)) {
        std::fs::remove_file(old).map_err(Error::unwritable(old))?;
    }
    files.into_iter().try_for_each(Staged::commit)
}

/// The files in a folder that are some map's.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let is_storey = |name: &str| {
        let (number, ending) =
            name.strip_prefix("storey_").and_then(|rest| rest.split_once('.')).unwrap_or_default();
        number.parse::<u32>().is_ok() && ["pgm", "yaml"].contains(&ending)
    };
    let is_own = |name: &str| {
        ["map.ply", "map.pcd", "terrain.ply", "added.ply", "removed.ply"].contains(&name) || is_storey(name)
    };
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_name().to_str().is_some_and(is_own)).map(|entry| entry.path()).collect()
}

/// With each property that at least one point has.
fn surfaces(Map { points, .. }: &Map) -> Points<'_, MapPoint> {
    let mut own = Points::new(points, |point| point.position);
    if points.iter().any(|point| point.colour.is_some()) {
        own = own.colours(|point| point.colour.unwrap_or(UNCOLOURED));
    }
    if points.iter().any(|point| point.label > 0) {
        own = own.integers("label", |point| point.label);
    }
    if points.iter().any(|point| point.thermal.is_some()) {
        own = own.floats("thermal", |point| point.thermal.unwrap_or(f32::NAN));
    }
    own
}

fn terrain(map: &Map) -> Points<'_, Ground> {
    Points::new(&map.terrain, |ground| ground.position().cast().into())
        .floats("traversability", |ground| ground.traversability)
        .floats("variance", |ground| ground.variance)
        .integers("storey", |ground| map.storey_at(ground.height) as u16)
        .integers("room", |ground| ground.room.map_or(0, |room| (room as u16).saturating_add(1)))
}

/// White is walkable, black is not, and grey is unknown. The top row has the largest y.
fn write_image(out: &mut impl Write, grid: &Grid) -> io::Result<()> {
    writeln!(out, "P5\n{} {}\n255", grid.size[0], grid.size[1])?;
    let grey = |ground: &Ground| if ground.traversability > 0.0 { FREE } else { OCCUPIED };
    grid.pixels(1).try_for_each(|cell| out.write_all(&[cell.map_or(UNKNOWN, grey)]))
}
