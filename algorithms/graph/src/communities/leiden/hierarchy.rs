//! The levels of one partition. An epoch goes up through them, and the new communities come down again.

use tripletide_engine::comm::Communicator;
use tripletide_engine::graph::Rows;
use tripletide_engine::{distinct, work};

use super::labels::{Labels, Slot};
use super::level::{Common, Level, News};
use super::network::{Aggregated, Arc, Base, Network, Node};

/// The number of [classes](super::agenda) in a pass.
const CLASSES: usize = 8;
/// A new level with fewer nodes than this has more classes. Its nodes are large, so that two which move at once
/// could lose much.
const SMALL: u64 = 1 << 14;
const CLASSES_IF_SMALL: usize = 32;

pub struct Hierarchy {
    pub common: Common,
    levels: Vec<Level>,
    /// Those of level 1 and above.
    arcs: Vec<Rows<Arc>>,
    /// For each level, the own nodes whose group the last epoch has changed. Empty after the first.
    regrouped: Vec<Vec<Node>>,
}

impl Hierarchy {
    /// One iteration of Leiden. `start` has own vertices with the labels of their communities, and the others start alone.
    pub async fn new(
        comm: &Communicator,
        base: Base<'_>,
        mut common: Common,
        mut start: Vec<(Node, u64)>,
    ) -> Self {
        let strengths = Vec::from_iter(
            base.csr.local_ids().vertices().map(|it| (it, base.strength(it))).filter(|it| it.1 > 0),
        );
        start.retain(|&(vertex, _)| base.strength(vertex) > 0);
        [common.strength] = comm.all_reduce([strengths.iter().map(|it| it.1).sum()]).await;
        let levels = vec![Level::new(base.index.partition())];
        let mut this = Self { common, levels, arcs: Vec::new(), regrouped: Vec::new() };
        this.sweep(comm, base, News { strengths, arcs: Vec::new(), communities: start }).await;
        this.common.is_frozen = false;
        this
    }

    /// Follows this epoch's changes, after which the graph has `strength`. Returns the own vertices that have moved.
    pub async fn update(
        &mut self,
        comm: &Communicator,
        base: Base<'_>,
        strength: i64,
    ) -> Vec<Node> {
        let mut arcs = Vec::from_iter(base.changes());
        arcs.sort_by_key(|arc| arc.from);
        let old = |vertex: Node| self.levels[0].strength.get(vertex as usize).copied().unwrap_or(0);
        let runs = arcs.chunk_by(|a, b| a.from == b.from);
        let strengths = runs
            .map(|run| {
                (run[0].from, old(run[0].from) + run.iter().map(|arc| arc.weight).sum::<i64>())
            })
            .collect();
        arcs.retain(|arc| arc.from != arc.to);
        self.common.strength = strength;
        self.sweep(comm, base, News { strengths, arcs, communities: Vec::new() }).await
    }

    async fn sweep(&mut self, comm: &Communicator, base: Base<'_>, mut news: News) -> Vec<Node> {
        self.regrouped.clear();
        let mut depth = 0;
        loop {
            let is_top = depth + 1 == self.levels.len();
            if is_top {
                self.arcs.resize_with(depth + 1, Rows::default);
            }
            let (below, rest) = self.levels.split_at_mut(depth);
            let (lower_arcs, next_arcs) = self.arcs.split_at_mut(depth);
            let mut turn = Turn {
                level: &mut rest[0],
                common: &mut self.common,
                next_arcs: &mut next_arcs[0],
                regrouped: &mut self.regrouped,
                is_base: depth == 0,
                is_top,
            };
            let next = match below.last().zip(lower_arcs.last()) {
                Some((below, arcs)) => {
                    turn.run(
                        comm,
                        &Aggregated { nodes: &below.groups, arcs, worker: comm.index() },
                        news,
                    )
                    .await
                }
                None => turn.run(comm, &base, news).await,
            };
            let Some(next) = next else { break };
            if is_top {
                self.levels.push(Level::new(base.index.partition()));
            }
            (news, depth) = (next, depth + 1);
        }
        for above in (1..=depth).rev() {
            let (below, above) = self.levels.split_at_mut(above);
            let (level, above) = (below.last_mut().expect("it is not level 0"), &mut above[0]);
            let labels = &mut self.common.communities;
            let moved = above
                .moved
                .take()
                .into_iter()
                .map(|node| (node, labels.key(above.community[node as usize])));
            for (group, key) in level.groups.publish(comm, moved).await {
                let community = labels.slot(key);
                for node in Vec::from_iter(level.members_of(group)) {
                    work::count(1, 0);
                    if std::mem::replace(&mut level.community[node as usize], community)
                        != community
                        && level.strength[node as usize] > 0
                    {
                        level.moved.insert(node);
                    }
                }
            }
        }
        self.common.communities.changed.take();
        self.levels[0].moved.take()
    }

