//! SPARQL Update, and the limits of queries.

use std::collections::BTreeSet;

use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{Graph, GraphName, NamedNode, TermRef};
use proptest::prelude::*;
use proptest::sample::select;

use super::properties::{PROLOGUE, oracle, pattern};
use crate::data::with_data;
use crate::properties::config;
use crate::support::oracle::{Model, Triple};
use crate::support::scenario::scenario;
use crate::support::{CLUSTERS, Fold, Scratch, sorted};
use crate::w3c::{MANIFEST, canonical, object};

pub const UPDATE: &str = "http://www.w3.org/2009/sparql/tests/test-update#";
const BASE: &str = "https://w3c.github.io/rdf-tests/sparql/sparql11/";

/// The text of an IRI or a literal.
pub fn text(term: TermRef<'_>) -> String {
    match term {
        TermRef::Literal(literal) => literal.value().into(),
        other => other.to_string().trim_matches(['<', '>']).into(),
    }
}

fn local(iri: &str) -> String {
    iri.replace(BASE, "data/w3c-update/")
}

fn read_graph(scratch: &Scratch, iri: &str) -> Graph {
    let parser = oxttl::TurtleParser::new().with_base_iri(iri).unwrap();
    parser.for_slice(&scratch.read(&local(iri))).map(Result::unwrap).collect()
}

pub fn read_manifest(scratch: &Scratch, folder: &str) -> Graph {
    read_graph(scratch, &format!("{BASE}{folder}/manifest.ttl"))
}

pub fn items<'a>(graph: &'a Graph, list: Option<TermRef<'a>>) -> impl Iterator<Item = TermRef<'a>> {
    let cells = std::iter::successors(list, |&cell| object(graph, cell, rdf::REST.as_str()));
    cells.filter_map(|cell| object(graph, cell, rdf::FIRST.as_str()))
}

pub fn entries(manifest: &Graph) -> impl Iterator<Item = TermRef<'_>> {
    let list = manifest
        .triples_for_predicate(&NamedNode::new_unchecked(format!("{MANIFEST}entries")))
        .next();
    items(manifest, list.map(|triple| triple.object))
}

/// The `data` and the `graphData` of a node of a manifest, as N-Quads.
pub fn dataset(scratch: &Scratch, manifest: &Graph, node: TermRef<'_>) -> String {
    let mut quads = String::new();
    for triple in manifest.iter().filter(|triple| TermRef::from(triple.subject) == node) {
        let (file, graph) = match triple.predicate.as_str().strip_prefix(UPDATE) {
            Some("data") => (triple.object, GraphName::DefaultGraph),
            Some("graphData") => {
                let [file, name] = [&format!("{UPDATE}graph"), rdfs::LABEL.as_str()]
                    .map(|it| object(manifest, triple.object, it).unwrap());
                (file, NamedNode::new_unchecked(text(name)).into())
            }
            _ => continue,
        };
        quads.extend(
            read_graph(scratch, &text(file))
                .iter()
                .map(|it| format!("{} .\n", it.in_graph(&graph))),
        );
    }
    quads
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_updates_pass_the_suites_of_the_w3c() {
    let scratch = with_data();
    let mut counts = [0; 2];
    let mut failures = Vec::new();
    for folder in scratch
        .path("data/w3c-update")
        .read_dir()
        .unwrap()
        .map(Result::unwrap)
        .filter(|it| it.path().is_dir())
    {
        let manifest = read_manifest(&scratch, &folder.file_name().to_string_lossy());
        for (entry, cluster) in entries(&manifest).zip(CLUSTERS.iter().cycle()) {
            let kind = text(object(&manifest, entry, rdf::TYPE.as_str()).unwrap());
            let [action, result] =
                ["action", "result"].map(|it| object(&manifest, entry, &format!("{MANIFEST}{it}")));
            let run = |request: TermRef<'_>, data: &str| {
                let request = text(request);
                scratch.write("data.nq", data).run(&format!(
                    "quads data.nq --update {} --base {request} --default-graph unnamed {cluster}",
                    local(&request)
                ))
            };
            let passes = if kind.contains("SyntaxTest") {
                counts[0] += 1;
                let outcome = run(action.unwrap(), "");
                (outcome.code == Some(0) || outcome.err.contains("LOAD is not supported"))
                    == kind.contains("Positive")
            } else if kind.contains("EvaluationTest") {
                counts[1] += 1;
                let request =
                    object(&manifest, action.unwrap(), &format!("{UPDATE}request")).unwrap();
                let outcome = run(request, &dataset(&scratch, &manifest, action.unwrap()));
                outcome.code == Some(0)
                    && canonical(&outcome.out)
                        == canonical(&dataset(&scratch, &manifest, result.unwrap()))
            } else {
                true
            };
            if !passes {
                failures.push(text(entry));
            }
        }
    }
    assert_eq!((counts, failures), ([63, 94], Vec::new()));
}

