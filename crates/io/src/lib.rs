//! Recordings, message decoding, calibration files and exports. Internal: this interface may change in any
//! release.
//!
//! A [`Recording`] yields [`Message`]s, which a [`Standardiser`] has freed of some drivers' own forms.
//! A [`Survey`] of the first ones, with the user's [`Settings`],
//! leads to a [`Plan`]: which topics to use and how to read them. A [`Decoder`] follows that plan.

pub mod bag_writer;
mod calibration;
pub mod cloud_file;
mod decoder;
mod drivers;
mod error;
pub mod export;
mod frames;
mod limits;
pub mod logging;
pub mod message;
pub mod photometry;
mod plan;
mod recording;
mod rig_file;
mod settings;
mod survey;
mod sweeps;
mod table;
mod text;
mod timing;
mod tuning;
mod urdf;

pub use decoder::{Decoder, Tally};
pub use drivers::Standardiser;
pub use error::{Error, Result};
pub use message::{Message, Topic};
pub use plan::{Plan, Remarks, is_spare, may_use};
pub use recording::Recording;
pub use settings::{Role, Settings};
pub use survey::{Survey, TopicSurvey};
pub use urdf::Urdf;
