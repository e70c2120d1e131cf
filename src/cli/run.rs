//! `tripletide run`: several analyses on one load, one feed and one state, with a file for each.

use std::path::{Path, PathBuf};

use tripletide_loaders::url;

use super::args::Invocation;
use crate::session::is_child;
use crate::spec::NamedAnalysis;
use crate::{Attachment, Error, OutputOptions};

#[derive(clap::Args)]
pub struct Run {
    /// TOML with a table for each analysis: its `command`, and that command's options
    #[arg(long, value_name = "FILE")]
    analyses: PathBuf,
}

impl Run {
    pub fn run(self, invocation: Invocation, output: &OutputOptions) -> Result<(), Error> {
        let Some(folder) = output.output.as_deref().filter(|path| *path != Path::new("-")) else {
            return Err(Error::Usage(
                "`run` writes a file for each analysis; name their folder with -o DIR/".into(),
            ));
        };
        let analyses = invocation.analyses(Some(&self.analyses))?;
        if url(folder).is_none() && !is_child() {
            std::fs::create_dir_all(folder).map_err(|error| Error::output(Some(folder), &error))?;
        }
        invocation.run(
            analyses.into_iter().map(|analysis| with_output(analysis, folder, output)).collect(),
        )
    }
}

/// The analysis with its file in `folder`. `shared` has the options of the command line.
fn with_output(
    NamedAnalysis { name, command, attachment, format }: NamedAnalysis,
    folder: &Path,
    shared: &OutputOptions,
) -> Attachment {
    let format = format.or(shared.output_format);
    let (file, output_format) = match &*command {
        "report" => (format!("{name}.html"), None),
        "tables" => (format!("{name}/"), format),
        _ => (format!("{name}.{}", format.unwrap_or_default().extension()), format),
    };
    let top = attachment.top.or(shared.top);
    attachment.output(OutputOptions {
        output: Some(folder.join(file)),
        output_format,
        top,
        ..shared.clone()
    })
}
