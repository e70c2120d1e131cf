//! An exact running sum, from which numbers can be retracted without leaving rounding error.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use oxrdf::Term;
use oxsdatatypes::Float;
use serde::{Deserialize, Serialize};
use spareval::ExpressionTerm::{DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral};

use crate::functions::exact::{Exact, ONE};

/// The state of SUM and AVG.
#[derive(Default, Serialize, Deserialize)]
pub struct Sum {
    /// The numbers of integers, decimals, floats, doubles and non-numeric values.
    counts: [i64; 5],
    /// The sum of the integers and of the decimals' whole parts. The fractional parts are summed
    /// separately, so that neither sum can overflow.
    wholes: i128,
    /// The sum of the decimals' fractional parts, in units of the last decimal place.
    fractions: i128,
    /// The sum of the numbers too long for those two fields, in units of the last decimal place.
    long: BigInt,
    /// For each exponent, the sum of the mantissas. Unlike a floating-point sum, this is exact.
    floats: BTreeMap<i16, i128>,
    /// The numbers of positive infinities, negative infinities and NaNs.
    odd: [i64; 3],
}

impl Sum {
    pub fn add(&mut self, value: Option<Term>, diff: i64) {
        let times = i128::from(diff);
        let long = value.as_ref().and_then(Exact::of_long);
        let kind = match value.map(Into::into) {
            _ if let Some(Exact { units, is_integer }) = long => {
                self.long += units * diff;
                usize::from(!is_integer)
            }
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

    /// Adds all that was added to `other`.
    pub fn merge(&mut self, other: Self) {
        let ours = self.counts.iter_mut().chain(&mut self.odd);
        ours.zip(other.counts.into_iter().chain(other.odd))
            .for_each(|(ours, theirs)| *ours += theirs);
        self.wholes += other.wholes;
        self.fractions += other.fractions;
        self.long += other.long;
        for (exponent, sum) in other.floats {
            self.add_mantissas(exponent, sum);
        }
    }

    fn add_mantissas(&mut self, exponent: i16, more: i128) {
        let sum = self.floats.entry(exponent).or_default();
        *sum += more;
        if *sum == 0 {
            self.floats.remove(&exponent);
        }
    }

    fn add_float(&mut self, value: f64, diff: i64) {
        if !value.is_finite() {
            self.odd[if value.is_nan() { 2 } else { usize::from(value < 0.0) }] += diff;
            return;
        }
        let exponent = (value.to_bits() >> 52 & 0x7ff) as i16;
        let fraction = value.to_bits() & ((1 << 52) - 1);
        let mantissa =
            i128::from(fraction | u64::from(exponent > 0) << 52) * value.signum() as i128;
        self.add_mantissas(exponent.max(1), mantissa * i128::from(diff));
    }

    /// The sum or the mean, in the widest type of its numbers.
    pub fn value(&self, is_mean: bool) -> Option<Term> {
        let count: i64 = self.counts.iter().sum();
        let widest = self.counts.iter().rposition(|&count| count > 0);
        let units = BigInt::from(self.wholes) * ONE + self.fractions + &self.long;
        let exact = Exact { units, is_integer: widest.unwrap_or(0) == 0 };
        let rough = || {
            let scaled = |(&exponent, &sum): (&i16, &i128)| {
                sum as f64 * 0.5f64.powi(52) * f64::from_bits((exponent as u64) << 52)
            };
            let odd = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN]
                .into_iter()
                .zip(self.odd)
                .filter(|(_, count)| *count > 0);
            let parts = self.floats.iter().map(scaled).chain(odd.map(|(value, _)| value));
            let sum = parts.fold(exact.double(), |sum, part| sum + part);
            if is_mean { sum / count as f64 } else { sum }
        };
        match widest {
            Some(0 | 1) if is_mean => {
                Exact { units: exact.units / count, is_integer: false }.term()
            }
            None | Some(0 | 1) => exact.term(),
            Some(2) => Some(FloatLiteral(Float::from(rough() as f32)).into()),
            Some(3) => Some(DoubleLiteral(rough().into()).into()),
            Some(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use oxrdf::vocab::xsd;

    use super::*;

    /// The sum or the mean of `numbers`, each given with its multiplicity.
    fn of(numbers: &[(&str, i64)], is_mean: bool) -> String {
        let mut sum = Sum::default();
        for &(number, diff) in numbers {
            let datatype = match number {
                _ if number.contains('e') => xsd::DOUBLE,
                _ if number.contains('.') => xsd::DECIMAL,
                _ => xsd::INTEGER,
            };
            sum.add(Some(oxrdf::Literal::new_typed_literal(number, datatype).into()), diff);
        }
        let Some(Term::Literal(literal)) = sum.value(is_mean) else { panic!("no number") };
        literal.value().into()
    }

    #[test]
    fn integers_and_decimals_add_up_exactly_at_any_size() {
        let huge = "100000000000000000000.5";
        let long = "9000000000000000000";
        let longer = "123456789012345678901234567890";
        for (numbers, sum, mean) in [
            (&[(huge, 2)][..], "200000000000000000001", huge),
            (
                &[("-100000000000000000000.0", 2)],
                "-200000000000000000000",
                "-100000000000000000000",
            ),
            (&[(huge, 3), (huge, -2)], huge, huge),
            (&[(huge, 2), ("-100000000000000000000.0", 2)], "1", "0.25"),
            (&[(long, 2)], "18000000000000000000", long),
            (
                &[(longer, 1), ("1", 1)],
                "123456789012345678901234567891",
                "61728394506172839450617283945.5",
            ),
            (&[(longer, 1), ("1", 1), (longer, -1)], "1", "1"),
            (&[(huge, 2), ("0e0", 2)], "200000000000000000000", "50000000000000000000"),
            (&[("0.75", 3), ("-3", 1)], "-0.75", "-0.1875"),
        ] {
            assert_eq!(
                [false, true].map(|is_mean| of(numbers, is_mean)),
                [sum, mean],
                "{numbers:?}"
            );
        }
    }
}
