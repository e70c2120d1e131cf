//! N-Triples and N-Quads.
//!
//! The plain rule is to give every line to oxttl. But oxttl validates every occurrence of a term,
//! which would take most of the run time. Here a line is only split into spellings, and a spelling
//! is validated when it is first seen. A line that does not split cleanly, or has a term that is
//! not [plain], goes to oxttl. Runs of lines that differ only in the ends of their three IRIs are
//! read with a line template.

use memchr::memchr;
use oxrdf::{GraphName, Quad, Term, Triple};
use oxttl::{NQuadsParser, NTriplesParser, TurtleParser, TurtleSyntaxError};
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::bytes::{find, same};
use tripletide_engine::dictionary::printed::{TRIPLE_START, is_default_graph, print, print_triple};
use tripletide_engine::dictionary::{self, TextMap};

use super::blanks::Scope;
use super::cut::Cut;
use super::{Printer, Rules, lenient, plain};
use crate::encoder::{DEFAULT_GRAPH, Encoder, Gap, HIDDEN};
use crate::error::{NOT_UTF8, excerpt};
use crate::limits::{DEEPEST_TRIPLE, TRIPLE_TOO_DEEP};
use crate::parse_errors::ParseError;

/// After this many consecutive plain lines, the last one is tried as a template.
const RUN: usize = 32;

/// A line that looks like one statement.
struct Line<'a> {
    start: usize,
    end: usize,
    predicate: &'a [u8],
    object: &'a [u8],
    graph: Option<&'a [u8]>,
}

/// What a line holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    Triple,
    /// A triple, perhaps with the name of a graph.
    Quad,
    /// Three terms, and no final dot.
    Bare,
}

/// Reads blocks of lines of one document.
pub struct Scanner {
    shape: Shape,
    rules: Rules,
    /// What to tell the user about a line that is refused.
    remedy: &'static str,
    /// How many bytes precede the statement on each line.
    margin: usize,
    printer: Printer,
    /// The number of the graph of the last line.
    graph: u32,
    hidden_subject: LastValid,
}

/// The last spelling that was validated as plain. Subjects of hidden triples get no number, so this
/// avoids validating the same one on consecutive lines.
#[derive(Default)]
struct LastValid(Vec<u8>);

impl LastValid {
    /// Returns `None` if `spelling` is not plain. It must not be empty.
    #[inline]
    fn check(&mut self, spelling: &[u8], scope: Scope) -> Option<()> {
        if !same(spelling, &self.0) {
            plain::print(spelling, scope)?;
            spelling.clone_into(&mut self.0);
        }
        Some(())
    }
}

impl Scanner {
    pub fn new(shape: Shape, rules: Rules, remedy: &'static str) -> Self {
        Self {
            shape,
            rules,
            remedy,
            margin: Default::default(),
            printer: Default::default(),
            graph: DEFAULT_GRAPH,
            hidden_subject: Default::default(),
        }
    }

    /// Adapts the scanner to patch rows, which start with a letter and a space. Rows may have been
    /// rewritten, so error messages give no column.
    pub fn of_rows(self) -> Self {
        Self { margin: 2, ..self }
    }

    /// Reads a block of whole lines.
    pub fn scan(&mut self, block: &[u8], encoder: &mut Encoder) {
        let mut lines = Vec::new();
        let mut nodes = Vec::new();
        let mut found = Vec::new();
        let mut at = 0;
        while at < block.len() {
            at = encoder.read_by_template(block, at, |encoder, position, spelling| {
                let iri = plain::iri(spelling)?;
                match position {
                    1 => encoder.predicate(spelling, || Some(iri)),
                    _ => Some(encoder.term(iri)),
                }
            });
            lines.clear();
            nodes.clear();
            let mut stuck = false;
            let mut latest = 0;
            while nodes.len() + 2 <= TextMap::GROUP
                && lines.len() < TextMap::GROUP
                && at < block.len()
                && !stuck
            {
                match split(block, at + self.margin, self.shape) {
                    Some((line, subject)) => {
                        // Most files have the statements of a subject together.
                        if !nodes.get(latest).is_some_and(|&(last, _)| repeats(subject, last)) {
                            latest = nodes.len();
                            nodes.push(encoder.nodes.prefetch(subject));
                        }
                        at = line.end;
                        let object = (!encoder.skips(line.object)).then(|| {
                            nodes.push(encoder.nodes.prefetch(line.object));
                            nodes.len() - 1
                        });
                        lines.push((line, latest, object));
                    }
                    None => stuck = true,
                }
            }
            encoder.nodes.get_many(&nodes, &mut found);
            let mut is_regular = lines.len() >= RUN;
            for &(ref line, subject, object) in &lines {
                let predicate = encoder.known_predicate(line.predicate);
                if let (Some(subject), Some(predicate), Some(object), None) =
                    (found[subject], predicate, object.and_then(|at| found[at]), line.graph)
                {
                    encoder.add([subject, predicate, object]);
                    continue;
                }
                if self
                    .add(line, (subject, predicate, object), &nodes, &mut found, encoder)
                    .is_none()
                {
                    let end = self.parse_line(block, line.start - self.margin, encoder);
                    is_regular = false;
                    // A term ran past the end of its line, so the later lines were split wrongly.
                    if end != line.end {
                        at = end;
                        stuck = false;
                        break;
                    }
                }
            }
            if let Some((line, subject, _)) = lines.last().filter(|_| is_regular) {
                let text = &block[line.start - self.margin..line.end];
                let terms = [nodes[*subject].0, line.predicate, line.object];
                let graph = line.graph.map_or(DEFAULT_GRAPH, |_| self.graph);
                encoder.cut_template(text, gaps(text, terms), graph);
            }
            if stuck {
                at = self.parse_line(block, at, encoder);
            }
        }
    }

