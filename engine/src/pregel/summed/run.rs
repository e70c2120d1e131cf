//! The state of a summed program on one worker, and its incremental update by pushing deltas.

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::{Pod, Zeroable};

use super::Summed;
use super::largest::Largest;
use crate::checkpoint::{Resumable, Values};
use crate::comm::Communicator;
use crate::dictionary::{Dictionary, TermId};
use crate::graph::{Bitmap, Csr, LocalId, zeroes};
use crate::operator::{Changes, GraphIndex};
use crate::pregel::outcome::{Ending, Reporter};
use crate::pregel::scaling::{CANCELLATION_RATIO, Scaled};
use crate::pregel::weights::WeightTable;
use crate::pregel::{Settings, TUNED_CAP, Vertex};
use crate::work::Trace;
use crate::{Float, distinct, work};

/// A superstep pulls when pushing would cover more than `1 / PULL_SHARE` of the graph.
pub(super) const PULL_SHARE: u64 = 5;
/// Pushes accumulate rounding error. A pull clears it once they have covered this many times the
/// size of the graph.
const PUSHES_PER_PULL: u64 = 256;
/// Thresholds relative to the largest base. Values below `ZERO` are reported as 0, and changes
/// below `FLOOR` are not sent. Without the floor, a cycle that lost its last inflow would keep
/// sending until its values underflow.
const ZERO: f64 = 1e-13;
const FLOOR: f64 = 1e-18;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Message {
    target: TermId,
    amount: f64,
}

/// The state of a summed program on one worker. The arrays are indexed by local id.
pub(in crate::pregel) struct SummedRun<P> {
    pub(super) program: P,
    index: GraphIndex,
    pub(super) settings: Settings,
    pub(super) weights: WeightTable,
    pub(super) base: Vec<f64>,
    pub(super) gain: Vec<f64>,
    pub(super) sent: Vec<f64>,
    /// The value of each owned vertex. For a ghost, the sum of the messages not yet sent to its
    /// owner.
    pub(super) value: Vec<f64>,
    /// The largest magnitude of each owned value since the last pull.
    pub(super) peak: Vec<f64>,
    /// Whether a value has shrunk from its peak by more than [`CANCELLATION_RATIO`], leaving a rounding error
    /// too large to count as zero. A pull clears the error.
    pub(super) lost_precision: bool,
    /// The local ids whose value or gain changed in this superstep.
    pub(super) changed: Bitmap,
    /// The owned vertices whose value changed in this epoch.
    touched: Bitmap,
    /// The largest magnitude of a base on any worker since the last restart.
    magnitude: f64,
    /// The largest magnitude among the current bases of this worker's vertices.
    largest: Largest,
    /// The work of all pushes since the last pull, in vertices and edges.
    pub(super) pushed: u64,
    pub(super) supersteps: u32,
    /// The configured tolerance, tightened after many supersteps by [`Self::count_superstep`].
    tolerance: f64,
    output: Rc<RefCell<Scaled>>,
    reporter: Reporter,
    pub(super) trace: Trace,
    /// Checkpointed values for the first epoch to start from.
    saved: Option<Values>,
}

impl<P: Summed> SummedRun<P> {
    pub fn new(program: P, index: GraphIndex, settings: &Settings, reporter: Reporter) -> Self {
        let weights = WeightTable::new(settings.weights.clone());
        let output =
            Rc::new(RefCell::new(Scaled::new(index.clone(), settings.scale, settings.tolerance)));
        reporter.offer_values(&output);
        Self {
            program,
            index,
            settings: settings.clone(),
            weights,
            base: Default::default(),
            gain: Default::default(),
            sent: Default::default(),
            value: Default::default(),
            peak: Default::default(),
            lost_precision: Default::default(),
            changed: Default::default(),
            touched: Default::default(),
            magnitude: Default::default(),
            largest: Default::default(),
            pushed: Default::default(),
            supersteps: 0,
            trace: Trace::default(),
            tolerance: settings.tolerance,
            output,
            reporter,
            saved: None,
        }
    }

