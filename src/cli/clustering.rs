//! The options of `tripletide cluster`, and what it tells besides the clusters.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;
use tripletide_cluster::{Cluster, Gold, Inspector, Line, Phase, Quality, Sheet};
use tripletide_engine::Link;
use tripletide_engine::table::{AsTriples, Kind, Sink, Value};
use tripletide_loaders::write::Columns;
use tripletide_loaders::{InputError, display_name, read_labels, read_text};

use super::job::{Job, Task};
use super::outlet::Outlet;
use super::stats::Extras;
use crate::error::Error;
use crate::feed::Feed;

const SAME_AS: &str = "http://www.w3.org/2002/07/owl#sameAs";

#[derive(Clone, clap::Args)]
pub struct Clustering {
    /// Sources, fields, measures and thresholds, as TOML [default: labels, types and positions]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Switch a phase off; repeatable
    #[arg(long, value_enum, value_name = "PHASE", value_delimiter = ',')]
    without: Vec<Phase>,
    /// Print precision, recall and F1 against FILE, which has an entity and its cluster on each line
    #[arg(long, value_name = "FILE")]
    gold: Option<PathBuf>,
    /// Print why two entities are together or apart; the clusters are then written only with -o
    #[arg(long, num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set)]
    explain: Vec<String>,
    /// Write the fused record of each cluster to FILE, in the format of its extension
    #[arg(long, value_name = "FILE")]
    representatives: Option<PathBuf>,
    /// Print no summary of the phases
    #[arg(short, long)]
    quiet: bool,
}

impl Clustering {
    pub fn complete(self, mut job: Job) -> Result<Job, Error> {
        let fused =
            self.representatives.as_deref().map(|path| job.output.side_outlet(path)).transpose()?;
        let explanation = match job.output.output {
            _ if self.explain.is_empty() => None,
            Some(_) => Some(Outlet::file(Path::new("-"))),
            None => Some(job.output.outlet()?),
        };
        job.outlets.extend(fused.iter().chain(&explanation).cloned());
        job.has_table = self.explain.is_empty() || job.output.output.is_some();
        Ok(job.prepared_by(move |link, input| {
            let analysis = self.analysis(link)?;
            let read = || self.gold.as_deref().map(|path| read_labels(path, input)).transpose();
            let gold = link.on_leader(read)?.flatten().map(Gold::new);
            let (options, explanation, fused) = (self.clone(), explanation.clone(), fused.clone());
            let epilogue = move |feed: &mut Feed, sinks: &[Sink]| {
                let (link, inspector) = (&feed.link, inspector(&sinks[0]));
                if let (Some(outlet), [a, b]) = (explanation, &options.explain[..]) {
                    write(
                        link,
                        &outlet,
                        link.wait(inspector.explain(link.mesh(), [a, b])).map_err(Error::Run)?,
                    )?;
                }
                if let Some(outlet) = fused {
                    write(link, &outlet, link.wait(inspector.representatives(link.mesh())))?;
                }
                Ok(options.sum_up(feed, &sinks[0], gold))
            };
            Ok(Task {
                analyses: vec![Arc::new(analysis)],
                epilogue: Some(Box::new(epilogue)),
                as_triples: AsTriples::Link(SAME_AS),
            })
        }))
    }

    fn analysis(&self, link: &Link) -> Result<Cluster, InputError> {
        let read = |path: &Path| {
            Cluster::from_toml(&link.share(|| read_text(path))?).map_err(|fault| {
                InputError::new(&display_name(path), Some(fault.line), fault.message)
            })
        };
        let cluster = self.config.as_deref().map(read).transpose()?.unwrap_or_default();
        let cluster = self.without.iter().copied().fold(cluster, Cluster::without);
        let shows_values = self.representatives.is_some() || !self.explain.is_empty();
        Ok(if shows_values { cluster.keeping_spellings() } else { cluster })
    }

    fn sum_up(&self, feed: &mut Feed, sink: &Sink, gold: Option<Gold>) -> Extras {
        let (link, mesh, mut extras) = (&feed.link, feed.link.mesh(), Extras::new());
        let (lines, warnings) = link.wait(inspector(sink).summary(mesh));
        feed.warnings.extend(warnings);
        if mesh.index() == 0 && !self.quiet {
            lines.chunk_by(|a, b| a.phase == b.phase).for_each(say_phase);
        }
        extras.insert("phases".into(), json!(lines));
        if let Some(quality) = self.gold.as_ref().and_then(|_| score(link, sink, gold)) {
            let Quality { precision, recall, f1, labelled, absent } = quality;
            super::say(
                "gold",
                &format!("precision {precision:.4}, recall {recall:.4}, F1 {f1:.4}"),
            );
            if absent > 0 {
                feed.warnings.push(format!(
                    "{absent} of the {labelled} entities of --gold are not in the result, and count \
                     as missed; spell entities as `tripletide cluster` prints them"
                ));
            }
            extras.insert("gold".into(), json!(quality));
        }
        extras
    }
}

fn inspector(sink: &Sink) -> &Inspector {
    sink.attachment().expect("a clustering attaches an inspector")
}

fn say_phase(lines: &[Line]) {
    let figures = lines.iter().map(|line| Some(format!("{} {}", line.value?, line.measure)));
    let figures: Option<Vec<String>> = figures.collect();
    super::say(lines[0].phase, &figures.map_or("off".into(), |figures| figures.join("; ")));
}

/// All workers call this, and worker 0 has the gold standard.
fn score(link: &Link, sink: &Sink, mut gold: Option<Gold>) -> Option<Quality> {
    sink.read(link, None, |row| {
        let mut values = row.values();
        if let (Some(gold), Some(Value::Text(entity)), Some(Value::Text(cluster))) =
            (&mut gold, values.next(), values.next())
        {
            gold.see(entity, cluster);
        }
        ControlFlow::Continue(())
    });
    gold.map(Gold::quality)
}

fn write(link: &Link, outlet: &Outlet, Sheet { names, kinds, rows }: Sheet) -> Result<(), Error> {
    let mut spout = outlet.open(link, Columns::new(names, kinds.clone(), 1));
    link.wait(rows.read(link.mesh(), 1, |row| {
        let typed = |(value, kind)| match (value, kind) {
            (Value::Text(""), _) => Value::Missing,
            (Value::Text(text), &Kind::Float) => text.parse().map_or(Value::Missing, Value::Float),
            (Value::Text(text), &Kind::Integer) => {
                text.parse().map_or(Value::Missing, Value::Integer)
            }
            _ => value,
        };
        spout.row(&row.values().skip(1).zip(&kinds).map(typed).collect::<Vec<_>>())
    }));
    spout.commit(link)
}
