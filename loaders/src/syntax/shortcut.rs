//! A fast path that reads the simple statements of a Turtle file without the parser.
//!
//! The plain rule is to give the whole file to oxttl. But most statements in real dumps have only
//! IRIs, prefixed names and short literals. Those terms are looked up by their spelling, in groups
//! as for N-Triples. Every other statement goes to oxttl, which also tracks the prefixes.

use std::borrow::Cow;

use hashbrown::HashMap;
use memchr::{memchr_iter, memchr2};
use tripletide_engine::dictionary::bytes::find;
use tripletide_engine::dictionary::{TextMap, printed::RDF_TYPE};

use wide::u8x16;

use super::blanks::Scope;
use super::plain;
use crate::encoder::Encoder;

const XSD_INTEGER: &[u8] = b"http://www.w3.org/2001/XMLSchema#integer";

/// The state of the fast path for one document.
pub struct TurtleFastPath {
    scope: Scope,
    /// For each prefix, its namespace, and whether appending any plain local name gives a valid
    /// IRI.
    prefixes: HashMap<Vec<u8>, (Vec<u8>, bool)>,
    /// How many triples to look up together. It restarts at 1 after a rejected term, because a
    /// rejection wastes the work on the rest of the group.
    reach: usize,
    numbers: Vec<Option<u32>>,
    /// The triples of the current statement, held back until the statement ends.
    triples: Vec<[u32; 3]>,
}

/// Splits statements into groups of triples. A statement must have the form
/// `subject predicate object (, object | ; predicate object)* ;? .` and be followed by whitespace.
struct Splitter<'a> {
    rest: &'a [u8],
    /// The subject and predicate of the last triple. `separator` is the punctuation after it.
    last: [&'a [u8]; 2],
    separator: u8,
    nodes: Vec<(&'a [u8], u64)>,
    group: Vec<Spelled<'a>>,
}

/// A triple whose terms are still spellings.
struct Spelled<'a> {
    /// `None` if the predicate is the same as in the previous triple of the group.
    predicate: Option<&'a [u8]>,
    /// The indices of the subject and the object in the splitter's `nodes`.
    ends: [usize; 2],
    /// If the triple ends a statement, how many bytes of input remain after it.
    left: Option<usize>,
}

impl<'a> Splitter<'a> {
    fn new(rest: &'a [u8]) -> Self {
        Self { rest, last: [&[]; 2], separator: b'.', nodes: Vec::new(), group: Vec::new() }
    }

    /// Splits off the next `count` triples, and prefetches their nodes in `known`. Returns `None`
    /// if it stops early; the group then has the triples up to that point.
    fn split(&mut self, count: usize, known: &TextMap) -> Option<()> {
        let Self { rest, last: [subject, predicate], separator, nodes, group } = self;
        nodes.clear();
        group.clear();
        while group.len() < count {
            if *separator == b'.' {
                *subject = token(rest).filter(|it| !matches!(it[0], b'"' | b'0'..=b'9'))?;
            }
            let place = group.last().filter(|it| it.left.is_none()).map(|it| it.ends[0]);
            if place.is_none() {
                nodes.push(known.prefetch(subject));
            }
            let is_listed = *separator == b',';
            if !is_listed {
                *predicate = token(rest)?;
            }
            let predicate = (!is_listed || group.is_empty()).then_some(*predicate);
            let ends = [place.unwrap_or(nodes.len() - 1), nodes.len()];
            nodes.push(known.prefetch(token(rest)?));
            let (&next, after) =
                skip_blanks(rest).split_first().filter(|(next, _)| b".;,".contains(next))?;
            (*separator, *rest) = match skip_blanks(after) {
                [b'.', after @ ..] if next == b';' => (b'.', after),
                _ => (next, after),
            };
            let left = (*separator == b'.').then_some(rest.len());
            (left.is_none() || is_blank(*rest.first()?)).then_some(())?;
            group.push(Spelled { predicate, ends, left });
        }
        Some(())
    }
}

