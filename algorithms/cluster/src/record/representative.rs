//! One record that stands for a cluster.
//!
//! A text is the most frequent among the members, then the longer, then the first in term order. A
//! number is the most frequent, then that of the preferred source. A position is that of the
//! preferred source. Among sources that the config does not list, the first member's is preferred.

use std::cmp::Reverse;

use super::{Datum, Record, Value};
use crate::config::Config;

/// `members` are in term order.
pub fn representative(config: &Config, mut members: Vec<&Record>) -> Vec<Value> {
    members.sort_by_key(|member| member.preference);
    let mut chosen = Vec::new();
    for field in (0..).take(config.fields().count()) {
        // A choice is a value with the head that may follow it.
        let choices = members.iter().flat_map(|member| {
            member.values.chunk_by(|_, next| matches!(&next.datum, Datum::Text(t) if t.is_head()))
        });
        let choices: Vec<&[Value]> = choices.filter(|choice| choice[0].field == field).collect();
        let count = |is_same: &dyn Fn(&Datum) -> bool| {
            Reverse(choices.iter().filter(|other| is_same(&other[0].datum)).count())
        };
        let best = choices.iter().min_by_key(|choice| match &choice[0].datum {
            Datum::Text(text) => {
                let votes =
                    count(&|other| matches!(other, Datum::Text(t) if t.words == text.words));
                let spelled = count(&|other| *other == choice[0].datum);
                (
                    votes,
                    Reverse(text.words.chars().count()),
                    &*text.words,
                    spelled,
                    (Reverse(text.spelling().len()), text.spelling()),
                )
            }
            number @ Datum::Number(_) => {
                (count(&|o| o == number), Reverse(0), "", Reverse(0), Default::default())
            }
            Datum::Position(_) => Default::default(),
        });
        chosen.extend(best.into_iter().flat_map(|choice| choice.iter().cloned()));
    }
    chosen
}
