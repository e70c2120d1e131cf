//! Walks against the edges, embeddings, and the nearest entities.

use crate::support::{CLUSTERS, Row, Scratch};

/// Entities in six groups. Each has two of the ten tags of its group.
fn tagged(entities: std::ops::Range<u32>) -> String {
    let tag = |n: u32, step: u32| format!("<u:e{n}> <u:tag> <u:t{}-{}> .\n", n % 6, n / step % 10);
    entities.flat_map(|n| [tag(n, 6), tag(n, 60)]).collect()
}

fn cosine(a: &Row, b: &Row) -> f64 {
    let dot = |a: &Row, b: &Row| {
        a.iter()
            .zip(b)
            .skip(1)
            .map(|(x, y)| x.parse::<f64>().unwrap() * y.parse::<f64>().unwrap())
            .sum::<f64>()
    };
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}

/// The group of the vector among `others` that is nearest to `row`.
fn nearest_group(row: &Row, others: &[Row]) -> u32 {
    let others =
        others.iter().filter(|other| other[0] != row[0]).map(|other| (cosine(row, other), other));
    others.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1[0][3..].parse::<u32>().unwrap() % 6
}

#[test]
fn walks_can_go_against_the_edges() {
    let scratch = Scratch::new();
    scratch.write("g.nt", "<u:a> <u:p> <u:b> .\n<u:c> <u:q> <u:a> .\n").write("e.txt", "u:a\n");
    let walks = |options: &str| {
        Vec::from_iter(
            scratch
                .run(&format!("walks g.nt --entities e.txt --depth 2 {options}"))
                .rows()
                .into_iter()
                .map(|row| row[1].clone()),
        )
    };
    assert_eq!(walks("--direction backward"), ["u:a ^u:q u:c"]);
    assert_eq!(
        walks("--undirected --processes 2"),
        ["u:a ^u:q u:c u:q u:a", "u:a u:p u:b ^u:p u:a"]
    );
}

/// The vocabulary is large enough for four parts.
#[test]
fn embeddings_are_the_same_on_any_workers_and_take_in_later_entities() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", tagged(0..2100) + "<u:mute> <u:name> \"m\" .\n")
        .write("h.nt", tagged(2100..2106));
    let train = "walks g.nt --walks 4 --depth 3 --direction both --embeddings 12";
    let [first, others @ ..] = CLUSTERS.map(|cluster| {
        let args = format!("{train} --add h.nt --emit changes --save-model m.json {cluster}");
        (scratch.run(&args).rows(), scratch.read("m.json"))
    });
    assert!(others.iter().all(|other| *other == first));
    let (first, _) = first;
    let [old, new] = ["0", "1"].map(|epoch| {
        Vec::from_iter(first.iter().filter(|row| row[0] == epoch).map(|row| row[2..].to_vec()))
    });
    assert!(old[2100][0] == "u:mute" && old[2100][1..].concat().is_empty());
    assert_eq!(
        Vec::from_iter(new.iter().map(|row| nearest_group(row, &old[..300]))),
        [0, 1, 2, 3, 4, 5]
    );
    let loaded = scratch.run("walks g.nt h.nt --load-model m.json --workers 2").rows();
    assert_eq!(crate::support::sorted([old, new].concat()), loaded);
}

#[test]
fn the_nearest_are_found_by_every_kind_of_feature() {
    let scratch = Scratch::new();
    scratch.write(
        "g.ttl",
        "@prefix : <u:> . :a :title 'Red River Valley' ; :year 1948 ; :by :x . :b :title 'The red river' ; :year 1949 ; :by :x .
         :c :title 'Valley of ants' ; :year 2013 ; :by :y . :x :in :z . :y :in :z .",
    );
    scratch.write("e.txt", "u:a\nu:b\nu:c\n");
    for features in ["literals", "itp", "tree", "fast", "wl", "walks"] {
        let found = scratch
            .run(&format!(
                "similar g.ttl --entities e.txt --entity :a --top 1 --features {features}"
            ))
            .rows();
        assert!(found.len() == 1 && found[0][..2] == ["u:a", "u:b"], "{features}: {found:?}");
    }
    for (options, warning) in
        [("--target :bye", "u:bye of --target"), ("--features wl --up 1", "--up has no effect")]
    {
        assert!(scratch.run(&format!("similar g.ttl {options}")).err.contains(warning));
    }
    let found = scratch.run("similar g.ttl --entity :c --top 2 --processes 2").rows();
    assert_eq!([&found[0][1], &found[1][1]], ["u:a", "u:b"]);
    scratch
        .write("a.toml", "[near]\ncommand = 'similar'\ntop = 1")
        .run("run g.ttl --analyses a.toml -o out/")
        .text();
    assert_eq!(crate::support::rows(&scratch.read("out/near.tsv")).len(), 5);
}
