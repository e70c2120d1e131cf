//! What a command line says as a whole, whichever command it is for.

use std::path::PathBuf;

use clap::{ArgMatches, Args};

use crate::cli::args::Common;
use crate::feed::Action;

/// The value of each option that takes a path.
pub fn paths(matches: &ArgMatches) -> Vec<PathBuf> {
    let of = |id: &clap::Id| matches.try_get_many::<PathBuf>(id.as_str()).ok().flatten();
    matches.ids().filter(|id| !is_group(id.as_str())).filter_map(of).flatten().cloned().collect()
}

/// A hash of all that must be the same on every process of a cluster.
pub fn fingerprint(command: &str, matches: &ArgMatches, changes: &[(Action, PathBuf)]) -> u64 {
    const OWN: [&str; 7] =
        ["secret_file", "hosts", "process", "workers", "output", "stats", "no_progress"];
    // The values of each option do not tell the order among options.
    let kinds: Vec<_> = changes.iter().map(|(kind, _)| kind).collect();
    hash(&format!("{command} {kinds:?}"), matches, |id| !OWN.contains(&id))
}

/// A hash of the command and its own options.
pub fn own_options(command: &str, matches: &ArgMatches) -> u64 {
    let common = Common::augment_args(clap::Command::new(""));
    hash(command, matches, |id| common.get_arguments().all(|arg| arg.get_id() != id))
}

fn hash(command: &str, matches: &ArgMatches, counts: impl Fn(&str) -> bool) -> u64 {
    let mut ids: Vec<&str> = matches.ids().map(|id| id.as_str()).filter(|id| counts(id)).collect();
    ids.sort_unstable();
    let mut text = Vec::from(command);
    for id in ids {
        for value in matches.get_raw(id).into_iter().flatten().filter(|_| !is_group(id)) {
            text.extend([b"\0", id.as_bytes(), b"=", value.as_encoded_bytes()].concat());
        }
    }
    xxhash_rust::xxh3::xxh3_64(&text)
}

/// A group's values are the names of its members, in the order in which they were typed.
fn is_group(id: &str) -> bool {
    id.starts_with(char::is_uppercase)
}
