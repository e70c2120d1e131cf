//! The flags that every analysis takes, and their way into a session.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, Args, FromArgMatches};

use crate::session::is_child;
use crate::spec::{Defaults, NamedAnalysis, read_analyses};
use crate::{
    Action, Attachment, Builder, DefaultGraph, Error, Job, OutputOptions, RowOptions, Session,
    SessionOptions, Subgraph,
};

/// The heading of the few shared options that `-h` shows. `--help` shows all.
const COMMON: &str = "Common options";

#[derive(Args)]
struct SharedArgs {
    /// Files, folders, patterns, URLs, or - for standard input; together they are one graph
    #[arg(value_name = "INPUT", required_unless_present = "state")]
    inputs: Vec<PathBuf>,
    #[command(flatten, next_help_heading = "Output")]
    rows: RowOptions,
    /// Write counts, times and peak memory to FILE, as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Show no progress on a terminal
    #[arg(long)]
    no_progress: bool,
    #[command(flatten, next_help_heading = "Changes (repeatable, applied in order)")]
    changes: ChangeArgs,
    #[command(flatten)]
    session: SessionOptions,
}

#[derive(Args)]
struct ChangeArgs {
    /// Add the triples of FILE, as one epoch; repeatable
    #[arg(long, value_name = "FILE", help_heading = COMMON)]
    add: Vec<PathBuf>,
    /// Remove the triples of FILE, as one epoch; repeatable
    #[arg(long, value_name = "FILE", help_heading = COMMON)]
    remove: Vec<PathBuf>,
    /// Apply an RDF Patch, or a folder of patches or changesets, one epoch for each transaction; - is standard input
    #[arg(long, value_name = "FILE")]
    changes: Vec<PathBuf>,
    /// Make FILE the whole graph, as one epoch that applies only the difference
    #[arg(long, value_name = "FILE")]
    replace: Vec<PathBuf>,
    /// Apply the SPARQL update in FILE, or given as text, as one epoch
    #[arg(long, value_name = "FILE")]
    update: Vec<PathBuf>,
    /// Keep waiting for more of the last --changes, until Ctrl-C
    #[arg(long, requires = "changes")]
    follow: bool,
}

impl ChangeArgs {
    /// The changes in the order of the command line.
    fn in_order(self, matches: &ArgMatches) -> Vec<(Action, PathBuf)> {
        let kinds = [
            ("add", Action::Add, self.add),
            ("remove", Action::Remove, self.remove),
            ("replace", Action::Replace, self.replace),
            ("changes", Action::Patch, self.changes),
            ("update", Action::Update, self.update),
        ];
        let mut all = Vec::new();
        for (id, kind, paths) in kinds {
            let places = matches.indices_of(id).into_iter().flatten();
            all.extend(places.zip(paths).map(|(place, path)| (place, (kind, path))));
        }
        all.sort_by_key(|(place, _)| *place);
        all.into_iter().map(|(_, change)| change).collect()
    }
}

/// `command`, which has the options of one analysis, with the shared options behind them.
pub fn with_shared_args(command: clap::Command) -> clap::Command {
    with_args(command, OutputOptions::augment_args)
}

/// As [`with_shared_args`], but `output` adds the options of the output, if there are any.
pub fn with_args(
    command: clap::Command,
    output: fn(clap::Command) -> clap::Command,
) -> clap::Command {
    let about = command.get_about().cloned().unwrap_or_default();
    let own = Vec::from_iter(command.get_arguments().map(|arg| arg.get_id().clone()));
    let has_own_repeats = command.get_arguments().any(|arg| arg.get_long() == Some("repeats"));
    let has_own_top = command.get_arguments().any(|arg| arg.get_long() == Some("top"));
    let has_own_default_graph = own.iter().any(|id| id == DEFAULT_GRAPH);
    let command = output(command.next_help_heading("Output"));
    let mut command = SharedArgs::augment_args(command.next_help_heading(None::<&str>));
    if !has_own_default_graph {
        let option = Arg::new(DEFAULT_GRAPH)
            .long("default-graph")
            .value_name("WHICH")
            .value_parser(clap::value_parser!(DefaultGraph));
        command =
            command.arg(option.help_heading("SPARQL").help(
                "What the patterns of updates and requests see outside GRAPH [default: union]",
            ));
    }
    let command = command.mut_args(|arg| {
        let is_rare = !own.contains(arg.get_id())
            && !arg.is_positional()
            && arg.get_help_heading() != Some(COMMON);
        let arg = arg.hide_short_help(is_rare);
        match arg.get_id().as_str() {
            "repeats" if has_own_repeats => arg.long(REPEATED_ROWS),
            "top" if has_own_top => arg.long("top-rows"),
            _ => arg,
        }
    });
    command.about(about).long_about(None)
}

