//! Results as a program reads them.

use std::fmt;

use tripletide_engine::sink;

/// The cells of a row, in the order of the columns.
pub type Row = Vec<Value>;

/// A cell of a result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A term in its printed form, or a word.
    Text(String),
    /// A whole number.
    Integer(i64),
    /// A floating-point number.
    Float(f64),
    /// No value, as for a variable that is not bound.
    Missing,
    /// True or false.
    Boolean(bool),
    /// Several values.
    List(Vec<Value>),
}

impl Value {
    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The number, if this is a whole number.
    pub fn as_i64(&self) -> Option<i64> {
        if let Self::Integer(number) = *self { Some(number) } else { None }
    }

    /// The number, if this is a number of either kind.
    pub fn as_f64(&self) -> Option<f64> {
        if let Self::Float(number) = *self {
            Some(number)
        } else {
            self.as_i64().map(|whole| whole as f64)
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Float(number) => number.fmt(f),
            Self::Missing => Ok(()),
            Self::Boolean(truth) => truth.fmt(f),
            Self::List(items) => {
                write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// A row that came or went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The epoch in which it did.
    pub epoch: u64,
    /// 1 if the row came, and -1 if it went. A row that goes repeats one that came, exactly.
    pub diff: i64,
    /// The row.
    pub row: Row,
}

impl Value {
    pub(super) fn owned(value: sink::Value<'_>) -> Value {
        match value {
            sink::Value::Text(text) | sink::Value::Time(text, _) => Value::Text(text.to_owned()),
            sink::Value::Integer(number) => Value::Integer(number),
            sink::Value::Float(number) => Value::Float(number),
            sink::Value::Missing => Value::Missing,
            sink::Value::Boolean(truth) => Value::Boolean(truth),
            sink::Value::List(items) => {
                Value::List(items.iter().copied().map(Self::owned).collect())
            }
        }
    }
}
