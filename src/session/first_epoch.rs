//! Attaches the analyses that a session starts with, and computes their first results.
//!
//! A query is planned from the sizes of the graphs that it reads. So the analyses start in waves, and a
//! query that reads other results is in a wave after theirs.

use std::time::Instant;

use tripletide_engine::runtime::Publish;
use tripletide_query::RESULT_GRAPHS;

use super::Attachment;
use super::attached::Attached;
use super::results::Results;
use crate::Error;
use crate::ingest::GraphWorker;
use crate::spec::Task;

/// An analysis that has yet to be attached.
struct Waiting<'a> {
    number: usize,
    attachment: &'a Attachment,
    task: Task,
    /// The name of its own graph, and those of the results that it reads.
    graph: Option<String>,
    reads: Vec<String>,
}

pub fn name_clash(name: &str) -> Error {
    Error::Usage(format!("there is already an analysis called {name}; give each its own name"))
}

/// Those of `graphs` that the query of `task` reads.
pub fn graphs_read(worker: &GraphWorker, task: &Task, graphs: &[String]) -> Vec<String> {
    let Some(query) = task.query.as_ref().filter(|_| !graphs.is_empty()) else { return Vec::new() };
    let mut named = query.result_graphs(worker.prefixes.clone().into_iter());
    named.retain(|name| graphs.contains(name));
    named
}

/// `tasks` were prepared from the `attachments`, and loading has `started` then.
pub fn run(
    worker: &mut GraphWorker,
    results: &mut Results,
    attachments: &[Attachment],
    tasks: Vec<Task>,
    started: Instant,
) -> Result<(), Error> {
    let is_job = worker.setup.is_job;
    let is_fixed = is_job && worker.setup.changes.is_empty();
    let spinner = worker.progress.spinner("computing");
    results.stats.triples = worker.index()?.triples;
    if is_fixed {
        worker.driver.seal();
    }
    let feeds = Vec::from_iter(
        tasks.iter().filter(|task| task.emits_changes()).map(|task| task.feed_key.clone()),
    );
    let mut waiting = in_need(worker, attachments, tasks)?;
    loop {
        let present = results.graph_names();
        let wave = Vec::from_iter(
            waiting.extract_if(.., |it| it.reads.iter().all(|graph| present.contains(graph))),
        );
        if wave.is_empty() && !waiting.is_empty() {
            let names =
                Vec::from_iter(waiting.iter().filter_map(|it| it.attachment.name.as_deref()));
            return Err(Error::Usage(format!(
                "a query needs its own result, among {}; break that circle",
                names.join(", ")
            )));
        }
        let is_first = results.attached.is_empty();
        for Waiting { number, attachment, task, reads, .. } in wave {
            results.provide(worker, &reads)?;
            let attached =
                results.attached.push_mut(Attached::new(worker, number, attachment, task, reads)?);
            if is_job && attachment.output.is_none() && !feeds.is_empty() {
                attached.follow_for_queries(worker, &feeds.concat())?;
            }
        }
        worker.driver.start();
        if worker.needs_only_edges {
            results.stats.measure(worker);
            worker.driver.free_triples();
        }
        if is_first {
            results.stats.load_seconds = started.elapsed().as_secs_f64();
        }
        let computed = worker.compute(if is_job && waiting.is_empty() {
            results.publish_mode()
        } else {
            Publish::Exact
        });
        computed.map_err(|error| results.blame(worker, error))?;
        if waiting.is_empty() {
            break;
        }
    }
    results.stats.compute_seconds = started.elapsed().as_secs_f64() - results.stats.load_seconds;
    results.stats.work = worker.driver.take_work();
    drop(spinner);

    if is_fixed {
        results.check_final_graph(worker)?;
    } else if !is_job {
        worker.check_names(false)?;
    }
    if worker.setup.is_served {
        worker.driver.triple_index().build_lookup();
    }
    results.publish(worker)?;
    worker.save()?;
    let is_unwritten = |it: &&mut Attached| !is_job && attachments[it.number].output.is_none();
    results.attached.iter_mut().filter(is_unwritten).try_for_each(|it| it.run_epilogue(worker))
}

/// The analyses with what they read. In a job, a named one is left out if it has no output and no reader.
fn in_need<'a>(
    worker: &GraphWorker,
    attachments: &'a [Attachment],
    tasks: Vec<Task>,
) -> Result<Vec<Waiting<'a>>, Error> {
    let graph_of = |attachment: &Attachment| {
        attachment.name.as_ref().map(|name| format!("{RESULT_GRAPHS}{name}"))
    };
    let graphs = Vec::from_iter(attachments.iter().filter_map(graph_of));
    let mut all = Vec::<Waiting<'a>>::new();
    for (number, (attachment, task)) in attachments.iter().zip(tasks).enumerate() {
        if let Some(name) = attachment
            .name
            .as_ref()
            .filter(|_| all.iter().any(|it| it.attachment.name == attachment.name))
        {
            return Err(name_clash(name));
        }
        let reads = graphs_read(worker, &task, &graphs);
        all.push(Waiting { number, attachment, task, graph: graph_of(attachment), reads });
    }
    let is_idle = |all: &[Waiting<'_>], it: &Waiting<'_>| {
        let is_unread = |graph: &String| all.iter().all(|other| !other.reads.contains(graph));
        worker.setup.is_job
            && it.attachment.output.is_none()
            && it.graph.as_ref().is_some_and(is_unread)
    };
    while let Some(place) = all.iter().position(|it| is_idle(&all, it)) {
        all.remove(place);
    }
    Ok(all)
}