const DEFAULT_GRAPH: &str = "default_graph";

/// What the `--repeats` of tables is called beside a `--repeats` of the command itself, such as that of `learn`.
const REPEATED_ROWS: &str = "repeated-rows";

/// Lets `--repeats once` and `--repeats sum` mean the same in a `command` that has a `--repeats` of its own.
pub fn tell_repeats_apart(command: &clap::Command, arguments: &mut [OsString]) {
    let command =
        arguments.get(1).and_then(|name| command.find_subcommand(name)).unwrap_or(command);
    if !command.get_arguments().any(|arg| arg.get_long() == Some(REPEATED_ROWS)) {
        return;
    }
    for at in 0..arguments.len() {
        for how in ["once", "sum"] {
            if arguments[at] == *format!("--repeats={how}") {
                arguments[at] = format!("--{REPEATED_ROWS}={how}").into();
            } else if arguments[at] == "--repeats"
                && arguments.get(at + 1).is_some_and(|next| next == how)
            {
                arguments[at] = format!("--{REPEATED_ROWS}").into();
            }
        }
    }
}

/// What the shared options ask for.
pub struct Invocation {
    pub job: Job,
    pub options: SessionOptions,
    pub rows: RowOptions,
    /// The command that starts this command line again.
    launcher: Option<Vec<OsString>>,
}

impl Invocation {
    pub fn new(matches: &ArgMatches, launcher: Option<Vec<OsString>>) -> Self {
        let args = SharedArgs::from_arg_matches(matches).unwrap_or_else(|error| error.exit());
        let job = Job {
            inputs: args.inputs,
            follow: args.changes.follow,
            changes: args.changes.in_order(matches),
            stats: args.stats,
            default_graph: matches
                .try_get_one(DEFAULT_GRAPH)
                .ok()
                .flatten()
                .copied()
                .unwrap_or_default(),
            show_progress: !args.no_progress,
        };
        Self { job, options: args.session, rows: args.rows, launcher }
    }

    /// What each of several analyses has unless it says otherwise.
    pub fn defaults(&self) -> Defaults {
        Defaults { edges: self.options.graph.clone(), rows: self.rows }
    }

    /// The analyses of the file at `path`. A process that another has started gets them from that one.
    pub fn analyses(&self, path: Option<&Path>) -> Result<Vec<NamedAnalysis>, Error> {
        path.filter(|_| !is_child())
            .map_or(Ok(Vec::new()), |path| read_analyses(path, &self.defaults()))
    }

    pub fn builder(&self) -> Builder {
        let mut builder = Session::builder().options(self.options.clone()).on_message(super::say);
        builder.ends_process = true;
        match &self.launcher {
            Some(launcher) => builder.launcher(launcher),
            None => builder,
        }
    }

    pub fn run(mut self, mut analyses: Vec<Attachment>) -> Result<(), Error> {
        let input = &mut self.options.input;
        let filters = !(input.predicates.is_empty() && input.excluded_predicates.is_empty());
        if filters && self.options.view.is_none() && analyses.iter().any(|it| it.rows.with_labels) {
            // The labels must be loaded even if their predicate is hidden from the analyses.
            let filter = Subgraph {
                predicates: std::mem::take(&mut input.predicates),
                excluded_predicates: std::mem::take(&mut input.excluded_predicates),
                graphs: Vec::new(),
                edges: self.options.graph.clone(),
            };
            analyses = analyses.into_iter().map(|it| it.within(&filter)).collect();
        }
        let mut builder = self.builder();
        if self.job.follow {
            super::signals::stop_on_signal(builder.stop_flag())?;
        }
        for analysis in analyses {
            builder.attach(analysis);
        }
        builder.run(self.job)
    }
}

pub fn output_options(matches: &ArgMatches) -> OutputOptions {
    OutputOptions::from_arg_matches(matches).unwrap_or_else(|error| error.exit())
}
