//! Publishes the values of a summed program: scaled, and only when they have moved enough.
//!
//! The plain rule: after each epoch, publish every scaled value that differs from its last
//! published value by more than the tolerance. But any change moves the scale factor, and with it
//! every value. To avoid scanning all values, each block of vertices records the range of scale
//! factors for which its published values stay within the tolerance.

use serde::{Deserialize, Serialize};

use crate::comm::Communicator;
use crate::dictionary::TermId;
use crate::operator::{self, Changes, GraphIndex};
use crate::{Collection, Float, Graph, Publish};

/// What the values of a summed program add up to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scale {
    /// 1, as in NetworkX and igraph
    #[default]
    One,
    /// The number of vertices, as in GraphX
    Vertices,
    /// Nothing in particular: unscaled, so that a rank does not move when the graph grows elsewhere
    Raw,
}

/// The threshold for catastrophic cancellation: a sum that has shrunk by this factor from its peak
/// may be mostly rounding error.
pub(super) const CANCELLATION_RATIO: f64 = 1e6;
/// The number of vertices that share one range of scale factors.
const BLOCK: usize = 256;
const ANY_FACTOR: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);
const NO_FACTOR: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

#[derive(Clone, Copy)]
struct Entry {
    vertex: TermId,
    value: f64,
    /// The last published value, or NaN if the vertex has not been published yet.
    shown: f64,
}

const ABSENT: Entry = Entry { vertex: TermId::NONE, value: 0.0, shown: f64::NAN };

/// Whether two values differ by more than `share` of the smaller one.
#[inline]
pub fn has_moved(old: f64, new: f64, share: f64) -> bool {
    let distance = (new - old).abs();
    old != new && (!distance.is_finite() || distance > share * old.abs().min(new.abs()))
}

/// Scales the output of a summed program that ran untuned, as a general program.
pub(super) fn rescale<'scope>(
    graph: &Graph<'scope>,
    values: Collection<'scope, (TermId, Float)>,
    scale: Option<Scale>,
    tolerance: f64,
) -> Collection<'scope, (TermId, Float)> {
    let mut scaled = Scaled::new(GraphIndex::of(graph), scale, tolerance);
    operator::after(graph, values, "Scale", async move |comm, changes| {
        let new = changes.into_iter().filter(|(_, diff)| *diff > 0);
        scaled.update(comm, new.map(|((vertex, value), _)| (vertex, value.0))).await
    })
}

/// The unscaled and the last published values of one worker's vertices.
pub(crate) struct Scaled {
    index: GraphIndex,
    scale: Option<Scale>,
    tolerance: f64,
    /// Indexed by the ordinal of the vertex's term.
    entries: Vec<Entry>,
    /// For each block, the range of scale factors for which its published values are still valid.
    factors: Vec<(f64, f64)>,
    /// The running sum of the values. `updates` counts the updates since the sum was last
    /// recomputed, each of which adds rounding error, and `peak` is its largest magnitude since
    /// then.
    total: f64,
    updates: usize,
    peak: f64,
    /// The scale factor of the last epoch that has published values.
    factor: f64,
    /// Set by [`Self::hold_back`].
    min_change: Option<f64>,
    /// Set by [`Self::start_over`], until the next epoch.
    printed: Option<(Vec<f64>, f64)>,
}

impl Scaled {
    /// From now on, publishes a value only once it has moved by more than the share `min_change`, even in an
    /// epoch that asks for exact values. Readers get those from [`Self::current`].
    pub(crate) fn hold_back(&mut self, min_change: f64) {
        if self.min_change.is_none() {
            self.start_over(Vec::new(), 0.0);
        }
        self.min_change = Some(self.min_change.map_or(min_change, |old| old.min(min_change)));
        self.factors.fill(NO_FACTOR);
    }

    /// Has the next epoch publish every value anew: as it is in `printed` if it is within the share
    /// `slack` of that, and otherwise exactly. `printed` is indexed by ordinal, and has NaN for no value.
    pub(crate) fn start_over(&mut self, printed: Vec<f64>, slack: f64) {
        self.printed = Some((printed, slack));
    }

    /// Whether [`Self::hold_back`] has been called.
    pub(crate) fn is_held_back(&self) -> bool {
        self.min_change.is_some()
    }

    /// Frees the values of a program that has ended, unless its table still reads them.
    pub(super) fn end(&mut self) {
        if !self.is_held_back() {
            self.entries = Vec::new();
        }
    }

    /// The exact value of a `vertex` of this worker.
    pub(crate) fn current(&self, vertex: TermId) -> f64 {
        self.entries[self.index.partition().ordinal(vertex)].value * self.factor
    }

