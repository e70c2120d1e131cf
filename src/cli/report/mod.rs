//! `tripletide report`: one page about a graph, which needs no network and runs no script.

mod drawing;
mod facts;
mod page;

use std::io::Write;
use std::path::Path;

use tripletide_loaders::PACKED;
use tripletide_loaders::write::{OutputFormat, Target};

use super::job::{Job, Task};
use super::outlet::{Outlet, write_file};
use super::stats::Extras;
use crate::error::Error;
use crate::feed::Feed;
use facts::Facts;

#[derive(clap::Args)]
pub struct Report {
    /// The heading of the page [default: the names of the inputs]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
}

impl Report {
    pub fn complete(self, job: Job) -> Result<Job, Error> {
        let mut job = job.without_table("report")?;
        let path = job.output.output.clone();
        let names_table =
            path.as_deref().is_some_and(|path| matches!(OutputFormat::of(path), Ok(Some(_))));
        let is_packed =
            |path: &Path| PACKED.iter().any(|end| path.to_string_lossy().ends_with(end));
        if names_table
            || path.as_deref().is_some_and(is_packed)
            || job.output.output_format.is_some()
        {
            return Err(Error::Usage("a report is a web page; name the file .html".into()));
        }
        job.outlets.extend(path.as_deref().map(Outlet::file));
        let names = job.setup.files.iter().map(|(path, _)| path);
        let names = names.chain(job.setup.state.iter().filter(|_| job.setup.files.is_empty())).map(
            |path| {
                let name = tripletide_loaders::display_name(path);
                Path::new(&name)
                    .file_name()
                    .map_or(name.clone(), |last| last.to_string_lossy().into())
            },
        );
        let names: Vec<String> = names.collect();
        let title = self.title.unwrap_or_else(|| match &names[..] {
            [first, _, _, _, ..] => format!("{first} and {} more", names.len() - 1),
            _ => names.join(", "),
        });
        Ok(job.prepared_by(move |_, _| {
            let (title, path) = (title.clone(), path.clone());
            let write = move |feed: &mut Feed, sinks: &[_]| {
                let facts = Facts::gather(feed, sinks);
                let page = |to: &mut Target| to.write_all(page::render(&title, &facts).as_bytes());
                feed.link.on_leader(|| write_file(path.as_deref(), page)).map(|_| Extras::new())
            };
            Ok(Task { analyses: Facts::analyses(), epilogue: Some(Box::new(write)), link: None })
        }))
    }
}
