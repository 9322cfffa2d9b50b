//! `surefoot optimize`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use surefoot_geometry::{Pose, Vec6};
use surefoot_io::Result;
use surefoot_io::export::g2o::{Edge, Graph};
use surefoot_io::export::write_whole;
use surefoot_solver::pose_graph::{self, Between};
use surefoot_solver::{Key, Loss, Values, square_root};

use crate::terminal::{complain, say};

pub(crate) fn optimize(input: &Path, out: &Path) -> Result<()> {
    let mut graph = Graph::read(input)?;
    if graph.repaired_edges > 0 {
        let counts = format!("{} of {} information matrices", graph.repaired_edges, graph.edges.len());
        complain(
            "warning",
            format!("{}: {counts} have a negative direction, which counts for nothing", input.display()),
        );
    }
    let mut values = Values::default();
    let ids: BTreeSet<u64> = graph.edges.iter().flat_map(|edge| edge.ends).collect();
    let insert = |id: &u64| (*id, values.insert(graph.vertices.get(id).copied().unwrap_or_default()));
    let keys: BTreeMap<u64, Key<Pose>> = ids.iter().map(insert).collect();
    let between = |edge: &Edge| Between {
        keys: edge.ends.map(|id| keys[&id]),
        a_from_b: edge.a_from_b,
        root: square_root(edge.information, Vec6::zeros()).0,
        loss: Loss::Squared,
    };
    let edges: Vec<Between> = graph.edges.iter().map(between).collect();
    let held: Vec<Key<Pose>> = held_vertices(&graph).iter().filter_map(|id| keys.get(id).copied()).collect();
    let solution = pose_graph::solve(&mut values, &edges, &held, graph.is_planar());
    graph.vertices.extend(keys.iter().map(|(id, key)| (*id, values[*key])));
    write_whole(out, |file| graph.write(file))?;
    let poses = keys.len();
    let given_cost = solution.initial_cost;
    let cost = solution.cost;
    say(format!(
        "{poses} poses, {} edges: cost {given_cost:.6} became {cost:.6} in {} iterations",
        edges.len(),
        solution.iterations
    ));
    Ok(())
}

/// The fixed vertices, and the lowest of each connected part that has none.
fn held_vertices(graph: &Graph) -> Vec<u64> {
    let mut neighbours: BTreeMap<u64, Vec<u64>> = BTreeMap::new();
    for [a, b] in graph.edges.iter().flat_map(|edge| [edge.ends, [edge.ends[1], edge.ends[0]]]) {
        neighbours.entry(a).or_default().push(b);
    }
    let mut held = graph.fixed.clone();
    let mut open = graph.fixed.clone();
    loop {
        while let Some(id) = open.pop() {
            open.extend(neighbours.remove(&id).unwrap_or_default());
        }
        let Some(&lowest) = neighbours.keys().next() else { return held };
        held.push(lowest);
        open.push(lowest);
    }
}
