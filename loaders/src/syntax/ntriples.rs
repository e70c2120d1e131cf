//! N-Triples and N-Quads.
//!
//! The plain rule: give every line to the parser of oxttl. That validates each term every time it
//! occurs, and is most of a run. Here a line is only split into spellings, and a spelling is checked
//! when it is first seen. A line that splits badly, or has a term that is not plain, goes to oxttl.

use memchr::memchr;
use oxrdf::Triple;
use oxttl::{NQuadsParser, NTriplesParser, TurtleParser};
use tripletide_engine::terms::TextMap;

use super::blanks::Scope;
use super::{Printer, plain};
use crate::error::{Fault, NOT_UTF8, excerpt};
use crate::numbering::{HIDDEN, Numbering};

/// A line that looks like one statement.
struct Line<'a> {
    start: usize,
    end: usize,
    predicate: &'a [u8],
    graph: Option<&'a [u8]>,
}

/// A spelling with its hash, and its number if that is known.
type Node<'a> = ((&'a [u8], u64), Option<u32>);

/// Reads blocks of lines of one document.
pub struct Scanner {
    quads: bool,
    scope: Scope,
    /// Empty if relative IRIs are refused.
    base: String,
    /// What to tell the user about a line that is refused.
    remedy: &'static str,
    printer: Printer,
    /// The last graph name that was found valid.
    graph: Vec<u8>,
}

impl Scanner {
    pub fn new(quads: bool, scope: Scope, base: String, remedy: &'static str) -> Self {
        Self { quads, scope, base, remedy, printer: Printer::default(), graph: Vec::new() }
    }

    /// Reads a block of whole lines.
    pub fn scan(&mut self, block: &[u8], numbering: &mut Numbering) -> Result<(), Fault> {
        let (mut lines, mut nodes, mut found) = (Vec::new(), Vec::new(), Vec::new());
        let mut at = 0;
        while at < block.len() {
            lines.clear();
            nodes.clear();
            let mut stuck = false;
            while nodes.len() < TextMap::GROUP && at < block.len() && !stuck {
                match split(block, at, self.quads) {
                    Some((line, subject, object)) => {
                        nodes.extend([subject, object].map(|node| numbering.nodes.announce(node)));
                        at = line.end;
                        lines.push(line);
                    }
                    None => stuck = true,
                }
            }
            numbering.nodes.get_many(&nodes, &mut found);
            for (i, line) in lines.iter().enumerate() {
                let ends = [2 * i, 2 * i + 1].map(|node| (nodes[node], found[node]));
                if self.add(line, ends, numbering).is_none() {
                    let end = self.parse_line(block, line.start, numbering)?;
                    // A term that ran over the end of its line has spoiled the splits after it.
                    if end != line.end {
                        (at, stuck) = (end, false);
                        break;
                    }
                }
            }
            if stuck {
                at = self.parse_line(block, at, numbering)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn add(
        &mut self,
        line: &Line<'_>,
        ends: [Node<'_>; 2],
        numbering: &mut Numbering,
    ) -> Option<()> {
        let predicate = numbering.predicate(line.predicate, || plain::iri(line.predicate))?;
        if let Some(graph) = line.graph.filter(|graph| *graph != self.graph) {
            plain::print(graph, self.scope)?;
            self.graph = graph.to_vec();
        }
        let mut triple = [0, predicate, 0];
        for (((spelling, hash), found), place) in ends.into_iter().zip([0, 2]) {
            let print = || plain::print(spelling, self.scope);
            triple[place] = match found {
                Some(number) => number,
                None if predicate == HIDDEN => print().map(|_| 0)?,
                None => numbering.node(spelling, hash, print)?,
            };
        }
        numbering.add(triple);
        Some(())
    }

    /// Gives the line at `start` to the full parser, and returns where the next starts.
    #[cold]
    fn parse_line(
        &mut self,
        block: &[u8],
        start: usize,
        numbering: &mut Numbering,
    ) -> Result<usize, Fault> {
        let end = memchr(b'\n', &block[start..]).map_or(block.len(), |at| start + at + 1);
        let line = &block[start..end];
        if !matches!(line.trim_ascii_start(), [] | [b'#', ..])
            || line.trim_ascii_end().contains(&b'\r')
        {
            let fault = |message| Fault { offset: start, message };
            for triple in self.parse(line).map_err(fault)? {
                let blank = |node: &oxrdf::BlankNode, printed: &mut String| {
                    self.scope.print(node.as_str(), printed)
                };
                self.printer.add(triple, numbering, blank);
            }
        }
        Ok(end)
    }

    fn parse(&self, line: &[u8]) -> Result<Vec<Triple>, String> {
        let text = std::str::from_utf8(line).map_err(|_| NOT_UTF8)?;
        let parsed: Result<Vec<Triple>, _> = match self.quads {
            true => {
                NQuadsParser::new().for_slice(text).map(|quad| quad.map(Triple::from)).collect()
            }
            false => NTriplesParser::new().for_slice(text).collect(),
        };
        parsed.or_else(|error| self.parse_as_turtle(text).ok_or(error)).map_err(|error| {
            let column = error.location().start.column + 1;
            let message = excerpt(error.message()).replace(
                "Unexpected end of file",
                "the line ends inside a term or before its final dot",
            );
            format!("{message} (column {column}); {}", self.remedy)
        })
    }

    /// Reads a line with a relative IRI or with two statements, if it means the same on its own as
    /// it would in a Turtle file: it declares nothing, and has no node without a label.
    fn parse_as_turtle(&self, line: &str) -> Option<Vec<Triple>> {
        let mut parser = TurtleParser::new().with_base_iri(&self.base).ok()?.for_slice(line);
        let triples: Vec<Triple> = parser.by_ref().collect::<Result<_, _>>().ok()?;
        let declares = parser.prefixes().next().is_some() || parser.base_iri() != Some(&self.base);
        let is_written = |label: &str| line.contains(label);
        let labelled = triples.iter().all(|triple| {
            !matches!(&triple.subject, oxrdf::NamedOrBlankNode::BlankNode(node) if !is_written(node.as_str()))
                && !matches!(&triple.object, oxrdf::Term::BlankNode(node) if !is_written(node.as_str()))
        });
        (!declares && labelled).then_some(triples)
    }
}

/// Whether the line has the shape of a statement, and if so whether it names a graph.
pub fn shape(line: &[u8]) -> Option<bool> {
    split(line, 0, true).map(|(line, ..)| line.graph.is_some())
}

/// Splits the line at `start` into its terms, without looking inside them.
#[inline]
fn split(block: &[u8], start: usize, quads: bool) -> Option<(Line<'_>, &[u8], &[u8])> {
    let mut rest = &block[start..];
    let subject = resource(&mut rest)?;
    let predicate = resource(&mut rest).filter(|predicate| predicate[0] == b'<')?;
    let object =
        if rest.first() == Some(&b'"') { literal(&mut rest) } else { resource(&mut rest) }?;
    let graph =
        if quads && rest.first() != Some(&b'.') { Some(resource(&mut rest)?) } else { None };
    let ([b'.', b'\n', after @ ..] | [b'.', b'\r', b'\n', after @ ..] | [b'.', after @ ..]) = rest
    else {
        return None;
    };
    let closed = after.is_empty() || rest.len() - after.len() > 1;
    closed.then_some((
        Line { start, end: block.len() - after.len(), predicate, graph },
        subject,
        object,
    ))
}

#[inline]
fn resource<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = match rest.first()? {
        b'<' => memchr(b'>', rest)? + 1,
        b'_' => rest.iter().position(u8::is_ascii_whitespace)?,
        _ => return None,
    };
    Some(take(rest, length))
}

#[inline]
fn literal<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let quoted = plain::closing_quote(&rest[1..])? + 2;
    let suffix = match rest.get(quoted)? {
        b'@' => rest[quoted..].iter().position(|&b| b.is_ascii_whitespace() || b == b'.')?,
        b'^' => memchr(b'>', &rest[quoted..])? + 1,
        _ => 0,
    };
    Some(take(rest, quoted + suffix))
}

/// Cuts off a term and the blanks behind it.
#[inline]
fn take<'a>(rest: &mut &'a [u8], length: usize) -> &'a [u8] {
    let (term, mut after) = rest.split_at(length);
    while let [b' ' | b'\t', tail @ ..] = after {
        after = tail;
    }
    *rest = after;
    term
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Filter;

