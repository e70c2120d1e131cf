//! Timely operators whose logic is an `async` closure. The optimised algorithms are built from
//! them.
//!
//! The closure runs once per epoch on every worker, when the operator's input for that epoch is
//! complete. It reads the graph index, runs supersteps by awaiting its [`Communicator`], and
//! returns the changes to its output. While it waits, the worker runs other operators.

mod access;
mod published;
pub(crate) mod remembered;
pub(crate) mod saved;

pub use access::{GraphIndex, TripleIndex};
pub use published::Published;
pub use remembered::{Recalled, Remembered};
pub use saved::{CachedIndex, Note, NoteScope, Reader, Writer, cache_index};

use std::cell::RefCell;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use differential_dataflow::{AsCollection, Data};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Operator, Probe};

use crate::comm::Communicator;
use crate::dictionary::TermId;
use crate::{Analysis, Collection, Graph, make_room, work};

/// The most records emitted per activation. Emitting in chunks lets downstream operators reuse
/// their memory.
const PORTION: usize = 1 << 12;

/// Records, each with the change in its multiplicity.
pub type Changes<D> = Vec<(D, isize)>;

/// Builds an operator that runs `logic` once per epoch and has no input but the graph index.
pub fn each_epoch<'scope, O: Data>(
    graph: &Graph<'scope>,
    name: &str,
    mut logic: impl AsyncFnMut(&Communicator) -> Changes<O> + 'static,
) -> Collection<'scope, O> {
    after(graph, graph.clock.clone(), name, async move |comm, _| logic(comm).await)
}

/// Like [`each_epoch`], but `logic` also receives this worker's part of the epoch's changes to
/// `input`.
pub fn after<'scope, I: Data, O: Data>(
    graph: &Graph<'scope>,
    input: Collection<'scope, I>,
    name: &str,
    mut logic: impl AsyncFnMut(&Communicator, Changes<I>) -> Changes<O> + 'static,
) -> Collection<'scope, O> {
    // The input may be complete before a derived graph has been brought up to date.
    let input = if graph.shared.is_derived { input.concat(nothing(graph)) } else { input };
    let worker = input.inner.scope().worker();
    type Output<O> = CapacityContainerBuilder<Vec<(O, crate::Epoch, isize)>>;
    let stream = input.inner.unary_frontier::<Output<O>, _, _, _>(Pipeline, name, |first, info| {
        let again = worker.activator_for(Rc::clone(&info.address));
        let comm = Communicator::new(worker, info.address);
        let inbox = Rc::new(RefCell::new(None));
        let outbox = Rc::new(RefCell::new(None));
        let taken = Rc::clone(&inbox);
        let given = Rc::clone(&outbox);
        let mut task = Box::pin(async move {
            loop {
                let next =
                    std::future::poll_fn(|_| taken.take().map_or(Poll::Pending, Poll::Ready));
                let input: Changes<I> = next.await;
                work::count_rows(input.len());
                let output = logic(&comm, input).await;
                work::count_rows(output.len());
                given.replace(Some(output.into_iter()));
            }
        });
        let mut capability = first;
        let mut arrived = Vec::new();
        let mut running = false;
        // The driver waits for each epoch to end, so all that arrives belongs to the current one.
        move |(input, frontier), output| {
            input.for_each(|_, updates| {
                make_room(&mut arrived, updates.len());
                arrived.extend(updates.drain(..).map(|(record, _, diff)| (record, diff)));
            });
            let epoch = *capability.time();
            if !running && !frontier.is_empty() && !frontier.less_equal(&epoch) {
                inbox.replace(Some(std::mem::take(&mut arrived)));
                running = true;
            }
            // The communicator's channel activates this operator, so the task needs no waker.
            let _ = task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            let Some(mut changes) = outbox.take() else { return };
            let updates =
                changes.by_ref().take(PORTION).map(|(record, diff)| (record, epoch, diff));
            output.session(&capability).give_container(&mut updates.collect());
            if changes.len() > 0 {
                outbox.replace(Some(changes));
                again.activate();
            } else {
                capability.downgrade(&(epoch + 1));
                running = false;
            }
        }
    });
    stream.probe_with(&graph.probe).as_collection()
}

/// Like [`after`], with two inputs.
pub fn after_both<'scope, A: Data, B: Data, O: Data>(
    graph: &Graph<'scope>,
    first: Collection<'scope, A>,
    second: Collection<'scope, B>,
    name: &str,
    mut logic: impl AsyncFnMut(&Communicator, Changes<A>, Changes<B>) -> Changes<O> + 'static,
) -> Collection<'scope, O> {
    fn set_aside<'s, D: Data>(
        input: Collection<'s, D>,
        list: Rc<RefCell<Changes<D>>>,
    ) -> Collection<'s, ()> {
        type Nothing = CapacityContainerBuilder<Vec<((), crate::Epoch, isize)>>;
        let stream = input.inner.unary::<Nothing, _, _, _>(Pipeline, "Input", |_, _| {
            move |input, _| {
                input.for_each(|_, updates| {
                    let list = &mut *list.borrow_mut();
                    make_room(list, updates.len());
                    work::count_rows(updates.len());
                    list.extend(updates.drain(..).map(|(record, _, diff)| (record, diff)));
                });
            }
        });
        stream.as_collection()
    }
    let firsts = Rc::default();
    let seconds = Rc::default();
    let clock = set_aside(first, Rc::clone(&firsts)).concat(set_aside(second, Rc::clone(&seconds)));
    after(graph, clock, name, async move |comm, _| logic(comm, firsts.take(), seconds.take()).await)
}

/// Fails the first epoch if the options of `analysis` are invalid. Call this when building
/// collections that another analysis may embed, because nothing else checks the options in that
/// case.
pub fn check(graph: &Graph<'_>, analysis: &impl Analysis) {
    if let Err(message) = analysis.check(graph.options()) {
        graph.shared.common.failure.borrow_mut().get_or_insert(message);
    }
}

/// The subject and object of each triple that has `predicate`, which is given in printed form.
pub fn pairs_of<'s>(graph: &Graph<'s>, predicate: String) -> Collection<'s, (TermId, TermId)> {
    let triple_index = TripleIndex::of(graph);
    each_epoch(graph, "Pairs", async move |comm| {
        let id = triple_index.dictionary().find_all(comm, [&*predicate]).await[0];
        let mut pairs = Vec::new();
        triple_index.triples().for_each_change(|triple, added| {
            if Some(triple.predicate) == id {
                pairs.push(((triple.subject, triple.object), if added { 1 } else { -1 }));
            }
        });
        pairs
    })
}

/// A constant collection of `records`. All workers must pass the same list.
pub fn constant<'s, D: Data>(graph: &Graph<'s>, mut records: Vec<D>) -> Collection<'s, D> {
    each_epoch(graph, "Constant", async move |comm| {
        let own = std::mem::take(&mut records).into_iter().skip(comm.index()).step_by(comm.peers());
        own.map(|record| (record, 1)).collect()
    })
}

/// A collection that stays empty.
pub fn nothing<'s, D: Data>(graph: &Graph<'s>) -> Collection<'s, D> {
    graph.clock.clone().flat_map(|()| None)
}