impl TurtleFastPath {
    pub fn new(scope: Scope) -> Self {
        Self { scope, prefixes: HashMap::new(), reach: 1, numbers: Vec::new(), triples: Vec::new() }
    }

    /// Copies the parser's prefixes. If one was redefined, the encoder's cached spellings are
    /// cleared.
    pub fn declare<'a>(
        &mut self,
        prefixes: impl Iterator<Item = (&'a str, &'a str)>,
        encoder: &mut Encoder,
    ) {
        for (name, iri) in prefixes {
            let new = (iri.into(), plain::is_simple_url(iri.as_bytes()));
            if self.prefixes.insert(name.into(), new).is_some_and(|old| old.0 != iri.as_bytes()) {
                encoder.forget();
            }
        }
    }

    /// Adds the simple, complete statements at the start of `text` to the graph numbered `graph`,
    /// and returns their length in bytes.
    pub fn read(&mut self, text: &[u8], graph: u32, encoder: &mut Encoder) -> usize {
        let mut splitter = Splitter::new(text);
        let mut left = text.len();
        self.triples.clear();
        loop {
            let has_more = splitter.split(self.reach, &encoder.nodes).is_some();
            let is_added = self.add(&splitter, &mut left, graph, encoder).is_some();
            self.reach = if is_added { (TextMap::GROUP / 2).min(2 * self.reach) } else { 1 };
            if !(has_more && is_added) {
                return text.len() - left;
            }
        }
    }

    /// Encodes the triples of a group, and returns `None` at the first term that is not simple.
    /// Each completed statement is added, and sets `left` to the number of bytes after it.
    fn add(
        &mut self,
        split: &Splitter<'_>,
        left: &mut usize,
        graph: u32,
        encoder: &mut Encoder,
    ) -> Option<()> {
        encoder.nodes.get_many(&split.nodes, &mut self.numbers);
        let mut last_predicate = None;
        for &Spelled { predicate, ends: [subject, object], left: after } in &split.group {
            let known = self.numbers[subject];
            self.numbers[subject] = known.or_else(|| self.node(split.nodes[subject], encoder));
            let subject = self.numbers[subject]?;
            if let Some(spelling) = predicate {
                let print =
                    || if spelling == b"a" { Some(RDF_TYPE.into()) } else { self.iri(spelling) };
                last_predicate = encoder.predicate(spelling, print);
            }
            let triple = [
                subject,
                last_predicate?,
                self.numbers[object].or_else(|| self.node(split.nodes[object], encoder))?,
            ];
            self.triples.push(triple);
            if let Some(after) = after {
                for triple in self.triples.drain(..) {
                    encoder.add_to(graph, triple);
                }
                *left = after;
            }
        }
        Some(())
    }

    /// The number of a subject or object, or `None` if its spelling needs the parser.
    fn node(&self, (spelling, hash): (&[u8], u64), encoder: &mut Encoder) -> Option<u32> {
        if encoder.skips(spelling) || (encoder.skips_literals && spelling[0].is_ascii_digit()) {
            return Some(encoder.unread(&self.print(spelling)?));
        }
        encoder.node(spelling, hash, || self.print(spelling))
    }

    fn print<'s>(&self, spelling: &'s [u8]) -> Option<Cow<'s, [u8]>> {
        let typed = |string: &[u8], datatype: &[u8]| {
            let spelling = [string, b"^^<", datatype, b">"].concat();
            plain::print(&spelling, self.scope).map(|printed| printed.into_owned().into())
        };
        match spelling {
            [b'"', rest @ ..] => match spelling.split_at(2 + plain::closing_quote(rest)?) {
                (string, [b'^', b'^', datatype @ ..]) => typed(string, &self.iri(datatype)?),
                _ => plain::print(spelling, self.scope),
            },
            _ if spelling.iter().all(u8::is_ascii_digit) => {
                typed(&[b"\"", spelling, b"\""].concat(), XSD_INTEGER)
            }
            // Such a label could collide with one generated for an unlabelled node.
            _ if spelling.starts_with(b"_:anon-") => None,
            [b'_', ..] => plain::print(spelling, self.scope),
            _ => self.iri(spelling).map(Cow::Owned),
        }
    }

    /// The IRI that `<iri>` or a prefixed name stands for, or `None` if it needs the parser.
    fn iri(&self, spelling: &[u8]) -> Option<Vec<u8>> {
        if spelling.starts_with(b"<") {
            // Resolving an IRI, even an absolute one, removes the segments `.` and `..`.
            let has_dots =
                |iri: &&[u8]| memchr_iter(b'.', &iri[1..]).any(|at| matches!(iri[at], b'/' | b':'));
            return plain::iri(spelling).filter(|iri| !has_dots(iri)).map(<[u8]>::to_vec);
        }
        let (prefix, local) = spelling.split_at(spelling.iter().position(|&byte| byte == b':')?);
        let local = &local[1..];
        let is_plain = is_name(local) && !matches!(local, [b'-' | b'.', ..] | [.., b'.']);
        let (namespace, is_safe) = self.prefixes.get(prefix).filter(|_| is_plain)?;
        let iri = [namespace, local].concat();
        (*is_safe || plain::is_iri(&iri)).then_some(iri)
    }
}

