//! The options of `tripletide cluster`, and what it tells besides the clusters.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tripletide_cluster::{Cluster, Gold, Inspector, Line, PartitionedTable, Phase, Quality};
use tripletide_engine::options::{self, FileOr, NamePairs};
use tripletide_engine::runtime::Sink;
use tripletide_engine::sink::{AsTriples, Columns, Kind, Table, Value};
use tripletide_engine::{Analysis, Graph, WorkerContext};
use tripletide_graph::{Grouping, Naming};
use tripletide_loaders::write::{OutputFormat, is_formula};
use tripletide_loaders::{
    InputError, InputOptions, display_name, parse_answer, read_decisions, read_gold, read_labels,
    read_text,
};

use super::graph::use_naming;
use super::task::{Details, SessionInfo, Task, plain};
use crate::Error;
use crate::ingest::GraphWorker;
use crate::output::{OutputTarget, write_file};
use crate::report;

const SAME_AS: &str = "http://www.w3.org/2002/07/owl#sameAs";

/// The options of `tripletide cluster`. [`Cluster`] is the same analysis with its config already parsed.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Clustering {
    /// Sources, fields, measures and thresholds, as TOML [default: fitted to the data]
    #[arg(long, value_name = "FILE")]
    pub config: Option<FileOr<serde_json::Map<String, serde_json::Value>>>,
    /// Write the config in force to FILE, with all that was fitted
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub write_config: Option<PathBuf>,
    /// Fit the config again, even if the state has one
    #[arg(long)]
    pub refit: bool,
    /// Write the doubtful pairs to FILE, the most doubtful first, with a column for your decisions
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub review: Option<PathBuf>,
    /// Pairs with yes or no, as in a filled-in --review; they always hold, and a state keeps them
    #[arg(long, value_name = "FILE")]
    pub decisions: Option<FileOr<Vec<(String, String, serde_json::Value)>>>,
    /// Name each cluster after its member of SOURCE, a host or the stem of a file; repeatable
    #[arg(long, value_name = "SOURCE", value_delimiter = ',')]
    #[serde(deserialize_with = "options::texts")]
    pub prefer: Vec<String>,
    /// How clusters are named.
    #[command(flatten)]
    #[serde(flatten)]
    pub naming: Naming,
    /// Write a web page with the sizes of the clusters, the scores and the largest clusters to FILE
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub report: Option<PathBuf>,
    /// Switch a phase off; repeatable
    #[arg(long, value_enum, value_name = "PHASE", value_delimiter = ',')]
    #[serde(deserialize_with = "options::choices")]
    pub without: Vec<Phase>,
    /// Print precision, recall and F1 against FILE, which has an entity and its cluster on each line, or a matching pair
    #[arg(long, value_name = "FILE")]
    pub gold: Option<FileOr<NamePairs>>,
    /// Print why two entities are together or apart; the clusters are then written only with -o
    #[arg(long, num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set)]
    #[serde(deserialize_with = "options::texts")]
    pub explain: Vec<String>,
    /// Write the fused record of each cluster to FILE, in the format of its extension
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub representatives: Option<PathBuf>,
    /// Print no summary of the phases
    #[arg(short, long)]
    pub quiet: bool,
}

pub fn prepare(
    options: Clustering,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    let output = task.output.clone().unwrap_or_default();
    let side_target =
        |path: &Option<PathBuf>| path.as_deref().map(|path| output.side_target(path)).transpose();
    let fused = side_target(&options.representatives)?;
    let review = side_target(&options.review)?;
    let explanation = match (&options.explain[..], &output.output) {
        ([], _) => None,
        ([_, _], Some(_)) => Some(OutputTarget::file(Path::new("-"))),
        ([_, _], None) => Some(output.output_target()?),
        _ => return Err(Error::Usage("--explain takes two entities".into())),
    };
    let documents = [&options.write_config, &options.report]
        .into_iter()
        .flatten()
        .map(|path| OutputTarget::file(path));
    task.side_outputs
        .extend([&fused, &review, &explanation].into_iter().flatten().cloned().chain(documents));
    task.hides_table = explanation.is_some() && output.output.is_none();
    if !options.naming.stable_ids {
        task.as_triples = AsTriples::Link(SAME_AS);
    } else if !options.prefer.is_empty() {
        return Err(Error::Usage(
            "--prefer and --stable-ids both name the clusters; leave one out".into(),
        ));
    }
    use_naming(&options.naming, task)?;
    if let Some(path) = &options.review {
        session.context.on_leader(|| check_unanswered(path, session.input))?;
    }

    let analysis =
        Named { cluster: options.analysis(task, session)?, naming: options.naming.clone() };
    let gold = options.gold(task, session)?;
    let input = session.input.clone();
    let title = report::title(session.setup);
    task.epilogue = Some(Box::new(move |worker, _, sinks| {
        let context = &worker.context;
        let comm = context.comm();
        let inspector = inspector(&sinks[0]);
        if let (Some(output_target), [a, b]) = (explanation, &options.explain[..]) {
            let sheet = context.wait(inspector.explain(comm, [a, b])).map_err(Error::Run)?;
            write(context, &output_target, sheet, false)?;
        }
        if let Some(output_target) = fused {
            write(context, &output_target, context.wait(inspector.representatives(comm)), false)?;
        }
        if let Some(output_target) = review {
            write(
                context,
                &output_target,
                context.wait(inspector.review(comm)),
                output_target.format == OutputFormat::Tsv,
            )?;
        }
        let document = |path: &Path, text: String| {
            context.on_leader(|| write_file(Some(path), |to| to.write_all(text.as_bytes())))
        };
        if let Some(path) = &options.write_config {
            document(path, inspector.config())?;
        }
        if let Some(path) = &options.report {
            document(
                path,
                report::clusters::page(&title, &context.wait(inspector.overview(comm))),
            )?;
        }
        options.sum_up(worker, &sinks[0], gold, &input)
    }));
    plain(analysis, task, session)
}

