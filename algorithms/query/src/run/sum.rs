//! A sum from which numbers can be taken out again without a trace.

use std::collections::BTreeMap;

use oxsdatatypes::{Decimal, Double, Float, Integer};
use spareval::ExpressionTerm::{self, DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral};

/// The bits of the decimal 1.
const ONE: i128 = 10i128.pow(18);

#[derive(Default)]
pub struct Sum {
    /// How many integers, decimals, floats, doubles and other things it has.
    counts: [i64; 5],
    /// The integers with the whole parts of the decimals, and the rest of those in their last place.
    /// Apart, they cannot overflow on the way to a sum that fits.
    wholes: i128,
    fractions: i128,
    /// For each exponent, the sum of the mantissas. That is exact, as a sum of floats is not.
    floats: BTreeMap<i16, i128>,
    /// How many are infinite, negatively infinite, and not a number.
    odd: [i64; 3],
}

impl Sum {
    pub fn add(&mut self, value: Option<ExpressionTerm>, diff: i64) {
        let times = i128::from(diff);
        let kind = match value {
            Some(IntegerLiteral(value)) => {
                self.wholes += i128::from(i64::from(value)) * times;
                0
            }
            Some(DecimalLiteral(value)) => {
                let bits = i128::from_be_bytes(value.to_be_bytes());
                self.wholes += bits / ONE * times;
                self.fractions += bits % ONE * times;
                1
            }
            Some(FloatLiteral(value)) => {
                self.add_float(f32::from(value).into(), diff);
                2
            }
            Some(DoubleLiteral(value)) => {
                self.add_float(value.into(), diff);
                3
            }
            _ => 4,
        };
        self.counts[kind] += diff;
    }

    fn add_float(&mut self, value: f64, diff: i64) {
        if !value.is_finite() {
            self.odd[if value.is_nan() { 2 } else { usize::from(value < 0.0) }] += diff;
            return;
        }
        let (exponent, fraction) =
            ((value.to_bits() >> 52 & 0x7ff) as i16, value.to_bits() & ((1 << 52) - 1));
        let mantissa =
            i128::from(fraction | u64::from(exponent > 0) << 52) * value.signum() as i128;
        let sum = self.floats.entry(exponent.max(1)).or_default();
        *sum += mantissa * i128::from(diff);
        if *sum == 0 {
            self.floats.remove(&exponent.max(1));
        }
    }

    /// The sum or the mean, in the widest type of its numbers.
    pub fn value(&self, is_mean: bool) -> Option<ExpressionTerm> {
        let count: i64 = self.counts.iter().sum();
        let (whole, fraction) = (self.wholes + self.fractions / ONE, self.fractions % ONE);
        let decimal = |bits: i128| Decimal::from_be_bytes(bits.to_be_bytes());
        let exact = whole.checked_mul(ONE).and_then(|bits| bits.checked_add(fraction)).map(decimal);
        let rough = || {
            let scaled = |(&exponent, &sum): (&i16, &i128)| {
                sum as f64 * 0.5f64.powi(52) * f64::from_bits((exponent as u64) << 52)
            };
            let odd = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN]
                .into_iter()
                .zip(self.odd)
                .filter(|(_, count)| *count > 0);
            let parts = self.floats.iter().map(scaled).chain(odd.map(|(value, _)| value));
            let start = exact.map_or(whole as f64, |sum| Double::from(sum).into());
            let sum = parts.fold(start, |sum, part| sum + part);
            if is_mean { sum / count as f64 } else { sum }
        };
        Some(match self.counts.iter().rposition(|&count| count > 0) {
            None => IntegerLiteral(Integer::from(0)),
            Some(0) if !is_mean => IntegerLiteral(i64::try_from(whole).ok()?.into()),
            Some(0 | 1) if !is_mean => DecimalLiteral(exact?),
            Some(0 | 1) => DecimalLiteral(exact?.checked_div(count)?),
            Some(2) => FloatLiteral(Float::from(rough() as f32)),
            Some(3) => DoubleLiteral(rough().into()),
            Some(_) => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sum or the mean, where each of `numbers` comes so many times.
    fn of(numbers: &[(&str, i64)], is_mean: bool) -> Option<String> {
        let mut sum = Sum::default();
        for &(number, diff) in numbers {
            let value = match number {
                _ if number.contains('e') => DoubleLiteral(number.parse().unwrap()),
                _ if number.contains('.') => DecimalLiteral(number.parse().unwrap()),
                _ => IntegerLiteral(number.parse().unwrap()),
            };
            sum.add(Some(value), diff);
        }
        sum.value(is_mean).map(|value| match value.into() {
            oxrdf::Term::Literal(literal) => literal.value().into(),
            other => other.to_string(),
        })
    }

    #[test]
    fn a_sum_fails_just_if_it_does_not_fit() {
        let (huge, long) = ("100000000000000000000.5", "9000000000000000000");
        for (numbers, sum, mean) in [
            (&[(huge, 2)][..], None, None),
            (&[(huge, 4)], None, None),
            (&[("-100000000000000000000.0", 2)], None, None),
            (&[(huge, 3), (huge, -2)], Some(huge), Some(huge)),
            (&[(huge, 2), ("-100000000000000000000.0", 2)], Some("1"), Some("0.25")),
            (&[(long, 2)], None, Some(long)),
            (&[(long, 2), ("0.0", 1)], Some("18000000000000000000"), Some("6000000000000000000")),
            (&[(huge, 2), ("0e0", 2)], Some("200000000000000000000"), Some("50000000000000000000")),
            (&[("0.75", 3), ("-3", 1)], Some("-0.75"), Some("-0.1875")),
        ] {
            let found = [false, true].map(|is_mean| of(numbers, is_mean));
            assert_eq!(found.each_ref().map(Option::as_deref), [sum, mean], "{numbers:?}");
        }
    }
}
