//! Random steps that are stable under updates. Each candidate edge gets a pseudo-random key, hashed
//! from the seed, the walk, the step number and the text of its predicate and far endpoint. The
//! edge with the smallest key wins. A change to an edge therefore affects only the walks in which
//! that edge wins or used to win, and the result equals that of a run from scratch. A hub has a
//! [lottery](super::lottery) of several stages.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, hash};
use tripletide_engine::distinct;
use tripletide_engine::operator::{Changes, TripleIndex};

use super::Edge;
use crate::bag::to_owners;
use crate::random::{mix, unit};

/// Which term of an edge determines its sampling weight.
#[derive(Clone, Copy, PartialEq)]
pub enum Weigh {
    Nothing,
    Predicate,
    End,
}

/// The settings and weights for random walks.
pub struct Sampling {
    walks: usize,
    by: Weigh,
    /// The quantised weights (see [`Self::grade`]) of the terms that this worker owns.
    grades: HashMap<TermId, i16>,
    /// The previous grades of the terms whose grade has changed in this epoch.
    former: HashMap<TermId, i16>,
}

/// For each term needed at one level: the hash of its text, and its previous and current weights.
pub struct Choices {
    by: Weigh,
    terms: HashMap<TermId, (u64, [f32; 2])>,
}

impl Sampling {
    /// Samples `walks` walks from each entity.
    pub fn new(walks: usize, by: Weigh) -> Self {
        Self { walks, by, grades: HashMap::new(), former: HashMap::new() }
    }

    /// Quantises a weight to a power of √2, and returns the exponent. Most updates leave that
    /// unchanged. The offset keeps the bucket boundaries away from round numbers, so that rounding
    /// error in a sum does not change the bucket.
    pub fn grade(weight: f64) -> i16 {
        (2.0 * weight.log2() + 0.437).floor() as i16
    }

    /// Applies changes to the grades, and remembers the previous grades until the epoch ends.
    pub async fn regrade(
        &mut self,
        comm: &Communicator,
        triple_index: &TripleIndex,
        changes: Changes<(TermId, i16)>,
    ) {
        let mut changes = to_owners(comm, triple_index.partition(), changes).await;
        changes.sort_by_key(|(_, diff)| *diff);
        for ((term, grade), diff) in changes {
            let old =
                if diff > 0 { self.grades.insert(term, grade) } else { self.grades.remove(&term) };
            self.former.entry(term).or_insert(old.unwrap_or(0));
        }
    }

    pub(super) fn has_new_weights(&self) -> bool {
        !self.former.is_empty()
    }

    pub(super) fn forget_old_weights(&mut self) {
        self.former.clear();
    }

    pub(super) fn walks(&self) -> usize {
        self.walks
    }

    /// One seed for each walk from `entity`.
    pub(super) fn walk_seed(&self, entity: &[u8], seed: u64) -> Vec<u64> {
        let own = mix(seed, hash(entity));
        (0..self.walks as u64).map(|walk| mix(own, walk)).collect()
    }

    /// Fetches the hashes and weights of the terms of `edges` from their owners.
    pub(super) async fn prepare(
        &self,
        comm: &Communicator,
        triple_index: &TripleIndex,
        edges: impl Iterator<Item = Edge>,
    ) -> Choices {
        let terms = distinct(edges.flat_map(|edge| [edge.predicate, edge.end]).collect());
        let answer = |term| {
            let now = self.grades.get(&term).copied().unwrap_or(0);
            let weights = [self.former.get(&term).copied().unwrap_or(now), now]
                .map(|grade| (f32::from(grade) / 2.0).exp2());
            (hash(&triple_index.dictionary().text(term)), weights)
        };
        let answers = comm.ask(&terms, |&term| triple_index.partition().owner(term), answer).await;
        Choices { by: self.by, terms: terms.into_iter().zip(answers).collect() }
    }
}

impl Choices {
    /// Attaches hashes and weights to `edges`: the previous weights if `is_old`, otherwise the
    /// current ones.
    pub fn candidates(&self, edges: &[Edge], is_old: bool) -> Vec<DrawnEdge> {
        let lot = |&edge: &Edge| {
            let [predicate, end] = [edge.predicate, edge.end].map(|term| self.terms[&term]);
            let weights = match self.by {
                Weigh::Nothing => None,
                Weigh::Predicate => Some(predicate.1),
                Weigh::End => Some(end.1),
            };
            let hash = predicate.0.rotate_left(17 + u32::from(edge.is_up)) ^ end.0;
            DrawnEdge { edge, hash, weight: weights.map(|weights| weights[usize::from(!is_old)]) }
        };
        edges.iter().map(lot).collect()
    }
}

/// A candidate edge, with the hash and weight needed to compute its random key.
#[derive(Clone, Copy, PartialEq)]
pub struct DrawnEdge {
    pub edge: Edge,
    pub hash: u64,
    weight: Option<f32>,
}

impl DrawnEdge {
    pub fn weight(&self) -> f64 {
        self.weight.map_or(1.0, f64::from)
    }

    /// The random key of this edge for one step of one walk. With weights, the key is an
    /// exponential variate divided by the weight, so the chance of having the smallest key is
    /// proportional to the weight.
    #[inline]
    pub fn draw(&self, walk_seed: u64, level: usize) -> u64 {
        let bits = mix(walk_seed.wrapping_add(level as u64), self.hash);
        self.weight.map_or(bits, |weight| (-unit(bits).ln() / f64::from(weight)).to_bits())
    }
}