    /// Brings the values up to date, and returns the changes to publish.
    pub async fn epoch(&mut self, comm: &Communicator) -> Changes<(TermId, Float)> {
        let index = self.index.clone();
        let csr = &*index.csr();
        (self.supersteps, self.tolerance) = (0, self.settings.tolerance);
        if csr.changed() {
            self.trace.begin();
            self.weights.refresh(&index);
            let ending = match self.settings.rounds {
                Some(rounds) => self.run_rounds(comm, csr, rounds).await,
                None => self.settle(comm, csr).await,
            };
            if ending == Ending::Capped && self.settings.cap.is_none() {
                index.fail(format!(
                    "the sums do not settle in {TUNED_CAP} supersteps, so they diverge or nearly do; lower the gain"
                ));
            }
            self.reporter.report(ending, self.supersteps, self.trace.finish());
        }
        if index.is_sealed() && csr.changed() {
            self.keep_only_values(csr);
        }
        let local_ids = csr.local_ids();
        let mut touched = self.touched.take();
        touched.retain(|&local_id| local_ids.is_vertex(local_id));
        local_ids.order_by_term(&mut touched);
        let values = touched.into_iter().map(|local_id| match self.value[local_id as usize] {
            value if value.abs() < ZERO * self.magnitude => (local_ids.term(local_id), 0.0),
            value => (local_ids.term(local_id), value),
        });
        let changes = self.output.borrow_mut().update(comm, values).await;
        if index.is_sealed() {
            self.value = Vec::new();
        }
        changes
    }

    /// Frees the arrays that only an update needs. What a saved state wants is left in `base`.
    fn keep_only_values(&mut self, csr: &Csr) {
        for vertex in csr.local_ids().vertices() {
            self.base[vertex as usize] = self.value_when_sent(vertex as usize);
        }
        (self.gain, self.sent, self.peak) = Default::default();
    }

    /// The value that a vertex had when it last sent.
    #[inline]
    fn value_when_sent(&self, local_id: usize) -> f64 {
        match self.gain.get(local_id) {
            None => self.base[local_id],
            Some(0.0) => self.value[local_id],
            Some(gain) => self.sent[local_id] / gain,
        }
    }

    /// Runs push or pull supersteps until the values converge or the cap is reached.
    async fn settle(&mut self, comm: &Communicator, csr: &Csr) -> Ending {
        if csr.rebuilt() {
            self.restart(csr)
        } else {
            self.follow_changes(comm, csr).await
        }
        let largest = self.agree_on_bases(comm).await;
        // Restart if the bases have shrunk, because values that were negligible beside the old
        // bases may now matter. Also, if all bases are 0 then every value is exactly 0, which
        // pushes would only approach.
        let has_shrunk = largest < self.magnitude / 2.0;
        if has_shrunk {
            self.restart(csr);
            self.magnitude = largest;
        }
        let size = csr.size(self.settings.direction);
        if let Some(saved) = self.saved.take().filter(|_| largest > 0.0) {
            self.resume(csr, &saved);
            self.pull_while_busy(comm, csr, false).await;
        } else if csr.rebuilt() || has_shrunk || self.pushed > PUSHES_PER_PULL * size {
            self.pull_while_busy(comm, csr, true).await;
        }
        loop {
            let (active, own_volume) = self.active(csr);
            let [volume, drowned] = comm.all_reduce([own_volume, self.lost_precision.into()]).await;
            if volume == 0 && drowned == 0 {
                return Ending::Settled;
            } else if self.is_capped() {
                // These vertices stay active for the next epoch.
                for local_id in active {
                    self.changed.insert(local_id);
                }
                return Ending::Capped;
            } else if volume == 0 || volume > size / PULL_SHARE {
                self.pull_while_busy(comm, csr, volume > 0 && self.supersteps == 0).await;
            } else {
                work::count(active.len(), own_volume as usize - active.len());
                self.push(csr, &active);
                self.deliver(comm, csr).await;
                self.pushed += volume;
                self.count_superstep();
            }
        }
    }

    /// Counts a superstep and tightens the tolerance. A value that diverges linearly changes by
    /// `1 / k` of itself in superstep `k`. The tolerance stays below that, so that such a value is
    /// not mistaken for converged.
    pub(super) fn count_superstep(&mut self) {
        self.supersteps += 1;
        self.trace.lap();
        self.tolerance = self.tolerance.min(0.125 / f64::from(self.supersteps));
    }

    pub(super) fn is_capped(&self) -> bool {
        self.supersteps >= self.settings.cap.unwrap_or(TUNED_CAP)
    }

    /// Resets every vertex to its base, with nothing sent.
    pub(super) fn restart(&mut self, csr: &Csr) {
        let local_ids = csr.local_ids();
        let index = self.index.clone();
        // Ghosts have no base and no gain, and zeroed pages that are never written use no memory.
        for values in self.arrays() {
            *values = zeroes(local_ids.bound());
        }
        (self.largest, self.magnitude, self.lost_precision) = Default::default();
        self.changed = local_ids.vertex_set();
        self.touched = local_ids.vertex_set();
        let terms = index.dictionary();
        local_ids.vertices().for_each(|vertex| {
            self.admit(csr, &terms, vertex);
            self.weigh(csr, vertex);
        });
    }

