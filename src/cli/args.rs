//! The options that every analysis takes.

use std::path::{Path, PathBuf};

use clap::builder::RangedU64ValueParser;
use clap::{ArgMatches, Args, ValueEnum};
use tripletide_engine::{GraphOptions, Publish};
use tripletide_loaders::InputOptions;
use tripletide_loaders::write::OutputFormat;

use super::outlet::Outlet;
use crate::error::Error;
use crate::feed::Action;

/// The most workers in a process, and the most processes on a machine.
const MOST: u64 = 1024;

#[derive(Args)]
pub struct Common {
    /// Files, folders, patterns, URLs, or - for standard input; together they are one graph
    #[arg(value_name = "INPUT", required_unless_present_any = ["state", "empty"])]
    pub inputs: Vec<PathBuf>,
    /// Take no INPUT for an empty graph
    #[arg(long, hide = true)]
    pub empty: bool,
    #[command(flatten, next_help_heading = "Input")]
    pub input: InputOptions,
    /// Go on past broken statements, and write them to FILE with their file and line
    #[arg(long, value_name = "FILE")]
    pub rejects: Option<PathBuf>,
    /// A list of vertices that belong to the graph even without an edge
    #[arg(long, value_name = "FILE")]
    pub vertices: Option<PathBuf>,
    /// Analyse the triples that the CONSTRUCT query in FILE makes of the inputs
    #[arg(long, value_name = "FILE", conflicts_with = "vertices")]
    pub view: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Graph")]
    pub graph: GraphOptions,
    #[command(flatten, next_help_heading = "Changes (repeatable, applied in order)")]
    pub changes: ChangeArgs,
    #[command(flatten, next_help_heading = "Output")]
    pub output: OutputArgs,
    #[command(flatten, next_help_heading = "Workers")]
    pub cluster: ClusterArgs,
}

#[derive(Args)]
pub struct ChangeArgs {
    /// Add the triples of FILE, as one epoch
    #[arg(long, value_name = "FILE")]
    add: Vec<PathBuf>,
    /// Remove the triples of FILE, as one epoch
    #[arg(long, value_name = "FILE")]
    remove: Vec<PathBuf>,
    /// Apply an RDF Patch, or a folder of patches or changesets, one epoch for each transaction; - is standard input
    #[arg(long, value_name = "FILE")]
    changes: Vec<PathBuf>,
    /// Make FILE the whole graph, as one epoch that applies only the difference
    #[arg(long, value_name = "FILE")]
    replace: Vec<PathBuf>,
    /// Keep waiting for more of the last --changes, until Ctrl-C
    #[arg(long, requires = "changes")]
    pub follow: bool,
    /// Start from the graph saved in DIR if there is one, and leave the new graph there
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
}

impl ChangeArgs {
    /// The changes in the order of the command line.
    pub fn in_order(self, matches: &ArgMatches) -> Vec<(Action, PathBuf)> {
        let kinds = [
            ("add", Action::Add, self.add),
            ("remove", Action::Remove, self.remove),
            ("replace", Action::Replace, self.replace),
            ("changes", Action::Patch, self.changes),
        ];
        let mut all = Vec::new();
        for (id, kind, paths) in kinds {
            let places = matches.indices_of(id).into_iter().flatten();
            all.extend(places.zip(paths).map(|(place, path)| (place, (kind, path))));
        }
        all.sort_by_key(|(place, _)| *place);
        all.into_iter().map(|(_, change)| change).collect()
    }
}

#[derive(Args)]
pub struct OutputArgs {
    /// Write to a file or URL, by its extension as .tsv, .csv, .jsonl, .parquet or .nt; or to DIR/,
    /// a part for each process [default: TSV on standard output]
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
    /// The format of the result, whatever its name
    #[arg(long, value_enum, value_name = "F")]
    pub output_format: Option<OutputFormat>,
    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub no_formula_guard: bool,
    /// What to write
    #[arg(long, value_enum, default_value_t)]
    pub emit: Emit,
    /// Write only the K rows with the highest values, highest first
    #[arg(long, value_name = "K")]
    pub top: Option<usize>,
    /// Write counts, times and peak memory to FILE, as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Show no progress on a terminal
    #[arg(long)]
    pub no_progress: bool,
}

impl OutputArgs {
    pub fn outlet(&self) -> Result<Outlet, Error> {
        Outlet::new(self.output.as_deref(), self.output_format, !self.no_formula_guard)
    }

    /// For a table besides the result, which is one file.
    pub fn side_outlet(&self, path: &Path) -> Result<Outlet, Error> {
        let mut outlet = Outlet::new(Some(path), None, !self.no_formula_guard)?;
        outlet.is_folder = false;
        Ok(outlet)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Emit {
    /// The result after the last epoch
    #[default]
    Final,
    /// The rows that come and go in each epoch, behind the columns epoch and diff
    Changes,
}

impl Emit {
    pub fn publish(self) -> Publish {
        if self == Self::Final { Publish::Later } else { Publish::Moved }
    }
}

#[derive(Args)]
pub struct ClusterArgs {
    /// Threads in each process [default: the cores, divided among this machine's processes]
    #[arg(long, value_name = "N", value_parser = count())]
    pub workers: Option<usize>,
    /// Start N processes on this machine, joined over TCP
    #[arg(long, value_name = "N", value_parser = count(), conflicts_with = "hosts")]
    pub processes: Option<usize>,
    /// Join the cluster whose processes FILE lists, one host:port a line
    #[arg(long, value_name = "FILE", requires = "process")]
    pub hosts: Option<PathBuf>,
    /// This process's line in the hosts file, from 0; process 0 writes the result
    #[arg(long, value_name = "I", requires = "hosts")]
    pub process: Option<usize>,
    /// What the hosts prove to each other [default: $TRIPLETIDE_SECRET, or ~/.config/tripletide/secret]
    #[arg(long, value_name = "FILE", requires = "hosts")]
    pub secret_file: Option<PathBuf>,
    /// End the run within this time if another process is absent, frozen or cut off
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub peer_timeout: u64,
}

fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=MOST)
}
