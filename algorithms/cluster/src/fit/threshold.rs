//! Tells from the scores of sampled pairs which sources have duplicates, and where matches end.
//!
//! In a source without duplicates, an entity has at most one match. So the runner-up of a matched entity shows how the
//! best candidate of an unmatched one scores. That gives the false matches above any threshold, and the threshold with the best
//! expected F1. If all sources have duplicates, the threshold is the valley between the two modes of the scores.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::evidence::{Evidence, Node};
use super::{median, share};
use crate::record::{Weighting, combine};

/// A runner-up with this share of the best score looks like a duplicate, and a source has duplicates if the second share of
/// its sure matches have such a one.
const TWIN: f64 = 0.85;
const MANY_TWINS: f64 = 0.2;
/// Sources overlap if this share of the anchors have a match that scores at least a half.
const OVERLAP: f64 = 0.05;
/// The lowest threshold, in hundredths: without duplicates, and with them in some source.
const LOWEST: [usize; 2] = [25, 50];
const USUAL_VALLEY: f64 = 0.55;
/// Half of the pairs above a valley score at least this. A mode below it is of look-alikes, such as the members of a family.
const LIKELY: f64 = 0.55;
const BINS: usize = 40;

/// A threshold, with the pairs that are matches under it, and the best non-matches of their entities.
pub struct Cut {
    pub threshold: f64,
    pub matches: Vec<usize>,
    pub non_matches: Vec<usize>,
}

/// A pair, as seen from one end.
#[derive(Clone, Copy)]
struct Candidate {
    pair: usize,
    other: usize,
    score: f64,
}

/// The sampled pairs under one set of weights.
pub struct Ranking<'a> {
    evidence: &'a Evidence,
    /// Each pair with its score, the best first.
    pairs: Vec<(usize, f64)>,
    /// For each node and source, the candidates of the one in the other, the best first.
    candidates: BTreeMap<(usize, usize), Vec<Candidate>>,
}

/// An anchor's match in another source, and the one that it would have without that.
struct Outcome {
    best: Option<Candidate>,
    runner_up: Option<Candidate>,
    fallback: f64,
}

impl<'a> Ranking<'a> {
    pub fn new(evidence: &'a Evidence, weightings: &[Weighting]) -> Self {
        let scores = evidence
            .pairs
            .iter()
            .map(|pair| combine(weightings.iter().copied().zip(pair.fields.iter().copied())));
        let mut pairs =
            Vec::from_iter(scores.enumerate().filter_map(|(pair, score)| Some((pair, score?))));
        pairs.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut candidates = HashMap::<_, Vec<_>>::new();
        for &(pair, score) in &pairs {
            let [a, b] = evidence.pairs[pair].ends;
            for (near, other) in [(a, b), (b, a)] {
                candidates
                    .entry((near, evidence.nodes[other].source))
                    .or_default()
                    .push(Candidate { pair, other, score });
            }
        }
        Self { evidence, pairs, candidates: candidates.into_iter().collect() }
    }

    fn anchors(&self) -> impl Iterator<Item = (usize, usize)> {
        let nodes = self.evidence.nodes.iter().enumerate();
        nodes.filter(|(_, node)| node.is_anchor).map(|(at, &Node { source, .. })| (at, source))
    }

    fn of(&self, node: usize, source: usize) -> &[Candidate] {
        self.candidates.get(&(node, source)).map_or(&[], |list| list)
    }

