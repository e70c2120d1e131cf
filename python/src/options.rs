//! Describes the options, from which Python makes its signatures, its help and its stubs.

use pyo3::prelude::*;
use serde_json::{Map, Value, json};
use tripletide::clap::{Arg, ArgAction, Args, Command, Subcommand};
use tripletide::{OutputOptions, RowOptions, SessionOptions, Spec, Subgraph};

/// JSON with the options of a `graph`, a `subgraph` and an `output`, and the `about` and the `options` of each of the `analyses`.
#[pyfunction]
pub fn options() -> String {
    let all = Spec::augment_subcommands(Command::new(""));
    let analysis = |command: &Command| {
        let about = command.get_about().map(ToString::to_string);
        (
            command.get_name().to_owned(),
            json!({"about": about, "options": describe_all(&RowOptions::augment_args(command.clone()))}),
        )
    };
    let described = json!({
        "graph": describe_all(&SessionOptions::augment_args(Command::new(""))),
        "subgraph": describe_all(&Subgraph::augment_args(Command::new(""))),
        "output": describe_all(&OutputOptions::augment_args(Command::new(""))),
        "analyses": Map::from_iter(all.get_subcommands().map(analysis)),
    });
    described.to_string()
}

fn describe_all(command: &Command) -> Value {
    command.get_arguments().map(describe).collect()
}

fn describe(arg: &Arg) -> Value {
    json!({
        "flag": arg.get_long(),
        "help": arg.get_help().map(ToString::to_string),
        "values": Vec::from_iter(arg.get_value_names().unwrap_or_default().iter().map(ToString::to_string)),
        "choices": Vec::from_iter(arg.get_possible_values().iter().map(|value| value.get_name())),
        "default": arg.get_default_values().first().map(|value| value.to_string_lossy()),
        "is_switch": matches!(arg.get_action(), ArgAction::SetTrue),
        "is_repeated": matches!(arg.get_action(), ArgAction::Append),
    })
}
