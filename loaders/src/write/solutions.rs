//! Writes rows in the W3C SPARQL results formats.

use std::io::{self, Write};

use oxrdf::{Literal, Term, Variable};
use sparesults::{QueryResultsFormat, QueryResultsSerializer, WriterSolutionsSerializer};
use tripletide_engine::dictionary::printed;
use tripletide_engine::sink::{Columns, Kind, Value};

use super::buffer::Buffer;
use super::{OutputFormat, Target, text, triples};

pub struct Solutions {
    target: Target,
    format: QueryResultsFormat,
    guard: bool,
    variables: Vec<Variable>,
    /// `None` for the result of an ASK query, which has its own form.
    serializer: Option<WriterSolutionsSerializer<Buffer>>,
    /// The serializer gives no access to its writer, but the target must be flushed after each epoch.
    buffer: Buffer,
}

impl Solutions {
    pub fn new(
        target: Target,
        format: OutputFormat,
        columns: &Columns,
        guard: bool,
    ) -> io::Result<Self> {
        let format = match format {
            OutputFormat::Srx => QueryResultsFormat::Xml,
            OutputFormat::SparqlCsv => QueryResultsFormat::Csv,
            OutputFormat::SparqlTsv => QueryResultsFormat::Tsv,
            _ => QueryResultsFormat::Json,
        };
        let name = |name: &String| {
            Variable::new_unchecked(
                name.replace(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric(), "_"),
            )
        };
        let variables: Vec<_> = columns.names.iter().map(name).collect();
        let buffer = Buffer::default();
        let start = || {
            QueryResultsSerializer::from_format(format)
                .serialize_solutions_to_writer(buffer.clone(), variables.clone())
        };
        let serializer =
            (columns.kinds != [Kind::Boolean] || columns.keys > 0).then(start).transpose()?;
        Ok(Self {
            target,
            format,
            guard: guard && format == QueryResultsFormat::Csv,
            variables,
            serializer,
            buffer,
        })
    }

    pub fn row(&mut self, columns: &Columns, values: &[Value<'_>]) -> io::Result<()> {
        let Some(serializer) = &mut self.serializer else {
            let serializer = QueryResultsSerializer::from_format(self.format);
            return serializer
                .serialize_boolean_to_writer(&mut self.target, values == [Value::Boolean(true)])
                .map(drop);
        };
        let cells = self.variables.iter().zip(columns.kinds.iter().zip(values));
        let terms = cells.filter_map(|(variable, (&kind, &value))| {
            Some((variable, term(kind, value, self.guard)?))
        });
        let terms: Vec<_> = terms.collect();
        let is_unfit =
            |c: char| (c < ' ' && !"\t\n\r".contains(c)) || "\u{FFFE}\u{FFFF}".contains(c);
        let has_unfit = |mut term: &Term| {
            while let Term::Triple(triple) = term {
                term = &triple.object;
            }
            matches!(term, Term::Literal(literal) if literal.value().contains(is_unfit))
        };
        if self.format == QueryResultsFormat::Xml && terms.iter().any(|(_, term)| has_unfit(term)) {
            return Err(io::Error::other(
                "a literal has a control character, which XML cannot hold; choose another format",
            ));
        }
        serializer.serialize(terms.iter().map(|(variable, term)| (*variable, term)))?;
        let row = self.buffer.take();
        match self.format {
            // An XML parser would read a bare carriage return as a line feed.
            QueryResultsFormat::Xml if row.contains(&b'\r') => {
                let parts: Vec<_> = row.split(|&byte| byte == b'\r').collect();
                self.target.write_all(&parts.join(&b"&#13;"[..]))
            }
            _ => self.target.write_all(&row),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.target.write_all(&self.buffer.take()).and_then(|()| self.target.flush())
    }

    pub fn finish(mut self) -> io::Result<Target> {
        self.serializer.take().map(WriterSolutionsSerializer::finish).transpose()?;
        self.flush().map(|()| self.target)
    }
}

/// The RDF term for a cell, or `None` if it is unbound. `guard` escapes spreadsheet formulas.
fn term(kind: Kind, value: Value<'_>, guard: bool) -> Option<Term> {
    let mut spelled = Vec::new();
    let printed = match (kind, value) {
        (_, Value::Missing) => return None,
        (Kind::Term, Value::Text(text)) => text,
        _ => {
            triples::term(kind, value, &mut spelled);
            std::str::from_utf8(&spelled).ok()?
        }
    };
    let guarded =
        |text: &str| format!("{}{text}", if guard && text::is_formula(text) { "'" } else { "" });
    match printed::Literal::of(printed) {
        Some(literal) => {
            Some(printed::Literal { value: guarded(&literal.value).into(), ..literal }.into())
        }
        None if printed::is_node(printed) || printed::is_value(printed.as_bytes()) => {
            printed::term(printed)
        }
        None => Some(Literal::new_simple_literal(guarded(printed)).into()),
    }
}
