//! Fits and validates a model, and keeps it with its report.

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tripletide_engine::sink::Output;
use tripletide_features::{Record, Records};

use crate::extraction::{Extraction, PredicateFilter};
use crate::kmeans::KMeans;
use crate::labels::Sample;
use crate::leaks::{Leak, leaks};
use crate::pipeline::{Model, Pipeline};
use crate::{Learn, ModelKind, validate};

/// The smallest fold that needs no warning. A smaller one has hardly any variance, and may lack a
/// class altogether.
const SMALLEST_FOLD: usize = 3;

/// A fitted model, with everything needed to apply it to another graph.
#[derive(Serialize, Deserialize)]
pub struct FittedModel {
    pub(crate) extraction: Extraction,
    pub(crate) seed: u64,
    #[serde(default)]
    pub(crate) filter: PredicateFilter,
    pub(crate) classes: Vec<String>,
    pub(crate) pipeline: Pipeline,
    pub(crate) report: Json,
}

impl FittedModel {
    pub(crate) fn fit(
        options: &Learn,
        records: &Records,
        all: &[Record],
        output: &mut dyn Output,
    ) -> Result<Self, String> {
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
        for warning in &warnings {
            output.say("warning", warning);
        }
        let kind = options.model.unwrap_or(if sample.classes.is_empty() {
            ModelKind::Forest
        } else {
            ModelKind::Logistic
        });
        for (option, needed) in options.ineffective_options(kind) {
            output.say("warning", &format!("{option} has no effect without {needed}"));
        }
        check_probabilities(options, &sample.classes)?;
        let pipeline = Pipeline::fit(&sample, records, kind, options, options.threads);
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
            "slots": pipeline.layout.len(), "features": pipeline.importances(&sample.classes), "settings": settings});
        match &pipeline.model {
            Model::Logistic(model) => report["settings"]["penalty"] = json!(model.penalty),
            Model::Forest(_) => report["settings"]["trees"] = json!(options.trees),
            Model::KMeans(model) => score_clusters(options, model, &mut report, output),
        }
        if kind != ModelKind::Kmeans {
            validate(options, records, &sample, kind, &mut report, output);
        }
        let fitted = Self {
            extraction: options.extraction.clone(),
            seed: options.bounds.seed,
            filter: options.filter.clone(),
            classes: sample.classes,
            pipeline,
            report,
        };
        fitted.top_features().for_each(|name| output.say("telling", name));
        Ok(fitted)
    }

    /// The names of the three most important slots.
    pub(crate) fn top_features(&self) -> impl Iterator<Item = &str> {
        let features = self.report["features"].as_array().into_iter().flatten();
        features.filter_map(|feature| feature["name"].as_str()).take(3)
    }
}

pub fn check_probabilities(options: &Learn, classes: &[String]) -> Result<(), String> {
    match options.probabilities && classes.is_empty() {
        true => Err("only classes have probabilities; leave out --probabilities".into()),
        false => Ok(()),
    }
}

/// Adds the silhouette scores to the report, and warns if there are too few clusters.
fn score_clusters(options: &Learn, model: &KMeans, report: &mut Json, output: &mut dyn Output) {
    if model.centres.len() == 1 {
        output.say("warning", "all entities have the same vector, so there is one cluster; raise --depth, or choose other --features");
    } else if options.clusters.is_some_and(|wanted| model.centres.len() < wanted.into()) {
        output.say("warning", "too few entities differ for so many clusters; lower --clusters");
    }
    report["silhouette"] = json!(model.silhouette);
    report["clusters"] = json!(model.centres.len());
    report["silhouettes"] =
        model.tried.iter().map(|(count, score)| (count.to_string(), json!(score))).collect();
    output.say(
        "score",
        &format!("silhouette {:.3} with {} clusters", model.silhouette, model.centres.len()),
    );
}

/// Adds the leaking features and the cross-validation scores to the report.
fn validate(
    options: &Learn,
    records: &Records,
    sample: &Sample<'_>,
    kind: ModelKind,
    report: &mut Json,
    output: &mut dyn Output,
) {
    let leaks = leaks(sample, records);
    for Leak { name, value } in leaks.iter().take(3) {
        let how = value.as_ref().map(|it| format!(", by values such as {it}")).unwrap_or_default();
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
        let pipeline = Pipeline::fit(train, records, kind, options, 1);
        test.records.iter().map(|record| pipeline.predict(record, None).value).collect()
    });
    for (name, baseline) in scores["baseline"].as_object().into_iter().flatten() {
        if let [Some(own), Some(baseline)] = [&scores[name], baseline].map(Json::as_f64) {
            let rounded = |score: f64| {
                if name == "rmse" && 0.0 < score && score < 0.1 {
                    format!("{score:.2e}")
                } else {
                    format!("{score:.3}")
                }
            };
            output
                .say("score", &format!("{name} {}, baseline {}", rounded(own), rounded(baseline)));
        }
    }
    for (name, score) in scores {
        report[name] = score;
    }
}
