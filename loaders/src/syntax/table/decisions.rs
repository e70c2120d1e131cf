//! Lists of pairs of entities, each with a steward's answer to whether the two are the same.

use std::path::Path;

use super::dialect::{Dialect, Sample, TITLES};
use super::roles::plain;
use super::{edges, lists};
use crate::error::excerpt;
use crate::source::Blocks;
use crate::write::is_formula;
use crate::{InputError, InputOptions, source};

const ANSWERS: [&str; 5] = ["decision", "answer", "match", "same", "label"];

/// Two entities, and whether they are the same. `None` withdraws an earlier decision.
pub type Decision = (String, String, Option<bool>);

/// What an answer says, as in a [`Decision`].
pub fn parse_answer(text: &str) -> Result<Option<bool>, String> {
    match (&*text.trim().to_lowercase(), text.trim().parse()) {
        ("yes" | "y" | "true", _) | (_, Ok(1.0)) => Ok(Some(true)),
        ("no" | "n" | "false", _) | (_, Ok(0.0)) => Ok(Some(false)),
        ("forget", _) => Ok(None),
        _ => Err(format!(
            "{} is no decision; write yes, no or forget, or leave it empty",
            excerpt(text)
        )),
    }
}

/// The rows of the file at `path` that have an answer.
pub fn read_decisions(path: &Path, options: &InputOptions) -> Result<Vec<Decision>, InputError> {
    let (head, blocks) = source::open_list(path, options)?;
    let (sample, columns) =
        layout(path, &head).map_err(|(line, it)| InputError::new(&blocks.name, line, it))?;
    scan(blocks, &sample.dialect, columns)
}

/// The rows of a gold standard: each entity with its cluster or with a match. Of pairs with answers, only those with a yes count.
pub fn read_gold(path: &Path, options: &InputOptions) -> Result<Vec<(String, String)>, InputError> {
    let (head, blocks) = source::open_list(path, options)?;
    match layout(path, &head) {
        Ok((sample, columns)) if sample.column(columns[2]).any(|it| parse_answer(it).is_ok()) => {
            let decisions = scan(blocks, &sample.dialect, columns)?.into_iter();
            Ok(decisions.filter(|it| it.2 == Some(true)).map(|(a, b, _)| (a, b)).collect())
        }
        _ => lists::rows(path, (head, blocks), options),
    }
}

fn scan(
    mut blocks: Blocks,
    dialect: &Dialect,
    columns: [usize; 3],
) -> Result<Vec<Decision>, InputError> {
    let mut decisions = Vec::new();
    while blocks.advance()? {
        dialect.scan_strictly(&mut blocks, |row| {
            let [first, second, answer] =
                columns.map(|at| row.get(at).map_or(&[][..], |cell| cell));
            if !answer.is_empty() {
                let answer = parse_answer(&String::from_utf8_lossy(answer))?;
                decisions.push((name(first)?, name(second)?, answer));
            }
            Ok(())
        })?;
    }
    Ok(decisions)
}

/// The name in `cell`, without the quote that has kept a spreadsheet from taking it for a formula.
fn name(cell: &[u8]) -> Result<String, String> {
    let name = edges::name(cell)?;
    Ok(name.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(name).into())
}

/// The rows below any header, and the columns of the two entities and of the answer.
fn layout(path: &Path, head: &[u8]) -> Result<(Sample, [usize; 3]), super::dialect::Refusal> {
    let place = |row: &[&str], name: &str| row.iter().position(|cell| plain(cell) == name);
    let columns = |row: &[&str]| {
        let answer = ANSWERS.iter().find_map(|name| place(row, name))?;
        let mut others = (0..row.len()).filter(|&at| at != answer && !row[at].is_empty());
        let [first, second] = ["first", "second"].map(|name| place(row, name).or(others.next()));
        Some([first?, second?, answer])
    };
    let mut sample = Sample::of(path, head, None, |row| columns(row).is_some())?;
    let mut rows = sample.rows.iter().take(TITLES).enumerate();
    if let Some((at, columns)) = rows.find_map(|(at, row)| Some((at, columns(&row.names())?))) {
        sample.dialect.header = sample.skip(at + 1).map(|row| row.text).unwrap_or_default();
        return Ok((sample, columns));
    } else if sample.rows.iter().any(|row| row.cells.len() > 3) || sample.width() < 3 {
        return Err(sample.refuse(
            "no column is headed `decision`",
            "head the columns `first`, `second` and `decision`",
        ));
    }
    Ok((sample, [0, 1, 2]))
}
