//! The file of `--analyses`: TOML with a table for each analysis, which has its `command` and that command's options.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde::Deserialize;
use serde_json::{Map, Value};
use toml::Spanned;
use tripletide_loaders::{InputError, display_name, read_text};

use crate::{Attachment, Error, GraphOptions, OutputFormat, RowOptions, Spec};

/// The options of the command line, which hold for each analysis that does not set them.
pub(crate) struct Defaults {
    pub edges: GraphOptions,
    pub rows: RowOptions,
}

/// An analysis with the name that a user has given it.
pub(crate) struct NamedAnalysis {
    pub name: String,
    pub command: String,
    pub attachment: Attachment,
    /// The format of the file that `run` writes for it.
    pub format: Option<OutputFormat>,
}

impl NamedAnalysis {
    pub fn new(
        name: &str,
        keywords: Map<String, Value>,
        defaults: &Defaults,
    ) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Presentation {
            top: Option<usize>,
            output_format: Option<OutputFormat>,
        }
        let mut keywords = with_underscores(keywords);
        for (key, value) in serde_json::json!(defaults.rows).as_object().into_iter().flatten() {
            keywords.entry(key).or_insert_with(|| value.clone());
        }
        let Some(Value::String(command)) = keywords.remove("command") else {
            return Err(Error::Usage("say what to compute, as in command = \"pagerank\"".into()));
        };
        // The `top` of `similar` counts for each entity.
        let own = ["top", "output_format"]
            .into_iter()
            .skip(usize::from(command == "similar"))
            .filter_map(|key| keywords.remove_entry(key));
        let Presentation { top, output_format } = serde_json::from_value(own.collect())
            .map_err(|error| Error::Usage(format!("top or output_format: {error}")))?;
        let mut attachment =
            Attachment::from_keywords(&command, keywords, &defaults.edges)?.named(name);
        attachment.check_name()?;
        attachment.top = top;
        Ok(Self { name: name.into(), command, attachment, format: output_format })
    }

    /// As [`Self::new`], for a client of the server, who must not make it read or write a file or a URL.
    pub fn of_client(
        name: &str,
        keywords: Map<String, Value>,
        defaults: &Defaults,
    ) -> Result<Self, Error> {
        let keywords = with_underscores(keywords);
        let all = Spec::augment_subcommands(clap::Command::new(""));
        let declared = keywords
            .get("command")
            .and_then(Value::as_str)
            .and_then(|command| all.find_subcommand(command));
        for option in declared.into_iter().flat_map(clap::Command::get_arguments) {
            let key = option.get_long().unwrap_or_default().replace('-', "_");
            if keywords.get(&key).is_some_and(|value| reaches_files(option, value)) {
                return Err(Error::Usage(format!(
                    "a request cannot name a file or print, as `{key}` would; give the content itself, or put the analysis in the file of --analyses"
                )));
            }
        }
        Self::new(name, keywords, defaults)
    }

    /// Fails if the analysis only writes files.
    pub fn check_has_rows(&self) -> Result<(), Error> {
        if ["report", "tables"].contains(&&*self.command) {
            return Err(Error::Usage(format!(
                "{}: `{}` has no rows; leave it to `tripletide run`",
                self.name, self.command
            )));
        }
        Ok(())
    }
}

fn with_underscores(keywords: Map<String, Value>) -> Map<String, Value> {
    keywords.into_iter().map(|(key, value)| (key.replace('-', "_"), value)).collect()
}

/// Whether `value` makes `option` use a file. An option that takes a file or its content takes a string as a path.
fn reaches_files(option: &clap::Arg, value: &Value) -> bool {
    let takes_file = option.get_value_names().unwrap_or_default().iter().any(|name| name == "FILE");
    let is_path = option.get_value_parser().type_id() == TypeId::of::<PathBuf>();
    is_path || (takes_file && value.is_string()) || option.get_long() == Some("explain")
}

/// The analyses of the file at `path`, in its order.
pub(crate) fn read_analyses(path: &Path, defaults: &Defaults) -> Result<Vec<NamedAnalysis>, Error> {
    let text = read_text(path)?;
    let fault = |offset: usize, message: String| {
        let line = text.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count() + 1;
        Error::from(InputError::new(&display_name(path), Some(line as u64), message))
    };
    let tables: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        fault(
            error.span().map_or(0, |span| span.start),
            format!("{}; write the file as TOML", error.message().trim()),
        )
    })?;
    let mut tables = Vec::from_iter(tables);
    tables.sort_by_key(|(name, _)| name.span().start);
    if tables.is_empty() {
        return Err(fault(
            0,
            "it has no analysis; add a table such as [ranks] with command = \"pagerank\"".into(),
        ));
    }
    let analysis = |(name, table): (Spanned<String>, Value)| {
        let offset = name.span().start;
        let Value::Object(keywords) = table else {
            return Err(fault(
                offset,
                format!("{name} is outside any analysis; put it below a line such as [ranks]"),
            ));
        };
        NamedAnalysis::new(name.get_ref(), keywords, defaults)
            .map_err(|error| fault(offset, format!("[{name}]: {error}")))
    };
    tables.into_iter().map(analysis).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An option can hold a path only if it is parsed from an `OsString`, and so takes bytes that are not UTF-8.
    #[test]
    #[cfg(unix)]
    fn a_client_can_give_no_option_that_holds_a_path() {
        use std::os::unix::ffi::OsStringExt;
        let defaults = Defaults { edges: GraphOptions::default(), rows: RowOptions::default() };
        let mut count = 0;
        for command in Spec::augment_subcommands(clap::Command::new("")).get_subcommands() {
            for option in command.get_arguments() {
                let flag = option.get_long().unwrap();
                let alone = clap::Command::new("")
                    .arg(clap::Arg::new("it").value_parser(option.get_value_parser().clone()));
                if alone
                    .try_get_matches_from(["".into(), std::ffi::OsString::from_vec(vec![255])])
                    .is_err()
                {
                    continue;
                }
                count += 1;
                let as_bytes = serde_json::json!({"Unix": [120]});
                for value in [Value::from("x"), as_bytes] {
                    let keywords = Map::from_iter([
                        ("command".into(), command.get_name().into()),
                        (flag.into(), value.clone()),
                    ]);
                    // Without a string, an option that takes a file or its content has been given the content.
                    let is_content = !value.is_string()
                        && option.get_value_parser().type_id() != TypeId::of::<PathBuf>();
                    let refusal = NamedAnalysis::of_client("a", keywords, &defaults)
                        .err()
                        .map(|error| error.to_string());
                    assert!(
                        is_content || refusal.is_some_and(|it| it.contains("cannot name a file")),
                        "{flag}"
                    );
                }
            }
        }
        assert!(count > 15, "{count}");
    }
}
