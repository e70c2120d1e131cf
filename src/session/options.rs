//! The options of a session as a whole, and those with which one analysis sees less of its graph.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tripletide_engine::{GraphOptions, options};
use tripletide_loaders::InputOptions;
use tripletide_query::QueryLimits;

/// The most workers in a process, and the most processes on a machine.
const MOST: usize = 1024;

/// How a session reads and sees its graph, where it keeps it, and on which workers it runs.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SessionOptions {
    /// Start from the graph saved in DIR if there is one, and leave the new graph there
    #[arg(long, value_name = "DIR", help_heading = "Common options")]
    #[serde(with = "options::path")]
    pub state: Option<PathBuf>,
    /// How files are read, and which predicates and graphs are kept.
    #[command(flatten, next_help_heading = "Input")]
    #[serde(flatten)]
    pub input: InputOptions,
    /// Go on past broken statements, and write them to FILE with their file and line
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub rejects: Option<PathBuf>,
    /// A list of vertices that belong to the graph even without an edge
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub vertices: Option<PathBuf>,
    /// Analyse the triples that the CONSTRUCT query in FILE makes of the inputs
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub view: Option<PathBuf>,
    /// How triples become vertices and edges.
    #[command(flatten, next_help_heading = "Graph")]
    #[serde(flatten)]
    pub graph: GraphOptions,
    /// When a SPARQL query is cancelled.
    #[command(flatten, next_help_heading = "SPARQL")]
    #[serde(flatten)]
    pub limits: QueryLimits,
    /// Threads, processes and hosts.
    #[command(flatten, next_help_heading = "Workers")]
    #[serde(flatten)]
    pub cluster: ClusterOptions,
}

/// The threads, processes and hosts on which a session runs.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ClusterOptions {
    /// Threads in each process [default: the cores, divided among this machine's processes]
    #[arg(long, value_name = "N", help_heading = "Common options")]
    pub workers: Option<usize>,
    /// Start N processes on this machine, joined over TCP
    #[arg(long, value_name = "N")]
    pub processes: Option<usize>,
    /// Join the cluster whose processes FILE lists, one host:port a line
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub hosts: Option<PathBuf>,
    /// This process's line in the hosts file, from 0; process 0 writes the result
    #[arg(long, value_name = "I")]
    pub process: Option<usize>,
    /// What the hosts prove to each other [default: $TRIPLETIDE_SECRET, or ~/.config/tripletide/secret]
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub secret_file: Option<PathBuf>,
    /// End the run within this time if another process is absent, frozen or cut off
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    pub peer_timeout: u64,
}

/// The part of a session's graph that one analysis sees, and how it sees the edges.
///
/// It can only hide more than the session does. Analyses with equal options share one copy of that part.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Subgraph {
    /// Keep only the triples with this predicate, such as rdf:type; repeatable
    #[arg(long = "predicate", value_name = "IRI")]
    #[serde(rename = "predicate", deserialize_with = "options::texts")]
    pub predicates: Vec<String>,
    /// Hide the triples with this predicate; repeatable
    #[arg(long = "exclude-predicate", value_name = "IRI")]
    #[serde(rename = "exclude_predicate", deserialize_with = "options::texts")]
    pub excluded_predicates: Vec<String>,
    /// Keep only the triples of this named graph, or of the unnamed one for `default`; repeatable
    #[arg(long = "graph", value_name = "IRI")]
    #[serde(rename = "graph", deserialize_with = "options::texts")]
    pub graphs: Vec<String>,
    /// How triples become vertices and edges. These take the place of the session's options.
    #[command(flatten)]
    #[serde(flatten)]
    pub edges: GraphOptions,
}

/// What the rows of one analysis have, wherever they go.
#[derive(Clone, Copy, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RowOptions {
    /// Add the column `label`, with the label of the vertex in the first column
    #[arg(long)]
    pub with_labels: bool,
    /// In a feed of changes, give a fractional value again only once it has moved by this share
    /// [default: --tolerance if that is given; else 0.01 for approximate values, and 0 for exact ones]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    pub min_change: Option<f64>,
}

impl Default for ClusterOptions {
    fn default() -> Self {
        options::defaults()
    }
}

impl SessionOptions {
    pub(crate) fn check(&self) -> Result<(), String> {
        self.input.check()?;
        self.limits.check()?;
        options::check_exclusive(&[
            ("--view", self.view.is_some()),
            ("--vertices", self.vertices.is_some()),
        ])?;
        let ClusterOptions { workers, processes, hosts, process, secret_file, peer_timeout } =
            &self.cluster;
        options::check_range("--workers", *workers, 1..=MOST)?;
        options::check_range("--processes", *processes, 1..=MOST)?;
        options::check_range("--peer-timeout", *peer_timeout, 1..=86_400)?;
        options::check_exclusive(&[
            ("--processes", processes.is_some()),
            ("--hosts", hosts.is_some()),
        ])?;
        match (hosts, process) {
            (Some(_), None) => {
                Err("--hosts needs --process, which says which of its lines is this process".into())
            }
            (None, _) if process.is_some() || secret_file.is_some() => {
                Err("--process and --secret-file need --hosts".into())
            }
            _ => Ok(()),
        }
    }
}
