//! The graph as the vertex and edge tables of GraphX.
//!
//! Every term that is a subject or an object is one vertex. That includes literals, so a repeated
//! value is stored once. Vertices are numbered from 0 in term order.
//!
//! Clean-up comes first: entities that lack a required predicate are dropped, with their edges in
//! both directions; aliases are replaced; equal values are merged. The tables are built from the
//! triple index as they are written, and are not stored.

use std::ops::ControlFlow;

use hashbrown::{HashMap, HashSet};
use tripletide_engine::comm::Communicator;
use tripletide_engine::dictionary::printed::{Literal, is_node, quoted, within_brackets};
use tripletide_engine::dictionary::{self, TermId, order};
use tripletide_engine::distinct;
use tripletide_engine::graph::Triple;
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::sink::{Kind, TableBuilder, Value};

/// How the graph is cleaned up on its way into tables.
#[derive(Clone, Debug, Default)]
pub struct CleanUp {
    /// Whether literals that differ only in their spelling are one vertex.
    pub merge_values: bool,
    /// The predicates that a subject must have. A subject that lacks one is dropped with its edges.
    pub required: Vec<String>,
    /// Pairs of an alias (a name or a literal's text) and its replacement.
    pub aliases: Vec<(String, String)>,
}

/// Which table a row is for.
#[derive(Clone, Copy)]
pub enum GraphTable {
    /// `id` and `attr`.
    Vertices,
    /// `src`, `dst` and `relationship`.
    Edges,
}

impl CleanUp {
    /// Fails if, once prefixed names are expanded, an alias has two replacements or a replacement
    /// is itself an alias. Two spellings of one name can hide such a conflict until then.
    pub fn check(&self, graph: &TripleIndex) -> Result<(), String> {
        let full =
            |(alias, name): &(String, String)| (graph.full_name(alias), graph.full_name(name));
        let pairs = distinct(self.aliases.iter().map(full).filter(|(a, b)| a != b).collect());
        let is_alias = |name: &&String| pairs.binary_search_by_key(name, |pair| &pair.0).is_ok();
        let clashing = pairs.array_windows().find(|[a, b]| a.0 == b.0).map(|[a, _]| &a.0);
        match clashing.or_else(|| pairs.iter().map(|pair| &pair.1).find(is_alias)) {
            Some(name) => Err(format!(
                "--aliases: {name} is spelled in two ways; spell it the same on every line"
            )),
            None => Ok(()),
        }
    }

