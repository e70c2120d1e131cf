//! A superstep in which each vertex looks through its neighbours for members of the frontier. It
//! stops as soon as it has the best message that the frontier can give.

use super::{Monotone, Spread};
use crate::index::{Halo, Slot, SlotSet, View, with_ghosts};
use crate::mesh::Mesh;

/// One in so many vertices counts as a hub.
const HUB_SHARE: usize = 8;

/// The own vertices and ghosts that send in a superstep.
struct Frontier<V> {
    /// Most neighbours are none of them, and a bitmap says so from the cache.
    members: SlotSet,
    best: Option<V>,
    /// By slot; or none if all have the best value, as in a sweep from one start.
    values: Option<Vec<Option<V>>>,
}

impl<P: Monotone> Spread<P> {
    /// `senders` are own vertices. The `halo` of one call serves the next.
    pub(super) async fn pull(
        &mut self,
        mesh: &Mesh,
        view: &View,
        mut senders: Vec<Slot>,
        halo: &mut Option<Halo>,
    ) {
        let mut frontier = self.frontier(mesh, view, &senders, halo).await;
        let best = frontier.best;
        let bound = if self.weights.is_uniform() { self.message(best, 1.0) } else { best };
        let Some(bound) = bound else { return };
        // Where a message is as good as its sender, its taker joins the frontier at once. Hubs have the
        // first slots, and all workers hear of theirs before they go on to the other vertices.
        let is_growing = frontier.values.is_none() && Some(bound) == best;
        let mut vertices = view.slots().vertices();
        if is_growing {
            let hubs = vertices.by_ref().take(view.slots().vertex_count() / HUB_SHARE);
            let joined = |&hub: &Slot| self.listen(view, hub, &mut frontier, bound);
            let before = senders.len();
            senders.extend(hubs.filter(joined));
            if mesh.any(senders.len() > before).await {
                frontier.members = with_ghosts(mesh, view.slots(), &senders).await;
            }
        }
        for vertex in vertices {
            self.listen(view, vertex, &mut frontier, bound);
        }
    }

    /// Offers `vertex` the messages of the frontier, of which none beats `bound`. Returns whether it
    /// has joined the frontier.
    #[inline(always)]
    fn listen(
        &mut self,
        view: &View,
        vertex: Slot,
        Frontier { members, best, values }: &mut Frontier<P::Value>,
        bound: P::Value,
    ) -> bool {
        if !self.beats(bound, self.value[vertex as usize]) || !self.is_in_play(vertex) {
            return false;
        }
        'edges: for side in view.receiving(self.direction) {
            let neighbours = side.neighbours(vertex).iter().copied().enumerate();
            for (index, neighbour) in neighbours.filter(|&(_, slot)| members.contains(slot)) {
                let weight =
                    side.labels(vertex).get(index).map_or(1.0, |&label| self.weights.of(label));
                let value = values.as_ref().map_or(*best, |values| values[neighbour as usize]);
                if let Some(message) = self.message(value, weight) {
                    self.offer(view, neighbour, vertex, message);
                    if self.value[vertex as usize] == Some(bound) {
                        break 'edges;
                    }
                }
            }
        }
        let joins = values.is_none() && self.value[vertex as usize] == *best;
        members.insert_if(vertex, joins);
        joins
    }

    async fn frontier(
        &self,
        mesh: &Mesh,
        view: &View,
        senders: &[Slot],
        halo: &mut Option<Halo>,
    ) -> Frontier<P::Value> {
        let (slots, own) = (view.slots(), || senders.iter().map(|&vertex| self.value(vertex)));
        let best = self.best(own());
        let all = mesh.gather((best, own().all(|value| value == best))).await;
        let best = self.best(all.iter().map(|(best, _)| *best));
        if all.iter().all(|&(value, is_level)| is_level && (value.is_none() || value == best)) {
            let members = with_ghosts(mesh, slots, senders).await;
            return Frontier { members, best, values: None };
        }
        let (mut values, mut members) = (vec![None; slots.bound()], SlotSet::default());
        senders.iter().for_each(|&vertex| values[vertex as usize] = self.value(vertex));
        let halo = match halo {
            Some(halo) => halo,
            none => none.insert(Halo::new(mesh, slots, slots.ghosts()).await),
        };
        halo.share(mesh, &mut values).await;
        members.grow(slots.bound());
        (0..).zip(&values).filter(|it| it.1.is_some()).for_each(|(slot, _)| members.insert(slot));
        Frontier { members, best, values: Some(values) }
    }
}
