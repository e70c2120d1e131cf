//! The metadata that a saved state keeps besides the graph, so that a run knows what has been
//! applied.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tripletide_engine::WorkerContext;
use tripletide_engine::runtime::{RecordLog, State};
use tripletide_loaders::{
    Catalogue, InputError, Origin, Plan, Planner, Positions, display_name, url,
};

use super::command::{Command, Step};
use super::migration::NotesV1;
use super::{GraphWorker, Setup};
use crate::error::Error;

/// The minimum time between commits of a busy feed. Slow commits are spaced further apart, so that
/// they take at most a fifth of the time.
const INTERVAL: Duration = Duration::from_millis(200);

/// The metadata stored with each commit. This is part of the saved state format.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Notes<'a> {
    pub epoch: u64,
    pub catalogue: Cow<'a, Catalogue>,
    pub prefixes: BTreeMap<String, String>,
    /// The last command that applied anything, unless a session has changed the state since.
    pub last: Option<Cow<'a, Command>>,
}

/// How the inputs that a state already has were read.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Tolerance {
    pub is_strict: bool,
    pub skipped: u64,
}

/// An open saved state, with this run's progress on it.
pub(super) struct Saved {
    pub state: State,
    /// Whether this run creates the state from its inputs.
    pub is_new: bool,
    /// The epoch of the commit that the run started from.
    pub epoch: u64,
    /// The prefixes of that commit, plus those that patches have declared since.
    pub prefixes: BTreeMap<String, String>,
    /// How far feeds have been applied. Only worker 0 has this.
    pub positions: Positions,
    /// The command of this run, with the number of actions it has reached. A session has none.
    command: Option<(Command, usize)>,
    /// The last command recorded in the commit that the run started from.
    last: Option<Command>,
    /// Whether this run has applied an epoch after its first.
    has_advanced: bool,
    /// Whether `last` stays the last command when this run applies more.
    keeps_last: bool,
    pub is_dirty: bool,
    due: Instant,
}

impl Saved {
    /// Opens the state at `path`, and gives `planner` its catalogue. `skips` says whether this run
    /// skips broken statements.
    pub fn open(
        context: &WorkerContext,
        path: &Path,
        setup: &Setup,
        planner: &mut Planner,
        skips: bool,
    ) -> Result<Self, Error> {
        let name = display_name(path);
        let is_address =
            url(path).is_some() || (name.contains('…') && name != path.to_string_lossy());
        if context.share(|| is_address || path.is_file()) {
            return Err(Error::Run(format!("--state {name}: name a folder on a disk")));
        }
        let refused = |error: tripletide_engine::runtime::Error| Error::Run(error.to_string());
        let mut state = State::open(context, path, !setup.changes.is_empty() || setup.takes_writes)
            .map_err(refused)?;
        let mut positions = Positions::of(state.history().map_err(Error::run)?);
        let notes = match state.version() {
            1 => state.notes::<NotesV1>().map(|notes| notes.map(|it| it.migrate(&mut positions))),
            _ => state.notes::<Notes<'static>>(),
        };
        let notes = notes.map_err(Error::run)?;
        let is_unmade = state.is_blank()
            && notes
                .as_ref()
                .is_none_or(|notes| notes.epoch == 0 && notes.catalogue.origin.is_empty());
        let is_new = is_unmade && (notes.is_none() || !setup.files.is_empty());
        if is_new {
            state.lock().map_err(refused)?;
        }
        let Notes { epoch, catalogue, prefixes, last } = notes.unwrap_or_default();
        planner.catalogue = catalogue.into_owned();
        let last = last.map(Cow::into_owned);
        let command = (!setup.changes.is_empty()).then(|| {
            let is_repeated =
                |last: &&Command| context.share(|| last.is_repeated_by(setup, skips, &positions));
            last.as_ref()
                .filter(is_repeated)
                .cloned()
                .unwrap_or_else(|| Command::new(setup, &planner.catalogue.origin))
        });
        Ok(Self {
            state,
            is_new,
            epoch,
            prefixes,
            positions,
            command: command.map(|command| (command, 0)),
            last,
            has_advanced: false,
            keeps_last: false,
            is_dirty: true,
            due: Instant::now(),
        })
    }

