//! Vertex programs, in three classes: [`Summed`] adds up its messages, [`Monotone`] keeps the best
//! one, and [`General`] is any Pregel program. The first two are the tuned classes, which have
//! specialised implementations.
//!
//! A program describes the answer on a fixed graph. The engine maintains that answer as triples are
//! added and removed, so the author writes no incremental code.

mod general;
mod monotone;

mod outcome;
mod scaling;
mod summed;
mod weights;

pub use general::{ActiveVertices, Edge, General, Superstep};
pub use monotone::{Goal, Monotone, MonotoneRun, Propagation};

pub(crate) use outcome::Report;
pub use outcome::{Ending, Outcome};
pub(crate) use scaling::Scaled;
pub use scaling::{Scale, has_moved};
pub use summed::{Summed, Totals};
pub use weights::{WeightTable, Weights};

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::Data;

use crate::checkpoint::Resumable;
use crate::dictionary::{Dictionary, TermId};
use crate::graph::Direction;
use crate::operator::{self, GraphIndex, Published};
use crate::{Collection, Float, Graph};
use general::{FixedRounds, KeepBest, SendDifferences};
use outcome::Reporter;
use simdutf8::basic::from_utf8;

/// A vertex, as a program sees it.
#[derive(Clone, Copy)]
pub struct Vertex<'a> {
    id: TermId,
    dictionary: &'a Dictionary,
}

impl<'a> Vertex<'a> {
    /// The id under which the vertex appears in collections.
    #[inline]
    pub fn id(&self) -> TermId {
        self.id
    }

    /// The printed form of the term: an IRI without angle brackets, a plain name, or `_:label` for
    /// a blank node.
    pub fn name(&self) -> &'a str {
        from_utf8(self.dictionary.name(self.id)).expect("loaders pass only UTF-8")
    }

    /// Calls `read` with the name. This saves memory: namespaces are stored once, so
    /// [`Self::name`] has to keep a joined copy.
    #[inline]
    pub fn with_name<T>(&self, read: impl FnOnce(&str) -> T) -> T {
        read(from_utf8(&self.dictionary.text(self.id)).expect("loaders pass only UTF-8"))
    }
}

/// The default superstep limit for summed and monotone programs, including
/// [untuned](Pregel::untuned) runs.
const TUNED_CAP: u32 = 100_000;

/// The settings with which a vertex program runs. Get one from [`Graph::pregel`].
#[derive(Clone)]
#[must_use]
pub struct Pregel<'scope> {
    graph: Graph<'scope>,
    settings: Settings,
}

#[derive(Clone)]
struct Settings {
    direction: Direction,
    weights: Option<Weights>,
    tolerance: f64,
    rounds: Option<u32>,
    cap: Option<u32>,
    untuned: bool,
    has_labels: bool,
    has_neighbour_names: bool,
    scale: Option<Scale>,
}

impl<'scope> Pregel<'scope> {
    /// The default of [`Self::tolerance`].
    pub const TOLERANCE: f64 = 1e-4;

    pub(crate) fn new(graph: Graph<'scope>) -> Self {
        let settings = Settings {
            direction: graph.options().direction(Direction::Forward),
            weights: graph.shared.is_derived.then(Weights::default),
            tolerance: Self::TOLERANCE,
            rounds: None,
            cap: None,
            untuned: false,
            has_labels: true,
            has_neighbour_names: false,
            scale: None,
        };
        Self { graph, settings }
    }

    /// Sets the direction in which messages follow edges. An undirected run always uses both.
    pub fn direction(mut self, direction: Direction) -> Self {
        self.settings.direction = self.graph.options().direction(direction);
        self
    }

    /// Sets the edge weights. By default every edge has weight 1, unless the graph is
    /// [derived](Graph::derive). In a simple graph it always has.
    pub fn weights(mut self, weights: Weights) -> Self {
        self.settings.weights = Some(weights.renamed(|name| self.graph.full_name(name)));
        self
    }

