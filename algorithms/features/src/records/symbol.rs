//! Texts that are compared by their hashes, and parsed once.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use oxsdatatypes::DateTime;
use serde::{Deserialize, Serialize};
use tripletide_engine::table::Value;
use tripletide_query::{Class, typed};

/// A text that is cheap to copy and to compare. The order is that of the hashes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Symbol(u64, Arc<(Box<str>, OnceLock<Box<Reading>>)>);

/// What a printed term says.
pub struct Reading {
    /// Also for a string that is spelled like a number, a truth value or a time.
    pub class: Class,
    /// The lexical form.
    pub lexical: String,
    /// `None` for text.
    pub value: Option<Value<'static>>,
    /// The words of the lexical form in lower case.
    pub words: Vec<Symbol>,
}

impl Symbol {
    /// The symbol of `text`.
    pub fn new(text: &str) -> Self {
        Self(Self::hash_of(text), Arc::new((text.into(), OnceLock::new())))
    }

    pub(crate) fn hash_of(text: &str) -> u64 {
        tripletide_engine::terms::hash(text.as_bytes())
    }

    /// Its hash, which is the same in every run.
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
            let (class, value) = recognise(&lexical)
                .filter(|_| value.is_none() && class != Class::Node)
                .unwrap_or((class, value));
            let words =
                lexical.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
            Box::new(Reading {
                class,
                value,
                words: words.map(|word| Self::new(&word.to_lowercase())).collect(),
                lexical: lexical.into(),
            })
        })
    }

    /// The finite number that it is as a literal, typed or not, or as a bare text.
    pub fn as_number(&self) -> Option<f64> {
        match self.reading().value {
            Some(Value::Integer(number)) => Some(number as f64),
            Some(Value::Float(number)) => Some(number).filter(|number| number.is_finite()),
            Some(_) => None,
            None => self.text().parse().ok().filter(|number: &f64| number.is_finite()),
        }
    }

    /// Seconds from 1970, year, month, day of the year, of the month and of the week, hour, minute and second.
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
        let days = |month: u8, day: u8| match typed(&format!(
            "\"{:04}-{month:02}-{day:02}\"^^<http://www.w3.org/2001/XMLSchema#date>",
            time.year()
        ))
        .2
        {
            Some(Value::Time(_, days)) => days as f64,
            _ => 0.0,
        };
        let (today, second) =
            (days(time.month(), time.day()), f64::from(oxsdatatypes::Double::from(time.second())));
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

/// A number with a 0 in front, such as a postal code, stays text.
fn recognise(lexical: &str) -> Option<(Class, Option<Value<'static>>)> {
    let text = lexical.trim();
    let digits = text.trim_start_matches('-').as_bytes();
    let datatypes: &[&str] = match digits {
        _ if text == "true" || text == "false" => &["boolean"],
        [b'0'..=b'9', _, _, _, b'-', ..] => &["date", "dateTime"],
        [b'0', b'0'..=b'9', ..] => &[],
        _ if digits.iter().all(u8::is_ascii_digit) => &["integer"],
        [b'0'..=b'9' | b'.', ..] => &["double"],
        _ => &[],
    };
    let attempt = |datatype: &&str| {
        let spelled = format!(
            "\"{}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>",
            text.replacen(' ', "T", 1)
        );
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

impl Hash for Symbol {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}
