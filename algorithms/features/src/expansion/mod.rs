//! Incremental level-by-level traversal from the entities. An [`Explorer`] decides which edges are
//! followed and what is collected.
//!
//! A token is a partial path: it sits at a vertex and records how it got there. The owner of each
//! vertex stores its tokens of every level but the last, and reads edges from the shared triple
//! index. As in an incremental join, a new token is paired with all edges of its vertex, and a new
//! edge with all stored tokens. The cost of a change is therefore proportional to the number of
//! paths through it.

mod hubs;
mod limit;
mod lottery;
mod sampling;
mod step;

pub use limit::Exceeded;
pub use sampling::{Sampling, Weigh};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;
use tripletide_engine::graph::Triple;
use tripletide_engine::operator::{Changes, TripleIndex};
use tripletide_engine::options;

use crate::bag::{Bag, Trail, to_owners};
use hubs::{Finding, Hubs};
use limit::Limit;
use step::Step;

/// The options common to all path traversals.
#[derive(Clone, Copy, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Bounds {
    /// Fail when more than N paths are held, each of which takes about 300 bytes
    #[arg(long, value_name = "N", default_value_t = 20_000_000)]
    pub max_paths: usize,
    /// What all random choices are drawn from
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// A predicate that is followed in neither direction.
    #[arg(skip)]
    #[serde(skip)]
    pub hidden: Option<TermId>,
}

impl Default for Bounds {
    fn default() -> Self {
        options::defaults()
    }
}

impl Bounds {
    /// Validates the options.
    pub fn check(&self) -> Result<(), String> {
        options::check_range("--max-paths", self.max_paths, 1..=1 << 40)
    }
}

/// A partial path, stored at the vertex that it has reached.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Token {
    /// The start entity, followed by whatever the explorer records of the path.
    pub trail: Trail,
    /// With sampling, the seed of this walk, which distinguishes it from the entity's other walks.
    /// Without, 0 or the level of the [hub](hubs) that the trail has in place of its entity.
    mark: u64,
}

/// An edge as seen from one of its endpoints. `is_up` means that it is traversed backwards, from
/// object to subject.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug, Serialize, Deserialize)]
pub struct Edge {
    pub predicate: TermId,
    /// The far endpoint: the object, or the subject if `is_up`.
    pub end: TermId,
    pub is_up: bool,
}

/// A token being paired with edges, and the buffer for the tokens that extend it.
pub struct EdgeVisit<'a> {
    pub level: usize,
    pub trail: &'a Trail,
    /// The change in multiplicity, which is negative for a retraction.
    pub count: isize,
    /// Whether this visit retracts results found under the explorer's rules of the previous epoch.
    pub is_old: bool,
    mark: u64,
    next: &'a mut Changes<(TermId, Token)>,
    /// The findings of the proxies of each level. Empty if hubs are not used.
    findings: &'a mut [Changes<Finding>],
}

impl EdgeVisit<'_> {
    /// Emits a token with `trail` at `vertex`, to be extended in the next level.
    pub fn go_on(&mut self, vertex: TermId, trail: Trail) {
        self.next.push(((vertex, Token { trail, mark: self.mark }), self.count));
    }

    /// Whether the token stands for many entities, which get its results through [`Self::share`].
    pub fn is_proxy(&self) -> bool {
        self.mark > 0 && !self.findings.is_empty()
    }

    /// Has [`Explorer::find`] called with `edges` and the steps of `trail`, for each entity of this proxy.
    pub fn share(&mut self, trail: &Trail, edges: impl Iterator<Item = Edge>) {
        let finding = |edge| ((trail[0], (Trail::from_slice(&trail[1..]), edge)), self.count);
        self.findings[self.mark as usize].extend(edges.map(finding));
    }
}

/// Steers an [`Expansion`] and collects its results.
pub trait Explorer {
    /// Whether the token with `trail` may follow `edge`. Of the edge, only its direction may matter,
    /// and whether it ends at a literal.
    fn admits(&self, trail: &Trail, edge: Edge) -> bool;

    /// Filters `edges` by [`Self::admits`], with a single dynamic dispatch.
    fn keep_admitted(&self, trail: &Trail, edges: &mut Vec<Edge>) {
        edges.retain(|&edge| self.admits(trail, edge));
    }

    /// Whether the rules have changed in this epoch in a way that may affect what the token with
    /// this trail finds or where it goes next.
    fn has_new_rules_for(&self, _trail: &Trail) -> bool {
        false
    }

