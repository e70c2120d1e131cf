//! Result tables. Inside the dataflow, rows hold term ids and numbers. When read, they are sorted
//! and their terms are decoded to text.

pub(crate) mod arrow;
mod builder;
mod composite;
pub(crate) mod fingerprints;
mod gathered;
mod input;
mod labels;
pub(crate) mod lines;
mod merge;
mod numbers;
mod page;

mod finaliser;
pub(crate) mod reading;
mod sort;
mod top_cache;

pub use builder::{TableBuilder, TextId};
pub use composite::{CellTexts, Formatter};
pub use finaliser::{AsTriples, Columns, Finaliser, MatrixSize, Output, SinkRows};
pub use page::{RowRef, Value};

use std::any::Any;
use std::rc::Rc;

use differential_dataflow::Data;
use smallvec::SmallVec;

use crate::dictionary::TermId;
use crate::{Collection, Float};
use composite::Composite;
use input::SinkInput;
use lines::LineWriter;
use reading::Sink;

/// The type of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A term of the graph.
    Term,
    /// One word from a fixed list, which must be in alphabetical order.
    Word(&'static [&'static str]),
    /// A signed integer.
    Integer,
    /// A floating-point number.
    Float,
    /// Text that is not a term and contains no tab or line break. This kind and the following ones
    /// occur only in rows made outside the dataflow, for example by a [`Finaliser`].
    Line,
    /// Any text that is not a term. Unlike the other kinds, it may contain tabs and line breaks.
    Text,
    /// True or false.
    Boolean,
    /// A [`Value::Time`] in days since the Unix epoch.
    Date,
    /// A [`Value::Time`] in microseconds since the Unix epoch, in UTC.
    Timestamp,
    /// A list of any other kind.
    List(&'static Kind),
}

impl Kind {
    /// Faster than `== Kind::Term`, since the derived comparison may have to compare word lists.
    #[inline]
    fn is_term(&self) -> bool {
        matches!(self, Self::Term)
    }

    /// Decodes a cell of this kind. `text` is called only for a term, to get its text.
    #[inline]
    fn value<'a>(&self, cell: u64, text: impl FnOnce() -> &'a str) -> Value<'a> {
        match self {
            Self::Term => match text() {
                "" => Value::Missing,
                text => Value::Text(text),
            },
            Self::Word(words) => Value::Text(words[cell as usize]),
            Self::Float => Value::Float(decode_float(cell)),
            _ => Value::Integer(decode_integer(cell)),
        }
    }

    /// A list of this kind.
    pub fn list(self) -> Self {
        Self::List(match self {
            Self::Term => &Self::Term,
            Self::Integer => &Self::Integer,
            Self::Float => &Self::Float,
            Self::Boolean => &Self::Boolean,
            Self::Date => &Self::Date,
            Self::Timestamp => &Self::Timestamp,
            Self::Word(_) | Self::Line | Self::Text | Self::List(_) => &Self::Text,
        })
    }

    /// The kind of a list's items, or `self` if this is not a list.
    pub fn item(self) -> Self {
        if let Self::List(item) = self { *item } else { self }
    }
}

/// A value that can be stored in a column.
pub trait Cell: Data {
    /// The type of the column.
    const KIND: Kind;

    /// Encodes the value in 64 bits. For numbers, the encoding preserves order.
    fn encode(&self) -> u64;
}

const SIGN: u64 = 1 << 63;

impl Cell for TermId {
    const KIND: Kind = Kind::Term;

    #[inline]
    fn encode(&self) -> u64 {
        self.bits().into()
    }
}

impl Cell for Float {
    const KIND: Kind = Kind::Float;

    #[inline]
    fn encode(&self) -> u64 {
        // Adding zero turns -0 into 0, since the dataflow treats them as equal.
        let bits = (self.0 + 0.0).to_bits();
        if bits & SIGN == 0 { bits | SIGN } else { !bits }
    }
}

