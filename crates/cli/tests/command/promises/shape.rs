//! What a program that reads a folder of results relies on: its files, their fields, and the fields' types.

use std::fs;
use std::path::Path;

use serde_json::Value;

use super::ply::Ply;
use super::record::{self, Facts};
use super::table;

pub(super) fn of_folder(folder: &Path) -> Facts {
    let mut facts = Facts::new();
    for entry in folder.read_dir().unwrap() {
        let file = entry.unwrap().path();
        let name = file.file_name().unwrap().to_str().unwrap();
        facts.insert(name.to_owned());
        if file.is_dir() {
            facts.extend(of_folder(&file).iter().map(|fact| format!("{name}/{fact}")));
        } else {
            facts.extend(of_file(&file).iter().map(|fact| format!("{name}: {fact}")));
        }
    }
    facts
}

fn of_file(file: &Path) -> Vec<String> {
    match file.extension().and_then(|extension| extension.to_str()) {
        Some("json") => of_json("", &serde_json::from_slice(&fs::read(file).unwrap()).unwrap()),
        Some("ply") => Ply::read(file).header,
        Some("pcd") => of_pcd(file),
        Some("pgm") => of_pgm(file),
        Some("tum") => of_poses(file),
        Some("yaml") => of_yaml(file),
        _ => Vec::new(),
    }
}

/// Each key path with its type. `TOPIC` stands for any key that starts with a slash, and `[]` for any item.
fn of_json(path: &str, value: &Value) -> Vec<String> {
    let mut facts = Vec::new();
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::String(_) => "string",
        Value::Number(number) if number.is_f64() => "float",
        Value::Number(_) => "integer",
        Value::Array(items) => {
            facts.push(format!("{path} has {} items", items.len()));
            facts.extend(items.iter().flat_map(|item| of_json(&format!("{path}[]"), item)));
            "array"
        }
        Value::Object(members) => {
            for (key, member) in members {
                let key = if key.starts_with('/') { "TOPIC" } else { key };
                facts.extend(of_json(&format!("{path}.{key}"), member));
            }
            "object"
        }
    };
    facts.push(format!("{path} is {kind}"));
    facts
}

fn first_lines(file: &Path, count: usize) -> Vec<String> {
    let bytes = fs::read(file).unwrap();
    let lines = bytes.split(|byte| *byte == b'\n').take(count);
    lines.map(|line| String::from_utf8_lossy(line).into_owned()).collect()
}

fn of_pcd(file: &Path) -> Vec<String> {
    let header = first_lines(file, 12);
    let words = |key: &str| header.iter().find_map(|line| line.strip_prefix(key)).unwrap().split(' ');
    let mut facts = vec![format!("data {}", words("DATA ").collect::<String>())];
    for ((name, kind), size) in words("FIELDS ").zip(words("TYPE ")).zip(words("SIZE ")) {
        facts.push(format!("field {kind}{size} {name}"));
    }
    facts
}

fn of_pgm(file: &Path) -> Vec<String> {
    let header = first_lines(file, 3);
    vec![format!("{} up to {}", header[0], header[2])]
}

/// Holds only if every row is a time in seconds, a position and a unit quaternion.
fn of_poses(file: &Path) -> Vec<String> {
    let rows = table::read(file);
    let is_pose = |row: &table::Row| {
        row.len() == 8
            && (1e9..1e10).contains(&row[0])
            && (table::distance(&row[4..], &[0.0; 4]) - 1.0).abs() < 1e-4
    };
    if !rows.is_empty() && rows.iter().all(is_pose) { vec!["poses".to_owned()] } else { Vec::new() }
}

/// Each line, and its key alone.
fn of_yaml(file: &Path) -> Vec<String> {
    let lines = record::lines_of(file);
    let keys = lines.iter().filter_map(|line| Some(line.split_once(':')?.0.to_owned())).collect();
    [keys, lines].concat()
}
