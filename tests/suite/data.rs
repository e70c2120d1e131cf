//! Public graphs with known answers. `scripts/test` runs these when `TRIPLETIDE_DATA` is set.

use std::collections::BTreeSet;
use std::io::Read;

use crate::support::oracle::{Flags, Model, Triple};
use crate::support::scenario::line;
use crate::support::{CLUSTERS, Fold, Scratch, assert_close};

/// A scratch folder in which `data` is the folder of public graphs.
pub fn with_data() -> Scratch {
    Scratch::with_link("data", std::env::var_os("TRIPLETIDE_DATA").expect("TRIPLETIDE_DATA is set"))
}

fn gunzip(scratch: &Scratch, name: &str) -> String {
    let (file, mut text) = (std::fs::File::open(scratch.path(name)).unwrap(), String::new());
    flate2::read::MultiGzDecoder::new(file).read_to_string(&mut text).unwrap();
    text
}

const NOMISMA: &str = "data/nomisma/base.nt.gz --changes data/nomisma/changes.rdfp.gz";

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn counts_and_top_ranks_are_those_of_igraph() {
    let known = [
        ("data/wordnet", [1_118_784, 324_642, 634_939], [1, 322_122], "/wn30/", 0.050_350_2),
        (
            "data/nomisma/base.nt.gz",
            [506_664, 101_581, 309_801],
            [1, 86_589],
            "prov#Activity",
            0.064_953_4,
        ),
        (NOMISMA, [642_922, 124_773, 384_884], [1, 103_747], "prov#Activity", 0.061_458_4),
        ("data/aifb/aifb.n3.gz", [29_226, 2_835, 20_521], [2, 441], "#Person", 0.048_084_7),
        (
            "data/carcinogenesis/carcinogenesis.owl.gz",
            [74_567, 22_540, 63_382],
            [2, 22_540],
            "owl#Class",
            0.193_076_5,
        ),
    ];
    let scratch = with_data();
    for (input, counts, components, top, rank) in known {
        for cluster in CLUSTERS {
            let best = scratch
                .run(&format!("pagerank {input} {cluster} --tolerance 1e-9 --top 1 --stats s.json"))
                .rows();
            assert!(
                best[0][0].ends_with(top)
                    && (best[0][1].parse::<f64>().unwrap() - rank).abs() < 1e-7,
                "{best:?}"
            );
            let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
            assert_eq!(
                ["triples", "vertices", "edges"].map(|key| stats[key].as_u64().unwrap()),
                counts
            );
            for (kind, count) in ["", "--strong"].into_iter().zip(components) {
                let rows = scratch.run(&format!("components {kind} {input} {cluster}")).rows();
                assert_eq!(rows.iter().filter(|row| row[0] == row[1]).count(), count);
            }
        }
    }
}

/// Nomisma's final triples, from its files as plain text.
fn final_triples(scratch: &Scratch) -> BTreeSet<Triple> {
    let parse = |statement: &str| -> Triple {
        let mut terms = statement.strip_suffix(" .").unwrap().splitn(3, ' ');
        [(); 3].map(|()| terms.next().unwrap()).map(|term| {
            if term.starts_with('<') { &term[1..term.len() - 1] } else { term }.to_owned()
        })
    };
    let mut triples: BTreeSet<_> =
        gunzip(scratch, "data/nomisma/base.nt.gz").lines().map(parse).collect();
    for row in gunzip(scratch, "data/nomisma/changes.rdfp.gz").lines() {
        match row.split_once(' ') {
            Some(("A", statement)) => assert!(triples.insert(parse(statement))),
            Some(("D", statement)) => assert!(triples.remove(&parse(statement))),
            _ => {}
        }
    }
    triples
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn a_real_history_equals_a_fresh_run() {
    let scratch = with_data();
    let triples = final_triples(&scratch);
    scratch.write("final.nt", triples.iter().map(line).collect::<String>());
    let ranks = Model::new(&triples, Flags::default()).pagerank(0.85, 200, &[], |_| 1.0);
    assert_close(
        &scratch.run(&format!("pagerank {NOMISMA} --tolerance 1e-9")).rows(),
        &ranks,
        1e-7,
        "exact ranks",
    );

    let commands = [
        "stats",
        "degree",
        "frequency",
        "components",
        "components --strong",
        "communities",
        "triangles",
        "cores",
        "distances --undirected --source http://nomisma.org/id/rome",
        "pagerank --tolerance 1e-2",
    ];
    for (number, command) in commands.into_iter().enumerate() {
        // Each run may be its tolerance times 1 / (1 - damping) off, and a printed rank once more.
        let tolerance = if command.starts_with("pagerank") { 0.08 } else { 0.0 };
        for (variant, filter) in ["", "--exclude-predicate rdf:type"].into_iter().enumerate() {
            let fresh = scratch.run(&format!("{command} final.nt {filter}")).rows();
            let args = format!("{command} {NOMISMA} {filter} {}", CLUSTERS[(number + variant) % 3]);
            assert_close(&scratch.run(&args).rows(), &fresh, tolerance, &args);
            let folded =
                Fold::new(scratch.run(&format!("{args} --emit changes")).rows()).through(414);
            assert_close(&folded, &fresh, tolerance, &format!("{args}, folded"));
        }
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn triangles_and_cores_of_real_votes_equal_the_oracle() {
    let scratch = with_data();
    let edge = |line: &str| {
        line.trim().split_once(' ').map(|(from, to)| [from, "1", to].map(String::from))
    };
    let triples =
        gunzip(&scratch, "data/edge-lists/Wiki-Vote.txt.gz").lines().filter_map(edge).collect();
    let model = Model::new(&triples, Flags::default());
    for (command, expected) in [("triangles", model.triangles()), ("cores", model.cores())] {
        for cluster in CLUSTERS {
            let mut found = scratch
                .run(&format!("{command} data/edge-lists/Wiki-Vote.txt.gz {cluster}"))
                .rows();
            found.sort();
            assert_close(&found, &expected, 0.0, command);
        }
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn edge_lists_have_their_published_sizes() {
    let scratch = with_data();
    for (name, vertices, edges) in
        [("Wiki-Vote", 7_115, 103_689), ("new-york-roads", 264_346, 365_050)]
    {
        let stats = scratch.run(&format!("stats data/edge-lists/{name}.txt.gz")).text();
        assert!(
            stats.contains(&format!("\nvertices\t{vertices}\n"))
                && stats.contains(&format!("edges\t{edges}\n")),
            "{stats}"
        );
    }
    for cluster in CLUSTERS {
        let rows = scratch
            .run(&format!("components data/edge-lists/new-york-roads.txt.gz {cluster}"))
            .rows();
        assert!(rows.iter().zip(1..).all(|(row, number)| *row == [number.to_string(), "1".into()]));
    }
}