#[test]
fn patterns_see_the_union_but_deletions_and_default_mean_the_unnamed_graph() {
    let scratch = Scratch::new();
    scratch.write(
        "g.nq",
        "<u:a> <u:p> <u:b> .\n<u:a> <u:p> <u:b> <u:g> .\n<u:c> <u:p> <u:d> <u:g> .\n",
    );
    for (update, expected) in [
        ("DELETE WHERE { ?s ?p ?o }", "a p b g, c p d g"),
        (
            "INSERT { ?o <u:q> ?s } WHERE { ?s <u:p> <u:d> BIND(<u:e> AS ?o) }",
            "a p b, a p b g, c p d g, e q c",
        ),
        ("MOVE DEFAULT TO <u:h>", "a p b g, a p b h, c p d g"),
        ("copy silent graph <u:g> to default ; DROP NAMED", "a p b, c p d"),
        (
            "CLEAR ALL ; INSERT DATA { <u:x> <u:p> <u:y> } ; INSERT { ?o ?p ?s } WHERE { ?s ?p ?o }",
            "x p y, y p x",
        ),
        (
            "INSERT { 1 <u:p> ?s . ?s ?o ?s . ?s <u:p> ?none . GRAPH ?o { ?s ?p ?s } } WHERE { ?s ?p ?x BIND(2 AS ?o) }",
            "a p b, a p b g, c p d g",
        ),
    ] {
        let quads = scratch.run_with("quads g.nq --workers 3 --update", update).text();
        let quads = tripletide_engine::distinct(Vec::from_iter(
            quads.lines().map(|line| line.replace("<u:", "").replace('>', "").replace(" .", "")),
        ));
        assert_eq!(quads.join(", "), expected, "{update}");
    }
}

#[test]
fn an_update_that_fails_changes_nothing_and_a_repeated_command_applies_once() {
    let scratch = Scratch::new();
    scratch
        .write("g.nq", "<u:a> <u:p> <u:b> <u:g> .\n")
        .write("new.ru", "INSERT { ?s <u:q> [] } WHERE { ?s <u:p> ?o }");
    let triples = || scratch.run("quads --state kg").text().lines().count();
    for _ in 0..2 {
        scratch.run("stats g.nq --state kg --update new.ru").text();
        assert_eq!(triples(), 2);
    }
    for (update, code, part) in [
        ("CLEAR DEFAULT ; CREATE GRAPH <u:g>", 1, "--update:1:17"),
        ("CLEAR ALL ; LOAD <file:///g.nq>", 1, "--add"),
        ("CLEAR ALL ;\nINSERT DATA { <u:a> <u:p> }", 1, "--update:2:27"),
        ("SELECT * { ?s ?p ?o }", 1, "this is a query"),
        ("missing.ru", 1, "missing.ru"),
    ] {
        scratch.run_with("stats --state kg --update", update).fails(code, &[part]);
    }
    assert_eq!(triples(), 2);
    scratch.run_with_input("stats --state kg --update -", scratch.read("new.ru").as_bytes()).text();
    assert_eq!(triples(), 3);
    let hidden = scratch
        .run_with("quads g.nq --predicate u:p --update", "INSERT DATA { <u:a> <u:q> 1 ; <u:p> 2 }")
        .text();
    assert_eq!(hidden.lines().count(), 2);
}

