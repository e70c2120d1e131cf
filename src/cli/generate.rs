//! `tripletide generate`: synthetic graphs as N-Triples.

use std::io::{self, Write};
use std::path::PathBuf;

use tripletide_graph::Kronecker;
use tripletide_loaders::write::Target;

use crate::error::Error;

#[derive(clap::Subcommand)]
pub enum Generate {
    /// A skewed random graph with the parameters of Graph500, and 16 predicates
    #[command(after_help = "Example:\n  tripletide generate kronecker --scale 16 -o graph.nt")]
    Kronecker {
        #[command(flatten)]
        graph: Kronecker,
        /// Write to PATH [default: standard output]
        #[arg(short, long, value_name = "PATH")]
        output: Option<PathBuf>,
    },
}

impl Generate {
    pub fn run(self) -> Result<(), Error> {
        let Self::Kronecker { graph, output } = self;
        super::emit::check_format(output.as_deref(), "nt")?;
        let write = || -> io::Result<()> {
            const BASE: &str = "http://example.org/kronecker";
            let mut target = Target::create(output.as_deref())?;
            for [from, link, to] in graph.edges() {
                writeln!(target, "<{BASE}/node/{from}> <{BASE}/link/{link}> <{BASE}/node/{to}> .")?;
            }
            target.commit()
        };
        write().map_err(|error| Error::output(output.as_deref(), &error))
    }
}
