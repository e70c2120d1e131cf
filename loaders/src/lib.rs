//! Bytes to triples and changes, and rows to files.
//!
//! [`Planner`] turns paths into documents, [`Reader`] gives one worker its share of them in
//! batches, and [`PatchReader`] gives the transactions of an RDF Patch.
//!
//! This crate is an internal layer: programs should depend on `tripletide`.

mod edits;
mod error;
mod flaws;
mod limits;
mod numbering;
mod options;
mod paths;
mod plan;
mod prefixes;
mod reader;
mod source;
mod storage;
mod syntax;
pub mod write;

pub use edits::{Edit, edits_to_batch};
pub use error::InputError;
pub use flaws::{Ledger, Reject};
pub use numbering::Filter;
pub use options::{Format, InputOptions};
pub use paths::expand_paths;
pub use plan::{Plan, Planner, Role};
pub use reader::{Position, Reader};
pub use source::read_text;
pub use storage::name as display_name;
pub use syntax::labels::{read_aliases, read_labels};
pub use syntax::names::read_names;
pub use syntax::patch::PatchReader;
