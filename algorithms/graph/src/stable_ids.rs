//! Ids for groups of vertices that last while the groups change, and from run to run.
//!
//! After each epoch, an id goes with the largest part of its former members. A group that several ids go to
//! keeps the least, which is the oldest. A group that none goes to gets the next number, and larger groups get theirs
//! first. An update costs the vertices whose group has another name or another id.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::path::PathBuf;
use std::rc::Rc;

use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::{TermId, TextList, hash, order};
use tripletide_engine::operator::{self, Changes, Remembered, TripleIndex};
use tripletide_engine::sink::Table;
use tripletide_engine::{Collection, Graph, distinct, options, work};

/// Stands for no id. Ids count from 1.
const NO_ID: u64 = 0;

/// How groups of vertices are named.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Naming {
    /// Name each group by a number that survives changes, and with --state later runs
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub stable_ids: bool,
    /// Append to FILE how vertices pass from id to id in each epoch: merges, splits and moves, as TSV
    #[arg(long, value_name = "FILE")]
    #[serde(with = "options::path")]
    pub lineage: Option<PathBuf>,
}

/// Some vertices that had the id `from`, and now have the id `to`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Passage {
    /// Why they have changed.
    pub event: Event,
    /// `None` for new vertices.
    pub from: Option<u64>,
    /// `None` for removed vertices.
    pub to: Option<u64>,
    /// How many they are.
    pub vertices: u64,
}

/// The kind of a [`Passage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Event {
    /// The old id has ended, and these were the largest part of its members.
    Merge,
    /// They have left for a group with a new id.
    Split,
    /// They have left for another old id.
    Move,
    /// They are new in the graph.
    Add,
    /// They have left the graph.
    Remove,
}

/// What an analysis of groups tells besides its rows. It is the attachment of the table.
#[derive(Clone, Default)]
pub struct Grouping {
    /// The modularity, if the analysis knows it.
    pub modularity: Rc<RefCell<Option<f64>>>,
    /// On worker 0, the passages that have not been taken, if a lineage is wanted.
    pub passages: Rc<RefCell<Vec<Passage>>>,
}

impl Naming {
    /// Fails if the options do not fit together.
    pub fn check(&self) -> Result<(), String> {
        if self.lineage.is_some() && !self.stable_ids {
            return Err("--lineage tells what happens to ids; give --stable-ids too".into());
        }
        Ok(())
    }

    /// The table of `groups`, which has each vertex with the name of its group. A name must be a term of the graph.
    pub fn table<'s>(
        &self,
        graph: &Graph<'s>,
        columns: [&str; 2],
        groups: Collection<'s, (TermId, TermId)>,
        grouping: Grouping,
    ) -> Table<'s> {
        if !self.stable_ids {
            return Table::new(columns, groups).with_attachment(grouping);
        }
        let mut register = Register {
            index: TripleIndex::of(graph),
            remembered: Remembered::new(graph, "ids", true),
            members: Vec::new(),
            lists: HashMap::new(),
            groups: HashMap::new(),
            last_id: NO_ID,
        };
        let passages = self.lineage.is_some().then(|| Rc::clone(&grouping.passages));
        let ids = operator::after(graph, groups, "StableIds", async move |comm, changes| {
            let (changes, own) = register.epoch(comm, changes).await;
            if let Some(passages) = &passages {
                let all = distinct(comm.route(own, |_| 0).await);
                passages.borrow_mut().extend(all);
            }
            changes
        });
        Table::new(columns, ids).with_attachment(grouping)
    }
}

/// One own vertex.
#[derive(Clone, Copy)]
struct Member {
    name: TermId,
    /// In the list of its name.
    position: u32,
    id: u64,
}

const ABSENT: Member = Member { name: TermId::NONE, position: 0, id: NO_ID };

/// A group whose members have changed, at the owner of its name.
#[derive(Default)]
struct Changed {
    left: u64,
    /// The former ids of its members, each with their number and whether it goes with them.
    origins: SmallVec<[(u64, u64, bool); 2]>,
}

