//! Rejects queries on which the parser would run out of time or stack.

use crate::{QueryError, tokens};

pub const MOST_QUERY_BYTES: usize = 1 << 20;
pub const MOST_UPDATE_BYTES: usize = 64 << 20;
const MOST_NESTING: usize = 32;
/// The nesting limit for `!`, SUBSTR, REPLACE and REGEX. The parser reads their operands twice, so
/// its time doubles with each level.
const MOST_CALLS: usize = 10;
/// The limit on operators in expressions and paths, and separately on patterns.
pub const MOST_PARTS: usize = 2000;

pub fn check_size(text: &str, most_bytes: usize) -> Result<(), QueryError> {
    if text.len() > most_bytes {
        return Err(QueryError::at(
            text,
            0,
            format!(
                "the query is over {} MiB; load long lists of values as triples",
                most_bytes >> 20
            ),
        ));
    }
    let mut depth = 0usize;
    let mut operators = 0;
    let mut values = None;
    // `calls` holds the bracket depth of each open call. `waiting` counts the calls whose opening
    // bracket is still to come, which is two after `!REGEX`.
    let mut calls = Vec::new();
    let mut waiting = 0;
    for (offset, token) in tokens(text) {
        let is_name = token.starts_with(|c: char| c.is_alphabetic() || ":<".contains(c));
        match token {
            "(" | "{" => calls.extend(std::iter::repeat_n(depth, waiting)),
            ")" | "}" => calls.retain(|&outside| outside + 1 < depth),
            _ => {}
        }
        let is_reread =
            ["!", "SUBSTR", "REPLACE", "REGEX"].iter().any(|call| token.eq_ignore_ascii_case(call));
        waiting = if is_name { waiting } else { 0 } + usize::from(is_reread);
        if calls.len() > MOST_CALLS {
            return Err(QueryError::at(
                text,
                offset,
                format!(
                    "!, SUBSTR, REPLACE and REGEX nest more than {MOST_CALLS} deep; name the inner ones with BIND"
                ),
            ));
        }
        match token {
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" => depth = depth.saturating_sub(1),
            "+" | "-" | "*" | "/" | "|" | "&" | "!" | "^" if values.is_none() => operators += 1,
            _ if ["VALUES", "DATA"].iter().any(|word| token.eq_ignore_ascii_case(word)) => {
                values = Some(depth)
            }
            _ => {}
        }
        values.take_if(|outside| token == "}" && depth <= *outside);
        if depth > MOST_NESTING {
            return Err(QueryError::at(
                text,
                offset,
                format!("brackets nest more than {MOST_NESTING} deep; flatten the query"),
            ));
        } else if operators > MOST_PARTS {
            return Err(QueryError::at(
                text,
                offset,
                format!("the query has over {MOST_PARTS} operators; use IN or VALUES for lists"),
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_size(text: &str) -> Result<(), QueryError> {
        super::check_size(text, MOST_QUERY_BYTES)
    }

    #[test]
    fn calls_count_only_while_they_are_open() {
        for part in
            ["?s !rdf:type ?o .", "?s !a :o .", "?s !(:p) 1 .", "FILTER(!true)", "FILTER(!f:g(1))"]
        {
            assert!(check_size(&format!("ASK {{ {} }}", part.repeat(40))).is_ok(), "{part}");
        }
        for (open, close, each) in [
            ("!(", ")", 1),
            ("!f:g(", ")", 1),
            ("!:g(", ")", 1),
            ("!<u:g>(", ")", 1),
            ("!REGEX(", ", '')", 2),
            ("substr(", ", 1)", 1),
            ("!NOT EXISTS { FILTER(", ") }", 1),
        ] {
            let nested = |levels| {
                format!("ASK {{ FILTER({}1{}) }}", open.repeat(levels), close.repeat(levels))
            };
            assert!(check_size(&nested(MOST_CALLS / each)).is_ok(), "{open}");
            assert!(check_size(&nested(MOST_CALLS / each + 1)).is_err(), "{open}");
        }
    }
}