    pub(super) fn new(index: GraphIndex, scale: Option<Scale>, tolerance: f64) -> Self {
        Self {
            index,
            scale,
            tolerance,
            entries: Vec::new(),
            factors: Vec::new(),
            total: 0.0,
            updates: 0,
            peak: 0.0,
            factor: 1.0,
            min_change: None,
            printed: None,
        }
    }

    /// Applies the `values` that changed in this epoch, and returns the changes to publish.
    pub(super) async fn update(
        &mut self,
        comm: &Communicator,
        values: impl Iterator<Item = (TermId, f64)>,
    ) -> Changes<(TermId, Float)> {
        let index = self.index.clone();
        let csr = index.csr();
        let is_deferred = index.publish() == Publish::Later && !self.is_held_back();
        let printed = self.printed.take();
        let exact =
            printed.is_some() || (index.publish() == Publish::Exact && !self.is_held_back());
        let partition = csr.local_ids().partition();
        let mut changes = Vec::new();
        for &vertex in csr.vanished() {
            let old = std::mem::replace(&mut self.entries[partition.ordinal(vertex)], ABSENT);
            self.total -= old.value;
            if !old.shown.is_nan() {
                changes.push(((vertex, old.shown.into()), -1));
            }
        }
        let blocks = self.factors.len().max(csr.local_ids().ordinal_bound().div_ceil(BLOCK));
        self.factors.resize(blocks, ANY_FACTOR);
        self.entries.resize(blocks * BLOCK, ABSENT);
        let mut changed = Vec::new();
        self.updates += csr.vanished().len();
        for (vertex, value) in values {
            let ordinal = partition.ordinal(vertex);
            let entry = &mut self.entries[ordinal];
            (self.total, self.updates) = (self.total + (value - entry.value), self.updates + 1);
            entry.vertex = vertex;
            entry.value = value;
            if exact || is_deferred {
                self.factors[ordinal / BLOCK] = NO_FACTOR
            } else {
                changed.push(ordinal)
            }
        }
        let lost_precision = self.peak > CANCELLATION_RATIO * self.total.abs();
        if exact || lost_precision || self.updates >= csr.local_ids().vertex_count() {
            self.total = self.entries.iter().map(|entry| entry.value).sum();
            self.updates = 0;
            self.peak = 0.0;
        }
        self.peak = self.peak.max(self.total.abs());

        let [total] = comm.all_reduce([self.total]).await;
        if !total.is_finite() {
            index.fail("the values of a summed program grow without bound or are no numbers; lower its gain, and divide by no 0".into());
        }
        if is_deferred {
            return changes;
        }
        self.factor = match self.scale {
            Some(Scale::One) if total != 0.0 => 1.0 / total,
            Some(Scale::Vertices) if total != 0.0 => csr.vertex_count() as f64 / total,
            _ => 1.0,
        };
        changes.reserve(if exact { csr.local_ids().vertex_count() } else { 0 });
        let printed = printed.as_ref();
        for ordinal in changed {
            self.review(ordinal, exact, printed, &mut changes);
        }
        for block in 0..self.factors.len() {
            let (low, high) = self.factors[block];
            if exact || self.factor < low || self.factor > high {
                self.factors[block] = ANY_FACTOR;
                for ordinal in block * BLOCK..(block + 1) * BLOCK {
                    self.review(ordinal, exact, printed, &mut changes);
                }
            }
        }
        changes
    }

    /// Publishes one value if it has moved, and narrows its block's range of factors.
    #[inline]
    fn review(
        &mut self,
        ordinal: usize,
        exact: bool,
        printed: Option<&(Vec<f64>, f64)>,
        changes: &mut Changes<(TermId, Float)>,
    ) {
        let Entry { vertex, value, shown } = &mut self.entries[ordinal];
        if *vertex == TermId::NONE {
            return;
        }
        let share = self.min_change.unwrap_or(self.tolerance);
        let now = *value * self.factor;
        let near = |(printed, slack): &(Vec<f64>, f64)| {
            printed.get(ordinal).copied().filter(|&old| !has_moved(old, now, *slack))
        };
        let now = printed.and_then(near).unwrap_or(now);
        if shown.is_nan() || has_moved(*shown, now, if exact { 0.0 } else { share }) {
            if !shown.is_nan() {
                changes.push(((*vertex, Float::from(*shown)), -1));
            }
            changes.push(((*vertex, now.into()), 1));
            *shown = now;
        }
        if *value != 0.0 {
            let centre = *shown / *value;
            let (low, high) = &mut self.factors[ordinal / BLOCK];
            let ends = [centre / (1.0 + share), centre * (1.0 + share)];
            *low = low.max(ends[0].min(ends[1]));
            *high = high.min(ends[0].max(ends[1]));
        }
    }
}
