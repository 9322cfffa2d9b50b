//! Why a node cannot go on.

/// The result of starting or running a node.
pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Input(#[from] surefoot_io::Error),
    #[error("ROS 2 refused: {0}")]
    Ros(#[from] r2r::Error),
    #[error(transparent)]
    System(#[from] std::io::Error),
}

impl Error {
    pub(crate) fn parameter(name: &str, cause: impl std::fmt::Display, cure: &str) -> Self {
        surefoot_io::Error::input(format!("parameter `{name}`"), cause, cure).into()
    }
}
