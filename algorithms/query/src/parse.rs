//! Text to algebra, with the limits and refusals.

use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::{Query, SparqlParser};
use tripletide_engine::terms::printed::XSD;

use crate::Form;
use crate::algebra::{Item, pattern_of, walk};

const MOST_BYTES: usize = 1 << 20;
const MOST_NESTING: usize = 32;
/// The most operators in expressions and paths, and the most patterns.
const MOST_PARTS: usize = 2000;

/// The datatypes that spareval can cast to.
const CASTS: [&str; 17] = [
    "string",
    "boolean",
    "double",
    "float",
    "integer",
    "decimal",
    "dateTime",
    "date",
    "time",
    "duration",
    "yearMonthDuration",
    "dayTimeDuration",
    "gYear",
    "gYearMonth",
    "gMonth",
    "gMonthDay",
    "gDay",
];

/// A fault in a query, with its place and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {message}")]
#[non_exhaustive]
pub struct QueryError {
    /// Counted from 1.
    pub line: u64,
    /// Counted from 1, in characters.
    pub column: u64,
    /// What is wrong.
    pub message: String,
}

impl QueryError {
    pub(crate) fn at(text: &str, offset: usize, message: impl Into<String>) -> Self {
        let lines = text[..offset].split('\n');
        let column = lines.clone().next_back().map_or(0, |last| last.chars().count()) as u64 + 1;
        Self { line: lines.count() as u64, column, message: message.into() }
    }

    /// At the first `word` of the query.
    fn at_word(text: &str, word: &str, message: &str) -> Self {
        let found = tokens(text).find(|(_, token)| token.eq_ignore_ascii_case(word));
        Self::at(text, found.map_or(0, |(offset, _)| offset), message)
    }
}

/// Words, strings, IRIs and single signs with their offsets, without blanks and comments.
pub fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut offset = 0;
    let all = std::iter::from_fn(move || {
        let rest = &text[offset..];
        let first = rest.chars().next()?;
        let is_name = |c: char| c.is_alphanumeric() || "_:%".contains(c);
        let length = match first {
            '#' => rest.find(['\n', '\r']),
            '"' | '\'' => string_length(rest),
            '<' => match rest[1..].find(|c: char| c <= ' ' || "<>\"{}|^`".contains(c)) {
                Some(end) if rest[1 + end..].starts_with('>') => Some(end + 2),
                _ => Some(1),
            },
            '?' | '$' | '@' => rest[1..]
                .find(|c: char| !(c.is_alphanumeric() || c == '_' || (c, first) == ('-', '@')))
                .map(|end| end + 1),
            _ if is_name(first) => {
                let (mut is_escaped, mut is_prefixed) = (false, first.is_alphabetic());
                rest.find(|c: char| {
                    is_prefixed |= c == ':';
                    !(std::mem::replace(&mut is_escaped, c == '\\')
                        || c == '\\'
                        || is_name(c)
                        || (is_prefixed && "-.".contains(c)))
                })
            }
            _ => Some(first.len_utf8()),
        };
        let token = &rest[..length.unwrap_or(rest.len())];
        offset += token.len();
        Some((offset - token.len(), token))
    });
    all.filter(|(_, token)| !token.starts_with(|c: char| c == '#' || c.is_whitespace()))
}

fn string_length(rest: &str) -> Option<usize> {
    let triple = rest[..1].repeat(3);
    let quote = if rest.starts_with(&triple) { triple.as_bytes() } else { &triple.as_bytes()[..1] };
    let mut at = quote.len();
    while !rest.as_bytes().get(at..)?.starts_with(quote) {
        at += if *rest.as_bytes().get(at)? == b'\\' { 2 } else { 1 };
    }
    Some(at + quote.len())
}

/// Declares every prefix that `text` uses, for a check before the inputs' prefixes are known.
pub fn any_prefixes(text: &str) -> impl Iterator<Item = (String, String)> {
    let names = tokens(text).filter(|(_, token)| !token.starts_with(['<', '"', '\'']));
    let prefixes = names.filter_map(|(_, token)| token.split_once(':')).map(|(prefix, _)| prefix);
    prefixes
        .map(|prefix| (prefix.into(), if prefix == "xsd" { XSD } else { "urn:undeclared:" }.into()))
}

pub fn parse(
    text: &str,
    base: Option<&str>,
    prefixes: impl Iterator<Item = (String, String)>,
) -> Result<Query, QueryError> {
    check_size(text)?;
    let start = |base| SparqlParser::new().with_base_iri(base).ok();
    let declare =
        |parser: SparqlParser, (name, iri): (String, String)| match oxiri::Iri::parse(&*iri) {
            Ok(_) => parser.with_prefix(name, iri).unwrap_or_default(),
            Err(_) => parser,
        };
    let parser = prefixes.fold(base.and_then(start).unwrap_or_default(), declare);
    parser.clone().parse_query(text).map_err(|error| match parser.parse_update(text) {
        Ok(update) if !update.operations.is_empty() => QueryError::at(
            text,
            0,
            "this is an update; give changes with --add, --remove or --changes",
        ),
        _ => syntax_error(text, &error.to_string()),
    })
}

