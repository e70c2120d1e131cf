//! Reviews, decisions, the names of clusters, gold pairs and the report.

use super::{groups, with_graph};
use crate::support::{CLUSTERS, Scratch, rows};

const CONFIG: &str = "merge_threshold = 0.5\ncompare = 'closest'
    fields = [{ name = 'x', paths = [':x'], normaliser = 'number', range = 100 }, { name = 'note', paths = [':note'], weight = 0 }]
    blocking = [{ field = 'note', method = 'prefix', size = 1 }]";

/// The pairs 1-2 (0.52), 3-4 (0.40), 5-6 (1.0), and 7 with 8 (0.90) and with its rival 9 (0.85).
fn line() -> Scratch {
    let places = [
        ("a:1", 0),
        ("b:2", 48),
        ("a:3", 1000),
        ("b:4", 1060),
        ("a:5", 2000),
        ("b:6", 2000),
        ("a:7", 3000),
        ("b:8", 3010),
        ("b:9", 2985),
    ];
    let scratch = with_graph(&String::from_iter(
        places.map(|(name, x)| format!("{name} :x {x} ; :note '=\"a\", b;\\tc' .\n")),
    ));
    scratch.write("c.toml", CONFIG);
    scratch
}

fn last_part(name: &str) -> &str {
    name.rsplit('/').next().unwrap()
}

#[test]
fn a_review_lists_doubtful_pairs_and_comes_back_as_decisions() {
    let scratch = line();
    for cluster in CLUSTERS {
        scratch.run(&format!("cluster g.ttl --config c.toml --review r.tsv {cluster}")).text();
        let listed = rows(&scratch.read("r.tsv"));
        let brief = listed.iter().map(|row| {
            [last_part(&row[1]), last_part(&row[2]), &row[3], &row[4], &row[6], &row[7]].join(" ")
        });
        assert_eq!(
            Vec::from_iter(brief),
            ["1 2 yes 0.52 0 48", "7 9 no 0.85 3000 2985", "3 4 no 0.4 1000 1060"]
        );
        assert!(listed[0][8].starts_with("'="), "{listed:?}");
    }
    for name in ["r.tsv", "r.csv"] {
        scratch.run(&format!("cluster g.ttl --config c.toml --review {name}")).text();
        let review = scratch.read(name);
        assert_eq!(
            groups(&scratch, &format!("--config c.toml --decisions {name}")),
            "1 2 | 3 | 4 | 5 6 | 7 8 | 9"
        );
        let answered = ["", "No", "YES", "y"]
            .into_iter()
            .zip(review.lines())
            .map(|(answer, line)| format!("{answer}{line}\n"));
        scratch.write(name, String::from_iter(answered));
        let args = format!("--config c.toml --decisions {name} --review again.tsv");
        assert_eq!(groups(&scratch, &args), "1 | 2 | 3 4 | 5 6 | 7 9 | 8");
        assert!(rows(&scratch.read("again.tsv")).iter().all(|row| last_part(&row[2]) == "8"));
    }
}

#[test]
fn a_decision_wins_over_sources_types_links_and_sizes() {
    let scratch = with_graph(
        "a:1 rdfs:label 'Mill' ; a :Lake ; owl:differentFrom a:2 . a:2 rdfs:label 'Quay' ; a :City . b:3 rdfs:label 'Pump' .
         a:4 rdfs:label 'Well' ; owl:sameAs b:5 . b:5 rdfs:label 'Well' ; owl:sameAs c:6 . c:6 rdfs:label 'Well' .",
    );
    scratch
        .write("d.csv", "a:1,a:2,yes\na:2,b:3,yes\na:4,c:6,no\n")
        .write("c.toml", "max_size = 2");
    for options in CLUSTERS.into_iter().chain(["--without merge"]) {
        assert_eq!(
            groups(&scratch, &format!("--config c.toml --decisions d.csv {options}")),
            "1 2 3 | 4 5 | 6",
            "{options}"
        );
    }
    assert!(
        scratch
            .run("cluster g.ttl --decisions d.csv --explain a:4 c:6")
            .text()
            .contains("apart, by a decision")
    );
    for (decisions, message) in [
        ("a:1,a:2,yes\na:2,b:3,yes\na:1,b:3,no", "are decided to differ"),
        ("a:1,a:2,yes\na:2,a:1,no", "two decisions"),
        ("first,second,decision\na:1,a:2,maybe", "d.csv:2:"),
    ] {
        scratch
            .write("d.csv", decisions)
            .run("cluster g.ttl --decisions d.csv")
            .fails(1, &[message]);
    }
    assert!(
        scratch
            .write("d.csv", "a:1,a:22,no")
            .run("cluster g.ttl --decisions d.csv")
            .err
            .contains("are no entities")
    );
}

