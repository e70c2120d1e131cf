//! What Leiden and stable ids promise. Neither has one right answer after a change, so the tests check properties.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use proptest::prelude::*;

use crate::data::{NOMISMA, with_data};
use crate::properties::{config, multigraph, weight, weights};
use crate::support::oracle::Model;
use crate::support::scenario::{line, scenario};
use crate::support::{CLUSTERS, Fold, Row, Scratch, rows, sorted};

/// Each epoch of a small graph has an audit, which takes thousands of supersteps.
const EPOCHS: usize = 10;

/// The members of each group of a table, by its name.
fn groups(rows: &[Row]) -> BTreeMap<&str, BTreeSet<&str>> {
    let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
    for row in rows {
        groups.entry(&*row[1]).or_default().insert(&*row[0]);
    }
    groups
}

fn partition(rows: &[Row]) -> BTreeSet<BTreeSet<&str>> {
    groups(rows).into_values().collect()
}

/// `rows` has the vertices in the order of the model.
fn modularity(model: &Model, rows: &[Row], weight: fn(&str) -> f64, resolution: f64) -> f64 {
    let mut strengths = BTreeMap::<&str, f64>::new();
    let (mut inside, mut all) = (0.0, 0.0);
    for &(from, to, label) in &model.arcs {
        for end in [from, to] {
            *strengths.entry(&rows[end][1]).or_default() += weight(label);
            inside += if rows[from][1] == rows[to][1] { weight(label) } else { 0.0 };
            all += weight(label);
        }
    }
    if all == 0.0 {
        0.0
    } else {
        inside / all - resolution * strengths.values().map(|it| (it / all).powi(2)).sum::<f64>()
    }
}

/// Checks that each vertex has a row, and that each group is connected and named by its first member.
fn assert_connected(model: &Model, rows: &[Row], context: &str) {
    assert!(rows.iter().map(|row| &row[0]).eq(&model.names), "{context}: the vertices");
    let mut firsts = Vec::from_iter(0..rows.len());
    let inner = Vec::from_iter(model.arcs.iter().filter(|arc| rows[arc.0][1] == rows[arc.1][1]));
    while inner.iter().any(|arc| firsts[arc.0] != firsts[arc.1]) {
        for &&(from, to, _) in &inner {
            [firsts[from], firsts[to]] = [firsts[from].min(firsts[to]); 2];
        }
    }
    for (row, first) in rows.iter().zip(firsts) {
        assert_eq!(row[1], model.names[first], "{context}: the community of {}", row[0]);
    }
}

fn reported_modularity(scratch: &Scratch, args: &str) -> f64 {
    scratch.run(&format!("communities {args} --stats s.json")).text();
    serde_json::from_str::<serde_json::Value>(&scratch.read("s.json")).unwrap()["modularity"]
        .as_f64()
        .unwrap()
}

/// Checks one epoch against the rules for ids. `used` has the ids of all earlier epochs.
fn assert_stable(before: &[Row], after: &[Row], used: &mut BTreeSet<u64>) {
    let (old, new) = (groups(before), groups(after));
    let number = |id: &str| id.parse::<u64>().unwrap();
    let last = used.last().copied().unwrap_or(0);
    for (id, members) in &old {
        let shared = |id: &str| new[id].intersection(members).count();
        let most = new.keys().map(|id| shared(id)).max().unwrap_or(0);
        if new.contains_key(id) {
            assert!(most > 0 && shared(id) == most, "{id} is not with its largest part");
        } else {
            let has_merged =
                new.keys().any(|heir| shared(heir) == most && number(heir) < number(id));
            assert!(most == 0 || has_merged, "{id} has ended, but not in a merge with an older id");
        }
    }
    for id in new.keys().filter(|id| !old.contains_key(*id)) {
        assert!(number(id) > last, "{id} is used again");
        used.insert(number(id));
    }
}

