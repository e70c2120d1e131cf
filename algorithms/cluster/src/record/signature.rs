//! Fixed-size record signatures, which rule out most pairs before their similarity is computed.
//!
//! A signature is a few 64-bit words: the source, a bitmap of the fields present, the value of each
//! numeric field, and a sketch of each trigram field. A sketch is a bitmap of hashed trigrams, with
//! counts. A bit that is set in only one of two sketches implies at least one trigram that the
//! other text lacks. Fields with other measures, and fields with several values, are assumed to
//! match perfectly. The resulting bound is never below the true similarity, so the filter changes
//! no result.

use tripletide_engine::dictionary::bytes::places;

use super::{Datum, Record, trigrams};
use crate::config::{Config, Measure};

/// The number of words in a signature's header: the source and the field bitmap.
const HEAD: usize = 2;
/// Stands in place of the source of an entity with a decision. The hash of a source is odd.
const DECIDED: u64 = 2;
/// The number of words in a sketch. Its top 16 bits hold two counts, which are 0 if the sketch
/// gives no bound.
const SKETCH: usize = 4;

/// The signature layout for one config, and the filter on pairs of signatures.
///
/// A weighted mean reaches the threshold if the sum of `weight * (score - threshold)` is not
/// negative. The filter starts from the largest possible sum, the *surplus*, and subtracts a lower
/// bound on what each field loses.
pub struct Signatures {
    numbers: Vec<SignatureField>,
    texts: Vec<SignatureField>,
    /// For each field, the offset of its number or sketch in the signature, if it has one.
    places: Vec<Option<usize>>,
    /// The surplus of two records that have all fields and match perfectly.
    surplus: f64,
    /// For each weighted field, the surplus lost if neither record has it, if one does, and if both
    /// do.
    shortfalls: Vec<(usize, [f64; 3])>,
    /// `1 / sqrt(n)` for each trigram count `n`.
    roots: [f64; 512],
    /// The length of a signature in 64-bit words.
    pub width: usize,
}

struct SignatureField {
    field: usize,
    weight: f64,
    /// For a numeric field, the score lost per unit of difference.
    slope: f64,
}

impl Signatures {
    pub fn new(config: &Config) -> Self {
        let mut numbers = Vec::new();
        let mut texts = Vec::new();
        let mut shortfalls = Vec::new();
        let mut surplus = 0.0;
        // Scores are rounded to millionths.
        let threshold = config.merge_threshold.0 - 2e-6;
        for (field, about) in config.fields().enumerate().filter(|(_, about)| about.weight() > 0.0)
        {
            let part = SignatureField {
                field,
                weight: about.weight(),
                slope: (1.0 / about.range()).min(f64::MAX),
            };
            let scores = [threshold, about.missing.map_or(threshold, |share| share.0), 1.0];
            shortfalls.push((field, scores.map(|score| part.weight * (1.0 - score))));
            surplus += part.weight * (1.0 - threshold);
            match about.measure() {
                Measure::Trigram => texts.push(part),
                Measure::Numeric => numbers.push(part),
                _ => {}
            }
        }
        let width = HEAD + numbers.len() + SKETCH * texts.len();
        let roots = std::array::from_fn(|count| 1.0 / (count as f64).sqrt());
        let mut places = vec![None; config.fields().count()];
        let starts = (HEAD..).take(numbers.len()).chain((HEAD + numbers.len()..).step_by(SKETCH));
        numbers
            .iter()
            .chain(&texts)
            .zip(starts)
            .for_each(|(part, at)| places[part.field] = Some(at));
        Self { numbers, texts, places, surplus, shortfalls, roots, width }
    }

