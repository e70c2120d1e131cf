//! A result in Arrow's layout.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use tripletide_engine::table::{Columns, Kind, Output, Value};

use crate::session::Collector;

/// Columns, and what came besides them.
#[derive(Default)]
pub struct Frame {
    /// The columns.
    pub columns: Vec<Column>,
    /// The documents, such as a report, by their names.
    pub asides: BTreeMap<String, String>,
    /// The names of the documents that are wanted.
    pub(super) wanted: Vec<String>,
    epoch: Option<u64>,
    warnings: Vec<String>,
}

/// One column, or the items of a column of lists.
#[derive(Default)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// `text`, `integer`, `float`, `boolean`, `date` or `timestamp`. All but the first have 8 bytes a value.
    pub kind: &'static str,
    /// The number of values.
    pub length: usize,
    /// A bit for each, which is set if it is there.
    pub valid: Vec<u8>,
    /// The values.
    pub data: Vec<u8>,
    /// For text, 0 and where each ends.
    pub ends: Vec<i64>,
    /// For lists, 0 and where each ends.
    pub lists: Vec<i64>,
}

impl Column {
    fn new(name: &str, kind: Kind) -> Self {
        let lists = if matches!(kind, Kind::List(_)) { vec![0] } else { Vec::new() };
        let (kind, ends) = match kind.item() {
            Kind::Integer => ("integer", Vec::new()),
            Kind::Float => ("float", Vec::new()),
            Kind::Boolean => ("boolean", Vec::new()),
            Kind::Date => ("date", Vec::new()),
            Kind::Timestamp => ("timestamp", Vec::new()),
            Kind::Term | Kind::Word(_) | Kind::Phrase | Kind::Text | Kind::List(_) => {
                ("text", vec![0])
            }
        };
        Self { name: name.into(), kind, ends, lists, ..Self::default() }
    }

    fn push(&mut self, value: Value<'_>) {
        match value {
            Value::List(items) => items.iter().for_each(|&item| self.push_item(item)),
            _ if self.lists.is_empty() => return self.push_item(value),
            _ => {}
        }
        self.lists.push(self.length as i64);
    }

    #[inline]
    fn push_item(&mut self, value: Value<'_>) {
        self.valid.resize(self.length / 8 + 1, 0);
        self.valid[self.length / 8] |= u8::from(value != Value::Missing) << (self.length % 8);
        self.length += 1;
        match value {
            _ if !self.ends.is_empty() => {
                self.data.extend_from_slice(value.text().as_bytes());
                self.ends.push(self.data.len() as i64);
            }
            Value::Integer(number) | Value::Time(_, number) => {
                self.data.extend(number.to_le_bytes())
            }
            Value::Float(number) => self.data.extend(number.to_le_bytes()),
            other => self.data.extend(i64::from(other == Value::Boolean(true)).to_le_bytes()),
        }
    }
}

impl Collector for Frame {
    fn begin(&mut self, epoch: u64) {
        self.epoch = Some(epoch);
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}

impl Output for Frame {
    fn columns(&mut self, columns: Columns) {
        if self.columns.is_empty() {
            let Columns { names, kinds, .. } =
                if self.epoch.is_some() { columns.of_changes() } else { columns };
            self.columns =
                names.iter().zip(kinds).map(|(name, kind)| Column::new(name, kind)).collect();
        }
    }

    fn row(&mut self, count: i64, values: &[Value<'_>]) -> ControlFlow<()> {
        for _ in 0..count.abs() {
            let lead = self
                .epoch
                .into_iter()
                .flat_map(|epoch| [epoch as i64, count.signum()])
                .map(Value::Integer);
            self.columns
                .iter_mut()
                .zip(lead.chain(values.iter().copied()))
                .for_each(|(column, value)| column.push(value));
        }
        ControlFlow::Continue(())
    }

    fn aside(&mut self, name: &str, text: &dyn Fn() -> String) {
        self.asides.extend(
            self.wanted.iter().filter(|wanted| *wanted == name).map(|name| (name.clone(), text())),
        );
    }

    fn say(&mut self, topic: &str, message: &str) {
        self.warnings.extend((topic == "warning").then(|| message.to_owned()));
    }
}
