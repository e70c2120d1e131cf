//! The distributed dictionary, which maps terms to ids. The hash of a term's text selects the
//! worker that owns the term and assigns its id.
//!
//! A term's text is its [printed form](printed), which also shows its kind: for example, a literal
//! starts with `"`.

mod affixes;
pub mod bytes;
mod id;
mod list;
mod map;
pub mod order;
mod prefixes;
pub mod printed;
mod selection;
mod store;
mod table;

pub use id::{Partition, TermId};
pub use list::TextList;
pub use map::{TextMap, hash};

pub(crate) use selection::Selection;
pub(crate) use store::{Place, Store};

use std::collections::BTreeMap;
use std::sync::OnceLock;

use prefetch_index::prefetch_index;
use smallvec::SmallVec;

use crate::comm::Communicator;
pub use prefixes::well_known;
use table::Table;

/// Converts a term that a user typed to its printed form. `name` is `<iri>`, `prefix:name`, or
/// already a printed form.
pub fn expand(prefixes: &BTreeMap<String, String>, name: &str) -> String {
    if let Some(iri) = printed::within_brackets(name) {
        return iri.to_owned();
    }
    let prefixed = name.split_once(':').filter(|(_, ordinal)| !ordinal.starts_with("//"));
    match prefixed.and_then(|(prefix, ordinal)| Some((prefixes.get(prefix)?, ordinal))) {
        Some((namespace, ordinal)) => format!("{namespace}{ordinal}"),
        None => name.to_owned(),
    }
}

/// Returns the ids of `texts`. Each text is sent to its owner, which calls `intern` with one list
/// of texts from each worker.
pub(crate) async fn resolve(
    comm: &Communicator,
    partition: Partition,
    texts: &TextList,
    intern: impl AsyncFnOnce(Vec<TextList>) -> Vec<Vec<TermId>>,
) -> Vec<TermId> {
    let owners: Vec<usize> = texts.iter().map(|text| partition.owner_of(hash(text))).collect();
    let requests = texts.dealt(&owners, comm.peers());
    let replies = comm.shuffle(intern(comm.all_to_all(requests).await).await).await;
    let mut replies: Vec<_> = replies.into_iter().map(Vec::into_iter).collect();
    owners.iter().map(|&owner| replies[owner].next().expect("each text gets an id")).collect()
}

/// A copy of the text of a term. Most need no allocation.
pub type Text = SmallVec<[u8; 112]>;

/// The number of terms whose texts are joined together for [`Dictionary::name`].
const NAMES: usize = 64;

/// One worker's shard of the dictionary: the texts and ids of the terms that it owns.
pub struct Dictionary {
    partition: Partition,
    store: Store,
    /// The values are ordinals.
    table: Table<6>,
    /// For each block of ordinals, the texts that are stored in two parts, once one has been asked for.
    names: Vec<OnceLock<Box<TextList>>>,
    free: Vec<u32>,
    overflowed: bool,
    /// Incremented whenever ids are freed, since they may then be reused for other terms.
    pub(crate) generation: u64,
}

impl Dictionary {
    pub(crate) fn new(partition: Partition) -> Self {
        Self::of(partition, Store::default(), &[])
    }

