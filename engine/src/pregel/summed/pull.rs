//! Supersteps in which every vertex adds up what all its neighbours send.

use super::balance::Balance;
use super::run::PULL_SHARE;
use super::{Run, Summed, Totals};
use crate::index::{Halo, Slot, View};
use crate::mesh::Mesh;
use crate::pregel::Ending;

impl<P: Summed> Run<P> {
    /// Pulls until few vertices must send.
    ///
    /// With `rescale`, a [`Balance`] may speed that up.
    pub(super) async fn pull_while_busy(&mut self, mesh: &Mesh, view: &View, rescale: bool) {
        let (slots, direction) = (view.slots(), self.settings.direction);
        let (halo, mut lists) = (Halo::new(mesh, slots, slots.ghosts()).await, Vec::new());
        let shares =
            |v: Slot| (self.base[v as usize], self.gain[v as usize] * self.total_weight(view, v));
        let mut balance = match rescale {
            true => Balance::new(mesh, slots.vertices().map(shares)).await,
            false => None,
        };
        loop {
            let total = |values: &[f64]| values[..slots.own_bound()].iter().sum::<f64>();
            let held = total(&self.value);
            self.pull(mesh, view, &halo, &mut lists).await;
            let [held, received] = mesh.sum([held, total(&self.value)]).await;
            let (factor, mut volume) =
                (balance.as_mut().map_or(1.0, |b| b.factor(held, received)), 0);
            for vertex in slots.vertices() {
                let slot = vertex as usize;
                self.sent[slot] *= factor;
                self.value[slot] = self.base[slot] + factor * self.value[slot];
                volume +=
                    u64::from(self.must_send(slot)) * (1 + view.degree(vertex, direction) as u64);
            }
            self.supersteps += 1;
            let [volume] = mesh.sum([volume]).await;
            if volume <= view.size(direction) / PULL_SHARE || self.is_capped() {
                break;
            }
        }
        self.pushed = 0;
        self.changed = slots.vertex_set();
    }

    pub(super) async fn run_rounds(&mut self, mesh: &Mesh, view: &View, rounds: u32) -> Ending {
        self.restart(view);
        self.agree_on_bases(mesh).await;
        let (halo, mut lists) =
            (Halo::new(mesh, view.slots(), view.slots().ghosts()).await, Vec::new());
        let [base] = mesh.sum([self.base.iter().sum::<f64>()]).await;
        let stranded: Vec<Slot> =
            view.slots().vertices().filter(|&v| self.total_weight(view, v) == 0.0).collect();
        for _ in 0..rounds {
            let here = stranded.iter().map(|&vertex| self.value[vertex as usize]).sum::<f64>();
            let totals = Totals { base, stranded: mesh.sum([here]).await[0] };
            self.pull(mesh, view, &halo, &mut lists).await;
            view.slots().vertices().map(|vertex| vertex as usize).for_each(|slot| {
                self.value[slot] = self.program.round(self.base[slot], self.value[slot], &totals);
            });
        }
        self.supersteps = rounds;
        Ending::Rounds
    }

    /// Has every vertex send what is due, and sets its value to the sum of what it is sent.
    async fn pull(&mut self, mesh: &Mesh, view: &View, halo: &Halo, lists: &mut Vec<Vec<f64>>) {
        let own = ..view.slots().own_bound();
        for ((sent, value), gain) in self.sent.iter_mut().zip(&mut self.value[own]).zip(&self.gain)
        {
            *sent = std::mem::take(value) * gain;
        }
        halo.share_plain(mesh, &mut self.sent, lists).await;
        for side in view.receiving(self.settings.direction) {
            if self.weights.is_uniform() {
                side.add_up(&self.sent, &mut self.value);
                continue;
            }
            for vertex in view.slots().vertices() {
                let amounts = self
                    .weights
                    .edges(side, vertex)
                    .map(|(from, weight)| self.sent[from as usize] * weight);
                self.value[vertex as usize] += amounts.sum::<f64>();
            }
        }
    }
}
