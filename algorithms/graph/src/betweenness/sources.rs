//! The sources of the searches: the vertices whose names have the least hashes. That is a uniform sample, and a new
//! vertex displaces at most one of it.

use hashbrown::HashMap;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, hash};
use tripletide_engine::graph::{Csr, LocalId};
use tripletide_engine::operator::GraphIndex;
use tripletide_engine::{distinct, work};

/// The same on every worker.
#[derive(Default)]
pub struct Sources {
    /// Each source by its hash, in that order, with the number of its search.
    chosen: Vec<((u64, TermId), u32)>,
    /// Whether every vertex is a source.
    is_all: bool,
    /// The numbers that no search has, of those up to the highest.
    free: Vec<u32>,
}

/// What an epoch does to the searches, by their numbers.
#[derive(Default)]
pub struct Turnover {
    pub ended: Vec<u32>,
    pub kept: Vec<u32>,
    pub started: Vec<(u32, TermId)>,
}

impl Sources {
    pub async fn choose(
        &mut self,
        comm: &Communicator,
        index: &GraphIndex,
        csr: &Csr,
        wanted: usize,
    ) -> Turnover {
        let local_ids = csr.local_ids();
        let own = self.chosen.iter().map(|it| it.0).filter(|it| index.partition().owns(it.1));
        let (staying, gone): (Vec<_>, Vec<_>) = own.partition(|it| local_ids.has_vertex(it.1));
        // Only then can an old vertex become a source.
        let has_room = comm.any(!gone.is_empty()).await || wanted > self.chosen.len();
        let candidates: Vec<LocalId> = if has_room && !self.is_all {
            local_ids.vertices().collect()
        } else {
            csr.appeared().into()
        };
        work::count(candidates.len(), 0);
        let keyed = |vertex| {
            (hash(&index.dictionary().text(local_ids.term(vertex))), local_ids.term(vertex))
        };
        let least = |keys| Vec::from_iter(distinct(keys).into_iter().take(wanted));
        let own = least(candidates.into_iter().map(keyed).chain(staying).collect());
        let keys = least(comm.all_gather(own).await.concat());
        self.is_all = wanted as u64 == csr.vertex_count();

        let mut turnover = Turnover::default();
        let mut numbers = HashMap::new();
        let mut bound = (self.chosen.len() + self.free.len()) as u32;
        for (key, number) in self.chosen.drain(..) {
            if keys.binary_search(&key).is_ok() {
                numbers.insert(key, number);
                turnover.kept.push(number);
            } else {
                turnover.ended.push(number);
            }
        }
        self.free.extend(&turnover.ended);
        for key in keys {
            let number = numbers.get(&key).copied().unwrap_or_else(|| {
                let number = self.free.pop().unwrap_or(bound);
                bound = bound.max(number + 1);
                turnover.started.push((number, key.1));
                number
            });
            self.chosen.push((key, number));
        }
        turnover
    }
}
