//! The graph as analyses see it while they build their dataflow.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::Hash;
use std::rc::{Rc, Weak};

use differential_dataflow::{Data, VecCollection};
use timely::dataflow::ProbeHandle;

use crate::computed::{Pins, Site};
use crate::index::{Direction, Shape, Triple, Triples, View};
use crate::operator;
use crate::pregel::{Outcome, Pregel};
use crate::state::Resumable;
use crate::table::Table;
use crate::terms::{Partition, Terms};

/// The timestamp of the dataflow. It rises with each batch of changes, and when values that were
/// held back are published for a reader, so it is not the number of the batch.
pub type Epoch = u64;

/// A differential collection that follows the graph from epoch to epoch.
pub type Collection<'scope, D> = VecCollection<'scope, Epoch, D>;

/// A floating-point number with the total order that collections need.
pub type Float = ordered_float::OrderedFloat<f64>;

/// How triples become vertices and edges.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
pub struct GraphOptions {
    /// Make literals vertices too
    #[arg(long)]
    pub literals: bool,
    /// Merge the edges between each pair of vertices, and drop self-loops
    #[arg(long)]
    pub simple: bool,
    /// Follow each edge both ways
    #[arg(long)]
    pub undirected: bool,
}

impl GraphOptions {
    pub(crate) fn shape(&self) -> Shape {
        match (self.simple, self.undirected) {
            (false, _) => Shape::Multi,
            (true, false) => Shape::Simple,
            (true, true) => Shape::SimpleUndirected,
        }
    }

    pub(crate) fn direction(&self, wanted: Direction) -> Direction {
        if self.undirected { Direction::Both } else { wanted }
    }
}

/// A question about the graph, whose answer is kept up to date.
pub trait Analysis: Send + Sync {
    /// Builds the dataflow. Every worker calls this once, and must build the same.
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope>;

    /// Says what is wrong with the options, before any input is read.
    fn check(&self, _graph: &GraphOptions) -> Result<(), String> {
        Ok(())
    }

    /// What to attach in place of this, for an analysis that must see the graph to make its plan.
    #[doc(hidden)]
    fn planned(&self, _site: &Site) -> Result<Option<Box<dyn Analysis>>, String> {
        Ok(None)
    }
}

/// A function from the graph to a table is an analysis without options.
impl<F> Analysis for F
where
    F: for<'scope> Fn(&Graph<'scope>) -> Table<'scope> + Send + Sync,
{
    fn attach<'scope>(&self, graph: &Graph<'scope>) -> Table<'scope> {
        self(graph)
    }
}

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
    pub prefixes: BTreeMap<String, String>,
    /// A graph that a query defines has the terms of the graph that it reads.
    pub terms: Rc<RefCell<Terms>>,
    /// The terms that operators have computed, and still use.
    pub pins: RefCell<Vec<Weak<Pins>>>,
    pub triples: RefCell<Triples>,
    pub views: RefCell<Vec<Rc<RefCell<View>>>>,
    pub publish: Cell<Publish>,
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
            prefixes,
            terms,
            pins,
            triples,
            views,
            publish,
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

/// The changing graph, from which an [`Analysis`] builds its dataflow.
///
/// All analyses of a run get the same graph, and share its index.
#[derive(Clone)]
pub struct Graph<'scope> {
    /// Has no records. Its frontier tells operators that the index has reached an epoch.
    pub(crate) clock: Collection<'scope, ()>,
    /// Passes an epoch when every operator and the table have.
    pub(crate) probe: ProbeHandle<Epoch>,
    pub(crate) shared: Rc<Shared>,
}

impl<'scope> Graph<'scope> {
    /// How triples become vertices and edges in this run.
    pub fn options(&self) -> &GraphOptions {
        &self.shared.options
    }

    /// Starts to set up a vertex program.
    pub fn pregel(&self) -> Pregel<'scope> {
        Pregel::new(self.clone())
    }

    /// The printed form of the term that a user means by `name`: angle brackets are dropped, and
    /// a prefix that is well known or that an input declares is expanded.
    pub fn full_name(&self, name: &str) -> String {
        crate::terms::expand(&self.shared.prefixes, name)
    }

    /// Has the user told if any of `names`, which the option `role` gave, is no vertex.
    pub fn expect_vertices(&self, role: &'static str, names: impl IntoIterator<Item = String>) {
        self.shared.expected.borrow_mut().push((role, names.into_iter().collect()));
    }

    /// One record for each triple to which `key` gives one. Equal records are counted on each
    /// worker before they enter the dataflow, so few keys cost little memory.
    pub fn map_triples<D: Data + Hash>(
        &self,
        key: impl Fn(Triple) -> Option<D> + 'static,
    ) -> Collection<'scope, D> {
        let shared = Rc::clone(&self.shared);
        operator::each_epoch(self, "Triples", async move |_| {
            let mut counts = hashbrown::HashMap::new();
            shared.triples.borrow().for_each_change(|triple, added| {
                if let Some(key) = key(triple) {
                    *counts.entry(key).or_insert(0) += if added { 1 } else { -1 };
                }
            });
            counts.into_iter().filter(|(_, count)| *count != 0).collect()
        })
    }
}
