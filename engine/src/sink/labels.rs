//! A column of labels for any table whose first column holds terms.
//!
//! For a plain table it is a left join in the dataflow, so a row changes when its label does. The
//! rows of a finaliser exist only when they are read, and get their labels then.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::rc::Rc;

use hashbrown::HashMap;

use super::{AsTriples, Cell, Columns, Finaliser, Kind, Output, Row, SinkRows, Table, Value};
use crate::dictionary::TermId;
use crate::operator::{self, TripleIndex};
use crate::{Collection, Graph};

type Labels<'scope> = Collection<'scope, (TermId, TermId)>;

impl<'scope> Table<'scope> {
    /// Whether the first column holds terms, so that the table can have [labels](Self::with_labels).
    pub fn is_about_terms(&self) -> bool {
        self.layout.kinds.get(self.layout.hidden) == Some(&Kind::Term)
    }

    /// Appends the column `label`. `labels` has at most one record for a term, on the worker that
    /// owns that term. Its second part is a term whose text is the label, with no tab or line break.
    #[must_use]
    pub fn with_labels(mut self, graph: &Graph<'scope>, labels: Labels<'scope>) -> Self {
        if let Some(make) = self.finaliser.take() {
            let labels = kept(graph, labels);
            let index = TripleIndex::of(graph);
            return self.with_finaliser(move || Labelled {
                inner: make(),
                labels: Rc::clone(&labels),
                index: index.clone(),
            });
        }
        let cells = self.rows.into_cells(self.layout.of_cells().kinds.len());
        let joined = join(graph, cells, self.layout.hidden, labels);
        let mut layout = self.layout;
        layout.names.push(heading(&layout.names));
        layout.kinds.push(Kind::Term);
        layout.has_labels = true;
        let copy = |row: &Row, cells: &mut [u64]| cells.copy_from_slice(row);
        Self {
            rows: Box::new((joined, copy)),
            layout,
            attachments: self.attachments,
            finaliser: None,
        }
    }
}

/// `label`, with as many `_` as it takes to differ from the other `names`.
fn heading(names: &[String]) -> String {
    let mut heading = String::from("label");
    while names.contains(&heading) {
        heading.push('_');
    }
    heading
}

/// Each of `rows`, with the label of the term in its column `key` appended.
fn join<'s>(
    graph: &Graph<'s>,
    rows: Collection<'s, Row>,
    key: usize,
    labels: Labels<'s>,
) -> Collection<'s, Row> {
    let index = TripleIndex::of(graph);
    let mut known_labels = HashMap::<u64, u64>::new();
    let mut known_rows = BTreeMap::<(u64, Row), isize>::new();
    operator::after_both(graph, rows, labels, "Labels", async move |comm, changes, mut labels| {
        let none = TermId::NONE.encode();
        let with = |row: &Row, label: u64| Row::from_iter(row.iter().copied().chain([label]));

        labels.sort_by_key(|(_, diff)| *diff);
        let mut output = Vec::new();
        for ((term, label), diff) in labels {
            let term = term.encode();
            let (old, new) = if diff > 0 { (none, label.encode()) } else { (label.encode(), none) };
            if diff > 0 {
                known_labels.insert(term, new);
            } else {
                known_labels.remove(&term);
            }
            for ((_, row), &count) in known_rows.range((term, Row::new())..(term + 1, Row::new())) {
                output.extend([(with(row, old), -count), (with(row, new), count)]);
            }
        }
        let owner = |(row, _): &(Row, isize)| {
            index.partition().owner(TermId::from_bits(row[key] as u32)).min(comm.peers() - 1)
        };
        for (row, diff) in comm.route(changes, owner).await {
            output.push((with(&row, known_labels.get(&row[key]).copied().unwrap_or(none)), diff));
            if !index.is_sealed() {
                let entry = (row[key], row);
                let count = known_rows.remove(&entry).unwrap_or(0) + diff;
                if count != 0 {
                    known_rows.insert(entry, count);
                }
            }
        }
        output
    })
}

type Kept = Rc<RefCell<HashMap<(TermId, TermId), isize>>>;

/// This worker's records of `labels`, kept up to date.
fn kept<'s>(graph: &Graph<'s>, labels: Labels<'s>) -> Kept {
    let kept = Kept::default();
    let records = Rc::clone(&kept);
    operator::after::<_, ()>(graph, labels, "Labels", async move |_, changes| {
        for (record, diff) in changes {
            crate::recount_distinct(&mut records.borrow_mut(), record, diff);
        }
        Vec::new()
    });
    kept
}

/// Appends labels to the rows of another finaliser.
struct Labelled {
    inner: Box<dyn Finaliser>,
    labels: Kept,
    index: TripleIndex,
}

impl Finaliser for Labelled {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        if source.is_changes {
            return Err(
                "the changes of this result cannot have labels; leave out --with-labels".into()
            );
        }
        let comm = source.context.comm();
        let ids =
            Vec::from_iter(self.labels.borrow().keys().flat_map(|&(term, label)| [term, label]));
        let texts = source.context.wait(self.index.dictionary().fetch(comm, &ids));
        let lists = source.context.wait(comm.route([texts], |_| 0));
        let pairs = lists
            .iter()
            .flat_map(|list| list.strings().step_by(2).zip(list.strings().skip(1).step_by(2)));
        self.inner.shape(
            source,
            &mut LabelledOutput { output, labels: pairs.collect(), is_about_terms: false },
        )
    }
}

struct LabelledOutput<'a> {
    output: &'a mut dyn Output,
    labels: HashMap<&'a str, &'a str>,
    /// If not, as for a matrix, the rows pass unchanged.
    is_about_terms: bool,
}

impl Output for LabelledOutput<'_> {
    fn columns(&mut self, mut columns: Columns) {
        self.is_about_terms =
            columns.kinds.first() == Some(&Kind::Term) && columns.as_triples == AsTriples::ByColumn;
        if self.is_about_terms {
            columns.names.push(heading(&columns.names));
            columns.kinds.push(Kind::Line);
        }
        self.output.columns(columns);
    }

    fn row(&mut self, count: i64, values: &[Value<'_>]) -> ControlFlow<()> {
        if !self.is_about_terms {
            return self.output.row(count, values);
        }
        let label =
            self.labels.get(values[0].text()).map_or(Value::Missing, |label| Value::Text(label));
        self.output.row(count, &[values, &[label]].concat())
    }

    fn document(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.output.document(name, text);
    }

    fn say(&mut self, topic: &str, message: &str) {
        self.output.say(topic, message);
    }
}
