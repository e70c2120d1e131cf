//! Stops a query that takes too long, or has too many rows under way.
//!
//! A join knows the size of its output before it makes any, so a cross product is refused at once.
//! Once one worker has stopped, all later operators are skipped.

use std::cell::Cell;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Communicator;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::options;

/// The default of [`QueryLimits::max_rows`] is this many rows, or [`ROWS_PER_TRIPLE`] for each triple if that is more.
const ROWS: u64 = 50_000_000;
const ROWS_PER_TRIPLE: u64 = 4;

/// What a SPARQL query may take in one epoch. A query that takes more is cancelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct QueryLimits {
    /// Cancel a SPARQL query of which one step has more than N rows under way [default: 50 million,
    /// or four for each triple]
    #[arg(long, value_name = "N")]
    pub max_rows: Option<u64>,
    /// Cancel a SPARQL query that takes longer than this for one epoch
    #[arg(long, value_name = "SECONDS")]
    pub query_timeout: Option<f64>,
}

impl QueryLimits {
    /// Fails if a limit is out of range.
    pub fn check(&self) -> Result<(), String> {
        options::check_range("--max-rows", self.max_rows, 1..=i64::MAX as u64)?;
        options::check_range("--query-timeout", self.query_timeout, 0.001..=31_536_000.0)
    }
}

/// Watches one query on one worker.
pub(crate) struct Guard {
    index: TripleIndex,
    limits: QueryLimits,
    started: Cell<Instant>,
    /// The rows that [`Self::admits_one`] has counted in this epoch.
    rows: Cell<u64>,
    is_stopped: Cell<bool>,
}

impl Guard {
    pub fn new(index: TripleIndex, limits: QueryLimits) -> Self {
        Self {
            index,
            limits,
            started: Cell::new(Instant::now()),
            rows: Cell::new(0),
            is_stopped: Cell::new(false),
        }
    }

    pub fn begin_epoch(&self) {
        self.started.set(Instant::now());
        self.rows.set(0);
    }

    /// Whether this worker has stopped, as it does now if the time is up.
    pub fn is_stopped(&self) -> bool {
        if let Some(seconds) = self
            .limits
            .query_timeout
            .filter(|&seconds| self.started.get().elapsed() > Duration::from_secs_f64(seconds))
        {
            self.stop(&format!(
                "it took longer than {seconds} s; bind more of its terms, or raise --query-timeout"
            ));
        }
        self.is_stopped.get()
    }

    /// The sum of all workers' `rows`, or `None` if the query is to stop. All workers call this, and get the same.
    pub async fn admit(&self, comm: &Communicator, rows: u64) -> Option<u64> {
        let own = [rows.min(1 << 48), self.index.triples().len() as u64, self.is_stopped().into()];
        let [rows, triples, stopped] = comm.all_reduce(own).await;
        if stopped > 0 {
            self.is_stopped.set(true);
        }
        self.check_rows(rows, triples);
        (!self.is_stopped.get()).then_some(rows)
    }

    /// As [`Self::admit`] for a step that only passes rows on: whether any worker has some, and none has stopped.
    pub async fn has_work(&self, comm: &Communicator, has_rows: bool) -> bool {
        let [with_rows, stopped] =
            comm.all_reduce([has_rows, self.is_stopped()].map(u64::from)).await;
        self.is_stopped.set(stopped > 0);
        with_rows > 0 && stopped == 0
    }

    /// Counts a row of an operator that cannot wait for the other workers, and says whether to go on.
    #[inline]
    pub fn admits_one(&self, peers: usize) -> bool {
        self.rows.update(|rows| rows + 1);
        if self.rows.get().is_multiple_of(64) && !self.is_stopped() {
            self.check_rows(
                self.rows.get() * peers as u64,
                (self.index.triples().len() * peers) as u64,
            );
        }
        !self.is_stopped.get()
    }

    fn check_rows(&self, rows: u64, triples: u64) {
        let most = self.limits.max_rows.unwrap_or(ROWS.max(ROWS_PER_TRIPLE * triples));
        if rows > most {
            self.stop(&format!(
                "it would have more than {most} rows under way; connect its patterns by variables, or raise --max-rows"
            ));
        }
    }

    fn stop(&self, reason: &str) {
        if !self.is_stopped.replace(true) {
            self.index.fail(format!("the query was cancelled, because {reason}"));
        }
    }
}
