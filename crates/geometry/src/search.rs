//! Dijkstra's search for the cheapest ways through a graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// How a node was reached.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<W> {
    /// The sum of the steps.
    pub way: W,
    /// The node before; none for a start.
    pub from: Option<usize>,
}

/// For each of `count` nodes its arrival, as far as the search had come when it reached a goal, and that goal.
/// `onwards` gives a node's neighbours, each with the way to the node extended to it. No `cost` is negative.
pub fn cheapest<W: Copy + Default, I: IntoIterator<Item = (usize, W)>>(
    (count, starts): (usize, impl IntoIterator<Item = usize>),
    onwards: impl Fn(usize, W) -> I,
    cost: impl Fn(&W) -> f64,
    is_goal: impl Fn(usize) -> bool,
) -> (Vec<Option<Arrival<W>>>, Option<usize>) {
    // The bits of a number that is not negative are in its order.
    let mut arrivals = vec![None::<Arrival<W>>; count];
    let mut open = BinaryHeap::new();
    for start in starts {
        arrivals[start] = Some(Arrival { way: W::default(), from: None });
        open.push(Reverse((0, start)));
    }
    while let Some(Reverse((bits, node))) = open.pop() {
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
