//! Fits a config to a graph, without labels.
//!
//! `survey` samples entities, `columns` matches their predicates across sources, `kinds` tells what each holds, and
//! `fields` turns those into the fields of a first model. Once records are built with that, `evidence` compares
//! a sample of them with their candidates, and `estimate` and `threshold` work out the numbers.
//!
//! Samples are chosen by the hashes of names, so a model does not depend on the workers or on the order of the input.

mod columns;
mod estimate;
mod evidence;
mod fields;
mod kinds;
mod model;
mod survey;
mod threshold;

pub use estimate::estimate;
pub use evidence::{Evidence, anchors};
pub use model::Model;

use tripletide_engine::operator::TripleIndex;

use crate::config::Config;
use crate::peers::Peers;
use survey::Survey;

/// A model whose fields suit the graph, with provisional weights. `None` if the graph has no values.
pub async fn draft(peers: Peers<'_>, config: &Config, graph: &TripleIndex) -> Option<Model> {
    let survey = Survey::take(peers, config, graph).await;
    let columns = columns::matched(&survey, config);
    (!columns.is_empty()).then(|| fields::model(&survey, &columns))
}

/// Whether a sample of about `quota` among `count` names includes the one with this `hash`.
fn is_drawn(hash: u64, quota: usize, count: usize) -> bool {
    ((u128::from(hash) * count as u128) >> 64) < quota as u128
}

/// The share of `items` that pass `test`, or 0 if there are none.
fn share<T>(items: impl IntoIterator<Item = T>, test: impl Fn(T) -> bool) -> f64 {
    let count = |(passed, all): (u32, u32), item| (passed + u32::from(test(item)), all + 1);
    let (passed, all) = items.into_iter().fold((0, 0), count);
    f64::from(passed) / f64::from(all.max(1))
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}
