//! A row of features for each entity (Literal2Feature; DistRDF2ML).
//!
//! Each path is followed separately, so the cross product of an entity's values is never built. A
//! value counts once for each route that reaches it. An update costs work proportional to the paths
//! through the changed triples, plus one row for each entity that those paths start from.

mod long;
mod profile;
mod table;
mod vectors;

pub use profile::Profile;
pub use table::Several;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::RDF_TYPE;
use tripletide_engine::operator::{self, Changes};
use tripletide_engine::options;
use tripletide_engine::sink::{Row, Table};
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions};
use tripletide_graph::{Degree, PageRank};
use tripletide_query::Query;

use crate::bag::Trail;
use crate::expansion::Edge;
use crate::keywords::{COLUMN, COUNT, LINK, MEASURES, raw_row};
use crate::paths::Finder;
use crate::records::parts;
use crate::{
    Bounds, Chosen, Encodings, Entities, Family, KeywordIds, Layout, Raw, Records, Search,
    check_graph,
};
use long::Long;
use table::Pivot;
use vectors::Vectors;

/// Features that can be added to the literal values.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Extra {
    /// How many triples the entity has with each predicate
    #[serde(alias = "counts")]
    Counts,
    /// The classes at the ends of paths
    #[serde(alias = "types")]
    Types,
    /// All IRIs at the ends of paths
    #[serde(alias = "links")]
    Links,
    /// The entity's in-degree and out-degree
    #[serde(alias = "degree")]
    Degree,
    /// Its PageRank
    #[serde(alias = "pagerank")]
    Pagerank,
}

/// A feature table, with the column `entity` and one column per feature.
#[derive(Clone, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Features {
    /// In place of paths, a SELECT whose first variable is the entity and whose others are features
    #[arg(long = "query", value_name = "FILE")]
    #[serde(rename = "query", with = "options::path")]
    pub query_file: Option<PathBuf>,
    /// Write the type, distinct values and availability of each feature to FILE, as TSV
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub describe: Option<PathBuf>,
    /// Write the layout of the vectors to FILE
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub save_layout: Option<PathBuf>,
    /// Use the layout in FILE with the features that it has, and fit none
    #[arg(long = "layout", value_name = "FILE")]
    #[serde(rename = "layout", with = "options::path")]
    pub layout_file: Option<PathBuf>,

    /// Which paths are followed.
    #[command(flatten)]
    #[serde(flatten)]
    pub search: Search,
    /// More features; repeatable
    #[arg(long = "with", value_enum, value_name = "EXTRA", value_delimiter = ',')]
    #[serde(rename = "with", deserialize_with = "options::choices")]
    pub extras: Vec<Extra>,
    /// What an entity gets if it has several values
    #[arg(long, value_enum, default_value = "pool")]
    pub several: Several,
    /// Give only numbers, in columns that name their feature and encoding
    #[arg(long)]
    pub vectors: bool,
    /// Give a row for each value, as `entity feature value count`
    #[arg(long)]
    pub long: bool,
    /// The path limit and the random seed.
    #[command(flatten)]
    #[serde(flatten)]
    pub bounds: Bounds,
    /// How values are encoded as numbers.
    #[command(flatten)]
    #[serde(flatten)]
    pub encodings: Encodings,
    /// The entities whose features are extracted.
    #[command(flatten)]
    #[serde(flatten)]
    pub entities: Entities,
    /// A query that replaces the path search. Its first column holds the entities, and the others
    /// hold the features.
    #[arg(skip)]
    #[serde(skip)]
    query: Option<Query>,
    /// A saved layout to use instead of fitting one.
    #[arg(skip)]
    #[serde(skip)]
    layout: Option<Layout>,
    /// Whether changes are written in a format whose columns have no types.
    #[arg(skip)]
    #[serde(skip)]
    is_untyped_feed: bool,
}

impl Default for Features {
    fn default() -> Self {
        options::defaults()
    }
}

/// Returns `features` with the parsed contents of its `--query` and `--layout` files.
pub fn with_files(
    mut features: Features,
    query: Option<Query>,
    layout: Option<Layout>,
) -> Result<Features, String> {
    features.query = query;
    if let Some(layout) = layout {
        features.lay_out(layout)?;
    }
    Ok(features)
}

/// Tells `features` that its changes are written as TSV or CSV, where a column of integers can take a later fraction.
pub fn as_untyped_feed(features: Features) -> Features {
    Features { is_untyped_feed: true, ..features }
}