    /// Adds the statement of `line`, or returns `None` if a term is not plain. `subject` and `object` are
    /// indexes into `nodes` and into their `numbers`, which are filled in. A skipped object has none.
    /// `predicate` is its number, if that is known.
    #[inline(always)]
    fn add(
        &mut self,
        line: &Line<'_>,
        (subject, predicate, object): (usize, Option<u32>, Option<usize>),
        nodes: &[(&[u8], u64)],
        numbers: &mut [Option<u32>],
        encoder: &mut Encoder,
    ) -> Option<()> {
        let predicate = predicate
            .or_else(|| encoder.predicate(line.predicate, || plain::iri(line.predicate)))?;
        let scope = self.rules.scope;
        self.graph = line.graph.map_or(Some(DEFAULT_GRAPH), |it| graph(it, scope, encoder))?;
        if predicate == HIDDEN {
            numbers[subject]
                .map(drop)
                .or_else(|| self.hidden_subject.check(nodes[subject].0, scope))?;
            let known = object.and_then(|at| numbers[at]);
            return known.map(drop).or_else(|| plain::print(line.object, scope).map(drop));
        }
        let mut number = |at: usize| {
            let (spelling, hash) = nodes[at];
            let print = || plain::print(spelling, scope);
            numbers[at] = numbers[at].or_else(|| encoder.node(spelling, hash, print));
            numbers[at]
        };
        let subject = number(subject)?;
        let object = match object {
            Some(at) => number(at)?,
            None => encoder.unread(&plain::print(line.object, scope)?),
        };
        encoder.add_to(self.graph, [subject, predicate, object]);
        Some(())
    }

    /// Gives the line at `start` to the full parser, and returns the offset of the next line.
    #[cold]
    fn parse_line(&mut self, block: &[u8], start: usize, encoder: &mut Encoder) -> usize {
        let end = memchr(b'\n', &block[start..]).map_or(block.len(), |at| start + at + 1);
        let line = &block[start + self.margin..end];
        if matches!(line.trim_ascii_start(), [] | [b'#', ..])
            && !line.trim_ascii_end().contains(&b'\r')
        {
            return end;
        }
        let quads = self.parse(line).unwrap_or_else(|message| {
            encoder
                .parse_errors
                .push((start as u64, ParseError::broken(message, &block[start..end])));
            Vec::new()
        });
        for (quad, is_odd) in quads {
            if is_odd {
                encoder.parse_errors.push((start as u64, ParseError::Odd));
            }
            let scope = self.rules.scope;
            self.printer.add(quad, encoder, |node, printed| scope.print(node.as_str(), printed));
        }
        end
    }

