//! Random graphs with random histories.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::Index;

use super::oracle::{Flags, Triple};

const VERTICES: usize = 70;
const LITERALS: usize = 4;

/// Subject, predicate and object as numbers. The first objects past the vertices are literals.
type Numbers = (usize, usize, usize);

#[derive(Clone, Debug)]
enum Step {
    Add(Numbers),
    /// Removes a triple that is most likely not there.
    Remove(Numbers),
    RemoveExisting(Index),
    /// Removes all triples that have the subject of an existing one at either end.
    RemoveVertex(Index),
    /// Adds a triple with terms that were never used, so that old ones must be freed.
    AddFresh(usize),
    Clear,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    first: Vec<Numbers>,
    epochs: Vec<Vec<Step>>,
    pub flags: Flags,
    pub cluster: &'static str,
}

/// A scenario as files, with the triples after each epoch.
pub struct History {
    pub graph: String,
    pub patch: String,
    pub states: Vec<BTreeSet<Triple>>,
}

pub fn vertex(number: usize) -> String {
    if number % 7 == 6 { format!("_:b{number}") } else { format!("http://t.example/v{number}") }
}

pub fn predicate(number: usize) -> String {
    format!("http://t.example/p{number}")
}

fn triple((s, p, o): Numbers) -> Triple {
    [
        vertex(s),
        predicate(p),
        if (VERTICES..VERTICES + LITERALS).contains(&o) { format!("\"{o}\"") } else { vertex(o) },
    ]
}

pub fn line(triple: &Triple) -> String {
    let spell = |term: &String| {
        if term.starts_with(['_', '"']) { term.clone() } else { format!("<{term}>") }
    };
    format!("{} .\n", triple.each_ref().map(spell).join(" "))
}

/// Chains, cycles, stars, cliques, self-loops, parallel edges and single edges.
fn shape() -> impl Strategy<Value = Vec<Numbers>> {
    (0..12, 0..VERTICES, 1..VERTICES, 0..3usize).prop_map(|(kind, at, size, p)| {
        let v = |offset: usize| (at + offset) % VERTICES;
        match kind {
            0 => (0..size).map(|i| (v(i), p, v(i + 1))).collect(),
            1 => (0..size).map(|i| (v(i), p, v((i + 1) % size))).collect(),
            2 => (1..size).map(|i| (v(0), p, v(i))).collect(),
            3 => (1..size).map(|i| (v(i), p, v(0))).collect(),
            4 => (0..size).map(|i| (v(i % 7), p, v(i / 7))).collect(),
            5 => (0..size).map(|i| (v(i * 11), i % 3, v(i * i + size))).collect(),
            6 => vec![(at, p, at)],
            7 => (0..3).flat_map(|p| [(at, p, v(size)), (v(size), p, at)]).collect(),
            8 => (0..size).map(|i| (v(i), p, VERTICES + i % 4)).collect(),
            _ => vec![(at, p, v(size))],
        }
    })
}

fn epoch() -> impl Strategy<Value = Vec<Step>> {
    let numbers = || (0..VERTICES, 0..3usize, 0..VERTICES + 4);
    let step = prop_oneof![
        60 => numbers().prop_map(Step::Add),
        5 => numbers().prop_map(Step::Remove),
        80 => any::<Index>().prop_map(Step::RemoveExisting),
        10 => any::<Index>().prop_map(Step::RemoveVertex),
        40 => (0..VERTICES).prop_map(Step::AddFresh),
        1 => Just(Step::Clear),
    ];
    prop_oneof![
        12 => prop::collection::vec(step, 0..7),
        1 => shape().prop_map(|edges| edges.into_iter().map(Step::Add).collect()),
    ]
}

