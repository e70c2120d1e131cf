//! Options from a map of names and values, as Python's keywords, TOML and JSON give them.
//!
//! An option's keyword is its flag without the leading dashes, and with `_` in place of `-`.

use clap::{Args, Subcommand};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::Spec;
use crate::Error;

impl Spec {
    /// The analysis called `command`, with the options that `keywords` name. All others have their defaults.
    ///
    /// ```
    /// let keywords = serde_json::from_str(r#"{"damping": 0.9, "weight": {"rdf:type": 0.1}}"#)?;
    /// let spec = tripletide::Spec::from_keywords("pagerank", keywords)?;
    /// assert!(matches!(spec, tripletide::Spec::Pagerank(options) if options.damping == 0.9));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_keywords(command: &str, mut keywords: Map<String, Value>) -> Result<Self, Error> {
        let all = Self::augment_subcommands(clap::Command::new(""));
        let Some(declared) = all.find_subcommand(command) else {
            let known = Vec::from_iter(all.get_subcommands().map(clap::Command::get_name));
            return Err(Error::Usage(format!(
                "there is no analysis `{command}`; use one of {}",
                known.join(", ")
            )));
        };
        check_names(declared, &keywords)?;
        keywords.insert("command".into(), command.into());
        deserialize(keywords)
    }
}

/// Options such as [`SessionOptions`](crate::SessionOptions), of which `keywords` name some. All others have their defaults.
pub fn from_keywords<T: Args + DeserializeOwned>(keywords: Map<String, Value>) -> Result<T, Error> {
    check_names(&T::augment_args(clap::Command::new("")), &keywords)?;
    deserialize(keywords)
}

/// Removes from `keywords` those that are options of `T`, and returns them.
pub(crate) fn take_keywords<T: Args>(keywords: &mut Map<String, Value>) -> Map<String, Value> {
    let declared = T::augment_args(clap::Command::new(""));
    let names =
        declared.get_arguments().filter_map(clap::Arg::get_long).map(|flag| flag.replace('-', "_"));
    names.filter_map(|name| keywords.remove_entry(&name)).collect()
}

/// Serde would pass over an unknown key in a struct that has flattened fields.
fn check_names(declared: &clap::Command, keywords: &Map<String, Value>) -> Result<(), Error> {
    let flags = declared.get_arguments().filter_map(clap::Arg::get_long);
    let known = Vec::from_iter(flags.map(|flag| flag.replace('-', "_")));
    match keywords.keys().find(|name| !known.contains(name)) {
        Some(name) => Err(Error::Usage(format!(
            "there is no option `{name}`; use one of: {}",
            known.join(", ")
        ))),
        None => Ok(()),
    }
}

fn deserialize<T: DeserializeOwned>(keywords: Map<String, Value>) -> Result<T, Error> {
    let attempt =
        |keywords| T::deserialize(Value::Object(keywords)).map_err(|error| error.to_string());
    attempt(keywords.clone()).map_err(|problem| {
        // Serde does not say which key has the wrong value. It is one without which the error is gone.
        let is_culprit = |name: &&String| {
            let mut others = keywords.clone();
            others.remove(*name);
            attempt(others).err().is_none_or(|other| other != problem)
        };
        let mut names = keywords.keys().filter(|name| *name != "command");
        Error::Usage(match names.find(is_culprit) {
            Some(name) => format!("{name}: {problem}"),
            None => problem.replace("missing field", "give the option"),
        })
    })
}

#[cfg(test)]
mod tests {
    use clap::FromArgMatches;

    use super::*;
    use crate::{OutputOptions, SessionOptions, Subgraph};

    /// A value that differs from the default of `option`, as it is typed and as a keyword gives it.
    fn example(option: &clap::Arg) -> (Vec<String>, Value) {
        let flag = format!("--{}", option.get_long().unwrap());
        let name = option.get_value_names().map_or("", |names| names[0].as_str());
        let text = match (option.get_possible_values().last(), name) {
            _ if !option.get_action().takes_values() => return (vec![flag], true.into()),
            (_, "BOOL") => return (vec![flag], true.into()),
            (_, "A") => return (vec![flag, "a".into(), "b".into()], vec!["a", "b"].into()),
            (Some(choice), _) => choice.get_name().to_owned(),
            (_, "IRI=W" | "URL=FILE") => "u:p=2".into(),
            (_, "ROLE=COLUMN") => "source=a,target=b".into(),
            (_, "C") => ";".into(),
            (_, "N" | "K" | "D" | "U" | "R" | "T" | "I" | "SECONDS" | "SHARE") => {
                return (vec![flag, "7".into()], 7.into());
            }
            _ => "x".into(),
        };
        (vec![flag, text.clone()], text.into())
    }

    /// Each option of `command` must give the same through clap and through serde, and survive the way to another process.
    fn compare<T: serde::Serialize + DeserializeOwned>(
        command: &clap::Command,
        from_flags: impl Fn(Vec<String>) -> T,
        from_keywords: impl Fn(Map<String, Value>) -> T,
    ) {
        let required =
            Vec::from_iter(command.get_arguments().filter(|option| option.is_required_set()));
        for option in command.get_arguments() {
            let mut flags = vec![command.get_name().to_owned()];
            let mut keywords = Map::new();
            for given in required.iter().copied().filter(|other| *other != option).chain([option]) {
                let (typed, value) = example(given);
                flags.extend(typed);
                keywords.insert(given.get_long().unwrap().replace('-', "_"), value);
            }
            let expected = serde_json::to_string(&from_flags(flags.clone())).unwrap();
            let sent: T = serde_json::from_str(&expected).unwrap();
            for found in [from_keywords(keywords), sent] {
                assert_eq!(serde_json::to_string(&found).unwrap(), expected, "{flags:?}");
            }
        }
    }

    fn compare_options<T: Args + serde::Serialize + DeserializeOwned>() {
        let command = T::augment_args(clap::Command::new("x"));
        let parse = |flags| {
            T::from_arg_matches(&command.clone().try_get_matches_from(flags).unwrap()).unwrap()
        };
        compare(&command, parse, |keywords| from_keywords(keywords).unwrap());
    }

    #[test]
    fn every_option_means_the_same_as_a_flag_and_as_a_keyword() {
        let all = Spec::augment_subcommands(clap::Command::new("")).no_binary_name(true);
        for command in all.get_subcommands() {
            let parse = |flags| {
                Spec::from_arg_matches(&all.clone().try_get_matches_from(flags).unwrap()).unwrap()
            };
            compare(command, parse, |keywords| {
                Spec::from_keywords(command.get_name(), keywords).unwrap()
            });
        }
        compare_options::<SessionOptions>();
        compare_options::<OutputOptions>();
        compare_options::<Subgraph>();
        compare_options::<crate::RowOptions>();
    }

    #[test]
    fn an_error_names_its_option() {
        for (command, keywords, expected) in [
            ("pagerank", r#"{"damping": 0.5, "scale": "huge"}"#, "scale: unknown variant"),
            ("pagerank", r#"{"dumping": 0.5}"#, "no option `dumping`"),
            ("learn", r#"{"target": "u:p", "depth": "deep"}"#, "depth: invalid type"),
            ("distances", r#"{"weighted": true}"#, "give the option `source`"),
            ("ranks", "{}", "no analysis `ranks`"),
        ] {
            let error = Spec::from_keywords(command, serde_json::from_str(keywords).unwrap())
                .err()
                .unwrap();
            assert!(error.to_string().contains(expected), "{error}");
        }
    }
}
