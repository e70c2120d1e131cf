//! Several analyses on one graph, results as graphs, and labels.

use std::collections::BTreeMap;

use proptest::prelude::*;

use crate::properties::config;
use crate::sparql::properties::solutions_after;
use crate::support::oracle::Model;
use crate::support::scenario::{line, scenario};
use crate::support::{CLUSTERS, Fold, Row, Scratch, assert_close, rows, sorted};

const ANALYSES: &str = r#"
[best]
command = "query"
sparql = "SELECT ?v ?size { GRAPH <urn:tripletide:ranks> { ?v ?p ?rank } GRAPH <urn:tripletide:parts> { ?v ?q ?part } GRAPH <urn:tripletide:sizes> { ?part ?r ?size } } ORDER BY DESC(?rank) LIMIT 2"

[ranks]
command = "pagerank"
damping = 0.9

[parts]
command = "components"
exclude-predicate = "rdf:type"

[sizes]
command = "query"
sparql = "SELECT ?part (COUNT(*) AS ?size) { GRAPH <urn:tripletide:parts> { ?v ?p ?part } } GROUP BY ?part"

[hubs]
command = "degree"
top = 3
with_labels = true
output_format = "csv"

[page]
command = "report"
"#;

#[test]
fn each_file_of_run_equals_the_command_alone() {
    for cluster in CLUSTERS {
        let scratch = Scratch::with_examples();
        scratch.write("a.toml", ANALYSES);
        let graph = "examples/basins.ttl --add examples/rivers.ttl";
        scratch.run(&format!("run {graph} --analyses a.toml -o out/ --state kg {cluster}")).text();
        let alone = |args: &str| scratch.run(&format!("{args} {graph}")).text();
        assert_close(
            &rows(&scratch.read("out/ranks.tsv")),
            &rows(&alone("pagerank --damping 0.9")),
            1e-9,
            cluster,
        );
        assert_eq!(scratch.read("out/parts.tsv"), alone("components --exclude-predicate rdf:type"));
        assert_eq!(
            scratch.read("out/hubs.csv"),
            alone("degree --top 3 --with-labels --output-format csv")
        );
        assert!(scratch.read("out/page.html").contains("Highest PageRank"));
        let best = Vec::from_iter(
            rows(&scratch.read("out/best.tsv")).into_iter().map(|row| row[0].clone()),
        );
        let in_parts =
            |row: &Row| scratch.read("out/parts.tsv").contains(&format!("\n{}\t", row[0]));
        let expected = rows(&alone("pagerank --damping 0.9 --top 99")).into_iter().filter(in_parts);
        assert_eq!(best, Vec::from_iter(expected.take(2).map(|row| row[0].clone())));
        assert_eq!(scratch.run("quads --state kg").text(), alone("quads"));
    }
}

#[test]
fn the_graph_of_a_result_has_its_n_triples() {
    let scratch = Scratch::with_examples();
    for (input, keywords, flags) in [
        ("examples/basins.ttl", "command = 'pagerank'", "pagerank"),
        (
            "examples/basins.ttl",
            "command = 'degree'\ntop = 2\nwith_labels = true",
            "degree --top 2 --with-labels",
        ),
        ("examples/basins.ttl", "command = 'frequency'", "frequency"),
        ("examples/basins.ttl", "command = 'stats'", "stats"),
        (
            "examples/basins.ttl --add examples/films.ttl",
            "command = 'cluster'\nquiet = true",
            "cluster",
        ),
        ("examples/films.ttl", "command = 'features'\ntype = ':Film'", "features --type :Film"),
        ("examples/pipes.csv", "command = 'components'", "components"),
    ] {
        scratch.write("a.toml", format!("[it]\n{keywords}"));
        let lines = |text: String| {
            tripletide_engine::distinct(Vec::from_iter(text.lines().map(String::from)))
        };
        let expected =
            lines(scratch.run(&format!("{flags} {input} --output-format nt --workers 3")).text());
        let ask = |query| {
            lines(
                scratch
                    .run_with(
                        &format!("query {input} --analyses a.toml --workers 3 --sparql"),
                        query,
                    )
                    .text(),
            )
        };
        assert_eq!(
            ask("CONSTRUCT { ?s ?p ?o } FROM <urn:tripletide:it> { ?s ?p ?o }"),
            expected,
            "{flags}"
        );
        assert_eq!(
            ask(
                "CONSTRUCT { ?s ?p ?o } { VALUES ?g { <urn:tripletide:it> } GRAPH ?g { ?s ?p ?o } }"
            ),
            expected,
            "{flags}"
        );
        let in_union = "CONSTRUCT { ?s ?p ?o } { GRAPH <urn:tripletide:it> { ?s ?p ?o } ?s ?p ?o }";
        assert_eq!(ask(in_union), [""; 0], "{flags}");
    }
}

