//! The file that names a part's content, and the blobs beside it.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use surefoot_geometry::Vec3;
use surefoot_io::{Error, Result};
use surefoot_types::Blob;

const FORMAT: &str = "surefoot-atlas";
/// Format 2 is format 1 with an offset. Only an atlas that has one is written in it.
const VERSION: u64 = 2;
/// A part's manifest.
pub(crate) const FINISHED: &str = "manifest.json";
/// The manifest of a run that is to replace the part.
pub(crate) const UNFINISHED: &str = "unfinished.json";
/// What the user can do about a damaged atlas.
const DAMAGE_ADVICE: &str = "Restore the atlas from a copy, or make it again from its recording.";

#[derive(Clone)]
pub(crate) struct Manifest {
    pub(crate) index: Blob,
    /// All of them, the index too.
    pub(crate) blobs: Vec<Blob>,
    /// The origin of the map's frame in the coordinates of the cloud that it was made of, in m.
    pub(crate) offset: Vec3,
}

/// A manifest as its file has it. Frozen, as part of the formats.
#[derive(Serialize, Deserialize)]
struct ManifestFile {
    format: String,
    version: u64,
    index: String,
    blobs: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    offset_m: Option<[f64; 3]>,
}

impl Manifest {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let damaged = |cause: &dyn Display| damaged(path)(cause.to_string());
        let bytes = std::fs::read(path).map_err(|cause| damaged(&cause))?;
        let value: serde_json::Value = serde_json::from_slice(&bytes).map_err(|cause| damaged(&cause))?;
        if let Some(version) = value["version"].as_u64().filter(|version| *version > VERSION) {
            let cause =
                format!("the atlas has the format {version}, which is newer than this release's {VERSION}");
            return Err(Error::file(path, cause, "Update Surefoot."));
        }
        let text = ManifestFile::deserialize(value).map_err(|cause| damaged(&cause))?;
        let blob = |name: &String| {
            blob_named(name)
                .filter(|_| text.format == FORMAT && text.version == version_for(text.offset_m))
                .ok_or_else(|| damaged(&"this is no manifest"))
        };
        let index = blob(&text.index)?;
        let others = text.blobs.iter().map(blob);
        let offset = text.offset_m.map(Vec3::from).unwrap_or_default();
        Ok(Self { index, offset, blobs: others.chain([Ok(index)]).collect::<Result<_>>()? })
    }

    pub(crate) fn text(&self) -> io::Result<String> {
        let blobs =
            self.blobs.iter().filter(|blob| **blob != self.index).map(|blob| name_of(*blob)).collect();
        let offset_m = (self.offset != Vec3::zeros()).then(|| self.offset.into());
        Ok(serde_json::to_string_pretty(&ManifestFile {
            format: FORMAT.to_owned(),
            version: version_for(offset_m),
            offset_m,
            index: name_of(self.index),
            blobs,
        })? + "\n")
    }
}

fn version_for(offset: Option<[f64; 3]>) -> u64 {
    if offset.is_some() { VERSION } else { 1 }
}

/// Turns the cause of a failure to read this path into an error for the user.
pub(crate) fn damaged<E: Display>(path: &Path) -> impl Fn(E) -> Error {
    move |cause| Error::file(path, format!("the atlas is damaged: {cause}"), DAMAGE_ADVICE)
}

fn name_of(blob: Blob) -> String {
    format!("{:016x}.zst", blob.0)
}

pub(crate) fn path_of(folder: &Path, blob: Blob) -> PathBuf {
    folder.join(name_of(blob))
}

pub(crate) fn blob_named(name: &str) -> Option<Blob> {
    u64::from_str_radix(name.strip_suffix(".zst").filter(|digits| digits.len() == 16)?, 16).ok().map(Blob)
}

/// A file's name is the checksum of its bytes.
pub(crate) fn checksum(file: &[u8]) -> Blob {
    Blob(twox_hash::XxHash64::oneshot(0, file))
}

/// A blob's file, if it is whole.
pub(crate) fn read_checked(folder: &Path, blob: Blob) -> io::Result<Vec<u8>> {
    let file = std::fs::read(path_of(folder, blob))?;
    (checksum(&file) == blob)
        .then_some(file)
        .ok_or_else(|| io::Error::other("it does not match its checksum"))
}
