//! Reads a safetensors file one tensor at a time, so that a part of a model takes only its own memory.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use candle_core::{DType, Device, Error, Result, Tensor};
use safetensors::tensor::Metadata;

use crate::hub::{Hub, ModelFile};

/// A file's tensors whose names share a prefix.
pub(crate) struct Weights<'a> {
    file: &'a File,
    index: &'a Metadata,
    /// Where the data begins, in bytes.
    start: u64,
    prefix: String,
}

/// Builds a network from a file that the hub has checked.
pub(crate) fn load<T>(
    hub: &Hub,
    model: &ModelFile,
    build: impl FnOnce(&Weights) -> Result<T>,
) -> surefoot_io::Result<T> {
    let path = hub.find(model)?;
    let read = || {
        let mut file = File::open(&path)?;
        let mut length = [0; 8];
        file.read_exact(&mut length)?;
        let length = u64::from_le_bytes(length);
        let index =
            serde_json::from_reader(std::io::BufReader::new((&file).take(length))).map_err(Error::wrap)?;
        build(&Weights { file: &file, index: &index, start: 8 + length, prefix: String::new() })
    };
    read().map_err(|cause| surefoot_io::Error::file(&path, cause, "Check the disk and the free memory."))
}

impl Weights<'_> {
    /// Those of one part of the network.
    pub(crate) fn part(&self, name: impl std::fmt::Display) -> Self {
        Self { prefix: format!("{}{name}.", self.prefix), ..*self }
    }

    pub(crate) fn tensor(&self, name: &str) -> Result<Tensor> {
        let name = format!("{}{name}", self.prefix);
        let info =
            self.index.info(&name).ok_or_else(|| Error::msg(format!("the tensor {name} is missing")))?;
        let (first, end) = info.data_offsets;
        let mut bytes = vec![0; end - first];
        let mut file = self.file;
        file.seek(SeekFrom::Start(self.start + first as u64))?;
        file.read_exact(&mut bytes)?;
        Tensor::from_raw_buffer(&bytes, DType::F32, &info.shape, &Device::Cpu)
    }

    /// A tensor's numbers, whatever its shape.
    pub(crate) fn values(&self, name: &str) -> Result<Vec<f32>> {
        self.tensor(name)?.flatten_all()?.to_vec1()
    }
}