struct Register {
    index: TripleIndex,
    remembered: Remembered,
    /// By ordinal.
    members: Vec<Member>,
    /// The own vertices of each name.
    lists: HashMap<TermId, SmallVec<[TermId; 4]>>,
    /// The id and the size of each group whose name this worker owns.
    groups: HashMap<TermId, (u64, u64)>,
    last_id: u64,
}

impl Register {
    async fn epoch(
        &mut self,
        comm: &Communicator,
        changes: Changes<(TermId, TermId)>,
    ) -> (Changes<(TermId, u64)>, Vec<Passage>) {
        let partition = self.index.partition();
        let mut changes = comm.route(changes, |((vertex, _), _)| partition.owner(*vertex)).await;
        consolidate(&mut changes);
        work::count(changes.len(), 0);
        // How many vertices have had an id, and now have a name.
        let mut flows = HashMap::<(TermId, u64), u64>::new();
        let mut leavers = HashMap::<TermId, u64>::new();
        let recalled = self.remembered.recall();
        let is_shown = recalled.is_none();
        let mut vertices = Vec::new();
        if let Some(recalled) = recalled {
            self.last_id = recalled.note[0];
            recalled
                .lost
                .into_iter()
                .for_each(|id| *flows.entry((TermId::NONE, id)).or_default() += 1);
            for (vertex, id) in recalled.values {
                self.member(vertex).id = id;
                vertices.push(vertex);
            }
        }
        changes.sort_by_key(|(_, diff)| *diff);
        for ((vertex, name), diff) in changes {
            if diff < 0 {
                *leavers.entry(name).or_default() += 1;
                self.leave(vertex);
            } else {
                let list = self.lists.entry(name).or_default();
                let position = list.len() as u32;
                list.push(vertex);
                let member = self.member(vertex);
                (member.name, member.position) = (name, position);
            }
            vertices.push(vertex);
        }
        let mut vertices = distinct(vertices);
        for &vertex in &vertices {
            let Member { name, id, .. } = *self.member(vertex);
            *flows.entry((name, id)).or_default() += 1;
        }
        let (renumbered, passages) = self.renumber(comm, flows, leavers).await;
        let renumbered = comm.all_gather(renumbered).await.concat();
        vertices.extend(renumbered.iter().filter_map(|name| self.lists.get(name)).flatten());
        let names = distinct(
            vertices
                .iter()
                .map(|&it| self.members[partition.ordinal(it)].name)
                .filter(|&it| it != TermId::NONE)
                .collect(),
        );
        let ids =
            comm.ask(&names, |&name| partition.owner(name), |name| self.groups[&name].0).await;

        let mut output = Vec::with_capacity(vertices.len());
        for vertex in vertices {
            let member = self.member(vertex);
            let new = names.binary_search(&member.name).map_or(NO_ID, |at| ids[at]);
            let old =
                Some(std::mem::replace(&mut member.id, new)).filter(|&id| is_shown && id != NO_ID);
            let new = Some(new).filter(|&id| id != NO_ID);
            if old != new {
                output.extend(
                    old.map(|id| ((vertex, id), -1))
                        .into_iter()
                        .chain(new.map(|id| ((vertex, id), 1))),
                );
            }
            self.remembered.set(vertex, new);
        }
        self.remembered.set_note([self.last_id, 0]);
        (output, passages)
    }

    fn member(&mut self, vertex: TermId) -> &mut Member {
        let ordinal = self.index.partition().ordinal(vertex);
        self.members.resize(self.members.len().max(ordinal + 1), ABSENT);
        &mut self.members[ordinal]
    }

    fn leave(&mut self, vertex: TermId) {
        let member = self.member(vertex);
        let (name, position) = (std::mem::replace(&mut member.name, TermId::NONE), member.position);
        let list = self.lists.get_mut(&name).expect("it has joined");
        list.swap_remove(position as usize);
        match list.get(position as usize) {
            Some(&moved) => self.member(moved).position = position,
            None if list.is_empty() => drop(self.lists.remove(&name)),
            None => {}
        }
    }

