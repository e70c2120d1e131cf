//! The analyses of a session on one worker, and how an epoch brings them all up to date.

use std::collections::BTreeMap;
use std::time::Instant;

use tripletide_engine::runtime::Publish;

use super::Applied;
use super::attached::Attached;
use super::stats::Stats;
use crate::Error;
use crate::ingest::GraphWorker;

/// All that an epoch brings up to date besides the graph.
pub struct Results {
    /// In the order of their dataflows, so a result comes before the queries that read it.
    pub attached: Vec<Attached>,
    /// In a server, why each analysis that has ended by itself did so, by its number.
    pub failed: BTreeMap<usize, String>,
    /// Whether every result has its exact values. Values with a tolerance are held back until they are read.
    pub is_settled: bool,
    pub stats: Stats,
}

impl Results {
    pub fn get(&mut self, number: usize) -> Result<&mut Attached, Error> {
        let reason =
            self.failed.get(&number).map_or("this analysis has been detached", String::as_str);
        self.attached
            .iter_mut()
            .find(|it| it.number == number)
            .ok_or_else(|| Error::Usage(reason.into()))
    }

    /// The names of the graphs of all results that have one.
    pub fn graph_names(&self) -> Vec<String> {
        self.attached.iter().filter_map(Attached::graph_name).collect()
    }

    /// Lets queries read those of `graphs` that are results.
    pub fn provide(&mut self, worker: &mut GraphWorker, graphs: &[String]) -> Result<(), Error> {
        let is_wanted =
            |it: &&mut Attached| it.graph_name().is_some_and(|name| graphs.contains(&name));
        self.attached.iter_mut().filter(is_wanted).try_for_each(|it| it.provide_graph(worker))
    }

    /// The `error` of an epoch, with the name of the analysis that has failed in front, if it has one.
    pub fn blame(&self, worker: &GraphWorker, error: Error) -> Error {
        let named = |it: &Attached| {
            Some(format!(
                "{}: {}",
                it.name.as_ref()?,
                it.sinks.iter().find_map(|sink| worker.driver.failure_of(sink))?
            ))
        };
        self.attached.iter().find_map(named).map_or(error, Error::Run)
    }

    /// Runs an epoch of all dataflows. The graph of a result changes before the queries that read it run.
    fn compute(&mut self, worker: &mut GraphWorker, publish: Publish) -> Result<(), Error> {
        let mut failures = BTreeMap::new();
        for attached in &mut self.attached {
            let (Some(graph), Some(last)) = (&mut attached.as_graph, attached.sinks.last()) else {
                continue;
            };
            worker.driver.compute_through(last, publish);
            if let Err(error) = graph.refresh(worker) {
                failures.insert(attached.number, error.to_string());
            }
        }
        let computed = worker.compute(publish);
        let mut lost_graphs = Vec::new();
        for attached in std::mem::take(&mut self.attached) {
            let own = attached
                .sinks
                .iter()
                .find_map(|sink| worker.driver.failure_of(sink))
                .map(String::from);
            let lost = attached
                .reads
                .iter()
                .find(|graph| lost_graphs.contains(*graph))
                .map(|graph| format!("<{graph}> has failed"));
            let Some(reason) = own.or(failures.remove(&attached.number)).or(lost) else {
                self.attached.push(attached);
                continue;
            };
            let reason =
                attached.name.as_ref().map_or(reason.clone(), |name| format!("{name}: {reason}"));
            if !worker.setup.is_served {
                return Err(Error::Run(reason));
            }
            let reason = format!("an analysis has ended in epoch {}: {reason}", worker.epoch);
            worker.warnings.push(reason.clone());
            self.failed.insert(attached.number, reason);
            lost_graphs.extend(attached.graph_name());
            attached.detach(worker);
        }
        if worker.setup.is_served { Ok(()) } else { computed }
    }

    pub fn is_followed(&self) -> bool {
        self.attached.iter().any(Attached::is_followed)
    }

    pub fn publish_mode(&self) -> Publish {
        if self.is_followed() { Publish::Moved } else { Publish::Later }
    }

    /// Makes an epoch of what is staged, whose reading has `started` then.
    pub fn advance(
        &mut self,
        worker: &mut GraphWorker,
        started: Instant,
    ) -> Result<Applied, Error> {
        let counts = worker.advance()?;
        self.compute(worker, self.publish_mode())?;
        self.is_settled = worker.setup.is_served;
        let applied = Applied {
            epoch: worker.epoch,
            added: counts.added,
            removed: counts.removed,
            triples: counts.triples,
            work: worker.driver.take_work(),
        };
        self.stats.add_epoch(applied, started.elapsed());
        self.publish(worker)?;
        Ok(applied)
    }

    /// Passes the changes of the last epoch on to the outputs and the programs that follow them.
    pub fn publish(&mut self, worker: &mut GraphWorker) -> Result<(), Error> {
        let started = Instant::now();
        let is_followed = self.is_followed();
        if is_followed {
            // Whoever has seen an epoch can rely on the state to have it.
            worker.save()?;
        }
        for attached in &mut self.attached {
            attached.log_changes(worker)?;
        }
        worker.flush_warnings();
        for attached in &mut self.attached {
            attached.write_changes(worker)?;
        }
        if is_followed {
            self.stats.write_seconds += started.elapsed().as_secs_f64();
        }
        Ok(())
    }

    /// Has every result give out the values that it has held back.
    pub fn settle(&mut self, worker: &mut GraphWorker) -> Result<(), Error> {
        if std::mem::replace(&mut self.is_settled, true) {
            return Ok(());
        }
        worker.driver.index().map_err(Error::run)?;
        self.compute(worker, Publish::Exact)?;
        worker.driver.take_work();
        self.attached.iter_mut().try_for_each(|attached| attached.log_changes(worker))
    }

    /// Says what is suspicious about the last graph of a job.
    pub fn check_final_graph(&self, worker: &mut GraphWorker) -> Result<(), Error> {
        if self.stats.triples == 0 {
            worker.warnings.push("the graph has no triples".into());
        }
        let checked = worker.check_names(worker.setup.changes.is_empty());
        worker.flush_warnings();
        checked
    }
}
