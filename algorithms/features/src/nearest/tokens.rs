//! Turns raw rows into the *tokens* that entities are compared by. A token depends only on its row, never on other entities.

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;
use tripletide_engine::operator::{Changes, TripleIndex};
use tripletide_engine::sink::{Row, Value};

use crate::keywords::term_in;
use crate::random::mix;
use crate::{Family, Symbol};

/// A hash, whose low byte is the number of steps from the entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Token(u64);

impl Token {
    /// What every entity has once, for as long as it is one.
    pub const PRESENT: Self = Self(0);

    fn new(hash: u64, steps: usize) -> Self {
        Self(hash << 8 | steps.clamp(1, 255) as u64)
    }

    /// The weight of a token that an entity has `count` times. It is a whole number, so that sums do not depend on their order.
    pub fn weight(self, count: isize) -> u32 {
        (64.0 * (1.0 + (count as f64).ln()) / (self.0 & 255) as f64).ceil() as u32
    }
}

/// The changes to the tokens of entities that follow from changes to `rows`.
pub async fn of_rows(
    comm: &Communicator,
    graph: &TripleIndex,
    family: Family,
    rows: &Changes<Row>,
) -> Changes<(TermId, Token)> {
    let terms = |row: &Row| {
        SmallVec::<[TermId; 8]>::from_iter(row[1..row.len() - 1].iter().map(|&cell| term_in(cell)))
    };
    let ids = distinct(rows.iter().flat_map(|(row, _)| terms(row)).collect());
    let texts = graph.dictionary().fetch(comm, &ids).await;
    let symbols: HashMap<TermId, Symbol> =
        ids.into_iter().zip(texts.strings().map(Symbol::new)).collect();
    let hash =
        |terms: &[TermId]| terms.iter().fold(0, |hash, term| mix(hash, symbols[term].number()));
    let mut tokens = Vec::new();
    for (row, diff) in rows {
        let terms = terms(row);
        let known = &terms
            [..terms.iter().rposition(|&term| term != TermId::NONE).map_or(0, |last| last + 1)];
        let mut add =
            |hash, steps| tokens.push(((term_in(row[0]), Token::new(hash, steps)), *diff));
        match (family, known) {
            (_, []) => {}
            // A degree or a rank goes by its order of magnitude, which is the top of its cell.
            (Family::Values(_), [_]) => add(mix(hash(known), row[row.len() - 1] >> 51), 1),
            (Family::Values(_), [_, value, steps @ ..]) => {
                let path = hash(steps);
                let count = steps.iter().filter(|&&step| step != TermId::NONE).count();
                parts(&symbols[value]).into_iter().for_each(|part| add(mix(path, part), count));
            }
            (Family::Kernel, _) => add(hash(known), known.len() / 2),
            (Family::Walks, _) => {
                (1..).zip(known.chunks(2)).for_each(|(steps, step)| add(hash(step), steps))
            }
        }
    }
    consolidate(&mut tokens);
    tokens
}

/// The hashes of what a value may have in common with others: its words, or ranges of growing width around a number or a year.
fn parts(value: &Symbol) -> SmallVec<[u64; 4]> {
    let ranges = |number: f64| {
        let rounded = [0, 1, 2].map(|decimals| Symbol::hash_of(&format!("{number:.decimals$e}")));
        rounded.into_iter().chain([number.to_bits()]).collect()
    };
    match value.reading().value {
        Some(Value::Integer(number)) => ranges(number as f64),
        Some(Value::Float(number)) => ranges(number),
        _ if let Some([_, year, ..]) = value.as_time() => ranges(year),
        None if value.text().starts_with('"') => value.words().iter().map(Symbol::number).collect(),
        _ => smallvec![value.number()],
    }
}
