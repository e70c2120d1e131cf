//! Named graphs, in analyses, queries and outputs.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::select;

use crate::properties::config;
use crate::sparql::properties::{FORMS, PROLOGUE, oracle, pattern, solutions_after};
use crate::support::oracle::{Model, Triple};
use crate::support::scenario::{Scenario, line, scenario};
use crate::support::{CLUSTERS, Fold, Row, Scratch, assert_close};
use crate::w3c::canonical;

/// The default graph, a name that is also a vertex, and two that are none.
const GRAPHS: [&str; 4] = ["", "http://t.example/v1", "http://t.example/g2", "http://t.example/g3"];

type Dataset = [BTreeSet<Triple>; 4];

fn quads(dataset: &Dataset) -> BTreeSet<String> {
    let quad = |triple, graph: &str| match graph {
        "" => line(triple),
        _ => format!("{}<{graph}> .\n", line(triple).trim_end_matches(".\n")),
    };
    dataset
        .iter()
        .zip(GRAPHS)
        .flat_map(|(all, graph)| all.iter().map(move |it| quad(it, graph)))
        .collect()
}

/// Writes `graph.nq` and `patch.rdfp`, and returns the dataset after each epoch. Each graph has a share
/// of the scenario's triples, and lags behind the one before. The last comes and goes.
fn play(scratch: &Scratch, scenario: &Scenario, epochs: usize) -> Vec<Dataset> {
    let states = scenario.history().states;
    let graph = |epoch: usize, at: usize| {
        let is_kept = |triple: &&Triple| {
            let seed = (at + 4 * (epoch / 5)) as u64;
            xxhash_rust::xxh3::xxh3_64_with_seed(triple.concat().as_bytes(), seed) % 5 < 3
        };
        let all = states[epoch.saturating_sub(at)].iter().filter(|_| at < 3 || epoch % 3 == 1);
        all.filter(is_kept).cloned().collect()
    };
    let datasets: Vec<Dataset> = (0..states.len().min(epochs))
        .map(|epoch| [0, 1, 2, 3].map(|at| graph(epoch, at)))
        .collect();
    let transaction = |pair: &[Dataset]| {
        let old = quads(&pair[0]);
        let new = quads(&pair[1]);
        let mut rows = Vec::from_iter(new.difference(&old).map(|quad| format!("A {quad}")));
        rows.extend(old.difference(&new).map(|quad| format!("D {quad}")));
        rows.sort_by(|a, b| a[1..].cmp(&b[1..]));
        format!("TX .\n{}TC .\n", rows.concat())
    };
    scratch.write("graph.nq", String::from_iter(quads(&datasets[0])));
    scratch.write("patch.rdfp", String::from_iter(datasets.windows(2).map(transaction)));
    datasets
}