macro_rules! integer_cells {
    ($($type:ty),*) => {$(
        impl Cell for $type {
            const KIND: Kind = Kind::Integer;

            #[inline]
            fn encode(&self) -> u64 {
                i64::try_from(*self).unwrap_or(i64::MAX) as u64 ^ SIGN
            }
        }
    )*};
}
integer_cells!(u32, u64, usize, i32, i64, isize);

fn decode_integer(cell: u64) -> i64 {
    (cell ^ SIGN) as i64
}

fn decode_float(cell: u64) -> f64 {
    f64::from_bits(if cell & SIGN == 0 { !cell } else { cell ^ SIGN })
}

/// A tuple of `N` terms and numbers: [`TermId`], [`Float`], or a 32- or 64-bit integer.
pub trait Record<const N: usize>: Data {
    /// The types of the columns.
    const KINDS: [Kind; N];

    /// The cells, each [encoded](Cell::encode).
    fn encode(&self) -> [u64; N];
}

macro_rules! records {
    ($($count:literal: $($cell:ident $index:tt),*;)*) => {$(
        impl<$($cell: Cell),*> Record<$count> for ($($cell,)*) {
            const KINDS: [Kind; $count] = [$($cell::KIND),*];

            fn encode(&self) -> [u64; $count] {
                [$(self.$index.encode()),*]
            }
        }
    )*};
}
records! {
    1: A 0;
    2: A 0, B 1;
    3: A 0, B 1, C 2;
    4: A 0, B 1, C 2, D 3;
    5: A 0, B 1, C 2, D 3, E 4;
}

/// The cells of a row, each [encoded](Cell::encode).
pub type Row = SmallVec<[u64; 3]>;

/// The result of an analysis: a collection of rows with named columns.
pub struct Table<'scope> {
    rows: Box<dyn Records<'scope> + 'scope>,
    layout: Layout,
    attachments: Vec<Rc<dyn Any>>,
    finaliser: Option<Rc<dyn Fn() -> Box<dyn Finaliser>>>,
}

/// The records of a table, whatever their type, with the function that encodes them.
trait Records<'scope> {
    fn connect(self: Box<Self>, input: SinkInput);

    /// The records as rows of `width` cells.
    fn into_cells(self: Box<Self>, width: usize) -> Collection<'scope, Row>;
}

impl<'scope, R: Data, F: Fn(&R, &mut [u64]) + 'static> Records<'scope>
    for (Collection<'scope, R>, F)
{
    fn connect(self: Box<Self>, input: SinkInput) {
        input.connect(self.0, self.1);
    }

    fn into_cells(self: Box<Self>, width: usize) -> Collection<'scope, Row> {
        let (records, encode) = *self;
        records.map(move |record| {
            let mut row = Row::from_elem(0, width);
            encode(&record, &mut row);
            row
        })
    }
}

impl<'scope> Table<'scope> {
    /// As [`Self::new`], for the `values` that [`Pregel::summed`](crate::pregel::Pregel::summed) has returned, unchanged, in an analysis with no
    /// other vertex program. A feed of this table can then leave small moves out before they become rows.
    pub fn of_summed(columns: [&str; 2], values: Collection<'scope, (TermId, Float)>) -> Self {
        let mut table = Self::new(columns, values);
        table.layout.is_summed = true;
        table
    }

    /// A table with one row per record. Rows are output sorted by their first column.
    pub fn new<R: Record<N>, const N: usize>(
        columns: [&str; N],
        records: Collection<'scope, R>,
    ) -> Self {
        let columns = columns.map(String::from).into_iter().zip(R::KINDS).collect();
        Self::encoded(columns, records, |record, cells| cells.copy_from_slice(&record.encode()))
    }

    /// A table whose columns are known only at run time. A cell holding [`TermId::NONE`] is a
    /// missing value.
    pub fn of_cells(columns: Vec<(String, Kind)>, rows: Collection<'scope, Row>) -> Self {
        Self::encoded(columns, rows, |row, cells| cells.copy_from_slice(&row[..cells.len()]))
    }

