//! The launch files' arguments and defaults, and how those reach the nodes.

use std::collections::BTreeMap;
use std::fs;

use super::record::{self, Facts};

const SHARE: &str = "$(find-pkg-share surefoot)/";

/// The opening tags of a launch file, with those of an included file in its place.
fn tags(name: &str) -> Vec<String> {
    let text = fs::read_to_string(record::in_repository(name)).unwrap();
    let uncommented: String = text.split("-->").map(|part| part.split("<!--").next().unwrap()).collect();
    let mut all = Vec::new();
    for tag in uncommented.split('<').map(|tag| tag.split_whitespace().collect::<Vec<_>>().join(" ")) {
        match attribute(&tag, "file") {
            Some(included) => all.extend(tags(included.strip_prefix(SHARE).unwrap())),
            None => all.push(tag),
        }
    }
    all
}

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_once(&format!(" {name}=\""))?.1.split('"').next()
}

fn facts(name: &str) -> Facts {
    let mut facts = Facts::new();
    let mut defaults = BTreeMap::new();
    let mut node = "";
    for tag in &tags(&format!("launch/{name}.launch.xml")) {
        let value = |key| attribute(tag, key).unwrap_or_default();
        match tag.split(' ').next().unwrap() {
            // An argument's first declaration gives its default.
            "arg" => {
                let default =
                    attribute(tag, "default").map_or("required".to_owned(), |text| format!("\"{text}\""));
                let default = defaults.entry(value("name").to_owned()).or_insert(default);
                facts.insert(format!("arg {} {default}", value("name")));
            }
            "node" => {
                node = value("exec");
                facts.insert(format!("node {} {node}", value("pkg")));
            }
            "param" if attribute(tag, "from").is_some() => {
                facts.insert(format!("param of {node} from {}", value("from")));
            }
            "param" => {
                facts.insert(format!("param of {node} {} {}", value("name"), value("value")));
            }
            "set_remap" => {
                facts.insert(format!("remap {} {}", value("from"), value("to")));
            }
            _ => {}
        }
    }
    facts
}

#[test]
fn every_launch_file_keeps_its_arguments_and_nodes() {
    for name in ["exoskeleton", "mapper", "nodes", "quadruped", "replay"] {
        record::expect_kept(&format!("launch/{name}.txt"), &facts(name));
    }
    for name in ["exoskeleton", "nodes", "quadruped", "replay"] {
        record::expect_kept("launch/shared.txt", &facts(name));
    }
}

#[test]
fn the_nodes_are_handed_the_parameters_that_they_were() {
    let lines = record::lines_of(&record::in_repository("config/nodes.yaml"));
    record::expect_kept("launch/parameters.txt", &lines.into_iter().collect());
}

#[test]
fn the_installed_files_keep_their_names() {
    for name in record::lines("launch/installed.txt") {
        assert!(record::in_repository(&name).is_file(), "{name}");
    }
}
