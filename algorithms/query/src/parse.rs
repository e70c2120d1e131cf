//! Parses query text into algebra, and rejects unsupported queries.

use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::TermPattern;
use spargebra::{Query, SparqlParser, SparqlSyntaxError, Update};
use tripletide_engine::dictionary::printed::XSD;

use crate::algebra::{Item, pattern_of, terms_of, walk, without_describe};
use crate::limits::{MOST_PARTS, MOST_QUERY_BYTES, MOST_UPDATE_BYTES, check_size};
use crate::respell::respelled;
use crate::{Form, tokens};

/// The placeholder namespace for prefixes that are not declared, such as those only an endpoint
/// knows.
pub const UNDECLARED: &str = "urn:undeclared:";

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

/// An error in a query, with its position and advice on fixing it.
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
    /// The position as `name:line:column`.
    #[doc(hidden)]
    pub fn place(&self, name: &str) -> String {
        format!("{name}:{}:{}", self.line, self.column)
    }

    pub(crate) fn at(text: &str, offset: usize, message: impl Into<String>) -> Self {
        let lines = text[..offset].split('\n');
        let column = lines.clone().next_back().map_or(0, |last| last.chars().count()) as u64 + 1;
        Self { line: lines.count() as u64, column, message: message.into() }
    }

    /// An error at the first occurrence of `word` in the query.
    pub(crate) fn at_word(text: &str, word: &str, message: &str) -> Self {
        let found = tokens(text).find(|(_, token)| token.eq_ignore_ascii_case(word));
        Self::at(text, found.map_or(0, |(offset, _)| offset), message)
    }
}

/// Placeholder declarations for every prefix that `text` uses, so that it can be checked before the
/// inputs' prefixes are known.
pub fn any_prefixes(text: &str) -> impl Iterator<Item = (String, String)> {
    let names = tokens(text).filter(|(_, token)| !token.starts_with(['<', '"', '\'']));
    let prefixes = names.filter_map(|(_, token)| token.split_once(':')).map(|(prefix, _)| prefix);
    prefixes.map(|prefix| (prefix.into(), if prefix == "xsd" { XSD } else { UNDECLARED }.into()))
}

type Prefixes<'a> = &'a mut dyn Iterator<Item = (String, String)>;

pub fn parse(
    text: &str,
    base: Option<&str>,
    mut prefixes: impl Iterator<Item = (String, String)>,
) -> Result<Query, QueryError> {
    check_size(text, MOST_QUERY_BYTES)?;
    let is_update = |parser: SparqlParser, text: &str| {
        parser.parse_update(text).is_ok_and(|update| !update.operations.is_empty())
    };
    let other = (
        is_update as Recogniser,
        "this is an update, not a query; give it as one, as with --update",
    );
    parse_with(text, base, &mut prefixes, SparqlParser::parse_query, other).map(without_describe)
}

pub fn parse_update(
    text: &str,
    base: Option<&str>,
    mut prefixes: impl Iterator<Item = (String, String)>,
) -> Result<Update, QueryError> {
    check_size(text, MOST_UPDATE_BYTES)?;
    let is_query = |parser: SparqlParser, text: &str| parser.parse_query(text).is_ok();
    let other =
        (is_query as Recogniser, "this is a query, not an update; start it with INSERT or DELETE");
    parse_with(text, base, &mut prefixes, SparqlParser::parse_update, other)
}

type Recogniser = fn(SparqlParser, &str) -> bool;

/// Parses `text` by `rule`. `other` recognises the other kind of request, and says what to do about it.
fn parse_with<T>(
    text: &str,
    base: Option<&str>,
    prefixes: Prefixes<'_>,
    rule: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
    (is_other, remedy): (Recogniser, &str),
) -> Result<T, QueryError> {
    // The parser knows these two keywords only in lower case.
    let mut text = text.to_owned();
    for (offset, token) in tokens(&text.clone()).filter(|(_, token)| {
        ["true", "false"].contains(&&*token.trim_end_matches('.').to_lowercase())
    }) {
        text[offset..][..token.len()].make_ascii_lowercase();
    }
    // Checking a namespace takes longer than parsing a short query.
    let prefixes = prefixes.filter(|(name, iri)| {
        text.contains(&format!("{name}:")) && oxiri::Iri::parse(&**iri).is_ok()
    });
    let parser =
        base.and_then(|base| SparqlParser::new().with_base_iri(base).ok()).unwrap_or_default();
    let parser = prefixes
        .fold(parser, |parser, (name, iri)| parser.with_prefix(name, iri).unwrap_or_default());
    let spelled = respelled(&text, base.is_some());
    let parsed = rule(parser.clone(), &spelled)
        .or_else(|error| if spelled == text { Err(error) } else { rule(parser.clone(), &text) });
    parsed.map_err(|_| {
        if is_other(parser.clone(), &spelled) {
            return QueryError::at(&spelled, 0, remedy);
        }
        syntax_error(&spelled, |text| rule(parser, text).err().map(|error| error.to_string()))
    })
}

