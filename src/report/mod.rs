//! `tripletide report`: one page about a graph, which needs no network and runs no script.

pub(crate) mod clusters;
mod drawing;
mod facts;
mod page;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tripletide_loaders::write::{OutputFormat, Target};
use tripletide_loaders::{COMPRESSION_EXTENSIONS, Role, display_name};

use crate::ingest::{Action, Setup};
use crate::output::{OutputTarget, write_file};
use crate::spec::clustering::inspector;
use crate::spec::{Details, Render, SessionInfo, Task};
use crate::{Cluster, Error};
use facts::Facts;

/// The style sheet of the page.
pub(crate) const STYLE: &str = include_str!("style.css");

/// The options of `tripletide report`. Give them to [`Session::write`](crate::Session::write).
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Report {
    /// The heading of the page [default: the names of the inputs]
    #[arg(long, value_name = "TEXT")]
    pub title: Option<String>,
    /// Also cluster the entities, and show the sizes of the clusters, the scores and the largest clusters
    #[arg(long)]
    pub clusters: bool,
}

pub(crate) fn prepare(
    options: Report,
    task: &mut Task,
    session: &SessionInfo<'_>,
) -> Result<(), Error> {
    task.analyses = Facts::analyses();
    let count = task.analyses.len();
    if options.clusters {
        task.analyses.push(Arc::new(Cluster::default()));
    }
    let title = options.title.unwrap_or_else(|| title(session.setup));
    let render: Rc<Render> = Rc::new(move |worker, graph, sinks| {
        let (sinks, clustering) = sinks.split_at(count);
        let overview = |sink| worker.context.wait(inspector(sink).overview(worker.context.comm()));
        let clusters = clustering.first().map(|sink| clusters::section(&overview(sink)));
        page::render(&title, &Facts::gather(worker, graph, sinks), &clusters.unwrap_or_default())
    });
    if session.setup.is_served {
        task.page = Some(render);
        return Ok(());
    }
    let output = task.output_for_epilogue("report")?;
    let path = output.output;
    let names_table = |path: &Path| matches!(OutputFormat::of(path), Ok(Some(_)));
    let is_packed = |path: &Path| {
        COMPRESSION_EXTENSIONS.iter().any(|end| path.to_string_lossy().ends_with(end))
    };
    if output.output_format.is_some()
        || path.as_deref().is_some_and(|path| names_table(path) || is_packed(path))
    {
        return Err(Error::Usage("a report is a web page; name the file .html".into()));
    }
    task.side_outputs.extend(path.as_deref().map(OutputTarget::file));
    task.epilogue = Some(Box::new(move |worker, graph, sinks| {
        let text = render(worker, graph, sinks);
        let page = |to: &mut Target| to.write_all(text.as_bytes());
        worker.context.on_leader(|| write_file(path.as_deref(), page))?;
        Ok(Details::new())
    }));
    Ok(())
}

/// The default title: the name of the last `--replace` file, or else of the inputs, or else of the
/// state.
pub(crate) fn title(setup: &Setup) -> String {
    let release = setup.changes.iter().rfind(|(kind, _)| *kind == Action::Replace);
    let inputs = setup.files.iter().filter(|(_, role)| *role == Role::Add).map(|it| &it.0);
    let paths: Vec<_> = release.map_or_else(|| inputs.collect(), |(_, path)| vec![path]);
    let name = |path: &PathBuf| {
        let name = display_name(path);
        Path::new(&name).file_name().map_or(name.clone(), |last| last.to_string_lossy().into())
    };
    let names: Vec<String> = paths.into_iter().map(name).collect();
    match &names[..] {
        [] => setup.options.state.as_ref().map(name).unwrap_or_default(),
        [first, _, _, _, ..] => format!("{first} and {} more", names.len() - 1),
        _ => names.join(", "),
    }
}
