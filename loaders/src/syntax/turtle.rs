//! Turtle, TriG and N3, a statement at a time.
//!
//! This module feeds oxttl's low-level parsers itself, because oxttl's readers reject a term over
//! 16 MiB, and resume in the middle of a statement after an error. Here a statement's triples are
//! added only if the whole statement parses, and a parser that has failed is replaced.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::Read;

use oxiri::IriParseError;
use oxrdf::{GraphName, NamedOrBlankNode, Quad, Term, Triple};
use oxttl::n3::{LowLevelN3Parser, N3Quad, N3Term};
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{N3Parser, TriGParser, TurtleParser};

use super::blanks::Anonymous;
use super::cut::Cut;
use super::nested::{Problem, Stepper};
use super::parts::Part;
use super::shortcut::{TurtleFastPath, skip_blanks};
use super::{Printer, Rules, lenient, print_graph};
use crate::Format;
use crate::encoder::Encoder;
use crate::error::excerpt;
use crate::limits::{LONGEST, TOO_LONG};
use crate::parse_errors::ParseError;
use crate::source::Bytes;
use crate::source::count_lines;

const CHUNK: usize = 1 << 16;
/// Appended to the input, so that its last statement is terminated.
const ENDING: &[u8] = b"\n ";

enum Parser {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
    N3(LowLevelN3Parser),
}

/// Runs the same code on any variant of [`Parser`], since the parsers share no trait.
macro_rules! any {
    ($parser:expr, $name:ident => $action:expr) => {
        match $parser {
            Parser::Turtle($name) => $action,
            Parser::TriG($name) => $action,
            Parser::N3($name) => $action,
        }
    };
}

/// Why a statement is not added.
enum Rejection {
    /// The line of the error, relative to the start of the statement, and its message.
    Broken(u64, String),
    /// The statement is N3 that RDF cannot express.
    NotData,
}

/// An oxttl parser that is fed one whole statement at a time.
struct StatementParser {
    format: Format,
    strict: bool,
    parser: Parser,
    /// How many line feeds the parser has been given.
    lines: u64,
}

/// Reads one Turtle, TriG or N3 document.
pub struct Turtle {
    bytes: Bytes,
    /// The buffered input. Its first `used` bytes have been processed.
    buffer: Vec<u8>,
    used: usize,
    /// How many bytes to read next. An incomplete statement is rescanned after each read, so this
    /// doubles until a statement ends.
    chunk: usize,
    /// The line number at offset `used`.
    line: u64,
    statements: StatementParser,
    /// The graph of the open TriG block, if there is one.
    block: Option<GraphName>,
    shortcut: Option<TurtleFastPath>,
    anonymous: Anonymous,
    printer: Printer,
    /// Whether this is one [part](super::parts) of the document.
    is_part: bool,
    /// What the next part assumes to be declared, if there is one.
    promised: Option<Declarations>,
    /// The triples of a later part that have nodes without labels, whose numbers are not yet known.
    held: Option<Box<Encoder>>,
}

/// The base and the prefixes.
type Declarations = (Option<String>, BTreeMap<String, String>);

impl StatementParser {
    fn new(format: Format, strict: bool, base: &str) -> Result<Self, IriParseError> {
        let parser = match (format, strict) {
            (Format::N3, true) => Parser::N3(N3Parser::new().with_base_iri(base)?.low_level()),
            (Format::N3, _) => {
                Parser::N3(N3Parser::new().lenient().with_base_iri(base)?.low_level())
            }
            (Format::Turtle, true) => {
                Parser::Turtle(TurtleParser::new().with_base_iri(base)?.low_level())
            }
            (_, true) => Parser::TriG(TriGParser::new().with_base_iri(base)?.low_level()),
            // Turtle is a subset of TriG.
            _ => Parser::TriG(TriGParser::new().lenient().with_base_iri(base)?.low_level()),
        };
        Ok(Self { format, strict, parser, lines: 0 })
    }