#[test]
fn a_runaway_query_is_cancelled() {
    let scratch = Scratch::new();
    scratch.write(
        "g.nt",
        String::from_iter(
            (0..10_000).map(|at| format!("<u:{at}> <u:p> <u:{}> .\n", (at + 1) % 10_000)),
        ),
    );
    for cluster in CLUSTERS {
        let run = |options: &str, query| {
            scratch.run_with(&format!("query g.nt {cluster} {options} --sparql"), query)
        };
        run("", "SELECT * { ?a ?b ?c . ?d ?e ?f } LIMIT 1")
            .fails(1, &["cancelled", "50000000 rows", "--max-rows"]);
        run("--max-rows 50000", "SELECT * { ?a <u:p>+ ?b }").fails(1, &["cancelled", "--max-rows"]);
        run("--query-timeout 0.05", "SELECT * { ?a <u:p>+ ?b }")
            .fails(1, &["cancelled", "--query-timeout"]);
        run("--max-rows 9999", "ASK { ?a ?p ?b . ?b ?q ?c }").fails(1, &["cancelled"]);
        assert_eq!(run("--max-rows 10000", "ASK { ?a ?p ?b . ?b ?q ?c }").text(), "result\ntrue\n");
    }
}

#[test]
fn describe_gives_the_triples_of_its_subjects() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> <u:b> .\n<u:b> <u:q> \"1\" .\n<u:c> <u:q> <u:a> .\n");
    let count = |query| scratch.run_with("query g.nt --sparql", query).text().lines().count();
    assert_eq!(
        [
            "DESCRIBE <u:a>",
            "DESCRIBE ?o <u:c> { <u:a> ?p ?o }",
            "DESCRIBE ?none { ?s ?p ?o }",
            "DESCRIBE * { ?s <u:p> ?o }"
        ]
        .map(count),
        [1, 2, 0, 2]
    );
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_operations_of_an_update_are_one_epoch_and_equal_their_oracle(
        scenario in scenario(),
        updates in prop::collection::vec(prop::collection::vec((pattern(), select(vec!["", "?a :p0 ?b", "?a ?p ?c . ?b :p1 ?c"]), select(vec!["", "?b :p0 ?a", "?a :p1 ?c . ?a :p2 :v1"])), 1..4), 1..3),
    ) {
        let scratch = Scratch::new();
        let history = scenario.history();
        scratch.write("graph.nt", &history.graph);
        let mut states = vec![history.states[0].clone()];
        let mut args = format!("graph.nt {}", scenario.cluster);
        for (number, operations) in updates.iter().enumerate() {
            let mut triples: BTreeSet<Triple> = states[number].clone();
            let mut texts = Vec::new();
            for (pattern, delete, insert) in operations {
                prop_assume!(triples.len() < 400);
                let [gone, new] = [delete, insert].map(|it| oracle(&triples, &format!("{PROLOGUE} CONSTRUCT {{ {it} }} {{ {pattern} }}")));
                triples.retain(|triple| !gone.contains(&triple.to_vec()));
                triples.extend(new.into_iter().map(|row| Triple::try_from(row).unwrap()));
                texts.push(format!("DELETE {{ {delete} }} INSERT {{ {insert} }} WHERE {{ {pattern} }}"));
            }
            scratch.write(&format!("{number}.ru"), PROLOGUE.to_owned() + &texts.join(" ;\n"));
            args += &format!(" --update {number}.ru");
            states.push(triples);
        }
        let mut components = Fold::new(scratch.run(&format!("components {args} --emit changes --state kg")).rows());
        for (epoch, triples) in states.iter().enumerate() {
            prop_assert_eq!(components.through(epoch), sorted(Model::new(triples, Default::default()).components()));
        }
        let stored = scratch.run_with("query --state kg --sparql", "SELECT ?s ?p ?o { ?s ?p ?o }").rows();
        prop_assert_eq!(sorted(stored), Vec::from_iter(states.last().unwrap().iter().map(|triple| triple.to_vec())));
    }
}
