//! Helpers for the options of an analysis.
//!
//! An option is a field of a struct that derives `clap::Args` and serde's two traits. The command
//! line fills it through clap. Python, TOML and JSON fill it through serde, where the functions of
//! this module accept the forms that people write there, such as one value in place of a list.

use std::ffi::OsString;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

/// Parses an empty command line into `T`. Use this to implement `Default` with clap's defaults.
///
/// # Panics
///
/// If an option is required.
pub fn defaults<T: clap::Args>() -> T {
    let matches = T::augment_args(clap::Command::new("")).try_get_matches_from([""]);
    matches.and_then(|matches| T::from_arg_matches(&matches)).expect("no option is required")
}

/// Fails if the option called `flag` has a `value` outside `range`.
pub fn check_range<T: PartialOrd + Display>(
    flag: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    match value.into() {
        Some(value) if !range.contains(&value) => {
            Err(format!("{flag} must be from {} to {}, not {value}", range.start(), range.end()))
        }
        _ => Ok(()),
    }
}

/// Fails if more than one of `options` is given. Each entry is a flag and whether it was given.
pub fn check_exclusive(options: &[(&str, bool)]) -> Result<(), String> {
    let mut given = options.iter().filter(|(_, is_given)| *is_given);
    match (given.next(), given.next()) {
        (Some((first, _)), Some((second, _))) => {
            Err(format!("{first} cannot be used with {second}; leave one of them out"))
        }
        _ => Ok(()),
    }
}

/// An option that is a file name on the command line, but whose content a program can also pass
/// directly.
///
/// A session reads the file before it attaches the analysis.
#[derive(Clone, Debug, PartialEq)]
pub enum FileOr<T> {
    /// A path or a URL.
    File(PathBuf),
    /// The content itself.
    Given(T),
}

impl<T> FileOr<T> {
    /// The content, or an error for the option called `flag` if its file has not been read.
    pub fn content(&self, flag: &str) -> Result<&T, String> {
        match self {
            Self::Given(content) => Ok(content),
            Self::File(_) => Err(format!(
                "{flag} names a file, which is not read inside another analysis; give its content"
            )),
        }
    }
}

impl<T> From<OsString> for FileOr<T> {
    fn from(path: OsString) -> Self {
        Self::File(path.into())
    }
}

impl<T: Serialize> Serialize for FileOr<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            // Only worker 0 opens the file, and it has the path as it was given.
            Self::File(path) => serializer.serialize_str(&path.to_string_lossy()),
            Self::Given(content) => content.serialize(serializer),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for FileOr<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(path) => Ok(Self::File(path.into())),
            content => T::deserialize(content).map(Self::Given).map_err(D::Error::custom),
        }
    }
}

/// Vertex names. In JSON they are a list of strings or numbers, or the keys of a map.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct NameList(pub Vec<String>);

impl<'de> Deserialize<'de> for NameList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Object(map) => Ok(Self(map.into_iter().map(|(name, _)| name).collect())),
            list => texts(list).map(Self).map_err(D::Error::custom),
        }
    }
}

/// Names, each paired with a string such as a label. In JSON they are a map or a list of pairs.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct NamePairs(pub Vec<(String, String)>);

impl<'de> Deserialize<'de> for NamePairs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let pairs: Vec<(Value, Value)> = match Value::deserialize(deserializer)? {
            Value::Object(map) => map.into_iter().map(|(key, value)| (key.into(), value)).collect(),
            list => serde_json::from_value(list).map_err(D::Error::custom)?,
        };
        let as_texts = |(name, value)| Ok((spell(name)?, spell(value)?));
        let pairs: Result<_, String> = pairs.into_iter().map(as_texts).collect();
        pairs.map(Self).map_err(D::Error::custom)
    }
}

/// Formats a string, number or boolean as it would be typed on the command line. A pair becomes
/// `key=value`.
fn spell(value: Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        Value::Array(pair) if pair.len() == 2 => {
            let parts: Result<Vec<_>, _> = pair.into_iter().map(spell).collect();
            Ok(parts?.join("="))
        }
        _ => Err("expected a text or a number".into()),
    }
}

/// For `deserialize_with`: a string, which may also be given as a number or a boolean.
pub fn text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::Array(_) => Err(D::Error::custom("expected one value, not a list")),
        value => spell(value).map_err(D::Error::custom),
    }
}

/// Like [`text`], for an option that may be missing.
pub fn optional_text<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<String>, D::Error> {
    Option::<Value>::deserialize(deserializer)?
        .map(|value| text(value).map_err(D::Error::custom))
        .transpose()
}

/// For `deserialize_with`: the values of a repeatable option. One value needs no list, and each
/// entry of a map becomes `key=value`.
pub fn texts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let items = match Value::deserialize(deserializer)? {
        Value::Array(items) => items,
        Value::Object(map) => {
            map.into_iter().map(|(key, value)| Value::Array(vec![key.into(), value])).collect()
        }
        one => vec![one],
    };
    items.into_iter().map(|item| spell(item).map_err(D::Error::custom)).collect()
}

/// For `deserialize_with`: enum variants, as a list or a comma-separated string.
pub fn choices<'de, D, T>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: DeserializeOwned,
{
    let texts = texts(deserializer)?;
    let names = texts.iter().flat_map(|text| text.split(','));
    names.map(|name| T::deserialize(Value::from(name)).map_err(D::Error::custom)).collect()
}

/// For serde's `with`: an optional path that round-trips even if it is not UTF-8.
pub mod path {
    use super::*;

    /// Writes the path as a string, or as an `OsString` if it is not UTF-8.
    pub fn serialize<S: Serializer>(path: &Option<PathBuf>, to: S) -> Result<S::Ok, S::Error> {
        match path {
            Some(path) if path.to_str().is_none() => path.as_os_str().serialize(to),
            _ => path.serialize(to),
        }
    }

    /// Reads either form.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PathBuf>, D::Error> {
        match Value::deserialize(from)? {
            Value::Null => Ok(None),
            Value::String(text) => Ok(Some(text.into())),
            bytes => match OsString::deserialize(bytes) {
                Ok(path) => Ok(Some(path.into())),
                Err(_) => Err(D::Error::custom("expected a path")),
            },
        }
    }
}
