//! Term ids, and which worker owns which.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// The id of a term, which represents it in the index and the dataflow.
///
/// Ids depend on the number of workers and on the order of loading, and the id of a term that has
/// left the graph is reused. Compare ids to group and to join, but never to choose a result. The
/// size and bit layout of an id may change in a later release.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize,
)]
#[repr(transparent)]
pub struct TermId(u32);

impl TermId {
    /// A sentinel for a missing term.
    pub const NONE: Self = Self(u32::MAX);
    /// The id that sorts first, as [`Self::NONE`] sorts last.
    pub(crate) const LEAST: Self = Self(0);

    /// Whether the term is a literal or a triple term.
    #[inline]
    pub fn is_literal(self) -> bool {
        self.0 & 1 == 1
    }

    /// A collision-free hash of the id: it looks random, and differs for every term of the graph.
    #[inline]
    pub fn scrambled(self) -> u32 {
        // The finalizer of MurmurHash3, a bijection.
        let x = self.0.wrapping_add(0x9e37_79b9);
        let x = (x ^ (x >> 16)).wrapping_mul(0x85eb_ca6b);
        let x = (x ^ (x >> 13)).wrapping_mul(0xc2b2_ae35);
        x ^ (x >> 16)
    }

    #[inline]
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    #[inline]
    pub(crate) fn from_bits(bits: u32) -> Self {
        Self(bits)
    }
}

/// How terms are partitioned among the workers, and which worker this is.
///
/// From most to least significant, the bits of an id hold the term's ordinal, its owner, and
/// whether it is a literal.
#[derive(Clone, Copy, Debug)]
pub struct Partition {
    index: u32,
    peers: u32,
    owner_bits: u32,
}

impl Partition {
    pub(crate) fn new(index: usize, peers: usize) -> Self {
        let owner_bits = peers.next_power_of_two().trailing_zeros();
        Self { index: index as u32, peers: peers as u32, owner_bits }
    }

    /// This worker's index.
    #[inline]
    pub fn index(self) -> usize {
        self.index as usize
    }

    /// The worker that owns `term`.
    #[inline]
    pub fn owner(self, term: TermId) -> usize {
        ((term.0 >> 1) & ((1 << self.owner_bits) - 1)) as usize
    }

    /// Whether this worker owns `term`.
    #[inline]
    pub fn owns(self, term: TermId) -> bool {
        self.owner(term) == self.index()
    }

    /// The ordinal of `term`: its dense index among the terms of its owner.
    #[inline]
    pub fn ordinal(self, term: TermId) -> usize {
        (term.0 >> (self.owner_bits + 1)) as usize
    }

    /// The worker that owns keys with this `hash`. Only the high 32 bits are used, which leaves the
    /// low 32 bits to hash tables.
    #[inline]
    pub fn owner_of(self, hash: u64) -> usize {
        (((hash >> 32) * u64::from(self.peers)) >> 32) as usize
    }

    #[inline]
    pub(crate) fn id(self, owner: usize, ordinal: usize, literal: bool) -> TermId {
        TermId((((ordinal as u32) << self.owner_bits | owner as u32) << 1) | u32::from(literal))
    }

    /// How many terms one worker can own.
    pub(crate) fn capacity(self) -> usize {
        (1 << (31 - self.owner_bits)) - 1
    }
}
