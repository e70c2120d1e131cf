//! Builds a view from all the triples, by counting sorts.

use super::set::ones;
use super::{Adjacency, Shape, Slot, Slots, Triples, View};
use crate::mesh::Mesh;
use crate::terms::{Partition, TermId};

/// Edges sent to their targets in one exchange. This bounds the memory of the network buffers.
const ROUND: usize = 1 << 19;

impl View {
    /// `bound` is above the local number of every own term.
    pub(super) async fn build(&mut self, mesh: &Mesh, triples: &Triples, bound: usize) {
        let partition = self.slots.partition();
        self.sides = Default::default();
        self.labels = self.labels.successor();
        let mut ranks = Ranks::new(partition, &mesh.gather(bound).await);
        let mut degrees = [vec![0; bound], vec![0; bound]];

        // An edge goes to its target's owner as target, source and, if kept, label.
        let width = 2 + usize::from(self.labelled);
        let mut entering: Vec<Vec<TermId>> = Vec::new();
        let mut sources = (0..bound).map(|local| partition.id(partition.index(), local, false));
        loop {
            let room = (ROUND + ROUND / 8) * width / mesh.peers();
            let mut outgoing: Vec<_> =
                (0..mesh.peers()).map(|_| Vec::with_capacity(room)).collect();
            let mut sent = 0;
            while let Some(source) = (sent < ROUND).then(|| sources.next()).flatten() {
                let before = sent;
                self.for_each_edge(triples, source, |target, label| {
                    ranks.mark(target);
                    let list = &mut outgoing[partition.owner(target)];
                    list.extend_from_slice(&[target, source]);
                    list.extend((width == 3).then_some(label));
                    sent += 1;
                });
                degrees[0][partition.local(source)] = (sent - before) as u32;
                if sent > before || triples.is_subject(source) {
                    ranks.mark(source);
                }
            }
            for list in mesh.shuffle(outgoing).await {
                for edge in list.chunks_exact(width) {
                    degrees[1][partition.local(edge[0])] += 1;
                    ranks.mark(edge[0]);
                    ranks.mark(edge[1]);
                }
                entering.push(list);
            }
            if !mesh.any(sent >= ROUND).await {
                break;
            }
        }

        let slots = ranks.number();
        let old = std::mem::replace(&mut self.slots, slots);
        let was_vertex = old.vertices().map(|slot| old.term(slot));
        self.vanished.extend(was_vertex.filter(|&term| !self.slots.has_vertex(term)));
        let [mut leaving, mut arriving] = degrees.map(|degrees| {
            let of = |slot| degrees[partition.local(self.slots.term(slot))];
            Adjacency::with_room(&self.slots.vertices().map(of).collect::<Vec<_>>(), self.labelled)
        });
        let mut labels = std::mem::take(&mut self.labels);
        let mut number = |label| if self.labelled { labels.number(label) } else { 0 };
        for list in entering {
            for edge in list.chunks_exact(width) {
                arriving.push(ranks.slot(edge[0]), ranks.slot(edge[1]), number(edge[width - 1]));
            }
        }
        for vertex in self.slots.vertices() {
            self.for_each_edge(triples, self.slots.term(vertex), |target, label| {
                leaving.push(vertex, ranks.slot(target), number(label));
            });
        }
        self.labels = labels;
        self.sides = [leaving, arriving];
    }

    /// Visits the target and the predicate of each edge that leaves `source`.
    #[inline]
    fn for_each_edge(
        &self,
        triples: &Triples,
        source: TermId,
        mut visit: impl FnMut(TermId, TermId),
    ) {
        if self.shape == Shape::Multi {
            let edges = triples.of(source).filter(|t| self.literals || !t.object.is_literal());
            edges.for_each(|edge| visit(edge.object, edge.predicate));
        } else {
            let targets = self.pairs.targets(self.slots.partition(), source);
            targets.for_each(|target| visit(target, TermId::NONE));
        }
    }
}

/// Numbers the terms that a worker sees, own ones first.
///
/// The plain way is a hash map from term to slot. A bitmap over all ids, with a running count for
/// each word, gives the same answer from the cache, for three bits a term while the view is built.
struct Ranks {
    partition: Partition,
    /// The first word of each owner's terms, and how many words they take.
    ranges: Vec<(usize, usize)>,
    words: Vec<u64>,
    before: Vec<Slot>,
}

impl Ranks {
    fn new(partition: Partition, bounds: &[usize]) -> Self {
        let (mut ranges, mut end) = (vec![(0, 0); bounds.len()], 0);
        for owner in Self::owners(partition, bounds.len()) {
            ranges[owner] = (end, bounds[owner].div_ceil(32));
            end += ranges[owner].1;
        }
        Self { partition, ranges, words: vec![0; end], before: Vec::new() }
    }

    fn owners(partition: Partition, peers: usize) -> impl Iterator<Item = usize> {
        (partition.index()..peers).chain(0..partition.index())
    }

    #[inline]
    fn position(&self, term: TermId) -> (usize, usize) {
        let bit = self.partition.local(term) * 2 + usize::from(term.is_literal());
        (self.ranges[self.partition.owner(term)].0 + bit / 64, bit % 64)
    }

    #[inline]
    fn mark(&mut self, term: TermId) {
        let (word, bit) = self.position(term);
        self.words[word] |= 1 << bit;
    }

    /// Gives each marked term its slot.
    fn number(&mut self) -> Slots {
        let mut slots = Slots::new(self.partition);
        let foreign = &self.words[self.ranges[self.partition.index()].1..];
        slots.reserve_ghosts(foreign.iter().map(|word| word.count_ones() as usize).sum());
        for owner in Self::owners(self.partition, self.ranges.len()) {
            let (first, count) = self.ranges[owner];
            for (index, &word) in (0..).zip(&self.words[first..first + count]) {
                self.before.push(slots.bound() as Slot);
                for bit in ones(index, word) {
                    let slot =
                        slots.ensure(self.partition.id(owner, bit as usize / 2, bit % 2 == 1));
                    if owner == self.partition.index() {
                        slots.toggle(slot);
                    }
                }
            }
        }
        slots
    }

    #[inline]
    fn slot(&self, term: TermId) -> Slot {
        let (word, bit) = self.position(term);
        self.before[word] + (self.words[word] & ((1 << bit) - 1)).count_ones()
    }
}
