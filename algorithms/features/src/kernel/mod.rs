//! Graph kernels as explicit feature vectors (Japes and Kang; de Vries and de Rooij).
//!
//! A feature of the `tree` kernel is a path of 1 to `depth` steps from the entity. Each step is a
//! predicate and an object, which may be a literal. `itp` is the same, but writes `<root>` where
//! the object is the entity itself, and continues through it. `fast` is `tree` at depth 1. A path
//! includes its vertices, so an entity has each path at most once. The cost of a change is
//! proportional to the number of paths through it.

mod matrix;
mod subtrees;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::options;
use tripletide_engine::sink::{Cell, Kind, Table};
use tripletide_engine::{Analysis, Collection, Graph, GraphOptions, make_room};

use crate::bag::{Trail, tally};
use crate::expansion::{Bounds, Edge, EdgeVisit, Expansion, Explorer};
use crate::keywords::{KeywordIds, Raw, fill, raw_row};
use crate::{Entities, check_graph, phrase};
use matrix::Matrix;

/// What a kernel counts.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KernelKind {
    /// Paths of predicates and objects, with a marker for the entity itself
    Itp,
    /// The same paths with no marker
    Tree,
    /// The entity's own predicates and objects
    Fast,
    /// Weisfeiler-Lehman subtrees
    Wl,
}

/// A graph kernel, with the columns `entity`, `feature` and `count`.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Kernel {
    /// Write the number of each feature in a matrix to FILE. `-o` takes .libsvm and .mtx for those
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub vocabulary: Option<PathBuf>,
    /// Write the number of each entity in a matrix to FILE
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub rows: Option<PathBuf>,

    /// What is counted
    #[arg(long, value_enum, default_value = "itp")]
    pub kind: KernelKind,
    /// The most steps from an entity; `fast` takes one
    #[arg(long, value_name = "D", default_value_t = 2)]
    pub depth: u8,
    /// Give the Gram matrix in place of the features, as `entity other kernel` where that is not 0
    #[arg(long)]
    pub gram: bool,
    /// The path limit.
    #[command(flatten)]
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The entities whose features are counted.
    #[command(flatten)]
    #[serde(flatten)]
    pub entities: Entities,
    #[arg(skip)]
    #[serde(skip)]
    is_sparse: bool,
}

impl Default for Kernel {
    fn default() -> Self {
        options::defaults()
    }
}

/// Makes `kernel` output the entries of a sparse matrix, as the LIBSVM and Matrix Market writers
/// expect.
pub fn as_sparse_matrix(kernel: Kernel) -> Kernel {
    Kernel { is_sparse: true, ..kernel }
}

/// The [`Explorer`] that collects the paths of the `tree`, `itp` and `fast` kernels.
struct Trees {
    depth: usize,
    root: Option<TermId>,
    paths: Changes<Trail>,
    found: isize,
}

impl Explorer for Trees {
    fn admits(&self, _: &Trail, _: Edge) -> bool {
        true
    }

    fn meet(&mut self, mut visit: EdgeVisit<'_>, edges: &[Edge]) {
        make_room(&mut self.paths, edges.len());
        self.found += visit.count * edges.len() as isize;
        for edge in edges {
            let mut trail = visit.trail.clone();
            trail.extend_from_slice(&[
                edge.predicate,
                self.root.filter(|_| edge.end == visit.trail[0]).unwrap_or(edge.end),
            ]);
            if visit.level + 1 < self.depth && !edge.end.is_literal() {
                visit.go_on(edge.end, trail.clone());
            }
            self.paths.push((trail, visit.count));
        }
    }

    fn found(&self) -> isize {
        self.found
    }
}

impl KernelKind {
    /// Returns one trail per occurrence of a feature (the entity, then the feature's terms), and
    /// the maximum number of terms in a feature.
    fn trails<'s>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        depth: usize,
        (bounds, keywords): (Bounds, KeywordIds),
    ) -> (Collection<'s, Trail>, usize) {
        let depth = match self {
            Self::Wl => return (subtrees::subtrees(graph, entities, depth, bounds), 2),
            Self::Fast => 1,
            Self::Itp | Self::Tree => depth,
        };
        let mut expansion = Expansion::new(TripleIndex::of(graph), bounds, [0, depth], None);
        let mut trees = Trees {
            depth,
            root: (self == Self::Itp).then_some(keywords.root),
            paths: Vec::new(),
            found: 0,
        };
        let paths = operator::after(graph, entities, "Trees", async move |comm, entities| {
            let outcome = expansion.epoch(comm, entities, &mut trees, false).await;
            outcome.map(|()| std::mem::take(&mut trees.paths)).unwrap_or_default()
        });
        (paths, 2 * depth)
    }

    /// The kernel's features, as raw rows for [`crate::Records`].
    pub fn raw<'s>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        depth: usize,
        setting: (Bounds, KeywordIds),
    ) -> Raw<'s> {
        let (trails, width) = self.trails(graph, entities, depth, setting);
        Raw { rows: trails.map(move |trail| raw_row(&trail, width, 0.0)), width }
    }
}

impl Analysis for Kernel {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        self.table(graph).unwrap_or_else(|message| graph.refuse(message))
    }

    fn check(&self, graph: &GraphOptions) -> Result<(), String> {
        options::check_range("--depth", self.depth, 1..=64)?;
        self.bounds.check()?;
        self.entities.check()?;
        check_graph(graph)
    }
}

impl Kernel {
    fn table<'s>(&self, graph: &Graph<'s>) -> Result<Table<'s>, String> {
        let loaded = graph.loaded();
        let chosen = self.entities.plan(loaded)?;
        let keywords = KeywordIds::new(loaded);
        let Self { kind, depth, gram, bounds, is_sparse, .. } = self.clone();
        let is_numbered = is_sparse || self.vocabulary.is_some() || self.rows.is_some();
        let entities = chosen.entities(graph, operator::nothing(graph));
        let (trails, width) =
            kind.trails(graph, entities.clone(), depth.into(), (bounds, keywords));
        let counted = if kind == KernelKind::Wl {
            tally(graph, trails)
        } else {
            trails.map(|trail| (trail, 1))
        };
        // An entity with no features still needs a row in the matrix.
        let bare = entities.flat_map(move |entity| {
            (gram || is_numbered).then(|| (Trail::from_slice(&[entity]), 0))
        });
        let encode = move |(trail, count): &(Trail, isize), cells: &mut [u64]| {
            fill(trail, &mut cells[..=width]);
            cells[width + 1] = count.encode();
        };
        let columns = [("entity", Kind::Term), ("feature", Kind::Term), ("count", Kind::Integer)];
        let columns = columns.map(|(name, kind)| (name.into(), kind)).into();
        let table = Table::encoded(columns, counted.concat(bare), encode)
            .with_composite(width - 1, phrase::formatter);
        let kind = if gram { Kind::Term } else { Kind::Line };
        Ok(if gram || is_numbered {
            table.with_finaliser(move || Matrix { gram, is_sparse, kind })
        } else {
            table
        })
    }
}
