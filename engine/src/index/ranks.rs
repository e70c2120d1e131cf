//! Gives slots to the terms that a worker sees, while a view is built.
//!
//! The plain way is a hash map from term to slot. A bitmap over all ids, with a running count for
//! each word, gives the same answer faster, for three bits a term.
//!
//! Own vertices come first, by falling in-degree, and then ghosts, by falling out-degree. When a
//! superstep pulls, rows of one length then follow each other, and the values that it reads most
//! share cache lines.

use super::set::ones;
use super::{Slot, Slots};
use crate::mesh::Mesh;
use crate::terms::{Partition, TermId};

/// Small degrees are a class each, and larger ones share one for each power of two.
const CLASSES: usize = 59;

pub(super) struct Ranks {
    partition: Partition,
    /// The first word of each owner's terms, and the end of the last.
    starts: Vec<usize>,
    words: Vec<u64>,
    /// The number of marks before each word, and the slot of each mark.
    before: Vec<u32>,
    slots: Vec<Slot>,
}

impl Ranks {
    /// `bounds` are above the local numbers of each worker's terms.
    pub fn new(partition: Partition, bounds: &[usize]) -> Self {
        let mut starts = vec![0];
        bounds.iter().for_each(|bound| starts.push(starts[starts.len() - 1] + bound.div_ceil(32)));
        let words = vec![0; starts[bounds.len()]];
        Self { partition, starts, words, before: Vec::new(), slots: Vec::new() }
    }

    #[inline]
    pub fn mark(&mut self, term: TermId) {
        let (word, bit) = self.position(term);
        self.words[word] |= 1 << bit;
    }

    /// Gives each marked term its slot. `degrees` are out and in, by the local number of an own term.
    pub async fn number(&mut self, mesh: &Mesh, degrees: &[Vec<u32>; 2]) -> Slots {
        let partition = self.partition;
        let mut marks = 0;
        for word in &self.words {
            self.before.push(marks);
            marks += word.count_ones();
        }
        let marked: Vec<Vec<TermId>> = (0..mesh.peers()).map(|owner| self.marked(owner)).collect();
        let asked = mesh.shuffle(marked.clone()).await;
        let classify = |(asker, terms): (usize, &Vec<TermId>)| {
            let degrees = &degrees[usize::from(asker == mesh.index())];
            let class = |&term: &TermId| match degrees[partition.local(term)] {
                small @ ..32 => small as u8,
                large => 27 + large.ilog2() as u8,
            };
            terms.iter().map(class).collect()
        };
        let classes: Vec<Vec<u8>> =
            mesh.shuffle(asked.iter().enumerate().map(classify).collect()).await;

        let mut groups = vec![Vec::new(); 2 * CLASSES];
        for (&term, &class) in marked.iter().flatten().zip(classes.iter().flatten()) {
            groups[usize::from(partition.owns(term)) * CLASSES + usize::from(class)].push(term);
        }
        let mut slots = Slots::new(partition);
        slots.reserve_ghosts(marks as usize - marked[mesh.index()].len());
        self.slots = vec![0; marks as usize];
        for term in groups.into_iter().rev().flatten() {
            let (rank, slot) = (self.rank(term), slots.ensure(term));
            self.slots[rank] = slot;
            if partition.owns(term) {
                slots.toggle(slot);
            }
        }
        slots
    }

    #[inline]
    pub fn slot(&self, term: TermId) -> Slot {
        self.slots[self.rank(term)]
    }

    fn marked(&self, owner: usize) -> Vec<TermId> {
        let words = (0..).zip(&self.words[self.starts[owner]..self.starts[owner + 1]]);
        let term = |bit: u32| self.partition.id(owner, bit as usize / 2, bit % 2 == 1);
        words.flat_map(|(index, &word)| ones(index, word)).map(term).collect()
    }

    #[inline]
    fn position(&self, term: TermId) -> (usize, usize) {
        let bit = self.partition.local(term) * 2 + usize::from(term.is_literal());
        (self.starts[self.partition.owner(term)] + bit / 64, bit % 64)
    }

    #[inline]
    fn rank(&self, term: TermId) -> usize {
        let (word, bit) = self.position(term);
        (self.before[word] + (self.words[word] & ((1 << bit) - 1)).count_ones()) as usize
    }
}
