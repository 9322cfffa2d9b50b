//! Writes a part of an atlas. A blob never changes, so renaming one manifest commits all of the part.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use surefoot_geometry::Vec3;
use surefoot_io::export::write_whole;
use surefoot_io::{Error, Result};
use surefoot_types::{Blob, Storage};

use crate::atlas::Atlas;
use crate::manifest::{FINISHED, Manifest, UNFINISHED, blob_named, checksum, path_of};
use crate::store::{Part, Sources, atlas_folder, files, sweep};

/// zstd's fastest ordinary level, since saving runs beside the estimate.
const COMPRESSION_LEVEL: i32 = 1;

/// Writes one part of the atlas in a folder of results. An older part stays whole until [`Self::finish`].
pub struct Writer {
    folder: PathBuf,
    sources: Sources,
    /// The blobs of the older part, if there is one.
    older: Option<BTreeSet<Blob>>,
    committed: Option<Manifest>,
    offset: Vec3,
}

impl Writer {
    /// What is committed may name the blobs of the atlases that it is `made_from`, which are then copied. Its
    /// frame is the first one's.
    pub fn new<'a>(results: &Path, part: Part, made_from: impl IntoIterator<Item = &'a Atlas>) -> Self {
        let atlas = atlas_folder(results);
        let folder = part.folder(&atlas);
        let older = folder
            .join(FINISHED)
            .exists()
            .then(|| files(&folder).filter_map(|name| blob_named(&name)).collect());
        let mut made_from = made_from.into_iter().peekable();
        let offset = made_from.peek().map(|first| first.offset()).unwrap_or_default();
        let others = made_from.map(|other| other.as_ref().to_owned());
        Self {
            sources: Sources::new(part, [atlas].into_iter().chain(others)),
            folder,
            older,
            committed: None,
            offset,
        }
    }

    /// For a map whose origin lies at these coordinates of a cloud, in m.
    pub fn with_offset(self, offset: Vec3) -> Self {
        Self { offset, ..self }
    }

    /// Puts what was last committed in the place of the older part. More may be committed afterwards.
    pub fn finish(&mut self) -> Result<()> {
        if let Some(manifest) = &self.committed {
            self.write_manifest(FINISHED, manifest).map_err(self.unwritable())?;
            sweep(&self.folder, |blob| manifest.blobs.contains(&blob), &[UNFINISHED]);
            self.older = None;
        }
        Ok(())
    }

    /// Removes what has been written. What was committed stays if there is no older part to fall back on.
    pub fn discard(&mut self) {
        if let Some(older) = &self.older {
            sweep(&self.folder, |blob| older.contains(&blob), &[UNFINISHED]);
        } else if self.committed.is_none() {
            sweep(&self.folder, |_| false, &[]);
        }
    }

    /// Turns what a stage could not save into an error for the user.
    pub fn unwritable(&self) -> impl Fn(io::Error) -> Error + '_ {
        Error::unwritable(&self.folder)
    }

    fn write_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        write_whole(path, |file| file.write_all(bytes)).map_err(|error| match error {
            Error::Write { source, .. } => source,
            other => io::Error::other(other),
        })
    }

    fn write_manifest(&self, name: &str, manifest: &Manifest) -> io::Result<()> {
        // The blobs' names must reach the disk before the manifest does, and that before anything is removed.
        let folder = std::fs::File::open(&self.folder)?;
        folder.sync_all()?;
        self.write_file(&self.folder.join(name), manifest.text()?.as_bytes())?;
        folder.sync_all()
    }
}

impl Storage for Writer {
    fn put(&mut self, bytes: &[u8]) -> io::Result<Blob> {
        let file = zstd::encode_all(bytes, COMPRESSION_LEVEL)?;
        let blob = checksum(&file);
        self.write_file(&path_of(&self.folder, blob), &file).map(|()| blob)
    }

    fn get(&self, blob: Blob) -> io::Result<Vec<u8>> {
        self.sources.get(blob)
    }

    fn commit(&mut self, index: Blob, others: &[Blob]) -> io::Result<()> {
        for &blob in others {
            let path = path_of(&self.folder, blob);
            if !path.exists() {
                self.write_file(&path, &self.sources.file(blob)?)?;
            }
        }
        let manifest = Manifest { index, blobs: [others, &[index]].concat(), offset: self.offset };
        self.write_manifest(if self.older.is_some() { UNFINISHED } else { FINISHED }, &manifest)?;
        let is_older = |blob: Blob| self.older.as_ref().is_some_and(|older| older.contains(&blob));
        sweep(&self.folder, |blob| manifest.blobs.contains(&blob) || is_older(blob), &[]);
        self.committed = Some(manifest);
        Ok(())
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use super::*;

    #[test]
    fn an_older_part_stays_whole_until_the_new_one_is_finished() {
        let results = tempfile::tempdir().unwrap();
        let atlas = atlas_folder(results.path());
        let folder = Part::Graph.folder(&atlas);
        let content = || {
            Sources::new(Part::Graph, [&atlas])
                .get(Manifest::read(&folder.join(FINISHED)).unwrap().index)
                .unwrap()
        };
        let write = |writer: &mut Writer, text: &str| {
            let index = writer.put(text.as_bytes()).unwrap();
            writer.commit(index, &[]).unwrap();
        };
        write(&mut Writer::new(results.path(), Part::Graph, []), "killed");
        assert_eq!(content(), b"killed");

        let mut second = Writer::new(results.path(), Part::Graph, []);
        ["begun", "ended"].into_iter().for_each(|text| write(&mut second, text));
        assert!(content() == b"killed" && files(&folder).count() == 4);
        second.finish().unwrap();
        assert!(content() == b"ended" && files(&folder).count() == 2);
    }
}
