//! Names for paths, such as `seed__down_hasParent__down_age`. Each is a valid SPARQL variable name.

use std::collections::{BTreeMap, BTreeSet};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::hash;
use tripletide_engine::dictionary::printed::{NAME, bracketed, local_name, quoted};
use tripletide_engine::sink::Value;
use tripletide_query::Query;

/// The steps of a path, each as whether it goes up (from object to subject) and its predicate.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path(pub Vec<(bool, String)>);

impl Path {
    /// Reads a path from a row. The first `up` cells hold the upward steps, and empty cells are
    /// skipped.
    pub fn of_cells(cells: &[Value<'_>], up: usize) -> Self {
        let steps = cells.iter().enumerate().filter(|(_, cell)| !cell.text().is_empty());
        Self(steps.map(|(place, cell)| (place < up, cell.text().into())).collect())
    }

    /// The path in SPARQL property path syntax.
    pub fn sparql(&self) -> String {
        let steps = self.0.iter().map(|(is_up, predicate)| {
            format!("{}{}", if *is_up { "^" } else { "" }, bracketed(predicate))
        });
        steps.collect::<Vec<_>>().join("/")
    }

    /// A SPARQL pattern that leads along the path from `?seed` to the variable `end`. A predicate that is no IRI cannot be
    /// written as one, so it is matched by its text.
    pub fn pattern(&self, end: &str) -> String {
        let is_iri = |predicate: &str| {
            Query::new(&format!("ASK {{ ?s {} ?o }}", bracketed(predicate))).is_ok()
        };
        if self.0.iter().all(|(_, predicate)| predicate.contains("://") && is_iri(predicate)) {
            return format!("?seed {} ?{end}", self.sparql());
        }
        let node = |at: usize| match at {
            0 => "?seed".into(),
            _ if at == self.0.len() => format!("?{end}"),
            _ => format!("?{end}__{at}"),
        };
        let step = |(at, (is_up, predicate)): (usize, &(bool, String))| {
            let [from, to] = if *is_up { [at + 1, at] } else { [at, at + 1] }.map(node);
            match predicate.contains(':') {
                true if is_iri(predicate) => format!("{from} <{predicate}> {to} ."),
                true => format!(
                    "{from} ?{end}__p{at} {to} FILTER(STR(?{end}__p{at}) = {})",
                    quoted(predicate)
                ),
                false => format!(
                    "{from} <{NAME}{}> {to} .",
                    utf8_percent_encode(predicate, NON_ALPHANUMERIC)
                ),
            }
        };
        Vec::from_iter(self.0.iter().enumerate().map(step)).join(" ")
    }
}

/// Short names for predicates. Each is the predicate's local name, plus a prefix or a hash if two
/// local names collide.
#[derive(Clone, Default, PartialEq)]
pub struct Names {
    /// The declared prefix of each namespace.
    prefixes: BTreeMap<String, String>,
    words: BTreeMap<String, String>,
}

impl Names {
    pub fn new(loaded: &LoadedGraph) -> Self {
        let prefixes =
            loaded.prefixes().filter(|(name, _)| !name.is_empty()).map(|(name, iri)| (iri, name));
        Self { prefixes: prefixes.collect(), words: BTreeMap::new() }
    }

    /// Assigns short names to `predicates`. Returns whether any predicate that already had a name
    /// was renamed.
    pub fn learn<'p>(&mut self, predicates: impl Iterator<Item = &'p String>) -> bool {
        let local = |iri: &str| word(local_name(iri));
        let prefixed = |iri: &str| match iri
            .strip_suffix(local_name(iri))
            .and_then(|namespace| self.prefixes.get(namespace))
        {
            Some(prefix) => word(&format!("{prefix}_{}", local_name(iri))),
            None => format!("{}_{:04x}", local(iri), hash(iri.as_bytes()) >> 48),
        };
        let hashed = |iri: &str| format!("{}_{:016x}", local(iri), hash(iri.as_bytes()));
        let mut words: BTreeMap<String, String> = predicates
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(|iri| (iri.clone(), local(iri)))
            .collect();
        for longer in [&prefixed as &dyn Fn(&str) -> String, &hashed] {
            let mut counts = BTreeMap::<String, usize>::new();
            for word in words.values() {
                *counts.entry(word.clone()).or_default() += 1;
            }
            for (iri, word) in words.iter_mut().filter(|(_, word)| counts[*word] > 1) {
                *word = longer(iri);
            }
        }
        let old = std::mem::replace(&mut self.words, words);
        old.iter().any(|(iri, word)| self.words.get(iri).is_some_and(|new| new != word))
    }

    pub fn name(&self, path: &Path) -> String {
        path.0.iter().fold("seed".to_owned(), |name, (is_up, predicate)| {
            name + if *is_up { "__up_" } else { "__down_" } + &self.words[predicate]
        })
    }
}

/// Reduces `name` to letters and digits joined by single underscores. Double underscores are
/// reserved for separating steps.
fn word(name: &str) -> String {
    let is_fit = |c: char| c.is_ascii_alphanumeric() || (c >= 'À' && c.is_alphabetic());
    let parts: Vec<_> = name.split(|c| !is_fit(c)).filter(|part| !part.is_empty()).collect();
    if parts.is_empty() { "p".into() } else { parts.join("_") }
}
