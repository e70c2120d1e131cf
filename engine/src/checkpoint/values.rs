//! The saved values of summed and monotone programs.
//!
//! The values are only a warm start: a program checks them against every edge, and repairs any that
//! are wrong. So they may be older than the graph, and a hash is enough to identify a vertex.

use std::io;

use serde::{Deserialize, Serialize};

use super::sections::{Reader, Writer, damage};
use crate::comm::{Column, Communicator};
use crate::dictionary::{Dictionary, Partition, TermId, TextList, hash};

/// A program that can start from the values of an earlier run.
pub trait Resumable {
    /// The class of the program, which is part of the key of its values.
    fn class(&self) -> &'static str;

    /// The values of this worker's vertices.
    fn values(&self) -> Values;

    /// Makes the first epoch start from `values`. Their terms belong to this worker, but may no
    /// longer be vertices.
    fn resume_from(&mut self, values: Values);
}

/// Serialised values for a set of vertices. `V` identifies a vertex: a term id in memory, or the
/// hash of its text on disk.
#[derive(Serialize, Deserialize)]
#[serde(bound = "V: bytemuck::Pod")]
pub struct Values<V = TermId> {
    vertices: Column<V>,
    /// The neighbour that each value came from. Empty if the program does not track parents.
    parents: Column<V>,
    values: TextList,
}

impl<V> Default for Values<V> {
    fn default() -> Self {
        Self {
            vertices: Column::default(),
            parents: Column::default(),
            values: TextList::default(),
        }
    }
}

impl<V: Copy> Values<V> {
    /// Appends a value. Either all vertices must have a parent, or none.
    pub fn push(&mut self, vertex: V, parent: Option<V>, value: &[u8]) {
        self.vertices.0.push(vertex);
        self.parents.0.extend(parent);
        self.values.push(value);
    }

    pub fn iter(&self) -> impl Iterator<Item = (V, Option<V>, &[u8])> {
        let entry = |(at, &vertex)| (vertex, self.parents.0.get(at).copied(), self.values.get(at));
        self.vertices.0.iter().enumerate().map(entry)
    }
}

impl Values {
    /// An empty list with capacity for the contents of `other`.
    fn like(other: &Values<u64>) -> Self {
        let list = |like: &Column<u64>| Column(Vec::with_capacity(like.0.len()));
        let values = TextList::with_capacity(other.values.len(), other.values.bytes());
        Self { vertices: list(&other.vertices), parents: list(&other.parents), values }
    }

    /// Replaces each term id with the hash of the term's text, for saving.
    pub async fn by_hash(
        self,
        comm: &Communicator,
        terms: &Dictionary,
        partition: Partition,
    ) -> Values<u64> {
        let name = |term| hash(&terms.text(term));
        let parents = comm.ask(&self.parents.0, |&term| partition.owner(term), name).await;
        let vertices = Column(self.vertices.0.into_iter().map(name).collect());
        Values { vertices, parents: Column(parents), values: self.values }
    }
}

impl Values<u64> {
    pub fn write(&self, writer: &mut Writer) -> io::Result<()> {
        writer.section(&self.vertices.0)?;
        writer.section(&self.parents.0)?;
        writer.texts(&self.values)
    }

    pub fn read(reader: &mut Reader<'_>) -> io::Result<Self> {
        let vertices = reader.section()?;
        let parents = reader.section()?;
        let values = reader.texts()?;
        if vertices.len() == values.len() && [0, values.len()].contains(&parents.len()) {
            Ok(Self { vertices: Column(vertices), parents: Column(parents), values })
        } else {
            Err(damage("its values do not add up"))
        }
    }

    /// Sends the values in `parts` to the owners of their vertices, and resolves hashes to term
    /// ids. Drops values whose vertex or parent is no longer in the dictionary.
    pub async fn by_id(
        parts: Vec<Self>,
        comm: &Communicator,
        terms: &Dictionary,
        partition: Partition,
    ) -> Values {
        let mut outgoing: Vec<Self> = comm.outboxes();
        for part in parts {
            // If the number of workers is unchanged, the whole part already belongs to this worker.
            let is_own = part.vertices.0.iter().all(|&v| partition.owner_of(v) == comm.index());
            if is_own && outgoing[comm.index()].values.is_empty() {
                outgoing[comm.index()] = part;
                continue;
            }
            for (vertex, parent, value) in part.iter() {
                outgoing[partition.owner_of(vertex)].push(vertex, parent, value);
            }
        }
        let mut incoming = comm.all_to_all(outgoing).await;
        let mut found = Values::like(&incoming[comm.index()]);
        // Put each worker's own list first. If those are the only non-empty lists, all workers then
        // do their lookups in parallel.
        incoming.rotate_left(comm.index());
        for list in incoming {
            let owner = |&name: &u64| partition.owner_of(name);
            let parents = comm.ask(&list.parents.0, owner, |name| terms.find_by_hash(name)).await;
            terms.find_hashes(
                &list.vertices.0,
                |&name| name,
                |at, vertex| match parents.get(at) {
                    Some(None) => {}
                    parent => found.push(vertex, parent.copied().flatten(), list.values.get(at)),
                },
            );
        }
        found
    }
}
