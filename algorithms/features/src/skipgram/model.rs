//! The vectors of a skip-gram model, spread over the workers, and vectors for words that it was not trained on.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tripletide_engine::comm::Column;
use tripletide_engine::distinct;

use super::step::{self, Lanes, NEGATIVES};
use super::{RATE, Team, WINDOW, chance_to_keep};
use crate::random::{Random, mix};

/// There are at most this many parts, and so workers that train. Each has at least this many words.
const MOST_PARTS: usize = 16;
const FEWEST_WORDS: usize = 512;
/// A new word is fitted in about this many steps, against this many negative samples.
const FOLDING_STEPS: usize = 400;
const FOLDING_NOISE: usize = 512;

/// Every worker has the vocabulary. Word `n` is row `n / parts` of part `n % parts`.
pub struct Model {
    pub size: usize,
    /// The lanes of a vector.
    pub(super) width: usize,
    hashes: Vec<u64>,
    pub(super) counts: Vec<u64>,
    places: HashMap<u64, u32>,
    /// The vectors of each part that this worker holds: as words, and as contexts.
    pub(super) words: Vec<Vec<Lanes>>,
    pub(super) contexts: Vec<Vec<Lanes>>,
}

/// A whole model, as it is written to a file.
#[derive(Serialize, Deserialize)]
pub struct SavedModel {
    size: usize,
    /// The hash and the count of each word, and its two vectors.
    vocabulary: Vec<[u64; 2]>,
    words: Vec<f32>,
    contexts: Vec<f32>,
}

impl SavedModel {
    pub fn size(&self) -> usize {
        self.size
    }
}

impl Model {
    /// An untrained model. The `vocabulary` has the hash and the count of each word.
    pub(super) fn new(team: Team<'_>, vocabulary: Vec<[u64; 2]>, size: usize, seed: u64) -> Self {
        let start = |word: usize, vector: &mut [f32]| {
            let mut random = Random::new(seed, vocabulary[word][0]);
            vector.fill_with(|| (random.unit() as f32 - 0.5) / size as f32);
        };
        Self::filled(team, &vocabulary, size, [&start, &|_, _| {}])
    }

    pub fn load(
        team: Team<'_>,
        SavedModel { size, vocabulary, words, contexts }: &SavedModel,
    ) -> Self {
        let [words, contexts] = [words, contexts].map(|all| {
            move |word: usize, vector: &mut [f32]| {
                vector.copy_from_slice(&all[word * size..][..*size])
            }
        });
        Self::filled(team, vocabulary, *size, [&words, &contexts])
    }