#[test]
fn a_fault_in_the_file_names_its_line_and_its_analysis() {
    let scratch = Scratch::with_examples();
    let circle = "[a]\ncommand = 'query'\nsparql = 'ASK { GRAPH <urn:tripletide:a> { ?s ?p ?o } }'";
    for (file, code, parts) in [
        (
            "[a]\ncommand = 'stats'\n\n[b]\ncommand = 'ranks'",
            1,
            &["a.toml:4", "[b]", "no analysis `ranks`"][..],
        ),
        ("[a]\ncommand = 'pagerank'\ndumping = 1", 1, &["a.toml:1", "`dumping`"]),
        ("[a]\ncommand = 'pagerank'\ndamping = 7", 2, &["a: --damping"]),
        ("[a]\ndamping = 0.5", 1, &["[a]", "command ="]),
        ("command = 'stats'", 1, &["outside any analysis"]),
        ("['../a']\ncommand = 'stats'", 1, &["letters, digits"]),
        ("[a]\ncommand = stats", 1, &["a.toml:2", "TOML"]),
        ("", 1, &["no analysis"]),
        ("[a]\ncommand = 'components'\ntop = 2", 2, &["a: top"]),
        (circle, 2, &["its own result", "a"]),
    ] {
        scratch
            .write("a.toml", file)
            .run("run examples/rivers.ttl --analyses a.toml -o out/")
            .fails(code, parts);
    }
    scratch.run("run examples/rivers.ttl --analyses a.toml").fails(2, &["-o DIR/"]);
}

const LABELS: &str = r#"@prefix : <u:> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix skos: <http://www.w3.org/2004/02/skos/core#> .
:a a :T ; :p :b ; :n 1 ; rdfs:label "Rom"@de, "Rome"@en . :b a :T ; :p :c ; :n 2 ; rdfs:label "x" ; skos:prefLabel "=\"Two\"\tlines\n" . :c rdfs:label "" ."#;

#[test]
fn any_result_about_vertices_can_have_labels() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", LABELS);
    let expected =
        BTreeMap::from([("u:a", "Rome"), ("u:b", "=\"Two\" lines "), ("u:c", ""), ("u:T", "")]);
    for (command, cluster) in [
        "pagerank",
        "pagerank --predicate u:p",
        "degree --top 9",
        "components",
        "walks --type u:T",
        "features --type u:T",
        "cluster --quiet",
    ]
    .into_iter()
    .zip(CLUSTERS.iter().cycle())
    {
        let plain = scratch.run(&format!("{command} g.ttl {cluster}")).rows();
        let labelled = scratch.run(&format!("{command} g.ttl --with-labels {cluster}")).rows();
        assert!(!plain.is_empty(), "{command}");
        let with_label = |row: Row| [row.clone(), vec![expected[&*row[0]].into()]].concat();
        assert_eq!(labelled, Vec::from_iter(plain.into_iter().map(with_label)), "{command}");
    }
    let ordered = scratch
        .run_with(
            "query g.ttl --with-labels --sparql",
            "SELECT ?label { ?label <u:n> ?n } ORDER BY DESC(?n)",
        )
        .text();
    assert_eq!(ordered, "label\tlabel_\nu:b\t=\"Two\" lines \nu:a\tRome\n");
    assert!(
        scratch
            .run("degree g.ttl --with-labels --output-format nt")
            .text()
            .contains("<u:a> <urn:tripletide:label> \"Rome\" .")
    );
    scratch.run("stats g.ttl --with-labels").fails(2, &["not about vertices"]);
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn queries_over_results_and_labels_stay_current(scenario in scenario()) {
        let scratch = Scratch::new();
        let history = scenario.history();
        let as_label = |text: &str| text.replace("http://t.example/p2>", "http://www.w3.org/2000/01/rdf-schema#label>");
        scratch.write("graph.nt", as_label(&history.graph)).write("patch.rdfp", as_label(&history.patch));
        let sizes = "SELECT ?part (COUNT(*) AS ?n) { GRAPH <urn:tripletide:parts> { ?v ?p ?part } ?v ?q ?o } GROUP BY ?part";
        scratch.write("a.toml", format!("[sizes]\ncommand = 'query'\nsparql = '{sizes}'\n[parts]\ncommand = 'components'\n[named]\ncommand = 'components'\nwith_labels = true"));
        scratch.run(&format!("run graph.nt --changes patch.rdfp --analyses a.toml --emit changes -o out/ {}", scenario.cluster)).text();
        let sizes = rows(&scratch.read("out/sizes.tsv"));
        let mut named = Fold::new(rows(&scratch.read("out/named.tsv")));
        for (epoch, triples) in history.states.iter().enumerate() {
            let parts = Model::new(triples, Default::default()).components();
            let mut counts = BTreeMap::<&str, usize>::new();
            for row in &parts {
                *counts.entry(&row[1]).or_default() += triples.iter().filter(|triple| triple[0] == row[0]).count();
            }
            let count = |(part, n): (&str, usize)| vec![part.into(), format!("\"{n}\"^^<http://www.w3.org/2001/XMLSchema#integer>")];
            prop_assert_eq!(solutions_after(epoch, &sizes), sorted(counts.into_iter().map(count).collect()), "epoch {}", epoch);

            let label = |vertex: &str| {
                let own = triples.iter().filter(|triple| triple[0] == vertex && line(triple).contains("/p2> \""));
                own.map(|triple| triple[2].replace('"', "")).min().unwrap_or_default()
            };
            let expected = parts.iter().map(|row| vec![row[0].clone(), row[1].clone(), label(&row[0])]);
            prop_assert_eq!(named.through(epoch), sorted(expected.collect()), "epoch {}", epoch);
        }
    }
}