/// Whether `text` has only letters, digits, `_`, `-` and `.`.
#[inline]
fn is_name(text: &[u8]) -> bool {
    let is_all = |block: [u8; 16]| {
        let bytes = u8x16::from_array(block);
        let letters = plain::within(bytes | u8x16::splat(0x20), b'a', b'z');
        let signs = plain::within(bytes, b'-', b'.') | bytes.simd_eq(u8x16::splat(b'_'));
        (letters | signs | plain::within(bytes, b'0', b'9')).to_bitmask() == 0xFFFF
    };
    match text.last_chunk() {
        Some(&last) => {
            text.as_chunks().0.iter().fold(is_all(last), |all, &block| all & is_all(block))
        }
        None => text.iter().fold(true, |all, byte| {
            all & (byte.is_ascii_alphanumeric() | matches!(byte, b'_' | b'-' | b'.'))
        }),
    }
}

#[inline]
fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// Skips whitespace and comments.
#[inline]
pub fn skip_blanks(mut text: &[u8]) -> &[u8] {
    loop {
        text = match text {
            [blank, rest @ ..] if is_blank(*blank) => rest,
            [b'#', ..] => &text[memchr2(b'\n', b'\r', text).unwrap_or(text.len())..],
            _ => return text,
        };
    }
}

/// The offset of the first comma, semicolon, space or control character.
#[inline(always)]
fn word_length(text: &[u8]) -> Option<usize> {
    let ends = |block: [u8; 16]| {
        let bytes = u8x16::from_array(block);
        let is = |byte| bytes.simd_eq(u8x16::splat(byte));
        (bytes.min(u8x16::splat(b' ')).simd_eq(bytes) | is(b',') | is(b';')).to_bitmask()
    };
    let mut at = 0;
    while let [first, second, third, ..] = *text[at..].as_chunks().0 {
        match u64::from(ends(first)) | u64::from(ends(second)) << 16 | u64::from(ends(third)) << 32
        {
            0 => at += 48,
            places => return Some(at + places.trailing_zeros() as usize),
        }
    }
    Some(at + text[at..].iter().position(|byte| matches!(byte, 0..=b' ' | b',' | b';'))?)
}

/// Splits off the next term, without validating it.
#[inline(always)]
fn token<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let text = skip_blanks(rest);
    let mut length = match text.first()? {
        b'<' => find(*b">", text)? + 1,
        b'"' => plain::closing_quote(&text[1..])? + 2,
        _ => 0,
    };
    if text[0] != b'<' {
        length += word_length(&text[length..])?;
        length -= usize::from(length > 0 && text[length - 1] == b'.');
    }
    *rest = &text[length..];
    (length > 0).then_some(&text[..length])
}
