//! After every epoch of a random history, each analysis equals its oracle.
//!
//! The seed is fixed. Set `PROPTEST_RNG_SEED` and `PROPTEST_CASES` to search further.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::oracle::Model;
use crate::support::scenario::{Scenario, line, predicate, scenario, vertex, with_chain};
use crate::support::{Fold, Row, Scratch, assert_close};

const ENOUGH_ROUNDS: usize = 220;

pub fn config() -> ProptestConfig {
    let mut config = ProptestConfig { max_shrink_time: 20_000, ..ProptestConfig::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
        config.cases = 16;
    }
    config
}

/// Checks the changes of every epoch, and the final result.
pub fn check(
    scenario: &Scenario,
    command: &str,
    tolerance: f64,
    oracle: impl Fn(&Model) -> Vec<Row>,
) {
    let scratch = Scratch::new();
    let history = scenario.history();
    scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
    scratch.write("seeds.txt", format!("{}\n{}\n", vertex(0), vertex(6)));
    let args = format!(
        "{command} graph.nt --changes patch.rdfp {} {}",
        scenario.flags.args(),
        scenario.cluster
    );
    let mut fold = Fold::new(scratch.run(&format!("{args} --emit changes")).rows());
    let mut expected = Vec::new();
    for (epoch, triples) in history.states.iter().enumerate() {
        expected = oracle(&Model::new(triples, scenario.flags));
        assert_close(&fold.through(epoch), &expected, tolerance, &format!("{args}, epoch {epoch}"));
    }
    assert_close(&scratch.run(&args).rows(), &expected, tolerance, &args);
}

pub fn weights() -> String {
    format!("--weight {}=0 --weight {}=2.5", predicate(0), predicate(1))
}

pub fn weight(label: &str) -> f64 {
    [(predicate(0), 0.0), (predicate(1), 2.5)].iter().find(|w| w.0 == label).map_or(1.0, |w| w.1)
}

/// Filling the gaps of a clique raises its numbers in so many steps that the repair gives up. The
/// next epoch opens a triangle elsewhere.
#[test]
fn cores_start_again_beyond_the_change() {
    let edge = |&(a, b): &(usize, usize)| [vertex(a), predicate(0), vertex(b)];
    let rows = |code: &str, pairs: &[_]| -> String {
        pairs.iter().map(|pair| format!("{code}{}", line(&edge(pair)))).collect()
    };
    let clique = (0..60).flat_map(|a| (0..a).map(move |b| (a, b)));
    let (gaps, mut kept): (Vec<_>, Vec<_>) = clique.partition(|(a, b)| (a + b) % 6 == 0);
    kept.extend([(60, 0), (61, 62), (62, 63)]);
    let scratch = Scratch::new();
    let third = [(63, 61)];
    scratch.write("graph.nt", rows("", &kept) + &rows("", &third));
    scratch.write("gaps.rdfp", format!("{}TX .\n{}TC .\n", rows("A ", &gaps), rows("D ", &third)));
    let last = kept.iter().chain(&gaps).map(edge).collect();
    let expected = Model::new(&last, Default::default()).cores();
    for cluster in ["--workers 1", "--workers 3", "--processes 2 --workers 1"] {
        let args = format!("cores graph.nt --changes gaps.rdfp {cluster}");
        assert_close(&scratch.run(&args).rows(), &expected, 0.0, &args);
    }
}