    /// Parses `text` into quads, each with whether it is [odd](lenient).
    fn parse(&mut self, text: &[u8]) -> Result<Vec<(Quad, bool)>, Rejection> {
        let first_line = self.lines;
        self.lines += count_lines(text);
        any!(&mut self.parser, parser => parser.extend_from_slice(text));
        let mut quads = Vec::new();
        loop {
            let parsed = match &mut self.parser {
                Parser::Turtle(parser) => parser
                    .parse_next()
                    .map(|triple| triple.map(|it| Some(it.in_graph(GraphName::DefaultGraph)))),
                Parser::TriG(parser) => parser.parse_next().map(|quad| quad.map(Some)),
                Parser::N3(parser) => parser.parse_next().map(|quad| quad.map(data)),
            };
            let Some(parsed) = parsed else { return Ok(quads) };
            let quad = parsed.map_err(|error| {
                let line = error.location().start.line.saturating_sub(first_line);
                Rejection::Broken(line, excerpt(error.message()))
            })?;
            let mut quad = quad.ok_or(Rejection::NotData)?;
            let is_odd = lenient::judge(&mut quad)
                .map_err(|problem| Rejection::Broken(leading_lines(text), problem))?;
            quads.push((quad, is_odd));
        }
    }

    /// The graph of the block that was just opened. The parser reveals it only in a quad, so this
    /// feeds it a dummy triple.
    fn opened_graph(&mut self) -> Result<GraphName, Rejection> {
        let mut quads = self.parse(b"<u:s> <u:p> <u:o> . ")?;
        Ok(quads.pop().map(|(quad, _)| quad.graph_name).unwrap_or_default())
    }

    fn declarations(&self) -> Declarations {
        let own = |(name, iri): (&str, &str)| (name.into(), iri.into());
        any!(&self.parser, parser => (parser.base_iri().map(Into::into), parser.prefixes().map(own).collect()))
    }

    /// Replaces the parser with a new one that has the same prefixes and base.
    fn restart(&mut self, is_in_graph: bool) {
        let base = any!(&self.parser, parser => parser.base_iri()).unwrap_or_default();
        let mut text = String::new();
        let escaped = |iri: &str| iri.replace('\\', "\\u005C").replace('>', "\\u003E");
        let _ = write!(text, "@base <{}> . ", escaped(base));
        for (name, iri) in any!(&self.parser, parser => parser.prefixes().collect::<Vec<_>>()) {
            let _ = write!(text, "@prefix {name}: <{}> . ", escaped(iri));
        }
        *self = Self::new(self.format, self.strict, "file:///").expect("the base is an IRI");
        let opens = is_in_graph && matches!(self.parser, Parser::TriG(_));
        drop(self.parse((text + if opens { "{ " } else { "" }).as_bytes()));
    }
}

impl Turtle {
    pub fn new(bytes: Bytes, format: Format, rules: &Rules) -> Result<Self, IriParseError> {
        Ok(Self {
            bytes,
            buffer: Vec::new(),
            used: 0,
            chunk: CHUNK,
            line: 1,
            statements: StatementParser::new(format, rules.strict, &rules.base)?,
            block: None,
            shortcut: (format != Format::N3).then(|| TurtleFastPath::new(rules.scope)),
            anonymous: Anonymous::new(rules.scope),
            printer: Printer::default(),
            is_part: false,
            promised: None,
            held: None,
        })
    }

    /// A parser for the `bytes` of one `part` of a document with these `directives`.
    pub fn of_part(
        bytes: Bytes,
        rules: &Rules,
        (part, directives): (&Part, &[u8]),
        encoder: &mut Encoder,
    ) -> Result<Self, IriParseError> {
        let after = |length: usize| {
            let mut parser = StatementParser::new(Format::Turtle, rules.strict, &rules.base)?;
            for line in directives[..length].split_inclusive(|&byte| byte == b'\n') {
                // The line may start a statement, or be the middle of a string.
                let text = [line, b" "].concat();
                let whole = Cut::of(&text).map_or(text.len(), |cut| cut.length + 1);
                drop(parser.parse(&text[..whole]));
            }
            parser.restart(false);
            Ok(parser)
        };
        let mut this = Self {
            line: part.first_line,
            statements: after(part.before)?,
            is_part: true,
            promised: part.through.map(after).transpose()?.map(|parser| parser.declarations()),
            held: (part.range.start > 0).then(|| Box::new(encoder.sibling())),
            ..Self::new(bytes, Format::Turtle, rules)?
        };
        this.anonymous.is_provisional = this.held.is_some();
        this.share_prefixes(encoder);
        Ok(this)
    }