    /// Appends the signature of `record`.
    pub fn write(&self, record: &Record, words: &mut Vec<u64>) {
        let start = words.len();
        words.extend([
            if record.decided.is_some() { DECIDED } else { record.source.map_or(0, u64::from) },
            0,
        ]);
        words.extend(self.numbers.iter().map(|_| f64::NAN.to_bits()));
        words.resize(start + self.width, 0);
        let signature = &mut words[start..];
        let mut values = record.values.iter();
        for (field, &place) in self.places.iter().enumerate() {
            let mut values = values.take_field(field);
            signature[1] |= u64::from(!values.is_empty()) << field;
            match values.next().filter(|_| values.is_empty()).map(|only| only.datum).zip(place) {
                Some((Datum::Number(number), at)) => signature[at] = number.to_bits(),
                Some((Datum::Text(text), at)) => {
                    signature[at..][..SKETCH].copy_from_slice(&sketch(text.words));
                }
                _ => {}
            }
        }
    }

    /// Whether the records of two signatures might be a match.
    #[inline(always)]
    pub fn may_match(&self, a: &[u64], b: &[u64]) -> bool {
        if a[0] == b[0] && a[0] != 0 {
            return a[0] == DECIDED;
        }
        let [(ours, our_texts), (theirs, their_texts)] =
            [a, b].map(|signature| signature[HEAD..].split_at(self.numbers.len()));
        let sketches = our_texts.as_chunks().0.iter().zip(their_texts.as_chunks().0);
        let mut surplus = self.surplus;
        for (part, (a, b)) in self.texts.iter().zip(sketches) {
            surplus -= part.weight * (1.0 - most_shared(a, b, &self.roots));
        }
        if surplus < 0.0 {
            return false;
        }
        for (field, by) in &self.shortfalls {
            surplus -= by[((a[1] >> field & 1) + (b[1] >> field & 1)) as usize];
        }
        for (part, (&x, &y)) in self.numbers.iter().zip(ours.iter().zip(theirs)) {
            // An unknown number is stored as NaN, which `max` turns into a loss of 0.
            let loss = ((f64::from_bits(x) - f64::from_bits(y)).abs() * part.slope).max(0.0);
            surplus -= part.weight * loss.min(1.0);
        }
        surplus >= 0.0
    }
}

/// The trigram sketch of a text. The top byte counts the set bits. The next byte counts the
/// trigrams that hashed to a bit that was already set.
fn sketch(words: &[u8]) -> [u64; SKETCH] {
    // Use a byte per bit, so that each store is independent of the previous one. The last byte
    // absorbs `trigrams::NONE`.
    let mut flags = [0u8; 64 * SKETCH];
    let mut count = 0u64;
    trigrams::for_each(words, |gram| {
        flags[(gram >> 24) as usize] = 1;
        count += u64::from(gram != trigrams::NONE);
    });
    let mut sketch: [u64; SKETCH] = std::array::from_fn(|at| places([1], &flags.as_chunks().0[at]));
    // Fold the top bits into the first word, to make room for the counts.
    sketch[0] |= sketch[SKETCH - 1] << 1 >> 49;
    sketch[SKETCH - 1] &= u64::MAX >> 16;
    let set = sketch.iter().map(|word: &u64| u64::from(word.count_ones())).sum::<u64>();
    sketch[SKETCH - 1] |= if count - set < 1 << 8 { set << 56 | (count - set) << 48 } else { 0 };
    sketch
}

/// An upper bound on the trigram cosine of two texts, from their sketches.
///
/// With `s` shared trigrams, and at least `x` and `y` trigrams that only one text has, the cosine
/// is at most `s / sqrt((s + x) (s + y))`. That grows with `s`, so the largest possible `s` is
/// used.
#[inline(always)]
fn most_shared(a: &[u64; SKETCH], b: &[u64; SKETCH], roots: &[f64; 512]) -> f64 {
    const BITS: [u64; SKETCH] = [u64::MAX, u64::MAX, u64::MAX, u64::MAX >> 16];
    let mut both = 0;
    for word in 0..SKETCH {
        both += (a[word] & b[word] & BITS[word]).count_ones();
    }
    let [[set_a, more_a], [set_b, more_b]] =
        [a, b].map(|sketch| [56, 48].map(|at| (sketch[SKETCH - 1] >> at) as u32 & 255));
    if set_a == 0 || set_b == 0 {
        return 1.0;
    }
    let more = more_a.min(more_b);
    f64::from(both + more) * roots[(set_a + more) as usize] * roots[(set_b + more) as usize]
}
