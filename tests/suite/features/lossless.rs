//! Features lose and rewrite nothing, and large results are written in parts.

use crate::support::{CLUSTERS, Fold, Scratch, rows, sorted};

fn with_graph(turtle: &str) -> Scratch {
    let scratch = Scratch::new();
    write(&scratch, "g.ttl", turtle);
    scratch
}

fn write(scratch: &Scratch, name: &str, turtle: &str) {
    let prefixes = "@prefix : <u:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .";
    scratch.write(name, format!("{prefixes}\n{turtle}"));
}

#[test]
fn codes_stay_text_and_years_are_numbers() {
    for (term, cell) in [
        ("'12E3'", "12E3"),
        ("'7e1'", "7e1"),
        ("'1.5e3'", "1500.0"),
        ("'0925'", "0925"),
        ("'0925'^^xsd:gYear", "925"),
        ("'-0044'^^xsd:gYear", "-44"),
    ] {
        assert_eq!(
            with_graph(&format!(":a :p {term} .")).run("features g.ttl").rows(),
            [["u:a", cell]]
        );
    }
}

#[test]
fn a_later_value_is_given_or_the_feed_stops() {
    let scratch = with_graph(":a :n 1 . :b :n 2 .");
    for (later, options, outcome) in [
        (":c :n 2.5", "", Ok("1 1 u:c 2.5")),
        (":a :n 2", "", Ok("1 1 u:a 1.5")),
        (":c :n 'two'", "", Err("u:c now has for <u:n>")),
        (":c :n 2.5", "--output-format jsonl", Err("--long")),
        (":a :n 2", "--several list", Err("--long")),
        (":a :colour 'teal'", "", Err("<u:colour>")),
        (":a :colour 'teal'", "--vectors --processes 2", Err("<u:colour>")),
        (":a :colour 'teal'", "--long", Ok("1 1 u:a <u:colour> \"teal\" 1")),
    ] {
        write(&scratch, "h.ttl", &format!("{later} ."));
        let run = scratch.run(&format!("features g.ttl --add h.ttl --emit changes {options}"));
        match outcome {
            Ok(row) => assert_eq!(run.rows().last().unwrap().join(" "), row),
            Err(message) => run.fails(1, &[message]),
        }
    }
}

#[test]
fn the_long_form_follows_changes() {
    let scratch = with_graph(":a :n 1 ; :to :b . :b :n 2 .");
    write(&scratch, "h.ttl", ":a :n 'x' ; :to :c . :c :n 2 .");
    for cluster in CLUSTERS {
        let run = |args: &str| {
            scratch.run(&format!("features g.ttl {args} --long --with counts {cluster}")).rows()
        };
        let fresh = run("h.ttl");
        assert!(
            fresh.iter().any(|row| row[1] == "<u:to>/<u:n>" && row[3] == "2")
                && fresh.iter().any(|row| row[1] == "count(<u:to>)")
        );
        assert_eq!(Fold::new(run("--add h.ttl --emit changes")).through(1), sorted(fresh));
    }
}

#[test]
fn a_type_takes_its_subclasses() {
    let scratch = with_graph(
        ":a a :Work . :b a :Film . :c a :Short . :d a :Tree . :Film rdfs:subClassOf :Work .",
    );
    write(&scratch, "h.ttl", ":Short rdfs:subClassOf :Film . :Work rdfs:subClassOf :Work .");
    for (options, expected) in [
        ("", "u:a u:b"),
        ("--add h.ttl --processes 2", "u:a u:b u:c"),
        ("--no-subclasses", "u:a"),
        ("--type :Tree", "u:a u:b u:d"),
    ] {
        let found = scratch.run(&format!("features g.ttl --type :Work {options}")).rows();
        assert_eq!(found.concat().join(" "), expected, "{options}");
    }
    let flat = with_graph(":a a :Work ; :p 1 .").run("features g.ttl --type :Work");
    assert_eq!((flat.out.lines().count() - 1, &*flat.err), (1, ""));
}

#[test]
fn a_written_query_finds_the_values_whatever_a_predicate_is_called() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", "<u:a> <http://e.org/has space> <u:b> .\n<u:b> <http://e.org/a|b> \"v\" .\n")
        .write("t.csv", "id,first name\n1,v\n");
    for (input, entity) in [("g.nt", "u:a"), ("t.csv", "t/1")] {
        scratch.run(&format!("paths {input} --write-query q.rq")).text();
        let found = scratch.run(&format!("query {input} --query q.rq")).rows();
        assert!(
            found.iter().any(|row| row[0] == entity && row.contains(&"\"v\"".into())),
            "{found:?}"
        );
    }
}

#[test]
fn subtrees_are_described() {
    let found =
        with_graph(":a :knows :b, :c . :b :name 'Bo' .").run("kernel g.ttl --kind wl").text();
    for description in ["> [knows b; knows c]", "> [knows … ×2]", "> [name \"Bo\"]"] {
        assert!(found.contains(description), "{found}");
    }
}

#[test]
fn each_process_writes_its_part_of_a_matrix() {
    let scratch = with_graph(&String::from_iter(
        (0..40).map(|n| format!(":e{n} :to :e{}, :hub ; :n {n} .\n", n / 3)),
    ));
    for command in [
        "kernel --gram",
        "kernel --output-format libsvm",
        "kernel --output-format mtx",
        "features --vectors",
        "walks --embeddings 4",
    ] {
        let (header, end) = match command.rsplit(' ').next().unwrap() {
            "libsvm" => (0, "libsvm"),
            "mtx" => (2, "mtx"),
            _ => (1, "tsv"),
        };
        let lines = |text: &str| {
            sorted(rows(&format!(
                "\n{}",
                String::from_iter(text.split_inclusive('\n').skip(header))
            )))
        };
        let (name, options) = command.split_once(' ').unwrap();
        let whole = lines(&scratch.run(&format!("{name} g.ttl {options} --workers 1")).text());
        scratch.run(&format!("{name} g.ttl {options} --processes 2 --workers 2 -o out/")).text();
        let parts = [0, 1].map(|part| lines(&scratch.read(&format!("out/part-0000{part}.{end}"))));
        assert!(
            parts.iter().all(|part| !part.is_empty()) && sorted(parts.concat()) == whole,
            "{command}"
        );
    }
}
