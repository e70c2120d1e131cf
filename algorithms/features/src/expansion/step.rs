//! One level of one epoch: pairs tokens with edges.

use tripletide_engine::dictionary::TermId;
use tripletide_engine::distinct;
use tripletide_engine::operator::Changes;
use tripletide_engine::work;

use super::hubs::Finding;
use super::limit::Limit;
use super::lottery::{FLAT, Lottery};
use super::sampling::{Choices, DrawnEdge};
use super::{Changed, Edge, EdgeVisit, Exceeded, Expansion, Explorer, Token};

/// The working state for one level.
pub(super) struct Step<'a, 'm> {
    pub expansion: &'a Expansion,
    pub level: usize,
    pub explorer: &'a mut dyn Explorer,
    pub changed: &'a Changed,
    /// `None` if every edge is followed.
    pub choices: Option<Choices>,
    pub next: &'a mut Changes<(TermId, Token)>,
    pub findings: &'a mut [Changes<Finding>],
    pub admitted: Vec<Edge>,
    pub limit: &'a mut Limit<'m>,
}

/// The edges of a vertex, split into those that this epoch has kept, removed and added.
struct Edges {
    kept: Vec<Edge>,
    gone: Vec<Edge>,
    came: Vec<Edge>,
}

impl Step<'_, '_> {
    /// The number of paths in flight on this worker: tokens for the next level, plus results.
    pub fn under_way(&self) -> isize {
        (self.next.len() + self.findings.iter().map(Vec::len).sum::<usize>()) as isize
            + self.explorer.found()
    }

    async fn check_limit(&mut self) -> Result<(), Exceeded> {
        let under_way = self.under_way();
        if self.limit.is_due(under_way) { self.limit.check(under_way).await } else { Ok(()) }
    }

    /// Pairs inserted or retracted `tokens`, all at the same vertex, with that vertex's edges.
    pub async fn receive(&mut self, tokens: &[((TermId, Token), isize)]) -> Result<(), Exceeded> {
        let edges = self.expansion.edges(tokens[0].0.0, self.level);
        let candidates = self.choices.as_ref().map(|choices| choices.candidates(&edges, false));
        let mut lottery =
            candidates.as_ref().filter(|all| all.len() > FLAT).cloned().map(Lottery::new);
        for ((_, token), count) in tokens {
            match (&mut lottery, &candidates) {
                (Some(lottery), _) => {
                    let winner =
                        lottery.winner(self.explorer, &token.trail, token.mark, self.level);
                    self.meet_all(token, *count, winner.as_slice(), false);
                }
                (_, Some(candidates)) => {
                    self.meet_drawn(token, *count, self.winner(token, candidates))
                }
                _ => self.meet_all(token, *count, &edges, false),
            }
            self.check_limit().await?;
        }
        Ok(())
    }

    /// Updates the stored tokens of `vertex` for changes to its edges, the weights or the rules.
    pub async fn revisit(&mut self, vertex: TermId) -> Result<(), Exceeded> {
        let changes = self.changed.get(&vertex).map_or(&[][..], Vec::as_slice);
        let those =
            |came| distinct(changes.iter().filter(|it| it.1 == came).map(|it| it.0).collect());
        let mut kept = self.expansion.edges(vertex, self.level);
        let came = those(true);
        let gone = those(false);
        kept.retain(|edge| came.binary_search(edge).is_err());
        let edges = Edges { kept, gone, came };
        match &self.choices {
            Some(choices) => self.draw_again(vertex, edges.candidates(choices)).await,
            None => self.meet_again(vertex, edges).await,
        }
    }

    /// [`Self::revisit`] without sampling.
    async fn meet_again(&mut self, vertex: TermId, edges: Edges) -> Result<(), Exceeded> {
        let Edges { kept, gone, came } = edges;
        let [before, now] = [&gone, &came].map(|others| [&kept[..], others].concat());
        for (token, count) in self.expansion.levels[self.level].of(vertex) {
            self.check_limit().await?;
            if self.explorer.has_new_rules_for(&token.trail) {
                self.meet_all(token, -count, &before, true);
                self.meet_all(token, count, &now, false);
                continue;
            }
            let [had_any, has_any] = [(-count, &gone), (count, &came)]
                .map(|(count, edges)| self.meet(token, count, edges, false));
            if had_any != has_any
                && !kept.iter().any(|&edge| self.explorer.admits(&token.trail, edge))
            {
                self.explorer.dead_end(&token.trail, if had_any { count } else { -count });
            }
        }
        Ok(())
    }

