//! Every reader, on sound input, on input as users save it, and on damaged input.
#![allow(clippy::unwrap_used)]

mod containers;
mod damaged;
mod limits;
mod plans;
mod points;
mod real_events;
mod text;
#[test]
fn temporary_dump() {
    for (name, seconds) in [
        ("quadruped", 5.0),
        ("thigh", 1.0),
        ("corridor", 1.0),
        ("courtyard", 5.0),
        ("events", 3.0),
        ("laps", 1.0),
        ("warehouse", 1.0),
    ] {
        let scenario: surefoot_sim::Scenario = name.parse().unwrap();
        let simulation =
            surefoot_sim::Simulation::new(surefoot_sim::Scenario { seconds, seed: 3, ..scenario });
        simulation
            .write(&std::path::Path::new("/tmp/promises_cmp/new").join(name), simulation.messages())
            .unwrap();
    }
}