/// Fails if a new review would overwrite the answers in the file at `path`.
fn check_unanswered(path: &Path, input: &InputOptions) -> Result<(), InputError> {
    match path.is_file() && read_decisions(path, input).is_ok_and(|answers| !answers.is_empty()) {
        true => Err(InputError::new(
            &display_name(path),
            None,
            "it has decisions, which --review would overwrite; give it as --decisions, and name another file for the review",
        )),
        false => Ok(()),
    }
}

/// A clustering whose clusters are named as `naming` says.
struct Named {
    cluster: Cluster,
    naming: Naming,
}

impl Analysis for Named {
    fn attach<'s>(&self, graph: &Graph<'s>) -> Table<'s> {
        let (clusters, inspector) = self.cluster.start(graph);
        self.naming
            .table(graph, ["entity", "cluster"], clusters, Grouping::default())
            .with_attachment(inspector)
    }

    fn check(&self, _: &tripletide_engine::GraphOptions) -> Result<(), String> {
        self.naming.check()
    }
}

impl Clustering {
    /// The options on which the rows depend, so that a feed goes on whatever else a run is asked to write.
    pub(crate) fn essentials(&self) -> Self {
        let mut naming = self.naming.clone();
        naming.lineage = None;
        Self {
            config: self.config.clone(),
            without: self.without.clone(),
            prefer: self.prefer.clone(),
            naming,
            ..Self::default()
        }
    }

    fn analysis(&self, task: &mut Task, session: &SessionInfo<'_>) -> Result<Cluster, Error> {
        let context = session.context;
        let mut cluster = match &self.config {
            None => Cluster::default(),
            Some(FileOr::File(path)) => Cluster::from_toml(&task.read(context, path, read_text)?)
                .map_err(|fault| {
                InputError::new(&display_name(path), Some(fault.line), fault.message)
            })?,
            Some(FileOr::Given(keys)) => {
                let refuse = |problem| Error::Usage(format!("--config: {problem}"));
                let text = toml::to_string(keys).map_err(|error| {
                    refuse(format!("{error}; leave out the keys that have no value"))
                })?;
                Cluster::from_toml(&text).map_err(|fault| refuse(fault.message))?
            }
        };
        for &phase in &self.without {
            cluster = cluster.without(phase);
        }
        cluster = self.prefer.iter().fold(cluster, Cluster::prefer);
        let decisions = match &self.decisions {
            None => Vec::new(),
            Some(FileOr::File(path)) => {
                task.read(context, path, |path| read_decisions(path, session.input))?
            }
            Some(FileOr::Given(rows)) => {
                let decision = |(first, second, answer): &(String, String, serde_json::Value)| {
                    let answer = parse_answer(
                        &answer.as_str().map_or_else(|| answer.to_string(), String::from),
                    );
                    Ok((
                        first.clone(),
                        second.clone(),
                        answer.map_err(|problem| Error::Usage(format!("decisions: {problem}")))?,
                    ))
                };
                rows.iter().map(decision).collect::<Result<_, Error>>()?
            }
        };
        for (first, second, answer) in decisions {
            cluster = cluster.decide(first, second, answer);
        }
        Ok(if self.refit { cluster.refit() } else { cluster })
    }

    /// The gold standard, on worker 0.
    fn gold(&self, task: &mut Task, session: &SessionInfo<'_>) -> Result<Option<Gold>, InputError> {
        match &self.gold {
            None => Ok(None),
            Some(FileOr::Given(NamePairs(pairs))) => {
                Ok(session.context.is_leader().then(|| Gold::new(pairs.clone())))
            }
            Some(FileOr::File(path)) => {
                task.reads.push(path.clone());
                session.context.on_leader(|| read_gold(path, session.input).map(Gold::new))
            }
        }
    }

