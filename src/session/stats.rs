//! What `--stats` writes.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tripletide_engine::pregel::Outcome;
use tripletide_engine::work::{SuperstepStats, Work};

use super::Applied;
use super::attached::Attached;
use crate::Error;
use crate::ingest::{GraphWorker, Summary};
use crate::output::write_file;
use crate::spec::Details;

/// The size of the final graph, and what the run cost.
#[derive(Default, Serialize)]
pub struct Stats {
    pub triples: u64,
    vertices: u64,
    edges: u64,
    pub load_seconds: f64,
    pub compute_seconds: f64,
    pub write_seconds: f64,
    /// That of the first epoch.
    pub work: Work,
    /// That of the largest process.
    peak_rss_bytes: Option<u64>,
    workers: Vec<WorkerStats>,
    programs: Vec<ProgramStats>,
    epochs: Vec<EpochStats>,
    #[serde(flatten)]
    summary: Summary,
    #[serde(flatten)]
    details: Details,
    /// Whether anyone will read the figures. The list of epochs grows without end.
    #[serde(skip)]
    is_wanted: bool,
    /// The triples and terms of this worker in the final graph.
    #[serde(skip)]
    held: Option<[u64; 2]>,
}

/// The share of one worker. The last two figures are those of its process.
#[derive(Clone, Serialize, Deserialize)]
struct WorkerStats {
    process: usize,
    triples: u64,
    terms: u64,
    rows: u64,
    messages: u64,
    bytes_sent: u64,
    peak_rss_bytes: Option<u64>,
}

#[derive(Serialize)]
struct ProgramStats {
    #[serde(flatten)]
    outcome: Outcome,
    steps: Vec<SuperstepStats>,
}

#[derive(Serialize)]
struct EpochStats {
    added: u64,
    removed: u64,
    seconds: f64,
    work: Work,
}

impl Stats {
    pub fn new(is_wanted: bool) -> Self {
        Self { is_wanted, ..Self::default() }
    }

    pub fn add_epoch(
        &mut self,
        Applied { added, removed, triples, work, .. }: Applied,
        time: Duration,
    ) {
        self.triples = triples;
        if self.is_wanted {
            self.epochs.push(EpochStats { added, removed, seconds: time.as_secs_f64(), work });
        }
    }

    /// Notes the size of the final graph, unless that is known or not wanted. All workers call this.
    pub fn measure(&mut self, worker: &GraphWorker) {
        if self.is_wanted && self.held.is_none() {
            [self.vertices, self.edges] = worker.driver.vertices_and_edges();
            self.held = Some(worker.driver.share().0);
        }
    }

    /// Gathers the figures of all workers, and writes them on worker 0.
    pub fn write<'a>(
        &mut self,
        worker: &GraphWorker,
        analyses: impl Iterator<Item = &'a Attached>,
        path: &Path,
    ) -> Result<(), Error> {
        let context = &worker.context;
        self.summary = worker.summary;
        for attached in analyses {
            let programs = attached.outcomes().into_iter().zip(attached.supersteps(worker));
            self.programs.extend(programs.map(|(outcome, steps)| ProgramStats { outcome, steps }));
            self.details.extend(attached.details.clone());
        }
        let [triples, terms] = self.held.unwrap_or_default();
        let (_, Work { rows, messages, .. }) = worker.driver.share();
        self.workers = context.all_gather(WorkerStats {
            process: context.comm().index() / context.workers_per_process(),
            triples,
            terms,
            rows,
            messages,
            bytes_sent: context.bytes_sent(),
            peak_rss_bytes: peak_rss(),
        });
        self.peak_rss_bytes = self.workers.iter().filter_map(|it| it.peak_rss_bytes).max();
        let json = || serde_json::to_string_pretty(&self);
        context.on_leader(|| write_file(Some(path), |to| writeln!(to, "{}", json()?))).map(drop)
    }
}

/// The most memory that this process has held, where the system tells.
fn peak_rss() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