    /// Sets the relative tolerance of a summed program. The program stops when one more superstep
    /// would change no value by more than this fraction. A value is published again once it has
    /// moved by more than this fraction.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = tolerance;
        self
    }

    /// Runs a summed program for exactly `rounds` rounds of [`Summed::round`] instead of to
    /// convergence. Every epoch that changes the graph reruns all the rounds.
    pub fn rounds(mut self, rounds: u32) -> Self {
        self.settings.rounds = Some(rounds);
        self
    }

    /// Stops a program after this many supersteps, with a warning. The default is 1,000 for a
    /// general program. For a summed program it is 100,000, and reaching that default fails a tuned
    /// run. A monotone program always terminates.
    pub fn cap(mut self, supersteps: u32) -> Self {
        self.settings.cap = Some(supersteps);
        self
    }

    /// Scales the values of a summed program to a fixed sum.
    pub fn scale(mut self, scale: Scale) -> Self {
        self.settings.scale = Some(scale);
        self
    }

    /// Runs a summed or monotone program as a [`General`] program. This is slower, but gives an
    /// independent check of the result.
    pub fn untuned(mut self) -> Self {
        self.settings.untuned = true;
        self.without_labels()
    }

    /// Says that a general program reads no [labels](Edge::label). Without weights, the edges then
    /// take half the memory.
    pub fn without_labels(mut self) -> Self {
        self.settings.has_labels = false;
        self
    }

    /// Lets a general program read the [names of neighbours](Superstep::neighbour_name). Each
    /// worker then keeps a copy of the names of its ghosts.
    pub fn with_neighbour_names(mut self) -> Self {
        self.settings.has_neighbour_names = true;
        self
    }

    /// Runs a program whose messages are summed. Every vertex has a value.
    pub fn summed(self, program: impl Summed) -> Collection<'scope, (TermId, Float)> {
        if !self.settings.untuned {
            let index = self.index();
            let reporter = Reporter::new(&self.graph);
            let run = Rc::new(RefCell::new(summed::SummedRun::new(
                program,
                index,
                &self.settings,
                reporter,
            )));
            if self.settings.rounds.is_none() {
                self.save(&run);
            }
            return operator::each_epoch(&self.graph, "Summed", async move |comm| {
                run.borrow_mut().epoch(comm).await
            });
        }
        let graph = self.graph.clone();
        let Settings { rounds, tolerance, scale, .. } = self.settings.clone();
        let values = match rounds {
            Some(rounds) => self.cap(u32::MAX).general(FixedRounds { program, rounds }),
            None => self.with_tuned_cap().general(SendDifferences { program, tolerance }),
        };
        scaling::rescale(&graph, values, scale, tolerance)
    }

    /// Runs a program that keeps the best message. Vertices that got no value are left out.
    pub fn monotone<P: Monotone>(self, program: P) -> Collection<'scope, (TermId, P::Value)> {
        if self.settings.untuned {
            return self.with_tuned_cap().general(KeepBest(program));
        }
        let run = self.monotone_run(program);
        let index = self.index();
        let mut published = Published::default();
        operator::each_epoch(&self.graph, "Monotone", async move |comm| {
            let run = &mut *run.borrow_mut();
            let touched = run.epoch(comm).await;
            published.update(&index.csr(), touched, |vertex| run.value(vertex))
        })
    }

    /// Sets up a monotone program for a custom operator that processes the values further. The
    /// operator must call [`MonotoneRun::epoch`] in every epoch. Checkpoints include the values.
    pub fn monotone_run<P: Monotone>(&self, program: P) -> Rc<RefCell<MonotoneRun<P>>> {
        let run =
            MonotoneRun::new(program, self.index(), &self.settings, Reporter::new(&self.graph));
        let run = Rc::new(RefCell::new(run));
        self.save(&run);
        run
    }

    /// For an operator of your own: the edges, and their weights by these settings.
    /// [Refresh](WeightTable::refresh) the weights in each epoch.
    pub fn edge_weights(&self) -> (GraphIndex, WeightTable) {
        (self.index(), WeightTable::new(self.settings.weights.clone()))
    }

    /// Runs any vertex program.
    pub fn general<P: General>(self, program: P) -> Collection<'scope, (TermId, P::Value)> {
        general::run(&self.graph, &self.settings, operator::nothing(&self.graph), program)
    }

    /// As [`Self::general`], but a vertex that has a record in `starts` begins in that state, in
    /// place of [`General::start`]. A vertex should have at most one.
    pub fn general_from<P: General<State: Data>>(
        self,
        starts: Collection<'scope, (TermId, P::State)>,
        program: P,
    ) -> Collection<'scope, (TermId, P::Value)> {
        let starts = starts.map(|(vertex, state)| general::encode_start(vertex, &state));
        general::run(&self.graph, &self.settings, starts, program)
    }

    /// Registers `run` so that checkpoints include its values. They hold no derived graph.
    fn save(&self, run: &Rc<RefCell<impl Resumable + 'static>>) {
        if !self.graph.shared.is_derived {
            self.graph.shared.common.programs.borrow_mut().push(Rc::downgrade(run) as _);
        }
    }

    fn with_tuned_cap(self) -> Self {
        let cap = self.settings.cap.unwrap_or(TUNED_CAP);
        self.cap(cap)
    }

    /// The graph index, with edge labels if they are needed for weights.
    fn index(&self) -> GraphIndex {
        let index = GraphIndex::of(&self.graph);
        if self.settings.weights.is_some() { index.labelled() } else { index }
    }
}
