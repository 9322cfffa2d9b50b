//! An atlas from another tool's point cloud. It has one session, in which each viewpoint stands for a moment.

use std::path::Path;

use surefoot_clouds::Site;
use surefoot_graph::{MultiSessionGraph, Session, format1};
use surefoot_io::Result;
use surefoot_mapping::{Legend, Map, SubmapSet};
use surefoot_types::{Stepping, Storage};

use crate::store::Part;
use crate::writer::Writer;

/// The result, in the site's map frame.
pub struct Imported {
    /// Its surfaces, terrain and rooms.
    pub map: Map,
    /// The places that LiDARs can recognise.
    pub scans: usize,
    /// Those that cameras can.
    pub pictures: usize,
    /// The new atlas's parts, which replace older ones when they are finished.
    pub writers: [Writer; 2],
}

/// Writes a site's atlas among the results in `out`, with the terrain of a robot that can do this `stepping`.
pub fn import(site: Site, stepping: Stepping, out: &Path, progress: impl Fn(f64)) -> Result<Imported> {
    let writers =
        [Part::Graph, Part::Submaps].map(|part| Writer::new(out, part, []).with_offset(site.offset()));
    let mut imported = Imported { map: Map::default(), scans: 0, pictures: 0, writers };
    if let Err(cause) = imported.fill(site, stepping, progress) {
        imported.writers.iter_mut().for_each(Writer::discard);
        return Err(imported.writers[0].unwritable()(cause));
    }
    Ok(imported)
}

impl Imported {
    fn fill(&mut self, site: Site, stepping: Stepping, progress: impl Fn(f64)) -> std::io::Result<()> {
        let [for_graph, for_submaps] = self.writers.each_mut().map(|writer| writer as &mut dyn Storage);
        let mut session = Session::of_cloud(&site.viewpoints().collect::<Vec<_>>());
        let mut submaps = SubmapSet::join([], Legend { stepping, ..Legend::default() });
        let mut done = 0;
        for tile in site.tiles() {
            done += tile.free_space.len();
            self.scans += tile.scans.len();
            self.pictures += tile.pictures.len();
            session.add_places(&tile.scans, for_graph)?;
            session.add_places(&tile.pictures, for_graph)?;
            submaps.add_surveyed(&tile.path, &tile.voxels, tile.free_space, for_submaps)?;
            progress(done as f64 / site.viewpoints().len() as f64);
        }
        // The cloud and the fused map do not fit in memory together.
        drop(site);
        self.map = submaps.map(for_submaps)?;
        format1::commit_graph(&MultiSessionGraph { sessions: vec![session], links: Vec::new() }, for_graph)?;
        submaps.save(for_submaps, Some(&self.map))
    }
}
