//! Fits, validates and predicts on worker 0. While changes are read, the model stays that of the first
//! result, and only the entities whose features have changed are predicted again.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tripletide_engine::table::{Columns, Kind, Output, Shaper, Source, Value};
use tripletide_features::{Record, Records, saved};

use crate::extraction::{Extraction, Filter};
use crate::labels::Sample;
use crate::leaks::{Leak, leaks};
use crate::pipeline::{Model, Pipeline};
use crate::{Learn, ModelKind, rdf, validate};

/// In fewer examples there is hardly a variance, and a class may have none.
const SMALLEST_FOLD: usize = 3;

/// A fitted model, with all that it takes to apply it to another graph.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    pub(crate) extraction: Extraction,
    pub(crate) seed: u64,
    /// The first releases did not save this.
    filter: Option<Filter>,
    classes: Vec<String>,
    pipeline: Pipeline,
    report: Json,
}

pub struct Study {
    options: Learn,
    records: Records,
    fitted: Option<Arc<Saved>>,
}

impl Shaper for Study {
    fn shape(&mut self, source: &Source<'_>, output: &mut dyn Output) -> Result<(), String> {
        let (mut gone, mut came) = (Vec::new(), Vec::new());
        self.records.read(source, |old, new| {
            gone.extend(old);
            came.extend(new);
        });
        if !source.leads() {
            return Ok(());
        }
        let is_first = self.fitted.is_none() || !source.is_changes;
        let saved = match self.fitted.clone().filter(|_| !is_first).or(self.options.saved.clone()) {
            Some(saved) => saved,
            None => Arc::new(self.fit(&came, output)?),
        };
        if is_first {
            output.aside("report", &|| format!("{:#}\n", saved.report));
            output.aside("model", &|| saved::write("model", &*saved));
            self.warn_of_misuse(&saved, &came, output);
        }
        let predicted = |(records, diff): (Vec<Record>, i64)| {
            records.into_iter().map(move |record| (record, diff))
        };
        let mut rows: Vec<_> = [(gone, -1), (came, 1)]
            .into_iter()
            .flat_map(predicted)
            .map(|(record, diff)| (saved.pipeline.predict(&record), record.entity, diff))
            .collect();
        rows.sort_by(|a, b| {
            tripletide_engine::terms::order::compare(a.1.as_bytes(), b.1.as_bytes())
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

impl Study {
    pub fn new(options: Learn, records: Records) -> Self {
        Self { options, records, fitted: None }
    }

    fn warn_of_misuse(&self, saved: &Saved, all: &[Record], output: &mut dyn Output) {
        if let Some(filter) = saved.filter.as_ref().filter(|it| **it != self.options.filter) {
            output.say("warning", &format!("the model was fitted with {}; read the graph in the same way, or predictions may differ", filter.options()));
        }
        let mut bare = all.iter().filter(|record| !saved.pipeline.layout.knows(record));
        if let Some(Record { entity, .. }) = bare.next() {
            let count = 1 + bare.count();
            output.say("warning", &format!("the model knows no feature of {count} of the entities, such as {entity}, so their prediction says nothing"));
        } else if self.options.saved.is_some() && !all.is_empty() {
            let fields =
                telling(&saved.report).filter_map(|slot| saved.pipeline.layout.unfilled(slot, all));
            for name in tripletide_engine::distinct(fields.collect()) {
                output.say("warning", &format!("no entity has a value that the model can use for {name}, one of its most telling features; check that the graph has the IRIs and the kinds of values that the model was fitted to"));
            }
        }
    }

    fn fit(&self, all: &[Record], output: &mut dyn Output) -> Result<Saved, String> {
        let (options, records) = (&self.options, &self.records);
        let (sample, warnings) = match options.model {
            Some(ModelKind::Kmeans) if all.len() < 3 => {
                return Err(format!(
                    "there are {} entities, too few to cluster; check how they are chosen",
                    all.len()
                ));
            }
            Some(ModelKind::Kmeans) => (
                Sample { records: all.iter().collect(), targets: Vec::new(), classes: Vec::new() },
                Vec::new(),
            ),
            _ => Sample::of(all, options)?,
        };
        warnings.iter().for_each(|warning| output.say("warning", warning));
        let kind = options.model.unwrap_or(if sample.classes.is_empty() {
            ModelKind::Forest
        } else {
            ModelKind::Logistic
        });
        for (option, needed) in options.idle(kind) {
            output.say("warning", &format!("{option} has no effect without {needed}"));
        }
        let pipeline = Pipeline::fit(&sample, records, kind, options);
        if pipeline.layout.len() == 0 {
            return Err("no two entities have a feature in common; raise --depth, or choose other --features".into());
        }
        let mut settings = json!(options.extraction);
        for more in [json!(options.encodings), json!(options.filter)] {
            for (name, value) in more.as_object().into_iter().flatten() {
                settings[name] = value.clone();
            }
        }
        settings["seed"] = json!(options.bounds.seed);
        let mut report = json!({"model": kind, "entities": all.len(), "labelled": sample.targets.len(), "classes": sample.classes,
            "slots": pipeline.layout.len(), "features": pipeline.telling(&sample.classes), "settings": settings});
        match &pipeline.model {
            Model::Logistic(model) => report["settings"]["penalty"] = json!(model.penalty),
            Model::Forest(_) => report["settings"]["trees"] = json!(options.trees),
            Model::KMeans(model) => {
                if options.clusters.is_some_and(|wanted| model.centres.len() < wanted.into()) {
                    output.say(
                        "warning",
                        "too few entities differ for so many clusters; lower --clusters",
                    );
                }
                (report["silhouette"], report["clusters"]) =
                    (json!(model.silhouette), json!(model.centres.len()));
                report["silhouettes"] = model
                    .tried
                    .iter()
                    .map(|(count, score)| (count.to_string(), json!(score)))
                    .collect();
                output.say(
                    "score",
                    &format!(
                        "silhouette {:.3} with {} clusters",
                        model.silhouette,
                        model.centres.len()
                    ),
                );
            }
        }
        if kind != ModelKind::Kmeans {
            self.validate(&sample, kind, &mut report, output);
        }
        telling(&report).for_each(|name| output.say("telling", name));
        Ok(Saved {
            extraction: options.extraction.clone(),
            seed: options.bounds.seed,
            filter: Some(options.filter.clone()),
            classes: sample.classes,
            pipeline,
            report,
        })
    }

    fn validate(
        &self,
        sample: &Sample<'_>,
        kind: ModelKind,
        report: &mut Json,
        output: &mut dyn Output,
    ) {
        let (options, records) = (&self.options, &self.records);
        let leaks = leaks(sample, records);
        for Leak { name, value } in leaks.iter().take(3) {
            let how =
                value.as_ref().map(|it| format!(", by values such as {it}")).unwrap_or_default();
            output.say("warning", &format!("the feature {name} alone gives the label away{how}; if that is a leak, hide it with --exclude-predicate"));
        }
        report["leaks"] = leaks.into_iter().map(|leak| leak.name).collect();
        if options.folds == 0 {
            return;
        }
        if sample.records.len() < SMALLEST_FOLD * usize::from(options.folds) {
            let score = if sample.classes.is_empty() { "r2" } else { "macro_f1" };
            output.say("warning", &format!("a fold has fewer than {SMALLEST_FOLD} examples, so the mean of {score} over the folds says little; lower --folds"));
        }
        let scores = validate::scores(sample, options, |train, test| {
            let pipeline = Pipeline::fit(train, records, kind, options);
            test.records.iter().map(|record| pipeline.predict(record)).collect()
        });
        for (name, baseline) in scores["baseline"].as_object().into_iter().flatten() {
            if let [Some(own), Some(baseline)] = [&scores[name], baseline].map(Json::as_f64) {
                output.say("score", &format!("{name} {own:.3}, baseline {baseline:.3}"));
            }
        }
        scores.into_iter().for_each(|(name, score)| report[name] = score);
    }

    fn write<'a>(
        &self,
        saved: &Saved,
        mut rows: impl Iterator<Item = &'a (f64, String, i64)>,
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
            output.columns(
                [("entity".into(), Kind::Term), ("prediction".into(), kind)].into_iter().collect(),
            );
            let _ = rows.try_for_each(|(number, entity, diff)| {
                output.row(*diff, &[Value::Text(entity), value(*number)])
            });
            return;
        }
        output.columns(Columns::of_triples());
        let object = |number| match value(number) {
            Value::Integer(cluster) => rdf::literal(&json!(cluster)),
            Value::Float(number) => rdf::literal(&json!(number)),
            class if is_term(class.text()) => class.text().into(),
            class => rdf::literal(&json!(class.text())),
        };
        let about =
            rdf::describe(&saved.report).into_iter().filter(|_| is_first).map(|triple| (triple, 1));
        let mut triples = about.chain(rows.map(|(number, entity, diff)| {
            ([entity.clone(), rdf::PREDICTION.into(), object(*number)], *diff)
        }));
        let _ = triples.try_for_each(|(triple, diff)| {
            output.row(diff, &triple.each_ref().map(|term| Value::Text(term)))
        });
    }
}

/// The names of the three slots that count most.
fn telling(report: &Json) -> impl Iterator<Item = &str> {
    let features = report["features"].as_array().into_iter().flatten();
    features.filter_map(|feature| feature["name"].as_str()).take(3)
}

/// Whether a label prints as a term does, which one from a file need not.
fn is_term(label: &str) -> bool {
    match tripletide_query::term(label).filter(|term| term.is_literal()) {
        Some(literal) => {
            tripletide_query::print(literal) == label
                && !label.rsplit('"').next().is_some_and(|suffix| suffix.contains(' '))
        }
        None => label.contains(':') && !label.contains([' ', '"']),
    }
}
