//! An atlas that has been opened: checked in full, with only its graph in memory.

use std::io;
use std::path::{Path, PathBuf};

use surefoot_graph::{Chart, Prior};
use surefoot_io::{Error, Result};
use surefoot_mapping::{Map, Sheets};
use surefoot_types::{Blob, Corrections, Stepping};

use crate::Part;
use crate::manifest::{CURE, FINISHED, Manifest, path_of, read_checked};
use crate::store::Sources;

/// A saved map.
pub struct Atlas {
    pub(crate) folder: PathBuf,
    pub(crate) chart: Chart,
    /// The index of the mapper's part, if there is one.
    submaps: Option<Blob>,
}

impl Atlas {
    /// Opens the atlas in a folder of results, or that atlas's own folder.
    pub fn open(results: &Path) -> Result<Self> {
        let folder = [results.join("atlas"), results.to_owned()]
            .into_iter()
            .find(|folder| Part::Graph.folder(folder).is_dir());
        let folder = folder.ok_or_else(|| {
            Error::file(
                results,
                "there is no atlas here",
                "Give the folder that `surefoot run` or `surefoot merge` wrote.",
            )
        })?;
        let index = |part: Part| {
            let own = part.folder(&folder);
            let manifest = Manifest::read(&part.folder(&folder).join(FINISHED))?;
            for blob in manifest.blobs {
                read_checked(&own, blob).map_err(damaged(&path_of(&own, blob)))?;
            }
            Ok(manifest.index)
        };
        let graph = index(Part::Graph)?;
        let has_submaps = Part::Submaps.folder(&folder).join(FINISHED).exists();
        let submaps = has_submaps.then(|| index(Part::Submaps)).transpose()?;
        let chart =
            Chart::load(&Sources(vec![Part::Graph.folder(&folder)]), graph).map_err(damaged(&folder))?;
        Ok(Self { folder, chart, submaps })
    }

    /// Whether it is the one that results in this folder would replace.
    pub fn lies_in(&self, results: &Path) -> bool {
        results
            .join("atlas")
            .canonicalize()
            .is_ok_and(|other| self.folder.canonicalize().is_ok_and(|own| own == other))
    }

    /// The number of its visits.
    pub fn visits(&self) -> u32 {
        self.chart.corrections().len() as u32
    }

    /// Its places, for a backend with these `sensors`: cameras, and a LiDAR.
    pub fn prior(&self, sensors: [bool; 2], is_extended: bool) -> Result<Prior> {
        let has = self.chart.has_places();
        if !(0..2).any(|kind| has[kind] && sensors[kind]) {
            let cause = match has {
                [false, false] => "the atlas holds no places to recognise",
                [true, false] => "the atlas holds only places that cameras have seen",
                [false, true] => "the atlas holds only places that a LiDAR has seen",
                [true, true] => "only cameras or a LiDAR can recognise the atlas's places",
            };
            return Err(Error::file(
                &self.folder,
                cause,
                "Use the kind of sensor that made it, and make it without --no-loops.",
            ));
        }
        Prior::load(self.chart.clone(), &self.sources(Part::Graph), sensors, is_extended)
            .map_err(damaged(&self.folder))
    }

    /// Its submaps, of which it may have none.
    pub fn sheets(&self) -> Result<Sheets> {
        self.sheets_on(&self.chart.corrections(), 0)
    }

    /// Its terrain and rooms, with the limits of the robot that they are for.
    pub fn ground(&self) -> Result<(Map, Stepping)> {
        let index = self.submaps.ok_or_else(|| {
            Error::file(&self.folder, "the atlas has no terrain", "Make it without --no-map.")
        })?;
        match Sheets::ground(&self.sources(Part::Submaps), index).map_err(damaged(&self.folder))? {
            Some(ground) => Ok(ground),
            None => {
                let sheets = self.sheets()?;
                Ok((sheets.map(&self.sources(Part::Submaps)).map_err(damaged(&self.folder))?, sheets.rig().0))
            }
        }
    }

    pub(crate) fn sheets_on(&self, corrections: &[Corrections], first_visit: u32) -> Result<Sheets> {
        let load = |index| Sheets::load(&self.sources(Part::Submaps), index, corrections, first_visit);
        Ok(self.submaps.map(load).transpose().map_err(damaged(&self.folder))?.unwrap_or_default())
    }

    fn sources(&self, part: Part) -> Sources {
        Sources::new(part, [self])
    }
}

pub(crate) fn damaged(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::file(path, format!("the atlas is damaged: {cause}"), CURE)
}
