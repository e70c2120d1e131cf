//! A number for each vertex that a saved state keeps from run to run.

use std::cell::RefCell;
use std::rc::Rc;

use super::TripleIndex;
use crate::Graph;
use crate::dictionary::{TermId, hash};

/// Stands for no value, in memory and on disk.
pub(crate) const NO_VALUE: u64 = u64::MAX;

/// Values of own vertices that each commit of a saved state includes, exactly as they are. A commit
/// costs the values that have changed. Without a state, this does nothing.
pub struct Remembered {
    index: TripleIndex,
    memory: Rc<RefCell<Memory>>,
}

/// What an earlier run has left.
pub struct Recalled {
    /// The values of this worker's terms. Some of those may no longer be vertices.
    pub values: Vec<(TermId, u64)>,
    /// The values of terms that are gone.
    pub lost: Vec<u64>,
    /// See [`Remembered::set_note`].
    pub note: [u64; 2],
    /// How many triples have changed since, or `u64::MAX` if that is not known.
    pub changes: u64,
}

#[derive(Default)]
pub(crate) struct Memory {
    pub name: &'static str,
    pub is_vital: bool,
    /// Whether the run has a state.
    pub is_kept: bool,
    /// By ordinal.
    pub values: Vec<u64>,
    /// The hash and the new value of each vertex that has changed since the last commit. `None` if all
    /// values are to be written.
    pub unsaved: Option<Vec<[u64; 2]>>,
    pub note: [u64; 2],
    pub recalled: Option<Recalled>,
}

impl Remembered {
    /// `name` tells it from other values of the same analysis. If they are `vital`, the run takes the
    /// state's write lock, and they are never dropped to make room for others.
    pub fn new(graph: &Graph<'_>, name: &'static str, is_vital: bool) -> Self {
        let memory = Rc::new(RefCell::new(Memory { name, is_vital, ..Memory::default() }));
        graph.shared.common.memories.borrow_mut().push(Rc::downgrade(&memory));
        Self { index: TripleIndex::of(graph), memory }
    }

    /// In the first epoch, what the state has, if anything. All workers get `Some`, or none does.
    pub fn recall(&self) -> Option<Recalled> {
        self.memory.borrow_mut().recalled.take()
    }

    /// Sets or removes the value of an own `vertex`. `u64::MAX` counts as none. Remove it in the epoch
    /// in which the vertex vanishes.
    #[inline]
    pub fn set(&self, vertex: TermId, value: Option<u64>) {
        let Memory { is_kept: true, values, unsaved, .. } = &mut *self.memory.borrow_mut() else {
            return;
        };
        let (ordinal, value) = (self.index.partition().ordinal(vertex), value.unwrap_or(NO_VALUE));
        values.resize(values.len().max(ordinal + 1), NO_VALUE);
        if std::mem::replace(&mut values[ordinal], value) != value {
            unsaved.take_if(|list| list.len() > 64 + values.len() / 4);
            if let Some(list) = unsaved {
                list.push([hash(&self.index.dictionary().text(vertex)), value]);
            }
        }
    }

    /// Sets two numbers that are kept beside the values. All workers must pass the same.
    pub fn set_note(&self, note: [u64; 2]) {
        self.memory.borrow_mut().note = note;
    }
}
