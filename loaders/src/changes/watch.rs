//! Looks at a feed, and tells which of its entries have something new.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::Bookmark;
use super::listing::{self, Entry};
use crate::{InputError, storage};

/// The least time between two looks at a followed feed, and the least in units of the last look's cost.
const LOOK_INTERVAL: Duration = Duration::from_millis(50);
const LOOK_COSTS: u32 = 400;
/// In a followed folder, all but the last patch must have stayed the same for this long.
const QUIET: Duration = Duration::from_secs(1);

/// An entry that has something new.
#[derive(Clone)]
pub struct Due {
    pub entry: Entry,
    pub stamp: Option<u64>,
    /// Whether it is the last of a followed feed, and so may be unfinished.
    pub is_last: bool,
}

/// The name and the stamp of an entry.
type Version = (String, Option<u64>);

pub struct Watch {
    pub root: PathBuf,
    is_folder: bool,
    pub is_followed: bool,
    next_look: Option<Instant>,
    /// How long the last look took.
    cost: Duration,
    /// When each entry that is not yet applied was first seen as it is.
    sighted: HashMap<Version, Instant>,
    /// The entry that was last read to its end, if it may be unfinished.
    unfinished: Option<Version>,
    /// A followed patch on this machine, with its length at the last look.
    held: Option<(File, u64)>,
    /// The files that have drawn a warning for not being read.
    pub passed_over: HashSet<PathBuf>,
}

impl Watch {
    pub fn new(root: PathBuf, is_followed: bool) -> Result<Self, InputError> {
        let is_folder = storage::is_folder(&root).map_err(|error| InputError::at(&root, &error))?;
        let (next_look, (cost, sighted, unfinished, held, passed_over)) =
            (Some(Instant::now()), Default::default());
        Ok(Self {
            root,
            is_folder,
            is_followed,
            next_look,
            cost,
            sighted,
            unfinished,
            held,
            passed_over,
        })
    }

    /// When to look again, if ever.
    pub fn next_look(&self) -> Option<Instant> {
        self.next_look
    }

    /// Says that all has been read that the entry has for now.
    pub fn note_end(&mut self, due: &Due) {
        self.unfinished = due.is_last.then(|| (due.entry.name.clone(), due.stamp));
    }

    /// The entries that are due after the `bookmark`.
    pub fn look(
        &mut self,
        bookmark: &Bookmark,
        warnings: &mut Vec<String>,
    ) -> Result<VecDeque<Due>, InputError> {
        let now = Instant::now();
        let entries = self.entries(bookmark, warnings)?;
        let (count, mut due, mut sighted) = (entries.len(), VecDeque::new(), HashMap::new());
        let (mut is_blocked, mut is_pipe) = (false, false);
        for (place, entry) in entries.into_iter().enumerate() {
            let stamp = match entry.stamp() {
                // It is being replaced, or has been cleared away.
                Err(error) if error.kind() == ErrorKind::NotFound && self.is_followed => continue,
                stamp => stamp.map_err(|error| InputError::at(&entry.files[0].1, &error))?,
            };
            is_pipe |= stamp.is_none() && !self.is_folder;
            let is_last = self.is_followed && stamp.is_some() && place + 1 == count;
            let version = (entry.name.clone(), stamp);
            let is_known = bookmark.visit(&entry.name).is_some_and(|visit| visit.stamp == stamp);
            let was_tailed = self.unfinished.as_ref() == Some(&version);
            if (is_known && stamp.is_some()) || (is_last && was_tailed) {
                continue;
            }
            let since = self.sighted.get(&version).copied().unwrap_or(now);
            sighted.insert(version, since);
            let is_tailed = !self.is_folder || (is_last && entry.patch().is_some());
            is_blocked |= self.is_followed && !is_tailed && !was_tailed && now - since < QUIET;
            due.extend((!is_blocked).then_some(Due { entry, stamp, is_last }));
        }
        self.sighted = sighted;
        // One slow look may only have been interrupted.
        let cost = std::mem::replace(&mut self.cost, now.elapsed()).min(self.cost);
        let interval = LOOK_INTERVAL.max(cost * LOOK_COSTS).min(Duration::from_secs(60));
        self.next_look = (self.is_followed && !is_pipe).then(|| now + interval);
        Ok(due)
    }

    /// Whether the file of the last look has grown, and a shorter one or none is now at its path.
    fn was_left_unread(&mut self) -> bool {
        let length = |file: &File| file.metadata().map_or(0, |about| about.len());
        let grown = self
            .held
            .take()
            .and_then(|(file, before)| Some(length(&file)).filter(|&now| now > before));
        // Opening a pipe would wait for a writer.
        let file = self.root.is_file().then(|| File::open(&self.root).ok()).flatten();
        let here = file.as_ref().map_or(0, length);
        self.held = file.map(|file| (file, here));
        grown.is_some_and(|grown| here < grown)
    }

    /// All but those that were applied long ago.
    fn entries(
        &mut self,
        bookmark: &Bookmark,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Entry>, InputError> {
        if !self.is_folder {
            if self.is_followed && self.was_left_unread() {
                warnings.push(format!(
                    "{} was moved or replaced just after it had grown, so its last rows may not have been applied; follow a folder, and start a new file in it",
                    storage::name(&self.root)
                ));
            }
            return Ok(vec![Entry { name: String::new(), files: vec![(None, self.root.clone())] }]);
        }
        let mut others = Vec::new();
        let mut entries = listing::list(&self.root, |name| !bookmark.is_old(name), &mut others)?;
        let mut warn = |path: &PathBuf, reason: &str| {
            let is_new = self.passed_over.insert(path.clone());
            warnings.extend(
                is_new.then(|| format!("{}: passed over, as {reason}", storage::name(path))),
            );
        };
        for path in &others {
            warn(path, "it is named like no patch (1.rdfp) and no changeset (1.added.nt)");
        }
        // A patch that has been packed or unpacked since it was applied is still that entry.
        entries.retain_mut(|entry| {
            let twin = entry.patch().and_then(|_| bookmark.twin(&entry.name));
            let Some(name) = twin else { return true };
            let is_beside = storage::stamp(&self.root.join(&name)).is_ok();
            if is_beside {
                warn(
                    &entry.files[0].1,
                    &format!("it is taken for a copy of {name}; if it is another patch, rename it"),
                );
            }
            entry.name = name;
            !is_beside && !bookmark.is_old(&entry.name)
        });
        Ok(entries)
    }
}
