//! Dictionary-encodes statements into batches, in which each term is a number.
//!
//! A term's *spelling* is its bytes in the input, such as `ex:a`. Its *printed form* is the
//! normalised text that the dictionary stores. Parsers look a term up by its spelling. Only a new
//! spelling is validated and converted, and only the printed form is sent to the worker that owns
//! the term.

mod known;
mod names;
mod runs;
mod short;
mod template;

pub(crate) use template::Gap;

use tripletide_engine::dictionary::printed::is_default_graph;
use tripletide_engine::dictionary::{self, TextMap};
use tripletide_engine::runtime::Batch;

use crate::Filter;
use crate::parse_errors::ParseError;
use crate::syntax::table::sums::Summand;
use runs::LineTemplates;

/// The cache of a document's spellings is cleared when it grows past this size.
const REMEMBERED_BYTES: usize = 96 << 20;
/// The limit if most terms are literals. Literals seldom repeat, and a map that outgrows the CPU
/// cache is slow.
const REMEMBERED_LITERAL_BYTES: usize = 8 << 20;

/// The batch that a parser is filling, and the cache from spellings to term numbers.
pub(crate) struct Encoder {
    pub filter: Filter,
    /// The numbers of subjects and objects, by spelling. Predicates have a separate map, because
    /// they are few and the filter may hide them.
    pub nodes: TextMap,
    predicates: TextMap,
    templates: LineTemplates,
    batch: Batch,
    key: Vec<u8>,
    /// The errors in the statements just read. Each has its offset in the block or its line number,
    /// depending on the parser.
    pub parse_errors: Vec<(u64, ParseError)>,
    /// Whether a blank node has been numbered since this was last reset.
    pub had_blank_node: bool,
    /// Edge rows for `--repeats sum`, held back until all workers have read theirs.
    pub summands: Vec<Summand>,
    /// How many of the terms that have a number are literals.
    literals: u32,
    /// Whether literal objects are only hashed, because no analysis reads them.
    pub skips_literals: bool,
}

/// The number of any predicate that the filter hides.
pub(crate) const HIDDEN: u32 = Batch::NO_TERM - 1;

/// The number of the default graph.
pub(crate) const DEFAULT_GRAPH: u32 = Batch::NO_TERM;

impl Encoder {
    pub fn new(filter: Filter) -> Self {
        Self {
            filter,
            nodes: TextMap::default(),
            predicates: TextMap::default(),
            templates: LineTemplates::default(),
            batch: Batch::default(),
            key: Vec::new(),
            parse_errors: Vec::new(),
            had_blank_node: false,
            summands: Vec::new(),
            literals: 0,
            skips_literals: false,
        }
    }

    /// An empty encoder that keeps the same triples as this one.
    pub fn sibling(&self) -> Self {
        Self { skips_literals: self.skips_literals, ..Self::new(self.filter.clone()) }
    }

    /// Clears the cached spellings, for example because they mean other terms in the next document.
    pub fn forget(&mut self) {
        (self.nodes, self.predicates, self.templates) = Default::default();
    }

    /// Adds a printed term to the batch and returns its new number. Does not check for duplicates.
    pub fn term(&mut self, printed: &[u8]) -> u32 {
        self.had_blank_node |= match printed.first() {
            Some(b'<') => memchr::memmem::find(printed, b" _:").is_some(),
            _ => printed.starts_with(b"_:"),
        };
        self.literals += u32::from(printed.starts_with(b"\""));
        self.batch.terms.push(printed);
        self.batch.first_term + self.batch.terms.len() as u32 - 1
    }

    /// Whether the object with this spelling or printed form goes to [`Self::unread`].
    #[inline(always)]
    pub fn skips(&self, object: &[u8]) -> bool {
        self.skips_literals && object.starts_with(b"\"")
    }

    /// The number of a literal that is [skipped](Self::skips). It holds for this batch only.
    #[inline]
    pub fn unread(&mut self, printed: &[u8]) -> u32 {
        self.batch.unread.push(dictionary::hash(printed));
        Batch::FIRST_UNREAD + self.batch.unread.len() as u32 - 1
    }

    /// The number of a subject or object whose spelling has `hash`. If the spelling is new, `print`
    /// returns its printed form, or `None` to reject it.
    #[inline]
    pub fn node<P: AsRef<[u8]>>(
        &mut self,
        spelling: &[u8],
        hash: u64,
        print: impl FnOnce() -> Option<P>,
    ) -> Option<u32> {
        self.nodes.get(spelling, hash).or_else(|| {
            let number = self.term(print()?.as_ref());
            self.nodes.insert(spelling, hash, number);
            Some(number)
        })
    }

    /// The number of a predicate whose spelling has been seen.
    #[inline]
    pub fn known_predicate(&self, spelling: &[u8]) -> Option<u32> {
        self.predicates.get(spelling, dictionary::hash(spelling))
    }

    /// Like [`Self::node`], for a predicate. The result may be [`HIDDEN`].
    #[inline]
    pub fn predicate<P: AsRef<[u8]>>(
        &mut self,
        spelling: &[u8],
        print: impl FnOnce() -> Option<P>,
    ) -> Option<u32> {
        self.known_predicate(spelling).or_else(|| {
            let printed = print()?;
            let number = if self.filter.keeps(printed.as_ref()) {
                self.term(printed.as_ref())
            } else {
                HIDDEN
            };
            self.predicates.insert(spelling, dictionary::hash(spelling), number);
            Some(number)
        })
    }

