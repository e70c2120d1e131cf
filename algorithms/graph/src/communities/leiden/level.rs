//! One level of the hierarchy, and the start of its part in an epoch.

use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::Partition;
use tripletide_engine::distinct;
use tripletide_engine::graph::{Bitmap, Rows};

use super::agenda::mix;
use super::labels::{Labels, NONE, Slot};
use super::network::{ArcChange, Network, Node};

/// What all levels share.
pub struct Common {
    pub communities: Labels,
    pub resolution: f64,
    /// The strength of the whole graph: twice the weight of its edges.
    pub strength: i64,
    /// Whether the communities are given. No node then moves, and only a disconnected community is split.
    pub is_frozen: bool,
    /// Counts the phases, so that each has its own random choices and makes its own labels.
    pub phase: u64,
}

impl Common {
    pub fn next_salt(&mut self) -> u64 {
        self.phase += 1;
        mix(self.phase, self.phase)
    }

    /// What each unit of strength in a community costs a node with `strength` that joins it.
    #[inline]
    pub fn price(&self, strength: i64) -> f64 {
        self.resolution * strength as f64 / self.strength as f64
    }
}

/// What has happened to a level's network.
#[derive(Default)]
pub struct News {
    /// Own nodes with their new strengths.
    pub strengths: Vec<(Node, i64)>,
    /// Empty on a new level, all of whose arcs are new.
    pub arcs: Vec<ArcChange>,
    /// The labels of the communities of some of the nodes that have had no strength so far. The others start alone.
    pub communities: Vec<(Node, u64)>,
}

/// The arrays are indexed by node. A ghost has only a community and groups.
pub struct Level {
    /// Whether it has yet to finish its first epoch.
    pub is_new: bool,
    /// A node without strength takes no part, and the rest of its values mean nothing.
    pub strength: Vec<i64>,
    pub key: Vec<u64>,
    pub community: Vec<Slot>,
    /// The group, which is a node of the next level. `former` has it as the next level last heard.
    pub group: Vec<Slot>,
    pub former: Vec<Slot>,
    /// The neighbour through which a node has joined its group, so that a group is a tree.
    pub anchor: Vec<Node>,
    /// The weight of the edges that have changed, or whose other end has moved, since the node last ran.
    pub pressure: Vec<i64>,
    pub groups: Labels,
    /// The own nodes and ghosts of each group, and some that have left it.
    pub members: Rows<Node>,
    /// The own nodes and ghosts whose group this epoch has changed.
    pub regrouped: Bitmap,
    /// The own nodes whose community it has changed.
    pub moved: Bitmap,
    /// Over the own nodes: the weight of their edges to other nodes, and the squares of their strengths.
    pub cut: i64,
    pub squares: i128,
}

/// The own nodes that an epoch concerns.
#[derive(Default)]
pub struct Concerned {
    /// Those with another strength or other edges.
    pub touched: Vec<Node>,
    /// Those that have had no strength so far.
    pub born: Vec<Node>,
    /// Those that may have lost the edge to their anchor.
    pub loose: Vec<Node>,
}

impl Level {
    pub fn new(partition: Partition) -> Self {
        Self {
            is_new: true,
            strength: Vec::new(),
            key: Vec::new(),
            community: Vec::new(),
            group: Vec::new(),
            former: Vec::new(),
            anchor: Vec::new(),
            pressure: Vec::new(),
            groups: Labels::new(partition),
            members: Rows::default(),
            regrouped: Bitmap::default(),
            moved: Bitmap::default(),
            cut: 0,
            squares: 0,
        }
    }

