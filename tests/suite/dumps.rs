//! What large dumps bring out: one Turtle file on many workers, hubs, and the share of each worker.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::{CLUSTERS, Scratch};

fn stats(scratch: &Scratch) -> Value {
    serde_json::from_str(&scratch.read("s.json")).unwrap()
}

/// 3,000 statements, with `odd` after every hundredth.
fn turtle(odd: impl Fn(usize) -> String) -> String {
    let statement = |n: usize| {
        let extra = if n % 100 == 50 { odd(n) } else { String::new() };
        format!(":s{n} :p <o{}> ;\n    :name \"name {n}\"@en, {n} .\n{extra}", n % 7)
    };
    "@prefix : <http://t.example/> .\n".to_owned() + &(0..3000).map(statement).collect::<String>()
}

#[test]
fn a_divided_turtle_file_is_read_as_by_one_worker() {
    let lines = |line: &str| format!("{line}\n").repeat(400);
    let kinds: [&dyn Fn(usize) -> String; 11] = [
        &|n| format!("@prefix : <http://t.example/{n}/> .\n"),
        &|n| format!("prefix : <{n}/>\nBASE <http://t.example/{n}/>\n"),
        &|n| format!(":a :b :c . @prefix : <http://t.example/{n}/> .\n"),
        &|n| format!("@prefix :\n <http://t.example/{n}/> .\n"),
        &|n| {
            format!(
                ":s{n} :q [ :r ( 1 [] ) ], _:a, _:anon-3 .\n<< [] :b _:a >> :c <<( _:a :b [] )>> .\n"
            )
        },
        &|n| format!(":s{n} :text \"\"\"{}\"\"\" .\n", lines(":a :b [] .")),
        &|n| {
            format!(
                ":s{n} :text {0}\n@prefix : <http://t.example/wrong/> .\n{0} .\n",
                "'".repeat(3)
            )
        },
        &|n| format!(":s{n} :p\n{}:o .\n", lines("# a comment .")),
        &|n| format!(":g{n} {{\n{}}}\n", lines(":a :b :c .")),
        &|n| format!(":s{n} :p [ :q nothing:{n} ] .\n:s{n} :p [] .\n"),
        &|n| if n > 2000 { format!(":s{n} :p \"open .\n") } else { String::new() },
    ];
    let scratch = Scratch::new();
    scratch.write("other.ttl", "[] <u:p> [] .");
    for (kind, odd) in kinds.into_iter().enumerate() {
        scratch.write("g.ttl", turtle(odd));
        for command in
            ["quads g.ttl", "quads other.ttl g.ttl --skip-invalid", "degree g.ttl --skip-invalid"]
        {
            let [one, three, apart] = CLUSTERS.map(|cluster| {
                let outcome = scratch.run(&format!("{command} {cluster}"));
                (outcome.code, outcome.err, outcome.out)
            });
            assert!(one.2.lines().count() > 3000 || command == "quads g.ttl", "{kind}: {}", one.1);
            assert!(
                one == three && one == apart,
                "{kind}, {command}: {}, {}, {}",
                one.1,
                three.1,
                apart.1
            );
        }
    }
}

#[test]
fn every_process_reads_a_part_of_a_turtle_file_and_tells_its_share() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", turtle(|n| format!("PREFIX : <http://t.example/{n}/>\n")));
    scratch.run("degree g.ttl --processes 3 --workers 1 --stats s.json -o parts/").text();
    let stats = stats(&scratch);
    let of_all = |figure: &str| {
        Vec::from_iter(
            stats["workers"].as_array().unwrap().iter().map(|it| it[figure].as_u64().unwrap()),
        )
    };
    assert_eq!(of_all("process"), [0, 1, 2]);
    assert_eq!(of_all("triples").iter().sum::<u64>(), 9000);
    for figure in ["triples", "terms", "rows", "bytes_sent"] {
        let all = of_all(figure);
        assert!(all.iter().all(|&own| own > 0 && 2 * own < all.iter().sum()), "{figure}: {all:?}");
    }
}

