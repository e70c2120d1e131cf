//! Rows as N-Triples.
//!
//! A row about one node is a triple for each other column, whose predicate is `urn:tripletide:` and
//! the column's name. Any other row is a blank node with a triple for every column.

use std::io::Write;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tripletide_engine::table::{Kind, Value};
use xxhash_rust::xxh3::xxh3_128;

use super::{Columns, text};

const IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
const TAKES_ALL: &str = "a vector takes any text";

pub fn lines(columns: &Columns, values: &[Value<'_>], lines: &mut Vec<u8>) {
    let cells = || columns.names.iter().zip(columns.kinds.iter().zip(values));
    let mut subject = Vec::new();
    let is_about_node = columns.keys == 1
        && values.len() > 1
        && matches!((columns.kinds[0], values[0]), (Kind::Term, Value::Text(text)) if is_node(text));
    if is_about_node {
        term(Kind::Term, values[0], &mut subject);
    } else {
        text::tsv_line(columns, values, &mut subject);
        subject = format!("_:row-{:032x}", xxh3_128(&subject)).into();
    }
    for (name, (&kind, &value)) in cells().skip(is_about_node.into()) {
        match columns.link.filter(|_| is_about_node) {
            _ if value == Value::Missing => continue,
            Some(_) if value == values[0] => continue,
            Some(link) => lines.extend([&subject[..], b" <", link.as_bytes(), b"> "].concat()),
            None => {
                lines.extend(&subject);
                write!(lines, " <urn:tripletide:{}> ", utf8_percent_encode(name, IN_NAME))
                    .expect(TAKES_ALL);
            }
        }
        term(kind, value, lines);
        lines.extend(b" .\n");
    }
}

/// Whether a printed term is an IRI or a blank node, and not a literal or a name of an edge list.
fn is_node(text: &str) -> bool {
    let in_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    match text.split_once(':') {
        Some(("_", label)) => oxrdf::BlankNodeRef::new(label).is_ok(),
        Some((scheme, _)) => {
            scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(in_scheme)
        }
        None => false,
    }
}

fn term(kind: Kind, value: Value<'_>, line: &mut Vec<u8>) {
    const XSD: &str = "http://www.w3.org/2001/XMLSchema";
    match (kind, value) {
        (Kind::Term, Value::Text(text))
            if text.starts_with('"') || (text.starts_with("_:") && is_node(text)) =>
        {
            write!(line, "{text}")
        }
        (Kind::Term, Value::Text(iri)) if is_node(iri) => {
            line.push(b'<');
            // An odd IRI reads back as it was, and cannot break out of its brackets.
            let escape = |c: char| match c <= ' ' || "<>\"{}|^`\\".contains(c) {
                true => line.extend(format!("\\u{:04X}", c as u32).bytes()),
                false => line.extend(c.encode_utf8(&mut [0; 4]).bytes()),
            };
            iri.chars().for_each(escape);
            line.push(b'>');
            Ok(())
        }
        (_, Value::Text(text)) => write!(line, "{}", oxrdf::LiteralRef::new_simple_literal(text)),
        (_, Value::Integer(number)) => write!(line, "\"{number}\"^^<{XSD}#integer>"),
        (_, Value::Float(number)) => {
            let text = ryu::Buffer::new().format(number).replace("inf", "INF");
            write!(line, "\"{text}\"^^<{XSD}#double>")
        }
        (_, Value::Missing) => Ok(()),
    }
    .expect(TAKES_ALL);
}
