//! Between printed terms and those of the parser, and the order of ORDER BY.

use oxrdf::vocab::xsd;
use oxrdf::{BlankNode, Literal, NamedNode, Term};
use oxsdatatypes::{DateTime, Decimal, Double};
use spareval::ExpressionTerm;
use tripletide_engine::Float;
use tripletide_engine::table::Cell;
use tripletide_engine::terms::printed;

/// The places of a [`Decimal`].
const PLACES: usize = 18;

/// The term that prints as `text`. `None` for the empty text of an unbound variable.
pub fn term(text: &str) -> Option<Term> {
    Some(match (printed::Literal::of(text), text.strip_prefix("_:")) {
        (Some(literal), _) => match (literal.language, literal.datatype) {
            ("", "") => Literal::new_simple_literal(literal.value),
            ("", datatype) => {
                Literal::new_typed_literal(literal.value, NamedNode::new_unchecked(datatype))
            }
            (language, _) => {
                Literal::new_language_tagged_literal_unchecked(literal.value, language)
            }
        }
        .into(),
        (None, Some(label)) => BlankNode::new_unchecked(label).into(),
        (None, None) if text.is_empty() => return None,
        (None, None) => NamedNode::new_unchecked(text).into(),
    })
}

/// `literal` as expressions can compute with it: a decimal cut to 18 places, and an integer of over
/// 64 bits as a decimal. One that no decimal can hold stays as it is.
pub fn narrowed(literal: Literal) -> Literal {
    let cut = long_number(&literal).and_then(|digits| {
        let end = digits.find('.').map_or(digits.len(), |dot| digits.len().min(dot + 1 + PLACES));
        digits[..end].parse::<Decimal>().ok()
    });
    cut.map_or(literal, Literal::from)
}

/// The value of a printed term, [narrowed].
pub fn value(text: &str) -> Option<ExpressionTerm> {
    Some(match term(text)? {
        Term::Literal(literal) => Term::from(narrowed(literal)).into(),
        node => node.into(),
    })
}

/// The spelling of a valid integer or decimal that is too long for its type.
fn long_number(literal: &Literal) -> Option<&str> {
    let text = Some(literal.value()).filter(|text| text.len() > PLACES)?;
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = match literal.datatype() {
        xsd::INTEGER if text.parse::<i64>().is_err() => (digits, ""),
        xsd::DECIMAL if text.parse::<Decimal>().is_err() => {
            digits.split_once('.').unwrap_or((digits, ""))
        }
        _ => return None,
    };
    whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()).then_some(text)
}

/// The printed form of a term.
pub fn print(term: impl Into<Term>) -> String {
    match term.into() {
        Term::NamedNode(iri) => iri.into_string(),
        other => other.to_string(),
    }
}

/// Appends bytes that sort as ORDER BY does, and of which none is the start of another. Terms of one
/// value, such as 1 and 1.0, get the same. Literals that SPARQL does not compare go by their kind.
pub fn sort_key(text: &str, key: &mut Vec<u8>) {
    let mut number = |class: u8, rough: f64, exact: Decimal| {
        key.push(class);
        key.extend(Float::from(rough).encode().to_be_bytes());
        key.extend((i128::from_be_bytes(exact.to_be_bytes()) ^ i128::MIN).to_be_bytes());
    };
    let mut exact = |class, value: Decimal| number(class, Double::from(value).into(), value);
    let seconds = |time: DateTime| {
        let origin: DateTime = "1970-01-01T00:00:00Z".parse().ok()?;
        let time = if time.timezone_offset().is_some() {
            time
        } else {
            time.adjust(origin.timezone_offset())?
        };
        Some(time.checked_sub(origin)?.as_seconds())
    };
    let literal = printed::Literal::of(text);
    let typed = literal.as_ref().filter(|literal| literal.xsd().is_some());
    let rough = match typed.and_then(|_| value(text)) {
        Some(ExpressionTerm::IntegerLiteral(value)) => return exact(3, value.into()),
        Some(ExpressionTerm::DecimalLiteral(value)) => return exact(3, value),
        Some(ExpressionTerm::BooleanLiteral(value)) => return exact(4, value.into()),
        Some(ExpressionTerm::DateTimeLiteral(time)) if let Some(value) = seconds(time) => {
            return exact(5, value);
        }
        Some(ExpressionTerm::DateLiteral(date))
            if let Some(value) = date.try_into().ok().and_then(seconds) =>
        {
            return exact(5, value);
        }
        Some(ExpressionTerm::GYearLiteral(year)) => return exact(6, year.year().into()),
        Some(ExpressionTerm::DayTimeDurationLiteral(span)) => return exact(7, span.as_seconds()),
        Some(ExpressionTerm::FloatLiteral(value)) => Some(Double::from(value)),
        Some(ExpressionTerm::DoubleLiteral(value)) => Some(value),
        Some(ExpressionTerm::OtherTypedLiteral { value, datatype }) => {
            long_number(&Literal::new_typed_literal(value, datatype)).and_then(|it| it.parse().ok())
        }
        _ => None,
    };
    if let Some(rough) = rough {
        // Up to here a double has the exact value of the decimal that is spelled like it.
        let spelled =
            (f64::from(rough).abs() < 1e15).then(|| f64::from(rough).to_string().parse().ok());
        return number(
            3,
            rough.into(),
            spelled.flatten().or(rough.try_into().ok()).unwrap_or_default(),
        );
    }
    let (class, parts) = match &literal {
        Some(literal) => (8, [&*literal.value, literal.datatype, literal.language]),
        None if text.is_empty() => return key.push(0),
        None => (if text.starts_with("_:") { 1 } else { 2 }, [text, "", ""]),
    };
    key.push(class);
    // UTF-8 has no byte 255, so this frees 0 to end a text.
    parts.iter().for_each(|part| key.extend(part.bytes().map(|byte| byte + 1).chain([0])));
}