/// A [`Finder`] that emits a raw row for each value at the end of a path.
struct Values {
    search: Search,
    keywords: KeywordIds,
    extras: Vec<Extra>,
    rows: Changes<Row>,
    found: isize,
}

impl Values {
    /// Whether the IRI at the end of `edge` is a value.
    fn is_link(&self, edge: Edge) -> bool {
        self.extras.contains(&Extra::Links)
            || (edge.predicate == self.keywords.rdf_type && self.extras.contains(&Extra::Types))
    }
}

impl Finder for Values {
    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize) {
        let KeywordIds { literal, link, .. } = self.keywords;
        let width = self.search.slots() + 2;
        let start = self.search.in_slots(&trail[1..]);
        for edge in edges {
            let value = if edge.end.is_literal() {
                Some([literal, edge.end])
            } else {
                self.is_link(*edge).then_some([link, edge.end])
            };
            let counted = (trail.len() == 2 && self.extras.contains(&Extra::Counts))
                .then_some([self.keywords.count, TermId::NONE]);
            for head in value.into_iter().chain(counted) {
                let terms: Trail = [trail[0]]
                    .into_iter()
                    .chain(head)
                    .chain(start.iter().copied())
                    .chain([edge.predicate])
                    .collect();
                self.rows.push((raw_row(&terms, width, 0.0), count));
                self.found += count.signum();
            }
        }
    }

    fn essence(&self, edge: Edge) -> Option<Edge> {
        (edge.end.is_literal() || self.is_link(edge)).then_some(edge)
    }

    fn found(&self) -> isize {
        self.found
    }
}

impl Search {
    /// The feature values of `entities`, as raw rows for [`Records`]. A row holds the entity, a
    /// keyword for the kind of feature, the value, and the steps of the path.
    pub fn raw<'s>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        extras: &[Extra],
        (bounds, keywords): (Bounds, KeywordIds),
    ) -> Raw<'s> {
        let values =
            Values { search: self, keywords, extras: extras.into(), rows: Vec::new(), found: 0 };
        let (mut follower, input) = self.follower(graph, entities.clone(), bounds, values);
        let rows = operator::after(graph, input, "Values", async move |comm, changes| {
            let values = follower.epoch(comm, changes).await;
            values.map(|values| std::mem::take(&mut values.rows)).unwrap_or_default()
        });
        measured(graph, Raw { rows, width: self.slots() + 2 }, entities, extras, keywords)
    }
}

/// Adds rows for the degrees and PageRank, if `extras` asks for them.
fn measured<'s>(
    graph: &Graph<'s>,
    raw: Raw<'s>,
    entities: Collection<'s, TermId>,
    extras: &[Extra],
    keywords: KeywordIds,
) -> Raw<'s> {
    let [entering, leaving, rank] = keywords.measures;
    let degrees = extras.contains(&Extra::Degree).then(|| {
        Degree::default().degrees(graph).flat_map(move |(vertex, (a, b))| {
            [(entering, a), (leaving, b)]
                .map(|(mark, degree)| (vertex, (mark, (degree as f64).to_bits())))
        })
    });
    let ranks = extras.contains(&Extra::Pagerank).then(|| {
        PageRank::default()
            .ranks(graph)
            .map(move |(vertex, value)| (vertex, (rank, value.0.to_bits())))
    });
    let Some(measures) = degrees.into_iter().chain(ranks).reduce(|a, b| a.concat(b)) else {
        return raw;
    };
    let rows = measures.semijoin(entities).map(move |(entity, (mark, bits))| {
        raw_row(&[entity, mark], raw.width, f64::from_bits(bits))
    });
    Raw { rows: raw.rows.concat(rows), width: raw.width }
}

