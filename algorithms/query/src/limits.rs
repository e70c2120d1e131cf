//! Refuses queries on which the parser would run out of time or of stack.

use crate::{QueryError, tokens};

const MOST_BYTES: usize = 1 << 20;
const MOST_NESTING: usize = 32;
/// The parser reads the operand of some calls twice, so its time doubles with each level of them.
const MOST_CALLS: usize = 10;
/// The most operators in expressions and paths, and the most patterns.
pub const MOST_PARTS: usize = 2000;

pub fn check_size(text: &str) -> Result<(), QueryError> {
    if text.len() > MOST_BYTES {
        return Err(QueryError::at(
            text,
            0,
            "the query is over 1 MiB; load long lists of values as triples",
        ));
    }
    let (mut depth, mut operators, mut values) = (0usize, 0, None);
    // The depth at each of the open calls, and the token before this one.
    let (mut calls, mut last) = (Vec::new(), "");
    for (offset, token) in tokens(text) {
        let is_reread = |name: &str| {
            ["!", "SUBSTR", "REPLACE", "REGEX"].iter().any(|call| name.eq_ignore_ascii_case(call))
        };
        if is_reread(std::mem::replace(&mut last, token))
            && token.starts_with(|c: char| c == '(' || c.is_alphabetic())
        {
            calls.push(depth);
        } else if token == ")" || token == "}" {
            calls.retain(|&outside| outside + 1 < depth);
        }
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
            _ if token.eq_ignore_ascii_case("VALUES") => values = Some(depth),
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