    /// [`Self::revisit`] with sampling. A token keeps its edge if any unchanged (`steady`) edge
    /// beats all changed edges, and one of the first few usually does.
    async fn draw_again(
        &mut self,
        vertex: TermId,
        [steady, old, new]: [Vec<DrawnEdge>; 3],
    ) -> Result<(), Exceeded> {
        if steady.len() + old.len().max(new.len()) > FLAT {
            let lotteries =
                [old, new].map(|changed| Lottery::new([&steady[..], &changed].concat()));
            return self.draw_again_at_hub(vertex, lotteries).await;
        }
        for (token, count) in self.expansion.levels[self.level].of(vertex) {
            self.check_limit().await?;
            let [old, new] = [&old, &new].map(|candidates| self.winner(token, candidates));
            let Some((least, _)) = old.into_iter().chain(new).min() else { continue };
            let beats = |lot: &DrawnEdge| {
                lot.draw(token.mark, self.level) < least
                    && self.explorer.admits(&token.trail, lot.edge)
            };
            if !steady.iter().any(beats) {
                let steady = self.winner(token, &steady);
                let [old, new] = [old, new].map(|changed| changed.into_iter().chain(steady).min());
                if old.map(|(_, edge)| edge) != new.map(|(_, edge)| edge) {
                    self.meet_drawn(token, -count, old);
                    self.meet_drawn(token, count, new);
                }
            }
        }
        Ok(())
    }

    /// `lotteries` have the edges before and after this epoch.
    async fn draw_again_at_hub(
        &mut self,
        vertex: TermId,
        mut lotteries: [Lottery; 2],
    ) -> Result<(), Exceeded> {
        for (token, count) in self.expansion.levels[self.level].of(vertex) {
            self.check_limit().await?;
            let [old, new] = lotteries
                .each_mut()
                .map(|it| it.winner(self.explorer, &token.trail, token.mark, self.level));
            if old != new {
                self.meet_all(token, -count, old.as_slice(), false);
                self.meet_all(token, count, new.as_slice(), false);
            }
        }
        Ok(())
    }

    /// The admitted edge with the smallest random key, and that key.
    fn winner(&self, token: &Token, candidates: &[DrawnEdge]) -> Option<(u64, Edge)> {
        candidates.iter().fold(None, |best, lot| {
            let draw = lot.draw(token.mark, self.level);
            let wins = best.is_none_or(|(least, _)| draw < least)
                && self.explorer.admits(&token.trail, lot.edge);
            if wins { Some((draw, lot.edge)) } else { best }
        })
    }

    fn meet_drawn(&mut self, token: &Token, count: isize, winner: Option<(u64, Edge)>) {
        self.meet_all(token, count, winner.map(|(_, edge)| edge).as_slice(), false);
    }

    /// Like [`Self::meet`], where `edges` are all of the token's candidates. Reports a dead end if
    /// none is admitted.
    fn meet_all(&mut self, token: &Token, count: isize, edges: &[Edge], is_old: bool) {
        if !self.meet(token, count, edges, is_old) {
            self.explorer.dead_end(&token.trail, count);
        }
    }

    /// Passes the admitted `edges` to the explorer, and returns whether there were any.
    fn meet(&mut self, token: &Token, count: isize, edges: &[Edge], is_old: bool) -> bool {
        work::count(1, edges.len());
        self.admitted.clear();
        self.admitted.extend_from_slice(edges);
        self.explorer.keep_admitted(&token.trail, &mut self.admitted);
        if !self.admitted.is_empty() {
            let visit = EdgeVisit {
                level: self.level,
                trail: &token.trail,
                count,
                is_old,
                mark: token.mark,
                next: self.next,
                findings: self.findings,
            };
            self.explorer.meet(visit, &self.admitted);
        }
        !self.admitted.is_empty()
    }
}

impl Edges {
    /// The sampling candidates as `[unchanged, old only, new only]`. An edge whose weight has
    /// changed is in both of the last two.
    fn candidates(&self, choices: &Choices) -> [Vec<DrawnEdge>; 3] {
        let mut steady = Vec::new();
        let mut old = choices.candidates(&self.gone, true);
        let mut new = choices.candidates(&self.came, false);
        for (before, now) in choices
            .candidates(&self.kept, true)
            .into_iter()
            .zip(choices.candidates(&self.kept, false))
        {
            if before == now {
                steady.push(now);
            } else {
                old.push(before);
                new.push(now);
            }
        }
        [steady, old, new]
    }
}
