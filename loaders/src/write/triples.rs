//! Rows as N-Triples, or as N-Quads if they are quads.
//!
//! A row about one node becomes one triple per remaining column, whose predicate is
//! `urn:tripletide:` followed by the column's name. Any other row becomes a blank node with one
//! triple per column.

use std::io::Write;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tripletide_engine::dictionary::printed::{
    NAME, XSD, bracketed, is_node, is_value, unbracketed,
};
use tripletide_engine::sink::{AsTriples, Kind, Value};
use xxhash_rust::xxh3::xxh3_128;

use super::{Columns, text};

const IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
const TAKES_ALL: &str = "a vector takes any text";

/// Appends the statements for one row to `lines`.
pub fn lines(columns: &Columns, values: &[Value<'_>], lines: &mut Vec<u8>) {
    match columns.as_triples {
        AsTriples::Whole => return statement(values, lines),
        AsTriples::Quad(places) => return quad(places.map(|place| values[place]), lines),
        AsTriples::Link(link) if let [member, leader] = *values => {
            return if member != leader {
                statement(&[member, Value::Text(link), leader], lines)
            };
        }
        AsTriples::ByColumn | AsTriples::Link(_) => {}
    }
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
    let items = cells().skip(is_about_node.into()).flat_map(|(name, (kind, value))| {
        let items =
            if let Value::List(items) = value { items } else { std::slice::from_ref(value) };
        items.iter().map(move |&item| (name, kind.item(), item))
    });
    for (name, kind, value) in items {
        match columns.as_triples {
            _ if value == Value::Missing => continue,
            AsTriples::Link(_) if is_about_node && kind == Kind::Term && value == values[0] => {
                continue;
            }
            AsTriples::Link(link) if is_about_node && kind == Kind::Term => {
                lines.extend([&subject[..], b" <", link.as_bytes(), b"> "].concat())
            }
            _ => {
                lines.extend(&subject);
                write!(lines, " <urn:tripletide:{}> ", utf8_percent_encode(name, IN_NAME))
                    .expect(TAKES_ALL);
            }
        }
        term(kind, value, lines);
        lines.extend(b" .\n");
    }
}

/// Visits the printed terms of each triple that N-Triples has for one row.
pub fn for_each_triple(columns: &Columns, values: &[Value<'_>], mut visit: impl FnMut([&str; 3])) {
    if let (AsTriples::Whole | AsTriples::Quad(_), &[subject, predicate, object, ..]) =
        (columns.as_triples, values)
    {
        return visit([subject, predicate, object].map(Value::text));
    }
    let mut spelled = Vec::new();
    lines(columns, values, &mut spelled);
    for line in String::from_utf8_lossy(&spelled).lines() {
        // Only the object can have a space in it.
        let mut terms = line.trim_end_matches(" .").splitn(3, ' ').map(unbracketed);
        let terms = [(); 3].map(|()| terms.next().unwrap_or_default());
        visit(terms.each_ref().map(|term| &**term));
    }
}

/// Appends a quad. As in CONSTRUCT, terms that do not form a valid RDF statement produce nothing.
fn quad(terms: [Value<'_>; 4], lines: &mut Vec<u8>) {
    let [subject, predicate, _, graph] = terms.map(Value::text);
    let has_literal = [subject, predicate, graph].iter().any(|term| is_value(term.as_bytes()));
    if !has_literal && !predicate.starts_with("_:") && !terms[..3].contains(&Value::Missing) {
        statement(&terms[..if graph.is_empty() { 3 } else { 4 }], lines);
    }
}

fn statement(terms: &[Value<'_>], lines: &mut Vec<u8>) {
    for &value in terms {
        match value.text() {
            // A bare name or weight from an edge list is written as an IRI, the only kind of term
            // that is valid in every position.
            name if !is_value(name.as_bytes()) && !is_node(name) => {
                write!(lines, "<{NAME}{}>", utf8_percent_encode(name, IN_NAME)).expect(TAKES_ALL)
            }
            _ => term(Kind::Term, value, lines),
        }
        lines.push(b' ');
    }
    lines.extend(b".\n");
}

/// Appends `value` as an N-Triples term.
pub fn term(kind: Kind, value: Value<'_>, line: &mut Vec<u8>) {
    match (kind, value) {
        (Kind::Term, Value::Text(text))
            if is_value(text.as_bytes()) || (text.starts_with("_:") && is_node(text)) =>
        {
            write!(line, "{text}")
        }
        (Kind::Term, Value::Text(iri)) if is_node(iri) => write!(line, "{}", bracketed(iri)),
        (_, Value::Text(text)) => write!(line, "{}", oxrdf::LiteralRef::new_simple_literal(text)),
        (_, Value::Integer(number)) => write!(line, "\"{number}\"^^<{XSD}integer>"),
        (_, Value::Float(number)) => {
            line.push(b'"');
            if number.is_infinite() {
                line.extend(if number < 0.0 { "-INF" } else { "INF" }.bytes())
            } else {
                text::spell(value, line)
            }
            write!(line, "\"^^<{XSD}double>")
        }
        (_, Value::Boolean(truth)) => write!(line, "\"{truth}\"^^<{XSD}boolean>"),
        (Kind::Date, Value::Time(text, _)) => write!(line, "\"{text}\"^^<{XSD}date>"),
        (_, Value::Time(text, _)) => write!(line, "\"{text}\"^^<{XSD}dateTime>"),
        (_, Value::List(_)) => {
            let mut json = Vec::new();
            text::spell(value, &mut json);
            return term(Kind::Text, Value::Text(&String::from_utf8_lossy(&json)), line);
        }
        (_, Value::Missing) => Ok(()),
    }
    .expect(TAKES_ALL);
}