    /// Extends the visiting token along `edges`, all of which are admitted.
    fn meet(&mut self, visit: EdgeVisit<'_>, edges: &[Edge]);

    /// Whether the explorer handles [proxies](EdgeVisit::is_proxy), with the next two methods.
    fn takes_proxies(&self) -> bool {
        false
    }

    /// What a trail has after its first `count` steps, given that it later has `steps`. Neither has the entity.
    fn first_steps<'t>(&self, steps: &'t [TermId], count: usize) -> &'t [TermId] {
        &steps[..count]
    }

    /// Takes results that were [shared](EdgeVisit::share).
    fn find(&mut self, _trail: &Trail, _edges: &[Edge], _count: isize) {}

    /// Called when the number of tokens with this trail that are at a dead end changes by `count`.
    fn dead_end(&mut self, _trail: &Trail, _count: isize) {}

    /// The net number of result rows on this worker: those found minus those retracted.
    fn found(&self) -> isize;
}

/// The state of a traversal on one worker, kept between epochs.
pub struct Expansion {
    triple_index: TripleIndex,
    bounds: Bounds,
    /// The stored tokens, indexed by the number of steps that they have taken.
    levels: Vec<Bag<Token>>,
    hubs: Vec<Hubs>,
    /// The number of initial levels that may traverse edges backwards.
    ups: usize,
    /// The in-edges of each vertex. Empty if `ups` is 0.
    entering: Bag<Edge>,
    pub sampling: Option<Sampling>,
}

/// The edges changed in this epoch, by vertex, each with whether it was added.
type Changed = HashMap<TermId, Vec<(Edge, bool)>>;

impl Expansion {
    pub fn new(
        triple_index: TripleIndex,
        bounds: Bounds,
        [ups, levels]: [usize; 2],
        sampling: Option<Sampling>,
    ) -> Self {
        Self {
            triple_index,
            bounds,
            levels: (0..levels).map(|_| Bag::default()).collect(),
            hubs: (0..levels).map(|_| Hubs::default()).collect(),
            ups,
            entering: Bag::default(),
            sampling,
        }
    }

    /// Applies an epoch's changes to the entities and the graph. If `has_new_rules` is set on any
    /// worker, the affected tokens are expanded again.
    ///
    /// On an error the run has failed, and the explorer's results must be discarded.
    pub async fn epoch(
        &mut self,
        comm: &Communicator,
        entities: Changes<TermId>,
        explorer: &mut dyn Explorer,
        has_new_rules: bool,
    ) -> Result<(), Exceeded> {
        let partition = self.triple_index.partition();
        let has_new_rules = comm
            .any(has_new_rules || self.sampling.as_ref().is_some_and(Sampling::has_new_weights))
            .await;
        let changed = self.changed_edges(comm).await;
        let starts = entities.into_iter().map(|(entity, diff)| ((entity, ()), diff)).collect();
        let starts = to_owners(comm, partition, starts).await;
        let each = self.sampling.as_ref().map_or(1, Sampling::walks) as isize;
        let coming = balance(&starts).saturating_mul(each);
        let fail = |message| self.triple_index.fail(message);
        let mut limit =
            Limit::new(comm, self.bounds.max_paths, [self.held(explorer), coming], &fail).await?;
        let mut next = self.first_tokens(starts);
        let has_proxies = self.sampling.is_none() && explorer.takes_proxies();
        let mut findings = vec![Vec::new(); if has_proxies { self.levels.len() } else { 0 }];
        for level in 0..self.levels.len() {
            let mut arrivals = to_owners(comm, partition, std::mem::take(&mut next)).await;
            if has_proxies && level > 0 {
                let mut hubs = std::mem::take(&mut self.hubs[level]);
                hubs.intercept(level, &mut arrivals, &self.levels[level], |vertex| {
                    self.edges(vertex, level).len()
                });
                self.hubs[level] = hubs;
            }
            let tokens = &self.levels[level];
            let dirty = if has_new_rules {
                tokens.vertices()
            } else {
                changed.keys().copied().filter(|&v| tokens.of(v).next().is_some()).collect()
            };
            let choices = self.choices(comm, level, &dirty, &arrivals, &changed).await;
            let mut step = Step {
                expansion: self,
                level,
                explorer,
                changed: &changed,
                choices,
                next: &mut next,
                findings: &mut findings,
                admitted: Vec::new(),
                limit: &mut limit,
            };
            for vertex in dirty {
                step.revisit(vertex).await?;
            }
            for run in arrivals.chunk_by(|a, b| a.0.0 == b.0.0) {
                step.receive(run).await?;
            }
            let under_way = step.under_way();
            self.levels[level].apply(arrivals);
            limit.settle(under_way, self.held(explorer) + balance(&next)).await?;
        }
        for level in (1..findings.len()).rev() {
            self.hubs[level]
                .deliver((comm, partition), &mut findings, explorer, &mut limit)
                .await?;
            limit.settle(explorer.found(), self.held(explorer)).await?;
        }
        if let Some(sampling) = &mut self.sampling {
            sampling.forget_old_weights();
        }
        Ok(())
    }

