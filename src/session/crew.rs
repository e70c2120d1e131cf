//! The threads of a session.

use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use tripletide_engine::{Analysis, Link, cluster};

use super::rows::Collected;
use crate::Error;
use crate::feed::Setup;

pub(super) type Worker = super::Worker<Collected>;

/// Something for every worker to do. An error ends the session.
type Order = Arc<dyn Fn(&mut Worker) -> Result<(), Error> + Send + Sync>;

/// The session's end of its workers.
pub(super) struct Crew {
    orders: Vec<mpsc::Sender<Order>>,
    thread: Option<JoinHandle<Result<(), Error>>>,
    failure: Option<Error>,
}

impl Crew {
    /// Returns when the first results are ready.
    pub fn start(
        workers: usize,
        setup: Setup,
        analyses: Vec<Arc<dyn Analysis>>,
    ) -> Result<Self, Error> {
        let (orders, inboxes): (Vec<_>, Vec<_>) =
            (0..workers).map(|_| mpsc::channel::<Order>()).unzip();
        let (ready, started) = mpsc::channel();
        // Each worker takes its own pair, so that both are dropped when that worker ends.
        let ends: Vec<_> =
            inboxes.into_iter().map(|inbox| Mutex::new(Some((inbox, ready.clone())))).collect();
        drop(ready);
        let work = move |link: Link| {
            let end = ends[link.mesh().index()].lock().ok().and_then(|mut end| end.take());
            let (inbox, ready) = end.expect("each worker starts once");
            let mut worker = Worker::open(link, &setup, &analyses)?;
            let _ = ready.send(());
            drop(ready);
            inbox.iter().try_for_each(|order| order(&mut worker))
        };
        let thread = std::thread::spawn(move || {
            cluster::run(workers, None, work).map_err(Error::run)?.into_iter().collect()
        });
        let mut crew = Self { orders, thread: Some(thread), failure: None };
        if started.iter().count() == workers { Ok(crew) } else { Err(crew.failure()) }
    }

    pub fn order(&self, order: Order) {
        self.orders.iter().for_each(|worker| drop(worker.send(Arc::clone(&order))));
    }

    /// Ends the workers, and returns why they stopped.
    pub fn failure(&mut self) -> Error {
        self.stop();
        self.failure.clone().unwrap_or_else(|| Error::Run("the workers have stopped".into()))
    }

    fn stop(&mut self) {
        self.orders.clear();
        if let Some(Ok(Err(error))) = self.thread.take().map(JoinHandle::join) {
            self.failure = Some(error);
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.stop();
    }
}
