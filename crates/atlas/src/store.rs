//! An atlas's parts as folders of blobs.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use surefoot_io::{Error, Result};
use surefoot_types::{Blob, Storage};

use crate::manifest::{FINISHED, UNFINISHED, blob_named, path_of, read_checked};

/// No blob is larger once it is unpacked. It bounds the memory that a damaged one can take.
const MAX_BLOB_BYTES: u64 = 1 << 30;

/// What one stage saves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The pose graph's: keyframes, poses and places.
    Graph,
    /// The mapper's: the submaps and the ground.
    Submaps,
}

impl Part {
    /// Its folder within an atlas's.
    pub(crate) fn folder(self, atlas: &Path) -> PathBuf {
        atlas.join(match self {
            Self::Graph => "graph",
            Self::Submaps => "submaps",
        })
    }

    /// Removes it from the atlas in a folder of results.
    pub fn remove(self, results: &Path) -> Result<()> {
        let folder = self.folder(&atlas_folder(results));
        sweep(&folder, |_| false, &[FINISHED, UNFINISHED]);
        let _ = std::fs::remove_dir(&folder);
        if folder.join(FINISHED).exists() {
            return Err(Error::unwritable(&folder)(io::Error::other("an older part cannot be removed")));
        }
        Ok(())
    }
}

/// Where a folder of results has its atlas.
pub(crate) fn atlas_folder(results: &Path) -> PathBuf {
    results.join("atlas")
}

/// Folders of blobs, to read from.
pub struct Sources {
    folders: Vec<PathBuf>,
}

impl Sources {
    /// One part of some atlases, or of their folders.
    pub fn new(part: Part, atlases: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self { folders: atlases.into_iter().map(|atlas| part.folder(atlas.as_ref())).collect() }
    }

    /// A blob's packed bytes, from the first folder that has it.
    pub(crate) fn file(&self, blob: Blob) -> io::Result<Vec<u8>> {
        let folder = self.folders.iter().find(|folder| path_of(folder, blob).exists());
        read_checked(folder.ok_or_else(|| io::Error::other(format!("{:016x}.zst is missing", blob.0)))?, blob)
    }
}

impl Storage for Sources {
    fn put(&mut self, _: &[u8]) -> io::Result<Blob> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn get(&self, blob: Blob) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        zstd::Decoder::new(&self.file(blob)?[..])?.take(MAX_BLOB_BYTES).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn commit(&mut self, _: Blob, _: &[Blob]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }
}

/// The names in a folder; none if it cannot be read.
pub(crate) fn files(folder: &Path) -> impl Iterator<Item = String> {
    folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

/// Removes some manifests, then the blobs that are not kept and the files that a killed run left half written. Errors
/// are ignored, since what cannot be removed only takes room.
pub(crate) fn sweep(folder: &Path, is_kept: impl Fn(Blob) -> bool, manifests: &[&str]) {
    for name in manifests {
        let _ = std::fs::remove_file(folder.join(name));
    }
    for name in files(folder) {
        let is_unused = match blob_named(&name) {
            Some(blob) => !is_kept(blob),
            None => name.starts_with('.') && name.ends_with(".partial"),
        };
        if is_unused {
            let _ = std::fs::remove_file(folder.join(name));
        }
    }
}