    /// The initial tokens: one per walk of each entity, or one per entity without sampling.
    fn first_tokens(&self, starts: Changes<(TermId, ())>) -> Changes<(TermId, Token)> {
        let mut tokens = Vec::new();
        for ((entity, ()), diff) in starts {
            let walk_seed = self.sampling.as_ref().map_or(vec![0], |it| {
                it.walk_seed(&self.triple_index.dictionary().text(entity), self.bounds.seed)
            });
            let token = |mark| Token { trail: Trail::from_slice(&[entity]), mark };
            tokens
                .extend(walk_seed.into_iter().map(|walk_seed| ((entity, token(walk_seed)), diff)));
        }
        tokens
    }

    /// Fetches the hashes and weights needed to sample among the current and the just removed edges
    /// of the vertices that are visited at `level`. `None` without sampling.
    async fn choices(
        &self,
        comm: &Communicator,
        level: usize,
        dirty: &[TermId],
        arrivals: &Changes<(TermId, Token)>,
        changed: &Changed,
    ) -> Option<sampling::Choices> {
        let sampling = self.sampling.as_ref()?;
        let reached = arrivals.iter().map(|((vertex, _), _)| vertex);
        let vertices = distinct(dirty.iter().chain(reached).copied().collect());
        let gone =
            dirty.iter().flat_map(|vertex| changed.get(vertex)).flatten().map(|(edge, _)| *edge);
        let edges = vertices.into_iter().flat_map(|vertex| self.edges(vertex, level)).chain(gone);
        Some(sampling.prepare(comm, &self.triple_index, edges).await)
    }

    /// The number of paths that this worker stores, as tokens or as results.
    fn held(&self, explorer: &dyn Explorer) -> isize {
        self.levels.iter().map(Bag::len).sum::<usize>() as isize
            + self.hubs.iter().map(Hubs::held).sum::<isize>()
            + explorer.found()
    }

    /// Collects this epoch's edge changes at the vertices of this worker, and updates the in-edges.
    async fn changed_edges(&mut self, comm: &Communicator) -> Changed {
        let mut changed = Changed::new();
        let mut reversed = Vec::new();
        let has_tokens = self.levels.iter().any(|tokens| tokens.len() > 0);
        if has_tokens || self.ups > 0 {
            self.triple_index.triples().for_each_change(|triple, added| {
                let edge = |end, is_up| Edge { predicate: triple.predicate, end, is_up };
                if Some(triple.predicate) == self.bounds.hidden {
                    return;
                } else if has_tokens {
                    changed
                        .entry(triple.subject)
                        .or_default()
                        .push((edge(triple.object, false), added));
                }
                let is_followed = self.ups > 0 && !triple.object.is_literal();
                if is_followed {
                    reversed.push({
                        ((triple.object, edge(triple.subject, true)), if added { 1 } else { -1 })
                    });
                }
            });
        }
        if self.ups > 0 {
            let reversed = to_owners(comm, self.triple_index.partition(), reversed).await;
            for &((vertex, edge), diff) in reversed.iter().filter(|_| has_tokens) {
                changed.entry(vertex).or_default().push((edge, diff > 0))
            }
            self.entering.apply(reversed);
        }
        changed
    }

    /// The edges that a token at `vertex` can follow at `level`.
    fn edges(&self, vertex: TermId, level: usize) -> Vec<Edge> {
        let mut edges = Vec::new();
        if !vertex.is_literal() {
            let edge = |t: Triple| Edge { predicate: t.predicate, end: t.object, is_up: false };
            edges.extend(self.triple_index.triples().of(vertex).map(edge));
        }
        if let Some(hidden) = self.bounds.hidden {
            edges.retain(|edge| edge.predicate != hidden);
        }
        if level < self.ups {
            edges.extend(self.entering.of(vertex).map(|(edge, _)| *edge));
        }
        edges
    }
}

/// The number of insertions minus the number of retractions, ignoring multiplicities.
pub fn balance<D>(changes: &Changes<D>) -> isize {
    changes.iter().map(|(_, diff)| diff.signum()).sum()
}
