//! An index of the blank nodes in the stored quads, keyed by the stem of their labels.
//!
//! The dictionary is not enough, because it keeps a term until the garbage collection after its
//! last quad is removed. The index therefore counts references to each term. It is built on first
//! use.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::dictionary::{Dictionary, Partition, TermId, TextList, hash};
use crate::graph::{Quad, Triples};
use crate::{Driver, WorkerContext};

/// Extracts the stem of a printed blank node: the part that it shares with the blank nodes it may
/// be confused with.
pub type Stem = fn(&[u8]) -> &[u8];

/// The most term references that a worker sends in one exchange.
const ROUND: usize = 1 << 20;

/// One worker's index of the blank nodes that it owns.
pub(crate) struct BlankNodes {
    stem: Stem,
    partition: Partition,
    /// For each own term, by ordinal, how often it occurs in a quad as a node or a graph name.
    uses: Vec<u32>,
    /// The ordinals of the blank nodes that are in use, by the hash of their stem.
    by_stem: HashMap<u64, SmallVec<[u32; 2]>>,
}

/// The subject, object and graph name of a quad, without literals.
fn nodes((triple, graph): Quad) -> impl Iterator<Item = TermId> {
    [triple.subject, triple.object].into_iter().filter(|it| !it.is_literal()).chain(graph.name())
}

impl BlankNodes {
    fn new(
        context: &WorkerContext,
        partition: Partition,
        stem: Stem,
        all: &Triples,
        terms: &Dictionary,
    ) -> Self {
        let mut index = Self { stem, partition, uses: Vec::new(), by_stem: HashMap::new() };
        index.count(context, all.quads().flat_map(nodes), true, terms);
        index
    }

    /// Applies the last epoch's changes to `all` to the index.
    pub fn advance(&mut self, context: &WorkerContext, all: &Triples, terms: &Dictionary) {
        let mut come = Vec::new();
        let mut gone = Vec::new();
        all.for_each_quad_change(|quad, added| {
            if added { &mut come } else { &mut gone }.extend(nodes(quad));
        });
        self.count(context, come.into_iter(), true, terms);
        self.count(context, gone.into_iter(), false, terms);
    }

    /// Sends each of `nodes` to its owner, which increments its reference count if `are_new` and
    /// decrements it otherwise.
    fn count(
        &mut self,
        context: &WorkerContext,
        mut nodes: impl Iterator<Item = TermId>,
        are_new: bool,
        terms: &Dictionary,
    ) {
        self.uses.resize(terms.bound(), 0);
        loop {
            let mut outgoing: Vec<Vec<TermId>> = context.comm().outboxes();
            for node in nodes.by_ref().take(ROUND) {
                outgoing[self.partition.owner(node)].push(node);
            }
            let has_more = outgoing.iter().map(Vec::len).sum::<usize>() == ROUND;
            for node in context.wait(context.comm().shuffle(outgoing)).into_iter().flatten() {
                self.note(self.partition.ordinal(node), are_new, terms);
            }
            if !context.wait(context.comm().any(has_more)) {
                return;
            }
        }
    }

    /// Adjusts one reference count, and updates `by_stem` if a blank node enters or leaves use.
    #[inline]
    fn note(&mut self, ordinal: usize, is_new: bool, terms: &Dictionary) {
        let before = self.uses[ordinal];
        self.uses[ordinal] = if is_new { before + 1 } else { before - 1 };
        if before.min(self.uses[ordinal]) > 0 || !terms.text_at(ordinal).starts_with(b"_:") {
            return;
        }
        let key = hash((self.stem)(&terms.text_at(ordinal)));
        let alike = self.by_stem.entry(key).or_default();
        if is_new {
            alike.push(ordinal as u32);
        } else {
            alike.retain(|other| *other != ordinal as u32);
            if alike.is_empty() {
                self.by_stem.remove(&key);
            }
        }
    }
}

impl Driver {
    /// The printed forms of the blank nodes in the stored quads that have the same `stem` as any of
    /// `labels`. Each worker passes its own labels, but all must pass the same function.
    pub fn blank_nodes_like(&mut self, labels: &TextList, stem: Stem) -> Vec<String> {
        let context = &self.context;
        let terms = self.shared.terms.borrow();
        let index = self.blank_nodes.take().unwrap_or_else(|| {
            self.with_stored(|all| {
                BlankNodes::new(context, self.shared.partition, stem, all, &terms)
            })
        });
        let keys = crate::distinct(labels.iter().map(|label| hash(stem(label))).collect());
        let answer = |keys: Vec<u64>| -> TextList {
            let found = keys.iter().filter_map(|key| index.by_stem.get(key)).flatten();
            let mut texts = TextList::default();
            found.for_each(|&ordinal| texts.push(&terms.text_at(ordinal as usize)));
            texts
        };
        let questions = context.wait(context.comm().shuffle(vec![keys; context.comm().peers()]));
        let answers =
            context.wait(context.comm().all_to_all(questions.into_iter().map(answer).collect()));
        self.blank_nodes = Some(index);
        answers.iter().flat_map(TextList::strings).map(String::from).collect()
    }
}