fn union(dataset: &Dataset, graphs: &[usize]) -> BTreeSet<Triple> {
    graphs.iter().flat_map(|&at| dataset[at].iter().cloned()).collect()
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn an_analysis_sees_the_union_of_its_graphs(
        scenario in scenario(),
        (option, graphs) in select(vec![
            ("", &[0, 1, 2, 3][..]),
            ("", &[0, 1, 2, 3]),
            ("--graph http://t.example/g3", &[3]),
            ("--graph default --graph http://t.example/v1", &[0, 1]),
        ]),
    ) {
        let scratch = Scratch::new();
        let datasets = play(&scratch, &scenario, 30);
        let options = format!("{option} --state s {}", scenario.flags.args());
        let args = format!("components graph.nq --changes patch.rdfp --emit changes {options} {}", scenario.cluster);
        let mut fold = Fold::new(scratch.run(&args).rows());
        for (epoch, dataset) in datasets.iter().enumerate() {
            let expected = Model::new(&union(dataset, graphs), scenario.flags).components();
            assert_close(&fold.through(epoch), &expected, 0.0, &format!("{args}, epoch {epoch}"));
        }
        let last = datasets.last().unwrap();
        let expected = Model::new(&union(last, graphs), scenario.flags).stats();
        assert_close(&scratch.run(&format!("stats {options} --workers 2")).rows(), &expected, 1e-9, &options);
        let stored = scratch.run("quads --state s --output-format nq --workers 3").text();
        prop_assert_eq!(BTreeSet::from_iter(stored.split_inclusive('\n').map(String::from)), quads(last));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2 * config().cases, ..config() })]

    /// The oracle evaluates the inner query on each graph alone, as the standard defines GRAPH.
    #[test]
    fn a_query_of_graphs_equals_its_oracle(
        scenario in scenario(),
        pattern in pattern(),
        form in select(FORMS[..11].to_vec()),
        (outer, option, named, graphs) in select(vec![
            ("{ GRAPH ?g { # } }", "", true, &[1, 2, 3][..]),
            ("{ GRAPH ?g { # } }", "--default-graph unnamed", true, &[1, 2, 3]),
            ("FROM NAMED :g3 FROM NAMED :v1 { GRAPH ?g { # } }", "", true, &[1, 3]),
            ("{ GRAPH :g2 { GRAPH ?g { # } } FILTER(?g != :v1) }", "", true, &[2, 3]),
            ("{ GRAPH :g3 { # } BIND(:g3 AS ?g) }", "", true, &[3]),
            ("FROM :v1 FROM :g2 { # }", "", false, &[1, 2]),
            ("{ # }", "--default-graph unnamed", false, &[0]),
        ]),
    ) {
        let (scratch, inner) = (Scratch::new(), form.replace('#', &pattern));
        let datasets = play(&scratch, &scenario, 8);
        let count = format!("{PROLOGUE} SELECT (COUNT(*) AS ?n) {{ {pattern} }}");
        prop_assume!(scratch.run_with("query graph.nq --typed --sparql", &count).rows()[0][0].len() < 4);
        let header = scratch.write("none.nt", "").run_with("query none.nt --sparql", &format!("{PROLOGUE}{inner}")).text();
        let columns = header.lines().next().unwrap().replace('\t', " ?");
        let query = format!("{PROLOGUE} SELECT ?g ?{columns} {}", outer.replace('#', &format!("{{ {inner} }}")));
        let args = format!("query graph.nq --changes patch.rdfp --emit changes {option} {} --sparql", scenario.cluster);
        let changes = scratch.run_with(&args, &query).rows();
        for (epoch, dataset) in datasets.iter().enumerate() {
            let solutions = |name: &str, triples: &BTreeSet<Triple>| -> Vec<Row> {
                let rows = oracle(triples, &format!("{PROLOGUE}{inner}"));
                rows.into_iter().map(|row| [vec![name.into()], row].concat()).collect()
            };
            let lacks_outer = outer.contains("GRAPH :g2") && dataset[2].is_empty();
            let exists = |at: &&usize| !dataset[**at].is_empty() && !lacks_outer;
            let mut expected = match named {
                true => graphs.iter().filter(exists).flat_map(|&at| solutions(GRAPHS[at], &dataset[at])).collect(),
                false => solutions("", &union(dataset, graphs)),
            };
            expected.sort();
            prop_assert_eq!(solutions_after(epoch, &changes), expected, "{}, epoch {}", query, epoch);
        }
    }
}

#[test]
fn every_syntax_of_quads_gives_the_same_dataset() {
    let quads = "<u:a> <u:p> <u:b> .\n<u:a> <u:p> <u:b> <u:g> .\n_:x <u:p> \"é\"@fr <u:g> .\n<u:a> <u:q> _:x _:x .\n";
    let json = r#"[{"@id": "u:a", "u:p": {"@id": "u:b"}},
        {"@id": "u:g", "@graph": [{"@id": "u:a", "u:p": {"@id": "u:b"}}, {"@id": "_:x", "u:p": {"@value": "é", "@language": "fr"}}]},
        {"@id": "_:x", "@graph": [{"@id": "u:a", "u:q": {"@id": "_:x"}}]}]"#;
    let trig = "PREFIX : <u:> :a :p :b . GRAPH :g { :a :p :b . _:x :p 'é'@fr } _:x { :a :q _:x }";
    let scratch = Scratch::new();
    scratch.write("d.nq", quads).write("d.jsonld", json).write("d.trig", trig).write("none.nt", "");
    scratch.write("d.rdfp", String::from_iter(quads.lines().map(|quad| format!("A {quad}\n"))));
    for name in ["urn:x-arq:DefaultGraph", "urn:x-rdflib:default"] {
        scratch.write("marked.nq", quads.replacen(" .", &format!(" <{name}> ."), 1));
        let inputs = [
            "d.nq",
            "d.jsonld",
            "d.trig",
            "marked.nq",
            "none.nt --changes d.rdfp",
            "none.nt --replace d.trig",
        ];
        for (input, cluster) in inputs.into_iter().zip(CLUSTERS.iter().cycle()) {
            scratch.run(&format!("quads {input} -o out.nq {cluster}")).text();
            assert_eq!(canonical(&scratch.read("out.nq")), canonical(quads), "{input}");
        }
    }
    scratch.run("quads d.nq -o out.nt").fails(2, &[".nq"]);
}