    /// Tells the fast path of the parser's prefixes.
    fn share_prefixes(&mut self, encoder: &mut Encoder) {
        if let Some(shortcut) = &mut self.shortcut {
            any!(&self.statements.parser, parser => shortcut.declare(parser.prefixes(), encoder));
        }
    }

    /// Whether `quad` may have a node without a label.
    fn is_provisional(&self, quad: &Quad) -> bool {
        let is_unlabelled = |node| self.anonymous.id(node).is_some();
        matches!(&quad.subject, NamedOrBlankNode::BlankNode(node) if is_unlabelled(node))
            || matches!(&quad.object, Term::BlankNode(node) if is_unlabelled(node))
            || quad.object.is_triple()
    }

    /// Reads all complete statements in the buffer.
    fn take_statements(&mut self, encoder: &mut Encoder) -> Result<(), Problem> {
        loop {
            let text = &self.buffer[self.used..];
            let mut graph = String::new();
            if let Some(name) = &self.block {
                print_graph(name, &mut graph, |node, printed| self.anonymous.print(node, printed));
            }
            let graph = encoder.graph(graph.as_bytes());
            let length = self.shortcut.as_mut().map_or(0, |it| it.read(text, graph, encoder));
            if length > 0 {
                self.line += count_lines(&text[..length]);
                self.used += length;
                self.chunk = CHUNK;
            }
            let text = &self.buffer[self.used..];
            let cut = match Cut::of(text) {
                // An unclosed term at the very end means a truncated file, not a broken statement.
                Some(cut) if cut.ends_open && text[cut.length..] == *ENDING => return Ok(()),
                Some(cut) => cut,
                None if text.len() < LONGEST => return Ok(()),
                None => {
                    let line = self.line + leading_lines(text);
                    return Err(Problem::Syntax(Some(line), TOO_LONG.into()));
                }
            };
            self.take(&cut, encoder)?;
            self.line += count_lines(&self.buffer[self.used..][..cut.length]);
            self.used += cut.length;
            self.chunk = CHUNK;
        }
    }

    /// Gives one statement to the parser.
    fn take(&mut self, cut: &Cut, encoder: &mut Encoder) -> Result<(), Problem> {
        let text = &self.buffer[self.used..][..cut.length];
        let mended = if self.statements.strict { text.into() } else { cut.mended(text) };
        self.anonymous.observe(text);
        let parsed = match cut.fault {
            Some((at, problem)) => Err(Rejection::Broken(count_lines(&text[..at]), problem.into())),
            // The space lets the parser see that the last token has ended.
            None => self.statements.parse(&[&*mended, b" "].concat()),
        };
        // Every brace ends a cut, so the cut's triples are in the graph that was open at its start.
        let graph = self.block.clone().unwrap_or_default();
        let opens = text.ends_with(b"{") && self.statements.format != Format::N3;
        if opens && self.is_part {
            return Err(Problem::Misfit);
        }
        let parsed = parsed.and_then(|quads| {
            if opens {
                self.block = Some(self.statements.opened_graph()?);
            }
            Ok(quads)
        });
        // In a broken Turtle statement, a brace is more likely part of the error than the start of
        // a graph.
        if opens && self.statements.format != Format::Turtle {
            self.block.get_or_insert_default();
        }
        self.block.take_if(|_| text.ends_with(b"}"));
        match parsed {
            Ok(quads) => {
                let line = self.line + leading_lines(text);
                let mut was_mended = *mended != *text;
                for (quad, is_odd) in quads {
                    if is_odd || std::mem::take(&mut was_mended) {
                        encoder.parse_errors.push((line, ParseError::Odd));
                    }
                    let is_held = self.is_provisional(&quad);
                    self.printer.add(
                        Quad { graph_name: graph.clone(), ..quad },
                        self.held.as_deref_mut().filter(|_| is_held).unwrap_or(encoder),
                        |node, printed| self.anonymous.print(node, printed),
                    );
                }
            }
            Err(Rejection::NotData) => {
                return Err(Problem::NotData(self.line + leading_lines(text)));
            }
            Err(Rejection::Broken(line, problem)) => {
                encoder
                    .parse_errors
                    .push((self.line + line, ParseError::broken(problem, skip_blanks(text))));
                self.statements.restart(self.block.is_some());
            }
        }
        if text.windows(6).any(|word| word.eq_ignore_ascii_case(b"prefix")) {
            self.share_prefixes(encoder);
        }
        Ok(())
    }

