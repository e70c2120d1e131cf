//! How the workers wait for each other outside the dataflow.

use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use differential_dataflow::input::{Input, InputSession};
use timely::ExchangeData;
use timely::worker::Worker;

use crate::Epoch;
use crate::cluster::{Watch, abandon};
use crate::comm::{self, Communicator};

/// How long a waiting thread polls before it parks, since waking it takes longer than a small
/// superstep. It yields its core between polls, because there may be more workers than cores.
const POLL: Duration = Duration::from_micros(200);

/// How long a worker that has a core to itself polls without yielding.
const SPIN: Duration = Duration::from_micros(3);

/// Calls `attempt` until it gives a value, for as long as a worker polls before it parks.
pub fn poll_briefly<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            None if started.elapsed() < POLL => std::thread::yield_now(),
            outcome => return outcome,
        }
    }
}

/// A task to run while waiting. Each call does a little work that needs no other worker, and
/// returns `false` if there was nothing to do.
pub type IdleTask<'a> = &'a mut dyn FnMut() -> bool;

/// A timely worker, with a communicator for collective operations between epochs.
#[derive(Clone)]
pub struct WorkerContext {
    pub(crate) worker: Worker,
    comm: Rc<Communicator>,
    watch: Arc<Watch>,
    workers_per_process: usize,
    /// How long it polls before it starts to yield.
    spin: Duration,
    /// Keeps the dataflow that owns the channel of `comm` from ending.
    _anchor: Rc<InputSession<Epoch, (), isize>>,
}

impl WorkerContext {
    pub(crate) fn new(mut worker: Worker, watch: Arc<Watch>, workers_per_process: usize) -> Self {
        // No operator has this address. Activating it only keeps the worker from parking.
        let comm = Rc::new(Communicator::new(&worker, Rc::new([usize::MAX])));
        // Timely gives a channel to the next dataflow that is built, and stops waking the worker for
        // it when that dataflow is dropped. So the next one must last as long as the worker.
        let anchor = worker.dataflow(|scope| scope.new_collection().0);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let has_own_core = worker.peers() == workers_per_process && workers_per_process <= cores;
        let spin = if has_own_core { SPIN } else { Duration::ZERO };
        Self { worker, comm, watch, workers_per_process, spin, _anchor: Rc::new(anchor) }
    }

    /// The number of workers in each process. The workers of a process have consecutive indices.
    pub fn workers_per_process(&self) -> usize {
        self.workers_per_process
    }

    /// How many bytes this process has sent to other processes.
    pub fn bytes_sent(&self) -> u64 {
        self.watch.bytes_sent()
    }

    /// The communicator. Pass the futures that it returns to [`Self::wait`].
    pub fn comm(&self) -> &Communicator {
        &self.comm
    }

    /// Whether this is worker 0, the leader, which reads the inputs that are not split among
    /// workers and writes the result.
    pub fn is_leader(&self) -> bool {
        self.comm.index() == 0
    }

    /// Runs the worker until `future` is ready.
    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.wait_and(None, future)
    }

    /// Like [`Self::wait`], but runs `idle_task` while waiting, until it has no more work.
    pub fn wait_and<T>(
        &self,
        mut idle_task: Option<IdleTask<'_>>,
        future: impl Future<Output = T>,
    ) -> T {
        let mut future = std::pin::pin!(future);
        let mut worker = self.worker.clone();
        let mut last_news = (comm::exchanges(), Instant::now());
        loop {
            if let Poll::Ready(value) =
                future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            {
                return value;
            }
            if self.watch.has_failed() {
                abandon();
            }
            // Step before the idle task, because the step sends messages that other processes are
            // waiting for.
            let waited = last_news.1.elapsed();
            let is_polling = idle_task.is_some() || waited < POLL;
            worker.step_or_park(is_polling.then_some(Duration::ZERO));
            idle_task.take_if(|idle_task| !idle_task());
            if comm::exchanges() != last_news.0 {
                last_news = (comm::exchanges(), Instant::now());
            } else if is_polling && idle_task.is_none() && waited >= self.spin {
                std::thread::yield_now();
            }
        }
    }

    /// Returns worker 0's `value` on every worker.
    pub fn broadcast<T: ExchangeData + Clone>(&self, value: T) -> T {
        self.wait(self.comm.broadcast(value))
    }

    /// Returns every worker's `value`, in worker order.
    pub fn all_gather<T: ExchangeData + Clone>(&self, value: T) -> Vec<T> {
        self.wait(self.comm.all_gather(value))
    }

    /// Returns a function that any thread can call to abort the run. The workers stop the next time
    /// they wait for each other.
    pub fn interrupter(&self) -> impl Fn() + Send + Sync + use<> {
        let watch = Arc::clone(&self.watch);
        move || watch.fail(crate::Error::Analysis("the run was interrupted".into()))
    }

    /// Runs `act` on worker 0 only. Returns its value there and `None` on the other workers. If it
    /// fails, every worker gets the error.
    pub fn on_leader<T, E: ExchangeData + Clone>(
        &self,
        act: impl FnOnce() -> Result<T, E>,
    ) -> Result<Option<T>, E> {
        self.agree(self.is_leader().then(act).transpose())
    }

    /// Runs `act` on worker 0 only, and returns its value on every worker.
    pub fn share<T: ExchangeData + Clone>(&self, act: impl FnOnce() -> T) -> T {
        self.broadcast(self.is_leader().then(act)).expect("worker 0 has acted")
    }

    /// If any worker passes an error, returns the lowest-numbered such worker's error on every
    /// worker. Otherwise returns `result`.
    pub fn agree<T, E: ExchangeData + Clone>(&self, result: Result<T, E>) -> Result<T, E> {
        let errors = self.all_gather(result.as_ref().err().cloned());
        errors.into_iter().flatten().next().map_or(result, Err)
    }
}
