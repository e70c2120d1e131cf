//! The commands of `tripletide`: one for each [`Spec`], those that run several, and a few tools that analyse no graph.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, FromArgMatches, Subcommand};

use super::args::{self, Invocation};
use super::extract::Extract;
use super::generate::Generate;
use super::run::Run;
use super::serve::Serve;
use crate::{Attachment, Error, Spec};

#[derive(Subcommand)]
enum Tool {
    /// Run several analyses on one load, one feed and one state
    #[command(
        after_help = "Example:\n  tripletide run dump.nt.gz --analyses analyses.toml -o results/"
    )]
    Run(Run),
    /// Keep a graph and its analyses live, for other programs over HTTP
    #[command(
        after_help = "Queries are cancelled after 30 seconds or 5 million rows, unless --query-timeout or --max-rows is given.\n\nExample:\n  tripletide serve dump.nt.gz --analyses analyses.toml --state kg"
    )]
    Serve(Serve),
    /// Fetch the whole result of a query from a SPARQL endpoint
    #[command(
        after_help = "Example:\n  tripletide extract https://dbpedia.org/sparql --query films.rq -o films.nt"
    )]
    Extract(Extract),
    /// Write a synthetic graph as N-Triples
    #[command(
        subcommand,
        after_help = "Example:\n  tripletide generate kronecker --scale 16 -o graph.nt"
    )]
    Generate(Generate),
    /// Write a script that completes commands and options in a shell
    #[command(after_help = "Example:\n  source <(tripletide completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

const ANALYSES: &str = "analyses";

/// All commands with all their options.
pub fn command() -> clap::Command {
    let analyses = Spec::augment_subcommands(clap::Command::new("tripletide"))
        .mut_subcommands(|command| {
    let results = Arg::new(ANALYSES).long(ANALYSES).value_name("FILE").value_parser(clap::value_parser!(PathBuf));
    let help = "Analyses whose results the query can read, each as the graph <urn:tripletide:NAME>";
    let is_query = command.get_name() == "query";
    args::with_shared_args(command.args(is_query.then(|| results.help(help))))
});
    let with_session = |command: clap::Command| match command.get_name() {
        "run" => args::with_shared_args(command),
        "serve" => args::with_args(command, |it| it),
        _ => command,
    };
    Tool::augment_subcommands(analyses)
        .mut_subcommands(with_session)
        .about("Graph analytics on RDF and edge lists, kept up to date as triples change")
        .long_about(None)
        .version(env!("CARGO_PKG_VERSION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
}

/// Does what the `matches` of [`command`] ask for. A `launcher` starts this command line again.
pub fn run(matches: &ArgMatches, launcher: Option<Vec<OsString>>) -> Result<(), Error> {
    let (name, own) = matches.subcommand().expect("clap requires a command");
    if Spec::has_subcommand(name) {
        let spec = Spec::from_arg_matches(matches).unwrap_or_else(|error| error.exit());
        return run_analysis(spec, own, Invocation::new(own, launcher));
    }
    match Tool::from_arg_matches(matches).unwrap_or_else(|error| error.exit()) {
        Tool::Run(run) => run.run(Invocation::new(own, launcher), &args::output_options(own)),
        Tool::Serve(serve) => serve.run(Invocation::new(own, launcher)),
        Tool::Extract(extract) => extract.run(),
        Tool::Generate(generate) => generate.run(),
        Tool::Completions { shell } => print_completions(shell),
    }
}

fn run_analysis(spec: Spec, matches: &ArgMatches, mut invocation: Invocation) -> Result<(), Error> {
    let mut rows = invocation.rows;
    let is_tolerance_given = spec.tolerance().is_some()
        && matches.value_source("tolerance") == Some(ValueSource::CommandLine);
    rows.min_change = rows.min_change.or(spec.default_min_change(is_tolerance_given));
    let own = Attachment::from(spec).rows(rows).output(args::output_options(matches));
    // Labels are asked for the query, and not for the results that it reads.
    invocation.rows.with_labels = false;
    let others = invocation
        .analyses(matches.try_get_one::<PathBuf>(ANALYSES).ok().flatten().map(PathBuf::as_path))?;
    let others =
        others.into_iter().filter(|it| it.check_has_rows().is_ok()).map(|it| it.attachment);
    invocation.run([own].into_iter().chain(others).collect())
}

fn print_completions(shell: clap_complete::Shell) -> Result<(), Error> {
    // The generator panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command(), "tripletide", &mut script);
    std::io::stdout().write_all(&script).map_err(|error| Error::output(None, &error))
}

#[cfg(test)]
mod tests {
    use tripletide_engine::distinct;

    /// Clap checks this only where it is built with debug assertions, which it is not here.
    #[test]
    fn no_command_has_two_options_of_one_name() {
        for command in super::command().get_subcommands() {
            let options = || command.get_arguments();
            let ids = options().map(|option| option.get_id().to_string());
            let longs = options().filter_map(|option| Some(format!("--{}", option.get_long()?)));
            let shorts = options().filter_map(|option| Some(format!("-{}", option.get_short()?)));
            let groups = command.get_groups().map(|group| group.get_id().to_string());
            let names = Vec::from_iter(ids.chain(longs).chain(shorts).chain(groups));
            assert_eq!(
                distinct(names.clone()).len(),
                names.len(),
                "{}: {names:?}",
                command.get_name()
            );
        }
    }
}
