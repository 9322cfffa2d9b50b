//! A node's namespace and remaps.

use std::collections::BTreeMap;

use crate::error::Result;

/// rcl applies the remaps itself, but the graph can only be asked about the names that they lead to.
pub(crate) struct Names {
    /// Without a trailing slash.
    namespace: String,
    remaps: BTreeMap<String, String>,
}

impl Names {
    pub(crate) fn new(node: &r2r::Node) -> Result<Self> {
        let namespace = node.namespace()?.trim_end_matches('/').to_owned();
        let mut names = Self { namespace, remaps: BTreeMap::new() };
        let arguments: Vec<String> = std::env::args().collect();
        let own_prefix = format!("{}:", node.name()?);
        let rules = arguments
            .windows(2)
            .filter(|pair| pair[0] == "-r" || pair[0] == "--remap")
            .filter_map(|pair| pair[1].split_once(":="));
        // The first rule for a name wins.
        for (from, to) in rules.rev() {
            let from = names.expand(from.trim_start_matches(&own_prefix).trim_start_matches("rostopic://"));
            names.remaps.insert(from, names.expand(to));
        }
        Ok(names)
    }

    /// A name in full, after its remaps.
    pub(crate) fn resolve(&self, name: &str) -> String {
        let name = self.expand(name);
        self.remaps.get(&name).cloned().unwrap_or(name)
    }

    pub(crate) fn is_remapped(&self, name: &str) -> bool {
        self.resolve(name) != self.expand(name)
    }

    /// Whether a topic may be one of this robot's drivers': it is in the namespace, and none of our own.
    pub(crate) fn is_driver_topic(&self, name: &str) -> bool {
        let is_inside = name.strip_prefix(&self.namespace).is_some_and(|rest| rest.starts_with('/'));
        is_inside && !name.contains("/surefoot/")
    }

    fn expand(&self, name: &str) -> String {
        if name.starts_with('/') { name.to_owned() } else { format!("{}/{name}", self.namespace) }
    }
}
