//! Where a stage keeps its part of an atlas. The `format1` modules define what it keeps.

use std::io;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Some stored bytes, named by their checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Blob(pub u64);

/// What a host hands to a stage. Nothing that is put counts until it is committed.
pub trait Storage {
    /// Keeps some bytes.
    fn put(&mut self, bytes: &[u8]) -> io::Result<Blob>;

    /// Gives them back.
    fn get(&self, blob: Blob) -> io::Result<Vec<u8>>;

    /// Makes an index and the blobs that it names the part's content, all at once.
    fn commit(&mut self, index: Blob, others: &[Blob]) -> io::Result<()>;
}

impl dyn Storage + '_ {
    /// Keeps a record.
    pub fn store(&mut self, record: &impl Serialize) -> io::Result<Blob> {
        self.put(&postcard::to_vec(record).map_err(io::Error::other)?)
    }

    /// Gives it back.
    pub fn load<T: DeserializeOwned>(&self, blob: Blob) -> io::Result<T> {
        postcard::from_bytes(&self.get(blob)?).map_err(senseless(blob))
    }

    /// Gives back a record that may have been kept in a pair with an appendix.
    pub fn load_with_appendix<T: DeserializeOwned, A: DeserializeOwned>(
        &self,
        blob: Blob,
    ) -> io::Result<(T, Option<A>)> {
        let bytes = self.get(blob)?;
        let (record, rest) = postcard::take_from_bytes(&bytes).map_err(senseless(blob))?;
        let appendix = (!rest.is_empty()).then(|| postcard::from_bytes(rest)).transpose();
        Ok((record, appendix.map_err(senseless(blob))?))
    }
}

fn senseless<E: std::fmt::Display>(blob: Blob) -> impl Fn(E) -> io::Error {
    move |cause| io::Error::other(format!("{:016x}.zst makes no sense: {cause}", blob.0))
}