    /// Restores a dictionary from its store and its [tags](Self::tags).
    pub(crate) fn of(partition: Partition, store: Store, tags: &[u32]) -> Self {
        let mut table = Table::with_capacity(tags.len());
        let mut free = Vec::new();
        for (ordinal, (&place, &tag)) in store.places().iter().zip(tags).enumerate() {
            tags.get(ordinal + 32).inspect(|&&later| table.prefetch(later));
            if place == Place::FREE {
                free.push(ordinal as u32);
            } else {
                table.insert(tag, ordinal as u32);
            }
        }
        let names = vec![OnceLock::new(); tags.len().div_ceil(NAMES)];
        Self { partition, store, table, names, free, overflowed: false, generation: 0 }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// The low half of the hash of each term for which `is_used` holds, by ordinal.
    pub(crate) fn tags(&self, is_used: &[bool]) -> Vec<u32> {
        let mut tags = vec![0; self.bound()];
        for (tag, ordinal) in self.table.iter() {
            tags[ordinal as usize] = tag;
        }
        tags.iter_mut().zip(is_used).for_each(|(tag, &is_used)| *tag *= u32::from(is_used));
        tags
    }

    /// One more than the highest ordinal in use.
    pub(crate) fn bound(&self) -> usize {
        self.store.places().len()
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether a term was rejected because ids ran out. If so, the graph is incorrect.
    pub(crate) fn overflowed(&self) -> bool {
        self.overflowed
    }

    /// The text of a term that this worker owns.
    #[inline]
    pub fn text(&self, term: TermId) -> Text {
        debug_assert!(self.partition.owns(term));
        self.text_at(self.partition.ordinal(term))
    }

    #[inline]
    pub(crate) fn text_at(&self, ordinal: usize) -> Text {
        let [head, tail] = self.parts_at(ordinal);
        let mut text = Text::from_slice(head);
        text.extend_from_slice(tail);
        text
    }

    #[inline(always)]
    fn parts_at(&self, ordinal: usize) -> [&[u8]; 2] {
        self.store.parts(self.store.places()[ordinal])
    }

    /// Like [`Self::text`], but the dictionary keeps the copy.
    pub(crate) fn name(&self, term: TermId) -> &[u8] {
        let ordinal = self.partition.ordinal(term);
        if let [[], whole] = self.parts_at(ordinal) {
            return whole;
        }
        let join = || {
            let places = self.store.places()[ordinal - ordinal % NAMES..].iter().take(NAMES);
            let parts =
                places.map(|&place| (place != Place::FREE).then(|| self.store.parts(place)));
            let parts = parts.map(|it| it.filter(|[head, _]| !head.is_empty()).unwrap_or_default());
            let bytes = parts.clone().map(|[head, tail]| head.len() + tail.len()).sum();
            let mut texts = TextList::with_capacity(NAMES, bytes);
            parts.for_each(|parts| texts.push_parts(parts));
            Box::new(texts)
        };
        self.names[ordinal / NAMES].get_or_init(join).get(ordinal % NAMES)
    }

    /// Calls `visit` with the index of each of `items` for whose `hash` there is a [term](Self::find_by_hash).
    pub(crate) fn find_hashes<T>(
        &self,
        items: &[T],
        hash: impl Fn(&T) -> u64,
        mut visit: impl FnMut(usize, TermId),
    ) {
        for (first, group) in (0..).step_by(TextMap::GROUP).zip(items.chunks(TextMap::GROUP)) {
            group.iter().for_each(|item| self.table.prefetch(hash(item) as u32));
            self.prefetch_texts(group.iter().map(|item| hash(item) as u32));
            for (at, item) in (first..).zip(group) {
                self.find_by_hash(hash(item)).into_iter().for_each(|term| visit(at, term));
            }
        }
    }

    /// Prefetches the places and then the texts for at most [`TextMap::GROUP`] prefetched `tags`.
    #[inline]
    fn prefetch_texts(&self, tags: impl Iterator<Item = u32>) {
        let places = self.store.places();
        let mut found = [0; TextMap::GROUP];
        let mut count = 0;
        for ordinal in tags.filter_map(|tag| self.table.find(tag, |_| true)) {
            prefetch_index(places, ordinal as usize);
            found[count] = ordinal;
            count += 1;
        }
        found[..count].iter().for_each(|&ordinal| self.store.prefetch(places[ordinal as usize]));
    }

    /// A term of this worker whose text has the hash `wanted`.
    pub(crate) fn find_by_hash(&self, wanted: u64) -> Option<TermId> {
        let has_it = |ordinal| hash(&self.text_at(ordinal as usize)) == wanted;
        let ordinal = self.table.find(wanted as u32, has_it)?;
        let [head, tail] = self.parts_at(ordinal as usize);
        Some(self.id(ordinal, if head.is_empty() { tail } else { head }))
    }

    /// The id of `text`, if this worker owns it.
    pub fn find(&self, text: &[u8]) -> Option<TermId> {
        self.ordinal(text, hash(text) as u32).map(|ordinal| self.id(ordinal, text))
    }

    #[inline(always)]
    fn ordinal(&self, text: &[u8], tag: u32) -> Option<u32> {
        self.table
            .find(tag, |ordinal| self.store.has_at(self.store.places()[ordinal as usize], text))
    }

    /// Looks up each of `texts`, whichever worker owns it, and returns `None` for unknown terms.
    /// All workers must call this with the same texts.
    pub async fn find_all<'t>(
        &self,
        comm: &Communicator,
        texts: impl IntoIterator<Item = &'t str>,
    ) -> Vec<Option<TermId>> {
        let own: Vec<_> = texts.into_iter().map(|text| self.find(text.as_bytes())).collect();
        let all = comm.all_gather(own).await;
        (0..all[0].len()).map(|index| all.iter().find_map(|found| found[index])).collect()
    }

    /// The ids of `texts`. Their owners assign ids to new terms.
    pub(crate) async fn resolve(&mut self, comm: &Communicator, texts: &TextList) -> Vec<TermId> {
        resolve(comm, self.partition, texts, async |lists| {
            lists.iter().map(|list| self.intern(list)).collect()
        })
        .await
    }

    /// Fetches the texts of `terms` from their owners, in order. [`TermId::NONE`] gets an empty
    /// text. All workers must call this together.
    pub async fn fetch(&self, comm: &Communicator, terms: &[TermId]) -> TextList {
        let foreign = terms.iter().copied().filter(|&term| self.is_foreign(term));
        let replies = self.fetch_by_owner(comm, foreign).await;
        let mut replies: Vec<_> = replies.iter().map(TextList::iter).collect();
        self.texts_with(terms, |owner| replies[owner].next().expect("each request has a reply"))
    }

    /// Fetches the texts of `terms`, grouped by owner. Each list keeps the order of `terms`. All
    /// workers must call this together.
    pub async fn fetch_by_owner(
        &self,
        comm: &Communicator,
        terms: impl Iterator<Item = TermId>,
    ) -> Vec<TextList> {
        let mut requests: Vec<Vec<TermId>> = comm.outboxes();
        terms.for_each(|term| requests[self.partition.owner(term)].push(term));
        let requests = comm.shuffle(requests).await;
        comm.all_to_all(requests.iter().map(|list| self.texts(list)).collect()).await
    }

    /// The texts of `terms`, which this worker owns.
    pub fn texts(&self, terms: &[TermId]) -> TextList {
        self.texts_with(terms, |_| unreachable!("the term is another worker's"))
    }

    #[inline]
    fn is_foreign(&self, term: TermId) -> bool {
        term != TermId::NONE && !self.partition.owns(term)
    }

    /// Like [`Self::fetch`], but copies only the texts of other workers.
    pub(crate) async fn select(&self, comm: &Communicator, terms: &[TermId]) -> Selection<'_> {
        let is_own = |term| term != TermId::NONE && self.partition.owns(term);
        let others = Vec::from_iter(terms.iter().copied().filter(|&term| !is_own(term)));
        let mut copies = 0;
        let place = |&term: &TermId| {
            copies += usize::from(!is_own(term));
            match is_own(term) {
                true => self.store.places()[self.partition.ordinal(term)],
                false => Place::outside(copies - 1),
            }
        };
        let own = Some((&self.store, terms.iter().map(place).collect()));
        Selection { own, copies: self.fetch(comm, &others).await }
    }