    /// For each of `count` sources and for all others, whether it has duplicates.
    pub fn duplicates(&self, count: usize) -> Vec<bool> {
        let nodes = &self.evidence.nodes;
        if nodes.iter().all(|node| node.source == nodes[0].source) {
            return vec![true; count + 1];
        }
        let prefers =
            |it: &Candidate, node: usize| self.of(it.other, nodes[node].source)[0].other == node;
        let mut sure = 0;
        let mut flags = Vec::new();
        for source in 0..=count {
            let lists = self
                .anchors()
                .filter(|it| it.1 != source)
                .map(|(anchor, _)| (anchor, self.of(anchor, source)));
            let mut mutual = Vec::from_iter(
                lists.filter(|(anchor, list)| list.first().is_some_and(|it| prefers(it, *anchor))),
            );
            sure += mutual.iter().filter(|(_, list)| list[0].score >= 0.5).count();
            let usual =
                median(mutual.iter().map(|(_, list)| list[0].score).collect()).unwrap_or_default();
            mutual.retain(|(_, list)| list[0].score >= usual.max(0.5));
            let has_twin = |(anchor, list): &(usize, &[Candidate])| {
                list.get(1).is_some_and(|next| {
                    next.score >= TWIN * list[0].score && prefers(next, *anchor)
                })
            };
            flags.push(mutual.len() >= 5 && share(&mutual, has_twin) >= MANY_TWINS);
        }
        // Sources that are about different things cannot show each other's duplicates.
        let is_inside = |pair: usize| {
            self.evidence.pairs[pair]
                .ends
                .map(|end| nodes[end].source)
                .array_windows()
                .all(|[a, b]| a == b)
        };
        let inside = self.pairs.iter().filter(|it| is_inside(it.0)).map(|it| it.1);
        if (sure as f64) < OVERLAP * self.anchors().count() as f64 && valley(inside).is_some() {
            flags.fill(true);
        }
        flags
    }

    /// `None` if the scores show no matches. `sizes` are those of the sources.
    pub fn cut(&self, has_duplicates: &[bool], sizes: &[usize]) -> Option<Cut> {
        let flags = || self.evidence.nodes.iter().map(|node| has_duplicates[node.source]);
        let outcomes = self.outcomes(has_duplicates, sizes);
        if flags().all(|it| it) || outcomes.is_empty() {
            return self.cut_at_valley();
        }
        let threshold = best_threshold(&outcomes, LOWEST[usize::from(flags().any(|it| it))])?;
        // Unmatched entities can have closer look-alikes than matched ones, and then show as a mode of their own.
        let threshold = valley(outcomes.iter().map(Outcome::score))
            .map_or(threshold, |valley| valley.max(threshold));
        let matched = || outcomes.iter().filter(|it| it.score() >= threshold);
        Some(Cut {
            threshold,
            matches: matched().filter_map(|it| Some(it.best?.pair)).collect(),
            non_matches: matched().filter_map(|it| Some(it.runner_up?.pair)).collect(),
        })
    }

    fn cut_at_valley(&self) -> Option<Cut> {
        let threshold = valley(self.pairs.iter().map(|it| it.1))?;
        let mut cut = Cut { threshold, matches: Vec::new(), non_matches: Vec::new() };
        for (_, list) in
            self.candidates.iter().filter(|((node, _), _)| self.evidence.nodes[*node].is_anchor)
        {
            let (same, other) = list.split_at(list.partition_point(|it| it.score >= threshold));
            // An entity of a large cluster counts no more than one of a small cluster.
            if !same.is_empty() {
                cut.matches.extend([0, same.len() / 2, same.len() - 1].map(|at| same[at].pair));
                cut.non_matches.extend(other.first().map(|it| it.pair));
            }
        }
        Some(cut)
    }

    /// Matches the nodes greedily, and gives the outcome for each anchor in each source without duplicates. Of two such
    /// sources, the smaller looks at the larger.
    fn outcomes(&self, has_duplicates: &[bool], sizes: &[usize]) -> Vec<Outcome> {
        let source = |node: usize| self.evidence.nodes[node].source;
        let mut held = HashMap::<(usize, usize), Candidate>::new();
        for &(pair, score) in &self.pairs {
            let [a, b] = self.evidence.pairs[pair].ends;
            let is_taken = |near: usize, far: usize| {
                !has_duplicates[source(far)] && held.contains_key(&(near, source(far)))
            };
            if source(a) != source(b) && !is_taken(a, b) && !is_taken(b, a) {
                for (near, other) in [(a, b), (b, a)] {
                    held.entry((near, source(other))).or_insert(Candidate { pair, other, score });
                }
            }
        }
        let size = |source: usize| (sizes.get(source).copied().unwrap_or(0), source);
        let mut outcomes = Vec::new();
        for (anchor, own) in self.anchors() {
            let is_target = |&far: &usize| {
                far != own && !has_duplicates[far] && (has_duplicates[own] || size(own) < size(far))
            };
            for far in (0..sizes.len()).filter(is_target) {
                let best = held.get(&(anchor, far)).copied();
                let is_below = |it: &&Candidate| {
                    best.is_some_and(|best| it.pair != best.pair && it.score <= best.score)
                };
                let mut rest = self.of(anchor, far).iter().filter(is_below);
                let is_free = |it: &&Candidate| {
                    has_duplicates[own]
                        || held.get(&(it.other, own)).is_none_or(|rival| rival.score < it.score)
                };
                let runner_up = rest.clone().next().copied();
                outcomes.push(Outcome {
                    best,
                    runner_up,
                    fallback: rest.find(is_free).map_or(0.0, |it| it.score),
                });
            }
        }
        outcomes
    }
}

