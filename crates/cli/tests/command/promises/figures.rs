//! Counts and means that tell whether the results in `out` hold all of an atlas.

use std::collections::BTreeMap;

use super::ply::Ply;
use super::record;
use crate::Folder;

type Figures = BTreeMap<String, f64>;

/// Checks each line of a record, which reads `name = value +- tolerance` or `name >= value`.
#[track_caller]
pub(super) fn expect_kept(folder: &Folder, name: &str) {
    let figures = of_results(folder);
    let mut lost = record::lines(name);
    lost.retain(|line| !holds(line, &figures));
    assert!(lost.is_empty(), "{name} promises {lost:#?}, unlike {figures:#?}");
}

fn holds(line: &str, figures: &Figures) -> bool {
    let number = |text: &str| text.parse::<f64>().unwrap();
    if let Some((key, least)) = line.split_once(" >= ") {
        return figures.get(key).is_some_and(|found| *found >= number(least));
    }
    let (key, range) = line.split_once(" = ").unwrap();
    let (value, tolerance) = range.split_once(" +- ").unwrap();
    figures.get(key).is_some_and(|found| (found - number(value)).abs() <= number(tolerance))
}

fn of_results(folder: &Folder) -> Figures {
    let mut figures = of_summary(folder);
    for name in ["map", "terrain", "added", "removed"] {
        let ply = Ply::read(&folder.path(&format!("out/{name}.ply")));
        figures.extend(of_vertices(&ply).into_iter().map(|(key, value)| (format!("{name} {key}"), value)));
    }
    figures
}

fn of_summary(folder: &Folder) -> Figures {
    let summary = folder.summary();
    let list = |key: &str| summary["map"][key].as_array().unwrap();
    let mut figures = Figures::new();
    figures.insert("poses".to_owned(), summary["poses"].as_f64().unwrap());
    figures.insert("links".to_owned(), summary["loops"].as_f64().unwrap());
    figures.insert("walkable m2".to_owned(), summary["map"]["walkable_m2"].as_f64().unwrap());
    figures.insert("storeys".to_owned(), list("storeys_m").len() as f64);
    figures.insert("doors".to_owned(), list("doors").len() as f64);
    for room in list("rooms") {
        figures.insert(format!("m2 of {}", room["name"]), room["walkable_m2"].as_f64().unwrap());
    }
    for label in list("moving_labels") {
        figures.insert(format!("label {label} moves"), 1.0);
    }
    figures
}

fn of_vertices(ply: &Ply) -> Figures {
    let mut figures = Figures::new();
    figures.insert("points".to_owned(), ply.columns["x"].len() as f64);
    for (property, values) in &ply.columns {
        let known: Vec<_> = values.iter().filter(|value| value.is_finite()).collect();
        figures.insert(format!("mean {property}"), known.iter().copied().sum::<f64>() / known.len() as f64);
    }
    for label in ply.columns.get("label").into_iter().flatten() {
        *figures.entry(format!("points of label {label}")).or_default() += 1.0;
    }
    figures
}