    /// Collects the texts of `terms`, prefetching those of own terms. `foreign(owner)` returns the
    /// next text from another worker.
    fn texts_with<'a>(
        &'a self,
        terms: &[TermId],
        mut foreign: impl FnMut(usize) -> &'a [u8],
    ) -> TextList {
        let own = |at: usize| terms.get(at).filter(|&&term| self.partition.owns(term));
        let ordinal = |at: usize| own(at).map(|&term| self.partition.ordinal(term));
        let places = self.store.places();
        let mut texts = TextList::with_capacity(terms.len(), 80 * terms.len());
        for (at, &term) in terms.iter().enumerate() {
            ordinal(at + 16).inspect(|&ordinal| prefetch_index(places, ordinal));
            ordinal(at + 8)
                .and_then(|ordinal| places.get(ordinal))
                .inspect(|&&place| self.store.prefetch(place));
            texts.push_parts(match term {
                TermId::NONE => [&[], &[]],
                _ if self.is_foreign(term) => [&[], foreign(self.partition.owner(term))],
                _ => self.parts_at(self.partition.ordinal(term)),
            });
        }
        texts
    }

    /// Frees every term for whose ordinal `is_used` is false. The other terms keep their ids.
    pub(crate) fn retain(&mut self, is_used: &[bool]) {
        let tags = self.tags(is_used);
        let mut store = std::mem::take(&mut self.store);
        self.table = Table::default();
        store.retain(|ordinal| is_used[ordinal]);
        *self = Self {
            overflowed: self.overflowed,
            generation: self.generation + 1,
            ..Self::of(self.partition, store, &tags)
        };
    }

    /// The ids of `texts`, which this worker must own. New terms are added.
    ///
    /// A look-up reads an entry, a place and a text. Each is prefetched for a group of texts in turn.
    pub(crate) fn intern(&mut self, texts: &TextList) -> Vec<TermId> {
        let mut ids = Vec::with_capacity(texts.len());
        let mut texts = texts.iter();
        let mut group = Vec::new();
        loop {
            group.clear();
            group.extend(texts.by_ref().take(TextMap::GROUP).map(|text| {
                let tag = hash(text) as u32;
                self.table.prefetch(tag);
                (text, tag)
            }));
            if group.is_empty() {
                return ids;
            }
            self.prefetch_texts(group.iter().map(|&(_, tag)| tag));
            for &(text, tag) in &group {
                let ordinal = self.ordinal(text, tag).unwrap_or_else(|| self.insert(text, tag));
                ids.push(self.id(ordinal, text));
            }
        }
    }

    #[inline]
    fn insert(&mut self, text: &[u8], tag: u32) -> u32 {
        let ordinal = self.free.pop().map_or(self.bound(), |free| free as usize);
        if ordinal >= self.partition.capacity() {
            self.overflowed = true;
            return 0;
        }
        self.store.set(ordinal, Some(text));
        self.table.insert(tag, ordinal as u32);
        match self.names.get_mut(ordinal / NAMES) {
            Some(names) => drop(names.take()),
            None => self.names.push(OnceLock::new()),
        }
        ordinal as u32
    }

    fn id(&self, ordinal: u32, text: &[u8]) -> TermId {
        self.partition.id(self.partition.index(), ordinal as usize, printed::is_value(text))
    }
}
