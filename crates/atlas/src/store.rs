//! An atlas's parts as folders. A blob never changes, so renaming one manifest commits all of a part.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use surefoot_io::export::write_whole;
use surefoot_io::{Error, Result};
use surefoot_types::{Blob, Storage};

use crate::Atlas;
use crate::manifest::{FINISHED, Manifest, UNFINISHED, blob_named, checksum, path_of, read_checked};

/// No blob is larger, in bytes, once it is unpacked.
const LARGEST: u64 = 1 << 30;

/// What one stage saves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The backend's: the graph, the poses and the places.
    Graph,
    /// The mapper's: the submaps and the ground.
    Submaps,
}

impl Part {
    /// Its folder within an atlas's.
    pub(crate) fn folder(self, atlas: &Path) -> PathBuf {
        atlas.join(if self == Self::Graph { "graph" } else { "submaps" })
    }

    /// Removes it from the atlas among some results.
    pub fn remove(self, results: &Path) -> Result<()> {
        let folder = self.folder(&results.join("atlas"));
        sweep(&folder, |_| false, &[FINISHED, UNFINISHED]);
        let _ = std::fs::remove_dir(&folder);
        let is_gone = !folder.join(FINISHED).exists();
        is_gone
            .then_some(())
            .ok_or_else(|| Error::unwritable(&folder)(io::Error::other("an older part cannot be removed")))
    }
}

/// Folders of blobs, to read from.
pub struct Sources(pub(crate) Vec<PathBuf>);

impl Sources {
    /// One part of some atlases.
    pub fn new<'a>(part: Part, atlases: impl IntoIterator<Item = &'a Atlas>) -> Self {
        Self(atlases.into_iter().map(|atlas| part.folder(&atlas.folder)).collect())
    }

    fn file(&self, blob: Blob) -> io::Result<Vec<u8>> {
        let folder = self.0.iter().find(|folder| path_of(folder, blob).exists());
        read_checked(folder.ok_or_else(|| io::Error::other(format!("{:016x}.zst is missing", blob.0)))?, blob)
    }
}

impl Storage for Sources {
    fn put(&mut self, _: &[u8]) -> io::Result<Blob> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn get(&self, blob: Blob) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        zstd::Decoder::new(&self.file(blob)?[..])?.take(LARGEST).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn commit(&mut self, _: Blob, _: &[Blob]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }
}

/// Writes one part of the atlas among some results. An older one stays whole until [`Self::finish`].
pub struct Writer {
    folder: PathBuf,
    sources: Sources,
    /// The blobs that were there before; none without an older manifest.
    older: Option<BTreeSet<Blob>>,
    committed: Option<Manifest>,
}

impl Writer {
    /// What is committed may name the blobs of the atlases that it is `made_from`, which are then copied.
    pub fn new<'a>(results: &Path, part: Part, made_from: impl IntoIterator<Item = &'a Atlas>) -> Self {
        let folder = part.folder(&results.join("atlas"));
        let older = folder
            .join(FINISHED)
            .exists()
            .then(|| files(&folder).filter_map(|name| blob_named(&name)).collect());
        let sources = [folder.clone()].into_iter().chain(Sources::new(part, made_from).0);
        Self { sources: Sources(sources.collect()), folder, older, committed: None }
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

    /// Gives up all that has been written, unless it was committed and is all there is.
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
        let file = zstd::encode_all(bytes, 1)?;
        let blob = checksum(&file);
        self.write_file(&path_of(&self.folder, blob), &file).map(|()| blob)
    }

    fn get(&self, blob: Blob) -> io::Result<Vec<u8>> {
        self.sources.get(blob)
    }

    fn commit(&mut self, index: Blob, others: &[Blob]) -> io::Result<()> {
        for (blob, path) in
            others.iter().map(|blob| (*blob, path_of(&self.folder, *blob))).filter(|(_, path)| !path.exists())
        {
            self.write_file(&path, &self.sources.file(blob)?)?;
        }
        let manifest = Manifest { index, blobs: [others, &[index]].concat() };
        self.write_manifest(if self.older.is_some() { UNFINISHED } else { FINISHED }, &manifest)?;
        sweep(
            &self.folder,
            |blob| {
                manifest.blobs.contains(&blob)
                    || self.older.as_ref().is_some_and(|older| older.contains(&blob))
            },
            &[],
        );
        self.committed = Some(manifest);
        Ok(())
    }
}

fn files(folder: &Path) -> impl Iterator<Item = String> {
    folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

/// Removes some manifests, and then the blobs that are not kept and what a killed run left half written. What
/// cannot be removed only takes room.
fn sweep(folder: &Path, is_kept: impl Fn(Blob) -> bool, manifests: &[&str]) {
    let is_litter = |name: &String| {
        blob_named(name).map_or(name.starts_with('.') && name.ends_with(".partial"), |blob| !is_kept(blob))
    };
    for name in manifests.iter().map(|name| (*name).to_owned()).chain(files(folder).filter(is_litter)) {
        let _ = std::fs::remove_file(folder.join(name));
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use super::*;

    #[test]
    fn an_older_part_stays_whole_until_the_new_one_is_finished() {
        let results = tempfile::tempdir().unwrap();
        let folder = Part::Graph.folder(&results.path().join("atlas"));
        let content = || {
            Sources(vec![folder.clone()]).get(Manifest::read(&folder.join(FINISHED)).unwrap().index).unwrap()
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