    /// Starts from checkpointed values. The iteration converges from any values, and almost
    /// immediately from nearly correct ones.
    fn resume(&mut self, csr: &Csr, saved: &Values) {
        for (term, _, value) in saved.iter() {
            let value = value.try_into().map(f64::from_le_bytes).ok().filter(|v| v.is_finite());
            if let Some((vertex, value)) = csr.local_ids().vertex(term).zip(value) {
                self.value[vertex as usize] = value;
            }
        }
        self.reporter.note_resumed();
    }

    /// Applies this epoch's added and removed vertices and edges to the sums.
    async fn follow_changes(&mut self, comm: &Communicator, csr: &Csr) {
        self.grow(csr);
        let index = self.index.clone();
        for &vertex in csr.appeared() {
            self.admit(csr, &index.dictionary(), vertex);
            self.touched.insert(vertex);
        }
        let sides = csr.sending(self.settings.direction);
        let senders = distinct(
            sides.iter().flat_map(|side| side.changes()).map(|edge| edge.vertex).collect(),
        );
        // A vertex that must send does so now. Otherwise a heavy new edge would carry an amount
        // that was computed for light edges, and subtracting it later would leave a rounding error.
        let resend = |vertex: LocalId| {
            self.weigh(csr, vertex);
            self.changed.insert(vertex);
            let local_id = vertex as usize;
            let before = self.sent[vertex as usize];
            if self.must_send(local_id) {
                self.sent[local_id] = self.value[local_id] * self.gain[local_id];
            }
            (vertex, before)
        };
        for (vertex, before) in senders.into_iter().map(resend).collect::<Vec<_>>() {
            let now = self.sent[vertex as usize];
            work::count(1, csr.degree(vertex, self.settings.direction));
            for side in sides {
                let mut add = |neighbour: LocalId, amount: f64, label| {
                    self.value[neighbour as usize] += amount * self.weights.of(label);
                    self.changed.insert(neighbour);
                };
                for edge in side.changes_of(vertex) {
                    add(edge.neighbour, if edge.added { now } else { -before }, edge.label);
                }
                if now != before {
                    side.old_edges(vertex)
                        .for_each(|(neighbour, label)| add(neighbour, now - before, label));
                }
            }
        }
        self.deliver(comm, csr).await;
        for &term in csr.vanished() {
            let local_id = csr.local_ids().own(term) as usize;
            self.largest.remove(self.base[local_id]);
            for values in self.arrays() {
                values[local_id] = 0.0;
            }
        }
        if self.largest.is_lost() {
            self.largest = Largest::default();
            csr.local_ids()
                .vertices()
                .for_each(|vertex| self.largest.add(self.base[vertex as usize]));
        }
    }

    fn arrays(&mut self) -> [&mut Vec<f64>; 5] {
        [&mut self.base, &mut self.gain, &mut self.sent, &mut self.value, &mut self.peak]
    }

    fn grow(&mut self, csr: &Csr) {
        let bound = csr.local_ids().bound();
        for values in self.arrays() {
            values.resize(bound, 0.0);
        }
        self.changed.grow(bound);
        self.touched.grow(bound);
    }

    /// Initialises a new vertex: its value is its base, and it has sent nothing.
    #[inline]
    fn admit(&mut self, csr: &Csr, terms: &Dictionary, vertex: LocalId) {
        let base =
            self.program.base(Vertex { id: csr.local_ids().term(vertex), dictionary: terms });
        let local_id = vertex as usize;
        self.base[local_id] = base;
        self.value[local_id] = base;
        self.sent[local_id] = 0.0;
        self.largest.add(base);
    }

    /// Recomputes the gain of `vertex` from the total weight of its edges.
    #[inline]
    fn weigh(&mut self, csr: &Csr, vertex: LocalId) {
        let total = self.total_weight(csr, vertex);
        self.gain[vertex as usize] = if total == 0.0 { 0.0 } else { self.program.gain(total) };
    }

    #[inline(always)]
    pub(super) fn total_weight(&self, csr: &Csr, vertex: LocalId) -> f64 {
        if self.weights.is_uniform() {
            csr.degree(vertex, self.settings.direction) as f64
        } else {
            self.sum_of_weights(csr, vertex)
        }
    }

    fn sum_of_weights(&self, csr: &Csr, vertex: LocalId) -> f64 {
        let sides = csr.sending(self.settings.direction).iter();
        sides.flat_map(|side| self.weights.edges(side, vertex)).map(|(_, weight)| weight).sum()
    }