fn star(spokes: std::ops::Range<usize>) -> String {
    spokes
        .map(|n| {
            format!("<u:hub> <u:p{}> <u:{n}> .\n<u:{n}> <u:q> <u:hub> .\n", u8::from(n % 4 == 0))
        })
        .collect()
}

#[test]
fn the_work_on_a_star_grows_with_its_spokes() {
    let scratch = Scratch::new();
    for command in ["features", "paths", "paths --up 1", "walks --walks 2"] {
        let [few, many] = [300, 3000].map(|spokes| {
            scratch.write("g.nt", star(0..spokes) + "<u:hub> <u:name> \"hub\" .");
            assert!(
                !scratch
                    .run(&format!("{command} g.nt --stats s.json --workers 2"))
                    .rows()
                    .is_empty()
            );
            stats(&scratch)["work"]["messages"].as_u64().unwrap()
        });
        assert!(few > 0 && many < 11 * few, "{command}: {few}, {many}");
    }
}

#[test]
fn walks_leave_a_hub_by_the_weights_and_few_are_moved_by_a_change() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", star(0..1000))
        .write("more.nt", star(1000..1010))
        .write("most.nt", star(200..1010));
    scratch.write("hub.txt", "u:hub\n");
    // A quarter of the edges have `p1`, and their grade is a third of that of the others.
    for (strategy, share) in [("uniform", 0.25), ("frequency", 0.105)] {
        let walks =
            format!("walks --entities hub.txt --depth 1 --walks 20000 --strategy {strategy}");
        let mut counts = BTreeMap::<String, f64>::new();
        for row in scratch.run(&format!("{walks} g.nt")).rows() {
            *counts.entry(row[1].clone()).or_default() += 1.0;
        }
        let rare: f64 = counts.iter().filter(|(walk, _)| walk.contains("p1")).map(|it| it.1).sum();
        assert!((rare / 20000.0 - share).abs() < 0.012, "{strategy}: {rare}");
        assert!(counts.len() > 995 && counts.values().all(|&count| count < 50.0), "{strategy}");
    }
    let walks = "walks --walks 3 --depth 2";
    let changes = scratch.run(&format!("{walks} g.nt --add more.nt --emit changes")).rows();
    let moved = changes.iter().filter(|row| row[1] == "-1").count();
    assert!((1..150).contains(&moved), "{moved} of 3000");
    scratch.write("few.nt", star(0..200));
    for cluster in CLUSTERS {
        for (history, fresh) in [
            ("g.nt --add more.nt", "g.nt more.nt"),
            ("g.nt --remove most.nt", "few.nt"),
            ("few.nt --add g.nt", "g.nt"),
        ] {
            let updated = scratch.run(&format!("{walks} {history} {cluster}")).text();
            assert!(
                updated == scratch.run(&format!("{walks} {fresh}")).text(),
                "{history} {cluster}"
            );
        }
    }
}

#[test]
fn workers_send_combined_aggregates() {
    let scratch = Scratch::new();
    scratch.write(
        "g.ttl",
        (0..5000).map(|n| format!("<u:{n}> <u:p> {} .\n", n % 10)).collect::<String>(),
    );
    let sent = |query: &str| {
        let rows = scratch
            .run_with("query g.ttl --processes 2 --workers 1 --stats s.json --sparql", query)
            .rows();
        let workers = stats(&scratch)["workers"].clone();
        (
            rows,
            workers
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["bytes_sent"].as_u64().unwrap())
                .sum::<u64>(),
        )
    };
    let (_, loading) = sent("SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p");
    let (rows, all) = sent(
        "SELECT ?p (COUNT(?s) AS ?n) (SUM(?o) AS ?sum) (MAX(?o) AS ?most) { ?s ?p ?o } GROUP BY ?p",
    );
    assert!(
        rows[0][1..].iter().zip(["5000", "22500", "9"]).all(|(cell, value)| cell.contains(value)),
        "{rows:?}"
    );
    assert!(all < loading + 15_000, "{all} after {loading}");
}
