//! The parsers. Each adds the statements of one syntax to an [`Encoder`].

pub mod blanks;
mod cut;
pub mod detect;
mod foreign;
mod graphml;
mod json_ld;
mod lenient;
pub mod nested;
pub mod ntriples;
pub mod parts;
pub mod plain;
pub mod references;
mod shortcut;
pub mod table;
mod turtle;
mod xml;
mod xml_guard;
mod xml_literal;
mod xml_plain;

use std::fmt::Write;

use oxrdf::{GraphName, Quad, Term};
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::printed::print_triple;

use crate::encoder::Encoder;
use crate::parse_errors::ParseError;
use blanks::{Anonymous, Scope};

/// How the statements of one document are read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rules {
    /// The base IRI, or empty if there is none.
    pub base: String,
    pub scope: Scope,
    pub strict: bool,
}

/// Converts quads to printed terms for the encoder, reusing its four buffers.
#[derive(Default)]
struct Printer([String; 4]);

impl Printer {
    /// Validates and adds a quad that is a whole statement on `line`, or records why it is broken.
    fn add_alone(
        &mut self,
        mut quad: Quad,
        line: u64,
        encoder: &mut Encoder,
        anonymous: &mut Anonymous,
    ) {
        match lenient::judge(&mut quad) {
            Ok(is_odd) => {
                if is_odd {
                    encoder.parse_errors.push((line, ParseError::Odd));
                }
                self.add(quad, encoder, |node, printed| anonymous.print(node, printed));
            }
            Err(problem) => encoder
                .parse_errors
                .push((line, ParseError::broken(problem, quad.to_string().as_bytes()))),
        }
    }

    /// Adds `quad`. `blank` writes the printed form of a blank node.
    fn add(
        &mut self,
        quad: Quad,
        encoder: &mut Encoder,
        mut blank: impl FnMut(&oxrdf::BlankNode, &mut String),
    ) {
        let terms = [quad.subject.into(), quad.predicate.into(), quad.object];
        for printed in &mut self.0 {
            printed.clear();
        }
        for (term, printed) in terms.into_iter().zip(&mut self.0) {
            match term {
                Term::NamedNode(iri) => *printed = iri.into_string(),
                Term::BlankNode(node) => blank(&node, printed),
                Term::Literal(literal) => {
                    write!(printed, "{literal}").expect("a string takes any text")
                }
                Term::Triple(triple) => {
                    *printed = print_triple(*triple, &mut |node| {
                        let mut label = String::new();
                        blank(node, &mut label);
                        label
                    });
                }
            }
        }
        print_graph(&quad.graph_name, &mut self.0[3], blank);
        encoder.add_printed(self.0.each_ref().map(String::as_bytes));
    }
}

/// Writes the printed name of `graph`, which is empty for the default graph.
fn print_graph(
    graph: &GraphName,
    printed: &mut String,
    blank: impl FnOnce(&oxrdf::BlankNode, &mut String),
) {
    match graph {
        GraphName::NamedNode(iri) => printed.push_str(iri.as_str()),
        GraphName::BlankNode(node) => blank(node, printed),
        GraphName::DefaultGraph => {}
    }
}

/// The settings of a property test that runs `cases` cases from a fixed seed, unless the
/// environment sets a seed.
#[cfg(test)]
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    match Config::default() {
        config if config.rng_seed == RngSeed::Random => {
            Config { cases, rng_seed: RngSeed::Fixed(1), ..config }
        }
        config => config,
    }
}

/// Texts in which some bytes are replaced, inserted or removed.
#[cfg(test)]
fn damaged(
    texts: impl proptest::strategy::Strategy<Value = String>,
) -> impl proptest::strategy::Strategy<Value = Vec<u8>> {
    use proptest::prelude::*;
    let byte = prop_oneof![any::<u8>(), prop::sample::select(&b"<>\"\\\n\r\t .#@^_:-u0"[..])];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..3, byte), 0..4);
    (texts, edits).prop_map(|(text, edits)| {
        let mut text = text.into_bytes();
        for (place, kind, byte) in edits {
            let at = place.index(text.len() + 1);
            let end = text.len().min(at + usize::from(kind != 0));
            text.splice(at..end, (kind != 1).then_some(byte));
        }
        text
    })
}

/// Each line of `text` with its offset, and without its line feed.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = 0;
    let last = (!text.is_empty() && !text.ends_with(b"\n")).then_some(text.len());
    memchr::memchr_iter(b'\n', text).chain(last).map(move |end| {
        let offset = std::mem::replace(&mut start, end + 1);
        (offset, &text[offset..end])
    })
}
