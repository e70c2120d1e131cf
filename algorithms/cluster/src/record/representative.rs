//! One record that stands for a cluster.
//!
//! A text is the most frequent among the members, then the longer, then the first in term order. A
//! number is the most frequent, then that of the preferred source. A position is that of the
//! preferred source. Among sources that the config does not list, the first member's is preferred.

use std::cmp::Reverse;

use super::{Datum, Packed, Packer, Record, Value};
use crate::config::Config;

/// `members` are in term order.
pub fn representative(config: &Config, mut members: Vec<&Record>) -> Packed {
    members.sort_by_key(|member| member.preference);
    let mut chosen = Packer::default();
    for field in 0..config.fields().count() {
        let values: Vec<Value<'_>> =
            members.iter().flat_map(|member| member.values.iter().take_field(field)).collect();
        // A choice is a value with the head that may follow it.
        let choices: Vec<_> =
            values.chunk_by(|_, next| matches!(next.datum, Datum::Text(t) if t.is_head)).collect();
        let count = |is_same: &dyn Fn(Datum<'_>) -> bool| {
            Reverse(choices.iter().filter(|other| is_same(other[0].datum)).count())
        };
        let best = choices.iter().min_by_key(|choice| match choice[0].datum {
            Datum::Text(text) => {
                let votes =
                    count(&|other| matches!(other, Datum::Text(t) if t.words == text.words));
                let spelled = count(&|other| other == choice[0].datum);
                (
                    votes,
                    Reverse(text.starts().count()),
                    text.words,
                    spelled,
                    (Reverse(text.spelling.len()), text.spelling),
                )
            }
            number @ Datum::Number(_) => {
                (count(&|o| o == number), Reverse(0), &[][..], Reverse(0), Default::default())
            }
            Datum::Position(_) => Default::default(),
        });
        best.into_iter().copied().flatten().for_each(|&value| chosen.push(value));
    }
    chosen.take()
}
