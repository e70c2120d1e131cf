//! Spells what is legal, but refused or misread by spargebra, in a way that it takes.

use crate::tokens;

/// `text` with the inner dots of prefixed names escaped, and with `COALESCE` around a variable that
/// GROUP BY renames.
pub fn respelled(text: &str) -> String {
    let all: Vec<_> = tokens(text).collect();
    let is = |at: usize, word: &str| all.get(at).is_some_and(|it| it.1.eq_ignore_ascii_case(word));
    let (mut spelled, mut end, mut is_grouping) = (String::new(), 0, false);
    for (at, &(offset, token)) in all.iter().enumerate() {
        is_grouping = is(at, "GROUP") || (is_grouping && token != "}");
        spelled += &text[end..offset];
        end = offset + token.len();
        let is_renamed = is_grouping && is(at - usize::from(at > 0), "(") && is(at + 1, "AS");
        match token.split_once(':') {
            _ if is_renamed && token.starts_with(['?', '$']) => {
                spelled += &format!("COALESCE({token})")
            }
            Some((prefix, local)) if !token.starts_with(['<', '"', '\'', '_']) => {
                spelled += &format!("{prefix}:{}", with_escaped_dots(local));
            }
            _ => spelled += token,
        }
    }
    spelled + &text[end..]
}

/// The parser takes one dot within a name. Those at its end are no part of it.
fn with_escaped_dots(local: &str) -> String {
    let (name, dots) = local.split_at(local.trim_end_matches('.').len());
    match name.matches('.').count() {
        ..2 => local.into(),
        _ => name.replace("\\.", ".").replace('.', "\\.") + dots,
    }
}
