//! `paths`, `features`, `walks` and `kernel`.

mod embeddings;
mod lossless;
mod oracle;
mod properties;

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{CLUSTERS, Fold, Scratch, rows};

const PEOPLE: &str = r#"@prefix : <http://e.org/> . @prefix foaf: <http://xmlns.com/foaf/0.1/> .
:jr a :Person ; :age "7" ; :parent :john, :mary ; foaf:name "John jr" ; :name "Junior" ; :born "2019-03-05" .
:john a :Person ; :age 41 ; foaf:name "John" ; :zip "01234" .
:mary a :Person ; :age 38 ."#;

fn people() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g.ttl", PEOPLE);
    scratch
}

fn objects(scratch: &Scratch, args: &str) -> Vec<Value> {
    let text =
        scratch.run(&format!("features g.ttl --type :Person --output-format jsonl {args}")).text();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn values_are_recognised_pooled_and_described() {
    let scratch = people();
    let expected = json!({"entity": "http://e.org/jr", "seed__down_age": 7, "seed__down_born": "2019-03-05", "seed__down_foaf_name": "John jr",
        "seed__down_parent__down_age": 39.5, "seed__down_parent__down_foaf_name": "John", "seed__down_parent__down_zip": "01234", "seed__down_zip": null});
    let found = objects(&scratch, "--describe d.tsv").remove(1);
    assert!(
        expected.as_object().unwrap().iter().all(|(name, value)| found.get(name) == Some(value)),
        "{found}"
    );
    assert_eq!(found.as_object().unwrap().values().filter(|value| *value == "Junior").count(), 1);
    let described = rows(&scratch.read("d.tsv"))
        .into_iter()
        .find(|row| row[0] == "seed__down_parent__down_age")
        .unwrap();
    assert_eq!(described[2..7], ["ListOf_NonCategorical_integer", "integer", "true", "2", "true"]);
    for (several, value) in [("first", json!(38)), ("list", json!([38, 41]))] {
        assert_eq!(
            objects(&scratch, &format!("--several {several}"))[1]["seed__down_parent__down_age"],
            value
        );
    }
    let mary = objects(&scratch, "--with counts,types,degree,pagerank").remove(2);
    assert_eq!(
        [
            &mary["seed__down_parent__count"],
            &mary["seed__in_degree"],
            &mary["seed__down_type__iri"]
        ],
        [&json!(0), &json!(1), &json!("http://e.org/Person")]
    );
    assert!(mary["seed__pagerank"].as_f64().unwrap() > 0.1);
}

#[test]
fn the_written_query_gives_the_same_features() {
    let scratch = people();
    scratch.run_with("paths g.ttl --up 1 --write-query q.rq --where", "?p :age ?age").text();
    assert_eq!(
        scratch.run("features g.ttl --query q.rq --several first").text(),
        scratch.run("features g.ttl --type :Person --up 1 --several first").text()
    );
}

#[test]
fn vectors_name_their_slots_and_keep_their_layout() {
    let scratch = people();
    let jr =
        objects(&scratch, "--vectors --no-scaling --missing minus-one --dimensions 2").remove(1);
    let slots = [
        "born(dayOfWeek)",
        "born(dayOfYear)",
        "born(unixTime)",
        "parent__down_age(max of number)",
        "parent__down_age(std of number)",
        "zip(word2vec 1)",
    ];
    assert_eq!(
        slots.map(|slot| jr[format!("seed__down_{slot}")].as_f64().unwrap()),
        [2.0, 64.0, 1_551_744_000.0, 41.0, 1.5, -1.0]
    );
    let before = objects(&scratch, "--vectors --save-layout l.json");
    assert!(
        before.iter().map(|row| row["seed__down_age(number)"].as_f64().unwrap()).sum::<f64>().abs()
            < 1e-9
    );
    scratch.write("new.ttl", "<http://e.org/zoe> a <http://e.org/Person> ; <http://e.org/age> 'old' ; <http://e.org/pet> 'cat' .");
    let after = objects(&scratch, "--vectors --layout l.json --save-layout ./l.json --add new.ttl");
    assert_eq!((&after[..3], &after[3]["seed__down_age(missing)"]), (&before[..], &json!(1.0)));
    scratch
        .write("l.json", scratch.read("l.json").replace("zip", "zap"))
        .run("features g.ttl --vectors --layout l.json")
        .fails(1, &["l.json", "damaged"]);
}

#[test]
fn what_vectors_and_choices_pass_over_draws_a_warning() {
    let scratch = people();
    let zoe = "<http://e.org/zoe> a <http://e.org/Person> ;";
    scratch.write("odd.ttl", format!("{zoe} <http://e.org/age> 'old' ."));
    scratch.write("pet.ttl", format!("{zoe} <http://e.org/pet> 'cat' ."));
    scratch.run("features g.ttl --vectors --depth 1 --save-layout l.json").text();
    let cases = [
        ("--layout l.json --add odd.ttl", "zoe has for <http://e.org/age> is not the number"),
        ("--emit changes --add odd.ttl", "zoe has for <http://e.org/age> is not the number"),
        ("--layout l.json --add pet.ttl", ""),
        ("--layout l.json --text words", "--text has no effect"),
        ("--layout l.json --dimensions 3", "--dimensions has no effect"),
        ("--layout l.json --categories hash", "--categories has no effect"),
        ("--layout l.json --missing minus-one", "--missing has no effect"),
        ("--layout l.json --no-scaling", "--no-scaling has no effect"),
        ("--layout l.json --text word2vec --dimensions 8", ""),
        ("--type :Person --type :Persn", "no instance of http://e.org/Persn"),
        ("--type :Person --type :Person", ""),
    ];
    for ((args, warning), cluster) in cases.into_iter().zip(CLUSTERS.iter().cycle()) {
        let run = scratch.run(&format!("features g.ttl --vectors --depth 1 {args} {cluster}"));
        let warnings = usize::from(!warning.is_empty());
        assert!(
            run.err.contains(warning) && run.messages().len() == warnings,
            "{args}: {}",
            run.err
        );
        run.text();
    }
    scratch
        .write("both.ttl", scratch.read("odd.ttl") + &scratch.read("pet.ttl"))
        .run("features g.ttl --vectors --depth 1 --emit changes --add both.ttl")
        .fails(1, &["<http://e.org/pet>; give --long"]);
}

#[test]
fn a_layout_brings_its_features() {
    let scratch = people();
    let run = |args: &str| scratch.run(&format!("features g.ttl --vectors {args}"));
    for options in ["--up 1", "--with counts", "--with types,degree", "--with links,pagerank"] {
        let fitted = run(&format!("{options} --save-layout l.json")).text();
        assert_eq!(run("--layout l.json --depth 1").text(), fitted, "{options}");
    }
    scratch.write("q.rq", "SELECT ?s ?o { ?s :age ?o }").write("other.nt", "<u:a> <u:p> \"1\" .\n");
    run("--layout l.json --query q.rq").fails(2, &["leave out --query"]);
    run("--query q.rq --save-layout l.json").text();
    run("--layout l.json").fails(2, &["with --query"]);
    assert_eq!(run("--save-layout l.json").err + &run("--layout l.json").err, "");
    assert!(
        scratch
            .run("features other.nt --vectors --layout l.json")
            .err
            .contains("no entity has any")
    );
}

#[test]
fn ranks_are_the_same_bytes_on_any_workers() {
    let scratch = Scratch::new();
    scratch.run("generate kronecker --scale 7 -o g.nt").text();
    let run =
        |cluster| scratch.run(&format!("features g.nt --depth 1 --with pagerank {cluster}")).text();
    let [one, three, apart] = CLUSTERS.map(run);
    assert!(one.lines().count() > 50 && one == three && one == apart);
}

#[test]
fn every_result_as_rdf_is_valid() {
    let scratch = people();
    for command in [
        "paths",
        "features",
        "walks --literals",
        "kernel",
        "kernel --kind wl",
        "kernel --rows r.tsv",
    ] {
        scratch.run(&format!("{command} g.ttl -o out.nt")).text();
        let read = scratch.run("stats out.nt --strict");
        assert!(read.err.is_empty(), "{command}: {}", read.err);
    }
}

#[test]
fn a_changed_value_gives_one_row_again() {
    let scratch = people();
    scratch.write("p.rdfp", "TX .\nA <http://e.org/mary> <http://e.org/zip> \"00001\" .\nTC .\n");
    let changes = scratch.run("features g.ttl --depth 1 --changes p.rdfp --emit changes").rows();
    assert_eq!(changes.len(), 5);
    assert_eq!(
        Fold::new(changes).through(1),
        scratch.run("features g.ttl --depth 1 --changes p.rdfp").rows()
    );
}

#[test]
fn steps_are_drawn_by_their_weights() {
    let scratch = Scratch::new();
    let common: String = (0..7).map(|n| format!("<u:x{n}> <u:common> <u:y> .\n")).collect();
    scratch
        .write("g.nt", common + "<u:a> <u:common> <u:y> .\n<u:a> <u:rare> <u:z> .\n")
        .write("e.txt", "u:a\n");
    for (strategy, expected) in [("uniform", 2000), ("frequency", 3555), ("pagerank", 3340)] {
        let walks = scratch
            .run(&format!("walks g.nt --entities e.txt --walks 4000 --strategy {strategy}"))
            .rows();
        let found = walks.iter().filter(|row| row[1] == "u:a u:common u:y").count();
        assert!(walks.len() == 4000 && found.abs_diff(expected) < 200, "{strategy}: {found}");
    }
}

#[test]
fn a_kernel_is_a_sparse_matrix_too() {
    let scratch = Scratch::new();
    scratch
        .write("g.nt", "<u:a> <u:p> <u:b> .\n<u:b> <u:p> <u:a> .\n<u:b> <u:q> <u:c> .\n")
        .write("e.txt", "u:a\nu:b\nu:c\n");
    scratch
        .run("kernel g.nt --entities e.txt --kind fast -o k.libsvm --vocabulary v.tsv --rows r.tsv")
        .text();
    scratch.run("kernel g.nt --entities e.txt --kind fast -o k.MTX --processes 2").text();
    assert_eq!(
        [scratch.read("k.libsvm"), scratch.read("v.tsv")],
        ["1 2:1\n2 1:1 3:1\n3\n", "index\tfeature\n1\tu:p u:a\n2\tu:p u:b\n3\tu:q u:c\n"]
    );
    assert!(
        scratch.read("k.MTX").ends_with("general\n3 3 3\n1 2 1\n2 1 1\n2 3 1\n")
            && scratch.read("r.tsv").ends_with("3\tu:c\n")
    );
}

#[test]
fn unknown_entities_and_explosions_are_reported() {
    let scratch = people();
    scratch
        .write("some.txt", "http://e.org/jr\nhttp://e.org/nobody\n")
        .write("none.txt", "http://e.org/nobody\n");
    scratch.run("generate tree --entities 3 --branching 6 --depth 3 -o t.nt").text();
    assert_eq!(
        scratch
            .run("paths t.nt --type http://example.org/Entity")
            .rows()
            .iter()
            .filter(|row| row[2] == "3")
            .count(),
        216
    );
    for command in ["paths", "features", "walks", "kernel"] {
        let run = scratch.run(&format!("{command} g.ttl --entities some.txt"));
        assert!(run.err.contains("nobody") && !run.text().contains("nobody"));
        let run =
            scratch.run_with(&format!("{command} g.ttl --where"), "values ?e { :jr :nobody }");
        assert!(run.err.contains("nobody is not a vertex"), "{command}: {}", run.err);
        scratch.run(&format!("{command} g.ttl --entities none.txt")).fails(1, &["nobody"]);
        scratch.run(&format!("{command} t.nt --max-paths 100")).fails(1, &["100 paths", "--depth"]);
        assert!(
            scratch.run(&format!("{command} g.ttl --type :Nothing")).err.contains("no entity"),
            "{command}"
        );
    }
}

#[test]
#[ignore = "needs TRIPLETIDE_DATA"]
fn data_aifb_has_the_known_counts_of_itp() {
    let scratch = crate::data::with_data();
    for (depth, expected) in [(1, (1707, 3744)), (2, (19_632, 49_453)), (3, (587_645, 1_297_506))] {
        let text = scratch
            .run(&format!(
                "kernel {} --entities data/aifb/labels.tsv --depth {depth}",
                crate::learning::AIFB
            ))
            .text();
        let features = || text.lines().skip(1).map(|line| line.split('\t').nth(1).unwrap());
        assert_eq!((features().collect::<BTreeSet<_>>().len(), features().count()), expected);
    }
}

#[test]
fn an_update_near_the_limit_is_right_or_fails() {
    let scratch = Scratch::new();
    let links: String = (0..12).map(|n| format!("<u:e{n}> <u:p> <u:h> .\n")).collect();
    let more: String = (0..10)
        .map(|n| format!("A <u:h> <u:q> <u:m{n}> .\nA <u:m{n}> <u:v> \"{n}\" .\n"))
        .collect();
    scratch.write("g.nt", links.replace("<u:p> <u:h>", "<u:is> <u:T>") + &links);
    scratch.write("p.rdfp", links.replace("<u:e", "D <u:e") + &more);
    for limit in [30, 50, 70, 100, 1000] {
        let run = scratch.run_with(
            &format!("features g.nt --changes p.rdfp --workers 1 --max-paths {limit} --where"),
            "?e <u:is> ?t",
        );
        assert!(
            run.out.starts_with("entity\n") || (limit < 1000 && run.code == Some(1)),
            "{limit}: {run:?}"
        );
    }
}

#[test]
fn the_limit_holds_on_every_cluster_and_changes_no_result() {
    let scratch = Scratch::new();
    let edge = |n| format!("<u:n{}> <u:p{}> <u:n{}> .\n", n / 6, n % 6, n % 6);
    scratch.write(
        "values.nt",
        (0..6).map(|n| format!("<u:n{n}> <u:v> \"{n}\" .\n")).collect::<String>(),
    );
    scratch.write("clique.nt", (0..36).map(edge).collect::<String>());
    for (command, enough) in [
        ("paths", 700),
        ("features", 700),
        ("walks", 1700),
        ("walks --walks 50", 1300),
        ("kernel", 2300),
        ("kernel --kind wl", 900),
    ] {
        let expected = scratch.run(&format!("{command} values.nt clique.nt --depth 3")).text();
        for (cluster, input) in
            CLUSTERS.iter().flat_map(|it| [(it, "clique.nt"), (it, "--add clique.nt")])
        {
            let run = |limit: usize| {
                scratch.run(&format!(
                    "{command} values.nt {input} --depth 3 {cluster} --max-paths {limit}"
                ))
            };
            assert_eq!(run(enough).text(), expected, "{command} {input} {cluster}");
            let failed = run(enough / 3);
            assert!(failed.code == Some(1) && failed.err.contains("--max-paths"), "{failed:?}");
        }
    }
}

#[test]
fn the_first_of_several_texts_is_the_least_whatever_follows_it() {
    let scratch = Scratch::new();
    for longer in ["'New York'", "'New!'@en", "'Newer'"] {
        scratch.write("g.ttl", format!("<u:a> <u:v> {longer}, 'New' ."));
        assert_eq!(scratch.run("features g.ttl --several first").rows(), [["u:a", "New"]]);
    }
}

#[test]
fn no_two_columns_have_one_name() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:v> 1 .");
    scratch.write("q.rq", "SELECT ?s ?entity ?entity_ { ?s <u:v> ?entity, ?entity_ }");
    let table = scratch.run("features g.ttl --query q.rq").text();
    assert_eq!(table.lines().next(), Some("entity\tentity__\tentity_"));
}

