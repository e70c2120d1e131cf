//! One shortest path, found by walking back from its target over the distances.
//!
//! Each step goes to the predecessor that is nearest to the source, and among those to the first by name, so the
//! path depends on the graph alone. It is walked again when its vertices, or the distances of their neighbours, change.

use differential_dataflow::consolidation::consolidate;
use hashbrown::{HashMap, HashSet};
use tripletide_engine::comm::Communicator;
use tripletide_engine::computed::Computed;
use tripletide_engine::dictionary::{TermId, TextList};
use tripletide_engine::graph::{Csr, Direction};
use tripletide_engine::operator::{self, Changes, GraphIndex};
use tripletide_engine::pregel::{Goal, Monotone, Vertex, WeightTable};
use tripletide_engine::{Collection, Float, Graph, work};

use crate::Weighting;

/// The number of a step, the vertex that it reaches, the predicate of its edge, and the distance so far.
pub type Step = (u64, TermId, TermId, Float);

/// A distance, and a number of edges that orders the vertices between which edges weigh nothing.
type Reach = (Float, u32);

struct Reaching {
    source: String,
}

impl Monotone for Reaching {
    type Value = Reach;

    fn goal(&self) -> Goal {
        Goal::Min
    }

    fn start(&self, vertex: Vertex<'_>) -> Option<Reach> {
        vertex.with_name(|name| name == self.source).then_some((0.0.into(), 0))
    }

    fn send(&self, (distance, hops): Reach, weight: f64) -> Option<Reach> {
        Some((distance + weight, hops + 1))
    }
}

struct Walker {
    index: GraphIndex,
    weights: WeightTable,
    direction: Direction,
    target: String,
    /// Of the own vertices.
    reaches: HashMap<TermId, Reach>,
    /// The vertices of the path, on every worker.
    path: HashSet<TermId>,
    /// The rows of the path, on worker 0.
    steps: Vec<Step>,
    predicates: Computed,
}

/// The steps from `source` to `target`, which are printed terms. Step 0 is the source, and has no predicate.
pub fn steps<'s>(
    graph: &Graph<'s>,
    source: String,
    target: String,
    weighting: &Weighting,
) -> Collection<'s, Step> {
    let index = GraphIndex::of(graph).labelled();
    let pregel = weighting.pregel(graph);
    let mut walker = Walker {
        predicates: Computed::new(&index),
        index,
        weights: pregel.edge_weights().1,
        direction: graph.options().direction(Direction::Forward),
        target,
        reaches: HashMap::new(),
        path: HashSet::new(),
        steps: Vec::new(),
    };
    let reaches = pregel.monotone(Reaching { source });
    operator::after(graph, reaches, "ShortestPath", async move |comm, changes| {
        walker.epoch(comm, changes).await
    })
}

impl Walker {
    async fn epoch(
        &mut self,
        comm: &Communicator,
        changes: Changes<(TermId, Reach)>,
    ) -> Changes<Step> {
        self.weights.refresh(&self.index);
        let index = self.index.clone();
        let mut changes =
            comm.route(changes, |((vertex, _), _)| index.partition().owner(*vertex)).await;
        consolidate(&mut changes);
        changes.sort_by_key(|(_, diff)| *diff);
        for &((vertex, reach), diff) in &changes {
            if diff < 0 {
                self.reaches.remove(&vertex);
            } else {
                self.reaches.insert(vertex, reach);
            }
        }
        let is_affected = self.is_affected(&index.csr(), changes.iter().map(|it| it.0.0));
        if !comm.any(is_affected).await {
            return Vec::new();
        }
        let path = self.walk(comm, &index.csr()).await;
        self.path = path.iter().map(|it| it.0).collect();
        let own = if comm.index() == 0 { &path[..] } else { &[] };
        let texts: TextList =
            own.iter().filter(|it| !it.1.is_empty()).map(|it| it.1.as_bytes()).collect();
        let mut ids = self.predicates.ids(comm, &texts).await.into_iter();
        let mut predicate =
            |text: &str| (!text.is_empty()).then(|| ids.next()).flatten().unwrap_or(TermId::NONE);
        let steps = (0..)
            .zip(own)
            .map(|(step, (vertex, text, distance))| (step, *vertex, predicate(text), *distance));
        let old = std::mem::replace(&mut self.steps, steps.collect());
        let mut output = Vec::from_iter(
            old.into_iter().map(|it| (it, -1)).chain(self.steps.iter().map(|&it| (it, 1))),
        );
        consolidate(&mut output);
        output.iter().for_each(|(step, diff)| self.predicates.count(step.2, *diff));
        output
    }

    fn is_affected(&self, csr: &Csr, moved: impl Iterator<Item = TermId>) -> bool {
        let local_ids = csr.local_ids();
        let is_on_path = |vertex| self.path.contains(&local_ids.term(vertex));
        let leads_to_path = |vertex| {
            csr.sending(self.direction)
                .iter()
                .flat_map(|side| side.neighbours(vertex))
                .any(|&it| is_on_path(it))
        };
        let mut heads = csr
            .receiving(self.direction)
            .iter()
            .flat_map(|side| side.changes())
            .map(|edge| edge.vertex);
        self.path.is_empty()
            || csr.rebuilt()
            || heads.any(is_on_path)
            || moved.into_iter().any(|term| {
                self.path.contains(&term) || local_ids.find(term).is_some_and(leads_to_path)
            })
    }

    /// Each vertex from the source on, with the predicate of the edge that leads to it, and its distance.
    async fn walk(&self, comm: &Communicator, csr: &Csr) -> Vec<(TermId, String, Float)> {
        let local_ids = csr.local_ids();
        let target = self.index.dictionary().find_all(comm, [&*self.target]).await[0];
        let own = target.and_then(|target| Some((*self.reaches.get(&target)?, target)));
        let mut next = comm.all_gather(own).await.into_iter().flatten().next();
        let mut path = Vec::new();
        while let Some((reach, vertex)) = next {
            let mut edges = Vec::new();
            if local_ids.partition().owns(vertex) {
                let entering = csr
                    .receiving(self.direction)
                    .iter()
                    .flat_map(|side| side.edges(local_ids.own(vertex)));
                edges.extend(entering.map(|(from, label)| {
                    (
                        local_ids.term(from),
                        self.weights.of(label),
                        csr.predicate(label).unwrap_or_default().to_owned(),
                    )
                }));
                work::count(1, edges.len());
            }
            let edges = comm.route(edges, |edge| local_ids.partition().owner(edge.0)).await;
            let candidates = edges.into_iter().filter_map(|(from, weight, predicate)| {
                let before = *self
                    .reaches
                    .get(&from)
                    .filter(|it| **it < reach && it.0 + weight == reach.0)?;
                Some((before, self.index.dictionary().text(from).to_vec(), predicate, from))
            });
            let best = comm.all_gather(candidates.min()).await.into_iter().flatten().min();
            next = best.as_ref().map(|it| (it.0, it.3));
            path.push((vertex, best.map(|it| it.2).unwrap_or_default(), reach.0));
        }
        path.reverse();
        path
    }
}
