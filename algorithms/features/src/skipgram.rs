//! Word2Vec's skip-gram with negative sampling (Mikolov et al.). One thread, so that a seed fixes the result.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use crate::random::Random;

const WINDOW: usize = 5;
const NEGATIVES: usize = 5;
const RATE: f32 = 0.04;
/// A small corpus is read until this many words have passed, but 5 to 40 times.
const WORDS: usize = 300_000;

#[derive(Default)]
pub struct Corpus {
    numbers: HashMap<String, u32>,
    words: Vec<u32>,
    sentences: Vec<std::ops::Range<usize>>,
}

impl Corpus {
    pub fn push<'w>(&mut self, sentence: impl Iterator<Item = &'w str>) {
        let start = self.words.len();
        for word in sentence {
            let next = self.numbers.len() as u32;
            self.words.push(*self.numbers.entry_ref(word).or_insert(next));
        }
        self.sentences.push(start..self.words.len());
    }

    /// How much of the corpus each word is.
    pub fn shares(&self) -> HashMap<String, f32> {
        let counts = self.counts();
        self.numbers
            .iter()
            .map(|(word, &number)| {
                (word.clone(), counts[number as usize] as f32 / self.words.len() as f32)
            })
            .collect()
    }

    fn counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.numbers.len()];
        self.words.iter().for_each(|&word| counts[word as usize] += 1.0);
        counts
    }

    /// A vector of `size` numbers for each word.
    pub fn train(mut self, size: usize, seed: u64) -> BTreeMap<String, Vec<f32>> {
        let (mut random, counts) = (Random::new(seed, 0), self.counts());
        let noise = (0..)
            .zip(&counts)
            .flat_map(|(word, count)| std::iter::repeat_n(word, count.powf(0.75).round() as usize));
        let noise: Vec<u32> = noise.collect();
        // Frequent words, such as predicates, are mostly left out.
        let keeps: Vec<f64> = counts
            .iter()
            .map(|count| (1e-3 * self.words.len() as f64).max(20.0) / count)
            .map(|share| share.sqrt() + share)
            .collect();
        let mut inner: Vec<f32> =
            (0..counts.len() * size).map(|_| (random.unit() as f32 - 0.5) / size as f32).collect();
        let (mut outer, mut step, mut kept) =
            (vec![0.0f32; inner.len()], vec![0.0f32; size], Vec::new());
        let passes = (WORDS / self.words.len().max(1)).clamp(5, 40);
        for pass in 0..passes {
            random.shuffle(&mut self.sentences);
            for (number, sentence) in self.sentences.iter().enumerate() {
                let rate = RATE
                    * (1.0
                        - (pass as f32 + number as f32 / self.sentences.len() as f32)
                            / passes as f32)
                        .max(1e-3);
                kept.clear();
                kept.extend(
                    self.words[sentence.clone()]
                        .iter()
                        .filter(|&&word| random.unit() < keeps[word as usize]),
                );
                for (at, &word) in kept.iter().enumerate() {
                    let (reach, own) =
                        (1 + random.below(WINDOW), &mut inner[word as usize * size..][..size]);
                    for near in (at.saturating_sub(reach)..kept.len().min(at + reach + 1))
                        .filter(|&near| near != at)
                    {
                        step.fill(0.0);
                        for draw in 0..=NEGATIVES {
                            let other: u32 = if draw == 0 {
                                kept[near]
                            } else {
                                noise[random.below(noise.len())]
                            };
                            let theirs = &mut outer[other as usize * size..][..size];
                            let error = rate
                                * (f32::from(other == kept[near])
                                    - 1.0 / (1.0 + (-dot(own, theirs)).exp()));
                            for ((step, theirs), own) in step.iter_mut().zip(theirs).zip(&*own) {
                                (*step, *theirs) = (*step + error * *theirs, *theirs + error * own);
                            }
                        }
                        own.iter_mut().zip(&step).for_each(|(own, step)| *own += step);
                    }
                }
            }
        }
        self.numbers
            .into_iter()
            .map(|(word, number)| (word, inner[number as usize * size..][..size].into()))
            .collect()
    }
}

/// Eight sums side by side, which the compiler turns into vector instructions.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (((a, a_rest), (b, b_rest)), mut sums) =
        ((a.as_chunks::<8>(), b.as_chunks::<8>()), [0.0; 8]);
    a.iter().zip(b).for_each(|(a, b)| (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]));
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(a, b)| a * b)).sum()
}
