//! Embeddings of entities and of the terms of their walks.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use tripletide_engine::dictionary::{TermId, hash, order};
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::sink::{Finaliser, Kind, Output, SinkRows};

use crate::keywords::term_in;
use crate::skipgram::{Corpus, Model, SavedModel, Team};
use crate::{KeywordIds, Record, Symbol, Walking, saved};

/// The parameter of smooth inverse frequency weighting: a word with this relative frequency gets half weight.
const RARE: f32 = 1e-3;

/// The vector of each word, weighted by its rarity.
pub type WordVectors = Arc<BTreeMap<Symbol, Vec<f32>>>;

/// The vectors of the `words` in `model`. Frequent words are weighted down, since they would make all means alike.
pub(crate) fn weighted(team: Team<'_>, model: &Model, mut words: Vec<Symbol>) -> WordVectors {
    words.retain(|word| model.knows(word.number()));
    let hashes = Vec::from_iter(words.iter().map(Symbol::number));
    let vectors = model.vectors(team, &hashes);
    let scaled = |(vector, share): (&[f32], f32)| {
        vector.iter().map(|number| number * RARE / (RARE + share)).collect()
    };
    Arc::new(
        words
            .into_iter()
            .zip(vectors.chunks(model.size).zip(model.shares(&hashes)).map(scaled))
            .collect(),
    )
}

/// This worker's walks among the raw rows of `source`, without the first `skipped` terms of each.
fn corpus(
    source: &SinkRows<'_>,
    graph: &TripleIndex,
    skipped: usize,
    is_walk: impl Fn(TermId) -> bool,
) -> Corpus {
    let mut corpus = Corpus::default();
    let mut places = HashMap::new();
    let mut terms = Vec::new();
    let mut sentence = Vec::new();
    source.for_each_own(|count, cells| {
        let walk = cells[skipped..cells.len() - 1]
            .iter()
            .map(|&cell| term_in(cell))
            .take_while(|&term| term != TermId::NONE);
        sentence.clear();
        sentence.extend(walk.filter(|_| is_walk(term_in(cells[1]))).map(|term| {
            *places.entry(term).or_insert_with(|| {
                terms.push(term);
                terms.len() as u32 - 1
            })
        }));
        (0..count).for_each(|_| corpus.push(&sentence));
    });
    corpus.hashes = hashes(source, graph, &terms);
    corpus
}

fn hashes(source: &SinkRows<'_>, graph: &TripleIndex, terms: &[TermId]) -> Vec<u64> {
    let owner = |&term: &TermId| graph.partition().owner(term);
    source
        .context
        .wait(source.context.comm().ask(terms, owner, |term| hash(&graph.dictionary().text(term))))
}

/// Trains on the walks in `source`, on all workers. Worker 0 passes the `records` of those walks, and gets the vectors of the terms
/// that two of them have. A term that only one has would make the examples differ from unseen entities.
pub fn embed_terms(
    source: &SinkRows<'_>,
    (graph, keywords): (&TripleIndex, KeywordIds),
    records: &[Record],
    size: usize,
    seed: u64,
) -> WordVectors {
    let team = Team(Some(source.context));
    let corpus =
        corpus(source, graph, 1, |second| ![keywords.entity, keywords.label].contains(&second));
    let mut holders = HashMap::<&Symbol, usize>::new();
    for (_, items) in records.iter().filter_map(|record| record.fields().next()) {
        items.iter().for_each(|((_, term), _)| *holders.entry(term).or_default() += 1);
    }
    let shared = holders.into_iter().filter(|(_, count)| *count > 1).map(|(term, _)| term.clone());
    weighted(team, &corpus.train(team, size, seed), shared.collect())
}

/// A trained embedding, with the walks that it was trained on.
#[derive(Serialize, Deserialize)]
pub struct Embedding {
    pub(crate) walking: Walking,
    pub(crate) seed: u64,
    pub(crate) model: SavedModel,
}

/// The finaliser that turns a table of walks into one vector per entity. The model is trained when the table is first
/// read. An entity that arrives later is folded in, and no other vector moves.
pub struct Embeddings {
    pub graph: TripleIndex,
    pub walking: Walking,
    pub size: usize,
    pub seed: u64,
    pub saved: Option<Arc<Embedding>>,
    pub model: Option<Model>,
    /// The own entities as of the last read.
    pub entities: HashMap<String, Entity>,
}

#[derive(Default)]
pub struct Entity {
    count: i64,
    /// Its walks without itself, if the model does not know it.
    walks: BTreeMap<Vec<u64>, i64>,
    /// Empty if it has yet to be worked out.
    vector: Vec<f32>,
}

