//! The data that a report shows, gathered on worker 0. Only the list of predicates grows with the
//! graph.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;

use tripletide_engine::dictionary::printed::{Literal, is_value};
use tripletide_engine::operator::TripleIndex;
use tripletide_engine::runtime::Sink;
use tripletide_engine::sink::Value;
use tripletide_engine::{Analysis, WorkerContext};
use tripletide_graph::{Frequency, PageRank, Stats, labels, overview};

use crate::ingest::GraphWorker;

const RANKS: usize = 15;
/// A community is described by its members among this many top vertices.
const KNOWN_RANKS: usize = 2000;
/// How many communities are listed and have a colour, and how many members of each.
const COMMUNITIES: usize = 8;
const MEMBERS: usize = 3;
/// How many of the top vertices are drawn, and how many other neighbours of each.
pub const DRAWN: usize = 10;
const NEIGHBOURS: usize = 3;
const PREDICATES: usize = 48;
const VALUES: usize = 5;

#[derive(Default)]
pub struct Facts {
    pub counts: HashMap<String, i64>,
    /// How many vertices have each degree, and how many components each size.
    pub degrees: Vec<(i64, i64)>,
    pub components: Vec<(i64, i64)>,
    pub ranks: Vec<(String, f64)>,
    pub community_count: i64,
    /// The largest communities, each with its size and its highest members.
    pub communities: Vec<(i64, Vec<String>)>,
    /// The position in that list of the community of a top or drawn vertex.
    pub colours: HashMap<String, usize>,
    /// The predicates with the most triples.
    pub predicates: Vec<Predicate>,
    pub edges: Vec<[String; 3]>,
    pub labels: HashMap<String, String>,
    pub prefixes: BTreeMap<String, String>,
}

#[derive(Default)]
pub struct Predicate {
    pub name: String,
    pub triples: i64,
    pub distinct: i64,
    /// The most frequent objects.
    pub values: Vec<(String, i64)>,
}

impl Facts {
    pub fn analyses() -> Vec<Arc<dyn Analysis>> {
        vec![
            Arc::new(Stats::default()),
            Arc::new(overview::degree_distribution),
            Arc::new(overview::component_sizes),
            Arc::new(PageRank::default()),
            Arc::new(Frequency::default()),
            Arc::new(overview::community_members),
        ]
    }

    /// Gathers the facts from `sinks`, which belong to [`Self::analyses`], in that order.
    pub fn gather(worker: &GraphWorker, graph: &TripleIndex, sinks: &[Sink]) -> Self {
        let context = &worker.context;
        let comm = worker.context.comm();
        let mut facts = Self { prefixes: worker.prefixes.clone(), ..Self::default() };
        facts.read(context, sinks);
        facts.predicates.sort_by_key(|predicate| Reverse(predicate.triples));
        facts.predicates.truncate(PREDICATES);

        let drawn: Vec<String> =
            context.broadcast(facts.ranks.iter().take(DRAWN).map(|it| it.0.clone()).collect());
        facts.edges = context.wait(overview::surroundings(comm, graph, &drawn, NEIGHBOURS));
        sinks.last().into_iter().for_each(|sink| facts.read_communities(context, sink));
        facts.ranks.truncate(RANKS);
        let values =
            facts.predicates.iter().flat_map(|predicate| &predicate.values).map(|(name, _)| name);
        let members = facts.communities.iter().flat_map(|it| &it.1);
        let shown = facts
            .ranks
            .iter()
            .map(|it| &it.0)
            .chain(members)
            .chain(facts.edges.iter().flatten())
            .chain(values);
        let nodes: Vec<String> =
            context.broadcast(shown.filter(|name| !is_value(name.as_bytes())).cloned().collect());
        facts.labels = context.wait(labels::labels_of(comm, graph, &nodes)).into_iter().collect();
        facts
    }