/// The parser's message is `error at LINE:COLUMN: expected ...`.
fn syntax_error(text: &str, message: &str) -> QueryError {
    let mut parts = message.strip_prefix("error at ").unwrap_or(message).splitn(3, ':');
    let [line, column] =
        [(); 2].map(|()| parts.next().and_then(|number| number.parse().ok()).unwrap_or(1));
    let expected = parts
        .next()
        .unwrap_or(message)
        .trim()
        .trim_start_matches("expected ")
        .trim_start_matches("one of ");
    // Among the tokens that it expected are sentences, where a rule besides the grammar is broken.
    let is_sentence = |part: &&str| part.starts_with(char::is_uppercase) && part.contains(' ');
    let problem = match expected.split(", ").find(is_sentence) {
        Some("Prefix not found") => "the prefix is not declared; add a PREFIX line".into(),
        Some("IRI parsing failed") => {
            "the IRI is not valid or is relative; write it in full, or add a BASE line".into()
        }
        Some(sentence) => sentence.to_owned(),
        None if expected.len() <= 80 => format!("expected {expected}"),
        None => "this is no SPARQL; check what stands here and just before".into(),
    };
    let before: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
    let offset =
        before + text[before..].chars().take(column - 1).map(char::len_utf8).sum::<usize>();
    QueryError::at(text, offset, problem)
}

fn check_size(text: &str) -> Result<(), QueryError> {
    if text.len() > MOST_BYTES {
        return Err(QueryError::at(
            text,
            0,
            "the query is over 1 MiB; load long lists of values as triples",
        ));
    }
    let (mut depth, mut operators, mut values) = (0usize, 0, None);
    for (offset, token) in tokens(text) {
        match token {
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" => depth = depth.saturating_sub(1),
            "+" | "-" | "*" | "/" | "|" | "&" | "!" | "^" if values.is_none() => operators += 1,
            _ if token.eq_ignore_ascii_case("VALUES") => values = Some(depth),
            _ => {}
        }
        values.take_if(|outside| token == "}" && depth <= *outside);
        if depth > MOST_NESTING {
            return Err(QueryError::at(
                text,
                offset,
                format!("brackets nest more than {MOST_NESTING} deep; flatten the query"),
            ));
        } else if operators > MOST_PARTS {
            return Err(QueryError::at(
                text,
                offset,
                format!("the query has over {MOST_PARTS} operators; use IN or VALUES for lists"),
            ));
        }
    }
    Ok(())
}

/// The form of a query that can be run.
pub fn check(query: &Query, text: &str) -> Result<Form, QueryError> {
    const UNION: &str = "all inputs are one graph, in which named graphs are merged";
    let refuse = |word, message: &str| QueryError::at_word(text, word, message);
    let (mut parts, mut refusal) = (0, None);
    walk(Item::Pattern(pattern_of(query)), &mut |item| match item {
        Item::Pattern(GraphPattern::Graph { .. }) => {
            refusal =
                Some(refuse("GRAPH", &format!("GRAPH is not supported, as {UNION}; leave it out")))
        }
        Item::Pattern(GraphPattern::Service { .. }) => {
            refusal = Some(refuse(
                "SERVICE",
                "SERVICE is not supported; fetch that data with `tripletide extract`, and give it as an input",
            ));
        }
        Item::Pattern(GraphPattern::Bgp { patterns }) => parts += patterns.len(),
        Item::Pattern(_) => parts += 1,
        Item::Expression(Expression::FunctionCall(Function::Custom(name), arguments))
            if arguments.len() != 1
                || !name.as_str().strip_prefix(XSD).is_some_and(|name| CASTS.contains(&name)) =>
        {
            let local = tripletide_engine::terms::printed::local_name(name.as_str());
            let place =
                tokens(text).find(|(_, token)| token.trim_end_matches('>').ends_with(local));
            let message = format!(
                "the function {local} is not known with these arguments; use those of SPARQL 1.1, or a cast such as xsd:integer"
            );
            refusal = Some(QueryError::at(text, place.map_or(0, |(offset, _)| offset), message));
        }
        Item::Expression(_) => {}
    });
    refusal.map_or(Ok(()), Err)?;
    match query {
        _ if parts > MOST_PARTS => Err(QueryError::at(
            text,
            0,
            format!("the query has over {MOST_PARTS} patterns; split it"),
        )),
        _ if query.dataset().is_some() => Err(refuse(
            "FROM",
            &format!("FROM is not supported, as {UNION}; give the files as inputs"),
        )),
        Query::Describe { .. } => Err(refuse(
            "DESCRIBE",
            "DESCRIBE is not supported; say with CONSTRUCT which triples you want",
        )),
        Query::Select { .. } => Ok(Form::Select),
        Query::Ask { .. } => Ok(Form::Ask),
        Query::Construct { .. } => Ok(Form::Construct),
    }
}
