//! Merges the workers' sorted rows on worker 0, a page at a time, so that it never holds them all.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::page::{Page, RowRef};
use super::{Criterion, Kind};
use crate::mesh::Mesh;

/// What worker 0 has of one worker's rows.
#[derive(Default)]
struct Queue {
    pages: VecDeque<Page>,
    /// The first cell of the next row of the first page.
    next: usize,
    ended: bool,
}

impl Queue {
    fn head<'a>(&'a self, kinds: &'a [Kind]) -> Option<RowRef<'a>> {
        let page = self.pages.front()?;
        Some(RowRef {
            kinds,
            cells: &page.cells.0[self.next..][..=kinds.len()],
            texts: &page.texts,
        })
    }

    fn advance(&mut self, width: usize) {
        self.next += width;
        if self.next == self.pages[0].cells.0.len() {
            self.pages.pop_front();
            self.next = 0;
        }
    }

    fn is_starved(&self) -> bool {
        self.pages.is_empty() && !self.ended
    }
}

/// The workers form teams of `span`. Calls `visit` on the first of each with its team's rows in
/// order, until it breaks. `next_page` gives this worker's, and whether they are its last.
pub(super) async fn merge(
    mesh: &Mesh,
    span: usize,
    mut next_page: impl FnMut() -> (Page, bool),
    kinds: &[Kind],
    criteria: &[Criterion],
    mut visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
) {
    let reader = mesh.index() - mesh.index() % span;
    let mut queues: Vec<Queue> = (0..span).map(|_| Queue::default()).collect();
    let (mut wanted, mut ready) = (vec![true; mesh.peers()], next_page());
    while wanted.contains(&true) {
        let mut outgoing: Vec<Option<(Page, bool)>> = mesh.outboxes();
        outgoing[reader] = wanted[mesh.index()].then(|| std::mem::take(&mut ready));
        for (queue, arrived) in
            queues.iter_mut().zip(mesh.exchange(outgoing).await.split_off(reader))
        {
            let Some((page, last)) = arrived else { continue };
            queue.pages.extend((!page.cells.0.is_empty()).then_some(page));
            queue.ended = last;
        }
        if wanted[mesh.index()] {
            ready = next_page();
        }
        let mut stopped = mesh.index() != reader;
        while !stopped && !queues.iter().any(Queue::is_starved) {
            let heads = queues.iter().enumerate().filter_map(|(i, q)| Some((i, q.head(kinds)?)));
            let Some((first, row)) = heads.min_by(|a, b| a.1.compare(b.1, criteria)) else { break };
            stopped = visit(row).is_break();
            queues[first].advance(kinds.len() + 1);
        }
        let low = |queue: &Queue| !stopped && !queue.ended && queue.pages.len() < 2;
        let wishes: Vec<Vec<bool>> = mesh.gather(queues.iter().map(low).collect()).await;
        wanted = wishes.into_iter().step_by(span).flatten().collect();
    }
}