#[test]
fn a_deletion_without_a_graph_is_of_the_default_graph_unless_the_file_is_of_triples() {
    let scratch = Scratch::new();
    let triple = "<u:a> <u:p> <u:b>";
    scratch.write("d.nq", format!("{triple} .\n{triple} <u:g> .\n{triple} <u:h> .\n"));
    for (change, text, graphs) in [
        ("--remove x.nt", format!("{triple} ."), &[][..]),
        ("--remove x.ttl", format!("{triple} ."), &[]),
        ("--remove x.nq", format!("{triple} ."), &["u:g", "u:h"]),
        ("--remove x.trig", format!("{triple} . <u:g> {{ {triple} }}"), &["u:h"]),
        ("--changes x.rdfp", format!("D {triple} ."), &["u:g", "u:h"]),
        ("--changes x.rdfp", format!("D {triple} <u:h> .\nD {triple} <u:other> ."), &["", "u:g"]),
        ("--replace x.nq", format!("{triple} <u:h> .\n{triple} <u:new> ."), &["u:h", "u:new"]),
    ] {
        scratch.write(change.split(' ').nth(1).unwrap(), text);
        for cluster in CLUSTERS {
            let rows =
                scratch.run(&format!("quads d.nq {change} {cluster} --output-format tsv")).rows();
            assert_eq!(
                Vec::from_iter(rows.iter().map(|row| &row[3])),
                graphs,
                "{change} {cluster}"
            );
            let vertices = scratch.run(&format!("degree d.nq {change} {cluster}")).rows();
            assert_eq!(vertices.len(), if graphs.is_empty() { 0 } else { 2 });
        }
    }
}

#[test]
fn a_graph_that_is_not_there_draws_a_warning() {
    let scratch = Scratch::new();
    scratch.write("d.nq", "<u:a> <u:p> <u:b> <u:g> .\n");
    for (name, warns) in [("u:g", false), ("u:typo", true)] {
        for run in [
            scratch.run(&format!("degree d.nq --graph {name}")),
            scratch
                .run_with("query d.nq --sparql", &format!("SELECT * FROM <{name}> {{ ?s ?p ?o }}")),
            scratch.run_with(
                "query d.nq --sparql",
                &format!("SELECT * {{ GRAPH <{name}> {{ ?s ?p ?o }} }}"),
            ),
        ] {
            assert_eq!(run.err.contains(name), warns, "{run:?}");
            assert_eq!(run.rows().is_empty(), warns);
        }
    }
}

#[test]
fn each_removed_file_is_one_of_triples_or_one_of_quads() {
    let scratch = Scratch::new();
    let in_both = |name| format!("<u:{name}> <u:p> <u:o> .\n<u:{name}> <u:p> <u:o> <u:g> .\n");
    scratch.write("g.nq", ["a", "b", "c", "d"].map(in_both).concat());
    scratch.write("gone/a.nt", "<u:a> <u:p> <u:o> .\n").write("gone/b.nq", "<u:b> <u:p> <u:o> .\n");
    scratch
        .write("gone/c.jsonld", r#"{"@id": "u:c", "u:p": {"@id": "u:o"}}"#)
        .write("gone/d.ttl", "<u:d> <u:p> <u:o> .");
    for cluster in CLUSTERS {
        let left = scratch.run(&format!("quads g.nq --remove gone {cluster}")).text();
        assert_eq!(left, "<u:b> <u:p> <u:o> <u:g> .\n<u:c> <u:p> <u:o> <u:g> .\n");
    }
}

#[test]
fn one_triple_may_be_in_very_many_graphs() {
    let scratch = Scratch::new();
    let quad = |n: usize| format!("<u:a> <u:p> <u:b> <u:g{}> .\n", n * 7 % 500);
    scratch
        .write("g.nq", String::from_iter((0..900).map(quad)))
        .write("gone.nq", String::from_iter((1..500).map(quad)));
    for cluster in CLUSTERS {
        assert_eq!(scratch.run(&format!("quads g.nq {cluster}")).text().lines().count(), 500);
        assert_eq!(scratch.run(&format!("quads g.nq --remove gone.nq {cluster}")).text(), quad(0));
    }
}

#[test]
fn a_query_reaches_the_unnamed_graph_by_the_names_of_jena_and_rdflib() {
    let scratch = Scratch::new();
    scratch.write("d.nq", "<u:a> <u:p> <u:b> .\n<u:c> <u:p> <u:d> <u:g> .\n");
    for name in ["urn:x-arq:DefaultGraph", "urn:x-rdflib:default"] {
        for rest in ["{ GRAPH <#> { ?s <u:p>+ ?o } ?x ?p <u:d> }", "FROM <#> { ?s ?p ?o }"] {
            let query = format!("SELECT ?s {}", rest.replace('#', name));
            assert_eq!(
                scratch.run_with("query d.nq --sparql", &query).text(),
                "s\nu:a\n",
                "{query}"
            );
        }
    }
}
