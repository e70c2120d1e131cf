//! Terms that an analysis creates: the constants of its plan and the values that its operators
//! compute.
//!
//! They get ids from the same dictionary as the terms of the graph, so the two can be joined.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::WorkerContext;
use crate::comm::Communicator;
use crate::dictionary::{self, TermId, TextList};
use crate::operator::TripleIndex;

/// Reference counts of computed terms. Garbage collection keeps every term that has an entry.
pub(crate) type Pins = RefCell<HashMap<TermId, isize>>;

/// The graph at the time an analysis is attached. Get it from
/// [`Graph::loaded`](crate::Graph::loaded).
///
/// An analysis can read it to plan its dataflow, as a query reads statistics to order its joins.
/// All workers must make the same calls.
pub struct LoadedGraph {
    /// This worker's context, for communicating with the other workers.
    pub context: WorkerContext,
    /// This worker's triples and terms.
    pub triple_index: TripleIndex,
    constants: Computed,
    /// The ids of the constants that were asked for in small numbers, as a planner does again and again.
    known: RefCell<HashMap<Vec<u8>, TermId>>,
    /// The message that the analysis passed to [`Graph::refuse`](crate::Graph::refuse), if any.
    pub(crate) refusal: RefCell<Option<String>>,
}

impl LoadedGraph {
    pub(crate) fn new(context: WorkerContext, triple_index: TripleIndex) -> Self {
        let constants = Computed::new(&triple_index);
        Self {
            context,
            triple_index,
            constants,
            known: RefCell::default(),
            refusal: RefCell::default(),
        }
    }

    /// The ids of the `printed` terms. They stay valid as long as the analysis is attached, even if
    /// no triple uses them. All workers must pass the same terms.
    pub fn constants<'t>(&self, printed: impl IntoIterator<Item = &'t str>) -> Vec<TermId> {
        let texts: TextList = printed.into_iter().map(str::as_bytes).collect();
        let mut known = self.known.borrow_mut();
        if let Some(ids) = texts.iter().map(|text| known.get(text).copied()).collect() {
            return ids;
        }
        let ids = self.context.wait(self.constants.ids(self.context.comm(), &texts));
        for &id in &ids {
            self.constants.count(id, 1);
        }
        if ids.len() <= 64 {
            known.extend(texts.iter().map(Vec::from).zip(ids.iter().copied()));
        }
        ids
    }

    /// The prefixes that are well known or declared by an input, each with its namespace.
    pub fn prefixes(&self) -> impl Iterator<Item = (String, String)> + use<> {
        self.triple_index.0.common.prefixes.borrow().clone().into_iter()
    }
}

/// The terms that one operator has computed, reference-counted to protect them from garbage
/// collection.
pub struct Computed {
    triple_index: TripleIndex,
    pins: Rc<Pins>,
}

impl Computed {
    /// Creates an empty set of computed terms.
    pub fn new(triple_index: &TripleIndex) -> Self {
        let pins = Rc::default();
        triple_index.0.common.pins.borrow_mut().push(Rc::downgrade(&pins));
        Self { triple_index: triple_index.clone(), pins }
    }

    /// Interns `texts` and returns their ids. An id is valid for this epoch only, unless it is
    /// [counted](Self::count). All workers must call this together, and the caller must not hold a
    /// borrow of the dictionary.
    pub async fn ids(&self, comm: &Communicator, texts: &TextList) -> Vec<TermId> {
        let intern = async |lists: Vec<TextList>| {
            // Another operator may hold a borrow of the dictionary while it waits for its peers.
            let mut terms = comm.retry(|| self.triple_index.0.terms.try_borrow_mut().ok()).await;
            let ids = lists.iter().map(|list| terms.intern(list)).collect();
            if terms.overflowed() {
                self.triple_index
                    .fail("the result has more distinct terms than ids can number".into());
            }
            ids
        };
        dictionary::resolve(comm, self.triple_index.partition(), texts, intern).await
    }

    /// Adds `diff` to the number of records that use `term`.
    pub fn count(&self, term: TermId, diff: isize) {
        let mut pins = self.pins.borrow_mut();
        let count = pins.entry(term).or_default();
        *count += diff;
        if *count == 0 || term == TermId::NONE {
            pins.remove(&term);
        }
    }
}
