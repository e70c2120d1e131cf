//! What a session asks of its workers, and what worker 0 answers.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use tripletide_engine::options;
use tripletide_engine::pregel::Outcome;
use tripletide_engine::runtime::Times;
use tripletide_engine::work::SuperstepStats;

use super::batch::Content;
use super::{Applied, Attachment, Batches};
use crate::Request;
use crate::ingest::{FeedProgress, Setup};
use crate::spec::Details;

/// What the workers start with.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Opening {
    pub setup: Setup,
    /// They get the numbers from 0 on.
    pub attachments: Vec<Attachment>,
    /// Whether the builder was given a view as a parsed query, which each process must have of its own.
    pub has_custom_view: bool,
    /// Where the statistics are written when the session is closed.
    #[serde(with = "options::path")]
    pub stats: Option<PathBuf>,
}

/// Every worker handles every command. An analysis is known by its number.
#[derive(Serialize, Deserialize)]
pub enum Command {
    Attach(usize, Box<Attachment>),
    /// Writes the output of an analysis, and ends it.
    Detach(usize),
    /// Applies a batch as one epoch.
    Apply(Content),
    /// Applies a feed, with an epoch for each transaction.
    ApplyFeed {
        path: OsString,
        is_followed: bool,
    },
    /// Applies a SPARQL update as one epoch.
    Update(Request),
    /// As `Update`, for a known change, which is the text of an update or its path.
    UpdateOf(OsString),
    /// Opens a feed for `PollFeed`.
    OpenFeed {
        path: OsString,
        is_followed: bool,
    },
    /// Applies up to one epoch of the open feed.
    PollFeed,
    /// Says that the known changes of a server have been given.
    EndKnownChanges,
    /// Answers a SPARQL query once.
    Query(Request),
    /// Asks for up to this many of the triples of a term, in each direction.
    TriplesAt(String, usize),
    Labels(Vec<String>),
    /// Asks for the state of a server: its last epoch, and all feeds since it last asked.
    TakeFeeds,
    /// Asks for the rows that a server's feed adds up to.
    ReadFeedRows(usize),
    Read {
        analysis: usize,
        /// What the first column must be, as a user names it.
        key: Option<String>,
        top: Option<usize>,
        times: Times,
        documents: Vec<String>,
    },
    ReadChanges(usize, FeedRequest),
    /// Asks for all that is known of an analysis without reading its rows.
    Describe(usize),
    FullName(String),
    TakeWarnings,
    /// Writes all outputs. No command follows.
    Close,
}

/// Which feed of a result a program reads. An option that is not set is as the analysis has it.
#[derive(Default, Serialize, Deserialize)]
pub struct FeedRequest {
    pub top: Option<usize>,
    pub min_change: Option<f64>,
    pub times: Option<Times>,
}

/// The news of one result in a server.
pub struct Feed {
    /// The last epoch that an earlier run of the server has given.
    pub resumed_from: Option<u64>,
    /// The epochs that have changed it.
    pub epochs: Vec<(u64, Batches)>,
}

/// The triples that leave a term, and those that enter it.
pub type TriplesAt = [Vec<[String; 3]>; 2];

/// Each command fills the fields that it is about.
#[derive(Default)]
pub struct Reply {
    pub epochs: Vec<Applied>,
    pub batches: Option<Batches>,
    /// The names of the columns, unless those depend on the rows.
    pub columns: Option<Vec<String>>,
    pub outcomes: Vec<Outcome>,
    pub supersteps: Vec<Vec<SuperstepStats>>,
    pub details: Details,
    /// Warnings, or a name.
    pub texts: Vec<String>,
    pub triples: TriplesAt,
    pub labels: BTreeMap<String, String>,
    /// For each analysis, its feed or the reason why it has none.
    pub feeds: BTreeMap<usize, Result<Feed, String>>,
    pub progress: Option<FeedProgress>,
}

/// A value that threads share as it is, and that travels to other processes as JSON. Options have
/// flattened fields, which the binary format of timely cannot carry.
pub struct Json<T>(pub Arc<T>);

impl<T> Clone for Json<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Serialize> Serialize for Json<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(&self.0).map_err(S::Error::custom)?)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Json<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?)
            .map(Self)
            .map_err(D::Error::custom)
    }
}
