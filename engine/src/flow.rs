//! The dataflow of one analysis. Each has its own clock, so that it can join and leave at any epoch.

use std::rc::Rc;
use std::task::Poll;

use differential_dataflow::input::{Input, InputSession};
use timely::dataflow::ProbeHandle;

use crate::computed::{Computed, Site};
use crate::operator::Statements;
use crate::shared::Shared;
use crate::table::Sink;
use crate::{Analysis, Epoch, Error, Graph, Link};

pub(crate) struct Flow {
    pub id: usize,
    /// Whether it has yet to see the last changes to the index.
    pub is_due: bool,
    clock: InputSession<Epoch, (), isize>,
    probe: ProbeHandle<Epoch>,
    _constants: Computed,
}

impl Flow {
    /// Builds the dataflow of `analysis` on the graph `shared`.
    pub fn new(
        link: &Link,
        shared: &Rc<Shared>,
        analysis: &dyn Analysis,
    ) -> Result<(Self, Sink), Error> {
        let statements = Statements(Rc::clone(shared));
        let site = Site { link: link.clone(), constants: Computed::new(&statements), statements };
        let planned = analysis.planned(&site).map_err(Error::Refused)?;
        let (id, probe) = (link.worker.next_dataflow_index(), ProbeHandle::new());
        let (clock, sink) = link.worker.clone().dataflow(|scope| {
            let (input, clock) = scope.new_collection();
            let (clock, probe) = (clock.probe_with(&probe), probe.clone());
            let graph = Graph { clock, probe, shared: Rc::clone(shared) };
            (input, Sink::new(planned.as_deref().unwrap_or(analysis), &graph, id))
        });
        Ok((Self { id, is_due: true, clock, probe, _constants: site.constants }, sink))
    }

    /// Runs one epoch, and returns when it has ended on all workers.
    pub fn run(&mut self, link: &Link) {
        let next = self.clock.time() + 1;
        self.clock.advance_to(next);
        self.clock.flush();
        let is_behind = || self.probe.less_than(&next);
        link.wait(std::future::poll_fn(
            |_| if is_behind() { Poll::Pending } else { Poll::Ready(()) },
        ));
        self.is_due = false;
    }
}
