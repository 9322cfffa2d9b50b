//! Sparse least squares on manifolds. Internal: this interface may change in any release.
//!
//! A stage keeps its variables in [`Values`] and owns its [`Factor`]s and [`Prior`]s. It lends those to a
//! [`Problem`] to optimise them, or to marginalise the variables that leave its window.

mod cholesky;
mod chordal;
mod factor;
mod layout;
mod levenberg_marquardt;
mod likelihood;
mod loss;
mod marginal;
mod normal_equations;
pub mod pose_graph;
mod prior;
mod problem;
mod values;

pub use cholesky::square_root;
pub use factor::{Evaluation, Factor, jacobian_error};
pub use levenberg_marquardt::{Options, Solution};
pub use likelihood::Likelihood;
pub use loss::Loss;
pub use marginal::{BackSubstitution, Conditional};
pub use prior::Prior;
pub use problem::Problem;
pub use values::{Id, Key, Values};