pub fn scenario() -> impl Strategy<Value = Scenario> {
    let rarely = || prop::bool::weighted(0.3);
    let flags = (rarely(), rarely(), rarely()).prop_map(|(literals, simple, undirected)| Flags {
        literals,
        simple,
        undirected,
    });
    let clusters = [
        "--workers 1",
        "--workers 2",
        "--workers 3",
        "--workers 5",
        "--processes 2 --workers 1",
        "--processes 2 --workers 2",
    ];
    let first = prop::collection::vec(shape(), 0..14);
    let epochs = prop::collection::vec(epoch(), 1..50);
    (first, epochs, flags, prop::sample::select(clusters.to_vec())).prop_map(
        |(first, epochs, flags, cluster)| Scenario {
            first: first.concat(),
            epochs,
            flags,
            cluster,
        },
    )
}

/// A scenario whose first graph also has two hubs, with edges in and out, and literals around them.
pub fn with_hubs() -> impl Strategy<Value = Scenario> {
    (scenario(), 14..24usize).prop_map(|(mut scenario, spokes)| {
        scenario.first.truncate(40);
        scenario.epochs.truncate(20);
        for spoke in 2..2 + spokes {
            scenario.first.extend([
                (spoke, 0, spoke % 2),
                (spoke, 1, 0),
                (0, spoke % 2, spoke),
                (1, 2, spoke),
            ]);
            scenario.first.extend((spoke % 3 == 0).then_some((spoke, 2, VERTICES + spoke % 4)));
        }
        scenario.first.extend([(0, 0, 1), (1, 1, VERTICES)]);
        scenario
    })
}

/// A scenario whose first graph is mostly one chain of small cycles.
pub fn with_chain() -> impl Strategy<Value = Scenario> {
    (scenario(), 2..5usize).prop_map(|(mut scenario, size)| {
        scenario.flags.undirected = false;
        scenario.first.truncate(2);
        scenario.first.extend((1..300).map(|at| (name_of(at - 1), 0, name_of(at))));
        scenario
            .first
            .extend((size..300).step_by(size).map(|at| (name_of(at - 1), 0, name_of(at - size))));
        scenario
    })
}

/// The number of the vertex at a place in a chain, which passes over those of the literals.
fn name_of(place: usize) -> usize {
    if place < VERTICES { place } else { place + LITERALS }
}

impl Scenario {
    /// The same with at most this many `epochs`.
    pub fn shortened(mut self, epochs: usize) -> Self {
        self.epochs.truncate(epochs);
        self
    }

    pub fn history(&self) -> History {
        let graph = self.first.iter().map(|&numbers| line(&triple(numbers))).collect();
        let mut state: BTreeSet<Triple> = self.first.iter().copied().map(triple).collect();
        let mut patch = String::new();
        let mut states = vec![state.clone()];
        for steps in &self.epochs {
            patch += "TX .\n";
            for step in steps {
                let pick =
                    |index: &Index| state.iter().nth(index.index(state.len().max(1))).cloned();
                let fresh = patch.len();
                let (adding, triples): (bool, Vec<Triple>) = match step {
                    Step::Add(numbers) => (true, vec![triple(*numbers)]),
                    Step::AddFresh(to) => {
                        (true, vec![[vertex(VERTICES + fresh), predicate(fresh), vertex(*to)]])
                    }
                    Step::Remove(numbers) => (false, vec![triple(*numbers)]),
                    Step::RemoveExisting(index) => (false, pick(index).into_iter().collect()),
                    Step::RemoveVertex(index) => {
                        let gone = pick(index).unwrap_or_default();
                        (false, state.iter().filter(|t| t.contains(&gone[0])).cloned().collect())
                    }
                    Step::Clear => (false, state.iter().cloned().collect()),
                };
                for triple in triples {
                    patch += &format!("{} {}", if adding { "A" } else { "D" }, line(&triple));
                    if adding {
                        state.insert(triple)
                    } else {
                        state.remove(&triple)
                    };
                }
            }
            patch += "TC .\n";
            states.push(state.clone());
        }
        History { graph, patch, states }
    }
}