/// Locates and describes a syntax error. The parser reports the furthest position that it examined,
/// which can be up to a keyword's length past the error. So the query is parsed again with each
/// word on its own padded line, and the line number identifies the word.
fn syntax_error(text: &str, error_in: impl FnOnce(&str) -> Option<String>) -> QueryError {
    let mut spread = String::new();
    let mut words = Vec::new();
    let mut end = 0;
    for (offset, token) in tokens(text) {
        let is_apart = |sign: &str| sign.ends_with(['{', '}', '(', ')', ',', ';']);
        if offset > end || words.is_empty() || is_apart(token) || is_apart(&spread) {
            spread += &format!("{:20}\n", "");
            words.push((offset, token));
        }
        spread = spread + &token.replace('\n', " ");
        end = offset + token.len();
    }
    let message = error_in(&format!("{spread}{:20}\n", "")).unwrap_or_default();
    let line = message
        .strip_prefix("error at ")
        .and_then(|rest| rest.split(':').next()?.parse::<usize>().ok());
    let Some(&(offset, word)) = line.and_then(|line| words.get(line.checked_sub(2)?)) else {
        let rule = broken_rule(&message).unwrap_or("the query ends too early; check its brackets");
        return QueryError::at(text, end, rule);
    };
    let shown: String =
        word.chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    let problem = match broken_rule(&message) {
        _ if word.starts_with('<')
            && word.len() > 1
            && oxiri::Iri::parse(word.trim_matches(['<', '>'])).is_err() =>
        {
            format!(
                "{shown} is no absolute IRI, or cannot stand here; write it in full, or add a BASE line"
            )
        }
        _ if word.contains(':') && !word.starts_with(['<', '"', '\'', '_']) => {
            format!("{shown} cannot stand here, or its prefix is not declared; add a PREFIX line")
        }
        Some(rule) => rule.into(),
        None => format!("{shown} cannot stand here; check it and what comes just before"),
    };
    QueryError::at(text, offset, problem)
}

/// Extracts the message for a violated semantic rule, which the parser lists as a sentence among
/// the expected tokens.
fn broken_rule(message: &str) -> Option<&str> {
    let expected = message.split_once("expected ")?.1.trim_start_matches("one of ");
    match expected
        .split(", ")
        .find(|part| part.starts_with(char::is_uppercase) && part.split(' ').count() > 3)?
    {
        "The SELECT contains a variable that is unbound" => Some(
            "a variable of the SELECT is unbound in a group; add it to GROUP BY, or aggregate it",
        ),
        rule => Some(rule),
    }
}

/// Checks that `query` uses only supported features, and returns its form.
pub fn check(query: &Query, text: &str) -> Result<Form, QueryError> {
    let refuse = |word, message: &str| QueryError::at_word(text, word, message);
    let is_triple = |term: &TermPattern| matches!(term, TermPattern::Triple(_));
    let mut parts = 0;
    let mut refusal = None;
    let mut has_triple_terms = matches!(query, Query::Construct { template, .. } if template.iter().flat_map(terms_of).any(|term| is_triple(&term)));
    walk(Item::Pattern(pattern_of(query)), &mut |item| match item {
        Item::Pattern(GraphPattern::Service { .. }) => {
            refusal = Some(refuse(
                "SERVICE",
                "SERVICE is not supported; fetch that data with `tripletide extract`, and give it as an input",
            ));
        }
        Item::Pattern(GraphPattern::Bgp { patterns }) => {
            parts += patterns.len();
            has_triple_terms |= patterns.iter().flat_map(terms_of).any(|term| is_triple(&term));
        }
        Item::Pattern(GraphPattern::Path { subject, object, .. }) => {
            parts += 1;
            has_triple_terms |= is_triple(subject) || is_triple(object);
        }
        Item::Pattern(_) => parts += 1,
        Item::Expression(Expression::FunctionCall(Function::Custom(name), arguments))
            if arguments.len() != 1
                || !name.as_str().strip_prefix(XSD).is_some_and(|name| CASTS.contains(&name)) =>
        {
            let local = tripletide_engine::dictionary::printed::local_name(name.as_str());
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
        _ if has_triple_terms => Err(refuse(
            "<",
            "a pattern has a triple term, a reified triple or an annotation; match `?r rdf:reifies ?t`, and take ?t apart with SUBJECT, PREDICATE and OBJECT, or make it with TRIPLE",
        )),

        Query::Select { .. } => Ok(Form::Select),
        Query::Ask { .. } => Ok(Form::Ask),
        Query::Construct { .. } | Query::Describe { .. } => Ok(Form::Construct),
    }
}
