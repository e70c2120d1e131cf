//! Turtle, TriG, N3 and RDF/XML: the formats that one worker reads from start to end.

use std::cell::RefCell;
use std::io::{self, Read};
use std::rc::Rc;

use oxrdf::{NamedOrBlankNode, Term, Triple};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser, ReaderRdfXmlParser};
use oxttl::n3::{LowLevelN3Parser, N3Quad, N3Term};
use oxttl::trig::LowLevelTriGParser;
use oxttl::{N3Parser, TriGParser, TurtleSyntaxError};

use super::Printer;
use super::blanks::Anonymous;
use crate::error::{NOT_UTF8, excerpt};
use crate::numbering::Numbering;
use crate::plan::Document;
use crate::source::Bytes;
use crate::{Format, InputError};

const CHUNK: usize = 1 << 16;
/// The XML parser takes a file that ends inside an element for a whole one. So this tag is put
/// behind the file: only if the parser then finds that no element is open, the file was whole.
const LAST_TAG: &str = "</tripletide-end>";
const NONE_OPEN: &str = "does not match any open tag";

/// Reads one document, a batch at a time.
pub struct Nested {
    name: String,
    format: Format,
    parser: Parser,
    input: Observed,
    printer: Printer,
}

/// The text parsers are fed by hand, because their own readers refuse a term over 16 MiB.
enum Parser {
    /// Turtle is a subset of TriG.
    TriG(LowLevelTriGParser),
    N3(LowLevelN3Parser),
    Xml(ReaderRdfXmlParser<Observed>),
}

/// The input, with what is learned from its bytes as they pass.
#[derive(Clone)]
struct Observed(Rc<RefCell<Observations>>);

struct Observations {
    bytes: Bytes,
    anonymous: Anonymous,
    /// The bytes that were read last, and the number of bytes and of lines before them.
    last: Vec<u8>,
    offset: u64,
    lines: u64,
}

impl Read for Observed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let seen = &mut *self.0.borrow_mut();
        let count = seen.bytes.read(buffer)?;
        if count > 0 {
            seen.lines = seen.line_at(u64::MAX) - 1;
            seen.offset += seen.last.len() as u64;
            buffer[..count].clone_into(&mut seen.last);
            seen.anonymous.observe(&buffer[..count]);
        }
        Ok(count)
    }
}

impl Observations {
    fn line_at(&self, offset: u64) -> u64 {
        let within = offset.saturating_sub(self.offset).min(self.last.len() as u64) as usize;
        self.lines + memchr::memchr_iter(b'\n', &self.last[..within]).count() as u64 + 1
    }
}

impl Nested {
    pub fn new(document: &Document, format: Format, bytes: Bytes) -> Result<Self, InputError> {
        let (anonymous, base) = (Anonymous::new(document.scope), &document.base);
        let last_tag = if format == Format::RdfXml { LAST_TAG } else { "" };
        let bytes = Box::new(bytes.chain(last_tag.as_bytes()));
        let seen = Observations { bytes, anonymous, last: Vec::new(), offset: 0, lines: 0 };
        let input = Observed(Rc::new(RefCell::new(seen)));
        let parser = match format {
            Format::N3 => N3Parser::new().with_base_iri(base).map(|p| Parser::N3(p.low_level())),
            Format::RdfXml => RdfXmlParser::new()
                .with_base_iri(base)
                .map(|p| Parser::Xml(p.for_reader(input.clone()))),
            _ => TriGParser::new().with_base_iri(base).map(|p| Parser::TriG(p.low_level())),
        };
        let refuse = |error| {
            InputError::new(
                &document.name,
                None,
                format!("the base {base} is no IRI ({error}); give one with --base"),
            )
        };
        Ok(Self {
            name: document.name.clone(),
            format,
            parser: parser.map_err(refuse)?,
            input,
            printer: Printer::default(),
        })
    }

    /// Reads until the batch is full, and returns whether the document has more.
    pub fn read(&mut self, numbering: &mut Numbering) -> Result<bool, InputError> {
        while !numbering.is_full() {
            let Some(triple) = self.next()? else { return Ok(false) };
            let anonymous = &mut self.input.0.borrow_mut().anonymous;
            self.printer
                .add(triple, numbering, true, |node, printed| anonymous.print(node, printed));
        }
        Ok(true)
    }