    /// Calls `visit` on worker 0 with each vertex and then each edge, in order. Returns the number
    /// of dropped entities, and the aliases that match no term.
    pub async fn export(
        &self,
        comm: &Communicator,
        graph: &TripleIndex,
        mut visit: impl FnMut(GraphTable, &[Value<'_>]),
    ) -> (u64, Vec<String>) {
        let triples = graph.triples();
        let partition = graph.partition();
        let owner = |term: &TermId| partition.owner(*term);
        let required: Vec<String> =
            self.required.iter().map(|name| graph.full_name(name)).collect();
        let required = graph.dictionary().find_all(comm, required.iter().map(String::as_str)).await;
        let has =
            |subject, id: &Option<TermId>| triples.of(subject).any(|t| Some(t.predicate) == *id);
        let (subjects, dropped): (Vec<_>, Vec<_>) =
            triples.subjects().partition(|&s| required.iter().all(|id| has(s, id)));
        let dropped: HashSet<TermId> = dropped.into_iter().collect();
        let edges = || subjects.iter().flat_map(|&subject| triples.of(subject));

        let objects = distinct(edges().map(|edge| edge.object).collect());
        let mut own = comm.route(objects.iter().copied(), owner).await;
        own.retain(|term| !dropped.contains(term));
        own.extend(&subjects);
        let (numbers, unused) = self.number(comm, graph, &distinct(own), &mut visit).await;
        let found = comm.ask(&objects, owner, |term| numbers.get(&term).copied()).await;
        let targets: HashMap<TermId, Option<i64>> = objects.into_iter().zip(found).collect();

        let mut rows = TableBuilder::new(vec![Kind::Integer, Kind::Integer, Kind::Term]);
        let predicates: Vec<_> =
            edges().map(|edge| edge.predicate).collect::<HashSet<_>>().into_iter().collect();
        let texts = graph.dictionary().fetch(comm, &predicates).await;
        let labels: HashMap<_, _> =
            predicates.into_iter().zip(texts.iter().map(|text| rows.keep(text))).collect();
        for Triple { subject, predicate, object, .. } in edges() {
            let Some(target) = targets[&object] else { continue };
            rows.integer(numbers[&subject]);
            rows.integer(target);
            rows.kept(labels[&predicate]);
        }
        let mut last = (-1, -1, String::new());
        rows.read(comm, 3, |row| {
            // Merging vertices can create duplicate edges, which are written once.
            if let [Value::Integer(from), Value::Integer(to), Value::Text(label)] =
                row.values().collect::<Vec<_>>()[..]
                && (from, to, label) != (last.0, last.1, &last.2)
            {
                last.0 = from;
                last.1 = to;
                label.clone_into(&mut last.2);
                visit(
                    GraphTable::Edges,
                    &[Value::Integer(from), Value::Integer(to), Value::Text(label)],
                );
            }
            ControlFlow::Continue(())
        })
        .await;
        (comm.all_reduce([dropped.len() as u64]).await[0], unused)
    }

    /// Numbers the vertices, and calls `visit` with each on worker 0. Returns the vertex number of
    /// each of the `own` terms, and the aliases that match no term on any worker.
    async fn number(
        &self,
        comm: &Communicator,
        graph: &TripleIndex,
        own: &[TermId],
        visit: &mut impl FnMut(GraphTable, &[Value<'_>]),
    ) -> (HashMap<TermId, i64>, Vec<String>) {
        let terms = graph.dictionary();
        let partition = graph.partition();
        let aliases = self.replacements(graph);
        let mut used = vec![false; self.aliases.len()];
        let cleaned = own.iter().map(|&term| {
            let text = terms.text(term);
            let text = String::from_utf8_lossy(&text);
            let (name, suffix) = text.split_at(if text.starts_with('"') {
                text.rfind('"').unwrap_or(0)
            } else {
                text.len()
            });
            let alias = aliases.get(name).inspect(|(index, _)| used[*index] = true);
            let text = [alias.map_or(name, |(_, name)| name), suffix].concat();
            ((self.merge_values && term.is_literal()).then(|| value_of(&text)), text, term)
        });
        let key = |(value, text, _): &(Option<String>, String, TermId)| {
            value.as_ref().unwrap_or(text).clone()
        };
        let mut cleaned = comm
            .route(cleaned, |item| partition.owner_of(dictionary::hash(key(item).as_bytes())))
            .await;
        cleaned.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| order::compare(a.1.as_bytes(), b.1.as_bytes()))
        });
        let groups: Vec<_> =
            cleaned.chunk_by(|a, b| a.0 == b.0 && (a.0.is_some() || a.1 == b.1)).collect();

        let ranks =
            order::ranks(comm, groups.iter().map(|group| group[0].1.as_bytes()).collect()).await;
        let mut rows = TableBuilder::new(vec![Kind::Integer, Kind::Term]);
        for (&rank, group) in ranks.iter().zip(&groups) {
            rows.integer(rank.into());
            rows.text(group[0].1.as_bytes());
        }
        rows.read(comm, 1, |row| {
            visit(GraphTable::Vertices, &Vec::from_iter(row.values()));
            ControlFlow::Continue(())
        })
        .await;
        let numbers = ranks.into_iter().zip(&groups);
        let numbers = numbers
            .flat_map(|(rank, group)| group.iter().map(move |item| (item.2, i64::from(rank))));
        let numbers = comm.route(numbers, |(term, _)| partition.owner(*term)).await;
        let used = comm.all_gather(used).await;
        let unused = self
            .aliases
            .iter()
            .enumerate()
            .filter(|(index, _)| !used.iter().any(|used| used[*index]));
        (
            numbers.into_iter().collect(),
            distinct(unused.map(|(_, (alias, _))| alias.clone()).collect()),
        )
    }

    /// Maps each alias to its index and its replacement. An alias is entered in two forms: as a
    /// full name, and as a printed literal without its closing quote.
    fn replacements(&self, graph: &TripleIndex) -> HashMap<String, (usize, String)> {
        let open = |text: &str| {
            let mut literal = quoted(text);
            literal.pop();
            literal
        };
        let forms = self.aliases.iter().enumerate().flat_map(|(index, (alias, name))| {
            let as_name = (!name.starts_with('"'))
                .then(|| (graph.full_name(alias), (index, graph.full_name(name))));
            let text = within_brackets(name).filter(|iri| is_node(iri)).unwrap_or(name);
            as_name.into_iter().chain([(open(alias), (index, open(text)))])
        });
        forms.collect()
    }
}

/// The key by which equal values are merged: the text of a literal in lower case and with single
/// spaces, or the shortest spelling of a typed number.
fn value_of(literal: &str) -> String {
    let Some(parts) = Literal::of(literal) else { return literal.into() };
    let text = parts.value.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    let datatype = parts.xsd().unwrap_or_default().to_lowercase();
    let is_numeric = ["int", "long", "short", "byte", "decimal", "double", "float"]
        .iter()
        .any(|name| datatype.contains(name));
    let text = match text.parse::<f64>() {
        Ok(number) if is_numeric && number.is_finite() && text.contains('e') => number.to_string(),
        Ok(number) if is_numeric && number.is_finite() => text,
        _ => return format!("\"{text}"),
    };
    let digits = text.trim_start_matches(['+', '-']);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let whole = whole.trim_start_matches('0');
    let fraction = fraction.trim_end_matches('0');
    let sign = if text.starts_with('-') && whole.len() + fraction.len() > 0 { "-" } else { "" };
    let point = if fraction.is_empty() { "" } else { "." };
    format!("\"{sign}{whole:0>1}{point}{fraction}")
}
