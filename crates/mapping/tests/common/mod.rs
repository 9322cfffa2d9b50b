//! Ways to get a map, and to judge its terrain.

use surefoot_geometry::Vec3;
use surefoot_mapping::{Ground, Map, Mapper};
use surefoot_sim::Simulation;
use surefoot_types::{Blob, Stamp, Storage};

/// A storage in memory.
#[derive(Default)]
pub(crate) struct Memory(pub(crate) Vec<Vec<u8>>);

impl Storage for Memory {
    fn put(&mut self, bytes: &[u8]) -> std::io::Result<Blob> {
        self.0.push(bytes.to_vec());
        Ok(Blob(self.0.len() as u64 - 1))
    }

    fn get(&self, blob: Blob) -> std::io::Result<Vec<u8>> {
        Ok(self.0[blob.0 as usize].clone())
    }

    fn commit(&mut self, _: Blob, _: &[Blob]) -> std::io::Result<()> {
        Ok(())
    }
}

pub(crate) fn at(time: f64) -> Stamp {
    Simulation::START.plus(time)
}

/// Of a mapper that has paged nothing out.
pub(crate) fn map_of(mapper: &Mapper) -> Map {
    mapper.snapshot().submaps().map(&Memory::default()).unwrap()
}

pub(crate) fn within<'a>(
    grounds: impl IntoIterator<Item = &'a Ground>,
    low: [f64; 3],
    high: [f64; 3],
) -> Vec<&'a Ground> {
    grounds
        .into_iter()
        .filter(|ground| ground.position() > Vec3::from(low) && ground.position() < Vec3::from(high))
        .collect()
}

#[track_caller]
pub(crate) fn walkable_share(grounds: &[&Ground]) -> f64 {
    assert!(grounds.len() > 100, "only {} cells", grounds.len());
    grounds.iter().filter(|ground| ground.traversability > 0.0).count() as f64 / grounds.len() as f64
}
