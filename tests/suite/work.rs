//! A small change must do a small share of the work of a fresh run, in every analysis.

use std::fmt::Write;

use serde_json::Value;
use tripletide::Spec;
use tripletide::clap::{Command, Subcommand};

use crate::support::Scratch;

const GROUPS: usize = 1000;

/// The options that each analysis is run with.
const RUNS: &[&str] = &[
    "stats",
    "degree",
    "frequency",
    "pagerank --tolerance 0.001",
    "hits --tolerance 0.01",
    "components",
    "components --strong",
    "distances --source u:0-0",
    "distances --source u:0-0 --target u:999-4",
    "communities",
    "communities --stable-ids",
    "communities --iterations 10",
    "betweenness --samples 500",
    "example label_propagation",
    "triangles",
    "cores",
    "summed --gain 0.1 --tolerance 0.001",
    "monotone --source u:0-0 --start 0 --send value+1",
    "query --query q.rq",
    "cluster --config c.toml --quiet",
    "paths --type u:Thing",
    "features --type u:Thing --depth 2",
    "walks --type u:Thing --depth 2",
    "kernel --type u:Thing --kind wl",
    "kernel --type u:Thing --kind itp",
    "learn --type u:Thing --target u:kind --folds 0 --model logistic",
    "similar --type u:Thing --top 2",
    "quads",
    "report",
];

/// Groups of five vertices, which are joined in a binary tree. The patch changes the last group.
fn scratch() -> Scratch {
    let mut graph = String::new();
    for group in 0..GROUPS {
        writeln!(graph, "<u:{}-0> <u:child> <u:{group}-0> .", group / 2).unwrap();
        writeln!(graph, "<u:{group}-0> a <u:Thing> ; <u:kind> {} .", group % 2 == 0).unwrap();
        for (from, to) in [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2)] {
            writeln!(graph, "<u:{group}-{from}> <u:p> <u:{group}-{to}> .").unwrap();
        }
        for member in 0..2 {
            let name = (group as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            writeln!(graph, "<u:{group}-{member}> <{LABEL}> \"{name:x}\" .").unwrap();
        }
    }
    // One hub gives HITS an answer that a change elsewhere does not overturn.
    for group in 0..100 {
        writeln!(graph, "<u:hub> <u:cites> <u:{group}-4> .").unwrap();
    }
    let last = GROUPS - 1;
    let change = |code: &str, triple: String| format!("TX .\n{code} {triple} .\nTC .\n");
    let patch = [
        change("A", format!("<u:{last}-1> <u:p> <u:{last}-3>")),
        change("D", format!("<u:{last}-1> <u:p> <u:{last}-2>")),
        change("A", format!("<u:{last}-1> <{LABEL}> \"another name\"")),
    ];
    let scratch = Scratch::new();
    scratch.write("g.ttl", graph).write("p.rdfp", patch.concat());
    scratch.write("q.rq", "SELECT ?a (COUNT(*) AS ?n) { ?a <u:p> ?b . ?b <u:p>+ ?c } GROUP BY ?a");
    scratch.write("c.toml", "duplicates = true");
    scratch
}

const LABEL: &str = "http://www.w3.org/2000/01/rdf-schema#label";

fn counts(work: &Value) -> [u64; 3] {
    ["vertices", "messages", "rows"].map(|name| work[name].as_u64().unwrap())
}

#[test]
fn a_small_change_does_a_small_share_of_the_work() {
    let scratch = scratch();
    let mut excesses = Vec::new();
    for (run, cluster) in
        RUNS.iter().zip(["--workers 2", "--processes 2 --workers 1"].iter().cycle())
    {
        let is_final = ["learn", "report", "features"].iter().any(|name| run.starts_with(name));
        let emit = if is_final { "final" } else { "changes" };
        let graph = if run.contains("u:Thing") { "" } else { "--exclude-predicate rdf:type" };
        scratch
            .run(&format!(
                "{run} g.ttl --changes p.rdfp --emit {emit} --stats s.json {graph} {cluster}"
            ))
            .text();
        let stats: Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        let fresh = counts(&stats["work"]);
        let updates = Vec::from_iter(
            stats["epochs"].as_array().unwrap().iter().map(|epoch| counts(&epoch["work"])),
        );
        assert!(fresh[2] >= GROUPS as u64 && updates.len() == 3, "{run}: {stats}");
        assert!(updates.iter().any(|update| *update != [0; 3]), "{run}: {updates:?}");
        for update in updates {
            if update.iter().zip(fresh).any(|(update, fresh)| update * 50 > fresh) {
                excesses.push(format!("{run}: {update:?} of {fresh:?}"));
            }
        }
    }
    assert!(excesses.is_empty(), "{excesses:#?}");
}

#[test]
fn the_work_of_every_analysis_is_checked() {
    for command in Spec::augment_subcommands(Command::new("")).get_subcommands() {
        let is_run = RUNS.iter().any(|run| run.split(' ').next() == Some(command.get_name()));
        // `tables` only writes the final graph, and keeps nothing up to date.
        assert!(is_run || command.get_name() == "tables", "{}", command.get_name());
    }
}

#[test]
fn supersteps_count_their_vertices_and_messages() {
    let scratch = Scratch::new();
    scratch.write("g.txt", "a b\nb c\nc a\na c\n");
    for cluster in crate::support::CLUSTERS {
        let work = |iterations: u64| {
            scratch
                .run(&format!("pagerank g.txt --iterations {iterations} --stats s.json {cluster}"))
                .text();
            counts(&serde_json::from_str::<Value>(&scratch.read("s.json")).unwrap()["work"])
        };
        let few = work(5);
        let more = work(15);
        assert_eq!([more[0] - few[0], more[1] - few[1]], [30, 40], "{cluster}");
    }
}
