//! The parsers. Each puts the statements of one syntax into a [`Numbering`](crate::numbering::Numbering).

pub mod blanks;
pub mod detect;
pub mod dialect;
pub mod edges;
mod fields;
pub mod labels;
pub mod names;
pub mod nested;
pub mod ntriples;
pub mod patch;
mod plain;
mod shortcut;
mod turtle;
mod xml;

use std::fmt::Write;

use oxrdf::{Term, Triple};

use crate::numbering::Numbering;

/// The printed forms of a triple's terms, in buffers that are used again.
#[derive(Default)]
struct Printer([String; 3]);

impl Printer {
    /// Adds `triple`. `blank` writes the printed form of a blank node.
    fn add(
        &mut self,
        triple: Triple,
        numbering: &mut Numbering,
        mut blank: impl FnMut(&oxrdf::BlankNode, &mut String),
    ) {
        let terms = [triple.subject.into(), triple.predicate.into(), triple.object];
        for (term, printed) in terms.into_iter().zip(&mut self.0) {
            printed.clear();
            match term {
                Term::NamedNode(iri) => *printed = iri.into_string(),
                Term::BlankNode(node) => blank(&node, printed),
                Term::Literal(literal) => {
                    write!(printed, "{literal}").expect("a string takes any text")
                }
            }
        }
        numbering.add_printed(self.0.each_ref().map(String::as_bytes));
    }
}

/// Each line of `text` with its offset, and without its line feed.
fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = 0;
    let last = (!text.is_empty() && !text.ends_with(b"\n")).then_some(text.len());
    memchr::memchr_iter(b'\n', text).chain(last).map(move |end| {
        let offset = std::mem::replace(&mut start, end + 1);
        (offset, &text[offset..end])
    })
}
