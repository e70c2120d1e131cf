//! Finds the role of each column of a table. Ambiguous tables are rejected.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::dialect::{Refusal, Row, Sample};
use super::header::take_header;
use super::records::is_missing;
use super::{edges, fields};
use crate::InputOptions;
use crate::error::excerpt;

/// Each role's name in `--columns`, and its usual headings, as normalised by [`plain`]. If a header
/// has two of them, the one listed first wins.
pub const ROLES: [(&str, &[&str]); 5] = [
    (
        "source",
        &["source", "src", "from", "start", "origin", "head", "subject", "s", "node1", "id1"],
    ),
    (
        "target",
        &[
            "target",
            "dst",
            "dest",
            "tgt",
            "to",
            "end",
            "destination",
            "tail",
            "object",
            "o",
            "node2",
            "id2",
        ],
    ),
    ("predicate", &["predicate", "p", "relation", "relationship", "rel", "type", "label"]),
    ("weight", &["weight", "w", "cost", "length", "distance"]),
    ("id", &["id"]),
];
const GIVE_COLUMNS: &str = "give --columns source=COLUMN,target=COLUMN with any predicate=COLUMN and weight=COLUMN, or --columns id=COLUMN for records";

/// Whether the rows of a table are edges or records, and what its columns mean.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Layout {
    Edges(Columns),
    Records {
        /// The column of the ids.
        id: usize,
        /// The name of each column.
        names: Vec<String>,
        /// The ids in the sampled rows. They are not serialised, so only the planner has them.
        #[serde(skip)]
        first_ids: Vec<String>,
    },
}

/// The columns of an edge table, by role.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Columns {
    pub source: usize,
    pub target: usize,
    pub predicate: Option<usize>,
    pub weight: Option<usize>,
    /// Whether the table has weights, judging by its header and first rows. If so, a missing weight
    /// does not default to 1.
    pub needs_weight: bool,
    /// Gephi's column that says whether an edge is undirected.
    pub direction: Option<usize>,
    /// Whether every edge also runs the other way.
    pub is_symmetric: bool,
    /// The most cells that a row may fill.
    pub count: usize,
    /// Whether an unused column has text, which may contain line breaks.
    pub has_prose: bool,
}

/// The column of each of the [`ROLES`].
type RoleColumns = [Option<usize>; 5];

/// Normalises a heading to its letters and digits in lower case, without a suffix such as `id` or a
/// Neo4j type. So `FromNodeId`, `?from` and `from:int` become `from`, and `:START_ID(Order)`
/// becomes `start`.
pub fn plain(heading: &str) -> String {
    let heading = heading.split('(').next().unwrap_or_default();
    let name = match heading.split_once(':') {
        Some((_, kind @ ("ID" | "START_ID" | "END_ID" | "TYPE"))) => kind,
        Some((name, kind)) if kind.bytes().all(|byte| byte.is_ascii_alphabetic()) => name,
        _ => heading,
    };
    let name: String = name.chars().filter(|c| c.is_alphanumeric() || *c == '/').collect();
    let name = name.to_lowercase();
    let stems = ["nodeid", "vertexid", "id", "node", "vertex"]
        .iter()
        .filter_map(|end| name.strip_suffix(end));
    let is_end =
        |stem: &&str| stem.len() > 1 && ROLES[..2].iter().any(|(_, names)| names.contains(stem));
    stems.into_iter().find(is_end).unwrap_or(&name).into()
}

/// The column of each role, found by its usual headings.
pub fn usual(header: &[&str]) -> RoleColumns {
    let names = Vec::from_iter(header.iter().map(|heading| plain(heading)));
    ROLES.map(|(_, usual)| usual.iter().find_map(|name| names.iter().position(|it| it == name)))
}

/// The columns that `--columns` selects, or `None` if it names one that `header` lacks.
fn given(header: &[&str], options: &InputOptions) -> Option<RoleColumns> {
    let mut found = RoleColumns::default();
    for (role, column) in &options.columns {
        let by_name = header.iter().position(|name| name == column);
        let by_name = by_name.or_else(|| {
            header.iter().position(|name| name.to_lowercase() == column.to_lowercase())
        });
        let by_number = column.parse::<usize>().ok().filter(|at| (1..=header.len()).contains(at));
        found[ROLES.iter().position(|(name, _)| name == role)?] =
            Some(by_number.map(|at| at - 1).or(by_name)?);
    }
    Some(found)
}