    /// Parses a line into quads, each with whether it is [odd](lenient).
    fn parse(&self, line: &[u8]) -> Result<Vec<(Quad, bool)>, String> {
        let expanded = (self.margin > 0).then(|| crate::changes::with_long_literals(line));
        let line = expanded.as_deref().unwrap_or(line);
        let text = std::str::from_utf8(line).map_err(|_| NOT_UTF8)?;
        // Dropping a triple term that is nested too deeply would overflow the stack.
        if text.matches(TRIPLE_START).count() > DEEPEST_TRIPLE
            && Cut::of(&[line, b"\n. "].concat())
                .and_then(|cut| cut.fault)
                .is_some_and(|it| it.1 == TRIPLE_TOO_DEEP)
        {
            return Err(format!("{TRIPLE_TOO_DEEP}; flatten them with reifiers"));
        }
        let dotted = (self.shape == Shape::Bare && !text.trim_end().ends_with('.'))
            .then(|| format!("{} .", text.trim_end()));
        let text = dotted.as_deref().unwrap_or(text);
        let judged = |quads: Vec<Quad>| -> Result<Vec<_>, String> {
            quads
                .into_iter()
                .map(|mut t| lenient::judge(&mut t).map(|is_odd| (t, is_odd)))
                .collect()
        };
        let error = match self.parse_exactly(text.as_bytes(), false) {
            Ok(quads) => return judged(quads),
            Err(error) => error,
        };
        let rescue = || {
            self.parse_as_turtle(text)
                .and_then(|it| judged(it).ok())
                .or_else(|| self.parse_leniently(text))
        };
        (!self.rules.strict).then(rescue).flatten().ok_or_else(|| {
            let column = error.location().start.column + 1;
            let message = excerpt(error.message()).replace(
                "Unexpected end of file",
                "the line ends inside a term or before its final dot",
            );
            match self.margin {
                0 => format!("{message} (column {column}); {}", self.remedy),
                _ => format!("{message}; {}", self.remedy),
            }
        })
    }

    /// Parses a line with oxttl's N-Triples or N-Quads parser, without any fallback.
    fn parse_exactly(&self, line: &[u8], lenient: bool) -> Result<Vec<Quad>, TurtleSyntaxError> {
        let triples = NTriplesParser::new();
        let quads = NQuadsParser::new();
        let (triples, quads) =
            if lenient { (triples.lenient(), quads.lenient()) } else { (triples, quads) };
        match self.shape {
            Shape::Quad => quads.for_slice(line).collect(),
            _ => triples.for_slice(line).map(|triple| triple.map(in_default_graph)).collect(),
        }
    }

    /// Reads a line that has one statement with odd terms. They are kept as written.
    fn parse_leniently(&self, line: &str) -> Option<Vec<(Quad, bool)>> {
        let line = [line.trim_end().as_bytes(), b"\n"].concat();
        let cut = Cut::of(&line);
        let mended = cut
            .filter(|cut| cut.length + 1 == line.len())
            .map_or(line[..].into(), |cut| cut.mended(&line));
        let [mut quad] = <[Quad; 1]>::try_from(self.parse_exactly(&mended, true).ok()?).ok()?;
        // An unclosed graph name could have swallowed another statement.
        let opened = |text: &[u8]| memchr::memchr_iter(b'<', text).count();
        let is_whole = opened(&line) <= opened(quad.to_string().as_bytes()) + 1;
        lenient::judge(&mut quad).ok().filter(|_| is_whole).map(|_| vec![(quad, true)])
    }

    /// Parses a line as Turtle, which allows a relative IRI or two statements. The line must mean
    /// the same alone as in a Turtle file: it declares nothing, and has no unlabelled blank node.
    fn parse_as_turtle(&self, line: &str) -> Option<Vec<Quad>> {
        let mut parser = TurtleParser::new().with_base_iri(&self.rules.base).ok()?.for_slice(line);
        let triples: Vec<Triple> = parser.by_ref().collect::<Result<_, _>>().ok()?;
        let declares =
            parser.prefixes().next().is_some() || parser.base_iri() != Some(&self.rules.base);
        let mut labelled = true;
        for triple in &triples {
            print_triple(triple.clone(), &mut |node| {
                labelled &= line.contains(node.as_str());
                String::new()
            });
        }
        (!declares && labelled).then(|| triples.into_iter().map(in_default_graph).collect())
    }
}

fn in_default_graph(triple: Triple) -> Quad {
    triple.in_graph(GraphName::DefaultGraph)
}

/// The number of the graph with this `spelling`, if that is plain.
#[inline]
fn graph(spelling: &[u8], scope: Scope, encoder: &mut Encoder) -> Option<u32> {
    if spelling
        .strip_prefix(b"<")
        .and_then(|it| it.strip_suffix(b">"))
        .is_some_and(is_default_graph)
    {
        return Some(DEFAULT_GRAPH);
    }
    encoder.node(spelling, dictionary::hash(spelling), || plain::print(spelling, scope))
}

/// The shape of `line`, if it looks like one statement.
pub fn shape(line: &[u8]) -> Option<Shape> {
    // Cut out the inside of a triple term, so that the rest looks like one IRI.
    let start = memchr::memmem::find(line, TRIPLE_START.as_bytes());
    let flat = start.zip(memchr::memmem::rfind(line, b")>>")).filter(|(start, end)| start < end);
    let flat = flat.map(|(start, end)| [&line[..=start], &line[end + 2..]].concat());
    let line = flat.as_deref().unwrap_or(line);
    let dotted = split(line, 0, Shape::Quad)
        .map(|(line, ..)| line.graph.map_or(Shape::Triple, |_| Shape::Quad));
    dotted.or_else(|| split(&[line, b"\n"].concat(), 0, Shape::Bare).map(|_| Shape::Bare))
}

