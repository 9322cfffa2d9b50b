//! Shows on standard error what the estimators decide. Both hosts set it up here.

use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use crate::{Error, Result};

/// The levels that a user can ask for, from the quietest.
pub const LEVELS: [&str; 5] = ["error", "warn", "info", "debug", "trace"];

/// Starts logging at a level, else as `RUST_LOG` says, else not at all. Lines carry no wall-clock time: the
/// estimators log their sensors' stamps.
pub fn start(level: Option<&str>) -> Result<()> {
    let directives = match level {
        Some(level) => level.to_owned(),
        None => std::env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default(),
    };
    if directives.trim().is_empty() {
        return Ok(());
    }
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::OFF.into()).parse(&directives);
    let filter = filter.map_err(|cause| {
        let cure =
            "Set it to a level such as `debug`, or to a list such as `surefoot_lidar=debug`; or unset it.";
        Error::input(EnvFilter::DEFAULT_ENV, format!("`{directives}`: {cause}"), cure)
    })?;
    // This fails only if logging has been started already. A closed standard error is no reason to stop either.
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .without_time()
        .try_init();
    Ok(())
}
