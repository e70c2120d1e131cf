//! Lets the paths that meet at a hub go on as one.
//!
//! If many tokens arrive at a vertex with many edges, pairing them costs the product, even if little is
//! found beyond. So all tokens with the same steps *subscribe* to one proxy token, which has the hub in
//! place of an entity. What the proxy finds is summed at the hub, and only then multiplied by the
//! subscribers. The results are the same whichever vertices count as hubs.

use differential_dataflow::consolidation::consolidate;
use hashbrown::{HashMap, HashSet};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{Partition, TermId};
use tripletide_engine::operator::Changes;
use tripletide_engine::{recount, work};

use super::limit::Limit;
use super::{Edge, Exceeded, Explorer, Token};
use crate::bag::{Bag, Trail, to_owners};

/// A hub has at least this many tokens on one level, and this many edges.
const MANY: usize = 16;

/// What a proxy has found: its hub, and the steps of a trail with an edge that extends it.
pub type Finding = (TermId, (Trail, Edge));

/// The start of a subscriber's trail, and the level of its own hub if it is a proxy itself.
type Subscriber = (TermId, u64);

#[derive(Default)]
struct Proxy {
    subscribers: HashMap<Subscriber, isize>,
    findings: HashMap<(Trail, Edge), isize>,
}

/// The hubs of one level on one worker.
#[derive(Default)]
pub struct Hubs {
    /// The number of proxies of each hub.
    vertices: HashMap<TermId, isize>,
    /// By the proxy's trail.
    proxies: HashMap<Trail, Proxy>,
    /// This epoch's changes to the subscribers, by the proxy's trail.
    news: HashMap<Trail, Changes<Subscriber>>,
    held: isize,
}

impl Hubs {
    /// The number of subscribers and findings.
    pub fn held(&self) -> isize {
        self.held
    }

    /// Replaces the `arrivals` at hubs with changes to proxies. `stored` has the earlier tokens of this `level`.
    pub fn intercept(
        &mut self,
        level: usize,
        arrivals: &mut Changes<(TermId, Token)>,
        stored: &Bag<Token>,
        degree: impl Fn(TermId) -> usize,
    ) {
        let mut hubs = HashSet::new();
        let mut replacements = Vec::new();
        for run in arrivals.chunk_by(|a, b| a.0.0 == b.0.0) {
            let vertex = run[0].0.0;
            if !self.vertices.contains_key(&vertex) {
                if run.len() + stored.of(vertex).take(MANY).count() < MANY || degree(vertex) < MANY
                {
                    continue;
                }
                for (token, count) in stored.of(vertex) {
                    replacements.push(((vertex, token.clone()), -count));
                    self.subscribe(vertex, token, count);
                }
            }
            hubs.insert(vertex);
            run.iter().for_each(|((_, token), diff)| self.subscribe(vertex, token, *diff));
        }
        if hubs.is_empty() {
            return;
        }
        for (trail, news) in &mut self.news {
            consolidate(news);
            let subscribers = &mut self.proxies.entry(trail.clone()).or_default().subscribers;
            let before = subscribers.len();
            news.iter().for_each(|&(subscriber, diff)| _ = recount(subscribers, subscriber, diff));
            self.held += subscribers.len() as isize - before as isize;
            let diff = isize::from(!subscribers.is_empty()) - isize::from(before > 0);
            recount(&mut self.vertices, trail[0], diff);
            replacements
                .push(((trail[0], Token { trail: trail.clone(), mark: level as u64 }), diff));
        }
        arrivals.retain(|((vertex, _), _)| !hubs.contains(vertex));
        consolidate(&mut replacements);
        arrivals.append(&mut replacements);
        arrivals.sort_by_key(|((vertex, _), _)| *vertex);
    }

    fn subscribe(&mut self, hub: TermId, token: &Token, diff: isize) {
        let mut trail = token.trail.clone();
        let start = std::mem::replace(&mut trail[0], hub);
        self.news.entry(trail).or_default().push(((start, token.mark), diff));
    }

    /// Passes this epoch's findings on to the subscribers. `findings` has those of the proxies of each
    /// level, up to this one. All workers call this.
    pub async fn deliver(
        &mut self,
        (comm, partition): (&Communicator, Partition),
        findings: &mut Vec<Changes<Finding>>,
        explorer: &mut dyn Explorer,
        limit: &mut Limit<'_>,
    ) -> Result<(), Exceeded> {
        let mut own = findings.pop().expect("each level has a list");
        consolidate(&mut own);
        let level = findings.len();
        let mut changes = HashMap::<Trail, (Changes<Subscriber>, Changes<(Trail, Edge)>)>::new();
        changes.extend(self.news.drain().map(|(trail, news)| (trail, (news, Vec::new()))));
        for ((hub, (steps, edge)), diff) in to_owners(comm, partition, own).await {
            let trail =
                [hub].into_iter().chain(explorer.first_steps(&steps, level).iter().copied());
            changes.entry(trail.collect()).or_default().1.push(((steps, edge), diff));
        }
        let mut delivery = Delivery { findings, explorer, limit };
        for (trail, (subscribers, found)) in changes {
            let proxy = self.proxies.get_mut(&trail).expect("it is kept to the end of the epoch");
            if !subscribers.is_empty() {
                let mut old =
                    Vec::from_iter(proxy.findings.iter().map(|(it, &count)| (it.clone(), count)));
                old.sort_unstable();
                delivery.multiply(subscribers.into_iter(), &old).await?;
            }
            delivery
                .multiply(proxy.subscribers.iter().map(|(&it, &count)| (it, count)), &found)
                .await?;
            self.held -= proxy.findings.len() as isize;
            found.into_iter().for_each(|(it, diff)| _ = recount(&mut proxy.findings, it, diff));
            self.held += proxy.findings.len() as isize;
            if proxy.subscribers.is_empty() {
                self.proxies.remove(&trail);
            }
        }
        Ok(())
    }
}

/// Where findings go.
struct Delivery<'a, 'm> {
    findings: &'a mut [Changes<Finding>],
    explorer: &'a mut dyn Explorer,
    limit: &'a mut Limit<'m>,
}

impl Delivery<'_, '_> {
    /// Gives each of the `subscribers` all that was `found`, which must be sorted.
    async fn multiply(
        &mut self,
        subscribers: impl Iterator<Item = (Subscriber, isize)>,
        found: &Changes<(Trail, Edge)>,
    ) -> Result<(), Exceeded> {
        if found.is_empty() {
            return Ok(());
        }
        let runs = found.chunk_by(|a, b| (&a.0.0, a.1) == (&b.0.0, b.1));
        let runs = Vec::from_iter(
            runs.map(|run| (&run[0].0.0, Vec::from_iter(run.iter().map(|it| it.0.1)), run[0].1)),
        );
        for ((start, level), times) in subscribers {
            work::count(1, found.len());
            if level > 0 {
                let own = found
                    .iter()
                    .map(|(it, count)| ((start, it.clone()), count.wrapping_mul(times)));
                self.findings[level as usize].extend(own);
            } else {
                for (steps, edges, count) in &runs {
                    let trail = [start].into_iter().chain(steps.iter().copied()).collect();
                    self.explorer.find(&trail, edges, count.wrapping_mul(times));
                }
            }
            let under_way =
                self.explorer.found() + self.findings.iter().map(Vec::len).sum::<usize>() as isize;
            if self.limit.is_due(under_way) {
                self.limit.check(under_way).await?;
            }
        }
        Ok(())
    }
}
