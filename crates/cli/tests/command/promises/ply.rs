//! Reads the vertices of a binary PLY file by the names of their properties.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

const END: &[u8] = b"end_header\n";

pub(super) struct Ply {
    pub(super) header: Vec<String>,
    /// Each property's value at every vertex.
    pub(super) columns: BTreeMap<String, Vec<f64>>,
}

impl Ply {
    pub(super) fn read(file: &Path) -> Self {
        let bytes = fs::read(file).unwrap();
        let start = bytes.windows(END.len()).position(|window| window == END).unwrap() + END.len();
        let header: Vec<_> = str::from_utf8(&bytes[..start]).unwrap().lines().map(str::to_owned).collect();
        let count = header.iter().find_map(|line| line.strip_prefix("element vertex ")).unwrap();
        let properties: Vec<_> =
            header.iter().filter_map(|line| line.strip_prefix("property ")?.split_once(' ')).collect();
        let mut values = vec![Vec::new(); properties.len()];
        let mut rest = &bytes[start..];
        for _ in 0..count.parse().unwrap() {
            for ((kind, _), column) in properties.iter().zip(&mut values) {
                column.push(take_number(&mut rest, kind));
            }
        }
        let columns = properties.iter().map(|(_, name)| name.to_string()).zip(values).collect();
        Self { header, columns }
    }
}

fn take_number(rest: &mut &[u8], kind: &str) -> f64 {
    match kind {
        "uchar" => u8::from_le_bytes(take(rest)).into(),
        "ushort" => u16::from_le_bytes(take(rest)).into(),
        "uint" => u32::from_le_bytes(take(rest)).into(),
        "int" => i32::from_le_bytes(take(rest)).into(),
        "float" => f32::from_le_bytes(take(rest)).into(),
        "double" => f64::from_le_bytes(take(rest)),
        other => panic!("properties of the type {other} are not read here"),
    }
}

fn take<const N: usize>(rest: &mut &[u8]) -> [u8; N] {
    rest.split_off(..N).unwrap().try_into().unwrap()
}