/// How many vertices pass from each id to each other one, where no id is the empty text.
fn passages(before: &[Row], after: &[Row]) -> Vec<Row> {
    let mut ids = BTreeMap::<&str, [&str; 2]>::new();
    for (side, rows) in [before, after].into_iter().enumerate() {
        rows.iter().for_each(|row| ids.entry(&row[0]).or_default()[side] = &row[1]);
    }
    let mut counts = BTreeMap::<_, usize>::new();
    ids.into_values()
        .filter(|[from, to]| from != to)
        .for_each(|ids| *counts.entry(ids).or_default() += 1);
    counts
        .into_iter()
        .map(|([from, to], count)| vec![from.into(), to.into(), count.to_string()])
        .collect()
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn communities_stay_connected_and_as_good_as_fresh_ones(
        (scenario, is_weighted) in prop_oneof![(scenario(), Just(false)), (multigraph(), Just(true))],
        resolution in prop::sample::select(vec![1.0, 1.0, 0.5, 2.0]),
    ) {
        let (scratch, history) = (Scratch::new(), scenario.clone().shortened(EPOCHS).history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let (options, weight): (_, fn(&str) -> f64) = if is_weighted { (weights(), weight) } else { (String::new(), |_| 1.0) };
        let options = format!("{options} --resolution {resolution} {}", scenario.flags.args());
        let args = format!("{options} graph.nt --changes patch.rdfp {}", scenario.cluster);
        let mut fold = Fold::new(scratch.run(&format!("communities {args} --emit changes")).rows());
        let mut last = 0.0;
        for (epoch, triples) in history.states.iter().enumerate() {
            let (model, found) = (Model::new(triples, scenario.flags), fold.through(epoch));
            assert_connected(&model, &found, &format!("{args}, epoch {epoch}"));
            last = modularity(&model, &found, weight, resolution);
            if epoch % 3 == 0 {
                scratch.write("now.nt", triples.iter().rev().map(line).collect::<String>());
                let fresh = scratch.run(&format!("communities {options} now.nt --workers 1")).rows();
                prop_assert!(epoch > 0 || fresh == found, "a fresh run depends on the workers or the order of lines");
                let wanted = modularity(&model, &fresh, weight, resolution);
                prop_assert!((last - wanted).abs() <= 0.01, "epoch {}: {} against {}", epoch, last, wanted);
            }
        }
        prop_assert!((reported_modularity(&scratch, &args) - last).abs() < 1e-9);
    }

    #[test]
    fn levels_are_connected_and_nested(scenario in scenario()) {
        let (scratch, history) = (Scratch::new(), scenario.clone().shortened(EPOCHS / 2).history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let args = format!("communities graph.nt --changes patch.rdfp --emit changes {} {}", scenario.flags.args(), scenario.cluster);
        let mut folds = ["--level 0", "--level 1", "--level 99", ""].map(|level| Fold::new(scratch.run(&format!("{args} {level}")).rows()));
        for (epoch, triples) in history.states.iter().enumerate() {
            let levels = folds.each_mut().map(|fold| fold.through(epoch));
            let model = Model::new(triples, scenario.flags);
            for (level, [lower, higher]) in levels.array_windows().enumerate() {
                assert_connected(&model, lower, &format!("level {level}, epoch {epoch}"));
                let pairs = BTreeSet::from_iter(lower.iter().zip(higher).map(|(a, b)| (&a[1], &b[1])));
                prop_assert_eq!(pairs.len(), groups(lower).len(), "level {}, epoch {}", level, epoch);
            }
            prop_assert_eq!(&levels[2], &levels[3]);
        }
    }

    #[test]
    fn ids_are_stable_and_the_lineage_tells_their_changes(scenario in scenario(), command in "components|components --strong|communities") {
        let (scratch, history) = (Scratch::new(), scenario.clone().shortened(EPOCHS).history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let args = format!("{command} graph.nt --changes patch.rdfp --emit changes {} {}", scenario.flags.args(), scenario.cluster);
        let [mut named, mut numbered] = ["", "--stable-ids --lineage l.tsv"].map(|ids| Fold::new(scratch.run(&format!("{args} {ids}")).rows()));
        let lineage = rows(&scratch.read("l.tsv"));
        let (mut before, mut used) = (Vec::new(), BTreeSet::new());
        for epoch in 0..history.states.len() {
            let (names, after) = (named.through(epoch), numbered.through(epoch));
            prop_assert_eq!(partition(&names), partition(&after));
            assert_stable(&before, &after, &mut used);
            let told = lineage.iter().filter(|row| row[0] == epoch.to_string()).map(|row| row[2..].to_vec());
            prop_assert_eq!(sorted(told.collect()), passages(&before, &after), "epoch {}", epoch);
            before = after;
        }
    }

    #[test]
    fn ids_and_communities_go_on_from_a_state(scenario in scenario(), command in "components|communities") {
        let (scratch, history) = (Scratch::new(), scenario.clone().shortened(EPOCHS).history());
        scratch.write("graph.nt", &history.graph);
        let args = format!("{command} --stable-ids --state kg {}", scenario.flags.args());
        let mut before = scratch.run(&format!("{args} graph.nt {}", scenario.cluster)).rows();
        let mut used = before.iter().map(|row| row[1].parse().unwrap()).collect();
        for (number, transaction) in history.patch.split_inclusive("TC .\n").take(3).enumerate() {
            let cluster = CLUSTERS[number % 3];
            prop_assert_eq!(&scratch.run(&format!("{args} {cluster}")).rows(), &before);
            scratch.write(&format!("{number}.rdfp"), format!("# {number}\n{transaction}"));
            let after = scratch.run(&format!("{args} --changes {number}.rdfp {cluster}")).rows();
            let model = Model::new(&history.states[number + 1], scenario.flags);
            prop_assert!(after.iter().map(|row| &row[0]).eq(&model.names));
            assert_stable(&before, &after, &mut used);
            before = after;
        }
    }
}

#[test]
fn the_lineage_names_merges_and_splits() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:p> <u:b>, <u:c> . <u:x> <u:p> <u:y> .");
    scratch
        .write("p.rdfp", "TX .\nA <u:c> <u:p> <u:x> .\nTC .\nTX .\nD <u:a> <u:p> <u:c> .\nTC .\n");
    for cluster in CLUSTERS {
        scratch
            .run(&format!(
                "components g.ttl --changes p.rdfp --stable-ids --lineage l.tsv {cluster}"
            ))
            .text();
        let expected = "epoch\tevent\tfrom\tto\tvertices\n0\tadd\t\t1\t3\n0\tadd\t\t2\t2\n1\tmerge\t2\t1\t2\n2\tsplit\t1\t3\t2\n";
        assert_eq!(scratch.read("l.tsv"), expected);
    }
    scratch.run("components g.ttl --lineage l.tsv").fails(2, &["--stable-ids"]);
    scratch.run("communities g.ttl --stable-ids --top 1").fails(2, &["--top"]);
}

/// Each vertex has six edges within its block, and every other vertex has one to anywhere. Then a tenth of the vertices
/// change sides, one in each epoch, in a graph that is too large to be audited each time.
#[test]
fn planted_partitions_are_found_and_followed() {
    const BLOCKS: u64 = 24;
    const SIZE: u64 = 50;
    let draw = |a: u64, b: u64| {
        (a * 64 + b + 1)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(29)
            .wrapping_mul(0xbf58_476d_1ce4_e5b9)
            >> 40
    };
    let edge = |from: u64, number: u64, to: u64| format!("<u:{from}> <u:p{number}> <u:{to}> .\n");
    let is_mover = |vertex: u64| vertex % 10 == 9;
    let inner = |from: u64, block: u64| {
        (0..6).map(move |number| {
            edge(
                from,
                number,
                block * SIZE + draw(from, number) % 5 * 10 + draw(from, number + 8) % 9,
            )
        })
    };
    let (mut graph, mut patch) = (String::new(), String::new());
    for vertex in 0..BLOCKS * SIZE {
        graph.extend(inner(vertex, vertex / SIZE));
        graph.extend((vertex % 2 == 0).then(|| edge(vertex, 6, draw(vertex, 7) % (BLOCKS * SIZE))));
        if is_mover(vertex) {
            let [old, new] = [0, 1].map(|shift| inner(vertex, (vertex / SIZE + shift) % BLOCKS));
            let lines = old.map(|it| format!("D {it}")).chain(new.map(|it| format!("A {it}")));
            write!(patch, "TX .\n{}TC .\n", lines.collect::<String>()).unwrap();
        }
    }
    let scratch = Scratch::new();
    scratch.write("g.nt", graph).write("p.rdfp", patch);
    for cluster in CLUSTERS {
        let mut fold = Fold::new(
            scratch
                .run(&format!("communities g.nt --changes p.rdfp --emit changes {cluster}"))
                .rows(),
        );
        for epoch in 0..=BLOCKS * SIZE / 10 {
            let block = |vertex: u64| {
                (vertex / SIZE + u64::from(is_mover(vertex) && vertex / 10 < epoch)) % BLOCKS
            };
            let planted = Vec::from_iter(
                (0..BLOCKS * SIZE).map(|it| vec![format!("u:{it}"), block(it).to_string()]),
            );
            assert!(
                partition(&fold.through(epoch as usize)) == partition(&planted),
                "{cluster}, epoch {epoch}"
            );
        }
    }
}

/// The modularity of igraph's Leiden at its defaults, as the mean of five seeds.
#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_modularity_is_that_of_igraph() {
    let scratch = with_data();
    let known = [
        ("data/edge-lists/Wiki-Vote.txt.gz", 0.4282),
        ("data/edge-lists/new-york-roads.txt.gz", 0.9883),
        ("data/wordnet", 0.5960),
        ("data/nomisma/base.nt.gz", 0.4947),
        (NOMISMA, 0.5154),
    ];
    for ((input, wanted), cluster) in known.into_iter().zip(CLUSTERS.iter().cycle()) {
        let found = reported_modularity(&scratch, &format!("{input} {cluster}"));
        assert!(found >= wanted - 0.01, "{input}: {found}");
    }
}
