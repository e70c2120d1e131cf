//! The raw rows from which records are built, and the keywords that appear in them beside the
//! graph's terms.

use tripletide_engine::computed::LoadedGraph;
use tripletide_engine::dictionary::TermId;
use tripletide_engine::dictionary::printed::RDF_TYPE;
use tripletide_engine::sink::{Cell, Kind, Row, Table};
use tripletide_engine::{Collection, Float};

// No printed term is enclosed in angle brackets like these, so keywords cannot collide with terms.
pub const ENTITY: &str = "<entity>";
pub const LABEL: &str = "<label>";
pub const END: &str = "<end>";
pub const ROOT: &str = "<root>";
pub const TERMS: &str = "<terms>";
/// How the name of a subtree starts.
pub const SUBTREE: &str = "<subtree-";
pub const LITERAL: &str = "<literal>";
pub const LINK: &str = "<link>";
pub const COUNT: &str = "<count>";
pub const COLUMN: &str = "<column>";
pub const MEASURES: [&str; 3] = ["<in_degree>", "<out_degree>", "<pagerank>"];

/// The term ids of the keywords.
#[derive(Clone, Copy)]
pub struct KeywordIds {
    /// Marks a row that only declares its entity to be selected.
    pub entity: TermId,
    /// Marks a row whose next term is a label of the entity.
    pub label: TermId,
    pub(crate) root: TermId,
    pub(crate) literal: TermId,
    pub(crate) link: TermId,
    pub(crate) count: TermId,
    pub(crate) column: TermId,
    pub(crate) measures: [TermId; 3],
    pub(crate) rdf_type: TermId,
}

impl KeywordIds {
    /// Interns the keywords in the dictionary of `loaded`.
    pub fn new(loaded: &LoadedGraph) -> Self {
        let words = [ENTITY, LABEL, ROOT, LITERAL, LINK, COUNT, COLUMN, RDF_TYPE];
        let ids = loaded.constants(words.into_iter().chain(MEASURES));
        let [entity, label, root, literal, link, count, column, rdf_type, measures @ ..] =
            std::array::from_fn::<_, 11, _>(|at| ids[at]);
        Self { entity, label, root, literal, link, count, column, measures, rdf_type }
    }
}

/// Raw feature rows, each of which holds an entity, `width` terms and a number.
pub struct Raw<'s> {
    pub(crate) rows: Collection<'s, Row>,
    pub(crate) width: usize,
}

/// Encodes `terms` into the first `cells`, and pads the rest with [`TermId::NONE`].
#[inline]
pub(crate) fn fill(terms: &[TermId], cells: &mut [u64]) {
    let terms = terms.iter().chain(std::iter::repeat(&TermId::NONE));
    for (cell, term) in cells.iter_mut().zip(terms) {
        *cell = term.encode();
    }
}

/// The term in a `cell` of a raw row.
#[inline]
pub(crate) fn term_in(cell: u64) -> TermId {
    bytemuck::cast(cell as u32)
}

pub(crate) fn raw_row(terms: &[TermId], width: usize, number: f64) -> Row {
    let mut row = Row::from_elem(Float::from(number).encode(), width + 2);
    fill(terms, &mut row[..=width]);
    row
}

impl<'s> Raw<'s> {
    /// Adds a row for each (entity, keyword, term) in `marked`.
    #[must_use]
    pub fn and(self, marked: Collection<'s, [TermId; 3]>) -> Self {
        let width = self.width;
        Self { rows: self.rows.concat(marked.map(move |terms| raw_row(&terms, width, 0.0))), width }
    }

    /// The rows as a table, for [`crate::Records`] to read.
    pub fn table(self) -> Table<'s> {
        let kinds = std::iter::repeat_n(Kind::Term, self.width + 1).chain([Kind::Float]);
        Table::of_cells(kinds.map(|kind| (String::new(), kind)).collect(), self.rows)
    }
}
