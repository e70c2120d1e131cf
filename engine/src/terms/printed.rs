//! Takes the printed form of a literal apart.

use std::borrow::Cow;

/// The namespace of XML Schema's datatypes.
pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// The predicate that gives a class.
pub const RDF_TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";

/// A literal.
pub struct Literal<'a> {
    /// The lexical form, without escapes.
    pub value: Cow<'a, str>,
    /// Empty if it has none.
    pub language: &'a str,
    /// Empty for a string, with or without a language.
    pub datatype: &'a str,
}

impl<'a> Literal<'a> {
    /// `None` for a term that is no literal.
    pub fn of(printed: &'a str) -> Option<Self> {
        let (value, suffix) = printed.strip_prefix('"')?.rsplit_once('"')?;
        let datatype = suffix.strip_prefix("^^<").and_then(|rest| rest.strip_suffix('>'));
        Some(Self {
            value: if value.contains('\\') { unescape(value).into() } else { value.into() },
            language: suffix.strip_prefix('@').unwrap_or_default(),
            datatype: datatype.unwrap_or_default(),
        })
    }

    /// The local name of a datatype of XML Schema.
    pub fn xsd(&self) -> Option<&'a str> {
        self.datatype.strip_prefix(XSD)
    }
}

/// The printed form of a string that has no control character.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The last part of an IRI.
pub fn local_name(iri: &str) -> &str {
    iri.rsplit(['#', '/', ':']).find(|part| !part.is_empty()).unwrap_or(iri)
}

/// An IRI as N-Triples and SPARQL spell it. An odd one cannot break out of its brackets.
pub fn bracketed(iri: &str) -> String {
    let mut spelled = String::from("<");
    for c in iri.chars() {
        match c <= ' ' || "<>\"{}|^`\\".contains(c) {
            true => spelled += &format!("\\u{:04X}", c as u32),
            false => spelled.push(c),
        }
    }
    spelled + ">"
}

fn unescape(text: &str) -> String {
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, escape)) = rest.split_once('\\') {
        let code = || char::from_u32(u32::from_str_radix(escape.get(1..5)?, 16).ok()?);
        let (letter, length) = match escape.chars().next().unwrap_or('\\') {
            'u' if let Some(letter) = code() => (letter, 5),
            'n' => ('\n', 1),
            'r' => ('\r', 1),
            't' => ('\t', 1),
            'b' => ('\u{8}', 1),
            'f' => ('\u{C}', 1),
            other => (other, other.len_utf8()),
        };
        plain.extend(before.chars().chain([letter]));
        rest = escape.get(length..).unwrap_or_default();
    }
    plain + rest
}