    fn sum_up(
        &self,
        worker: &mut GraphWorker,
        sink: &Sink,
        gold: Option<Gold>,
        input: &InputOptions,
    ) -> Result<Details, Error> {
        let context = &worker.context;
        let (lines, warnings) = context.wait(inspector(sink).summary(context.comm()));
        worker.warnings.extend(warnings);
        let threshold = inspector(sink).fitted_threshold();
        if !self.quiet {
            if let Some(threshold) = threshold {
                worker.messages.say(
                    "fit",
                    &format!(
                        "threshold {threshold}; --write-config gives the fields and their weights"
                    ),
                );
            }
            for phase in lines.chunk_by(|a, b| a.phase == b.phase) {
                worker.messages.say(phase[0].phase, &figures(phase));
            }
        }
        let mut details = Details::from_iter([("phases".into(), json!(lines))]);
        details.extend(threshold.map(|it| ("threshold".into(), json!(it))));
        // The reader of labels names the line of an entity with two clusters.
        let refuse = |entity| match &self.gold {
            Some(FileOr::File(path)) if let Err(error) = read_labels(path, input) => error.into(),
            _ => Error::Usage(format!("--gold: {entity} has two clusters; keep one")),
        };
        let quality = self.gold.as_ref().and_then(|_| score(context, sink, gold)).transpose();
        if let Some(quality) = context.agree(quality.map_err(refuse))? {
            let Quality { precision, recall, f1, labelled, absent } = quality;
            worker
                .messages
                .say("gold", &format!("precision {precision:.4}, recall {recall:.4}, F1 {f1:.4}"));
            if absent > 0 {
                worker.warnings.push(format!(
"{absent} of the {labelled} entities of --gold are not in the result, and count \
                     as missed; spell entities as `tripletide cluster` prints them"
));
            }
            details.insert("gold".into(), json!(quality));
        }
        Ok(details)
    }
}

pub(crate) fn inspector(sink: &Sink) -> &Inspector {
    sink.attachment().expect("a clustering attaches an inspector")
}

/// The figures of one phase, as a line for the user.
fn figures(lines: &[Line]) -> String {
    let figures = lines.iter().map(|line| Some(format!("{} {}", line.value?, line.measure)));
    let figures: Option<Vec<String>> = figures.collect();
    figures.map_or("off".into(), |figures| figures.join("; "))
}

/// All workers call this, and worker 0 has the gold standard.
fn score(
    context: &WorkerContext,
    sink: &Sink,
    mut gold: Option<Gold>,
) -> Option<Result<Quality, String>> {
    sink.read(context, None, |row| {
        let mut values = row.values();
        match (&mut gold, values.next(), values.next()) {
            (Some(gold), Some(Value::Text(entity)), Some(Value::Text(cluster))) => {
                gold.see(entity, cluster)
            }
            (Some(gold), Some(Value::Text(entity)), Some(Value::Integer(id))) => {
                gold.see(entity, &id.to_string())
            }
            _ => {}
        }
        ControlFlow::Continue(())
    });
    gold.map(Gold::quality)
}

/// With `guards_text`, a text that a spreadsheet would take for a formula or a quoted cell gets a `'` in front.
fn write(
    context: &WorkerContext,
    output_target: &OutputTarget,
    PartitionedTable { names, kinds, rows }: PartitionedTable,
    guards_text: bool,
) -> Result<(), Error> {
    let mut writer = output_target.open(context, Columns::new(names, kinds.clone(), 1));
    context.wait(rows.read(context.comm(), 1, |row| {
        let typed = |(value, kind)| match (value, kind) {
            (Value::Text(""), _) => Value::Missing,
            (Value::Text(text), &Kind::Float) => text.parse().map_or(Value::Missing, Value::Float),
            (Value::Text(text), &Kind::Integer) => {
                text.parse().map_or(Value::Missing, Value::Integer)
            }
            _ => value,
        };
        let guard = |(value, kind): (Value<'_>, &Kind)| match (value, kind) {
            (Value::Text(text), Kind::Text)
                if guards_text && (is_formula(text) || text.starts_with('"')) =>
            {
                Some(format!("'{text}"))
            }
            _ => None,
        };
        let cells = || row.values().skip(1).zip(&kinds);
        let guarded = Vec::from_iter(cells().map(guard));
        let values = cells()
            .zip(&guarded)
            .map(|(cell, guarded)| guarded.as_deref().map_or_else(|| typed(cell), Value::Text));
        writer.row(&Vec::from_iter(values))
    }));
    writer.commit(context)
}
