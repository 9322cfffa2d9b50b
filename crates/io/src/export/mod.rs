//! Result files. Each appears whole or not at all.

pub mod g2o;
pub mod kalibr;
pub mod points;
pub mod rig;
pub mod tum;

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// A file that has been written under a temporary name, and is removed again unless it is committed.
pub struct Staged {
    partial: PathBuf,
    path: PathBuf,
}

impl Staged {
    /// Writes the file for `path`, and makes its folder if need be.
    pub fn write(path: &Path, contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let staged = Self {
            partial: path.with_file_name(format!(".{name}.{}.partial", std::process::id())),
            path: path.to_owned(),
        };
        let write = || {
            path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            let mut file = BufWriter::new(File::create(&staged.partial)?);
            contents(&mut file)?;
            file.into_inner()?.sync_all()
        };
        write().map_err(Error::unwritable(path))?;
        Ok(staged)
    }

    /// Where it is to go.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Puts the file in its place, over any older one.
    pub fn commit(self) -> Result<()> {
        std::fs::rename(&self.partial, &self.path).map_err(Error::unwritable(&self.path))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        // After a commit there is nothing to remove.
        let _ = std::fs::remove_file(&self.partial);
    }
}

/// Writes one file, which replaces an older one only when it is whole.
pub fn write_whole(path: &Path, contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    Staged::write(path, contents)?.commit()
}
