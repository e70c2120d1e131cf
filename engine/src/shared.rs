//! The state that a worker's driver shares with its operators.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};

use crate::checkpoint::Resumable;
use crate::computed::Pins;
use crate::dictionary::{Dictionary, Partition};
use crate::graph::{Csr, Shape, Triples, WeightedEdges};
use crate::operator::CachedIndex;
use crate::operator::remembered::Memory;
use crate::operator::saved::NoteState;
use crate::pregel::Report;
use crate::{GraphOptions, WorkerContext};

/// Which changes to approximate values (those with a tolerance) an epoch publishes. The values are
/// kept up to date regardless. But rescaling them emits a new row for every vertex, which is wasted
/// work if nobody reads the rows.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Publish {
    /// Publish nothing until a later epoch asks for the values.
    Later,
    /// Publish the values that have moved by more than the tolerance.
    Moved,
    /// Publish every value that has changed.
    #[default]
    Exact,
}

/// Which of the vertices that an option names are not in the graph.
pub struct Presence {
    /// The name of the option.
    pub role: &'static str,
    /// The number of vertices that the option names.
    pub named: usize,
    /// The names that are not vertices of the graph.
    pub missing: Vec<String>,
}

/// One worker's part of one graph, which the driver writes between epochs and operators read during
/// them.
///
/// A run has one for its input, one for `--view`, and one for each subgraph that an analysis asks
/// for.
pub(crate) struct Shared {
    pub partition: Partition,
    pub options: GraphOptions,
    /// The dictionary, which all graphs of a run share.
    pub terms: Rc<RefCell<Dictionary>>,
    pub triples: RefCell<Triples>,
    pub csrs: RefCell<Vec<Rc<RefCell<Csr>>>>,
    pub common: Rc<Common>,
    /// Whether an operator writes it, and not the driver.
    pub is_derived: bool,
}

/// State that the driver and all operators share, whichever graph the operators read.
#[derive(Default)]
pub(crate) struct Common {
    pub prefixes: RefCell<BTreeMap<String, String>>,
    /// The reference counts of the terms that operators have computed and still use.
    pub pins: RefCell<Vec<Weak<Pins>>>,
    pub publish: Cell<Publish>,
    /// Whether the run gets no changes after its first epoch.
    pub is_sealed: Cell<bool>,
    /// The options that name vertices, each with those names.
    pub expected: RefCell<Vec<(&'static str, Vec<String>)>>,
    /// The reports of the vertex programs of the analysis that is being attached.
    pub reports: RefCell<Vec<Rc<Report>>>,
    /// The graphs that analyses have derived.
    pub derived: RefCell<Vec<Weak<Shared>>>,
    /// The results that are kept as graphs, by the names of those graphs.
    pub results: RefCell<BTreeMap<String, Weak<Shared>>>,
    /// The graph of which the subgraphs are parts.
    pub whole: RefCell<Weak<Shared>>,
    /// The vertex programs whose values can be saved.
    pub programs: RefCell<Vec<Weak<RefCell<dyn Resumable>>>>,
    /// The [remembered](crate::operator::Remembered) values of the analysis that is being attached.
    pub memories: RefCell<Vec<Weak<RefCell<Memory>>>>,
    /// Its notes, and its index.
    pub notes: RefCell<Vec<Weak<RefCell<NoteState>>>>,
    pub cached_index: RefCell<Option<Weak<RefCell<dyn CachedIndex>>>>,
    pub warnings: RefCell<Vec<String>>,
    pub failure: RefCell<Option<String>>,
}

impl Shared {
    /// A graph with no terms and no triples.
    pub fn new(partition: Partition, options: GraphOptions) -> Rc<Self> {
        Rc::new(Self {
            partition,
            options,
            terms: Rc::new(RefCell::new(Dictionary::new(partition))),
            triples: RefCell::new(Triples::new(partition)),
            csrs: RefCell::default(),
            common: Rc::default(),
            is_derived: false,
        })
    }

    /// Creates another graph that shares this graph's dictionary and common state.
    pub fn sibling(&self, options: GraphOptions, triples: Triples) -> Rc<Self> {
        Rc::new(Self {
            partition: self.partition,
            options,
            terms: Rc::clone(&self.terms),
            triples: RefCell::new(triples),
            csrs: RefCell::default(),
            common: Rc::clone(&self.common),
            is_derived: false,
        })
    }

    /// Creates an empty graph for [`Graph::derive`](crate::Graph::derive).
    pub fn derived(&self) -> Rc<Self> {
        let shared = Rc::new(Self {
            partition: self.partition,
            options: GraphOptions { literals: true, ..GraphOptions::default() },
            terms: Rc::clone(&self.terms),
            triples: RefCell::new(Triples::new(self.partition)),
            csrs: RefCell::default(),
            common: Rc::clone(&self.common),
            is_derived: true,
        });
        let mut all = self.common.derived.borrow_mut();
        all.retain(|graph| graph.strong_count() > 0);
        all.push(Rc::downgrade(&shared));
        shared
    }

    /// Frees the CSRs that no operator reads.
    pub fn drop_unused_csrs(&self) {
        self.csrs.borrow_mut().retain(|csr| Rc::strong_count(csr) > 1);
    }

    /// Marks the whole graph as newly added, for analyses that have just been attached, and builds
    /// the CSRs that they need. The CSRs are built from the `weighted` edges, if given.
    pub fn renew(&self, context: &WorkerContext, mut weighted: Option<&mut WeightedEdges>) {
        let terms = self.terms.borrow();
        let mut triples = self.triples.borrow_mut();
        triples.renew();
        if let Some(edges) = &mut weighted {
            edges.0.renew();
        }
        let edges = weighted.as_ref().map_or(&*triples, |edges| &edges.0);
        for csr in self.csrs.borrow().iter() {
            context.wait(csr.borrow_mut().renew(context.comm(), edges, &terms));
        }
    }

    /// Finds or creates a CSR with the given `shape`, and with edge labels if `is_labelled`. The
    /// CSR may not be built yet.
    pub fn csr(&self, shape: Shape, is_labelled: bool) -> Rc<RefCell<Csr>> {
        let mut csrs = self.csrs.borrow_mut();
        let serves = |csr: &&Rc<RefCell<Csr>>| csr.borrow_mut().serve(shape, is_labelled);
        csrs.iter().find(serves).cloned().unwrap_or_else(|| {
            let mut csr = Csr::new(self.partition, shape, self.options.literals);
            csr.serve(shape, is_labelled);
            Rc::clone(csrs.push_mut(Rc::new(RefCell::new(csr))))
        })
    }
}
