//! Prepares `paths`, `features`, `walks`, `kernel`, `learn` and `similar`, which read and write files besides their tables.

use std::path::Path;

use serde::de::DeserializeOwned;
use tripletide_engine::WorkerContext;
use tripletide_engine::options::{NameList, NamePairs};
use tripletide_features::{
    Entities, Features, Kernel, Paths, Walks, as_sparse_matrix, as_untyped_feed, saved,
    with_embedding, with_files,
};
use tripletide_learn::{Environment, Learn, PredicateFilter, Similar};
use tripletide_loaders::write::OutputFormat;
use tripletide_loaders::{InputError, display_name, read_labels, read_names, read_text_below};

use super::query::QueryText;
use super::task::{SessionInfo, Task, plain};
use crate::Error;
use crate::output::canonical_path;

fn load_entities(
    entities: &mut Entities,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), InputError> {
    task.load(session.context, &mut entities.list, |path| read_names(path, session.input), NameList)
}

/// The layout, model or embedding in the file at `path`, as `kind` says.
fn load_saved<T: DeserializeOwned>(
    kind: &str,
    path: &Path,
    context: &WorkerContext,
) -> Result<T, InputError> {
    let text = context.share(|| read_text_below(path, u64::MAX))?;
    saved::read(kind, &text).map_err(|problem| InputError::new(&display_name(path), None, problem))
}

pub fn paths(mut options: Paths, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
    task.write_document("query", &options.write_query);
    load_entities(&mut options.entities, task, session)?;
    plain(options, task, session)
}

pub fn features(
    mut options: Features,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    task.write_document("description", &options.describe);
    task.write_document("layout", &options.save_layout);
    let mut query = None;
    if let Some(path) = &options.query_file {
        task.reads.push(path.clone());
        query = Some(QueryText::of_file(path).parse(session.context, &session.setup.options)?);
    }
    let mut layout = None;
    if let Some(path) = &options.layout_file {
        // A layout may be saved where it came from, as it then stays the same.
        if options.save_layout.as_deref().map(canonical_path) != Some(canonical_path(path)) {
            task.reads.push(path.clone());
        }
        layout = Some(load_saved("layout", path, session.context)?);
    }
    load_entities(&mut options.entities, task, session)?;
    if task.emits_changes() && matches!(task.format()?, Some(OutputFormat::Tsv | OutputFormat::Csv))
    {
        options = as_untyped_feed(options);
    }
    plain(with_files(options, query, layout).map_err(Error::Usage)?, task, session)
}

pub fn walks(mut options: Walks, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
    task.write_document("model", &options.save_model);
    task.reads.extend(options.load_model.clone());
    let saved = options
        .load_model
        .as_deref()
        .map(|path| load_saved("embedding", path, session.context))
        .transpose()?;
    load_entities(&mut options.entities, task, session)?;
    plain(with_embedding(options, saved), task, session)
}

pub fn similar(
    mut options: Similar,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    load_entities(&mut options.entities, task, session)?;
    plain(options, task, session)
}

pub fn kernel(
    mut options: Kernel,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    task.write_document("vocabulary", &options.vocabulary);
    task.write_document("rows", &options.rows);
    task.is_matrix = task.format()?.is_some_and(OutputFormat::is_matrix);
    if task.is_matrix && options.gram {
        return Err(Error::Usage(
            "--gram is a table; name the file .tsv, .csv, .jsonl or .parquet".into(),
        ));
    }
    if task.is_matrix || options.gram || !task.documents.is_empty() {
        task.refuse_changes("a matrix")?;
    }
    load_entities(&mut options.entities, task, session)?;
    if task.is_matrix {
        options = as_sparse_matrix(options);
    }
    plain(options, task, session)
}

pub fn learn(mut options: Learn, task: &mut Task, session: &SessionInfo<'_>) -> Result<(), Error> {
    let SessionInfo { context, input, .. } = session;
    task.write_document("report", &options.report);
    task.write_document("model", &options.save_model);
    let read = |path: &Path| read_labels(path, input).map(Vec::from_iter);
    task.load(context, &mut options.labels, read, NamePairs)?;
    task.reads.extend(options.load_model.clone());
    let environment = Environment {
        filter: PredicateFilter {
            predicates: input.predicates.iter().cloned().collect(),
            excluded_predicates: input.excluded_predicates.iter().cloned().collect(),
        },
        saved: options
            .load_model
            .as_deref()
            .map(|path| load_saved("model", path, context))
            .transpose()?,
        as_triples: task.format()?.is_some_and(OutputFormat::is_rdf),
    };
    load_entities(&mut options.entities, task, session)?;
    plain(environment.apply(options), task, session)
}
