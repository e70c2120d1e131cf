//! The dataflow of one analysis. Each has its own clock, so that it can join and leave at any
//! epoch.

use std::rc::Rc;
use std::task::Poll;

use differential_dataflow::input::{Input, InputSession};
use timely::dataflow::ProbeHandle;

use crate::computed::LoadedGraph;
use crate::operator::TripleIndex;
use crate::shared::Shared;
use crate::sink::reading::Sink;
use crate::{Analysis, Epoch, Error, Graph, WorkerContext};

/// The handles that drive one analysis's dataflow.
pub(crate) struct Flow {
    pub id: usize,
    /// Whether the dataflow has yet to process the last changes to the index.
    pub is_due: bool,
    pub reads_triples: bool,
    clock: InputSession<Epoch, (), isize>,
    probe: ProbeHandle<Epoch>,
    /// Keeps the constants of the plan in the dictionary.
    _loaded: Rc<LoadedGraph>,
}

impl Flow {
    /// Builds the dataflow of `analysis` on the graph `shared`.
    pub fn new(
        context: &WorkerContext,
        shared: &Rc<Shared>,
        analysis: &dyn Analysis,
    ) -> Result<(Self, Sink), Error> {
        let loaded = Rc::new(LoadedGraph::new(context.clone(), TripleIndex(Rc::clone(shared))));
        let id = context.worker.next_dataflow_index();
        let probe = ProbeHandle::new();
        let (clock, sink) = context.worker.clone().dataflow(|scope| {
            let (input, clock) = scope.new_collection();
            let graph = Graph {
                clock: clock.probe_with(&probe),
                probe: probe.clone(),
                shared: Rc::clone(shared),
                loaded: Rc::clone(&loaded),
            };
            (input, Sink::new(analysis, &graph, id))
        });
        if let Some(message) = loaded.refusal.take() {
            context.worker.clone().drop_dataflow(id);
            return Err(Error::Refused(message));
        }
        Ok((
            Self {
                id,
                is_due: true,
                reads_triples: analysis.reads_triples(),
                clock,
                probe,
                _loaded: loaded,
            },
            sink,
        ))
    }

    /// Runs one epoch, and returns when it has ended on all workers.
    pub fn run(&mut self, context: &WorkerContext) {
        let next = self.clock.time() + 1;
        self.clock.advance_to(next);
        self.clock.flush();
        let is_behind = || self.probe.less_than(&next);
        context.wait(std::future::poll_fn(|_| {
            if is_behind() { Poll::Pending } else { Poll::Ready(()) }
        }));
        self.is_due = false;
    }
}
