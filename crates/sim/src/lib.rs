//! The simulator behind the demo and the tests. Internal: this interface may change in any release.
//!
//! A [`Scenario`] names a place, a gait and sensors. Its [`Simulation`] gives their measurements with exact
//! truth, directly or as a ROS 2 bag. The same seed gives the same bytes.

mod camera;
mod damage;
mod depth;
mod drawing;
mod events;
mod gait;
mod imu;
mod incident;
mod kalibr;
mod legs;
mod lidar;
mod navigation;
mod optics;
mod parallel;
mod places;
mod ramp;
mod random;
mod recording;
mod route;
mod scenario;
mod simulation;
mod survey;
mod world;

pub use camera::CameraSet;
pub use damage::{damage, fuzz};
pub use depth::DepthFrame;
pub use events::EventFlaws;
pub use gait::Gait;
pub use incident::{Halt, Incident};
pub use lidar::LidarModel;
pub use optics::Optics;
pub use places::Place;
pub use scenario::Scenario;
pub use simulation::Simulation;
pub use survey::write_survey;