/// The printed form of a literal or a triple term that is written as in N-Triples, odd or not.
pub fn print_literal(spelling: &[u8]) -> Option<String> {
    print_value(spelling, Scope { quoting: false, ..Scope::QUOTING })
}

/// Like [`print_literal`], but prints the blank nodes of a triple term in `scope`.
pub fn print_value(spelling: &[u8], scope: Scope) -> Option<String> {
    let is_whole = spelling.starts_with(b"\"")
        && literal(&mut &[spelling, b" "].concat()[..]) == Some(spelling);
    if let Some(printed) = plain::print(spelling, Scope::QUOTING).filter(|_| is_whole) {
        return String::from_utf8(printed.into()).ok();
    }
    let rules = Rules { base: String::new(), scope: Scope::QUOTING, strict: false };
    let triples = Scanner::new(Shape::Triple, rules, "")
        .parse(&[b"_:s <u:p> ", spelling, b" ."].concat())
        .ok()?;
    let [(quad, _)] = <[_; 1]>::try_from(triples).ok()?;
    let Term::Triple(triple) = quad.object else { return Some(print(quad.object)) };
    Some(print_triple(*triple, &mut |node| {
        let mut label = String::new();
        scope.print(node.as_str(), &mut label);
        label
    }))
}

/// The template gaps of a line whose `terms` are three IRIs. Each name is the part of its IRI after
/// the last `/`, `#` or `:`.
fn gaps(line: &[u8], terms: [&[u8]; 3]) -> Option<[Gap; 3]> {
    let mut end = 0;
    let [a, b, c] = [0, 1, 2].map(|position| {
        let iri = terms[position].strip_prefix(b"<")?;
        let start = end + memchr(b'<', &line[end..])?;
        end = start + 1 + iri.len();
        let name = start + 2 + memchr::memrchr3(b'/', b'#', b':', iri)?;
        Some(Gap { position, spelling: start..end, name: name..end - 1 })
    });
    Some([a?, b?, c?])
}

/// Whether two spellings are equal. The last eight bytes are compared first, because they usually
/// decide, and that branch is well predicted.
#[inline(always)]
fn repeats(a: &[u8], b: &[u8]) -> bool {
    a.last_chunk::<8>() == b.last_chunk() && same(a, b)
}

/// Splits the line at `start` without validating its terms. Also returns its subject.
#[inline(always)]
fn split(block: &[u8], start: usize, shape: Shape) -> Option<(Line<'_>, &[u8])> {
    let mut rest = &block[start..];
    let subject = resource(&mut rest)?;
    let predicate = resource(&mut rest).filter(|predicate| predicate[0] == b'<')?;
    let object =
        if rest.first() == Some(&b'"') { literal(&mut rest) } else { resource(&mut rest) }?;
    let graph = if shape == Shape::Quad && rest.first() != Some(&b'.') {
        Some(resource(&mut rest)?)
    } else {
        None
    };
    let ending = if shape == Shape::Bare { rest } else { rest.strip_prefix(b".")? };
    let ([b'\n', after @ ..] | [b'\r', b'\n', after @ ..] | after @ []) = ending else {
        return None;
    };
    Some((Line { start, end: block.len() - after.len(), predicate, object, graph }, subject))
}

/// Splits off an IRI or a blank node.
#[inline(always)]
fn resource<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = match rest.first()? {
        b'<' => find(*b">", rest)? + 1,
        b'_' => rest.iter().position(u8::is_ascii_whitespace)?,
        _ => return None,
    };
    Some(take(rest, length))
}

/// Splits off a literal, with its language tag or datatype.
#[inline]
fn literal<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let quoted = plain::closing_quote(&rest[1..])? + 2;
    let suffix = match rest.get(quoted)? {
        b'@' => rest[quoted..].iter().position(|&b| b.is_ascii_whitespace() || b == b'.')?,
        b'^' => find(*b">", &rest[quoted..])? + 1,
        _ => 0,
    };
    Some(take(rest, quoted + suffix))
}

/// Splits off a term of `length` bytes, and skips the spaces and tabs after it.
#[inline(always)]
fn take<'a>(rest: &mut &'a [u8], length: usize) -> &'a [u8] {
    let (term, mut after) = rest.split_at(length);
    while let [b' ' | b'\t', tail @ ..] = after {
        after = tail;
    }
    *rest = after;
    term
}

#[cfg(test)]
mod tests;
