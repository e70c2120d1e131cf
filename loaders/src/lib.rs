//! Parses inputs into triples and changes, and writes result rows to files.
//!
//! [`Planner`] turns paths into documents, [`Reader`] gives one worker its share of them in
//! batches, and [`Changes`] gives the epochs of a feed.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod catalogue;
mod changes;
mod edits;
mod encoder;
mod endpoint;
mod error;
mod filter;
mod identity;
mod limits;
mod migration;
mod options;
mod parse_errors;
mod paths;
mod plan;
mod planner;
mod reader;
mod source;
mod storage;
mod syntax;
pub mod write;

pub use catalogue::{Catalogue, Origin};
pub use changes::{Changes, Next, Positions};
pub use edits::{Edit, edits_to_batch};
pub use endpoint::{Answer, Endpoint, EndpointError};
pub use error::{InputError, first_of_each};
pub use filter::Filter;
pub use identity::{Identity, are_same_files};
pub use migration::{CatalogueV1, FeedV1, is_same_step_v1};
pub use options::{Format, InputOptions, Repeats};
pub use parse_errors::{Diagnostics, Reject};
pub use paths::{expand_paths, without_file_scheme};
pub use plan::{Plan, Role};
pub use planner::{Planner, Purpose, Retention, base};
pub use reader::{Findings, Position, Reader};
pub use source::{read_text, read_text_below};
pub use storage::{MemoryFile, is_standard, name as display_name, url, without_passwords};
pub use syntax::detect::COMPRESSION_EXTENSIONS;
pub use syntax::references::{Candidates, references, stem};
pub use syntax::table::decisions::{Decision, parse_answer, read_decisions, read_gold};
pub use syntax::table::lists::{
    read_aliases, read_labels, read_names, read_seeds, resolve_aliases,
};
pub use syntax::table::parquet::id_columns;
pub use syntax::table::sums::{Summand, sum_repeats};
