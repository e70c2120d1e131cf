//! Writes features in the long form, with a row for each value. It needs no columns, so a feed of it can give any change.

use differential_dataflow::consolidation::consolidate;
use tripletide_engine::sink::{Columns, Finaliser, Kind, Output, SinkRows};

use super::table::Survey;
use crate::Records;
use crate::records::heading;

/// The finaliser with which each worker writes the values of its own entities.
pub struct Long(pub Records);

impl Finaliser for Long {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        if !source.is_changes && source.wants(output, "description") {
            Survey::of(&self.0, source, 0, output);
        }
        let mut changes = Vec::new();
        self.0.read_own(source, |old, new| changes.push([old, new]));
        let names = ["entity", "feature", "value", "count"].map(String::from);
        output.columns(Columns::new(
            names.into(),
            vec![Kind::Term, Kind::Line, Kind::Term, Kind::Integer],
            3,
        ));
        source.write_own(
            output,
            (&[Kind::Term, Kind::Term, Kind::Term, Kind::Integer], 1),
            changes,
            |records, rows| {
                let mut values = Vec::new();
                for (record, diff) in records
                    .iter()
                    .zip([-1, 1])
                    .filter_map(|(record, diff)| Some((record.as_ref()?, diff)))
                {
                    values.extend(record.items.iter().map(|((field, value), count)| {
                        ((&record.entity, heading(field), value.text(), *count), diff)
                    }));
                }
                consolidate(&mut values);
                values
                    .sort_by(|(a, ours), (b, theirs)| (&a.1, a.2, ours).cmp(&(&b.1, b.2, theirs)));
                for ((entity, feature, value, count), diff) in values {
                    [entity, &feature, value].iter().for_each(|text| rows.text(text.as_bytes()));
                    rows.integer(count);
                    if diff < 0 {
                        rows.retract();
                    }
                }
            },
        );
        Ok(())
    }

    fn writes_parts(&self) -> bool {
        true
    }
}
