//! Results as a program reads them.

use std::fmt;

use tripletide_engine::table::{self, RowRef};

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

pub(crate) fn owned(row: RowRef<'_>) -> Row {
    let own = |value| match value {
        table::Value::Text(text) => Value::Text(text.to_owned()),
        table::Value::Integer(number) => Value::Integer(number),
        table::Value::Float(number) => Value::Float(number),
        table::Value::Missing => unreachable!("rows of the dataflow have all their values"),
    };
    row.values().map(own).collect()
}

pub(crate) fn borrowed(value: &Value) -> table::Value<'_> {
    match value {
        Value::Text(text) => table::Value::Text(text),
        Value::Integer(number) => table::Value::Integer(*number),
        Value::Float(number) => table::Value::Float(*number),
    }
}
