//! The printed forms of terms. IRIs and plain names are written without angle brackets. Blank
//! nodes, literals and triple terms are written as in N-Triples.

use std::borrow::Cow;

use oxrdf::{BaseDirection, BlankNode, BlankNodeRef, NamedNode, Term, Triple};

/// The namespace of XML Schema's datatypes.
pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// The IRI of `rdf:type`.
pub const RDF_TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";

/// The prefix that turns a plain name from a table into an IRI. The percent-encoded name follows
/// it.
pub const NAME: &str = "urn:tripletide:name:";
/// The prefix of every triple term, and of no other term.
pub const TRIPLE_START: &str = "<<(";

/// Whether a printed term is a literal or a triple term. Analyses treat both alike.
#[inline]
pub fn is_value(text: &[u8]) -> bool {
    text.starts_with(b"\"") || text.starts_with(TRIPLE_START.as_bytes())
}

/// Whether Jena or rdflib write this IRI for the default graph.
#[inline]
pub fn is_default_graph(iri: &[u8]) -> bool {
    matches!(
        iri,
        b"urn:x-arq:DefaultGraph" | b"urn:x-arq:DefaultGraphNode" | b"urn:x-rdflib:default"
    )
}

/// The IRIs and blank nodes inside a triple term, in order and in N-Triples syntax. Empty for other
/// terms.
pub fn nodes_within(text: &str) -> impl Iterator<Item = &str> {
    let words = text.strip_prefix(TRIPLE_START).unwrap_or_default().split(' ');
    let words = words.take_while(|word| !word.starts_with('"'));
    words.filter(|word| !matches!(*word, "" | TRIPLE_START | ")>>"))
}

/// The parts of a literal.
pub struct Literal<'a> {
    /// The lexical form, without escapes.
    pub value: Cow<'a, str>,
    /// The language tag, including any base direction, as in `ar--rtl`. Empty if there is none.
    pub language: &'a str,
    /// The datatype IRI. Empty for a simple or language-tagged string.
    pub datatype: &'a str,
}

impl<'a> Literal<'a> {
    /// Parses a printed literal. Returns `None` for any other term.
    pub fn of(printed: &'a str) -> Option<Self> {
        let rest = printed.strip_prefix('"')?;
        let (value, suffix) = match rest.rsplit_once('"')? {
            // A malformed datatype IRI may contain a quote.
            (_, last) if last.ends_with('>') && !last.starts_with("^^<") => {
                rest.rfind("\"^^<").map(|at| (&rest[..at], &rest[at + 1..]))?
            }
            parts => parts,
        };
        let datatype = suffix.strip_prefix("^^<").and_then(|rest| rest.strip_suffix('>'));
        Some(Self {
            value: if value.contains('\\') { unescape(value).into() } else { value.into() },
            language: suffix.strip_prefix('@').unwrap_or_default(),
            datatype: datatype.unwrap_or_default(),
        })
    }

    /// The local name of the datatype, if it is in the XML Schema namespace.
    pub fn xsd(&self) -> Option<&'a str> {
        self.datatype.strip_prefix(XSD)
    }
}

impl From<Literal<'_>> for Term {
    fn from(Literal { value, language, datatype }: Literal<'_>) -> Self {
        Self::Literal(match (language, datatype) {
            ("", "") => oxrdf::Literal::new_simple_literal(value),
            ("", _) => oxrdf::Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype)),
            _ if let Some((tag, direction @ ("ltr" | "rtl"))) = language.rsplit_once("--") => {
                let direction =
                    if direction == "ltr" { BaseDirection::Ltr } else { BaseDirection::Rtl };
                oxrdf::Literal::new_directional_language_tagged_literal_unchecked(
                    value, tag, direction,
                )
            }
            _ => oxrdf::Literal::new_language_tagged_literal_unchecked(value, language),
        })
    }
}

/// Parses a printed term. Returns `None` for the empty text, which stands for a missing term.
pub fn term(text: &str) -> Option<Term> {
    Some(match (Literal::of(text), text.strip_prefix("_:")) {
        (Some(literal), _) => literal.into(),
        (None, Some(label)) => BlankNode::new_unchecked(label).into(),
        (None, None) if text.is_empty() => return None,
        (None, None) if let Some(triple) = triple(text) => triple.into(),
        (None, None) => NamedNode::new_unchecked(text).into(),
    })
}

/// The printed form of a term as N-Triples spells it. This undoes [`bracketed`].
pub fn unbracketed(spelled: &str) -> Cow<'_, str> {
    match within_brackets(spelled).filter(|_| !is_value(spelled.as_bytes())) {
        Some(iri) if iri.contains('\\') => unescape(iri).into(),
        iri => iri.unwrap_or(spelled).into(),
    }
}

fn triple(text: &str) -> Option<Triple> {
    let inner = text.strip_prefix(TRIPLE_START)?.strip_prefix(' ')?.strip_suffix(" )>>")?;
    let mut terms = inner.splitn(3, ' ').map(|part| term(&unbracketed(part)));
    Triple::from_terms(terms.next()??, terms.next()??, terms.next()??).ok()
}

/// The printed form of a term.
pub fn print(term: impl Into<Term>) -> String {
    match term.into() {
        Term::NamedNode(iri) => iri.into_string(),
        Term::Triple(triple) => print_triple(*triple, &mut |node| node.to_string()),
        other => other.to_string(),
    }
}

/// The printed form of a triple term, where `blank` prints each blank node.
pub fn print_triple(triple: Triple, blank: &mut dyn FnMut(&BlankNode) -> String) -> String {
    let terms = [triple.subject.into(), triple.predicate.into(), triple.object];
    let [subject, predicate, object] = terms.map(|term| match term {
        Term::NamedNode(iri) => bracketed(iri.as_str()),
        Term::BlankNode(node) => blank(&node),
        Term::Literal(literal) => literal.to_string(),
        Term::Triple(inner) => print_triple(*inner, blank),
    });
    format!("{TRIPLE_START} {subject} {predicate} {object} )>>")
}

/// Whether a printed term is an IRI or a blank node, and not a literal or a name of an edge list.
pub fn is_node(text: &str) -> bool {
    let in_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    match text.split_once(':') {
        Some(("_", label)) => BlankNodeRef::new(label).is_ok(),
        Some((scheme, _)) => {
            scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(in_scheme)
        }
        None => false,
    }
}

/// The printed form of a string literal. `text` must have no control characters.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The last non-empty segment of an IRI, split at `#`, `/` and `:`.
pub fn local_name(iri: &str) -> &str {
    iri.rsplit(['#', '/', ':']).find(|part| !part.is_empty()).unwrap_or(iri)
}

/// An IRI in angle brackets, as in N-Triples and SPARQL. Illegal characters are escaped, so a
/// malformed IRI cannot break out of its brackets.
pub fn bracketed(iri: &str) -> String {
    let mut spelled = String::from("<");
    for c in iri.chars() {
        if c <= ' ' || "<>\"{}|^`\\".contains(c) {
            spelled += &format!("\\u{:04X}", c as u32)
        } else {
            spelled.push(c)
        }
    }
    spelled + ">"
}

/// The text between the angle brackets, if `name` is enclosed in them and is not a triple term.
#[inline]
pub fn within_brackets(name: &str) -> Option<&str> {
    name.strip_prefix('<').filter(|rest| !rest.starts_with("<("))?.strip_suffix('>')
}

fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut rest = text;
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
