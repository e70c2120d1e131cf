//! Products and quotients. oxsdatatypes gives none for decimals that must be cut to 18 places, and
//! none for zero over a fraction.

use num_bigint::BigInt;
use oxrdf::Term;
use oxsdatatypes::{Decimal, Double, Float, Integer};
use spareval::ExpressionTerm::{self, DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral};

/// Two numbers in the wider of their types.
enum Pair {
    Integers(Integer, Integer),
    Decimals(Decimal, Decimal),
    Floats(Float, Float),
    Doubles(Double, Double),
}

impl Pair {
    fn of(arguments: &[Term]) -> Option<Self> {
        let [a, b] = <&[Term; 2]>::try_from(arguments).ok()?.clone().map(ExpressionTerm::from);
        Some(match (&a, &b) {
            (DoubleLiteral(_), _) | (_, DoubleLiteral(_)) => {
                Self::Doubles(double(&a)?, double(&b)?)
            }
            (FloatLiteral(_), _) | (_, FloatLiteral(_)) => Self::Floats(float(&a)?, float(&b)?),
            (IntegerLiteral(a), IntegerLiteral(b)) => Self::Integers(*a, *b),
            _ => Self::Decimals(decimal(&a)?, decimal(&b)?),
        })
    }
}

fn decimal(number: &ExpressionTerm) -> Option<Decimal> {
    match *number {
        IntegerLiteral(value) => Some(value.into()),
        DecimalLiteral(value) => Some(value),
        _ => None,
    }
}

fn float(number: &ExpressionTerm) -> Option<Float> {
    match *number {
        IntegerLiteral(value) => Some(value.into()),
        FloatLiteral(value) => Some(value),
        _ => decimal(number).map(Float::from),
    }
}

pub fn double(number: &ExpressionTerm) -> Option<Double> {
    match *number {
        IntegerLiteral(value) => Some(value.into()),
        FloatLiteral(value) => Some(value.into()),
        DoubleLiteral(value) => Some(value),
        _ => decimal(number).map(Double::from),
    }
}

pub fn multiply(arguments: &[Term]) -> Option<Term> {
    let product = match Pair::of(arguments)? {
        Pair::Integers(a, b) => IntegerLiteral(a.checked_mul(b)?),
        Pair::Decimals(a, b) => DecimalLiteral(scaled(a, b, 1.into())?),
        Pair::Floats(a, b) => FloatLiteral(a * b),
        Pair::Doubles(a, b) => DoubleLiteral(a * b),
    };
    Some(product.into())
}

pub fn divide(arguments: &[Term]) -> Option<Term> {
    let quotient = match Pair::of(arguments)? {
        Pair::Integers(a, b) => DecimalLiteral(scaled(a.into(), 1.into(), b.into())?),
        Pair::Decimals(a, b) => DecimalLiteral(scaled(a, 1.into(), b)?),
        Pair::Floats(a, b) => FloatLiteral(a / b),
        Pair::Doubles(a, b) => DoubleLiteral(a / b),
    };
    Some(quotient.into())
}

/// `value * factor / divisor`, cut towards zero.
fn scaled(value: Decimal, factor: Decimal, divisor: Decimal) -> Option<Decimal> {
    let [value, factor, divisor] =
        [value, factor, divisor].map(|it| BigInt::from(i128::from_be_bytes(it.to_be_bytes())));
    let bits = i128::try_from((value * factor).checked_div(&divisor)?).ok()?;
    Some(Decimal::from_be_bytes(bits.to_be_bytes()))
}