pub fn multigraph() -> impl Strategy<Value = Scenario> {
    scenario().prop_map(|mut scenario| {
        scenario.flags.simple = false;
        scenario
    })
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn stats(scenario in scenario()) {
        check(&scenario, "stats", 0.0, |model| model.stats());
    }

    /// `frequency` has no index of the edges, so they are counted for `--stats` alone.
    #[test]
    fn the_size_in_stats_is_that_of_the_last_graph(scenario in scenario(), command in "frequency|degree") {
        let (scratch, history) = (Scratch::new(), scenario.history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let (flags, cluster) = (scenario.flags.args(), scenario.cluster);
        scratch.run(&format!("{command} graph.nt --changes patch.rdfp --stats s.json {flags} {cluster}")).text();
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        let expected = Model::new(history.states.last().unwrap(), scenario.flags).stats();
        for key in ["vertices", "edges"] {
            prop_assert!(expected.contains(&vec![key.into(), stats[key].to_string()]), "{}: {}", key, stats[key]);
        }
    }

    #[test]
    fn degree(scenario in scenario()) {
        check(&scenario, "degree", 0.0, |model| model.degree());
    }

    #[test]
    fn frequency(scenario in scenario()) {
        check(&scenario, "frequency", 0.0, |model| model.frequency());
    }

    #[test]
    fn components(scenario in scenario()) {
        check(&scenario, "components", 0.0, |model| model.components());
    }

    #[test]
    fn strong_components(scenario in scenario()) {
        check(&scenario, "components --strong", 0.0, |model| model.strong_components());
    }

    #[test]
    fn strong_components_of_a_chain(scenario in with_chain()) {
        check(&scenario, "components --strong", 0.0, |model| model.strong_components());
    }

    /// A run without changes does not store the triples with literals.
    #[test]
    fn skipped_literals_leave_their_subjects_and_their_number(scenario in scenario(), extension in "nt|ttl|n3") {
        let (scratch, history) = (Scratch::new(), scenario.history());
        let triples = history.states.last().unwrap();
        scratch.write(&format!("graph.{extension}"), triples.iter().map(line).collect::<String>().repeat(2));
        let args = format!("degree graph.{extension} --stats s.json {} {}", scenario.flags.args(), scenario.cluster);
        prop_assert_eq!(scratch.run(&args).rows(), Model::new(triples, scenario.flags).degree());
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        prop_assert_eq!(&stats["triples"], triples.len());
    }

    #[test]
    fn label_propagation(scenario in scenario(), rounds in 0..8usize) {
        check(&scenario, &format!("communities --iterations {rounds}"), 0.0, |model| model.communities(rounds));
    }

    #[test]
    fn triangles(scenario in scenario()) {
        check(&scenario, "triangles", 0.0, |model| model.triangles());
    }

    #[test]
    fn cores(scenario in scenario()) {
        check(&scenario, "cores", 0.0, |model| model.cores());
    }

    #[test]
    fn a_summed_program_of_a_user(scenario in scenario()) {
        check(&scenario, "example katz --alpha 0.01", 1e-5, |model| model.katz(0.01));
    }

    #[test]
    fn a_general_program_of_a_user(scenario in scenario()) {
        check(&scenario, "example dense_core ", 0.0, |model| model.rounds_above_the_mean_degree());
    }

    #[test]
    fn distances(scenario in scenario(), source in 0..8usize) {
        let command = format!("distances --source {}", vertex(source));
        check(&scenario, &command, 0.0, |model| model.distances(&vertex(source), |_| 1.0));
    }

    #[test]
    fn weighted_distances(scenario in multigraph(), source in 0..8usize) {
        let command = format!("distances --source {} {}", vertex(source), weights());
        check(&scenario, &command, 0.0, |model| model.distances(&vertex(source), weight));
    }

    #[test]
    fn pagerank(scenario in scenario()) {
        check(&scenario, "pagerank --tolerance 1e-9", 1e-7, |model| model.pagerank(0.85, ENOUGH_ROUNDS, &[], |_| 1.0));
    }

    /// Error that built up from epoch to epoch would pass this bound.
    #[test]
    fn pagerank_at_the_default_tolerance(scenario in scenario()) {
        check(&scenario, "pagerank --min-change 0.0001", 1e-3, |model| model.pagerank(0.85, ENOUGH_ROUNDS, &[], |_| 1.0));
    }

    #[test]
    fn pagerank_with_seeds_and_weights(scenario in multigraph()) {
        let command = format!("pagerank --tolerance 1e-10 --damping 0.7 --seeds seeds.txt {}", weights());
        check(&scenario, &command, 1e-7, |model| model.pagerank(0.7, ENOUGH_ROUNDS, &[&vertex(0), &vertex(6)], weight));
    }

    /// Weights of very different sizes must leave no rounding error behind.
    #[test]
    fn pagerank_with_extreme_weights(scenario in multigraph(), exponents in [-20..20, -20..20, -20..20]) {
        let weights = [0, 1, 2].map(|p| (predicate(p), 10f64.powi(exponents[p])));
        let options = weights.iter().map(|(name, weight)| format!(" --weight {name}={weight:e}")).collect::<String>();
        let weight = |label: &str| weights.iter().find(|w| w.0 == label).map_or(1.0, |w| w.1);
        check(&scenario, &format!("pagerank --tolerance 1e-9{options}"), 1e-7, |model| model.pagerank(0.85, ENOUGH_ROUNDS, &[], weight));
    }

    #[test]
    fn pagerank_for_fixed_rounds(scenario in scenario(), rounds in 0..6usize) {
        let command = format!("pagerank --tolerance 1e-12 --iterations {rounds} --scale vertices");
        check(&scenario, &command, 1e-10, |model| {
            let scale = |row: Row| vec![row[0].clone(), (row[1].parse::<f64>().unwrap() * model.names.len() as f64).to_string()];
            model.pagerank(0.85, rounds, &[], |_| 1.0).into_iter().map(scale).collect()
        });
    }

    #[test]
    fn top_rows(scenario in scenario(), count in 0..6usize) {
        let (scratch, history) = (Scratch::new(), scenario.history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let args = format!("degree graph.nt --changes patch.rdfp --top {count} {} {}", scenario.flags.args(), scenario.cluster);
        let mut fold = Fold::new(scratch.run(&format!("{args} --emit changes")).rows());
        for (epoch, triples) in history.states.iter().enumerate() {
            let mut top = Model::new(triples, scenario.flags).degree();
            top.sort_by_key(|row| [1, 2].map(|column| -row[column].parse::<i64>().unwrap()));
            top.truncate(count);
            if epoch + 1 == history.states.len() {
                prop_assert_eq!(&scratch.run(&args).rows(), &top);
            }
            top.sort();
            prop_assert_eq!(fold.through(epoch), top);
        }
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn programs_given_as_expressions(scenario in multigraph()) {
        check(&scenario, "summed --gain 1/10**2 --tolerance 1e-9", 1e-7, |model| model.katz(0.01));
        let command = format!("monotone --send value+weight --source {} {}", vertex(1), weights());
        check(&scenario, &command, 0.0, |model| model.distances(&vertex(1), weight));
    }

    /// Each joins a graph that has been edited in place, beside others that come and go.
    #[test]
    fn analyses_that_are_attached_late(scenario in scenario()) {
        use tripletide::{Communities, Components, Cores, Degree, Distances, PageRank, Session, Stats, Triangles};
        let (scratch, history) = (Scratch::new(), scenario.history());
        let mut session = Session::builder().workers(3).open_empty().unwrap();
        scratch.write("p.rdfp", history.graph.lines().map(|line| format!("A {line}\n")).collect::<String>());
        let (mut strong, mut distances, mut handles) = (Components::default(), Distances::new(vertex(1)), Vec::new());
        (strong.strong, distances.weighting.predicates) = (true, vec![(predicate(0), 0.0), (predicate(1), 2.5)]);
        let mut propagation = Communities::default();
        propagation.iterations = Some(10);
        let mut transactions = history.patch.split_inclusive("TC .\n");
        for (epoch, triples) in history.states.iter().enumerate() {
            session.apply_patch(scratch.path("p.rdfp")).unwrap();
            scratch.write("p.rdfp", transactions.next().unwrap_or_default());
            let kind = (epoch + triples.len()) % 9;
            let handle = match kind {
                0 => session.attach(Degree::default()),
                1 => session.attach(Components::default()),
                2 => session.attach(strong.clone()),
                3 => session.attach(Triangles::default()),
                4 => session.attach(Cores::default()),
                5 => session.attach(propagation.clone()),
                6 => session.attach(distances.clone()),
                7 => session.attach(Stats::default()),
                _ => session.attach(PageRank::default()),
            };
            handles.push((kind, handle.unwrap()));
            if handles.len() > 3 {
                session.detach(handles.remove(0).1).unwrap();
            }
            let model = Model::new(triples, Default::default());
            for &(kind, handle) in &handles {
                let expected = match kind {
                    0 => model.degree(),
                    1 => model.components(),
                    2 => model.strong_components(),
                    3 => model.triangles(),
                    4 => model.cores(),
                    5 => model.communities(10),
                    6 => model.distances(&vertex(1), weight),
                    7 => model.stats(),
                    _ => model.pagerank(0.85, ENOUGH_ROUNDS, &[], |_| 1.0),
                };
                let found: Vec<Row> = session.rows(handle).unwrap().iter().map(|row| row.iter().map(ToString::to_string).collect()).collect();
                assert_close(&found, &expected, 1e-3, &format!("analysis {kind}, epoch {epoch}"));
            }
        }
    }
}