    /// The label of the community of an own vertex, unless that has no edge of any weight.
    #[inline]
    pub fn community(&self, vertex: Node) -> Option<u64> {
        let level = &self.levels[0];
        (*level.strength.get(vertex as usize)? > 0)
            .then(|| self.common.communities.key(level.community[vertex as usize]))
    }

    /// The number of levels. The nodes of the last are the communities.
    pub fn height(&self) -> usize {
        self.levels.len()
    }

    /// As [`Self::community`], for the groups of `vertices` on the level at `depth`. All workers call this.
    pub async fn groups(
        &self,
        comm: &Communicator,
        vertices: &[Node],
        depth: usize,
    ) -> Vec<Option<u64>> {
        let group = |level: &Level, node: Node| level.groups.key(level.group[node as usize]);
        let mut keys = Vec::from_iter(
            vertices.iter().map(|&it| self.community(it).map(|_| group(&self.levels[0], it))),
        );
        for [below, level] in self.levels[..=depth].array_windows() {
            let asked = distinct(keys.iter().flatten().copied().collect());
            let answer =
                |key| group(level, below.groups.find(key).expect("its owner knows a label"));
            let answers = comm.ask(&asked, |&key| below.groups.owner(key), answer).await;
            keys.iter_mut()
                .flatten()
                .for_each(|key| *key = answers[asked.partition_point(|it| it < key)]);
        }
        keys
    }

    /// The own vertices whose group on the level at `depth` the last update may have changed. All workers call this.
    pub async fn regrouped(&self, comm: &Communicator, depth: usize) -> Vec<Node> {
        let mut nodes = Vec::<Slot>::new();
        for (level, regrouped) in self.levels.iter().zip(&self.regrouped).take(depth + 1).rev() {
            let groups = level.groups.publish(comm, nodes.into_iter().map(|node| (node, 0))).await;
            nodes = distinct(
                groups
                    .into_iter()
                    .flat_map(|(group, _)| level.members_of(group))
                    .chain(regrouped.iter().copied())
                    .collect(),
            );
            nodes.retain(|&node| level.strength[node as usize] > 0);
        }
        nodes
    }

    /// The modularity of the partition into the nodes of the level at `depth`, or of the top level if that is lower.
    /// All workers call this.
    pub async fn modularity(&self, comm: &Communicator, depth: usize) -> f64 {
        let Level { cut, squares, .. } = self.levels[depth.min(self.height() - 1)];
        let [cut, squares] = comm.all_reduce([cut.into(), squares]).await.map(|sum| sum as f64);
        match self.common.strength as f64 {
            0.0 => 0.0,
            strength => 1.0 - cut / strength - self.common.resolution * squares / strength.powi(2),
        }
    }

    /// The number of labels on this worker, including those that have ended.
    pub fn size(&self) -> u64 {
        let tables =
            self.levels.iter().map(|level| &level.groups).chain([&self.common.communities]);
        tables.map(Labels::len).sum::<usize>() as u64
    }
}

/// The part of one level in an epoch.
struct Turn<'a> {
    level: &'a mut Level,
    common: &'a mut Common,
    next_arcs: &'a mut Rows<Arc>,
    regrouped: &'a mut Vec<Vec<Node>>,
    is_base: bool,
    is_top: bool,
}

impl Turn<'_> {
    /// Returns the news for the next level, unless there are none on any worker.
    async fn run(&mut self, comm: &Communicator, net: &impl Network, news: News) -> Option<News> {
        let Self { level, common, .. } = self;
        let concerned = level.admit(comm, net, &news, common, self.is_base).await;
        let is_small =
            level.is_new && comm.all_reduce([concerned.born.len() as u64]).await[0] < SMALL;
        let classes = if is_small { CLASSES_IF_SMALL } else { CLASSES };
        if !common.is_frozen {
            level.move_nodes(comm, net, (&concerned, &news.arcs), classes, common).await;
        }
        if level.is_new && self.is_base {
            common.communities.compact(comm, &mut level.community, &level.strength).await;
        }
        let has_joined = level.refine(comm, net, &concerned, classes, common).await;
        let regrouped = level.regrouped.take();
        let is_new = std::mem::take(&mut level.is_new);
        self.regrouped.push(if is_new { Vec::new() } else { regrouped.clone() });
        if self.is_top && !has_joined {
            regrouped
                .iter()
                .for_each(|&node| level.former[node as usize] = level.group[node as usize]);
            level
                .separate(comm, net, distinct([concerned.touched, regrouped].concat()), common)
                .await;
            return None;
        }
        regrouped.into_iter().for_each(|node| level.regrouped.insert(node));
        let next =
            level.aggregate(comm, net, (&news.arcs, self.is_top), self.next_arcs, common).await;
        comm.any(!next.strengths.is_empty() || !next.arcs.is_empty()).await.then_some(next)
    }
}
