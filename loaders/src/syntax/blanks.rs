//! Keeps the blank nodes of different documents apart, and names those that have no label.
//!
//! In the first document `_:a` prints as `_:a`; in the third, as `_:a_d3`. The seventh node without
//! a label prints as `_:anon-7`, with the same suffix. A written label that looks like one of these
//! is changed so that it cannot be mistaken for it.

use std::borrow::Cow;
use std::fmt::Write;

use hashbrown::{HashMap, HashSet};
use oxrdf::{BlankNode, BlankNodeRef};
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::printed::TRIPLE_START;

/// Replaces `_:` before a label that is not yet resolved to a node. No valid label starts with `?`.
pub const REFERENCE: &str = "_:?";

/// How a document's blank node labels map to nodes of the graph.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Scope {
    /// The document's number, counted from 1.
    pub number: u32,
    /// Whether labels are local to the document. If not, they are taken as printed forms.
    pub own_labels: bool,
    /// Whether the run may have more than one document with local labels.
    pub multi_document: bool,
    /// Whether labels [refer](super::references) to existing nodes of the graph, as in a patch.
    pub quoting: bool,
}

impl Scope {
    /// The scope of a patch.
    pub const QUOTING: Self =
        Self { number: 0, own_labels: false, multi_document: false, quoting: true };

    /// Writes the printed form of a written label.
    pub fn print(self, label: &str, printed: &mut String) {
        printed.extend([if self.quoting { REFERENCE } else { "_:" }, label]);
        if self.own_labels
            && (self.number > 1 || (self.multi_document && split_suffix(label).is_some()))
        {
            self.suffix(printed);
        }
    }

    fn suffix(self, printed: &mut String) {
        write!(printed, "_d{}", self.number).expect("a string takes any text");
    }
}

/// Escapes `label` to letters, digits and `_`, so that it is valid in every syntax.
pub fn escaped(label: &str) -> String {
    let escape =
        |c: char| if c.is_ascii_alphanumeric() { c.into() } else { format!("_{:x}_", c as u32) };
    label.chars().map(escape).collect()
}

/// Splits a label such as `a_d3` into `a` and the document number `3`.
pub fn split_suffix(label: &str) -> Option<(&str, &str)> {
    label.rsplit_once("_d").filter(|(_, number)| is_number(number))
}

pub fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Numbers a document's unlabelled nodes in the order of their triples.
///
/// The parsers label such a node with a random 128-bit number, and they represent a written label
/// of hex digits in the same way. To tell the two apart, this type records the long hex labels that
/// occur in the text.
pub struct Anonymous {
    scope: Scope,
    numbers: HashMap<u128, usize>,
    written: HashSet<u128>,
    /// The value and count of the hex digits after the last colon or quote, if they may continue in
    /// the next bytes.
    run: Option<(u128, u32)>,
    /// Whether other workers read earlier nodes, so that the numbers have yet to be [shifted](shift).
    pub is_provisional: bool,
}

/// Encloses a provisional number. Blank nodes and triple terms have this character only as an escape.
const PROVISIONAL: char = '\0';

/// A printed term with `earlier` added to each provisional number in it.
pub fn shift(printed: &str, earlier: usize) -> Cow<'_, str> {
    if !printed.starts_with("_:") && !printed.starts_with(TRIPLE_START) {
        return printed.into();
    }
    let piece = |(place, piece): (usize, &str)| match piece.parse::<usize>() {
        Ok(number) if place % 2 == 1 => (earlier + number).to_string(),
        _ => piece.into(),
    };
    printed.split(PROVISIONAL).enumerate().map(piece).collect::<String>().into()
}

impl Anonymous {
    /// A random id is practically never below this, so a smaller id is a written label.
    const LEAST_RANDOM: u128 = 1 << 64;

    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            numbers: HashMap::new(),
            written: HashSet::new(),
            run: None,
            is_provisional: false,
        }
    }

    /// Scans the next bytes of the document for hex labels. Call before the parser sees them.
    pub fn observe(&mut self, mut text: &[u8]) {
        loop {
            if let Some((mut value, mut digits)) = self.run {
                while let Some(digit) = text.first().and_then(|&byte| char::from(byte).to_digit(16))
                {
                    value = value << 4 | u128::from(digit);
                    digits = digits.saturating_add(1);
                    text = &text[1..];
                }
                if value >= Self::LEAST_RANDOM && digits <= 32 {
                    self.written.insert(value);
                }
                self.run = text.is_empty().then_some((value, digits));
            }
            let Some(opening) = memchr::memchr3(b':', b'"', b'\'', text) else { return };
            self.run = Some((0, 0));
            text = &text[opening + 1..];
        }
    }

    /// Whether the document had a node without a label.
    pub fn any(&self) -> bool {
        !self.numbers.is_empty()
    }

    /// How many nodes without a label it had.
    pub fn count(&self) -> usize {
        self.numbers.len()
    }

    /// The random id of `node`, if it has no label.
    pub fn id(&self, node: &BlankNode) -> Option<u128> {
        node.as_ref()
            .unique_id()
            .filter(|id| *id >= Self::LEAST_RANDOM && !self.written.contains(id))
    }

    /// Writes the printed form of a blank node from the parser, labelled or not.
    pub fn print(&mut self, node: &BlankNode, printed: &mut String) {
        let label = node.as_str();
        if let Some(id) = self.id(node) {
            let next = self.numbers.len() + 1;
            let number = *self.numbers.entry(id).or_insert(next);
            let mark = self.is_provisional.then_some(PROVISIONAL);
            printed.push_str("_:anon-");
            printed.extend(mark);
            printed.push_str(itoa::Buffer::new().format(number));
            printed.extend(mark);
            if self.scope.number != 1 {
                self.scope.suffix(printed);
            }
        } else if !self.scope.quoting
            && label.strip_prefix("anon-").is_some_and(|rest| is_number(rest.trim_end_matches('_')))
        {
            self.scope.print(&format!("{label}_"), printed);
        } else if BlankNodeRef::new(label).is_err() {
            self.scope.print(&escaped(label), printed);
        } else {
            self.scope.print(label, printed);
        }
    }
}
