//! One map from several sessions.

use std::io;
use std::path::Path;

use surefoot_geometry::Vec3;
use surefoot_graph::{MultiSessionGraph, SessionPose, format1};
use surefoot_io::{Error, Result};
use surefoot_mapping::{Change, Map, SubmapSet};
use surefoot_types::{Class, StampedPose, Storage};

use crate::atlas::Atlas;
use crate::change;
use crate::join::join;
use crate::manifest::damaged;
use crate::store::Part;
use crate::writer::Writer;

/// The result, in the first atlas's frame.
pub struct Merged {
    /// Of all sessions, in order of time.
    pub trajectory: Vec<StampedPose>,
    /// The two positions that each loop or inter-session constraint joins.
    pub links: Vec<[Vec3; 2]>,
    /// The latest state; none if no session was mapped.
    pub map: Option<Map>,
    /// What the labels mean.
    pub classes: Vec<Class>,
    /// The new atlas's parts, which replace older ones when they are finished.
    pub writers: [Writer; 2],
}

/// Joins atlases, oldest first, and writes the new one among the results in `out`.
pub fn merge(atlases: &[Atlas], out: &Path) -> Result<Merged> {
    let mut graph_writer = Writer::new(out, Part::Graph, atlases);
    let mut submaps_writer = Writer::new(out, Part::Submaps, atlases);
    let mut graph = atlases.first().map(|first| first.graph.clone()).unwrap_or_default();
    for atlas in atlases.iter().skip(1) {
        if !join(&mut graph, &atlas.graph, &graph_writer).map_err(damaged(&atlas.folder))? {
            let advice =
                "Leave it out, or put a visit before it that overlaps both and has the same kind of sensor.";
            return Err(Error::file(
                &atlas.folder,
                "this visit shares no place with those before it",
                advice,
            ));
        }
    }

    let corrections = graph.corrections();
    let mut submaps = SubmapSet::default();
    let mut change = Change::default();
    let mut first = 0;
    for atlas in atlases {
        let later = atlas.submaps_on(&corrections[first as usize..][..atlas.visits() as usize], first)?;
        let own = change::append(&mut submaps, later, &submaps_writer).map_err(damaged(&atlas.folder))?;
        change.added.extend(own.added);
        change.removed.extend(own.removed);
        first += atlas.visits();
    }
    let map = Some(Map { change: Some(change), ..submaps.map(&submaps_writer).map_err(damaged(out))? })
        .filter(|map| !map.points.is_empty());
    let trajectory = trajectory(&graph, &graph_writer).map_err(damaged(out))?;
    format1::commit_graph(&graph, &mut graph_writer).map_err(|cause| graph_writer.unwritable()(cause))?;
    map.as_ref()
        .map_or(Ok(()), |map| submaps.save(&mut submaps_writer, Some(map)))
        .map_err(|cause| submaps_writer.unwritable()(cause))?;
    Ok(Merged {
        trajectory,
        links: link_ends(&graph),
        map,
        classes: submaps.legend().classes.clone(),
        writers: [graph_writer, submaps_writer],
    })
}

/// The poses of all sessions in the map, in order of time.
fn trajectory(graph: &MultiSessionGraph, storage: &dyn Storage) -> io::Result<Vec<StampedPose>> {
    let mut poses = Vec::new();
    for session in &graph.sessions {
        let corrections = session.keyframes.corrections();
        for &blob in &session.poses {
            for local in format1::load_poses(storage, blob)? {
                poses.push(StampedPose { stamp: local.stamp, pose: corrections.apply(&local) });
            }
        }
    }
    poses.sort_by_key(|pose| pose.stamp);
    Ok(poses)
}

fn link_ends(graph: &MultiSessionGraph) -> Vec<[Vec3; 2]> {
    let position = |end: &SessionPose| graph.in_map(end).translation.vector;
    graph.links.iter().map(|link| [position(&link.known), position(&link.query)]).collect()
}