    const BASE: &str = "http://base.example/";

    /// Statements that are mostly valid, with a flaw of any kind now and then.
    fn line() -> impl Strategy<Value = String> {
        let iri = || {
            prop_oneof![
                20 => "<https?://[ab]\\.c/[a/?:@]{0,2}(#[a/])?>",
                1 => "<(http://|urn:|)[a:/#%4\\[ é\"<\n]{0,5}(\\\\u0041)?>?",
            ]
        };
        let blank = || prop_oneof![20 => "_:[a1_][a-]?", 1 => "_:?[a.é:-]{0,3}"];
        let string = prop_oneof![
            20 => "\"([a é>#.]|\\\\[\"\\\\nt]){0,4}\"",
            2 => "\"([a\t\r\n\"\u{7f}\u{ffff}]|\\\\['qu]|\\\\u00e9){0,3}\"?",
        ];
        let suffix = prop_oneof![
            20 => "|@en|@EN-gb|\\^\\^<http://www.w3.org/2001/XMLSchema#(string|int)>",
            1 => " ?(@[a1-]{0,9}|\\^\\^?<a:b>?|\\^\\^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>)",
        ];
        let literal = (string, suffix).prop_map(|(string, suffix)| string + &suffix);
        let gap = || prop_oneof![20 => " ", 1 => "[ \t]{0,2}"];
        let graph = prop_oneof![8 => Just(String::new()), 1 => iri(), 1 => blank()];
        let end = prop_oneof![20 => "\\.\r?\n", 1 => "\\.? ?(#.?)?[\r\n]{0,2}"];
        let object = prop_oneof![iri(), blank(), literal];
        (prop_oneof![iri(), blank()], gap(), iri(), gap(), object, gap(), graph, end)
            .prop_map(|(s, a, p, b, o, c, g, end)| [s, a, p, b, o, c, g, end].concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(3000))]

        #[test]
        fn scanning_equals_parsing_every_line(lines in prop::collection::vec(line(), 0..6), quads: bool) {
            let block = lines.concat().into_bytes();
            let scanner = || Scanner::new(quads, Scope::PRINTED, BASE.into(), "");
            let (mut fast, mut slow) = (Numbering::new(Filter::default()), Numbering::new(Filter::default()));
            let fault = scanner().scan(&block, &mut fast).err().map(|fault| fault.offset);
            let starts = crate::syntax::lines(&block).map(|(offset, _)| offset);
            let expected = starts.into_iter().find(|&at| scanner().parse_line(&block, at, &mut slow).is_err());
            prop_assert_eq!(fault, expected);
            prop_assert_eq!(fast.take_printed(), slow.take_printed());
        }
    }
}
