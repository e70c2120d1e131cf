//! Turtle, TriG and N3.
//!
//! The parsers are fed by hand, because their own readers refuse a term over 16 MiB.

use std::io::Read;

use memchr::memchr_iter;
use oxiri::IriParseError;
use oxrdf::{NamedOrBlankNode, Term, Triple};
use oxttl::n3::{LowLevelN3Parser, N3Quad, N3Term};
use oxttl::trig::LowLevelTriGParser;
use oxttl::{N3Parser, TriGParser};

use super::Printer;
use super::blanks::{Anonymous, Scope};
use super::nested::{Problem, Stepper};
use super::shortcut::{Shortcut, Statement};
use crate::error::excerpt;
use crate::numbering::Numbering;
use crate::source::Bytes;

const CHUNK: usize = 1 << 16;
/// A statement that is longer than this is not held whole, which ends the shortcut.
const LONGEST_STATEMENT: usize = 1 << 24;

enum Parser {
    /// Turtle is a subset of TriG.
    TriG(LowLevelTriGParser),
    N3(LowLevelN3Parser),
}

/// Does the same with either parser, as they share no trait.
macro_rules! either {
    ($parser:expr, $name:ident => $action:expr) => {
        match $parser {
            Parser::TriG($name) => $action,
            Parser::N3($name) => $action,
        }
    };
}

pub struct Turtle {
    bytes: Bytes,
    /// What was read, of which the first `used` bytes are done with.
    buffer: Vec<u8>,
    used: usize,
    /// The least to read next. A parser scans a long token again each time, so this doubles until
    /// a triple comes.
    chunk: usize,
    parser: Parser,
    shortcut: Option<Shortcut>,
    /// The lines that the parser never saw.
    lines_cut: u64,
    anonymous: Anonymous,
    printer: Printer,
}

impl Turtle {
    pub fn new(bytes: Bytes, n3: bool, base: &str, scope: Scope) -> Result<Self, IriParseError> {
        let parser = match n3 {
            true => Parser::N3(N3Parser::new().with_base_iri(base)?.low_level()),
            false => Parser::TriG(TriGParser::new().with_base_iri(base)?.low_level()),
        };
        let (buffer, used, lines_cut, printer) = Default::default();
        let (shortcut, anonymous) = ((!n3).then(|| Shortcut::new(scope)), Anonymous::new(scope));
        Ok(Self {
            bytes,
            buffer,
            used,
            chunk: CHUNK,
            parser,
            shortcut,
            lines_cut,
            anonymous,
            printer,
        })
    }

    /// Gives the parser the next `length` bytes of the buffer, and takes all triples that it has.
    fn parse(&mut self, length: usize, numbering: &mut Numbering) -> Result<(), Problem> {
        let text = &self.buffer[self.used..][..length];
        self.used += length;
        self.anonymous.observe(text);
        either!(&mut self.parser, parser => parser.extend_from_slice(text));
        loop {
            let parsed = match &mut self.parser {
                Parser::TriG(parser) => {
                    parser.parse_next().map(|quad| quad.map(|quad| Some(quad.into())))
                }
                Parser::N3(parser) => parser.parse_next().map(|quad| quad.map(data)),
            };
            let Some(parsed) = parsed else { break };
            let triple = parsed.map_err(|error| {
                let start = error.location().start;
                let message = format!("{} (column {})", excerpt(error.message()), start.column + 1);
                Problem::Syntax(self.lines_cut + start.line + 1, message)
            })?;
            self.printer.add(triple.ok_or(Problem::NotData)?, numbering, |node, printed| {
                self.anonymous.print(node, printed)
            });
            self.chunk = CHUNK;
        }
        if let Some(shortcut) = &mut self.shortcut
            && text.windows(6).any(|word| word.eq_ignore_ascii_case(b"prefix"))
        {
            either!(&self.parser, parser => shortcut.declare(parser.prefixes(), numbering));
        }
        Ok(())
    }

    /// Reads the whole statements of the buffer.
    fn take_statements(&mut self, numbering: &mut Numbering) -> Result<(), Problem> {
        while let Some(shortcut) = &mut self.shortcut {
            let text = &self.buffer[self.used..];
            match shortcut.read(text, numbering) {
                Statement::Read(length) => {
                    self.lines_cut += memchr_iter(b'\n', &text[..length]).count() as u64;
                    (self.used, self.chunk) = (self.used + length, CHUNK);
                }
                Statement::Other(length) => self.parse(length, numbering)?,
                Statement::Unfinished if text.len() < LONGEST_STATEMENT => return Ok(()),
                Statement::Unfinished | Statement::Graph => self.shortcut = None,
            }
        }
        self.parse(self.buffer.len() - self.used, numbering)
    }
}

