//! Least squares on manifolds. Internal: this interface may change in any release.
//!
//! A stage keeps its variables in [`Values`] and owns its [`Factor`]s. It lends both to [`optimize`], and
//! to [`marginalize`] when variables leave its window.

mod factor;
mod levenberg;
mod normal_equations;
mod prior;
mod values;

pub use factor::{Evaluation, Factor, jacobian_error};
pub use levenberg::{Options, Summary, optimize};
pub use prior::{Prior, covariance, marginalize, square_root};
pub use values::{Id, Key, Values};