/// Whether `--columns` selects any column by its heading, rather than by number.
pub fn names_columns(options: &InputOptions) -> bool {
    options.columns.iter().any(|(_, column)| column.parse::<usize>().is_err())
}

/// Whether `row` has the headings given in `--columns`, or the usual headings of edges or records.
pub fn are_named(row: &[&str], options: &InputOptions) -> bool {
    let is_usual = matches!(usual(row), [Some(_), Some(_), ..] | [.., Some(_)]);
    is_usual || (names_columns(options) && given(row, options).is_some())
}

pub fn is_number(cell: &str) -> bool {
    edges::weight(cell.as_bytes(), b';').is_some()
}

/// Whether `cell` looks like an IRI or a blank node.
pub fn is_term(cell: &str) -> bool {
    let is_mark = |[a, b]: &[u8; 2]| b":/".contains(a) && !b.is_ascii_whitespace();
    cell.as_bytes().array_windows().any(is_mark) && !cell.contains(' ')
}

/// Whether `cell` looks like data rather than a heading.
pub fn is_value(cell: &str) -> bool {
    is_number(cell) || is_term(cell) || cell.starts_with(|c: char| c.is_ascii_digit())
}

impl Layout {
    /// Infers the layout of delimited text, and completes the sample's dialect, including where the
    /// data starts.
    pub fn of(
        sample: &mut Sample,
        options: &InputOptions,
        is_weighted: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Refusal> {
        let (header, is_sure) = take_header(sample, options, warnings)?;
        sample.dialect.header = header.iter().flat_map(|row| row.text.clone()).collect();
        let layout = Self::of_rows(
            header.as_ref().map(Row::names).as_deref(),
            is_sure,
            sample,
            options,
            is_weighted,
            warnings,
        )?;
        let first = header.as_ref().or(sample.rows.first());
        let width = sample.width();
        let is_unquoted = first.is_some_and(|row| {
            !row.text.starts_with(b"\"") || fields::split(&row.text, b'\t', true).is_err()
        });
        let is_sparql = first.is_some_and(|row| row.text.starts_with(b"?"));
        let has_predicates = matches!(layout, Self::Edges(Columns { predicate: Some(_), .. }));
        let starts_with_numbers = sample.all(0, is_number) && sample.all(1, is_number);
        let dialect = &mut sample.dialect;
        dialect.has_literals =
            dialect.delimiter == b'\t' && (is_sparql || (has_predicates && is_unquoted));
        dialect.width = if starts_with_numbers { 0 } else { width };
        Ok(layout)
    }

    /// Infers the layout from a `header` and a `sample` of rows. `is_sure` says that the header was
    /// recognised or requested, rather than guessed.
    pub fn of_rows(
        header: Option<&[&str]>,
        is_sure: bool,
        sample: &Sample,
        options: &InputOptions,
        is_weighted: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Self, Refusal> {
        let unnamed = vec![""; sample.width()];
        let names = header.unwrap_or(&unnamed);
        let mut found = usual(names);
        let mut direction = None;
        if let Some(column) = found[2]
            .filter(|&it| sample.all(it, |cell| edges::is_undirected(cell.as_bytes()).is_some()))
        {
            let others = Vec::from_iter(
                names.iter().enumerate().map(|(at, name)| if at == column { "" } else { name }),
            );
            found = usual(&others);
            direction = Some(column);
        }
        // `--columns` applies to the tables that have its columns. Other tables may use the usual
        // headings.
        match given(names, options).filter(|_| !options.columns.is_empty()) {
            Some(given @ ([Some(_), Some(_), ..] | [None, None, .., Some(_)])) => found = given,
            Some(given) => {
                let unclaimed = found.map(|it| it.filter(|_| !given.contains(&it)));
                found = std::array::from_fn(|role| given[role].or(unclaimed[role]));
            }
            None if options.columns.is_empty() || sample.rows.is_empty() => {}
            None if matches!(found, [Some(_), Some(_), ..] | [.., Some(_)]) => {
                warnings
                    .push("it lacks a column of --columns, and is read by its own header".into());
            }
            None => {
                return Err(sample.refuse(
                    "a column of --columns is not there",
                    "give its heading, or its number from 1",
                ));
            }
        }
        let is_usual = options.columns.is_empty();
        let mut columns = match found {
            [Some(source), Some(_), .., Some(_)]
                if is_usual && names[source].eq_ignore_ascii_case("start") =>
            {
                return Err(sample.refuse("the rows may be edges or records", GIVE_COLUMNS));
            }
            [Some(source), Some(target), predicate, weight, id] => {
                let is_third = is_usual
                    && names.len() == 3
                    && source.max(target) == 1
                    && predicate.or(id).is_none();
                let weight = weight.or(Some(2).filter(|_| is_third && sample.all(2, is_number)));
                Columns { source, target, predicate, weight, direction, ..Columns::default() }
            }
            [.., Some(id)] if header.is_some() => return Self::of_records(id, names, sample),
            [.., Some(_)] => {
                return Err(sample.refuse("records need a header", "add one, or give --header"));
            }
            _ => {
                let columns = plain_form(header, is_sure, sample)?;
                if let Some(names) = header.filter(|names| !is_sure && names.len() > columns.target)
                {
                    let [source, target] =
                        [columns.source, columns.target].map(|at| excerpt(names[at]));
                    warnings.push(format!("took {source} and {target} for the ends of edges, so equal names in both are one vertex; give --columns to settle it"));
                }
                columns
            }
        };
        let Columns { source, target, predicate, weight, .. } = columns;
        check_ends([source, target], names, sample)?;
        let is_read = |at: usize| {
            [Some(source), Some(target), predicate, weight, direction].contains(&Some(at))
        };
        let unread = Vec::from_iter((0..names.len()).filter(|&at| !is_read(at)));
        let shown = Vec::from_iter(
            unread.iter().map(|&at| names[at]).filter(|name| is_usual && !name.is_empty()),
        );
        if !shown.is_empty() {
            warnings.push(format!("these columns are not read: {}", excerpt(&shown.join(", "))));
        }
        let may_weigh = |&&at: &&usize| {
            is_usual
                && !names[at].is_empty()
                && plain(names[at]) != "id"
                && sample.all(at, is_number)
        };
        if let Some(&at) = unread.iter().find(may_weigh).filter(|_| is_weighted && weight.is_none())
        {
            let remedy = format!(
                "give --columns weight={}, or source=COLUMN,target=COLUMN for no weights",
                names[at]
            );
            return Err(sample.refuse("no column has a usual heading of a weight", &remedy));
        }
        let has = |sign| {
            weight.is_some_and(|at| {
                sample
                    .column(at)
                    .any(|cell| is_number(cell) && !cell.starts_with('{') && cell.contains(sign))
            })
        };
        if has(',') && has('.') {
            return Err(
                sample.refuse("the weights have commas and points", "write them like 1234.5")
            );
        }
        if let Some(name) =
            [source, target].iter().flat_map(|&at| sample.column(at)).find(|it| is_missing(it))
        {
            warnings.push(format!(
                "{name} is read as the name of a vertex; if it stands for none, remove its rows"
            ));
        }
        columns.has_prose =
            unread.iter().any(|&at| !names[at].is_empty() && !sample.all(at, is_number));
        columns.needs_weight = weight.is_some_and(|at| {
            (header.is_some() && at < names.len()) || sample.column(at).next().is_some()
        });
        columns.count = names.len().max(weight.map_or(0, |at| at + 1));
        Ok(Self::Edges(columns))
    }

    fn of_records(id: usize, names: &[&str], sample: &Sample) -> Result<Self, Refusal> {
        // Neo4j writes a column's type after a colon.
        let is_neo4j = names[id].contains(":ID");
        let name = |heading: &&str| match heading.split_once(':').filter(|_| is_neo4j) {
            Some(("", name) | (name, _)) => name.to_owned(),
            None => heading.split_whitespace().collect::<Vec<_>>().join(" "),
        };
        let names = Vec::from_iter(names.iter().map(name));
        match (1..names.len())
            .find(|&at| names[at].is_empty() && sample.column(at).next().is_some())
        {
            Some(at) => {
                Err(sample.refuse(&format!("column {} has no heading", at + 1), "give it one"))
            }
            None => Ok(Self::Records {
                id,
                names,
                first_ids: sample.column(id).map(String::from).collect(),
            }),
        }
    }
}

/// Infers the columns by position, as `source target [weight]` or `subject predicate object`, after
/// any column of row names.
fn plain_form(header: Option<&[&str]>, is_sure: bool, sample: &Sample) -> Result<Columns, Refusal> {
    let first = usize::from(header.is_some_and(|names| names[0].is_empty()));
    let [a, b, c] = [first, first + 1, first + 2];
    let edges = Columns { source: a, target: b, weight: Some(c), ..Columns::default() };
    let width =
        (0..sample.width()).rfind(|&at| sample.column(at).next().is_some()).map_or(0, |at| at + 1);
    let unclear = || Err(sample.refuse("it is not clear what the columns are", GIVE_COLUMNS));
    let has_roles = header.is_some_and(|names| {
        usual(names)
            .iter()
            .zip([a, b, usize::MAX, c, usize::MAX])
            .any(|(at, own)| at.is_some_and(|at| at != own))
    });
    let are_values = [a, b].iter().all(|&at| sample.all(at, is_value));
    let [subjects, middle, last] = [a, b, c].map(|at| HashSet::<_>::from_iter(sample.column(at)));
    let rows = sample.rows.len();
    // Unique keys beside numbers may be records, such as ids with prices or years with sales.
    let may_be_records = subjects.len() == rows
        && rows > 1
        && subjects.is_disjoint(&middle)
        && sample.all(b, is_number);
    if sample.rows.is_empty() {
        return Ok(edges);
    } else if width <= b && sample.width() > b {
        return Err(sample.refuse("a column is empty, or of a type that is not read", GIVE_COLUMNS));
    } else if width <= b {
        return Err(sample.refuse(
            "the rows have one cell",
            "give a list of vertices with --vertices, or give --delimiter",
        ));
    } else if first == 1
        && sample.column(0).eq(header.unwrap_or_default()[1..].iter().copied())
        && width > 2
    {
        return Err(sample.refuse("this is an adjacency matrix", "write one edge a line"));
    } else if has_roles || (header.is_some() && !is_sure && (!are_values || may_be_records)) {
        return unclear();
    } else if width > c + 1
        || (width > c
            && header.is_none()
            && sample.rows.iter().any(|row| row.filled() > 3 && row.cells.len() != width)
            && 2 * sample.even().count() <= sample.rows.len())
    {
        let remedy = format!("{GIVE_COLUMNS}. Convert an adjacency list to one edge a line");
        return Err(sample.refuse("it is not clear what the columns are", &remedy));
    }
    let numbers = sample.column(c).filter(|cell| is_number(cell)).count();
    let has_codes = last.iter().any(|cell| matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]));
    if width == c || (2 * numbers > sample.column(c).count() && !has_codes) {
        let may_be_relations =
            width > c && sample.all(a, is_number) && sample.all(b, |cell| !is_value(cell));
        return if may_be_relations { unclear() } else { Ok(edges) };
    }
    let is_chain = !last.is_disjoint(&subjects);
    let are_relations = middle.is_disjoint(&subjects)
        && middle.is_disjoint(&last)
        && !sample.all(b, is_number)
        && (middle.len() <= last.len() || is_chain)
        && (middle.len() < rows
            || is_chain
            || sample.all(b, is_term)
            || (header.is_none() && rows <= 3));
    if are_relations {
        Ok(Columns { target: c, predicate: Some(b), weight: None, ..edges })
    } else {
        unclear()
    }
}

/// Fails if one name would stand for two vertices, or two names for one.
fn check_ends(ends: [usize; 2], names: &[&str], sample: &Sample) -> Result<(), Refusal> {
    let is_whole = |cell: &str| cell.bytes().all(|byte| byte.is_ascii_digit());
    let are_floats = |at| sample.all(at, |cell| cell.strip_suffix(".0").is_some_and(is_whole));
    if ends.iter().any(|&at| are_floats(at)) && ends.iter().any(|&at| sample.all(at, is_whole)) {
        let problem = "one column has ids as 2 and the other as 2.0, which would be two vertices";
        return Err(sample.refuse(problem, "write both as whole numbers"));
    }
    let spaces = ends.map(|at| names.get(at).and_then(|name| Some(name.split_once("_ID(")?.1)));
    let [sources, targets] = ends.map(|at| HashSet::<_>::from_iter(sample.column(at)));
    if spaces[0] != spaces[1] && !sources.is_disjoint(&targets) {
        Err(sample.refuse("two of Neo4j's ID spaces share an id", "give the ids of each a prefix"))
    } else {
        Ok(())
    }
}
