//! The similarity of two records.
//!
//! A field's score is the score of its most similar pair of values. The records' score is the
//! weighted mean over the fields that both have. A field that only one record has contributes its
//! `missing` score, if the config gives one. A field that scores 0 multiplies the mean by its
//! `conflict`, if it has one. Records with no field in common have no score.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Datum, Gram, Packed, Text, Value, Values, formats, names, trigrams};
use crate::config::{Config, Field, Measure, Normaliser};

pub const EARTH_RADIUS_KM: f64 = 6_371.0;
/// Jaro-Winkler takes quadratic time, so it reads only this many bytes of a text.
const LONGEST_NAME: usize = 256;

/// A similarity in millionths, so that equal scores tie and a threshold can be met exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Score(pub u32);

impl Score {
    /// The score of a similarity from 0 to 1.
    pub fn new(share: f64) -> Self {
        Self((share * 1e6 + 0.5) as u32)
    }

    /// The similarity from 0 to 1.
    pub fn share(self) -> f64 {
        f64::from(self.0) / 1e6
    }

    /// The mean of any scores, rounded down.
    pub fn mean(scores: impl IntoIterator<Item = Self>) -> Option<Self> {
        let add = |(sum, count): (u64, u64), score: Self| (sum + u64::from(score.0), count + 1);
        let (sum, count) = scores.into_iter().fold((0, 0), add);
        sum.checked_div(count).map(|mean| Self(mean as u32))
    }
}

impl std::ops::Add for Score {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.share())
    }
}

/// The similarity in one field, if both records have it.
pub fn field_similarity(config: &Config, field: usize, a: &Packed, b: &Packed) -> Option<Score> {
    let [a, b] = [a, b].map(|values| values.iter().take_field(field));
    (!a.is_empty() && !b.is_empty()).then(|| Score::new(best(config.field(field), a, b)))
}

/// What two records have in one field.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Agreement {
    Neither,
    One,
    /// Both have the field, with this similarity.
    Both(f64),
}

/// The agreement of two records in each field that has a weight or a `conflict`, and `Neither` in the others.
#[inline]
pub fn agreements<'a>(
    config: &'a Config,
    a: &'a Packed,
    b: &'a Packed,
) -> impl Iterator<Item = Agreement> {
    let [mut a, mut b] = [a.iter(), b.iter()];
    config.fields().enumerate().map(move |(index, field)| {
        let [ours, theirs] = [a.take_field(index), b.take_field(index)];
        match [ours.is_empty(), theirs.is_empty()] {
            _ if field.weight() == 0.0 && field.conflict.is_none() => Agreement::Neither,
            [true, true] => Agreement::Neither,
            [false, false] => Agreement::Both(best(field, ours, theirs)),
            _ => Agreement::One,
        }
    })
}

/// How much a field counts.
#[derive(Clone, Copy)]
pub struct Weighting {
    pub weight: f64,
    pub missing: Option<f64>,
    pub conflict: Option<f64>,
}

/// The similarity for these agreements, or `None` if no weighted field is shared.
#[inline]
pub fn combine(fields: impl Iterator<Item = (Weighting, Agreement)>) -> Option<f64> {
    let mut sum = 0.0;
    let mut weights = 0.0;
    let mut factor = 1.0;
    let mut has_evidence = false;
    for (Weighting { weight, missing, conflict }, agreement) in fields {
        let part = match (agreement, missing) {
            (Agreement::Both(score), _) => {
                factor *= conflict.filter(|_| score == 0.0).unwrap_or(1.0);
                has_evidence |= weight > 0.0;
                score
            }
            (Agreement::One, Some(missing)) => missing,
            _ => continue,
        };
        sum += weight * part;
        weights += weight;
    }
    has_evidence.then(|| factor * sum / weights)
}

/// The similarity of two records, or `None` if they share no weighted field.
pub fn similarity(config: &Config, a: &Packed, b: &Packed) -> Option<Score> {
    let weighting = |field: &Field| Weighting {
        weight: field.weight(),
        missing: field.missing.map(|it| it.0),
        conflict: field.conflict.map(|it| it.0),
    };
    combine(config.fields().map(weighting).zip(agreements(config, a, b))).map(Score::new)
}

