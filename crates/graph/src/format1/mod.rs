//! Reads and writes the graph's part of atlas format 1, which docs/atlas.md describes. Only this module knows how that
//! part is stored.

mod conversions;
mod records;

use std::io;

use surefoot_places::{PlaceDescriptor, ScanDescriptor, VisualKeyframe};
use surefoot_types::{Blob, StampedPose, Storage};

use self::conversions::{Recorded, from_records, to_records};
use crate::sessions::MultiSessionGraph;

/// Reads an index. The poses and descriptors that it names stay where they are.
pub fn load_graph(storage: &dyn Storage, index: Blob) -> io::Result<MultiSessionGraph> {
    let graph: records::Graph = storage.load(index)?;
    let is_whole = |session: &records::Session| {
        !session.keyframes.is_empty() && session.keyframes.len() == session.corrections.len()
    };
    let has_both_ends =
        |link: &records::Link| (link.known.session.max(link.query.session) as usize) < graph.sessions.len();
    if !(graph.sessions.iter().all(is_whole) && graph.links.iter().all(has_both_ends)) {
        return Err(io::Error::other("its graph does not hang together"));
    }
    Ok(MultiSessionGraph::from_record(graph))
}

/// Writes an index, and commits it with all the blobs that it names.
pub fn commit_graph(graph: &MultiSessionGraph, storage: &mut dyn Storage) -> io::Result<()> {
    let graph = graph.to_record();
    let mut blobs = Vec::new();
    for session in &graph.sessions {
        let batches = session.visual_places.iter().chain(&session.scan_places);
        blobs.extend(batches.map(|batch| Blob(batch.descriptors)));
        blobs.extend(session.poses.iter().copied().map(Blob));
    }
    let index = storage.store(&graph)?;
    storage.commit(index, &blobs)
}

/// Reads one of a session's blobs of poses.
pub fn load_poses(storage: &dyn Storage, blob: Blob) -> io::Result<Vec<StampedPose>> {
    storage.load(blob).map(from_records)
}

/// Writes a blob of poses.
pub fn store_poses(poses: &[StampedPose], storage: &mut dyn Storage) -> io::Result<Blob> {
    storage.store(&to_records(poses))
}

/// A place descriptor that the format can hold.
pub trait StoredDescriptor: PlaceDescriptor + 'static {
    /// Reads a blob of them.
    fn load(storage: &dyn Storage, blob: Blob) -> io::Result<Vec<Self>>;

    /// Writes a blob of them.
    fn store<'a>(
        descriptors: impl IntoIterator<Item = &'a Self>,
        storage: &mut dyn Storage,
    ) -> io::Result<Blob>;
}

impl StoredDescriptor for VisualKeyframe {
    fn load(storage: &dyn Storage, blob: Blob) -> io::Result<Vec<Self>> {
        storage.load(blob).map(from_records)
    }

    fn store<'a>(
        descriptors: impl IntoIterator<Item = &'a Self>,
        storage: &mut dyn Storage,
    ) -> io::Result<Blob> {
        storage.store(&to_records(descriptors))
    }
}

impl StoredDescriptor for ScanDescriptor {
    fn load(storage: &dyn Storage, blob: Blob) -> io::Result<Vec<Self>> {
        storage.load(blob).map(from_records)
    }

    fn store<'a>(
        descriptors: impl IntoIterator<Item = &'a Self>,
        storage: &mut dyn Storage,
    ) -> io::Result<Blob> {
        storage.store(&to_records(descriptors))
    }
}
