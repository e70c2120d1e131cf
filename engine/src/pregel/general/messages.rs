//! The messages of one superstep, as their receivers find them.

use hashbrown::HashMap;
use prefetch_index::prefetch_index;

use super::General;
use super::codec::{self, put_bytes, put_number, take_bytes, take_number};
use super::edges::Sides;
use super::layer::Layer;
use crate::dictionary::{self, Dictionary, Partition, TermId};
use crate::graph::{Csr, Direction, LocalId};
use crate::pregel::weights::WeightTable;

/// A message to all neighbours on some sides of a vertex.
pub struct Broadcast<M> {
    pub message: M,
    pub sides: Sides,
}

/// The sides of a broadcast as bits, or 0 for none.
#[inline]
pub fn side_bits<M>(broadcast: Option<&Broadcast<M>>) -> u8 {
    broadcast.map_or(0, |broadcast| broadcast.sides as u8)
}

/// Collects the messages of one vertex, and combines them as they come.
pub struct Collector<'a, P: General> {
    pub program: &'a P,
    /// The message that the next is combined with.
    pub last: Option<P::Message>,
    /// Gets the messages that could not be combined with the next.
    pub others: &'a mut Vec<P::Message>,
    pub count: u32,
}

impl<P: General> Collector<'_, P> {
    /// Adds a broadcast that has crossed an edge with this weight.
    #[inline(always)]
    pub fn relay(&mut self, message: &P::Message, weight: f64) {
        match self.program.relay(message, weight) {
            Some(relayed) => self.add(relayed),
            None => self.add_copy(message),
        }
    }

    #[inline(always)]
    pub fn add_copy(&mut self, message: &P::Message) {
        if !self.combine(message) {
            self.push(self.program.copy_message(message));
        }
    }

    /// Adds many broadcasts, each with the weight of its edge. The running combination is a local
    /// variable, so that it can stay in a register.
    #[inline(never)]
    fn relay_all<'m>(&mut self, mut broadcasts: impl Iterator<Item = (&'m P::Message, f64)>) {
        let Some((first, weight)) = broadcasts.next() else { return };
        self.relay(first, weight);
        let Some(mut last) = self.last.take() else { return };
        let program = self.program;
        let mut count = 0;
        for (message, weight) in broadcasts {
            count += 1;
            let relayed = program.relay(message, weight);
            if let Some(both) = program.combine(&last, relayed.as_ref().unwrap_or(message)) {
                last = both;
            } else {
                let next = relayed.unwrap_or_else(|| program.copy_message(message));
                self.others.push(std::mem::replace(&mut last, next));
            }
        }
        self.count += count;
        self.last = Some(last);
    }

    #[inline(always)]
    pub fn add(&mut self, message: P::Message) {
        if !self.combine(&message) {
            self.push(message);
        }
    }

    #[inline(always)]
    fn combine(&mut self, message: &P::Message) -> bool {
        self.count += 1;
        let Some(last) = &mut self.last else { return false };
        let Some(both) = self.program.combine(last, message) else { return false };
        *last = both;
        true
    }

    #[inline(always)]
    fn push(&mut self, message: P::Message) {
        if let Some(last) = self.last.replace(message) {
            self.others.push(last);
        }
    }

    /// Leaves all messages in `others`, and returns how many there were before they were combined.
    #[inline]
    pub fn finish(self) -> u32 {
        if let Some(last) = self.last {
            self.others.push(last);
        }
        self.count
    }
}

/// The broadcasts of own vertices and ghosts, by local id.
pub struct Broadcasts<M> {
    pub layer: Layer<Broadcast<M>>,
    /// The bits of every side that any of them has had.
    sides: u8,
}

impl<M> Default for Broadcasts<M> {
    fn default() -> Self {
        Self { layer: Layer::default(), sides: 0 }
    }
}

impl<M> Broadcasts<M> {
    #[inline]
    pub fn set(
        &mut self,
        sender: LocalId,
        broadcast: Option<Broadcast<M>>,
        bound: usize,
    ) -> Option<Broadcast<M>> {
        self.sides |= side_bits(broadcast.as_ref());
        self.layer.set(sender, broadcast, bound)
    }

    /// Collects what the neighbours of `vertex` have broadcast to it. Returns the edges read.
    #[inline(always)]
    pub fn pull<P: General<Message = M>>(
        &self,
        csr: &Csr,
        weights: &WeightTable,
        vertex: LocalId,
        collector: &mut Collector<'_, P>,
    ) -> usize {
        let mut edges = 0;
        for side in 0..2 {
            if self.sides >> side & 1 == 0 {
                continue;
            }
            // What is sent along outgoing edges arrives over incoming ones.
            let rows = &csr.sending(Direction::Both)[1 - side];
            let (neighbours, later) = rows.neighbours_and_later(vertex);
            edges += neighbours.len();
            let labels = if weights.is_uniform() { &[] } else { rows.labels(vertex) };
            let weight = |at: usize| labels.get(at).map_or(1.0, |&label| weights.of(label));
            if let Some(all) = self.layer.as_dense() {
                let broadcasts = neighbours.iter().zip(later).enumerate().filter_map(
                    |(at, (&sender, &later))| {
                        prefetch_index(all, later as usize);
                        let broadcast = all.get(sender as usize)?.as_ref()?;
                        broadcast.sides.has(side).then(|| (&broadcast.message, weight(at)))
                    },
                );
                collector.relay_all(broadcasts);
            } else {
                let broadcasts = neighbours.iter().enumerate().filter_map(|(at, &sender)| {
                    let broadcast = self.layer.get(sender)?;
                    broadcast.sides.has(side).then(|| (&broadcast.message, weight(at)))
                });
                collector.relay_all(broadcasts);
            }
        }
        edges
    }
}

