//! Writes features as vectors. Worker 0 fits the layout, unless one is given, and each worker encodes its own entities.

use tripletide_engine::sink::{Finaliser, Kind, Output, SinkRows};

use super::Features;
use super::table::{Survey, beyond_columns};
use crate::records::heading;
use crate::{Layout, Record, Records, Symbol, Vector, saved};

/// The finaliser that writes one vector per entity.
pub struct Vectors {
    options: Features,
    records: Records,
    layout: Option<Layout>,
    /// Whether the warning about a value that the layout cannot encode has been given.
    has_warned: bool,
}

impl Vectors {
    pub fn new(options: Features, records: Records) -> Self {
        Self { options, records, layout: None, has_warned: false }
    }

    /// The given layout, or one that is fitted to all records. Every worker gets it.
    fn lay_out(&self, source: &SinkRows<'_>, output: &mut dyn Output) -> Layout {
        let Features { layout, encodings, bounds, .. } = &self.options;
        let Some(layout) = layout else {
            let all =
                Survey::of(&self.records, source, usize::MAX, output).records.unwrap_or_default();
            return source.context.share(|| {
                Layout::fit(&Vec::from_iter(&all), &self.records, *encodings, bounds.seed)
            });
        };
        if source.wants(output, "description") {
            Survey::of(&self.records, source, 0, output);
        }
        if let Some(option) = layout.overridden(*encodings).filter(|_| source.is_leader()) {
            output.say("warning", &format!("{option} has no effect, as the layout has its own encodings; give it with --save-layout"));
        }
        layout.clone()
    }
}

impl Finaliser for Vectors {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        let known = self.layout.take().filter(|_| source.is_changes);
        let is_first = known.is_none();
        let layout = known.unwrap_or_else(|| self.lay_out(source, output));
        let mut rows = Vec::<(String, [Option<Vector>; 2])>::new();
        let mut firsts: [Option<(String, Symbol)>; 2] = Default::default();
        let mut is_known = false;
        let misfits = layout.misfits();
        self.records.read_own(source, |old, new| {
            if let Some(record) = &new {
                is_known = is_known || layout.knows(record);
                for (first, field) in
                    firsts.iter_mut().zip(misfits(record)).filter(|(first, _)| first.is_none())
                {
                    *first = field.map(|field| (record.entity.clone(), field.clone()));
                }
            }
            let vectors =
                [&old, &new].map(|record| record.as_ref().map(|record| layout.encode(record)));
            rows.extend(
                new.or(old)
                    .filter(|_| vectors[0] != vectors[1])
                    .map(|Record { entity, .. }| (entity, vectors)),
            );
        });
        drop(misfits);
        let all = source.context.all_gather((firsts, is_known, rows.is_empty()));
        let [unknown, unread] =
            [0, 1].map(|which| all.iter().filter_map(|it| it.0[which].as_ref()).min());
        // The features that a given layout lacks are not wanted.
        if let Some((entity, field)) = unknown.filter(|_| self.options.layout.is_none()) {
            return Err(beyond_columns(entity, field) + ", or a saved --layout");
        }
        if source.is_leader() {
            if let Some((entity, field)) =
                unread.filter(|_| !std::mem::replace(&mut self.has_warned, true))
            {
                output.say("warning", &format!(
                    "a value that {entity} has for {} is not the number or time that its columns hold, and counts as missing; fix such values if they matter",
                    heading(field)
                ));
            }
            if is_first
                && self.options.layout.is_some()
                && !all.iter().any(|it| it.1)
                && !all.iter().all(|it| it.2)
            {
                output.say("warning", "no entity has any feature of the layout; check that it was saved for this kind of entity");
            }
            if is_first {
                output.document("layout", &|| saved::write("layout", &layout));
            }
        }
        let slots = layout.names().map(|name| (name, Kind::Float));
        output.columns([("entity".into(), Kind::Term)].into_iter().chain(slots).collect());
        let kinds = Vec::from_iter(
            [Kind::Term].into_iter().chain(std::iter::repeat_n(Kind::Float, layout.len())),
        );
        source.write_own(output, (&kinds, 1), rows, |(entity, vectors), rows| {
            for (vector, is_old) in vectors
                .into_iter()
                .zip([true, false])
                .filter_map(|(it, is_old)| Some((it?, is_old)))
            {
                let mut entries = vector.into_iter().peekable();
                rows.text(entity.as_bytes());
                (0..layout.len() as u32).for_each(|slot| {
                    rows.float(entries.next_if(|it| it.0 == slot).map_or(0.0, |it| it.1))
                });
                if is_old {
                    rows.retract();
                }
            }
        });
        self.layout = Some(layout);
        Ok(())
    }

    fn writes_parts(&self) -> bool {
        true
    }
}
