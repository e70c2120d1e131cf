//! Finds the titles and the header row of a table of edges or records.

use hashbrown::HashSet;

use super::dialect::{Refusal, Row, Sample, TITLES};
use super::roles::{are_named, is_number, is_value, names_columns, plain, usual};
use crate::InputOptions;
use crate::error::excerpt;

/// Whether `first` is a data row like those `below`: it has a number, an IRI, or a name that also
/// occurs below if digits are ignored. All single letters count as the same name.
fn is_data(first: &Row, below: &[Row]) -> bool {
    let stem = |cell: &str| match cell.chars().count() {
        1 if !is_number(cell) => "a".to_owned(),
        _ => cell.replace(|c: char| c.is_ascii_digit(), ""),
    };
    let cells = below.iter().flat_map(|row| &row.cells);
    let stems = HashSet::<_>::from_iter(cells.map(|cell| stem(cell)));
    let mut own = first.cells.iter().filter(|cell| !cell.is_empty());
    below.is_empty() || own.any(|cell| is_value(cell) || stems.contains(&stem(cell)))
}

/// Whether the first column numbers the `rows` consecutively, from 0 or 1.
pub fn are_numbered(rows: &[Row]) -> bool {
    let counts_from =
        |first: usize| (first..).zip(rows).all(|(at, row)| row.cell(0) == at.to_string());
    !rows.is_empty() && (counts_from(0) || counts_from(1))
}

/// Removes the titles and the header from `sample`. Returns the header, and whether it is certain.
pub fn take_header(
    sample: &mut Sample,
    options: &InputOptions,
    warnings: &mut Vec<String>,
) -> Result<(Option<Row>, bool), Refusal> {
    const SETTLE: &str = "give --header or --no-header";
    let width = sample.width();
    let has_row_numbers = sample.rows.get(1..).is_some_and(are_numbered);
    // R's `write.table` gives its row names no heading at all.
    if let Some(first) = sample.rows.first_mut().filter(|row| {
        has_row_numbers && row.text.starts_with(b"\"") && row.cells.len() + 1 == width && width > 2
    }) {
        first.cells.insert(0, String::new());
    }
    let rows = &sample.rows;
    let has_spaces = sample.dialect.delimiter == b' ';
    let is_named = |row: &Row| {
        let names = row.names();
        are_named(&names, options)
            && row.cells.len() >= width
            && !(has_spaces && usual(&names)[0].is_none() && options.columns.is_empty())
    };
    let is_title = |row: &Row, header: &Row| {
        row.filled() < header.filled() || (has_spaces && row.cells.len() != width)
    };
    let named = (0..rows.len().min(TITLES + 1))
        .find(|&at| is_named(&rows[at]) && rows[..at].iter().all(|row| is_title(row, &rows[at])))
        .filter(|_| !options.no_header);
    if let Some(at) = named {
        let [source, target, ..] = usual(&rows[at].names());
        let ends = Vec::from_iter(source.into_iter().chain(target));
        let recurs = |row: &Row| {
            row.text != rows[at].text
                && ends.iter().any(|&a| ends.iter().any(|&b| row.cell(a) == rows[at].cell(b)))
        };
        let alike =
            |name: &str| plain(name).trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
        let is_series = rows[at].cell(0).ends_with('1')
            && rows.get(at + 1).is_some_and(|row| alike(row.cell(0)) == alike(rows[at].cell(0)));
        if !options.header
            && !names_columns(options)
            && (is_series || rows[at + 1..].iter().any(recurs))
        {
            return Err(sample.refuse("the first row may be a header or an edge", SETTLE));
        }
        return Ok((sample.skip(at + 1), true));
    }
    let is_title = |row: &&Row| width > 1 && row.filled() == 1 && !is_value(row.cell(0));
    let titles = rows.iter().take(TITLES).take_while(is_title).count();
    warnings.extend(
        rows[..titles]
            .iter()
            .map(|row| format!("took \"{}\" for a title", excerpt(&row.cells.concat()))),
    );
    sample.skip(titles);
    let Some((first, below)) = sample.rows.split_first() else { return Ok((None, false)) };
    // R and pandas leave the heading of their row names empty.
    let has_row_names = first.cell(0).is_empty() && below.iter().all(|row| !row.cell(0).is_empty());
    if options.no_header || !(options.header || has_row_names || !is_data(first, below)) {
        return Ok((None, false));
    }
    let has_values = |column| below.iter().all(|row| is_value(row.cell(column)));
    if !options.header && !has_row_names && !(0..width).any(has_values) {
        return Err(sample.refuse("the first row may be a header or an edge", SETTLE));
    }
    Ok((sample.skip(1), options.header))
}
