//! A few words that stand for a record, and tell that most pairs cannot reach the threshold.
//!
//! A brief has the source, which fields are there, and for some fields a part: a number itself, or
//! for a text a bit for each trigram and how many it has. A bit that only one text has stands for
//! at least one trigram that the other lacks. Any other field, and one with several values, is taken
//! to agree. So the bound is never below the similarity, and changes no result.

use super::{Datum, Record, trigrams};
use crate::config::{Config, Measure};

const HEAD: usize = 2;
/// The words of a text's part. Its last 16 bits are the count, or 0 if nothing is known.
const SKETCH: usize = 4;

/// How the briefs of one config are laid out.
pub struct Briefs {
    parts: Vec<Part>,
    /// How many words a brief has.
    pub width: usize,
    threshold: f64,
}

struct Part {
    field: usize,
    measure: Measure,
    offset: usize,
    weight: f64,
    missing: Option<f64>,
    range: f64,
}

impl Briefs {
    pub fn new(config: &Config) -> Self {
        let (mut parts, mut width) = (Vec::new(), HEAD);
        for (field, about) in config.fields().enumerate().filter(|(_, about)| about.weight() > 0.0)
        {
            let (measure, missing) = (about.measure(), about.missing.map(|share| share.0));
            parts.push(Part {
                field,
                measure,
                offset: width,
                weight: about.weight(),
                missing,
                range: about.range(),
            });
            width += match measure {
                Measure::Trigram => SKETCH,
                Measure::Numeric => 1,
                _ => 0,
            };
        }
        // Scores are rounded to millionths.
        Self { parts, width, threshold: config.merge_threshold.0 - 2e-6 }
    }

    /// Appends the brief of `record`.
    pub fn write(&self, record: &Record, words: &mut Vec<u64>) {
        let present = record.values.iter().fold(0, |bits, value| bits | 1 << value.field);
        words.extend([record.source.map_or(0, u64::from), present]);
        for part in &self.parts {
            let mut values = record.values_of(part.field);
            match (part.measure, values.next().filter(|_| values.next().is_none())) {
                (Measure::Numeric, Some(Datum::Number(number))) => words.push(number.to_bits()),
                (Measure::Numeric, _) => words.push(f64::NAN.to_bits()),
                (Measure::Trigram, Some(Datum::Text(text))) => words.extend(sketch(&text.words)),
                (Measure::Trigram, _) => words.extend([0; SKETCH]),
                _ => {}
            }
        }
    }

    /// Whether the records of two briefs might be a match.
    #[inline]
    pub fn may_match(&self, a: &[u64], b: &[u64]) -> bool {
        if a[0] == b[0] && a[0] != 0 {
            return false;
        }
        // A weighted mean reaches the threshold if its parts together are not below it.
        let mut surplus = 0.0;
        for part in &self.parts {
            let most = match ((a[1] >> part.field & 1) + (b[1] >> part.field & 1), part.measure) {
                (0, _) => continue,
                (1, _) => part.missing.unwrap_or(self.threshold),
                (_, Measure::Trigram) => {
                    most_shared(&a[part.offset..][..SKETCH], &b[part.offset..][..SKETCH])
                }
                (_, Measure::Numeric) => {
                    let distance =
                        (f64::from_bits(a[part.offset]) - f64::from_bits(b[part.offset])).abs();
                    if distance > 0.0 { (1.0 - distance / part.range).max(0.0) } else { 1.0 }
                }
                _ => 1.0,
            };
            surplus += part.weight * (most - self.threshold);
        }
        surplus >= 0.0
    }
}

/// The count is that of all trigrams, repeats included, so it is no less than that of distinct ones.
fn sketch(words: &str) -> [u64; SKETCH] {
    let (mut sketch, mut count) = ([0; SKETCH], 0u64);
    trigrams::for_each(words, |gram| {
        let bit = (u64::from(gram) * 240) >> 32;
        sketch[(bit >> 6) as usize % SKETCH] |= 1 << (bit & 63);
        count += 1;
    });
    sketch[SKETCH - 1] |= if count < 1 << 16 { count << 48 } else { 0 };
    sketch
}

/// With `s` shared trigrams, and at least `x` and `y` that only one text has, the cosine is at most
/// `s / sqrt((s + x) (s + y))`, which grows with `s`.
#[inline]
fn most_shared(a: &[u64], b: &[u64]) -> f64 {
    let own = |a: &[u64], b: &[u64]| {
        let low: u32 = (0..SKETCH - 1).map(|word| (a[word] & !b[word]).count_ones()).sum();
        low + ((a[SKETCH - 1] & !b[SKETCH - 1]) << 16).count_ones()
    };
    let [count_a, count_b] = [a, b].map(|sketch| (sketch[SKETCH - 1] >> 48) as u32);
    if count_a == 0 || count_b == 0 {
        return 1.0;
    }
    let (x, y) = (own(a, b), own(b, a));
    let shared = (count_a - x).min(count_b - y);
    f64::from(shared) / (f64::from(shared + x) * f64::from(shared + y)).max(1.0).sqrt()
}