impl Finaliser for Embeddings {
    fn shape(&mut self, source: &SinkRows<'_>, output: &mut dyn Output) -> Result<(), String> {
        let team = Team(Some(source.context));
        let is_offered = self.model.is_none() || !source.is_changes;
        let model = self.model.take().unwrap_or_else(|| match &self.saved {
            Some(saved) => Model::load(team, &saved.model),
            None => corpus(source, &self.graph, 0, |_| true).train(team, self.size, self.seed),
        });
        if is_offered && source.wants(output, "model") {
            let embedding =
                Embedding { walking: self.walking, seed: self.seed, model: model.save(team) };
            output.document("model", &|| saved::write("embedding", &embedding));
        }
        if !source.is_changes {
            self.entities.clear();
        }
        let mut names = self.apply(source, &model);
        names.sort_unstable_by(|a, b| order::compare(a.as_bytes(), b.as_bytes()));
        let new = self.vectors(team, &model, &names);

        let columns = (0..model.size).map(|place| (format!("d{place}"), Kind::Float));
        let columns: Vec<_> = [("entity".into(), Kind::Term)].into_iter().chain(columns).collect();
        let kinds = Vec::from_iter(columns.iter().map(|(_, kind)| *kind));
        output.columns(columns.into_iter().collect());
        source.write_own(output, (&kinds, 1), names.iter().zip(new), |(name, new), rows| {
            let Some(entity) = self.entities.get_mut(name) else { return };
            let is_same =
                entity.vector.iter().map(|it| it.to_bits()).eq(new.iter().map(|it| it.to_bits()));
            for (vector, is_old) in [(&entity.vector, true), (&new, false)]
                .into_iter()
                .filter(|it| !it.0.is_empty() && !is_same)
            {
                rows.text(name.as_bytes());
                // More digits would only be noise.
                vector
                    .iter()
                    .for_each(|&number| rows.float((f64::from(number) * 1e6).round() / 1e6));
                if is_old {
                    rows.retract();
                }
            }
            if new.is_empty() || !source.is_changes {
                self.entities.remove(name);
            } else {
                entity.vector = new;
            }
        });
        self.model = Some(model);
        Ok(())
    }

    fn writes_parts(&self) -> bool {
        true
    }
}

impl Embeddings {
    /// Takes in the own rows of `source`, and returns the entities that they are about.
    fn apply(&mut self, source: &SinkRows<'_>, model: &Model) -> Vec<String> {
        let mut counts = HashMap::<TermId, i64>::new();
        source.for_each_own(|count, cells| *counts.entry(term_in(cells[0])).or_default() += count);
        let name =
            |entity| String::from_utf8_lossy(&self.graph.dictionary().text(entity)).into_owned();
        let names: HashMap<TermId, String> =
            counts.keys().map(|&entity| (entity, name(entity))).collect();
        let unknown: HashSet<TermId> = names
            .iter()
            .filter(|(_, name)| !model.knows(hash(name.as_bytes())))
            .map(|it| *it.0)
            .collect();
        let mut walks = Vec::new();
        source.for_each_own(|count, cells| {
            let steps = cells[1..cells.len() - 1]
                .iter()
                .map(|&cell| term_in(cell))
                .take_while(|&term| term != TermId::NONE);
            walks.extend(
                unknown
                    .contains(&term_in(cells[0]))
                    .then(|| (term_in(cells[0]), Vec::from_iter(steps), count)),
            );
        });
        let terms = Vec::from_iter(walks.iter().flat_map(|(_, steps, _)| steps).copied());
        let mut hashes = hashes(source, &self.graph, &terms).into_iter();
        for (entity, steps, count) in walks {
            let walks = &mut self.entities.entry_ref(&names[&entity]).or_default().walks;
            *walks.entry(hashes.by_ref().take(steps.len()).collect()).or_default() += count;
        }
        for (entity, name) in &names {
            let known = self.entities.entry_ref(name).or_default();
            known.count += counts[entity];
            known.walks.retain(|_, count| *count != 0);
        }
        names.into_values().collect()
    }

    /// The current vector of each of `names`: NaN if it has no walk to go by, and empty if it is no entity any more.
    fn vectors(&self, team: Team<'_>, model: &Model, names: &[String]) -> Vec<Vec<f32>> {
        let hashes = Vec::from_iter(names.iter().map(|name| hash(name.as_bytes())));
        let sentences = |name: &String| {
            let copies = |(walk, &count): (&Vec<u64>, &i64)| {
                std::iter::repeat_n(walk.clone(), count as usize)
            };
            self.entities[name].walks.iter().flat_map(copies).collect()
        };
        let new = names.iter().zip(&hashes).filter(|(_, hash)| !model.knows(**hash));
        let mut folded = model
            .fold_in(
                team,
                &Vec::from_iter(new.map(|(name, &hash)| (hash, sentences(name)))),
                self.seed,
            )
            .into_iter();
        let trained = model.vectors(team, &hashes);
        let vector = |((name, &hash), trained): ((&String, &u64), &[f32])| {
            let vector =
                if model.knows(hash) { trained.into() } else { folded.next().unwrap_or_default() };
            if self.entities[name].count > 0 { vector } else { Vec::new() }
        };
        names.iter().zip(&hashes).zip(trained.chunks(model.size)).map(vector).collect()
    }
}