    /// Fails unless the inputs of `plan` match the state's origin. A repeated command may also
    /// match the origin that it replaced.
    pub fn check_inputs(
        &self,
        plan: &Plan,
        planner: &mut Planner,
        skips: bool,
    ) -> Result<Tolerance, InputError> {
        let current = planner.catalogue.origin.clone();
        let former = self.command.as_ref().and_then(|(command, _)| command.origin.as_ref());
        let origin = match planner.check(&current) {
            Ok(()) => &current,
            Err(error) => former.filter(|former| planner.check(former).is_ok()).ok_or(error)?,
        };
        match plan.first_name() {
            Some(name) if origin.skipped > 0 && !skips => Err(InputError::new(
                name,
                None,
                "the state has INPUT without the broken statements that were skipped; give --skip-invalid again, or fix them and give it with --replace",
            )),
            _ => Ok(Tolerance { is_strict: origin.is_strict, skipped: origin.skipped }),
        }
    }

    /// Locks the state for writing. Call this before reading a change.
    pub fn lock(&mut self) -> Result<(), Error> {
        self.state.lock().map_err(Error::run)
    }

    /// Advances to the command's next action, and returns whether the state has already applied it.
    pub fn skips_next(&mut self) -> bool {
        let Some((command, reached)) = &mut self.command else { return false };
        *reached += 1;
        command.has_done(*reached - 1)
    }

    /// Records what the current action has read.
    pub fn note(&mut self, step: Step, has_skipped: bool) {
        if let Some((command, reached)) = &mut self.command {
            command.note(*reached - 1, step);
            command.has_skipped |= has_skipped;
        }
    }

    /// Records the inputs that this run has created the state from.
    pub fn note_origin(&mut self, origin: &Origin) {
        if let Some((Command { origin: Some(former), .. }, _)) = &mut self.command {
            former.clone_from(origin);
        }
    }

    /// Records that a feed has gained a transaction. See [`Command::reopen_end`].
    pub fn note_gain(&mut self) {
        if let Some((command, _)) = &mut self.command {
            command.reopen_end();
        }
    }

    /// Records that an epoch has been applied.
    pub fn advance(&mut self) {
        self.has_advanced = true;
        self.is_dirty = true;
    }

    /// Whether it is time for the next commit.
    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }
}

impl GraphWorker {
    /// Whether the saved state already contained everything that this run was given.
    pub fn is_repetition(&self) -> bool {
        self.saved.as_ref().is_some_and(|saved| !saved.is_new && !saved.has_advanced)
    }

    /// Ends the known changes of a server. They stay the last command whatever its clients write, so that
    /// a restart does not apply them again.
    pub fn end_command(&mut self) {
        let Some(saved) = &mut self.saved else { return };
        if let Some((command, _)) = saved.command.take() {
            saved.last = Some(command);
            saved.keeps_last = true;
        }
    }

    /// On worker 0, the state's log of what the analysis called `key` has printed, if there is a state.
    pub fn open_print_log(&mut self, key: &str) -> Option<RecordLog> {
        let state = &self.saved.as_ref().filter(|_| self.context.is_leader())?.state;
        let view = self.setup.options.view.as_deref().map(display_name);
        let error =
            match RecordLog::open(state, &format!("{} {view:?}", self.with_graph_options(key))) {
                Ok(log) => return Some(log),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    "another reader is following them".into()
                }
                Err(error) => error.to_string(),
            };
        self.warnings.push(format!(
            "these changes start with all rows, and the state will not remember them: {error}"
        ));
        None
    }

    /// Commits the epochs that have been computed, if the run has a state.
    pub fn save(&mut self) -> Result<(), Error> {
        let Some(saved) = self.saved.as_mut().filter(|saved| saved.is_dirty) else { return Ok(()) };
        let started = Instant::now();
        let own = saved.command.as_ref().map(|(command, _)| command);
        let notes = Notes {
            epoch: self.epoch,
            catalogue: Cow::Borrowed(&self.planner.catalogue),
            prefixes: saved.prefixes.clone().into_iter().chain(self.prefixes.clone()).collect(),
            last: if saved.has_advanced && !saved.keeps_last { own } else { saved.last.as_ref() }
                .map(Cow::Borrowed),
        };
        let positions = &mut saved.positions;
        saved
            .state
            .commit(&mut self.driver, &notes, || positions.take_unsaved())
            .map_err(Error::run)?;
        saved.is_dirty = false;
        saved.due = Instant::now() + INTERVAL.max(4 * started.elapsed());
        Ok(())
    }
}