    /// Like [`Self::of_cells`], but for any record type. `encode` must fill every cell of a
    /// record's row.
    pub fn encoded<R: Data>(
        columns: Vec<(String, Kind)>,
        records: Collection<'scope, R>,
        encode: impl Fn(&R, &mut [u64]) + 'static,
    ) -> Self {
        let (names, kinds) = columns.into_iter().unzip();
        let layout = Layout {
            names,
            kinds,
            keys: 1,
            hidden: 0,
            composite: None,
            is_summed: false,
            has_labels: false,
            is_ranked: false,
        };
        let rows = Box::new((records, encode));
        Self { rows, layout, attachments: Vec::new(), finaliser: None }
    }

    /// Uses the first column only to sort the rows, and omits it from the output.
    #[must_use]
    pub fn hiding_first(mut self) -> Self {
        self.layout.hidden = 1;
        // Rows that differ only in their rank must meet on one worker.
        self.keys(2)
    }

    /// Makes the second column composite: it spans `1 + extra_cells` term cells, which a
    /// `formatter` turns into one text. The table's key must be its first column, which must be a
    /// term and not hidden.
    #[must_use]
    pub fn with_composite(
        mut self,
        extra_cells: usize,
        formatter: fn() -> Box<dyn Formatter>,
    ) -> Self {
        self.layout.composite = Some(Composite { extra_cells, formatter });
        self
    }

    /// Passes the rows through a [`Finaliser`]. `make` creates one for each reader of the table.
    #[must_use]
    pub fn with_finaliser<S: Finaliser + 'static>(self, make: impl Fn() -> S + 'static) -> Self {
        Self { finaliser: Some(Rc::new(move || Box::new(make()))), ..self }
    }

    /// Makes `attachment` available to readers of the table, for information that is not in the
    /// rows.
    #[must_use]
    pub fn with_attachment(mut self, attachment: impl Any) -> Self {
        self.attachments.push(Rc::new(attachment));
        self
    }

    /// For a table with several rows for each key, which their next column tells apart: gives those with the highest values first.
    #[must_use]
    pub fn ranked_within_key(mut self) -> Self {
        self.layout.is_ranked = true;
        self
    }

    /// Makes the first `count` columns the key, which identifies what a row describes. The default
    /// is 1.
    #[must_use]
    pub fn keys(mut self, count: usize) -> Self {
        self.layout.keys = count.clamp(1, self.layout.names.len());
        self
    }
}

/// The columns of a table. The first `keys` form the key, and the first `hidden` are not output.
#[derive(Clone)]
struct Layout {
    names: Vec<String>,
    kinds: Vec<Kind>,
    keys: usize,
    hidden: usize,
    composite: Option<Composite>,
    /// Whether the first two columns are those of [`Table::of_summed`].
    is_summed: bool,
    /// Whether the last column is that of [`Table::with_labels`].
    has_labels: bool,
    /// Whether it is a table of [`Table::ranked_within_key`].
    is_ranked: bool,
}

/// A column to sort by, and whether the order is descending. The index after the last column refers
/// to the row's count.
type Criterion = (usize, bool);

impl Layout {
    /// The physical layout, in which a composite column is expanded to one column per cell.
    fn of_cells(&self) -> Self {
        let mut cells = self.clone();
        cells.kinds.splice(
            1..1,
            std::iter::repeat_n(Kind::Term, self.composite.map_or(0, |it| it.extra_cells)),
        );
        cells
    }

    /// The sort order: by key, with a retraction before the row that replaces it. With `top`,
    /// highest values come first instead.
    fn order(&self, top: bool) -> Vec<Criterion> {
        let keys = (0..self.keys).map(|column| (column, false));
        let width = self.kinds.len();
        if !top {
            return keys
                .chain([(width, false)])
                .chain(self.values().filter(|_| self.is_ranked).map(|c| (c, true)))
                .chain((self.keys..width).map(|c| (c, false)))
                .collect();
        }
        let terms = (self.keys..width).filter(|&column| self.kinds[column] == Kind::Term);
        self.values().map(|c| (c, true)).chain(keys).chain(terms.map(|c| (c, false))).collect()
    }

    /// The numeric columns after the key.
    fn values(&self) -> impl Iterator<Item = usize> {
        (self.keys..self.kinds.len()).filter(|&column| self.kinds[column] != Kind::Term)
    }
}
