//! RDF/XML.

use std::cell::RefCell;
use std::io::{self, Read};
use std::rc::Rc;

use oxiri::IriParseError;
use oxrdfxml::{RdfXmlParseError, RdfXmlParser, ReaderRdfXmlParser};

use super::Printer;
use super::blanks::{Anonymous, Scope};
use super::nested::{Problem, Stepper};
use crate::error::excerpt;
use crate::numbering::Numbering;
use crate::source::Bytes;

/// The parser takes a file that ends inside an element for a whole one. So this tag is put behind
/// the file: only if the parser then finds that no element is open, the file was whole.
const LAST_TAG: &str = "</tripletide-end>";
const NONE_OPEN: &str = "does not match any open tag";

pub struct Xml {
    parser: ReaderRdfXmlParser<Observed>,
    seen: Rc<RefCell<Seen>>,
    printer: Printer,
}

/// What is learned from the bytes on their way to the parser.
struct Seen {
    anonymous: Anonymous,
    /// The bytes that were read last, and the number of bytes and of lines before them.
    last: Vec<u8>,
    offset: u64,
    lines: u64,
}

impl Seen {
    fn line_at(&self, offset: u64) -> u64 {
        let within = offset.saturating_sub(self.offset).min(self.last.len() as u64) as usize;
        self.lines + memchr::memchr_iter(b'\n', &self.last[..within]).count() as u64 + 1
    }
}

struct Observed(Bytes, Rc<RefCell<Seen>>);

impl Read for Observed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (count, seen) = (self.0.read(buffer)?, &mut *self.1.borrow_mut());
        if count > 0 {
            seen.lines = seen.line_at(u64::MAX) - 1;
            seen.offset += seen.last.len() as u64;
            buffer[..count].clone_into(&mut seen.last);
            seen.anonymous.observe(&buffer[..count]);
        }
        Ok(count)
    }
}

impl Xml {
    pub fn new(bytes: Bytes, base: &str, scope: Scope) -> Result<Self, IriParseError> {
        let seen = Seen { anonymous: Anonymous::new(scope), last: Vec::new(), offset: 0, lines: 0 };
        let seen = Rc::new(RefCell::new(seen));
        let input = Observed(Box::new(bytes.chain(LAST_TAG.as_bytes())), Rc::clone(&seen));
        let parser = RdfXmlParser::new().with_base_iri(base)?.for_reader(input);
        Ok(Self { parser, seen, printer: Printer::default() })
    }
}

impl Stepper for Xml {
    fn step(&mut self, numbering: &mut Numbering) -> Result<bool, Problem> {
        let (parsed, seen) = (self.parser.next(), &mut *self.seen.borrow_mut());
        let problem = match parsed {
            Some(Ok(triple)) => {
                self.printer
                    .add(triple, numbering, |node, printed| seen.anonymous.print(node, printed));
                return Ok(true);
            }
            Some(Err(RdfXmlParseError::Io(error))) => return Err(error.into()),
            Some(Err(RdfXmlParseError::Syntax(error))) => error.to_string(),
            None => String::new(),
        };
        let line = seen.line_at(self.parser.buffer_position());
        if problem.contains(LAST_TAG) && problem.contains(NONE_OPEN) {
            Ok(false)
        } else if seen.last == LAST_TAG.as_bytes() {
            Err(Problem::Syntax(
                line,
                "the file ends inside an element, so it is truncated or a tag is not closed".into(),
            ))
        } else {
            Err(Problem::Syntax(line, excerpt(&problem)))
        }
    }

    fn prefixes(&self) -> Vec<(&str, &str)> {
        self.parser.prefixes().collect()
    }

    fn had_anonymous_nodes(&self) -> bool {
        self.seen.borrow().anonymous.any()
    }
}
