//! Paths to literals (Literal2Feature, by Moghaddam et al.).
//!
//! A path is 0 to `up` steps against the edges, then 1 to `depth` along them, and ends at a literal.
//! It is discovered if a seed has it, or with `walks` if a random walk from a seed takes it. Its
//! coverage is the number of all entities that have it. A change costs the paths through it; with
//! seeds or walks, one that changes which paths are discovered follows them all again.

mod coverage;
mod listing;
mod names;
mod search;

pub use names::{Names, Path};
pub use search::{Finder, Search};

use tripletide_engine::computed::{Site, built, unplanned};
use tripletide_engine::table::{Cell, Kind, Table};
use tripletide_engine::{Analysis, Graph, GraphOptions, operator};

use crate::bag::{Trail, tally};
use crate::marks::fill;
use crate::{Bounds, Entities, check_graph};
use listing::Listing;

/// Paths, with the columns `name`, `path` and `entities`.
#[derive(Clone, clap::Args)]
pub struct Paths {
    /// Which paths.
    #[command(flatten)]
    pub search: Search,
    /// The limit and the seed.
    #[command(flatten)]
    pub bounds: Bounds,
    /// From where.
    #[command(flatten)]
    pub entities: Entities,
}

impl Analysis for Paths {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        unplanned(graph)
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        check_graph(graph)
    }

    fn planned(&self, site: &Site) -> Result<Option<Box<dyn Analysis>>, String> {
        let (chosen, names, Self { search, bounds, .. }) =
            (self.entities.plan(site)?, Names::new(site), self.clone());
        Ok(built(move |graph| {
            let entities = chosen.entities(graph, operator::nothing(graph));
            let width = search.slots();
            let paths = tally(graph, coverage::coverage(graph, entities, search, bounds));
            let encode = move |(path, count): &(Trail, isize), cells: &mut [u64]| {
                fill(&search.in_slots(path), &mut cells[..width]);
                cells[width] = count.encode();
            };
            let kinds = std::iter::repeat_n(Kind::Term, width).chain([Kind::Integer]);
            let (names, sparql) = (names.clone(), chosen.sparql.clone());
            Table::encoded(kinds.map(|kind| (String::new(), kind)).collect(), paths, encode)
                .shaped_by(move || Listing::new(search.up.into(), names.clone(), sparql.clone()))
        }))
    }
}
