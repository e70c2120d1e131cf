//! What the driver of a worker and its operators both see.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};

use crate::GraphOptions;
use crate::computed::Pins;
use crate::index::{Shape, Triples, View};
use crate::pregel::Outcome;
use crate::state::Resumable;
use crate::terms::{Partition, Terms};

/// Which values with a tolerance an epoch gives out. They are kept up to date in any case, but a
/// change of scale makes a new row for every vertex, which is waste if no one reads it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Publish {
    /// None, until an epoch asks for them.
    Later,
    /// Those that have moved by more than the tolerance.
    Moved,
    /// All that have changed.
    Exact,
}

/// Which of the vertices that an option names are not in the graph.
pub struct Presence {
    /// The option.
    pub role: &'static str,
    /// How many vertices it names.
    pub named: usize,
    /// The names that are no vertex.
    pub missing: Vec<String>,
}

/// One worker's state, which the driver writes between epochs and operators read during them.
pub(crate) struct Shared {
    pub partition: Partition,
    pub options: GraphOptions,
    pub prefixes: RefCell<BTreeMap<String, String>>,
    /// A graph that a query defines has the terms of the graph that it reads.
    pub terms: Rc<RefCell<Terms>>,
    /// The terms that operators have computed, and still use.
    pub pins: RefCell<Vec<Weak<Pins>>>,
    pub triples: RefCell<Triples>,
    pub views: RefCell<Vec<Rc<RefCell<View>>>>,
    pub publish: Cell<Publish>,
    /// Whether the triples are the first and the last that operators see.
    pub is_sealed: Cell<bool>,
    pub expected: RefCell<Vec<(&'static str, Vec<String>)>>,
    /// One for each vertex program, in the order in which they were attached.
    pub outcomes: RefCell<Vec<Rc<Cell<Outcome>>>>,
    /// The vertex programs whose values can be saved.
    pub programs: RefCell<Vec<Weak<RefCell<dyn Resumable>>>>,
    pub warnings: RefCell<Vec<String>>,
    pub failure: RefCell<Option<String>>,
}

impl Shared {
    /// A graph with no triples.
    pub fn new(
        partition: Partition,
        options: GraphOptions,
        prefixes: BTreeMap<String, String>,
        terms: Rc<RefCell<Terms>>,
    ) -> Rc<Self> {
        let (pins, views, expected, outcomes, programs, warnings, failure) = Default::default();
        let (triples, publish) = (RefCell::new(Triples::new(partition)), Cell::new(Publish::Exact));
        Rc::new(Self {
            partition,
            options,
            prefixes: RefCell::new(prefixes),
            terms,
            pins,
            triples,
            views,
            publish,
            is_sealed: Cell::new(false),
            expected,
            outcomes,
            programs,
            warnings,
            failure,
        })
    }

    /// A view that has or will have what is asked for.
    pub fn view(&self, shape: Shape, is_labelled: bool) -> Rc<RefCell<View>> {
        let mut views = self.views.borrow_mut();
        let serves = |view: &&Rc<RefCell<View>>| view.borrow_mut().serve(shape, is_labelled);
        views.iter().find(serves).cloned().unwrap_or_else(|| {
            let mut view = View::new(self.partition, shape, self.options.literals);
            view.serve(shape, is_labelled);
            Rc::clone(views.push_mut(Rc::new(RefCell::new(view))))
        })
    }
}
