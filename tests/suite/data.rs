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

pub fn gunzip(scratch: &Scratch, name: &str) -> String {
    let file = std::fs::File::open(scratch.path(name)).unwrap();
    let mut text = String::new();
    flate2::read::MultiGzDecoder::new(file).read_to_string(&mut text).unwrap();
    text
}

pub const NOMISMA: &str = "data/nomisma/base.nt.gz --changes data/nomisma/changes.rdfp.gz";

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
    for (number, (input, counts, components, top, rank)) in known.into_iter().enumerate() {
        // Each graph and each command meets every cluster.
        let [ranked, weak, strong] = [0, 1, 2].map(|turn| CLUSTERS[(number + turn) % 3]);
        let best = scratch
            .run(&format!("pagerank {input} {ranked} --tolerance 1e-9 --top 1 --stats s.json"))
            .rows();
        assert!(
            best[0][0].ends_with(top) && (best[0][1].parse::<f64>().unwrap() - rank).abs() < 1e-7,
            "{best:?}"
        );
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        assert_eq!(
            ["triples", "vertices", "edges"].map(|key| stats[key].as_u64().unwrap()),
            counts
        );
        for (options, count) in [weak, &format!("{strong} --strong")].into_iter().zip(components) {
            let rows = scratch.run(&format!("components {input} {options}")).rows();
            assert_eq!(rows.iter().filter(|row| row[0] == row[1]).count(), count);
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
        "communities --iterations 10",
        "betweenness --samples 40",
        "triangles",
        "cores",
        "distances --undirected --source http://nomisma.org/id/rome",
        "pagerank --tolerance 1e-2",
    ];
    for (number, command) in commands.into_iter().enumerate() {
        // Each run may be its tolerance times 1 / (1 - damping) off, and a printed rank once more.
        let tolerance = if command.starts_with("pagerank") { 0.08 } else { 0.0 };
        let filter = ["--exclude-predicate rdf:type", ""][number % 2];
        let fresh = scratch.run(&format!("{command} final.nt {filter}")).rows();
        let args = format!("{command} {NOMISMA} {filter} {}", CLUSTERS[(number + 1) % 3]);
        assert_close(&scratch.run(&args).rows(), &fresh, tolerance, &args);
        let folded = Fold::new(scratch.run(&format!("{args} --emit changes")).rows()).through(414);
        assert_close(&folded, &fresh, tolerance, &format!("{args}, folded"));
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

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn clusters_of_places_and_music_reach_their_scores_on_any_workers() {
    let scratch = with_data();
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");
    std::os::unix::fs::symlink(examples, scratch.path("examples")).unwrap();
    let cases = [
        ("places", "curated", "places", 0.994),
        ("places", "config2", "places", 0.99),
        ("places", "config3", "places", 0.99),
        ("places", "noisy", "places", 0.99),
        ("places", "", "places", 0.99),
        ("places", "", "", 0.985),
        ("places", "curated", "places-paper", 0.985),
        ("music", "noisy", "music", 0.985),
        ("music", "", "music", 0.985),
        ("music", "noisy", "music-paper", 0.876),
    ];
    for (set, links, config, least) in cases {
        let unless_empty =
            |name: &str, text: String| if name.is_empty() { String::new() } else { text };
        let links = unless_empty(links, format!("data/{set}/links-{links}.nt.gz"));
        let config = unless_empty(config, format!("--config examples/{config}.toml"));
        let args =
            format!("data/{set}/entities.nt.gz {links} {config} --gold data/{set}/gold-half.tsv");
        let [first, others @ ..] =
            CLUSTERS.map(|cluster| crate::clustering::f1(&scratch, &format!("{args} {cluster}")));
        assert!(
            first.0 >= least && others.iter().all(|other| *other == first),
            "{args}: {}",
            first.0
        );
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn published_records_reach_their_scores_with_no_config() {
    let scratch = with_data();
    let records =
        |set: &str| format!("data/records/{set}/*.csv.gz --gold data/records/{set}/gold.tsv.gz");
    let cases = [
        (records("dblp-acm"), 0.985),
        (records("abt-buy"), 0.9),
        (records("cora-citations"), 0.85),
        (records("febrl3"), 0.995),
        ("data/music/entities.nt.gz --gold data/music/gold-half.tsv".into(), 0.97),
    ];
    for ((args, least), cluster) in cases.into_iter().zip(CLUSTERS[1..].iter().cycle()) {
        let (score, _) = crate::clustering::f1(&scratch, &format!("{args} {cluster}"));
        assert!(score >= least, "{args}: {score}");
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn dumps_load_as_they_were_published() {
    let scratch = with_data();
    let dirty = scratch.run("stats data/swdf");
    assert!(
        dirty.err.starts_with("warning: kept") && dirty.err.lines().count() == 1,
        "{}",
        dirty.err
    );
    assert!(dirty.text().contains("\ntriples\t242256\n"));
    scratch.run("stats data/swdf --strict").fails(1, &["swdf-2012-11-28.nt.gz:"]);
    scratch.run("stats data/rock-units/broken.nt.gz").fails(1, &["broken.nt.gz:4273:"]);
    for name in ["dbpedia-literals.ttl.bz2", "dbpedia-objects.tsv.bz2"] {
        let mut text = String::new();
        let file = std::fs::File::open(scratch.path("data/movies").join(name)).unwrap();
        bzip2::read::MultiBzDecoder::new(file).read_to_string(&mut text).unwrap();
        let lines = text.lines().collect::<BTreeSet<_>>().len();
        assert!(
            scratch
                .run(&format!("stats data/movies/{name}"))
                .text()
                .contains(&format!("\ntriples\t{lines}\n")),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn the_tables_of_a_real_graph_are_small_and_rank_the_same() {
    let scratch = with_data();
    scratch.run("tables data/nomisma/base.nt.gz -o t").text();
    let size = |name| scratch.path(name).metadata().unwrap().len() as usize;
    let triples = gunzip(&scratch, "data/nomisma/base.nt.gz").len();
    assert!(size("t/vertices.parquet") + size("t/edges.parquet") < triples * 15 / 100);
    let [tables, rdf] = ["t", "data/nomisma/base.nt.gz"]
        .map(|input| scratch.run(&format!("pagerank {input} --tolerance 1e-10")).rows());
    assert_close(&tables, &rdf, 1e-8, "ranks");
}
