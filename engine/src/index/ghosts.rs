//! Traffic between vertices and their ghosts that needs no [`Halo`](super::Halo).

use std::ops::AddAssign;

use timely::ExchangeData;

use super::{Direction, Slot, SlotSet, Slots, View};
use crate::mesh::{Column, Mesh};
use crate::terms::TermId;

/// Tells each worker that has a neighbour of one of `vertices` the value of that vertex. Returns
/// what this worker was told about its ghosts.
pub async fn announce<T: ExchangeData + Clone>(
    mesh: &Mesh,
    view: &View,
    vertices: &[Slot],
    value: impl Fn(Slot) -> T,
) -> Vec<(Slot, T)> {
    let (slots, mut outgoing) = (view.slots(), mesh.outboxes::<Vec<(TermId, T)>>());
    for &vertex in vertices {
        let (term, mut untold) = (slots.term(vertex), mesh.peers() - 1);
        for &neighbour in
            view.sending(Direction::Both).iter().flat_map(|side| side.neighbours(vertex))
        {
            if untold == 0 {
                break;
            } else if !slots.is_vertex(neighbour) {
                let list = &mut outgoing[slots.partition().owner(slots.term(neighbour))];
                if list.last().is_none_or(|last| last.0 != term) {
                    list.push((term, value(vertex)));
                    untold -= 1;
                }
            }
        }
    }
    let ghost = |(term, value)| (slots.find(term).expect("both ends know an edge"), value);
    mesh.exchange(outgoing).await.into_iter().flatten().map(ghost).collect()
}

/// The slots here of the own `vertices` of all workers. Each sends a bit for each of its terms.
pub(crate) async fn with_ghosts(mesh: &Mesh, slots: &Slots, vertices: &[Slot]) -> SlotSet {
    let partition = slots.partition();
    let [mut by_term, mut by_slot] =
        [slots.local_bound(), slots.bound()].map(|bound| vec![0u64; bound.div_ceil(64)]);
    for &vertex in vertices {
        let local = partition.local(slots.term(vertex));
        by_term[local / 64] |= 1 << (local % 64);
        by_slot[vertex as usize / 64] |= 1 << (vertex % 64);
    }
    let all = mesh.gather(Column(by_term)).await;
    // A free slot has no term, which is past every bitmap.
    let bit = |&term: &TermId| {
        let local = partition.local(term);
        let word = all.get(partition.owner(term)).and_then(|bits| bits.0.get(local / 64));
        word.map_or(0, |word| word >> (local % 64) & 1)
    };
    for (index, terms) in slots.words_with_ghosts() {
        by_slot[index] = terms.iter().rev().fold(0, |word, term| word << 1 | bit(term));
    }
    SlotSet::of(by_slot)
}

/// Amounts that are added up for each vertex, first on each worker and then at its owner.
#[derive(Default)]
pub struct Tally<T> {
    amounts: Vec<T>,
    used: SlotSet,
}

impl<T: ExchangeData + Copy + Default + AddAssign> Tally<T> {
    /// Makes room for all slots.
    pub fn grow(&mut self, slots: &Slots) {
        self.amounts.resize(slots.bound(), T::default());
        self.used.grow(slots.bound());
    }

    /// Adds to the amount of an own vertex or a ghost.
    #[inline]
    pub fn add(&mut self, slot: Slot, amount: T) {
        self.amounts[slot as usize] += amount;
        self.used.insert(slot);
    }

    /// Takes the sums of what all workers added for this worker's own vertices.
    pub async fn collect(&mut self, mesh: &Mesh, slots: &Slots) -> Vec<(Slot, T)> {
        let mut outgoing: Vec<Vec<(TermId, T)>> = mesh.outboxes();
        for slot in self.used.take() {
            let term = slots.term(slot);
            if slots.is_vertex(slot) || slots.partition().owns(term) {
                self.used.insert(slot);
            } else {
                outgoing[slots.partition().owner(term)]
                    .push((term, std::mem::take(&mut self.amounts[slot as usize])));
            }
        }
        for (term, amount) in mesh.exchange(outgoing).await.into_iter().flatten() {
            self.add(slots.own(term), amount);
        }
        let sum = |slot: Slot| (slot, std::mem::take(&mut self.amounts[slot as usize]));
        self.used.take().into_iter().map(sum).collect()
    }
}
