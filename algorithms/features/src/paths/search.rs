//! Follows predicate paths from the entities, optionally only those discovered from a sample.
//!
//! A trail holds the entity, then the predicates of the upward steps (from object to subject). Once
//! it takes a downward step, these are followed by [`TURN`] and the predicates of the downward
//! steps.

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::operator::{self, Changes, TripleIndex};
use tripletide_engine::options;
use tripletide_engine::{Collection, Graph};

use crate::bag::{Trail, tally};
use crate::expansion::{Bounds, Edge, EdgeVisit, Exceeded, Expansion, Explorer, Sampling, Weigh};
use crate::seeds::seeds;

/// Separates the upward steps of a trail from the downward steps.
pub const TURN: TermId = TermId::NONE;

/// The options of a path search.
#[derive(Clone, Copy, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Search {
    /// The most steps along the edges
    #[arg(long, value_name = "D", default_value_t = DEPTH)]
    pub depth: u8,
    /// The most steps against the edges, before those
    #[arg(long, value_name = "U", default_value_t = 0)]
    pub up: u8,
    /// Discover paths by N random walks from each seed [default: a full search]
    #[arg(long, value_name = "N")]
    pub walks: Option<u32>,
    /// Discover paths from only the N entities with the most triples
    #[arg(long, value_name = "N")]
    pub seeds: Option<u32>,
    /// Discover paths from only N entities drawn at random
    #[arg(long, value_name = "N")]
    pub sample: Option<u32>,
}

impl Default for Search {
    fn default() -> Self {
        options::defaults()
    }
}

impl Search {
    /// Validates the options.
    pub fn check(&self) -> Result<(), String> {
        options::check_range("--depth", self.depth, 1..=64)?;
        options::check_range("--up", self.up, 0..=64)?;
        options::check_range("--walks", self.walks, 1..=u32::MAX)?;
        options::check_range("--seeds", self.seeds, 1..=u32::MAX)?;
        options::check_range("--sample", self.sample, 1..=u32::MAX)?;
        options::check_exclusive(&[
            ("--seeds", self.seeds.is_some()),
            ("--sample", self.sample.is_some()),
        ])
    }
}

const DEPTH: u8 = 3;

/// Collects results from the downward edges that a path reaches.
pub trait Finder: 'static {
    /// Records the paths that extend `trail` by each of `edges`, with multiplicity `count`. `trail`
    /// already contains [`TURN`].
    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize);

    /// As much of `edge` as [`Self::find`] looks at, or `None` if it ignores the edge.
    fn essence(&self, edge: Edge) -> Option<Edge> {
        Some(edge)
    }

    /// The net number of result rows: those found minus those retracted.
    fn found(&self) -> isize;
}

/// The [essence](Finder::essence) for a finder that asks only which predicates lead to a literal.
pub(super) fn to_any_literal(edge: Edge) -> Option<Edge> {
    edge.end.is_literal().then_some(Edge { end: TermId::NONE, ..edge })
}

/// The discovered paths, stored as a set of prefixes.
#[derive(Default)]
struct Discovered {
    /// Each prefix of a discovered path, with the number of paths that share it.
    starts: HashMap<Trail, isize>,
    /// The prefixes that were added or removed in this epoch.
    toggled: HashSet<Trail>,
    /// The toggled prefixes without their last step. Tokens with these steps must be expanded
    /// again.
    dirty: HashSet<Trail>,
}

/// An [`Expansion`] that follows predicate paths and reports them to a [`Finder`].
pub struct Follower<F> {
    expansion: Expansion,
    steps: Steps<F>,
}

/// The [`Explorer`] of a [`Follower`].
struct Steps<F> {
    search: Search,
    discovered: Option<Discovered>,
    finder: F,
    kept: Vec<Edge>,
}

/// An input record of a [`Follower`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    Entity(TermId),
    /// A discovered path.
    Path(Trail),
}

impl<F: Finder> Explorer for Steps<F> {
    fn admits(&self, trail: &Trail, edge: Edge) -> bool {
        !edge.is_up || (trail.len() <= self.search.up.into() && !trail.contains(&TURN))
    }

