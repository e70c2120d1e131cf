//! Word2Vec's skip-gram with negative sampling (Mikolov et al.), on all workers and with the same result on any.
//!
//! The vocabulary is dealt into *parts*, whose number depends only on its size, and each worker holds the vectors of some parts.
//! A round turns a slice of the corpus into pairs, and sorts those by the parts of their word and their context. It then has a
//! step for each part, in which every part of words meets another part of contexts. No two workers touch one vector, so there is no race.

mod model;
mod step;

pub use model::{Model, SavedModel};

use hashbrown::HashMap;
use tripletide_engine::WorkerContext;
use tripletide_engine::comm::{Column, ExchangeData};

use crate::random::{Random, mix};
use step::Lanes;

const WINDOW: usize = 5;
const RATE: f32 = 0.04;
/// A small corpus is repeated until training has seen about this many words.
const WORDS: usize = 300_000;
/// The minimum and maximum number of passes over the corpus.
const PASSES: [usize; 2] = [5, 40];
/// A pass has at least this many rounds. A round has at most about this many words, or eight for each in the vocabulary.
const FEWEST_ROUNDS: usize = 8;
const ROUND: usize = 1 << 18;

/// The workers that train together: all of a run, or just the calling thread.
#[derive(Clone, Copy)]
pub struct Team<'a>(pub Option<&'a WorkerContext>);

impl Team<'_> {
    fn index(self) -> usize {
        self.0.map_or(0, |context| context.comm().index())
    }

    fn size(self) -> usize {
        self.0.map_or(1, |context| context.comm().peers())
    }

    /// Sends each item to its worker, and returns what arrives, by sender.
    fn route<T: ExchangeData>(self, items: impl IntoIterator<Item = (usize, T)>) -> Vec<T> {
        let mut outgoing = Vec::from_iter((0..self.size()).map(|_| Vec::new()));
        items.into_iter().for_each(|(worker, item)| outgoing[worker].push(item));
        let incoming = match self.0 {
            Some(context) => context.wait(context.comm().all_to_all(outgoing)),
            None => outgoing,
        };
        incoming.into_iter().flatten().collect()
    }

    /// The worker that holds one of `count` parts.
    fn holder(self, part: usize, count: usize) -> usize {
        part * self.size().min(count) / count
    }
}

/// One worker's sentences. A word is its place among the `hashes`.
#[derive(Default)]
pub struct Corpus {
    pub hashes: Vec<u64>,
    /// Each sentence is preceded by its length.
    words: Vec<u32>,
}

/// The sentences in `words`, each of which is preceded by its length.
fn sentences(mut words: &[u32]) -> impl Iterator<Item = &[u32]> {
    std::iter::from_fn(move || {
        let length = *words.split_off_first()?;
        words.split_off(..length as usize)
    })
}

impl Corpus {
    /// Adds a sentence, unless it has only one word.
    pub fn push(&mut self, sentence: &[u32]) {
        if sentence.len() > 1 {
            self.words.push(sentence.len() as u32);
            self.words.extend_from_slice(sentence);
        }
    }

    pub fn sentences(&self) -> impl Iterator<Item = &[u32]> {
        sentences(&self.words)
    }

    /// Whether training passes over it only the least number of times.
    pub fn is_large(words: usize) -> bool {
        words > WORDS / PASSES[0]
    }

    /// Trains a vector of `size` dimensions for each word of the corpora of all workers.
    pub fn train(self, team: Team<'_>, size: usize, seed: u64) -> Model {
        let mut model = Model::new(team, self.vocabulary(team), size, seed);
        let total = model.counts.iter().sum::<u64>() as usize;
        let shards = self.into_shards(team, &model, seed);
        let keeps = model.counts.iter().map(|&count| chance_to_keep(count, total as u64) as f32);
        let keeps = Vec::from_iter(keeps.take_while(|&keep| keep < 1.0));
        let noise = Vec::from_iter((0..model.parts()).map(|part| model.noise(part)));
        let passes = (WORDS / total.max(1)).clamp(PASSES[0], PASSES[1]);
        let rounds = (total / ROUND.max(8 * model.counts.len())).max(FEWEST_ROUNDS);
        for turn in (0..passes * rounds).filter(|_| total > 0) {
            let seed = mix(seed, turn as u64);
            let mut outgoing = Vec::new();
            for Shard { number, words, ends } in &shards {
                let [start, end] =
                    [0, 1].map(|next| ends[(turn % rounds + next) * (ends.len() - 1) / rounds]);
                let buckets = pairs(
                    &words[start..end],
                    model.parts(),
                    &keeps,
                    &mut Random::new(seed, *number as u64),
                );
                let parcel = |(bucket, pairs)| {
                    (
                        team.holder(bucket / model.parts(), model.parts()),
                        (bucket, *number, Column(pairs)),
                    )
                };
                outgoing.extend(
                    buckets.into_iter().enumerate().filter(|it| !it.1.is_empty()).map(parcel),
                );
            }
            let mut buckets = team.route(outgoing);
            buckets.sort_unstable_by_key(|(bucket, shard, _)| (*bucket, *shard));
            let rate = RATE * (1.0 - (turn as f32 + 0.5) / (passes * rounds) as f32);
            round(team, &mut model, &buckets, &noise, (rate, seed));
        }
        model
    }