    /// Takes in the `news`, and brings the ghosts and all totals up to date. On level 0, which `is_base`, the
    /// strengths also count towards the communities.
    pub async fn admit(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        news: &News,
        common: &mut Common,
        is_base: bool,
    ) -> Concerned {
        self.grow(net.bound());
        let mut concerned = Concerned::default();
        let salt = common.next_salt();
        if self.is_new && is_base && news.communities.is_empty() {
            common.communities.reserve(net.bound());
        }
        for &(node, _) in
            news.strengths.iter().filter(|it| it.1 > 0 && self.strength[it.0 as usize] == 0)
        {
            let at = node as usize;
            self.key[at] = net.key(node);
            (self.community[at], self.group[at], self.former[at], self.anchor[at]) =
                (NONE, NONE, NONE, NONE);
            concerned.born.push(node);
        }
        for &(node, key) in &news.communities {
            self.community[node as usize] = common.communities.slot(key);
        }
        for &node in &concerned.born {
            if self.community[node as usize] == NONE {
                self.community[node as usize] = common.communities.slot(self.own_label(node, salt));
            }
        }
        for &(node, new) in &news.strengths {
            let at = node as usize;
            let old = std::mem::replace(&mut self.strength[at], new);
            self.squares += i128::from(new).pow(2) - i128::from(old).pow(2);
            if is_base && old != new {
                common.communities.add(self.community[at], new - old);
            }
            if old > 0 {
                self.groups.add(self.group[at], new - old);
            }
            concerned.touched.push(node);
        }

        let mut strangers = Vec::new();
        for &ArcChange { from, to, weight } in &news.arcs {
            self.cut += weight;
            concerned.touched.push(from);
            if weight > 0 && !net.is_own(to) {
                strangers.push(from);
            } else if weight < 0 && self.anchor[from as usize] == to {
                concerned.loose.push(from);
            }
        }
        if self.is_new {
            concerned.born.iter().for_each(|&node| net.edges(node, |_, weight| self.cut += weight));
            self.announce_communities(comm, net, &concerned.born, common).await;
        } else {
            concerned.touched = distinct(concerned.touched);
            strangers = distinct(strangers);
            strangers.retain(|&node| self.strength[node as usize] > 0);
            self.announce_communities(comm, net, &strangers, common).await;
            self.introduce_groups(comm, net, &strangers).await;
        }
        common.communities.sync(comm).await;
        concerned
    }

    fn grow(&mut self, bound: usize) {
        self.strength.resize(bound, 0);
        self.key.resize(bound, 0);
        self.pressure.resize(bound, 0);
        for array in [&mut self.community, &mut self.group, &mut self.former, &mut self.anchor] {
            array.resize(bound, NONE);
        }
        self.regrouped.grow(bound);
        self.moved.grow(bound);
    }

    /// The label with which `node` starts alone. On a new level, its worker owns that.
    #[inline]
    pub fn own_label(&self, node: Node, salt: u64) -> u64 {
        let key = self.key[node as usize];
        if self.is_new { key ^ salt >> 32 } else { mix(key, salt) }
    }

    pub async fn announce_communities(
        &mut self,
        comm: &Communicator,
        net: &impl Network,
        nodes: &[Node],
        common: &mut Common,
    ) {
        let label = |node: Node| common.communities.key(self.community[node as usize]);
        for (ghost, key) in net.announce(comm, nodes, label).await {
            self.community[ghost as usize] = common.communities.slot(key);
        }
    }

    /// Tells the groups of `nodes` to the workers that have just gained an edge to them.
    async fn introduce_groups(&mut self, comm: &Communicator, net: &impl Network, nodes: &[Node]) {
        let label = |node: Node| {
            Some(self.group[node as usize])
                .filter(|&it| it != NONE)
                .map_or(0, |it| self.groups.key(it))
        };
        for (ghost, key) in net.announce(comm, nodes, label).await {
            let slot = if key == 0 { NONE } else { self.groups.slot(key) };
            self.former[ghost as usize] = slot;
            if std::mem::replace(&mut self.group[ghost as usize], slot) != slot && slot != NONE {
                self.members.push(slot as usize, ghost);
            }
        }
    }

    /// The own nodes and ghosts of the `group`.
    pub fn members_of(&self, group: Slot) -> impl Iterator<Item = Node> {
        self.members
            .row(group as usize)
            .iter()
            .copied()
            .filter(move |&node| self.group[node as usize] == group)
    }
}

/// Sums the weights of the edges of `node` into the `link` of their labels, and lists those labels in `linked`.
/// `label` gives that of a neighbour, or [`NONE`] to skip it.
#[inline(always)]
pub fn link(
    net: &impl Network,
    node: Node,
    labels: &mut Labels,
    linked: &mut Vec<Slot>,
    mut label: impl FnMut(Node) -> Slot,
) -> usize {
    let mut edges = 0;
    let entries = &mut labels.entries[..];
    net.edges(node, |neighbour, weight| {
        edges += 1;
        let slot = label(neighbour);
        if let Some(entry) = entries.get_mut(slot as usize) {
            if entry.link == 0 {
                linked.push(slot);
            }
            entry.link += weight;
        }
    });
    edges
}
