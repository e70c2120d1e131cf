//! A sum from which numbers can be taken out again without a trace.

use std::collections::BTreeMap;

use oxsdatatypes::{Decimal, Double, Float, Integer};
use spareval::ExpressionTerm::{self, DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral};

#[derive(Default)]
pub struct Sum {
    /// How many integers, decimals, floats, doubles and other things it has.
    counts: [i64; 5],
    integers: i128,
    /// The bits of the decimals.
    decimals: i128,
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
                self.integers += i128::from(i64::from(value)) * times;
                0
            }
            Some(DecimalLiteral(value)) => {
                self.decimals = self
                    .decimals
                    .wrapping_add(i128::from_be_bytes(value.to_be_bytes()).wrapping_mul(times));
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
        let (integers, decimals) = (
            i64::try_from(self.integers).ok(),
            Decimal::from_be_bytes(self.decimals.to_be_bytes()),
        );
        let rough = || {
            let scaled = |(&exponent, &sum): (&i16, &i128)| {
                sum as f64 * 0.5f64.powi(52) * f64::from_bits((exponent as u64) << 52)
            };
            let odd = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN]
                .into_iter()
                .zip(self.odd)
                .filter(|(_, count)| *count > 0);
            let parts = self.floats.iter().map(scaled).chain(odd.map(|(value, _)| value));
            let sum = parts
                .fold(self.integers as f64 + f64::from(Double::from(decimals)), |sum, part| {
                    sum + part
                });
            if is_mean { sum / count as f64 } else { sum }
        };
        Some(match self.counts.iter().rposition(|&count| count > 0) {
            None => IntegerLiteral(Integer::from(0)),
            Some(0) if !is_mean => IntegerLiteral(integers?.into()),
            Some(0 | 1) => {
                DecimalLiteral(decimals.checked_add(integers?)?.checked_div(if is_mean {
                    count
                } else {
                    1
                })?)
            }
            Some(2) => FloatLiteral(Float::from(rough() as f32)),
            Some(3) => DoubleLiteral(rough().into()),
            Some(_) => return None,
        })
    }
}