/// The highest similarity of any value in `a` to any value in `b`.
#[inline]
fn best(field: &Field, a: Values<'_>, b: Values<'_>) -> f64 {
    let near = |distance: f64| if distance == 0.0 { 1.0 } else { 1.0 - distance / field.range() };
    let is_name = field.normaliser() == Normaliser::Name;
    let language =
        |value: Value<'_>| if let Datum::Text(text) = value.datum { text.language } else { 0 };
    let share_language = is_name
        && a.clone()
            .map(language)
            .any(|ours| ours != 0 && b.clone().any(|it| language(it) == ours));
    let are_foreign = |a: u16, b: u16| share_language && a != b && a != 0 && b != 0;
    let pair = |a: Datum<'_>, b: Datum<'_>| match (a, b) {
        (Datum::Text(a), Datum::Text(b)) if are_foreign(a.language, b.language) => 0.0,
        // Two values with qualifiers are compared whole, since the qualifiers may tell them apart.
        (Datum::Text(a), Datum::Text(b)) => match (a.is_head, b.is_head, field.qualifiers) {
            (true, true, _) => 0.0,
            (false, false, _) | (_, _, None) => compare(field.measure(), a, b),
            (_, _, Some(share)) => share.0 * compare(field.measure(), a, b),
        },
        (Datum::Number(a), Datum::Number(b)) => match field.measure() {
            Measure::Date => formats::compare_dates(a, b),
            Measure::Ratio if a != b => (a / b).min(b / a),
            _ => near((a - b).abs()),
        },
        (Datum::Position(a), Datum::Position(b)) => near(kilometres(a, b)),
        _ => 0.0,
    };
    a.flat_map(|a| b.clone().map(move |b| pair(a.datum, b.datum))).fold(0.0, f64::max)
}

fn compare(measure: Measure, a: Text<'_>, b: Text<'_>) -> f64 {
    match measure {
        _ if a.words == b.words => 1.0,
        Measure::Trigram => {
            let [ours, theirs, shared] = trigrams::count(a.words, b.words).map(f64::from);
            shared / (ours * theirs).sqrt()
        }
        Measure::Codes if a.words.starts_with(b.words) || b.words.starts_with(a.words) => 0.9,
        Measure::Codes => 0.7 * compare(Measure::Trigram, a, b),
        Measure::Numerals => f64::from(!names::conflict(a.words, b.words)),
        Measure::TfIdf => product(a.grams, b.grams).min(1.0),
        Measure::JaroWinkler => {
            let [a, b] = [a, b].map(|text| String::from_utf8_lossy(text.words));
            let [a, b] = [&a, &b].map(|words| &words[..words.floor_char_boundary(LONGEST_NAME)]);
            strsim::jaro_winkler(a.min(b), a.max(b))
        }
        _ => 0.0,
    }
}

/// The dot product of two sparse vectors that are sorted by hash.
fn product(a: &[Gram], b: &[Gram]) -> f64 {
    let mut i = 0;
    let mut j = 0;
    let mut sum = 0.0;
    while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
        sum += if x.hash == y.hash { f64::from(x.weight) * f64::from(y.weight) } else { 0.0 };
        i += usize::from(x.hash <= y.hash);
        j += usize::from(y.hash <= x.hash);
    }
    sum
}

/// The great-circle distance, by the haversine formula.
fn kilometres(a: [f64; 2], b: [f64; 2]) -> f64 {
    let haversine = |axis: usize| ((a[axis] - b[axis]).abs().to_radians() / 2.0).sin().powi(2);
    let squeeze = a[0].to_radians().cos() * b[0].to_radians().cos();
    2.0 * EARTH_RADIUS_KM * (haversine(0) + squeeze * haversine(1)).clamp(0.0, 1.0).sqrt().asin()
}
