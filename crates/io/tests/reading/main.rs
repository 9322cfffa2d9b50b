//! Every reader, on sound input, on input as users save it, and on damaged input.
#![allow(clippy::unwrap_used)]

mod cloud_files;
mod containers;
mod damaged;
mod limits;
mod low_state;
mod plans;
mod points;
mod real_events;
mod text;
