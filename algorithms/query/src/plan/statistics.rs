//! How many triples each pattern of a query matches, from one pass over the loaded graph.

use hashbrown::HashMap;
use spargebra::algebra::{GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern};
use tripletide_engine::computed::Site;
use tripletide_engine::terms::TermId;
use tripletide_engine::terms::printed::print;

use crate::algebra::{Item, walk};

/// The registers of a HyperLogLog, which counts within about a fifth.
const REGISTERS: usize = 32;

/// Triples, and sketches of their subjects and objects.
type Tally = (u64, [[u8; REGISTERS]; 2]);

#[derive(Default)]
pub struct Statistics {
    triples: f64,
    /// Triples, distinct subjects and distinct objects.
    predicates: HashMap<TermId, [f64; 3]>,
    /// The triples with a predicate and an object.
    pairs: HashMap<[TermId; 2], f64>,
}

impl Statistics {
    pub fn gather(site: &Site, query: Item<'_>) -> Self {
        let (mut names, mut pair_names) = (Vec::new(), Vec::new());
        walk(query, &mut |item| match item {
            Item::Pattern(GraphPattern::Path { path, .. }) => predicates_of(path, &mut names),
            Item::Pattern(GraphPattern::Bgp { patterns }) => {
                for triple in patterns {
                    let NamedNodePattern::NamedNode(predicate) = &triple.predicate else {
                        continue;
                    };
                    names.push(predicate.as_str());
                    match &triple.object {
                        TermPattern::NamedNode(object) => {
                            pair_names.extend([predicate, object].map(|iri| print(iri.clone())))
                        }
                        TermPattern::Literal(object) => {
                            pair_names.extend([print(predicate.clone()), print(object.clone())])
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        });
        let (predicates, pairs) = (
            site.constants(names.iter().copied()),
            site.constants(pair_names.iter().map(|name| &**name)),
        );
        let pairs: &[[TermId; 2]] = pairs.as_chunks().0;
        let mut tallies: HashMap<TermId, Tally> =
            predicates.iter().map(|&p| (p, Tally::default())).collect();
        let mut counts: HashMap<[TermId; 2], u64> = pairs.iter().map(|&pair| (pair, 0)).collect();
        let (triples, mut total) = (site.statements.triples(), 0u64);
        for triple in triples.subjects().flat_map(|subject| triples.of(subject)) {
            total += 1;
            let Some((count, sketches)) = tallies.get_mut(&triple.predicate) else { continue };
            *count += 1;
            for (sketch, hash) in
                sketches.iter_mut().zip([triple.subject, triple.object].map(TermId::scrambled))
            {
                let register = &mut sketch[hash as usize % REGISTERS];
                *register = (*register).max(hash.leading_zeros() as u8 + 1);
            }
            counts
                .get_mut(&[triple.predicate, triple.object])
                .into_iter()
                .for_each(|count| *count += 1);
        }
        let here: (_, Vec<Tally>, Vec<u64>) = (
            total,
            predicates.iter().map(|p| tallies[p]).collect(),
            pairs.iter().map(|pair| counts[pair]).collect(),
        );
        let all = site.link.wait(site.link.mesh().gather(here));
        for (_, name) in names
            .iter()
            .enumerate()
            .filter(|(at, _)| all.iter().all(|part| part.1[*at].0 == 0))
            .take(5)
        {
            site.statements.warn(format!(
                "no triple of the inputs has the query's predicate {name}; check its spelling, unless a change adds it"
            ));
        }
        let figures = |(at, &predicate): (usize, &TermId)| {
            let count = all.iter().map(|part| part.1[at].0).sum::<u64>() as f64;
            let distinct = |side: usize| {
                estimate(std::array::from_fn(|r| {
                    all.iter().map(|part| part.1[at].1[side][r]).max().unwrap_or(0)
                }))
            };
            (predicate, [count, distinct(0).min(count), distinct(1).min(count)])
        };
        Self {
            triples: all.iter().map(|part| part.0 as f64).sum(),
            predicates: predicates.iter().enumerate().map(figures).collect(),
            pairs: pairs
                .iter()
                .enumerate()
                .map(|(at, &pair)| (pair, all.iter().map(|part| part.2[at] as f64).sum()))
                .collect(),
        }
    }

    /// The triples that have these terms, and the distinct terms in each place. No count is below 1, since
    /// later epochs may bring what is not there yet.
    pub fn of(&self, [subject, predicate, object]: [Option<TermId>; 3]) -> (f64, [f64; 3]) {
        let guess = [self.triples, self.triples / 8.0, self.triples / 4.0];
        let [count, subjects, objects] =
            predicate.and_then(|p| self.predicates.get(&p)).unwrap_or(&guess).map(|n| n.max(1.0));
        let known =
            predicate.zip(object).and_then(|pair| self.pairs.get(&<[_; 2]>::from(pair))).copied();
        let count = known.unwrap_or(if object.is_some() { count / objects } else { count });
        (
            (if subject.is_some() { count / subjects } else { count }).max(1.0),
            [subjects, 50.0, objects],
        )
    }
}

fn predicates_of<'q>(path: &'q Path, names: &mut Vec<&'q str>) {
    match path {
        Path::NamedNode(name) => names.push(name.as_str()),
        Path::Reverse(a) | Path::ZeroOrMore(a) | Path::OneOrMore(a) | Path::ZeroOrOne(a) => {
            predicates_of(a, names)
        }
        Path::Sequence(a, b) | Path::Alternative(a, b) => {
            [a, b].into_iter().for_each(|part| predicates_of(part, names))
        }
        Path::NegatedPropertySet(_) => {}
    }
}

fn estimate(registers: [u8; REGISTERS]) -> f64 {
    let (count, empty) =
        (REGISTERS as f64, registers.iter().filter(|&&register| register == 0).count());
    let raw = 0.697 * count * count
        / registers.iter().map(|&register| 0.5f64.powi(register.into())).sum::<f64>();
    if raw < 2.5 * count && empty > 0 { count * (count / empty as f64).ln() } else { raw }
}
