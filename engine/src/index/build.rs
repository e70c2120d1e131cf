//! Builds a view from all the triples, by a counting sort.
//!
//! The edges are counted at both ends first. Every row then has its place, so each edge is written
//! there as it arrives, and no worker holds a list of edges.

use super::census::Census;
use super::filler::Filler;
use super::rows::room_for;
use super::{Adjacency, Shape, Slot, Triples, View};
use crate::mesh::{Column, Mesh};
use crate::terms::TermId;

/// Edges sent to their targets in one exchange. This bounds the memory of the network buffers.
const ROUND: usize = 1 << 18;

/// The target and the source of some edges, their predicates if the view keeps those, and whether
/// more edges will follow.
type Parcel = (Column<[TermId; 2]>, Column<TermId>, bool);

impl View {
    /// `bound` is above the local number of every own term.
    pub(super) async fn build(&mut self, mesh: &Mesh, triples: &Triples, bound: usize) {
        self.sides = Default::default();
        let Census { slots, ranks, degrees } = Census::take(mesh, self, triples, bound).await;
        let old = std::mem::replace(&mut self.slots, slots);
        let was_vertex = old.vertices().map(|slot| old.term(slot));
        self.vanished.extend(was_vertex.filter(|&term| !self.slots.has_vertex(term)));
        drop(old);

        let (partition, mut labels) = (self.slots.partition(), self.labels.successor());
        let locals = || self.slots.vertices().map(|slot| partition.local(self.slots.term(slot)));
        let [out, into] = degrees.map(|of| locals().map(|local| of[local]).collect::<Vec<u32>>());
        let filler = || Filler::new(bound, locals().zip(into.iter().copied()));
        let (mut sources, mut source_labels) = (filler(), self.labelled.then(filler));
        let list = || room_for(out.iter().map(|&degree| degree as usize).sum());
        let (mut targets, mut target_labels) = (list(), self.labelled.then(list));

        let (count, mut next) = (self.slots.vertex_count() as Slot, 0);
        // The parcels of one round serve the next.
        let mut outgoing: Vec<Parcel> = mesh.outboxes();
        loop {
            let start = targets.len();
            outgoing.iter_mut().for_each(|to| to.0.0.reserve((ROUND + ROUND / 4) / mesh.peers()));
            while next < count && targets.len() < start + ROUND {
                let [source, soon, later] =
                    [0, 4, 8].map(|ahead| self.slots.term((next + ahead).min(count - 1)));
                triples.announce(soon, later);
                let first = targets.len();
                self.push_targets(triples, source, &mut targets);
                for target in targets[first..].iter().map(|&id| TermId::from_bits(id)) {
                    outgoing[partition.owner(target)].0.0.push([target, source]);
                }
                if let Some(numbers) = &mut target_labels {
                    for edge in triples.of(source).filter(|triple| triple.is_edge(self.literals)) {
                        numbers.push(labels.number(edge.predicate));
                        outgoing[partition.owner(edge.object)].1.0.push(edge.predicate);
                    }
                }
                next += 1;
            }
            ranks.slot_all(&mut targets[start..]);
            outgoing.iter_mut().for_each(|to| to.2 = next < count);
            let mut is_last = true;
            outgoing = mesh.exchange(outgoing).await;
            for (Column(ends), Column(predicates), has_more) in &mut outgoing {
                is_last &= !*has_more;
                let row = |&[target, _]: &[TermId; 2]| partition.local(target);
                sources.put(ends, row, |at| ranks.slot(ends[at][1]));
                if let Some(numbers) = &mut source_labels {
                    numbers.put(ends, row, |at| labels.number(predicates[at]));
                }
                ends.clear();
                predicates.clear();
            }
            if is_last {
                break;
            }
        }
        self.labels = labels;
        self.sides = [
            Adjacency::packed(&out, targets, target_labels),
            Adjacency::packed(&into, sources.items(), source_labels.map(Filler::items)),
        ];
    }

    /// Appends the id of the target of each edge that leaves `source`.
    #[inline]
    pub(super) fn push_targets(&self, triples: &Triples, source: TermId, ids: &mut Vec<u32>) {
        if self.shape == Shape::Multi {
            let edges = triples.of(source).filter(|triple| triple.is_edge(self.literals));
            edges.for_each(|edge| ids.push(edge.object.bits()));
        } else {
            ids.extend(self.pairs.targets(self.slots.partition(), source).map(TermId::bits));
        }
    }
}