#[test]
fn decisions_and_ids_are_kept_in_a_state() {
    for cluster in CLUSTERS {
        let scratch = line();
        let graph = scratch.read("g.ttl");
        scratch.write("d.csv", "a:5,b:6,no\na:3,b:4,yes").write("e.csv", "b:6,a:5,forget");
        scratch
            .write("less.ttl", graph.replace("a:3 :x", "a:0 :x"))
            .write("more.ttl", graph + "c:0 :x 0 ; :note '=a' .");
        let ids = |args: &str| {
            let found = scratch
                .run(&format!("cluster --state s --config c.toml --stable-ids {args} {cluster}"))
                .rows();
            Vec::from_iter(found.iter().map(|row| format!("{}:{}", last_part(&row[0]), row[1])))
                .join(" ")
        };
        assert_eq!(ids("g.ttl"), "1:1 3:4 5:2 7:3 2:1 4:5 6:2 8:3 9:6");
        let decided = ids("--decisions d.csv --review r.csv");
        assert!(
            decided.contains("3:4")
                && decided.contains("4:4")
                && decided.matches(":2").count() == 1,
            "{decided}"
        );
        ids("--replace less.ttl");
        let later = ids("--replace more.ttl");
        let id = |name: &str| later.split(' ').find_map(|it| it.strip_prefix(name)).unwrap();
        assert!(
            id("3:") == id("4:")
                && id("5:") != id("6:")
                && [id("0:"), id("1:"), id("7:")] == ["1", "1", "3"],
            "{later}"
        );
        assert!(ids("--decisions e.csv").contains("5:2 7:3 2:1 4:4 6:2"));
    }
}

#[test]
fn a_cluster_can_be_named_after_its_preferred_source() {
    let scratch = line();
    for cluster in CLUSTERS {
        let found = scratch
            .run(&format!(
                "cluster g.ttl --config c.toml --prefer b.example --representatives r.tsv {cluster}"
            ))
            .rows();
        assert_eq!(String::from_iter(found.iter().map(|row| last_part(&row[1]))), "236824689");
        assert_eq!(
            String::from_iter(rows(&scratch.read("r.tsv")).iter().map(|row| last_part(&row[0]))),
            "324689"
        );
    }
}

#[test]
fn a_gold_standard_of_pairs_counts_every_claimed_pair() {
    let scratch = line();
    // Of the three pairs found, one is true. The pairs of 3 make three true ones more.
    for gold in [
        "id1,id2\na:1,b:2\na:3,b:4\na:3,b:9\n",
        "left,right,label\na:5,b:8,0.0\na:1,b:2,1.0\na:3,b:4,1\na:3,b:9,1\n",
        "a:1 b:2 yes\na:3 b:4 yes\na:3 b:9 yes\na:5 b:8 no\n",
    ] {
        scratch.write(
            "gold",
            gold.replace("a:", "http://a.example/").replace("b:", "http://b.example/"),
        );
        let told = scratch.run("cluster g.ttl --config c.toml --gold gold -q").err;
        assert_eq!(told, "gold: precision 0.3333, recall 0.2500, F1 0.2857\n", "{gold}");
    }
}

#[test]
fn a_review_overwrites_no_answers() {
    let scratch = line();
    let answered = "decision,first,second\nno,http://a.example/1,http://b.example/2\n";
    scratch
        .write("r.csv", answered)
        .run("cluster g.ttl --review r.csv")
        .fails(1, &["r.csv", "--decisions"]);
    assert_eq!(scratch.read("r.csv"), answered);
}

#[test]
fn records_are_linked_by_their_names() {
    let scratch = Scratch::with_examples();
    scratch.run("cluster examples/crm.csv examples/shop.csv --prefer shop -o x.nt").text();
    let link = |[a, b]: [&str; 2]| {
        format!(
            "<urn:tripletide:name:crm%2F{a}> <http://www.w3.org/2002/07/owl#sameAs> <urn:tripletide:name:shop%2F{b}> .\n"
        )
    };
    assert_eq!(scratch.read("x.nt"), [["1", "a"], ["3", "b"]].map(link).concat());
}

#[test]
fn a_report_shows_sizes_scores_and_the_largest_clusters() {
    let scratch =
        with_graph("a:1 rdfs:label '<b>Mill' . b:2 rdfs:label '<b>Mill' . b:3 rdfs:label 'Quay' .");
    for command in
        ["cluster g.ttl --report r.html", "report g.ttl --clusters -o r.html --processes 2"]
    {
        scratch.run(command).text();
        let page = scratch.read("r.html");
        for part in
            ["Cluster sizes", "threshold 0.7", "0 alone, 2 merged", "<bdi>&#60;b&#62;Mill</bdi>"]
        {
            assert!(page.contains(part) && !page.contains("<b>Mill"), "{part} in {page}");
        }
    }
}
