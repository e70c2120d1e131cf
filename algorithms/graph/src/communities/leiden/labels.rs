//! The labels of communities or groups that one worker knows, each with the total strength of its members.
//!
//! A label is a 64-bit key, which also picks the worker that sums its total. A worker that learns of a label
//! *subscribes* to it, and from then on gets each new total.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::Partition;
use tripletide_engine::graph::Bitmap;
use tripletide_engine::make_room;

/// The index of a label on one worker.
pub type Slot = u32;

pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u64,
    pub total: i64,
    /// Scratch space for the weight of the edges to the label. It is 0 between uses.
    pub link: i64,
    /// What this worker has added since the last [`Labels::sync`].
    added: i64,
}

/// A set of workers. Beyond 64, it also has those that are equal modulo 64.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Workers(u64);

impl Workers {
    #[inline]
    pub fn insert(&mut self, worker: usize) {
        self.0 |= 1 << (worker % 64);
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Visits the members below `peers`.
    #[inline]
    pub fn for_each(mut self, peers: usize, mut visit: impl FnMut(usize)) {
        while self.0 != 0 {
            (self.0.trailing_zeros() as usize..peers).step_by(64).for_each(&mut visit);
            self.0 &= self.0 - 1;
        }
    }
}

pub struct Labels {
    partition: Partition,
    slots: HashMap<u64, Slot>,
    pub entries: Vec<Entry>,
    /// For an own label, the other workers that know it.
    subscribers: Vec<Workers>,
    /// The labels that are new, or have been added to, since the last [`Self::sync`].
    pending: Bitmap,
    /// The own labels whose totals have changed since the caller last emptied this.
    pub changed: Bitmap,
}

impl Labels {
    pub fn new(partition: Partition) -> Self {
        Self {
            partition,
            slots: HashMap::new(),
            entries: Vec::new(),
            subscribers: Vec::new(),
            pending: Bitmap::default(),
            changed: Bitmap::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn reserve(&mut self, more: usize) {
        self.slots.reserve(more);
        self.entries.reserve(more);
    }

    #[inline]
    pub fn key(&self, slot: Slot) -> u64 {
        self.entries[slot as usize].key
    }

    #[inline]
    pub fn total(&self, slot: Slot) -> i64 {
        self.entries[slot as usize].total
    }

    #[inline]
    pub fn owner(&self, key: u64) -> usize {
        self.partition.owner_of(key)
    }

    #[inline]
    pub fn find(&self, key: u64) -> Option<Slot> {
        self.slots.get(&key).copied()
    }

    /// The slot of `key`. The total of a new one is right after the next [`Self::sync`].
    #[inline]
    pub fn slot(&mut self, key: u64) -> Slot {
        let next = self.entries.len() as Slot;
        let slot = *self.slots.entry(key).or_insert(next);
        if slot == next {
            make_room(&mut self.entries, 1);
            self.entries.push(Entry { key, total: 0, link: 0, added: 0 });
            self.subscribers.push(Workers::default());
            self.pending.grow(self.entries.len());
            self.changed.grow(self.entries.len());
            self.pending.insert(slot);
        }
        slot
    }

    /// Adds to a total, with effect from the next [`Self::sync`].
    #[inline]
    pub fn add(&mut self, slot: Slot, amount: i64) {
        self.entries[slot as usize].added += amount;
        self.pending.insert(slot);
    }

    /// Brings all totals up to date. All workers call this.
    pub async fn sync(&mut self, comm: &Communicator) {
        let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
        for slot in self.pending.take() {
            let entry = &mut self.entries[slot as usize];
            let owner = self.partition.owner_of(entry.key);
            if owner != comm.index() {
                outgoing[owner].push([entry.key, std::mem::take(&mut entry.added) as u64]);
            } else if entry.added != 0 {
                self.pending.insert(slot);
            }
        }
        for (worker, list) in comm.shuffle(outgoing).await.into_iter().enumerate() {
            // The look-ups have their own loop, so that their cache misses overlap.
            let slots = Vec::from_iter(list.iter().map(|&[key, _]| self.slot(key)));
            for (slot, [_, amount]) in slots.into_iter().zip(list) {
                self.subscribers[slot as usize].insert(worker);
                self.add(slot, amount as i64);
            }
        }
        let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
        self.pending.drain(|slot| {
            let Entry { key, total, added, .. } = &mut self.entries[slot as usize];
            if *added != 0 {
                *total += std::mem::take(added);
                self.changed.insert(slot);
            }
            self.subscribers[slot as usize]
                .for_each(comm.peers(), |worker| outgoing[worker].push([*key, *total as u64]));
        });
        for list in comm.shuffle(outgoing).await {
            let slots = Vec::from_iter(list.iter().map(|&[key, _]| self.find(key)));
            for (slot, [_, total]) in slots.into_iter().zip(list) {
                slot.into_iter().for_each(|slot| self.entries[slot as usize].total = total as i64);
            }
        }
    }

    /// Sends a value for each of some own labels to all workers that know the label, this one included.
    pub async fn publish(
        &self,
        comm: &Communicator,
        values: impl Iterator<Item = (Slot, u64)>,
    ) -> Vec<(Slot, u64)> {
        let mut outgoing: Vec<Vec<[u64; 2]>> = comm.outboxes();
        for (slot, value) in values {
            let mut workers = self.subscribers[slot as usize];
            workers.insert(comm.index());
            workers.for_each(comm.peers(), |worker| outgoing[worker].push([self.key(slot), value]));
        }
        let incoming = comm.shuffle(outgoing).await.into_iter().flatten();
        incoming.filter_map(|[key, value]| Some((self.find(key)?, value))).collect()
    }

    /// Keeps only the labels in `slots`, which are renumbered. `strengths` has those of the own nodes at the
    /// same places, and 0 for the others. All workers call this.
    pub async fn compact(&mut self, comm: &Communicator, slots: &mut [Slot], strengths: &[i64]) {
        let mut kept = Self::new(self.partition);
        let mut moved = vec![NONE; self.len()];
        for (slot, &strength) in slots.iter_mut().zip(strengths).filter(|(slot, _)| **slot != NONE)
        {
            if moved[*slot as usize] == NONE {
                moved[*slot as usize] = kept.slot(self.key(*slot));
            }
            *slot = moved[*slot as usize];
            kept.add(*slot, strength);
        }
        *self = kept;
        self.sync(comm).await;
    }
}