    fn read(&mut self, context: &WorkerContext, sinks: &[Sink]) {
        let [counts, degrees, components, ranks, values, _] = sinks else { return };
        each_row(context, counts, None, |row| {
            if let [Value::Text(measure), Value::Integer(count)] = *row {
                self.counts.insert(measure.into(), count);
            }
        });
        for (sink, sizes) in [(degrees, &mut self.degrees), (components, &mut self.components)] {
            each_row(context, sink, None, |row| {
                if let [Value::Integer(size), Value::Integer(count)] = *row {
                    sizes.push((size, count));
                }
            });
        }
        each_row(context, ranks, Some(KNOWN_RANKS), |row| {
            if let [Value::Text(vertex), Value::Float(rank)] = *row {
                self.ranks.push((vertex.into(), rank));
            }
        });
        each_row(context, values, None, |row| {
            if let [Value::Text(predicate), Value::Text(object), Value::Integer(count)] = *row {
                self.count(predicate, object, count);
            }
        });
    }

    fn read_communities(&mut self, context: &WorkerContext, sink: &Sink) {
        let known = self.ranks.iter().map(|it| &it.0).chain(self.edges.iter().flatten());
        let mut firsts: HashMap<&str, String> =
            known.map(|name| (name.as_str(), String::new())).collect();
        let mut largest = Vec::<(i64, String)>::new();
        each_row(context, sink, None, |row| match *row {
            [Value::Text(vertex), Value::Text(first), Value::Integer(0)] => {
                firsts.get_mut(vertex).into_iter().for_each(|known| *known = first.into());
            }
            [_, Value::Text(first), Value::Integer(size)] => {
                self.community_count += 1;
                largest.insert(largest.partition_point(|it| it.0 >= size), (size, first.into()));
                largest.truncate(COMMUNITIES);
            }
            _ => {}
        });
        for (colour, (size, first)) in largest.into_iter().enumerate() {
            self.colours.extend(
                firsts.iter().filter(|it| *it.1 == first).map(|it| (it.0.to_string(), colour)),
            );
            let ranked =
                self.ranks.iter().map(|it| &it.0).filter(|name| firsts[name.as_str()] == first);
            let members = Vec::from_iter(ranked.take(MEMBERS).cloned());
            self.communities.push((size, if members.is_empty() { vec![first] } else { members }));
        }
    }

    /// The class of the style sheet that gives `vertex` the colour of its community.
    pub fn colour(&self, vertex: &str) -> String {
        self.colours.get(vertex).map(|colour| format!("c{colour}")).unwrap_or_default()
    }

    /// Adds the `count` of one object of `predicate`. Calls must be grouped by predicate.
    fn count(&mut self, predicate: &str, object: &str, count: i64) {
        let known = match self.predicates.last_mut().filter(|known| known.name == predicate) {
            Some(known) => known,
            None => self
                .predicates
                .push_mut(Predicate { name: predicate.into(), ..Predicate::default() }),
        };
        (known.triples, known.distinct) = (known.triples + count, known.distinct + 1);
        let place = known.values.partition_point(|(_, more)| *more >= count);
        if place < VALUES {
            known.values.insert(place, (object.into(), count));
            known.values.truncate(VALUES);
        }
    }

    /// The display text of a term: its label, the text of a literal, or else its shortened IRI.
    pub fn call(&self, term: &str) -> String {
        if let Some(label) = self.labels.get(term) {
            return label.clone();
        }
        match Literal::of(term) {
            Some(Literal { value, .. }) if value.is_empty() => "\"\"".into(),
            Some(Literal { value, .. }) => value.replace('\r', "").replace(char::is_control, " "),
            None => self.shorten(term),
        }
    }

    /// Shortens an IRI with a known prefix, or else to its last segment.
    pub fn shorten(&self, iri: &str) -> String {
        let prefixed = self
            .prefixes
            .iter()
            .filter_map(|(prefix, start)| Some((iri.strip_prefix(start)?, prefix)));
        let by_prefix =
            prefixed.filter(|(rest, _)| !rest.is_empty()).min_by_key(|(rest, _)| rest.len());
        let last =
            || iri.rsplit(['/', '#']).find(|part| !part.is_empty()).filter(|_| iri.contains("://"));
        by_prefix.map_or_else(
            || last().unwrap_or(iri).into(),
            |(rest, prefix)| format!("{prefix}:{rest}"),
        )
    }
}

fn each_row(
    context: &WorkerContext,
    sink: &Sink,
    top: Option<usize>,
    mut visit: impl FnMut(&[Value<'_>]),
) {
    sink.read(context, top, |row| {
        visit(&row.values().collect::<Vec<_>>());
        ControlFlow::Continue(())
    });
}
