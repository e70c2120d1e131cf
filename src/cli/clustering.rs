//! The options of `tripletide cluster`, and what it tells besides the clusters.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;
use tripletide_cluster::{Cluster, Gold, Inspector, Line, Phase, Quality, Sheet};
use tripletide_engine::Link;
use tripletide_engine::table::{Sink, Value, read_texts};
use tripletide_loaders::write::{Target, header_line, row_line};
use tripletide_loaders::{InputError, read_labels, read_text};

use super::emit::{Form, check_format};
use super::job::Job;
use super::report::Extras;
use crate::error::Error;
use crate::feed::{Feed, from_leader};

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
    /// Write the fused record of each cluster to FILE, as TSV
    #[arg(long, value_name = "FILE")]
    representatives: Option<PathBuf>,
    /// Print no summary of the phases
    #[arg(short, long)]
    quiet: bool,
}

impl Clustering {
    pub fn complete(self, mut job: Job) -> Result<Job, Error> {
        check_format(self.representatives.as_deref(), "tsv")?;
        job.more_outputs.extend(self.representatives.clone());
        job.form = match job.output.output.as_deref() {
            Some(path) if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("nt")) => {
                Form::Links(SAME_AS)
            }
            None if !self.explain.is_empty() => Form::Hidden,
            _ => Form::Table,
        };
        let options = self.clone();
        let job = job.prepared_by(move |link| Ok(Arc::new(options.analysis(link)?)));
        Ok(job.followed_by(move |link| {
            let path = self.gold.as_deref().filter(|_| link.mesh().index() == 0);
            let gold = link.agree(path.map(read_labels).transpose())?.map(Gold::new);
            let options = self.clone();
            Ok(Box::new(move |feed, sink| options.tell(feed, sink, gold)))
        }))
    }

    fn analysis(&self, link: &Link) -> Result<Cluster, InputError> {
        let read = |path: &Path| {
            Cluster::from_toml(&from_leader(link, || read_text(path))?).map_err(|fault| {
                InputError::new(&path.display().to_string(), Some(fault.line), fault.message)
            })
        };
        let cluster = self.config.as_deref().map(read).transpose()?.unwrap_or_default();
        let cluster = self.without.iter().copied().fold(cluster, Cluster::without);
        let shows_values = self.representatives.is_some() || !self.explain.is_empty();
        Ok(if shows_values { cluster.keeping_spellings() } else { cluster })
    }

    fn tell(&self, feed: &mut Feed, sink: &Sink, gold: Option<Gold>) -> Result<Extras, Error> {
        let inspector: &Inspector = sink.attachment().expect("a clustering attaches an inspector");
        let (link, mesh, mut extras) = (&feed.link, feed.link.mesh(), Extras::new());
        if let [a, b] = &self.explain[..] {
            let sheet = link.wait(inspector.explain(mesh, [a, b])).map_err(Error::Run)?;
            let written = if mesh.index() == 0 { print(&sheet) } else { Ok(()) };
            link.agree(written.map_err(|error| Error::output(None, &error)))?;
        }
        if let Some(path) = &self.representatives {
            write_sorted(link, path, link.wait(inspector.representatives(mesh)))?;
        }
        let (lines, warnings) = link.wait(inspector.summary(mesh));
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
        Ok(extras)
    }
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

fn print(Sheet { columns, cells }: &Sheet) -> io::Result<()> {
    let (mut lines, cells) =
        (Vec::new(), cells.iter().map(String::from_utf8_lossy).collect::<Vec<_>>());
    header_line(columns.iter().map(String::as_str), &mut lines);
    for row in cells.chunks(columns.len()) {
        row_line(row.iter().map(|cell| Value::Text(cell)), &mut lines);
    }
    io::stdout().write_all(&lines)
}

fn write_sorted(link: &Link, path: &Path, Sheet { columns, cells }: Sheet) -> Result<(), Error> {
    let failed = |error| Error::output(Some(path), &error);
    let create = (link.mesh().index() == 0).then(|| Target::create(Some(path))).transpose();
    let (mut target, mut line) = (link.agree(create.map_err(failed))?, Vec::new());
    let mut write = |line: &[u8]| target.as_mut().map_or(Ok(()), |target| target.write_all(line));
    header_line(columns.iter().map(String::as_str), &mut line);
    let mut written = write(&line);
    link.wait(read_texts(link.mesh(), columns.len(), cells, |row| {
        line.clear();
        row_line(row.values(), &mut line);
        written = std::mem::replace(&mut written, Ok(())).and_then(|()| write(&line));
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }));
    link.agree(written.and_then(|()| target.map_or(Ok(()), Target::commit)).map_err(failed))
}
