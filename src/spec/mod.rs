//! Every analysis with its options. The command line, Python and files of options all become a [`Spec`].

mod analyses_file;
pub(crate) mod clustering;
mod graph;
mod keywords;
mod learning;
pub(crate) mod query;
mod tables;
mod task;

pub(crate) use analyses_file::{Defaults, NamedAnalysis, read_analyses};
pub use keywords::from_keywords;
pub(crate) use keywords::take_keywords;
pub(crate) use task::{Details, Epilogue, Render, SessionInfo, Task};

use std::any::Any;

use serde::{Deserialize, Serialize};

use crate::Error;

/// Makes [`Spec`] from one entry for each analysis: its description, its name with the type of its
/// options, and an example. An analysis that reads or writes files also names the function that
/// turns its options into a [`Task`].
macro_rules! registry {
    ($(
        $(#[$description:meta])*
        $name:ident($($options:ident)::+), $example:literal $(, $prepare:path)?;
    )*) => {
        /// The types of the options, which the crate exports.
        pub mod analyses {
            $(pub use $($options)::+;)*
        }

        /// A built-in analysis with its options. Each variant is a command of `tripletide`, and a method in Python.
        ///
        /// As serde writes it, a spec is a map of the options, with the name under the key `command`.
        /// Saved state keeps the values of an analysis under that text.
        #[derive(Clone, clap::Subcommand, Serialize, Deserialize)]
        #[serde(tag = "command", rename_all = "kebab-case")]
        #[non_exhaustive]
        #[allow(clippy::large_enum_variant, reason = "a run has only a few")]
        pub enum Spec {
            $(
                $(#[$description])*
                #[command(after_help = concat!("Example:\n  tripletide ", $example))]
                $name($($options)::+),
            )*
        }

        impl Spec {
            /// The spec of `options`, if they are those of a built-in analysis.
            pub(crate) fn of(options: &dyn Any) -> Option<Self> {
                $(
                    if let Some(options) = options.downcast_ref::<$($options)::+>() {
                        return Some(Self::$name(options.clone()));
                    }
                )*
                None
            }

            /// Reads the files that the options name, and says what to compute and write. All workers call this.
            pub(crate) fn prepare(self, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
                match self {
                    $(Self::$name(options) => registry!(@prepare $($prepare)?)(options, task, session),)*
                }
            }
        }
    };
    (@prepare) => { task::plain };
    (@prepare $prepare:path) => { $prepare };
}

/// The default of `--min-change` for an analysis whose values are approximate.
const MIN_CHANGE: f64 = 0.01;

impl Spec {
    /// The spec without the options that only name other outputs. A saved state knows a feed by this.
    pub(crate) fn essentials(&self) -> Self {
        let mut spec = self.clone();
        match &mut spec {
            Self::Components(options) => options.naming.lineage = None,
            Self::Communities(options) => options.naming.lineage = None,
            Self::Cluster(options) => *options = options.essentials(),
            _ => {}
        }
        spec
    }

    /// What a saved state knows the values by. The ids and the model of a clustering go on under other options.
    pub(crate) fn lasting(&self) -> Self {
        match self {
            Self::Cluster(_) => Self::Cluster(Default::default()),
            _ => self.essentials(),
        }
    }

    /// The option `tolerance`, if the analysis has it.
    pub(crate) fn tolerance(&self) -> Option<f64> {
        match self {
            Self::Pagerank(options) => Some(options.tolerance),
            Self::Hits(options) => Some(options.tolerance),
            Self::Summed(options) => Some(options.tolerance),
            _ => None,
        }
    }

    /// The `--min-change` for a user who has given none. Exact values are never held back.
    pub(crate) fn default_min_change(&self, is_tolerance_given: bool) -> Option<f64> {
        self.tolerance().map(|tolerance| if is_tolerance_given { tolerance } else { MIN_CHANGE })
    }
}

registry! {
    /// Count triples, vertices, edges and predicates
    Stats(tripletide_graph::Stats), "stats dump.nt.gz";
    /// Count the edges that enter and leave each vertex
    Degree(tripletide_graph::Degree), "degree dump.nt.gz --top 10";
    /// Count how often each predicate has each object
    Frequency(tripletide_graph::Frequency), "frequency dump.nt.gz --predicate rdf:type --top 10";
    /// Rank the vertices by PageRank
    Pagerank(tripletide_graph::PageRank), "pagerank dump.nt.gz --add today.nt -o ranks.tsv",
        graph::pagerank;
    /// Score the vertices as hubs and authorities
    Hits(tripletide_graph::Hits), "hits links.nt --top 10";
    /// Find the connected components, each named by its first member
    Components(tripletide_graph::Components), "components dump.nt.gz --predicate owl:sameAs",
        graph::components;
    /// Measure the distance from one vertex to all that it reaches, or find a shortest path
    Distances(tripletide_graph::Distances), "distances roads.txt --source 1 --undirected",
        graph::distances;
    /// Find communities by the Leiden algorithm
    Communities(tripletide_graph::Communities), "communities dump.nt.gz --exclude-predicate rdf:type",
        graph::communities;
    /// Measure how many shortest paths pass through each vertex
    Betweenness(tripletide_graph::Betweenness), "betweenness roads.txt --undirected --top 10";
    /// Count the triangles at each vertex, with its clustering coefficient
    Triangles(tripletide_graph::Triangles), "triangles votes.txt --undirected --top 10";
    /// Find the core number of each vertex
    Cores(tripletide_graph::Cores), "cores dump.nt.gz --top 10";
    /// Run a vertex program that sums its messages, such as Katz centrality
    Summed(tripletide_graph::SummedProgram), "summed dump.nt.gz --gain 0.01", graph::summed;
    /// Run a vertex program that keeps its best message, such as widest paths
    Monotone(tripletide_graph::MonotoneProgram),
        "monotone pipes.csv --weighted --source well --goal max --start inf --send 'min(value, weight)'",
        graph::monotone;
    /// Answer a SPARQL query
    Query(crate::spec::query::Sparql),
        "query dump.nt.gz --sparql 'SELECT ?type (COUNT(*) AS ?n) { ?s a ?type } GROUP BY ?type'",
        query::prepare;
    /// Find the entities that stand for the same thing
    Cluster(crate::spec::clustering::Clustering),
        "cluster crm.csv shop.csv --review doubtful.csv -o clusters.csv", clustering::prepare;
    /// Find the paths from entities to literals
    Paths(tripletide_features::Paths), "paths films.nt --type dbo:Film --write-query features.rq",
        learning::paths;
    /// Give each entity a row of features
    Features(tripletide_features::Features),
        "features films.nt --type dbo:Film --depth 2 -o films.parquet", learning::features;
    /// Give walks from each entity, as RDF2Vec takes them
    Walks(tripletide_features::Walks), "walks films.nt --type dbo:Film --depth 4 --walks 100",
        learning::walks;
    /// Count the features of a graph kernel
    Kernel(tripletide_features::Kernel),
        "kernel films.nt --type dbo:Film -o films.mtx --vocabulary paths.tsv", learning::kernel;
    /// Fit and validate a model, and predict a label for each entity
    Learn(tripletide_learn::Learn),
        "learn films.nt --type dbo:Film --target dbo:genre --report report.json", learning::learn;
    /// Find the entities whose features are most like those of each
    Similar(tripletide_learn::Similar),
        "similar films.nt --type dbo:Film --entity dbr:Alien --top 5", learning::similar;
    /// Write each triple with each graph that has it, as N-Quads or as a table
    Quads(tripletide_graph::Quads), "quads --state kg -o dump.nq", graph::quads;
    /// Write the graph as tables of vertices and edges, for Spark, DuckDB and pandas
    Tables(crate::spec::tables::Tables), "tables films.nt.gz --require rdfs:label -o films/",
        tables::prepare;
    /// Describe the graph on one web page
    Report(crate::report::Report), "report dump.nt.gz -o report.html", crate::report::prepare;
}
