//! Betweenness and single shortest paths equal their oracles after every epoch.

use proptest::prelude::*;

use crate::data::{NOMISMA, with_data};
use crate::properties::{check, config, multigraph, weight, weights};
use crate::support::oracle::Model;
use crate::support::scenario::{line, scenario, vertex};
use crate::support::{CLUSTERS, Fold, Row, Scratch, assert_close};

/// From the definition: the paths from s to t through v are those from s to v times those from v to t.
fn betweenness(model: &Model, is_undirected: bool) -> Vec<Row> {
    let n = model.names.len();
    let search = |source: usize| {
        let mut found = vec![None; n];
        found[source] = Some((0, 1.0));
        for length in 0..n {
            let mut has_grown = false;
            for &(from, to, _) in &model.arcs {
                if let Some((_, paths)) = found[from].filter(|it| it.0 == length) {
                    let entry = found[to].get_or_insert((length + 1, 0.0));
                    has_grown |= entry.0 == length + 1;
                    entry.1 += if entry.0 == length + 1 { paths } else { 0.0 };
                }
            }
            if !has_grown {
                break;
            }
        }
        found
    };
    let all: Vec<Vec<Option<(usize, f64)>>> = (0..n).map(search).collect();
    let through = |v: usize| {
        let mut sum = 0.0;
        for (from_s, before) in
            all.iter().filter_map(|row| Some((row, row[v].filter(|it| it.0 > 0)?)))
        {
            for (whole, after) in from_s.iter().zip(&all[v]).filter_map(|(a, b)| a.zip(*b)) {
                if after.0 > 0 && before.0 + after.0 == whole.0 {
                    sum += before.1 * after.1 / whole.1;
                }
            }
        }
        if is_undirected { sum / 2.0 } else { sum }
    };
    (0..n).map(|v| vec![model.names[v].into(), through(v).to_string()]).collect()
}

/// Checks that `rows` are a path of the graph from `source` to `target`, and as short as any.
fn assert_shortest(
    model: &Model,
    [source, target]: [&str; 2],
    weight: fn(&str) -> f64,
    mut rows: Vec<Row>,
) {
    let distances = model.distances(source, weight);
    let distance = |name: &str| {
        distances.iter().find(|row| row[0] == name).map(|row| row[1].parse::<f64>().unwrap())
    };
    assert_eq!(rows.is_empty(), distance(target).is_none(), "{rows:?}");
    rows.sort_by_key(|row| row[0].parse::<usize>().unwrap());
    for (step, row) in rows.iter().enumerate() {
        assert_eq!(
            (row[0].parse(), row[3].parse().ok()),
            (Ok(step), distance(&row[1])),
            "{rows:?}"
        );
        if step == 0 {
            assert_eq!([&row[1], &row[2], &rows[rows.len() - 1][1]], [source, "", target]);
            continue;
        }
        let before = &rows[step - 1][1];
        let is_edge = |&(from, to, label): &(usize, usize, &str)| {
            [model.names[from], model.names[to], label] == [before, &row[1], &row[2]]
        };
        assert!(model.arcs.iter().any(is_edge), "step {step} of {rows:?}");
        assert_eq!(distance(before).map(|it| it + weight(&row[2])), distance(&row[1]));
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn exact_betweenness(scenario in scenario()) {
        check(&scenario, "betweenness", 1e-9, |model| betweenness(model, scenario.flags.undirected));
    }

    #[test]
    fn sampled_betweenness_is_that_of_a_fresh_run(scenario in scenario(), samples in 1..60usize) {
        let (scratch, history) = (Scratch::new(), scenario.history());
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let command = format!("betweenness --samples {samples} {}", scenario.flags.args());
        let mut fold = Fold::new(scratch.run(&format!("{command} graph.nt --changes patch.rdfp --emit changes {}", scenario.cluster)).rows());
        for (epoch, triples) in history.states.iter().enumerate().step_by(5) {
            scratch.write("now.nt", triples.iter().map(line).collect::<String>());
            assert_close(&fold.through(epoch), &scratch.run(&format!("{command} now.nt --workers 1")).rows(), 1e-9, &format!("epoch {epoch}"));
        }
    }

    #[test]
    fn a_path_is_shortest_and_depends_on_the_graph_alone(
        (scenario, is_weighted) in prop_oneof![(scenario(), Just(false)), (multigraph(), Just(true))],
        ends in [0..8usize, 0..70],
    ) {
        let (scratch, history, [source, target]) = (Scratch::new(), scenario.history(), ends.map(vertex));
        scratch.write("graph.nt", &history.graph).write("patch.rdfp", &history.patch);
        let (options, weight): (_, fn(&str) -> f64) = if is_weighted { (weights(), weight) } else { (String::new(), |_| 1.0) };
        let command = format!("distances --source {source} --target {target} {options} {}", scenario.flags.args());
        let mut fold = Fold::new(scratch.run(&format!("{command} graph.nt --changes patch.rdfp --emit changes {}", scenario.cluster)).rows());
        for (epoch, triples) in history.states.iter().enumerate() {
            let rows = fold.through(epoch);
            let model = Model::new(triples, scenario.flags);
            if epoch % 5 == 4 && [&source, &target].iter().all(|end| model.names.contains(&end.as_str())) {
                scratch.write("now.nt", triples.iter().map(line).collect::<String>());
                prop_assert_eq!(&rows, &crate::support::sorted(scratch.run(&format!("{command} now.nt --workers 1")).rows()));
            }
            assert_shortest(&model, [&source, &target], weight, rows);
        }
    }
}

#[test]
fn a_path_is_listed_from_its_source() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:z> <u:p> <u:m>, <u:b> . <u:m> <u:q> <u:a> . <u:b> <u:r> <u:a> .");
    let expected =
        "step\tvertex\tpredicate\tdistance\n0\tu:z\t\t0\n1\tu:b\tu:p\t1\n2\tu:a\tu:r\t2\n";
    for cluster in CLUSTERS {
        assert_eq!(
            scratch.run(&format!("distances g.ttl --source u:z --target u:a {cluster}")).text(),
            expected
        );
    }
}

/// Each doubled edge of a chain doubles the paths.
#[test]
fn too_many_paths_are_refused() {
    let scratch = Scratch::new();
    scratch.write(
        "g.ttl",
        (0..1100)
            .map(|at| format!("<u:{at}> <u:p> <u:{0}> ; <u:q> <u:{0}> .\n", at + 1))
            .collect::<String>(),
    );
    scratch.run("betweenness g.ttl").fails(1, &["too many to count"]);
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_betweenness_and_paths_are_those_of_igraph() {
    let scratch = with_data();
    let votes = "data/edge-lists/Wiki-Vote.txt.gz";
    let known = [("2565", 893_346.349_241), ("1549", 838_174.431_166), ("15", 585_088.676_178)];
    let known = known.map(|(name, value)| vec![name.into(), value.to_string()]);
    assert_close(
        &scratch.run(&format!("betweenness {votes} --top 3")).rows(),
        &known,
        1e-9,
        "exact",
    );
    let estimate =
        scratch.run(&format!("betweenness {votes} --top 3 --samples 3000 {}", CLUSTERS[2])).rows();
    assert_close(&estimate, &known, 0.15, "sampled");
    let ends = "--source http://nomisma.org/id/rome --target http://nomisma.org/id/athens";
    assert_eq!(
        scratch
            .run(&format!("distances {NOMISMA} --undirected --exclude-predicate rdf:type {ends}"))
            .rows()
            .len(),
        3
    );
}
