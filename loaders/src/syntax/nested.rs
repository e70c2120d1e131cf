//! The formats whose statements are not lines. One worker reads the whole document, unless it is
//! [Turtle](super::parts).

use std::io;

use super::graphml::GraphMl;
use super::json_ld::JsonLd;
use super::parts::Part;
use super::turtle::Turtle;
use super::xml::Xml;
use crate::encoder::Encoder;
use crate::error::NOT_UTF8;
use crate::limits::TOO_LONG;
use crate::parse_errors::{Diagnostics, ParseError};
use crate::plan::Document;
use crate::source::Bytes;
use crate::{Filter, Format, InputError};

const NOT_DATA: &str =
    "the N3 has a formula, a variable or a statement that is not RDF; keep only its data";

/// A parser that can be paused.
pub trait Stepper {
    /// Parses the next part of the input, and returns whether there may be more.
    fn step(&mut self, encoder: &mut Encoder) -> Result<bool, Problem>;

    /// The prefixes that are declared at this point.
    fn prefixes(&self) -> Vec<(&str, &str)>;

    /// Whether there was a blank node without a label.
    fn had_anonymous_nodes(&self) -> bool;

    /// For a [part](super::parts) that has been read: the number of its nodes without a label, and their
    /// triples if those are held back.
    fn take_unlabelled(&mut self) -> Option<(usize, Option<Box<Encoder>>)> {
        None
    }
}

/// An error that ends the reading of a document.
pub enum Problem {
    Io(io::Error),
    /// The line, and what is wrong there.
    Syntax(Option<u64>, String),
    /// The line of an N3 statement that RDF cannot express.
    NotData(u64),
    /// The document was [divided](super::parts) wrongly.
    Misfit,
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// Reads one document, a batch at a time.
pub struct Nested {
    name: String,
    format: Format,
    pub parser: Box<dyn Stepper>,
}

impl Nested {
    pub fn new(document: &Document, format: Format, bytes: Bytes) -> Result<Self, InputError> {
        let Document { name, rules, .. } = document;
        let refuse = |error| bad_base(document, &error);
        let parser: Box<dyn Stepper> = match format {
            Format::RdfXml => Box::new(Xml::new(bytes, rules).map_err(refuse)?),
            Format::JsonLd => {
                Box::new(JsonLd::new(bytes, rules, &document.contexts).map_err(refuse)?)
            }
            Format::GraphMl => {
                Box::new(GraphMl::new(bytes, document.usage, document.columns.clone()))
            }
            Format::Turtle | Format::TriG | Format::N3 => {
                Box::new(Turtle::new(bytes, format, rules).map_err(refuse)?)
            }
            Format::NTriples
            | Format::NQuads
            | Format::Tables
            | Format::Edges
            | Format::Parquet
            | Format::MatrixMarket => {
                unreachable!("the planner gives these a syntax of their own")
            }
        };
        Ok(Self { name: name.clone(), format, parser })
    }

    /// A reader for the `bytes` of one `part` of a Turtle document.
    pub fn of_part(
        document: &Document,
        part: &Part,
        bytes: Bytes,
        encoder: &mut Encoder,
    ) -> Result<Self, InputError> {
        let parser =
            Turtle::of_part(bytes, &document.rules, (part, &document.division.directives), encoder);
        let parser = Box::new(parser.map_err(|error| bad_base(document, &error))?);
        Ok(Self { name: document.name.clone(), format: Format::Turtle, parser })
    }

    /// Reads the next part of document number `index`, and returns whether there may be more.
    pub fn read(
        &mut self,
        index: usize,
        encoder: &mut Encoder,
        diagnostics: &mut Diagnostics,
    ) -> Result<bool, InputError> {
        let stepped = self.parser.step(encoder);
        for (line, mut parse_error) in encoder.parse_errors.drain(..) {
            if let ParseError::Broken { message, .. } = &mut parse_error {
                *message = self.with_remedy(message);
            }
            diagnostics.note((index, &self.name), || (line > 0).then_some(line), parse_error)?;
        }
        stepped.map_err(|problem| self.explain(problem))
    }

    /// The prefixes declared at the start of the document. Errors are ignored here, and reported
    /// when the document is read.
    pub fn leading_prefixes(mut self) -> Vec<(String, String)> {
        drop(self.parser.step(&mut Encoder::new(Filter::default())));
        self.parser.prefixes().into_iter().map(|(name, iri)| (name.into(), iri.into())).collect()
    }

    /// Turns a parser's message into one that tells the user what to do.
    fn with_remedy(&self, what: &str) -> String {
        // Match the parsers' exact phrases, since other messages may quote `utf-8` from the input.
        let words = ["invalid utf-8", "incomplete utf-8", "not in valid utf-8", "using utf-8"];
        if words.iter().any(|words| what.to_ascii_lowercase().contains(words)) {
            NOT_UTF8.into()
        } else if what == TOO_LONG {
            what.into()
        } else {
            format!(
                "{what}; fix the file (it was read as {}, which --format overrides)",
                self.format.name()
            )
        }
    }

    fn explain(&self, problem: Problem) -> InputError {
        let (line, message) = match problem {
            Problem::Io(error) => return InputError::io(&self.name, &error),
            Problem::Misfit => return InputError::misfit(&self.name),
            Problem::Syntax(line, what) => (line, self.with_remedy(&what)),
            Problem::NotData(line) => (Some(line), NOT_DATA.into()),
        };
        InputError::new(&self.name, line, message)
    }
}

fn bad_base(Document { name, rules, .. }: &Document, error: &oxiri::IriParseError) -> InputError {
    InputError::new(
        name,
        None,
        format!("the base {} is no IRI ({error}); give one with --base", rules.base),
    )
}