impl Stepper for Turtle {
    fn step(&mut self, numbering: &mut Numbering) -> Result<bool, Problem> {
        self.buffer.drain(..std::mem::take(&mut self.used));
        let count = self.bytes.by_ref().take(self.chunk as u64).read_to_end(&mut self.buffer)?;
        self.chunk = LONGEST_STATEMENT.min(2 * self.chunk);
        if count > 0 {
            return self.take_statements(numbering).map(|()| true);
        }
        self.parse(self.buffer.len(), numbering)?;
        either!(&mut self.parser, parser => parser.end());
        self.parse(0, numbering).map(|()| false)
    }

    fn prefixes(&self) -> Vec<(&str, &str)> {
        either!(&self.parser, parser => parser.prefixes().collect())
    }

    fn had_anonymous_nodes(&self) -> bool {
        self.anonymous.any()
    }
}

/// The triple, if an N3 statement is plain RDF.
fn data(quad: N3Quad) -> Option<Triple> {
    let term = |term| match term {
        N3Term::NamedNode(iri) => Some(Term::from(iri)),
        N3Term::BlankNode(node) => Some(node.into()),
        N3Term::Literal(literal) => Some(literal.into()),
        N3Term::Variable(_) => None,
    };
    let subject = NamedOrBlankNode::try_from(term(quad.subject)?).ok()?;
    let N3Term::NamedNode(predicate) = quad.predicate else { return None };
    quad.graph_name.is_default_graph().then_some(Triple::new(
        subject,
        predicate,
        term(quad.object)?,
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Filter;

    /// The triples, or the line of the fault.
    fn read(text: &str, shortcut: bool, chunk: usize) -> Result<Vec<[String; 3]>, u64> {
        let (bytes, scope) = (
            Box::new(std::io::Cursor::new(text.to_owned())),
            Scope { number: 2, own_labels: true, crowded: true, quoting: false },
        );
        let mut turtle = Turtle::new(bytes, false, "http://base.example/a/b", scope).unwrap();
        let mut numbering = Numbering::new(Filter::default());
        turtle.shortcut.take_if(|_| !shortcut);
        loop {
            turtle.chunk = chunk;
            match turtle.step(&mut numbering) {
                Ok(true) => {}
                Ok(false) => return Ok(numbering.take_printed()),
                Err(Problem::Syntax(line, _)) => return Err(line),
                Err(_) => unreachable!("the text is in memory, and is not N3"),
            }
        }
    }

    fn statement() -> impl Strategy<Value = String> {
        let iri = || prop_oneof![60 => "[ef]?:([ab1](\\.?[a_-])?)?|<http://h\\.c/a?>|<e:a>", 3 => "<[a./:#]{0,4}>|<http://h\\.c/[a./]{1,3}>", 1 => "[eg]:[a.:%#\\\\é-]{1,3}"];
        let other = || prop_oneof![30 => "_:[ab1]", 6 => "_:anon-1|\\[\\]|\\[ a e:b \\]|\\( 1 \\)", 1 => "[_:a1.\"]{1,3}"];
        let literal = prop_oneof![
            40 => "\"([a é.,;#<']|\\\\[\"n]){0,4}\"(|@en|@EN-gb|\\^\\^e:a|\\^\\^<http://www.w3.org/2001/XMLSchema#string>)|[01]{1,2}",
            10 => "true|-?1\\.5|1e3|'[a. \"]{0,3}'|\"\"\"([a. \n']|\"a){0,5}\"\"\"",
            1 => "[\"'a\\\\@^]{1,4}",
        ];
        let gap = || prop_oneof![40 => " ", 6 => "\r?\n\t?| #[a. \"]{0,3}\n", 1 => ""];
        let objects = prop::collection::vec(
            (prop_oneof![iri(), other(), literal], prop_oneof![gap(), ""]),
            1..3,
        );
        let pair =
            (prop_oneof![3 => iri(), 1 => "a"], gap(), objects).prop_map(|(p, gap, objects)| {
                p + &gap
                    + &objects.into_iter().map(|(o, gap)| o + &gap).collect::<Vec<_>>().join(", ")
            });
        let end = prop_oneof![30 => ";? ?\\.[ \n]", 1 => "[.;]{0,2}"];
        let triples =
            (prop_oneof![3 => iri(), 1 => other()], gap(), prop::collection::vec(pair, 1..3), end)
                .prop_map(|(s, gap, pairs, end)| s + &gap + &pairs.join(";") + &end);
        prop_oneof![12 => triples, 1 => "@prefix [ef]: <(http://h\\.c[/:]?|x/)> \\.\n|(prefix e:|BASE) <u:/>\n|e:g \\{ e:a a e:b \\. e:b a 1 \\}\n"]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(3000))]

        #[test]
        fn the_shortcut_changes_nothing(statements in prop::collection::vec(statement(), 0..5), chunk in 1..200usize) {
            let prefixes = "@prefix : <u:> .\n@prefix e: <http://e.c/> .\nPREFIX f: <http://f.c/#>\n";
            let text = format!("{prefixes}<u:s> <u:p> <u:o> .\n{}", statements.concat());
            prop_assert_eq!(read(&text, true, chunk), read(&text, false, CHUNK));
        }
    }
}
