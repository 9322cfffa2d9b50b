//! Where a stage keeps its part of an atlas. What derives `Serialize` is part of that format: see docs/atlas.md.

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
        self.put(&postcard::to_allocvec(record).map_err(io::Error::other)?)
    }

    /// Gives it back.
    pub fn load<T: DeserializeOwned>(&self, blob: Blob) -> io::Result<T> {
        postcard::from_bytes(&self.get(blob)?)
            .map_err(|cause| io::Error::other(format!("{:016x}.zst makes no sense: {cause}", blob.0)))
    }
}

/// Stores a pose as `x y z qx qy qz qw`.
pub mod stored_pose {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use surefoot_geometry::{Pose, Rotation, Vec3, pose};

    /// For serde.
    pub fn serialize<S: Serializer>(own: &Pose, serializer: S) -> Result<S::Ok, S::Error> {
        (own.translation.vector.data.0[0], own.rotation.coords.data.0[0]).serialize(serializer)
    }

    /// For serde.
    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Pose, D::Error> {
        let (position, quaternion) = <([f64; 3], [f64; 4])>::deserialize(deserializer)?;
        let own = pose(Rotation::new_unchecked(quaternion.into()), Vec3::from(position));
        let is_sound = own.translation.vector.norm() < 1e9 && (own.rotation.coords.norm() - 1.0).abs() < 1e-3;
        is_sound.then_some(own).ok_or_else(|| D::Error::custom("a pose is none"))
    }
}
