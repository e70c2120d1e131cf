//! The namespaces and datatypes that many terms share, and that are stored once.

use memchr::{memrchr, memrchr2};

use super::bytes::same;
use super::{TextList, TextMap, hash};

/// A shorter affix would not be worth its look-up.
const SHORTEST: usize = 8;
/// A candidate becomes an affix when this many terms have had it. That keeps out the "namespaces"
/// of IRIs with an id in the middle.
const SIGHTINGS: u32 = 16;
const CANDIDATES: usize = 1 << 10;
/// How many of the last `/` and `#` of an IRI are tried as the end of its namespace.
const CUTS: usize = 3;

/// Texts by 16-bit numbers. Number 0 is the empty text, and `u16::MAX` is never used.
pub(crate) struct Affixes {
    texts: TextList,
    numbers: TextMap,
    latest: u16,
    /// The hash and the count of recent candidates, direct-mapped.
    candidates: Vec<(u32, u32)>,
}

impl Default for Affixes {
    fn default() -> Self {
        Self::of([&b""[..]].into_iter().collect())
    }
}

impl Affixes {
    /// `texts` are indexed by number.
    pub fn of(texts: TextList) -> Self {
        let mut numbers = TextMap::default();
        for (number, text) in (0..).zip(texts.iter()).filter(|(_, text)| !text.is_empty()) {
            numbers.insert(text, hash(text), number);
        }
        Self { texts, numbers, latest: 0, candidates: vec![(0, 0); CANDIDATES] }
    }

    pub fn texts(&self) -> &TextList {
        &self.texts
    }

    /// The two parts of a text, in order. This undoes [`Self::split`].
    #[inline(always)]
    pub fn join<'a>(&'a self, number: u16, rest: &'a [u8]) -> [&'a [u8]; 2] {
        match self.texts.get(number.into()) {
            datatype @ [b'^', ..] => [rest, datatype],
            namespace => [namespace, rest],
        }
    }

    /// The number of an affix of `text`, and the rest of the text.
    #[inline]
    pub fn split<'t>(&mut self, text: &'t [u8]) -> (u16, &'t [u8]) {
        let found = match text.first() {
            Some(b'"') => memrchr(b'"', text).and_then(|quote| {
                let (string, datatype) = text.split_at(quote + 1);
                Some((datatype.starts_with(b"^").then(|| self.number(datatype))??, string))
            }),
            Some(b'^') => None,
            _ => {
                let cut = |&end: &usize| memrchr2(b'/', b'#', &text[..end]);
                let mut cuts = std::iter::successors(cut(&text.len()), cut).take(CUTS);
                cuts.find_map(|at| Some((self.number(&text[..=at])?, &text[at + 1..])))
            }
        };
        found.unwrap_or((0, text))
    }

    /// The number of `candidate`, if it has been seen often enough to have one.
    #[inline]
    fn number(&mut self, candidate: &[u8]) -> Option<u16> {
        if candidate.len() < SHORTEST {
            return None;
        } else if !same(candidate, self.texts.get(self.latest.into())) {
            let hash = hash(candidate);
            let known = self.numbers.get(candidate, hash).map(|number| number as u16);
            self.latest = known.or_else(|| self.admit(candidate, hash))?;
        }
        Some(self.latest)
    }

    fn admit(&mut self, candidate: &[u8], hash: u64) -> Option<u16> {
        let (tag, count) = &mut self.candidates[(hash >> 32) as usize % CANDIDATES];
        *count = if std::mem::replace(tag, hash as u32) == hash as u32 { *count + 1 } else { 1 };
        let number = u16::try_from(self.texts.len()).ok();
        let number = number.filter(|&number| *count >= SIGHTINGS && number < u16::MAX)?;
        self.numbers.insert(candidate, hash, number.into());
        self.texts.push(candidate);
        Some(number)
    }
}
