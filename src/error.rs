//! Why a run fails.

use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tripletide_loaders::InputError;

/// A failure, with a message that says where it is and what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// The options are wrong, or do not fit together.
    #[error("{0}")]
    Usage(String),
    /// An input cannot be read.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The cluster or an analysis failed.
    #[error("{0}")]
    Run(String),
    /// An output cannot be written.
    #[error("{0}")]
    Output(String),
    /// Whoever read the output has stopped.
    #[error("the output was closed")]
    Closed,
}

impl Error {
    pub(crate) fn output(path: Option<&Path>, error: &io::Error) -> Self {
        let name = path.map_or("standard output".into(), tripletide_loaders::display_name);
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::Closed,
            io::ErrorKind::NotFound => {
                Self::Output(format!("cannot write {name}: its folder does not exist; create it"))
            }
            _ => Self::Output(tripletide_loaders::without_passwords(&format!(
                "cannot write {name}: {error}"
            ))),
        }
    }

    /// Turns a failure of one analysis, which leaves the rest of its session whole, into an error that does not end that.
    pub(crate) fn recoverable(self) -> Self {
        match self {
            Self::Run(message) => Self::Usage(message),
            other => other,
        }
    }

    /// The opposite of [`Self::recoverable`], for a failure in the middle of an epoch.
    pub(crate) fn fatal(self) -> Self {
        match self {
            Self::Usage(message) => Self::Run(message),
            other => other,
        }
    }

    pub(crate) fn run(error: tripletide_engine::runtime::Error) -> Self {
        match error {
            tripletide_engine::runtime::Error::Refused(message) => Self::Usage(message),
            error => Self::Run(error.to_string()),
        }
    }
}