    /// The number of a printed term. Its cache key starts with a space, so it cannot collide with a
    /// spelling.
    fn printed(&mut self, printed: &[u8], is_predicate: bool) -> u32 {
        let mut key = std::mem::take(&mut self.key);
        key.clear();
        key.push(b' ');
        key.extend_from_slice(printed);
        let number = if is_predicate {
            self.predicate(&key, || Some(printed))
        } else {
            self.node(&key, dictionary::hash(&key), || Some(printed))
        };
        self.key = key;
        number.expect("nothing is refused")
    }

    /// The number of the subject or object with this printed form.
    pub fn printed_node(&mut self, printed: &[u8]) -> u32 {
        self.printed(printed, false)
    }

    /// The number of the graph with this printed name, which is empty for the default graph.
    pub fn graph(&mut self, printed: &[u8]) -> u32 {
        if printed.is_empty() || is_default_graph(printed) {
            DEFAULT_GRAPH
        } else {
            self.printed_node(printed)
        }
    }

    /// Adds a quad of printed terms, unless the filter hides its predicate.
    pub fn add_printed(&mut self, [subject, predicate, object, graph]: [&[u8]; 4]) {
        let predicate = self.printed(predicate, true);
        if predicate != HIDDEN {
            let subject = self.printed_node(subject);
            let object =
                if self.skips(object) { self.unread(object) } else { self.printed_node(object) };
            let triple = [subject, predicate, object];
            let graph = self.graph(graph);
            self.add_to(graph, triple);
        }
    }

    /// Makes a node a vertex even without a triple.
    pub fn declare(&mut self, node: u32) {
        self.add([node, Batch::NO_TERM, Batch::NO_TERM]);
    }

    /// Removes all triples whose subject is `node`.
    pub fn clear(&mut self, node: u32) {
        self.clear_triple([node, Batch::NO_TERM, Batch::NO_TERM]);
    }

    /// Removes all triples from one node to another.
    pub fn clear_pair(&mut self, [source, target]: [u32; 2]) {
        self.clear_triple([source, Batch::NO_TERM, target]);
    }

    /// Removes a triple if it exists. A missing triple is not reported.
    pub fn clear_triple(&mut self, triple: [u32; 3]) {
        self.batch.cleared.push(triple);
    }

    /// Adds a triple to the default graph, unless its predicate is [`HIDDEN`].
    #[inline]
    pub fn add(&mut self, triple: [u32; 3]) {
        if triple[1] != HIDDEN {
            self.batch.triples.push(triple);
        }
    }

    #[inline(always)]
    pub fn add_to(&mut self, graph: u32, triple: [u32; 3]) {
        let first = self.batch.triples.len();
        self.add(triple);
        self.put_in(graph, first);
    }

    /// Assigns the triples from index `first` onwards to `graph`.
    #[inline(always)]
    fn put_in(&mut self, graph: u32, first: usize) {
        if graph != DEFAULT_GRAPH {
            self.batch.graphs.resize(first, DEFAULT_GRAPH);
            self.batch.graphs.resize(self.batch.triples.len(), graph);
        }
    }

    /// Marks the triples that were added since the last call as removals or as additions.
    pub fn mark(&mut self, removals: bool) {
        self.batch.removals.resize(self.batch.triples.len(), removals);
    }

    pub fn has_triples(&self) -> bool {
        !self.batch.triples.is_empty()
    }

    /// Whether the batch is large enough for one round of loading.
    pub fn is_full(&self) -> bool {
        self.batch.triples.len() + self.batch.cleared.len() >= 1 << 19
            || self.batch.terms.bytes() >= 4 << 20
    }

    /// Returns the batch and starts a new one. With `afresh`, or if the cache has outgrown its
    /// limit, the cache is cleared and term numbers restart at 0.
    pub fn take(&mut self, afresh: bool) -> Batch {
        let mut first_term = self.batch.first_term + self.batch.terms.len() as u32;
        let remembered = self.nodes.bytes()
            + self.predicates.bytes()
            + self.templates.bytes()
            + 4 * first_term as usize;
        let room = if self.literals > first_term / 2 {
            REMEMBERED_LITERAL_BYTES
        } else {
            REMEMBERED_BYTES
        };
        if afresh {
            self.forget();
            first_term = 0;
            self.literals = 0;
        } else if remembered > room {
            self.nodes.clear();
            self.predicates.clear();
            self.templates.clear();
            first_term = 0;
            self.literals = 0;
        }
        std::mem::replace(&mut self.batch, Batch { first_term, ..Batch::default() })
    }

    /// Reuses the buffers of a processed batch, which avoids allocating new pages. Call right after
    /// [`Self::take`].
    pub fn reuse(&mut self, Batch { mut terms, mut triples, mut unread, .. }: Batch) {
        debug_assert!(self.batch.terms.is_empty() && self.batch.triples.is_empty());
        terms.clear();
        triples.clear();
        self.batch.terms = terms;
        self.batch.triples = triples;
        unread.clear();
        self.batch.unread = unread;
    }

    #[cfg(test)]
    pub fn take_printed(&mut self) -> Vec<[String; 4]> {
        let batch = self.take(true);
        let text = |number: u32| match number {
            DEFAULT_GRAPH => String::new(),
            _ => String::from_utf8(batch.terms.get(number as usize).to_vec()).unwrap(),
        };
        let graphs = batch.graphs.iter().copied().chain(std::iter::repeat(DEFAULT_GRAPH));
        batch.triples.iter().zip(graphs).map(|(&[s, p, o], g)| [s, p, o, g].map(text)).collect()
    }
}
