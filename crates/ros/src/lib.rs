//! The ROS 2 nodes. Internal: their topics, parameters and services are the interface, in docs/ros.md.
//!
//! A node's main thread takes messages from the middleware into an inbox. A worker thread hands them
//! to the stage. So a long computation can cost frames, but never an IMU sample.

mod archivist;
mod atlas;
mod backend;
mod calibration;
mod cameras;
mod convert;
mod depth_worker;
mod diagnostics;
mod error;
mod events;
mod front_ends;
mod graph_worker;
mod health;
mod inbox;
mod inputs;
mod intake;
mod job_queue;
mod lidar;
mod map_names;
mod mapper;
mod maps;
mod names;
mod node;
mod odometry;
mod paths;
mod planning;
mod play;
mod reporter;
mod rewind;
mod segmenter;
mod site;
mod subscriptions;

pub use backend::backend;
pub use cameras::camera_frontend;
pub use events::event_odometry;
pub use lidar::lidar_odometry;
pub use mapper::mapper;
pub use node::{main, main_at_low_priority};
pub use play::play;
pub use segmenter::segmenter;
