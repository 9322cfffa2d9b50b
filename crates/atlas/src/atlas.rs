//! An atlas that has been opened: checked in full, with only its graph in memory.

use std::path::{Path, PathBuf};

use surefoot_clouds::{Sieve, Site};
use surefoot_geometry::Vec3;
use surefoot_graph::{MultiSessionGraph, PriorMap, format1, load_places};
use surefoot_io::{Error, Result};
use surefoot_mapping::{Map, SubmapSet};
use surefoot_places::{Place, VisualKeyframe};
use surefoot_types::{Blob, Corrections, SensorKind, Stepping};

use crate::manifest::{FINISHED, Manifest, damaged, path_of, read_checked};
use crate::store::{Part, Sources, atlas_folder};

/// A saved map.
pub struct Atlas {
    pub(crate) folder: PathBuf,
    pub(crate) graph: MultiSessionGraph,
    /// The index of the mapper's part, if there is one.
    submaps_index: Option<Blob>,
    offset: Vec3,
}

impl Atlas {
    /// Opens the atlas in a folder of results, or that atlas's own folder.
    pub fn open(results: &Path) -> Result<Self> {
        let folder = [atlas_folder(results), results.to_owned()]
            .into_iter()
            .find(|folder| Part::Graph.folder(folder).is_dir());
        let folder = folder.ok_or_else(|| {
            Error::file(
                results,
                "there is no atlas here",
                "Give the folder that `surefoot run` or `surefoot merge` wrote.",
            )
        })?;
        let Manifest { index: graph_index, offset, .. } = check_part(&Part::Graph.folder(&folder))?;
        let submaps_folder = Part::Submaps.folder(&folder);
        let submaps_index = submaps_folder
            .join(FINISHED)
            .exists()
            .then(|| check_part(&submaps_folder))
            .transpose()?
            .map(|own| own.index);
        let graph = format1::load_graph(&Sources::new(Part::Graph, [&folder]), graph_index)
            .map_err(damaged(&folder))?;
        Ok(Self { folder, graph, submaps_index, offset })
    }

    /// Whether it is the one that results in this folder would replace.
    pub fn lies_in(&self, results: &Path) -> bool {
        atlas_folder(results)
            .canonicalize()
            .is_ok_and(|other| self.folder.canonicalize().is_ok_and(|folder| folder == other))
    }

    /// The origin of its map frame in the coordinates of the cloud that it was made of, in m. It is zero unless those
    /// are too large for 32-bit floats.
    pub fn offset(&self) -> Vec3 {
        self.offset
    }

    /// The number of its sessions.
    pub fn visits(&self) -> u32 {
        self.graph.sessions.len() as u32
    }

    /// Its places, for a pose graph that has these kinds of `sensors`. If it `is_extended`, that graph saves this
    /// atlas's sessions with its own.
    pub fn prior_map(&self, sensors: &[SensorKind], is_extended: bool) -> Result<PriorMap> {
        let has_cameras =
            sensors.iter().any(|kind| matches!(kind, SensorKind::Camera | SensorKind::EventCamera));
        // Depth cameras and stereo pairs recognise a LiDAR's places by their shape.
        let has_ranges =
            has_cameras || sensors.iter().any(|kind| matches!(kind, SensorKind::Lidar | SensorKind::Depth));
        let storage = self.sources(Part::Graph);
        let visual = has_cameras.then(|| load_places(&self.graph, &storage)).transpose();
        let visual = visual.map_err(damaged(&self.folder))?.unwrap_or_default();
        let scans = has_ranges.then(|| load_places(&self.graph, &storage)).transpose();
        let scans = scans.map_err(damaged(&self.folder))?.unwrap_or_default();
        let may_rely_on_lidar =
            sensors.contains(&SensorKind::Lidar) && !scans.is_empty() && !visual.is_empty();
        let needs_views = has_cameras && !may_rely_on_lidar && !self.graph.has_cloud();
        let rendered = if needs_views { self.rendered_places()? } else { Vec::new() };

        if visual.is_empty() && scans.is_empty() && rendered.is_empty() {
            let cause =
                match (self.graph.has_places(SensorKind::Camera), self.graph.has_places(SensorKind::Lidar)) {
                    (false, false) => "the atlas holds no places to recognise",
                    (true, false) => "the atlas holds only places that cameras have seen",
                    (_, true) => "only cameras, depth cameras or a LiDAR can recognise the atlas's places",
                };
            let advice = "Use the kind of sensor that made it, and make it without --no-loops.";
            return Err(Error::file(&self.folder, cause, advice));
        }
        Ok(PriorMap::new(&self.graph, (visual, scans), rendered, self.offset, is_extended))
    }

    /// Views in all directions of its coloured surfaces, if it has any. An imported cloud's are in the atlas already.
    fn rendered_places(&self) -> Result<Vec<Place<VisualKeyframe>>> {
        let submaps = self.submaps()?;
        if !submaps.has_colour() {
            return Ok(Vec::new());
        }
        let points = submaps.surfaces(&submaps.legend().moving, &self.sources(Part::Submaps));
        let mut sieve = Sieve::default();
        for point in points.map_err(damaged(&self.folder))? {
            sieve.add(&point.place(), point.colour);
        }
        let Ok(site) = sieve.finish().and_then(|cloud| Site::new(cloud, |_| ())) else {
            return Ok(Vec::new());
        };
        let mut places = site.pictures();
        places.iter_mut().for_each(|place| place.base.pose.translation.vector += site.offset());
        Ok(places)
    }

    /// Its submaps, of which it may have none.
    pub fn submaps(&self) -> Result<SubmapSet> {
        self.submaps_on(&self.graph.corrections(), 0)
    }

    /// Its terrain and rooms, with the limits of the robot that they are for.
    pub fn ground(&self) -> Result<(Map, Stepping)> {
        let index = self.submaps_index.ok_or_else(|| {
            Error::file(&self.folder, "the atlas has no terrain", "Make it without --no-map.")
        })?;
        match SubmapSet::ground(&self.sources(Part::Submaps), index).map_err(damaged(&self.folder))? {
            Some(ground) => Ok(ground),
            None => {
                let submaps = self.submaps()?;
                Ok((
                    submaps.map(&self.sources(Part::Submaps)).map_err(damaged(&self.folder))?,
                    submaps.legend().stepping,
                ))
            }
        }
    }

    pub(crate) fn submaps_on(&self, corrections: &[Corrections], first_visit: u32) -> Result<SubmapSet> {
        let load = |index| SubmapSet::load(&self.sources(Part::Submaps), index, corrections, first_visit);
        Ok(self.submaps_index.map(load).transpose().map_err(damaged(&self.folder))?.unwrap_or_default())
    }

    fn sources(&self, part: Part) -> Sources {
        Sources::new(part, [self])
    }
}

/// Its folder.
impl AsRef<Path> for Atlas {
    fn as_ref(&self) -> &Path {
        &self.folder
    }
}

/// A part's manifest, once the checksums of its blobs have been verified.
fn check_part(folder: &Path) -> Result<Manifest> {
    let manifest = Manifest::read(&folder.join(FINISHED))?;
    for &blob in &manifest.blobs {
        read_checked(folder, blob).map_err(damaged(&path_of(folder, blob)))?;
    }
    Ok(manifest)
}
