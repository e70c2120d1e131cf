//! After every epoch of a random history, each extractor equals its oracle, or else a fresh run.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::select;

use super::oracle::{Graph, name, spelled};
use crate::properties::config;
use crate::support::scenario::{Scenario, line, predicate, scenario, with_hubs};
use crate::support::{Fold, Row, Scratch};

/// The entities are the subjects of `p0`.
fn run(scratch: &Scratch, args: &str) -> String {
    scratch.run_with(&format!("{args} --where"), &format!("?s <{}> ?o", predicate(0))).text()
}

fn check(
    scenario: &Scenario,
    command: &str,
    oracle: impl Fn(&Graph<'_>, BTreeSet<&str>) -> Vec<Row>,
) {
    let scratch = Scratch::new();
    let history = scenario.history();
    scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
    let args =
        format!("{command} graph.nt --changes patch.rdfp --emit changes {}", scenario.cluster);
    let mut fold = Fold::new(crate::support::rows(&run(&scratch, &args)));
    for (epoch, triples) in history.states.iter().enumerate() {
        let mut expected = oracle(&Graph(triples), Graph(triples).subjects_of(&predicate(0)));
        expected.sort();
        assert_eq!(fold.through(epoch), expected, "{args}, epoch {epoch}");
    }
}

/// The results after the history, and of a fresh run on one worker.
fn updated_and_fresh(scenario: &Scenario, command: &str) -> [String; 2] {
    let scratch = Scratch::new();
    let history = scenario.history();
    scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
    scratch.write("last.nt", history.states.last().unwrap().iter().map(line).collect::<String>());
    [format!("graph.nt --changes patch.rdfp {}", scenario.cluster), "last.nt --workers 1".into()]
        .map(|input| run(&scratch, &format!("{command} {input}")))
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn kernels(scenario in scenario(), (kind, depth) in select(vec![("itp", 3), ("itp", 2), ("tree", 2), ("fast", 1)])) {
        check(&scenario, &format!("kernel --kind {kind} --depth {depth}"), |graph, entities| {
            entities.into_iter().flat_map(|entity| graph.tree(entity, depth, if kind == "itp" { "<root>" } else { entity })).collect()
        });
    }

    /// The labels are hashes, so the inner products are compared.
    #[test]
    fn subtrees(scenario in scenario(), depth in 1..4usize) {
        let (history, [updated, _]) = (scenario.history(), updated_and_fresh(&scenario, &format!("kernel --kind wl --depth {depth} --gram")));
        let graph = Graph(history.states.last().unwrap());
        let counts: Vec<_> = graph.subjects_of(&predicate(0)).into_iter().map(|entity| (entity, graph.subtrees(entity, depth))).collect();
        let pairs = counts.iter().flat_map(|a| counts.iter().map(move |b| (a.0, b.0, a.1.iter().filter_map(|(tree, n)| Some(n * b.1.get(tree)?)).sum::<i64>())));
        let expected: Vec<Row> = pairs.filter(|pair| pair.2 > 0).map(|(a, b, product)| vec![a.into(), b.into(), product.to_string()]).collect();
        prop_assert_eq!(crate::support::rows(&updated), expected);
    }

    /// Every feature of `fast` has the same weight, so the cosine is that of two sets.
#[test]
fn nearest(scenario in scenario(), top in 1..4usize) {
    check(&scenario, &format!("similar --features fast --top {top}"), |graph, entities| {
        let features = |entity: &str| BTreeSet::from_iter(graph.tree(entity, 1, entity).into_iter().map(|row| row[1].clone()));
        let nearest = |entity: &&str| {
            let cosine = |other: &&str| {
                let [ours, theirs] = [*entity, *other].map(features);
                (ours.intersection(&theirs).count() as f64 / ((ours.len() * theirs.len()) as f64).sqrt() * 1e6).round() / 1e6
            };
            let mut others = Vec::from_iter(entities.iter().filter(|other| *other != entity).map(|other| (cosine(other), other)).filter(|it| it.0 > 0.0));
            others.sort_by(|a, b| b.0.total_cmp(&a.0));
            Vec::from_iter(others.into_iter().take(top).map(|(cosine, other)| vec![entity.to_string(), other.to_string(), format!("{cosine:?}")]))
        };
        entities.iter().flat_map(nearest).collect()
    });
}

#[test] fn all_walks(scenario in scenario(), depth in 1..4usize) {
        check(&scenario, &format!("walks --depth {depth}"), |graph, entities| entities.into_iter().flat_map(|entity| graph.whole_walks(entity, depth)).collect());
    }

    #[test]
    fn paths(scenario in prop_oneof![scenario(), with_hubs()], up in 0..3usize, seeds in select(vec![None, Some(1), Some(4)])) {
        let (depth, cut) = (3 - up, seeds.map(|count| format!("--seeds {count}")).unwrap_or_default());
        check(&scenario, &format!("paths --up {up} --depth {depth} {cut}"), |graph, entities| {
            let paths = |entity: &&str| graph.values(entity, up, depth).into_iter().map(|(path, _)| path).collect::<BTreeSet<_>>();
            let (mut ranked, mut coverage) = (Vec::from_iter(entities), BTreeMap::<_, usize>::new());
            ranked.iter().flat_map(paths).for_each(|path| *coverage.entry(path).or_default() += 1);
            ranked.sort_by_key(|entity| usize::MAX - graph.0.iter().filter(|triple| triple[0] == *entity).count());
            let discovered: BTreeSet<_> = ranked.iter().take(seeds.unwrap_or(usize::MAX)).flat_map(paths).collect();
            discovered.iter().map(|path| vec![name(path), spelled(path), coverage[path].to_string()]).collect()
        });
    }

    #[test]
    fn features(scenario in prop_oneof![scenario(), with_hubs()]) {
        let (history, [updated, _]) = (scenario.history(), updated_and_fresh(&scenario, "features --up 1 --depth 2 --output-format jsonl"));
        let graph = Graph(history.states.last().unwrap());
        prop_assert_eq!(updated.lines().count(), graph.subjects_of(&predicate(0)).len());
        for row in updated.lines().map(|line| serde_json::from_str::<BTreeMap<String, serde_json::Value>>(line).unwrap()) {
            let mut lists = BTreeMap::<String, Vec<f64>>::new();
            for (path, value) in graph.values(row["entity"].as_str().unwrap(), 1, 2) {
                lists.entry(name(&path)).or_default().push(value.trim_matches('"').parse().unwrap());
            }
            let means: BTreeMap<_, _> = lists.into_iter().map(|(name, list)| (name, list.iter().sum::<f64>() / list.len() as f64)).collect();
            prop_assert_eq!(row.into_iter().filter_map(|(name, value)| Some((name, value.as_f64()?))).collect::<BTreeMap<_, _>>(), means);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2 * config().cases, ..config() })]

    #[test]
    fn hubs_change_no_result(scenario in with_hubs(), command in select(vec![
        "paths --depth 4", "paths --up 2 --depth 2 --seeds 2", "features --depth 4 --with links,counts", "features --up 2 --depth 2 --sample 2",
    ])) {
        let [updated, fresh] = updated_and_fresh(&scenario, command);
        prop_assert_eq!(updated, fresh);
    }

    #[test]
    fn random_choices_equal_a_fresh_run(scenario in scenario(), command in select(vec![
        "walks --walks 4", "walks --walks 3 --strategy frequency --literals", "walks --walks 3 --strategy pagerank", "walks --walks 2 --embeddings=4",
        "walks --walks 3 --direction both", "walks --depth 2 --direction backward", "similar --top 2", "similar --features walks --walks 5", "similar --features wl",
        "paths --walks 2 --up 1", "features --sample 3 --several random", "features --walks 3 --depth 2 --vectors --with counts,links,degree", "kernel --kind wl",
    ])) {
        let [updated, fresh] = updated_and_fresh(&scenario, command);
        prop_assert_eq!(updated, fresh);
    }
}
