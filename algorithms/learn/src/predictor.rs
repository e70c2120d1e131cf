//! Computes the predictions on worker 0. When changes are streamed, the model stays as fitted to
//! the first result, and only entities whose features have changed are predicted again.

use std::sync::Arc;

use serde_json::json;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::sink::{Columns, Finaliser, Kind, Output, SinkRows, Value};
use tripletide_features::random::mix;
use tripletide_features::{Family, KeywordIds, Record, Records, Symbol, embed_terms, saved};

use crate::fitted::check_probabilities;
use crate::pipeline::{Model, Prediction};
use crate::{FittedModel, Learn, rdf};

/// The default size of the vectors of the terms of walks.
const WALK_DIMENSIONS: u16 = 32;

/// The finaliser that fits or loads a model, and writes its predictions.
pub struct Predictor {
    options: Learn,
    records: Records,
    graph: TripleIndex,
    keywords: KeywordIds,
    fitted: Option<Arc<FittedModel>>,
    /// A hash of the records that the model was fitted to.
    fingerprint: u64,
}

impl Finaliser for Predictor {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        let mut gone = Vec::new();
        let mut came = Vec::new();
        self.records.read(source, |old, new| {
            gone.extend(old);
            came.extend(new);
        });
        let is_first = self.fitted.is_none() || !source.is_changes;
        // A result that is read again is fitted again only if a record has changed.
        let is_stale = is_first && self.options.saved.is_none() && {
            let former = std::mem::replace(&mut self.fingerprint, fingerprint(&came));
            former != self.fingerprint || self.fitted.is_none()
        };
        if source.context.broadcast(is_stale) && self.records.family() == Family::Walks {
            let size = self.options.encodings.dimensions.unwrap_or(WALK_DIMENSIONS).into();
            self.records.embedding = Some(embed_terms(
                source,
                (&self.graph, self.keywords),
                &came,
                size,
                self.options.bounds.seed,
            ));
        }
        if !source.is_leader() {
            return Ok(());
        }
        let saved = match self.fitted.take().filter(|_| !is_stale).or(self.options.saved.clone()) {
            Some(saved) => saved,
            None => Arc::new(FittedModel::fit(&self.options, &self.records, &came, output)?),
        };
        check_probabilities(&self.options, &saved.classes)?;
        if is_first {
            output.document("report", &|| format!("{:#}\n", saved.report));
            output.document("model", &|| saved::write("model", &*saved));
            self.warn_of_misuse(&saved, &came, output);
        }
        let predicted = |(records, diff): (Vec<Record>, i64)| {
            records.into_iter().map(move |record| (record, diff))
        };
        let mut rows: Vec<_> = [(gone, -1), (came, 1)]
            .into_iter()
            .flat_map(predicted)
            .map(|(record, diff)| {
                (saved.pipeline.predict(&record, Some(&self.options)), record.entity, diff)
            })
            .collect();
        rows.sort_by(|a, b| {
            tripletide_engine::dictionary::order::compare(a.1.as_bytes(), b.1.as_bytes())
        });
        let changed = rows
            .chunk_by(|a, b| a.1 == b.1)
            .filter(|run| run.len() == 1 || run[0].0 != run[1].0)
            .flatten();
        self.write(&saved, changed, is_first, output);
        self.fitted = Some(saved);
        Ok(())
    }
}

fn fingerprint(records: &[Record]) -> u64 {
    records.iter().fold(0, |hash, Record { entity, items, labels }| {
        let items = items
            .iter()
            .flat_map(|((field, value), count)| [field.number(), value.number(), *count as u64]);
        items
            .chain(labels.iter().map(Symbol::number))
            .fold(mix(hash, Symbol::new(entity).number()), mix)
    })
}

impl Predictor {
    pub fn new(options: Learn, records: Records, graph: TripleIndex, keywords: KeywordIds) -> Self {
        Self { options, records, graph, keywords, fitted: None, fingerprint: 0 }
    }

    /// Warns if the graph's predicate filter or features do not match those that the model was
    /// fitted to.
    fn warn_of_misuse(&self, saved: &FittedModel, all: &[Record], output: &mut dyn Output) {
        if saved.filter != self.options.filter {
            output.say("warning", &format!("the model was fitted with {}; read the graph in the same way, or predictions may differ", saved.filter.options()));
        }
        let mut bare = all.iter().filter(|record| !saved.pipeline.layout.knows(record));
        if let Some(Record { entity, .. }) = bare.next() {
            let count = 1 + bare.count();
            output.say("warning", &format!("the model knows no feature of {count} of the entities, such as {entity}, so their prediction says nothing"));
        } else if self.options.saved.is_some() && !all.is_empty() {
            let fields =
                saved.top_features().filter_map(|slot| saved.pipeline.layout.unfilled(slot, all));
            for name in tripletide_engine::distinct(fields.collect()) {
                output.say("warning", &format!("no entity has a value that the model can use for {name}, one of its most telling features; check that the graph has the IRIs and the kinds of values that the model was fitted to"));
            }
        }
    }

    fn write<'a>(
        &self,
        saved: &FittedModel,
        mut rows: impl Iterator<Item = &'a (Prediction, String, i64)>,
        is_first: bool,
        output: &mut dyn Output,
    ) {
        let kind = match saved.pipeline.model {
            Model::KMeans(_) => Kind::Integer,
            _ if saved.classes.is_empty() => Kind::Float,
            _ => Kind::Term,
        };
        let value = |number: f64| match kind {
            Kind::Integer => Value::Integer(number as i64),
            Kind::Float => Value::Float(number),
            _ => Value::Text(&saved.classes[number as usize]),
        };
        if !self.options.as_triples {
            let Learn { probabilities, reasons, .. } = self.options;
            let classes = saved
                .classes
                .iter()
                .filter(|_| probabilities)
                .map(|class| (format!("probability({class})"), Kind::Float));
            let own = [("entity".into(), Kind::Term), ("prediction".into(), kind)];
            output.columns(
                own.into_iter()
                    .chain(classes)
                    .chain(reasons.then(|| ("reasons".into(), Kind::Text)))
                    .collect(),
            );
            let _ = rows.try_for_each(|(prediction, entity, diff)| {
                let own = [Value::Text(entity), value(prediction.value)].into_iter();
                let details = prediction
                    .probabilities
                    .iter()
                    .copied()
                    .map(Value::Float)
                    .chain(reasons.then(|| Value::Text(&prediction.reasons)));
                output.row(*diff, &Vec::from_iter(own.chain(details)))
            });
            return;
        }
        output.columns(Columns::of_triples());
        let object = |number| match value(number) {
            Value::Integer(cluster) => rdf::literal(&json!(cluster)),
            Value::Float(number) => rdf::literal(&json!(number)),
            class => rdf::label(class.text()),
        };
        let about =
            rdf::describe(&saved.report).into_iter().filter(|_| is_first).map(|triple| (triple, 1));
        let mut triples = about.chain(rows.map(|(prediction, entity, diff)| {
            ([entity.clone(), rdf::PREDICTION.into(), object(prediction.value)], *diff)
        }));
        let _ = triples.try_for_each(|(triple, diff)| {
            output.row(diff, &triple.each_ref().map(|term| Value::Text(term)))
        });
    }
}
