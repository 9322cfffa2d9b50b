//! From a survey and the user's settings to a plan: which stages run, on which topics and with which settings.
//!
//! Both hosts plan here, and the method reads from `Planner::plan`. Each kind of sensor has a module of its own.

mod adjustments;
mod cameras;
mod decisions;
mod events;
mod evidence;
mod extrinsics;
mod findings;
mod housings;
mod imu;
mod legs;
mod lidar;
mod mapping;
mod naming;
mod navigation;
mod pairs;
mod planner;
mod refusals;
mod rgbd;
mod segmenter;
mod sensors;
mod subscriptions;
mod topics;

pub(crate) use self::decisions::{Format, Input};
pub use self::decisions::{Plan, Remarks};
pub use self::subscriptions::{is_spare, may_use};
