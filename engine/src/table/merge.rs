//! Merges the workers' sorted rows on worker 0, a page at a time, so that it never holds them all.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::page::{Page, RowRef, Sorted};
use super::{Cell, Criterion, Kind};
use crate::mesh::Mesh;
use crate::terms::TextList;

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

/// Calls `visit` on worker 0 with each row in order, until it breaks.
pub(super) async fn merge(
    mesh: &Mesh,
    mut rows: Sorted<'_>,
    kinds: &[Kind],
    criteria: &[Criterion],
    mut visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
) {
    let mut queues: Vec<Queue> = mesh.outboxes();
    let (mut wanted, mut ready) = (vec![true; mesh.peers()], rows.next_page());
    while wanted.contains(&true) {
        let mut outgoing: Vec<Option<(Page, bool)>> = mesh.outboxes();
        outgoing[0] = wanted[mesh.index()].then(|| (std::mem::take(&mut ready), rows.is_done()));
        for (queue, arrived) in queues.iter_mut().zip(mesh.exchange(outgoing).await) {
            let Some((page, last)) = arrived else { continue };
            queue.pages.extend((!page.cells.0.is_empty()).then_some(page));
            queue.ended = last;
        }
        if wanted[mesh.index()] {
            ready = rows.next_page();
        }
        let mut stopped = mesh.index() != 0;
        while !stopped && !queues.iter().any(Queue::is_starved) {
            let heads = queues.iter().enumerate().filter_map(|(i, q)| Some((i, q.head(kinds)?)));
            let Some((first, row)) = heads.min_by(|a, b| a.1.compare(b.1, criteria)) else { break };
            stopped = visit(row).is_break();
            queues[first].advance(kinds.len() + 1);
        }
        let low = |queue: &Queue| !stopped && !queue.ended && queue.pages.len() < 2;
        wanted = mesh.broadcast(queues.iter().map(low).collect()).await;
    }
}

/// Calls `visit` on worker 0 with all workers' rows of `width` texts, in the order of their first.
pub async fn read_texts(
    mesh: &Mesh,
    width: usize,
    texts: TextList,
    visit: impl FnMut(RowRef<'_>) -> ControlFlow<()>,
) {
    let (kinds, criteria) = (vec![Kind::Term; width], [(0, false)]);
    let row = |first: u64| (first..first + width as u64).chain([1i64.encode()]);
    let cells = (0..texts.len() as u64).step_by(width).flat_map(row).collect();
    merge(mesh, Sorted::of_texts(&kinds, cells, texts, &criteria), &kinds, &criteria, visit).await;
}