    fn filled(team: Team<'_>, vocabulary: &[[u64; 2]], size: usize, fills: [&Fill<'_>; 2]) -> Self {
        let parts = 1 << (vocabulary.len() / FEWEST_WORDS).clamp(1, MOST_PARTS).ilog2();
        let width = size.div_ceil(8);
        let [words, contexts] = fills.map(|fill| {
            let vectors = |part: usize| {
                let own = (part..vocabulary.len())
                    .step_by(parts)
                    .filter(|_| team.holder(part, parts) == team.index());
                let mut rows = vec![[0.0; 8]; own.clone().count() * width];
                own.zip(rows.chunks_mut(width))
                    .for_each(|(word, row)| fill(word, &mut row.as_flattened_mut()[..size]));
                rows
            };
            (0..parts).map(vectors).collect()
        });
        let (hashes, counts): (Vec<_>, _) =
            vocabulary.iter().map(|&[hash, count]| (hash, count)).unzip();
        Self {
            size,
            width,
            places: hashes.iter().copied().zip(0..).collect(),
            hashes,
            counts,
            words,
            contexts,
        }
    }

    /// The whole model on worker 0, and an empty one on the others.
    pub fn save(&self, team: Team<'_>) -> SavedModel {
        let hashes = if team.index() == 0 { &self.hashes[..] } else { &[] };
        let [words, contexts] = [&self.words, &self.contexts]
            .map(|parts| self.unpadded(&self.fetch(team, parts, hashes)));
        let vocabulary =
            hashes.iter().zip(&self.counts).map(|(&hash, &count)| [hash, count]).collect();
        SavedModel { size: self.size, vocabulary, words, contexts }
    }

    pub(super) fn parts(&self) -> usize {
        self.words.len()
    }

    pub(super) fn place(&self, hash: u64) -> Option<u32> {
        self.places.get(&hash).copied()
    }

    pub fn knows(&self, hash: u64) -> bool {
        self.places.contains_key(&hash)
    }

    /// The relative frequency of each word with one of `hashes`.
    pub fn shares(&self, hashes: &[u64]) -> Vec<f32> {
        let total = self.counts.iter().sum::<u64>() as f32;
        hashes
            .iter()
            .map(|&hash| self.place(hash).map_or(0.0, |at| self.counts[at as usize] as f32 / total))
            .collect()
    }

    /// The table for negative sampling in a part, in which each row appears in proportion to its probability.
    pub(super) fn noise(&self, part: usize) -> Vec<u32> {
        let draws = |(row, &count): (u32, &u64)| {
            std::iter::repeat_n(row, noise_weight(count).round() as usize)
        };
        (0..).zip(self.counts.iter().skip(part).step_by(self.parts())).flat_map(draws).collect()
    }

    /// The vectors of the words with `hashes`, one after the other. That of an unknown word is NaN. All workers call this.
    pub fn vectors(&self, team: Team<'_>, hashes: &[u64]) -> Vec<f32> {
        self.unpadded(&self.fetch(team, &self.words, hashes))
    }

    fn unpadded(&self, rows: &[Lanes]) -> Vec<f32> {
        rows.chunks(self.width).flat_map(|row| &row.as_flattened()[..self.size]).copied().collect()
    }

    fn fetch(&self, team: Team<'_>, parts: &[Vec<Lanes>], hashes: &[u64]) -> Vec<Lanes> {
        let holder = |word: u32| team.holder(word as usize % self.parts(), self.parts());
        let words = Vec::from_iter(hashes.iter().map(|&hash| self.place(hash)));
        let mut questions = vec![Vec::new(); team.size()];
        words.iter().flatten().for_each(|&word| questions[holder(word)].push(word));
        let row = |word: u32| {
            &parts[word as usize % self.parts()][word as usize / self.parts() * self.width..]
                [..self.width]
        };
        let questions = team.route(questions.into_iter().map(Column).enumerate());
        let answers = questions
            .into_iter()
            .map(|Column(words)| Column(words.into_iter().flat_map(row).copied().collect()));
        let answers: Vec<Column<Lanes>> = team.route(answers.enumerate());
        let mut answers = Vec::from_iter(answers.iter().map(|rows| rows.0.chunks(self.width)));
        let unknown = vec![[f32::NAN; 8]; self.width];
        words
            .into_iter()
            .flat_map(|word| word.and_then(|word| answers[holder(word)].next()).unwrap_or(&unknown))
            .copied()
            .collect()
    }

    /// A vector for each new word, which is given by its hash and the sentences that follow it. It is fitted as in training, but nothing
    /// else moves. It is NaN if no word near it is known. All workers call this.
    pub fn fold_in(
        &self,
        team: Team<'_>,
        new: &[(u64, Vec<Vec<u64>>)],
        seed: u64,
    ) -> Vec<Vec<f32>> {
        let near = |sentences: &[Vec<u64>]| -> Vec<(u64, usize)> {
            let windows =
                sentences.iter().flat_map(|sentence| sentence.iter().copied().zip(0..WINDOW));
            let mut near = Vec::from_iter(windows.filter(|&(hash, _)| self.knows(hash)));
            near.sort_unstable();
            near
        };
        let mut random = Random::new(seed, 0);
        let weights = self.counts.iter().filter(|_| !new.is_empty()).scan(0.0, |sum, &count| {
            *sum += noise_weight(count);
            Some(*sum)
        });
        let weights = Vec::from_iter(weights);
        let mut draw = |total: f64| {
            let point = random.unit() * total;
            self.hashes[weights.partition_point(|&sum| sum < point).min(weights.len() - 1)]
        };
        let noise = Vec::from_iter((0..FOLDING_NOISE).filter_map(|_| Some(draw(*weights.last()?))));
        let nears = Vec::from_iter(new.iter().map(|(_, sentences)| near(sentences)));
        let needed =
            distinct(nears.iter().flatten().map(|it| it.0).chain(noise.iter().copied()).collect());
        let contexts = self.fetch(team, &self.contexts, &needed);
        let start = |hash: u64| needed.partition_point(|&it| it < hash) * self.width;
        let corpus_size = self.counts.iter().sum();

        let fit = |((hash, _), near): (&(u64, _), &Vec<(u64, usize)>)| {
            let mut random = Random::new(mix(seed, *hash), 1);
            let mut own = vec![[if near.is_empty() { f32::NAN } else { 0.0 }; 8]; self.width];
            // As in training, a word counts less the farther and the more frequent it is.
            let chance = |&(hash, distance): &(u64, usize)| {
                let count = self.counts[self.places[&hash] as usize];
                chance_to_keep(count, corpus_size).min(1.0) * (WINDOW - distance) as f64
            };
            let sums = Vec::from_iter(near.iter().scan(0.0, |sum, it| {
                *sum += chance(it);
                Some(*sum)
            }));
            for (turn, total) in (0..FOLDING_STEPS).zip(sums.last().into_iter().cycle()) {
                let point = random.unit() * total;
                let context = near[sums.partition_point(|&sum| sum < point).min(near.len() - 1)].0;
                let starts: [_; 1 + NEGATIVES] = std::array::from_fn(|at| {
                    start(if at == 0 { context } else { noise[random.below(noise.len())] })
                });
                step::fold_in(
                    &mut own,
                    &contexts,
                    starts,
                    RATE * (1.0 - turn as f32 / FOLDING_STEPS as f32),
                );
            }
            own.as_flattened()[..self.size].to_vec()
        };
        new.iter().zip(&nears).map(fit).collect()
    }
}

/// How often a word is drawn as a negative sample: its count to the power of 3/4.
fn noise_weight(count: u64) -> f64 {
    (count as f64).sqrt().powi(3).sqrt()
}

/// Sets the vector of the word with this number.
type Fill<'a> = dyn Fn(usize, &mut [f32]) + 'a;
