//! The command line. It turns flags into a spec and a job for a session, and errors into an exit status.

mod args;
mod commands;
mod extract;
mod generate;
mod run;
mod serve;
mod signals;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::sync::OnceLock;

use clap::{ArgMatches, Args};
use tripletide_engine::Analysis;
use tripletide_loaders::write::Target;
use tripletide_loaders::{display_name, without_passwords};

use crate::{Attachment, Error};

/// The command line, once it has been parsed.
static ARGUMENTS: OnceLock<Vec<OsString>> = OnceLock::new();

/// The `main` of the `tripletide` command.
pub fn main() -> ExitCode {
    exit_status(commands::run(&parse(commands::command(), std::env::args_os().collect()), None))
        .into()
}

/// As [`main`], for an interpreter that runs the command. `launcher` is the program and the arguments
/// that start the command, and `arguments` follow them. Returns the exit status.
pub fn main_with(launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    let matches =
        parse(commands::command(), [vec!["tripletide".into()], arguments.clone()].concat());
    exit_status(commands::run(&matches, Some([launcher, arguments].concat())))
}

/// Runs `analysis` as the whole program, with the options that every `tripletide` command takes:
/// inputs, changes, output, workers and processes. Call it from `main`, and return its result.
///
/// With `--processes`, the program is started again for each process, so `main` should do nothing
/// else that must happen only once.
pub fn run(analysis: impl Analysis + 'static) -> ExitCode {
    run_with(|()| analysis)
}

/// As [`run`], for an analysis that is made from options of its own.
pub fn run_with<O: Args, A: Analysis + 'static>(make: impl FnOnce(O) -> A) -> ExitCode {
    let own = O::augment_args(clap::Command::new("tripletide"));
    let matches = parse(args::with_shared_args(own.clone()), std::env::args_os().collect());
    let options = O::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    // Such options need not be serialisable, so saved state knows them as they were typed.
    let typed = own.get_arguments().map(|arg| {
        (arg.get_id(), Vec::from_iter(matches.get_raw(arg.get_id().as_str()).into_iter().flatten()))
    });
    let key = format!("{} {:?}", std::any::type_name::<A>(), Vec::from_iter(typed));
    let invocation = args::Invocation::new(&matches, None);
    let analysis = Attachment::new(make(options))
        .key(key)
        .rows(invocation.rows)
        .output(args::output_options(&matches));
    exit_status(invocation.run(vec![analysis])).into()
}

fn exit_status(result: Result<(), Error>) -> u8 {
    match result {
        Ok(()) | Err(Error::Closed) => 0,
        Err(error) => {
            Target::abandon_all();
            say("error", &error.to_string());
            if matches!(error, Error::Usage(_)) { 2 } else { 1 }
        }
    }
}

/// What `command` makes of the `arguments`. Wrong usage ends the process.
fn parse(command: clap::Command, mut arguments: Vec<OsString>) -> ArgMatches {
    args::tell_repeats_apart(&command, &mut arguments);
    ARGUMENTS.get_or_init(|| arguments.clone());
    command.try_get_matches_from(&arguments).unwrap_or_else(|error| {
        let text = error.render().to_string();
        let mut stderr = std::io::stderr();
        match discreet(&text, &arguments) {
            same if same == text => error.exit(),
            other => drop(stderr.write_all(other.as_bytes())),
        }
        std::process::exit(error.exit_code())
    })
}

/// `message` without the passwords of the URLs in it, and of the `arguments` that look like mistyped ones.
fn discreet(message: &str, arguments: &[OsString]) -> String {
    let mut message = message.to_owned();
    for argument in arguments.iter().map(|argument| argument.to_string_lossy()) {
        let value = argument
            .strip_prefix("--")
            .and_then(|it| it.split_once('='))
            .map_or(&*argument, |it| it.1);
        if value.contains('@') && value.contains('/') && !value.starts_with('"') {
            message = message.replace(value, &display_name(Path::new(value)));
        }
    }
    without_passwords(&message)
}

fn say(level: &str, message: &str) {
    let message = discreet(message, ARGUMENTS.get().map_or(&[], Vec::as_slice));
    // Nothing can be done if standard error is closed too.
    let _ = writeln!(std::io::stderr(), "{level}: {message}");
}