    fn has_new_rules_for(&self, trail: &Trail) -> bool {
        self.discovered.as_ref().is_some_and(|it| it.dirty.contains(&trail[1..]))
    }

    fn meet(&mut self, mut visit: EdgeVisit<'_>, edges: &[Edge]) {
        let mut turned = visit.trail.clone();
        if !turned.contains(&TURN) {
            turned.push(TURN);
        }
        let may_go_on = turned.iter().rev().take_while(|&&step| step != TURN).count() + 1
            < self.search.depth.into();
        if !may_go_on && self.discovered.is_none() && edges.iter().all(|edge| !edge.is_up) {
            return report(&mut self.finder, &mut visit, &turned, edges);
        }
        self.kept.clear();
        for &edge in edges {
            let longer = || {
                let mut longer = if edge.is_up { visit.trail.clone() } else { turned.clone() };
                longer.push(edge.predicate);
                longer
            };
            if self.discovered.as_ref().is_some_and(|discovered| {
                !discovered.has(&longer()[1..], edge.end.is_literal(), visit.is_old)
            }) {
                continue;
            } else if edge.is_up || (may_go_on && !edge.end.is_literal()) {
                let longer = longer();
                visit.go_on(edge.end, longer);
            }
            if !edge.is_up {
                self.kept.push(edge);
            }
        }
        report(&mut self.finder, &mut visit, &turned, &self.kept);
    }

    fn takes_proxies(&self) -> bool {
        true
    }

    fn first_steps<'t>(&self, steps: &'t [TermId], count: usize) -> &'t [TermId] {
        &steps[..count + usize::from(steps[..count].contains(&TURN))]
    }

    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize) {
        self.finder.find(trail, edges, count);
    }

    fn found(&self) -> isize {
        self.finder.found()
    }
}

fn report(finder: &mut impl Finder, visit: &mut EdgeVisit<'_>, trail: &Trail, edges: &[Edge]) {
    if visit.is_proxy() {
        visit.share(trail, edges.iter().filter_map(|&edge| finder.essence(edge)));
    } else {
        finder.find(trail, edges, visit.count);
    }
}

impl Discovered {
    /// Whether `start` is a prefix of a discovered path or, if `is_whole`, a complete one. With
    /// `is_old`, answers for the previous epoch. A complete path is stored with a second [`TURN`]
    /// at its end.
    fn has(&self, start: &[TermId], is_whole: bool, is_old: bool) -> bool {
        let key: Trail = start.iter().copied().chain(is_whole.then_some(TURN)).collect();
        self.starts.contains_key(&key) != (is_old && self.toggled.contains(&key))
    }

    /// Applies an epoch's changes to the discovered paths.
    fn follow(&mut self, paths: &Changes<Trail>) {
        self.toggled.clear();
        for (path, diff) in paths {
            self.apply(path, *diff);
        }
        fn unturned(steps: &[TermId]) -> &[TermId] {
            steps.strip_suffix(&[TURN]).unwrap_or(steps)
        }
        let before = |start: &Trail| Some(unturned(unturned(start).split_last()?.1).into());
        self.dirty = self.toggled.iter().filter_map(before).collect();
    }

    fn apply(&mut self, path: &Trail, diff: isize) {
        let whole = path.iter().copied().chain([TURN]).collect();
        for start in (1..path.len())
            .filter(|&end| path[end - 1] != TURN)
            .map(|end| Trail::from_slice(&path[..end]))
            .chain([whole])
        {
            let before = tripletide_engine::recount(&mut self.starts, start.clone(), diff);
            if (before == 0) != (before + diff == 0) && !self.toggled.remove(&start) {
                self.toggled.insert(start);
            }
        }
    }
}

impl<F: Finder> Follower<F> {
    /// Applies an epoch's changes, and returns the finder with its results.
    pub async fn epoch(
        &mut self,
        comm: &Communicator,
        changes: Changes<Input>,
    ) -> Result<&mut F, Exceeded> {
        let mut entities = Vec::new();
        let mut paths = Vec::new();
        for (input, diff) in changes {
            match input {
                Input::Entity(entity) => entities.push((entity, diff)),
                Input::Path(path) => paths.push((path, diff)),
            }
        }
        if let Some(discovered) = &mut self.steps.discovered {
            discovered.follow(&comm.all_gather(paths).await.concat());
        }
        let has_new_rules =
            self.steps.discovered.as_ref().is_some_and(|discovered| !discovered.toggled.is_empty());
        self.expansion.epoch(comm, entities, &mut self.steps, has_new_rules).await?;
        Ok(&mut self.steps.finder)
    }
}

