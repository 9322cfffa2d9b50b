//! An atlas that has been opened: checked in full, with only its graph in memory.

use std::path::{Path, PathBuf};

use surefoot_graph::{MultiSessionGraph, PriorMap, format1};
use surefoot_io::{Error, Result};
use surefoot_mapping::{Map, SubmapSet};
use surefoot_types::{Blob, Corrections, SensorKind, Stepping};

use crate::manifest::{FINISHED, Manifest, damaged, path_of, read_checked};
use crate::store::{Part, Sources, atlas_folder};

/// A saved map.
pub struct Atlas {
    pub(crate) folder: PathBuf,
    pub(crate) graph: MultiSessionGraph,
    /// The index of the mapper's part, if there is one.
    submaps_index: Option<Blob>,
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
        let graph_index = check_part(&Part::Graph.folder(&folder))?;
        let submaps_folder = Part::Submaps.folder(&folder);
        let submaps_index =
            submaps_folder.join(FINISHED).exists().then(|| check_part(&submaps_folder)).transpose()?;
        let graph = format1::load_graph(&Sources::new(Part::Graph, [&folder]), graph_index)
            .map_err(damaged(&folder))?;
        Ok(Self { folder, graph, submaps_index })
    }

    /// Whether it is the one that results in this folder would replace.
    pub fn lies_in(&self, results: &Path) -> bool {
        atlas_folder(results)
            .canonicalize()
            .is_ok_and(|other| self.folder.canonicalize().is_ok_and(|folder| folder == other))
    }

    /// The number of its sessions.
    pub fn visits(&self) -> u32 {
        self.graph.sessions.len() as u32
    }

    /// Its places, for a pose graph that has these kinds of `sensors`. If it `is_extended`, that graph saves this
    /// atlas's sessions with its own.
    pub fn prior_map(&self, sensors: &[SensorKind], is_extended: bool) -> Result<PriorMap> {
        if !sensors.iter().any(|&sensor| self.graph.has_places(sensor)) {
            let cause =
                match (self.graph.has_places(SensorKind::Camera), self.graph.has_places(SensorKind::Lidar)) {
                    (false, false) => "the atlas holds no places to recognise",
                    (true, false) => "the atlas holds only places that cameras have seen",
                    (false, true) => "the atlas holds only places that a LiDAR has seen",
                    (true, true) => "only cameras or a LiDAR can recognise the atlas's places",
                };
            let advice = "Use the kind of sensor that made it, and make it without --no-loops.";
            return Err(Error::file(&self.folder, cause, advice));
        }
        PriorMap::load(&self.graph, &self.sources(Part::Graph), sensors, is_extended)
            .map_err(damaged(&self.folder))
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

/// Verifies the checksums of a part's blobs, and returns its index.
fn check_part(folder: &Path) -> Result<Blob> {
    let manifest = Manifest::read(&folder.join(FINISHED))?;
    for blob in manifest.blobs {
        read_checked(folder, blob).map_err(damaged(&path_of(folder, blob)))?;
    }
    Ok(manifest.index)
}