    /// The hash and the count of each word of all workers, the most frequent first.
    fn vocabulary(&self, team: Team<'_>) -> Vec<[u64; 2]> {
        let mut own = Vec::from_iter(self.hashes.iter().map(|&hash| [hash, 0]));
        self.sentences().flatten().for_each(|&word| own[word as usize][1] += 1);
        own.retain(|[_, count]| *count > 0);
        let mut counts = HashMap::<u64, u64>::new();
        for Column(list) in team.route((0..team.size()).map(|worker| (worker, Column(own.clone()))))
        {
            list.into_iter().for_each(|[hash, count]| *counts.entry(hash).or_default() += count);
        }
        let mut all = Vec::from_iter(counts.into_iter().map(|(hash, count)| [hash, count]));
        all.sort_unstable_by_key(|&[hash, count]| (std::cmp::Reverse(count), hash));
        all
    }

    /// Deals the sentences into as many shards as `model` has parts, in a random order that depends only on their words.
    fn into_shards(self, team: Team<'_>, model: &Model, seed: u64) -> Vec<Shard> {
        let count = model.parts();
        let places =
            Vec::from_iter(self.hashes.iter().map(|&hash| model.place(hash).unwrap_or_default()));
        let hash = |sentence: &[u32]| {
            xxhash_rust::xxh3::xxh3_64_with_seed(bytemuck::cast_slice(sentence), seed)
        };
        let mut dealt = vec![Vec::new(); count];
        let mut renamed = Vec::new();
        for sentence in self.sentences() {
            renamed.clear();
            renamed.extend(sentence.iter().map(|&word| places[word as usize]));
            let shard = &mut dealt[hash(&renamed) as usize % count];
            shard.push(renamed.len() as u32);
            shard.extend_from_slice(&renamed);
        }
        let mut arrived = team.route(
            dealt
                .into_iter()
                .enumerate()
                .map(|(shard, words)| (team.holder(shard, count), (shard, Column(words)))),
        );
        arrived.sort_by_key(|(shard, _)| *shard);
        let shard = |lists: &[(usize, Column<u32>)]| {
            let mut all = Vec::from_iter(
                lists.iter().flat_map(|(_, words)| sentences(&words.0)).map(|it| (hash(it), it)),
            );
            all.sort_unstable_by_key(|(hash, _)| *hash);
            // This parts the copies of a sentence.
            Random::new(seed, lists[0].0 as u64).shuffle(&mut all);
            let mut shard = Shard { number: lists[0].0, words: Vec::new(), ends: vec![0] };
            for (_, sentence) in all {
                shard.words.push(sentence.len() as u32);
                shard.words.extend_from_slice(sentence);
                shard.ends.push(shard.words.len());
            }
            shard
        };
        arrived.chunk_by(|a, b| a.0 == b.0).map(shard).collect()
    }
}

/// Word2Vec's subsampling of frequent words, such as predicates. It is 1 or more for a word that is always kept.
fn chance_to_keep(count: u64, corpus_size: u64) -> f64 {
    let share = (1e-3 * corpus_size as f64).max(20.0) / count as f64;
    share.sqrt() + share
}

struct Shard {
    number: usize,
    words: Vec<u32>,
    /// 0, and the end of each sentence.
    ends: Vec<usize>,
}

/// The pairs of rows in `words`, in a bucket for each part of words and each part of contexts. `keeps` are the chances of
/// the most frequent words to be kept.
fn pairs(words: &[u32], parts: usize, keeps: &[f32], random: &mut Random) -> Vec<Vec<[u32; 2]>> {
    let shift = parts.trailing_zeros();
    let part = |word: u32| word as usize & (parts - 1);
    let mut buckets = Vec::from_iter(
        (0..parts * parts).map(|_| Vec::with_capacity(3 * words.len() / parts / parts)),
    );
    let mut kept = Vec::new();
    for sentence in sentences(words) {
        kept.clear();
        kept.extend(sentence.iter().filter(|&&word| {
            keeps.get(word as usize).is_none_or(|&keep| (random.unit() as f32) < keep)
        }));
        for (at, &word) in kept.iter().enumerate() {
            let reach = 1 + random.below(WINDOW);
            for &context in
                kept[at.saturating_sub(reach)..at].iter().chain(kept[at + 1..].iter().take(reach))
            {
                buckets[part(word) << shift | part(context)]
                    .push([word >> shift, context >> shift]);
            }
        }
    }
    buckets
}

/// Trains on the own `buckets`, each with its number and its shard. The contexts travel from worker to worker, and back.
fn round(
    team: Team<'_>,
    model: &mut Model,
    buckets: &[(usize, usize, Column<[u32; 2]>)],
    noise: &[Vec<u32>],
    (rate, seed): (f32, u64),
) {
    let parts = model.parts();
    let own = Vec::from_iter((0..parts).filter(|&part| team.holder(part, parts) == team.index()));
    for step in 0..parts {
        for &part in &own {
            let bucket = part * parts + (part ^ step);
            let mut random = Random::new(seed, (parts + bucket) as u64);
            for (_, _, pairs) in buckets[buckets.partition_point(|it| it.0 < bucket)..]
                .iter()
                .take_while(|it| it.0 == bucket)
            {
                let vectors = [&mut model.words[part][..], &mut model.contexts[part ^ step][..]];
                step::train(
                    vectors,
                    model.width,
                    &pairs.0,
                    (&noise[part ^ step], &mut random),
                    rate,
                );
            }
        }
        let next_holder = |context: usize| team.holder(context ^ ((step + 1) % parts), parts);
        if (0..parts).any(|context| next_holder(context) != team.holder(context ^ step, parts)) {
            let leaving = own
                .iter()
                .map(|part| part ^ step)
                .map(|it| (next_holder(it), (it, Column(std::mem::take(&mut model.contexts[it])))));
            let arrived: Vec<(usize, Column<Lanes>)> = team.route(leaving);
            arrived
                .into_iter()
                .for_each(|(context, Column(vectors))| model.contexts[context] = vectors);
        }
    }
}