impl Outcome {
    fn score(&self) -> f64 {
        self.best.map_or(0.0, |it| it.score)
    }
}

/// The middle of the thresholds with the best expected F1.
fn best_threshold(outcomes: &[Outcome], lowest: usize) -> Option<f64> {
    let scores = Vec::from_iter(outcomes.iter().map(Outcome::score));
    let count =
        |test: &dyn Fn(f64) -> bool| scores.iter().filter(|&&score| test(score)).count() as f64;
    let mut threshold = median(scores.iter().copied().filter(|&score| score > 0.0).collect())?;
    for _ in 0..3 {
        let null = Vec::from_iter(
            outcomes.iter().filter(|it| it.score() >= threshold).map(|it| it.fallback),
        );
        // Storey's estimate: hardly any match scores below the median of the non-matches.
        let low = median(null.clone())?.max(0.05);
        let highest = null.iter().copied().fold(0.0, f64::max);
        let unmatched = (count(&|it| it <= low) / share(&null, |&it| it <= low))
            .min(count(&|it| it <= highest));
        let f1 = |threshold: f64| {
            let found = count(&|it| it >= threshold);
            let right = found - unmatched * share(&null, |&it| it >= threshold);
            (threshold, 2.0 * right / (found + scores.len() as f64 - unmatched).max(1.0))
        };
        let mut all = Vec::from_iter((lowest..90).map(|hundredths| f1(hundredths as f64 / 100.0)));
        let best = all.iter().map(|it| it.1).fold(f64::MIN, f64::max);
        all.retain(|it| it.1 >= best - 0.002);
        threshold = all.get(all.len() / 2)?.0;
    }
    Some(threshold)
}

/// The score from 0.3 to 0.9 that is rarest beside the peaks on either side of it, unless chance explains the dip.
/// Matches and non-matches may each have several modes, so a dip near the middle is preferred.
fn valley(scores: impl Iterator<Item = f64>) -> Option<f64> {
    let mut counts = [0.0; BINS];
    scores.for_each(|score| counts[((score * BINS as f64) as usize).min(BINS - 1)] += 1.0);
    let near = |bin: usize, step: usize| counts[(bin + step).saturating_sub(2).min(BINS - 1)];
    let smooth: [f64; BINS] = std::array::from_fn(|bin| {
        (0..)
            .zip([1.0, 2.0, 3.0, 2.0, 1.0])
            .map(|(step, weight)| weight * near(bin, step))
            .sum::<f64>()
            / 3.0
    });
    let depth = |bin: usize| {
        let [left, right] =
            [&smooth[..bin], &smooth[bin..]].map(|side| side.iter().copied().fold(0.0, f64::max));
        let (peak, here) = (left.min(right), smooth[bin]);
        let [above, likely] =
            [bin, (LIKELY * BINS as f64) as usize].map(|from| counts[from..].iter().sum::<f64>());
        let is_clear =
            peak - here > 3.0 * (peak + here).sqrt() && peak >= 1.5 * here && 2.0 * likely >= above;
        let offset = ((bin as f64 + 0.5) / BINS as f64 - USUAL_VALLEY) / 0.15;
        is_clear
            .then_some((bin, ((peak + 1.0) / (here + 1.0)).ln() * (-offset * offset / 2.0).exp()))
    };
    let best = (BINS * 3 / 10..BINS * 9 / 10).filter_map(depth).max_by(|a, b| a.1.total_cmp(&b.1));
    best.map(|(bin, _)| (bin as f64 + 0.5) / BINS as f64)
}
