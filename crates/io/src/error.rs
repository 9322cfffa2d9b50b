//! Errors that say what is wrong, where, and what to do.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The result of reading or writing.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a run cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The user's files or settings are at fault.
    #[error("{subject}: {cause}\n{cure}")]
    Input {
        /// The file, topic or setting.
        subject: String,
        /// What is wrong with it.
        cause: String,
        /// What to do about it, as a sentence.
        cure: String,
    },
    /// A result could not be written.
    #[error("{}: cannot write: {source}\nCheck the free space and the permissions there.", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
}

impl Error {
    /// An error in a topic or setting.
    pub fn input(subject: impl Display, cause: impl Display, cure: impl Display) -> Self {
        Self::Input { subject: subject.to_string(), cause: cause.to_string(), cure: cure.to_string() }
    }

    /// An error in a file.
    pub fn file(path: &Path, cause: impl Display, cure: impl Display) -> Self {
        Self::input(path.display(), cause, cure)
    }

    pub(crate) fn unreadable(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |error| Self::file(path, format!("cannot read: {error}"), "Check the path and its permissions.")
    }

    /// Turns the system's error into one about writing `path`.
    pub fn unwritable(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Write { path: path.to_owned(), source }
    }
}

/// Why some bytes could not be parsed. The caller adds the file or topic that they came from.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Malformed(pub(crate) String);

impl Malformed {
    pub(crate) fn because(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

impl From<std::io::Error> for Malformed {
    fn from(error: std::io::Error) -> Self {
        Self::because(error)
    }
}

pub(crate) type Parsed<T> = std::result::Result<T, Malformed>;