    /// Whether the document had a blank node without a label.
    pub fn had_anonymous_nodes(&self) -> bool {
        self.input.0.borrow().anonymous.any()
    }

    /// The prefixes that the document has declared so far.
    pub fn prefixes(&self) -> Vec<(String, String)> {
        let own = |(name, iri): (&str, &str)| (name.to_owned(), iri.to_owned());
        match &self.parser {
            Parser::TriG(parser) => parser.prefixes().map(own).collect(),
            Parser::N3(parser) => parser.prefixes().map(own).collect(),
            Parser::Xml(parser) => parser.prefixes().map(own).collect(),
        }
    }

    pub fn next(&mut self) -> Result<Option<Triple>, InputError> {
        // A long token is scanned again after each chunk, so chunks double until a triple comes.
        for size in (0..).map(|misses: u32| CHUNK << misses.min(8)) {
            let (parsed, ended) = match &mut self.parser {
                Parser::TriG(parser) => {
                    (parser.parse_next().map(|q| q.map(|q| Some(q.into()))), parser.is_end())
                }
                Parser::N3(parser) => {
                    (parser.parse_next().map(|quad| quad.map(data)), parser.is_end())
                }
                Parser::Xml(parser) => {
                    let (parsed, offset) = (parser.next().transpose(), parser.buffer_position());
                    return parsed
                        .or_else(|error| self.xml_error(error, offset).map_or(Ok(None), Err));
                }
            };
            match parsed {
                Some(Ok(Some(triple))) => return Ok(Some(triple)),
                Some(Ok(None)) => return Err(self.not_data()),
                Some(Err(error)) => return Err(self.text_error(&error)),
                None if ended => break,
                None => self.feed(size).map_err(|error| InputError::io(&self.name, &error))?,
            }
        }
        Ok(None)
    }

    fn feed(&mut self, size: usize) -> io::Result<()> {
        let mut chunk = Vec::with_capacity(size);
        let ended = self.input.by_ref().take(size as u64).read_to_end(&mut chunk)? == 0;
        match &mut self.parser {
            Parser::TriG(parser) if ended => parser.end(),
            Parser::TriG(parser) => parser.extend_from_slice(&chunk),
            Parser::N3(parser) if ended => parser.end(),
            Parser::N3(parser) => parser.extend_from_slice(&chunk),
            Parser::Xml(_) => unreachable!("the XML parser reads for itself"),
        }
        Ok(())
    }

    fn not_data(&self) -> InputError {
        let message = "the N3 has a formula, a variable or a statement that is not RDF; keep only its data, for example with `cwm --data`";
        InputError::new(&self.name, None, message)
    }

    fn text_error(&self, error: &TurtleSyntaxError) -> InputError {
        let start = error.location().start;
        self.syntax_error(
            start.line + 1,
            &format!("{} (column {})", excerpt(error.message()), start.column + 1),
        )
    }

    /// `None` if the error only marks the end of a whole file.
    fn xml_error(&self, error: RdfXmlParseError, offset: u64) -> Option<InputError> {
        let problem = match error {
            RdfXmlParseError::Io(error) => return Some(InputError::io(&self.name, &error)),
            RdfXmlParseError::Syntax(error) => error.to_string(),
        };
        let seen = self.input.0.borrow();
        let line = seen.line_at(offset);
        if problem.contains(LAST_TAG) && problem.contains(NONE_OPEN) {
            None
        } else if seen.last == LAST_TAG.as_bytes() {
            let message = "the file ends inside an element, so it is truncated or a tag is not closed; fetch it again, or close the tag";
            Some(InputError::new(&self.name, Some(line), message))
        } else {
            Some(self.syntax_error(line, &excerpt(&problem)))
        }
    }

    fn syntax_error(&self, line: u64, problem: &str) -> InputError {
        let message = match problem.to_ascii_lowercase().contains("utf-8") {
            true => NOT_UTF8.to_owned(),
            false => format!(
                "{problem}; mend the file, or give its real format with --format (it was read as {})",
                self.format.name()
            ),
        };
        InputError::new(&self.name, Some(line), message)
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
