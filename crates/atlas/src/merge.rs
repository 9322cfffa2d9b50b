//! One map from several visits.

use std::path::Path;

use surefoot_geometry::Vec3;
use surefoot_io::{Error, Result};
use surefoot_mapping::{Change, Map, Sheets};
use surefoot_types::{Class, StampedPose};

use crate::atlas::damaged;
use crate::{Atlas, Part, Writer};

/// The result, in the first atlas's frame.
pub struct Merged {
    /// Of all visits, in order of time.
    pub trajectory: Vec<StampedPose>,
    /// The two positions that each loop or tie joins.
    pub links: Vec<[Vec3; 2]>,
    /// The latest state; none if no visit was mapped.
    pub map: Option<Map>,
    /// What the labels mean.
    pub classes: Vec<Class>,
    /// The new atlas's parts, which replace older ones when they are finished.
    pub writers: [Writer; 2],
}

/// Joins atlases, oldest first, and writes the new one among the results in `out`.
pub fn merge(atlases: &[Atlas], out: &Path) -> Result<Merged> {
    let [mut graph, mut submaps] = [Part::Graph, Part::Submaps].map(|part| Writer::new(out, part, atlases));
    let mut chart = atlases.first().map(|first| first.chart.clone()).unwrap_or_default();
    for atlas in atlases.iter().skip(1) {
        if !chart.join(atlas.chart.clone(), &graph).map_err(damaged(&atlas.folder))? {
            let cure =
                "Leave it out, or put a visit before it that overlaps both and has the same kind of sensor.";
            return Err(Error::file(&atlas.folder, "this visit shares no place with those before it", cure));
        }
    }

    let corrections = chart.corrections();
    let mut sheets = Sheets::default();
    let mut change = Change::default();
    let mut first = 0;
    for atlas in atlases {
        let later = atlas.sheets_on(&corrections[first as usize..][..atlas.visits() as usize], first)?;
        let own = sheets.append(later, &submaps).map_err(damaged(&atlas.folder))?;
        change.added.extend(own.added);
        change.removed.extend(own.removed);
        first += atlas.visits();
    }
    let map = Some(Map { change: Some(change), ..sheets.map(&submaps).map_err(damaged(out))? })
        .filter(|map| !map.points.is_empty());
    let trajectory = chart.trajectory(&graph).map_err(damaged(out))?;
    chart.save(&mut graph).map_err(|cause| graph.unwritable()(cause))?;
    map.as_ref()
        .map_or(Ok(()), |map| sheets.save(&mut submaps, map))
        .map_err(|cause| submaps.unwritable()(cause))?;
    Ok(Merged {
        trajectory,
        links: chart.link_ends(),
        map,
        classes: sheets.rig().1.to_vec(),
        writers: [graph, submaps],
    })
}