    /// Reads the rest of the file, and fails if that is an incomplete statement.
    fn finish(&mut self, encoder: &mut Encoder) -> Result<(), Problem> {
        let rest = &self.buffer[self.used..];
        if let Some(promised) = &self.promised {
            let fits = skip_blanks(rest).is_empty() && *promised == self.statements.declarations();
            return if fits { Ok(()) } else { Err(Problem::Misfit) };
        }
        let known = encoder.parse_errors.len();
        let line = self.line + leading_lines(rest.trim_ascii_end());
        self.take(&Cut::rest(rest.len()), encoder)?;
        any!(&mut self.statements.parser, parser => parser.end());
        let is_sound = encoder.parse_errors[known..]
            .iter()
            .all(|(_, parse_error)| matches!(parse_error, ParseError::Odd));
        if is_sound && self.statements.parse(b"").is_ok_and(|quads| quads.is_empty()) {
            return Ok(());
        }
        encoder.parse_errors.truncate(known);
        let problem =
            "the file ends inside this statement, so it is truncated or something is not closed";
        Err(Problem::Syntax(Some(line), problem.into()))
    }
}

impl Stepper for Turtle {
    fn step(&mut self, encoder: &mut Encoder) -> Result<bool, Problem> {
        self.buffer.drain(..std::mem::take(&mut self.used));
        let wanted = self.chunk.min(LONGEST - self.buffer.len()) as u64;
        let has_more = self.bytes.by_ref().take(wanted).read_to_end(&mut self.buffer)? > 0;
        self.chunk = LONGEST.min(2 * self.chunk);
        self.buffer.extend(if has_more { &b""[..] } else { ENDING });
        self.take_statements(encoder)?;
        if has_more { Ok(true) } else { self.finish(encoder).map(|()| false) }
    }

    fn prefixes(&self) -> Vec<(&str, &str)> {
        any!(&self.statements.parser, parser => parser.prefixes().collect())
    }

    fn had_anonymous_nodes(&self) -> bool {
        self.anonymous.any()
    }

    fn take_unlabelled(&mut self) -> Option<(usize, Option<Box<Encoder>>)> {
        self.is_part.then(|| (self.anonymous.count(), self.held.take()))
    }
}

/// The number of line feeds before the first token.
fn leading_lines(text: &[u8]) -> u64 {
    count_lines(&text[..text.len() - skip_blanks(text).len()])
}

/// The triple, if an N3 statement is plain RDF.
fn data(quad: N3Quad) -> Option<Quad> {
    let term = |term| match term {
        N3Term::NamedNode(iri) => Some(Term::from(iri)),
        N3Term::BlankNode(node) => Some(node.into()),
        N3Term::Literal(literal) => Some(literal.into()),
        N3Term::Triple(triple) => Some(Term::Triple(triple)),
        N3Term::Variable(_) => None,
    };
    let subject = NamedOrBlankNode::try_from(term(quad.subject)?).ok()?;
    let N3Term::NamedNode(predicate) = quad.predicate else { return None };
    let triple = Triple::new(subject, predicate, term(quad.object)?);
    quad.graph_name.is_default_graph().then(|| triple.in_graph(quad.graph_name))
}

#[cfg(test)]
mod tests;