    /// Gives each changed group its id. Returns the own names that had another id before, and the passages to own names.
    async fn renumber(
        &mut self,
        comm: &Communicator,
        flows: HashMap<(TermId, u64), u64>,
        leavers: HashMap<TermId, u64>,
    ) -> (Vec<TermId>, Vec<Passage>) {
        let partition = self.index.partition();
        let owner = |name: TermId| if name == TermId::NONE { 0 } else { partition.owner(name) };
        let mut changed = HashMap::<TermId, Changed>::new();
        for (name, count) in comm.route(leavers, |it| owner(it.0)).await {
            changed.entry(name).or_default().left += count;
        }
        for ((name, id), count) in comm.route(flows, |it| owner(it.0.0)).await {
            changed.entry(name).or_default().origins.push((id, count, false));
        }
        for (name, Changed { left, origins }) in &mut changed {
            origins.extend(
                self.groups
                    .get(name)
                    .filter(|it| it.1 > *left)
                    .map(|&(id, size)| (id, size - *left, false)),
            );
            origins.sort_unstable();
            origins.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0 };
                next.0 == kept.0
            });
        }
        let removed = changed.remove(&TermId::NONE).unwrap_or_default().origins;
        let mut passages = Vec::from_iter(removed.into_iter().map(|(id, vertices, _)| Passage {
            event: Event::Remove,
            from: Some(id),
            to: None,
            vertices,
        }));
        self.find_heirs(comm, &mut changed).await;

        let size = |it: &Changed| it.origins.iter().map(|origin| origin.1).sum::<u64>();
        let inherited =
            |it: &Changed| it.origins.iter().find(|origin| origin.2).map(|origin| origin.0);
        let new = Vec::from_iter(
            changed
                .iter()
                .filter(|(_, it)| size(it) > 0 && inherited(it).is_none())
                .map(|(&name, it)| (name, size(it))),
        );
        let mut keys = TextList::default();
        for &(name, size) in &new {
            keys.push(&[&(!size).to_be_bytes()[..], &self.index.dictionary().text(name)].concat());
        }
        let ranks = order::ranks(comm, keys).await;
        let new: HashMap<_, _> = new
            .iter()
            .zip(ranks)
            .map(|(it, rank)| (it.0, self.last_id + 1 + u64::from(rank)))
            .collect();
        self.last_id += comm.all_reduce([new.len() as u64]).await[0];

        let mut renumbered = Vec::new();
        for (name, group) in changed {
            let Some(id) = inherited(&group).or(new.get(&name).copied()) else {
                self.groups.remove(&name);
                continue;
            };
            if self.groups.insert(name, (id, size(&group))).is_some_and(|old| old.0 != id) {
                renumbered.push(name);
            }
            for &(from, vertices, has_gone_here) in
                group.origins.iter().filter(|origin| origin.0 != id)
            {
                let event = match from {
                    NO_ID => Event::Add,
                    _ if has_gone_here => Event::Merge,
                    _ if new.contains_key(&name) => Event::Split,
                    _ => Event::Move,
                };
                passages.push(Passage {
                    event,
                    from: (from != NO_ID).then_some(from),
                    to: Some(id),
                    vertices,
                });
            }
        }
        (renumbered, passages)
    }

    /// Marks, for each former id, the group that has the most of its members. A tie goes by the hashes of the names.
    async fn find_heirs(&self, comm: &Communicator, changed: &mut HashMap<TermId, Changed>) {
        let mut claims = Vec::new();
        for (&name, group) in changed.iter() {
            let former = group.origins.iter().filter(|origin| origin.0 != NO_ID);
            claims.extend(former.map(|&(id, count, _)| {
                (id, Reverse(count), hash(&self.index.dictionary().text(name)), name)
            }));
        }
        let mut claims =
            distinct(comm.route(claims, |claim| claim.0 as usize % comm.peers()).await);
        claims.dedup_by_key(|claim| claim.0);
        let partition = self.index.partition();
        for (id, _, _, name) in comm.route(claims, |claim| partition.owner(claim.3)).await {
            let origins = &mut changed.get_mut(&name).expect("it has made the claim").origins;
            let at = origins.partition_point(|origin| origin.0 < id);
            origins[at].2 = true;
        }
    }
}
