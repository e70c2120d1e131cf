//! Builds a view from all the triples, by counting sorts.

use super::ranks::Ranks;
use super::{Adjacency, Shape, Triples, View};
use crate::mesh::Mesh;
use crate::terms::TermId;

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

        let slots = ranks.number(mesh, &degrees).await;
        let old = std::mem::replace(&mut self.slots, slots);
        let was_vertex = old.vertices().map(|slot| old.term(slot));
        self.vanished.extend(was_vertex.filter(|&term| !self.slots.has_vertex(term)));
        let [mut leaving, mut arriving] = degrees.map(|degrees| {
            let of = |slot| degrees[partition.local(self.slots.term(slot))];
            Adjacency::with_room(&self.slots.vertices().map(of).collect::<Vec<_>>(), self.labelled)
        });
        let mut labels = std::mem::take(&mut self.labels);
        for list in entering {
            let edges =
                || list.chunks_exact(width).map(|edge| (ranks.slot(edge[0]) as usize, edge));
            arriving.neighbours.scatter(edges().map(|(row, edge)| (row, ranks.slot(edge[1]))));
            if let Some(rows) = &mut arriving.labels {
                rows.scatter(edges().map(|(row, edge)| (row, labels.number(edge[2]))));
            }
        }
        let (mut targets, mut numbers) = (Vec::new(), Vec::new());
        for vertex in self.slots.vertices() {
            targets.clear();
            numbers.clear();
            self.for_each_edge(triples, self.slots.term(vertex), |target, label| {
                targets.push(ranks.slot(target));
                numbers.extend(self.labelled.then(|| labels.number(label)));
            });
            leaving.neighbours.set(vertex as usize, &targets);
            leaving.labels.iter_mut().for_each(|rows| rows.set(vertex as usize, &numbers));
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
