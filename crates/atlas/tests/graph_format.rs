//! The graph of a released atlas, read into the working types and written again.
#![allow(clippy::unwrap_used)]

use std::path::{Path, PathBuf};

use surefoot_atlas::{Atlas, Part, Writer};
use surefoot_graph::format1::{self, StoredDescriptor};
use surefoot_graph::{PlaceBatch, Session};
use surefoot_places::{ScanDescriptor, VisualKeyframe};
use surefoot_types::{Blob, Storage};

fn index_of(atlas: &Path) -> Blob {
    let manifest = std::fs::read(atlas.join("graph/manifest.json")).unwrap();
    let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
    Blob(u64::from_str_radix(manifest["index"].as_str().unwrap().trim_end_matches(".zst"), 16).unwrap())
}

/// Each of a session's blobs of one kind of descriptor, with its copy.
fn copy_descriptors<D: StoredDescriptor>(session: &Session, writer: &mut Writer) -> Vec<(Blob, Blob)> {
    let copy = |batch: &PlaceBatch| {
        let descriptors = D::load(writer, batch.descriptors).unwrap();
        (batch.descriptors, D::store(&descriptors, writer).unwrap())
    };
    session.places[&D::SENSOR].iter().map(copy).collect()
}

#[test]
fn every_blob_comes_out_as_it_went_in() {
    let fixture =
        PathBuf::from(std::env::var("CARGO_MANIFEST_DIR").unwrap()).join("../cli/tests/atlas-format-1");
    let results = tempfile::tempdir().unwrap();
    let mut writer = Writer::new(results.path(), Part::Graph, [&Atlas::open(&fixture).unwrap()]);
    let graph = format1::load_graph(&writer, index_of(&fixture)).unwrap();

    let mut copies = Vec::new();
    for session in &graph.sessions {
        for &blob in &session.poses {
            let poses = format1::load_poses(&writer, blob).unwrap();
            copies.push((blob, format1::store_poses(&poses, &mut writer).unwrap()));
        }
        copies.extend(copy_descriptors::<VisualKeyframe>(session, &mut writer));
        copies.extend(copy_descriptors::<ScanDescriptor>(session, &mut writer));
    }
    for &(original, copy) in &copies {
        assert!(writer.get(original).unwrap() == writer.get(copy).unwrap(), "{original:x?}");
    }
    format1::commit_graph(&graph, &mut writer).unwrap();
    let index = index_of(&results.path().join("atlas"));
    assert!(writer.get(index_of(&fixture)).unwrap() == writer.get(index).unwrap());
    assert!(copies.len() >= 3, "poses, visual keyframes and scan descriptors");
}
