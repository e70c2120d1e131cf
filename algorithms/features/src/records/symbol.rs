//! Shared strings that are compared by hash and parsed at most once.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use oxsdatatypes::DateTime;
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::printed::XSD;
use tripletide_engine::sink::Value;
use tripletide_query::{Class, days_since_1970, typed};

use crate::keywords::SUBTREE;

/// A string that is cheap to clone and to compare. Symbols are ordered by their hashes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Symbol(u64, Arc<(Box<str>, OnceLock<Box<Reading>>)>);

/// The parsed form of a printed term.
pub struct Reading {
    /// The term's type. A string that looks like a number, a boolean or a time gets that type.
    pub class: Class,
    /// The lexical form.
    pub lexical: String,
    /// `None` for text.
    pub value: Option<Value<'static>>,
    words: OnceLock<Vec<Symbol>>,
}

impl Symbol {
    /// The symbol of `text`.
    pub fn new(text: &str) -> Self {
        Self(Self::hash_of(text), Arc::new((text.into(), OnceLock::new())))
    }

    pub(crate) fn hash_of(text: &str) -> u64 {
        // What follows the hash of a subtree only describes it, and a model of format version 1 lacks that.
        let text =
            if text.starts_with(SUBTREE) { text.split(' ').next().unwrap_or(text) } else { text };
        tripletide_engine::dictionary::hash(text.as_bytes())
    }

    /// The hash of the text, which is the same in every run.
    pub fn number(&self) -> u64 {
        self.0
    }

    /// Its text.
    pub fn text(&self) -> &str {
        &self.1.0
    }

    pub(crate) fn reading(&self) -> &Reading {
        self.1.1.get_or_init(|| {
            let (class, lexical, value) = typed(self.text());
            let year = lexical.parse().ok().filter(
                |_| matches!(&class, Class::Other(it) if it.strip_prefix(XSD) == Some("gYear")),
            );
            let (class, value) = year
                .map(|year| (Class::Integer, Some(Value::Integer(year))))
                .or_else(|| recognise(&lexical))
                .filter(|_| value.is_none() && class != Class::Node)
                .unwrap_or((class, value));
            Box::new(Reading { class, value, words: OnceLock::new(), lexical: lexical.into() })
        })
    }

    /// The words of its lexical form in lower case.
    pub(crate) fn words(&self) -> &[Symbol] {
        let Reading { lexical, words, .. } = self.reading();
        words.get_or_init(|| {
            let all = lexical.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
            all.map(|word| Self::new(&word.to_lowercase())).collect()
        })
    }

    /// The value as a finite number, if the symbol is a numeric literal (typed or not) or bare
    /// numeric text.
    pub fn as_number(&self) -> Option<f64> {
        match self.reading().value {
            Some(Value::Integer(number)) => Some(number as f64),
            Some(Value::Float(number)) => Some(number).filter(|number| number.is_finite()),
            Some(_) => None,
            None => self.text().parse().ok().filter(|number: &f64| number.is_finite()),
        }
    }

    /// Whether the symbol is a number, excluding bare text with a leading zero such as a postal
    /// code.
    pub fn is_quantity(&self) -> bool {
        self.as_number().is_some() && !is_code(self.text().as_bytes())
    }

    /// The parts of a date or time: seconds since 1970, year, month, day of year, day of month, day
    /// of week, hour, minute and second.
    pub(crate) fn as_time(&self) -> Option<[f64; 9]> {
        let Reading { class, lexical, value: Some(Value::Time(_, count)), .. } = self.reading()
        else {
            return None;
        };
        let (seconds, time): (_, DateTime) = match class {
            Class::Date => (
                *count as f64 * 86_400.0,
                lexical.trim().parse::<oxsdatatypes::Date>().ok()?.try_into().ok()?,
            ),
            _ => (*count as f64 / 1e6, lexical.trim().replacen(' ', "T", 1).parse().ok()?),
        };
        let days = |month: u8, day: u8| {
            let date = format!(
                "{:0width$}-{month:02}-{day:02}",
                time.year(),
                width = 4 + usize::from(time.year() < 0)
            );
            date.parse().ok().and_then(days_since_1970).map_or(0.0, f64::from)
        };
        let today = days(time.month(), time.day());
        let second = f64::from(oxsdatatypes::Double::from(time.second()));
        let [month, day, hour, minute] =
            [time.month(), time.day(), time.hour(), time.minute()].map(f64::from);
        Some([
            seconds,
            time.year() as f64,
            month,
            today - days(1, 1) + 1.0,
            day,
            (today + 3.0).rem_euclid(7.0) + 1.0,
            hour,
            minute,
            second,
        ])
    }
}

/// Whether a number has a leading zero, like a postal code. Such numbers are treated as text.
fn is_code(digits: &[u8]) -> bool {
    matches!(digits, [b'0', b'0'..=b'9', ..])
}

/// Infers a boolean, a time or a number from the lexical form of a string.
fn recognise(lexical: &str) -> Option<(Class, Option<Value<'static>>)> {
    let text = lexical.trim();
    let digits = text.trim_start_matches('-').as_bytes();
    let datatypes: &[&str] = match digits {
        _ if text == "true" || text == "false" => &["boolean"],
        [b'0'..=b'9', _, _, b'0'..=b'9', b'-', ..] => &["date", "dateTime"],
        _ if is_code(digits) => &[],
        _ if digits.iter().all(u8::is_ascii_digit) => &["integer"],
        // `12E3` is more often a code than a number.
        [b'0'..=b'9' | b'.', ..] if digits.iter().any(|byte| b".+-".contains(byte)) => &["double"],
        _ => &[],
    };
    let attempt = |datatype: &&str| {
        let spelled = format!("\"{}\"^^<{XSD}{datatype}>", text.replacen(' ', "T", 1));
        let (class, _, value) = typed(&spelled);
        value
            .filter(|value| !matches!(value, Value::Float(number) if !number.is_finite()))
            .map(|value| (class, Some(value)))
    };
    datatypes.iter().find_map(attempt)
}

impl From<String> for Symbol {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

impl From<Symbol> for String {
    fn from(symbol: Symbol) -> Self {
        symbol.text().into()
    }
}

impl PartialEq for Symbol {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Symbol {}

impl PartialOrd for Symbol {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Symbol {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.cmp(&other.0)
    }
}

/// Allows a map keyed by symbols to be queried with the hash of a text.
impl Borrow<u64> for Symbol {
    fn borrow(&self) -> &u64 {
        &self.0
    }
}

impl Hash for Symbol {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_is_a_number_whatever_its_length_unless_it_may_be_a_code() {
        for mantissa in ["1", "15", "155", "1555", "1.5", "1.55", ".5", "-1.5", "-155"] {
            for exponent in ["", "e3", "e-3", "E-10"] {
                let text = format!("{mantissa}{exponent}");
                let is_code = exponent == "e3" && !mantissa.contains('.');
                let expected = text.parse().ok().filter(|_| !is_code);
                assert_eq!(Symbol::new(&format!("\"{text}\"")).as_number(), expected);
            }
        }
    }

    #[test]
    fn a_date_knows_its_days_also_before_the_year_1() {
        for (date, of_year, of_week) in
            [("2024-03-01", 61.0, 5.0), ("0024-03-01", 61.0, 5.0), ("-0376-03-01", 61.0, 5.0)]
        {
            let parts = Symbol::new(&format!("\"{date}\"^^<{XSD}date>")).as_time().unwrap();
            assert_eq!([parts[3], parts[5]], [of_year, of_week], "{date}");
        }
    }
}