#[test]
fn an_option_of_features_without_effect_draws_a_warning() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:v> 1 .").write("q.rq", "SELECT ?s ?v { ?s <u:v> ?v }");
    let said = |args: String| scratch.run(&format!("features g.ttl {args}")).err;
    for option in ["--text words", "--dimensions 3", "--categories hash", "--no-scaling"] {
        assert!(said(option.into()).contains("no effect without --vectors"), "{option}");
        assert_eq!(said(format!("{option} --vectors")), "");
    }
    for option in ["--depth 1", "--up 1", "--walks 3", "--seeds 1", "--sample 1"] {
        assert!(
            said(format!("{option} --query q.rq")).contains("no effect, as --query"),
            "{option}"
        );
        assert_eq!(said(option.into()), "");
    }
}

#[test]
fn numbers_of_any_size_are_scaled_alike() {
    let scratch = Scratch::new();
    let vectors = |power: i32| {
        let triples = (1..4).map(|n| format!("<u:{n}> <u:v> {n}e{power} .\n"));
        scratch.write("g.ttl", triples.collect::<String>()).run("features g.ttl --vectors").rows()
    };
    for power in [-200, 200] {
        crate::support::assert_close(&vectors(power), &vectors(0), 1e-9, &power.to_string());
    }
}

#[test]
fn a_written_query_leaves_out_names_that_are_no_iris() {
    let scratch = Scratch::new();
    scratch.write("g.ttl", "<u:a> <u:v> 1 .").write("e.txt", "a b\nu:a\nfoo\n");
    scratch.run("paths g.ttl --entities e.txt --write-query w.rq").text();
    assert_eq!(scratch.run("query g.ttl --query w.rq").rows().len(), 1);
}

#[test]
fn a_removal_does_not_count_towards_the_limit() {
    let scratch = Scratch::new();
    let star = |count| String::from_iter((0..count).map(|n| format!("<u:a> <u:p> \"{n}\" .\n")));
    scratch.write("g.nt", star(100)).write("gone.nt", star(90));
    let kernels = ["itp", "tree", "fast", "wl"].map(|kind| format!("kernel --kind {kind}"));
    for command in kernels.iter().map(|it| &**it).chain(["paths", "features", "walks"]) {
        let args = format!("{command} g.nt --remove gone.nt --depth 1 --workers 1");
        assert_eq!(
            scratch.run(&format!("{args} --max-paths 150")).text(),
            scratch.run(&args).text()
        );
    }
}