/// A [`Finder`] that counts the paths to literals, for discovery.
#[derive(Default)]
struct PathSearch(HashMap<Trail, isize>);

impl Finder for PathSearch {
    fn find(&mut self, trail: &Trail, edges: &[Edge], count: isize) {
        for edge in edges.iter().filter(|edge| edge.end.is_literal()) {
            *self
                .0
                .entry(trail[1..].iter().copied().chain([edge.predicate]).collect())
                .or_default() += count;
        }
    }

    fn essence(&self, edge: Edge) -> Option<Edge> {
        to_any_literal(edge)
    }

    fn found(&self) -> isize {
        self.0.len() as isize
    }
}

impl Search {
    /// The first option that is not at its default.
    pub(crate) fn given(&self) -> Option<&'static str> {
        let options = [
            ("--depth", self.depth != DEPTH),
            ("--up", self.up > 0),
            ("--walks", self.walks.is_some()),
            ("--seeds", self.seeds.is_some()),
            ("--sample", self.sample.is_some()),
        ];
        options.into_iter().find(|(_, is_given)| *is_given).map(|(name, _)| name)
    }

    /// The number of cells that a path takes in a row.
    pub fn slots(self) -> usize {
        usize::from(self.up + self.depth)
    }

    /// Lays out a path that contains the `TURN` separator as cells: the upward steps padded to `up`
    /// cells, then the downward steps.
    pub fn in_slots(self, path: &[TermId]) -> Trail {
        let turn = path.iter().position(|&step| step == TURN).unwrap_or(0);
        let ups = path[..turn]
            .iter()
            .copied()
            .chain(std::iter::repeat(TermId::NONE))
            .take(self.up.into());
        ups.chain(path[turn + 1..].iter().copied()).collect()
    }

    /// Builds a [`Follower`] that reports the paths from `entities` to `finder`, and the collection
    /// that must be fed to it.
    pub(crate) fn follower<'s, F: Finder>(
        self,
        graph: &Graph<'s>,
        entities: Collection<'s, TermId>,
        bounds: Bounds,
        finder: F,
    ) -> (Follower<F>, Collection<'s, Input>) {
        if self.walks.or(self.seeds).or(self.sample).is_none() {
            return (self.bare(graph, bounds, None, None, finder), entities.map(Input::Entity));
        }
        let cut = self
            .seeds
            .map(|count| (count, None))
            .or(self.sample.map(|count| (count, Some(bounds.seed))));
        let starts = cut.map_or(entities.clone(), |(count, seed)| {
            seeds(graph, entities.clone(), count as usize, seed)
        });
        let sampling = self.walks.map(|walks| Sampling::new(walks as usize, Weigh::Nothing));
        let mut path_search = self.bare(graph, bounds, sampling, None, PathSearch::default());
        let found = operator::after(
            graph,
            starts.map(Input::Entity),
            "Discover",
            async move |comm, starts| {
                path_search
                    .epoch(comm, starts)
                    .await
                    .map(|found| found.0.drain().collect())
                    .unwrap_or_default()
            },
        );
        let input = entities
            .map(Input::Entity)
            .concat(tally(graph, found).map(|(path, _)| Input::Path(path)));
        (self.bare(graph, bounds, None, Some(Discovered::default()), finder), input)
    }

    /// Builds a [`Follower`] without adding any operator to the dataflow.
    fn bare<F>(
        self,
        graph: &Graph<'_>,
        bounds: Bounds,
        sampling: Option<Sampling>,
        discovered: Option<Discovered>,
        finder: F,
    ) -> Follower<F> {
        let expansion = Expansion::new(
            TripleIndex::of(graph),
            bounds,
            [self.up.into(), self.slots()],
            sampling,
        );
        Follower { expansion, steps: Steps { search: self, discovered, finder, kept: Vec::new() } }
    }
}