/// The receiver of a message that is sent to one vertex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Address<'a> {
    Id(TermId),
    Name(&'a [u8]),
}

impl Address<'_> {
    #[inline]
    pub fn owner(self, partition: Partition) -> usize {
        match self {
            Self::Id(id) => partition.owner(id),
            Self::Name(name) => partition.owner_of(dictionary::hash(name)),
        }
    }
}

/// Appends an encoded message with its address to a stream.
#[inline]
pub fn put_addressed(stream: &mut Vec<u8>, (to, message): (Address<'_>, &[u8])) {
    match to {
        Address::Id(id) => put_number(stream, id.bits()),
        Address::Name(name) => {
            put_number(stream, TermId::NONE.bits());
            put_bytes(stream, name);
        }
    }
    put_bytes(stream, message);
}

/// Reads what [`put_addressed`] has written.
pub fn addressed(mut stream: &[u8]) -> impl Iterator<Item = (Address<'_>, &[u8])> {
    std::iter::from_fn(move || {
        if stream.is_empty() {
            return None;
        }
        let to = match TermId::from_bits(take_number(&mut stream)) {
            TermId::NONE => Address::Name(take_bytes(&mut stream)),
            id => Address::Id(id),
        };
        Some((to, take_bytes(&mut stream)))
    })
}

/// The encoded messages that were sent to single own terms. They are kept even if the term is no
/// vertex, because a later epoch may make it one.
#[derive(Default)]
pub struct Inboxes {
    by_ordinal: Layer<Vec<u8>>,
    by_name: HashMap<Box<[u8]>, Vec<u8>>,
}

impl Inboxes {
    /// The inbox of `to`, and its term if it has one.
    #[inline]
    fn find(
        &mut self,
        to: Address<'_>,
        partition: Partition,
        dictionary: &Dictionary,
    ) -> Option<(&mut Vec<u8>, Option<TermId>)> {
        match to {
            Address::Id(id) if partition.ordinal(id) >= dictionary.bound() => None,
            Address::Id(id) => Some((
                self.by_ordinal.get_or_default(partition.ordinal(id) as u32, dictionary.bound()),
                Some(id),
            )),
            Address::Name(name) => {
                let inbox = self
                    .by_name
                    .raw_entry_mut()
                    .from_key(name)
                    .or_insert_with(|| (name.into(), Vec::new()))
                    .1;
                Some((inbox, dictionary.find(name)))
            }
        }
    }

    /// Adds the messages of a stream, and tells `wake` each receiver.
    pub fn add(
        &mut self,
        stream: &[u8],
        partition: Partition,
        dictionary: &Dictionary,
        mut wake: impl FnMut(TermId),
    ) {
        for (to, message) in addressed(stream) {
            let Some((inbox, term)) = self.find(to, partition, dictionary) else { continue };
            put_bytes(inbox, message);
            if let Some(term) = term {
                wake(term);
            }
        }
    }

    /// Removes one copy of each message of a stream, and tells `wake` each receiver.
    pub fn remove(
        &mut self,
        stream: &[u8],
        partition: Partition,
        dictionary: &Dictionary,
        mut wake: impl FnMut(TermId),
    ) {
        let mut removals = Vec::from_iter(addressed(stream));
        removals.sort_unstable();
        for run in removals.chunk_by(|a, b| a.0 == b.0) {
            let Some((inbox, term)) = self.find(run[0].0, partition, dictionary) else { continue };
            // At the first index of each group of equal messages, how many of them are gone.
            let mut gone = vec![0; run.len() + 1];
            let old = std::mem::take(inbox);
            for message in contents(&old) {
                let first = run.partition_point(|removal| removal.1 < message);
                if run.get(first + gone[first]).is_some_and(|removal| removal.1 == message) {
                    gone[first] += 1;
                } else {
                    put_bytes(inbox, message);
                }
            }
            if let (Address::Name(name), true) = (run[0].0, inbox.is_empty()) {
                self.by_name.remove(name);
            }
            if let Some(term) = term {
                wake(term);
            }
        }
    }

    /// Collects the messages to the own `term`.
    #[inline]
    pub fn read<P: General>(
        &self,
        term: TermId,
        partition: Partition,
        dictionary: &Dictionary,
        collector: &mut Collector<'_, P>,
    ) {
        let by_name =
            if self.by_name.is_empty() { None } else { self.by_name.get(&*dictionary.text(term)) };
        for inbox in
            [self.by_ordinal.get(partition.ordinal(term) as u32), by_name].into_iter().flatten()
        {
            for message in contents(inbox) {
                collector.add(codec::decode(message));
            }
        }
    }
}

#[inline]
fn contents(mut inbox: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || if inbox.is_empty() { None } else { Some(take_bytes(&mut inbox)) })
}