impl Features {
    /// Adopts `layout`, and widens the search options and extras to cover every feature in it.
    fn lay_out(&mut self, layout: Layout) -> Result<(), String> {
        for (mark, path) in layout.keys().map(parts) {
            if !MEASURES.contains(&mark) && (mark == COLUMN) != self.query.is_some() {
                return Err(match self.query {
                    Some(_) => "the layout is one of paths; leave out --query".into(),
                    None => "the layout is one of a query; give that with --query".into(),
                });
            }
            let up = path.0.iter().filter(|(is_up, _)| *is_up).count();
            self.search.up = self.search.up.max(up as u8);
            self.search.depth = self.search.depth.max((path.0.len() - up) as u8);
            let extra = match mark {
                COUNT => Extra::Counts,
                LINK if path.0.last().is_some_and(|(_, last)| last == RDF_TYPE) => Extra::Types,
                LINK => Extra::Links,
                _ if mark == MEASURES[2] => Extra::Pagerank,
                _ if MEASURES.contains(&mark) => Extra::Degree,
                _ => continue,
            };
            if !self.extras.contains(&extra) {
                self.extras.push(extra);
            }
        }
        self.layout = Some(layout);
        Ok(())
    }
}

impl Analysis for Features {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        self.table(graph).unwrap_or_else(|message| graph.refuse(message))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        self.search.check()?;
        self.bounds.check()?;
        self.encodings.check()?;
        self.entities.check()?;
        options::check_exclusive(&[
            ("--several", self.several != Several::Pool),
            ("--vectors", self.vectors),
            ("--long", self.long),
        ])?;
        if !self.vectors && (self.layout_file.is_some() || self.save_layout.is_some()) {
            return Err("a layout is that of vectors; give --vectors too".into());
        }
        let follows_paths =
            self.extras.iter().any(|extra| !matches!(extra, Extra::Degree | Extra::Pagerank));
        match &self.query {
            Some(query) if query.variables().is_empty() => {
                Err("--query must be a SELECT whose first variable is the entity".into())
            }
            Some(_) if follows_paths || self.entities.is_given() => {
                Err("--query says which entities and values there are; put those into it".into())
            }
            _ => check_graph(graph),
        }
    }
}

impl Features {
    fn table<'s>(&self, graph: &Graph<'s>) -> Result<Table<'s>, String> {
        let loaded = graph.loaded();
        if (self.query_file.is_some() && self.query.is_none())
            || (self.layout_file.is_some() && self.layout.is_none())
        {
            return Err(
                "the files of --query and --layout are not read inside another analysis".into()
            );
        }
        let options = self.clone();
        let keywords = KeywordIds::new(loaded);
        if let Some(option) = self.encodings.beyond(Encodings::default()).filter(|_| !self.vectors)
        {
            loaded.triple_index.warn(format!("{option} has no effect without --vectors"));
        }
        if let Some(option) =
            self.search.given().filter(|_| self.query.is_some() && self.layout.is_none())
        {
            loaded
                .triple_index
                .warn(format!("{option} has no effect, as --query says which values there are"));
        }
        let plan = self.query.as_ref().map(|query| query.plan(loaded)).transpose()?;
        let chosen = if plan.is_some() { Chosen::none() } else { self.entities.plan(loaded)? };
        let columns: Vec<String> = plan
            .iter()
            .flat_map(|plan| &plan.names[1..])
            .map(|name| format!("<?{name}>"))
            .collect();
        let columns = loaded.constants(columns.iter().map(|name| &**name));
        let records = Records::new(
            loaded,
            Family::Values(if plan.is_some() { 0 } else { self.search.up.into() }),
        );
        let first = plan.as_ref().map_or(0, |plan| usize::from(plan.is_ranked));
        let solutions =
            plan.as_ref().map_or_else(|| operator::nothing(graph), |plan| plan.rows(graph));
        let entities = chosen.entities(graph, solutions.clone().map(move |row| row[first]));
        let raw = if plan.is_some() {
            let rows = solutions.flat_map(move |row| {
                let bound = row[first + 1..]
                    .iter()
                    .zip(&columns)
                    .filter(|(value, _)| **value != TermId::NONE);
                bound
                    .map(|(&value, &column)| {
                        raw_row(&[row[first], keywords.column, value, column], 3, 0.0)
                    })
                    .collect::<Vec<_>>()
            });
            measured(graph, Raw { rows, width: 3 }, entities.clone(), &options.extras, keywords)
        } else {
            options.search.raw(graph, entities.clone(), &options.extras, (options.bounds, keywords))
        };

        let table =
            raw.and(entities.map(move |entity| [entity, keywords.entity, TermId::NONE])).table();
        Ok(if self.long {
            table.with_finaliser(move || Long(records.clone()))
        } else if self.vectors {
            table.with_finaliser(move || Vectors::new(options.clone(), records.clone()))
        } else {
            table.with_finaliser(move || Pivot::new(options.clone(), records.clone()))
        })
    }
}
