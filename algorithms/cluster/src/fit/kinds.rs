//! Tells what a column holds, from its values and its name.

use super::share;
use crate::record::{formats, normalise};

/// A column is of a kind if this share of its values are.
const MOST: f64 = 0.8;
/// A text is long if it has more words than this, on average.
const LONG: f64 = 20.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The text that names an entity. No column is of this kind by its values alone.
    Name,
    Text,
    LongText,
    Code,
    Email,
    Phone,
    Url,
    Year,
    Date,
    Duration,
    /// A small whole number, such as that of a track or a house.
    Number,
    /// A price or a quantity.
    Amount,
    Latitude,
    Longitude,
    Position,
    /// When or how the record was made, which says nothing about the entity.
    Bookkeeping,
}

impl Kind {
    /// `words` are those of the column's name.
    pub fn of(words: &str, values: &[&str]) -> Self {
        let mentions = |hints: &[&str]| words.split(' ').any(|word| hints.contains(&word));
        let are = |least: f64, test: &dyn Fn(&str) -> bool| share(values, |it| test(it)) >= least;
        let are_angles = are(MOST, &|it| formats::angle(it, 0).is_some());
        let is_whole = |it: &str| it.bytes().all(|byte| byte.is_ascii_digit());
        let are_dates = are(MOST, &|it| is_date(it) || is_year(it)) && are(0.2, &is_date);
        if are_dates && mentions(&["created", "modified", "updated", "timestamp", "at"]) {
            Self::Bookkeeping
        } else if are(MOST, &|it| formats::position(it).is_some()) {
            Self::Position
        } else if are_angles && mentions(&["lat", "latitude"]) {
            Self::Latitude
        } else if are_angles && mentions(&["long", "lon", "lng", "longitude"]) {
            Self::Longitude
        } else if are(MOST, &|it| {
            it.split_once('@').is_some_and(|(_, host)| host.contains('.')) && !it.contains(' ')
        }) {
            Self::Email
        } else if are(MOST, &|it| {
            (it.contains("://") || it.starts_with("www.")) && !it.contains(' ')
        }) {
            Self::Url
        } else if are_dates {
            Self::Date
        } else if are(MOST, &|it| is_year(it) || (it.len() <= 3 && normalise::year(it).is_some()))
            && are(0.3, &is_year)
        {
            Self::Year
        } else if are(MOST, &is_phone)
            && (mentions(&["phone", "telephone", "tel", "mobile", "fax"]) || !are(0.5, &is_whole))
        {
            Self::Phone
        } else if are(MOST, &|it| normalise::duration(it, 1.0).is_some())
            && are(0.15, &has_unit_of_time)
        {
            Self::Duration
        } else if are(MOST, &is_whole) && !mentions(&["price", "cost", "amount", "population"]) {
            let usual = values[values.len() / 2].len();
            match are(MOST, &|it| it.len() <= 3) {
                true => Self::Number,
                false if are(MOST, &|it| it.len() == usual) || are(MOST, &|it| it.len() > 5) => {
                    Self::Code
                }
                false => Self::Amount,
            }
        } else if are(MOST, &|it| formats::amount(it).is_some()) && are(0.5, &is_quantity) {
            Self::Amount
        } else if are(MOST, &|it| !it.contains(' '))
            && are(0.6, &|it| it.contains(|c: char| c.is_ascii_digit()))
        {
            Self::Code
        } else if mean_words(values) > LONG {
            Self::LongText
        } else {
            Self::Text
        }
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Name | Self::Text | Self::LongText)
    }
}

pub fn mean_words(values: &[&str]) -> f64 {
    values.iter().map(|it| it.split_whitespace().count()).sum::<usize>() as f64
        / values.len().max(1) as f64
}

/// Whether `text` is a duration that is more than a bare number.
pub fn has_unit_of_time(text: &str) -> bool {
    normalise::number(text).is_none() && normalise::duration(text, 1.0).is_some()
}

fn is_year(text: &str) -> bool {
    let digits = text.trim_matches(|c: char| !c.is_alphanumeric());
    digits.len() == 4 && digits.parse().is_ok_and(|year: u32| (1000..=2100).contains(&year))
}

fn is_date(text: &str) -> bool {
    let is_plausible = |date: &f64| (1000.0..2100.0).contains(&(date / 1e4)) && date % 1e4 != 0.0;
    let words = text.split(|c: char| !c.is_alphabetic()).filter(|word| word.len() > 2);
    text.len() <= 40
        && words.count() <= 2
        && formats::dates(text).first().is_some_and(is_plausible)
        && !(text.contains('.') && normalise::number(text).is_some())
}

fn is_phone(text: &str) -> bool {
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    let is_decimal = text.contains('.') && normalise::number(text).is_some();
    (7..=15).contains(&digits)
        && !is_decimal
        && text.chars().all(|c| c.is_ascii_digit() || "+-()/. ".contains(c))
}

/// Whether the letters of `text`, if it has any, are apart from its digits, as those of a code are not.
fn is_quantity(text: &str) -> bool {
    text.contains(' ') || !text.contains(char::is_alphabetic)
}