    /// Returns the largest magnitude of a base on any worker, and raises `magnitude` to at least
    /// that.
    pub(super) async fn agree_on_bases(&mut self, comm: &Communicator) -> f64 {
        let largest = comm.all_gather(self.largest.size).await.into_iter().fold(0.0, f64::max);
        self.magnitude = self.magnitude.max(largest);
        largest
    }

    /// Whether the amount that a vertex should send differs from what it last sent by more than the
    /// tolerance. If this holds for no vertex, one more superstep would change no term of any sum,
    /// and so no value, by more than the tolerance.
    #[inline]
    pub(super) fn must_send(&self, local_id: usize) -> bool {
        let due = self.value[local_id] * self.gain[local_id];
        let sent = self.sent[local_id];
        let slack = self.tolerance * due.abs().min(sent.abs());
        (due - sent).abs() > slack.max(FLOOR * self.magnitude * self.gain[local_id].abs())
    }

    /// Updates the peak of a value, and checks the value for catastrophic cancellation.
    #[inline]
    fn watch_size(&mut self, local_id: usize) {
        let size = self.value[local_id].abs();
        let peak = self.peak[local_id];
        self.lost_precision |=
            peak > CANCELLATION_RATIO * size && peak * f64::EPSILON > ZERO * self.magnitude;
        self.peak[local_id] = peak.max(size);
    }

    /// Drains `changed`. Returns the vertices that must send, and the work of pushing from them.
    fn active(&mut self, csr: &Csr) -> (Vec<LocalId>, u64) {
        let mut active = Vec::new();
        let mut volume = 0;
        let mut changed = std::mem::take(&mut self.changed);
        changed.drain(|local_id| {
            self.touched.insert(local_id);
            self.watch_size(local_id as usize);
            if self.must_send(local_id as usize) {
                active.push(local_id);
                volume += 1 + csr.degree(local_id, self.settings.direction) as u64;
            }
        });
        self.changed = changed;
        (active, volume)
    }

    /// Pushes the delta of each active vertex to its neighbours. All deltas are computed before any
    /// is applied, so the result does not depend on how vertices are divided among workers.
    fn push(&mut self, csr: &Csr, active: &[LocalId]) {
        let difference = |&vertex: &LocalId| {
            let due = self.value[vertex as usize] * self.gain[vertex as usize];
            due - std::mem::replace(&mut self.sent[vertex as usize], due)
        };
        let differences: Vec<f64> = active.iter().map(difference).collect();
        for side in csr.sending(self.settings.direction) {
            for (&vertex, difference) in active.iter().zip(&differences) {
                let mut add = |neighbour: LocalId, amount: f64| {
                    self.value[neighbour as usize] += amount;
                    self.changed.insert(neighbour);
                };
                if self.weights.is_uniform() {
                    for &to in side.neighbours(vertex) {
                        add(to, *difference);
                    }
                } else {
                    self.weights.edges(side, vertex).for_each(|(to, w)| add(to, difference * w));
                }
            }
        }
    }

    /// Sends the sums accumulated in ghosts to their owners.
    async fn deliver(&mut self, comm: &Communicator, csr: &Csr) {
        let local_ids = csr.local_ids();
        let partition = csr.local_ids().partition();
        let mut outgoing: Vec<Vec<Message>> = comm.outboxes();
        for local_id in self.changed.take() {
            let target = local_ids.term(local_id);
            if local_ids.is_vertex(local_id) || partition.owns(target) {
                self.changed.insert(local_id);
            } else {
                let amount = std::mem::take(&mut self.value[local_id as usize]);
                outgoing[partition.owner(target)].push(Message { target, amount });
            }
        }
        for &Message { target, amount } in comm.shuffle(outgoing).await.iter().flatten() {
            let local_id = local_ids.own(target);
            self.value[local_id as usize] += amount;
            self.changed.insert(local_id);
        }
    }
}

impl<P> Drop for SummedRun<P> {
    fn drop(&mut self) {
        self.output.borrow_mut().end();
    }
}

impl<P: Summed> Resumable for SummedRun<P> {
    fn class(&self) -> &'static str {
        "summed"
    }

    /// The value that each vertex had when it last sent, from which one pull restores all the sums.
    fn values(&self) -> Values {
        let csr = self.index.csr();
        let mut values = Values::default();
        let mut vertices = csr.local_ids().vertices().collect();
        csr.local_ids().order_by_term(&mut vertices);
        for vertex in vertices {
            let value = self.value_when_sent(vertex as usize);
            values.push(csr.local_ids().term(vertex), None, &value.to_le_bytes());
        }
        values
    }

    fn resume_from(&mut self, values: Values) {
        self.saved = Some(values);
    }
}
