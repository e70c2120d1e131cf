//! How far a feed has been applied. The serial form is part of the format of saved state.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::listing::order;
use crate::syntax::detect::{PACKED, unpacked};

/// This many entries are known well enough to notice that they have changed.
const RECENT: usize = 16;

/// The entries of a feed that have been applied. A lone patch is one entry, with an empty name.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Bookmark {
    /// The one that last gave an epoch, or was new, is last.
    recent: Vec<Visit>,
    /// The names of the others, each without its last number, and ranges of those numbers.
    older: BTreeMap<String, Vec<[u64; 2]>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Visit {
    pub name: String,
    /// That of its files, if all that they held has been applied.
    pub stamp: Option<u64>,
    pub place: Place,
}

/// The rows from the start of a patch. Blank lines, comments and line ends do not count.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Place {
    pub rows: u64,
    pub hash: u64,
    /// The hashes after the first eight rows and after each power of two, which tell another patch early.
    marks: Vec<u64>,
    /// The hash after the first row with a triple, since patches of one source share their prefixes.
    /// The first releases did not save this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    opening: Option<u64>,
    pub prefixes: BTreeMap<String, String>,
}

impl Place {
    pub fn note(&mut self, row: &[u8]) {
        if let row @ [first, ..] = row.trim_ascii()
            && *first != b'#'
        {
            (self.rows, self.hash) = (self.rows + 1, xxh3_64_with_seed(row, self.hash));
            self.marks.extend((self.rows <= 8 || self.rows.is_power_of_two()).then_some(self.hash));
            self.opening = self.opening.or(b"AD".contains(first).then_some(self.hash));
        }
    }

    pub fn may_lead_to(&self, later: &Self) -> bool {
        let last = self.marks.len().saturating_sub(1);
        self.rows < later.rows
            && self.opening.zip(later.opening).is_none_or(|(own, other)| own == other)
            && self.marks.get(last).is_none_or(|mark| later.marks.get(last) == Some(mark))
    }

    pub fn is_at(&self, other: &Self) -> bool {
        (self.rows, self.hash) == (other.rows, other.hash)
    }
}

impl Bookmark {
    /// The place in a lone patch, for one that may be the same under another name.
    pub fn for_copy(&self) -> Self {
        let visit = self.visit("").map(|visit| Visit { stamp: None, ..visit.clone() });
        Self { recent: visit.into_iter().collect(), older: BTreeMap::new() }
    }

    /// The prefixes that the latest patches have declared.
    pub fn prefixes(&self) -> impl Iterator<Item = (&String, &String)> {
        self.recent.iter().flat_map(|visit| &visit.place.prefixes)
    }

    pub(super) fn visit(&self, name: &str) -> Option<&Visit> {
        self.recent.iter().find(|visit| visit.name == name)
    }

    pub(super) fn latest(&self) -> Option<&str> {
        self.recent.last().map(|visit| &*visit.name)
    }

    pub(super) fn is_old(&self, name: &str) -> bool {
        let (pattern, number) = split(name);
        let has = |ranges: &Vec<[u64; 2]>| ranges.iter().any(|r| (r[0]..=r[1]).contains(&number));
        self.older.get(&pattern).is_some_and(has)
    }

    /// If `name` is not known, the one that is and differs only in how its file is packed.
    pub(super) fn twin(&self, name: &str) -> Option<String> {
        let knows = |name: &str| self.visit(name).is_some() || self.is_old(name);
        let mut names = PACKED.iter().chain([&""]).map(|end| format!("{}{end}", unpacked(name)));
        names.find(|other| knows(other)).filter(|_| !knows(name))
    }

    pub(super) fn record(&mut self, visit: Visit, is_epoch: bool) {
        self.recent.retain(|old| !is_epoch || old.name != visit.name);
        match self.recent.iter_mut().find(|old| old.name == visit.name) {
            Some(old) => *old = visit,
            None => self.recent.push(visit),
        }
        if self.recent.len() > RECENT {
            // The last entry of a folder may still grow, however many come before it.
            let is_last =
                self.recent.iter().all(|it| order(&it.name) <= order(&self.recent[0].name));
            let (pattern, number) = split(&self.recent.remove(is_last.into()).name);
            let ranges = self.older.entry(pattern).or_default();
            match ranges.last_mut() {
                Some([_, last]) if *last + 1 == number => *last = number,
                _ => ranges.push([number; 2]),
            }
        }
    }
}

/// A name without its last number, and that number. No name has the two slashes that mark the place.
fn split(name: &str) -> (String, u64) {
    let stem = name.strip_suffix(".bz2").unwrap_or(name);
    let end = stem.rfind(|c: char| c.is_ascii_digit()).map_or(0, |last| last + 1);
    let length = name[..end].bytes().rev().take(18).take_while(u8::is_ascii_digit).count();
    let pattern = format!("{}//{length}/{}", &name[..end - length], &name[end..]);
    (pattern, name[end - length..end].parse().unwrap_or(0))
}
