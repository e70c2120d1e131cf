//! What an operator may keep in a saved state besides [values of vertices](super::Remembered): a text, and an index.

use std::cell::RefCell;
use std::io;
use std::rc::{Rc, Weak};

use crate::Graph;
pub use crate::checkpoint::sections::{Reader, Writer};

/// A text that a saved state keeps from run to run, such as a fitted model.
pub struct Note(Rc<RefCell<NoteState>>);

/// Which later runs get a [`Note`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NoteScope {
    /// Those of the same analysis on the same part of the graph.
    Analysis,
    /// All that ask for its name.
    State,
}

pub(crate) struct NoteState {
    pub name: String,
    pub scope: NoteScope,
    pub is_vital: bool,
    pub text: Option<String>,
    pub is_unsaved: bool,
}

impl Note {
    /// If the note `is_vital`, the run takes the state's write lock. Otherwise a run that changes no triple
    /// saves the note only if it can.
    pub fn new(graph: &Graph<'_>, name: String, scope: NoteScope, is_vital: bool) -> Self {
        let note = Rc::new(RefCell::new(NoteState {
            name,
            scope,
            is_vital,
            text: None,
            is_unsaved: false,
        }));
        graph.shared.common.notes.borrow_mut().push(Rc::downgrade(&note));
        Self(note)
    }

    /// The text that was last set, in this run or an earlier one. It is known from the first epoch on.
    pub fn text(&self) -> Option<String> {
        self.0.borrow().text.clone()
    }

    /// Has the next commit save `text`. All workers must pass the same.
    pub fn set(&self, text: String) {
        let note = &mut *self.0.borrow_mut();
        note.is_unsaved |= note.text.as_ref() != Some(&text);
        note.text = Some(text);
    }
}

/// An operator's index that a saved state may keep, so that a later run need not build it.
///
/// It is written together with a snapshot of the graph, and read back only while each term of that snapshot has
/// the same id and owner. The graph may have changed since, and the operator must find out where.
pub trait CachedIndex {
    /// Called before the first epoch if the run has a state. [Notes](Note) have their texts by then.
    fn prepare(&mut self);

    /// A hash of all that the index depends on, besides the graph. An index of another version is not read.
    fn version(&self) -> u64;

    /// Writes this worker's part, between epochs.
    fn write(&self, writer: &mut Writer) -> io::Result<()>;

    /// Reads what [`Self::write`] has written. The checksum is verified afterwards.
    fn read(&mut self, reader: &mut Reader<'_>) -> io::Result<()>;

    /// Drops what was read, because some worker could not read its part.
    fn discard(&mut self);
}

/// Has a saved state keep `index`. An analysis may have one.
pub fn cache_index(graph: &Graph<'_>, index: Weak<RefCell<dyn CachedIndex>>) {
    graph.shared.common.cached_index.replace(Some(index));
}
