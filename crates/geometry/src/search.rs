//! Dijkstra's search for the cheapest ways through a graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// How a node was reached.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<W> {
    /// What has added up along the cheapest path to it, such as a length.
    pub way: W,
    /// The node before; none for a start.
    pub from: Option<usize>,
}

/// Searches a graph of `count` nodes from the `starts` until it reaches a goal. Returns each node's arrival so far,
/// and that goal. `onwards` takes a node with the way to it, and gives its neighbours with the ways to them. No `cost`
/// is negative.
pub fn cheapest<W: Copy + Default, I: IntoIterator<Item = (usize, W)>>(
    (count, starts): (usize, impl IntoIterator<Item = usize>),
    onwards: impl Fn(usize, W) -> I,
    cost: impl Fn(&W) -> f64,
    is_goal: impl Fn(usize) -> bool,
) -> (Vec<Option<Arrival<W>>>, Option<usize>) {
    let mut arrivals = vec![None::<Arrival<W>>; count];
    // The heap holds each cost as its bits, which for numbers that are not negative sort as the numbers do.
    let mut open = BinaryHeap::new();
    for start in starts {
        arrivals[start] = Some(Arrival { way: W::default(), from: None });
        open.push(Reverse((0, start)));
    }
    while let Some(Reverse((bits, node))) = open.pop() {
        // An entry is stale if its node has been reached more cheaply since.
        let Some(here) = arrivals[node].filter(|known| cost(&known.way).to_bits() == bits) else { continue };
        if is_goal(node) {
            return (arrivals, Some(node));
        }
        for (next, way) in onwards(node, here.way) {
            if cost(&way) >= cost(&here.way)
                && arrivals[next].is_none_or(|known| cost(&way) < cost(&known.way))
            {
                arrivals[next] = Some(Arrival { way, from: Some(node) });
                open.push(Reverse((cost(&way).to_bits(), next)));
            }
        }
    }
    (arrivals, None)
}
