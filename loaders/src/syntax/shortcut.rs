//! Reads the simple statements of a Turtle file without its parser.
//!
//! The plain rule: give the whole file to oxttl. Most statements of real dumps have only IRIs,
//! prefixed names and short literals, though, and those are looked up by their spelling, in groups as in
//! N-Triples. Every other statement is cut out and goes to oxttl, which also keeps the prefixes.

use hashbrown::HashMap;
use memchr::memchr2;
use tripletide_engine::terms::bytes::find;
use tripletide_engine::terms::{TextMap, printed::RDF_TYPE};

use super::blanks::Scope;
use super::plain;
use crate::numbering::Numbering;

const XSD_INTEGER: &[u8] = b"http://www.w3.org/2001/XMLSchema#integer";

pub struct Shortcut {
    scope: Scope,
    /// Each namespace, and whether it stays valid whatever plain name follows.
    prefixes: HashMap<Vec<u8>, (Vec<u8>, bool)>,
    /// How many nodes to gather. It starts low after a refusal, which wastes the statements behind it.
    reach: usize,
}

/// Statements that are split into spellings, to be looked up together.
#[derive(Default)]
struct Group<'a> {
    nodes: Vec<(&'a [u8], u64)>,
    /// Each predicate, with the places of its subject and its object in `nodes`.
    triples: Vec<(&'a [u8], [usize; 2])>,
    /// How many triples each statement has, and how many bytes.
    sizes: Vec<[usize; 2]>,
}

impl<'a> Group<'a> {
    /// Splits `subject predicate object (, object | ; predicate object)* ;? .` with a blank behind it, and
    /// returns its length.
    #[inline]
    fn split(&mut self, text: &'a [u8], known: &TextMap) -> Option<usize> {
        let (mut rest, subject, first) = (text, self.nodes.len(), self.triples.len());
        let spelling = token(&mut rest).filter(|it| !matches!(it[0], b'"' | b'0'..=b'9'))?;
        self.nodes.push(known.announce(spelling));
        let (mut predicate, mut separator) = (&b""[..], b';');
        while separator != b'.' {
            if separator == b';' {
                predicate = token(&mut rest)?;
            }
            self.nodes.push(known.announce(token(&mut rest)?));
            self.triples.push((predicate, [subject, self.nodes.len() - 1]));
            let (&next, after) =
                skip_blanks(rest).split_first().filter(|(next, _)| b".;,".contains(next))?;
            (separator, rest) = match skip_blanks(after) {
                [b'.', after @ ..] if next == b';' => (b'.', after),
                _ => (next, after),
            };
        }
        let length = is_blank(*rest.first()?).then_some(text.len() - rest.len())?;
        self.sizes.push([self.triples.len() - first, length]);
        Some(length)
    }
}

impl Shortcut {
    pub fn new(scope: Scope) -> Self {
        Self { scope, prefixes: HashMap::new(), reach: 1 }
    }

    /// Takes the parser's prefixes. Spellings are forgotten if one has a new meaning.
    pub fn declare<'a>(
        &mut self,
        prefixes: impl Iterator<Item = (&'a str, &'a str)>,
        numbering: &mut Numbering,
    ) {
        for (name, iri) in prefixes {
            let new = (iri.into(), plain::is_simple_url(iri.as_bytes()));
            if self.prefixes.insert(name.into(), new).is_some_and(|old| old.0 != iri.as_bytes()) {
                numbering.forget();
            }
        }
    }

    /// Adds the statements at the start of `text` that are simple and whole, and returns their length.
    pub fn read(&mut self, text: &[u8], numbering: &mut Numbering) -> usize {
        let (mut group, mut length) = (Group::default(), 0);
        loop {
            group.nodes.clear();
            group.triples.clear();
            group.sizes.clear();
            let mut next = Some(length);
            while let Some(at) = next.filter(|_| group.nodes.len() < self.reach) {
                next = group.split(&text[at..], &numbering.nodes).map(|size| at + size);
            }
            let is_added = self.add(&group, &mut length, numbering).is_some();
            self.reach = if is_added { TextMap::GROUP.min(2 * self.reach) } else { 1 };
            if !is_added || next.is_none() {
                return length;
            }
        }
    }

    /// Adds the statements of `group` up to the first that has a term which is not simple, and counts their
    /// bytes into `length`.
    fn add(&self, group: &Group<'_>, length: &mut usize, numbering: &mut Numbering) -> Option<()> {
        let (mut numbers, mut found) = (Vec::with_capacity(group.nodes.len()), Vec::new());
        for nodes in group.nodes.chunks(TextMap::GROUP) {
            numbering.nodes.get_many(nodes, &mut found);
            numbers.append(&mut found);
        }
        let (mut rest, mut triples) = (&group.triples[..], Vec::new());
        for &[count, bytes] in &group.sizes {
            for &(spelling, ends) in rest.split_off(..count)? {
                let print =
                    || if spelling == b"a" { Some(RDF_TYPE.into()) } else { self.iri(spelling) };
                let predicate = numbering.predicate(spelling, print)?;
                let mut number = |end: usize| {
                    numbers[end] = numbers[end].or_else(|| self.node(group.nodes[end], numbering));
                    numbers[end]
                };
                triples.push([number(ends[0])?, predicate, number(ends[1])?]);
            }
            triples.drain(..).for_each(|triple| numbering.add(triple));
            *length += bytes;
        }
        Some(())
    }

    fn node(&self, (spelling, hash): (&[u8], u64), numbering: &mut Numbering) -> Option<u32> {
        let plain = |spelling: &[u8]| {
            plain::print(spelling, self.scope).map(|printed| printed.into_owned())
        };
        let typed =
            |string: &[u8], datatype: &[u8]| plain(&[string, b"^^<", datatype, b">"].concat());
        numbering.node(spelling, hash, || match spelling {
            [b'"', rest @ ..] => match spelling.split_at(2 + plain::closing_quote(rest)?) {
                (string, [b'^', b'^', datatype @ ..]) => typed(string, &self.iri(datatype)?),
                _ => plain(spelling),
            },
            _ if spelling.iter().all(u8::is_ascii_digit) => {
                typed(&[b"\"", spelling, b"\""].concat(), XSD_INTEGER)
            }
            // Such a label may be taken for that of a node without one.
            _ if spelling.starts_with(b"_:anon-") => None,
            [b'_', ..] => plain(spelling),
            _ => self.iri(spelling),
        })
    }

    fn iri(&self, spelling: &[u8]) -> Option<Vec<u8>> {
        if spelling.starts_with(b"<") {
            // Resolving an IRI, even an absolute one, removes the segments `.` and `..`.
            let has_dots = |iri: &&[u8]| iri.windows(2).any(|pair| matches!(pair, b"/." | b":."));
            return plain::iri(spelling).filter(|iri| !has_dots(iri)).map(<[u8]>::to_vec);
        }
        let (prefix, local) = spelling.split_at(spelling.iter().position(|&byte| byte == b':')?);
        let local = &local[1..];
        let is_plain = local.iter().fold(true, |all, &byte| all & is_in_name(byte))
            && !matches!(local, [b'-' | b'.', ..] | [.., b'.']);
        let (namespace, is_safe) = self.prefixes.get(prefix).filter(|_| is_plain)?;
        let iri = [namespace, local].concat();
        (*is_safe || plain::is_iri(&iri)).then_some(iri)
    }
}

#[inline]
fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | matches!(byte, b'_' | b'-' | b'.')
}

#[inline]
fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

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

/// Cuts off the next term, without looking inside it.
#[inline]
fn token<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let text = skip_blanks(rest);
    let mut length = match text.first()? {
        b'<' => find(*b">", text)? + 1,
        b'"' => plain::closing_quote(&text[1..])? + 2,
        _ => 0,
    };
    if text[0] != b'<' {
        length += find(*b" \t\n\r,;", &text[length..])?;
        length -= usize::from(length > 0 && text[length - 1] == b'.');
    }
    *rest = &text[length..];
    (length > 0).then_some(&text[..length])
}
