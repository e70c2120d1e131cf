//! The threads of a session.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use tripletide_engine::table::{Output, Sink};
use tripletide_engine::{Analysis, Counts, Link, Publish, cluster};

use super::Applied;
use super::rows::Collected;
use crate::Error;
use crate::feed::{Feed, Setup, Turn};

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

/// One worker of a session.
pub(super) struct Worker {
    pub feed: Feed,
    /// By the number of the analysis.
    sinks: BTreeMap<usize, Sink>,
    log: Log,
}

/// The epochs so far, and the changes of the results whose changes were ever asked for. Those are
/// turned into text after each epoch, because the id of a term that is gone will be used again.
#[derive(Default)]
struct Log {
    epoch: u64,
    is_settled: bool,
    followed: BTreeMap<usize, (Sink, Collected)>,
}

impl Worker {
    fn open(link: Link, setup: &Setup, analyses: &[Arc<dyn Analysis>]) -> Result<Self, Error> {
        let mut feed = Feed::open(link, setup)?;
        feed.index()?;
        let mut worker =
            Self { feed, sinks: BTreeMap::new(), log: Log { is_settled: true, ..Log::default() } };
        worker.attach(0, analyses, 0).map(|()| worker)
    }

    /// Computes `analyses`, which get the numbers from `first` on.
    pub fn attach(
        &mut self,
        first: usize,
        analyses: &[Arc<dyn Analysis>],
        options: u64,
    ) -> Result<(), Error> {
        self.sinks.extend((first..).zip(self.feed.attach(analyses, options)?));
        self.feed.compute(Publish::Exact)?;
        self.feed.check_names(false)?;
        self.feed.save()
    }

    pub fn detach(&mut self, analysis: usize) {
        self.log.followed.remove(&analysis);
        self.sinks.remove(&analysis).iter().for_each(|sink| self.feed.driver.detach(sink));
    }

    pub fn sink(&self, analysis: usize) -> Result<Sink, Error> {
        self.sinks
            .get(&analysis)
            .cloned()
            .ok_or_else(|| Error::Usage("this analysis has been detached".into()))
    }

    pub fn commit(&mut self) -> Result<Applied, Error> {
        let applied = self.log.commit(&mut self.feed)?;
        self.feed.save().map(|()| applied)
    }

    pub fn apply_patch(&mut self, path: &Path) -> Result<Vec<Applied>, Error> {
        let mut epochs = Vec::new();
        self.feed.follow(path, false, |feed, turn| match turn {
            Turn::Epoch(_) => self.log.commit(feed).map(|applied| epochs.push(applied)),
            Turn::Idle => Ok(()),
        })?;
        Ok(epochs)
    }

    /// Gives `output` the current result.
    pub fn present(
        &mut self,
        analysis: usize,
        top: Option<usize>,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        let sink = self.sink(analysis)?;
        if top.is_some() && !sink.has_values() {
            return Err(Error::Usage(
                "this result has no column of numbers to rank its rows by".into(),
            ));
        }
        self.settle()?;
        sink.present(&self.feed.link, false, top, output).map_err(Error::Usage)
    }

    pub fn rows(&mut self, analysis: usize, top: Option<usize>) -> Result<Collected, Error> {
        let mut collected = Collected::default();
        self.present(analysis, top, &mut collected)?;
        self.feed.warnings.append(&mut collected.warnings);
        Ok(collected)
    }

    pub fn changes(&mut self, analysis: usize) -> Result<Collected, Error> {
        let sink = self.sink(analysis)?;
        if self.log.followed.is_empty() {
            self.settle()?;
        }
        self.log.followed.entry(analysis).or_insert_with(|| (sink.fork(), Collected::default()));
        self.log.collect(&mut self.feed)?;
        Ok(self
            .log
            .followed
            .get_mut(&analysis)
            .map(|(_, changes)| std::mem::take(changes))
            .unwrap_or_default())
    }

    fn settle(&mut self) -> Result<(), Error> {
        if !std::mem::replace(&mut self.log.is_settled, true) {
            self.feed.driver.settle().map_err(Error::run)?;
            self.log.collect(&mut self.feed)?;
        }
        Ok(())
    }
}

impl Log {
    fn commit(&mut self, feed: &mut Feed) -> Result<Applied, Error> {
        let Counts { triples, added, removed } = feed.index()?;
        feed.compute(if self.followed.is_empty() { Publish::Later } else { Publish::Moved })?;
        (self.epoch, self.is_settled) = (self.epoch + 1, false);
        self.collect(feed)?;
        Ok(Applied { epoch: self.epoch, added, removed, triples })
    }

    fn collect(&mut self, feed: &mut Feed) -> Result<(), Error> {
        for (sink, changes) in self.followed.values_mut() {
            changes.epoch = self.epoch;
            sink.present(&feed.link, true, None, changes).map_err(Error::Run)?;
            feed.warnings.append(&mut changes.warnings);
        }
        Ok(())
    }
}
